"""Units for a linear program that do not depend on the caller's.

Each column, each row and the objective gets a unit, so that the scaled numbers are as near to 1
as they can be: a least-squares fit of the logarithms (Curtis and Reid, 1972), solved by
conjugate gradients. The matrix decides; limits and costs only anchor it, with a small weight.
Dust is left out, and so are huge limits, which stand for "no limit". Numbers far from the first
fit, such as a "big M", are left out of a second. Last, the median limit and the median cost are
made one unit. Units are powers of two, so no digit changes.

kernels/src/lp/scaling.h is the fused twin.
"""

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
    times,
    times_transposed,
)
from ...models.arrays import Array, Arrays, full, is_single, namespace
from ..base.batches import count_of
from ..base.dust import without_dust
from ..base.masked import amend, iterate

ANCHOR_WEIGHT = 1 / 64
OUTLIER_BITS = 16.0
# A limit is huge if it is this large, and also this many times the model's smallest.
HUGE, HUGE_RATIO = 2.0**29, 2.0**20


@quiet
def find_units(lp: Arrays) -> Array:
    """The units of the columns, the rows and the objective: (batch, n + m + 1)."""
    lp = without_dust(lp)
    A = lp["A"]
    xp, count, (m, n) = namespace(A), count_of(lp), A.shape[1:]
    lower, upper = join([lp["lower"], lp["row_lower"]]), join([lp["upper"], lp["row_upper"]])
    sizes = [xp.where(limit == 0, xp.inf, xp.abs(limit)) for limit in (lower, upper)]
    limit = xp.minimum(*sizes)
    ceiling = at_least(HUGE_RATIO * least(limit), HUGE)[:, None]
    logs = {
        "entry": xp.log2(xp.abs(A)),
        "cost": repeated(xp.log2(xp.abs(lp["c"])), count),
        "limit": repeated(xp.log2(xp.where(limit < ceiling, limit, xp.inf)), count),
        "level": full(A, (count, n + m + 1), 0.0),
    }
    logs |= _fit(logs, 1e30)
    wild = [xp.isfinite(v) & (xp.abs(v) > OUTLIER_BITS) for v in _misfits(logs)]
    again = xp.any(wild[0], axis=(1, 2)) | xp.any(wild[1], axis=1) | xp.any(wild[2], axis=1)
    level = amend(again, {"level": logs["level"]}, logs, lambda some: _fit(some, OUTLIER_BITS))
    reach = unit_reach(A)
    return 2.0 ** xp.round(-at_least(-at_least(level["level"], -reach), -reach))


def unit_reach(like: Array) -> float:
    """The most bits by which a unit may differ from 1: a product of two stays finite."""
    return 56.0 if is_single(like) else 480.0


def _parts(v: Array, n: int) -> tuple[Array, Array, Array]:
    variables = v[:, :-1]
    return variables[:, :n], variables[:, n:], v[:, -1:]


def _misfits(logs: Arrays) -> tuple[Array, Array, Array]:
    """How many bits each entry, cost and limit lies from its unit. Not finite if it is absent."""
    columns, rows, objective = _parts(logs["level"], logs["cost"].shape[1])
    return (
        logs["entry"] + (columns[:, None, :] - rows[:, :, None]),
        logs["cost"] + columns - objective,
        logs["limit"] - logs["level"][:, :-1],
    )


def _fit(logs: Arrays, cutoff: float) -> Arrays:
    xp, n = namespace(logs["level"]), logs["cost"].shape[1]
    misfits = _misfits(logs)
    kept = [xp.abs(v) <= cutoff for v in misfits]
    weights = [as_real(mask, logs["level"]) for mask in kept]
    pulls = [xp.where(mask, v, 0.0) for mask, v in zip(kept, misfits, strict=True)]

    def sums(entry: Array, cost: Array, limit: Array, column_sign: float) -> Array:
        cost, limit = ANCHOR_WEIGHT * cost, ANCHOR_WEIGHT * limit
        columns = column_sign * (xp.sum(entry, axis=1) + cost)
        variables = join([columns, xp.sum(entry, axis=2)]) + limit
        return join([variables, xp.sum(cost, axis=1, keepdims=True)])

    residual = sums(pulls[0], pulls[1], pulls[2], -1.0)
    state = {
        "running": full(residual, (residual.shape[0],), True, xp.bool),
        "weight": weights[0],
        "cost_weight": ANCHOR_WEIGHT * weights[1],
        "diagonal": sums(weights[0], weights[1], weights[2], 1.0),
        "level": logs["level"],
        "residual": residual,
        "direction": xp.zeros_like(residual),
        "previous": xp.ones_like(residual[:, 0]),
    }
    level = iterate(_conjugate_gradient, state)["level"]

    limits = logs["limit"] - level[:, :-1]
    shift = xp.minimum(_median(limits[:, :n]), _median(limits[:, n:]))
    variables = level[:, :-1] + xp.where(xp.isfinite(shift), shift, 0.0)[:, None]
    objective = _median(logs["cost"] + variables[:, :n])
    return {"level": join([variables, xp.where(xp.isfinite(objective), objective, 0.0)[:, None]])}


def _conjugate_gradient(s: Arrays, k: int) -> Arrays:
    xp = namespace(s["level"])
    preconditioned = s["residual"] / at_least(s["diagonal"], ANCHOR_WEIGHT)
    size = dot(s["residual"], preconditioned)
    direction = preconditioned + (size / s["previous"])[:, None] * s["direction"]
    columns, rows, objective = _parts(direction, s["cost_weight"].shape[1])
    coupled = [
        times_transposed(s["weight"], rows) + s["cost_weight"] * objective,
        times(s["weight"], columns),
        dot(s["cost_weight"], columns)[:, None],
    ]
    image = s["diagonal"] * direction - join(coupled)
    curvature = dot(direction, image)
    # At this size even a weakly anchored unit is within a bit.
    running = s["running"] & (size > 1e-5) & (curvature > 0) & (k < 2 * image.shape[1] + 20)
    step = xp.where(running, size / curvature, 0.0)[:, None]
    return s | {
        "running": running,
        "level": choose(running, s["level"] + step * direction, s["level"]),
        "residual": s["residual"] - step * image,
        "direction": direction,
        "previous": nonzero_or_one(size),
    }


def _median(v: Array) -> Array:
    """The lower median of each row's finite entries, or infinity."""
    xp = namespace(v)
    finite = xp.isfinite(v)
    ordered = xp.sort(join([xp.where(finite, v, xp.inf), full(v, (1, 1), xp.inf)]), axis=1)
    present = xp.sum(xp.astype(finite, xp.int64), axis=1)
    return pick(ordered, xp.where(present > 0, (present - 1) // 2, present))
