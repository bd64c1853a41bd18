"""Factors the matrix of a constrained fit, so that the fit becomes a search for a nearest point.

With A = Q R and J = R^-1, the residual's norm in the coordinates x = J u is a plain distance. The
factorisation uses Householder reflections, and each pivots on the largest entry that is left. That
keeps rows of very different weight accurate (Powell and Reid). The columns are first scaled, as
judged from rows that all have one size, so that heavy rows do not decide the scale.

The dual method needs R to be invertible. So if A has dependent columns, the rows of a small
multiple of the identity are put under it. Their right side is always the present x, which makes
each step of refinement.py a proximal-point step: the rows damp the step, and vanish at the answer.

kernels/src/inequalities/factors.h does the same for the fused engine.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ...linalg.batched import (
    at_least,
    best,
    dot,
    gather,
    gather_columns,
    gather_rows,
    identity,
    join,
    largest,
    nonzero_or_one,
    one_hot,
    pick,
    power_of_two,
    times_transposed,
)
from ...linalg.householder import reflector
from ...linalg.triangular import substitute
from ...models.arrays import Array, full, namespace
from ..base.masked import update_where
from ..base.state import BatchedRecord


class Damping(NamedTuple):
    """Says when a matrix counts as rank deficient, and how heavy its proximal rows then are.

    A row is used up once its entries are under `cutoff` times their first size. The proximal rows
    are `weight` times as heavy as the last row that gave a pivot. No column's scale is under
    `least_size`, so a value of 1 leaves the columns as they are.
    """

    cutoff: float
    weight: float
    least_size: float


@dataclass
class FitFactors(BatchedRecord):
    """The factors of A with its n proximal rows, which are zero if its columns are independent.

    Attributes
    ----------
    reflectors, tau
        Reflection k is I - tau[k] v v', where v is row k of `reflectors`.
    pivot_rows
        Row k of R is what the reflections leave in the row `pivot_rows[k]`.
    directions
        The transpose of J.
    sizes
        The scale of each column.
    last_size
        The first size of the last row that gave a pivot.
    """

    reflectors: Array
    tau: Array
    pivot_rows: Array
    directions: Array
    sizes: Array
    last_size: Array
    is_deficient: Array

    def reflect(self, v: Array, *, back: bool = False) -> Array:
        """Returns Q'v, or Q v if `back` is set."""
        n = self.tau.shape[1]
        for k in range(n - 1, -1, -1) if back else range(n):
            u = self.reflectors[:, k, :]
            v = v - (self.tau[:, k] * dot(u, v))[:, None] * u
        return v


def factor(A: Array, damping: Damping) -> FitFactors:
    """Returns the factors of each matrix, with proximal rows where it needs them."""
    xp = namespace(A)
    n = A.shape[2]
    entries = xp.abs(A)
    sizes = power_of_two(largest(entries / nonzero_or_one(largest(entries))[..., None], axis=1))
    sizes = at_least(sizes, damping.least_size)

    def damped(scaled: Array, sizes: Array, weight: Array) -> FitFactors:
        rows = join([scaled, weight[:, None, None] * identity(A, n, n)], axis=1)
        return _pivoted_qr(rows, sizes, damping.cutoff)

    scaled = A / sizes[:, None, :]
    plain = damped(scaled, sizes, full(A, (1,), 0.0))
    weight = damping.weight * plain.last_size
    return update_where(plain.is_deficient, plain, damped, scaled, sizes, weight)


def _pivoted_qr(W: Array, sizes: Array, cutoff: float) -> FitFactors:
    xp = namespace(W)
    count, m, n = W.shape
    first_sizes = largest(xp.abs(W))
    reflectors = full(W, (count, n, m), 0.0)
    R = full(W, (count, n, n), 0.0)
    taus = full(W, (count, n), 0.0)
    pivot_rows, order = (full(W, (count, n), 0, xp.int64) for _ in range(2))
    last_size = full(W, (count,), 1.0)
    is_deficient = full(W, (count,), False, xp.bool)
    for k in range(n):
        left = largest(xp.abs(W))
        row, top = best(xp.where(left > cutoff * first_sizes, left, 0.0))
        # What is left of a heavy row that is used up is rounding error, and must not be a pivot.
        W = xp.where((left > top[:, None])[..., None], 0.0, W)
        is_deficient = is_deficient | (top == 0)
        last_size = xp.where(is_deficient, last_size, pick(first_sizes, row))
        column, _ = best(xp.abs(gather_rows(W, row[:, None])[:, 0, :]))
        entries = gather_columns(W, column[:, None])[..., 0]
        here = one_hot(row, m)
        tail, tau, _ = reflector(pick(entries, row), xp.where(here, 0.0, entries))
        v = xp.where(here, 1.0, tail)
        W = W - (tau[:, None] * v)[..., None] * times_transposed(W, v)[:, None, :]
        R[:, k, :] = gather_rows(W, row[:, None])[:, 0, :]
        W = xp.where(here[..., None] | one_hot(column, n)[:, None, :], 0.0, W)
        reflectors[:, k, :], taus[:, k], pivot_rows[:, k], order[:, k] = v, tau, row, column
    units = identity(W, n, n) + xp.zeros_like(R)
    inverse = substitute(gather_columns(R, order)[:, None, ...], units)
    scaled = inverse / gather(sizes, order)[:, None, :]
    directions = gather_columns(scaled, xp.argsort(order, axis=1))
    return FitFactors(reflectors, taus, pivot_rows, directions, sizes, last_size, is_deficient)
