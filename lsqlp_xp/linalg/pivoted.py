"""Householder QR with column pivoting.

Each step takes the column whose part below the triangle is longest (Businger and Golub, 1965), so
the diagonal of R falls and reveals the rank. If each step also takes the row of that column's
largest entry, then no heavy row is added to a light one, and every row keeps its relative accuracy
(Powell and Reid, 1969).

With heavy rows, a short column need not be rounding error: it may be all that the light rows say.
So each entry can carry its `terms`, the size of the numbers from which it was computed. An entry
that is rounding error beside its terms is zeroed, and the rank is reached when nothing is left.

kernels/src/linalg/pivoted_qr.h is the fused engine's version.
"""

import math

from ..models.arrays import Array, full, namespace
from .batched import (
    as_real,
    copy,
    dot,
    gather_columns,
    identity,
    indices,
    largest,
    nonzero_or_one,
    norm,
    one_hot,
    power_of_two,
    quiet,
    times,
    times_transposed,
)
from .householder import reflector


class PivotedRows:
    """The right-hand factor of each (m, n) matrix, which a subclass fills in one row at a time.

    Attributes
    ----------
    R : (..., min(m, n), n) array
        Its columns are in their original order.
    order : (..., n) array
        Lists the columns, with the pivots first.
    kept : (..., min(m, n)) array
        Marks the steps before the stop. The other rows of R are zero.
    """

    def __init__(self, A: Array) -> None:
        xp = namespace(A)
        *batch, m, n = A.shape
        self.R = full(A, (*batch, min(m, n), n), 0.0)
        self.kept = full(A, (*batch, min(m, n)), False, xp.bool)
        self.order = xp.broadcast_to(indices(A, n), (*batch, n))

    def triangle(self, columns: int) -> Array:
        """Returns the first `columns` columns of R in the order of the pivots."""
        xp = namespace(self.R)
        *batch, rows, n = self.R.shape
        order = xp.reshape(self.order, (-1, n))[:, :columns]
        taken = gather_columns(xp.reshape(self.R, (-1, rows, n)), order)
        return xp.reshape(taken, (*batch, rows, columns))

    def _take(self, k: int, kept: Array, j: Array) -> Array:
        """Makes column j the pivot of step k where that is kept, and returns the column's mask."""
        xp = namespace(j)
        n = self.order.shape[-1]
        j = xp.where(kept, j, self.order[..., k])
        order = xp.where(self.order == j[..., None], self.order[..., k, None], self.order)
        self.order = xp.where(indices(j, n) == k, j[..., None], order)
        self.kept[..., k] = kept
        return one_hot(j, n)


