"""What the readers and the adapters share in making a `LinearProgram`."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..models.limits import LP_LIMIT, MOST_ENTRIES, MOST_LINES
from ..models.matrix import SparseMatrix
from ..models.model import as_argument, matrix_of
from ..models.problems import LinearProgram
from ..text.errors import FormatError

INFINITY = 1e20  # by convention, a limit this large is absent

Terms = dict[int, float]  # a coefficient for each of some columns


def as_limit(value: float) -> float:
    return value if -INFINITY < value < INFINITY else value * math.inf


def limits_of(relation: str, value: float) -> tuple[float, float]:
    """The lower and the upper one, for <=, >= or =."""
    return -math.inf if relation == "<=" else value, math.inf if relation == ">=" else value


class Draft:
    """A linear program that grows by columns and rows. `where` begins its messages."""

    def __init__(self, where: object) -> None:
        self.where = where
        self.column_names: list[str] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integers: set[int] = set()  # the columns that must take whole values
        self.row_names: list[str] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.lengths = array("q")
        self.columns = array("q")
        self.values = array("d")

    def add_column(self, name: str, lower: float | None = 0.0, upper: float | None = None) -> int:
        self.column_names.append(name)
        self.lower.append(-math.inf if lower is None else lower)
        self.upper.append(math.inf if upper is None else upper)
        return len(self.lower) - 1

    def add_row(self, name: str, terms: Terms, lower: float | None, upper: float | None) -> None:
        self.row_names.append(name)
        self.row_lower.append(-math.inf if lower is None else lower)
        self.row_upper.append(math.inf if upper is None else upper)
        self.lengths.append(len(terms))
        self.columns.extend(terms)
        self.values.extend(terms.values())

    def add_columns(self, names: list[str]) -> None:
        """They are non-negative."""
        self.column_names += names
        self.lower += [0.0] * len(names)
        self.upper += [math.inf] * len(names)

    def add_rows(self, names: list[str], *arrays: np.ndarray) -> None:
        """`arrays` are their lengths, their entries' columns and values, and their two limits."""
        lengths, columns, values, lower, upper = arrays
        self.row_names += names
        self.row_lower += lower.tolist()
        self.row_upper += upper.tolist()
        self.lengths.frombytes(lengths.astype(np.int64).tobytes())
        self.columns.frombytes(columns.astype(np.int64).tobytes())
        self.values.frombytes(values.tobytes())

    def check_size(self, place: str = "") -> None:
        for what, count, most in (
            ("rows", len(self.lengths), MOST_LINES),
            ("columns", len(self.lower), MOST_LINES),
            ("entries", len(self.values), MOST_ENTRIES),
        ):
            if count > most:
                raise FormatError(f"{self.where}: too many {what}{place}; {LP_LIMIT}")

    def program(self, costs: Terms, **settings: Any) -> LinearProgram:
        """`settings` are further arguments of `LinearProgram`."""
        self.check_size()
        shape = len(self.lengths), len(self.lower)
        c = np.zeros(shape[1])
        c[list(costs)] = list(costs.values())
        rows = np.repeat(np.arange(shape[0]), self.lengths)
        columns = np.frombuffer(self.columns, np.int64)
        A = SparseMatrix.of(shape, rows, columns, np.frombuffer(self.values))
        limits = self.row_lower, self.row_upper, self.lower, self.upper
        settings["integrality"] = np.isin(np.arange(shape[1]), list(self.integers))
        return from_arrays(
            self.where, self.row_names, self.column_names, c, A.sparse(), *limits, **settings
        )


def from_arrays(
    where: object, rows: list[str], columns: list[str], *arrays: Any, **settings: Any
) -> LinearProgram:
    """`arrays` are c, a `SparseMatrix` or a SciPy matrix, and the four limits."""
    c, A, row_lower, row_upper, lower, upper = arrays
    model = LinearProgram(
        np.array(c, float),
        as_argument(A) if isinstance(A, SparseMatrix) else A.astype(float),
        np.array(row_lower, float),
        np.array(row_upper, float),
        np.array(lower, float),
        np.array(upper, float),
        row_names=distinct(rows),
        column_names=distinct(columns),
        **settings,
    )
    _check_numbers(model, where)
    return model


def distinct(names: Iterable[str]) -> list[str]:
    """A name that comes again gets a number: x, x#2, x#3."""
    names = list(names)
    taken = set(names)
    if len(taken) == len(names):
        return names
    counts = Counter[str]()
    for k, name in enumerate(names):
        counts[name] += 1
        if counts[name] > 1:
            while f"{name}#{counts[name]}" in taken:
                counts[name] += 1
            names[k] = f"{name}#{counts[name]}"
            taken.add(names[k])
    return names


def _check_numbers(model: LinearProgram, where: object) -> None:
    """Refuses a NaN, or an infinite coefficient, by name."""
    A = matrix_of(model)
    for k in np.flatnonzero(~np.isfinite(A.values))[:1]:
        row, column = A.positions(k)
        entry = f"{model.column_names[int(column)]!r} in {model.row_names[int(row)]!r}"
        raise FormatError(f"{where}: the coefficient of {entry} is {A.values[k]}")
    for what, names, is_bad in (
        ("objective coefficient", model.column_names, ~np.isfinite(model.c)),
        ("bound", model.column_names, np.isnan(model.lower) | np.isnan(model.upper)),
        ("limit", model.row_names, np.isnan(model.row_lower) | np.isnan(model.row_upper)),
    ):
        for k in np.flatnonzero(is_bad)[:1]:
            raise FormatError(f"{where}: the {what} of {names[k]!r} is not a finite number")
