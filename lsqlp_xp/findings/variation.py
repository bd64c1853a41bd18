"""How the numbers vary among the listed copies that have an optimum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..models.model import Model
from ..models.status import OPTIMAL
from ..runs.samples.rounding import LEAST
from ..uncertainty.perturbation import Perturbation, Terms


@dataclass(eq=False)
class Variation:
    """Of the numbers that are finite in all those copies, and differ by more than rounding."""

    perturbation: Perturbation
    copies: np.ndarray
    places: np.ndarray
    mean: np.ndarray
    moves: np.ndarray  # from the mean: (copies, places)

    @classmethod
    def of(cls, perturbation: Perturbation, status: np.ndarray) -> "Variation":
        copies = np.flatnonzero(status == OPTIMAL)
        numbers = perturbation.moved_numbers(copies)
        mean = numbers.sum(axis=0) / max(len(copies), 1)
        span = numbers.max(axis=0, initial=-np.inf) - numbers.min(axis=0, initial=np.inf)
        varies = np.isfinite(mean) & (span > LEAST * np.abs(mean))
        moves = numbers if varies.all() else numbers[:, varies]
        moves -= mean[varies]
        return cls(perturbation, copies, perturbation.moved[varies], mean[varies], moves)

    @cached_property
    def std(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->j", self.moves, self.moves) / max(len(self.copies), 1))

    @cached_property
    def relative_widths(self) -> np.ndarray:
        """The standard deviations over the means. Around zero they count as 100%."""
        size = np.abs(self.mean)
        return np.divide(self.std, size, np.ones(len(size)), where=size > 1e-9 * self.std)

    def within(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The addresses of those in one array, and their moves."""
        vector = self.perturbation.nominal
        own = vector.lie_in(name, self.places)
        return vector.addresses(name, self.places[own]), self.moves[:, own]

    def central_models(self) -> Iterator[Model]:
        """The mean copy and then the first, since a mean of feasible matrices can be infeasible."""
        noise = self.perturbation
        first = noise.base.copy()
        first[noise.moved] = noise.moved_numbers(self.copies[:1])[0]
        mean = first.copy()
        mean[self.places] = self.mean
        for values in (mean, first):
            yield noise.nominal.with_values(values).as_model(noise.model)

    def no_wider_than(self, share: float, count: int) -> Perturbation:
        """Evenly chosen copies, in which the numbers that vary widely stay at their means."""
        noise = self.perturbation
        chosen = self.copies[np.linspace(0, len(self.copies) - 1, count).astype(int)]
        table = noise.moved_numbers(chosen)
        wide = self.relative_widths > share
        table[:, np.searchsorted(noise.moved, self.places[wide])] = self.mean[wide]
        base = noise.base.copy()
        base[noise.moved] = 0
        terms = Terms(noise.moved, np.arange(len(noise.moved)), np.ones(len(noise.moved)))
        return replace(noise, base=base, terms=terms, table=table)
