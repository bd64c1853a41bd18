"""Solves a linear program whose rows must hold under the uncertainty.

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
from ..solvers.lp.minimise import minimise
from ..solvers.methods.simplex import Simplex
from ..solvers.sparsity import takes_sparse
from ..uncertainty.parameters.worst_cases import ranks_within
from ..uncertainty.uncertainty_set import UncertaintySet
from ..uncertainty.vector import Vector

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


def _sparse(vector: Vector) -> SparseMatrix:
    A = vector.matrix
    assert isinstance(A, SparseMatrix)
    return A


class Robust:
    """Each side of an uncertain inequality is kept as `sign * a x <= limit`."""

    def __init__(self, model: LinearProgram, reach: UncertaintySet, budget: float) -> None:
        self.model = model
        self.reach = reach
        self.budget = budget
        centre = reach.centre
        moves = reach.moves
        self.equal = centre["row_lower"] == centre["row_upper"]
        self.fixed = centre["lower"] == centre["upper"]
        uncertain = moves.matrix.row_any() | moves["row_upper"] | moves["row_lower"]
        # The rows that define a term of the objective stay at today's numbers, as the costs do.
        self.in_objective = np.isin(np.arange(model.shape[0]), model.auxiliary_rows.in_objective)
        uncertain &= ~self.in_objective
        # An auxiliary variable of a constraint gets one value for all the copies, which is safe
        # but may ask for too much.
        self.is_tight = reach.is_tight and not uncertain[model.auxiliary_rows.in_constraints].any()
        drifting = np.flatnonzero(self.fixed & (moves["upper"] | moves["lower"]))
        self.unprotected = [model.row_names[i] for i in np.flatnonzero(self.equal & uncertain)]
        self.unprotected += [model.column_names[j] for j in drifting]
        self.start = self._start()
        self.rows_in_proof = np.empty(0, np.int64)  # the protected rows that leave no plan

        base = centre.with_values(reach.base)
        tops = np.flatnonzero(uncertain & ~self.equal & np.isfinite(base["row_upper"]))
        bottoms = np.flatnonzero(uncertain & ~self.equal & np.isfinite(base["row_lower"]))
        self.row = np.append(tops, bottoms)
        self.sign = np.append(np.ones(len(tops)), -np.ones(len(bottoms)))
        every = centre.with_values(np.arange(len(reach.base)))
        self.pattern = _sparse(every).take_rows(self.row)
        # For each number of the sides: their entries, and then their limits.
        self.owner = np.append(self.pattern.rows.of_entry, np.arange(len(self.row)))
        self.places = np.concatenate(
            [self.pattern.values, every["row_upper"][tops], every["row_lower"][bottoms]]
        )
        is_noisy = (reach.width + np.abs(reach.share))[self.places] > 0
        self.covers_noise = bool(budget >= np.bincount(self.owner, is_noisy).max(initial=1))

    def _start(self) -> Vector:
        """The model before any cut: one copy's inequalities, the worst bounds, and the nominal
        equalities."""
        reach = self.reach
        nominal = reach.nominal
        start = nominal.with_values(reach.centre.values.copy())
        for name, sign in (("lower", 1.0), ("upper", -1.0)):
            columns = np.flatnonzero(~self.fixed)
            pull = np.full(len(columns), sign)
            bound, width = reach.worst(nominal.places(name, columns), pull, columns, self.budget)
            start[name][columns] = bound + sign * min(self.budget, 1.0) * width
        equal = (self.equal & (nominal["row_lower"] == nominal["row_upper"])) | self.in_objective
        fixed = self.fixed & (nominal["lower"] == nominal["upper"])
        held = {"A": nominal.pattern.from_rows(equal), "lower": fixed, "upper": fixed}
        for name, own in (held | {"row_lower": equal, "row_upper": equal}).items():
            start[name][own] = nominal[name][own]
        return start

    def _worst_cases(self, x: np.ndarray, level: float) -> _Cuts:
        """One for each side. `level` is 1 for a point, and 0 for a ray."""
        pattern = self.pattern
        factor = np.append(pattern.from_columns(x), np.full(len(self.row), -level))
        sign = self.sign[self.owner]
        numbers, used = self.reach.worst(self.places, sign * factor, self.owner, self.budget)
        if not self.covers_noise:
            rank = ranks_within(self.owner, used, used * np.abs(factor))
            used = used * np.clip(self.budget - rank, 0, 1)
        # A variable at zero counts as about to move the way it may, which saves a round.
        way = np.where(x != 0, np.sign(x), np.where(self.start["upper"] <= 0, -1.0, 1.0))
        outward = np.append(pattern.from_columns(way), -np.ones(len(self.row)))
        entries, limit = np.split(sign * numbers + used * outward, [len(pattern.values)])
        return _Cuts(pattern.with_values(entries), limit, np.arange(len(self.row)))

    def _broken(self, x: np.ndarray, level: float, unit: np.ndarray) -> _Cuts:
        """The worst cases that x breaks."""
        cuts = self._worst_cases(x, level)
        terms = abs(cuts.A).times(np.abs(x)) + level * (np.abs(cuts.limit) + unit[self.row] / 8)
        return cuts[cuts.A.times(x) - level * cuts.limit > _BREACH * terms]

    def _solved(self, cuts: _Cuts, basis: np.ndarray, options: Options) -> Answers:
        model = self.model
        start = self.start
        A = _sparse(start).above(cuts.A)
        A = A.with_values(A.values[None])
        lp = Programs(
            c=model.c[None],
            A=A if takes_sparse(model, Simplex(), options) else DenseMatrix(A.dense()),
            row_lower=np.append(start["row_lower"], np.full(len(cuts.side), -np.inf))[None],
            row_upper=np.append(start["row_upper"], cuts.limit)[None],
            lower=start["lower"][None],
            upper=start["upper"][None],
        )
        return only_instance(minimise(lp, options, Start(basis[None]), maximize=model.maximize))

    def solve(self, nominal: Answers, options: Options) -> Answers:
        m, n = self.model.shape
        cuts = self._worst_cases(np.zeros(n), 1.0)[np.zeros(len(self.row), bool)]
        basis = nominal.basis
        best = -np.inf
        sense = -1.0 if self.model.maximize else 1.0
        for _ in range(MOST_ROUNDS):
            found = self._solved(cuts, basis, options)
            side = cuts.side
            if found.status not in (OPTIMAL, UNBOUNDED):
                break
            broken = self._broken(found.x, 1.0, found.scale_factors[n:])
            if found.status == UNBOUNDED and not len(broken.side):
                broken = self._broken(found.ray, 0.0, found.scale_factors[n:])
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
        self.rows_in_proof = np.unique(self.row[side][np.abs(found.farkas[m:]) > 0])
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
