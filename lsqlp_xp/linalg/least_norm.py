"""Least squares of any rank, by a complete orthogonal decomposition.

The columns are scaled to equal length, so that the rank does not depend on their units, and a
column is dependent only if what remains of it is rounding error. A polynomial fit with a
condition number of 1e15 in the caller's units is therefore not truncated.

Nor does the rank depend on the weights of the rows. Plain QR would mix a heavy row into the light
ones, so a matrix that has one is factored with row and column pivoting from the start (pivoted.py).
That is still not enough if heavy rows depend on each other, or if faint rows are needed. Such a
matrix gets the rank `DOUBTFUL`, and pseudoinverse.py has it factored again, by elimination.py.
"""

import math

import array_api_extra as xpx

from ..models.arrays import Array, full, namespace
from .batched import (
    as_real,
    epsilon_of,
    gather_columns,
    gather_rows,
    indices,
    largest,
    least,
    nonzero_or_one,
    norm,
    one_hot,
    power_of_two,
    quiet,
    times,
    times_transposed,
)
from .elimination import Elimination
from .householder import Householder
from .pivoted import PivotedQr
from .triangular import substitute

# A matrix has heavy rows if one is this many times as large as another that is not zero.
HEAVY_RATIO = 1024.0
# The error of QR grows as the ratio of a row to its pivot, and as the square of the ratio of a row
# below R to the last pivot. It is trusted while neither exceeds the square of this.
MOST_LEFT = 64.0
DOUBTFUL = -2  # This stands in the place of the rank of a matrix whose answer cannot be trusted.


class Decomposition:
    """Factors each matrix once, and solves with it for any number of right-hand sides.

    `outer` is the QR of the scaled matrix, which is enough if the whole batch is well conditioned.
    Otherwise its R is factored again with column pivoting, as `pivoted`. If there are heavy rows,
    `outer` is None and `pivoted` factors the scaled matrix itself. `triangle` holds the independent
    rows in the pivot columns, and `placement` is the permutation. `basis` and `inner` are the Q and
    R of the transpose of the independent rows. `is_doubtful` marks the factors not to be trusted.

    If it `eliminates`, every matrix counts as having heavy rows, and `pivoted` is an `Elimination`.
    """

    def __init__(self, A: Array, rcond: float | None, *, eliminates: bool = False) -> None:
        xp = namespace(A)
        m, n = A.shape[-2:]
        batch = tuple(A.shape[:-2])
        self.rows = m
        self.size = min(m, n)
        k = self.size
        count = math.prod(batch)

        def unflatten(v: Array) -> Array:
            return xp.reshape(v, (*batch, *v.shape[1:]))

        lengths = scale = power_of_two(norm(A.mT))
        sizes = largest(xp.abs(A))
        is_weighted = has_heavy_rows(sizes) & (n > 1) | eliminates
        any_weighted = bool(xp.any(is_weighted))
        rounding = full(A, batch, 4 * epsilon_of(A) * math.sqrt(max(m, n)) if rcond is None else 0)
        entry_rounding = None
        if rcond is not None:
            scale = xp.broadcast_to(power_of_two(largest(sizes))[..., None], scale.shape)
        elif any_weighted:
            units = _weighted_units(A, sizes)
            terms = xp.abs(A) / units[..., None, :]
            if not eliminates:  # A faint row gets terms so large that it is zeroed.
                terms = xp.where(faint_rows(A), terms / epsilon_of(A), terms)
            scale = xp.where(is_weighted[..., None], units, scale)
            share = xp.where(is_weighted, 2 * rounding, 0.0)[..., None]
            entry_rounding = share[..., None] * terms
            rounding = xp.where(is_weighted, 0.0, rounding)
        self.scale = scale
        scaled = A / scale[..., None, :]
        self.outer = None if any_weighted else Householder(scaled)
        self.R = self.outer.R if self.outer else scaled
        self.pivoted: PivotedQr | Elimination | None = None
        self.is_doubtful = full(A, batch, False, xp.bool)
        self.rank = full(A, batch, n, xp.int32)
        if self.outer and rcond is None and k == n and xp.all(_far_from_singular(self.R)):
            return
        pivoted: PivotedQr | Elimination
        if eliminates:
            pivoted = Elimination(scaled, entry_rounding)
            self.is_doubtful = ~_far_from_singular(pivoted.cholesky)
        else:
            pivoted = PivotedQr(
                self.R, share=rcond or 0.0, rounding=rounding, entry_rounding=entry_rounding
            )
            if entry_rounding is not None:
                self.is_doubtful = is_weighted & _has_weak_pivot(pivoted, share)
        self.pivoted = pivoted
        self.rank = xp.sum(xp.astype(pivoted.kept, xp.int32), axis=-1, dtype=xp.int32)
        # The independent rows go back to the caller's units. Their solution of least norm comes
        # from the QR of their transpose, whose rows are sorted by size to keep small ones accurate.
        independent = xp.reshape(pivoted.R * scale[..., None, :], (count, k, n))
        by_size = xp.argsort(-xp.reshape(lengths, (count, n)), axis=-1, stable=True)
        inner = Householder(gather_columns(independent, by_size).mT)
        self.basis = unflatten(gather_rows(inner.q(k), xp.argsort(by_size, axis=-1)))
        self.inner = unflatten(inner.R) + xpx.create_diagonal(as_real(~pivoted.kept, A), xp=xp)
        # A matrix of full column rank has only one solution, and substitution finds it more
        # accurately than the second factorisation does.
        self.full_rank = (self.rank == n)[..., None]
        self.triangle = pivoted.triangle(k)
        self.placement = as_real(one_hot(pivoted.order[..., :k], n), A)

    def solve(self, b: Array) -> Array:
        """Returns ``pinv(A) @ b`` for each row b."""
        xp = namespace(b)
        rotated = self.outer.apply(b, transposed=True)[..., : self.size] if self.outer else b
        if self.pivoted is None:
            return substitute(self.R, rotated) / self.scale
        rotated = self.pivoted.apply(rotated, transposed=True)[..., : self.size]
        rotated = xp.where(self.pivoted.kept, rotated, 0.0)
        direct = times_transposed(self.placement, substitute(self.triangle, rotated)) / self.scale
        shortest = times(self.basis, substitute(self.inner, rotated, transposed=True))
        return xp.where(self.full_rank, direct, shortest)

    def solve_transposed(self, g: Array) -> Array:
        """Returns ``pinv(A).mT @ g`` for each row g."""
        xp = namespace(g)

        def padded(v: Array, length: int) -> Array:
            return xp.concat([v, full(v, (*v.shape[:-1], length - v.shape[-1]), 0.0)], axis=-1)

        if self.pivoted is None:
            top = substitute(self.R, g / self.scale, transposed=True)
        else:
            placed = times(self.placement, g / self.scale)
            direct = substitute(self.triangle, placed, transposed=True)
            shortest = substitute(self.inner, times_transposed(self.basis, g))
            top = xp.where(self.pivoted.kept, xp.where(self.full_rank, direct, shortest), 0.0)
            top = self.pivoted.apply(padded(top, self.R.shape[-2]))
        return self.outer.apply(padded(top, self.rows)) if self.outer else top


