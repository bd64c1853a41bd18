"""Reads a workbook's Solver model as a linear program, whose input cells can be parameters.

Solver saves its dialog in hidden names. The formulas that it refers to are calculated as linear
expressions in the variable cells, by these rules:

- A constant limit on a variable cell is a bound. Of several on one side, the loosest is the bound
  and the others are rows. `<=` and `>=` on one formula make one row with two limits.
- "Make unconstrained variables non-negative" applies to each variable without a constant `>=` or
  `=` of its own. A file that lacks this option is refused, unless each variable has a lower limit
  or the rows keep it from being negative.
- "Value of" makes an equality and no objective. Without an objective cell, any feasible plan is
  optimal. An objective cell that no variable feeds is refused.
- "Ignore Integer Constraints" gives the continuous relaxation, as it does in Excel, and every
  result says so. It is refused if a formula tests a binary, since that is linear only at 0 and 1.
- A blank is zero, and so is a dash in SUMPRODUCT. A word there, as on a barred route, is zero if
  the constraints hold its variable at zero, and is otherwise refused. A limit of `""` is refused,
  unless no variable feeds its left side.
- Hidden rows count, except in SUBTOTAL. Its codes 1 to 11 leave out filtered rows, and 101 to 111
  all hidden ones.

An error names the cell of a product of variables, a `#REF!` or `#DIV/0!`, a circular reference, or
a text where a number belongs. That includes a number stored as text within a sum, which Excel would
pass over. A workbook that is set to "precision as displayed" is refused.

All copies have the same rows and columns. So a cell cannot vary if it decides which ranges the
dialog means, or turns a bound into a limit that depends on other variables.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ...models.model import with_origin
from ...models.origins import Binding, CellFormula, Origin
from ...models.problems import LinearProgram
from ...text.errors import FormatError
from ...text.phrases import listing
from ...text.suggestions import did_you_mean
from ..archive import opened
from ..text import file_error, warn
from . import saved_values
from .addresses import Address, Area
from .book import Book
from .calculation import Calculation
from .formulas import Name, Reference, TablePart, parse, walk
from .model.dialog import model_sheet
from .model.inputs import VariedModel
from .model.outputs import cell_formula, cells_labelled
from .model.program import SolverModel
from .values import ExcelError, FormulaRefused, UnsupportedFeature

MOST_VARIED = 2000  # A range that a parameter stands for may have this many cells.


def read_solver_model(path: Path, sheet: str | None) -> LinearProgram | None:
    """Returns the model, or None if the workbook or the named sheet is not set up for Solver."""
    with opened(path) as archive:
        title = model_sheet(archive, sheet)
        if title is None:
            return None
        book = Book(archive)
    try:
        source = SolverModel(book, title)
        model = source.program(source.as_saved)
    # A limit on the work can be met outside any formula, where there is no cell to name.
    except FormulaRefused as refusal:
        raise file_error(path, 0, str(refusal)) from None
    for note in _check_saved_values(source):
        warn(f"{path}: {note}")
    if source.dialog.objective is None:
        warn(f"{path}: Solver has no objective cell here, so any feasible plan is optimal")
    if model.relaxed_count and source.tests_variables():
        problem = (
            '"Ignore Integer Constraints" is on, and formulas test binary variables. A fraction '
            "would count in proportion here, but not in Excel. Clear that option in Solver, and "
            "add --relax if you want the relaxation all the same"
        )
        raise file_error(path, 0, problem)
    model.cells = source.cells
    return with_origin(model, _WorkbookOrigin(source))


def _check_saved_values(source: SolverModel) -> Iterator[str]:
    """Yields the warnings about saved values.

    If one saved value proves stale, the model may use none, and this raises an error instead.
    """
    book = source.book
    values = source.as_saved.fixed_values
    used = source.as_saved.saved_values_used | source.dialog.calculation.saved_values_used
    disagreement = _first_disagreement(source)
    book.staleness = book.staleness or disagreement
    for cell, feature in list(used.items())[:1]:
        if book.staleness:
            raise book.error(cell, saved_values.stale_message(feature, book.staleness))
        more = f", as are those of {len(used) - 1:,} more cells" if len(used) > 1 else ""
        yield f"cell {cell}: {feature} is not supported, so its saved value is used{more}"
    # A program that does not calculate saves a zero beside every formula.
    if disagreement and any(book.saved.get(cell) for cell in values if cell not in source.columns):
        yield f"{disagreement}, which is used; was the workbook saved before it was calculated?"


def _first_disagreement(source: SolverModel) -> str:
    """Describes a formula whose saved value is not the calculated one, or returns ""."""
    book, values, variables = source.book, source.as_saved.fixed_values, list(source.columns)
    found = next(saved_values.disagreements(book, values, variables), "")
    # The expression for a test of a binary holds only at 0 and 1, but the cell may have been saved
    # blank, or as 0.9999999. The formulas are then calculated again with what it held.
    saved = {cell: book.saved.get(cell) for cell in source.integer_cells}
    others = {cell: x for cell, x in saved.items() if type(x) is not float or x not in (0, 1)}
    if found and others:
        again = Calculation(book, source.variables | others, {})
        with contextlib.suppress(FormatError):
            again.calculate(list(values))
            return next(saved_values.disagreements(book, again.fixed_values, variables), "")
    return found


class _WorkbookOrigin(Origin):
    """Builds a workbook's model again for other values of some input cells."""

    def __init__(self, source: SolverModel) -> None:
        self.source = source
        self.book = source.book
        self.title = f"the workbook {self.book.path.name}"

    def bind(self, names: list[str]) -> Binding:
        varied = self._varied(names)
        moves = list(map(self._in_words, varied.cells.values(), varied.given.values()))
        return Binding(moves, varied.build, varied.monomials(), varied.build_many)

    def formula_of(self, name: str, varied: list[str]) -> CellFormula:
        target = self._referred(name)
        cells = []
        if type(target) is Area and (target.size == 1 or target in self.book.merged):
            cells = [target.at()]
        elif type(target) in (Area, list):
            raise ValueError("it is a range of several cells; give one cell that sums them")
        if not any(cell in self.book.formulas or cell in self.source.columns for cell in cells):
            cells = cells_labelled(self.source, name) or cells  # A label may look like an address.
        if not cells:
            raise LookupError
        if cells[1:]:
            raise ValueError(f"it labels {listing(list(map(str, cells)))}; give one address")
        return cell_formula(self._varied(varied), cells[0])

    def _varied(self, names: list[str]) -> VariedModel:
        cells: dict[str, Address] = {}
        for name in names:
            cell = self._cell(name)
            for other in (other for other, taken in cells.items() if taken == cell):
                raise ValueError(f"the parameters {other!r} and {name!r} are both the cell {cell}")
            cells[name] = cell
        given = [self._input(name, cell) for name, cell in cells.items()]
        return VariedModel(self.source, cells, given)

    def inputs_in(self, name: str) -> list[str]:
        area = self._referred(name)
        if type(area) is not Area or area.size == 1 or area in self.book.merged:
            return []
        if area.size > MOST_VARIED:
            raise ValueError(
                f"{name} has {area.size:,} cells, and at most {MOST_VARIED:,} can vary"
            )
        is_at_home = area.sheet == self.source.dialog.sheet
        return [cell.coordinate if is_at_home else str(cell) for cell in area.cells()]

    def label_of(self, name: str) -> str:
        return self.source.labels.of_cell(self._cell(name), fully=True)

    def variables_in(self, name: str) -> list[int]:
        area = self._referred(name)
        if type(area) is not Area:
            return []
        if inside := [j for cell, j in self.source.columns.items() if area.holds(cell)]:
            return inside
        raise ValueError(f"{name} holds none of the cells that Solver changes")

    def _referred(self, name: str) -> object:
        """Returns what a defined name or an address stands for, or None if it is neither.

        An address without a sheet is on the model's sheet.
        """
        from openpyxl.utils import quote_sheetname

        sheet, mark, rest = name.strip().rpartition("!")
        if mark and not sheet.startswith("'"):
            sheet = quote_sheetname(sheet)
        try:
            tree = parse(sheet + mark + rest)
            return self.source.calculation().result(tree, self.source.dialog.sheet, False)
        except (FormulaRefused, UnsupportedFeature):
            return None

    def _cell(self, name: str) -> Address:
        """Returns the one cell that a parameter names."""
        target = self._referred(name)
        sheet = name.strip().rpartition("!")[0]
        if type(target) is Area and (target.size == 1 or target in self.book.merged):
            return target.at()
        if type(target) in (Area, list):
            problem = (
                "it is a range of several cells; give each its own draw with each=True, or have "
                "them all use one cell"
            )
        elif isinstance(target, ExcelError) and target.code == "#REF!":
            problem = (target.reason or "it is #REF!") + did_you_mean(sheet, self.book.titles)
        else:
            defined = [key for _, key in self.book.names if not key.startswith(("solver_", "_xl"))]
            problem = f"it is no cell, such as C5, nor the name of one{did_you_mean(name, defined)}"
        raise ValueError(f"parameter {name!r} of {self.title}: {problem}")

    def _input(self, name: str, cell: Address) -> float | None:
        """Returns a parameter's value as saved, or None for a blank. Refuses a cell that is no
        input.
        """
        formula = self.book.formulas.get(cell)
        if cell in self.source.variables:
            problem = "is one of Solver's variables, so it is chosen, not given"
        elif formula and (formula.area.size > 1 or _has_references(formula.text)):
            problem = f"holds the formula {formula.text[:60]}; vary the cells that feed it"
        else:
            calculation = self.source.calculation()
            calculation.calculate([cell])
            (value,) = calculation.cells([cell])
            if value is None or type(value) is float:
                return value
            shown = value.code if isinstance(value, ExcelError) else value
            problem = f"holds {shown!r:.40}, which is not a number"
        raise ValueError(f"parameter {name!r} of {self.title}: the cell {cell} {problem}")

    def _in_words(self, cell: Address, value: float | None) -> str:
        """Returns the description of a parameter that reports show."""
        label = self.source.labels.of_cell(cell, fully=True)
        now = "blank" if value is None else f"{value:g}"
        return f"sets the cell {cell}{f' ({label})' if label else ''}, which is {now} as saved"


def _has_references(formula: str) -> bool:
    """Returns whether a formula refers to other cells. A malformed one counts as doing so."""
    try:
        tree = parse(formula)
    except FormulaRefused:
        return True
    return any(isinstance(node, Reference | Name | TablePart) for node in walk(tree))
