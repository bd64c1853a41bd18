"""Where a study runs."""

import contextlib
import importlib
import re
import warnings
from dataclasses import dataclass
from typing import Any

import array_api_compat as compat
import numpy as np

from ..kernels import cpu, probe
from ..kernels.arguments import Launcher
from ..kernels.cuda import cuda_launcher
from ..linalg.batched import on_device_of
from ..models.arrays import (
    Array,
    choice,
    device_of,
    is_single,
    namespace,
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


@dataclass
class Device:
    name: str
    like: Array  # an array that lives there
    launcher: Launcher | None

    @property
    def engine(self) -> str:
        return "array" if self.launcher is None else "fused"

    @property
    def is_gpu(self) -> bool:
        return self.name.startswith("cuda")

    def current(self) -> contextlib.AbstractContextManager[Any]:
        return on_device_of(self.like)

    def put(self, array: np.ndarray) -> Array:
        if self.launcher is not None:
            return self.launcher.xp.asarray(array)
        return namespace(self.like).asarray(np.array(array), device=device_of(self.like))

    def free_bytes(self) -> int | None:
        """On a CuPy device."""
        if self.is_gpu and self.launcher is not None:
            return cuda_launcher(int(self.name[5:])).free_bytes()
        return None


def resolve(
    like: Array, engine: str = "auto", threads: Any = None, maxiter: Any = None, tol: Any = None
) -> Options:
    usual = 1e-4 if is_single(like) else 1e-9
    return Options(
        launcher_for(like, engine),
        thread_count(threads),
        None if maxiter is None else whole_number("maxiter", maxiter, 0),
        usual if tol is None else real_number("tol", tol, positive=True),
    )


def thread_count(threads: Any) -> int:
    return cpu.usable_cores() if threads is None else min(whole_number("threads", threads, 1), 4096)


def launcher_for(like: Array, engine: str) -> Launcher | None:
    if choice("engine", engine, ENGINES) == "array":
        return None
    launcher: Launcher | None
    if type(like) is not np.ndarray and compat.is_cupy_array(like):
        launcher, reason = proven_launcher(like.device.id, warn=engine == "auto")
    elif isinstance(like, np.ndarray):
        launcher, reason = cpu.cpu_launcher(), cpu.NOT_BUILT
    else:
        library = type(like).__module__.split(".")[0]
        launcher, reason = None, f"it takes NumPy or CuPy arrays, and these are from {library}"
    if launcher is None and engine == "fused":
        raise EngineError(f'engine="fused" cannot run: {reason}. engine="array" works everywhere')
    return launcher


def check_device_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ValueError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {name!r}")
    return name


def choose_device(name: str, engine: str, home: Array = None) -> Device:
    """`home` is an array of the caller's. The array engine works in its library if asked by name,
    and "auto" stays on its GPU."""
    check_device_name(name)
    foreign = home is not None and not isinstance(home, np.ndarray)
    if foreign and compat.is_cupy_array(home) and name in ("auto", "cuda"):
        name = f"cuda:{home.device.id}"
    elif foreign and (name, engine) == ("auto", "array"):
        return Device(str(device_of(home)), home, None)
    if name != "cpu":
        index = int(name.partition(":")[2] or 0)
        reason = probe.why_unusable(index)
        if not reason:
            cupy = importlib.import_module("cupy")
            with cupy.cuda.Device(index):
                like = cupy.zeros(1)
            return Device(f"cuda:{index}", like, launcher_for(like, engine))
        if name != "auto":
            raise EngineError(f"device {name!r} cannot be used: {reason}")
        if probe.cupy_is_installed():
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=5)
    like = np.zeros(1)
    if engine == "auto" and cpu.native is None:
        warnings.warn(
            f"running on the slower array engine: {cpu.NOT_BUILT}", DeviceWarning, stacklevel=5
        )
    return Device("cpu", like, launcher_for(like, engine))
