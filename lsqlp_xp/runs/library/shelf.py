"""What the first copies of a study leave for the later ones: their bases, and their regions."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.arguments import Struct
from .regions import Region, packed_regions

NO_BASIS = -1


@dataclass
class Stock:
    """It grows a copy at a time, in the order of the copies."""

    bases: list[np.ndarray] = field(default_factory=list)  # distinct ones
    regions: list[Region | None] = field(default_factory=list)  # of each of those
    numbers: dict[bytes, int] = field(default_factory=dict)  # of each of those, by its bytes
    points: list[np.ndarray] = field(default_factory=list)  # the copies' features, in blocks
    members: list[np.ndarray] = field(default_factory=list)  # and the number of each one's basis
    slopes: list[np.ndarray] = field(default_factory=list)  # of some copies' objectives
    copies: int = 0
    unpivoted: int = 0  # how many copies of the present generation needed no pivot
    bytes: int = 0

    def number_of(self, basis: np.ndarray, status: int) -> tuple[int, bool]:
        """Also whether it is new."""
        key = basis.tobytes() + bytes([status])
        is_new = key not in self.numbers
        if is_new:
            self.numbers[key] = len(self.bases)
            self.bases.append(np.frombuffer(key, np.int8)[:-1])
            self.regions.append(None)
            self.bytes += len(key)
        return self.numbers[key], is_new


class Shelf:
    """A stock as it stood at the end of a generation."""

    def __init__(self, stock: Stock, scale: np.ndarray, *, surveys: bool) -> None:
        """Distances are measured in features times `scale`. If it `surveys`, the next generation's
        new bases get regions."""
        members = np.concatenate([np.empty(0, np.int64), *stock.members])
        points = np.vstack([np.empty((0, len(scale))), *stock.points])
        self.members = members[members != NO_BASIS]
        self.scale = scale
        self.points = points[members != NO_BASIS] * scale
        self.surveys = surveys
        self.bases = stock.bases
        self.regions = {k: region for k, region in enumerate(stock.regions) if region}

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def nearest(self, features: np.ndarray, count: int) -> np.ndarray:
        """For each copy, the numbers of the bases of so many members, the nearest first."""
        ranks = list(range(1, min(count, len(self.members)) + 1))
        return self.members[self._tree.query(features * self.scale, ranks)[1]]

    @cached_property
    def packed(self) -> Struct:
        return packed_regions(list(self.regions.values()))

    @cached_property
    def basis_of_region(self) -> np.ndarray:
        """Its last entry is for the region -1."""
        return np.array([*self.regions, NO_BASIS])

    def candidates(self, bases: np.ndarray) -> np.ndarray:
        """The regions of some bases, with -1 for none or for a repeat within the row."""
        region = np.full(int(self.members.max()) + 1, -1, np.int32)
        region[self.basis_of_region[:-1]] = np.arange(len(self.regions))
        found = region[bases]
        for k in range(found.shape[1] - 1, 0, -1):
            found[(found[:, :k] == found[:, k : k + 1]).any(axis=1), k] = -1
        return found
