"""`Calculation`: the values of cells, as linear forms in the variables.

Only what is asked for is worked out. A formula that meets a cell which is not yet known stops,
and is tried again after that cell, so a long chain of formulas needs no deep recursion.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from . import saved
from .book import Book, Formula
from .coercion import date_system
from .copies import Copies, Mixed
from .evaluation import ARRAYS, SINGLE, Evaluation
from .formulas import Node
from .places import Address, Area
from .values import Failure, Linear, Missing, Refusal, Text, Unknown, Value, grid_of, settled

LONGEST_CHAIN = 20_000  # formulas, each of which needs the next
MOST_STEPS = 20_000_000  # operations, cells read and terms added
STEPS_TO_READ = 6  # a cell, for what it costs beside an operation
STEPS_TO_TRY = 20  # a formula
LARGEST_RANGE = 1_000_000  # cells; a range must have fewer


class Calculation:
    def __init__(
        self,
        book: Book,
        certain: dict[Address, Any],
        inputs: dict[Address, Any],
        copies: Copies | None = None,
    ) -> None:
        """`certain` holds the variables, and gains each value that none of the `inputs` feeds, so
        it may serve again for other values of those. `copies` is given if the inputs vary."""
        self.book = book
        self.copies = copies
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

    def evaluate(self, step: Callable[[], Value], is_single: bool = False) -> Value:
        """Returns the result of a step, which is repeated for each group of copies that differ."""
        return self.copies.evaluate(step, is_single) if self.copies else step()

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
                with date_system(self.book.counts_from_1904):
                    found = evaluation.value(tree, ARRAYS)
                    if as_values:
                        found = self.evaluate(functools.partial(evaluation.grid, found))
                return settled(found)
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
                with date_system(self.book.counts_from_1904):
                    self._fill(formula)
                waiting.pop(formula, None)
            except Missing as missing:
                waiting[formula] = cell
                self._check_chain(waiting, missing.cells)
                pending += reversed(missing.cells)
            except Refusal as refusal:
                used = f", and {cell} needs it" if refusal.cell not in (None, cell) else ""
                raise self.book.error(refusal.cell or cell, f"{refusal}{used}") from None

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

        def array() -> np.ndarray:
            found = evaluation.grid(evaluation.value(formula.tree, ARRAYS))
            return grid_of(_spread(found, area), area.shape)

        def single() -> Value:
            found = evaluation.operand(formula.tree, SINGLE)
            return found.flat[0] if isinstance(found, np.ndarray) else found

        try:
            found = self.evaluate(array if formula.is_array else single, is_single=True)
            values = list(found.flat) if isinstance(found, np.ndarray) else [found] * area.size
        except Unknown as unknown:
            values = self._saved_values(formula, str(unknown))
        known = self.uncertain if self.saw_uncertain else self.certain
        for cell, value in zip(area.cells(), values, strict=True):
            if cell not in self.certain:
                known[cell] = self._placed(value, cell)
            self.spend(len(value.terms) if type(value) is Linear else 0)

    def _placed(self, value: Value, cell: Address) -> Value:
        if isinstance(value, Mixed):
            placed = [_placed(own, cell) for own in value.values]
            value = Mixed(placed, value.labels, value.selection)
            return self.evaluate(value.chosen)  # A blank that became zero joins the other numbers.
        return _placed(value, cell)

    def _saved_values(self, formula: Formula, what: str) -> list[Any]:
        area = formula.area
        cure = "Use functions that are supported"
        read = saved.values_read(Evaluation(self, area.at()), formula, what)
        if any(type(value) is Linear for value in read):
            raise Refusal(f"{what} is not supported, and a variable feeds this formula. {cure}")
        if self.saw_uncertain:
            raise Refusal(f"{what} is not supported, and a parameter feeds this formula. {cure}")
        if any(cell not in self.book.saved for cell in area.cells()):
            raise Refusal(
                f"{what} is not supported, and the file has no value for it. Save it from a "
                "spreadsheet program, or type the value in"
            )
        if self.book.staleness:
            raise Refusal(saved.stale(what, self.book.staleness))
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
