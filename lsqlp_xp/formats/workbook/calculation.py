"""Calculates the values of cells, as affine expressions in Solver's variables.

Only the cells that are asked for are calculated, along with those that they need. A formula that
meets a cell which is not yet known stops, and is tried again after that cell, so a long chain of
formulas needs no deep recursion.
"""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from . import saved_values
from .addresses import Address, Area
from .book import Book, Formula
from .coercion import date_system
from .copies import Copies, MixedValue
from .evaluation import Evaluation
from .formulas import Node
from .functions.declaration import RangeMode
from .values import (
    AffineExpression,
    BinaryTest,
    CellsNeeded,
    CellText,
    CellValue,
    ExcelError,
    FormulaRefused,
    Operand,
    UnsupportedFeature,
    Value,
    ValueT,
    grid_of,
    resolved,
)

# A chain of formulas, each of which needs the next, may be this long.
LONGEST_CHAIN = 20_000
# A calculation may take this many steps. An operation, or adding one term, is one step. Reading a
# cell and trying a formula count as several steps, in proportion to the time that they take.
MOST_STEPS = 20_000_000
STEPS_TO_READ = 6
STEPS_TO_TRY = 20
# A range must have fewer cells than this.
LARGEST_RANGE = 1_000_000


class Calculation:
    """Calculates cells for one set of inputs, and keeps the results.

    `fixed_values` starts with the variables, and gains each value that none of the `inputs` feeds.
    So it may serve again for other values of those inputs. The other results are kept in
    `varied_values`. `copies` is given if the inputs are `Varying` numbers.
    """

    def __init__(
        self,
        book: Book,
        fixed_values: dict[Address, CellValue],
        inputs: dict[Address, CellValue],
        copies: Copies | None = None,
    ) -> None:
        self.book = book
        self.copies = copies
        self.fixed_values = fixed_values
        self.varied_values = dict(inputs)
        # This maps each cell whose saved value is used to the feature that is not supported.
        self.saved_values_used: dict[Address, str] = {}
        # This is set once the current formula reads a value that a varied cell feeds.
        self.reads_varied_cell = False
        self._grids: dict[Area, tuple[np.ndarray, bool]] = {}
        self.steps_left = MOST_STEPS

    def spend(self, steps: int) -> None:
        """Counts steps of work, and refuses the workbook once there have been too many."""
        self.steps_left -= steps
        if self.steps_left < 0:
            raise FormulaRefused("gave up here: the limit for a workbook is 20 million steps")

    def evaluate(self, step: Callable[[], ValueT], is_single: bool = False) -> ValueT:
        """Returns the result of a step, which is repeated for each group of copies that differ."""
        return self.copies.evaluate(step, is_single) if self.copies else step()

    def cells(self, addresses: Iterable[Address]) -> list[CellValue]:
        """Returns the cells' values, or raises `CellsNeeded` with all those not yet calculated."""
        values = []
        missing = []
        for address in addresses:
            if address in self.fixed_values:
                values.append(self.fixed_values[address])
            elif address in self.varied_values:
                values.append(self.varied_values[address])
                self.reads_varied_cell = True
            elif address in self.book.formulas:
                missing.append(address)
            else:
                values.append(self.book.saved.get(address))
        self.spend(STEPS_TO_READ * (len(values) + len(missing)))
        if missing:
            raise CellsNeeded(missing)
        return values

    def grid(self, area: Area) -> np.ndarray:
        """Returns the values of a range as a grid, which is kept for later formulas."""
        if area.size >= LARGEST_RANGE:
            raise FormulaRefused(
                f"{area} is too large: the limit for a range is under a million cells"
            )
        if area not in self._grids:
            before, self.reads_varied_cell = self.reads_varied_cell, False
            grid = grid_of(self.cells(area.cells()), area.shape)
            self._grids[area] = grid, self.reads_varied_cell
            self.reads_varied_cell = before
        grid, is_varied = self._grids[area]
        self.reads_varied_cell |= is_varied
        self.spend(grid.size)
        return grid

    def result(self, tree: Node, sheet: str, as_values: bool = True) -> Value:
        """Evaluates a formula that stands in no cell, such as a setting of Solver's dialog.

        Returns a grid of its values. Without `as_values`, a reference is returned as its range.
        """
        while True:
            evaluation = Evaluation(self, Address(sheet, 1, 1))
            try:
                with date_system(self.book.counts_from_1904):
                    value = evaluation.value(tree, RangeMode.WHOLE)
                    if as_values:
                        value = self.evaluate(functools.partial(evaluation.grid, value))
                return resolved(value)
            except CellsNeeded as needed:
                self.calculate(needed.cells)

    def calculate(self, cells: list[Address]) -> None:
        """Calculates these cells, and before them every formula that they need."""
        pending = cells[::-1]
        # Each of these formulas waits for the next one.
        waiting: dict[Formula, Address] = {}
        while pending:
            cell = pending[-1]
            if (
                cell in self.fixed_values
                or cell in self.varied_values
                or cell not in self.book.formulas
            ):
                pending.pop()
                continue
            formula = self.book.formulas[cell]
            try:
                with date_system(self.book.counts_from_1904):
                    self._fill(formula)
                waiting.pop(formula, None)
            except CellsNeeded as needed:
                waiting[formula] = cell
                self._check_chain(waiting, needed.cells)
                pending += reversed(needed.cells)
            except FormulaRefused as refusal:
                used = f", and {cell} needs it" if refusal.cell not in (None, cell) else ""
                raise self.book.error(refusal.cell or cell, f"{refusal}{used}") from None

    def _check_chain(self, waiting: dict[Formula, Address], needed: list[Address]) -> None:
        """Refuses a circular reference, and a chain of formulas that is too long."""
        for cell in needed:
            if self.book.formulas[cell] in waiting:
                start = list(waiting).index(self.book.formulas[cell])
                circle = [str(link) for link in list(waiting.values())[start:]]
                path = circle if len(circle) < 6 else [*circle[:4], "...", circle[-1]]
                problem = f"this is a circular reference: {' -> '.join(path)} -> {circle[0]}"
                raise self.book.error(cell, problem)
        if len(waiting) > LONGEST_CHAIN:
            problem = f"the limit for a chain of formulas is {LONGEST_CHAIN:,}, and this has more"
            raise self.book.error(next(iter(waiting.values())), problem)

    def _fill(self, formula: Formula) -> None:
        """Evaluates one formula, and records the value of each cell that it fills."""
        self.spend(STEPS_TO_TRY)
        area = formula.area
        self.reads_varied_cell = False
        evaluation = Evaluation(self, area.at())

        def array() -> np.ndarray:
            result = evaluation.grid(evaluation.value(formula.tree, RangeMode.WHOLE))
            return grid_of(_spread(result, area), area.shape)

        def single() -> Operand:
            result = evaluation.operand(formula.tree, RangeMode.INTERSECT)
            return result.flat[0] if isinstance(result, np.ndarray) else result

        try:
            result = self.evaluate(array if formula.is_array else single, is_single=True)
            values = list(result.flat) if isinstance(result, np.ndarray) else [result] * area.size
        except UnsupportedFeature as unsupported:
            values = self._saved_values(formula, str(unsupported))
        known = self.varied_values if self.reads_varied_cell else self.fixed_values
        for cell, value in zip(area.cells(), values, strict=True):
            if cell not in self.fixed_values:
                known[cell] = self._stored(value, cell)
            self.spend(len(value.terms) if type(value) is AffineExpression else 0)

    def _stored(self, value: CellValue, cell: Address) -> CellValue:
        """Returns a formula's result as its cell holds it, in every copy."""
        if isinstance(value, MixedValue):
            stored = [_as_stored(option, cell) for option in value.values]
            mixed: CellValue = MixedValue(stored, value.labels, value.selection)
            # Merging the groups again lets a blank that became zero join the other numbers.
            return self.evaluate(lambda: resolved(mixed))
        return _as_stored(value, cell)

    def _saved_values(self, formula: Formula, feature: str) -> list[CellValue]:
        """Returns the saved values of a formula that has an unsupported feature.

        Raises `FormulaRefused` unless they are up to date, and the same for every plan and copy.
        """
        area = formula.area
        cure = "Use functions that are supported"
        read = saved_values.values_read(Evaluation(self, area.at()), formula, feature)
        if any(isinstance(value, AffineExpression | BinaryTest) for value in read):
            raise FormulaRefused(
                f"{feature} is not supported, and a variable feeds this formula. {cure}"
            )
        if self.reads_varied_cell:
            raise FormulaRefused(
                f"{feature} is not supported, and a parameter feeds this formula. {cure}"
            )
        if any(cell not in self.book.saved for cell in area.cells()):
            raise FormulaRefused(
                f"{feature} is not supported, and the file has no value for it. Save it from a "
                "spreadsheet program, or type the value in"
            )
        if self.book.staleness:
            raise FormulaRefused(saved_values.stale_message(feature, self.book.staleness))
        self.saved_values_used[area.at()] = feature
        return [self.book.saved[cell] for cell in area.cells()]


def _spread(grid: np.ndarray, area: Area) -> list[CellValue]:
    """Returns an array formula's value for each of its cells, row by row.

    As in Excel, a single row or column is repeated, and cells beyond the result get #N/A.
    """
    rows, columns = grid.shape
    places = ((i if rows > 1 else 0, j if columns > 1 else 0) for i, j in np.ndindex(area.shape))
    return [grid[i, j] if i < rows and j < columns else ExcelError("#N/A") for i, j in places]


def _as_stored(value: ValueT, cell: Address) -> ValueT:
    """Returns a formula's result as its cell holds it.

    A blank becomes zero. An error or a text remembers the cell, so that a message can name it.
    """
    if isinstance(value, ExcelError) and value.cell is None:
        return ExcelError(value.code, value.reason, cell)
    if type(value) is str:
        return CellText.at(cell, value)
    return 0.0 if value is None else value
