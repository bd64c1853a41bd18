"""Defines `Engine`, and helpers that prepare arrays for a kernel.

The solvers exist twice. The *array* engine is Python on the array API, and runs anywhere. The
*fused* engine is the C++ kernels, on a CPU or a CUDA GPU. One engine is chosen for each call.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..models.arrays import Array, Arrays, Namespace, device_of, is_float32, namespace
from ..models.devices import on_device_of
from . import cpu
from .arguments import Struct
from .cuda import CudaLauncher
from .grid import WHOLE_WARPS, Teams

# A launcher runs kernels on one device. Its `xp` is the array library whose arrays they take. Its
# `lanes` is the number of copies that they work on side by side, in a vector register or a warp.
Launcher = cpu.CpuLauncher | CudaLauncher


@dataclass(slots=True)
class Engine:
    """The device of a call's arrays, and the launcher of its kernels if it has one.

    Attributes
    ----------
    device
        The device's name, such as "cpu" or "cuda:0".
    like
        An array on that device, from which new arrays take their library.
    launcher
        What runs the fused engine's kernels. It is None for the array engine.
    threads
        The number of threads for kernels on the CPU.
    check_kernel
        On a GPU, a function that says whether a kernel passes its test, in a precision and with
        teams of a size.
    is_auto
        On a GPU, whether the caller left the choice of engine open.
    forced_teams
        On a GPU, the teams that every launch takes, whatever it asks for. A kernel's test sets it.
    """

    device: str
    like: Array
    launcher: Launcher | None
    threads: int = 1
    check_kernel: Callable[[str, str, int], bool] | None = None
    is_auto: bool = False
    forced_teams: Teams | None = None

    @classmethod
    def on_host(cls, threads: int = 1) -> "Engine":
        """Returns the fused engine on the CPU, or the array engine if no kernels were built."""
        return cls("cpu", np.zeros(1), cpu.cpu_launcher(), threads)

    @property
    def name(self) -> str:
        return "array" if self.launcher is None else "fused"

    @property
    def is_gpu(self) -> bool:
        return self.device.startswith("cuda")

    @property
    def kernels(self) -> Launcher:
        """Returns the launcher of an engine that is known to be fused."""
        assert self.launcher is not None
        return self.launcher

    @property
    def cuda(self) -> CudaLauncher:
        """Returns the launcher of an engine that is known to be fused and on a GPU."""
        assert isinstance(self.launcher, CudaLauncher)
        return self.launcher

    def can_launch(self, kernel: str, precision: str, teams: Teams = WHOLE_WARPS) -> bool:
        """Returns whether this kernel can be used.

        If a GPU's kernel fails its test with these teams, this engine turns into the array engine.
        """
        check = self.check_kernel
        if self.launcher and check and not check(kernel, precision, teams.lanes):
            self.launcher = None
        return self.launcher is not None

    def launch(
        self, kernel: str, precision: str, tasks: int, arguments: Struct, teams: Teams = WHOLE_WARPS
    ) -> None:
        """Runs the tasks on a CPU's threads, or on a GPU in these `teams`."""
        launcher = self.kernels
        if isinstance(launcher, CudaLauncher):
            launcher.launch(kernel, precision, tasks, self.forced_teams or teams, arguments)
        else:
            launcher.launch(kernel, precision, tasks, self.threads, arguments)

    def current(self) -> contextlib.AbstractContextManager[object]:
        """Returns a context manager that makes this engine's GPU the current one, if it has one."""
        return on_device_of(self.like)

    def put(self, array: np.ndarray) -> Array:
        """Returns a NumPy array's values on this engine's device. The result may share memory."""
        if self.launcher is not None:
            return self.launcher.xp.asarray(array)
        return namespace(self.like).asarray(np.array(array), device=device_of(self.like))


def precision_of(array: Array) -> str:
    """Returns the C++ name of the array's floating type."""
    return "float" if is_float32(array) else "double"


def as_int32(values: ArrayLike) -> NDArray[np.int32]:
    """Returns the values as a contiguous array of the type that kernels take for indices."""
    return np.ascontiguousarray(values, np.int32)


def packed(xp: Namespace, array: Array | None) -> Array | None:
    """Returns an input array as a kernel must have it: contiguous and aligned. None stays None."""
    if array is None:
        return None
    array = xp.ascontiguousarray(array)
    return array.copy() if xp is np and not array.flags.aligned else array


def empty_answers(xp: Namespace, count: int, n: int, dtype: DTypeLike) -> Arrays:
    """Returns uninitialised arrays for the `Answers` struct of src/arguments.h.

    They have room for `count` instances of `n` variables each.
    """
    return {
        "x": xp.empty((count, n), dtype),
        "fun": xp.empty(count, dtype),
        "status": xp.empty(count, np.int8),
        "nit": xp.empty(count, np.int32),
        "error": xp.empty(count, dtype),
    }
