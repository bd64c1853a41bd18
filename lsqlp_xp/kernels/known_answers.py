"""Tests each GPU kernel on a tiny problem with a known answer, before its first use in a process.

The layer that launches a kernel registers its test, with `known_answer`. A study's kernels are not
tested here: the code in batch/cuda checks them on the study's copies.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..models.arrays import Array, Arrays
from .cuda import SOLVERS, cuda_launcher, describe_error, solver_teams
from .engine import Engine
from .grid import WARP, Teams

SELF_TEST_ADVICE = "please report the output of `lsqlp-xp devices --self-test`"

Test = Callable[[Engine], bool]
_TESTS: dict[str, Test] = {}


def known_answer(kernel: str) -> Callable[[Test], Test]:
    """Returns a decorator that registers a function as this kernel's test."""
    return lambda test: _TESTS.setdefault(kernel, test)


def placed(engine: Engine, **arrays: ArrayLike) -> Arrays:
    """Returns a test's data as arrays on the device and in the precision under test."""
    return {name: engine.put(np.array(v, engine.like.dtype)) for name, v in arrays.items()}


def agrees(actual: Array, expected: ArrayLike) -> bool:
    """Returns whether a CuPy array has the expected values, up to rounding error."""
    return np.allclose(actual.get(), expected, rtol=0, atol=256 * np.finfo(actual.dtype).eps)


def any_failure_on(index: int) -> str:
    """Returns a message on the first kernel that fails on GPU `index` in float64, or ""."""
    lanes = {kernel: solver_teams(0).lanes if kernel in SOLVERS else WARP for kernel in _TESTS}
    failures = (failure_on(index, kernel, "double", lanes[kernel]) for kernel in _TESTS)
    return next(filter(None, failures), "")


@functools.cache
def failure_on(index: int, kernel: str, precision: str, lanes: int) -> str:
    """Runs a kernel's test on GPU `index`, with teams of `lanes` threads. Returns a message if it
    fails, and otherwise ""."""
    launcher = cuda_launcher(index)
    try:
        with launcher.device:
            like = launcher.xp.zeros(1, np.float64 if precision == "double" else np.float32)
            engine = Engine(f"cuda:{index}", like, launcher, forced_teams=Teams(lanes))
            if _TESTS[kernel](engine):
                return ""
            cause = "a wrong answer"
    except MemoryError:
        raise
    except Exception as error:  # The driver raises many types.
        cause = describe_error(error)
    problem = f"the {kernel} kernel failed its known-answer test on cuda:{index}"
    return f"{problem} ({cause}); {SELF_TEST_ADVICE}"
