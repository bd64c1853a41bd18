"""Defines `Decision`, the result of `decide`. It makes fresh copies when it needs them."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...findings.decision import json_number
from ...findings.plans.estimates import student_t
from ...findings.plans.schema import PLANS, DecisionSummary, Estimate, OutputResult
from ...models.extras import require
from ...models.status import INFEASIBLE, OPTIMAL, STATUS_NAMES, UNBOUNDED, Status, is_solved
from ...report.plans.sections import Report, of_decision
from ...stochastic.lshaped import Result
from ...text.phrases import percent
from ...uncertainty.commitment import Commitment
from ..result import Study
from .best_plan import Aim, best_plan
from .copies import Sample, UncertainModel
from .evaluation import Evaluation, other_seed
from .presentation import Presentation

if TYPE_CHECKING:
    import pandas as pd

FEWEST_FRESH, MOST_FRESH = 2000, 100_000  # There are as many fresh copies as samples, within these.
REPLICATIONS = 10  # The bound on the gap comes from so many independent samples.
LEAST_REPLICATED = 200  # Each has a tenth of the copies, but this many if there were as many.


class Decision(Presentation):
    """The best plan for the committed variables.

    Attributes
    ----------
    plan : dict
        Each committed variable's value by name, as `study` takes it for `commit`. It is empty if
        there is no plan.
    status : Status
        `OPTIMAL` promises that no plan is better on the sample by more than `gap`. `FEASIBLE`
        promises only that `fun` is the plan's objective there.
    fun, bound, gap : float
        The plan's objective on the sample, a bound on any plan's, and their relative distance.
    samples : int
        The number of copies in that sample.
    message : str
    study : Study
        The plan on fresh copies, or on the scenarios.
    """

    def __init__(
        self,
        uncertain: UncertainModel,
        sample: Sample,
        aim: Aim,
        result: Result,
        mean_plan: np.ndarray | None,
        threshold: float | None,
        *,
        was_interrupted: bool,
    ) -> None:
        self._uncertain, self._sample, self._aim, self._result = uncertain, sample, aim, result
        self._mean_plan, self._threshold = mean_plan, threshold
        self.was_interrupted = was_interrupted
        self.status = Status(result.status)
        self.samples = result.samples
        has_plan, sense = bool(is_solved(result.status)), sample.job.sense
        self.plan = self._by_name(result.plan) if has_plan else {}
        self.fun = sense * result.objective + 0.0 if has_plan else np.nan
        self.bound = sense * (np.inf if result.status == INFEASIBLE else result.bound) + 0.0
        distance = abs(self.fun - self.bound)
        self.gap = distance / abs(self.fun) if self.fun else np.inf if distance else 0.0
        self.message = self._message()

    def _by_name(self, values: np.ndarray) -> dict[str, float]:
        names = self._uncertain.model.column_names
        return {names[j]: float(v) + 0.0 for j, v in zip(self._aim.columns, values, strict=True)}

    def _message(self) -> str:
        copies = f"the {self.samples:,} {'outcomes' if self._sample.is_exact else 'sampled copies'}"
        if self.status == OPTIMAL:
            return f"The plan was checked in all {copies}, and is the best for them."
        if self.status == UNBOUNDED:
            return "The objective improves without end. Give the committed variables bounds."
        if self.status == INFEASIBLE:
            return (
                "No plan is feasible in every copy. Let it fail in a few with reliability=0.95 "
                "(--reliability 0.95), or give the limits a priced way out."
            )
        if not self.plan:
            lower = " Try a lower reliability." * (self._aim.reliability < 1)
            return f"No plan was found, although there may be one.{lower}"
        if self.was_interrupted:
            return f"The search was interrupted. This is the best plan so far, on {copies}."
        if self._aim.reliability < 1:
            return (
                f"The plan holds in at least {percent(self._aim.reliability)} of {copies}. "
                "It was found greedily, so a better one may exist."
            )
        return (
            f"The plan was checked in all {copies}, but the search ended before it was proved best."
        )

    @property
    def _commitment(self) -> Commitment:
        if not self.plan:
            raise ValueError(f"there is no plan to study. {self.message}")
        return Commitment(self._aim.columns, self._result.plan)

    @cached_property
    def _fresh(self) -> Sample:
        count = int(np.clip(len(self._sample.weights), FEWEST_FRESH, MOST_FRESH))
        return self._uncertain.sample(count, other_seed(self._sample.job.seed, 0), "random")

    @cached_property
    def study(self) -> Study:
        return Evaluation(self._uncertain, self._fresh, self._aim.risk.tail, self._threshold).study(
            self._commitment
        )

    def _optimality_gap(self) -> float | None:
        """Bounds the plan's distance from the true optimum, by the multiple replications procedure
        of Mak, Morton and Wood (1999). Copies in which the plan fails are left out."""
        aim, result = self._aim, self._result
        if self._sample.is_exact or not np.isfinite(result.bound):
            return json_number(result.objective - result.bound)
        if self.was_interrupted:  # Whoever stopped the search does not want ten more.
            return None
        count = max(self.samples // REPLICATIONS, min(self.samples, LEAST_REPLICATED))
        gaps = []
        for k in range(1, REPLICATIONS + 1):
            sample = self._uncertain.sample(count, other_seed(self._sample.job.seed, k))
            losses = sample.losses(self._commitment)
            if not (holds := np.isfinite(losses)).any():
                return None
            weights = holds / holds.sum()
            best, was_interrupted = best_plan(replace(sample, weights=weights), aim, result.plan)
            if was_interrupted:
                raise KeyboardInterrupt
            if not np.isfinite(best.bound):  # This sample is too small to hold the plan back.
                return None
            gaps.append(aim.risk.terms(losses[holds], result.threshold).mean() - best.bound)
        error = student_t(0.95, REPLICATIONS) * np.std(gaps, ddof=1) / REPLICATIONS**0.5
        return json_number(max(np.mean(gaps) + error, 0.0))

    @cached_property
    def _summary(self) -> DecisionSummary:
        aim, job = self._aim, self._sample.job
        sample = self._sample if self._sample.is_exact or not self.plan else self._fresh
        evaluation = Evaluation(self._uncertain, sample, aim.risk.tail, self._threshold)
        nominal = job.nominal.x[aim.columns] if job.has_plan else None
        losses: dict[str, np.ndarray] = {}
        if self.plan:
            plans = zip(PLANS, (self._result.plan, nominal, self._mean_plan), strict=False)
            for name, plan in plans:
                if plan is not None:
                    losses[name] = sample.losses(Commitment(aim.columns, plan))
            # With foresight a copy may be unbounded, and a forecast then has no finite value.
            if not ((with_data := sample.losses(aim.given)) == -np.inf).any():
                losses[PLANS[-1]] = with_data
        estimates = evaluation.estimates

        def gain(first: str, second: str) -> Estimate:
            if not {first, second} <= losses.keys():
                return {"mean": None, "interval": None, "left_out": 1.0}
            return estimates.mean(estimates.gains(losses[first], losses[second]))

        ours, as_given, for_means, with_foresight = PLANS
        return {
            **evaluation.setting(job.seed, aim.columns),
            "status": STATUS_NAMES[self.status],
            "message": self.message,
            "plan": self.plan,
            "nominal_plan": None if nominal is None else self._by_name(nominal),
            "objective": json_number(self.fun),
            "bound": json_number(self.bound),
            "gap": json_number(self.gap),
            "samples": self.samples,
            "risk": aim.risk.weight,
            "reliability": aim.reliability,
            "optimality_gap": self._optimality_gap() if self.plan else None,
            "gain_over_nominal": gain(ours, as_given),
            "value_of_stochastic_solution": gain(ours, for_means),
            "value_of_perfect_information": gain(with_foresight, ours),
            "results": [estimates.result(name, values) for name, values in losses.items()],
            "conditions": evaluation.conditions(losses[ours]) if self.plan else [],
            "outcomes": evaluation.outcomes(losses[ours]) if self.plan else [],
            "outputs": self._outputs() if self.plan and job.outputs.names else [],
        }

    def _outputs(self) -> list[OutputResult]:
        return [
            {
                "name": output["name"],
                "mean": output["mean"],
                "range": [output["quantiles"][level] for level in ("0.05", "0.95")],
            }
            for output in self.study.summary()["outputs"]
        ]

    def summary(self) -> DecisionSummary:
        """Returns the plan and how it fares on fresh copies, as a dictionary of plain JSON values.
        The first call takes a few times as long as `decide` did."""
        return copy.deepcopy(self._summary)

    def to_pandas(self) -> "pd.DataFrame":
        """Returns a DataFrame with each committed variable's nominal and chosen value."""
        pandas, job = require("pandas", "files", "to_pandas"), self._sample.job
        nominal = self._by_name(job.nominal.x[self._aim.columns] + (0 if job.has_plan else np.nan))
        return pandas.DataFrame({"nominal": nominal, "chosen": self.plan}, dtype=float)

    def _report(self, title: str | None = None, unit: str | None = None) -> Report:
        return of_decision(self._summary, title, unit)

    def __repr__(self) -> str:
        return f"<Decision {STATUS_NAMES[self.status]}, {self.fun:.8g}: print it for the plan>"
