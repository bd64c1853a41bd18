"""Multiplies by the pseudoinverses of a batch of matrices of any rank, on either engine."""

import math

import numpy as np

from ..kernels.engine import Engine
from ..models.arrays import Array, full, namespace
from . import fused
from .least_norm import least_norm


def pinv_times(engine: Engine, A: Array, b: Array, *, transposed: bool = False) -> Array:
    """Returns ``pinv(A) @ b``, or ``pinv(A).mT @ b``, for each row b. Each call factors A anew."""
    return solve_with_rank(engine, A, b, transposed=transposed)[0]


def solve_with_rank(
    engine: Engine, A: Array, b: Array, *, transposed: bool = False, rcond: float | None = None
) -> tuple[Array, Array]:
    """Returns what `pinv_times` does, and each instance's rank. `rcond` is as for `lstsq`."""
    m, n = A.shape[-2:]
    batch = np.broadcast_shapes(tuple(A.shape[:-2]), tuple(b.shape[:-1]))
    if 0 in (m, n, *batch):
        x = full(A, (*batch, m if transposed else n), 0.0)
        return x, full(A, batch, 0, namespace(A).int32)
    if fused.takes(engine, "Lstsq", A, math.prod(batch)):
        return fused.solve(engine, "Lstsq", A, b, transposed=transposed, rcond=rcond)
    return least_norm(A, b, transposed=transposed, rcond=rcond)
