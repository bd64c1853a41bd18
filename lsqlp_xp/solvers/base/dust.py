"""Dust: a number such as cos(pi/2), which rounding left where a zero was meant.

In the table of A, the right sides and the costs, a number is dust if it is under 2^-48 of both the
largest in its row and the largest in its column. A row with two limits counts only the smaller
towards its largest number, so that 1e20 for "no limit" does not turn the other into dust.
A solver may ask for a stricter reading, in which nothing is dust, by giving a model `face_value`.

kernels/src/lp/dust.h is the fused twin.
"""

from ...linalg.batched import join, largest
from ...models.arrays import Array, Arrays, full, namespace
from ...models.problems import LP_ARRAYS

DUST = 2.0**-48
_TABLE = ("A", "c", "row_lower", "row_upper")


def model_of(s: Arrays) -> Arrays:
    """The arrays of a state that define a linear program, and how to read it."""
    return {name: s[name] for name in (*LP_ARRAYS, "face_value") if name in s}


def at_face_value(lp: Arrays) -> Arrays:
    """The model, to be read as if nothing were dust."""
    return lp | {"face_value": full(lp["A"], (1,), 1, namespace(lp["A"]).int8)}


def dust_of(lp: Arrays) -> Arrays:
    """`A`, `c`, `row_lower` and `row_upper`, with zeros in place of all that is not dust."""
    xp = namespace(lp["A"])
    if "face_value" in lp or not may_hold_dust(lp):
        return {name: xp.zeros_like(lp[name][:1, ...]) for name in _TABLE}
    entries, costs = xp.abs(lp["A"]), xp.abs(lp["c"])
    lower, upper = xp.abs(lp["row_lower"]), xp.abs(lp["row_upper"])
    in_row = DUST * xp.maximum(largest(entries), _finite(xp.minimum(lower, upper)))
    in_column = DUST * xp.maximum(largest(entries, axis=1), costs)
    in_costs = DUST * largest(costs)[:, None]
    in_sides = DUST * largest(xp.maximum(_finite(lower), _finite(upper)))[:, None]
    is_dust = {
        "A": (entries < in_row[:, :, None]) & (entries < in_column[:, None, :]),
        "c": costs < xp.minimum(in_column, in_costs),
        "row_lower": lower < xp.minimum(in_row, in_sides),
        "row_upper": upper < xp.minimum(in_row, in_sides),
    }
    return {name: xp.where(mask, lp[name], 0.0) for name, mask in is_dust.items()}


def may_hold_dust(lp: Arrays) -> bool:
    """Most batches have no two numbers that far apart, and this is much the quicker test."""
    xp = namespace(lp["A"])
    sizes = [xp.reshape(xp.abs(lp[name]), (-1,)) for name in _TABLE]
    level = DUST * largest(xp.stack([largest(sizes[0]), *(largest(_finite(v)) for v in sizes[1:])]))
    tiny = xp.stack([xp.any((v > 0) & ~(v >= level)) for v in sizes])  # all, if the level is NaN
    return bool(xp.any(tiny))


def dust_of_fit(A: Array, b: Array) -> Arrays:
    """The same for the `A` and `b` of a fit."""
    no_costs = full(A, (1, A.shape[2]), 0.0)
    dust = dust_of({"A": A, "c": no_costs, "row_lower": b, "row_upper": b})
    return {"A": dust["A"], "b": dust["row_lower"]}


def without_dust(lp: Arrays) -> Arrays:
    return lp | {name: lp[name] - dust for name, dust in dust_of(lp).items()}


def has_dust(lp: Arrays) -> Array:
    xp, dust = namespace(lp["A"]), dust_of(lp)
    sizes = [largest(xp.abs(dust["A"])), dust["c"], dust["row_lower"], dust["row_upper"]]
    return xp.any(join(sizes) != 0, axis=1)


def rests_on_faint(lp: Arrays, used: Array) -> Array:
    """Whether a whole line of the table is tiny beside the rest: that of the costs or the right
    sides, or one of the columns and rows that are `used`."""
    xp = namespace(lp["A"])
    entries, costs = xp.abs(lp["A"]), xp.abs(lp["c"])
    sides = _finite(xp.abs(join([lp["row_lower"], lp["row_upper"]])))
    lines = join([xp.maximum(largest(entries, axis=1), costs), largest(entries)])
    sizes = join([xp.where(used, lines, 0.0), largest(costs)[:, None], largest(sides)[:, None]])
    return xp.any((sizes > 0) & (sizes < DUST * largest(lines)[:, None]), axis=1)


def _finite(v: Array) -> Array:
    xp = namespace(v)
    return xp.where(xp.isfinite(v), v, 0.0)
