"""What the first copies of a study leave for the later ones: their bases, and their regions."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.arguments import Struct
from .regions import Region, packed_regions

NO_BASIS = -1
RIVALS = 32  # the nearest members, among which a bound on the objective chooses
MOST_CURVED = 64  # features, for which the objective's curvature is estimated
FLATTEST = 0.01  # of the greatest curvature: the least that any direction counts for


@dataclass
class Entry:
    """A basis, and the first copy that ended at it."""

    basis: np.ndarray
    origin: np.ndarray  # that copy's features
    tangent: np.ndarray  # its objective, as one to minimise, and the slopes; NaN if infeasible
    region: Region | None = None


@dataclass
class Stock:
    """It grows in the order of the copies."""

    entries: list[Entry] = field(default_factory=list)
    numbers: dict[bytes, int] = field(default_factory=dict)  # of those, by basis and status
    points: list[np.ndarray] = field(default_factory=list)  # the copies' features, in blocks
    members: list[np.ndarray] = field(default_factory=list)  # and the number of each one's entry
    copies: int = 0
    unpivoted: int = 0  # how many copies of the present generation needed no pivot
    bytes: int = 0

    def add(self, basis: np.ndarray, status: int, origin: np.ndarray, tangent: np.ndarray) -> int:
        """Returns the number of its entry, which may be an old one."""
        key = basis.tobytes() + bytes([status])
        if key not in self.numbers:
            self.numbers[key] = len(self.entries)
            self.entries.append(Entry(np.frombuffer(key, np.int8)[:-1], origin, tangent))
            self.bytes += len(key) + origin.nbytes + tangent.nbytes
        return self.numbers[key]


class Shelf:
    """A stock as it stood at the end of a generation."""

    def __init__(self, stock: Stock, spread: np.ndarray, bend: int, *, surveys: bool) -> None:
        """`spread` is that of each feature. `bend` is 1 if the objective is convex in them, -1 if
        it is concave, and else 0. If it `surveys`, the next generation's bases get regions."""
        self.bend = bend
        self.surveys = surveys
        self.entries = list(stock.entries)
        self.regions = {k: own.region for k, own in enumerate(self.entries) if own.region}
        self.origins = np.array([own.origin for own in self.entries]).reshape(-1, len(spread))
        self.tangents = np.array([own.tangent for own in self.entries]).reshape(-1, len(spread) + 1)
        self.scale = np.divide(1.0, spread, np.zeros(len(spread)), where=spread > 0)
        self.metric = self._metric()
        members = np.concatenate([np.empty(0, np.int64), *stock.members])
        points = np.vstack([np.empty((0, len(spread))), *stock.points])
        self.members = members[members != NO_BASIS]
        self.points = self._placed(points[members != NO_BASIS])

    def _metric(self) -> np.ndarray | None:
        """Pivots lie thickest where the objective curves most, so distance is measured by that."""
        solved = np.isfinite(self.tangents).all(axis=1)
        width = len(self.scale)
        if width > MOST_CURVED or solved.sum() < 3 * (width + 1):
            return None
        points = self.origins[solved] * self.scale
        slopes = self.tangents[solved, 1:] * (self.scale > 0) / np.where(self.scale, self.scale, 1)
        curvature = np.linalg.lstsq(points - points.mean(axis=0), slopes - slopes.mean(axis=0))[0]
        sizes, directions = np.linalg.eigh(curvature + curvature.T)
        sizes = np.abs(sizes)
        if not sizes.max() > 0:
            return None
        return directions * np.sqrt(sizes / sizes.max() + FLATTEST)

    def _placed(self, features: np.ndarray) -> np.ndarray:
        points = features * self.scale
        if self.metric is None:
            return points
        placed = np.zeros(points.shape)
        for k, row in enumerate(self.metric):  # BLAS may round a row differently in another batch
            placed += points[:, k, None] * row
        return placed

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def nearest(self, features: np.ndarray, count: int, threads: int = 1) -> np.ndarray:
        """For each copy, the numbers of the entries of so many members, the nearest first."""
        ranks = list(range(1, min(count, len(self.members)) + 1))
        return self.members[self._tree.query(self._placed(features), ranks, workers=threads)[1]]

    def starts(self, features: np.ndarray) -> np.ndarray | None:
        """A basis for each copy. Where tangents bound the objective, that of the best bound."""
        if not len(self.members):
            return None
        rivals = self.nearest(features, RIVALS if self.bend else 1)
        bounds = self.tangents[rivals, 0]
        for f in range(features.shape[1] if self.bend else 0):
            bounds += self.tangents[rivals, 1 + f] * (
                features[:, f, None] - self.origins[rivals, f]
            )
        best = np.nan_to_num(self.bend * bounds, nan=-np.inf).argmax(axis=1)
        best[np.isnan(bounds[:, 0])] = 0  # the nearest is infeasible, so this one may well be
        return np.array([self.entries[k].basis for k in rivals[np.arange(len(best)), best]])

    @cached_property
    def packed(self) -> Struct:
        return packed_regions(list(self.regions.values()))

    @cached_property
    def entry_of_region(self) -> np.ndarray:
        """Its last number is for the region -1."""
        return np.array([*self.regions, NO_BASIS])

    def candidates(self, features: np.ndarray, count: int, threads: int = 1) -> np.ndarray:
        """The regions of the nearest members, with -1 for none, or for the same again."""
        region = np.full(len(self.entries), -1, np.int32)
        region[self.entry_of_region[:-1]] = np.arange(len(self.regions))
        found = region[self.nearest(features, count, threads)]
        found[:, 1:][found[:, 1:] == found[:, :-1]] = -1
        return found
