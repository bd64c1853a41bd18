"""Computes residuals in twice the precision, to tell an exact zero from a rounding error."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...models.matrix import DenseMatrix, Matrix, SparseMatrix
from ..base.precise import precise_product
from .spread import EPSILON, largest

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Coefficients: TypeAlias = "np.ndarray | csr_array"

SPARSE_FROM = 450  # With fewer rows than this, dense factors are about as quick as sparse ones.
_MOST_STEPS = 8


def as_matrix(A: Coefficients) -> Matrix:
    return DenseMatrix(A) if isinstance(A, np.ndarray) else SparseMatrix.from_scipy(A)


def precise_gaps(
    A: Matrix, lower: np.ndarray, upper: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the lower and the upper limits less (x, A x), each with a small relative error."""
    high, low = precise_product(A, x)
    high, low = np.append(x, high), np.append(0 * x, low)
    return (lower - high) - low, (upper - high) - low


def combination(
    rows: Coefficients, target: np.ndarray, weigh: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns weights that combine the rows into `target`, and what they leave of it.

    `weigh` gives such weights in working precision. In the results, a number is zero only if it
    would be so in exact arithmetic, or is far below a rounding error. The rows have size 1.
    """
    columns = as_matrix(rows).T
    y, rest = np.zeros(rows.shape[0]), target
    sizes: list[float] = []
    while len(sizes) < 2 or (len(sizes) < _MOST_STEPS and sizes[-1] > EPSILON * sizes[1]):
        step = weigh(rest)
        high, low = precise_product(columns, step)
        y, rest = y + step, (rest - high) - low
        sizes.append(largest(step))
    # The first correction shows by how much the solves magnify the rounding of a residual.
    noise = 64 * (sizes[-1] + EPSILON * (sizes[1] + EPSILON * sizes[0]))
    reach = abs(rows).T @ np.ones(len(y))
    return np.where(np.abs(y) > noise, y, 0.0), np.where(np.abs(rest) > noise * reach, rest, 0.0)
