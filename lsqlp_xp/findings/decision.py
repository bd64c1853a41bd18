"""Builds the parts of a summary that a decision rests on: parameters, outputs, risk and regret.

Nothing here solves a model. It all comes from the results that the run recorded for each copy.
"""

import math
from typing import SupportsFloat, get_args

import numpy as np

from ..batch.ensemble import Ensemble
from ..models.model import matrix_of
from ..models.status import INFEASIBLE, STATUS_NAMES, UNBOUNDED, is_solved
from ..runs.job import Job
from ..runs.outcome import Outcome
from ..runs.samples.sample import Sample
from ..runs.samples.stopping import QUANTILES, interval
from ..uncertainty.parameters.source import Parameters
from .parameters.joint_shares import joint_share_of
from .parameters.shares import FEWEST_COPIES, MOST_COPIES, failure_share_of, share_of
from .schema import (
    NominalResult,
    OutputSummary,
    ParameterSummary,
    QuantileKey,
    Regret,
    Risk,
    Statistics,
)


def json_number(value: SupportsFloat) -> float | None:
    """Returns a value as a plain float, or None for NaN and infinity, which JSON cannot hold."""
    return float(value) + 0.0 if math.isfinite(value) else None


def share_interval(job: Job, count: float, total: int) -> list[float]:
    """Returns the 95% confidence interval of the share `count / total`.

    Scenarios are not a sample, so their shares are exact, and both ends are the share itself.
    """
    if job.is_listed and total:
        return [float(count / total)] * 2
    return list(interval(float(count), total))


def statistics_of(sample: Sample, rounding: float, nominal: float) -> Statistics:
    """Returns the statistics of a sample. One that varies only by `rounding` is a constant."""
    std = sample.std
    mean, low, high, *quantiles = sample.mean, sample.low, sample.high, *sample.quantiles(QUANTILES)
    if high - low <= rounding:
        std = 0.0
        mean = low = high = float(without_rounding(mean, nominal, rounding))
        quantiles = [mean] * len(QUANTILES)
    return {
        "mean": json_number(mean),
        "std": json_number(std),
        "min": json_number(low),
        "max": json_number(high),
        "quantiles": dict(zip(get_args(QuantileKey), map(json_number, quantiles), strict=True)),
    }


def without_rounding(
    value: float | np.ndarray, nominal: float | np.ndarray, rounding: float | np.ndarray
) -> np.ndarray:
    """Returns zero or the `nominal` value where `value` differs from it only by `rounding`."""
    value = np.where(np.abs(value - nominal) <= rounding, nominal, value)
    return np.where(np.abs(value) <= rounding, 0.0, value)


def nominal_result(run: Outcome, ensemble: Ensemble) -> NominalResult:
    """Returns the status and the objective of a model when nothing is perturbed."""
    objective = without_rounding(ensemble.nominal.fun, np.nan, run.rounding.of_objective)
    return {"status": STATUS_NAMES[ensemble.nominal.status], "objective": json_number(objective)}


def sampling(job: Job) -> str:
    """Returns the name of the design by which the copies were drawn."""
    return job.source.sampling if isinstance(job.source, Parameters) else "random"


def _first_records(run: Outcome, name: str) -> np.ndarray:
    """Returns one recorded result of the first copies, on which the shares are estimated."""
    return run.records.column(name, min(run.tally.copies, MOST_COPIES))


def parameter_values(run: Outcome) -> list[np.ndarray]:
    """Returns each parameter's values in the first copies, with a column for each of its draws."""
    source = run.job.source
    if not source.parameter_names:
        return []
    inputs = _first_records(run, "inputs")
    return source.split(inputs) if isinstance(source, Parameters) else list(inputs.T[:, :, None])


def _share(
    job: Job, k: int, values: np.ndarray, results: np.ndarray, rounding: float | None
) -> float | None:
    """Returns the share of the variance of `results` that parameter k explains by its `values`.

    Without a `rounding`, the results say whether each copy fails.
    """
    source = job.source
    if not isinstance(source, Parameters) or source.assumptions[k].is_one_number:
        if rounding is None:
            return failure_share_of(values[:, 0], results, sampling(job))
        return share_of(values[:, 0], results, rounding, sampling(job))
    results = results.astype(float)
    known = results[~np.isnan(results)]
    if len(source.assumptions) == 1 and not source.noise and len(known) >= FEWEST_COPIES:
        return float(np.ptp(known) > (rounding or 0.0))  # Nothing else can cause any variance.
    share, by_chance = joint_share_of(
        values, results, rounding or 0.0, is_independent=not source.assumptions[k].labels
    )
    return 0.0 if share and rounding is None and share <= by_chance else share


def parameters(run: Outcome, inputs: list[np.ndarray]) -> list[ParameterSummary]:
    """Describes each parameter, given the `inputs` that `parameter_values` returns."""
    source = run.job.source
    if not isinstance(source, Parameters):
        return []
    fails = ~is_solved(_first_records(run, "status"))
    objectives = np.where(fails, np.nan, _first_records(run, "fun"))
    table: list[ParameterSummary] = []
    for k, (parameter, values) in enumerate(zip(source.assumptions, inputs, strict=True)):
        table.append(
            {
                "name": parameter.name,
                "distribution": parameter.distribution,
                "share": _share(run.job, k, values, objectives, run.rounding.of_objective),
                "failure_share": _share(run.job, k, values, fails, None),
                "median": parameter.median,
                "range": [parameter.low, parameter.high],
                "moves": parameter.moves,
                "swing": None,  # A swing takes solves, so `add_swings` fills it in later.
            }
        )
        if parameter.draws:
            table[-1]["draws"] = parameter.draws
        if parameter.is_label:
            table[-1]["labels"] = parameter.labels
    return table


