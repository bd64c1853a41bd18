"""The options that every solver takes, and the choice of engine."""

from dataclasses import dataclass
from typing import Any

import array_api_compat as compat
import numpy as np

from ..kernels import cpu
from ..kernels.arguments import Launcher
from ..models.arrays import Array, choice, is_single, real_number, whole_number

ENGINES = ("auto", "fused", "array")


class EngineError(ValueError, RuntimeError):
    """The engine or device that was asked for cannot run here."""


@dataclass(slots=True)
class Options:
    launcher: Launcher | None  # None for the array engine
    threads: int
    maxiter: int | None
    tol: float
    wants_duals: bool = True  # a study has no use for those of its copies
    retries: bool = True  # a search for a start has no use for them

    def step_limit(self, default: int) -> int:
        return min(default if self.maxiter is None else self.maxiter, 2**31 - 1000)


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
        from .known_answers import proven_launcher

        launcher, reason = proven_launcher(like.device.id, warn=engine == "auto")
    elif isinstance(like, np.ndarray):
        launcher, reason = cpu.cpu_launcher(), cpu.NOT_BUILT
    else:
        library = type(like).__module__.split(".")[0]
        launcher, reason = None, f"it takes NumPy or CuPy arrays, and these are from {library}"
    if launcher is None and engine == "fused":
        raise EngineError(f'engine="fused" cannot run: {reason}. engine="array" works everywhere')
    return launcher
