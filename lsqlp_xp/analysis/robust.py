"""Solves a linear program whose rows must hold under the uncertainty.

Each row must hold against the worst case of all its uncertain numbers (Soyster, 1973), or of a
budget of them (Bertsimas and Sim, 2004). The worst case for a given plan is a plain row, so
such rows are added, for the rows that the present plan would break, until there are none.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..models.arrays import Arrays
from ..models.matrix import DenseMatrix, SparseMatrix
from ..models.problems import LinearProgram, has_integers
from ..models.status import FEASIBLE, ITERATION_LIMIT, OPTIMAL, UNBOUNDED
from ..solvers.accuracy.estimator import Estimator
from ..solvers.accuracy.forms import linear_program
from ..solvers.base.batches import only_instance
from ..solvers.base.instances import COLD_START, Answers, Programs, Start
from ..solvers.base.options import Options
from ..solvers.lp.minimise import minimise
from ..solvers.methods.branch_and_cut import BranchAndCut
from ..solvers.methods.simplex import Simplex
from ..solvers.sparsity import takes_sparse
from ..uncertainty.parameters.worst_cases import ranks_within
from ..uncertainty.perturbation.vector import Vector
from ..uncertainty.uncertainty_set import UncertaintySet

MOST_ROUNDS = 500  # The search gives up after adding cuts this many times.
# A cut is broken if it is missed by more than this share of its terms. That is tighter than the
# tolerance of the check, and looser than that of the simplex.
_BREACH = 2e-10


@dataclass
class _Cuts:
    """Rows `A x <= limit`, each a worst case of the side of `Robust` that `side` numbers."""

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
    """The robust counterpart of a linear program, which `solve` solves by cutting planes.

    Each finite limit of an uncertain inequality is a *side*, and is written as `sign * a x <=
    limit`. `row` and `sign` have an entry for each side.

    Attributes
    ----------
    equal, fixed : boolean arrays
        The rows that are equalities, and the variables that are fixed.
    in_objective : boolean array
        The rows that a modelling tool added only to define a term of the objective.
    unprotected : list of str
        The names of the uncertain equalities and fixed variables, which no plan can always hold.
    is_tight : bool
        Whether the worst cases can really occur, so that no safe plan is ruled out.
    covers_noise : bool
        Whether the budget lets all the noisy numbers of each side be at their worst at once.
    """

    def __init__(self, model: LinearProgram, uncertainty: UncertaintySet, budget: float) -> None:
        self.model = model
        self.uncertainty = uncertainty
        self.budget = budget
        centre = uncertainty.centre
        moves = uncertainty.moves
        self.equal = centre["row_lower"] == centre["row_upper"]
        self.fixed = centre["lower"] == centre["upper"]
        uncertain = moves.matrix.row_any() | moves["row_upper"] | moves["row_lower"]
        # The rows that define a term of the objective keep their nominal numbers, as the costs do.
        self.in_objective = np.isin(np.arange(model.shape[0]), model.auxiliary_rows.in_objective)
        uncertain &= ~self.in_objective
        # An auxiliary variable of a constraint gets one value for all the copies, which is safe
        # but may ask for too much.
        self.is_tight = (
            uncertainty.is_tight and not uncertain[model.auxiliary_rows.in_constraints].any()
        )
        drifting = np.flatnonzero(self.fixed & (moves["upper"] | moves["lower"]))
        self.unprotected = [model.row_names[i] for i in np.flatnonzero(self.equal & uncertain)]
        self.unprotected += [model.column_names[j] for j in drifting]
        self.start = self._start()

        base = centre.with_values(uncertainty.base)
        tops = np.flatnonzero(uncertain & ~self.equal & np.isfinite(base["row_upper"]))
        bottoms = np.flatnonzero(uncertain & ~self.equal & np.isfinite(base["row_lower"]))
        self.row = np.append(tops, bottoms)
        self.sign = np.append(np.ones(len(tops)), -np.ones(len(bottoms)))
        places = centre.with_values(np.arange(len(uncertainty.base)))
        self.pattern = _sparse(places).take_rows(self.row)
        # These give the side and the place of each entry of the sides, and then of each limit.
        self.owner = np.append(self.pattern.rows.of_entry, np.arange(len(self.row)))
        self.places = np.concatenate(
            [self.pattern.values, places["row_upper"][tops], places["row_lower"][bottoms]]
        )
        is_noisy = (uncertainty.width + np.abs(uncertainty.share))[self.places] > 0
        self.covers_noise = bool(budget >= np.bincount(self.owner, is_noisy).max(initial=1))

    def _start(self) -> Vector:
        """Returns the model before any cut is added.

        It has the inequalities at the parameters' medians, the worst bounds, and the nominal
        equalities.
        """
        uncertainty = self.uncertainty
        nominal = uncertainty.nominal
        start = nominal.with_values(uncertainty.centre.values.copy())
        for name, sign in (("lower", 1.0), ("upper", -1.0)):
            columns = np.flatnonzero(~self.fixed)
            gradient = np.full(len(columns), sign)
            places = nominal.places(name, columns)
            bound, width = uncertainty.worst(places, gradient, columns, self.budget)
            start[name][columns] = bound + sign * min(self.budget, 1.0) * width
        equal = (self.equal & (nominal["row_lower"] == nominal["row_upper"])) | self.in_objective
        fixed = self.fixed & (nominal["lower"] == nominal["upper"])
        held = {"A": nominal.pattern.from_rows(equal), "lower": fixed, "upper": fixed}
        for name, is_held in (held | {"row_lower": equal, "row_upper": equal}).items():
            start[name][is_held] = nominal[name][is_held]
        return start

    def _worst_cases(self, x: np.ndarray, level: float) -> _Cuts:
        """Returns the cut of each side that is worst for x.

        `level` is 1 if x is a point, and 0 if it is a ray, to which the limits do not matter.
        """
        pattern = self.pattern
        factor = np.append(pattern.from_columns(x), np.full(len(self.row), -level))
        sign = self.sign[self.owner]
        numbers, widths = self.uncertainty.worst(
            self.places, sign * factor, self.owner, self.budget
        )
        if not self.covers_noise:
            rank = ranks_within(self.owner, widths, widths * np.abs(factor))
            widths = widths * np.clip(self.budget - rank, 0, 1)
        # A variable at zero counts as about to move the way it may, which saves a round.
        direction = np.where(x != 0, np.sign(x), np.where(self.start["upper"] <= 0, -1.0, 1.0))
        outward = np.append(pattern.from_columns(direction), -np.ones(len(self.row)))
        entries, limit = np.split(sign * numbers + widths * outward, [len(pattern.values)])
        return _Cuts(pattern.with_values(entries), limit, np.arange(len(self.row)))

    def _broken(self, x: np.ndarray, level: float, scale_factors: np.ndarray) -> _Cuts:
        """Returns the worst cases that x breaks. `scale_factors` begins with those of the rows."""
        cuts = self._worst_cases(x, level)
        floor = scale_factors[self.row] / 8
        terms = abs(cuts.A).times(np.abs(x)) + level * (np.abs(cuts.limit) + floor)
        return cuts[cuts.A.times(x) - level * cuts.limit > _BREACH * terms]

    def _program(self, cuts: _Cuts) -> tuple[SparseMatrix, Arrays]:
        """Returns the matrix and the vectors of the starting model, with these cuts as rows."""
        start = self.start
        return _sparse(start).above(cuts.A), {
            "c": self.model.c,
            "row_lower": np.append(start["row_lower"], np.full(len(cuts.side), -np.inf)),
            "row_upper": np.append(start["row_upper"], cuts.limit),
            "lower": start["lower"],
            "upper": start["upper"],
        }

    def _solved(self, cuts: _Cuts, basis: np.ndarray, options: Options) -> Answers:
        """Solves the starting model with these cuts. A continuous one starts from the basis."""
        model = self.model
        A, vectors = self._program(cuts)
        A = A.with_values(A.values[None])
        batch = {name: v[None] for name, v in vectors.items()}
        if has_integers(model):
            return only_instance(BranchAndCut().run(model, batch | {"A": A}, COLD_START, options))
        is_sparse = takes_sparse(model, Simplex(), options)
        lp = Programs(A=A if is_sparse else DenseMatrix(A.dense()), **batch)
        answers = minimise(lp, options, Start(basis[None]), maximize=model.maximize)
        return only_instance(replace(answers, fun=answers.fun + model.offset))

    def _estimator(self, cuts: _Cuts) -> Estimator | None:
        """Returns the estimator of a plan's error. The cuts left out could only break a tie."""
        if has_integers(self.model):
            return None
        A, vectors = self._program(cuts)
        form = linear_program(self.model.maximize)
        form = form._replace(on_a_tie="Other plans may be equally good.", tolerance=_BREACH)
        arrays = vectors | {"A": A.values}
        return Estimator.copying(form, arrays, dict.fromkeys(arrays, 1), A)

    def solve(
        self, nominal: Answers, options: Options
    ) -> tuple[Answers, np.ndarray, Estimator | None]:
        """Adds cuts until the plan breaks none, starting from the `nominal` basis.

        Returns the answer in terms of the model's own rows. If there is no plan, the second result
        holds the rows whose cuts take part in the proof of that. The third estimates its error.
        """
        m, n = self.model.shape
        cuts = self._worst_cases(np.zeros(n), 1.0)[np.zeros(len(self.row), bool)]
        basis = nominal.basis
        best = -np.inf
        sense = -1.0 if self.model.maximize else 1.0
        for _ in range(MOST_ROUNDS):
            answers = self._solved(cuts, basis, options)
            side = cuts.side
            if answers.status not in (OPTIMAL, FEASIBLE, UNBOUNDED):
                break
            broken = self._broken(answers.x, 1.0, answers.scale_factors[n:])
            if answers.status == UNBOUNDED and not len(broken.side):
                broken = self._broken(answers.ray, 0.0, answers.scale_factors[n:])
            if not len(broken.side):
                break
            # Slack cuts are dropped only after progress, so that none can return for ever.
            of_cuts = answers.basis[n + m :]
            keep = np.ones(len(side), bool)
            # A cut that is slack at an integer plan may still rule out a better one.
            may_drop = len(side) > m and not has_integers(self.model)
            if may_drop and sense * answers.fun > best + 1e-7 * abs(answers.fun):
                best = sense * answers.fun
                keep = of_cuts != 0
            cuts = cuts[keep] + broken
            slacks = np.zeros(len(broken.side), np.int8)
            basis = np.concatenate([answers.basis[: n + m], of_cuts[keep], slacks])
        else:
            answers = replace(answers, status=np.int8(ITERATION_LIMIT))
        rows_in_proof = np.unique(self.row[side][np.abs(answers.farkas[m:]) > 0])
        answers = replace(
            answers,
            row_duals=self._by_row(answers.row_duals, side),
            farkas=self._by_row(answers.farkas, side),
            activity=answers.activity[:m],
            basis=None,
        )
        return answers, rows_in_proof, self._estimator(cuts)

    def _by_row(self, multipliers: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Returns a multiplier for each row of the model, to which those of its cuts are added."""
        m = self.model.shape[0]
        return multipliers[:m] + np.bincount(self.row[side], self.sign[side] * multipliers[m:], m)
