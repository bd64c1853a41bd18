"""Reads a linear program from a table, by deciding what each row and column is.

docs/files.md shows the usual layouts. Any of them may have its variables down the rows, and a
column of `<=`, `>=` and `=` may stand under any header, with the right sides after it. An empty
coefficient is zero, and so is a dash in a constraint. A column of notes is left out if it holds no
bare number. Whatever has two readings is refused, by these rules:

- Where the limits are given as `min` and `max`, or `lower` and `upper`, the row without limits is
  the objective. Of several such rows, it is the one with a name such as `cost`. Only a plain `cost`
  or `profit` gives the sense, so `cost savings` does not.
- A further row without limits may hold bounds or be the true objective, so it is refused. It is
  left out if it has `none` or a dash for a limit, unless its name suggests a bound.
- A row `integer` or `binary` marks variables with `yes`, `x` or `1`. Any row without limits may
  instead hold the words `integer`, `binary` and `continuous`. A remark that speaks of integers is
  refused, unless the table marks them too.
- A solved sheet's totals and slacks are left out. A column is totals if it is called `LHS`, holds
  SUMPRODUCT formulas, or equals the row of amounts times the coefficients.
- A column is refused if it only may be totals. It may be so by a name such as `total`, `used` or
  `value`, by meeting the limits exactly or being on their scale, or by being the sum or the mean of
  the others. A bound shows that it is a variable, unless it is called `total` or `sum`.
- A row of amounts has no limit, and a name such as `plan`, `solution` or `x`. It could also be a
  constraint whose limit was forgotten. So it is left out only if it gives the column of totals to
  within 1%, or is all zeros, or lacks the formula of totals that have no saved values.
"""

import math
import re
from pathlib import Path

import numpy as np

from ...models.limits import LP_LIMIT, MOST_ENTRIES, MOST_ROWS_OR_COLUMNS
from ...models.problems import LinearProgram
from ...text.errors import FormatError
from ..draft import Draft, Terms, limits_of
from ..text import file_error, model_name_of, warn
from .cells import NOTES, QUOTE_COMMAS, plain, require_distinct
from .integers import VariableKinds, marked_kind, may_mark_kinds, mentions_kind
from .keywords import (
    DASHES,
    LEFT_SIDE,
    LOWER,
    NO_LIMIT,
    SUM,
    UPPER,
    comparison,
    is_maximized_by_name,
    is_objective,
    is_row_number,
)
from .layouts import EXAMPLE, MOST_BUFFERED, Layout, TransposedSheet, layout_of
from .numbers import CURRENCY, is_number
from .sheets import Row
from .totals import RESULTS, Coefficients, marked_totals

_SENSE_LETTERS = {"l": "<=", "le": "<=", "g": ">=", "ge": ">=", "e": "=", "eq": "="}
_OBJECTIVE_SENSE = re.compile(r"(min|max)(?:imi[sz]e)?")
_SENSE_IN_TITLE = re.compile(r"\b(min|max)imi[sz]", re.IGNORECASE)
_PLAN = re.compile(r"solution|plan|decisions?|x|optimal( \w+)?")
_AMOUNTS = re.compile(r"amounts?|quantity|values?")  # Such a row may be a plan, or hold bounds.
_LIKE_BOUNDS = re.compile(
    r"min|max|lower|upper|least|most|bound|limit|cap|demand|avail|stock|requir"
)
_THOUSANDS = re.compile(r"0\d\d(\.\d*)?")  # An unquoted 1,000 leaves this in the next cell.
_QUANTITY = re.compile(r"\W*\d|[=#]")  # So begins a number with a unit, a formula or an error.


def read_program(path: Path, maximize: bool | None, title: str | None) -> LinearProgram:
    """Returns the linear program in a table. In a workbook, `title` names the sheet.

    Unless `maximize` is None, the caller will set the sense, so that the table need not give one.
    """
    return _ProgramReader(layout_of(path, title)).read(maximize)


