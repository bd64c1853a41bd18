"""Turns a caller's `engine`, `device` and solver options into an `Engine` and `Options`.

The choice is made once, where a call comes in, and is passed down from there.
"""

import importlib
import re
import warnings

import numpy as np

from ..kernels import cpu, probe
from ..kernels.choice import engine_at
from ..kernels.engine import Engine
from ..models.arrays import (
    Array,
    device_of,
    is_cupy,
    is_foreign,
    real_number,
    whole_number,
)
from ..models.devices import cupy_is_installed, is_immutable
from ..text.errors import DeviceWarning, EngineError
from . import known_answers  # noqa: F401 - Importing it registers the GPU kernels' self-tests.
from .base.options import Options, default_tolerance


def resolve(
    like: Array,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
) -> Options:
    """Checks a caller's options, and returns them with an engine on the device of `like`."""
    return Options(
        engine_at(like, engine, threads),
        None if maxiter is None else whole_number("maxiter", maxiter, 0),
        default_tolerance(like) if tol is None else real_number("tol", tol, positive=True),
        None if time_limit is None else real_number("time_limit", time_limit, positive=True),
    )


def check_device_name(name: object) -> str:
    """Returns `name` if it is a valid value for `device`, and otherwise raises ValueError."""
    if not isinstance(name, str) or not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ValueError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {name!r}")
    return name


def choose_engine(
    name: str, engine: str, threads: int = 1, home: Array = None, *, is_brief: bool = False
) -> Engine:
    """Returns the engine for a call that moves its work to the device called `name`.

    `home` is one of the caller's arrays, if there is one. The device "auto" stays on its GPU if it
    is a CuPy array, and in its library if the array engine is asked for by name. Otherwise "auto"
    takes the first GPU if that is usable, unless the work `is_brief`.
    """
    check_device_name(name)
    foreign = is_foreign(home) and not is_immutable(home)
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
            return engine_at(like, engine, threads)
        if name != "auto":
            raise EngineError(f"device {name!r} cannot be used: {reason}")
        if cupy_is_installed():
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=5)
    if engine == "auto" and cpu.native is None:
        warnings.warn(
            f"running on the slower array engine: {cpu.NOT_BUILT}", DeviceWarning, stacklevel=5
        )
    return engine_at(np.zeros(1), engine, threads)
