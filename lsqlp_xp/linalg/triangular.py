"""Substitution with an upper triangle."""

from ..models.arrays import Array, full
from .batched import dot


def substitute(R: Array, b: Array, *, transposed: bool = False) -> Array:
    """`solve_triangular` on arrays that are known to fit, with the whole batch in `b`."""
    n = R.shape[-1]
    x = full(b, tuple(b.shape), 0.0)
    for k in range(n) if transposed else range(n - 1, -1, -1):
        known = slice(0, k) if transposed else slice(k, n)
        line = R[..., known, k] if transposed else R[..., k, known]
        x[..., k] = (b[..., k] - dot(line, x[..., known])) / R[..., k, k]
    return x
