"""Residuals in twice the working precision, by Dekker's exact products and Rump's extraction."""

from ...linalg.batched import largest, power_of_two
from ...models.arrays import Array, is_float32, namespace


def precise_residual(b: Array, A: Array, x: Array) -> tuple[Array, Array]:
    """Returns b - A x as its rounded value, and what that rounding left out."""
    xp = namespace(x)
    x = -x[:, None, :]
    (a, a_low), (c, c_low) = _halves(A), _halves(x)
    products = A * x
    errors = a * c - products + a * c_low + a_low * c + a_low * c_low
    # Adding a power of two this large rounds the terms to a grid on which their sum is exact.
    grid = power_of_two(xp.maximum(largest(xp.abs(products)), xp.abs(b)) * (4 * (A.shape[2] + 3)))
    coarse = (grid[..., None] + products) - grid[..., None]
    coarse_b = (grid + b) - grid
    head = xp.sum(coarse, axis=2) + coarse_b
    tail = xp.sum(products - coarse + errors, axis=2) + (b - coarse_b)
    tail = xp.where(xp.isfinite(tail), tail, 0.0)  # The split of a huge number overflows.
    value = head + tail
    return value, tail - (value - head)


def _halves(v: Array) -> tuple[Array, Array]:
    """Splits v into two parts with half the digits each, so that their products are exact."""
    shifted = v * (2.0**12 + 1 if is_float32(v) else 2.0**27 + 1)
    high = shifted - (shifted - v)
    return high, v - high
