"""Dust: a number such as cos(pi/2), which rounding left where a zero was meant.

In the table of A, the right sides and the costs, a number is dust if it is under 2^-48 of both the
largest in its row and the largest in its column. A row with two limits counts only the smaller
towards its largest number, so that 1e20 for "no limit" does not turn the other into dust.
A solver may ask for a stricter reading, in which nothing is dust, by setting `face_value`.

kernels/src/lp/dust.h is the fused twin.
"""

from dataclasses import dataclass, replace

from ...linalg.batched import join, largest
from ...models.arrays import Array, full, namespace
from ...models.matrix import Matrix
from .instances import Programs

DUST = 2.0**-48


@dataclass
class Dust:
    """A program's numbers, with zeros in place of all that is not dust."""

    A: Matrix
    c: Array
    row_lower: Array
    row_upper: Array


@dataclass
class FitDust:
    A: Matrix
    b: Array


def at_face_value(lp: Programs) -> Programs:
    """The model, to be read as if nothing were dust."""
    return replace(lp, face_value=True)


def dust_of(lp: Programs) -> Dust:
    xp = namespace(lp.c)
    if lp.face_value or not may_hold_dust(lp):
        A, *vectors = (xp.zeros_like(v[:1, ...]) for v in _table(lp))
        return Dust(lp.A.with_values(A), *vectors)
    entries = abs(lp.A)
    costs = xp.abs(lp.c)
    lower = xp.abs(lp.row_lower)
    upper = xp.abs(lp.row_upper)
    in_row = DUST * xp.maximum(entries.row_maxima(), _finite(xp.minimum(lower, upper)))
    in_column = DUST * xp.maximum(entries.T.row_maxima(), costs)
    in_costs = DUST * largest(costs)[:, None]
    in_sides = DUST * largest(xp.maximum(_finite(lower), _finite(upper)))[:, None]
    tiny = entries.values < xp.minimum(entries.from_rows(in_row), entries.from_columns(in_column))
    return Dust(
        lp.A.with_values(xp.where(tiny, lp.A.values, 0.0)),
        xp.where(costs < xp.minimum(in_column, in_costs), lp.c, 0.0),
        xp.where(lower < xp.minimum(in_row, in_sides), lp.row_lower, 0.0),
        xp.where(upper < xp.minimum(in_row, in_sides), lp.row_upper, 0.0),
    )


def _table(lp: Programs) -> tuple[Array, ...]:
    return lp.A.values, lp.c, lp.row_lower, lp.row_upper


def may_hold_dust(lp: Programs) -> bool:
    """Most batches have no two numbers that far apart, and this is much the quicker test."""
    xp = namespace(lp.c)
    sizes = [xp.reshape(xp.abs(v), (-1,)) for v in _table(lp)]
    level = DUST * largest(xp.stack([largest(sizes[0]), *(largest(_finite(v)) for v in sizes[1:])]))
    tiny = xp.stack([xp.any((v > 0) & ~(v >= level)) for v in sizes])  # all, if the level is NaN
    return bool(xp.any(tiny))


def dust_of_fit(A: Matrix, b: Array) -> FitDust:
    zeros = full(b, (1, A.shape[1]), 0.0)
    dust = dust_of(Programs(zeros, A, b, b, zeros, zeros))
    return FitDust(dust.A, dust.row_lower)


def without_dust(lp: Programs) -> Programs:
    dust = dust_of(lp)
    return replace(
        lp,
        A=lp.A.with_values(lp.A.values - dust.A.values),
        c=lp.c - dust.c,
        row_lower=lp.row_lower - dust.row_lower,
        row_upper=lp.row_upper - dust.row_upper,
    )


def fit_without_dust(A: Matrix, b: Array) -> tuple[Matrix, Array]:
    dust = dust_of_fit(A, b)
    return A.with_values(A.values - dust.A.values), b - dust.b


def has_dust(lp: Programs) -> Array:
    dust = dust_of(lp)
    sizes = [abs(dust.A).row_maxima(), dust.c, dust.row_lower, dust.row_upper]
    return namespace(lp.c).any(join(sizes) != 0, axis=1)


def rests_on_faint(lp: Programs, used: Array) -> Array:
    """Whether a whole line of the table is tiny beside the rest: that of the costs or the right
    sides, or one of the columns and rows that are `used`."""
    xp = namespace(lp.c)
    entries = abs(lp.A)
    costs = xp.abs(lp.c)
    sides = _finite(xp.abs(join([lp.row_lower, lp.row_upper])))
    lines = join([xp.maximum(entries.T.row_maxima(), costs), entries.row_maxima()])
    sizes = join([xp.where(used, lines, 0.0), largest(costs)[:, None], largest(sides)[:, None]])
    return xp.any((sizes > 0) & (sizes < DUST * largest(lines)[:, None]), axis=1)


def _finite(v: Array) -> Array:
    xp = namespace(v)
    return xp.where(xp.isfinite(v), v, 0.0)
