"""The worst that the parameters and the noise can do to a linear program's limits."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..models.model import Model
from .parameters.polynomial_map import NO_VARIABLE
from .parameters.source import Assumption, Parameters
from .parameters.worst_cases import Box, ListedPoints, MonomialBound
from .perturbation import COVERED, Perturbation
from .vector import Vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """A number is its base plus `weights` times the features. Noise then moves it by up to its
    `width`, and its `share` of its own size. The share has the sign of the number."""

    nominal: Vector
    centre: Vector  # with every parameter at its median
    width: np.ndarray
    share: np.ndarray
    base: np.ndarray
    # These three are given if parameters move a row or a bound.
    weights: "csr_array | None" = None
    features: Box | ListedPoints | MonomialBound | None = None  # the values that they can take
    parameters: tuple[Assumption, ...] = ()  # those that move one
    is_tight: bool = True  # false where the worst case is bounded by one that may never occur

    @classmethod
    def of_noise(cls, noise: Perturbation) -> "UncertaintySet":
        width = noise.widths(COVERED).values
        return cls(noise.nominal, noise.nominal, width, np.zeros(len(width)), noise.base)

    @classmethod
    def of_parameters(cls, source: Parameters, model: Model) -> "UncertaintySet":
        """If the source has a table, its last copy must have every parameter at its median."""
        from scipy.sparse import csr_array

        sample, noise, is_share = source.causes(model)
        plain = cls.of_noise(replace(noise, terms=noise.terms[~is_share]))
        relative = replace(noise, terms=noise.terms[is_share]).widths(COVERED).values
        share = np.divide(relative, np.abs(noise.base), np.zeros(len(relative)), where=relative > 0)
        in_objective = [sample.nominal.lie_in(name, sample.terms.place) for name in ("c", "offset")]
        terms = sample.terms[~np.any(in_objective, axis=0)]

        plain = replace(plain, centre=sample.nominal.with_values(sample.base), base=sample.base)
        if not len(terms.place):
            return replace(plain, share=share * np.sign(sample.base))

        used, feature = np.unique(terms.input, return_inverse=True)
        form = replace(source.form, factors=source.form.factors[used])
        ranges = np.array([[own.median, own.low, own.high] for own in source.assumptions]).T
        involved = np.setdiff1d(form.factors, [NO_VARIABLE])
        features: Box | ListedPoints | MonomialBound
        if form.is_tabled:
            copies = np.arange(len(form.table))
            features = ListedPoints(form.features(source.values(copies), copies))
            centre = features.features[-1]
            involved = np.arange(ranges.shape[1])
        else:
            centre, low, high = form.features(ranges)
            is_linear = ((form.factors != NO_VARIABLE).sum(axis=1) == 1).all()
            ends = ranges[1:] - form.centre
            features = Box(centre, low, high) if is_linear else MonomialBound(form.factors, *ends)
        weights = csr_array((terms.weight, (terms.place, feature)), (len(sample.base), len(used)))

        # `worst` takes relative noise for a multiple of its number, which holds while that keeps
        # its sign. Where the sign can change, the noise gets the width that it has at the most.
        middle = sample.base + weights @ ((features.high + features.low) / 2)
        radius = abs(weights) @ ((features.high - features.low) / 2)
        may_flip = (share > 0) & (np.abs(middle) < radius * (1 - 1e-12))
        return replace(
            plain,
            centre=sample.nominal.with_values(sample.base + weights @ centre),
            width=plain.width + share * np.where(may_flip, np.abs(middle) + radius, 0.0),
            share=np.where(may_flip, 0.0, share * np.sign(middle)),
            weights=weights,
            features=features,
            parameters=tuple(source.assumptions[k] for k in involved),
            is_tight=not may_flip.any()
            and (not isinstance(features, MonomialBound) or features.is_tight),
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
        if self.weights is not None and self.features is not None:
            terms = self.weights[places].tocoo()
            pull = pull + min(budget, 1.0) * share * np.abs(pull)
            effect = terms.data * pull[terms.row]
            values = self.features.worst(owner[terms.row], terms.col, effect, budget)
            numbers = numbers + np.bincount(terms.row, terms.data * values, len(places))
        size = np.where(np.isfinite(numbers), np.abs(numbers), 0.0)
        return numbers, self.width[places] + np.abs(share) * size
