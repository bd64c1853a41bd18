"""Substitution with an upper triangle."""

from typing import Any

from ..models.arrays import Array, broadcast_batch, check_matrix, check_vector, convert, full
from ..models.devices import on_own_device
from .batched import dot, quiet


def substitute(R: Array, b: Array, *, transposed: bool = False) -> Array:
    """`solve_triangular` on arrays that are known to fit, with the whole batch in `b`."""
    n = R.shape[-1]
    x = full(b, tuple(b.shape), 0.0)
    for k in range(n) if transposed else range(n - 1, -1, -1):
        known = slice(0, k) if transposed else slice(k, n)
        line = R[..., known, k] if transposed else R[..., k, known]
        x[..., k] = (b[..., k] - dot(line, x[..., known])) / R[..., k, k]
    return x


@quiet
@on_own_device
def solve_triangular(R: Any, b: Any, *, transposed: bool = False) -> Array:
    """Solves ``R @ x = b``, or ``R.mT @ x = b``, for an upper triangular R.

    `R` is (..., n, n), and only its upper triangle is read. `b` and the result are (..., n).
    A zero on the diagonal gives that instance infinities or NaN.
    """
    arrays = convert(R=R, b=b)
    R = arrays["R"]
    rows, n = check_matrix("R", R)
    if rows != n:
        raise ValueError(f"R must be square, but has shape {tuple(R.shape)}")
    arrays["b"] = check_vector("b", arrays["b"], n, "order of R")
    batch = broadcast_batch(arrays, {"R": 2, "b": 1})
    return substitute(R, arrays["b"] + full(R, (*batch, 1), 0.0), transposed=transposed)
