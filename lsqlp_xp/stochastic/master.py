"""The master problem of the L-shaped method, which finds the best plan that the cuts so far allow.

Its variables are the plan, the CVaR's threshold, and the loss of each group of copies. Our own
solvers solve and check it, so its optimum without a trust region is a bound on the true one.
"""

from dataclasses import dataclass

import numpy as np

from ..batch.monitoring import TOLERANCE
from ..kernels.engine import Engine
from ..models.limits import SPARSE_FROM
from ..models.matrix import DenseMatrix
from ..models.status import INFEASIBLE, ITERATION_LIMIT, OPTIMAL, is_solved
from ..solvers.base.batches import only_instance
from ..solvers.base.instances import Answers, Programs, Start
from ..solvers.base.options import Options
from ..solvers.integer.launch import Goal, IntegerPrograms
from ..solvers.integer.search import solve_integer
from ..solvers.lp.minimise import minimise
from .first_stage import FirstStage
from .second_stages import Trial

MOST_NEW_CUTS = 40  # One trial adds at most this many feasibility cuts, and one for each variable.
ROUNDING = 1e-12  # The master's plan is taken to be off by this share of its natural sizes.
IDLE_SOLVES = 6  # An optimality cut may be dropped once it has been slack in so many solves.


def _solve(
    c: np.ndarray,
    A: np.ndarray,
    limits: tuple[np.ndarray, ...],
    integrality: np.ndarray,
    gap: float,
    basis: np.ndarray | None = None,
) -> Answers:
    """Solves one program, given the limits of its rows and then its bounds."""
    options = Options(Engine.on_host(), None, TOLERANCE, wants_duals=not integrality.any())
    is_sparse = integrality.any() or (len(A) >= SPARSE_FROM and options.engine.launcher)
    matrix = DenseMatrix(A).sparse() if is_sparse else DenseMatrix(A)
    row_lower, row_upper, lower, upper = (values[None] for values in limits)
    matrices = matrix.with_values(matrix.values[None])
    lp = Programs(c[None], matrices, row_lower, row_upper, lower, upper)
    if integrality.any():
        programs = IntegerPrograms(lp, np.zeros(1))
        return only_instance(solve_integer(programs, Goal(integrality, False, gap), options))
    answers = only_instance(minimise(lp, options, Start(None if basis is None else basis[None])))
    answers.bound = answers.fun if answers.status == OPTIMAL else -np.inf
    return answers


