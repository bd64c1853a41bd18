"""Launches the kernels on the CPU, with the best vector instructions that it has."""

import functools
import importlib
import os
from typing import Any

import numpy as np

from .arguments import Struct, signature

try:
    native: Any = importlib.import_module("._native", __package__)
except ImportError:
    native = None

NOT_BUILT = (
    "the compiled kernels were not built when lsqlp-xp was installed. For the fast engine, "
    "install g++ or clang++ and Python's headers, then reinstall with "
    "`pip install --force-reinstall --no-cache-dir`"
)
FORCE_VARIABLE = "LSQLP_XP_INSTRUCTIONS"


class CpuLauncher:
    xp: Any = np

    def __init__(self, instructions: str, lanes: int) -> None:
        self.instructions = instructions
        self.lanes = lanes

    def launch(
        self, kernel: str, precision: str, tasks: int, threads: int, arguments: Struct
    ) -> None:
        own = signature(kernel, precision)
        values = own.flatten(arguments)
        wrong = native.launch(self.instructions, own.name, own.codes, values, tasks, threads)
        if wrong >= 0:
            raise own.wrong_length(wrong)


def instruction_sets() -> dict[str, int]:
    """The lanes of each set that this processor runs, best first."""
    return dict(native.instruction_sets()) if native else {}


def cpu_launcher() -> CpuLauncher | None:
    return _launcher(os.environ.get(FORCE_VARIABLE, "")) if native else None


@functools.cache
def _launcher(forced: str) -> CpuLauncher:
    sets = instruction_sets()
    name = forced or next(iter(sets))
    if name not in sets:
        raise ValueError(f"{FORCE_VARIABLE} is {name!r}, but this CPU runs only {', '.join(sets)}")
    return CpuLauncher(name, sets[name])


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
