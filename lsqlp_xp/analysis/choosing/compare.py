"""Defines `compare`, which tries named plans on the same copies, and its result."""

import copy
import itertools
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import numpy.typing as npt

from ...findings.plans.schema import ComparedPlan, ComparisonSummary, Difference
from ...models.arrays import whole_number
from ...models.extras import require
from ...report.plans.sections import Report, of_comparison
from ...runs.executor import checked_request
from ...runs.progress import USUAL_SAMPLES, USUAL_TAIL, checked_settings
from ...text.phrases import listing
from ...uncertainty.commitment import CommitLike, Commitment
from ...uncertainty.outputs import Output
from ...uncertainty.parameters.spec import CorrelationLike, ModelOrBuilder, NoiseLike
from ...uncertainty.scenarios import ScenariosLike
from ..result import Study
from .copies import UncertainModel
from .evaluation import Evaluation
from .presentation import Presentation

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


class Comparison(Presentation):
    """Some plans, tried on the same copies. `studies` has a `Study` of each by its name, which are
    made on first use."""

    def __init__(self, evaluation: Evaluation, plans: dict[str, Commitment]) -> None:
        self._evaluation = evaluation
        self._plans = plans
        self._losses = {name: evaluation.sample.losses(plan) for name, plan in plans.items()}

    @cached_property
    def studies(self) -> dict[str, Study]:
        return {name: self._evaluation.study(plan) for name, plan in self._plans.items()}

    @cached_property
    def _summary(self) -> ComparisonSummary:
        evaluation, losses = self._evaluation, self._losses
        estimates, names = evaluation.estimates, evaluation.uncertain.model.column_names
        plans: list[ComparedPlan] = []
        for name, plan in self._plans.items():
            best_other = np.min([v for other, v in losses.items() if other != name], axis=0)
            values = zip(plan.columns.tolist(), plan.values.tolist(), strict=True)
            plans.append(
                {
                    **estimates.result(name, losses[name]),
                    "plan": {names[j]: value + 0.0 for j, value in values},
                    "wins": estimates.share(estimates.gains(losses[name], best_other) > 0),
                }
            )
        differences: list[Difference] = []
        for first, second in itertools.combinations(losses, 2):
            gains = estimates.gains(losses[first], losses[second])
            differences.append(
                {
                    **estimates.mean(gains),
                    "first": first,
                    "second": second,
                    "first_wins": estimates.share(gains > 0),
                    "second_wins": estimates.share(gains < 0),
                }
            )
        columns = next(iter(self._plans.values())).columns
        setting = evaluation.setting(evaluation.sample.job.seed, columns)
        return {**setting, "plans": plans, "differences": differences}

    def summary(self) -> ComparisonSummary:
        """Returns each plan's results and the paired differences, as plain JSON values."""
        return copy.deepcopy(self._summary)

    def to_pandas(self) -> "pd.DataFrame":
        """Returns a DataFrame with each plan's `mean`, `cvar`, `fails` and `wins`."""
        table = require("pandas", "files", "to_pandas").DataFrame(self._summary["plans"])
        return table.set_index("name")[["mean", "cvar", "fails", "wins"]].astype(float)

    def _report(self, title: str | None = None, unit: str | None = None) -> Report:
        return of_comparison(self._summary, title, unit)

    def __repr__(self) -> str:
        return self.to_text()


def compare(
    model: ModelOrBuilder,
    uncertainty: NoiseLike | None,
    plans: Mapping[str, CommitLike],
    samples: int | Literal["all"] = USUAL_SAMPLES,
    seed: int = 0,
    *,
    tail: float = USUAL_TAIL,
    threshold: float | None = None,
    correlation: CorrelationLike | None = None,
    sampling: str = "random",
    outputs: Mapping[str, Output | str] | None = None,
    scenarios: ScenariosLike | None = None,
    scenario_names: Iterable[object] | None = None,
    weights: npt.ArrayLike | None = None,
    device: str = "auto",
    threads: int | None = None,
    client: "Client | None" = None,
) -> Comparison:
    """Tries several plans on the same copies, so that luck largely cancels in their differences.

    Parameters
    ----------
    plans : dict
        Each plan by its name, as `study` takes it for `commit`: some variables' values, or the
        names of those that stay as in the nominal plan. All must fix the same variables.
    model, uncertainty, samples, seed
        As for `decide`, and so are the other arguments. With the seed for which a plan was chosen,
        the copies are those that it was chosen for, which flatters it.

    Returns
    -------
    Comparison
    """
    seed, threshold = checked_settings(seed, tail, threshold)
    if not isinstance(plans, Mapping) or len(plans) < 2:
        raise ValueError(
            'compare takes two or more plans by name, as in {"ours": ..., "theirs": ...}'
        )
    count = 0 if samples == "all" else whole_number("samples", samples, 1)
    uncertain = UncertainModel(
        model,
        uncertainty,
        checked_request(device, "auto", threads, client),
        client,
        correlation=correlation,
        sampling=sampling,
        outputs=outputs,
        scenarios=scenarios,
        scenario_names=scenario_names,
        weights=weights,
    )
    sample = uncertain.sample(count, seed) if count else uncertain.everything()
    job, commitments = sample.job, {}
    for name, plan in plans.items():
        try:
            commitment = Commitment.of(job.model, plan, job.nominal.x if job.has_plan else None)
            commitment.check(job.perturbation)
        except ValueError as error:
            raise ValueError(f"the plan {name!r}: {str(error).removeprefix('commit: ')}") from None
        commitments[str(name)] = commitment
    _check_same_variables(commitments, job.model.column_names)
    return Comparison(Evaluation(uncertain, sample, float(tail), threshold), commitments)


def _check_same_variables(plans: dict[str, Commitment], names: list[str]) -> None:
    """Refuses a plan that leaves a variable open, since that one would adapt with foresight."""
    columns = np.concatenate([plan.columns for plan in plans.values()])
    for name, plan in plans.items():
        if missing := [names[j] for j in np.setdiff1d(columns, plan.columns)]:
            raise ValueError(
                f"the plan {name!r} leaves out {listing(missing)}, which another plan fixes. Give "
                "every plan a value for each, such as 0. To price a later decision instead, run "
                "study(commit=...) for each plan with one seed"
            )