def without_shares(parameters: list[ParameterSummary]) -> list[str]:
    """Returns a note on each parameter with many draws that lacks a share, if others have one."""
    if all(parameter["share"] is None for parameter in parameters):
        return []
    return [
        f"{parameter['name']} has no share, though it may matter: there are too few copies for "
        "its many draws. Run more copies, or find its Sobol indices."
        for parameter in parameters
        if parameter["share"] is None and "draws" in parameter
    ]


def outputs(run: Outcome, inputs: list[np.ndarray]) -> list[OutputSummary]:
    """Describes each output, given the `inputs` that `parameter_values` returns."""
    job = run.job
    if not job.outputs:
        return []
    nominal = _nominal_outputs(job)
    results = _first_records(run, "outputs")
    table: list[OutputSummary] = []
    for k, (name, text) in enumerate(zip(job.outputs.names, job.outputs.texts, strict=True)):
        sample = Sample.of_extra(run.records, "outputs", run.tally.copies, k)
        rounding = run.rounding.of_output(k, max(sample.high, -sample.low) if sample.count else 0.0)
        shares = [
            _share(job, i, values, results[:, k], rounding) for i, values in enumerate(inputs)
        ]
        planned = float(without_rounding(nominal[k], np.nan, rounding))
        table.append(
            {
                "name": name,
                "of": text,
                "nominal": json_number(planned),
                **statistics_of(sample, rounding, planned),
                "shares": dict(zip(job.source.parameter_names, shares, strict=True)),
            }
        )
    return table


def _nominal_outputs(job: Job) -> np.ndarray:
    """Returns each output's value at the nominal optimum, or NaN if there is no optimum."""
    if not job.has_plan:
        return np.full(len(job.outputs), np.nan)
    solution = job.nominal
    duals = [] if solution.row_duals is None else solution.row_duals
    values = np.concatenate([solution.x, matrix_of(job.model).times(solution.x), duals])
    return job.outputs.sums(values[None, job.outputs.value])[0] + job.outputs.constant


def _tail_risk(run: Outcome) -> tuple[float, float]:
    """Returns the value at risk (VaR) and its conditional form (CVaR), or NaN if one is not finite.

    An unbounded copy counts as the best outcome, and any other copy without an optimum as the
    worst. CVaR is that of Rockafellar and Uryasev (2000), which is right where copies tie, too.
    """
    tally = run.tally
    objectives = run.objectives
    sense = run.job.sense
    tail = run.progress.tail
    best = int(tally.counts[UNBOUNDED])
    worst = tally.copies - tally.solved - best
    before = best if sense > 0 else worst  # This many copies sort below all the optima.
    share = 1 - tail if sense > 0 else tail
    place = (tally.copies - 1) * share - before
    if not 0 <= place <= tally.solved - 1:
        return math.nan, math.nan
    (var,) = objectives.quantiles([place / max(tally.solved - 1, 1)])
    if worst:
        return var, math.nan
    # The formula needs the copy at which the tail begins, where VaR lies between two copies.
    rank = np.clip(int(tally.copies * share) - before, 0, tally.solved - 1)
    (edge,) = objectives.order_statistics(np.array([rank]))
    excess = objectives.sum_beyond(edge, sense) / (tail * tally.copies)
    return var, float(np.clip(edge + sense * excess, objectives.low, objectives.high))


def threshold_or_default(job: Job, threshold: float | None) -> float | None:
    """Returns the user's threshold. Without one, a positive profit has the threshold zero."""
    if threshold is None and job.sense < 0 and job.given.has_plan and job.given.nominal.fun > 0:
        return 0.0
    return threshold


def risk(run: Outcome, objective: Statistics) -> Risk:
    """Describes the objective's bad tail, and the chance of doing worse than the threshold.

    For a maximisation with a positive optimum, the threshold is zero unless the user gave one.
    """
    job = run.job
    tally = run.tally
    var, cvar = map(json_number, _tail_risk(run))
    if objective["std"] == 0:
        var, cvar = (None if value is None else objective["mean"] for value in (var, cvar))
    threshold = threshold_or_default(job, run.progress.threshold)
    left_out = tally.copies - tally.solved
    probability = confidence_interval = None
    if threshold is not None and tally.copies:
        level = threshold + job.sense * run.rounding.of_objective
        # A copy without an optimum is worse than any threshold, unless it is unbounded.
        worse = run.objectives.count_beyond(level, job.sense)
        worse += left_out - int(tally.counts[UNBOUNDED])
        probability = worse / tally.copies
        confidence_interval = share_interval(job, worse, tally.copies)
    return {
        "tail": run.progress.tail,
        "var": var,
        "cvar": cvar,
        "threshold": threshold,
        "probability": probability,
        "interval": confidence_interval,
        "left_out": left_out,
    }


def regret(run: Outcome) -> Regret | None:
    """Describes what the study's commitment costs, or returns None if it has no commitment."""
    job = run.job
    if job.commitment is None:
        return None
    copies = run.tally.copies
    infeasible = int(run.tally.counts[INFEASIBLE])
    names = [job.model.column_names[j] for j in job.commitment.columns]
    sample = Sample.of_extra(run.records, "regret", copies)
    return {
        "infeasible": infeasible / copies if copies else None,
        "infeasible_copies": infeasible,
        "left_out": copies - sample.count,
        **statistics_of(sample, run.rounding.of_objective, 0.0),
        "committed": dict(zip(names, map(json_number, job.commitment.values), strict=True)),
        "uncommitted": nominal_result(run, job.given),
    }
