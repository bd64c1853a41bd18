"""Copies whose inputs are the rows of a table, as those of scenarios are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...linalg.batched import quiet
from ...models.model import Model
from .base import AS_STATED, NORMAL, Perturbation, place_moves
from .terms import Moves, Terms
from .vector import Vector

CACHED_NUMBERS = 1 << 16  # A pass over the table makes this many numbers at a time.
COPIES_FOR_RANGES = 32  # The range of a number is estimated from about this many copies.
GOLDEN_RATIO = 0.6180339887498949  # Its multiples, modulo 1, fill the unit interval evenly.


@dataclass(frozen=True, eq=False, kw_only=True)
class ListedPerturbation(Perturbation):
    """`table` has a row for each copy and a column for each input. There are no draws."""

    table: np.ndarray

    @classmethod
    def of(
        cls,
        model: Model,
        moves: Moves,
        table: np.ndarray,
        bases: dict[str, tuple[np.ndarray, np.ndarray]] | None = None,
    ) -> "ListedPerturbation":
        """Returns the copies that are the model plus some terms whose inputs are in a table.

        `bases` maps an array's name to some addresses, and to the values that replace the model's
        there before the terms are added.
        """
        bases = bases or {}
        nominal, terms = place_moves(model, moves, [bases["A"][0]] if "A" in bases else [])
        base = nominal.values.copy()
        for name, (addresses, values) in bases.items():
            base[nominal.places(name, addresses)] = values
        return cls(model=model, nominal=nominal, base=base, terms=terms, table=table)

    @property
    def count(self) -> int:
        return len(self.table)

    @property
    def host_width(self) -> int:
        return self.table.shape[1]

    def host_inputs(self, seed: int, copies: np.ndarray) -> np.ndarray:
        return self.table[copies]

    def invalid_among(self, copies: np.ndarray) -> np.ndarray:
        return self.invalid[copies]

    def representatives(self, ranks: range) -> np.ndarray:
        """The table may be sorted, so the copies are taken from all over it."""
        return np.argsort(np.arange(self.count) * GOLDEN_RATIO % 1)[ranks.start : ranks.stop]

    @property
    def is_sample(self) -> bool:
        return False

    def widths(self, weights: np.ndarray = AS_STATED, power: int = 1) -> Vector:
        """A table counts as normal noise that is as wide as its copies lie from the model."""
        return self.nominal.with_values(weights[NORMAL] * self._distances_and_flaws[0] ** power)

    @cached_property
    @quiet
    def least_width(self) -> float:
        """The copies may also lie close to each other, though far from the model."""
        ranges = np.zeros(len(self.base))
        some = self.moved_numbers(slice(None, None, max(self.count // COPIES_FOR_RANGES, 1)))
        ranges[self.moved] = np.ptp(some, axis=0) if self.count else 0
        return min(self._least_share(self.widths().values), self._least_share(ranges))

    @property
    def invalid(self) -> np.ndarray:
        """Whether each copy holds NaN, or an infinity that is not a limit."""
        return self._distances_and_flaws[1]

    @cached_property
    def moved(self) -> np.ndarray:
        """The places that have a term, in rising order."""
        return np.flatnonzero(np.bincount(self.terms.place))

    def moved_numbers(self, copies: slice | np.ndarray) -> np.ndarray:
        """Returns the numbers at the `moved` places, with a row for each copy."""
        inputs = self.table[copies]
        if not self._layers:
            return np.empty((len(inputs), 0))
        first, *others = self._layers
        numbers = np.take(inputs, first.input, axis=1)
        numbers *= first.weight
        numbers += self.base[first.place]
        for layer in others:
            numbers[:, np.searchsorted(self.moved, layer.place)] += (
                layer.weight * inputs[:, layer.input]
            )
        return numbers

    def every_copy_of(self, name: str) -> np.ndarray:
        """Returns one of the model's arrays, other than A, with a first axis for the copies. That
        axis has a length of 1 if all copies share the array."""
        base = self.nominal.with_values(self.base)[name]
        terms = self.terms_on(name)
        values = terms.added_to(base.ravel(), self.table if len(terms.place) else self.table[:1])
        return values.reshape(len(values), *base.shape)

    def greatest_magnitudes(self) -> np.ndarray:
        """Returns a bound on the magnitude that each number has in any copy."""
        inputs = np.maximum(self.table.max(axis=0), -self.table.min(axis=0))
        moves = np.abs(self.terms.weight) * inputs[self.terms.input]
        return np.abs(self.base) + np.bincount(self.terms.place, moves, len(self.base))

    @cached_property
    def _layers(self) -> list[Terms]:
        return list(self.terms.layers())

    @cached_property
    @quiet
    def _distances_and_flaws(self) -> tuple[np.ndarray, np.ndarray]:
        """Each number's root mean square distance from the model, and whether each copy is
        invalid. One pass over the table gives both."""
        is_limit = self.nominal.with_values(np.zeros(len(self.base), bool))
        for name in self.model.kind.limits:
            is_limit[name][...] = True
        invalid = np.full(self.count, _is_flawed(self.base, is_limit.values).any())
        squares = np.zeros(len(self.moved))
        step = max(CACHED_NUMBERS // max(len(self.moved), 1), 1)
        for first in range(0, self.count, step):
            numbers = self.moved_numbers(slice(first, first + step))
            away = numbers - self.nominal.values[self.moved]
            if not np.isfinite(away).all():
                flaws = _is_flawed(numbers, is_limit.values[self.moved])
                invalid[first : first + step] |= flaws.any(axis=1)
                away[~np.isfinite(away)] = 0
            squares += np.einsum("ij,ij->j", away, away)
        distance = np.nan_to_num(np.abs(self.base - self.nominal.values), posinf=0.0)
        distance[self.moved] = np.sqrt(squares / self.count)
        return distance, invalid


def _is_flawed(numbers: np.ndarray, is_limit: np.ndarray) -> np.ndarray:
    return np.isnan(numbers) | (np.isinf(numbers) & ~is_limit)
