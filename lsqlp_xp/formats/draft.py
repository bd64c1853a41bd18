"""Builds a `LinearProgram` for the file readers and for the adapters of modelling tools.

A reader that meets columns and rows one at a time collects them in a `Draft`. One that has whole
arrays calls `from_arrays`. Both ways make the names distinct and refuse numbers that are not valid.
"""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import numpy.typing as npt

from ..models.limits import LP_LIMIT, MOST_ENTRIES, MOST_ROWS_OR_COLUMNS
from ..models.matrix import SparseMatrix
from ..models.model import as_argument, matrix_of
from ..models.problems import LinearProgram
from ..text.errors import FormatError

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

INFINITY = 1e20  # By the convention of solvers, a limit of this size or more is no limit.

Terms = dict[int, float]  # A linear expression maps the index of a column to its coefficient.


class ProgramSettings(TypedDict, total=False):
    """The keyword arguments of `LinearProgram` that a reader may pass on."""

    maximize: bool
    offset: float
    name: str
    objective_name: str
    integrality: npt.ArrayLike | None


def as_limit(value: float) -> float:
    """Returns the value of a bound or a row limit, which is infinite from `INFINITY` on."""
    return value if -INFINITY < value < INFINITY else value * math.inf


def limits_of(relation: str, value: float) -> tuple[float, float]:
    """Returns the lower and the upper limit that "<=", ">=" or "=" with this value stands for."""
    return -math.inf if relation == "<=" else value, math.inf if relation == ">=" else value


class Draft:
    """A linear program under construction, to which columns and rows are added.

    The matrix is held row by row: `lengths` has each row's number of entries, and `columns` and
    `values` have the entries. `integers` holds the indices of the integer columns. `where` names
    the file or the tool, and begins each error message.
    """

    def __init__(self, where: object) -> None:
        self.where = where
        self.column_names: list[str] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integers: set[int] = set()
        self.row_names: list[str] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.lengths = array("q")
        self.columns = array("q")
        self.values = array("d")

    def add_column(self, name: str, lower: float | None = 0.0, upper: float | None = None) -> int:
        """Adds a column and returns its index. A bound of None is infinite."""
        self.column_names.append(name)
        self.lower.append(-math.inf if lower is None else lower)
        self.upper.append(math.inf if upper is None else upper)
        return len(self.lower) - 1

    def add_row(self, name: str, terms: Terms, lower: float | None, upper: float | None) -> None:
        """Adds a row. A limit of None is infinite."""
        self.row_names.append(name)
        self.row_lower.append(-math.inf if lower is None else lower)
        self.row_upper.append(math.inf if upper is None else upper)
        self.lengths.append(len(terms))
        self.columns.extend(terms)
        self.values.extend(terms.values())

    def add_columns(self, names: list[str]) -> None:
        """Adds continuous, non-negative columns."""
        self.column_names += names
        self.lower += [0.0] * len(names)
        self.upper += [math.inf] * len(names)

    def add_rows(
        self,
        names: list[str],
        lengths: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> None:
        """Adds many rows at once. `columns` and `values` list their entries, row after row."""
        self.row_names += names
        self.row_lower += lower.tolist()
        self.row_upper += upper.tolist()
        self.lengths.frombytes(lengths.astype(np.int64).tobytes())
        self.columns.frombytes(columns.astype(np.int64).tobytes())
        self.values.frombytes(values.tobytes())

    def check_size(self, place: str = "") -> None:
        """Refuses a draft that is past the limits on size. `place` is added to the message."""
        for what, count, most in (
            ("rows", len(self.lengths), MOST_ROWS_OR_COLUMNS),
            ("columns", len(self.lower), MOST_ROWS_OR_COLUMNS),
            ("entries", len(self.values), MOST_ENTRIES),
        ):
            if count > most:
                raise FormatError(f"{self.where}: too many {what}{place}; {LP_LIMIT}")

    def program(self, costs: Terms, **settings: Unpack[ProgramSettings]) -> LinearProgram:
        """Returns the finished linear program, with these objective coefficients."""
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
    where: object,
    rows: list[str],
    columns: list[str],
    c: npt.ArrayLike,
    A: "SparseMatrix | sparray | spmatrix",
    row_lower: npt.ArrayLike,
    row_upper: npt.ArrayLike,
    lower: npt.ArrayLike,
    upper: npt.ArrayLike,
    **settings: Unpack[ProgramSettings],
) -> LinearProgram:
    """Returns the linear program with these arrays, whose rows and columns have these names."""
    model = LinearProgram(
        np.array(c, float),
        as_argument(A) if isinstance(A, SparseMatrix) else A.astype(float),
        np.array(row_lower, float),
        np.array(row_upper, float),
        np.array(lower, float),
        np.array(upper, float),
        row_names=numbered_if_repeated(rows),
        column_names=numbered_if_repeated(columns),
        **settings,
    )
    _check_numbers(model, where)
    return model


def numbered_if_repeated(names: Iterable[str]) -> list[str]:
    """Returns the names with a number added to each repeat, as in x, x#2, x#3."""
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
    """Refuses a NaN or an infinite coefficient, and names its row or column."""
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
