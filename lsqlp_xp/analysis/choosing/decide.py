"""Defines `decide`, which finds the best plan for what must be chosen before the data are known."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import numpy.typing as npt

from ...linalg.batched import quiet
from ...models.arrays import real_number, whole_number
from ...runs.executor import checked_request
from ...runs.progress import USUAL_SAMPLES, USUAL_TAIL, checked_settings
from ...solvers.methods.branch_and_cut import USUAL_GAP
from ...stochastic.risk import RiskMeasure
from ...uncertainty.commitment import CommitLike, Commitment
from ...uncertainty.outputs import Output
from ...uncertainty.parameters.spec import CorrelationLike, ModelOrBuilder, NoiseLike
from ...uncertainty.scenarios import ScenariosLike
from ...uncertainty.source import Source
from .best_plan import Aim, best_plan, mean_value_plan
from .copies import UncertainModel
from .decision import Decision

if TYPE_CHECKING:
    from distributed import Client


@quiet
def decide(
    model: ModelOrBuilder,
    uncertainty: NoiseLike | Source | None = None,
    samples: int | Literal["all"] = USUAL_SAMPLES,
    seed: int = 0,
    *,
    commit: CommitLike,
    risk: float = 0.0,
    tail: float = USUAL_TAIL,
    reliability: float = 1.0,
    gap: float = USUAL_GAP,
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
    progress: Callable[[int, int], None] | None = None,
) -> Decision:
    """Finds the best values for the variables that are decided now. The rest adapt in each copy.

    Parameters
    ----------
    model, uncertainty, seed
        As the model, the noise and the seed of `study`.
    samples : int or "all"
        How many copies the plan is chosen for, up to two million. "all" takes every outcome of
        finite distributions, with its probability. Scenarios are always all taken.
    commit : names, globs or indices, or a dict
        The variables that are decided now. "*" is all of them. A dict maps each to None, or to a
        value that is settled already.
    risk : float
        The weight of the CVaR beside the mean, from 0 to 1.
    tail : float
        The share of the worst copies whose mean is the CVaR.
    reliability : float
        The plan must hold in this share of the copies, and its objective is over those.
    gap : float
        A plan is optimal once no other can be better on the sample by more than this share.
    weights : sequence of float, optional
        The probability of each scenario.
    threshold, correlation, sampling, outputs, scenarios, scenario_names, device, threads, client
        As for `study`.
    progress : callable, optional
        Called with the copies done and the copies asked for, for each plan that is tried.

    Returns
    -------
    Decision
        After Ctrl-C, it has the best plan so far.
    """
    seed, threshold = checked_settings(seed, tail, threshold)
    if not 0 <= real_number("risk", risk) <= 1:
        raise ValueError(f"risk is the weight of the CVaR, from 0 to 1, not {risk!r}")
    if not 0 < real_number("reliability", reliability) <= 1:
        raise ValueError(f"reliability is a share up to 1, such as 0.95, not {reliability!r}")
    if not 0 <= real_number("gap", gap) < 1:
        raise ValueError(f"gap is a share of the objective below 1, such as 0.01, not {gap!r}")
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
    columns = Commitment.of(uncertain.model, commit, np.zeros(uncertain.model.shape[1])).columns
    pairs = commit.items() if isinstance(commit, Mapping) else ()
    values = cast(CommitLike, {name: value for name, value in pairs if value is not None})
    given = Commitment.of(uncertain.model, values, None) if values else None
    measure = RiskMeasure(float(risk), float(tail))
    aim = Aim(columns, given, measure, float(reliability), float(gap))
    sample = uncertain.sample(count, seed) if count else uncertain.everything()
    if given:
        given.check(sample.job.perturbation)
    mean_plan = mean_value_plan(sample, columns)
    result, was_interrupted = best_plan(sample, aim, mean_plan, progress)
    return Decision(
        uncertain, sample, aim, result, mean_plan, threshold, was_interrupted=was_interrupted
    )
