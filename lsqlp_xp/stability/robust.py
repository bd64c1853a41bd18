"""Solves a linear program whose rows must hold under the noise.

Each row must hold against the worst case of all its uncertain numbers (Soyster, 1973), or of a
budget of them (Bertsimas and Sim, 2004). The worst case for a given plan is a plain row, so
such rows are added, for the rows that the present plan would break, until there are none.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..models.matrix import DenseMatrix, SparseMatrix
from ..models.problems import LinearProgram
from ..models.status import ITERATION_LIMIT, OPTIMAL, UNBOUNDED
from ..solvers.base.batches import only_instance
from ..solvers.base.instances import Answers, Programs, Start
from ..solvers.base.options import Options
from ..solvers.forms import takes_sparse
from ..solvers.lp.minimise import minimise
from ..solvers.methods.simplex import Simplex
from ..uncertainty.perturbation import COVERED, Perturbation

MOST_ROUNDS = 500
_BREACH = 2e-10  # inside the check's tolerance, and outside the simplex's


@dataclass
class _Cuts:
    """Rows `A x <= limit`, each for one side of an inequality."""

    A: SparseMatrix
    limit: np.ndarray
    side: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "_Cuts":
        return _Cuts(
            self.A.take_rows(np.flatnonzero(chosen)), self.limit[chosen], self.side[chosen]
        )

    def __add__(self, more: "_Cuts") -> "_Cuts":
        limit = np.append(self.limit, more.limit)
        return _Cuts(self.A.above(more.A), limit, np.append(self.side, more.side))


class Robust:
    """Each side of an uncertain inequality is kept as `sign * a x <= limit`."""

    def __init__(self, model: LinearProgram, noise: Perturbation, budget: float) -> None:
        self.model = model
        self.budget = budget
        width = noise.widths(COVERED)
        A = noise.nominal.matrix
        widths = width.matrix
        assert isinstance(A, SparseMatrix)
        assert isinstance(widths, SparseMatrix)
        self.A = A

        equal = model.row_lower == model.row_upper
        fixed = model.lower == model.upper
        uncertain = widths.row_any() | (width["row_upper"] > 0) | (width["row_lower"] > 0)
        drifting = np.flatnonzero(fixed & (width["upper"] > 0))
        self.unprotected = [model.row_names[i] for i in np.flatnonzero(equal & uncertain)]
        self.unprotected += [model.column_names[j] for j in drifting]
        share = min(budget, 1.0) * ~fixed
        self.lower = model.lower + share * width["lower"]
        self.upper = model.upper - share * width["upper"]

        tops = np.flatnonzero(uncertain & ~equal & np.isfinite(model.row_upper))
        bottoms = np.flatnonzero(uncertain & ~equal & np.isfinite(model.row_lower))
        self.row = np.append(tops, bottoms)
        self.sign = np.append(np.ones(len(tops)), -np.ones(len(bottoms)))
        rows = A.take_rows(self.row)
        self.sides = _Cuts(
            rows.with_values(rows.values * rows.from_rows(self.sign)),
            np.append(model.row_upper[tops], -model.row_lower[bottoms]),
            np.arange(len(self.row)),
        )
        # For each number of the sides: their entries, and then their limits.
        self.owner = np.append(rows.rows.of_entry, self.sides.side)
        of_limits = np.append(width["row_upper"][tops], width["row_lower"][bottoms])
        self.width = np.append(widths.take_rows(self.row).values, of_limits)
        self.covers_all = bool(budget >= np.bincount(self.owner, self.width > 0).max(initial=1))

    def _broken(self, x: np.ndarray, level: float, unit: np.ndarray) -> _Cuts:
        """The worst cases that x breaks. `level` is 1 for a point, and 0 for a ray."""
        A = self.sides.A
        used = self.width
        if not self.covers_all:
            effect = used * np.append(A.from_columns(np.abs(x)), np.full(len(self.row), level))
            order = np.lexsort((-used, -effect, self.owner))
            rank = np.empty(len(order))
            rank[order] = np.arange(len(order)) - np.searchsorted(
                self.owner[order], self.owner[order]
            )
            used = used * np.clip(self.budget - rank, 0, 1)
        # A variable at zero counts as about to move the way it may, which saves a round.
        way = np.where(x != 0, np.sign(x), np.where(self.upper <= 0, -1.0, 1.0))
        of_entries, of_limits = np.split(used, [len(A.values)])
        A = A.with_values(A.values + of_entries * A.from_columns(way))
        limit = self.sides.limit - of_limits
        terms = abs(A).times(np.abs(x)) + level * (np.abs(limit) + unit[self.row] / 8)
        return _Cuts(A, limit, self.sides.side)[A.times(x) - level * limit > _BREACH * terms]

    def _solved(self, cuts: _Cuts, basis: np.ndarray, options: Options) -> Answers:
        model = self.model
        A = self.A.above(cuts.A)
        A = A.with_values(A.values[None])
        lp = Programs(
            c=model.c[None],
            A=A if takes_sparse(model, Simplex(), options) else DenseMatrix(A.dense()),
            row_lower=np.append(model.row_lower, np.full(len(cuts.side), -np.inf))[None],
            row_upper=np.append(model.row_upper, cuts.limit)[None],
            lower=self.lower[None],
            upper=self.upper[None],
        )
        return only_instance(minimise(lp, options, Start(basis[None]), maximize=model.maximize))

    def solve(self, nominal: Answers, options: Options) -> Answers:
        m, n = self.model.shape
        cuts = self.sides[np.zeros(len(self.row), bool)]
        basis = nominal.basis
        best = -np.inf
        sense = -1.0 if self.model.maximize else 1.0
        for _ in range(MOST_ROUNDS):
            found = self._solved(cuts, basis, options)
            side = cuts.side
            if found.status not in (OPTIMAL, UNBOUNDED):
                break
            broken = self._broken(found.x, 1.0, found.units[n:])
            if found.status == UNBOUNDED and not len(broken.side):
                broken = self._broken(found.ray, 0.0, found.units[n:])
            if not len(broken.side):
                break
            # Slack cuts are dropped only after progress, so that none can return for ever.
            of_cuts = found.basis[n + m :]
            keep = np.ones(len(side), bool)
            if sense * found.fun > best + 1e-7 * abs(found.fun) and len(side) > m:
                best = sense * found.fun
                keep = of_cuts != 0
            cuts = cuts[keep] + broken
            slacks = np.zeros(len(broken.side), np.int8)
            basis = np.concatenate([found.basis[: n + m], of_cuts[keep], slacks])
        else:
            found = replace(found, status=np.int8(ITERATION_LIMIT))
        return replace(
            found,
            fun=found.fun + self.model.offset,
            row_duals=self._by_row(found.row_duals, side),
            farkas=self._by_row(found.farkas, side),
            activity=found.activity[:m],
            basis=None,
        )

    def _by_row(self, multipliers: np.ndarray, side: np.ndarray) -> np.ndarray:
        """A cut's multiplier belongs to the row that it protects."""
        m = self.model.shape[0]
        return multipliers[:m] + np.bincount(self.row[side], self.sign[side] * multipliers[m:], m)
