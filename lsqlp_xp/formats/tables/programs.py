"""A linear program written as a table. docs/files.md shows the layouts."""

import functools
import math
import re
from pathlib import Path

import numpy as np

from ...models.limits import LP_LIMIT, MOST_ENTRIES, MOST_LINES
from ...models.problems import LinearProgram
from ..draft import Draft, limits_of
from ..text import fault, stem, warn
from .cells import NOTES, is_number, require_distinct
from .layouts import (
    EXAMPLE,
    LOWER,
    UPPER,
    Layout,
    Turned,
    comparison,
    is_gain,
    is_objective,
    layout_of,
    plain,
)
from .totals import RESULTS, is_left_side, is_sum_of_rows, may_be_total, totals_among

_LETTERS = {"l": "<=", "le": "<=", "g": ">=", "ge": ">=", "e": "=", "eq": "="}
_GOAL = re.compile(r"(min|max)(?:imi[sz]e)?")
_PLAN = re.compile(r"solution|(optimal )?(plan|amounts?|quantity|values?)|decisions?|x")
_NO_LIMIT = ("", "-", "–", "—", "none")


def read_program(path: Path, maximize: bool | None, title: str | None) -> LinearProgram:
    """`maximize` counts only where the table gives no sense."""
    return _Table(layout_of(path, title)).read(maximize)


