"""`PolynomialMap`: each number of a model as a polynomial in the parameters.

A *variable* is a parameter less its centre, or a column of a builder's table. A *feature* is a
product of variables, and a number is its base plus the sum of some weights times features.
"""

from dataclasses import dataclass, fields

import numpy as np

from ...models.arrays import Arrays
from ...models.model import Model
from ..perturbation import Perturbation, Terms
from ..vector import numbers_at

NO_VARIABLE = -1  # pads a feature's factors
ARRAYS = 8  # at most, in one kind of model


def keys_of(model: Model, name: str, addresses: np.ndarray) -> np.ndarray:
    """A key is one whole number for an array and an address in it."""
    return addresses.astype(np.int64) * ARRAYS + list(model.kind.axes).index(name)


def by_array(model: Model, keys: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Each array in which some keys lie, and which those are."""
    owned = [(name, keys % ARRAYS == k) for k, name in enumerate(model.kind.axes)]
    return [(name, own) for name, own in owned if own.any()]


def numbers_of(model: Model, keys: np.ndarray) -> np.ndarray:
    numbers = np.zeros(len(keys))
    for name, own in by_array(model, keys):
        numbers[own] = numbers_at(model, name, keys[own] // ARRAYS)
    return numbers


@dataclass(frozen=True, eq=False)
class PolynomialMap:
    centre: np.ndarray  # of each parameter
    factors: np.ndarray  # (features, degree): the variables of each
    key: np.ndarray  # the numbers that move, in rising order
    base: np.ndarray
    term_key: np.ndarray
    term_feature: np.ndarray
    term_weight: np.ndarray
    table: np.ndarray  # (copies, columns), if a builder is called for each copy; else empty

    @classmethod
    def constant(cls, parameters: int) -> "PolynomialMap":
        none = np.empty(0, np.int64)
        return cls(
            centre=np.zeros(parameters),
            factors=np.empty((0, 1), np.int64),
            key=none,
            base=np.empty(0),
            term_key=none,
            term_feature=none,
            term_weight=np.empty(0),
            table=np.empty((0, 0)),
        )

    @classmethod
    def restored(cls, arrays: Arrays) -> "PolynomialMap":
        return cls(*(arrays[field.name] for field in fields(cls)))

    def saved(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def is_tabled(self) -> bool:
        """Whether it has a table, and so knows only the copies that the table was made for."""
        return self.table.shape[1] > 0

    def features(self, values: np.ndarray, copies: np.ndarray | None = None) -> np.ndarray:
        """For rows of the parameters' values. A table needs the indices of the copies too."""
        columns = [values - self.centre, np.ones((len(values), 1))]
        if self.is_tabled:
            columns.insert(1, self.table[copies])
        variables = np.concatenate(columns, axis=1)
        features = np.take(variables, self.factors[:, 0], axis=1)
        for factor in self.factors.T[1:]:
            features *= np.take(variables, factor, axis=1)
        return features

    def numbers(self, model: Model, features: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """At some rising keys, which include its own, with a row for each row of features."""
        base = numbers_of(model, keys)
        base[np.searchsorted(keys, self.key)] = self.base
        terms = Terms(np.searchsorted(keys, self.term_key), self.term_feature, self.term_weight)
        return terms.added_to(base, features)

    def perturbation(self, model: Model, features: np.ndarray) -> Perturbation:
        """The listed copies that have these rows of features."""
        terms = Terms(self.term_key // ARRAYS, self.term_feature, self.term_weight)
        moves = [(name, terms[own]) for name, own in by_array(model, self.term_key)]
        bases = {
            name: (self.key[own] // ARRAYS, self.base[own])
            for name, own in by_array(model, self.key)
        }
        return Perturbation.listed(model, moves, features, bases)
