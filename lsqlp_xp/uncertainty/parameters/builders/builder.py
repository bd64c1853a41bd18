"""Defines `Builder`, which calls a user's function from the parameters' values to a model.

Of each model that the function returns, only the numbers that differ from the nominal model's are
kept. They are named by their keys, which polynomial_map.py defines.
"""

import inspect
import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....formats.files import read
from ....models.model import Model, as_model, matrix_of, on_host
from ....models.monomials import Monomials
from ....models.problems import change_of_shape
from ....text.errors import BuilderError
from ....text.suggestions import did_you_mean
from ..parameter import Parameter, distribution_of, targets_of
from ..polynomial_map import PolynomialMap, is_invalid, keys_of, locate, numbers_of
from .declaration import DeclaredPolynomial

MOST_TABLED = 50_000_000  # A table of a builder's copies may hold this many numbers.

Arguments = dict[str, float | str]
# This holds the keys and the values of the numbers in which a model differs from the nominal one.
Difference = tuple[np.ndarray, np.ndarray]
# This holds the same for several models. The keys rise, and the values have a row for each model.
Differences = tuple[np.ndarray, np.ndarray]


class Builder:
    """Calls the user's function, checks what it returns, and compares that with the nominal model.

    Attributes
    ----------
    passed, names : lists
        The indices and the names of the function's arguments: the parameters without targets.
    nominal : Model
        The model at the arguments' defaults, or at the median of an argument that has none.
    moves : dict
        What each argument stands for, in words, where that is known.
    defaults : dict
        The default value of each argument that has one.
    is_declared : bool
        Whether the user has declared the function a polynomial.
    monomials : Monomials or None
        The monomials of a function that is proved to be a polynomial. They number the arguments
        by their positions in `passed`.
    """

    monomials: Monomials | None = None

    def __init__(
        self, function: Callable[..., object], parameters: list[Parameter], title: str = ""
    ) -> None:
        self.function = function
        self.is_declared = isinstance(function, DeclaredPolynomial)
        self.title = title or f"the builder {getattr(function, '__name__', '')}".strip()
        self.moves: dict[str, str] = {}
        self.place_among(parameters)
        self.names = [parameters[k].name for k in self.passed]
        self.defaults = self._check_signature()
        medians = self._arguments([self.distributions[k].median for k in self.passed])
        needed = {name: value for name, value in medians.items() if name not in self.defaults}
        self.nominal = self._call(needed)
        self._keys, self._numbers = _all_numbers(self.nominal)
        # If all the arguments are labels, this keeps what the function makes of each set of them.
        self._of_labels: dict[tuple[object, ...], Difference] = {}
        nominal = tuple((self.defaults | needed)[name] for name in self.names)
        if all(isinstance(value, str) for value in nominal):
            self._of_labels[nominal] = self._keys[:0], self._numbers[:0]

    def place_among(self, columns: list[Parameter]) -> None:
        """Notes where the arguments lie in a row that has a value for each of these columns."""
        self.distributions = [distribution_of(column) for column in columns]
        self.passed = [k for k, column in enumerate(columns) if not targets_of(column)]

    @property
    def has_labels(self) -> bool:
        return any(self.distributions[k].labels for k in self.passed)

    def _arguments(self, values: list[float]) -> Arguments:
        """Returns the keywords for these values of the arguments, with labels for their indices."""
        labels = (self.distributions[k].labels for k in self.passed)
        return {
            name: own[int(value)] if own else value
            for name, own, value in zip(self.names, labels, values, strict=True)
        }

    def _check_signature(self) -> dict[str, object]:
        """Returns the arguments' defaults. Raises for a parameter that is no argument."""
        try:
            arguments = list(inspect.signature(self.function).parameters.values())
        except (TypeError, ValueError):  # Some compiled functions have no signature.
            return {}
        named = [a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
        known = [a.name for a in named]
        if not any(a.kind == a.VAR_KEYWORD for a in arguments):
            for name in self.names:
                if name not in known:
                    raise BuilderError(
                        f"{self.title} has no argument {name!r}{did_you_mean(name, known)}"
                    )
        return {a.name: a.default for a in named if a.default is not a.empty}

    def _call(self, values: Arguments) -> Model:
        """Calls the function with these keywords, and returns its model as a checked NumPy copy."""
        try:
            built = self.function(**values)
        except Exception as error:
            raise BuilderError(
                f"{self._call_in_words(values)} raised {type(error).__name__}: {error}"
            ) from error
        if isinstance(built, str | os.PathLike):
            built = read(built)
        built = as_model(built)
        if not isinstance(built, Model) or built.batch_shape:
            raise BuilderError(
                f"{self._call_in_words(values)} returned {built!r:.80}; it must return one "
                "LinearProgram, LeastSquares or Minimax, a modelling tool's model, or the path of "
                "a model's file"
            )
        return on_host(built)

    def _call_in_words(self, values: Arguments) -> str:
        """Returns the subject of a message about the call with these keywords."""
        given = ", ".join(f"{name}={value!r}" for name, value in values.items())
        return f"{self.title}, called with {given or 'its defaults'},"

    @property
    def quicker_way(self) -> str:
        """Says how the user can avoid a call for every copy."""
        if self.is_declared or self.has_labels or self.monomials is not None:
            return "Take fewer samples, or state what the parameters set, scale and add to."
        return (
            "If its model's numbers are polynomials in its arguments, pass lx.polynomial(builder), "
            "which is called only some dozens of times."
        )

    def check_room(self, count: int) -> None:
        """Refuses a table of this many numbers if it is past the limit."""
        if count > MOST_TABLED:
            raise BuilderError(
                f"{self.title} is called for every copy, and a table of those would hold over "
                f"{MOST_TABLED:,} numbers, so there are too many samples. {self.quicker_way}"
            )

    def check(self, polynomials: PolynomialMap) -> None:
        """Raises if the map that was worked out for this builder cannot be used."""

    def difference(self, row: np.ndarray) -> Difference:
        """Builds the model for one value of every parameter, and returns where it differs."""
        values = self._arguments(row[self.passed].tolist())
        if not all(isinstance(value, str) for value in values.values()):
            return self._difference(values)
        if (labels := tuple(values.values())) not in self._of_labels:
            self._of_labels[labels] = self._difference(values)
        return self._of_labels[labels]

    def _difference(self, values: Arguments) -> Difference:
        model = self._call(values)
        if change := change_of_shape(self.nominal, model):
            raise BuilderError(f"{self._call_in_words(values)} changed the model's shape: {change}")
        keys, numbers = _all_numbers(model)
        if not np.isfinite(numbers).all() and (invalid := is_invalid(model, keys, numbers)).any():
            k = invalid.argmax()
            array, _ = locate(model, keys[k])
            raise BuilderError(f"{self._call_in_words(values)} put {numbers[k]} in {array}")
        before = self._numbers
        if not np.array_equal(keys, self._keys):
            keys = np.union1d(keys, self._keys)
            before, numbers = numbers_of(self.nominal, keys), numbers_of(model, keys)
        differs = numbers != before
        return keys[differs], numbers[differs]

    def constant_map(self, row: np.ndarray) -> PolynomialMap:
        """Returns a map without terms, which gives the model for one value of every parameter."""
        keys, numbers = self.difference(row)
        order = np.argsort(keys)
        return replace(PolynomialMap.constant(len(row)), key=keys[order], base=numbers[order])

    def differences(self, rows: np.ndarray) -> Differences:
        """Does the work of `difference` for each row of values."""
        return self.aligned([self.difference(row) for row in rows])

    def aligned(self, blocks: list[Difference | Differences]) -> Differences:
        """Joins the differences of some models, on all the keys that any of them has."""
        keys = last = np.empty(0, np.int64)
        for block_keys, _ in blocks:
            if not np.array_equal(block_keys, last):  # Most blocks have the same keys.
                keys, last = np.union1d(keys, block_keys), block_keys
        ends = np.cumsum([0, *(len(np.atleast_2d(values)) for _, values in blocks)])
        self.check_room(ends[-1] * len(keys))
        numbers = np.tile(numbers_of(self.nominal, keys), (ends[-1], 1))
        for first, end, (block_keys, values) in zip(ends, ends[1:], blocks, strict=False):
            numbers[first:end, np.searchsorted(keys, block_keys)] = values
        return keys, numbers


def distinct_columns(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the distinct columns, and the index among them of each column. Numbers that are equal
    in all models, as an equality's limits are, then stay equal."""
    groups: dict[bytes, int] = {}
    columns = np.ascontiguousarray(numbers.T)
    group = np.array([groups.setdefault(c.tobytes(), len(groups)) for c in columns], np.int64)
    return numbers[:, np.unique(group, return_index=True)[1]], group


def _all_numbers(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Returns the keys and the values of all a model's numbers but the zeros of A."""
    A = matrix_of(model).sparse()
    keys = [keys_of(model, "A", A.addresses)]
    numbers = [A.values]
    for name in model.kind.axes:
        if name != "A":
            numbers.append(np.ravel(getattr(model, name)))
            keys.append(keys_of(model, name, np.arange(len(numbers[-1]))))
    return np.concatenate(keys), np.concatenate(numbers)
