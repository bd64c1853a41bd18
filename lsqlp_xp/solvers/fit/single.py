"""A short way to the kernel for one plain NumPy fit, whose solve takes less than a batch's set-up.

It gives the same answer as `solve`, and leaves to that all but a plain optimum.
"""

from typing import Any

import numpy as np

from ...kernels import cpu
from ...kernels.engine import packed
from ...models.solution import Solution
from ...models.status import OPTIMAL
from ..base.options import usual_tolerance
from .fit import usual_step_limit

_FLOAT64 = np.dtype(np.float64)
_OPTIMAL = np.int8(OPTIMAL)
_TOLERANCE = usual_tolerance(np.zeros(1))


def single_fit(A: Any, b: Any, lower: Any, upper: Any) -> Solution | None:
    if type(A) is not np.ndarray or A.ndim != 2 or not A.size:
        return None
    m, n = A.shape
    A = _readable(A, (m, n))
    b = _readable(b, (m,))
    lower = lower if type(lower) is float else _readable(lower, (n,))
    upper = upper if type(upper) is float else _readable(upper, (n,))
    launcher = cpu.cpu_launcher()
    if launcher is None or A is None or b is None or lower is None or upper is None:
        return None
    x = np.empty(n)
    steps = usual_step_limit(n)
    found = cpu.native.fit_one(launcher.instructions, A, b, lower, upper, x, steps, _TOLERANCE)
    if found is None:
        return None
    fun, nit, error = found
    return Solution(
        x=x, fun=np.float64(fun), status=_OPTIMAL, nit=np.int32(nit), error=np.float64(error)
    )


def _readable(array: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """None, unless it is a float64 array of this shape."""
    if type(array) is not np.ndarray or array.dtype is not _FLOAT64 or array.shape != shape:
        return None
    return packed(np, array)
