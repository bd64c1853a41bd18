"""Analyses a least-squares fit with one set of its constraints held as equalities.

With C x = d for the rows that are held, and the held variables fixed, the optimum solves

    r + A x = b,    A'r + C'y = 0 in the free variables,    C x = d.

Rounding the data changes the three right sides by up to u (|A| |x| + |b|), u (|A'| |r| + |C'| |y|)
and u (|C| |x| + |d|). These, and the residuals that are left, pass through the inverse of the
system to give the uncertainty of x and of the multipliers (Björck). The second of them carries the
square of the condition number. The system is solved by eliminating C, and then by QR factors with
sorted rows and pivoted columns, which heavy rows do not harm.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...models.matrix import DenseMatrix
from .residuals import precise_gaps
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


@dataclass(frozen=True)
class Fit:
    """One fit: minimise |A x - b| with `lower` <= (x, G x) <= `upper`.

    `rounding` and `units` are as in a `Program`.
    """

    A: np.ndarray
    b: np.ndarray
    G: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rounding: float
    units: np.ndarray

    def scaled(self) -> tuple["Fit", np.ndarray]:
        """Returns the fit with columns and constraints of size 1, and each column's new unit."""
        overall = power_of_two(np.array(largest(self.A)))
        unit = 1 / power_of_two(np.abs(self.A / overall).max(axis=0, initial=0.0))
        G = self.G * unit
        sizes = power_of_two(np.abs(G).max(axis=1, initial=0.0))
        scales = np.append(unit, sizes)
        return replace(
            self,
            A=self.A / overall * unit,
            b=self.b / overall,
            G=G / sizes[:, None],
            lower=self.lower / scales,
            upper=self.upper / scales,
            units=self.units * unit,
        ), unit

    def harmless_error(self, x: np.ndarray) -> float:
        sides = np.concatenate([self.b, self.lower, self.upper])
        return harmless_error(x, sides, self.units, self.rounding)

    def uncertainty(self, x: np.ndarray) -> np.ndarray:
        """Returns how far rounding can move each variable against a limit that it is near."""
        size = np.abs(x)
        return self.rounding * np.append(size, np.abs(self.G) @ size + np.abs(self.G @ x))


