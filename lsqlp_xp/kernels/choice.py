"""Chooses the engine for a call that works on the device where the caller's arrays already are."""

import warnings
from functools import partial

import numpy as np

from ..models.arrays import Array, choice, device_of, is_cupy, whole_number
from ..text.errors import EngineError
from . import cpu
from .cuda import cuda_launcher
from .engine import Engine
from .known_answers import failure_on

ENGINES = ("auto", "fused", "array")


def thread_count(threads: object) -> int:
    """Checks a caller's `threads` option and returns the count. None means all usable cores."""
    return cpu.usable_cores() if threads is None else min(whole_number("threads", threads, 1), 4096)


def engine_at(like: Array, engine: str, threads: object) -> Engine:
    """Returns the engine for arrays of the same library and device as `like`.

    `engine` and `threads` are the caller's options. Where the kernels cannot run, "auto" gives the
    array engine, and "fused" raises `EngineError`.
    """
    threads = thread_count(threads)
    is_fused = choice("engine", engine, ENGINES) != "array"
    if is_cupy(like):
        index = like.device.id
        launcher = cuda_launcher(index) if is_fused else None
        check_kernel = partial(_check_gpu_kernel, index, engine)
        return Engine(f"cuda:{index}", like, launcher, threads, check_kernel, engine == "auto")
    is_numpy = isinstance(like, np.ndarray)
    on_cpu = cpu.cpu_launcher() if is_numpy and is_fused else None
    if on_cpu is None and engine == "fused":
        wrong_device = (
            "it takes arrays on the CPU or, with CuPy installed, on a CUDA device, "
            f"and these are on {device_of(like)}"
        )
        raise _cannot_run(cpu.NOT_BUILT if is_numpy else wrong_device)
    return Engine(str(device_of(like)), like, on_cpu, threads)


def _check_gpu_kernel(index: int, engine: str, kernel: str, precision: str, lanes: int) -> bool:
    """Returns whether a kernel passes its known-answer test on GPU `index`.

    A failure is an error if the caller asked for the fused engine, and otherwise a warning.
    """
    failure = failure_on(index, kernel, precision, lanes)
    if failure and engine == "fused":
        raise _cannot_run(failure)
    if failure:
        warnings.warn(f"{failure}; using the slower array engine", RuntimeWarning, stacklevel=2)
    return not failure


def _cannot_run(reason: str) -> EngineError:
    return EngineError(f'engine="fused" cannot run: {reason}. engine="array" works everywhere')
