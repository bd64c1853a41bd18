"""Where each copy's status and objective are kept, and their statistics in bounded memory."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..models.status import OPTIMAL
from .tally import Chunk

FITS_IN_MEMORY = 1 << 20  # objectives that may be held at once
BINS = 1 << 14


class Records(Protocol):
    def append(self, chunk: Chunk) -> None: ...

    def blocks(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The status and objective of the first `count` copies, in order."""

    def column(self, name: str, count: int) -> np.ndarray:
        """All of "status", "fun" or "x" for the first `count` copies."""

    def point(self, index: int) -> np.ndarray:
        """The x of one kept copy."""


class InMemory:
    def __init__(self, n: int) -> None:
        self.parts: dict[str, list[np.ndarray]] = {
            "status": [np.empty(0, np.int8)],
            "fun": [np.empty(0)],
            "x": [np.empty((0, n))],
        }

    def append(self, chunk: Chunk) -> None:
        for name, parts in self.parts.items():
            if len(values := getattr(chunk, name)):
                parts.append(values)

    def blocks(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        status = self.column("status", count)
        first = 0
        for part in self.parts["fun"]:
            for k in range(0, min(len(part), count - first), FITS_IN_MEMORY):
                fun = part[k : min(k + FITS_IN_MEMORY, count - first)]
                yield status[first + k : first + k + len(fun)], fun
            first += len(part)

    def column(self, name: str, count: int) -> np.ndarray:
        parts = self.parts[name]
        if len(parts) > 1:
            parts[:] = [
                parts[1] if len(parts) == 2 and not len(parts[0]) else np.concatenate(parts)
            ]
        return parts[0][:count]

    def point(self, index: int) -> np.ndarray:
        for part in self.parts["x"]:
            if index < len(part):
                break
            index -= len(part)
        return part[index]


class Objectives:
    """The objectives of the optimal copies. Few are sorted; many are read again for each
    question."""

    def __init__(self, records: Records, copies: int, solved: int) -> None:
        self.records = records
        self.copies = copies
        self.count = solved
        self.ordered = None
        if solved <= FITS_IN_MEMORY:
            self.ordered = np.sort(np.concatenate([np.empty(0), *self._read()]))
        self.low, self.high, self.mean, self.std = self._moments()

    def _read(self) -> Iterator[np.ndarray]:
        if self.ordered is not None:
            yield self.ordered
            return
        for status, fun in self.records.blocks(self.copies):
            yield fun if not status.any() else fun[status == OPTIMAL]

    def _moments(self) -> tuple[float, float, float, float]:
        low = math.inf
        high = -math.inf
        mean = 0.0
        squares = 0.0
        seen = 0
        for values in filter(len, self._read()):
            low = min(low, values.min())
            high = max(high, values.max())
            moves = values - values[len(values) // 2]
            shift = moves.mean()
            moves -= shift
            step = values[len(values) // 2] + shift - mean
            share = len(values) / (seen + len(values))
            squares += np.einsum("i,i", moves, moves) + step * (step * share * seen)
            mean = mean + step * share
            seen = seen + len(values)
        if not seen:
            return math.nan, math.nan, math.nan, math.nan
        return float(low), float(high), float(mean), math.sqrt(squares / max(seen - 1, 1))

    def quantiles(self, shares: Any) -> list[float]:
        """Exactly as `numpy.quantile` gives them."""
        if not self.count:
            return [math.nan] * len(shares)
        places = (self.count - 1) * np.asarray(shares, float)
        below = np.floor(places).astype(np.int64)
        ranks = np.concatenate([below, np.minimum(below + 1, self.count - 1)])
        a, b = np.split(self.order_statistics(ranks), 2)
        t = places - below
        return [float(v) for v in np.where(t < 0.5, a + (b - a) * t, b - (b - a) * (1 - t))]

    def order_statistics(self, ranks: np.ndarray) -> np.ndarray:
        """Narrows an interval around each rank by histograms, until it can be sorted."""
        if self.ordered is not None:
            return self.ordered[ranks]
        low, high = (int(k) for k in _keys(np.array([self.low, self.high])))
        found = np.empty(len(ranks))
        # Each interval is (first key, last key, objectives below it, objectives in it).
        intervals = {(low, high, 0, self.count): list(range(len(ranks)))}
        while intervals:
            collected: dict[tuple[int, ...], list[np.ndarray]] = {key: [] for key in intervals}
            counts = {key: np.zeros(BINS, np.int64) for key in intervals}
            for values in self._read():
                keys = _keys(values)
                for key in intervals:
                    first, last, _, size = key
                    inside = (keys >= np.uint64(first)) & (keys <= np.uint64(last))
                    if size <= FITS_IN_MEMORY // 16:
                        collected[key].append(values[inside])
                    elif first < last:
                        bins = (keys[inside] - np.uint64(first)) // np.uint64(
                            _bin_size(first, last)
                        )
                        counts[key] += np.bincount(bins.astype(np.int64), minlength=BINS)
                    elif not collected[key] and inside.any():
                        collected[key].append(values[inside][:1])
            narrower: dict[tuple[int, int, int, int], list[int]] = {}
            for key, wanted in intervals.items():
                first, last, below, _ = key
                if collected[key]:
                    ordered = np.sort(np.concatenate(collected[key]))
                    found[wanted] = ordered[np.minimum(ranks[wanted] - below, len(ordered) - 1)]
                    continue
                ends = np.cumsum(counts[key])
                step = _bin_size(first, last)
                for k in wanted:
                    b = int(np.searchsorted(ends, ranks[k] - below, "right"))
                    size = int(counts[key][b])
                    start = first + b * step
                    part = (start, min(start + step - 1, last), below + int(ends[b]) - size, size)
                    narrower.setdefault(part, []).append(k)
            intervals = narrower
        return found

    def histogram(self, edges: np.ndarray) -> np.ndarray:
        return sum(
            (np.histogram(values, edges)[0] for values in self._read()), np.zeros(len(edges) - 1)
        )


def _bin_size(first: int, last: int) -> int:
    return (last - first) // BINS + 1


def _keys(values: np.ndarray) -> np.ndarray:
    """Unsigned integers in the order of the doubles."""
    bits = (values + 0.0).view(np.int64)
    return (bits ^ (bits >> 63 | np.int64(-(2**63)))).view(np.uint64)
