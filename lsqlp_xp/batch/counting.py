"""Makes the `Tally` of a batch of solved copies, on the device where they lie.

kernels/src/study/count.h does the same within the study kernel. In this file `arrays` are the
copies' data, as `CopyMaker.make` returns them, and `answers` are their solutions.
"""

from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import as_real, choose, join, largest, nonzero_or_one, repeated
from ..models.arrays import Array, Arrays, namespace, to_numpy
from ..models.matrix import DenseMatrix, Matrix
from ..models.model import column_limits, constraint_count
from ..models.status import FEASIBLE, INFEASIBLE, UNBOUNDED, is_solved
from ..solvers.base.instances import Answers, Fits, Programs
from ..solvers.fit.inequalities import with_constraints
from .ensemble import Ensemble, plan_states
from .monitoring import has_constraints, row_scale_factors
from .tally import Tally, count_plans, status_counts


def count_batch(
    ensemble: Ensemble,
    engine: Engine,
    arrays: Arrays,
    answers: Answers,
    status: np.ndarray,
    copies: np.ndarray,
) -> Tally:
    """Returns the tally of the copies with these indices. `status` is theirs, on the host."""
    n = ensemble.model.shape[1]
    tally = Tally.empty(constraint_count(ensemble.model), n, len(ensemble.monitored.variables))
    tally.counts = status_counts(status)
    totals = {}
    if tally.solved:
        xp = namespace(answers.x)
        scale = engine.put(ensemble.scale_factors[:n])
        states = plan_states(answers.x, *column_limits(ensemble.model, arrays), scale)
        states = choose(~is_solved(answers.status), 0.0, states)
        totals = _statistics_of_x(answers, status, tally.solved)
        totals["in_use"] = xp.sum(as_real(states > 0, states), axis=0)
        weights = engine.put(ensemble.signature_weights)
        signature = xp.sum(ensemble.choices(answers.x, states) * weights, axis=1)
        tally.plans = count_plans(signature, answers.status, copies)
    if tally.counts[FEASIBLE]:
        totals["largest_gap"] = answers.gap[status == FEASIBLE].max()
    if answers.ray is not None or ensemble.model.kind.constraints:
        totals["blame"] = _blame(ensemble, engine, answers)
    if len(ensemble.monitored.variables):
        totals |= count_misses(ensemble, engine, arrays, len(status))
    return replace(tally, **{name: np.array(to_numpy(total)) for name, total in totals.items()})


def outputs_of(ensemble: Ensemble, engine: Engine, arrays: Arrays, answers: Answers) -> np.ndarray:
    """Returns the outputs with a row for each copy, which is NaN unless the copy is optimal."""
    outputs = ensemble.outputs
    m, n = ensemble.model.shape
    values = [answers.x]
    if outputs.value.max() >= n:
        A = arrays["A"]
        values.append((A if isinstance(A, Matrix) else DenseMatrix(A)).times(answers.x))
    if outputs.value.max() >= n + m:
        values.append(answers.row_duals)
    named = namespace(answers.x).take(join(values), engine.put(outputs.value), axis=1)
    return outputs.sums(to_numpy(choose(~is_solved(answers.status), np.nan, named)))


def _statistics_of_x(answers: Answers, status: np.ndarray, solved: int) -> Arrays:
    x = answers.x
    xp = namespace(x)
    unsolved = ~is_solved(answers.status)
    # The sums are taken about one of the solutions, so that they do not cancel.
    centre = x[int(np.argmax(is_solved(status))), :]
    moves = choose(unsolved, 0.0, x - centre)
    shift = xp.sum(moves, axis=0) / solved
    return {
        "mean": centre + shift,
        "squares": xp.sum(choose(unsolved, 0.0, moves - shift) ** 2, axis=0),
        "least": xp.min(choose(unsolved, xp.inf, x), axis=0),
        "greatest": xp.max(choose(unsolved, -xp.inf, x), axis=0),
    }


def _blame(ensemble: Ensemble, engine: Engine, answers: Answers) -> Array:
    """Returns the tally's `blame`. Each unbounded copy shares a blame of one among the columns of
    its ray, and each infeasible copy among the rows of its Farkas vector."""
    xp = namespace(answers.x)
    m, n = ensemble.model.shape

    def shares(weights: Array, status: int) -> Array:
        weights = weights / nonzero_or_one(xp.sum(weights, axis=1, keepdims=True))
        return xp.sum(choose(answers.status != status, 0.0, weights), axis=0)

    of_rows = row_scale_factors(ensemble.perturbation, ensemble.scale_factors)
    rows = xp.abs(answers.farkas) * engine.put(of_rows)
    if answers.ray is None:  # A fit is never unbounded.
        return xp.concat([engine.put(np.zeros(n)), shares(rows, INFEASIBLE)])
    crossed = answers.crossed[:, None] == engine.put(np.arange(n, n + m, dtype=np.int32))
    rows = rows + as_real(crossed, answers.x)
    columns = xp.abs(answers.ray) / engine.put(ensemble.scale_factors[:n])
    return xp.concat([shares(columns, UNBOUNDED), shares(rows, INFEASIBLE)])


def count_misses(ensemble: Ensemble, engine: Engine, arrays: Arrays, count: int) -> Arrays:
    """Returns the entries of a tally that say how the nominal plan fares in `count` copies."""
    monitored = ensemble.monitored
    x = engine.put(ensemble.nominal.x[None])
    xp = namespace(x)
    lower, upper = column_limits(ensemble.model, arrays)
    excess = xp.maximum(lower - x, x - upper)
    if has_constraints(ensemble.model):
        is_fit = bool(ensemble.model.kind.constraints)
        lp = (
            with_constraints(Fits.of(arrays), arrays).constraints()
            if is_fit
            else Programs.of(arrays)
        )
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
