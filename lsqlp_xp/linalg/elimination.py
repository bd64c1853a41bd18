"""Least squares by Gaussian elimination with complete pivoting (Peters and Wilkinson, 1970).

A heavy row that repeats others can have a heavy residual. A reflection leaves a trace of the light
rows in it, which is lost in rounding, although its product with that residual moves x. Elimination
only subtracts heavier rows from lighter ones, so such a row becomes exactly zero once its rounding
error is cut. Then A = L R, where no entry of L exceeds 1. The weights are all in R, so the normal
equations of L are safe, and in them no heavy residual meets the column of a light pivot.
"""

import math

from ..models.arrays import Array, full, namespace
from .batched import (
    as_real,
    identity,
    largest,
    nonzero_or_one,
    one_hot,
    times,
    times_transposed,
)
from .pivoted import PivotedRows
from .triangular import substitute


class Elimination(PivotedRows):
    """Factors each (m, n) matrix of a batch as ``L @ R``. `rounding` is each entry's first error.

    `cholesky` is the upper triangular factor of L'L, with ones for the steps that are not kept.
    """

    def __init__(self, A: Array, rounding: Array) -> None:
        xp = namespace(A)
        *batch, m, n = A.shape
        size = min(m, n)
        super().__init__(A)
        self.L = full(A, (*batch, m, size), 0.0)
        for k in range(size):
            entries = xp.abs(A)
            is_real = entries > math.sqrt(k + 1) * rounding
            A, entries = A * as_real(is_real, A), entries * as_real(is_real, A)
            tops = largest(entries, axis=-2)
            kept = largest(tops) > 0
            in_column = as_real(self._take(k, kept, xp.argmax(tops, axis=-1)), A)
            column = times(A, in_column)
            in_row = as_real(one_hot(xp.argmax(xp.abs(column), axis=-1), m), A)
            row = times_transposed(A, in_row)
            pivot = nonzero_or_one(xp.sum(row * in_column, axis=-1, keepdims=True))
            self.R[..., k, :], self.L[..., k] = row, column / pivot
            multipliers = self.L[..., k, None]
            A = (A - multipliers * row[..., None, :]) * (1 - in_column[..., None, :])
            # An entry inherits error from the pivot's row, and through its row's multiplier.
            of_row = xp.abs(multipliers) * times_transposed(rounding, in_row)[..., None, :]
            of_column = xp.where(column == 0, 0.0, times(rounding, in_column))[..., None]
            added = xp.maximum(of_row, of_column * xp.abs(row / pivot)[..., None, :])
            rounding = xp.maximum(rounding, added)
        unused = as_real(~self.kept, A)[..., None] * identity(A, size, size)
        self.cholesky = _cholesky(self.L.mT @ self.L + unused)

    def apply(self, x: Array, *, transposed: bool = False) -> Array:
        """Does what `PivotedQr.apply` does, with pinv(L) in the place of Q's transpose."""
        if transposed:
            y = self._divided(times_transposed(self.L, x))
            return y + self._divided(times_transposed(self.L, x - times(self.L, y)))
        x = x[..., : self.L.shape[-1]]
        y = times(self.L, self._divided(x))
        return y + times(self.L, self._divided(x - times_transposed(self.L, y)))

    def residual(self, b: Array) -> Array:
        """Returns the part of each row b that no x can fit.

        A heavy row's residual can be lost in rounding. It follows from the others, since L'r is
        zero, and each pass gains it about as many digits as the working precision has.
        """
        for _ in range(4):
            b = b - times(self.L, self.apply(b, transposed=True))
        return b

    def _divided(self, v: Array) -> Array:
        """Solves the normal equations of L for each right side v."""
        v = v + full(v, (*self.L.shape[:-2], 1), 0.0)
        return substitute(self.cholesky, substitute(self.cholesky, v, transposed=True))


def _cholesky(G: Array) -> Array:
    """Returns the upper triangular C for which C'C is G."""
    C = namespace(G).zeros_like(G)
    for k in range(G.shape[-1]):
        row = G[..., k, k:] - times_transposed(C[..., :k, k:], C[..., :k, k])
        C[..., k, k:] = row / row[..., :1] ** 0.5
    return C
