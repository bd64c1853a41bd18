"""Defines `Line`: a model as one parameter moves and the others stay put, as in a sweep."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.model import Model
from ..perturbation.base import Perturbation
from ..perturbation.vector import Vector
from .polynomial_map import NO_VARIABLE, PolynomialMap


@dataclass(frozen=True, eq=False)
class Line:
    """The models along one parameter.

    Attributes
    ----------
    others : array
        A value for every parameter. That of the moving one is ignored.
    moving : int
        The index of the parameter that moves.
    build : function or None
        Returns the model for a value of every parameter. It is given for a builder that is not
        known to be a polynomial, and is then used in place of `polynomials`.
    """

    model: Model
    polynomials: PolynomialMap
    others: np.ndarray
    moving: int
    build: Callable[[np.ndarray], Model] | None = None

    def _row(self, value: float) -> np.ndarray:
        row = self.others.copy()
        row[self.moving] = value
        return row

    def _features(self, value: float) -> np.ndarray:
        return self.polynomials.features(self._row(value)[None])

    @cached_property
    def perturbation(self) -> Perturbation:
        """Returns a perturbation whose terms say how the model's numbers follow the features."""
        return self.polynomials.perturbation(self.model, self._features(0.0))

    def at(self, value: float) -> Model:
        """Returns the model at this value of the moving parameter."""
        if self.build:
            return self.build(self._row(value))
        perturbation = self.perturbation
        numbers = perturbation.terms.added_to(perturbation.base, self._features(value))[0]
        return perturbation.nominal.with_values(numbers).as_model(self.model)

    @cached_property
    def slope(self) -> Vector | None:
        """Returns each number's slope in the parameter, or None unless all are linear in it."""
        count = (self.polynomials.factors == self.moving).sum(axis=1)
        if self.build or (count > 1).any():
            return None
        others = np.where(
            self.polynomials.factors == self.moving, NO_VARIABLE, self.polynomials.factors
        )
        rates = replace(self.polynomials, factors=others).features(self.others[None]) * count
        nominal, terms = self.perturbation.nominal, self.perturbation.terms
        return nominal.with_values(terms.added_to(np.zeros(len(nominal.values)), rates)[0])
