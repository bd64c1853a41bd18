"""Reads the sections of a CPLEX LP file. docs/files.md says what is accepted."""

import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ...models.problems import LinearProgram
from ..draft import Terms
from ..text import fault, first_mistyped, stem, warn
from .bounds import BoundReader
from .doubts import doubts
from .lexicon import Label
from .parser import Parser
from .rows import RowReader
from .sections import section_at
from .sums import NUMBER_AS_NAME, is_name

SENSE = re.compile(r"(min|max)(?:imi[sz]e|imum)?:?", re.IGNORECASE)


def read_lp(path: Path) -> LinearProgram:
    reader = _Reader(path)
    model = reader.read()
    for message in reader.notes.values():
        warn(message)
    return model


class _Reader(Parser):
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
        self.check_names(costs, constants)
        model = self.draft.program(
            costs,
            maximize=maximize,
            offset=offset + self.stated_constant(),
            name=stem(self.path),
            objective_name=name or "objective",
        )
        if model.row_names != self.draft.row_names:
            twice = Counter(self.draft.row_names).most_common(1)[0][0]
            self.notes["names"] = f"{self.path}: several rows are named {twice!r}; they get numbers"
        return model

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

    def sections(self) -> None:
        words = self.words
        rows = RowReader(self)
        bounds = BoundReader(self)
        statements: dict[str, Callable[[], object]] = {
            "rows": rows.read,
            "lazy rows": rows.read,
            "cuts": rows.cut,
            "bounds": bounds.read,
            "integers": bounds.integer,
            "binaries": bounds.binary,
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
                self.separator()
        if words.peek() is not None:
            raise words.error("there is text after End")
        bounds.finish()

    def separator(self) -> None:
        words = self.words
        mark, following = words.line[words.at : words.at + 2]
        if mark == "," and type(following) is float:
            raise self.sums.unexpected("the next row")
        words.at += mark in (";", ",")

    def stated_constant(self) -> float:
        """GLPK gives the objective's constant in a comment."""
        if self.words.stated_constant is None:
            return 0.0
        text, line = self.words.stated_constant
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise fault(self.path, line, f"the constant {text[:40]!r} is not a number")
        return value

    def check_names(self, costs: Terms, constants: dict[float, int]) -> None:
        """`constants` are the bare numbers of the objective."""
        draft = self.draft
        if self.writer in ("Gurobi", "PuLP"):  # they put no constant in a row, and no 1 at a name
            for line in [*self.sums.bare_numbers.values(), *list(constants.values())[1:]]:
                raise fault(self.path, line, f"{NUMBER_AS_NAME}. A constant goes on the right")
        if self.on_the_right:
            uses = Counter(draft.columns)
            for j, line in self.on_the_right.items():
                if uses[j] == 1:
                    name = draft.column_names[j][:60]
                    problem = f"{name!r} is not a number, and is used nowhere else as a variable"
                    raise fault(self.path, line, f"{problem}; a variable may go on the left")
        for note in doubts(self.sums, costs):
            self.note(*note)
        if self.strays:
            self.check_strays()

    def check_strays(self) -> None:
        """A bound or an integer mark on a mistyped name would be lost to the variable meant."""
        columns = self.sums.columns
        uses = Counter(self.draft.columns)
        strays = [name for name in self.strays if uses[columns[name]] <= 1]
        problem = "is in neither the objective nor an earlier row"
        if slip := first_mistyped(strays, columns):
            raise fault(
                self.path,
                self.strays[slip[0]],
                f"{slip[0]!r} {problem}, so it may be mistyped{slip[1]}. Correct or remove it, or "
                "put it in the objective with the coefficient 0",
            )
        for name in strays[:1]:
            self.note("unused", f"{name!r} {problem}", self.strays[name])
