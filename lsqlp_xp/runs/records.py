"""`Records` keep the results of each single copy, and `InMemory` keeps them without a store."""

import itertools
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..batch.results import Batch, Extra
from ..models.arrays import Array, is_cupy, to_numpy
from ..models.devices import on_device_of

FITS_IN_MEMORY = 1 << 20  # A pass over the records holds this many objectives at once.
DEVICE_SHARE = 1 / 16  # The records take this share of a GPU's memory, and sorting them more.
MOST_BYTES_WITHOUT_STORE = 9_000_000_000


class Records(Protocol):
    """The arrays of a study's batches, joined in order. A `name` is one of `Batch.arrays`, and
    `count` limits what is read to the first so many copies."""

    def append(self, batch: Batch) -> None: ...

    def blocks(self, count: int) -> Iterator[tuple[Array, Array]]:
        """Yields the statuses and the objectives in blocks, on the device where they lie."""

    def column(self, name: str, count: int) -> np.ndarray:
        """Returns one whole array."""

    def parts(self, name: str, count: int) -> Iterator[np.ndarray]:
        """Yields one array in pieces, on the host."""

    def point(self, index: int) -> np.ndarray:
        """Returns the x of one kept copy."""


def check_memory(samples: int, extras: int, kept: int) -> None:
    """Raises ValueError if the results of this many copies need a store.

    Each copy has a status of one byte, an objective, and some `extras`: its parameters, outputs and
    regret. `kept` counts the numbers in the solutions that are kept.
    """
    size = samples * (1 + 8 * (1 + extras)) + 8 * kept
    if size > MOST_BYTES_WITHOUT_STORE:
        raise ValueError(
            f"{samples:,} samples would not fit in memory, since their results take "
            f"{size / 1e9:,.1f} GB; save them with out= (--out)"
        )


class InMemory:
    """The records of a model with n variables. What a GPU has left on the device stays there, until
    it is asked for or takes too much room."""

    def __init__(self, n: int, extra_shapes: dict[Extra, tuple[int, ...]] | None = None) -> None:
        self.empty = {"status": np.empty(0, np.int8), "fun": np.empty(0), "x": np.empty((0, n))}
        self.empty |= {k: np.empty((0, *shape)) for k, shape in (extra_shapes or {}).items()}
        self.pieces: dict[str, list[Array]] = {name: [] for name in self.empty}
        self.device_bytes = 0

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"pieces": self._fetched()}

    def _fetched(self) -> dict[str, list[Array]]:
        return {name: list(map(to_numpy, pieces)) for name, pieces in self.pieces.items()}

    def append(self, batch: Batch) -> None:
        if is_cupy(batch.fun):
            with on_device_of(batch.fun):
                room = DEVICE_SHARE * batch.fun.device.mem_info[1]
            was_within = self.device_bytes <= room
            self.device_bytes += sum(v.nbytes for v in batch.arrays.values() if is_cupy(v))
            if self.device_bytes > room:
                batch = batch.on_host()
                self.pieces = self._fetched() if was_within else self.pieces
        for name, values in batch.arrays.items():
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
        if len(whole) == ends[-1] and not any(map(is_cupy, pieces)):
            # The pieces become views of the whole, so that the numbers are not held twice.
            pieces[:] = [whole[first:end] for first, end in itertools.pairwise(ends)]
        return whole

    def point(self, index: int) -> np.ndarray:
        for part in self.pieces["x"]:
            if index < len(part):
                break
            index -= len(part)
        return to_numpy(part[index])
