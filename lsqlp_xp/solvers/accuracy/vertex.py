"""Analyses one basis of a linear program: its vertex, its duals, and how uncertain both are.

The variables are z = (x, A x), each with two limits. A basis puts n of them on a limit. Its binding
rows and basic columns make a square block B of A, and the vertex solves B x = limits - the rest. If
the data are each uncertain by a share u, then to first order the vertex is uncertain by

    |inverse of B| (|residual| + u (|A| |x| + |limits|)),

and likewise the duals, with B transposed (Skeel). The higher orders are a geometric series, whose
ratio is the spectral radius of u |inverse of B| |B|.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.matrix import Matrix
from .residuals import Coefficients, as_matrix, combination, precise_gaps
from .spread import (
    EPSILON,
    SINGULAR,
    harmless_error,
    largest,
    power_of_two,
    probes,
    spectral_radius,
    spread,
)

# Factoring so small a basis for each solve takes less time than importing SciPy's factors.
_SOLVED_ANEW_UP_TO = 100


@dataclass(frozen=True)
class Program:
    """One linear program: minimise c x with `lower` <= (x, A x) <= `upper`.

    Attributes
    ----------
    rounding
        The share by which each number is uncertain.
    noise
        A further uncertainty in each variable's limits.
    units
        What a unit of each column counts for in the error. It is 0 for an auxiliary column.
    """

    c: np.ndarray
    A: Coefficients
    lower: np.ndarray
    upper: np.ndarray
    rounding: float
    noise: np.ndarray
    units: np.ndarray

    @cached_property
    def magnitudes(self) -> Coefficients:
        return abs(self.A)

    @cached_property
    def matrix(self) -> Matrix:
        return as_matrix(self.A)

    def scaled(self) -> tuple["Program", np.ndarray]:
        """Returns the program with entries near 1, and the new unit of each column."""
        m, n = self.A.shape
        entries = self.matrix.sparse()
        rows, columns, values = entries.rows.of_entry, entries.columns.of_entry, entries.values
        logs = np.log2(np.abs(values))
        in_row = np.maximum(np.bincount(rows, minlength=m), 1)
        in_column = np.maximum(np.bincount(columns, minlength=n), 1)
        by_row = np.zeros(m)
        for _ in range(3):
            by_column = np.bincount(columns, logs - by_row[rows], n) / in_column
            by_row = np.bincount(rows, logs - by_column[columns], m) / in_row
        unit = 1 / power_of_two(np.exp2(by_column))
        sizes = np.zeros(m)
        np.maximum.at(sizes, rows, np.abs(values) * unit[columns])
        scales = np.append(unit, power_of_two(sizes))
        A = self.A * unit * (1 / scales[n:, None])
        return replace(
            self,
            c=self.c * unit,
            A=A if isinstance(A, np.ndarray) else A.tocsr(),
            lower=self.lower / scales,
            upper=self.upper / scales,
            noise=self.noise / scales,
            units=self.units * unit,
        ), unit

    def gaps(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the lower and the upper limits less (x, A x), in twice the precision."""
        return precise_gaps(self.matrix, self.lower, self.upper, x)

    def harmless_error(self, x: np.ndarray) -> float:
        return harmless_error(x, np.append(self.lower, self.upper), self.units, self.rounding)

    def uncertainty(self, x: np.ndarray) -> np.ndarray:
        """Returns how far rounding can move each variable against a limit that it is near."""
        size = np.abs(x)
        terms = self.magnitudes @ size + np.abs(self.A @ x)
        return self.rounding * np.append(size, terms) + self.noise


