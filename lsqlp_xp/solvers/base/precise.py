"""Products and residuals in twice the working precision.

kernels/src/team/precise.h has such sums for the fused engine.
"""

from ...linalg.batched import power_of_two
from ...models.arrays import Array, is_float32, namespace
from ...models.matrix import DenseMatrix, Matrix


def precise_product(A: Matrix, x: Array) -> tuple[Array, Array]:
    """Returns A x in twice the working precision, as a large part and a small one.

    It uses Dekker's exact products and Rump's extraction.
    """
    x = A.from_columns(x)
    a, b = _halves(A.values)
    c, d = _halves(x)
    products = A.values * x
    errors = a * c - products + a * d + b * c + b * d
    # Adding a power of two this large rounds the products to a grid on which their sum is exact.
    # It must exceed the sum of a row's n products, and the factor of 4 allows for its own rounding.
    bound = abs(A.with_values(products)).row_maxima() * (4 * (A.shape[1] + 2))
    grid = A.from_rows(power_of_two(bound))
    coarse = (grid + products) - grid
    return A.with_values(coarse).row_sums(), A.with_values(products - coarse + errors).row_sums()


def precise_residual(b: Array, A: Array, x: Array) -> tuple[Array, Array]:
    """Returns b - A x for a dense A as its rounded value, and what that rounding left out."""
    xp = namespace(x)
    head, tail = precise_product(DenseMatrix(A), x)
    tail = xp.where(xp.isfinite(tail), tail, 0.0)  # The split of a huge number overflows.
    gap, lost = _two_sum(b, -head)
    return _two_sum(gap, lost - tail)


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Returns the rounded a + b, and its rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(v: Array) -> tuple[Array, Array]:
    """Splits v into two parts with half the digits each, so that their products are exact."""
    shifted = v * (2.0**12 + 1 if is_float32(v) else 2.0**27 + 1)
    high = shifted - (shifted - v)
    return high, v - high