class _ProgramReader:
    """Reads the constraints as they stream by, and then settles what the other rows are.

    Until `program` makes the model, a variable is known by the index of its column in the sheet.

    Attributes
    ----------
    others, headless, notes, variables
        These list the columns that hold no limits, and of those the ones that have no header, that
        hold notes, and that are so far taken for variables.
    left_out
        This maps each column that is no part of the model to what it holds, such as "totals".
    left_sides
        This holds the constraints' cells in each column that is named like LHS.
    numeric
        This holds the columns in which a coefficient or a bound has been seen.
    uncalculated
        This holds the line and the text of each column's first formula that has no usable value.
    lines
        This maps the name of each constraint to its line.
    unlimited
        This lists the rows of numbers that have no limit, and whose role is not yet known.
    special
        This holds the numbers of the rows with the roles "objective", "lower" and "upper".
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.sheet = sheet = layout.sheet
        self.draft = Draft(sheet.path)
        require_distinct(sheet)
        self.others = [k for k in range(len(sheet.header)) if k not in layout.limits]
        self.name_column = sheet.folded.index("name") if "name" in sheet.folded else -1
        self.variables = [k for k in self.others if k != self.name_column and sheet.header[k]]
        if len(self.variables) > MOST_ROWS_OR_COLUMNS + 1:
            raise file_error(sheet.path, sheet.header_line, f"too many columns; {LP_LIMIT}")
        self.headless: list[int] = []
        self.notes: list[int] = []
        self.left_out: dict[int, str] = {}
        self.left_sides: dict[int, list[str]] = {}
        self.numeric = set[int]()
        self.uncalculated: dict[int, tuple[int, str]] = {}
        self.lines: dict[str, int] = {}
        self.unlimited: list[Row] = []
        self.special: dict[str, Terms] = {}
        self.kinds = VariableKinds(sheet)
        self.objective_name = "objective"
        self.objective_line = 0
        self.maximize: bool | None = None

    def read(self, maximize: bool | None) -> LinearProgram:
        sheet = self.sheet
        for count, (line, cells) in enumerate(sheet.lines()):
            if not count:
                self.find_columns(line, cells)
            if (
                count > MOST_ROWS_OR_COLUMNS + 100
                or len(self.unlimited) * len(cells) > MOST_BUFFERED
            ):
                raise file_error(sheet.path, line, f"too many rows; {LP_LIMIT}")
            self.read_row(line, cells)
        if "objective" not in self.special:
            self.find_objective()
        self.leave_out_columns()
        sheet.require_decimal_mark()
        self.kinds.check_remarks()
        if self.maximize is None and maximize is None:
            self.sense_by_name()
        for k, what in self.left_out.items():
            name = f"{sheet.column_noun} {sheet.header[k]!r}"
            warn(f"{sheet.path}: the {name} holds {what} and is left out")
        return self.program()

    def find_columns(self, line: int, cells: list[str]) -> None:
        """Sorts the columns into names, variables and the rest, by the header and the first row."""
        sheet = self.sheet
        if self.name_column < 0:  # The names are then in the first column that is in use.
            self.name_column = next((k for k in self.others if sheet.header[k] or cells[k]), -1)
            if self.name_column < 0 or is_number(cells[self.name_column]):
                problem = "expected a row's name; add a first column, name"
                raise sheet.error(line, max(self.name_column, 0), problem)
        self.variables = [k for k in self.variables if k != self.name_column]
        self.headless = [k for k in self.others if k != self.name_column and not sheet.header[k]]
        for k in self.variables:
            name = plain(sheet.header[k])
            is_after = k > max(self.layout.limits) > self.variables[0]
            if NOTES.fullmatch(sheet.folded[k]):
                self.notes.append(k)
                self.left_out[k] = "text"
            elif LEFT_SIDE.fullmatch(name):
                self.left_out[k] = "totals"
                self.left_sides[k] = []
            elif is_after and RESULTS.fullmatch(name):
                self.left_out[k] = "results"
            elif (k < self.name_column or k == self.variables[0]) and is_row_number(
                sheet.header[k]
            ):
                problem = "this may number the rows or be a variable; remove it, or rename it"
                raise sheet.error(sheet.header_line, k, problem)
            elif mentions_kind(sheet.header[k]) and marked_kind(name) and name != "bin":
                problem = (
                    f"integers are marked in a {sheet.line_noun} of this name; move or rename it"
                )
                raise sheet.error(sheet.header_line, k, problem)
        self.variables = [k for k in self.variables if k not in self.left_out]

    def read_row(self, line: int, cells: list[str]) -> None:
        """Takes a row as a constraint, the objective, bounds, integer marks or text."""
        sheet = self.sheet
        layout = self.layout
        name = cells[self.name_column]
        for k in self.headless:
            is_index = k < self.name_column and cells[k].isdigit()  # pandas writes one on the left.
            if cells[k] and not is_index and (line, k) not in sheet.formulas.sums:
                raise sheet.without_header(line, k, cells[k])
        self.check_notes(line, cells)
        sense = "" if layout.sense is None else "".join(cells[layout.sense].casefold().split())
        has_limit = any(cells[k].casefold() not in NO_LIMIT for k in layout.limits)
        if comparison(sense) or sense in _SENSE_LETTERS:
            self.add_constraint(line, name or f"row {line}", cells)
        elif goal := _OBJECTIVE_SENSE.fullmatch(sense):
            self.maximize = goal[1] == "max"
            self.add_special("objective", line, cells)
        elif not sense and not (has_limit and layout.sense is None):
            self.add_unlimited(line, cells, has_limit)
        elif marked_kind(sense):
            self.add_kinds(line, cells, marked_kind(sense))
        elif isinstance(sheet, TransposedSheet) and self.is_text(cells):
            self.leave_out_text(line, cells)
        elif layout.sense is None:
            self.add_constraint(line, name or f"row {line}", cells)
        else:
            raise self.sense_error(line, cells)

    def sense_error(self, line: int, cells: list[str]) -> FormatError:
        """Returns the error for a row whose sense is missing or not known."""
        k = self.layout.sense or 0
        if not cells[k]:
            problem = "the sense is missing. Give one, or remove this if it holds totals or units"
            return self.sheet.error(line, k, problem)
        problem = f"the sense must be <=, >=, =, min or max, not {cells[k][:40]!r}"
        is_moved = self.sheet.delimiter == "," and is_number(cells[k])
        return self.sheet.error(line, k, problem + f"; {QUOTE_COMMAS}" * is_moved)

    def check_notes(self, line: int, cells: list[str]) -> None:
        """Refuses a bare number in a column of notes, which may be a coefficient."""
        sheet = self.sheet
        for k in self.notes:
            if is_number(cells[k]):
                cure = f"{QUOTE_COMMAS}, " if sheet.delimiter == "," else ""
                raise sheet.error(
                    line,
                    k,
                    f"{cells[k][:40]!r} is a number among notes; {cure}add a word to it, or "
                    f"rename the {sheet.column_noun} if it is a variable",
                )
            self.kinds.record_remark(line, k, cells[k])

    def is_text(self, cells: list[str]) -> bool:
        """Returns whether a row is a heading, notes or, in a transposed sheet, categories."""
        others = [
            cell for k, cell in enumerate(cells) if k != self.name_column and k not in self.notes
        ]
        if NOTES.fullmatch(cells[self.name_column].casefold()):
            return not any(map(is_number, others))
        if not isinstance(self.sheet, TransposedSheet):
            return not any(others)
        return not any(is_number(cell) or _QUANTITY.match(cell) for cell in others)

    def leave_out_text(self, line: int, cells: list[str]) -> None:
        """Leaves out a row of text, with a warning."""
        for k, cell in enumerate(cells):
            self.kinds.record_remark(line, k, cell)
        name = f"{self.sheet.line_noun} {cells[self.name_column]!r}"
        warn(f"{self.sheet.path}: the {name} holds no numbers and is left out")

    def add_unlimited(self, line: int, cells: list[str], has_side: bool) -> None:
        """Takes a row that has no sense, or no limit. `has_side` says that it has a right side."""
        name = cells[self.name_column]
        entries = [cells[k] for k in self.variables]
        self.kinds.refuse_semi_continuous(line, cells)
        if LOWER.fullmatch(plain(name)):
            self.add_special("lower", line, cells)
        elif UPPER.fullmatch(plain(name)):
            self.add_special("upper", line, cells)
        elif has_side and not self.is_text(cells):
            raise self.sense_error(line, cells)
        elif marked_kind(name) or (
            may_mark_kinds(entries) and not NOTES.fullmatch(name.casefold())
        ):
            self.add_kinds(line, cells, marked_kind(name))
        elif self.is_text(cells):
            self.leave_out_text(line, cells)
        else:
            self.unlimited.append((line, cells))

    def add_kinds(self, line: int, cells: list[str], marked: str) -> None:
        """Takes a row that marks integer variables. `marked` is the kind that a yes means."""
        marks = {k: cells[k] for k in self.variables}
        if not any(marks.values()):
            raise self.sheet.error(line, self.name_column, "write yes or no for each variable")
        self.kinds.add(line, marks, marked)

    def add_special(self, role: str, line: int, cells: list[str]) -> None:
        """Takes the objective or a row of bounds. `role` is "objective", "lower" or "upper"."""
        sheet = self.sheet
        side = self.layout.side
        is_bound = role != "objective"
        if role in self.special:
            raise sheet.error(line, self.name_column, f"this is a second {role} {sheet.line_noun}")
        has_side = side is not None and cells[side] not in ("", *DASHES)
        if side is not None and has_side and (is_bound or sheet.number(line, side, cells[side])):
            raise sheet.error(line, side, f"the {role} {sheet.line_noun} takes no right side")
        if is_bound:
            limits = {k: self.limit(line, k, cells) for k in self.variables}
            self.special[role] = {k: value for k, value in limits.items() if value is not None}
            self.numeric.update(self.special[role])
        else:
            self.special[role] = self.numbers(line, cells, blanks=("",))
            self.require_one_currency(line, cells)
            self.objective_name = cells[self.name_column] or self.objective_name
            self.objective_line = line

    def require_one_currency(self, line: int, cells: list[str]) -> None:
        signs = {sign[0]: k for k in self.variables if (sign := CURRENCY.search(cells[k]))}
        if len(signs) > 1 and not any(cells[k].startswith("=") for k in signs.values()):
            problem = f"the objective mixes {' and '.join(signs)}; write it in one currency"
            raise self.sheet.error(line, max(signs.values()), problem)

    def numbers(
        self, line: int, cells: list[str], blanks: tuple[str, ...] = ("", *DASHES)
    ) -> Terms:
        """Returns a row's nonzero coefficients, by their columns in the sheet.

        The `blanks` count as zero. Among costs a dash is no blank, since it may mark a route that
        is barred.
        """
        terms = {}
        for k in self.variables:
            cell = cells[k]
            if cell in blanks:
                continue
            self.numeric.add(k)
            if cell[0] == "=":  # It is an error unless the column proves to hold totals.
                self.sheet.formulas.every.add((line, k))
                self.uncalculated.setdefault(k, (line, cell))
            elif value := self.sheet.number(line, k, cell):
                terms[k] = value
        return terms

    def add_constraint(self, line: int, name: str, cells: list[str]) -> None:
        sheet = self.sheet
        layout = self.layout
        if self.lines.setdefault(name, line) != line:
            problem = f"an earlier {sheet.line_noun} is also named {name!r}"
            raise sheet.error(line, self.name_column, problem)
        if len(self.lines) * len(self.variables) > MOST_ENTRIES:
            raise file_error(sheet.path, line, "the limit for a table is 50 million cells; use MPS")
        terms = self.numbers(line, cells)
        for k, totals in self.left_sides.items():
            totals.append(cells[k])
        if layout.sense is None or layout.side is None:
            lower, upper = (self.limit(line, k, cells) for k in (layout.lower, layout.upper))
        else:
            written = cells[layout.sense]
            sense = comparison(written) or _SENSE_LETTERS["".join(written.casefold().split())]
            side = sheet.number(line, layout.side, cells[layout.side], infinite=True)
            lower, upper = limits_of(sense, side)
        self.draft.add_row(str(name), terms, lower, upper)

    def limit(self, line: int, k: int | None, cells: list[str]) -> float | None:
        """Returns the limit or bound in column `k`, or None if the row has none there."""
        sheet = self.sheet
        if k is None:
            return None
        if cells[k] == "-" and sheet.has_padded_dash:
            problem = "this dash may be a zero in an accounting format; write 0, or none"
            raise sheet.error(line, k, problem)
        if sheet.delimiter == "," and _THOUSANDS.fullmatch(cells[k]):
            raise sheet.error(line, k, f"{cells[k]!r} may end another number; {QUOTE_COMMAS}")
        if cells[k].casefold() in NO_LIMIT:
            return None
        return sheet.number(line, k, cells[k], infinite=True)

    def find_objective(self) -> None:
        """Finds the objective of a table in which no row has the sense min or max.

        It is the one row without a limit that has a name such as cost. Where the table has no
        column of senses, the only row without a limit may have any name.
        """
        sheet = self.sheet
        rows = [
            row for row in self.unlimited if not _PLAN.fullmatch(plain(row[1][self.name_column]))
        ]
        rows = [row for row in rows if not self.states_no_limit(*row)] or rows
        named = [row for row in rows if is_objective(row[1][self.name_column])]
        candidates = named or (rows if self.layout.sense is None else [])
        if not candidates:
            problem = (
                f"no {sheet.line_noun} has the sense min or max"
                if self.layout.sense is not None
                else f"every {sheet.line_noun} has a limit"
            )
            raise file_error(sheet.path, 0, f"{problem}, so there is no objective.\n{EXAMPLE}")
        if candidates[1:]:
            raise sheet.error(
                candidates[1][0],
                self.name_column,
                f"this is a second objective {sheet.line_noun}, since it has no limit, as "
                f"{candidates[0][1][self.name_column]!r} has none. Give one a limit, or remove it",
            )
        self.unlimited.remove(candidates[0])
        self.add_special("objective", *candidates[0])

    def leave_out_columns(self) -> None:
        """Finds the columns of totals, and with them settles the rows that have no limit."""
        sheet = self.sheet
        if isinstance(sheet, TransposedSheet):  # A remark below the table looks like a variable.
            for k in set(self.variables) - self.numeric:
                self.kinds.record_remark(sheet.header_line, k, sheet.header[k])
                self.left_out[k] = "no numbers"
        marked = marked_totals(self.layout, self.variables, list(self.lines.values()))
        self.left_out |= dict.fromkeys(marked, "totals")
        self.variables = [k for k in self.variables if k not in self.left_out]
        amounts = {
            line: {k: 0.0 for k in self.variables if cells[k]} | self.numbers(line, cells)
            for line, cells in self.unlimited
            if any(words.fullmatch(plain(cells[self.name_column])) for words in (_PLAN, _AMOUNTS))
            and not any(cells[k].startswith("=") for k in self.variables)
        }
        for k in set(self.variables) & self.uncalculated.keys():
            sheet.number(self.uncalculated[k][0], k, self.uncalculated[k][1])
        coefficients = Coefficients(
            self.layout, self.draft, self.special["objective"], self.variables
        )
        for row, (name, line) in enumerate(self.lines.items()):
            if SUM.fullmatch(plain(name)) and coefficients.is_sum_of_rows(row):
                problem = "a row of totals is no constraint; remove or rename it"
                raise sheet.error(line, self.name_column, problem)
        bounded = {*self.special.get("lower", ()), *self.special.get("upper", ())}
        totals = coefficients.find_totals(
            bounded, list(amounts.values()), "totals" in self.left_out.values()
        )
        self.left_out |= dict.fromkeys(totals, "totals")
        for line, cells in self.unlimited:
            self.leave_out_row(
                line, cells, self.is_shown_as_plan(cells, amounts.get(line), coefficients)
            )

    def is_shown_as_plan(
        self, cells: list[str], amounts: Terms | None, coefficients: Coefficients
    ) -> bool:
        """Returns whether the table shows that a row without a limit is no constraint.

        It does if the row's `amounts` are all zero, or give the numbers in a column of totals.
        Where the totals are formulas without values, it does if this row has no such formula.
        """
        if amounts is not None and not any(amounts.values()):
            return True
        for k in (k for k, content in self.left_out.items() if content == "totals"):
            written = self.left_sides.get(k, [])
            if k in self.uncalculated or any(cell.startswith("=") for cell in written):
                if not cells[k]:
                    return True
            elif amounts is not None:
                totals = (
                    list(map(self.sheet.number_or_nan, written)) or coefficients.times({k: 1})[:-1]
                )
                if coefficients.gives_totals(amounts, np.array(totals)):
                    return True
        return False

    def leave_out_row(self, line: int, cells: list[str], is_shown_as_plan: bool) -> None:
        """Leaves out a row of numbers that has no limit, or refuses it.

        Such a row may be a constraint whose limit was forgotten, hold bounds under a name that is
        not known, or be the true objective. So it is left out only if it says that it has no limit,
        or if both its name and the table show that it is a plan.
        """
        sheet = self.sheet
        name = plain(cells[self.name_column])
        is_solved = "totals" in self.left_out.values()
        is_plan = _PLAN.fullmatch(name) or (is_solved and _AMOUNTS.fullmatch(name))
        if is_plan and not is_shown_as_plan and not self.states_no_limit(line, cells):
            raise sheet.error(
                line,
                self.name_column,
                f"{cells[self.name_column][:40]!r} has no limit, and no totals show that it is a "
                "plan, so it may be a constraint whose limit is missing. Give it a limit or, if it "
                "is a plan, remove it or write none for its limit",
            )
        if self.layout.sense is not None and not is_plan:
            raise self.sense_error(line, cells)
        if not is_plan and (_LIKE_BOUNDS.search(name) or not self.states_no_limit(line, cells)):
            raise sheet.error(
                line,
                self.name_column,
                f"{cells[self.name_column][:40]!r} has no limit, so it may hold bounds or be the "
                f"objective in place of {self.objective_name[:40]!r}. Call it lower or upper if "
                "it holds bounds. Otherwise write a limit, or none, for the one of the two that is "
                "not the objective",
            )
        row = f"{sheet.line_noun} {cells[self.name_column]!r}"
        warn(f"{sheet.path}: the {row} has no limit and is left out")

    def states_no_limit(self, line: int, cells: list[str]) -> bool:
        """Returns whether a row without a limit says so, with a dash or the word none."""
        return any(cells[k] and self.limit(line, k, cells) is None for k in self.layout.limits)

    def sense_by_name(self) -> None:
        """Takes the sense from the objective's name, or refuses if name or title leave doubt."""
        sheet = self.sheet
        self.maximize = is_maximized_by_name(self.objective_name)
        title = " ".join(cell for _, cells in sheet.above for cell in cells)
        stated = {word.casefold() == "max" for word in _SENSE_IN_TITLE.findall(title)}
        if self.maximize is None or stated - {self.maximize}:
            raise sheet.error(
                self.objective_line,
                self.name_column,
                f"{self.objective_name!r} is the objective, but nothing says "
                "for certain whether more of it is better. Call it just cost or profit, or give "
                "--minimize or --maximize (in Python, maximize=)",
            )

    def program(self) -> LinearProgram:
        """Returns the linear program, without the columns that are left out."""
        draft = self.draft
        kept = [k for k in self.variables if k not in self.left_out]
        for k in kept:
            lower = self.special.get("lower", {}).get(k, 0.0)
            upper = self.special.get("upper", {}).get(k, math.inf)
            if self.kinds.of_column.get(k) == "binary":
                lower, upper = max(lower, 0.0), min(upper, 1.0)
            column = draft.add_column(str(self.sheet.header[k]), lower, upper)
            if self.kinds.of_column.get(k):
                draft.integers.add(column)
        index = np.zeros(len(self.sheet.header), np.int64)
        index[kept] = np.arange(len(kept))
        # These arrays are views, so the draft's entries are zeroed and renumbered in place.
        columns = np.asarray(draft.columns)
        np.asarray(draft.values)[np.isin(columns, list(self.left_out))] = 0
        columns[:] = index[columns]
        costs = self.special["objective"]
        return draft.program(
            {j: costs.get(k, 0.0) for j, k in enumerate(kept)},
            maximize=bool(self.maximize),
            name=model_name_of(self.sheet.path),
            objective_name=self.objective_name,
        )
