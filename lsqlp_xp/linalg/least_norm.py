"""Least squares of any rank, by a complete orthogonal decomposition.

The columns are scaled to equal length, so that the rank does not depend on their units, and a
column is dependent only if what remains of it is rounding error. A polynomial fit with a
condition number of 1e15 in the caller's units is therefore not truncated.
"""

import math

import array_api_extra as xpx

from ..models.arrays import Array, full, namespace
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
    """Factors each matrix once, and solves with it for any number of right-hand sides.

    `outer` is the QR of the scaled matrix, which is enough if the whole batch is well conditioned.
    Otherwise its R is factored again with column pivoting: `rotation` is that Q', `kept` marks the
    independent rows, `triangle` holds them in the pivot columns, and `placement` is the
    permutation. `basis` and `inner` are the Q and R of the transpose of the independent rows.
    """

    def __init__(self, A: Array) -> None:
        xp = namespace(A)
        m, n = A.shape[-2:]
        batch = tuple(A.shape[:-2])
        self.rows = m
        self.size = min(m, n)
        k = self.size
        count = math.prod(batch)

        def unflatten(v: Array) -> Array:
            return xp.reshape(v, (*batch, *v.shape[1:]))

        scale = self.scale = power_of_two(norm(A.mT))
        self.outer = Householder(A / scale[..., None, :])
        self.is_well_conditioned = k == n and _far_from_singular(self.outer.R)
        if self.is_well_conditioned:
            return
        R = xp.reshape(self.outer.R, (count, k, n))
        rows, order, kept = _pivot(R, 4 * epsilon_of(A) * math.sqrt(max(m, n)))
        self.rotation = unflatten(rows[..., n:])
        self.kept = unflatten(kept)
        # The independent rows go back to the caller's units. Their solution of least norm comes
        # from the QR of their transpose, whose rows are sorted by size to keep small ones accurate.
        scale = xp.reshape(scale, (count, n))
        independent = xp.where(kept[..., None], rows[..., :n], 0.0) * scale[:, None, :]
        by_size = xp.argsort(-scale, axis=-1, stable=True)
        inner = Householder(gather_columns(independent, by_size).mT)
        basis = gather_rows(inner.q(k), xp.argsort(by_size, axis=-1))
        # A matrix of full column rank has only one solution, and substitution finds it more
        # accurately than the second factorisation does.
        self.full_rank = xp.all(self.kept, axis=-1)[..., None] & (k == n)
        self.triangle = unflatten(gather_columns(independent, order))
        self.placement = unflatten(as_real(one_hot(order, n), A))
        self.basis = unflatten(basis)
        self.inner = unflatten(inner.R + xpx.create_diagonal(as_real(~kept, A), xp=xp))

    def solve(self, b: Array) -> Array:
        """Returns ``pinv(A) @ b`` for each row b."""
        xp = namespace(b)
        rotated = self.outer.apply(b, transposed=True)[..., : self.size]
        if self.is_well_conditioned:
            return substitute(self.outer.R, rotated) / self.scale
        rotated = xp.where(self.kept, times(self.rotation, rotated), 0.0)
        direct = times_transposed(self.placement, substitute(self.triangle, rotated))
        shortest = times(self.basis, substitute(self.inner, rotated, transposed=True))
        return xp.where(self.full_rank, direct, shortest)

    def solve_transposed(self, g: Array) -> Array:
        """Returns ``pinv(A).mT @ g`` for each row g."""
        xp = namespace(g)
        if self.is_well_conditioned:
            top = substitute(self.outer.R, g / self.scale, transposed=True)
        else:
            direct = substitute(self.triangle, times(self.placement, g), transposed=True)
            shortest = substitute(self.inner, times_transposed(self.basis, g))
            top = xp.where(self.kept, xp.where(self.full_rank, direct, shortest), 0.0)
            top = times_transposed(self.rotation, top)
        rest = full(top, (*top.shape[:-1], self.rows - self.size), 0.0)
        return self.outer.apply(xp.concat([top, rest], axis=-1))


def _far_from_singular(R: Array) -> bool:
    """Returns whether every triangle is so well conditioned that it needs no pivoting.

    The estimate is one step of inverse iteration, from a fixed vector with no regular pattern.
    """
    xp = namespace(R)
    uneven = xp.cos(xp.astype(indices(R, R.shape[-1]), R.dtype) ** 2)
    uneven = uneven + full(R, (*R.shape[:-2], 1), 0.0)
    growth = norm(substitute(R, substitute(R, uneven, transposed=True)))
    return bool(xp.all(growth < 1 / epsilon_of(R) ** 0.75))


def _pivot(R: Array, rounding: float) -> tuple[Array, Array, Array]:
    """Factors R with column pivoting. A column is dependent once about `rounding` is left of it.

    Returns the matrix [Q'R, Q'], the pivot column of each step, and a mask of the steps whose
    columns are independent.
    """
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
        if step + 1 < k:  # Once a column is dependent, so are all that follow.
            rows[:, step + 1 :, :n] *= as_real(kept[:, step], R)[:, None, None]
    return rows, order, kept


@quiet
def least_norm(A: Array, b: Array, *, transposed: bool = False) -> Array:
    """Returns ``pinv(A) @ b``, or ``pinv(A).mT @ b``, for each row b. No axis may be empty.

    An instance whose data are not finite gets NaN.
    """
    xp = namespace(A)
    size = power_of_two(largest(xp.abs(b)))[..., None]
    b = b / size
    factors = Decomposition(A)
    if transposed:
        x = factors.solve_transposed(b)
    else:
        x = factors.solve(b)
        x = x + factors.solve(b - times(A, x))  # This is one step of iterative refinement.
    valid = xp.all(xp.isfinite(A), axis=(-2, -1)) & xp.all(xp.isfinite(b), axis=-1)
    return xp.where(valid[..., None], x * size, xp.nan)
