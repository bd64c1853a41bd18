"""Reads the kernels' argument lists from their C++ source.

Each kernel takes one struct, which is declared in src/arguments.h. Python code gives that struct as
a nested dict. This module parses the header, so that the CPU and CUDA launchers can both flatten
such a dict in the order that the compiled kernel expects.
"""

import functools
import operator
import re
from pathlib import Path
from typing import Any

import numpy as np

SOURCES = Path(__file__).parent / "src"
# This maps each C++ element type to its format character in Python's buffer protocol.
_FORMATS = {"double": "d", "float": "f", "int": "i", "i8": "b"}

# A struct of src/arguments.h is given as a dict of its fields. A value is a number, an array, None
# for an absent array, or another struct. The header says which, and each launch checks it.
Struct = dict[str, Any]


class _Layout:
    """The order of a struct's fields, and the position and layout of each struct inside it."""

    def __init__(self, names: list[str], inner: list[tuple[int, "_Layout"]]) -> None:
        self.names = set(names)
        self.read = operator.itemgetter(*names)
        # Inner structs are expanded last to first, so that the positions of the rest stay valid.
        self.inner = inner[::-1]

    def flatten(self, struct: Struct) -> list[object]:
        """Returns the values of the fields in order, with inner structs expanded in place."""
        if len(struct) != len(self.names):
            mismatched = sorted(self.names ^ struct.keys())
            raise TypeError(f"missing or unknown kernel arguments: {mismatched}")
        values = list(self.read(struct))
        for k, layout in self.inner:
            values[k : k + 1] = layout.flatten(values[k])
        return values


class Signature:
    """The arguments of one kernel in one precision, with nested structs flattened.

    `paths` names each argument, as in "stack.rows", and `flatten` lists a struct's values in that
    order. `codes` has a character for each: "#" is an integer and "." a double. An array's code is
    its buffer format, in upper case if the kernel writes to it. In the packed struct a number takes
    one 64-bit word, and an array takes two, for its address and its size.
    """

    def __init__(self, kernel: str, precision: str) -> None:
        self.name = f"{kernel}Kernel<{precision}>"
        self.paths: list[str] = []
        self.codes = ""
        self.flatten = self._read(f"{kernel}Arguments", "", precision).flatten

    def _read(self, struct: str, prefix: str, precision: str) -> _Layout:
        """Appends the fields of `struct` to `paths` and `codes`, and returns its layout."""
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
        """Returns the path of the argument that each word of the packed struct belongs to."""
        pairs = zip(self.paths, self.codes, strict=True)
        return [path for path, code in pairs for _ in range(1 if code in "#." else 2)]

    @functools.cached_property
    def as_words(self) -> np.dtype[np.void]:
        """Returns the NumPy type of the packed struct, whose one field holds the words."""
        return np.dtype([("words", np.uint64, (len(self.words),))])

    def wrong_length(self, word: int) -> ValueError:
        """Returns the error for an array of the wrong length, at this word of the packed struct."""
        return ValueError(f"{self.name}: {self.words[word]} does not fit the other arguments")


# This returns the `Signature` of a kernel in a precision, and makes each only once.
signature = functools.cache(Signature)


@functools.cache
def _declarations() -> dict[str, list[tuple[str, str, str]]]:
    """Returns the fields of each struct in the header.

    A field is given as its type, the type in its angle brackets (or ""), and its name.
    """
    text = _with_includes(SOURCES / "arguments.h", set())
    structs = {
        struct: re.findall(r"^  (\w+)(?:<(\w+)>)? (\w+);", body, re.MULTILINE)
        for struct, body in re.findall(r"struct (\w+) \{(.*?)^\};", text, re.DOTALL | re.MULTILINE)
    }
    aliases = re.findall(r"using (\w+) = (\w+Arguments)\b", text)
    return structs | {alias: structs[struct] for alias, struct in aliases}


def gpu_source() -> str:
    """Returns the source of the GPU kernels as one text, with the included files inlined.

    Compiled kernels are cached by their text, which must therefore show a change to any file.
    """
    return _with_includes(SOURCES / "entry_gpu.h", set()).encode("ascii", "replace").decode()


def _with_includes(file: Path, seen: set[Path]) -> str:
    """Returns a file's text with the files that it includes inlined, but for those `seen`."""
    if file in seen:
        return ""
    seen.add(file)
    text = file.read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(
        r'#include "(.+)"',
        lambda match: _with_includes((file.parent / match[1]).resolve(), seen),
        text,
    )
