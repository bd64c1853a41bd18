"""Where the results of each copy are kept."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from .tally import Chunk

FITS_IN_MEMORY = 1 << 20  # objectives that may be held at once


class Records(Protocol):
    def append(self, chunk: Chunk) -> None: ...

    def blocks(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The status and objective of the first `count` copies, in order."""

    def column(self, name: str, count: int) -> np.ndarray:
        """All of one of a chunk's arrays, for the first `count` copies."""

    def parts(self, name: str, count: int) -> Iterator[np.ndarray]:
        """The same, a piece at a time."""

    def point(self, index: int) -> np.ndarray:
        """The x of one kept copy."""


class InMemory:
    def __init__(self, n: int, extra_shapes: dict[str, tuple[int, ...]] | None = None) -> None:
        self.pieces: dict[str, list[np.ndarray]] = {
            "status": [np.empty(0, np.int8)],
            "fun": [np.empty(0)],
            "x": [np.empty((0, n))],
        }
        self.pieces |= {k: [np.empty((0, *shape))] for k, shape in (extra_shapes or {}).items()}

    def append(self, chunk: Chunk) -> None:
        for name, values in chunk.arrays.items():
            if len(values):
                self.pieces[name].append(values)

    def parts(self, name: str, count: int) -> Iterator[np.ndarray]:
        for piece in self.pieces[name]:
            for first in range(0, min(len(piece), count), FITS_IN_MEMORY):
                yield piece[first : min(first + FITS_IN_MEMORY, count)]
            count -= len(piece)

    def blocks(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        status = self.column("status", count)
        first = 0
        for fun in self.parts("fun", count):
            yield status[first : first + len(fun)], fun
            first += len(fun)

    def column(self, name: str, count: int) -> np.ndarray:
        parts = self.pieces[name]
        if len(parts) > 1:
            parts[:] = [
                parts[1] if len(parts) == 2 and not len(parts[0]) else np.concatenate(parts)
            ]
        return parts[0][:count]

    def point(self, index: int) -> np.ndarray:
        for part in self.pieces["x"]:
            if index < len(part):
                break
            index -= len(part)
        return part[index]
