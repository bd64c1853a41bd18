"""Copies that are moved by named parameters, and perhaps by noise as well.

The host inputs of such a copy begin with its *features*, which are products of the parameters'
values (see parameters/polynomial_map.py).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .base import AS_STATED, Perturbation
from .listed import ListedPerturbation
from .vector import Vector


class ComputesInputs(Protocol):
    """Works out the `width` host inputs of any copy."""

    width: int

    def rows(self, seed: int, copies: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricPerturbation(Perturbation):
    """The findings need to tell the two causes apart, so this also holds each one alone.

    Attributes
    ----------
    computed
        The source of the host inputs.
    most_copies
        The number of copies, if there is an end to them.
    typical
        Some typical copies under the parameters alone. Its table holds their features.
    noise
        The copies under the noise alone.
    """

    computed: ComputesInputs
    most_copies: int | None
    typical: ListedPerturbation
    noise: Perturbation

    @property
    def count(self) -> int | None:
        return self.most_copies

    @property
    def host_width(self) -> int:
        return self.computed.width

    def host_inputs(self, seed: int, copies: np.ndarray) -> np.ndarray:
        return self.computed.rows(seed, copies)

    def transformed(self, change: Callable[[Perturbation], Perturbation]) -> Perturbation:
        changed, typical = change(self), change(self.typical)
        assert isinstance(changed, ParametricPerturbation)
        assert isinstance(typical, ListedPerturbation)
        return replace(changed, typical=typical, noise=change(self.noise))

    @property
    def noise_alone(self) -> Perturbation:
        return self.noise

    @property
    def by_parameters(self) -> Vector:
        return self.nominal.with_values(self.typical.differs)

    @cached_property
    def least_width(self) -> float:
        return min(self.typical.least_width, self.noise.least_width)

    def widths(self, weights: np.ndarray = AS_STATED, power: int = 1) -> Vector:
        of_parameters = self.typical.widths(weights, power).values
        return self.nominal.with_values(of_parameters + self.noise.widths(weights, power).values)


def listed_part(perturbation: Perturbation) -> ListedPerturbation | None:
    """Returns copies that show how scenarios or parameters move the model. Under noise alone there
    are none."""
    if isinstance(perturbation, ParametricPerturbation):
        return perturbation.typical
    return perturbation if isinstance(perturbation, ListedPerturbation) else None
