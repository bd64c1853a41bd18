"""Least squares of any rank, by a complete orthogonal decomposition.

The columns are scaled to equal length, so that the rank does not depend on their units, and a
column is dependent only if what remains of it is rounding error. A polynomial fit with a
condition number of 1e15 in the caller's units is therefore not truncated.
"""

import math
from typing import Any

import array_api_extra as xpx

from ..models.arrays import (
    Array,
    broadcast_batch,
    check_matrix,
    check_vector,
    convert,
    full,
    namespace,
)
from ..models.devices import on_own_device
from .batched import (
    as_real,
    best,
    epsilon_of,
    gather_columns,
    gather_rows,
    identity,
    indices,
    largest,
    norm,
    one_hot,
    power_of_two,
    quiet,
    times,
    times_transposed,
)
from .householder import Householder, reflect_column
from .triangular import substitute


class Decomposition:
    """Factors each matrix once, and solves with it for any number of right sides."""

    def __init__(self, A: Array) -> None:
        xp = namespace(A)
        m, n = A.shape[-2:]
        batch = tuple(A.shape[:-2])
        self.size = min(m, n)
        k = self.size
        count = math.prod(batch)

        def unflatten(v: Array) -> Array:
            return xp.reshape(v, (*batch, *v.shape[1:]))

        scale = self.scale = power_of_two(norm(A.mT))
        self.outer = Householder(A / scale[..., None, :])
        self.plain = k == n and _far_from_singular(self.outer.R)
        if self.plain:
            return
        R = xp.reshape(self.outer.R, (count, k, n))
        rows, order, kept = _pivot(R, 4 * epsilon_of(A) * math.sqrt(max(m, n)))
        self.rotation = unflatten(rows[..., n:])
        self.kept = unflatten(kept)
        # The independent rows, in the caller's units. Their solution of least norm comes from
        # the QR of the transpose, whose rows are sorted by size to keep the small ones accurate.
        scale = xp.reshape(scale, (count, n))
        independent = xp.where(kept[..., None], rows[..., :n], 0.0) * scale[:, None, :]
        by_size = xp.argsort(-scale, axis=-1, stable=True)
        inner = Householder(gather_columns(independent, by_size).mT)
        basis = gather_rows(inner.q(k), xp.argsort(by_size, axis=-1))
        # With independent columns that is not needed, and plain substitution is more accurate.
        self.full_rank = xp.all(self.kept, axis=-1)[..., None] & (k == n)
        self.triangle = unflatten(gather_columns(independent, order))
        self.placement = unflatten(as_real(one_hot(order, n), A))
        self.basis = unflatten(basis)
        self.inner = unflatten(inner.R + xpx.create_diagonal(as_real(~kept, A), xp=xp))

    def solve(self, b: Array) -> Array:
        xp = namespace(b)
        rotated = self.outer.apply(b, transposed=True)[..., : self.size]
        if self.plain:
            return substitute(self.outer.R, rotated) / self.scale
        rotated = xp.where(self.kept, times(self.rotation, rotated), 0.0)
        direct = times_transposed(self.placement, substitute(self.triangle, rotated))
        shortest = times(self.basis, substitute(self.inner, rotated, transposed=True))
        return xp.where(self.full_rank, direct, shortest)


def _far_from_singular(R: Array) -> bool:
    """Whether no instance needs pivoting, by a step of inverse iteration from an uneven vector."""
    xp = namespace(R)
    uneven = xp.cos(xp.astype(indices(R, R.shape[-1]), R.dtype) ** 2) + full(
        R, (*R.shape[:-2], 1), 0.0
    )
    growth = norm(substitute(R, substitute(R, uneven, transposed=True)))
    return bool(xp.all(growth < 1 / epsilon_of(R) ** 0.75))


def _pivot(R: Array, rounding: float) -> tuple[Array, Array, Array]:
    """QR with column pivoting: [Q'R, Q'], the pivot columns, and which are independent."""
    xp = namespace(R)
    count, k, n = R.shape
    rows = xp.concat([R, xp.broadcast_to(identity(R, k, k), (count, k, k))], axis=-1)
    order = full(R, (count, k), 0, xp.int64)
    kept = full(R, (count, k), False, xp.bool)
    for step in range(k):
        tails = rows[:, step:, :n]
        squares = xp.sum(tails * tails, axis=1)
        column, length = best(xp.where(xp.isnan(squares), 0.0, squares))
        order[:, step] = column
        kept[:, step] = length > rounding**2 * (step + 1)
        rows = reflect_column(rows, column, xp.full_like(column, step), kept[:, step])
        if step + 1 < k:  # once a column is dependent, so are all that follow
            rows[:, step + 1 :, :n] *= as_real(kept[:, step], R)[:, None, None]
    return rows, order, kept


@quiet
@on_own_device
def lstsq(A: Any, b: Any) -> Array:
    """The x of least norm among those that minimise ``|A @ x - b|_2``.

    Parameters
    ----------
    A : (..., m, n) array
        Of any shape and rank. A matrix shared by many right sides is factored once.
    b : (..., m) array

    Returns
    -------
    x : (..., n) array
        NaN for an instance whose data are not finite.
    """
    arrays = convert(A=A, b=b)
    A = arrays["A"]
    xp = namespace(A)
    m, n = check_matrix("A", A)
    b = arrays["b"] = check_vector("b", arrays["b"], m, "number of rows of A")
    batch = broadcast_batch(arrays, {"A": 2, "b": 1})
    if m == 0 or n == 0 or 0 in batch:
        return full(A, (*batch, n), 0.0)
    size = power_of_two(largest(xp.abs(b)))[..., None]
    b = b / size
    factors = Decomposition(A)
    x = factors.solve(b)
    x = x + factors.solve(b - times(A, x))  # one step of refinement
    valid = xp.all(xp.isfinite(A), axis=(-2, -1)) & xp.all(xp.isfinite(b), axis=-1)
    return xp.where(valid[..., None], x * size, xp.nan)