class FeasiblePlans:
    """The plans that keep the first stage's limits and the feasibility cuts ``A x <= limit``.
    `copy` has the index of the copy from which each cut came."""

    def __init__(self, first: FirstStage, scale: np.ndarray) -> None:
        self.first = first
        self.scale = scale
        self.A = np.empty((0, len(scale)))
        self.limit = np.empty(0)
        self.copy = np.empty(0, np.int64)

    def depths(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Returns how far the plan is from each failing copy's cut, and the lengths of those cuts'
        slopes. Both are measured in the plan's natural sizes."""
        lengths = np.abs(trial.slopes[trial.fails]) @ self.scale
        depths = np.full(len(lengths), np.inf)
        return np.divide(trial.value[trial.fails], lengths, depths, where=lengths > 0), lengths

    def add(self, trial: Trial, plan: np.ndarray, copies: np.ndarray) -> None:
        """Adds the deepest cut in each direction in which the plan failed, or some of those."""
        depths, lengths = self.depths(trial)
        order = np.argsort(-depths, kind="stable")
        slopes = trial.slopes[trial.fails][order] / np.where(lengths, lengths, 1.0)[order, None]
        directions = (slopes @ (self.scale * np.sqrt(np.arange(2, len(plan) + 2)))).round(9)
        chosen = np.sort(np.unique(directions, return_index=True)[1])[: MOST_NEW_CUTS + len(plan)]
        depths = np.nan_to_num(depths[order[chosen]], posinf=1.0)
        self.A = np.vstack([self.A, slopes[chosen]])
        self.limit = np.append(self.limit, slopes[chosen] @ plan - depths)
        self.copy = np.append(self.copy, copies[trial.fails][order[chosen]])

    def keep_only(self, copies: np.ndarray) -> None:
        """Drops the cuts of all other copies."""
        kept = np.isin(self.copy, copies)
        self.A, self.limit, self.copy = self.A[kept], self.limit[kept], self.copy[kept]

    def tidied(self, plan: np.ndarray) -> np.ndarray:
        """Returns a plan within its bounds, in which a value is round if only rounding error kept
        it from that. A capacity of 1e-16, or one that is 1e-13 short, makes the copies slow."""
        per_unit = 10.0 ** np.maximum(5 - np.floor(np.log10(self.scale)), 0)
        rounded = np.round(plan * per_unit) / per_unit
        is_near = np.abs(rounded - plan) <= ROUNDING * self.scale
        return np.clip(np.where(is_near, rounded, plan), self.first.lower, self.first.upper) + 0.0

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the matrix of the first stage's rows and the cuts, and its two limits."""
        first = self.first
        lower = np.append(first.row_lower, np.full(len(self.limit), -np.inf))
        return np.vstack([first.A, self.A]), lower, np.append(first.row_upper, self.limit)

    def nearest(self, point: np.ndarray, *, whole: bool, elastic: bool = False) -> Answers:
        """Finds the feasible plan that is nearest to a point in the 1-norm. If the cuts are
        `elastic`, it mainly keeps their largest violation small."""
        first, d = self.first, len(point)
        A, row_lower, row_upper = self.rows()
        violation = np.append(np.zeros(len(first.A)), np.full(len(self.A), -1.0))
        eye, none = np.eye(d), np.zeros((d, 1))
        answers = _solve(
            np.concatenate([np.zeros(d), 1 / self.scale, [1e3 * d]]),
            np.block([[A, 0 * A, violation[:, None]], [eye, -eye, none], [-eye, -eye, none]]),
            (
                np.append(row_lower, np.full(2 * d, -np.inf)),
                np.concatenate([row_upper, point, -point]),
                np.append(first.lower, np.zeros(d + 1)),
                np.concatenate([first.upper, np.full(d, np.inf), [np.inf if elastic else 0.0]]),
            ),
            np.append(first.integrality & whole, np.zeros(d + 1, bool)),
            gap=0.1,
        )
        answers.x = self.tidied(answers.x[:d])
        if not is_solved(answers.status) and answers.status != INFEASIBLE:
            answers.status = ITERATION_LIMIT
        return answers


@dataclass
class Proposal:
    """The master's plan with its threshold, the groups' losses that it predicts, and a `bound` on
    the objective of any plan in the trust region."""

    plan: np.ndarray
    threshold: float
    losses: np.ndarray
    bound: float


class Master:
    """`mass` has the weight of each group. The integers are `whole`, or else relaxed."""

    def __init__(
        self, feasible: FeasiblePlans, mass: np.ndarray, gap: float, *, whole: bool
    ) -> None:
        self.feasible = feasible
        self.mass = mass
        self.gap = gap
        self.whole = whole
        self.width = len(feasible.scale) + 1 + len(mass)
        self.cuts = np.empty((0, self.width))
        self.sides = np.empty(0)
        self.idle = np.empty(0, np.int64)  # This counts the solves since each cut was last tight.
        self._basis: np.ndarray | None = None  # Its rows are the cuts, and then the others.

    def add_cuts(
        self, groups: np.ndarray, values: np.ndarray, slopes: np.ndarray, point: np.ndarray
    ) -> None:
        """Adds a tangent to the loss of each of these groups, at a plan and threshold `point`."""
        rows = np.hstack([-slopes, np.eye(len(self.mass))[groups]])
        if self._basis is not None:
            slacks = np.zeros(len(rows), np.int8)
            self._basis = np.insert(self._basis, self.width + len(self.cuts), slacks)
        self.cuts = np.vstack([self.cuts, rows])
        self.sides = np.append(self.sides, values - slopes @ point)
        self.idle = np.append(self.idle, np.zeros(len(rows), np.int64))

    def drop_idle_cuts(self) -> None:
        kept = self.idle < IDLE_SOLVES
        if self._basis is not None:
            self._basis = np.delete(self._basis, self.width + np.flatnonzero(~kept))
        self.cuts, self.sides, self.idle = self.cuts[kept], self.sides[kept], self.idle[kept]

    def solve(
        self, lower: np.ndarray, upper: np.ndarray, *, has_cuts: bool = True
    ) -> Proposal | None:
        """Returns the best plan whose values and threshold lie within these bounds, or None if the
        solve ends without one. Without `has_cuts`, it leaves out the feasibility cuts."""
        first, d = self.feasible.first, len(lower) - 1
        A, row_lower, row_upper = self.feasible.rows()
        if not has_cuts:
            row_upper[len(first.A) :] = np.inf
        free = np.full(len(self.mass), np.inf)
        lower = np.concatenate([np.maximum(lower[:d], first.lower), lower[d:], -free])
        upper = np.concatenate([np.minimum(upper[:d], first.upper), upper[d:], free])
        matrix = np.vstack([self.cuts, np.pad(A, ((0, 0), (0, self.width - d)))])
        rows = np.append(self.sides, row_lower), np.append(self.sides + np.inf, row_upper)
        basis = self._basis
        if basis is not None:  # Each new feasibility cut starts with its slack in the basis.
            basis = np.pad(basis, (0, sum(matrix.shape) - len(basis)))
        integrality = np.pad(first.integrality & self.whole, (0, self.width - d))
        costs = np.append(np.zeros(d + 1), self.mass)
        answers = _solve(costs, matrix, (*rows, lower, upper), integrality, self.gap, basis)
        if not is_solved(answers.status):
            return None
        if not integrality.any():
            self._basis = answers.basis
            is_slack = answers.basis[self.width : self.width + len(self.cuts)] == 0
            self.idle = (self.idle + 1) * is_slack
        x = np.clip(answers.x, lower, upper)
        return Proposal(self.feasible.tidied(x[:d]), float(x[d]), x[d + 1 :], float(answers.bound))
