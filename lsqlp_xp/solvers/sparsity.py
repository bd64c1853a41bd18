"""Decides whether a linear program goes to the sparse simplex or to the dense one."""

import numpy as np

from ..kernels import cpu
from ..kernels.engine import Engine
from ..models.arrays import is_float32
from ..models.limits import SPARSE_FROM, is_large, too_large
from ..models.model import Model, matrix_of
from .base.options import Options
from .methods.method import Method

SPARSE_WITHIN = 0.1  # A matrix is sparse if at most this share of its entries are not zero.
# The dense kernel's work grows with rows times columns, and the sparse one's with the entries. So a
# program with fewer than SPARSE_FROM rows also takes the sparse simplex if it has this many rows,
# this many rows and columns together, and at most this many entries for each of those.
LEAST_ROWS, LEAST_VARIABLES, ENTRIES_PER_VARIABLE = 100, 800, 6


def takes_sparse(model: Model, method: Method, options: Options) -> bool:
    """Returns whether the sparse simplex should solve this model.

    A large program needs it, and so does a call with a time limit. For those, a ValueError is
    raised if it cannot be used.
    """
    m, n = model.shape
    timed = options.time_limit is not None
    large = model.kind.zeros_are_structure and is_large((m, n))
    if method.takes_integers and not large:  # It makes any other matrix sparse for itself.
        A = matrix_of(model)
        return isinstance(A.values, np.ndarray) and A.values.ndim <= 2
    if not (large or timed or m >= SPARSE_FROM or (m >= LEAST_ROWS and m + n >= LEAST_VARIABLES)):
        return False
    obstacle = _obstacle(model, method, options.engine)
    if obstacle is None:
        entries = int(np.count_nonzero(matrix_of(model).values))
        most = SPARSE_WITHIN * m * n if m >= SPARSE_FROM else ENTRIES_PER_VARIABLE * (m + n)
        return large or timed or entries <= most
    what, instead = obstacle
    if large:
        raise too_large(what, (m, n), instead)
    if timed:
        raise ValueError(f"time_limit does not work with {what}; maxiter does")
    return False


def has_many_rows(model: Model) -> bool:
    """Returns whether a program's rows, or its size, would alone call for the sparse simplex."""
    return model.shape[0] >= SPARSE_FROM or is_large(model.shape)


def _obstacle(model: Model, method: Method, engine: Engine) -> tuple[str, str] | None:
    """Returns what rules out the sparse simplex and what would work instead, or None."""
    A = matrix_of(model).values
    if not method.takes_sparse:
        what = f"the {method.name} method" if method.name else model.kind.noun
        return what, "the simplex has none, so leave out method, epsilon and objective_bound"
    if engine.is_gpu:
        return "a GPU", 'device="cpu" will do'
    if engine.launcher is None:
        return "the array engine", 'engine="fused" will do' if cpu.native else cpu.NOT_BUILT
    if A.ndim > 2 or is_float32(A):
        return "float32 or a batch of matrices", "one matrix in float64 will do"
    return None
