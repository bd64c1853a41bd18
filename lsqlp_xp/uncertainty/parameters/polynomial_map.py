"""Defines `PolynomialMap`, which gives each number of a model as a polynomial in the parameters.

A *variable* is a parameter less its centre, or a column of a builder's table. A *feature* is a
product of variables, and a number is its base plus the sum of some weights times features.

A map names each number by a *key*: one integer that stands for an array of the model and an address
in that array. Unlike a place in vector.py, it does not depend on which entries of A are present.
Stores hold keys, so their encoding is part of the store's format. Only this module knows it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from ...models.arrays import Arrays
from ...models.model import Model
from ..perturbation.listed import ListedPerturbation
from ..perturbation.terms import Terms
from ..perturbation.vector import numbers_at

NO_VARIABLE = -1  # This pads the factors of a feature of less than the highest degree.
COMPARED_NUMBERS = 1 << 21  # Two maps are compared on about this many numbers at a time.
COMPARED_COPIES = 64  # This many copies are enough to tell two polynomials apart.

# A monomial is the indices of the variables that it multiplies.
Monomial = tuple[int, ...]


def _keys_per_address(model: Model) -> int:
    """Returns a number that is at least that of the model's arrays. Stored keys depend on it."""
    return max(len(model.kind.axes), 8)


def keys_of(model: Model, name: str, addresses: np.ndarray) -> np.ndarray:
    """Returns the keys of some addresses in the model's array `name`."""
    return addresses.astype(np.int64) * _keys_per_address(model) + list(model.kind.axes).index(name)


def locate(model: Model, key: int) -> tuple[str, int]:
    """Returns the name of the array that a key lies in, and its address there."""
    address, array = divmod(key, _keys_per_address(model))
    return list(model.kind.axes)[array], address


def by_array(model: Model, keys: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yields the name of each array that some keys lie in, their mask, and their addresses."""
    step = _keys_per_address(model)
    for k, name in enumerate(model.kind.axes):
        if (in_array := keys % step == k).any():
            yield name, in_array, keys[in_array] // step


def numbers_of(model: Model, keys: np.ndarray) -> np.ndarray:
    """Returns the model's numbers at these keys."""
    numbers = np.zeros(len(keys))
    for name, in_array, addresses in by_array(model, keys):
        numbers[in_array] = numbers_at(model, name, addresses)
    return numbers


def is_invalid(model: Model, keys: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Returns whether each number for these keys is a NaN, or an infinity that is not a limit."""
    is_limit = np.array([name in model.kind.limits for name in model.kind.axes])
    return np.isnan(numbers) | (np.isinf(numbers) & ~is_limit[keys % _keys_per_address(model)])


def factors_of(monomials: list[Monomial]) -> np.ndarray:
    """Returns some monomials as the padded array that `PolynomialMap.factors` is."""
    degree = max(map(len, monomials), default=1)
    factors = np.full((len(monomials), degree), NO_VARIABLE, np.int64)
    for row, monomial in zip(factors, monomials, strict=True):
        row[: len(monomial)] = monomial
    return factors


def monomials_of(factors: np.ndarray) -> list[Monomial]:
    """Returns the rows of such an array, without their padding."""
    return [tuple(k for k in row if k != NO_VARIABLE) for row in factors.tolist()]


@dataclass(frozen=True, eq=False)
class PolynomialMap:
    """The numbers of a model that the parameters move. A store holds each field under its name.

    Attributes
    ----------
    centre : (parameters,) array
        What is subtracted from each parameter to give its variable.
    factors : (features, degree) array
        The variables that each feature multiplies, padded with `NO_VARIABLE`.
    key, base : arrays
        The keys of the numbers that move, in rising order, and the constant part of each.
    term_key, term_feature, term_weight : arrays
        Each term adds its weight times its feature to the number with its key.
    table : (copies, columns) array
        The variables that follow the parameters' own. It is empty unless a builder was called for
        each copy.
    """

    centre: np.ndarray
    factors: np.ndarray
    key: np.ndarray
    base: np.ndarray
    term_key: np.ndarray
    term_feature: np.ndarray
    term_weight: np.ndarray
    table: np.ndarray

    @classmethod
    def constant(cls, parameters: int) -> "PolynomialMap":
        """Returns the map in which this many parameters move nothing."""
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
        """Returns whether the map has a table, and so knows only the copies in that table."""
        return self.table.shape[1] > 0

    def features(self, values: np.ndarray, copies: np.ndarray | None = None) -> np.ndarray:
        """Returns the features for each row of the parameters' values.

        A map with a table needs the indices of those `copies` too.
        """
        # `NO_VARIABLE` picks the last column, which holds ones.
        columns = [values - self.centre, np.ones((len(values), 1))]
        if self.is_tabled:
            columns.insert(1, self.table[copies])
        variables = np.concatenate(columns, axis=1)
        features = np.take(variables, self.factors[:, 0], axis=1)
        for factor in self.factors.T[1:]:
            features *= np.take(variables, factor, axis=1)
        return features

    def numbers(self, model: Model, features: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Returns the numbers at some `keys`, with a row for each row of features.

        The keys must rise, and include all those of this map.
        """
        base = numbers_of(model, keys)
        base[np.searchsorted(keys, self.key)] = self.base
        terms = Terms(np.searchsorted(keys, self.term_key), self.term_feature, self.term_weight)
        return terms.added_to(base, features)

    def perturbation(self, model: Model, features: np.ndarray) -> ListedPerturbation:
        """Returns the perturbation that lists a copy of the model for each row of features."""
        moves = [
            (name, Terms(addresses, self.term_feature[in_array], self.term_weight[in_array]))
            for name, in_array, addresses in by_array(model, self.term_key)
        ]
        bases = {
            name: (addresses, self.base[in_array])
            for name, in_array, addresses in by_array(model, self.key)
        }
        return ListedPerturbation.of(model, moves, features, bases)

    def numbers_beside(
        self,
        other: "PolynomialMap",
        model: Model,
        values_of: Callable[[np.ndarray], np.ndarray],
        count: int,
    ) -> Iterator[list[np.ndarray]]:
        """Yields what this map and the `other` make of all the numbers that either moves.

        It goes through the first `count` copies a block at a time. `values_of` returns the
        parameters' values in the copies with some indices.
        """
        keys = np.union1d(self.key, other.key)
        step = max(COMPARED_NUMBERS // max(len(keys), 1), COMPARED_COPIES)
        for first in range(0, count, step):
            copies = np.arange(first, min(first + step, count))
            values = values_of(copies)
            yield [one.numbers(model, one.features(values, copies), keys) for one in (self, other)]

    def nominal_value(self, model: Model) -> float:
        """Returns the value of this map's only parameter in the model as given.

        It is read from the first number that moves, and is NaN unless the map is linear.
        """
        if self.is_tabled or (self.factors[:, 1:] != NO_VARIABLE).any() or not len(self.term_key):
            return np.nan
        key = self.term_key[:1]
        shift = numbers_of(model, key) - self.base[np.searchsorted(self.key, key)]
        return float(self.centre[0] + shift[0] / self.term_weight[self.term_key == key].sum())
