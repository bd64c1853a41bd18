"""Whether a linear program goes to the sparse simplex."""

import numpy as np

from ..kernels import cpu
from ..kernels.engine import Engine
from ..models.arrays import is_single
from ..models.limits import is_large, too_large
from ..models.model import Model, matrix_of
from .base.options import Options
from .methods.method import Method

SPARSE_FROM = 450  # rows. Below that the dense kernel is about as quick.
SPARSE_WITHIN = 0.1  # the share of the entries that are not zero


def takes_sparse(model: Model, method: Method, options: Options) -> bool:
    """Raises ValueError if the call needs the sparse simplex, and cannot have it."""
    m, n = model.shape
    timed = options.time_limit is not None
    large = model.kind.zeros_are_structure and is_large((m, n))
    if not (large or timed or m >= SPARSE_FROM):
        return False
    obstacle = _obstacle(model, method, options.engine)
    if obstacle is None:
        entries = int(np.count_nonzero(matrix_of(model).values))
        return large or timed or entries <= SPARSE_WITHIN * m * n
    what, instead = obstacle
    if large:
        raise too_large(what, (m, n), instead)
    if timed:
        raise ValueError(f"time_limit does not work with {what}; maxiter does")
    return False


def _obstacle(model: Model, method: Method, engine: Engine) -> tuple[str, str] | None:
    """What stands in the way, and what would work."""
    A = matrix_of(model).values
    if not method.takes_sparse:
        what = f"the {method.name} method" if method.name else model.kind.noun
        return what, "the simplex has none, so leave out method, epsilon and objective_bound"
    if engine.is_gpu:
        return "a GPU", 'device="cpu" will do'
    if engine.launcher is None:
        return "the array engine", 'engine="fused" will do' if cpu.native else cpu.NOT_BUILT
    if A.ndim > 2 or is_single(A):
        return "float32 or a batch of matrices", "one matrix in float64 will do"
    return None
