"""Chooses the engine, once, where a call comes in."""

import importlib
import re
import warnings
from typing import Any

import array_api_compat as compat
import numpy as np

from ..kernels import cpu, probe
from ..kernels.arguments import Launcher
from ..kernels.engine import Engine
from ..models.arrays import (
    Array,
    choice,
    device_of,
    is_single,
    real_number,
    whole_number,
)
from .base.options import Options
from .known_answers import proven_launcher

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
    usual = 1e-4 if is_single(like) else 1e-9
    return Options(
        Engine(_device_name(like), like, launcher_for(like, engine), thread_count(threads)),
        None if maxiter is None else whole_number("maxiter", maxiter, 0),
        usual if tol is None else real_number("tol", tol, positive=True),
        None if time_limit is None else real_number("time_limit", time_limit, positive=True),
    )


def _device_name(like: Array) -> str:
    if type(like) is not np.ndarray and compat.is_cupy_array(like):
        return f"cuda:{like.device.id}"
    return str(device_of(like))


def thread_count(threads: Any) -> int:
    return cpu.usable_cores() if threads is None else min(whole_number("threads", threads, 1), 4096)


def launcher_for(like: Array, engine: str) -> Launcher | None:
    if choice("engine", engine, ENGINES) == "array":
        return None
    launcher: Launcher | None
    if type(like) is not np.ndarray and compat.is_cupy_array(like):
        launcher, reason = proven_launcher(like.device.id, warn=engine == "auto")
    elif isinstance(like, np.ndarray):
        launcher = cpu.cpu_launcher()
        reason = cpu.NOT_BUILT
    else:
        library = type(like).__module__.split(".")[0]
        launcher = None
        reason = f"it takes NumPy or CuPy arrays, and these are from {library}"
    if launcher is None and engine == "fused":
        raise EngineError(f'engine="fused" cannot run: {reason}. engine="array" works everywhere')
    return launcher


def check_device_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ValueError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {name!r}")
    return name


def choose_engine(name: str, engine: str, threads: int = 1, home: Array = None) -> Engine:
    """For a call that moves its work to the device of this `name`.

    `home` is an array of the caller's. The array engine works in its library if asked by name,
    and "auto" stays on its GPU.
    """
    check_device_name(name)
    foreign = home is not None and not isinstance(home, np.ndarray)
    if foreign and compat.is_cupy_array(home) and name in ("auto", "cuda"):
        name = f"cuda:{home.device.id}"
    elif foreign and (name, engine) == ("auto", "array"):
        return Engine(str(device_of(home)), home, None, threads)
    if name != "cpu":
        index = int(name.partition(":")[2] or 0)
        reason = probe.why_unusable(index)
        if not reason:
            cupy = importlib.import_module("cupy")
            with cupy.cuda.Device(index):
                like = cupy.zeros(1)
            return Engine(f"cuda:{index}", like, launcher_for(like, engine), threads)
        if name != "auto":
            raise EngineError(f"device {name!r} cannot be used: {reason}")
        if probe.cupy_is_installed():
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=5)
    like = np.zeros(1)
    if engine == "auto" and cpu.native is None:
        warnings.warn(
            f"running on the slower array engine: {cpu.NOT_BUILT}", DeviceWarning, stacklevel=5
        )
    return Engine("cpu", like, launcher_for(like, engine), threads)
