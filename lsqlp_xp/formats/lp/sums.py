"""`Sums`: the linear expressions of an LP file, and the variables that they name."""

import itertools
import math
from typing import Any

import numpy as np

from ...text.errors import FormatError
from ..draft import Draft, Terms
from .lexicon import OPERATORS, Label
from .sections import FIRST_WORDS, section_at
from .words import Words

DEEPEST = 32  # parentheses
_SIGNS = {"+": 1.0, "-": -1.0}
_PRODUCTS = {"*", "/", "^"}
NUMBER_AS_NAME = "a name that is a number cannot be read; rename it, or write the model as MPS"

Sum = tuple[Terms, float]  # and its constant


def is_name(token: Any) -> bool:
    return type(token) is str and token not in OPERATORS


class Sums:
    def __init__(self, words: Words, draft: Draft) -> None:
        self.words = words
        self.draft = draft
        self.columns: dict[Any, int] = {}
        self.first_lines: list[int] = []  # of each column
        self.in_runs = set[int]()  # columns whose names the lexicon may not have seen
        self.bare_numbers: dict[float, int] = {}  # that stood as a term, with a line

    def column(self, name: str) -> int:
        if name not in self.columns:
            self.columns[name] = self.draft.add_column(name)
            self.first_lines.append(self.words.number)
        return self.columns[name]

    def columns_of(self, names: list[str], lines: np.ndarray) -> np.ndarray:
        """Of many distinct names at once, each on its line."""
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
        words = self.words
        token = words.peek()
        before = words.line[words.at - 1]
        if token is None:
            return words.error("the file ends here, before End; it may have been cut short")
        if token in ("[", "^"):
            return words.error("this is quadratic, so it is not part of a linear program")
        if token == "->":
            return words.error("an indicator constraint is not part of a linear program")
        if token == "," and type(before) is float:
            return words.error("write a number with a decimal point, and no thousands separators")
        if type(token) is float and type(before) is float and words.lexicon.writer.spaces_only:
            return words.error(NUMBER_AS_NAME)
        shown = f"{token:g}" if type(token) is float else token[:60]
        return words.error(f"expected {wanted}, not {shown!r}")

    def read(self, one_line: bool = False, depth: int = 0) -> Sum:
        """The sum that begins at the cursor, which may be empty."""
        words = self.words
        columns = self.columns
        terms: Terms = {}
        constant = 0.0
        is_first = True
        while True:
            line = words.line
            at = words.at
            while True:  # the usual term: a sign, a number and a name, on one line
                sign = _SIGNS.get(line[at])
                k = at + 1
                if sign is None:
                    if not is_first:
                        break
                    sign = 1.0
                    k = at
                if type(line[k]) is float and line[k] < math.inf:
                    sign *= line[k]
                    k += 1
                name = line[k]
                if name is None or line[k + 1] in _PRODUCTS:
                    break
                column = columns.get(name)
                if column is None:
                    if not is_name(name) or name.lower() in FIRST_WORDS:
                        break
                    column = self.column(name)
                terms[column] = terms.get(column, 0.0) + sign
                is_first = False
                at = k + 1
            words.at = at
            if line[at] is None:
                if (one_line and not is_first) or words.peek() is None:
                    return terms, constant
                if is_first and section_at(words, columns):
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
        token = self.words.peek()
        if is_name(token):
            return not section_at(self.words, self.columns)
        return type(token) is float or token == "("

    def sign(self) -> float:
        words = self.words
        sign = 1.0
        while (token := words.peek()) in _SIGNS:
            sign *= _SIGNS[token]
            words.at += 1
        return sign

    def _term(self, one_line: bool, depth: int) -> Sum:
        words = self.words
        sign = self.sign()
        line = words.number
        is_bare = type(words.peek()) is float
        terms, constant = self._factor(depth)
        while True:
            token = words.line[words.at]
            if token in ("*", "/"):
                words.at += 1
                sign *= self.sign()
            elif terms or not self._is_multiplied(one_line):
                break
            is_bare = False
            more, number = self._factor(depth)
            if more and (terms or token == "/"):
                raise words.error("a product or a ratio of variables is not linear")
            if token == "/" and not number:
                raise words.error("this divides by zero")
            factor = constant if more else 1 / number if token == "/" else number
            terms = {column: value * factor for column, value in (terms or more).items()}
            constant = constant / number if token == "/" else constant * number
            if not all(map(math.isfinite, [constant, *terms.values()])):
                raise words.error("a coefficient is not finite")
        if is_bare:
            self.bare_numbers.setdefault(constant, line)
        return {column: sign * value for column, value in terms.items()}, sign * constant

    def _is_multiplied(self, one_line: bool) -> bool:
        """Whether a name or a group follows the number that was just read."""
        words = self.words
        if one_line and words.line[words.at] is None:
            return False
        token = words.peek()
        if not is_name(token):
            return token == "("
        section = section_at(words, self.columns)
        if words.at:
            return not section or section[1] == 1
        return not section and not any(type(later) is Label for later in words.line[:4])

    def _factor(self, depth: int) -> Sum:
        words = self.words
        token = words.peek()
        if type(token) is float:
            words.at += 1
            return {}, token
        if is_name(token):
            if not words.at and section_at(words, self.columns):
                raise self.unexpected("a term after the sign")
            words.at += 1
            return {self.column(token): 1.0}, 0.0
        if not words.take("("):
            raise self.unexpected("a number or a name")
        if depth >= DEEPEST:
            raise words.error(f"the limit for parentheses is {DEEPEST} deep")
        inner = self.read(depth=depth + 1)
        if not words.take(")"):
            raise self.unexpected("+, - or )")
        return inner