class _Table:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.sheet = sheet = layout.sheet
        self.draft = Draft(sheet.path)
        require_distinct(sheet)
        self.others = [k for k in range(len(sheet.header)) if k not in layout.limits]
        self.at_name = sheet.folded.index("name") if "name" in sheet.folded else -1
        self.variables = [k for k in self.others if k != self.at_name and sheet.header[k]]
        if len(self.variables) > MOST_LINES + 1:
            raise fault(sheet.path, sheet.header_line, f"too many columns; {LP_LIMIT}")
        self.left_out: dict[int, str] = {}  # columns, and what each holds
        self.texts: dict[int, tuple[int, str]] = {}  # the first in each column of notes
        self.numeric = set[int]()
        self.names = set[str]()
        self.special: dict[str, dict[int, float]] = {}  # the objective, lower and upper
        self.objective_name = "objective"
        self.maximize: bool | None = None

    def read(self, maximize: bool | None) -> LinearProgram:
        sheet = self.sheet
        for count, (line, cells) in enumerate(sheet):
            if not count:
                self.find_columns(line, cells)
            self.add(line, cells)
        if "objective" not in self.special:
            problem = (
                f"no {sheet.line_noun} has the sense min or max"
                if self.layout.sense is not None
                else f"every {sheet.line_noun} has a limit"
            )
            raise fault(sheet.path, 0, f"{problem}, so there is no objective.\n{EXAMPLE}")
        if self.maximize is None and maximize is None:
            self.sense_by_name()
        for k, (line, cell) in self.texts.items():
            if k in self.numeric:  # then it is a variable after all
                sheet.number(line, k, cell)
            self.left_out[k] = "text"
        if isinstance(sheet, Turned):  # a remark below the table
            blank = (k for k in self.variables if k not in self.numeric and k not in self.left_out)
            self.left_out |= dict.fromkeys(blank, "no numbers")
        bounded = {*self.special.get("lower", ()), *self.special.get("upper", ())}
        free = [k for k in self.variables if k not in self.left_out and k not in bounded]
        self.left_out |= dict.fromkeys(totals_among(free, self.layout, self.draft), "totals")
        for k, what in self.left_out.items():
            name = f"{sheet.column_noun} {sheet.header[k]!r}"
            warn(f"{sheet.path}: the {name} holds {what} and is left out")
        return self.program()

    def find_columns(self, line: int, cells: list[str]) -> None:
        """With the first row's help."""
        sheet = self.sheet
        if self.at_name < 0:  # the names are then in the first column that is in use
            self.at_name = next((k for k in self.others if sheet.header[k] or cells[k]), -1)
            if self.at_name < 0 or is_number(cells[self.at_name]):
                problem = "expected a row's name; add a first column, name"
                raise sheet.error(line, max(self.at_name, 0), problem)
        for k in self.variables:
            if is_left_side(sheet.header[k]):
                self.left_out[k] = "totals"
            elif k > max(self.layout.limits) > self.variables[0] and RESULTS.fullmatch(
                plain(sheet.header[k])
            ):
                self.left_out[k] = "results"
        self.left_out.pop(self.at_name, None)
        self.variables = [k for k in self.variables if k != self.at_name and k not in self.left_out]

    def add(self, line: int, cells: list[str]) -> None:
        sheet = self.sheet
        for k in self.others:
            if cells[k] and k != self.at_name and not sheet.header[k]:
                problem = f"{cells[k][:40]!r} is in a {sheet.column_noun} with no header"
                if (line, k) not in sheet.sums:
                    raise sheet.error(line, k, problem)
        name = cells[self.at_name]
        role = self.role(line, cells)
        if role == "other":
            warn(f"{sheet.path}: the {sheet.line_noun} {name!r} has no limit and is left out")
        elif role == "row":
            self.add_row(line, name or f"row {line}", cells)
        elif role in self.special:
            raise sheet.error(line, self.at_name, self.second(role))
        else:
            side = self.layout.side
            if (
                side is not None
                and cells[side]
                and (role != "objective" or sheet.number(line, side, cells[side]))
            ):
                raise sheet.error(line, side, f"the {role} {sheet.line_noun} takes no right side")
            self.special[role] = self.numbers(line, cells, is_bound=role != "objective")
            if role == "objective":
                self.objective_name = name or self.objective_name

    def second(self, role: str) -> str:
        problem = f"this is a second {role} {self.sheet.line_noun}"
        if role != "objective" or self.layout.sense is not None:
            return problem
        return f"{problem}, since it has no limit, as {self.objective_name!r} has none"

    def role(self, line: int, cells: list[str]) -> str:
        """One of row, objective, lower, upper and other."""
        layout = self.layout
        name = cells[self.at_name]
        if isinstance(self.sheet, Turned) and self.is_text(cells):
            return "other"
        if layout.sense is None:
            if self.has_limit(cells):
                return "row"
            written = ""
        else:
            written = "".join(cells[layout.sense].casefold().split())
        if comparison(written) or written in _LETTERS:
            return "row"
        if goal := _GOAL.fullmatch(written):
            self.maximize = goal[1] == "max"
            return "objective"
        if not written:
            for role, words in (("lower", LOWER), ("upper", UPPER), ("other", _PLAN)):
                if words.fullmatch(plain(name)) and (
                    role != "other" or not any(cells[k] for k in layout.limits)
                ):
                    return role
        if layout.sense is None and self.has_named_objective and not is_objective(name):
            return "other"
        if layout.sense is None or (
            not written and is_objective(name) and not any(cells[k] for k in layout.limits)
        ):
            return "objective"
        problem = f"the sense must be <=, >=, =, min or max, not {cells[layout.sense][:40]!r}"
        raise self.sheet.error(line, layout.sense, problem)

    def has_limit(self, cells: list[str]) -> bool:
        return any(cells[k].casefold() not in _NO_LIMIT for k in self.layout.limits)

    @functools.cached_property
    def has_named_objective(self) -> bool:
        """In a table with two columns of limits, whose rows can be read again."""
        rows = (cells for _, cells in self.sheet.lines())
        return any(is_objective(own[self.at_name]) and not self.has_limit(own) for own in rows)

    def is_text(self, cells: list[str]) -> bool:
        """As a column of notes is, or of each variable's category."""
        has_words = any(cells[k] for k in self.variables)
        return has_words and not any(
            is_number(c) or comparison(c) or c[:1] == "=" for c in cells[1:]
        )

    def numbers(self, line: int, cells: list[str], is_bound: bool = False) -> dict[int, float]:
        """By the sheet's column."""
        sheet = self.sheet
        found = {}
        for k in self.variables:
            cell = cells[k]
            if not cell or (is_bound and cell.casefold() in _NO_LIMIT):
                continue
            if cell[0] == "=" and may_be_total(self.layout, line, k):
                self.left_out[k] = "totals"
            elif NOTES.fullmatch(sheet.folded[k]) and not is_number(cell):
                self.texts.setdefault(k, (line, cell))
            else:
                self.numeric.add(k)
                value = sheet.number(line, k, cell, infinite=is_bound)
                if value or is_bound:
                    found[k] = value
        return found

    def add_row(self, line: int, name: str, cells: list[str]) -> None:
        sheet = self.sheet
        layout = self.layout
        if name in self.names:
            problem = f"an earlier {sheet.line_noun} is also named {name!r}"
            raise sheet.error(line, self.at_name, problem)
        self.names.add(name)
        if len(self.names) > MOST_LINES:
            raise fault(sheet.path, line, f"too many rows; {LP_LIMIT}")
        if len(self.names) * len(self.variables) > MOST_ENTRIES:
            raise fault(sheet.path, line, "the limit for a table is 50 million cells; use MPS")
        terms = self.numbers(line, cells)
        if is_sum_of_rows(name, terms, self.draft, self.special.get("objective", {})):
            problem = (
                f"a {sheet.line_noun} of totals is no constraint; remove {name!r} or rename it"
            )
            raise sheet.error(line, self.at_name, problem)
        if layout.sense is None or layout.side is None:
            lower, upper = (self.limit(line, k, cells) for k in (layout.lower, layout.upper))
        else:
            written = cells[layout.sense]
            sense = comparison(written) or _LETTERS["".join(written.casefold().split())]
            side = sheet.number(line, layout.side, cells[layout.side], infinite=True)
            lower, upper = limits_of(sense, side)
        self.draft.add_row(name, terms, lower, upper)

    def limit(self, line: int, k: int | None, cells: list[str]) -> float | None:
        if k is None or cells[k].casefold() in _NO_LIMIT:
            return None
        return self.sheet.number(line, k, cells[k], infinite=True)

    def sense_by_name(self) -> None:
        name = f"the {self.sheet.line_noun} {self.objective_name!r}"
        self.maximize = is_gain(self.objective_name)
        if self.maximize is None:
            raise fault(
                self.sheet.path,
                0,
                f"{name} is the objective, but nothing says whether more of it is better. Call it "
                "cost or profit, or give --minimize or --maximize (in Python, maximize=)",
            )
        way = "maximised" if self.maximize else "minimised"
        warn(f"{self.sheet.path}: {name} is the objective and, going by its name, is {way}")

    def program(self) -> LinearProgram:
        draft = self.draft
        kept = [k for k in self.variables if k not in self.left_out]
        lower = self.special.get("lower", {})
        upper = self.special.get("upper", {})
        for k in kept:
            draft.add_column(self.sheet.header[k], lower.get(k, 0.0), upper.get(k, math.inf))
        index = np.zeros(len(self.sheet.header), np.int64)
        index[kept] = np.arange(len(kept))
        columns = np.asarray(draft.columns)  # views, so the draft changes
        np.asarray(draft.values)[np.isin(columns, list(self.left_out))] = 0
        columns[:] = index[columns]
        costs = self.special["objective"]
        return draft.program(
            {j: costs.get(k, 0.0) for j, k in enumerate(kept)},
            maximize=bool(self.maximize),
            name=stem(self.sheet.path),
            objective_name=self.objective_name,
        )
