"""Batched orthogonal factorisations on the array API.

Leading axes are the batch and they broadcast. Right sides are rows: `b` is (..., m).
"""

from .givens import qr_delete, qr_insert
from .householder import Householder, qr
from .least_norm import lstsq
from .triangular import solve_triangular

__all__ = ["Householder", "lstsq", "qr", "qr_delete", "qr_insert", "solve_triangular"]
