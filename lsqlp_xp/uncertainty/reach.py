"""`Reach`: the worst that the parameters and the noise can do to a linear program's limits."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models.model import Model
from .parameters.form import NO_VARIABLE
from .parameters.source import Parameters
from .perturbation import COVERED, Perturbation
from .vector import Vector

MOST_CORNERS = 4096
INNER_POINTS = 256
BLOCK = 1 << 21  # numbers


def box_points(ranges: np.ndarray, chosen: np.ndarray, most: int, inner: int) -> np.ndarray:
    """`ranges` has the rows median, low and high. The points are the medians, then up to `most`
    corners of the `chosen` columns, and some points inside."""
    k = len(chosen)
    random = np.random.default_rng(0).random
    corners = (
        np.array(list(itertools.product([0.0, 1.0], repeat=k)))
        if 2**k <= most
        else random((most, k)).round()
    )
    shares = np.vstack([corners, random((inner, k))])
    points = np.tile(ranges[0], (1 + len(shares), 1))
    points[1:, chosen] = (1 - shares) * ranges[1, chosen] + shares * ranges[2, chosen]
    return points


def ranks_within(owner: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Each item's rank among its owner's, from 0 for the largest. The last key counts most."""
    order = np.lexsort((*(-key for key in keys), owner))
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    return rank


@dataclass(frozen=True, eq=False)
class Reach:
    """A number is its base plus `weights` times the features. Noise then moves it by up to its
    `width`, and its `share` of its own size."""

    nominal: Vector
    centre: Vector  # with every parameter at its median
    width: np.ndarray
    share: np.ndarray
    base: np.ndarray
    weights: Any = None  # a SciPy matrix, if parameters move a row or a bound
    features: np.ndarray | None = None  # of the points to try, with the centre first
    is_box: bool = False  # the three rows of `features` are the centre, and each one's two ends
    is_exact: bool = True  # the worst case is among the points

    @classmethod
    def of_noise(cls, noise: Perturbation) -> "Reach":
        width = noise.widths(COVERED).values
        return cls(noise.nominal, noise.nominal, width, np.zeros(len(width)), noise.base)

    @classmethod
    def of_parameters(cls, source: Parameters, model: Model) -> "Reach":
        """A builder's table must have been made for `box_points`."""
        from scipy.sparse import csr_array

        sample, noise, is_share = source.causes(model)
        plain = cls.of_noise(replace(noise, terms=noise.terms[~is_share]))
        relative = replace(noise, terms=noise.terms[is_share]).widths(COVERED).values
        share = np.divide(relative, np.abs(noise.base), np.zeros(len(relative)), where=relative > 0)
        in_objective = [sample.nominal.lie_in(name, sample.terms.place) for name in ("c", "offset")]
        terms = sample.terms[~np.any(in_objective, axis=0)]

        form = source.form
        ranges = np.array([[own.median, own.low, own.high] for own in source.assumptions]).T
        factors = np.sort(form.factors[np.unique(terms.input)], axis=1)
        is_box = is_exact = False
        if form.is_tabled:
            copies = np.arange(len(form.table))
            features = form.features(source.values(copies), copies)
        elif ((factors != NO_VARIABLE).sum(axis=1) <= 1).all():
            is_box = is_exact = True
            features = form.features(ranges)
        else:
            chosen = np.setdiff1d(factors, [NO_VARIABLE])
            has_power = ((np.diff(factors) == 0) & (factors[:, 1:] != NO_VARIABLE)).any()
            is_exact = not has_power and 2 ** len(chosen) <= MOST_CORNERS
            features = form.features(
                box_points(ranges, chosen, MOST_CORNERS, INNER_POINTS * has_power)
            )
        shape = (len(sample.base), features.shape[1])
        return replace(
            plain,
            centre=sample.nominal.with_values(terms.added_to(sample.base, features[:1])[0]),
            share=share,
            base=sample.base,
            weights=csr_array((terms.weight, (terms.place, terms.input)), shape)
            if len(terms.place)
            else None,
            features=features,
            is_box=is_box,
            is_exact=is_exact or not len(terms.place),
        )

    @property
    def moves(self) -> Vector:
        """Whether a copy can differ from the model in each number."""
        moves = (self.width > 0) | (self.base != self.nominal.values)
        if self.weights is not None:
            moves |= np.diff(self.weights.indptr) > 0
        return self.nominal.with_values(moves)

    def worst(
        self, places: np.ndarray, pull: np.ndarray, owner: np.ndarray, budget: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The numbers at some places, with the parameters that make each owner's sum of `pull`
        times its numbers greatest; and the widths of their noise there."""
        numbers = self.base[places]
        share = self.share[places]
        if self.weights is not None:
            assert self.features is not None
            terms = self.weights[places].tocoo()
            pull = pull + min(budget, 1.0) * share * np.abs(pull) * np.sign(
                self.centre.values[places]
            )
            choose = self._in_box if self.is_box else self._among_points
            values = choose(owner[terms.row], terms.col, terms.data * pull[terms.row], budget)
            numbers = numbers + np.bincount(terms.row, terms.data * values, len(places))
        size = np.where(np.isfinite(numbers), np.abs(numbers), 0.0)
        return numbers, self.width[places] + share * size

    def _in_box(
        self, owner: np.ndarray, feature: np.ndarray, effect: np.ndarray, budget: float
    ) -> np.ndarray:
        """The value of each term's feature."""
        assert self.features is not None
        count = self.features.shape[1]
        pairs, pair = np.unique(owner.astype(np.int64) * count + feature, return_inverse=True)
        slope = np.bincount(pair, effect, len(pairs))
        centre, low, high = self.features[:, pairs % count]
        end = np.where(slope > 0, high, low)
        used = np.clip(budget - ranks_within(pairs // count, slope * (end - centre)), 0, 1)
        return (used * end + (1 - used) * centre)[pair]

    def _among_points(
        self, owner: np.ndarray, feature: np.ndarray, effect: np.ndarray, budget: float
    ) -> np.ndarray:
        from scipy.sparse import csr_array

        assert self.features is not None
        owners, row = np.unique(owner, return_inverse=True)
        slopes = csr_array((effect, (row, feature)), (len(owners), self.features.shape[1]))
        points = np.clip(self.features.T, -1e200, 1e200)  # a table may hold an infinite limit
        best = np.zeros(len(owners), np.int64)
        step = max(BLOCK // len(self.features), 1)
        for first in range(0, len(owners), step):
            best[first : first + step] = (slopes[first : first + step] @ points).argmax(axis=1)
        return self.features[best[row], feature]
