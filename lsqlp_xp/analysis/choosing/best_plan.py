"""Finds the best plan for one sample of copies, by the method that suits its model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...batch.ensemble import solve_on_host
from ...batch.solver import pieces
from ...kernels.engine import Engine
from ...models.status import FEASIBLE, is_solved
from ...stochastic.extensive import most_copies, solve_extensive
from ...stochastic.first_stage import FirstStage
from ...stochastic.lshaped import LShaped, Result
from ...stochastic.master import FeasiblePlans
from ...stochastic.reliability import with_failures
from ...stochastic.risk import RiskMeasure
from ...stochastic.second_stages import SecondStages
from ...uncertainty.commitment import Commitment
from ...uncertainty.perturbation.listed import GOLDEN_RATIO
from .copies import Sample


@dataclass(frozen=True, eq=False)
class Aim:
    """The committed `columns`, any of their values that are `given`, and what makes one plan better
    than another."""

    columns: np.ndarray
    given: Commitment | None
    risk: RiskMeasure
    reliability: float
    gap: float


def mean_value_plan(sample: Sample, columns: np.ndarray) -> np.ndarray | None:
    """Returns the plan that is best if each number has its mean, or None if there is none."""
    job = sample.job
    perturbation = job.perturbation
    mean = np.zeros(perturbation.input_count)
    for copies in pieces(np.arange(len(sample.weights)), max(2**20 // max(len(mean), 1), 1)):
        mean += sample.weights[copies] @ perturbation.inputs(Engine.on_host(), job.seed, copies)
    numbers = perturbation.terms.added_to(perturbation.base, mean[None])[0]
    answers = solve_on_host(
        perturbation.nominal.with_values(numbers).as_model(job.model), job.method
    )
    return answers.x[columns] if is_solved(answers.status) else None


def best_plan(
    sample: Sample,
    aim: Aim,
    start: np.ndarray | None,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[Result, bool]:
    """Returns the best plan, and whether Ctrl-C ended the search with the best one so far."""
    job, weights = sample.job, sample.weights
    first = FirstStage.of(job.perturbation, aim.columns, aim.given)
    if len(later := np.setdiff1d(job.integers, aim.columns)):
        _check_extensive_form(sample, aim, first, job.model.column_names[later[0]])
        result, was_interrupted = solve_extensive(job, first, weights, aim.risk, aim.gap)
        if result.status == FEASIBLE:  # Each copy may have a better second stage under this plan.
            losses = sample.losses(Commitment(aim.columns, result.plan))[weights > 0]
            if np.isfinite(losses).all():
                objective = min(aim.risk.of(losses, weights[weights > 0]), result.objective)
                result = replace(result, objective=objective)
        return result, was_interrupted

    start = np.zeros(len(aim.columns)) if start is None else start
    sizes = np.abs(start)
    in_use = sizes > 1e-9 * job.scale_factors[aim.columns]
    usual = np.median(sizes[in_use]) if in_use.any() else job.scale_factors[aim.columns]
    widths = first.upper - first.lower
    scale = np.minimum(np.maximum(sizes, usual), np.where(widths > 0, widths, np.inf))
    request = replace(sample.request, copies=len(weights))
    stages = SecondStages(
        first.second_stages(job), aim.columns, len(weights), request, sample.client, progress
    )
    method = LShaped(stages, FeasiblePlans(first, scale), aim.risk)
    order = np.flatnonzero(weights > 0)
    if sample.is_exact:  # The outcomes may be listed in order, so their first ones are no sample.
        order = order[np.argsort(np.arange(len(order)) * GOLDEN_RATIO % 1)]
    try:
        if aim.reliability < 1:
            return with_failures(method, weights, 1 - aim.reliability, start, aim.gap), False
        return method.solve(order, weights, start, aim.gap), False
    except KeyboardInterrupt:
        if method.best is None:
            raise
        is_whole = method.best.samples == len(order) and aim.reliability == 1
        bound = method.best.bound if is_whole else -np.inf
        return replace(method.best, status=FEASIBLE, bound=bound), True


def _check_extensive_form(sample: Sample, aim: Aim, first: FirstStage, name: str) -> None:
    most = most_copies(sample.job, first)
    cause = (
        f"{name} is an integer that is not committed, so all the copies must be solved as one "
        "program"
    )
    others = "commit to all the integers, or let the later ones take fractions"
    if aim.reliability < 1:
        raise ValueError(f"{cause}, which cannot take a reliability. Instead, {others}")
    if len(sample.weights) > most:
        fewer = f"Take at most {most:,} samples, or " if most else "Instead, "
        raise ValueError(f"{cause}, and {len(sample.weights):,} are too many. {fewer}{others}")
