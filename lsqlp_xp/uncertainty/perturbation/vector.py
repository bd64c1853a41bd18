"""Lays all the numbers of a model out in one vector, so that any of them can be moved alike.

A number's *place* is its position in that vector. The vector holds only those entries of A that
are in its sparsity pattern, so places change when the pattern grows. A number's *address* is its
position in its own array, counted as if that array were dense and flat. Addresses never change.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...models.matrix import DenseMatrix, Matrix
from ...models.model import Model, as_argument, matrix_of
from ...models.problems import FIT_CONSTRAINTS


@dataclass(frozen=True, eq=False)
class Vector:
    """One value for each number of a model.

    The values may be the model's numbers, or anything else that is known of each, such as the
    width of its noise. `parts` has the places of each of the model's arrays, by name.
    """

    pattern: Matrix
    parts: dict[str, slice]
    shapes: dict[str, tuple[int, ...]]
    values: np.ndarray

    @classmethod
    def of(cls, model: Model, entries: np.ndarray) -> "Vector":
        """Returns the numbers of one NumPy model. The pattern also holds the entries of A at the
        addresses `entries`, even if they are zero."""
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

    def numbered(self) -> "Vector":
        """Returns a vector whose value at each place is that place."""
        return self.with_values(np.arange(len(self.values)))

    def __getitem__(self, name: str) -> np.ndarray:
        """Returns a view of one array's values. Those of A are laid out as in the pattern."""
        return self.values[self.parts[name]].reshape(self.shapes[name])

    @property
    def matrix(self) -> Matrix:
        return self.pattern.with_values(self["A"])

    def constraints(self, no_limit: float = 0) -> tuple[Matrix, np.ndarray, np.ndarray]:
        """Returns the values of the constraints' matrix, lower limits and upper limits.

        A fit's are those of A_ub and then of A_eq. `no_limit` stands for the lower limits of A_ub.
        """
        if "row_lower" in self.parts:
            return self.matrix, self["row_lower"], self["row_upper"]
        matrices = [name for name in FIT_CONSTRAINTS if name in self.parts]
        upper = np.concatenate([self[FIT_CONSTRAINTS[name]] for name in matrices])
        lower = upper.copy()
        lower[: self.shapes.get("b_ub", (0,))[0]] = no_limit
        return DenseMatrix(np.concatenate([self[name] for name in matrices])), lower, upper

    def as_model(self, like: Model) -> Model:
        """Returns a model with these numbers, and with the names and settings of `like`."""
        arrays = {name: self[name] for name in self.parts}
        return like.replace(**arrays | {"A": as_argument(self.matrix)})

    def entries(self) -> np.ndarray:
        """Returns the addresses of the entries of A that the pattern holds."""
        return self.addresses("A", self.numbered()["A"].ravel())

    def lie_in(self, name: str, places: np.ndarray) -> np.ndarray:
        """Returns whether each of these places belongs to the array of this name."""
        return (places >= self.parts[name].start) & (places < self.parts[name].stop)

    def places(self, name: str, addresses: np.ndarray) -> np.ndarray:
        """Converts addresses in one array to places."""
        if name == "A":
            addresses = self.pattern.entries(*np.divmod(addresses, max(self.pattern.shape[1], 1)))
        return self.parts[name].start + addresses

    def addresses(self, name: str, places: np.ndarray) -> np.ndarray:
        """Converts places that belong to one array to addresses."""
        within = places - self.parts[name].start
        if name != "A":
            return within
        rows, columns = self.pattern.positions(within)
        return rows * self.pattern.shape[1] + columns

    def places_in(self, larger: "Vector") -> "Vector":
        """Returns the place that each number has in a vector with more entries or more rows."""
        numbered = self.numbered()
        places = [
            larger.places(name, self.addresses(name, numbered[name].ravel())) for name in self.parts
        ]
        return self.with_values(np.concatenate(places))


def numbers_at(model: Model, name: str, addresses: np.ndarray) -> np.ndarray:
    """Returns the numbers at some addresses in one array of a NumPy model."""
    if name == "A":
        return matrix_of(model).at(addresses)
    return np.ravel(getattr(model, name))[addresses]
