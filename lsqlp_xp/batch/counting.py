"""Counts a batch of solved copies on its own device.

kernels/src/study/count.h is the fused twin.
"""

from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import as_real, choose, join, largest, nonzero_or_one, repeated
from ..models.arrays import Array, Arrays, namespace, to_numpy
from ..models.matrix import DenseMatrix, Matrix
from ..models.model import column_limits
from ..models.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..solvers.base.instances import Answers, Programs
from .job import Job, plan_states
from .monitoring import has_row_limits
from .tally import Tally, count_plans, status_counts


def count_batch(
    job: Job, engine: Engine, batch: Arrays, found: Answers, status: np.ndarray, copies: np.ndarray
) -> Tally:
    """Of the copies with these indices. `status` is that of `found`, on the host."""
    m, n = job.model.shape
    tally = Tally.empty(m, n, len(job.monitored.variables))
    tally.counts = status_counts(status)
    totals = {}
    if tally.solved:
        xp = namespace(found.x)
        states = plan_states(
            found.x, *column_limits(job.model, batch), engine.put(job.scale_factors[:n])
        )
        states = choose(found.status != OPTIMAL, 0.0, states)
        totals = _points(found, status, tally.solved)
        totals["in_use"] = xp.sum(as_real(states > 0, states), axis=0)
        signature = xp.sum(states * engine.put(job.signature_weights), axis=1)
        tally.plans = count_plans(signature, found.status, copies)
    if found.ray is not None:
        totals["blame"] = _blame(job, engine, found)
    if len(job.monitored.variables):
        totals |= count_misses(job, engine, batch, len(status))
    return replace(tally, **{name: np.array(to_numpy(total)) for name, total in totals.items()})


def outputs_of(job: Job, engine: Engine, batch: Arrays, found: Answers) -> np.ndarray:
    """A row for each copy, of NaN unless it is optimal."""
    outputs = job.outputs
    m, n = job.model.shape
    values = [found.x]
    if outputs.value.max() >= n:
        A = batch["A"]
        values.append((A if isinstance(A, Matrix) else DenseMatrix(A)).times(found.x))
    if outputs.value.max() >= n + m:
        values.append(found.row_duals)
    named = namespace(found.x).take(join(values), engine.put(outputs.value), axis=1)
    return outputs.sums(to_numpy(choose(found.status != OPTIMAL, np.nan, named)))


def _points(found: Answers, status: np.ndarray, solved: int) -> Arrays:
    x = found.x
    xp = namespace(x)
    unsolved = found.status != OPTIMAL
    sample = x[int(np.argmax(status == OPTIMAL)), :]  # sums about a sample do not cancel
    moves = choose(unsolved, 0.0, x - sample)
    shift = xp.sum(moves, axis=0) / solved
    return {
        "mean": sample + shift,
        "squares": xp.sum(choose(unsolved, 0.0, moves - shift) ** 2, axis=0),
        "least": xp.min(choose(unsolved, xp.inf, x), axis=0),
        "greatest": xp.max(choose(unsolved, -xp.inf, x), axis=0),
    }


def _blame(job: Job, engine: Engine, found: Answers) -> Array:
    xp = namespace(found.x)
    m, n = job.model.shape

    def shares(weights: Array, status: int) -> Array:
        weights = weights / nonzero_or_one(xp.sum(weights, axis=1, keepdims=True))
        return xp.sum(choose(found.status != status, 0.0, weights), axis=0)

    crossed = found.crossed[:, None] == engine.put(np.arange(n, n + m, dtype=np.int32))
    rows = xp.abs(found.farkas) * engine.put(job.scale_factors[n:-1]) + as_real(crossed, found.x)
    columns = xp.abs(found.ray) / engine.put(job.scale_factors[:n])
    return xp.concat([shares(columns, UNBOUNDED), shares(rows, INFEASIBLE)])


def count_misses(job: Job, engine: Engine, batch: Arrays, count: int) -> Arrays:
    """Returns the entries of a tally that say how the nominal plan fares in `count` copies."""
    monitored = job.monitored
    x = engine.put(job.nominal.x[None])
    xp = namespace(x)
    lower, upper = column_limits(job.model, batch)
    excess = xp.maximum(lower - x, x - upper)
    if has_row_limits(job.model):
        lp = Programs.of(batch)
        activity = lp.A.times(x)
        of_rows = xp.maximum(lp.row_lower - activity, activity - lp.row_upper)
        excess = join([excess, of_rows])
    excess = xp.take(xp.where(excess > 0, excess, 0.0), engine.put(monitored.variables), axis=1)
    excess = repeated(excess, count)
    breaks = as_real(excess > engine.put(monitored.tolerance), x)
    return {
        "violated": xp.sum(largest(breaks[:, : monitored.counted])),
        "broken": xp.sum(breaks, axis=0),
        "alarmed": xp.sum(as_real(excess > engine.put(monitored.alarm), x), axis=0),
        "worst": xp.max(excess, axis=0),
    }