def sorted_qr(M: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns Q, R and an order of the columns, with M[:, order] = Q R. Heavy rows go first."""
    from scipy.linalg import qr

    rows = np.argsort(-np.abs(M).max(axis=1, initial=0.0), kind="stable")
    Q, R, order = qr(M[rows], mode="economic", pivoting=True, check_finite=False)
    return Q[np.argsort(rows)], R, order


class WorkingSet:
    """The optimum with the constraints held that `side` marks, by -1 or 1 for the limit.

    The constructor raises `LinAlgError` if that optimum is not unique to within rounding.

    Attributes
    ----------
    x, radius, below, above, gap_spread, gap_noise, cost, cost_spread
        These are as in a `Vertex`. The costs are the multipliers of the constraints that are held.
    r, r_spread
        The residual, and the uncertainty of A x.
    """

    def __init__(self, fit: Fit, side: np.ndarray, near: np.ndarray) -> None:
        n = len(near)
        self.fit = fit
        self.side = side
        self.free = np.flatnonzero(side[:n] == 0)
        self.held = np.flatnonzero(side[n:] != 0)
        self.C = fit.G[self.held]
        self._factor()
        A, C = fit.A, self.C
        limit = np.where(side == 1, fit.upper, fit.lower)
        x = np.where(side[:n] == 0, near, limit[:n])
        r, y = np.zeros(len(A)), np.zeros(len(C))
        for last in (False, False, False, True):
            left = (fit.b - A @ x - r, -A.T @ r - C.T @ y, limit[n + self.held] - C @ x)
            if not last:
                dx, dr, dy = self.solve(*left)
                x, r, y = x + dx, r + dr, y + dy
        self.x, self.r = x, r
        self._find_gaps()
        self.cost = self.multipliers(r, y)
        self._find_spreads(y, np.concatenate(left))

    def _find_gaps(self) -> None:
        """Finds the gaps to the limits at the point that meets the held rows exactly."""
        fit, n = self.fit, len(self.x)
        below, above = precise_gaps(DenseMatrix(fit.G), fit.lower, fit.upper, self.x)
        missed = np.where(self.side == 1, above, below)[n + self.held]
        step = np.zeros(n)
        for _ in range(2):
            step += self.solve(np.zeros(len(fit.A)), np.zeros(n), missed - self.C @ step)[0]
        moved = np.append(step, fit.G @ step)
        self.below, self.above = below - moved, above - moved

    def _factor(self) -> None:
        """Finds a right inverse of C and a basis Z of its null space, and factors A Z."""
        free, p = self.free, len(self.held)
        m, n = self.fit.A.shape
        if not p <= len(free) <= m + p:
            raise np.linalg.LinAlgError("the working set has too many or too few constraints")
        Z = np.eye(n)[:, free]
        self.right_inverse = np.zeros((n, p))
        if p:
            Q, R, order = sorted_qr(self.C[:, free])
            self.right_inverse[free[order[:p]]] = np.linalg.solve(R[:, :p], Q.T)
            Z = Z[:, order[p:]]
            Z[free[order[:p]]] = -np.linalg.solve(R[:, :p], R[:, p:])
        self.Q, R, order = sorted_qr(self.fit.A @ Z)
        self.directions = Z[:, order] @ np.linalg.inv(R)  # A times these is Q.

    def solve(
        self, f: np.ndarray, g: np.ndarray, h: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns x, r and y for these three right sides, which may have several columns."""
        x = self.right_inverse @ h
        f = f - self.fit.A @ x
        along = self.Q.T @ f - self.directions.T @ g
        r = f - self.Q @ along
        return x + self.directions @ along, r, self.right_inverse.T @ (g - self.fit.A.T @ r)

    def multipliers(self, r: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Returns the multiplier of each variable and row. It is zero for one that is not held."""
        n = self.fit.A.shape[1]
        values = np.zeros((len(self.side), *r.shape[1:]))
        values[:n] = -self.fit.A.T @ r - self.C.T @ y
        values[self.free] = 0.0
        values[n + self.held] = y
        return values

    def _find_spreads(self, y: np.ndarray, left: np.ndarray) -> None:
        fit = self.fit
        m, n = fit.A.shape
        # The residuals are computed in working precision, which adds a rounding of its own.
        u = fit.rounding + EPSILON
        A, C, size = u * np.abs(fit.A), u * np.abs(self.C), np.abs(self.x)
        from_b = self.directions @ self.Q.T
        from_d = np.abs(self.right_inverse - from_b @ (fit.A @ self.right_inverse))
        from_b = np.abs(from_b)
        ratio = spectral_radius(lambda v: from_b @ (A @ v) + from_d @ (C @ v), n)
        if not ratio < SINGULAR:
            raise np.linalg.LinAlgError("the working set is singular to within rounding")
        in_rows = A @ size + u * np.abs(fit.b)
        in_gradient = A.T @ np.abs(self.r) + C.T @ np.abs(y)
        sources = np.concatenate([in_rows, in_gradient, 2 * C @ size]) + np.abs(left)
        columns = probes(sources / (1 - ratio))
        dx, dr, dy = self.solve(columns[:m], columns[m : m + n], columns[m + n :])
        k = len(sources)
        self.gap_spread = fit.uncertainty(self.x) + spread(np.vstack([dx, fit.G @ dx]), k)
        # The held rows' own gaps were found in twice the precision, but the residuals were not.
        dx = self.solve(columns[:m], columns[m : m + n], 0 * columns[m + n :])[0]
        self.gap_noise = spread(np.vstack([dx, fit.G @ dx]), k) + 1e-3 * self.gap_spread
        self.radius = largest(self.gap_spread[:n] * fit.units)
        self.cost_spread = spread(self.multipliers(dr, dy), k)
        self.cost_spread[:n] += in_gradient
        self.r_spread = in_rows + spread(dr, k)
