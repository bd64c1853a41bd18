"""Chooses the engine, once, where a call comes in."""

import importlib
import re
import warnings
from functools import partial
from typing import Any

import numpy as np

from ..kernels import cpu, probe
from ..kernels.cuda import cuda_launcher
from ..kernels.engine import Engine
from ..models.arrays import (
    Array,
    choice,
    device_of,
    is_cupy,
    real_number,
    whole_number,
)
from .base.options import Options, usual_tolerance
from .known_answers import failure_on

ENGINES = ("auto", "fused", "array")


class EngineError(ValueError, RuntimeError):
    """The engine or device that was asked for cannot run here."""


class DeviceWarning(UserWarning):
    """A faster device or engine is installed, or could be, but is not being used."""


def resolve(
    like: Array,
    engine: str = "auto",
    threads: Any = None,
    maxiter: Any = None,
    tol: Any = None,
    time_limit: Any = None,
) -> Options:
    """For a call that works where the caller's arrays, such as `like`, already are."""
    return Options(
        _engine_at(like, engine, thread_count(threads)),
        None if maxiter is None else whole_number("maxiter", maxiter, 0),
        usual_tolerance(like) if tol is None else real_number("tol", tol, positive=True),
        None if time_limit is None else real_number("time_limit", time_limit, positive=True),
    )


def thread_count(threads: Any) -> int:
    return cpu.usable_cores() if threads is None else min(whole_number("threads", threads, 1), 4096)


def _engine_at(like: Array, engine: str, threads: int) -> Engine:
    is_fused = choice("engine", engine, ENGINES) != "array"
    if is_cupy(like):
        index = like.device.id
        launcher = cuda_launcher(index) if is_fused else None
        return Engine(f"cuda:{index}", like, launcher, threads, partial(_vouches, index, engine))
    is_numpy = isinstance(like, np.ndarray)
    on_cpu = cpu.cpu_launcher() if is_numpy and is_fused else None
    if on_cpu is None and engine == "fused":
        library = type(like).__module__.split(".")[0]
        foreign = f"it takes NumPy or CuPy arrays, and these are from {library}"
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


def check_device_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ValueError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {name!r}")
    return name


def choose_engine(
    name: str, engine: str, threads: int = 1, home: Array = None, *, is_brief: bool = False
) -> Engine:
    """For a call that moves its work to the device of this `name`.

    `home` is an array of the caller's. The array engine works in its library if asked by name,
    and "auto" stays on its GPU. Otherwise "auto" starts no GPU for work that `is_brief`.
    """
    check_device_name(name)
    foreign = home is not None and not isinstance(home, np.ndarray)
    if is_cupy(home) and name in ("auto", "cuda"):
        name = f"cuda:{home.device.id}"
    elif foreign and (name, engine) == ("auto", "array"):
        return Engine(str(device_of(home)), home, None, threads)
    elif is_brief and name == "auto":
        name = "cpu"
    if name != "cpu":
        index = int(name.partition(":")[2] or 0)
        reason = probe.why_unusable(index)
        if not reason:
            cupy = importlib.import_module("cupy")
            with cupy.cuda.Device(index):
                like = cupy.zeros(1)
            return _engine_at(like, engine, threads)
        if name != "auto":
            raise EngineError(f"device {name!r} cannot be used: {reason}")
        if probe.cupy_is_installed():
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=5)
    if engine == "auto" and cpu.native is None:
        warnings.warn(
            f"running on the slower array engine: {cpu.NOT_BUILT}", DeviceWarning, stacklevel=5
        )
    return _engine_at(np.zeros(1), engine, threads)
