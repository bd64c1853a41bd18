"""The kernels' sources and signatures. Both launchers pack a call from src/arguments.h."""

import functools
import operator
import re
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..models.arrays import Namespace

SOURCES = Path(__file__).parent / "src"
_FORMATS = {"double": "d", "float": "f", "int": "i", "i8": "b"}

# The fields of one of those structs: numbers, arrays, None for an absent array, and structs.
Struct = dict[str, Any]


class Launcher(Protocol):
    """Runs kernels on one device."""

    xp: Namespace
    lanes: int  # copies in a pack

    def launch(
        self, kernel: str, precision: str, tasks: int, threads: int, arguments: Struct
    ) -> None:
        """Runs tasks 0 to `tasks` - 1, or raises ValueError if an array's length is wrong."""


class _Layout:
    """One struct's fields, and the position and layout of each that is itself a struct."""

    def __init__(self, names: list[str], inner: list[tuple[int, "_Layout"]]) -> None:
        self.names = set(names)
        self.read = operator.itemgetter(*names)
        self.inner = inner[::-1]  # so that expanding one moves none that is still to come

    def flatten(self, struct: Struct) -> list[Any]:
        if len(struct) != len(self.names):
            odd = sorted(self.names ^ struct.keys())
            raise TypeError(f"missing or unknown kernel arguments: {odd}")
        values = list(self.read(struct))
        for k, layout in self.inner:
            values[k : k + 1] = layout.flatten(values[k])
        return values


class Signature:
    """A kernel's arguments, laid flat.

    Each has a code: "#" is an integer and "." a double. An array has its buffer format, in upper
    case if the kernel writes to it. It takes two words, for its address and its size.
    """

    def __init__(self, kernel: str, precision: str) -> None:
        self.name = f"{kernel}Kernel<{precision}>"
        self.paths: list[str] = []
        self.codes = ""
        self.flatten = self._read(f"{kernel}Arguments", "", precision).flatten

    def _read(self, struct: str, prefix: str, precision: str) -> _Layout:
        names: list[str] = []
        inner = []
        for kind, element, name in _declarations()[struct]:
            if kind in _declarations():
                inner.append((len(names), self._read(kind, f"{prefix}{name}.", precision)))
            elif element:
                code = _FORMATS[precision if element == "T" else element]
                self._add(prefix + name, code if kind == "In" else code.upper())
            else:
                self._add(prefix + name, "#" if kind == "i64" else ".")
            names.append(name)
        return _Layout(names, inner)

    def _add(self, path: str, code: str) -> None:
        self.paths.append(path)
        self.codes += code

    @functools.cached_property
    def words(self) -> list[str]:
        """The field that each word of the packed struct belongs to."""
        pairs = zip(self.paths, self.codes, strict=True)
        return [path for path, code in pairs for _ in range(1 if code in "#." else 2)]

    @functools.cached_property
    def as_words(self) -> np.dtype:
        return np.dtype([(f"word{k}", np.uint64) for k in range(len(self.words))])

    def wrong_length(self, word: int) -> ValueError:
        return ValueError(f"{self.name}: {self.words[word]} does not fit the other arguments")


signature = functools.cache(Signature)


@functools.cache
def _declarations() -> dict[str, list[tuple[str, str, str]]]:
    """Each struct's fields: a type, the type in its angle brackets, and a name."""
    text = (SOURCES / "arguments.h").read_text(encoding="utf-8")
    structs = {
        struct: re.findall(r"^  (\w+)(?:<(\w+)>)? (\w+);", body, re.MULTILINE)
        for struct, body in re.findall(r"struct (\w+) \{(.*?)^\};", text, re.DOTALL | re.MULTILINE)
    }
    aliases = re.findall(r"using (\w+) = (\w+Arguments)\b", text)
    return structs | {alias: structs[struct] for alias, struct in aliases}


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
