"""Reads a CPLEX LP file, section by section.

A name may hold brackets, as `make[oak,1]` does, but may not be a number. Letter case counts in
names, and not in keywords. An unnamed row is called `HiGHS_R0` and so on, as HiGHS calls it.
Repeated terms add up. Lazy constraints are rows, and user cuts are left out. Integers are listed
under General, Integer or Binary, which may be plural or cut to three letters. A binary keeps any
bound that is tighter than 0 and 1.

If the first comments name the program that wrote the file, its dialect is followed:

- GLPK writes the objective's constant in a comment.
- For CBC and python-mip, `Free` after an upper bound lifts only the lower one.
- For OR-Tools, a variable with only an upper bound has no lower one.
- For Gurobi, SCIP and PuLP, only spaces end a name, so `St-Malo` is one. `2x` beside a variable `x`
  is then refused.

A bound that is given twice, a negative upper bound alone, and a word after a limit, as in `x <= 3
integer`, are refused. So is a bound or an integer mark on a name that may be mistyped.

Without a known writer, whatever else has two readings is refused too. That includes a bound
followed by `free`, `x/2`, `abs(x)`, and `2e1` beside a variable `e1`. It includes `St-Malo` among
spaced terms, unless both parts are also used alone. It also includes a name that is used only once
and looks like a slip, as `table` does beside `tables`.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ...models.problems import LinearProgram
from ..draft import Terms
from ..text import file_error, first_mistyped, model_name_of, warn
from .ambiguities import check_ambiguous_names
from .bounds import BoundReader
from .expressions import NUMBER_AS_NAME, is_name
from .lexicon import Label
from .parser import Parser
from .rows import RowReader
from .sections import section_at

SENSE = re.compile(r"(min|max)(?:imi[sz]e|imum)?:?", re.IGNORECASE)


def read_lp(path: Path) -> LinearProgram:
    reader = _Reader(path)
    model = reader.read()
    for message in reader.warnings.values():
        warn(message)
    return model


class _Reader(Parser):
    def read(self) -> LinearProgram:
        maximize = self.sense()
        name = self.objective_name()
        costs, offset = self.expressions.read()
        if not math.isfinite(offset):
            raise self.cursor.error("the objective's constant is not finite")
        constants = self.expressions.bare_numbers.copy()
        self.expressions.bare_numbers.clear()
        self.cursor.take(";")
        self.sections()
        self.check_names(costs, constants)
        model = self.draft.program(
            costs,
            maximize=maximize,
            offset=offset + self.stated_constant(),
            name=model_name_of(self.path),
            objective_name=name or "objective",
        )
        if model.row_names != self.draft.row_names:
            twice = Counter(self.draft.row_names).most_common(1)[0][0]
            self.warnings["names"] = (
                f"{self.path}: several rows are named {twice!r}; they get numbers"
            )
        return model

    def sense(self) -> bool:
        """Reads Minimize or Maximize, and returns whether it is the latter."""
        cursor = self.cursor
        if cursor.peek() is None:
            raise file_error(self.path, 0, "the file is empty")
        if not (sense := SENSE.fullmatch(str(cursor.peek()))):
            raise cursor.error("expected Minimize or Maximize")
        cursor.at += 1
        cursor.take(":")
        if cursor.peek() == "multi-objectives":
            raise cursor.error("a linear program has one objective; keep one, or a weighted sum")
        return sense[1].lower() == "max"

    def objective_name(self) -> str:
        """Reads and returns the objective's label or the z of "z = 3 x", if there is one."""
        cursor = self.cursor
        token = cursor.peek()
        if not isinstance(token, Label) and section_at(cursor, ()):
            return ""
        name = self.label()
        if not name and is_name(token) and cursor.line[cursor.at + 1] == "=":
            cursor.at += 2
            return token
        return name

    def sections(self) -> None:
        """Reads everything from the end of the objective up to End."""
        cursor = self.cursor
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
            if heading := section_at(cursor, self.expressions.columns, current):
                is_suffix = cursor.at > 0 and current in ("rows", "bounds")
                current = heading[0]
                cursor.at += heading[1]
                if is_suffix and current in ("integers", "binaries"):
                    self.require_a_list(current)
                if current == "lazy rows" and self.writer == "Gurobi":
                    cursor.at += (
                        type(cursor.line[cursor.at]) is float
                    )  # Gurobi adds a level of laziness.
            elif current == "objective" or cursor.peek() is None:
                raise self.expressions.unexpected("+, - or Subject To")
            elif current not in statements:
                raise cursor.error(f"{current} are not part of a linear program")
            else:
                statements[current]()
                self.separator()
        if cursor.peek() is not None:
            raise cursor.error("there is text after End")
        bounds.finish()

    def require_a_list(self, section: str) -> None:
        """Refuses "x <= 3 integer", whose last word would head a list without any variable."""
        line, text = self.cursor.line_number, self.cursor.text
        if section_at(self.cursor, self.expressions.columns, section):
            problem = "a word after a limit does not make a variable integer or binary"
            cure = "List the variable under General or Binary"
            raise file_error(self.path, line, f"{problem}. {cure}", text)

    def separator(self) -> None:
        """Moves past a ";" or "," after a statement, and refuses a comma before a number."""
        cursor = self.cursor
        mark, following = cursor.line[cursor.at : cursor.at + 2]
        if mark == "," and type(following) is float:
            raise self.expressions.unexpected("the next row")
        cursor.at += mark in (";", ",")

    def stated_constant(self) -> float:
        """Returns the objective's constant that GLPK gives in a comment, or else 0."""
        if self.cursor.stated_constant is None:
            return 0.0
        text, line = self.cursor.stated_constant
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise file_error(self.path, line, f"the constant {text[:40]!r} is not a number")
        return value

    def check_names(self, costs: Terms, constants: dict[float, int]) -> None:
        """Refuses names that may be typos or have two readings, and warns of lesser doubts.

        `constants` maps the bare numbers of the objective to their lines.
        """
        draft = self.draft
        # These writers put at most one constant in the objective, and none among the terms of a
        # row. Any other bare number is therefore a name.
        if self.writer in ("Gurobi", "PuLP"):
            for line in [*self.expressions.bare_numbers.values(), *list(constants.values())[1:]]:
                raise file_error(self.path, line, f"{NUMBER_AS_NAME}. A constant goes on the right")
        if self.on_the_right:
            uses = Counter(draft.columns)
            for j, line in self.on_the_right.items():
                if uses[j] == 1:
                    name = draft.column_names[j][:60]
                    problem = f"{name!r} is not a number, and is used nowhere else as a variable"
                    raise file_error(self.path, line, f"{problem}; a variable may go on the left")
        for warning in check_ambiguous_names(self.expressions, costs):
            self.add_warning(*warning)
        if self.undeclared:
            self.check_undeclared()

    def check_undeclared(self) -> None:
        """Refuses a name that first appears in a list or a bound, if it may be mistyped.

        The variable that was meant would lose its bound or its integer mark.
        """
        columns = self.expressions.columns
        uses = Counter(self.draft.columns)
        undeclared = [name for name in self.undeclared if uses[columns[name]] <= 1]
        problem = "is in neither the objective nor an earlier row"
        if typo := first_mistyped(undeclared, columns):
            raise file_error(
                self.path,
                self.undeclared[typo[0]],
                f"{typo[0]!r} {problem}, so it may be mistyped{typo[1]}. Correct or remove it, or "
                "put it in the objective with the coefficient 0",
            )
        for name in undeclared[:1]:
            self.add_warning("unused", f"{name!r} {problem}", self.undeclared[name])
