"""The parts of a summary that a decision rests on: parameters, outputs, risk and regret."""

import math
from typing import Any

import numpy as np

from ..batch.job import Job
from ..models.model import matrix_of
from ..models.status import INFEASIBLE, OPTIMAL, STATUS_NAMES, UNBOUNDED
from ..runs.outcome import Outcome
from ..runs.samples.sample import Sample
from ..runs.samples.stopping import QUANTILES, interval
from ..uncertainty.parameters.source import Parameters
from .parameters.shares import MOST_COPIES, failure_share_of, share_of


def number(value: Any) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) + 0.0 if math.isfinite(value) else None


def share_interval(job: Job, count: float, total: int) -> list[float]:
    """Scenarios are all there is, not a sample, so their shares are exact."""
    if job.is_listed and total:
        return [float(count / total)] * 2
    return list(interval(float(count), total))


def described(sample: Sample, rounding: float, nominal: float) -> dict[str, Any]:
    """Returns the statistics of a sample. One that varies only by `rounding` is a constant."""
    std = sample.std
    mean, low, high, *quantiles = sample.mean, sample.low, sample.high, *sample.quantiles(QUANTILES)
    if high - low <= rounding:
        std = 0.0
        mean = low = high = float(without_rounding(mean, nominal, rounding))
        quantiles = [mean] * len(QUANTILES)
    return {
        "mean": number(mean),
        "std": number(std),
        "min": number(low),
        "max": number(high),
        "quantiles": dict(zip(map(str, QUANTILES), map(number, quantiles), strict=True)),
    }


def without_rounding(
    value: float | np.ndarray, nominal: float | np.ndarray, rounding: float | np.ndarray
) -> np.ndarray:
    """Returns zero or the `nominal` value where `value` differs from it only by `rounding`."""
    value = np.where(np.abs(value - nominal) <= rounding, nominal, value)
    return np.where(np.abs(value) <= rounding, 0.0, value)


def nominal_of(run: Outcome, job: Job) -> dict[str, Any]:
    """Returns the status and the objective of a job's model on today's numbers."""
    objective = without_rounding(job.nominal.fun, np.nan, run.rounding.of_objective)
    return {"status": STATUS_NAMES[job.nominal.status], "objective": number(objective)}


def decision(run: Outcome) -> dict[str, Any]:
    source = run.job.source
    inputs = _first(run, "inputs").T if source.parameter_names else np.empty((0, 0))
    objective = described(run.objectives, run.rounding.of_objective, run.job.nominal.fun)
    return {
        "objective": objective,
        "parameters": _parameters(run, inputs),
        "correlation": source.correlation if isinstance(source, Parameters) else [],
        "sampling": _sampling(run.job),
        "outputs": _outputs(run, inputs),
        "risk": _risk(run, objective),
        "regret": _regret(run),
    }


def _sampling(job: Job) -> str:
    return job.source.sampling if isinstance(job.source, Parameters) else "random"


def _first(run: Outcome, name: str) -> np.ndarray:
    return run.records.column(name, min(run.tally.copies, MOST_COPIES))


def _parameters(run: Outcome, inputs: np.ndarray) -> list[dict[str, Any]]:
    source = run.job.source
    if not isinstance(source, Parameters):
        return []
    fails = _first(run, "status") != OPTIMAL
    objectives = np.where(fails, np.nan, _first(run, "fun"))
    return [
        {
            "name": own.name,
            "distribution": own.distribution,
            "share": share_of(values, objectives, run.rounding.of_objective, source.sampling),
            "failure_share": failure_share_of(values, fails, source.sampling),
            "median": own.median,
            "range": [own.low, own.high],
            "moves": own.moves,
            "swing": None,  # it takes solves, so only a whole summary has it
        }
        for own, values in zip(source.assumptions, inputs, strict=True)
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
        rounding = run.rounding.of_output(k, max(sample.high, -sample.low) if sample.count else 0.0)
        shares = (share_of(values, results[:, k], rounding, _sampling(job)) for values in inputs)
        planned = float(without_rounding(nominal[k], np.nan, rounding))
        table.append(
            {"name": name, "of": text, "nominal": number(planned)}
            | described(sample, rounding, planned)
            | {"shares": dict(zip(job.source.parameter_names, shares, strict=True))}
        )
    return table


def _nominal_outputs(job: Job) -> np.ndarray:
    if not job.has_plan:
        return np.full(len(job.outputs), np.nan)
    found = job.nominal
    duals = [] if found.row_duals is None else found.row_duals
    values = np.concatenate([found.x, matrix_of(job.model).times(found.x), duals])
    return job.outputs.sums(values[None, job.outputs.value])[0]


def _tail_risk(run: Outcome) -> tuple[float, float]:
    """Returns VaR and CVaR over all the copies, or NaN for one that is not finite.

    A copy without a plan is the worst outcome, unless it has none for being unbounded, and is then
    the best. CVaR is that of Rockafellar and Uryasev (2000), which is right where copies tie, too.
    """
    tally = run.tally
    objectives = run.objectives
    sense = run.job.sense
    tail = run.progress.tail
    best = int(tally.counts[UNBOUNDED])
    worst = tally.copies - tally.solved - best
    before = best if sense > 0 else worst  # the copies that sort below all the optima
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


def _risk(run: Outcome, objective: dict[str, Any]) -> dict[str, Any]:
    job = run.job
    tally = run.tally
    objectives = run.objectives
    tail = run.progress.tail
    var, cvar = _tail_risk(run)
    if objective["std"] == 0:
        var, cvar = (own if math.isnan(own) else objective["mean"] for own in (var, cvar))
    threshold = run.progress.threshold
    if threshold is None and job.sense < 0 and job.given.has_plan and job.given.nominal.fun > 0:
        threshold = 0.0
    risk = {"tail": tail, "var": number(var), "cvar": number(cvar), "threshold": threshold}
    left_out = tally.copies - tally.solved
    if threshold is None or not tally.copies:
        return risk | {"probability": None, "interval": None, "left_out": left_out}
    # A copy without a plan is the worst outcome, unless it has none for being too good.
    level = threshold + job.sense * run.rounding.of_objective
    worse = objectives.count_beyond(level, job.sense)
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
    sample = Sample.of_extra(run.records, "regret", copies)
    return {
        "infeasible": infeasible / copies if copies else None,
        "infeasible_copies": infeasible,
        "left_out": copies - sample.count,
        **described(sample, run.rounding.of_objective, 0.0),
        "committed": dict(zip(names, map(number, job.commitment.values), strict=True)),
        "uncommitted": nominal_of(run, job.given),
    }
