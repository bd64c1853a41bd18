"""What Solver's dialog holds, from the hidden names in which it is saved."""

import contextlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....text.errors import FormatError
from ...archive import Archive, pick_sheet
from ...text import fault
from ..book import Book
from ..calculation import Calculation
from ..places import Area
from ..values import Failure, Refusal, Unknown, attempt, number
from ..varying import NotPolynomial

MOST_MODEL_CELLS = 100_000  # variables, and likewise constraints
RELATIONS = {1: "<=", 2: "=", 3: ">=", 4: "integer", 5: "binary", 6: "all different"}
GOALS = {1: "max", 2: "min", 3: "value"}
_PARTS = {"solver_adj": "the variable cells", "solver_opt": "the objective cell"}


def model_sheet(archive: Archive, wanted: str | None) -> str | None:
    """The sheet to read, or None if no sheet, or not the wanted one, is set up for Solver."""
    path, titles, names = archive.path, archive.titles, archive.names
    holding = [title for title in titles if (title, "solver_adj") in names]
    if not holding and (shared := names.get(("", "solver_adj"))) is not None:
        plain = shared.lstrip("=").casefold()
        spellings = {t: (f"{t}!", "'" + t.replace("'", "''") + "'!") for t in titles}
        starts = {t: tuple(own.casefold() for own in both) for t, both in spellings.items()}
        holding = [title for title in titles if plain.startswith(starts[title])] or titles[:1]
    if wanted is not None:
        title = pick_sheet(path, wanted, titles)
        return title if title in holding else None
    hidden = [title for title in holding if title in archive.hidden_titles]
    holding = [title for title in holding if title not in hidden]
    hidden = [own for own in hidden if "#REF!" not in names.get((own, "solver_adj"), "")]
    if hidden and not holding:
        raise fault(
            path,
            0,
            f"only the hidden sheet {hidden[0]!r} holds a Solver model, which may be an old one. "
            "Name the sheet to read with --sheet (in Python, sheet=)",
        )
    intact = [own for own in holding if "#REF!" not in names.get((own, "solver_adj"), "")]
    if len(intact) > 1:
        raise fault(
            path,
            0,
            f"several sheets hold a Solver model: {', '.join(map(repr, intact))}. "
            "Pick one with --sheet (in Python, sheet=)",
        )
    return next(iter(intact or holding), None)


@dataclass
class Constraint:
    number: int
    left: list[Area]
    relation: str


class Dialog:
    def __init__(self, book: Book, sheet: str) -> None:
        self.book = book
        self.sheet = sheet
        self.calculation = Calculation(book, {}, {})
        self._settings: dict[str, list[Area] | float] = {}  # what each name was read as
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
        self._check_size([area for own in self.constraints for area in own.left], "constraints")

    def error(self, name: str, problem: str) -> FormatError:
        digits = re.sub(r"\D", "", name)
        is_row = name[:10] in ("solver_lhs", "solver_rel", "solver_rhs")
        part = f"constraint {digits}" if is_row else _PARTS.get(name.rstrip(digits), "an option")
        place = f"in Solver's dialog on the sheet {self.sheet!r}, {part} ({name})"
        return fault(self.book.path, 0, f"{place}: {problem}", self.text(name))

    def text(self, name: str) -> str:
        return self.book.defining_text(self.sheet, name) or ""

    def result(self, name: str, calculation: Calculation, as_values: bool = True) -> Any:
        try:
            if (tree := self.book.definition(self.sheet, name)) is None:
                raise self.error(name, "it is missing; open Solver, and save the workbook again")
            return calculation.result(tree, self.sheet, as_values)
        except Refusal as refusal:
            raise self.error(name, str(refusal)) from None
        except Unknown as unknown:
            raise self.error(name, f"{unknown} is not supported here") from None

    def areas(self, name: str) -> list[Area]:
        found = self._settings[name] = self._areas(name, self.calculation)
        return found

    def number(self, name: str) -> float:
        found = self._settings[name] = self._number(name, self.calculation)
        return found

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
        found = self.result(name, calculation, as_values=False)
        if isinstance(found, Failure):
            raise self.error(
                name, f"it is {found.code}; {found.reason or 'were its cells deleted?'}"
            )
        if type(found) not in (Area, list):
            raise self.error(name, "it must be a range of cells")
        return found if type(found) is list else [found]

    def _number(self, name: str, calculation: Calculation) -> float:
        grid: np.ndarray = self.result(name, calculation)
        found = attempt(number, grid.flat[0])
        if isinstance(found, Failure):
            raise self.error(name, "it must be a number")
        return found

    def choice(self, name: str, meanings: dict[int, str]) -> str:
        code = self.number(name)
        if code not in meanings:
            raise self.error(name, f"it must be one of {', '.join(map(str, meanings))}")
        return meanings[int(code)]

    def count(self) -> int:
        """Names with higher numbers are left from deleted constraints."""
        if self.text("solver_num"):
            return int(self.number("solver_num"))
        count = 0
        while self.text(f"solver_lhs{count + 1}"):
            count += 1
        return count

    def constraint(self, k: int) -> Constraint:
        relation = self.choice(f"solver_rel{k}", RELATIONS)
        if relation == "all different":
            raise self.error(f"solver_rel{k}", "all different is not part of a linear program")
        return Constraint(k, self.areas(f"solver_lhs{k}"), relation)

    def _check_size(self, areas: list[Area], what: str) -> None:
        if sum(area.size for area in areas) > MOST_MODEL_CELLS:
            largest = max(areas, key=lambda area: area.size)
            problem = f"the limit for a workbook is {MOST_MODEL_CELLS:,} {what}"
            raise fault(self.book.path, 0, f"{problem}; {largest} has {largest.size:,} cells")
