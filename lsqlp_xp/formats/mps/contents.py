"""Holds what the sections of an MPS file state, and makes a `LinearProgram` of it.

The checks that need the whole file are here, such as those for repeated entries and missing bounds.
"""

import math
from array import array
from pathlib import Path

import numpy as np

from ...models.matrix import SparseMatrix
from ...models.model import as_argument
from ...models.problems import LinearProgram
from ..text import file_error, first_mistyped, model_name_of
from .dialects import Dialect

# These stand in place of a constraint's index for the objective, and for any further N row.
OBJECTIVE = -1
IGNORED = -2


class Contents:
    """The data of an MPS file, which the reader fills in.

    Attributes
    ----------
    maximize
        This is the sense that the section OBJSENSE gives, or None if there is no such section.
    rows, columns
        These map each name to its index.
    row_types
        This holds L, G or E for each constraint.
    entries
        These four arrays hold the row, the column, the value and the line of each coefficient.
    sides
        This holds the values under RHS and under RANGES, by their rows.
    set_names
        This holds the name of the set under RHS, RANGES and BOUNDS, by section.
    lower, upper, upper_line
        These hold the bounds that the file states, and the line of each upper bound, by column.
    undeclared
        This maps the name of each column that is under BOUNDS alone to its line.
    warnings
        This holds the first warning of each kind.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.dialect = Dialect()
        self.name = ""
        self.maximize: bool | None = None
        self.objective_name: bytes | None = None
        self.rows: dict[bytes, int] = {}
        self.row_types: list[bytes] = []
        self.columns: dict[bytes, int] = {}
        self.entries = array("i"), array("i"), array("d"), array("i")
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, bytes] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.upper_line: dict[int, int] = {}
        self.integers = set[int]()
        self.undeclared: dict[str, int] = {}
        self.warnings: dict[str, str] = {}

    def add_warning(self, kind: str, message: str, line: int) -> None:
        self.warnings.setdefault(kind, f"{self.path}, line {line}: {message}")

    def model(self) -> LinearProgram:
        """Returns the linear program, or refuses a file that solvers would read differently."""
        if self.objective_name is not None and self.rows.get(self.objective_name) != OBJECTIVE:
            raise file_error(
                self.path, 0, f"OBJNAME names {self.objective_name.decode()!r}, which is no N row"
            )
        row_names = [name.decode() for name, row in self.rows.items() if row >= 0]
        column_names = [name.decode() for name in self.columns]
        self.check_undeclared(column_names)
        costs, A = self.costs_and_matrix(row_names, column_names)
        return LinearProgram(
            0.0 - costs if self.has_negated_costs() else costs,
            as_argument(A),
            *self.row_limits(),
            *self.column_bounds(column_names),
            maximize=self.dialect.pulp_maximizes if self.maximize is None else self.maximize,
            offset=self.offset(),
            name=self.name or model_name_of(self.path),
            row_names=row_names,
            column_names=column_names,
            objective_name=(self.objective_name or b"objective").decode(),
            integrality=np.isin(np.arange(len(column_names)), list(self.integers)),
        )

    def check_undeclared(self, names: list[str]) -> None:
        """Refuses a column under BOUNDS alone if its name may be mistyped, and else warns of it.

        The variable that was meant would lose the bound. OR-Tools lists its unused columns in this
        way.
        """
        if not self.undeclared or self.dialect.writer == "OR-Tools":
            return
        if typo := first_mistyped(list(self.undeclared), names):
            problem = f"{typo[0]!r} is under BOUNDS alone, so it may be mistyped{typo[1]}"
            cure = "Correct the name, remove the line, or list the column under COLUMNS"
            raise file_error(self.path, self.undeclared[typo[0]], f"{problem}. {cure}")
        name, line = next(iter(self.undeclared.items()))
        self.add_warning(
            "unused", f"{name!r} is under BOUNDS alone, so it is an unused variable", line
        )

    def costs_and_matrix(
        self, row_names: list[str], column_names: list[str]
    ) -> tuple[np.ndarray, SparseMatrix]:
        """Returns the costs and the matrix, and refuses an entry that is given twice."""
        m = len(row_names)
        n = max(len(column_names), 1)
        rows, columns, values, lines = (np.asarray(v) for v in self.entries)
        addresses = rows.astype(np.int64) % (m + 1) * n + columns  # The costs sort last.
        distinct, first, group = np.unique(addresses, return_index=True, return_inverse=True)
        if len(distinct) < len(addresses):
            k = np.argmax(first[group] != np.arange(len(group)))
            row = "the objective" if rows[k] == OBJECTIVE else row_names[rows[k]]
            entry = f"{column_names[columns[k]]!r} in {row!r}"
            raise file_error(
                self.path,
                int(lines[k]),
                f"the entry of {entry} is repeated, and solvers differ on whether repeats add up. "
                "Write the entry once",
            )
        ordered = values[first]
        end = np.searchsorted(distinct, m * n)
        costs = np.zeros(len(column_names))
        costs[distinct[end:] - m * n] = ordered[end:]
        A = SparseMatrix.of((m, len(column_names)), *np.divmod(distinct[:end], n), ordered[:end])
        return costs, A.sparse()

    def row_limits(self) -> tuple[list[float], list[float]]:
        """Returns the rows' lower and upper limits, from their types, right sides and ranges."""
        lower = []
        upper = []
        for row, kind in enumerate(self.row_types):
            side = self.sides["RHS"].get(row, 0.0)
            span = self.sides["RANGES"].get(row)
            if span is None:
                span = 0.0 if kind == b"E" else math.inf
            downward = kind == b"L" or (kind == b"E" and span < 0)
            step = -abs(span) if downward else abs(span)
            other = step if math.isinf(step) else side + step
            lower.append(other if downward else side)
            upper.append(side if downward else other)
        return lower, upper

    def column_bounds(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Returns the columns' lower and upper bounds, which are 0 and infinity by default."""
        lower = np.zeros(len(names))
        upper = np.full(len(names), np.inf)
        self.require_integer_bounds(names)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        for j, bound in self.upper.items():
            if bound < 0 and j not in self.lower:
                raise file_error(
                    self.path,
                    self.upper_line[j],
                    f"{names[j]!r} has a negative upper bound and no lower one, which some solvers "
                    "take for 0 and some for none. Add a bound of type MI or LO",
                )
        return lower, upper

    def require_integer_bounds(self, names: list[str]) -> None:
        """Refuses an integer column for which the file states no bound."""
        if unbounded := self.integers - self.lower.keys() - self.upper.keys():
            j = min(unbounded)
            _, columns, _, lines = self.entries
            count = f" (one of {len(unbounded):,})" if len(unbounded) > 1 else ""
            raise file_error(
                self.path,
                lines[columns.index(j)] if j in columns else 0,
                f"the integer column {names[j]!r}{count} has no bounds, so some solvers take it "
                "for binary and some give it no upper bound. Under BOUNDS, add BV or PL for it",
            )

    def offset(self) -> float:
        """Returns the objective's constant: minus its right side, or plus in GLPK's files."""
        return 0.0 + self.sign_in_model("offset") * self.sides["RHS"].get(OBJECTIVE, 0.0)

    def sign_in_model(self, block: str) -> float:
        """Returns -1 if the model has a block's numbers with the other sign than the file, or 1."""
        if block == "offset":
            return 1.0 if self.dialect.writer == "GLPK" else -1.0
        return -1.0 if block == "c" and self.has_negated_costs() else 1.0

    def has_negated_costs(self) -> bool:
        """Returns whether PuLP 4 wrote the file, and negated the costs of a maximisation."""
        if not self.dialect.pulp_maximizes or self.maximize is not None:
            return False
        if self.dialect.pulp_version == "unknown":
            raise file_error(
                self.path,
                self.dialect.line,
                "PuLP 4 negates the costs of a maximisation and PuLP 3 does not, and this file "
                "does not show which wrote it. Write it with writeMPS(..., with_objsense=True)",
            )
        return self.dialect.pulp_version == "four"