class Inverse:
    """Solves with a square matrix or its transpose, by dense or by sparse LU factors."""

    def __init__(self, B: Coefficients) -> None:
        self._solve: Callable[[np.ndarray, bool], np.ndarray]
        if B.shape[0] <= _SOLVED_ANEW_UP_TO:
            small = as_matrix(B).dense()
            self._solve = lambda v, transposed: np.linalg.solve(small.T if transposed else small, v)
        elif isinstance(B, np.ndarray):
            from scipy.linalg.lapack import dgetrf, dgetrs

            lu, pivots, zero_pivot = dgetrf(B)
            if zero_pivot:
                raise np.linalg.LinAlgError("the basis is singular")
            self._solve = lambda v, transposed: dgetrs(lu, pivots, v, trans=transposed)[0]
        else:
            from scipy.sparse.linalg import splu

            try:
                factors = splu(B.tocsc())
            except RuntimeError as error:
                raise np.linalg.LinAlgError("the basis is singular") from error
            self._solve = lambda v, transposed: factors.solve(v, "T" if transposed else "N")

    def times(self, v: np.ndarray) -> np.ndarray:
        return self._solve(v, False)

    def transposed_times(self, v: np.ndarray) -> np.ndarray:
        return self._solve(v, True)


class Vertex:
    """The vertex of a basis. The constructor raises `LinAlgError` if that is singular to rounding.

    Attributes
    ----------
    side
        The codes of `Solution.basis`.
    x, radius
        The vertex, and a bound on how far rounding moves it, in the program's `units`.
    below, above, gap_spread
        The lower and the upper limits less the variables, and the uncertainty of both.
    gap_noise
        The part of that uncertainty which would remain if the data were exact.
    cost, cost_spread
        Each variable's reduced cost, and its uncertainty.
    """

    def __init__(self, program: Program, side: np.ndarray, near: np.ndarray) -> None:
        n = len(near)
        self.program = program
        self.side = side
        self.basic = np.flatnonzero(side[:n] == 0)
        self.binding = np.flatnonzero(side[n:] != 0)
        if len(self.basic) != len(self.binding):
            raise np.linalg.LinAlgError("the basis is not square")
        self.rows = program.A[self.binding]
        self.B = self.rows[:, self.basic]
        self.inverse = Inverse(self.B)
        k = len(self.basic)
        sizes = program.rounding * abs(self.B)
        self.ratio = spectral_radius(lambda v: spread(self.inverse.times(probes(sizes @ v)), k), k)
        if not self.ratio < SINGULAR:
            raise np.linalg.LinAlgError("the basis is singular to within rounding")
        self._find_point(near)
        self._find_costs()

    def _find_point(self, near: np.ndarray) -> None:
        program, basic, n = self.program, self.basic, len(near)
        binding = n + self.binding
        limit = np.where(self.side == 1, program.upper, program.lower)
        limit = np.where(self.side == 2, np.append(near, program.A @ near), limit)
        x = np.where(self.side[:n] == 0, near, limit[:n])
        for _ in range(2):
            x[basic] += self.inverse.times(limit[binding] - self.rows @ x)
        below, above = program.gaps(x)
        residual = np.where(self.side == 2, 0.0, np.where(self.side == 1, above, below))[binding]
        step = np.zeros(n)
        for _ in range(2):
            step[basic] += self.inverse.times(residual - self.rows @ step)
        moved = np.append(step, program.A @ step)
        self.x, self.below, self.above = x + step, below - moved, above - moved

        direct = program.uncertainty(x)
        direct[n:] += program.magnitudes @ np.where(self.side[:n] == 0, 0.0, program.noise[:n])
        of_step = program.uncertainty(step) - program.noise
        left = 2 * np.abs(residual - moved[binding]) + of_step[binding] + EPSILON * direct[binding]
        self.gap_noise = 2 * (of_step + self._passed_on(left))
        self.gap_spread = direct + self._passed_on(direct[binding]) + self.gap_noise
        # The solves leave traces of the largest step even in variables that are exactly zero.
        self.gap_noise += 1e-6 * self.gap_spread + EPSILON**1.5 * largest(step)
        self.radius = largest(self.gap_spread[:n] * program.units)

    def _passed_on(self, uncertainty: np.ndarray) -> np.ndarray:
        """Returns the spread of every variable, for this uncertainty in the binding rows."""
        k = len(self.basic)
        columns = probes(uncertainty / (1 - self.ratio))
        results = np.zeros((len(self.x), columns.shape[1]))
        results[self.basic] = self.inverse.times(columns)
        return np.append(spread(results, k), spread(self.program.A @ results, k))

    def _find_costs(self) -> None:
        c, basic = self.program.c, self.basic
        y = np.zeros(len(basic))
        for _ in range(3):
            y += self.inverse.transposed_times(c[basic] - self.B.T @ y)
        d = c - self.rows.T @ y
        direct = 2 * self.program.rounding * (np.abs(c) + abs(self.rows).T @ np.abs(y))
        self.cost = self._by_variable(d, y)
        uncertainty = (direct + 2 * np.abs(d))[basic] / (1 - self.ratio)
        self.cost_spread = self._through_tableau(uncertainty, direct)

    @cached_property
    def edge_lengths(self) -> np.ndarray:
        """Returns the 1-norm of the move in x for a unit step of each non-basic variable."""
        return self._through_tableau(self.program.units[self.basic], self.program.units)

    def tableau_rows(self, variables: np.ndarray) -> np.ndarray:
        """Returns the rate at which each of these basic variables follows every non-basic one.

        A rate within rounding error of zero is made zero. There is a column for each variable.
        """
        normals = self._normals(variables)
        y = self.inverse.transposed_times(normals[self.basic])
        y += self.inverse.transposed_times(normals[self.basic] - self.B.T @ y)
        rates = self._by_variable(normals - self.rows.T @ y, y)
        noise = 8 * max(self.ratio, self.program.rounding) * np.abs(y).max(axis=0, initial=0.0)
        reach = self._by_variable(abs(self.rows).T @ np.ones(len(y)), np.ones(len(y)))
        return np.where(np.abs(rates) > reach[:, None] * noise, rates, 0.0)

    def exact_tableau_row(self, variable: int) -> np.ndarray:
        """Returns one such row, in which a rate of the size of a rounding error is kept."""
        y, rest = combination(
            self.rows,
            self._normals(np.array([variable]))[:, 0],
            lambda v: self.inverse.transposed_times(v[self.basic]),
        )
        return self._by_variable(rest, y)

    def edge(self, variable: int) -> np.ndarray:
        """Returns the rate at which every variable follows a non-basic one."""
        n = len(self.x)
        unit = np.eye(1, len(self.side), variable)[0]
        step = unit[:n].copy()
        for _ in range(2):
            step[self.basic] += self.inverse.times(unit[n + self.binding] - self.rows @ step)
        rates = np.append(step, self.program.A @ step)
        noise = 8 * max(self.ratio, self.program.rounding) * largest(step)
        return np.where(np.abs(rates) > noise, rates, 0.0)

    def _normals(self, variables: np.ndarray) -> np.ndarray:
        """Returns a column for each variable, whose product with x is that variable."""
        n = len(self.x)
        normals = np.zeros((n, len(variables)))
        is_column = variables < n
        normals[variables[is_column], is_column] = 1.0
        rows = self.program.A[variables[~is_column] - n]
        normals[:, ~is_column] = (rows if isinstance(rows, np.ndarray) else rows.toarray()).T
        return normals

    def _through_tableau(self, weights: np.ndarray, direct: np.ndarray) -> np.ndarray:
        """Returns |tableau|' `weights` for each non-basic variable, plus `direct` for a column."""
        k = len(weights)
        results = self.inverse.transposed_times(probes(weights))
        return self._by_variable(direct + spread(self.rows.T @ results, k), spread(results, k))

    def _by_variable(self, columns: np.ndarray, binding: np.ndarray) -> np.ndarray:
        """Joins values for the columns and for the binding rows. A basic variable gets zero."""
        values = np.zeros((len(self.side), *columns.shape[1:]))
        values[: len(columns)] = columns
        values[self.basic] = 0.0
        values[len(columns) + self.binding] = binding
        return values
