"""A quick test of each GPU kernel, run before its first use in a process.

The layer that launches a kernel gives its test. runs/device/launch.py tests a study's kernels, on
the study's own copies.
"""

import functools
from collections.abc import Callable

import numpy as np

from ..models.arrays import Array, Arrays
from .cuda import brief, cuda_launcher
from .engine import Engine

ADVICE = "please report the output of `lsqlp-xp devices --self-test`"

Test = Callable[[Engine], bool]
_TESTS: dict[str, Test] = {}


def known_answer(kernel: str) -> Callable[[Test], Test]:
    """Makes a function this kernel's test."""
    return lambda test: _TESTS.setdefault(kernel, test)


def placed(engine: Engine, **arrays: list) -> Arrays:
    """A test's data, on the device and in the precision under test."""
    return {name: engine.put(np.array(v, engine.like.dtype)) for name, v in arrays.items()}


def agrees(found: Array, want: list) -> bool:
    return np.allclose(found.get(), want, rtol=0, atol=256 * np.finfo(found.dtype).eps)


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
            if _TESTS[kernel](engine):
                return ""
            cause = "a wrong answer"
    except MemoryError:
        raise
    except Exception as error:  # the driver has many types
        cause = brief(error)
    return f"the {kernel} kernel failed its known-answer test on cuda:{index} ({cause}); {ADVICE}"
