"""Units for a linear program that do not depend on the caller's.

Each column, each row and the objective gets a unit, so that the scaled numbers are as near to 1
as they can be: a least-squares fit of the logarithms (Curtis and Reid, 1972), solved by
conjugate gradients. The matrix decides; limits and costs only anchor it, with a small weight.
Dust is left out, and so are huge limits, which stand for "no limit". Numbers far from the first
fit, such as a "big M", are left out of a second. Last, the median limit and the median cost are
made one unit. Units are powers of two, so no digit changes.

kernels/src/lp/scaling.h is the fused twin.
"""

from dataclasses import dataclass
from functools import partial

from ...linalg.batched import (
    as_real,
    at_least,
    choose,
    dot,
    join,
    least,
    nonzero_or_one,
    pick,
    quiet,
    repeated,
    two_to_the,
)
from ...models.arrays import Array, full, is_single, namespace
from ...models.matrix import Matrix
from ..base.dust import without_dust
from ..base.instances import Programs
from ..base.masked import amend, iterate
from ..base.state import Batch, mapped

ANCHOR_WEIGHT = 1 / 64
OUTLIER_BITS = 16.0
# A limit is huge if it is this large, and also this many times the model's smallest.
HUGE = 2.0**29
HUGE_RATIO = 2.0**20


@dataclass
class _Numbers(Batch):
    """Something for each entry, each cost and each variable's limit."""

    entry: Matrix
    cost: Array
    limit: Array


@dataclass
class _Descent(Batch):
    """The state of conjugate gradients."""

    running: Array
    level: Array
    residual: Array
    direction: Array
    previous: Array


@quiet
def find_scale_factors(lp: Programs) -> Array:
    """The units of the columns, the rows and the objective: (batch, n + m + 1)."""
    lp = without_dust(lp)
    xp = namespace(lp.c)
    count = lp.count
    limit = xp.minimum(*(xp.where(limit == 0, xp.inf, xp.abs(limit)) for limit in lp.limits()))
    ceiling = at_least(HUGE_RATIO * least(limit), HUGE)[:, None]
    logs = _Numbers(
        entry=lp.A.with_values(xp.log2(xp.abs(lp.A.values))),
        cost=repeated(xp.log2(xp.abs(lp.c)), count),
        limit=repeated(xp.log2(xp.where(limit < ceiling, limit, xp.inf)), count),
    )
    level = _fit(1e30, logs, full(lp.c, (count, sum(lp.A.shape) + 1), 0.0))
    wild = mapped(lambda v: xp.isfinite(v) & (xp.abs(v) > OUTLIER_BITS), _misfits(logs, level))
    again = xp.any(join([wild.entry.row_any(), wild.cost, wild.limit]), axis=1)
    level = amend(again, level, partial(_fit, OUTLIER_BITS), logs, level)
    reach = unit_reach(level)
    return two_to_the(xp.round(-at_least(-at_least(level, -reach), -reach)))


def unit_reach(like: Array) -> float:
    """The most bits by which a unit may differ from 1: a product of two stays finite."""
    return 56.0 if is_single(like) else 480.0


def _parts(v: Array, n: int) -> tuple[Array, Array, Array]:
    variables = v[:, :-1]
    return variables[:, :n], variables[:, n:], v[:, -1:]


def _misfits(logs: _Numbers, level: Array) -> _Numbers:
    """How many bits each number lies from its unit. Not finite if it is absent."""
    A = logs.entry
    columns, rows, objective = _parts(level, A.shape[1])
    return _Numbers(
        entry=A.with_values(A.values + (A.from_columns(columns) - A.from_rows(rows))),
        cost=logs.cost + columns - objective,
        limit=logs.limit - level[:, :-1],
    )


def _by_unit(numbers: _Numbers, column_sign: float) -> Array:
    """The weighted sum of the numbers that bear on each unit."""
    cost = ANCHOR_WEIGHT * numbers.cost
    columns = column_sign * (numbers.entry.T.row_sums() + cost)
    variables = join([columns, numbers.entry.row_sums()]) + ANCHOR_WEIGHT * numbers.limit
    return join([variables, namespace(cost).sum(cost, axis=1, keepdims=True)])


def _fit(cutoff: float, logs: _Numbers, level: Array) -> Array:
    """Better logarithms of the units, from the numbers within `cutoff` bits of these."""
    xp = namespace(level)
    n = logs.cost.shape[1]
    misfits = _misfits(logs, level)
    weights = mapped(lambda v: as_real(xp.abs(v) <= cutoff, level), misfits)
    pulls = mapped(lambda v, weight: xp.where(weight > 0, v, 0.0), misfits, weights)
    residual = _by_unit(pulls, -1.0)
    descent = _Descent(
        running=full(residual, (residual.shape[0],), True, xp.bool),
        level=level,
        residual=residual,
        direction=xp.zeros_like(residual),
        previous=xp.ones_like(residual[:, 0]),
    )
    system = (weights.entry, ANCHOR_WEIGHT * weights.cost, _by_unit(weights, 1.0))
    level = iterate(_conjugate_gradient, descent, system).level

    limits = logs.limit - level[:, :-1]
    shift = xp.minimum(_median(limits[:, :n]), _median(limits[:, n:]))
    variables = level[:, :-1] + xp.where(xp.isfinite(shift), shift, 0.0)[:, None]
    objective = _median(logs.cost + variables[:, :n])
    return join([variables, xp.where(xp.isfinite(objective), objective, 0.0)[:, None]])


def _conjugate_gradient(s: _Descent, system: tuple[Matrix, Array, Array], k: int) -> _Descent:
    weight, cost_weight, diagonal = system
    preconditioned = s.residual / at_least(diagonal, ANCHOR_WEIGHT)
    size = dot(s.residual, preconditioned)
    direction = preconditioned + (size / s.previous)[:, None] * s.direction
    columns, rows, objective = _parts(direction, weight.shape[1])
    coupled = [
        weight.times_transposed(rows) + cost_weight * objective,
        weight.times(columns),
        dot(cost_weight, columns)[:, None],
    ]
    image = diagonal * direction - join(coupled)
    curvature = dot(direction, image)
    # At this size even a weakly anchored unit is within a bit.
    running = s.running & (size > 1e-5) & (curvature > 0) & (k < 2 * image.shape[1] + 20)
    step = namespace(size).where(running, size / curvature, 0.0)[:, None]
    return _Descent(
        running=running,
        level=choose(running, s.level + step * direction, s.level),
        residual=s.residual - step * image,
        direction=direction,
        previous=nonzero_or_one(size),
    )


def _median(v: Array) -> Array:
    """The lower median of each row's finite entries, or infinity."""
    xp = namespace(v)
    finite = xp.isfinite(v)
    ordered = xp.sort(join([xp.where(finite, v, xp.inf), full(v, (1, 1), xp.inf)]), axis=1)
    present = xp.sum(xp.astype(finite, xp.int64), axis=1)
    return pick(ordered, xp.where(present > 0, (present - 1) // 2, present))
