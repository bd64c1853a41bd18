"""A quick test of each GPU kernel, run before its first use in a process.

runs/device/launch.py tests a study's kernels, on the study's own copies.
"""

import functools

import numpy as np

from ..kernels.cuda import brief, cuda_launcher
from ..kernels.engine import Engine
from ..models.arrays import Arrays
from .base.instances import Fits, Programs
from .base.options import Options, usual_tolerance
from .fit.fit import fit
from .lp.minimise import minimise

ADVICE = "please report the output of `lsqlp-xp devices --self-test`"


def any_failure_on(index: int) -> str:
    return next(filter(None, (failure_on(index, kernel, "double") for kernel in _TESTS)), "")


@functools.cache
def failure_on(index: int, kernel: str, precision: str) -> str:
    """Empty if it passes."""
    launcher = cuda_launcher(index)
    try:
        with launcher.device:
            like = launcher.xp.zeros(1, np.float64 if precision == "double" else np.float32)
            engine = Engine(f"cuda:{index}", like, launcher)
            if _TESTS[kernel](Options(engine, None, usual_tolerance(like))):
                return ""
            cause = "a wrong answer"
    except MemoryError:
        raise
    except Exception as error:  # the driver has many types
        cause = brief(error)
    return f"the {kernel} kernel failed its known-answer test on cuda:{index} ({cause}); {ADVICE}"


def _batch(engine: Engine, **arrays: list) -> Arrays:
    return {name: engine.put(np.array(v, engine.like.dtype)) for name, v in arrays.items()}


def _solves_programs(options: Options) -> bool:
    """Example 1 of Übi 2001, and a copy of it that is infeasible."""
    lp = _batch(
        options.engine,
        c=[[4, 5, 9, 11]],
        A=[[[1, 1, 1, 1], [7, 5, 3, 2], [3, 5, 10, 15]]],
        row_lower=[[-np.inf] * 3],
        row_upper=[[15, 120, 100], [15, 120, -1]],
        lower=[[0] * 4],
        upper=[[np.inf] * 4],
    )
    found = minimise(Programs.of(lp), options, maximize=True)
    fun = found.fun.get()[0]
    return found.status.get().tolist() == [0, 2] and abs(fun - 695 / 7) < 2**12 * np.finfo(fun).eps


def _solves_a_fit(options: Options) -> bool:
    problem = _batch(
        options.engine,
        A=[[[1, 1], [0, 1], [1, 0]]],
        b=[[1, -2, 3]],
        lower=[[0, 0]],
        upper=[[np.inf, np.inf]],
    )
    x = fit(Fits.of(problem), options).x.get()
    return np.allclose(x, [[2, 0]], rtol=0, atol=256 * np.finfo(x.dtype).eps)


def _draws(options: Options) -> bool:
    draws = options.engine.kernels.xp.empty((1, 1))
    first = {"seed": 0, "first": 0, "copies": 1, "distribution": 0, "count": 1, "draws": draws}
    options.engine.launch("Draw", "double", 1, first)
    return draws.get()[0, 0] == (0x6627E8D5 + 0.5) / 2**31 - 1


_TESTS = {"Lp": _solves_programs, "Fit": _solves_a_fit, "Draw": _draws}
