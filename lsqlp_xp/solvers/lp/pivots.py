"""One masked pivot of the bounded dual simplex, and one of the bounded primal.

The dual works on costs shifted to make the start dual feasible, so any basis will do and there
is no separate phase 1. Both price by Devex and use Harris's ratio test. Against cycling, the
dual's shifts are uneven and a stalled primal widens its bounds; simplex.py takes both back.

Beside the basis (basis.py) the state has the point `z`, its working bounds `low` and `high`,
the reduced costs `d`, the Devex `weight`s and each instance's tolerances.
kernels/src/lp/pivots.h is the fused twin.
"""

from ...linalg.batched import (
    as_real,
    at_least,
    best,
    choose,
    dot,
    epsilon_of,
    indices,
    largest,
    one_hot,
    pick,
    signs,
    times,
)
from ...models.arrays import Array, Arrays, namespace
from . import basis

SOLVED, NO_POINT, NO_BOTTOM, EXHAUSTED = range(4)
REFRESH_EVERY = 32


def _only(mask: Array, v: Array) -> Array:
    """v, or zero outside the mask. On a CPU, `where` is several times slower on a ragged mask."""
    return as_real(mask, v) * v


def _scatter(like: Array, salt: int) -> Array:
    """A number in [1, 2) for each variable, spread by the golden ratio."""
    steps = namespace(like).astype(indices(like, like.shape[1]) + salt % 4096, like.dtype)
    return 1 + steps * 0.6180339887498949 % 1


def shifted_costs(s: Arrays, salt: int) -> Array:
    """Reduced costs of the sign that each non-basic variable's bound requires, and never zero."""
    xp, z = namespace(s["z"]), s["z"]
    size = xp.abs(s["d"]) + s["shift_tol"] * _scatter(z, salt)
    rises, falls = z < s["high"], z > s["low"]
    return xp.where(s["basic"] | (rises == falls), 0.0, xp.where(rises, size, -size))


def tightened(s: Arrays) -> Arrays:
    """Tolerances below the largest violation of each kind that is left."""
    xp = namespace(s["z"])
    exact = s | {"primal_tol": 0 * s["primal_tol"], "dual_tol": 0 * s["dual_tol"]}
    found = {"forgiven_tol": s["forgiven_tol"] / 8}
    for name, violations in (("primal_tol", infeasibility(exact)), ("dual_tol", gain(exact))):
        left = largest(violations)[:, None]
        found[name] = xp.where(left > 0, xp.minimum(s[name], left), s[name]) / 16
    return found


def infeasibility(s: Arrays) -> Array:
    xp = namespace(s["z"])
    excess = xp.maximum(s["low"] - s["z"], s["z"] - s["high"])
    return _only(excess > s["primal_tol"], at_least(excess, 0.0))


def gain(s: Arrays) -> Array:
    slope = _usable(s, -s["d"])
    return _only(slope > s["dual_tol"], slope)


def _usable(s: Arrays, slope: Array) -> Array:
    """How much of `slope` each non-basic variable can realise by moving the way it may."""
    xp = namespace(slope)
    may = ((slope > 0) & (s["z"] < s["high"])) | ((slope < 0) & (s["z"] > s["low"]))
    return _only(may & ~s["basic"], xp.abs(slope))


def _harris(size: Array, room: Array, slack: Array, least: Array) -> tuple[Array, Array, Array]:
    """The largest pivot among those that block within `slack`: its index, size, and the reach."""
    size = _only(size > least, size)
    reach = best(-(room + slack) / size)[1] * -(1 + 2 * epsilon_of(size))
    return *best(_only(room <= size * reach[:, None], size)), reach


def _reweigh(weight: Array, entries: Array, at: Array, receives: Array) -> Array:
    """Devex: each weight rises to what the pivot passes on. A reset prevents overflow."""
    xp = namespace(weight)
    passed = (pick(weight, at) / pick(entries, at) ** 2)[:, None]
    raised = xp.where(receives, at_least(passed, 1.0), xp.maximum(weight, entries**2 * passed))
    return xp.where(passed < 1e12, raised, 1.0)


def _choose(s: Arrays, merit: Array) -> tuple[Array, Array, Array]:
    """The best candidate, whether the instance goes on with it, and its verdict if not."""
    xp = namespace(merit)
    index, score = best(merit * merit / s["weight"])
    wants = s["running"] & (score > 0)
    spent = wants & (s["nit"] >= s["limit"])
    return index, wants & ~spent, xp.where(spent, EXHAUSTED, s["verdict"])


