"""Reads a workbook's Solver model, whose input cells can then be parameters."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...models.model import with_origin
from ...models.origins import Binding, Origin
from ...models.problems import LinearProgram
from ..archive import opened
from ..text import fault, nearest, warn
from . import saved
from .book import Book
from .formulas import Name, Reference, TablePart, parse, parts_of
from .model.dialog import model_sheet
from .model.inputs import VariedModel
from .model.program import SolverModel
from .places import Address, Area
from .values import Failure, Refusal, Unknown


def read_solver_model(path: Path, sheet: str | None) -> LinearProgram | None:
    """None if the workbook, or that sheet, is not set up for Solver."""
    with opened(path) as archive:
        title = model_sheet(archive, sheet)
        if title is None:
            return None
        book = Book(archive)
    try:
        source = SolverModel(book, title)
        model = source.program(source.as_saved)
    except Refusal as refusal:  # a limit, met outside any formula
        raise fault(path, 0, str(refusal)) from None
    for note in _check_saved_values(source):
        warn(f"{path}: {note}")
    if source.dialog.objective is None:
        warn(f"{path}: Solver has no objective cell here, so any feasible plan is optimal")
    return with_origin(model, _Workbook(source))


def _check_saved_values(source: SolverModel) -> Iterator[str]:
    """Refuses saved values that the model needs if others prove stale, and yields the warnings."""
    book = source.book
    values = source.as_saved.certain
    borrowed = source.as_saved.borrowed | source.dialog.calculation.borrowed
    disagreement = next(saved.disagreements(book, values, list(source.columns)), "")
    book.staleness = book.staleness or disagreement
    for cell, what in list(borrowed.items())[:1]:
        if book.staleness:
            raise book.error(cell, saved.stale(what, book.staleness))
        more = f", as are those of {len(borrowed) - 1:,} more cells" if len(borrowed) > 1 else ""
        yield f"cell {cell}: {what} is not supported, so its saved value is used{more}"
    # A program that does not calculate saves a zero beside every formula.
    if disagreement and any(book.saved.get(cell) for cell in values if cell not in source.columns):
        yield f"{disagreement}, which is used; was the workbook saved before it was calculated?"


class _Workbook(Origin):
    def __init__(self, source: SolverModel) -> None:
        self.source = source
        self.book = source.book
        self.title = f"the workbook {self.book.path.name}"

    def bind(self, names: list[str]) -> Binding:
        cells: dict[str, Address] = {}
        for name in names:
            cell = self._cell(name)
            for other in (other for other, own in cells.items() if own == cell):
                raise ValueError(f"the parameters {other!r} and {name!r} are both the cell {cell}")
            cells[name] = cell
        given = [self._input(name, cell) for name, cell in cells.items()]
        moves = list(map(self._in_words, cells.values(), given))
        varied = VariedModel(self.source, cells, given)
        return Binding(moves, varied.build, varied.monomials(), varied.build_many)

    def _cell(self, name: str) -> Address:
        """An address, which is on the model's sheet unless it says otherwise, or a defined name."""
        sheet, mark, rest = name.strip().rpartition("!")
        if mark and not sheet.startswith("'"):
            sheet = "'" + sheet.replace("'", "''") + "'"
        try:
            tree = parse(sheet + mark + rest)
            found = self.source.calculation().result(tree, self.source.dialog.sheet, False)
        except (Refusal, Unknown):
            found = None
        if type(found) is Area and (found.size == 1 or found in self.book.merged):
            return found.at()
        if type(found) in (Area, list):
            problem = "it is a range of several cells; name each, or have them all use one cell"
        elif isinstance(found, Failure) and found.code == "#REF!":
            problem = (found.reason or "it is #REF!") + nearest(sheet, self.book.titles)
        else:
            defined = [own for _, own in self.book.names if not own.startswith(("solver_", "_xl"))]
            problem = f"it is no cell, such as C5, nor the name of one{nearest(name, defined)}"
        raise ValueError(f"parameter {name!r} of {self.title}: {problem}")

    def _input(self, name: str, cell: Address) -> Any:
        """The value that it has now."""
        formula = self.book.formulas.get(cell)
        if cell in self.source.variables:
            problem = "is one of Solver's variables, so it is chosen, not given"
        elif formula and (formula.area.size > 1 or _has_references(formula.text)):
            problem = f"holds the formula {formula.text[:60]}; vary the cells that feed it"
        else:
            calculation = self.source.calculation()
            calculation.work_out([cell])
            (value,) = calculation.cells([cell])
            if value is None or type(value) is float:
                return value
            problem = f"holds {getattr(value, 'code', value)!r:.40}, which is not a number"
        raise ValueError(f"parameter {name!r} of {self.title}: the cell {cell} {problem}")

    def _in_words(self, cell: Address, value: float | None) -> str:
        label = self.source.labels.of_cell(cell, fully=True)
        now = "blank" if value is None else f"{value:g}"
        return f"sets the cell {cell}{f' ({label})' if label else ''}, which is {now} as saved"


def _has_references(formula: str) -> bool:
    try:
        tree = parse(formula)
    except Refusal:
        return True
    return any(isinstance(own, Reference | Name | TablePart) for own in parts_of(tree))
