"""Defines `Source`, the interface of everything that a study's copies can come from.

Noise, scenarios and parameters each implement it. A source makes the `Perturbation` of a model, and
says how it is saved in a store and restored from one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from ..models.arrays import Arrays
from ..models.model import Model
from .noise import Noise
from .perturbation.base import Perturbation


@dataclass
class Saved:
    """A source as a store holds it.

    Attributes
    ----------
    noise : list of dict
        The arguments of each `Noise`.
    arrays, attributes : dicts
        Whatever else the source needs, as NumPy arrays and as values that JSON can hold.
    inputs : function or None
        The store sets this when it is read. Given the indices of some copies, it returns the
        values of their parameters.
    """

    noise: list[dict[str, Any]] = field(default_factory=list)
    arrays: Arrays = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    inputs: Callable[[np.ndarray], np.ndarray] | None = None


class Source(ABC):
    """What the user said is uncertain. registry.py lists the subclasses."""

    name: ClassVar[str]  # A store records the kind of its source by this name.
    noise: tuple[Noise, ...] = ()  # `Study.noise` shows this.

    @abstractmethod
    def perturbation(self, model: Model) -> Perturbation:
        """Returns the rule that gives the numbers of each copy of the model."""

    @abstractmethod
    def saved(self) -> Saved:
        """Returns all that a store must hold for `restored` to make this source again."""

    @classmethod
    @abstractmethod
    def restored(cls, model: Model, saved: Saved) -> Self:
        """Returns the source of a stored study of the model."""

    @property
    def parameter_names(self) -> list[str]:
        return []

    @property
    def input_names(self) -> list[str]:
        """Returns a name for each column of `values`. A parameter with many draws has several."""
        return self.parameter_names

    def by_parameter(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Returns the columns of some `values` under their parameters' names, as users see them."""
        return dict(zip(self.parameter_names, values.T, strict=True))

    def values(self, copies: np.ndarray) -> np.ndarray:
        """Returns the parameters' values, with a row for each of the copies with these indices."""
        return np.empty((len(copies), 0))

    def name_of(self, copy: int) -> str:
        """Returns what the findings call a copy, where the copies are listed and not drawn."""
        return f"scenario {copy}"

    def notes(self, model: Model) -> list[str]:
        """Returns sentences for the summary, about what its reader might wrongly assume."""
        return []

    def continued(self, new: Self) -> Self:
        """Returns the source with which a stored study goes on, given the `new` call's source."""
        return self

    def differences(self, new: Self, model: Model) -> list[str]:
        """Returns the reasons why a stored study of this source cannot go on with the `new` one.

        The store compares their `noise` itself.
        """
        before = self.saved()
        now = new.saved()
        same = same_arrays(before.arrays, now.arrays) and before.attributes == now.attributes
        return [] if same else [f"its {self.name} is another"]


def same_arrays(first: Arrays, second: Arrays) -> bool:
    """Returns whether two dicts hold the same names and arrays. NaN counts as equal to NaN."""
    return first.keys() == second.keys() and all(
        np.array_equal(first[name], second[name], equal_nan=True) for name in first
    )
