"""Keeps the optimal bases of the first copies, and finds those nearest to a later copy.

A copy whose basis is in the pool is a *member*. Many members may share one basis. The distance
between two copies is that between their features.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.spatial import KDTree

NO_BASIS = NO_REGION = -1
RIVALS = 32  # A bound on the objective chooses the start among this many nearest members.
MOST_CURVED = 64  # The objective's curvature is estimated for at most this many features.
FLATTEST = 0.01  # Every direction counts for at least this share of the greatest curvature.


@dataclass
class PooledBasis:
    """A basis, with what is known from the first copy that ended at it.

    `origin` has that copy's features. `tangent` has its objective, as one to minimise, and then the
    objective's slope in each feature. It is NaN if the copy is infeasible.
    """

    basis: np.ndarray
    origin: np.ndarray
    tangent: np.ndarray
    region: int = NO_REGION


@dataclass
class BasisPool:
    """The pool as it grows, in the order of the copies.

    Attributes
    ----------
    bases, index_of
        The distinct bases, and the index of each by its bytes and its status.
    features, basis_of_copy
        These hold, in blocks, each copy's features and the index of its basis or `NO_BASIS`.
    copies
        How many copies have been added.
    basis_of_region
        The index of the basis of each critical region.
    unpivoted
        How many copies of the present generation needed no pivot.
    bytes
        About how much memory the bases take.
    """

    bases: list[PooledBasis] = field(default_factory=list)
    index_of: dict[bytes, int] = field(default_factory=dict)
    features: list[np.ndarray] = field(default_factory=list)
    basis_of_copy: list[np.ndarray] = field(default_factory=list)
    copies: int = 0
    basis_of_region: list[int] = field(default_factory=list)
    unpivoted: int = 0
    bytes: int = 0

    def add(self, basis: np.ndarray, status: int, origin: np.ndarray, tangent: np.ndarray) -> int:
        """Adds a basis unless it is there already, and returns its index."""
        key = basis.tobytes() + bytes([status])
        if key not in self.index_of:
            self.index_of[key] = len(self.bases)
            self.bases.append(PooledBasis(np.frombuffer(key, np.int8)[:-1], origin, tangent))
            self.bytes += len(key) + origin.nbytes + tangent.nbytes
        return self.index_of[key]


class NearestBases:
    """Finds starts in a pool without regions, as it stood at the end of a generation.

    Parameters
    ----------
    spread
        The standard deviation of each feature.
    convexity
        This is 1 if the objective is convex in the features, -1 if it is concave, and otherwise 0.
    """

    def __init__(self, pool: BasisPool, spread: np.ndarray, convexity: int) -> None:
        width = len(spread)
        self.convexity = convexity
        self.bases = list(pool.bases)
        self.origins = np.array([basis.origin for basis in self.bases]).reshape(-1, width)
        self.tangents = np.array([basis.tangent for basis in self.bases]).reshape(-1, width + 1)
        self.scale = np.divide(1.0, spread, np.zeros(width), where=spread > 0)
        self.metric = self._metric()
        basis_of_copy = np.concatenate([np.empty(0, np.int64), *pool.basis_of_copy])
        features = np.vstack([np.empty((0, width)), *pool.features])
        self.basis_of_member = basis_of_copy[basis_of_copy != NO_BASIS]
        self.points = self._in_metric(features[basis_of_copy != NO_BASIS])

    def _metric(self) -> np.ndarray | None:
        """Returns a matrix that stretches the directions in which the objective curves most, since
        the basis changes most often along those. Returns None if that cannot be estimated."""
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

    def _in_metric(self, features: np.ndarray) -> np.ndarray:
        """Returns the points whose Euclidean distances are those between these features."""
        scaled = features * self.scale
        if self.metric is None:
            return scaled
        # A matrix product would use BLAS, which may round a row differently in another batch.
        points = np.zeros(scaled.shape)
        for k, row in enumerate(self.metric):
            points += scaled[:, k, None] * row
        return points

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def nearest(self, features: np.ndarray, count: int) -> np.ndarray:
        """Returns for each copy the bases of its `count` nearest members, the nearest first."""
        ranks = list(range(1, min(count, len(self.points)) + 1))
        _, members = self._tree.query(self._in_metric(features), ranks)
        return self.basis_of_member[members]

    def starts(self, features: np.ndarray) -> np.ndarray | None:
        """Returns a basis for each copy to start from, or None if the pool is empty.

        If the objective is convex or concave, each member's tangent bounds it, and the near member
        with the tightest bound lends its basis. Otherwise the nearest member does.
        """
        if not len(self.points):
            return None
        rivals = self.nearest(features, RIVALS if self.convexity else 1)
        bounds = self.tangents[rivals, 0]
        for f in range(features.shape[1] if self.convexity else 0):
            step = features[:, f, None] - self.origins[rivals, f]
            bounds += self.tangents[rivals, 1 + f] * step
        best = np.nan_to_num(self.convexity * bounds, nan=-np.inf).argmax(axis=1)
        best[np.isnan(bounds[:, 0])] = 0  # The nearest is infeasible, so this copy may well be.
        return np.array([self.bases[k].basis for k in rivals[np.arange(len(best)), best]])
