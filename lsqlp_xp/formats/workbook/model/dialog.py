"""Reads the settings of Solver's dialog, which Excel saves as hidden defined names of a sheet.

solver_adj holds the variable cells, solver_opt the objective cell and solver_typ the goal.
Constraint k has solver_lhs{k}, solver_rel{k} and solver_rhs{k}.
"""

import contextlib
import re
from dataclasses import dataclass
from typing import cast

import numpy as np

from ....text.errors import FormatError
from ...archive import Archive, pick_sheet
from ...text import file_error
from ..addresses import Area
from ..book import Book
from ..calculation import Calculation
from ..values import (
    ExcelError,
    FormulaRefused,
    UnsupportedFeature,
    Value,
    result_or_error,
    to_number,
)
from ..varying import NotPolynomial, Number

# A model may have this many variables, and as many cells on the left of its constraints.
MOST_MODEL_CELLS = 100_000
# These are the meanings of Solver's codes in solver_rel1, solver_rel2, ... and in solver_typ.
RELATIONS = {1: "<=", 2: "=", 3: ">=", 4: "integer", 5: "binary", 6: "all different"}
GOALS = {1: "max", 2: "min", 3: "value"}
_PARTS = {"solver_adj": "the variable cells", "solver_opt": "the objective cell"}


def model_sheet(archive: Archive, wanted: str | None) -> str | None:
    """Returns the sheet to read, or None if no sheet, or not the wanted one, has a Solver model."""
    from openpyxl.utils import quote_sheetname

    path, titles, names = archive.path, archive.titles, archive.names
    holding = [title for title in titles if (title, "solver_adj") in names]
    if not holding and (shared := names.get(("", "solver_adj"))) is not None:
        plain = shared.lstrip("=").casefold()
        starts = {t: (f"{t}!".casefold(), f"{quote_sheetname(t)}!".casefold()) for t in titles}
        holding = [title for title in titles if plain.startswith(starts[title])] or titles[:1]
    if wanted is not None:
        title = pick_sheet(path, wanted, titles)
        return title if title in holding else None
    hidden = [title for title in holding if title in archive.hidden_titles]
    holding = [title for title in holding if title not in hidden]
    hidden = [title for title in hidden if "#REF!" not in names.get((title, "solver_adj"), "")]
    if hidden and not holding:
        raise file_error(
            path,
            0,
            f"only the hidden sheet {hidden[0]!r} holds a Solver model, which may be an old one. "
            "Name the sheet to read with --sheet (in Python, sheet=)",
        )
    intact = [title for title in holding if "#REF!" not in names.get((title, "solver_adj"), "")]
    if len(intact) > 1:
        raise file_error(
            path,
            0,
            f"several sheets hold a Solver model: {', '.join(map(repr, intact))}. "
            "Pick one with --sheet (in Python, sheet=)",
        )
    return next(iter(intact or holding), None)


@dataclass
class Constraint:
    """A constraint of the dialog. Its right side can vary, so it is read for each calculation."""

    number: int
    left: list[Area]
    relation: str


