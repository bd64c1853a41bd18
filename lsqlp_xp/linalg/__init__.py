"""Batched orthogonal factorisations on the array API.

Leading axes are the batch and they broadcast. Right sides are rows: `b` is (..., m).
"""

from .functions import lstsq, qr, qr_delete, qr_insert, solve_triangular
from .householder import Householder

__all__ = ["Householder", "lstsq", "qr", "qr_delete", "qr_insert", "solve_triangular"]
