"""Parses the constraints of an LP file, and adds them to the draft."""

import math
import re

import numpy as np

from ..draft import Terms, as_limit, limits_of
from .expressions import is_name
from .lexicon import COMPARISONS, Label
from .parser import REVERSED, Parser
from .sections import section_at

# A right side such as "<= 1 000" would be read as two numbers.
_SPACED_THOUSANDS = re.compile(r"[<=>≤≥]\s*[-+]?\d{1,3}\s\d{3}\b")


class RowReader:
    def __init__(self, parser: Parser) -> None:
        self.parser = parser
        self.cursor = parser.cursor
        self.expressions = parser.expressions
        self.draft = parser.draft

    def read(self) -> None:
        """Reads a run of rows in bulk if it can, and otherwise one row."""
        if not self.read_run():
            self.row()

    def read_run(self) -> bool:
        """Reads a run of ordinary rows in bulk, and returns whether there was one."""
        bulk = self.parser.bulk_reader()
        rows = bulk and bulk.rows(self.cursor.line_number)
        if not rows:
            return False
        columns = self.expressions.columns_of(rows.variables, rows.lines)[rows.entries]
        keys = np.sort(np.repeat(np.arange(len(rows.names)), rows.lengths) << 32 | columns)
        if (keys[1:] == keys[:-1]).any():  # A repeated term must be added up.
            self.parser.stop_bulk_reading()
            return False
        self.draft.add_rows(rows.names, rows.lengths, columns, rows.values, rows.lower, rows.upper)
        self.cursor.go_to(rows.next_line)
        return True

    def row(self) -> None:
        """Reads one row, token by token."""
        cursor = self.cursor
        name = self.parser.label()
        if cursor.line[cursor.at] and cursor.line[cursor.at + 1] == "," and is_name(cursor.peek()):
            self.rows_of_a_list(name)
        else:
            self.draft.add_row(name or self.default_name(), *self.constraint(bool(name)))

    def default_name(self) -> str:
        """Returns HiGHS's name for the next row. Saved studies and users' code rely on it."""
        return f"HiGHS_R{len(self.draft.lengths)}"

    def cut(self) -> None:
        """Reads a user cut, and leaves it out of the model."""
        self.parser.add_warning("cuts", "user cuts are no part of the model, and are left out")
        self.constraint(bool(self.parser.label()))

    def rows_of_a_list(self, name: str) -> None:
        """Reads a statement such as "x, y >= 0", which makes a row for each variable."""
        names = self.parser.names()
        limits = limits_of(self.parser.comparison("<=, >= or ="), self.parser.number())
        for variable in names:
            row = f"{name} {variable}" if name else self.default_name()
            self.draft.add_row(row, {self.parser.listed_column(variable): 1.0}, *limits)

    def constraint(self, is_labelled: bool) -> tuple[Terms, float, float]:
        """Reads a row after its label, and returns its terms and its lower and upper limits."""
        cursor = self.cursor
        terms, constant = self.expressions.read()
        if terms and not math.isfinite(constant):
            raise cursor.error("a constant is not finite")
        relation = self.parser.comparison("+, -, <=, >= or =")
        if self.is_one_number(bool(terms)):
            lower, upper = limits_of(relation, self.parser.number())
        elif terms:
            return self.with_right_side(terms, constant, relation)
        else:
            return self.with_limit_first(as_limit(constant), relation, is_labelled)
        if not math.isfinite(constant):
            raise cursor.error("this row has no variables")
        return terms, lower - constant, upper - constant

    def is_one_number(self, has_terms: bool) -> bool:
        """Returns whether the right side, at the cursor, is a single number.

        That takes a look ahead, since the next row or section may follow on the same line.
        """
        cursor = self.cursor
        signed = cursor.peek() in ("+", "-")
        line = cursor.line
        at = cursor.at + signed
        if type(line[at]) is not float:
            return False
        if type(line[at + 1]) is float and _SPACED_THOUSANDS.search(cursor.text):
            raise cursor.error("a space within a number splits it in two; write 1000 for 1 000")
        if line[at + 1] is None or type(line[at + 1]) is Label or line[at + 1] in (";", ","):
            return True
        for k in range(at + 1, len(line) if has_terms else 0):
            if line[k] in COMPARISONS or type(line[k]) is Label:
                goes_on = (
                    line[at + 1] in ("+", "-", "*", "/") or line[at + 1] in self.expressions.columns
                )
                return line[k] in COMPARISONS or not goes_on
        cursor.at, start = at + 1, cursor.at
        heading = section_at(cursor, self.expressions.columns)
        cursor.at = start
        return bool(heading)

    def with_right_side(
        self, terms: Terms, constant: float, relation: str
    ) -> tuple[Terms, float, float]:
        """Finishes a row such as "x + y <= 2 z + 3", whose right side is an expression."""
        cursor = self.cursor
        known = len(self.expressions.columns)
        start = cursor.line_number, cursor.at
        right, side = self.expressions.read(one_line=True) if cursor.at else ({}, 0.0)
        if start == (cursor.line_number, cursor.at):
            raise self.expressions.unexpected("a number on the right side")
        if not math.isfinite(side):
            raise cursor.error("a constant is not finite")
        for column, value in right.items():
            terms[column] = terms.get(column, 0.0) - value
            if column >= known:
                self.parser.on_the_right[column] = cursor.line_number
        return terms, *limits_of(relation, side - constant)

    def with_limit_first(
        self, limit: float, relation: str, is_labelled: bool
    ) -> tuple[Terms, float, float]:
        """Finishes a row such as "2 <= x + y" or "2 <= x + y <= 5"."""
        cursor = self.cursor
        terms, constant = self.expressions.read(one_line=not is_labelled)
        if not terms or not math.isfinite(constant):
            raise self.expressions.unexpected("a sum of variables")
        lower, upper = limits_of(REVERSED[relation], limit)
        if cursor.peek() in COMPARISONS:
            if relation == "=" or not cursor.take(relation):
                raise cursor.error("a row with two limits needs <= twice, or >= twice")
            other = limits_of(relation, self.parser.number())
            lower, upper = max(lower, other[0]), min(upper, other[1])
        elif cursor.peek() in ("+", "-") and not (
            type(cursor.line[cursor.at + 1]) is float and cursor.line[cursor.at + 2] in COMPARISONS
        ):
            raise cursor.error("this may begin a row or continue the last; give each row a name")
        return terms, lower - constant, upper - constant
