"""The kernels' sources and signatures. Both launchers pack a call from src/arguments.h."""

import functools
import re
from pathlib import Path
from typing import Any, Protocol

from ..models.arrays import Namespace

SOURCES = Path(__file__).parent / "src"
KERNELS = ("Lp", "Fit", "Draw", "Study")
_FORMATS = {"double": "d", "float": "f", "int": "i", "i8": "b"}


class Launcher(Protocol):
    """Runs kernels on one device."""

    xp: Namespace
    lanes: int  # copies in a pack

    def launch(
        self, kernel: str, precision: str, tasks: int, threads: int, fields: dict[str, Any]
    ) -> None:
        """Runs tasks 0 to `tasks` - 1. A field that is left out is zero or null."""


@functools.cache
def signature(kernel: str, precision: str) -> tuple[tuple[str, ...], str]:
    """The fields of a kernel's arguments, and a code for each.

    "#" is an integer and "." a double. An array has its buffer format, in upper case if the
    kernel writes to it.
    """
    text = (SOURCES / "arguments.h").read_text(encoding="utf-8")
    body = text.split(f"struct {kernel}Arguments {{")[1].split("};")[0]
    names, codes = [], ""
    for const, kind, star, name in re.findall(r"^  (const )?(\w+)(\*?) (\w+);", body, re.MULTILINE):
        names.append(name)
        if star:
            code = _FORMATS[precision if kind == "T" else kind]
            codes += code if const else code.upper()
        else:
            codes += "#" if kind == "i64" else "."
    return tuple(names), codes


@functools.cache
def _blank(kernel: str) -> dict[str, Any]:
    names, codes = signature(kernel, "double")
    return {name: 0 if code in "#." else None for name, code in zip(names, codes, strict=True)}


def in_order(kernel: str, fields: dict[str, Any]) -> tuple[Any, ...]:
    blank = _blank(kernel)
    values = {**blank, **fields}
    if len(values) != len(blank):
        raise TypeError(f"{kernel}Kernel has no argument {sorted(set(fields) - set(blank))}")
    return tuple(values.values())


def gpu_source() -> str:
    """The kernels as one text. CuPy's cache would miss a change to an included file."""
    seen = set()

    def inline(file: Path) -> str:
        if file in seen:
            return ""
        seen.add(file)
        text = file.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(
            r'#include "(.+)"', lambda match: inline((file.parent / match[1]).resolve()), text
        )

    return inline(SOURCES / "entry_gpu.h").encode("ascii", "replace").decode()
