"""Finds negligible entries: numbers such as cos(pi/2), which rounding left in place of a zero.

Lay a program out as one table, with A in the middle, the right sides as a further column and the
costs as a further row. An entry is negligible if it is under 2^-48 of both the largest number in
its row and the largest in its column. A row with two limits counts only the smaller towards its
largest number, so that 1e20 for "no limit" does not make the other limit negligible.

Negligible entries stay in the model, but scaling ignores them and the checks forgive their terms. A
solver can set `Programs.face_value` to get a stricter reading, in which no entry is negligible.

kernels/src/lp/negligible.h does the same for the fused engine.
"""

from dataclasses import dataclass, replace

from ...linalg.batched import join, largest
from ...models.arrays import Array, full, namespace
from ...models.matrix import Matrix
from .instances import Programs

NEGLIGIBLE = 2.0**-48


@dataclass
class NegligibleEntries:
    """A program's negligible entries, with zeros in place of all its other numbers."""

    A: Matrix
    c: Array
    row_lower: Array
    row_upper: Array


@dataclass
class NegligibleFitEntries:
    """A fit's negligible entries, with zeros in place of all its other numbers."""

    A: Matrix
    b: Array


def at_face_value(lp: Programs) -> Programs:
    """Returns the same programs, marked so that no entry counts as negligible."""
    return replace(lp, face_value=True)


def negligible_entries(lp: Programs) -> NegligibleEntries:
    xp = namespace(lp.c)
    if lp.face_value or not may_have_negligible(lp):
        A, *vectors = (xp.zeros_like(v[:1, ...]) for v in _table(lp))
        return NegligibleEntries(lp.A.with_values(A), *vectors)
    entries = abs(lp.A)
    costs = xp.abs(lp.c)
    lower = xp.abs(lp.row_lower)
    upper = xp.abs(lp.row_upper)
    row_cutoff = NEGLIGIBLE * xp.maximum(entries.row_maxima(), _finite(xp.minimum(lower, upper)))
    column_cutoff = NEGLIGIBLE * xp.maximum(entries.T.row_maxima(), costs)
    cost_cutoff = NEGLIGIBLE * largest(costs)[:, None]
    side_cutoff = NEGLIGIBLE * largest(xp.maximum(_finite(lower), _finite(upper)))[:, None]
    tiny = entries.values < xp.minimum(
        entries.from_rows(row_cutoff), entries.from_columns(column_cutoff)
    )
    return NegligibleEntries(
        lp.A.with_values(xp.where(tiny, lp.A.values, 0.0)),
        xp.where(costs < xp.minimum(column_cutoff, cost_cutoff), lp.c, 0.0),
        xp.where(lower < xp.minimum(row_cutoff, side_cutoff), lp.row_lower, 0.0),
        xp.where(upper < xp.minimum(row_cutoff, side_cutoff), lp.row_upper, 0.0),
    )


def _table(lp: Programs) -> tuple[Array, ...]:
    return lp.A.values, lp.c, lp.row_lower, lp.row_upper


def may_have_negligible(lp: Programs) -> bool:
    """Returns whether any two numbers of the batch are so far apart that one could be negligible.

    In most batches none are, and this test is much quicker than finding the entries.
    """
    xp = namespace(lp.c)
    sizes = [xp.reshape(xp.abs(v), (-1,)) for v in _table(lp)]
    level = NEGLIGIBLE * largest(
        xp.stack([largest(sizes[0]), *(largest(_finite(v)) for v in sizes[1:])])
    )
    # If the level is NaN, every number that is not zero counts as tiny.
    tiny = xp.stack([xp.any((v > 0) & ~(v >= level)) for v in sizes])
    return bool(xp.any(tiny))


def negligible_fit_entries(A: Matrix, b: Array) -> NegligibleFitEntries:
    """Returns the negligible entries of A and b, read as the equalities A x = b."""
    zeros = full(b, (1, A.shape[1]), 0.0)
    negligible = negligible_entries(Programs(zeros, A, b, b, zeros, zeros))
    return NegligibleFitEntries(negligible.A, negligible.row_lower)


def without_negligible(lp: Programs) -> Programs:
    """Returns the programs with zeros in place of their negligible entries."""
    negligible = negligible_entries(lp)
    return replace(
        lp,
        A=lp.A.with_values(lp.A.values - negligible.A.values),
        c=lp.c - negligible.c,
        row_lower=lp.row_lower - negligible.row_lower,
        row_upper=lp.row_upper - negligible.row_upper,
    )


def fit_without_negligible(A: Matrix, b: Array) -> tuple[Matrix, Array]:
    """Returns A and b with zeros in place of their negligible entries."""
    negligible = negligible_fit_entries(A, b)
    return A.with_values(A.values - negligible.A.values), b - negligible.b


def has_negligible(lp: Programs) -> Array:
    """Returns a mask of the instances that have a negligible entry."""
    negligible = negligible_entries(lp)
    sizes = [
        abs(negligible.A).row_maxima(),
        negligible.c,
        negligible.row_lower,
        negligible.row_upper,
    ]
    return namespace(lp.c).any(join(sizes) != 0, axis=1)


def uses_tiny_line(lp: Programs, used: Array) -> Array:
    """Returns a mask of the instances in which a whole line of the table is tiny beside the rest.

    The lines that count are the costs, the right sides, and the columns and rows that `used` marks.
    """
    xp = namespace(lp.c)
    entries = abs(lp.A)
    costs = xp.abs(lp.c)
    sides = _finite(xp.abs(join([lp.row_lower, lp.row_upper])))
    lines = join([xp.maximum(entries.T.row_maxima(), costs), entries.row_maxima()])
    sizes = join([xp.where(used, lines, 0.0), largest(costs)[:, None], largest(sides)[:, None]])
    return xp.any((sizes > 0) & (sizes < NEGLIGIBLE * largest(lines)[:, None]), axis=1)


def _finite(v: Array) -> Array:
    """Returns v with zeros in place of infinities and NaN."""
    xp = namespace(v)
    return xp.where(xp.isfinite(v), v, 0.0)
