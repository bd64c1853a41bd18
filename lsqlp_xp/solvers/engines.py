"""Chooses the engine, once, where a call comes in."""

import importlib
import re
import warnings
from typing import Any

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
from . import known_answers  # noqa: F401 - it gives each GPU kernel its test
from .base.options import Options, usual_tolerance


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
        engine_at(like, engine, threads),
        None if maxiter is None else whole_number("maxiter", maxiter, 0),
        usual_tolerance(like) if tol is None else real_number("tol", tol, positive=True),
        None if time_limit is None else real_number("time_limit", time_limit, positive=True),
    )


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
