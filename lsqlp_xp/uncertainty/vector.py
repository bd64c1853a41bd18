"""A model as one pattern and one vector of numbers.

A number's *place* is its position in that vector. Its *address* is its position in its own array,
counted as if that were dense and flat, and so does not depend on the pattern.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..models.matrix import Matrix
from ..models.model import Model, as_argument, matrix_of


@dataclass(frozen=True, eq=False)
class Vector:
    pattern: Matrix
    parts: dict[str, slice]  # the places of each of the model's arrays
    shapes: dict[str, tuple[int, ...]]
    values: np.ndarray

    @classmethod
    def of(cls, model: Model, entries: np.ndarray) -> "Vector":
        """Of one NumPy model. The pattern includes the addresses `entries` of A."""
        A = matrix_of(model)
        if model.kind.zeros_are_structure:
            A = A.sparse().including(*np.divmod(entries, max(model.shape[1], 1)))
        arrays = {
            name: A.values if name == "A" else np.asarray(getattr(model, name), float)
            for name in model.kind.axes
        }
        ends = np.cumsum([0, *(v.size for v in arrays.values())]).tolist()
        return cls(
            pattern=A,
            parts={name: slice(*ends[k : k + 2]) for k, name in enumerate(arrays)},
            shapes={name: v.shape for name, v in arrays.items()},
            values=np.concatenate([v.ravel() for v in arrays.values()]),
        )

    def with_values(self, values: np.ndarray) -> "Vector":
        return replace(self, values=values)

    def __getitem__(self, name: str) -> np.ndarray:
        """A view of one array's numbers. Those of A are laid out as the pattern's values."""
        return self.values[self.parts[name]].reshape(self.shapes[name])

    @property
    def matrix(self) -> Matrix:
        return self.pattern.with_values(self["A"])

    def as_model(self, like: Model) -> Model:
        """With the names and settings of that one."""
        arrays = {name: self[name] for name in self.parts}
        return like.replace(**arrays | {"A": as_argument(self.matrix)})

    def entries(self) -> np.ndarray:
        """The addresses in A that the pattern holds."""
        return self.addresses("A", np.arange(self.parts["A"].start, self.parts["A"].stop))

    def lie_in(self, name: str, places: np.ndarray) -> np.ndarray:
        return (places >= self.parts[name].start) & (places < self.parts[name].stop)

    def places(self, name: str, addresses: np.ndarray) -> np.ndarray:
        if name == "A":
            addresses = self.pattern.entries(*np.divmod(addresses, max(self.pattern.shape[1], 1)))
        return self.parts[name].start + addresses

    def addresses(self, name: str, places: np.ndarray) -> np.ndarray:
        within = places - self.parts[name].start
        if name != "A":
            return within
        rows, columns = self.pattern.positions(within)
        return rows * self.pattern.shape[1] + columns


def numbers_at(model: Model, name: str, addresses: np.ndarray) -> np.ndarray:
    """In one array of one NumPy model."""
    if name == "A":
        return matrix_of(model).at(addresses)
    return np.ravel(getattr(model, name))[addresses]
