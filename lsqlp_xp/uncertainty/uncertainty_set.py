"""Defines the set of values that a linear program's rows and bounds can take under uncertainty.

`protect` looks for a plan that is feasible all over this set. To do so, it asks the set for the
numbers that are worst for a given plan.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..models.model import Model
from .parameters.polynomial_map import NO_VARIABLE
from .parameters.source import Assumption, Parameters
from .parameters.worst_cases import Box, ListedPoints, MonomialBound
from .perturbation.base import COVERED, Perturbation
from .perturbation.vector import Vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """The values that the parameters and the noise can give to each number of a model.

    A number is its `base` plus `weights` times the features, which are products of parameters.
    Noise then moves it by up to its `width`, plus its `share` of its own size.

    Attributes
    ----------
    nominal, centre : Vector
        The model as given, and with every parameter at its median.
    width, share, base : arrays
        Each has a value for every number. A share has the sign of its number.
    weights : (numbers, features) sparse array or None
        This and the next two are given only if parameters move a row or a bound.
    features : Box, ListedPoints, MonomialBound or None
        The set of values that the features can take.
    parameters : tuple of Assumption
        The parameters that move a row or a bound. One with many draws has an entry for each.
    is_tight : bool
        False where the worst case is bounded by one that may never occur.
    """

    nominal: Vector
    centre: Vector
    width: np.ndarray
    share: np.ndarray
    base: np.ndarray
    weights: "csr_array | None" = None
    features: Box | ListedPoints | MonomialBound | None = None
    parameters: tuple[Assumption, ...] = ()
    is_tight: bool = True

    @classmethod
    def of_noise(cls, noise: Perturbation) -> "UncertaintySet":
        """Returns the set for noise alone. Normal noise is covered to three standard deviations."""
        width = noise.widths(COVERED).values
        return cls(noise.nominal, noise.nominal, width, np.zeros(len(width)), noise.base)

    @classmethod
    def of_parameters(cls, source: Parameters, model: Model) -> "UncertaintySet":
        """Returns the set for parameters within their ranges, and any noise beside them.

        If the source has a table, its last copy must have every parameter at its median.
        """
        from scipy.sparse import csr_array

        sample, noise, is_share = source.causes(model)
        noise_set = cls.of_noise(replace(noise, terms=noise.terms[~is_share]))
        relative = replace(noise, terms=noise.terms[is_share]).widths(COVERED).values
        share = np.divide(relative, np.abs(noise.base), np.zeros(len(relative)), where=relative > 0)
        in_objective = [sample.nominal.lie_in(name, sample.terms.place) for name in ("c", "offset")]
        terms = sample.terms[~np.any(in_objective, axis=0)]

        noise_set = replace(
            noise_set, centre=sample.nominal.with_values(sample.base), base=sample.base
        )
        if not len(terms.place):
            return replace(noise_set, share=share * np.sign(sample.base))

        used, feature = np.unique(terms.input, return_inverse=True)
        polynomials = replace(source.polynomials, factors=source.polynomials.factors[used])
        ranges = np.array(
            [[parameter.median, parameter.low, parameter.high] for parameter in source.columns]
        ).T
        involved = np.setdiff1d(polynomials.factors, [NO_VARIABLE])
        features: Box | ListedPoints | MonomialBound
        if polynomials.is_tabled:
            copies = np.arange(len(polynomials.table))
            features = ListedPoints(polynomials.features(source.values(copies), copies))
            centre = features.features[-1]
            involved = np.arange(ranges.shape[1])
        else:
            centre, low, high = polynomials.features(ranges)
            is_linear = ((polynomials.factors != NO_VARIABLE).sum(axis=1) == 1).all()
            ends = ranges[1:] - polynomials.centre
            features = (
                Box(centre, low, high) if is_linear else MonomialBound(polynomials.factors, *ends)
            )
        weights = csr_array((terms.weight, (terms.place, feature)), (len(sample.base), len(used)))

        # `worst` takes relative noise for a multiple of its number, which holds while that keeps
        # its sign. Where the sign can change, the noise gets the width that it has at the most.
        middle = sample.base + weights @ ((features.high + features.low) / 2)
        radius = abs(weights) @ ((features.high - features.low) / 2)
        may_flip = (share > 0) & (np.abs(middle) < radius * (1 - 1e-12))
        return replace(
            noise_set,
            centre=sample.nominal.with_values(sample.base + weights @ centre),
            width=noise_set.width + share * np.where(may_flip, np.abs(middle) + radius, 0.0),
            share=np.where(may_flip, 0.0, share * np.sign(middle)),
            weights=weights,
            features=features,
            parameters=tuple(source.columns[k] for k in involved),
            is_tight=not may_flip.any()
            and (not isinstance(features, MonomialBound) or features.is_tight),
        )

    @property
    def moves(self) -> Vector:
        """Returns whether a copy can differ from the model in each number."""
        moves = (self.width > 0) | (self.base != self.nominal.values)
        if self.weights is not None:
            moves |= np.diff(self.weights.indptr) > 0
        return self.nominal.with_values(moves)

    def worst(
        self, places: np.ndarray, gradient: np.ndarray, owner: np.ndarray, budget: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the worst values of the numbers at some `places`, and the widths of their noise.

        Each number belongs to an `owner`, such as one side of a row. For each owner, the parameters
        take the values that maximise the sum of `gradient` times its numbers. The values returned
        do not include the noise, which the caller adds.
        """
        numbers = self.base[places]
        share = self.share[places]
        if self.weights is not None and self.features is not None:
            terms = self.weights[places].tocoo()
            gradient = gradient + min(budget, 1.0) * share * np.abs(gradient)
            effect = terms.data * gradient[terms.row]
            values = self.features.worst(owner[terms.row], terms.col, effect, budget)
            numbers = numbers + np.bincount(terms.row, terms.data * values, len(places))
        size = np.where(np.isfinite(numbers), np.abs(numbers), 0.0)
        return numbers, self.width[places] + np.abs(share) * size
