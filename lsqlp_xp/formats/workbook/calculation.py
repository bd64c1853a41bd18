"""`Calculation`: the values of cells, as linear forms in the variables.

Only what is asked for is worked out. A formula that meets a cell which is not yet known stops,
and is tried again after that cell, so a long chain of formulas needs no deep recursion.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .book import Book, Formula
from .evaluation import ARRAYS, SINGLE, Evaluation, Missing
from .formulas import Node
from .places import Address, Area
from .values import Failure, Linear, Refusal, Text, Unknown, grid_of

LONGEST_CHAIN = 20_000  # formulas, each of which needs the next
MOST_STEPS = 20_000_000  # operations, cells read and terms added
STEPS_TO_READ = 6  # a cell, for what it costs beside an operation
STEPS_TO_TRY = 20  # a formula
LARGEST_RANGE = 1_000_000  # cells; a range must have fewer


class Calculation:
    def __init__(self, book: Book, certain: dict[Address, Any], inputs: dict[Address, Any]) -> None:
        """`certain` holds the variables, and gains each value that none of the `inputs` feeds, so
        it may serve again for other values of those."""
        self.book = book
        self.certain = certain
        self.uncertain = dict(inputs)
        self.borrowed: dict[Address, str] = {}  # cells whose saved value is used, and why
        self.saw_uncertain = False  # in the formula at hand
        self._grids: dict[Area, tuple[np.ndarray, bool]] = {}
        self.steps_left = MOST_STEPS

    def spend(self, steps: int) -> None:
        self.steps_left -= steps
        if self.steps_left < 0:
            raise Refusal("gave up here: the limit for a workbook is 20 million steps")

    def cells(self, addresses: Iterable[Address]) -> list[Any]:
        """Their values. Raises `Missing` with all those that are still to be worked out."""
        values = []
        missing = []
        for address in addresses:
            if address in self.certain:
                values.append(self.certain[address])
            elif address in self.uncertain:
                values.append(self.uncertain[address])
                self.saw_uncertain = True
            elif address in self.book.formulas:
                missing.append(address)
            else:
                values.append(self.book.saved.get(address))
        self.spend(STEPS_TO_READ * (len(values) + len(missing)))
        if missing:
            raise Missing(missing)
        return values

    def grid(self, area: Area) -> np.ndarray:
        if area.size >= LARGEST_RANGE:
            raise Refusal(f"{area} is too large: the limit for a range is under a million cells")
        if area not in self._grids:
            before, self.saw_uncertain = self.saw_uncertain, False
            self._grids[area] = grid_of(self.cells(area.cells()), area.shape), self.saw_uncertain
            self.saw_uncertain = before
        grid, is_uncertain = self._grids[area]
        self.saw_uncertain |= is_uncertain
        self.spend(grid.size)
        return grid

    def result(self, tree: Node, sheet: str, as_values: bool = True) -> Any:
        """Of a formula that stands in no cell: an array, or else what it refers to."""
        while True:
            evaluation = Evaluation(self, Address(sheet, 1, 1))
            try:
                found = evaluation.value(tree, ARRAYS)
                return evaluation.grid(found) if as_values else found
            except Missing as missing:
                self.work_out(missing.cells)

    def work_out(self, cells: list[Address]) -> None:
        pending = cells[::-1]
        waiting: dict[Formula, Address] = {}  # each needs the next
        while pending:
            cell = pending[-1]
            if cell in self.certain or cell in self.uncertain or cell not in self.book.formulas:
                pending.pop()
                continue
            formula = self.book.formulas[cell]
            try:
                self._fill(formula)
                waiting.pop(formula, None)
            except Missing as missing:
                waiting[formula] = cell
                self._check_chain(waiting, missing.cells)
                pending += reversed(missing.cells)
            except Refusal as refusal:
                raise self.book.error(cell, str(refusal)) from None

    def _check_chain(self, waiting: dict[Formula, Address], needed: list[Address]) -> None:
        for cell in needed:
            if self.book.formulas[cell] in waiting:
                start = list(waiting).index(self.book.formulas[cell])
                circle = [str(own) for own in list(waiting.values())[start:]]
                path = circle if len(circle) < 6 else [*circle[:4], "...", circle[-1]]
                problem = f"this is a circular reference: {' -> '.join(path)} -> {circle[0]}"
                raise self.book.error(cell, problem)
        if len(waiting) > LONGEST_CHAIN:
            problem = f"the limit for a chain of formulas is {LONGEST_CHAIN:,}, and this has more"
            raise self.book.error(next(iter(waiting.values())), problem)

    def _fill(self, formula: Formula) -> None:
        self.spend(STEPS_TO_TRY)
        area = formula.area
        self.saw_uncertain = False
        evaluation = Evaluation(self, area.at())
        try:
            if formula.is_array:
                values = _spread(evaluation.grid(evaluation.value(formula.tree, ARRAYS)), area)
            else:
                found = evaluation.operand(formula.tree, SINGLE)
                values = [found.flat[0] if isinstance(found, np.ndarray) else found]
        except Unknown as unknown:
            values = self._saved_values(formula, str(unknown))
        known = self.uncertain if self.saw_uncertain else self.certain
        for cell, value in zip(area.cells(), values, strict=True):
            if cell not in self.certain:
                known[cell] = _placed(value, cell)
            self.spend(len(value.terms) if type(value) is Linear else 0)

    def _saved_values(self, formula: Formula, what: str) -> list[Any]:
        area = formula.area
        if Evaluation(self, area.at()).is_fed_by_variables(formula.tree):
            raise Refusal(f"{what} is not supported, and a variable feeds this formula")
        if self.saw_uncertain:
            raise Refusal(f"{what} is not supported, and a parameter feeds this formula")
        if any(cell not in self.book.saved for cell in area.cells()):
            raise Refusal(
                f"{what} is not supported, and the file has no value for it. Save it from a "
                "spreadsheet program, or type the value in"
            )
        self.borrowed[area.at()] = what
        return [self.book.saved[cell] for cell in area.cells()]


def _spread(grid: np.ndarray, area: Area) -> list[Any]:
    """An array formula's result over its cells. A single row or column is repeated."""
    rows, columns = grid.shape
    places = ((i if rows > 1 else 0, j if columns > 1 else 0) for i, j in np.ndindex(area.shape))
    return [grid[i, j] if i < rows and j < columns else Failure("#N/A") for i, j in places]


def _placed(value: Any, cell: Address) -> Any:
    """A formula's result, which knows where it came from if it may have to be blamed."""
    if isinstance(value, Failure) and value.cell is None:
        return Failure(value.code, value.reason, cell)
    if type(value) is str:
        return Text.at(cell, value)
    return 0.0 if value is None else value
