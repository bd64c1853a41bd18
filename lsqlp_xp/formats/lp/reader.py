"""Reads the sections of a CPLEX LP file. docs/files.md says what is accepted."""

import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ...models.problems import LinearProgram
from ..draft import RELAXED, Draft, Terms, as_limit
from ..text import fault, nearest, stem, warn
from .doubts import doubts
from .lexicon import COMPARISONS, Label
from .sections import section_at
from .sums import NUMBER_AS_NAME, Sums, is_name
from .words import Words

SENSE = re.compile(r"(min|max)(?:imi[sz]e|imum)?:?", re.IGNORECASE)
MOST_LABEL_WORDS = 12
_ONE_VARIABLE = "<=, >=, = or free, since a bound has one variable and no coefficient"
_REVERSED = {"<=": ">=", ">=": "<=", "=": "="}


def read_lp(path: Path) -> LinearProgram:
    reader = _Reader(path)
    model = reader.read()
    for message in reader.notes.values():
        warn(message)
    return model


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.draft = Draft(path)
        self.words = Words(path, self.count_needed)
        self.sums = Sums(self.words, self.draft)
        self.labels = set[str]()
        self.on_the_right: dict[int, int] = {}  # columns first seen there, with the line
        self.bounded = set[tuple[int, str]]()  # columns, and the sides that were given
        self.binaries = set[int]()
        self.notes: dict[str, str] = {}  # the first warning of each kind

    @property
    def writer(self) -> str:
        return self.words.lexicon.writer.name

    def count_needed(self) -> int:
        draft = self.draft
        draft.check_size(f" at line {self.words.number:,}")
        return len(draft.values) + len(draft.lengths) + len(draft.lower)

    def note(self, kind: str, message: str, line: int = 0) -> None:
        self.notes.setdefault(kind, f"{self.path}, line {line or self.words.number}: {message}")

    def read(self) -> LinearProgram:
        maximize = self.sense()
        name = self.objective_name()
        costs, offset = self.sums.read()
        if not math.isfinite(offset):
            raise self.words.error("the objective's constant is not finite")
        constants = self.sums.bare_numbers.copy()
        self.sums.bare_numbers.clear()
        self.words.take(";")
        self.sections()
        self.check_names(constants)
        draft = self.draft
        for j in self.binaries:
            draft.lower[j] = max(draft.lower[j], 0.0)
            draft.upper[j] = min(draft.upper[j], 1.0)
        return draft.program(
            costs,
            maximize=maximize,
            offset=offset + self.stated_constant(),
            name=stem(self.path),
            objective_name=name or "objective",
        )

    def sense(self) -> bool:
        words = self.words
        if words.peek() is None:
            raise fault(self.path, 0, "the file is empty")
        if not (sense := SENSE.fullmatch(str(words.peek()))):
            raise words.error("expected Minimize or Maximize")
        words.at += 1
        words.take(":")
        if words.peek() == "multi-objectives":
            raise words.error("a linear program has one objective; keep one, or a weighted sum")
        return sense[1].lower() == "max"

    def objective_name(self) -> str:
        """Its label, or the z of "z = 3 x"."""
        words = self.words
        token = words.peek()
        if not isinstance(token, Label) and section_at(words, ()):
            return ""
        name = self.label()
        if not name and is_name(token) and words.line[words.at + 1] == "=":
            words.at += 2
            return token
        return name

    def label(self) -> str:
        """The words before a colon, if a row begins with them."""
        words = self.words
        token = words.peek()
        if type(token) is Label:
            words.at += 1
            return token[:-1]
        parts: list[str] = []
        for token in words.line[words.at : words.at + MOST_LABEL_WORDS]:
            if token is None or token in COMPARISONS or token == "+":
                break
            if parts and str(token).lower() in ("st", "s.t.", "subject"):
                break
            parts.append(f"{token:g}" if type(token) is float else token)
            if type(token) is Label:
                words.at += len(parts)
                return " ".join(parts)[:-1].strip()
        return ""

    def sections(self) -> None:
        words = self.words
        statements: dict[str, Callable[[], object]] = {
            "rows": self.row,
            "lazy rows": self.row,
            "cuts": self.cut,
            "bounds": self.bound,
            "integers": self.integer,
            "binaries": lambda: self.binaries.add(self.integer()),
        }
        current = "objective"
        while current != "end":
            if heading := section_at(words, self.sums.columns, current):
                current = heading[0]
                words.at += heading[1]
                if current == "lazy rows" and self.writer == "Gurobi":
                    words.at += type(words.line[words.at]) is float  # how lazy they are
            elif current == "objective" or words.peek() is None:
                raise self.sums.unexpected("+, - or Subject To")
            elif current not in statements:
                raise words.error(f"{current} are not part of a linear program")
            else:
                statements[current]()
                words.at += words.line[words.at] in (";", ",") and self.ends_line(1)
        if words.peek() is not None:
            raise words.error("there is text after End")

    def ends_line(self, ahead: int) -> bool:
        return self.words.line[self.words.at + ahead] is None

    def comparison(self, wanted: str) -> str:
        token = self.words.peek()
        if token not in COMPARISONS:
            raise self.sums.unexpected(wanted)
        self.words.at += 1
        return token

    def number(self) -> float:
        words = self.words
        sign = self.sums.sign()
        value = words.peek()
        if type(value) is not float:
            raise self.sums.unexpected("a number")
        words.at += 1
        return as_limit(sign * value)

    def row(self) -> None:
        words = self.words
        name = self.label()
        if name in self.labels:
            self.note("label", f"an earlier row is also named {name!r}; this one gets a number")
        elif name:
            self.labels.add(name)
        if words.line[words.at] and words.line[words.at + 1] == "," and is_name(words.peek()):
            self.rows_of_a_list(name)
        else:
            self.draft.add_row(name or f"r{len(self.draft.lengths)}", *self.constraint(bool(name)))

    def cut(self) -> None:
        self.note("cuts", "user cuts are no part of the model, and are left out")
        self.constraint(bool(self.label()))

    def rows_of_a_list(self, name: str) -> None:
        """As in "x, y >= 0"."""
        names = self.names()
        limits = _limits(self.comparison("<=, >= or ="), self.number())
        for own in names:
            row = name or f"r{len(self.draft.lengths)}"
            self.draft.add_row(row, {self.listed_column(own): 1.0}, *limits)

    def constraint(self, is_labelled: bool) -> tuple[Terms, float, float]:
        words = self.words
        terms, constant = self.sums.read()
        if terms and not math.isfinite(constant):
            raise words.error("a constant is not finite")
        relation = self.comparison("+, -, <=, >= or =")
        if self.is_one_number(bool(terms)):
            lower, upper = _limits(relation, self.number())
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
        if line[at + 1] is None or type(line[at + 1]) is Label or line[at + 1] in (";", ","):
            return True
        for k in range(at + 1, len(line) if has_terms else 0):
            if line[k] in COMPARISONS or type(line[k]) is Label:
                return line[k] in COMPARISONS or line[at + 1] not in ("+", "-", "*", "/")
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
                self.on_the_right[column] = words.number
        return terms, *_limits(relation, side - constant)

    def with_limit_first(
        self, limit: float, relation: str, is_labelled: bool
    ) -> tuple[Terms, float, float]:
        """As in "2 <= x + y" and "2 <= x + y <= 5"."""
        words = self.words
        terms, constant = self.sums.read(one_line=not is_labelled)
        if not terms or not math.isfinite(constant):
            raise self.sums.unexpected("a sum of variables")
        lower, upper = _limits(_REVERSED[relation], limit)
        if words.peek() in COMPARISONS:
            if relation == "=" or not words.take(relation):
                raise words.error("a row with two limits needs <= twice, or >= twice")
            other = _limits(relation, self.number())
            lower, upper = max(lower, other[0]), min(upper, other[1])
        elif words.peek() in ("+", "-") and not (
            type(words.line[words.at + 1]) is float and words.line[words.at + 2] in COMPARISONS
        ):
            raise words.error("this may begin a row or continue the last; give each row a name")
        return terms, lower - constant, upper - constant

    def names(self) -> list[str]:
        """One name, or several with commas between."""
        words = self.words
        found: list[str] = []
        while not found or (words.line[words.at] == "," and words.take(",")):
            name = words.peek()
            if not is_name(name):
                raise self.sums.unexpected("the name of a variable")
            words.at += 1
            parts = name.split(",") if "," in name and name not in self.sums.columns else [name]
            found += parts if all(part in self.sums.columns for part in parts) else [name]
        return found

    def listed_column(self, name: str) -> int:
        columns = self.sums.columns
        if name not in columns and not self.writer and "unused" not in self.notes:
            problem = f"{name!r} is in neither the objective nor an earlier row"
            self.note("unused", f"{problem}, so it may be mistyped{nearest(name, columns)}")
        column = self.sums.column(name)
        self.on_the_right.pop(column, None)
        return column

    def bound(self) -> None:
        words = self.words
        words.at += type(words.peek()) is Label
        limits = []
        if not is_name(words.peek()):
            value = self.number()
            limits.append((_REVERSED[self.comparison(_ONE_VARIABLE)], value))
        columns = [self.listed_column(name) for name in self.names()]
        following = words.line[words.at]
        if not limits and str(following).lower() == "free":
            words.at += 1
            for j in columns:
                self.free(j)
        elif not limits or following in COMPARISONS:
            limits.append((self.comparison(_ONE_VARIABLE), self.number()))
        if len(limits) == 2 and {limits[0][0], limits[1][0]} != {"<=", ">="}:
            raise words.error("a variable with two bounds needs <= twice, or >= twice")
        for relation, value in limits:
            for j in columns:
                self.set_bound(j, relation, value)

    def set_bound(self, j: int, relation: str, value: float) -> None:
        for side, bounds in ((">=", self.draft.lower), ("<=", self.draft.upper)):
            if relation in (side, "="):
                if (j, side) in self.bounded and math.isfinite(bounds[j]) and bounds[j] != value:
                    name = self.draft.column_names[j]
                    self.note("bound", f"{name!r} has such a bound already; the last counts")
                self.bounded.add((j, side))
                bounds[j] = value

    def free(self, j: int) -> None:
        draft = self.draft
        name = draft.column_names[j]
        has_lower = (j, ">=") in self.bounded and draft.lower[j] > -math.inf
        if draft.upper[j] < math.inf and self.writer == "CBC" and not has_lower:
            self.note("free", f"as CBC means it, Free leaves the upper bound of {name!r} in place")
        elif draft.upper[j] < math.inf or has_lower:
            raise self.words.error(
                f"{name!r} has a bound and is then free, which some programs take to lift the "
                f"bound and some do not. Remove one, or write -inf <= {name} <= its upper bound"
            )
        self.bounded.add((j, ">="))
        draft.lower[j] = -math.inf

    def integer(self) -> int:
        self.note("integer", RELAXED)
        words = self.words
        name = words.peek()
        if not is_name(name):
            raise self.sums.unexpected("the name of a variable")
        words.at += 1 + (words.line[words.at + 1] == ",")
        return self.listed_column(name)

    def stated_constant(self) -> float:
        if self.writer != "GLPK" or self.words.stated_constant is None:
            return 0.0
        text, line = self.words.stated_constant
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise fault(self.path, line, f"the constant {text[:40]!r} is not a number")
        self.note("constant", f"GLPK gives the objective's constant, {text}, in this comment", line)
        return value

    def check_names(self, constants: dict[float, int]) -> None:
        """`constants` are the bare numbers of the objective."""
        draft = self.draft
        if self.writer == "Gurobi":  # it writes no constant in a row, and one at most in all
            for line in [*self.sums.bare_numbers.values(), *list(constants.values())[1:]]:
                raise fault(self.path, line, NUMBER_AS_NAME)
        if self.on_the_right:
            uses = Counter(draft.columns)
            for j, line in self.on_the_right.items():
                if uses[j] == 1:
                    name = draft.column_names[j][:60]
                    problem = f"{name!r} is not a number, and is used nowhere else as a variable"
                    raise fault(self.path, line, f"{problem}; a variable may go on the left")
        for line, message in () if self.writer else doubts(self.sums):
            self.note(message[-20:], message, line)
        for j, side in self.bounded:
            if side == "<=" and draft.upper[j] < 0 and (j, ">=") not in self.bounded:
                name = draft.column_names[j]
                problem = f"{name!r} has a negative upper bound and keeps its lower bound of 0"
                self.notes.setdefault("negative", f"{self.path}: {problem}; -inf would lift that")


def _limits(relation: str, value: float) -> tuple[float, float]:
    return -math.inf if relation == "<=" else value, math.inf if relation == ">=" else value
