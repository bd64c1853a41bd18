"""`Pseudoinverse`: solves with a batch of matrices of any rank, on either engine."""

import math

import numpy as np

from ..kernels.engine import Engine
from ..models.arrays import Array, full
from . import fused
from .least_norm import least_norm


class Pseudoinverse:
    def __init__(self, A: Array, engine: Engine) -> None:
        self.A = A
        self.engine = engine

    def times(self, b: Array, *, transposed: bool = False) -> Array:
        """For each row b. The batch axes broadcast."""
        A = self.A
        m, n = A.shape[-2:]
        batch = np.broadcast_shapes(tuple(A.shape[:-2]), tuple(b.shape[:-1]))
        if 0 in (m, n, *batch):
            return full(A, (*batch, m if transposed else n), 0.0)
        if fused.takes(self.engine, "Lstsq", A, math.prod(batch)):
            return fused.solve(self.engine, "Lstsq", A, b, transposed=transposed)
        return least_norm(A, b, transposed=transposed)
