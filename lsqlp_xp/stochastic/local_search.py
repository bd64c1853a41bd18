"""Improves a plan of whole numbers that may fail in some copies, by a tabu search.

Giving up copies one by one often leaves a whole unit too much, such as one more person than a rota
needs. This search walks among cheaper plans, and changes one or two integers by one at each step.
It goes to the neighbour that fails least, as far as the feasibility cuts of earlier trials tell.
"""

import itertools

import numpy as np

from ..models.status import FEASIBLE
from .first_stage import FirstStage
from .lshaped import LShaped, Result
from .second_stages import Trial

MOST_IDLE_TRIALS = 60  # The search ends after so many trials without a better plan.
MOST_MOVES = 2000
MOST_NUMBERS = 4_000_000  # The neighbours are judged in groups that take about this many numbers.
ROUNDING = 1e-9


class _KnownFailures:
    """Holds cuts ``A x <= limit``. A plan that breaks one of them fails in that cut's `copy`."""

    def __init__(self, width: int, weights: np.ndarray) -> None:
        self.weights = weights
        self.A = np.empty((0, width))
        self.limit = np.empty(0)
        self.copy = np.empty(0, np.int64)

    def add(self, trial: Trial, plan: np.ndarray) -> None:
        """Adds the cuts of the copies whose failure under this plan was not known."""
        is_new = trial.fails.copy()
        is_new[self.copy[self.A @ plan > self.limit]] = False
        slopes, excess = trial.slopes[is_new], trial.value[is_new]
        self.A = np.vstack([self.A, slopes])
        self.limit = np.append(self.limit, slopes @ plan - excess * (1 - ROUNDING))
        self.copy = np.append(self.copy, np.flatnonzero(is_new))

    def shares(self, plans: np.ndarray) -> np.ndarray:
        """Returns the weight of the copies in which each plan is known to fail."""
        from scipy import sparse

        copies, index = np.unique(self.copy, return_inverse=True)
        count = len(index)
        by_copy = sparse.csr_array((np.ones(count), (index, range(count))), (len(copies), count))
        groups = np.array_split(plans, 1 + count * len(plans) // MOST_NUMBERS)
        broken = (self.limit[:, None] < self.A @ group.T for group in groups)
        return np.concatenate([self.weights[copies] @ (by_copy @ each > 0) for each in broken])


def _moves(integrality: np.ndarray) -> np.ndarray:
    """Returns the changes of one integer, and those of two, or a fixed sample if they are many."""
    singles = np.eye(len(integrality))[integrality]
    singles = np.vstack([singles, -singles])
    if len(singles) ** 2 <= 2 * MOST_MOVES:
        pairs = np.array(list(itertools.combinations(range(len(singles)), 2))).T
    else:
        pairs = np.random.default_rng(0).integers(len(singles), size=(2, MOST_MOVES))
    return np.vstack([singles, singles[pairs[0]] + singles[pairs[1]]])


def _keeps_limits(first: FirstStage, plans: np.ndarray) -> np.ndarray:
    activity, slack = plans @ first.A.T, 1e-13 * np.abs(plans) @ np.abs(first.A.T)
    rows = (activity >= first.row_lower - slack) & (activity <= first.row_upper + slack)
    return rows.all(axis=1) & ((plans >= first.lower) & (plans <= first.upper)).all(axis=1)


def improved(method: LShaped, weights: np.ndarray, allowed: float, start: Result) -> Result:
    """Returns the best plan that it finds among those that fail in at most the `allowed` weight."""
    first, copies = method.feasible.first, np.flatnonzero(weights > 0)
    weights = weights[copies]
    known, moves = _KnownFailures(len(start.plan), weights), _moves(first.integrality)
    best, plan, centre, idle = start, start.plan, start.plan, 0
    slopes = np.zeros(len(plan))
    visited: set[bytes] = set()
    while idle < MOST_IDLE_TRIALS:
        trial = method.stages.trial(plan, copies)
        expected = known.shares(plan[None])[0]
        known.add(trial, plan)
        failing, holds = weights @ trial.fails, ~trial.fails
        idle += 1
        if failing <= allowed:
            shares = weights[holds] / weights[holds].sum()
            objective = method.risk.of(trial.value[holds], shares)
            if not visited or objective < best.objective:
                best = method.best = Result(FEASIBLE, plan, objective, samples=len(copies))
                slopes, centre, idle = shares @ trial.slopes[holds], plan, 0
        if failing <= expected + ROUNDING:  # Otherwise the step was taken on too little knowledge.
            centre = plan
        if centre is plan:
            visited.add(plan.tobytes())
        plans = centre + moves + 0.0
        gains = (best.plan - plans) @ slopes
        is_open = np.array([each.tobytes() not in visited for each in plans])
        is_open &= _keeps_limits(first, plans) & (gains > ROUNDING * abs(best.objective))
        if not is_open.any():
            break
        plans, gains = plans[is_open], gains[is_open]
        plan = plans[np.lexsort([-gains, np.maximum(known.shares(plans), allowed)])[0]]
    return best
