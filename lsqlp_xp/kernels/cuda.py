"""Launches the kernels on a CUDA GPU, through CuPy.

NVRTC compiles each kernel when it is first needed, and a warp, or a part of one, runs each task.
"""

import contextlib
import functools
import importlib
import itertools
import math
import sys
import threading
import time
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

from ..text.errors import KernelError
from .arguments import Struct, gpu_source, signature
from .compiler import compiled_file
from .grid import WARP, Grid, Teams, free_bytes

if TYPE_CHECKING:
    from cupy import RawKernel

# Work is cut into launches of about this length. That is well inside the limit of a display's
# watchdog, and Ctrl-C is noticed between launches.
LAUNCH_SECONDS = 0.1
FASTEST_GROWTH = 16  # A launch has at most this many times the work of the one before it.
# A compilation is announced once it has taken this long. A kernel in the cache loads sooner.
QUIET_SECONDS = 1.0
# A team is the group of threads that solves one instance. The Core kernel is compiled for teams of
# each of these sizes.
TEAM_LANES = (1, 8, 16, WARP)
# These kernels solve one instance in each task. A small instance would leave most of a warp idle,
# so it gets a smaller team. The other kernels always take a whole warp.
SOLVERS = ("Lp", "Fit", "Minimax", "Constrained")
# This maps the size of such a team to the most entries that its instance's matrices may have.
MOST_ENTRIES = {8: 500, 16: 5000, WARP: math.inf}


def variants() -> list[tuple[str, str, int]]:
    """Returns each combination of kernel, precision and team size that a GPU may be asked for."""
    both = ("double", "float")
    return [
        *itertools.product(("Qr", "Lstsq", "Triangular", "Update"), both, [WARP]),
        *itertools.product(("Lp", "Fit", "Minimax"), both, MOST_ENTRIES),
        *itertools.product(["Constrained"], ["double"], MOST_ENTRIES),
        *itertools.product(["Core"], both, TEAM_LANES),
        *itertools.product(["Study"], both, [WARP]),
        ("Equality", "double", WARP),
        *itertools.product(("FitStudy", "MinimaxStudy", "Region", "Draw"), ["double"], [WARP]),
    ]


def solver_teams(entries: int) -> Teams:
    """Returns the teams of one of the `SOLVERS`, for instances with so many entries. The size of
    the batch plays no part, so that no result depends on the rest of its batch."""
    return Teams(next(lanes for lanes, most in MOST_ENTRIES.items() if entries <= most))


def crew_lanes(kernel: str, lanes: int) -> int:
    """Returns how many threads take one task together, if the kernel's teams have `lanes`."""
    return WARP if kernel == "Core" else lanes


def compiler_options(kernel: str, precision: str, lanes: int) -> tuple[str, ...]:
    """Returns the options that make src/entry_gpu.h this kernel, with teams of `lanes` threads."""
    return (
        "--std=c++17",
        f"-DLX_KERNEL={signature(kernel, precision).name}",
        f"-DLX_TEAM_LANES={lanes}",
        f"-DLX_CREW_LANES={crew_lanes(kernel, lanes)}",
    )


def describe_error(error: Exception) -> str:
    """Returns an exception's type and the start of its message."""
    return f"{type(error).__name__}: {str(error).strip()[:300]}"


@contextlib.contextmanager
def _announce_if_slow(message: str) -> Iterator[None]:
    """Prints `message` on standard error if the block takes longer than `QUIET_SECONDS`."""
    timer = threading.Timer(QUIET_SECONDS, lambda: print(message, file=sys.stderr, flush=True))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


class CudaLauncher:
    """Runs kernels on one GPU, and keeps those that it has compiled."""

    lanes = WARP

    def __init__(self, cupy: ModuleType, index: int) -> None:
        self.xp = cupy
        self.device = cupy.cuda.Device(index)
        self.compile_seconds = 0.0
        # A study records here the variants of its kernels that have passed their test.
        self.tested: set[tuple[str, str, int]] = set()
        self._functions: dict[tuple[str, str, int], RawKernel] = {}

    def free_bytes(self) -> int:
        with self.device:
            return free_bytes(self.xp)

    @property
    def processors(self) -> int:
        """Returns the number of the GPU's multiprocessors."""
        return int(self.device.attributes["MultiProcessorCount"])

    @property
    def shared_bytes(self) -> int:
        """Returns the size of one multiprocessor's shared memory."""
        return int(self.device.attributes["MaxSharedMemoryPerMultiprocessor"])

    @property
    def has_watchdog(self) -> bool:
        """Returns whether the system ends a launch of some seconds, as it does for a display."""
        return bool(self.device.attributes.get("KernelExecTimeout"))

    def _compile(self, kernel: str, precision: str, lanes: int) -> "RawKernel":
        options = compiler_options(kernel, precision, lanes)
        began = time.perf_counter()
        notice = f"lsqlp-xp: compiling the {kernel} kernel for this GPU; it is kept for next time"
        try:
            with _announce_if_slow(notice):
                path = compiled_file(self.xp, gpu_source(), options)
                return self.xp.RawModule(path=str(path)).get_function("launch")
        except MemoryError:
            raise
        except OSError as error:
            raise KernelError(
                f"the {kernel} kernel does not compile ({describe_error(error)}); "
                "CUPY_CACHE_DIR must name a folder that can be written"
            ) from error
        except Exception as error:  # The compiler and the driver raise many types.
            raise KernelError(
                f"the {kernel} kernel does not compile ({describe_error(error)})"
            ) from error
        finally:
            self.compile_seconds += time.perf_counter() - began

    def function(self, kernel: str, precision: str, lanes: int) -> "RawKernel":
        """Returns the compiled kernel for teams of `lanes` threads, compiling it on first use."""
        key = (kernel, precision, lanes)
        if key not in self._functions:
            with self.device:
                self._functions[key] = self._compile(*key)
        return self._functions[key]

    def grid(
        self, kernel: str, precision: str, tasks: int, teams: Teams, arguments: Struct
    ) -> Grid:
        """Returns a launch configuration and workspace for arguments of these sizes."""
        function = self.function(kernel, precision, teams.lanes)
        sizes = teams, crew_lanes(kernel, teams.lanes)
        with self.device:
            return Grid(self.xp, function, signature(kernel, precision), *sizes, tasks, arguments)

    def launch(
        self, kernel: str, precision: str, tasks: int, teams: Teams, arguments: Struct
    ) -> None:
        """Runs all the tasks and waits for them.

        The first launch gives one task to each crew. The later ones grow, until a launch takes
        about `LAUNCH_SECONDS`.
        """
        if tasks == 0:
            return
        with self.device:
            grid = self.grid(kernel, precision, tasks, teams, arguments)
            packed = grid.packed(arguments)
            begin = 0
            rounds = 1
            while begin < tasks:
                end = min(begin + rounds * grid.crews, tasks)
                began = time.perf_counter()
                grid.start(packed, tasks, range(begin, end))
                grid.wait()
                growth = LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6)
                begin = end
                rounds = max(int(rounds * min(growth, FASTEST_GROWTH)), 1)


@functools.cache
def cuda_launcher(index: int) -> CudaLauncher:
    """Returns the one launcher that this process has for GPU `index`."""
    return CudaLauncher(importlib.import_module("cupy"), index)