class PivotedQr(PivotedRows):
    """Factors each (m, n) matrix of a batch. No entry may be far above 1, and no axis empty.

    A factorisation stops at a column that is no longer than `share` of the first pivot, or than
    `rounding` times the root of the step's number. An entry is zeroed once it is under its
    `entry_rounding` times that root, where `entry_rounding` starts as a share of its terms. Without
    `swaps_rows`, the signs are LAPACK's. If there is an `entry_rounding`, then `row_rounding` has
    its largest final value in each row, in the order of R's rows and those below them.
    """

    def __init__(
        self,
        A: Array,
        *,
        share: float = 0.0,
        rounding: Array | float = 0.0,
        entry_rounding: Array | None = None,
        swaps_rows: bool = True,
    ) -> None:
        xp = namespace(A)
        *batch, m, n = A.shape
        super().__init__(A)
        self.row_rounding = full(A, (*batch, m), 0.0)
        self._steps: list[tuple[Array, Array, Array]] = []
        cutoff = full(A, tuple(batch), xp.finfo(A.dtype).smallest_normal)
        for k in range(min(m, n)):  # A loses its first row to R at each step.
            growth = math.sqrt(k + 1)
            if entry_rounding is not None:
                A = xp.where(xp.abs(A) > growth * entry_rounding, A, 0.0)
            lengths = norm(A.mT)
            length = largest(lengths)
            kept = (length > cutoff) & (length > growth * rounding)
            cutoff = xp.maximum(cutoff, share * length) if k == 0 else cutoff
            A = xp.where(kept[..., None, None], A, 0.0)
            j = xp.argmax(lengths, axis=-1)
            chosen = self._take(k, kept, j)
            column = times(A, as_real(chosen, A))
            top = xp.argmax(xp.abs(column), axis=-1) if swaps_rows else xp.zeros_like(j)
            swap = one_hot(top, m - k)
            column = _swapped(column, swap)
            A = _swapped(A.mT, swap[..., None, :]).mT if swaps_rows else A
            tail, tau, head = reflector(column[..., 0], column[..., 1:])
            v = xp.concat([full(A, (*batch, 1), 1.0), tail], axis=-1)
            A = A - (tau[..., None] * v)[..., None] * times_transposed(A, v)[..., None, :]
            self.R[..., k, :] = xp.where(chosen, head[..., None], A[..., 0, :])
            self._steps.append((swap, v, tau))
            if entry_rounding is not None:
                before = _swapped(entry_rounding.mT, swap[..., None, :]).mT
                self.row_rounding[..., k] = largest(before[..., 0, :])
                multipliers = xp.abs(self.R[..., k, :] / nonzero_or_one(head)[..., None])
                entry_rounding = _carried(before, xp.abs(v), tau, chosen, multipliers)
            A = xp.where(chosen[..., None, :], 0.0, A[..., 1:, :])
        if entry_rounding is not None:
            self.row_rounding[..., min(m, n) :] = largest(entry_rounding)

    def apply(self, x: Array, *, transposed: bool = False) -> Array:
        """Returns ``Q @ x``, or ``Q.mT @ x`` if `transposed`, for each row x."""
        x = x + full(x, (*self.R.shape[:-2], 1), 0.0)
        steps = list(enumerate(self._steps))
        for k, (swap, v, tau) in steps if transposed else reversed(steps):
            rest = _swapped(x[..., k:], swap) if transposed else x[..., k:]
            rest = rest - (tau * dot(v, rest))[..., None] * v
            x[..., k:] = rest if transposed else _swapped(rest, swap)
        return x


def _swapped(x: Array, other: Array) -> Array:
    """Exchanges the first entry of each row x with the one that the mask `other` marks."""
    xp = namespace(x)
    marked = xp.sum(xp.where(other, x, 0.0), axis=-1, keepdims=True)
    return xp.where(indices(x, x.shape[-1]) == 0, marked, xp.where(other, x[..., :1], x))


def _carried(rounding: Array, v: Array, tau: Array, pivot: Array, multipliers: Array) -> Array:
    """Returns the rounding error of the rows below the first, after a reflection of magnitudes v.

    An entry inherits error from the rest of its column, and through v from the pivot column.
    """
    xp = namespace(v)
    of_sum = tau[..., None] * largest(v[..., None] * rounding, axis=-2)
    of_pivot = xp.where(v == 0, 0.0, times(rounding, as_real(pivot, v)))
    added = xp.maximum(
        v[..., None] * of_sum[..., None, :], of_pivot[..., None] * multipliers[..., None, :]
    )
    return xp.maximum(added, rounding)[..., 1:, :]


@quiet
def pivoted_qr(A: Array, mode: str) -> tuple[Array, Array, Array]:
    """Returns Q, R and the order of the columns for each matrix. In mode "r", Q has no columns.

    A matrix that is not finite gets factors of NaN.
    """
    xp = namespace(A)
    *batch, m, n = A.shape
    rows = m if mode == "complete" else min(m, n)
    columns = 0 if mode == "r" else rows
    R = full(A, (*batch, rows, n), 0.0)
    if 0 in A.shape:
        Q = identity(A, m, columns) + full(A, (*batch, 1, 1), 0.0)
        return Q, R, xp.astype(xp.broadcast_to(indices(A, n), (*batch, n)), xp.int32)
    most = xp.max(xp.abs(A), axis=(-2, -1), keepdims=True)
    size = xp.where(xp.isfinite(most), power_of_two(most), xp.nan)
    factors = PivotedQr(xp.where(xp.isfinite(most), A / size, 0.0), swaps_rows=False)
    R[..., : min(m, n), :] = xp.triu(factors.triangle(n) * size)
    units = xp.reshape(identity(A, columns, m), (columns, *(1,) * len(batch), m))
    Q = copy(xp.moveaxis(factors.apply(units), 0, -1) + 0 * size)
    return Q, R, xp.astype(factors.order, xp.int32)
