"""The L-shaped method, with a trust region (Linderoth and Wright, 2003) and growing samples.

Each pass tries one plan in all the copies. The master problem then proposes the next, within a box
around the best plan so far. Once it promises no gain there, the box is widened. When it promises
none even without a box, its optimum proves the bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..models.status import FEASIBLE, ITERATION_LIMIT, OPTIMAL, UNBOUNDED, is_solved
from ..solvers.base.meter import Meter
from .cut_memory import CutMemory
from .master import FeasiblePlans, Master, Proposal
from .risk import RiskMeasure
from .second_stages import SecondStages

GROUPS, INTEGER_GROUPS = 50, 8  # A master with integers must stay small.
GROWTH, SMALLEST_SAMPLE = 10, 15  # Each sample is so many times the one before it.
ROUGH_GAP = 1e-5  # A sample that only gives a start for the next is solved to this gap.
FIRST_RADIUS = 0.1  # A radius is a share of each variable's natural size.
LEAST_RADIUS, WIDEST_RADIUS = 1e-3, 1e9
FAR = 100.0  # After a good step of this radius, the search tests if the program is unbounded.
MOST_PASSES = 2000
PATIENCE = 10  # After so many passes without a better plan, the master keeps all its cuts.
# The search of a sample ends after so many passes without a better plan. Proving an integer plan
# optimal can take a pass for every plan that is nearly as good, so only the last sample gets many.
MOST_IDLE_PASSES, MOST_IDLE_IN_PROOF, MOST_IDLE_FOR_START = 100, 600, 10
MOST_MASTER_SOLVES = 200  # One proposal takes at most this many.
ENOUGH = 0.3  # A proposal will do once the kept cuts take back at most this share of its gain.

GAP_METER = Meter(2)  # The method shows the size of its sample, and its relative gap.


@dataclass(frozen=True)
class Result:
    """A plan, its objective on `samples` copies, a bound on any plan's, and the CVaR's threshold.

    Without a plan, `status` is `INFEASIBLE` or `UNBOUNDED` if that is proved, and the `plan` is
    only a start.
    """

    status: int
    plan: np.ndarray
    objective: float = np.inf
    bound: float = -np.inf
    threshold: float = 0.0
    samples: int = 0


class LShaped:
    """Finds plans for samples of the same copies. `best` is the last plan that could be handed out
    if the search were interrupted."""

    def __init__(self, stages: SecondStages, feasible: FeasiblePlans, risk: RiskMeasure) -> None:
        self.stages = stages
        self.feasible = feasible
        self.risk = risk
        self.best: Result | None = None
        self.radius = FIRST_RADIUS
        self.passes = 0

    def solve(
        self, order: np.ndarray, weights: np.ndarray, start: np.ndarray, gap: float
    ) -> Result:
        """Solves the copies with the indices in `order`, of which any first ones are a fair sample.
        `weights` has the probability of every copy by its index."""
        sizes = [len(order)]
        while sizes[0] >= GROWTH * SMALLEST_SAMPLE:
            sizes.insert(0, sizes[0] // GROWTH)
        for size in sizes:
            copies = np.sort(order[:size])
            is_last = size == len(order)
            own_gap = gap if is_last else max(gap, ROUGH_GAP)
            most_idle = MOST_IDLE_IN_PROOF if is_last else MOST_IDLE_FOR_START
            self.passes = 0
            result = self.on_sample(copies, weights, start, own_gap, most_idle)
            # A small sample may lack the rare copy that holds the plan back, and so be no guide.
            has_run_off = np.abs((result.plan - start) / self.feasible.scale).max() > FAR
            if result.status == UNBOUNDED or (result.status == FEASIBLE and has_run_off):
                self.best = None
                continue
            if not is_solved(result.status):
                break
            moved = np.abs((result.plan - start) / self.feasible.scale).max()
            start, self.radius = result.plan, float(np.clip(moved / 8, LEAST_RADIUS, 0.05))
        return result

    def on_sample(
        self,
        copies: np.ndarray,
        weights: np.ndarray,
        start: np.ndarray,
        gap: float,
        most_idle: int = MOST_IDLE_PASSES,
    ) -> Result:
        """Solves one sample. With integers the relaxation goes first, and its cuts are kept. The
        search for whole values then ends after `most_idle` passes without a better plan."""
        search = self.search(copies, weights, gap)
        result = search.run(start)
        if not self.feasible.first.integrality.any():
            return result
        search.master.whole = True
        if result.status == UNBOUNDED:  # So is the integer program, if it has a plan (Meyer, 1974).
            whole = search.first_plan(start)
            return result if is_solved(whole.status) else whole
        return search.run(result.plan, most_idle) if is_solved(result.status) else result

    def search(self, copies: np.ndarray, weights: np.ndarray, gap: float) -> "Search":
        return Search(self, copies, weights[copies] / weights[copies].sum(), gap)


class Search:
    """The passes over one sample of copies."""

    def __init__(
        self, method: LShaped, copies: np.ndarray, weights: np.ndarray, gap: float
    ) -> None:
        self.method = method
        self.copies = copies
        self.weights = weights
        self.gap = gap
        self.feasible = feasible = method.feasible
        self.has_integers = bool(feasible.first.integrality.any())
        groups = INTEGER_GROUPS if self.has_integers else GROUPS
        self.memory = CutMemory(weights, len(feasible.scale), groups, method.risk)
        self.master = Master(feasible, self.memory.mass, gap / 4, whole=False)
        self.radius = method.radius
        self.slack = 0.0  # This is the gap in the objective's own units.
        self.rounding = 0.0  # A smaller gap than this is only the objective's rounding error.
        self.spread = 0.0  # This is the natural size of the CVaR's threshold.
        self.passes_without_gain = 0

    def run(self, start: np.ndarray, most_idle: int = MOST_IDLE_PASSES) -> Result:
        best = self.first_plan(start)
        seen = {best.plan.tobytes()}
        while is_solved(best.status) and self.method.passes < MOST_PASSES:
            proposal, bound = self._next(best)
            best = replace(best, bound=min(max(bound, best.bound), best.objective))
            if best.objective - best.bound <= self.slack:
                return self._noted(replace(best, status=OPTIMAL))
            if proposal is None or self.passes_without_gain > most_idle + len(start):
                break
            # A master whose own search proves too little would offer the same plan for ever.
            if self.master.whole and proposal.plan.tobytes() in seen:
                break
            seen.add(proposal.plan.tobytes())
            self._show(best, proposal)
            tried = self._tried(proposal.plan)
            self.passes_without_gain += 1
            if tried is None:
                continue
            ratio = (best.objective - tried.objective) / (best.objective - proposal.bound)
            step = np.abs((tried.plan - best.plan) / self.feasible.scale).max()
            if ratio > 0.5 and step > 0.99 * self.radius:
                self.radius = min(2 * max(step, self.radius), WIDEST_RADIUS)
            elif ratio < -1:
                self.radius = max(self.radius / 2, LEAST_RADIUS)
            if ratio > 0.5 and step >= FAR and self._is_ray(tried.plan - best.plan):
                return Result(UNBOUNDED, start, samples=len(self.copies))
            if tried.objective < best.objective:
                best = self._noted(replace(tried, bound=best.bound))
                self.passes_without_gain = 0
                if step >= WIDEST_RADIUS / 2:  # Rounding would swamp the cuts any further out.
                    break
        if is_solved(best.status) and (unboxed := self.lowest(best, np.inf)):
            return replace(best, bound=min(max(unboxed.bound, best.bound), best.objective))
        return best

    def _is_ray(self, step: np.ndarray) -> bool:
        """Returns whether the objective falls without end in the direction of a step."""
        sizes = np.abs(step / self.feasible.scale)
        direction = np.where(sizes > 1e-9 * sizes.max(), step / sizes.max(), 0.0)
        if not self.feasible.first.has_ray(direction):
            return False
        rates = self.method.stages.rates(direction, self.copies)
        return bool(np.isfinite(rates).all()) and self.method.risk.of(rates, self.weights) < 0

    def _noted(self, result: Result) -> Result:
        if self.master.whole or not self.has_integers:
            self.method.best = result
        return result

    def _show(self, best: Result, proposal: Proposal) -> None:
        """Shows the gap that is left within the trust region."""
        if (meter := GAP_METER.pace(None)["meter"]) is not None and best.objective:
            meter[:] = len(self.copies), (best.objective - proposal.bound) / abs(best.objective)

    def first_plan(self, start: np.ndarray) -> Result:
        """Returns the plan nearest to `start` that holds in all the copies."""
        self.passes_without_gain = 0
        for attempt in range(MOST_PASSES):
            nearest = self.feasible.nearest(start, whole=self.master.whole)
            if not is_solved(nearest.status):
                return Result(int(nearest.status), start, samples=len(self.copies))
            if not attempt:
                self.method.stages.prepare(nearest.x, self.copies)
            if tried := self._tried(nearest.x):
                return self._noted(tried)
        return Result(ITERATION_LIMIT, start, samples=len(self.copies))

    def _tried(self, plan: np.ndarray) -> Result | None:
        """Tries a plan in all the copies and keeps its cuts. Returns None if it fails in any."""
        self.method.passes += 1
        trial = self.method.stages.trial(plan, self.copies)
        if trial.fails.any():
            self.feasible.add(trial, plan, self.copies)
            return None
        risk = self.method.risk
        threshold = risk.threshold(trial.value, self.weights)
        objective = float(self.weights @ risk.terms(trial.value, threshold))
        self.memory.add(trial, plan, objective)
        thresholds = [threshold]
        if not len(self.master.cuts):
            size = float(self.weights @ np.abs(trial.value))
            self.spread = (np.ptp(trial.value) + 0.1 * size or 1.0) * bool(risk.weight)
            self.rounding = 1e-9 * size
            # With no copy in the tail and with all, the threshold is bounded on both sides.
            thresholds += [trial.value.min() - self.spread, trial.value.max()] * bool(risk.weight)
        for each in thresholds:
            groups = np.arange(self.memory.groups)
            self.master.add_cuts(groups, *self.memory.cuts_at(plan, each), np.append(plan, each))
        return Result(FEASIBLE, plan, objective, -np.inf, threshold, len(self.copies))

    def _next(self, best: Result) -> tuple[Proposal | None, float]:
        """Returns a plan that promises a gain if it finds one, and any bound that it has proved."""
        self.slack = max(self.gap * abs(best.objective), self.rounding)
        reach, bound = self.radius, -np.inf
        while reach <= WIDEST_RADIUS:
            proposal = self.lowest(best, reach)
            if proposal is None or best.objective - proposal.bound > self.slack:
                return proposal and self._within_radius(best, proposal), bound
            step = np.abs((proposal.plan - best.plan) / self.feasible.scale).max()
            if step < 0.999 * reach or reach > max(self.radius, FIRST_RADIUS) * 100:
                unboxed = self.lowest(best, np.inf)
                bound = unboxed.bound if unboxed else bound
                if best.objective - bound <= self.slack:
                    return None, bound
            reach *= 4
        return unboxed, bound

    def _within_radius(self, best: Result, proposal: Proposal) -> Proposal:
        """Shortens a step that only a widened box allowed. A cut from far away says little about
        the best plan's surroundings, so near a kink the bound would hardly close."""
        move = proposal.plan - best.plan
        step = np.abs(move / self.feasible.scale).max()
        if self.master.whole or step <= 1.001 * self.radius:
            return proposal
        share = self.radius / step
        bound = best.objective - share * (best.objective - proposal.bound)
        return replace(proposal, plan=self.feasible.tidied(best.plan + share * move), bound=bound)

    def lowest(self, best: Result, reach: float, *, has_cuts: bool = True) -> Proposal | None:
        """Returns the master's plan within a box, after adding the kept cuts that it needs."""
        master, memory = self.master, self.memory
        widths = reach * self.feasible.scale
        widths[self.feasible.first.integrality & master.whole] += 1
        centre = np.append(best.plan, best.threshold)
        widths = np.append(widths, self.spread and max(reach, 1.0) * self.spread)
        for _ in range(MOST_MASTER_SOLVES):
            proposal = master.solve(centre - widths, centre + widths, has_cuts=has_cuts)
            if proposal is None or (gain := best.objective - proposal.bound) <= self.slack:
                break
            values, slopes = memory.cuts_at(proposal.plan, proposal.threshold)
            missed = memory.mass * (values - proposal.losses)
            if missed.sum() <= ENOUGH * gain:
                break
            if self.passes_without_gain < PATIENCE and not master.whole:
                master.drop_idle_cuts()
            groups = np.flatnonzero(missed > 0.1 * missed.mean())
            point = np.append(proposal.plan, proposal.threshold)
            master.add_cuts(groups, values[groups], slopes[groups], point)
        return proposal
