"""`Source`: where a study's copies come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from ..models.arrays import Arrays
from ..models.model import Model
from .noise import Noise
from .perturbation import Perturbation


@dataclass
class Saved:
    """A source as a store holds it."""

    noise: list[dict[str, Any]] = field(default_factory=list)
    arrays: Arrays = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)  # plain JSON values
    # When it is read back: the parameters' values in the copies with some indices.
    inputs: Callable[[np.ndarray], np.ndarray] | None = None


class Source(ABC):
    """What the user said is uncertain. registry.py lists the kinds."""

    name: ClassVar[str]  # in a store
    noise: tuple[Noise, ...] = ()  # what `Study.noise` shows

    @abstractmethod
    def perturbation(self, model: Model) -> Perturbation: ...

    @abstractmethod
    def saved(self) -> Saved: ...

    @classmethod
    @abstractmethod
    def restored(cls, model: Model, saved: Saved) -> Self: ...

    @property
    def parameter_names(self) -> list[str]:
        return []

    def values(self, copies: np.ndarray) -> np.ndarray:
        """Those of the parameters, with a row for each of these indices."""
        return np.empty((len(copies), 0))

    def name_of(self, copy: int) -> str:
        """What findings call one of the copies in a table."""
        return f"scenario {copy}"

    def notes(self, model: Model) -> list[str]:
        """What a reader of the summary might otherwise assume."""
        return []

    def differences(self, new: Self, model: Model) -> list[str]:
        """Why a stored study of this source cannot go on with the `new` one. Their `noise` is
        compared elsewhere."""
        before = self.saved()
        now = new.saved()
        same = same_arrays(before.arrays, now.arrays) and before.attributes == now.attributes
        return [] if same else [f"its {self.name} is another"]


def same_arrays(first: Arrays, second: Arrays) -> bool:
    return first.keys() == second.keys() and all(
        np.array_equal(first[name], second[name], equal_nan=True) for name in first
    )
