"""Finds the parameters' values that are worst for each row of a plan.

Each row, its *owner*, is a sum of terms, and a term is an `effect` times a feature. `worst` returns
the value of each term's feature where the owner's sum is greatest. The three classes search three
kinds of set: a box, a list of points, and the values of monomials over a box.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .polynomial_map import Monomial, monomials_of

BLOCK = 1 << 21  # About this many numbers are worked on at a time.
MOST_CORNERS = 4096  # `MonomialBound` enumerates at most this many corners in one component.
MOST_VALUES = 1 << 23  # It aims to hold no more than this many values of the monomials.
# The range of a parameter that has a power is cut into pieces. These counts are tried in turn.
PIECES = (512, 64, 8, 1)


def ranks_within(owner: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Returns each item's rank among the items of its owner, from 0 for the largest.

    The items are compared by `keys`, of which the last counts most.
    """
    order = np.lexsort((*(-key for key in keys), owner))
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    return rank


@dataclass(frozen=True, eq=False)
class Box:
    """Each feature is one parameter, which may lie anywhere between its two ends. A `budget` lets
    only that many of an owner's features leave the centre (Bertsimas and Sim, 2004)."""

    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def worst(
        self, owner: np.ndarray, feature: np.ndarray, effect: np.ndarray, budget: float
    ) -> np.ndarray:
        count = len(self.centre)
        pairs, pair = np.unique(owner.astype(np.int64) * count + feature, return_inverse=True)
        slope = np.bincount(pair, effect, len(pairs))
        centre = self.centre[pairs % count]
        end = np.where(slope > 0, self.high[pairs % count], self.low[pairs % count])
        used = np.clip(budget - ranks_within(pairs // count, slope * (end - centre)), 0, 1)
        return (used * end + (1 - used) * centre)[pair]


class ListedPoints:
    """The features may take the values of any one row of a table. Nothing is known between them."""

    def __init__(self, features: np.ndarray) -> None:
        self.features = features
        # A feature that stands for a limit may be infinite, which would put NaN in the sums.
        self.finite = np.ascontiguousarray(np.clip(features.T, -1e200, 1e200))
        self.low = self.finite.min(axis=1)
        self.high = self.finite.max(axis=1)

    def worst(
        self, owner: np.ndarray, feature: np.ndarray, effect: np.ndarray, budget: float
    ) -> np.ndarray:
        from scipy.sparse import csr_array

        owners, row = np.unique(owner, return_inverse=True)
        slopes = csr_array((effect, (row, feature)), (len(owners), len(self.finite)))
        best = np.zeros(len(owners), np.int64)
        step = max(BLOCK // len(self.features), 1)
        for first in range(0, len(owners), step):
            best[first : first + step] = (slopes[first : first + step] @ self.finite).argmax(axis=1)
        return self.features[best[row], feature]


class MonomialBound:
    """A set that is proved to hold the values of some monomials over a box of parameters.

    A sum of monomials is linear in any one parameter's powers (x, x^2, ...), and those lie in the
    convex hull of a few control points: the two ends of the range, or with a power the Bernstein
    coefficients of its pieces. So the sum is greatest where each parameter is at a control point.

    There are too many such corners to try. Parameters that share no monomial are searched apart, as
    connected components. Within one, the corners of a few *branching* parameters are enumerated,
    and these are chosen so that each monomial has at most one other. The others are then
    independent. Where that takes too many, what is left of a monomial is bounded by interval
    arithmetic.

    Attributes
    ----------
    values : (features, corners, points) array
        Each feature, at each corner of its component's branching parameters and at each control
        point of its other parameter. Short lists of either are repeated to fill the array.
    component, group : (features,) arrays
        Features of one component share a corner, and those of one group share a point.
    is_tight : bool
        Whether the worst case is one that the parameters can really take.
    """

    def __init__(self, factors: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Bounds the features whose parameters are `factors`, between the ends `low` and `high`."""
        monomials = monomials_of(factors)
        degree = Counter[int]()
        for monomial in monomials:
            degree |= Counter(monomial)
        self.component = _components(monomials, len(low))
        for pieces in PIECES:
            counts = {k: 2 if power == 1 else pieces * power + 1 for k, power in degree.items()}
            room = MOST_VALUES // (len(monomials) * max(counts.values()))
            branching = _branching(monomials, self.component, counts, min(room, MOST_CORNERS))
            rests = [
                tuple(k for k in monomial if k not in branching[component])
                for monomial, component in zip(monomials, self.component.tolist(), strict=True)
            ]
            is_separated = all(len(set(rest)) <= 1 for rest in rests)
            if (is_separated and room) or max(degree.values()) == 1:
                break
        self.is_tight = is_separated and max(degree.values()) == 1
        powers = {k: _control_points(low[k], high[k], d, pieces) for k, d in degree.items()}

        corners = max(math.prod(counts[k] for k in chosen) for chosen in branching.values())
        points = max([2, *(counts[k] for rest in rests for k in rest)])
        self.values = np.ones((len(monomials), corners, points))
        groups: dict[tuple[int, frozenset[int] | Monomial], int] = {}
        self.group = np.empty(len(monomials), np.int64)
        for f, (monomial, rest) in enumerate(zip(monomials, rests, strict=True)):
            corner = np.arange(corners)
            for k in branching[self.component[f]]:
                corner, digit = np.divmod(corner, counts[k])
                self.values[f] *= powers[k][digit, monomial.count(k), None]
            columns = [powers[k][:, power] for k, power in Counter(rest).items()]
            ends = columns[0] if len(columns) == 1 else _ends_of_product(columns)
            self.values[f] *= np.resize(ends, points)
            key = (int(self.component[f]), frozenset(rest) if len(columns) == 1 else rest)
            self.group[f] = groups.setdefault(key, len(groups))
        self.low = self.values.min(axis=(1, 2))
        self.high = self.values.max(axis=(1, 2))

    def worst(
        self, owner: np.ndarray, feature: np.ndarray, effect: np.ndarray, budget: float
    ) -> np.ndarray:
        count = len(self.values)
        search = owner.astype(np.int64) * count + self.component[feature]
        order = np.argsort(search, kind="stable")
        search = search[order]
        worst = np.empty(len(feature))
        first = 0
        while first < len(order):  # Each block ends where a search ends.
            last = min(first + BLOCK // self.values[0].size, len(order) - 1)
            end = int(np.searchsorted(search, search[last], "right"))
            block = order[first:end]
            worst[block] = self._searched(search[first:end], feature[block], effect[block])
            first = end
        return worst

    def _searched(self, search: np.ndarray, feature: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """Returns the worst value of each term's feature, for one block of terms.

        `search` numbers each term's pair of owner and component, in rising order.
        """
        from scipy.sparse import csr_array

        count, corners, points = self.values.shape
        search = np.unique(search, return_inverse=True)[1]
        pairs, pair = np.unique(search * count + self.group[feature], return_inverse=True)
        slopes = csr_array((effect, (pair, feature)), (len(pairs), count))
        sums = (slopes @ self.values.reshape(count, -1)).reshape(len(pairs), corners, points)
        starts = np.unique(pairs // count, return_index=True)[1]
        corner = np.add.reduceat(sums.max(axis=2), starts).argmax(axis=1)
        point = sums[np.arange(len(pairs)), corner[pairs // count]].argmax(axis=1)
        return self.values[feature, corner[search], point[pair]]


def _components(monomials: list[Monomial], parameters: int) -> np.ndarray:
    """Numbers the monomials from 0, so that two which share a parameter get the same number."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = np.array([(monomial[0], k) for monomial in monomials for k in monomial]).T
    graph = coo_array((np.ones(edges.shape[1]), tuple(edges)), (parameters, parameters))
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels[[monomial[0] for monomial in monomials]], return_inverse=True)[1]


def _branching(
    monomials: list[Monomial], components: np.ndarray, counts: dict[int, int], most: int
) -> dict[int, list[int]]:
    """Chooses each component's branching parameters, which may have `most` corners together. It
    takes first the parameter that is in the most products."""
    products: dict[int, list[set[int]]] = {}
    for monomial, component in zip(monomials, components.tolist(), strict=True):
        products.setdefault(component, []).append(set(monomial))
    branching: dict[int, list[int]] = {}
    for component, left in products.items():
        chosen = branching[component] = []
        corners = 1
        while uses := Counter(
            k
            for product in left
            if len(product) > 1
            for k in product
            if corners * counts[k] <= most
        ):
            chosen.append(max(uses, key=lambda k: (uses[k], -counts[k])))
            corners *= counts[chosen[-1]]
            left = [product - {chosen[-1]} for product in left]
    return branching


def _control_points(low: float, high: float, degree: int, pieces: int) -> np.ndarray:
    """Returns points whose convex hull holds (1, x, ..., x^degree) for every x from low to high."""
    if degree == 1:
        return np.array([[1, low], [1, high]])
    knots = np.linspace(low, high, pieces + 1)
    points = np.empty((pieces, degree, degree + 1))
    # On a piece from a to b, the j-th Bernstein coefficient of x^p is the mean product of p out of
    # j copies of b and degree - j copies of a.
    for j, p in itertools.product(range(degree), range(degree + 1)):
        products = (
            math.comb(j, i) * math.comb(degree - j, p - i) * knots[1:] ** i * knots[:-1] ** (p - i)
            for i in range(p + 1)
        )
        points[:, j, p] = sum(products) / math.comb(degree, p)
    return np.vstack([points.reshape(-1, degree + 1), high ** np.arange(degree + 1)])


def _ends_of_product(factors: list[np.ndarray]) -> np.ndarray:
    """Returns the least and the greatest product of one value from each array."""
    ends = np.ones(2)
    for values in factors:
        products = np.outer(ends, [values.min(), values.max()])
        ends = np.array([products.min(), products.max()])
    return ends
