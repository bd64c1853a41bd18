"""QR factorisations and least squares for batches of matrices, in any array-API library.

Leading axes are the batch, and they broadcast. A right-hand side is a row: `b` has shape (..., m).
"""

from .functions import lstsq, qr, qr_delete, qr_insert, solve_triangular
from .householder import Householder

__all__ = ["Householder", "lstsq", "qr", "qr_delete", "qr_insert", "solve_triangular"]
