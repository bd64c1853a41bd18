"""Where the results of each copy are kept."""

import itertools
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..batch.chunk import Chunk
from ..models.arrays import Array, is_cupy, to_numpy
from ..models.devices import on_device_of

FITS_IN_MEMORY = 1 << 20  # objectives that may be held at once
DEVICE_SHARE = 1 / 16  # of a GPU's memory; sorting takes a few times as much


class Records(Protocol):
    def append(self, chunk: Chunk) -> None: ...

    def blocks(self, count: int) -> Iterator[tuple[Array, Array]]:
        """The status and objective of the first `count` copies, in order, where they lie."""

    def column(self, name: str, count: int) -> np.ndarray:
        """All of one of a chunk's arrays, for the first `count` copies."""

    def parts(self, name: str, count: int) -> Iterator[np.ndarray]:
        """The same, a piece at a time."""

    def point(self, index: int) -> np.ndarray:
        """The x of one kept copy."""


class InMemory:
    """What a GPU has left on the device stays there, until it is asked for or takes too much."""

    def __init__(self, n: int, extra_shapes: dict[str, tuple[int, ...]] | None = None) -> None:
        self.empty = {"status": np.empty(0, np.int8), "fun": np.empty(0), "x": np.empty((0, n))}
        self.empty |= {k: np.empty((0, *shape)) for k, shape in (extra_shapes or {}).items()}
        self.pieces: dict[str, list[Array]] = {name: [] for name in self.empty}
        self.device_bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"pieces": self._fetched()}

    def _fetched(self) -> dict[str, list[Array]]:
        return {name: list(map(to_numpy, own)) for name, own in self.pieces.items()}

    def append(self, chunk: Chunk) -> None:
        if is_cupy(chunk.fun):
            with on_device_of(chunk.fun):
                room = DEVICE_SHARE * chunk.fun.device.mem_info[1]
            was_within = self.device_bytes <= room
            self.device_bytes += sum(v.nbytes for v in chunk.arrays.values() if is_cupy(v))
            if self.device_bytes > room:
                chunk = chunk.on_host()
                self.pieces = self._fetched() if was_within else self.pieces
        for name, values in chunk.arrays.items():
            if len(values):
                self.pieces[name].append(values)

    def _first(self, name: str, count: int) -> Iterator[Array]:
        for piece in self.pieces[name]:
            step = len(piece) if is_cupy(piece) else FITS_IN_MEMORY
            for first in range(0, min(len(piece), count), step):
                yield piece[first : min(first + step, count)]
            count -= len(piece)

    def parts(self, name: str, count: int) -> Iterator[np.ndarray]:
        return map(to_numpy, self._first(name, count))

    def blocks(self, count: int) -> Iterator[tuple[Array, Array]]:
        return zip(self._first("status", count), self._first("fun", count), strict=True)

    def column(self, name: str, count: int) -> np.ndarray:
        parts = list(self.parts(name, count))
        whole = parts[0] if len(parts) == 1 else np.concatenate([self.empty[name], *parts])
        pieces = self.pieces[name]
        ends = np.cumsum([0, *map(len, pieces)])
        if len(whole) == ends[-1] and not any(map(is_cupy, pieces)):  # so as not to hold it twice
            pieces[:] = [whole[first:end] for first, end in itertools.pairwise(ends)]
        return whole

    def point(self, index: int) -> np.ndarray:
        for part in self.pieces["x"]:
            if index < len(part):
                break
            index -= len(part)
        return to_numpy(part[index])
