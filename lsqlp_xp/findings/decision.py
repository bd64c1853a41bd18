"""The parts of a summary that a decision rests on: parameters, outputs, risk and regret."""

import math
from typing import Any

import numpy as np

from ..models.model import matrix_of
from ..models.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..runs.job import Job
from ..runs.outcome import Outcome
from ..runs.samples.sample import Sample
from ..runs.samples.stopping import QUANTILES, interval
from ..uncertainty.parameters.source import Parameters
from .shares import MOST_COPIES, effect_of


def number(value: Any) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) + 0.0 if math.isfinite(value) else None


def share_interval(job: Job, count: float, total: int) -> list[float]:
    """Scenarios are all there is, not a sample, so their shares are exact."""
    if job.is_listed and total:
        return [float(count / total)] * 2
    return list(interval(float(count), total))


def described(sample: Sample) -> dict[str, Any]:
    quantiles = map(number, sample.quantiles(QUANTILES))
    return {
        "mean": number(sample.mean),
        "std": number(sample.std),
        "min": number(sample.low),
        "max": number(sample.high),
        "quantiles": dict(zip(map(str, QUANTILES), quantiles, strict=True)),
    }


def decision(run: Outcome) -> dict[str, Any]:
    source = run.job.source
    inputs = _first(run, "inputs").T if source.parameter_names else np.empty((0, 0))
    return {
        "parameters": _parameters(run, inputs),
        "correlation": source.correlation if isinstance(source, Parameters) else [],
        "sampling": source.sampling if isinstance(source, Parameters) else "random",
        "outputs": _outputs(run, inputs),
        "risk": _risk(run),
        "regret": _regret(run),
    }


def _first(run: Outcome, name: str) -> np.ndarray:
    return run.records.column(name, min(run.tally.copies, MOST_COPIES))


def _parameters(run: Outcome, inputs: np.ndarray) -> list[dict[str, Any]]:
    source = run.job.source
    if not isinstance(source, Parameters):
        return []
    objectives = np.where(_first(run, "status") == OPTIMAL, _first(run, "fun"), np.nan)
    effects = [effect_of(values, objectives) for values in inputs]
    return [
        {
            "name": own.name,
            "distribution": own.distribution,
            "share": effect and effect.share,
            "median": own.median,
            "range": [own.low, own.high],
            "moves": own.moves,
            "swing": effect and {"values": effect.values, "objective": effect.results},
        }
        for own, effect in zip(source.assumptions, effects, strict=True)
    ]


def _outputs(run: Outcome, inputs: np.ndarray) -> list[dict[str, Any]]:
    job = run.job
    if not job.outputs:
        return []
    nominal = _nominal_outputs(job)
    results = _first(run, "outputs")
    table = []
    for k, (name, text) in enumerate(zip(job.outputs.names, job.outputs.texts, strict=True)):
        sample = Sample.of_extra(run.records, "outputs", run.tally.copies, k)
        effects = [effect_of(values, results[:, k]) for values in inputs]
        pairs = zip(job.source.parameter_names, effects, strict=True)
        table.append(
            {"name": name, "of": text, "nominal": number(nominal[k])}
            | described(sample)
            | {"shares": {parameter: effect and effect.share for parameter, effect in pairs}}
        )
    return table


def _nominal_outputs(job: Job) -> np.ndarray:
    if not job.has_plan:
        return np.full(len(job.outputs), np.nan)
    found = job.nominal
    duals = [] if found.row_duals is None else found.row_duals
    values = np.concatenate([found.x, matrix_of(job.model).times(found.x), duals])
    return job.outputs.sums(values[None, job.outputs.value])[0]


def _risk(run: Outcome) -> dict[str, Any]:
    """CVaR is that of Rockafellar and Uryasev (2000), which is right where copies tie, too."""
    job = run.job
    tally = run.tally
    objectives = run.objectives
    tail = run.progress.tail
    (var,) = objectives.quantiles([1 - tail if job.sense > 0 else tail])
    excess = objectives.sum_beyond(var, job.sense) / max(tail * objectives.count, 1e-300)
    cvar = np.clip(var + job.sense * excess, objectives.low, objectives.high)
    threshold = run.progress.threshold
    if threshold is None and job.sense < 0 and job.given.has_plan and job.given.nominal.fun > 0:
        threshold = 0.0
    risk = {"tail": tail, "var": number(var), "cvar": number(cvar), "threshold": threshold}
    left_out = tally.copies - tally.solved
    if threshold is None or not tally.copies:
        return risk | {"probability": None, "interval": None, "left_out": left_out}
    # A copy without a plan is the worst outcome, unless it has none for being too good.
    rounding = 1e-12 * max(abs(threshold), abs(objectives.mean) if tally.solved else 0.0)
    worse = objectives.count_beyond(threshold + job.sense * rounding, job.sense)
    worse += left_out - int(tally.counts[UNBOUNDED])
    return risk | {
        "probability": worse / tally.copies,
        "interval": share_interval(job, worse, tally.copies),
        "left_out": left_out,
    }


def _regret(run: Outcome) -> dict[str, Any] | None:
    job = run.job
    if job.commitment is None:
        return None
    copies = run.tally.copies
    infeasible = int(run.tally.counts[INFEASIBLE])
    names = [job.model.column_names[j] for j in job.commitment.columns]
    return {
        "infeasible": infeasible / copies if copies else None,
        "infeasible_copies": infeasible,
        **described(Sample.of_extra(run.records, "regret", copies)),
        "committed": dict(zip(names, map(number, job.commitment.values), strict=True)),
    }
