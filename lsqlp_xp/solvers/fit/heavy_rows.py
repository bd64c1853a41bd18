"""Recognises a fit whose rows differ so widely in size that the heavy ones can hide the light ones.

Such a fit is ill-conditioned as a whole, yet rounding each of its numbers may hardly move x. The
check cannot vouch for that x, since a heavy row's terms swamp the gradient of every variable in it.
The active-set method measures rounding error against the whole fit too, and so may stop early. It
flags the answers for which that could matter. Those are found again by the dual method of
solvers/inequalities, which pivots on rows and columns, and refines in twice the precision. Where
even that is too little, solvers/inequalities/hidden_rows.py takes over.
"""

from typing import NamedTuple

from ...linalg.batched import as_real, largest, nonzero_or_one
from ...models.arrays import Array, namespace

HEAVY_ROWS = 2  # This bit of a `doubtful` flag says that heavy rows may have spoiled the answer.
HEAVY_BITS = 12  # A row is heavy if it exceeds the geometric mean of all rows by this many bits.


class RowSpread(NamedTuple):
    """Says by how many bits each matrix's heaviest row exceeds its lightest, and the mean."""

    above_lightest: Array
    above_mean: Array


def row_spread(A: Array) -> RowSpread:
    """Measures the rows by their largest entries. Rows of zeros do not count."""
    xp = namespace(A)
    sizes = largest(xp.abs(A))
    bits = xp.log2(nonzero_or_one(sizes))
    below = xp.where(sizes > 0, xp.log2(nonzero_or_one(largest(sizes)))[:, None] - bits, 0.0)
    count = xp.sum(as_real(sizes > 0, A), axis=1)
    return RowSpread(largest(below), xp.sum(below, axis=1) / nonzero_or_one(count))
