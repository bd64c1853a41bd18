"""Finds a good plan that may fail in some share of the copies.

The best such plan is hard to find, so this is greedy. It solves for all the copies that it still
keeps, sees which of them would fail first on the way to a cheaper plan, and gives up some of those.
A copy in which the plan holds after all is taken back. With integers, a local search follows.
"""

from dataclasses import replace

import numpy as np

from ..models.status import FEASIBLE, INFEASIBLE, ITERATION_LIMIT, UNBOUNDED, is_solved
from .local_search import improved
from .lshaped import LShaped, Result

MOST_ROUNDS = 40
SHARE_PER_ROUND = 0.4  # A round gives up this share of the failures that are still allowed.
STEPS = (0.03, 0.1, 0.3, 1.0, 10.0)  # These radii are tried in turn for the cheaper plan.
ROUGH_GAP = 1e-4


class _Discarding:
    """`kept` marks the copies in which the plan must hold, and `allowed` is the weight of all that
    may be given up."""

    def __init__(self, method: LShaped, weights: np.ndarray, allowed: float) -> None:
        self.method = method
        self.weights = weights
        self.allowed = allowed + 1e-12
        self.kept = weights > 0

    @property
    def copies(self) -> np.ndarray:
        return np.flatnonzero(self.kept)

    def give_up(self, ranked: np.ndarray, share: float = SHARE_PER_ROUND) -> int:
        """Gives up the first of some copies, at least one if it can, and returns how many."""
        left = self.allowed - self.weights[~self.kept].sum()
        ranked = ranked[self.weights[ranked] <= left]
        count = np.count_nonzero(np.cumsum(self.weights[ranked]) <= share * left)
        self.kept[ranked[: max(count, 1)]] = False
        self.method.feasible.keep_only(self.copies)
        return len(ranked[: max(count, 1)])

    def make_feasible(self, start: np.ndarray) -> bool:
        """Gives up the copies that fail worst under the plan which breaks the cuts least."""
        feasible, copies = self.method.feasible, self.copies
        nearest = feasible.nearest(start, whole=True, elastic=True)
        if not is_solved(nearest.status):
            return False
        self.method.stages.prepare(nearest.x, copies)
        trial = self.method.stages.trial(nearest.x, copies)
        depths, _ = feasible.depths(trial)
        ranked = copies[trial.fails][np.argsort(-depths, kind="stable")]
        # No plan holds in a copy of infinite depth, so those need not be given up sparingly.
        hopeless = ranked[: np.count_nonzero(np.isinf(depths))]
        return bool(self.give_up(hopeless, 1.0) if len(hopeless) else self.give_up(ranked, 0.25))

    def loosen(self, start: np.ndarray) -> tuple[np.ndarray, int]:
        """Solves the relaxation, and gives up the copies that would fail first on the way from its
        plan to a cheaper one. Returns that plan, and how many copies were given up."""
        copies = self.copies
        search = self.method.search(copies, self.weights, ROUGH_GAP)
        result = search.run(start)
        left = self.allowed - self.weights[~self.kept].sum()
        ranked = copies[:0]
        for reach in STEPS if is_solved(result.status) else ():
            if (cheaper := search.lowest(result, reach, has_cuts=False)) is None:
                break
            trial = self.method.stages.trial(cheaper.plan, copies)
            excess = trial.value[trial.fails]
            rise = trial.slopes[trial.fails] @ (cheaper.plan - result.plan)
            ranked = copies[trial.fails][
                np.argsort(-excess / np.maximum(rise, excess), kind="stable")
            ]
            if self.weights[ranked].sum() >= SHARE_PER_ROUND * left:
                break
        return result.plan, self.give_up(ranked)

    def judged(self, plan: np.ndarray) -> Result:
        """Returns a plan's objective over all the copies in which it holds, and keeps those."""
        copies = np.flatnonzero(self.weights > 0)
        trial = self.method.stages.trial(plan, copies)
        self.kept[copies] = ~trial.fails
        weights = self.weights[self.kept] / self.weights[self.kept].sum()
        objective = self.method.risk.of(trial.value[~trial.fails], weights)
        return Result(FEASIBLE, plan, objective, samples=len(copies))


def with_failures(
    method: LShaped, weights: np.ndarray, allowed: float, start: np.ndarray, gap: float
) -> Result:
    """Returns a plan that fails in copies whose `weights` sum to at most `allowed`. Its objective
    is over the others, and it has no bound."""
    state = _Discarding(method, weights, allowed)
    while not is_solved(
        (result := method.on_sample(state.copies, weights, start, ROUGH_GAP)).status
    ):
        if result.status == UNBOUNDED:
            return result
        if result.status != INFEASIBLE or not state.make_feasible(start):
            return replace(result, status=ITERATION_LIMIT, samples=len(weights))
    best = method.best = state.judged(result.plan)
    # Whole numbers leave some of the copies that were given up safe, which frees their share again.
    for _ in range(4 if method.feasible.first.integrality.any() else 2):
        plan = best.plan
        for _ in range(MOST_ROUNDS):
            method.passes = 0
            plan, count = state.loosen(plan)
            method.best = best
            if not count:
                break
        result = method.on_sample(state.copies, weights, plan, gap)
        if (
            not is_solved(result.status)
            or (again := state.judged(result.plan)).objective >= best.objective
        ):
            break
        best = method.best = again
    if method.feasible.first.integrality.any():
        return improved(method, weights, state.allowed, best)
    return best
