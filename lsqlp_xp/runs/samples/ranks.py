"""Finds the k-th smallest of many numbers exactly, in bounded memory.

The numbers are read a piece at a time, and may not fit in memory. Two methods work together:

1. The fast one uses a subsample to guess a narrow bracket around each rank, and keeps the numbers
in the brackets in one pass of a kernel (Floyd and Rivest, 1975). It fails if a guess misses, or if
the brackets hold too many numbers, as they do with many ties or over about 10^8 numbers.

2. The sure one narrows an interval around each rank with one histogram after another. It always
succeeds, but takes several passes in NumPy, so it gets only the ranks that the first one leaves.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..records import FITS_IN_MEMORY
from .passes import sift

BINS = 1 << 14  # Each histogram has this many bins.
# A bracket reaches this many standard deviations to each side of where the subsample puts a rank.
# About one rank in 2,000 lies further out.
SIGMAS = 3.5


class _Interval(NamedTuple):
    """The keys from `first` to `last`. It holds `size` of the numbers, and `below` precede it."""

    first: int
    last: int
    below: int
    size: int

    @property
    def bin_width(self) -> int:
        return (self.last - self.first) // BINS + 1


class OrderStatistics:
    """Finds numbers by their rank, counted from 0 for the least, and remembers them."""

    def __init__(
        self,
        read: Callable[[], Iterator[np.ndarray]],
        count: int,
        subsample: np.ndarray,
        ends: list[float],
    ) -> None:
        """Each call of `read` must yield the same `count` numbers, in pieces.

        `subsample` holds an evenly spaced selection of them, or all. `ends` holds the least and the
        greatest.
        """
        self.read = read
        self.count = count
        self.subsample = np.sort(subsample)
        self.low, self.high = ends
        self.known = {0: self.low, count - 1: self.high}

    def at(self, ranks: np.ndarray) -> np.ndarray:
        """Returns the number that has each of these ranks."""
        if len(self.subsample) == self.count:
            return self.subsample[ranks]
        for find in (self._by_brackets, self._by_histograms):
            if wanted := sorted(set(ranks.tolist()) - self.known.keys()):
                self.known |= find(np.array(wanted))
        return np.array([self.known[rank] for rank in ranks.tolist()])

    def _brackets(self, ranks: np.ndarray) -> list[list[int]]:
        """Returns spans of the sorted subsample that should enclose these increasing ranks.

        Spans that would overlap are merged.
        """
        size = len(self.subsample)
        spans: list[list[int]] = []
        for share in (ranks / self.count).tolist():
            margin = SIGMAS * math.sqrt(size * share * (1 - share)) + 2
            first, last = math.floor(size * share - margin), math.ceil(size * share + margin)
            if spans and first <= spans[-1][1]:
                first = min(spans.pop()[0], first)
            spans.append([first, last])
        return spans

    def _by_brackets(self, ranks: np.ndarray) -> dict[int, float]:
        """Returns the numbers of those ranks that one pass over the brackets finds, by rank."""
        padded = np.concatenate([[self.low], self.subsample, [self.high]])
        edges = np.take(padded, np.array(self._brackets(ranks)) + 1, mode="clip")
        below = np.zeros(len(edges), np.int64)
        kept = []
        room = 4 * FITS_IN_MEMORY
        for values in self.read():
            under, inside = sift(values, edges)
            below += under
            kept.append(inside)
            if (room := room - len(inside)) < 0:
                return {}
        nearby = np.sort(np.concatenate(kept))
        selected: dict[int, float] = {}
        for (low, high), first in zip(edges, below.tolist(), strict=True):
            bracket = nearby[nearby.searchsorted(low) : nearby.searchsorted(high, "right")]
            held = (k for k in ranks.tolist() if 0 <= k - first < len(bracket))
            selected |= {k: bracket[k - first] for k in held}
        return selected

    def _by_histograms(self, ranks: np.ndarray) -> dict[int, float]:
        """Returns the numbers of all these ranks, by rank.

        It narrows an interval around each rank, until the numbers in it are few enough to sort.
        """
        low, high = (int(k) for k in _keys(np.array([self.low, self.high])))
        selected: dict[int, float] = {}
        intervals = {_Interval(low, high, 0, self.count): ranks.tolist()}
        while intervals:
            collected, counts = self._scan(list(intervals))
            narrower: dict[_Interval, list[int]] = {}
            for interval, wanted in intervals.items():
                first, last, below, _ = interval
                if collected[interval]:
                    ordered = np.sort(np.concatenate(collected[interval]))
                    selected |= {k: ordered[min(k - below, len(ordered) - 1)] for k in wanted}
                    continue
                ends = np.cumsum(counts[interval])
                for rank in wanted:
                    index = int(np.searchsorted(ends, rank - below, "right"))
                    size = int(counts[interval][index])
                    start = first + index * interval.bin_width
                    end = min(start + interval.bin_width - 1, last)
                    part = _Interval(start, end, below + int(ends[index]) - size, size)
                    narrower.setdefault(part, []).append(rank)
            intervals = narrower
        return selected

    def _scan(
        self, intervals: list[_Interval]
    ) -> tuple[dict[_Interval, list[np.ndarray]], dict[_Interval, np.ndarray]]:
        """Makes one pass. Returns each small interval's numbers, and each large one's histogram.

        A large interval of a single key holds only equal numbers, so one of them is collected.
        """
        collected: dict[_Interval, list[np.ndarray]] = {interval: [] for interval in intervals}
        counts = {interval: np.zeros(BINS, np.int64) for interval in intervals}
        for values in self.read():
            keys = _keys(values)
            for interval in intervals:
                first, last = np.uint64(interval.first), np.uint64(interval.last)
                inside = (keys >= first) & (keys <= last)
                if interval.size <= FITS_IN_MEMORY // 16:
                    collected[interval].append(values[inside])
                elif first < last:
                    bins = (keys[inside] - first) // np.uint64(interval.bin_width)
                    counts[interval] += np.bincount(bins.astype(np.int64), minlength=BINS)
                elif not collected[interval] and inside.any():
                    collected[interval].append(values[inside][:1])
        return collected, counts


def _keys(values: np.ndarray) -> np.ndarray:
    """Maps doubles to unsigned integers in the same order. The two zeros get the same key."""
    bits = (values + 0.0).view(np.int64)
    return (bits ^ (bits >> 63 | np.int64(-(2**63)))).view(np.uint64)