class Dialog:
    """The settings of Solver's dialog on one sheet.

    `target` is the value that the goal "value" asks for. `is_nonnegative` is the option "Make
    Unconstrained Variables Non-Negative", and is None if the file does not state it.
    """

    def __init__(self, book: Book, sheet: str) -> None:
        self.book = book
        self.sheet = sheet
        self.calculation = Calculation(book, {}, {})
        # This records what each setting was read as, for `check_unchanged`.
        self._settings: dict[str, list[Area] | float] = {}
        further = (
            n for scope, n in book.names if scope == sheet and re.fullmatch(r"solver_adj\d+", n)
        )
        self.variables = [a for name in ("solver_adj", *sorted(further)) for a in self.areas(name)]
        self._check_size(self.variables, "variables")
        for area in self.variables:
            book.include(area)
        self.objective = None
        if self.text("solver_opt").strip('=" '):
            (area, *others) = self.areas("solver_opt")
            if others or (area.size > 1 and area not in book.merged):
                raise self.error("solver_opt", "it must be one cell")
            self.objective = area.at()
        self.goal = self.choice("solver_typ", GOALS) if self.objective else "min"
        self.target = self.number("solver_val") if self.goal == "value" else 0.0
        self.is_nonnegative = self.number("solver_neg") == 1 if self.text("solver_neg") else None
        self.ignores_integers = bool(self.text("solver_rlx")) and self.number("solver_rlx") == 1
        self.constraints = [self.constraint(k) for k in range(1, self.count() + 1)]
        self._check_size(
            [area for constraint in self.constraints for area in constraint.left], "constraints"
        )

    def error(self, name: str, problem: str) -> FormatError:
        """Returns an error that names the part of the dialog which the defined name stands for."""
        digits = re.sub(r"\D", "", name)
        is_row = name[:10] in ("solver_lhs", "solver_rel", "solver_rhs")
        part = f"constraint {digits}" if is_row else _PARTS.get(name.rstrip(digits), "an option")
        place = f"in Solver's dialog on the sheet {self.sheet!r}, {part} ({name})"
        return file_error(self.book.path, 0, f"{place}: {problem}", self.text(name))

    def text(self, name: str) -> str:
        """Returns the formula of a setting, or "" if the file has none."""
        return self.book.defining_text(self.sheet, name) or ""

    def grid(self, name: str, calculation: Calculation) -> np.ndarray:
        """Returns the values of a setting, such as the right side of a constraint."""
        return cast(np.ndarray, self._result(name, calculation, as_values=True))

    def _result(self, name: str, calculation: Calculation, as_values: bool) -> Value:
        try:
            if (tree := self.book.definition(self.sheet, name)) is None:
                raise self.error(name, "it is missing; open Solver, and save the workbook again")
            return calculation.result(tree, self.sheet, as_values)
        except FormulaRefused as refusal:
            raise self.error(name, str(refusal)) from None
        except UnsupportedFeature as unsupported:
            raise self.error(name, f"{unsupported} is not supported here") from None

    def areas(self, name: str) -> list[Area]:
        """Reads a setting that is one range or several."""
        areas = self._settings[name] = self._areas(name, self.calculation)
        return areas

    def number(self, name: str) -> float:
        """Reads a setting that is a number."""
        value = self._settings[name] = float(self._number(name, self.calculation))
        return value

    def check_unchanged(self, calculation: Calculation) -> None:
        """Refuses varied cells that decide which cells the dialog means, or one of its options."""
        for name, before in self._settings.items():
            read = self._areas if isinstance(before, list) else self._number
            with contextlib.suppress(NotPolynomial):
                if read(name, calculation) == before:
                    continue
            problem = (
                "a parameter can change it, but all copies must have the same rows and columns"
            )
            raise self.error(name, f"{problem}. Give it as a fixed range or number")

    def _areas(self, name: str, calculation: Calculation) -> list[Area]:
        value = self._result(name, calculation, as_values=False)
        if isinstance(value, ExcelError):
            raise self.error(
                name, f"it is {value.code}; {value.reason or 'were its cells deleted?'}"
            )
        if not isinstance(value, Area | list):
            raise self.error(name, "it must be a range of cells")
        return value if isinstance(value, list) else [value]

    def _number(self, name: str, calculation: Calculation) -> Number:
        value = result_or_error(to_number, self.grid(name, calculation).flat[0])
        if not isinstance(value, Number):
            raise self.error(name, "it must be a number")
        return value

    def choice(self, name: str, meanings: dict[int, str]) -> str:
        """Reads a setting that is a code, and returns its meaning."""
        code = self.number(name)
        if code not in meanings:
            raise self.error(name, f"it must be one of {', '.join(map(str, meanings))}")
        return meanings[int(code)]

    def count(self) -> int:
        """Returns the number of constraints. Names past it are left from deleted ones."""
        if self.text("solver_num"):
            return int(self.number("solver_num"))
        count = 0
        while self.text(f"solver_lhs{count + 1}"):
            count += 1
        return count

    def constraint(self, k: int) -> Constraint:
        relation = self.choice(f"solver_rel{k}", RELATIONS)
        if relation == "all different":
            raise self.error(
                f"solver_rel{k}",
                "all different is not part of a linear program. Use a table of bin variables, "
                "each of whose rows and columns adds up to 1",
            )
        return Constraint(k, self.areas(f"solver_lhs{k}"), relation)

    def _check_size(self, areas: list[Area], what: str) -> None:
        if sum(area.size for area in areas) > MOST_MODEL_CELLS:
            largest = max(areas, key=lambda area: area.size)
            problem = f"the limit for a workbook is {MOST_MODEL_CELLS:,} {what}"
            raise file_error(self.book.path, 0, f"{problem}; {largest} has {largest.size:,} cells")
