"""Chooses the engine for arrays that stay where they are."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from ..models.arrays import Array, choice, device_of, is_cupy, whole_number
from ..text.errors import EngineError
from . import cpu
from .cuda import cuda_launcher
from .engine import Engine
from .known_answers import failure_on

ENGINES = ("auto", "fused", "array")


def thread_count(threads: Any) -> int:
    return cpu.usable_cores() if threads is None else min(whole_number("threads", threads, 1), 4096)


def engine_at(like: Array, engine: str, threads: Any) -> Engine:
    threads = thread_count(threads)
    is_fused = choice("engine", engine, ENGINES) != "array"
    if is_cupy(like):
        index = like.device.id
        launcher = cuda_launcher(index) if is_fused else None
        vouches = partial(_vouches, index, engine)
        return Engine(f"cuda:{index}", like, launcher, threads, vouches, engine == "auto")
    is_numpy = isinstance(like, np.ndarray)
    on_cpu = cpu.cpu_launcher() if is_numpy and is_fused else None
    if on_cpu is None and engine == "fused":
        foreign = (
            "it takes arrays on the CPU or, with CuPy installed, on a CUDA device, "
            f"and these are on {device_of(like)}"
        )
        raise _refusal(cpu.NOT_BUILT if is_numpy else foreign)
    return Engine(str(device_of(like)), like, on_cpu, threads)


def _vouches(index: int, engine: str, kernel: str, precision: str) -> bool:
    failure = failure_on(index, kernel, precision)
    if failure and engine == "fused":
        raise _refusal(failure)
    if failure:
        warnings.warn(f"{failure}; using the slower array engine", RuntimeWarning, stacklevel=2)
    return not failure


def _refusal(reason: str) -> EngineError:
    return EngineError(f'engine="fused" cannot run: {reason}. engine="array" works everywhere')
