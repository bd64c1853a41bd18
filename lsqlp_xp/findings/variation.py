"""Measures how a model's numbers vary across the scenarios that have an optimum.

Noise states its widths, but scenarios are only a table. The findings take the widths, and the way
in which the numbers move together, from this instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..models.model import Model
from ..models.status import is_solved
from ..runs.samples.rounding import MIN_RELATIVE_ERROR
from ..uncertainty.perturbation.listed import ListedPerturbation
from ..uncertainty.perturbation.terms import Terms


@dataclass(eq=False)
class Variation:
    """Describes the numbers that are finite in all those scenarios, and differ beyond rounding."""

    perturbation: ListedPerturbation
    copies: np.ndarray  # These are the indices of the scenarios that have an optimum.
    places: np.ndarray  # These are the numbers' positions in the model's vector.
    mean: np.ndarray
    moves: np.ndarray  # These are the deviations from the mean, with the shape (copies, places).

    @classmethod
    def of(cls, perturbation: ListedPerturbation, status: np.ndarray) -> "Variation":
        """Measures the scenarios of a perturbation, given the `status` of each."""
        copies = np.flatnonzero(is_solved(status))
        numbers = perturbation.moved_numbers(copies)
        mean = numbers.sum(axis=0) / max(len(copies), 1)
        span = numbers.max(axis=0, initial=-np.inf) - numbers.min(axis=0, initial=np.inf)
        varies = np.isfinite(mean) & (span > MIN_RELATIVE_ERROR * np.abs(mean))
        moves = numbers if varies.all() else numbers[:, varies]
        moves -= mean[varies]
        return cls(perturbation, copies, perturbation.moved[varies], mean[varies], moves)

    @cached_property
    def std(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->j", self.moves, self.moves) / max(len(self.copies), 1))

    @cached_property
    def relative_widths(self) -> np.ndarray:
        """Returns each standard deviation over its mean, or 1 where the mean is about zero."""
        size = np.abs(self.mean)
        return np.divide(self.std, size, np.ones(len(size)), where=size > 1e-9 * self.std)

    def within(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Returns the flat indices of the varying numbers in the array `name`, and their moves."""
        vector = self.perturbation.nominal
        inside = vector.lie_in(name, self.places)
        return vector.addresses(name, self.places[inside]), self.moves[:, inside]

    def central_models(self) -> Iterator[Model]:
        """Yields the mean scenario, and then the first one that has an optimum.

        The second is a fallback, since the mean of feasible models can be infeasible.
        """
        scenarios = self.perturbation
        first = scenarios.base.copy()
        first[scenarios.moved] = scenarios.moved_numbers(self.copies[:1])[0]
        mean = first.copy()
        mean[self.places] = self.mean
        for values in (mean, first):
            yield scenarios.nominal.with_values(values).as_model(scenarios.model)

    def no_wider_than(self, share: float, count: int) -> ListedPerturbation:
        """Returns `count` evenly spaced scenarios, in which each number whose relative width is
        over `share` stays at its mean."""
        scenarios = self.perturbation
        chosen = self.copies[np.linspace(0, len(self.copies) - 1, count).astype(int)]
        table = scenarios.moved_numbers(chosen)
        wide = self.relative_widths > share
        table[:, np.searchsorted(scenarios.moved, self.places[wide])] = self.mean[wide]
        base = scenarios.base.copy()
        base[scenarios.moved] = 0
        terms = Terms(
            scenarios.moved, np.arange(len(scenarios.moved)), np.ones(len(scenarios.moved))
        )
        return replace(scenarios, base=base, terms=terms, table=table)
