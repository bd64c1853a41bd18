"""`Line`: a model as one parameter moves, and the others stay put."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.model import Model
from ..perturbation import Perturbation
from ..vector import Vector
from .polynomial_map import NO_VARIABLE, PolynomialMap


@dataclass(frozen=True, eq=False)
class Line:
    model: Model
    form: PolynomialMap
    others: np.ndarray  # a value for every parameter
    moving: int
    call: Callable[[np.ndarray], Model] | None = None  # for a builder that is no polynomial

    def _row(self, value: float) -> np.ndarray:
        row = self.others.copy()
        row[self.moving] = value
        return row

    def _features(self, value: float) -> np.ndarray:
        return self.form.features(self._row(value)[None])

    @cached_property
    def perturbation(self) -> Perturbation:
        return self.form.perturbation(self.model, self._features(0.0))

    def at(self, value: float) -> Model:
        if self.call:
            return self.call(self._row(value))
        own = self.perturbation
        numbers = own.terms.added_to(own.base, self._features(value))[0]
        return own.nominal.with_values(numbers).as_model(self.model)

    @cached_property
    def slope(self) -> Vector | None:
        """Of each number, or None if one of them is not linear in the parameter."""
        count = (self.form.factors == self.moving).sum(axis=1)
        if self.call or (count > 1).any():
            return None
        others = np.where(self.form.factors == self.moving, NO_VARIABLE, self.form.factors)
        rates = replace(self.form, factors=others).features(self.others[None]) * count
        own = self.perturbation
        return own.nominal.with_values(own.terms.added_to(np.zeros(len(own.base)), rates)[0])
