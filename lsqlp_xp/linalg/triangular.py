"""The array engine's back and forward substitution with upper triangular matrices."""

from ..models.arrays import Array, full
from .batched import dot


def substitute(R: Array, b: Array, *, transposed: bool = False) -> Array:
    """Solves ``R @ x = b``, or ``R.mT @ x = b``, without checking the arguments.

    `b` must have the whole batch shape, since the result takes its shape from it.
    """
    n = R.shape[-1]
    x = full(b, tuple(b.shape), 0.0)
    for k in range(n) if transposed else range(n - 1, -1, -1):
        known = slice(0, k) if transposed else slice(k, n)
        line = R[..., known, k] if transposed else R[..., k, known]
        x[..., k] = (b[..., k] - dot(line, x[..., known])) / R[..., k, k]
    return x