def has_heavy_rows(sizes: Array) -> Array:
    """Returns a mask of the matrices with heavy rows, given each row's largest magnitude."""
    xp = namespace(sizes)
    return largest(sizes) > HEAVY_RATIO * least(xp.where(sizes > 0, sizes, xp.inf))


def faint_rows(A: Array) -> Array:
    """Returns a mask, of shape (..., m, 1), of the rows that could be mere rounding error.

    Such a row is hardly more than the rounding error of the rows' geometric mean, like sin(k pi) in
    a table of sines. A row of zeros is not faint.
    """
    xp = namespace(A)
    entries = xp.abs(A)
    sizes = largest(entries)
    logs = xp.sum(xp.log2(nonzero_or_one(sizes)), axis=-1, keepdims=True)
    typical = 2.0 ** (logs / xp.sum(as_real(sizes > 0, A), axis=-1, keepdims=True))
    floor = epsilon_of(A) ** 0.8 * (typical / largest(sizes)[..., None]) * largest(entries, axis=-2)
    return xp.all(entries <= floor[..., None, :], axis=-1, keepdims=True) & (sizes[..., None] > 0)


def _weighted_units(A: Array, sizes: Array) -> Array:
    """Returns the columns' units, measured without the weights of rows of these `sizes`."""
    shares = largest(abs(A) / nonzero_or_one(sizes)[..., None], axis=-2)
    return power_of_two(shares * largest(sizes)[..., None])


def _has_weak_pivot(factors: PivotedQr, share: Array) -> Array:
    """Returns a mask of the matrices with a pivot that is near underflow, or far under the terms of
    its row or of a row below R. A row's rounding error is this `share` of its terms."""
    xp = namespace(share)
    pivots = largest(xp.abs(factors.R))
    size = pivots.shape[-1]
    terms = factors.row_rounding / share
    is_tiny = pivots < xp.finfo(pivots.dtype).smallest_normal ** 0.5 / epsilon_of(pivots)
    is_weak = xp.any(is_tiny | (terms[..., :size] > MOST_LEFT**2 * pivots), axis=-1)
    return is_weak | (largest(terms[..., size:]) > MOST_LEFT * pivots[..., -1])


def _far_from_singular(R: Array) -> Array:
    """Returns a mask of the triangles that are so well conditioned that they need no pivoting.

    The estimate is one step of inverse iteration, from a fixed vector with no regular pattern.
    """
    xp = namespace(R)
    uneven = xp.cos(xp.astype(indices(R, R.shape[-1]), R.dtype) ** 2)
    uneven = uneven + full(R, (*R.shape[:-2], 1), 0.0)
    growth = norm(substitute(R, substitute(R, uneven, transposed=True)))
    return growth < 1 / epsilon_of(R) ** 0.75


@quiet
def least_norm(
    A: Array,
    b: Array,
    *,
    transposed: bool = False,
    rcond: float | None = None,
    eliminates: bool = False,
) -> tuple[Array, Array]:
    """Returns ``pinv(A) @ b``, or ``pinv(A).mT @ b``, for each row b, and the rank of its A.

    No axis may be empty. An instance whose data are not finite gets NaN, and such an A has rank -1.
    """
    xp = namespace(A)
    if not transposed:  # A row of zeros says nothing, but a reflection would spread its b.
        b = b * as_real(xp.any(A != 0, axis=-1), b)
    size = power_of_two(largest(xp.abs(b)))[..., None]
    b = b / size
    is_finite = xp.all(xp.isfinite(A), axis=(-2, -1))
    factors = Decomposition(A, rcond, eliminates=eliminates)
    if transposed:
        x = factors.solve_transposed(b)
    else:
        x = factors.solve(b)
        x = x + factors.solve(b - times(A, x))  # This is one step of iterative refinement.
    valid = is_finite & xp.all(xp.isfinite(b), axis=-1)
    rank = xp.where(factors.is_doubtful, DOUBTFUL, factors.rank)
    rank = xp.where(is_finite, rank, -1) + xp.zeros_like(valid, dtype=xp.int32)
    return xp.where(valid[..., None], x * size, xp.nan), rank
