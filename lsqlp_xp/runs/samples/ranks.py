"""Exact order statistics of numbers that are read a piece at a time."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..records import FITS_IN_MEMORY
from .passes import sifted

BINS = 1 << 14
SIGMAS = 3.5  # how far a rank may lie from where a sample puts it. One in 2,000 lies further.


class Ranks:
    def __init__(
        self,
        read: Callable[[], Iterator[np.ndarray]],
        count: int,
        probe: np.ndarray,
        ends: list[float],
    ) -> None:
        """`probe` is an even sample of the numbers, or all of them. `ends` are their extremes."""
        self.read = read
        self.count = count
        self.probe = np.sort(probe)
        self.low, self.high = ends
        self.known = {0: self.low, count - 1: self.high}

    def at(self, ranks: np.ndarray) -> np.ndarray:
        if len(self.probe) == self.count:
            return self.probe[ranks]
        for find in (self._by_brackets, self._by_histograms):
            if wanted := sorted(set(ranks.tolist()) - self.known.keys()):
                self.known |= find(np.array(wanted))
        return np.array([self.known[rank] for rank in ranks.tolist()])

    def _brackets(self, ranks: np.ndarray) -> list[list[int]]:
        """Spans of the probe that should hold these rising ranks. None overlap."""
        size = len(self.probe)
        spans: list[list[int]] = []
        for share in (ranks / self.count).tolist():
            reach = SIGMAS * math.sqrt(size * share * (1 - share)) + 2
            first, last = math.floor(size * share - reach), math.ceil(size * share + reach)
            if spans and first <= spans[-1][1]:
                first = min(spans.pop()[0], first)
            spans.append([first, last])
        return spans

    def _by_brackets(self, ranks: np.ndarray) -> dict[int, float]:
        """One pass keeps only the numbers near each rank (Floyd and Rivest, 1975). It may miss."""
        padded = np.concatenate([[self.low], self.probe, [self.high]])
        edges = np.take(padded, np.array(self._brackets(ranks)) + 1, mode="clip")
        below = np.zeros(len(edges), np.int64)
        kept = []
        room = 4 * FITS_IN_MEMORY
        for values in self.read():
            under, inside = sifted(values, edges)
            below += under
            kept.append(inside)
            if (room := room - len(inside)) < 0:
                return {}
        near = np.sort(np.concatenate(kept))
        found: dict[int, float] = {}
        for (low, high), first in zip(edges, below.tolist(), strict=True):
            own = near[np.searchsorted(near, low) : np.searchsorted(near, high, "right")]
            found |= {k: own[k - first] for k in ranks.tolist() if 0 <= k - first < len(own)}
        return found

    def _by_histograms(self, ranks: np.ndarray) -> dict[int, float]:
        """Narrows an interval around each rank, until it can be sorted."""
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
        return dict(zip(ranks.tolist(), found.tolist(), strict=True))


def _bin_size(first: int, last: int) -> int:
    return (last - first) // BINS + 1


def _keys(values: np.ndarray) -> np.ndarray:
    """Unsigned integers in the order of the doubles."""
    bits = (values + 0.0).view(np.int64)
    return (bits ^ (bits >> 63 | np.int64(-(2**63)))).view(np.uint64)
