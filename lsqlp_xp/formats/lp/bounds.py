"""Parses the sections of an LP file that give bounds, integer variables and binary variables."""

import itertools
import math
import re

import numpy as np

from ..text import file_error
from .expressions import is_name
from .lexicon import COMPARISONS, Label
from .parser import REVERSED, Parser

_ONE_VARIABLE = "<=, >=, = or free, since a bound has one variable and no coefficient"
# In a list of integers, one of these words that names no variable is meant as a heading.
_OTHER_HEADING = re.compile(
    r"free|continuous|reals?|unrestricted|booleans?|bins|ints|semi\w+|sos[12]|indicators?",
    re.IGNORECASE,
)


class BoundReader:
    """Sets the bounds and the integer marks of the draft's columns.

    `given` holds the columns for which the file states a lower bound, under ">=", and an upper one,
    under "<=". `negative_lines` maps each column with a negative upper bound to that bound's line.
    """

    def __init__(self, parser: Parser) -> None:
        self.parser = parser
        self.cursor = parser.cursor
        self.expressions = parser.expressions
        self.draft = parser.draft
        self.given = {">=": set[int](), "<=": set[int]()}
        self.binaries = set[int]()
        self.negative_lines: dict[int, int] = {}

    def read(self) -> None:
        """Reads a run of bounds in bulk if it can, and otherwise one statement."""
        if not self.read_run():
            self.bound()

    def read_run(self) -> bool:
        """Reads a run of ordinary bounds in bulk, and returns whether there was one."""
        bulk = self.parser.bulk_reader()
        run = bulk and bulk.bounds(self.cursor.line_number)
        if not run:
            return False
        names = run.variables
        known = list(map(self.expressions.columns.get, names, itertools.repeat(-1)))
        if len(set(names)) < len(names) or any(
            bounded.intersection(known) for bounded in self.given.values()
        ):
            self.parser.stop_bulk_reading()  # A second bound on a variable may be an error.
            return False
        for k, column in enumerate(known):
            if column < 0 or column in self.parser.on_the_right:
                self.cursor.line_number = int(run.lines[k])
                known[k] = self.parser.listed_column(names[k])
        self.expressions.in_runs.update(known)
        for side, bounds, values in (
            (">=", self.draft.lower, run.lower),
            ("<=", self.draft.upper, run.upper),
        ):
            is_given = ~np.isnan(values)
            columns = np.array(known)[is_given].tolist()
            self.given[side].update(columns)
            for j, value in zip(columns, values[is_given].tolist(), strict=True):
                bounds[j] = value
        for k in np.flatnonzero(run.upper < 0).tolist():
            self.negative_lines[known[k]] = int(run.lines[k])
        self.cursor.go_to(run.next_line)
        return True

    def bound(self) -> None:
        """Reads one statement, such as "x <= 4", "0 <= x, y <= 4" or "x free"."""
        cursor = self.cursor
        cursor.at += type(cursor.peek()) is Label
        line = cursor.line_number
        limits = []
        if not is_name(cursor.peek()):
            value = self.parser.number()
            limits.append((REVERSED[self.parser.comparison(_ONE_VARIABLE)], value))
        columns = [self.parser.listed_column(name) for name in self.parser.names()]
        following = cursor.line[cursor.at]
        if not limits and str(following).lower() == "free":
            cursor.at += 1
            for j in columns:
                self.free(j)
        elif not limits or following in COMPARISONS:
            limits.append((self.parser.comparison(_ONE_VARIABLE), self.parser.number()))
        if len(limits) == 2 and {limits[0][0], limits[1][0]} != {"<=", ">="}:
            raise cursor.error("a variable with two bounds needs <= twice, or >= twice")
        for relation, value in limits:
            for j in columns:
                self.set_bound(j, relation, value)
                if relation == "<=" and value < 0:
                    self.negative_lines[j] = line

    def set_bound(self, j: int, relation: str, value: float) -> None:
        """Sets a bound of column `j`, or both for "=", and refuses one that conflicts."""
        for side, bounds in ((">=", self.draft.lower), ("<=", self.draft.upper)):
            if relation in (side, "="):
                if j in self.given[side] and math.isfinite(bounds[j]) and bounds[j] != value:
                    raise self.cursor.error(
                        f"{self.draft.column_names[j]!r} has another such bound already, and "
                        "solvers differ on which counts. Give each bound once"
                    )
                self.given[side].add(j)
                bounds[j] = value

    def free(self, j: int) -> None:
        """Removes the lower bound of column `j`, and refuses one that already has a bound."""
        draft = self.draft
        name = draft.column_names[j]
        has_lower = j in self.given[">="] and draft.lower[j] > -math.inf
        # CBC writes an upper bound and then Free for a variable with no lower bound.
        if has_lower or (draft.upper[j] < math.inf and self.parser.writer != "CBC"):
            raise self.cursor.error(
                f"{name!r} has a bound and is then free, which some programs take to lift the "
                f"bound and some do not. Remove one, or write -inf <= {name} <= its upper bound"
            )
        self.given[">="].add(j)
        draft.lower[j] = -math.inf

    def integer(self) -> int:
        """Reads the name of an integer variable, and returns its column."""
        cursor = self.cursor
        name = cursor.peek()
        if not is_name(name):
            raise self.expressions.unexpected("the name of a variable")
        is_known = self.parser.writer or name in self.expressions.columns
        if not is_known and _OTHER_HEADING.fullmatch(name):
            raise cursor.error(
                f"{name!r} is neither a variable nor a section that is read. List integers under "
                "General or Binary, and write x free under Bounds. Semi-continuous variables, "
                "special ordered sets and indicators are not part of a linear program"
            )
        cursor.at += 1 + (cursor.line[cursor.at + 1] == ",")
        column = self.parser.listed_column(name)
        self.draft.integers.add(column)
        return column

    def binary(self) -> None:
        self.binaries.add(self.integer())

    def finish(self) -> None:
        """Bounds the binary variables, and settles those that have only an upper bound."""
        draft = self.draft
        for j in self.binaries:
            draft.lower[j] = max(draft.lower[j], 0.0)
            draft.upper[j] = min(draft.upper[j], 1.0)
        for j in sorted(self.given["<="] - self.given[">="]):
            if (
                self.parser.writer == "OR-Tools" and j not in self.binaries
            ):  # It would write 0 <= x.
                draft.lower[j] = -math.inf
            elif draft.upper[j] < 0:
                name = draft.column_names[j]
                raise file_error(
                    self.parser.path,
                    self.negative_lines[j],
                    f"{name!r} has a negative upper bound and no lower one, which some solvers "
                    f"take for 0 and some for none. Write -inf <= {name}, or its lower bound",
                )
