"""Launches the kernels on a CUDA GPU: NVRTC compiles them, and a warp takes each task."""

import contextlib
import functools
import importlib
import itertools
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from ..text.errors import KernelError
from .arguments import Struct, gpu_source, signature
from .grid import WARP, Grid, free_bytes

LAUNCH_SECONDS = 0.1  # well inside a display's watchdog, and Ctrl-C is seen between launches
QUIET_SECONDS = 1.0  # a kernel that CuPy has kept loads sooner
TEAM_LANES = (1, 8, 16, WARP)  # the sizes of team that the Core kernel is compiled for


def variants() -> list[tuple[str, str, int]]:
    """Each kernel, precision and size of team that a GPU may be asked for."""
    both = ("double", "float")
    return [
        *itertools.product(("Qr", "Lstsq", "Triangular", "Update"), both, [WARP]),
        *itertools.product(("Lp", "Study", "Fit"), both, [WARP]),
        *itertools.product(["Core"], both, TEAM_LANES),
        *itertools.product(("Equality", "FitStudy", "Region", "Draw"), ["double"], [WARP]),
    ]


def entry_point(kernel: str, precision: str) -> str:
    return f"launch<{signature(kernel, precision).name}>"


def compiler_options(lanes: int) -> tuple[str, ...]:
    return "--std=c++17", f"-DLX_TEAM_LANES={lanes}"


def brief(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip()[:300]}"


@contextlib.contextmanager
def _said_if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(QUIET_SECONDS, lambda: print(message, file=sys.stderr, flush=True))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


class CudaLauncher:
    lanes = WARP

    def __init__(self, cupy: Any, index: int) -> None:
        self.xp = cupy
        self.device = cupy.cuda.Device(index)
        self.compile_seconds = 0.0
        self.tested: set[tuple[str, str, int]] = set()  # the variants of a study's kernels
        self._functions: dict[tuple[str, str, int], Any] = {}

    def free_bytes(self) -> int:
        with self.device:
            return free_bytes(self.xp)

    @property
    def processors(self) -> int:
        return int(self.device.attributes["MultiProcessorCount"])

    @property
    def shared_bytes(self) -> int:
        """Of one processor."""
        return int(self.device.attributes["MaxSharedMemoryPerMultiprocessor"])

    @property
    def has_watchdog(self) -> bool:
        """Whether it drives a display, so that the system ends a launch of some seconds."""
        return bool(self.device.attributes.get("KernelExecTimeout"))

    def _compiled(self, kernel: str, precision: str, lanes: int) -> Any:
        name = entry_point(kernel, precision)
        began = time.perf_counter()
        notice = (
            f"lsqlp-xp: compiling the {kernel} kernel for this GPU; CuPy keeps it for next time"
        )
        try:
            with _said_if_slow(notice):
                module = self.xp.RawModule(
                    code=gpu_source(), options=compiler_options(lanes), name_expressions=[name]
                )
                return module.get_function(name)
        except MemoryError:
            raise
        except Exception as error:  # the compiler and the driver have many types
            raise KernelError(f"the {kernel} kernel does not compile ({brief(error)})") from error
        finally:
            self.compile_seconds += time.perf_counter() - began

    def function(self, kernel: str, precision: str, lanes: int) -> Any:
        key = (kernel, precision, lanes)
        if key not in self._functions:
            with self.device:
                self._functions[key] = self._compiled(*key)
        return self._functions[key]

    def grid(
        self, kernel: str, precision: str, tasks: int, arguments: Struct, lanes: int = WARP
    ) -> Grid:
        function = self.function(kernel, precision, lanes)
        with self.device:
            return Grid(self.xp, function, signature(kernel, precision), lanes, tasks, arguments)

    def launch(
        self, kernel: str, precision: str, tasks: int, threads: int, arguments: Struct
    ) -> None:
        if tasks == 0:
            return
        with self.device:
            grid = self.grid(kernel, precision, tasks, arguments)
            packed = grid.packed(arguments)
            begin = 0
            rounds = 1
            while begin < tasks:
                end = min(begin + rounds * grid.warps, tasks)
                began = time.perf_counter()
                grid.start(packed, tasks, range(begin, end))
                grid.wait()
                pace = LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6)
                begin = end
                rounds = max(int(rounds * min(pace, 4)), 1)


@functools.cache
def cuda_launcher(index: int) -> CudaLauncher:
    return CudaLauncher(importlib.import_module("cupy"), index)