def dual_step(s: Arrays, k: int) -> Arrays:
    xp, size = namespace(s["z"]), s["z"].shape[1]
    if k % REFRESH_EVERY == REFRESH_EVERY - 1:
        z = choose(s["running"], basis.refine_point(s, s["z"]), s["z"])
        s = s | {"z": z, "d": shifted_costs(s, k)}
    z, low, high = s["z"], s["low"], s["high"]
    p, running, verdict = _choose(s, infeasibility(s))
    leaves, value = one_hot(p, size), pick(z, p)
    rises = value < pick(low, p)
    way, end = signs(rises, z), xp.where(rises, pick(low, p), pick(high, p))
    row = basis.tableau_row(s, leaves)
    slope = way[:, None] * row
    reserve = _only(s["d"] * slope > 0, xp.abs(s["d"]))
    q, pivot, _ = _harris(_usable(s, slope), reserve, s["dual_tol"], s["pivot_tol"])
    pivots = running & (pivot > 0)

    # With no pivot the row proves infeasibility, unless it is a dependent row that agrees to
    # rounding. Then its bound moves to its value.
    terms = dot(xp.abs(row), xp.abs(z))
    forgiven = running & ~pivots & (xp.abs(value - end) <= s["forgiven_tol"][:, 0] * terms)
    blocked = running & ~pivots & ~forgiven
    excused = leaves & forgiven[:, None]

    u, enters = basis.rotated_column(s, q), one_hot(q, size)
    column = xp.where(enters, 1.0, -basis.from_rotated(s, u))
    moved = xp.where(leaves, end[:, None], z + ((end - value) / pick(column, p))[:, None] * column)
    dual_length = pick(reserve, q) / pivot
    changes = {
        "running": pivots | forgiven,
        "verdict": xp.where(blocked, NO_POINT, verdict),
        "culprit": xp.where(blocked, p, s["culprit"]),
        "heading": xp.where(blocked, way, s["heading"]),
        "low": xp.where(excused, xp.minimum(low, z), low),
        "high": xp.where(excused, xp.maximum(high, z), high),
        "z": choose(pivots, moved, z),
        "d": choose(pivots, xp.where(enters, 0.0, s["d"] - dual_length[:, None] * slope), s["d"]),
        "weight": choose(pivots, _reweigh(s["weight"], column, p, enters), s["weight"]),
        "nit": s["nit"] + xp.astype(pivots, xp.int32),
    }
    return s | changes | basis.exchange(s, pivots, p, q, u)


def primal_step(s: Arrays, k: int) -> Arrays:
    xp, size = namespace(s["z"]), s["z"].shape[1]
    if k % REFRESH_EVERY == REFRESH_EVERY - 1:
        s = _refreshed(s, k)
    z, low, high = s["z"], s["low"], s["high"]
    q, running, verdict = _choose(s, gain(s))
    enters, rises = one_hot(q, size), pick(s["d"], q) < 0
    way, far_end = signs(rises, z), xp.where(rises, pick(high, q), pick(low, q))
    u = basis.rotated_column(s, q)
    slope = -way[:, None] * basis.from_rotated(s, u)
    # A variable already past its bound leaves where it is: a backward step would undo progress.
    ends = xp.where(slope > 0, xp.maximum(high, z), xp.minimum(low, z))
    p, pivot, reach = _harris(xp.abs(slope), xp.abs(ends - z), s["primal_tol"] / 2, s["pivot_tol"])
    span = xp.abs(far_end - pick(z, q))
    endless = running & (span <= reach) & xp.isinf(span)
    flips, pivots = running & (span <= reach) & ~endless, running & (span > reach) & (pivot > 0)

    leaves = one_hot(p, size)
    length = xp.where(flips, span, pick(xp.abs(ends - z), p) / pivot)
    moved = z + length[:, None] * xp.where(enters, way[:, None], slope)
    moved = choose(flips, xp.where(enters, far_end[:, None], moved), xp.where(leaves, ends, moved))
    row = basis.tableau_row(s, leaves)
    d = s["d"] - (pick(s["d"], q) / pick(row, q))[:, None] * row
    changes = {
        "running": flips | pivots,
        "verdict": xp.where(endless, NO_BOTTOM, verdict),
        "culprit": xp.where(endless, q, s["culprit"]),
        "heading": xp.where(endless, way, s["heading"]),
        "z": choose(flips | pivots, moved, z),
        "d": choose(pivots, d, s["d"]),
        "weight": choose(pivots, _reweigh(s["weight"], row, q, leaves), s["weight"]),
        "stalled": s["stalled"] & (length <= s["primal_tol"][:, 0]),
        "nit": s["nit"] + xp.astype(flips | pivots, xp.int32),
    }
    return s | changes | basis.exchange(s, pivots, p, q, u)


def _refreshed(s: Arrays, k: int) -> Arrays:
    """Recomputes z and d, and widens the basic bounds if no step since last time had any length."""
    xp = namespace(s["z"])
    z = choose(s["running"], basis.refine_point(s, s["z"]), s["z"])
    by = 16 * s["shift_tol"] * _scatter(z, k) * (1 + xp.abs(z))
    widen = (s["running"] & s["stalled"])[:, None] & s["basic"] & (s["low"] < s["high"])
    return s | {
        "z": z,
        "d": s["cost"] - times(s["columns"], basis.multipliers(s, s["cost"])),
        "low": xp.where(widen, xp.minimum(s["low"], z - by), s["low"]),
        "high": xp.where(widen, xp.maximum(s["high"], z + by), s["high"]),
        "stalled": xp.ones_like(s["stalled"]),
    }
