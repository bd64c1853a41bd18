"""The rows of an LP file."""

import math
import re

import numpy as np

from ..draft import Terms, as_limit, limits_of
from .lexicon import COMPARISONS, Label
from .parser import REVERSED, Parser
from .sections import section_at
from .sums import is_name

_SPACED_THOUSANDS = re.compile(r"[<=>≤≥]\s*[-+]?\d{1,3}\s\d{3}\b")


class RowReader:
    def __init__(self, parser: Parser) -> None:
        self.parser = parser
        self.words = parser.words
        self.sums = parser.sums
        self.draft = parser.draft

    def read(self) -> None:
        """One row, or a run of them."""
        if not self.run():
            self.row()

    def run(self) -> bool:
        runs = self.parser.runs()
        rows = runs and runs.rows(self.words.number)
        if not rows:
            return False
        columns = self.sums.columns_of(rows.variables, rows.lines)[rows.entries]
        keys = np.sort(np.repeat(np.arange(len(rows.names)), rows.lengths) << 32 | columns)
        if (keys[1:] == keys[:-1]).any():  # repeated terms must be added up
            self.parser.give_up_runs()
            return False
        self.draft.add_rows(rows.names, rows.lengths, columns, rows.values, rows.lower, rows.upper)
        self.words.go_to(rows.next_line)
        return True

    def row(self) -> None:
        words = self.words
        name = self.parser.label()
        if words.line[words.at] and words.line[words.at + 1] == "," and is_name(words.peek()):
            self.rows_of_a_list(name)
        else:
            self.draft.add_row(name or self.unnamed(), *self.constraint(bool(name)))

    def unnamed(self) -> str:
        """Saved studies and users' programs have such names from the first release."""
        return f"HiGHS_R{len(self.draft.lengths)}"

    def cut(self) -> None:
        self.parser.note("cuts", "user cuts are no part of the model, and are left out")
        self.constraint(bool(self.parser.label()))

    def rows_of_a_list(self, name: str) -> None:
        """As in "x, y >= 0"."""
        names = self.parser.names()
        limits = limits_of(self.parser.comparison("<=, >= or ="), self.parser.number())
        for own in names:
            row = f"{name} {own}" if name else self.unnamed()
            self.draft.add_row(row, {self.parser.listed_column(own): 1.0}, *limits)

    def constraint(self, is_labelled: bool) -> tuple[Terms, float, float]:
        words = self.words
        terms, constant = self.sums.read()
        if terms and not math.isfinite(constant):
            raise words.error("a constant is not finite")
        relation = self.parser.comparison("+, -, <=, >= or =")
        if self.is_one_number(bool(terms)):
            lower, upper = limits_of(relation, self.parser.number())
        elif terms:
            return self.with_right_side(terms, constant, relation)
        else:
            return self.with_limit_first(as_limit(constant), relation, is_labelled)
        if not math.isfinite(constant):
            raise words.error("this row has no variables")
        return terms, lower - constant, upper - constant

    def is_one_number(self, has_terms: bool) -> bool:
        """Whether the right side is that. The next row may follow it on the same line."""
        words = self.words
        signed = words.peek() in ("+", "-")
        line = words.line
        at = words.at + signed
        if type(line[at]) is not float:
            return False
        if type(line[at + 1]) is float and _SPACED_THOUSANDS.search(words.text):
            raise words.error("a space within a number splits it in two; write 1000 for 1 000")
        if line[at + 1] is None or type(line[at + 1]) is Label or line[at + 1] in (";", ","):
            return True
        for k in range(at + 1, len(line) if has_terms else 0):
            if line[k] in COMPARISONS or type(line[k]) is Label:
                goes_on = line[at + 1] in ("+", "-", "*", "/") or line[at + 1] in self.sums.columns
                return line[k] in COMPARISONS or not goes_on
        words.at, start = at + 1, words.at
        heading = section_at(words, self.sums.columns)
        words.at = start
        return bool(heading)

    def with_right_side(
        self, terms: Terms, constant: float, relation: str
    ) -> tuple[Terms, float, float]:
        """As in "x + y <= 2 z + 3"."""
        words = self.words
        known = len(self.sums.columns)
        start = words.number, words.at
        right, side = self.sums.read(one_line=True) if words.at else ({}, 0.0)
        if start == (words.number, words.at):
            raise self.sums.unexpected("a number on the right side")
        if not math.isfinite(side):
            raise words.error("a constant is not finite")
        for column, value in right.items():
            terms[column] = terms.get(column, 0.0) - value
            if column >= known:
                self.parser.on_the_right[column] = words.number
        return terms, *limits_of(relation, side - constant)

    def with_limit_first(
        self, limit: float, relation: str, is_labelled: bool
    ) -> tuple[Terms, float, float]:
        """As in "2 <= x + y" and "2 <= x + y <= 5"."""
        words = self.words
        terms, constant = self.sums.read(one_line=not is_labelled)
        if not terms or not math.isfinite(constant):
            raise self.sums.unexpected("a sum of variables")
        lower, upper = limits_of(REVERSED[relation], limit)
        if words.peek() in COMPARISONS:
            if relation == "=" or not words.take(relation):
                raise words.error("a row with two limits needs <= twice, or >= twice")
            other = limits_of(relation, self.parser.number())
            lower, upper = max(lower, other[0]), min(upper, other[1])
        elif words.peek() in ("+", "-") and not (
            type(words.line[words.at + 1]) is float and words.line[words.at + 2] in COMPARISONS
        ):
            raise words.error("this may begin a row or continue the last; give each row a name")
        return terms, lower - constant, upper - constant
