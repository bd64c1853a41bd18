"""Exact order statistics: of numbers in memory, and of more than fit there."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..records import FITS_IN_MEMORY

BINS = 1 << 14


class Partitioned:
    """Orders the numbers only as far as the ranks that are asked for need."""

    def __init__(self, values: np.ndarray) -> None:
        """It keeps and reorders them."""
        self.values = values
        self.placed = [-1, len(values)]  # the ranks that are in their places

    def at(self, ranks: np.ndarray) -> np.ndarray:
        self._place(sorted(set(ranks.tolist())))
        return self.values[ranks]

    def _place(self, ranks: list[int]) -> None:
        """The middle one first, so that the others have less to search."""
        if not ranks:
            return
        middle = len(ranks) // 2
        rank = ranks[middle]
        after = bisect.bisect_left(self.placed, rank)
        if self.placed[after] != rank:
            first = self.placed[after - 1] + 1
            part = self.values[first : self.placed[after]]
            own = rank - first
            if own in (0, len(part) - 1):
                other = int(part.argmax() if own else part.argmin())
                part[[own, other]] = part[[other, own]]
            else:
                part.partition(own)
            self.placed.insert(after, rank)
        self._place(ranks[:middle])
        self._place(ranks[middle + 1 :])


@dataclass
class Streamed:
    """Reads the numbers again for each question."""

    read: Callable[[], Iterator[np.ndarray]]
    count: int
    low: float
    high: float

    def at(self, ranks: np.ndarray) -> np.ndarray:
        """Narrows an interval around each rank by histograms, until it can be sorted."""
        low, high = (int(k) for k in _keys(np.array([self.low, self.high])))
        found = np.empty(len(ranks))
        # Each interval is (first key, last key, numbers below it, numbers in it).
        intervals = {(low, high, 0, self.count): list(range(len(ranks)))}
        while intervals:
            collected: dict[tuple[int, ...], list[np.ndarray]] = {key: [] for key in intervals}
            counts = {key: np.zeros(BINS, np.int64) for key in intervals}
            for values in self.read():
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


def _bin_size(first: int, last: int) -> int:
    return (last - first) // BINS + 1


def _keys(values: np.ndarray) -> np.ndarray:
    """Unsigned integers in the order of the doubles."""
    bits = (values + 0.0).view(np.int64)
    return (bits ^ (bits >> 63 | np.int64(-(2**63)))).view(np.uint64)
