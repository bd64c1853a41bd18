"""`Sample`: the statistics of one number from each copy, in bounded memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..models.status import OPTIMAL
from .records import FITS_IN_MEMORY, Records

BINS = 1 << 14


class Sample:
    """Few numbers are sorted; many are read again for each question."""

    def __init__(self, read: Callable[[], Iterator[np.ndarray]], count: int) -> None:
        self.read = read
        self.count = count
        self.ordered = None
        if count <= FITS_IN_MEMORY:
            self.ordered = np.sort(np.concatenate([np.empty(0), *read()]))
        self.low, self.high, self.mean, self.std = self._moments()

    @classmethod
    def of_objectives(cls, records: Records, copies: int, solved: int) -> "Sample":
        """Those of the optimal copies."""

        def read() -> Iterator[np.ndarray]:
            for status, fun in records.blocks(copies):
                yield fun if not status.any() else fun[status == OPTIMAL]

        return cls(read, solved)

    @classmethod
    def of_extra(cls, records: Records, name: str, copies: int, column: int = 0) -> "Sample":
        """Those that are not NaN."""

        def read() -> Iterator[np.ndarray]:
            for part in records.parts(name, copies):
                values = part.reshape(len(part), -1)[:, column]
                yield values[~np.isnan(values)]

        return cls(read, sum(map(len, read())))

    def _read(self) -> Iterator[np.ndarray]:
        return self.read() if self.ordered is None else iter([self.ordered])

    def beyond(self, level: float, sense: float) -> tuple[int, float]:
        """How many lie above a level, or below it if `sense` is -1, and by how much in all."""
        count = 0
        total = 0.0
        for values in self._read():
            excess = sense * (values - level)
            count += int(np.count_nonzero(excess > 0))
            total += float(excess[excess > 0].sum())
        return count, total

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
        # Each interval is (first key, last key, numbers below it, numbers in it).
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
