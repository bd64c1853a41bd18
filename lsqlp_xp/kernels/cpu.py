"""Launches the kernels on the CPU, with the best vector instructions that it has."""

import functools
import importlib
import os
from types import ModuleType

import numpy as np

from ..models.arrays import Namespace
from .arguments import Struct, signature

# This is the compiled extension (host/bindings.cpp), or None if it was not built.
native: ModuleType | None
try:
    native = importlib.import_module("._native", __package__)
except ImportError:
    native = None

NOT_BUILT = (
    "the compiled kernels were not built when lsqlp-xp was installed. For the fast engine, "
    "install g++ or clang++ and Python's headers, then reinstall with "
    "`pip install --force-reinstall --no-cache-dir`"
)
# This environment variable names an instruction set to use in place of the best one.
FORCE_VARIABLE = "LSQLP_XP_INSTRUCTIONS"


class CpuLauncher:
    """Runs the kernels that were compiled for one of the CPU's instruction sets."""

    xp: Namespace = np

    def __init__(self, instructions: str, lanes: int) -> None:
        self.instructions = instructions
        self.lanes = lanes

    def launch(
        self, kernel: str, precision: str, tasks: int, threads: int, arguments: Struct
    ) -> None:
        """Shares tasks 0 to `tasks` - 1 among the threads, or raises ValueError if an array's
        length is wrong. `precision` is the C++ floating type, "double" or "float"."""
        assert native is not None
        expected = signature(kernel, precision)
        values = expected.flatten(arguments)
        wrong_word = native.launch(
            self.instructions, expected.name, expected.codes, values, tasks, threads
        )
        if wrong_word >= 0:
            raise expected.wrong_length(wrong_word)


def instruction_sets() -> dict[str, int]:
    """Returns the number of lanes of each instruction set that this CPU runs, best set first."""
    return dict(native.instruction_sets()) if native else {}


def cpu_launcher() -> CpuLauncher | None:
    """Returns the launcher for this CPU, or None if the kernels were not built."""
    return _launcher(os.environ.get(FORCE_VARIABLE, "")) if native else None


@functools.cache
def _launcher(forced: str) -> CpuLauncher:
    sets = instruction_sets()
    name = forced or next(iter(sets))
    if name not in sets:
        raise ValueError(f"{FORCE_VARIABLE} is {name!r}, but this CPU runs only {', '.join(sets)}")
    return CpuLauncher(name, sets[name])


def usable_cores() -> int:
    """Returns the number of cores that this process is allowed to run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
