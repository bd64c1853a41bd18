"""`Engine`: where arrays live and kernels run. One is chosen for each call."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.arrays import Array, Arrays, Namespace, device_of, is_single, namespace
from ..models.devices import on_device_of
from . import cpu
from .arguments import Launcher, Struct
from .cuda import CudaLauncher


@dataclass(slots=True)
class Engine:
    device: str
    like: Array  # an array that lives there
    launcher: Launcher | None  # None for the array engine
    threads: int = 1
    vouches: Callable[[str, str], bool] | None = None  # for a GPU's kernel, in a precision
    is_auto: bool = False  # on a GPU: the caller left the choice open

    @classmethod
    def on_host(cls, threads: int = 1) -> "Engine":
        """The best engine that this CPU has."""
        return cls("cpu", np.zeros(1), cpu.cpu_launcher(), threads)

    @property
    def name(self) -> str:
        return "array" if self.launcher is None else "fused"

    @property
    def is_gpu(self) -> bool:
        return self.device.startswith("cuda")

    @property
    def kernels(self) -> Launcher:
        """The launcher of an engine that is known to be fused."""
        assert self.launcher is not None
        return self.launcher

    @property
    def cuda(self) -> CudaLauncher:
        """The same, of one that is known to be on a GPU."""
        assert isinstance(self.launcher, CudaLauncher)
        return self.launcher

    def can_launch(self, kernel: str, precision: str) -> bool:
        """If this kernel fails its test, the engine becomes the array engine."""
        if self.launcher is not None and self.vouches and not self.vouches(kernel, precision):
            self.launcher = None
        return self.launcher is not None

    def launch(self, kernel: str, precision: str, tasks: int, arguments: Struct) -> None:
        self.kernels.launch(kernel, precision, tasks, self.threads, arguments)

    def current(self) -> contextlib.AbstractContextManager[Any]:
        return on_device_of(self.like)

    def put(self, array: np.ndarray) -> Array:
        if self.launcher is not None:
            return self.launcher.xp.asarray(array)
        return namespace(self.like).asarray(np.array(array), device=device_of(self.like))


def precision_of(array: Array) -> str:
    return "float" if is_single(array) else "double"


def ints(values: Any) -> np.ndarray:
    return np.ascontiguousarray(values, np.int32)


def packed(xp: Namespace, array: Array | None) -> Array | None:
    """An input as a kernel reads it: contiguous and aligned."""
    if array is None:
        return None
    array = xp.ascontiguousarray(array)
    return array.copy() if xp is np and not array.flags.aligned else array


def empty_answers(xp: Namespace, count: int, n: int, dtype: Any) -> Arrays:
    """Room for the `Answers` of src/arguments.h."""
    return {
        "x": xp.empty((count, n), dtype),
        "fun": xp.empty(count, dtype),
        "status": xp.empty(count, np.int8),
        "nit": xp.empty(count, np.int32),
        "error": xp.empty(count, dtype),
    }
