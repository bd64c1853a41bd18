"""A fast path to the kernel for one float64 NumPy fit with the default options.

Solving a small fit takes less time than building a model and a batch for it, so this path builds
neither. It gives the same answer as `solve`.
"""

from functools import partial

import numpy as np

from ...kernels import cpu
from ...kernels.engine import packed
from ...models.problems import LeastSquares
from ...models.solution import Solution
from ...models.status import OPTIMAL
from ..accuracy.estimator import plain_fit_estimator
from ..base.options import default_tolerance
from .fit import default_step_limit

_FLOAT64 = np.dtype(np.float64)
_OPTIMAL = np.int8(OPTIMAL)
_TOLERANCE = default_tolerance(np.zeros(1))


def single_fit(A: object, b: object, lower: object, upper: object) -> Solution | None:
    """Returns the optimum, or None if the caller must use `solve` instead.

    It is None if the arguments are not plain float64 arrays of the right shapes, if there is no
    kernel, or if the outcome is anything but an optimum beyond doubt.
    """
    if type(A) is not np.ndarray or A.ndim != 2 or not A.size:
        return None
    m, n = A.shape
    A = _readable(A, (m, n))
    b = _readable(b, (m,))
    lower = lower if type(lower) is float else _readable(lower, (n,))
    upper = upper if type(upper) is float else _readable(upper, (n,))
    launcher = cpu.cpu_launcher()
    if not (cpu.native and launcher) or A is None or b is None or lower is None or upper is None:
        return None
    x = np.empty(n)
    steps = default_step_limit(n)
    outcome = cpu.native.fit_one(launcher.instructions, A, b, lower, upper, x, steps, _TOLERANCE)
    if outcome is None:
        return None
    fun, nit, error = outcome
    return Solution(
        x=x,
        fun=np.float64(fun),
        status=_OPTIMAL,
        nit=np.int32(nit),
        error=np.float64(error),
        _make_model=partial(LeastSquares, A, b, lower, upper),
        _estimator=plain_fit_estimator(A, b, lower, upper),
    )


def _readable(array: object, shape: tuple[int, ...]) -> np.ndarray | None:
    """Returns the array as the kernel reads it, or None if it is not float64 of this shape."""
    if type(array) is not np.ndarray or array.dtype is not _FLOAT64 or array.shape != shape:
        return None
    return packed(np, array)
