"""Parses the linear expressions of an LP file, and adds their variables to the draft."""

import itertools
import math
from typing import TypeGuard

import numpy as np

from ...text.errors import FormatError
from ..draft import Draft, Terms
from .cursor import Cursor
from .lexicon import OPERATORS, Label, Token
from .sections import FIRST_WORDS, section_at

MOST_NESTED = 32  # Parentheses may be nested this deep.
_SIGNS: dict[Token | None, float] = {"+": 1.0, "-": -1.0}
_PRODUCTS = {"*", "/", "^"}
NUMBER_AS_NAME = "a name that is a number cannot be read; rename it, or write the model as MPS"

Expression = tuple[Terms, float]  # An expression has terms and a constant.


def is_name(token: Token | None) -> TypeGuard[str]:
    return type(token) is str and token not in OPERATORS


class ExpressionReader:
    """Reads expressions at the cursor, and keeps the table of variables.

    `columns` maps each name to its index, and `first_lines` has the line on which each column first
    appears. `in_runs` holds the columns that were read in bulk, whose names the lexicon may not
    have seen. `bare_numbers` maps each number that stood alone as a term to its first line.
    """

    def __init__(self, cursor: Cursor, draft: Draft) -> None:
        self.cursor = cursor
        self.draft = draft
        self.columns: dict[str, int] = {}
        self.first_lines: list[int] = []
        self.in_runs = set[int]()
        self.bare_numbers: dict[float, int] = {}

    def column(self, name: str) -> int:
        """Returns the index of a variable, which is added if it is new."""
        if name not in self.columns:
            self.columns[name] = self.draft.add_column(name)
            self.first_lines.append(self.cursor.line_number)
        return self.columns[name]

    def columns_of(self, names: list[str], lines: np.ndarray) -> np.ndarray:
        """Does the work of `column` for many distinct names, which stand on these lines."""
        columns = np.array(list(map(self.columns.get, names, itertools.repeat(-1))), np.int64)
        is_new = columns < 0
        new = list(itertools.compress(names, is_new.tolist()))
        columns[is_new] = len(self.columns) + np.arange(len(new))
        self.columns.update(zip(new, itertools.count(len(self.columns))))
        self.draft.add_columns(new)
        self.in_runs.update(columns.tolist())
        self.first_lines += lines[is_new].tolist()
        return columns

    def unexpected(self, wanted: str) -> FormatError:
        """Returns the error for a current token that is not `wanted`, with any likely cause."""
        cursor = self.cursor
        token = cursor.peek()
        before = cursor.line[cursor.at - 1]
        if token is None:
            return cursor.error("the file ends here, before End; it may have been cut short")
        if token in ("[", "^"):
            return cursor.error("this is quadratic, so it is not part of a linear program")
        if token == "->":
            return cursor.error("an indicator constraint is not part of a linear program")
        if token == "," and type(before) is float:
            return cursor.error("write a number with a decimal point, and no thousands separators")
        if type(token) is float and type(before) is float and cursor.lexicon.writer.spaces_only:
            return cursor.error(NUMBER_AS_NAME)
        shown = f"{token:g}" if isinstance(token, float) else token[:60]
        return cursor.error(f"expected {wanted}, not {shown!r}")

    def read(self, one_line: bool = False, depth: int = 0) -> Expression:
        """Reads the expression that begins at the cursor, which may be empty.

        With `one_line` it does not continue on a later line. `depth` counts the open parentheses.
        """
        cursor = self.cursor
        columns = self.columns
        terms: Terms = {}
        constant = 0.0
        is_first = True
        while True:
            line = cursor.line
            at = cursor.at
            while True:  # This loop takes the usual terms: a sign, a number and a name on one line.
                sign = _SIGNS.get(line[at])
                k = at + 1
                if sign is None:
                    if not is_first:
                        break
                    sign = 1.0
                    k = at
                token = line[k]
                if type(token) is float and token < math.inf:
                    sign *= token
                    k += 1
                    token = line[k]
                if type(token) is not str or line[k + 1] in _PRODUCTS:
                    break
                column = columns.get(token)
                if column is None:
                    if token in OPERATORS or token.lower() in FIRST_WORDS:
                        break
                    column = self.column(token)
                terms[column] = terms.get(column, 0.0) + sign
                is_first = False
                at = k + 1
            cursor.at = at
            if line[at] is None:
                if (one_line and not is_first) or cursor.peek() is None:
                    return terms, constant
                if is_first and section_at(cursor, columns):
                    return terms, constant
            elif line[at] in _SIGNS or (is_first and self._begins_factor()):
                more, number = self._term(one_line, depth)
                for column, value in more.items():
                    terms[column] = terms.get(column, 0.0) + value
                constant += number
                is_first = False
            else:
                return terms, constant

    def _begins_factor(self) -> bool:
        token = self.cursor.peek()
        if is_name(token):
            return not section_at(self.cursor, self.columns)
        return type(token) is float or token == "("

    def sign(self) -> float:
        """Reads any plus and minus signs, and returns their product as 1 or -1."""
        cursor = self.cursor
        sign = 1.0
        while (token := cursor.peek()) in _SIGNS:
            sign *= _SIGNS[token]
            cursor.at += 1
        return sign

    def _term(self, one_line: bool, depth: int) -> Expression:
        """Reads a signed product or quotient, of which at most one factor may hold variables."""
        cursor = self.cursor
        sign = self.sign()
        line = cursor.line_number
        is_bare = type(cursor.peek()) is float
        terms, constant = self._factor(depth)
        while True:
            token = cursor.line[cursor.at]
            if token in ("*", "/"):
                cursor.at += 1
                sign *= self.sign()
            elif terms or not self._is_multiplied(one_line):
                break
            is_bare = False
            more, number = self._factor(depth)
            if more and (terms or token == "/"):
                raise cursor.error("a product or a ratio of variables is not linear")
            if token == "/" and not number:
                raise cursor.error("this divides by zero")
            factor = constant if more else 1 / number if token == "/" else number
            terms = {column: value * factor for column, value in (terms or more).items()}
            constant = constant / number if token == "/" else constant * number
            if not all(map(math.isfinite, [constant, *terms.values()])):
                raise cursor.error("a coefficient is not finite")
        if is_bare:
            self.bare_numbers.setdefault(constant, line)
        return {column: sign * value for column, value in terms.items()}, sign * constant

    def _is_multiplied(self, one_line: bool) -> bool:
        """Returns whether a name or a parenthesis multiplies the number that was just read."""
        cursor = self.cursor
        if one_line and cursor.line[cursor.at] is None:
            return False
        token = cursor.peek()
        if not is_name(token):
            return token == "("
        section = section_at(cursor, self.columns)
        if cursor.at:
            return not section or section[1] == 1
        return not section and not any(type(later) is Label for later in cursor.line[:4])

    def _factor(self, depth: int) -> Expression:
        """Reads a number, a name, or an expression in parentheses."""
        cursor = self.cursor
        token = cursor.peek()
        if type(token) is float:
            cursor.at += 1
            return {}, token
        if is_name(token):
            if not cursor.at and section_at(cursor, self.columns):
                raise self.unexpected("a term after the sign")
            cursor.at += 1
            return {self.column(token): 1.0}, 0.0
        if not cursor.take("("):
            raise self.unexpected("a number or a name")
        if depth >= MOST_NESTED:
            raise cursor.error(f"the limit for parentheses is {MOST_NESTED} deep")
        inner = self.read(depth=depth + 1)
        if not cursor.take(")"):
            raise self.unexpected("+, - or )")
        return inner
