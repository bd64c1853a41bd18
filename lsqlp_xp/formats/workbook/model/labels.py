"""Names for cells, from the labels beside and above them."""

import contextlib
import itertools
from collections import Counter
from typing import Any

from ....text.errors import FormatError
from ..book import Book
from ..calculation import Calculation
from ..places import Address, Area

FARTHEST = 200  # rows or columns to a label
LONGEST = 60  # characters of a label
LARGEST_MERGE = 1_000  # cells
MOST_MERGES = 10_000
MOST_STEPS = 100_000  # for labels that are formulas without a saved value


class Labels:
    def __init__(self, book: Book, variables: dict[Address, Any]) -> None:
        self.book = book
        self.variables = variables
        self.calculation = Calculation(book, dict(variables), {})
        self.calculation.steps_left = MOST_STEPS
        self.corners = {
            cell: area.at()
            for area in book.merged[:MOST_MERGES]
            if area.size <= LARGEST_MERGE
            for cell in area.cells()
        }

    def of_cells(self, areas: list[Area], taken: str = "") -> dict[Address, str]:
        """A distinct name for each cell: the first of its choices that no other cell wants."""
        choices: dict[Address, list[str]] = {}
        has_sheets = len({area.sheet for area in areas}) > 1
        for area in areas:
            for cell, (own, vague) in zip(area.cells(), self._choices(area), strict=True):
                place = str(cell) if has_sheets else cell.short
                choices.setdefault(cell, [*own, f"{vague} {place}".lstrip()])
        for _ in range(3):
            wanted = Counter([taken, *(own[0] for own in choices.values())])
            for own in choices.values():
                if wanted[own[0]] > 1 and own[1:]:
                    del own[0]
        return {cell: own[0] for cell, own in choices.items()}

    def of_cell(self, cell: Address, fully: bool = False) -> str:
        """It may be empty."""
        own, _ = self._choices(Area.of(cell))[0]
        return own[-1 if fully else 0] if own else ""

    def _choices(self, area: Area) -> list[tuple[list[str], str]]:
        """For each cell, the names that may tell it from the others, and a label that need not."""
        rows, columns = area.shape
        sides = self._nearest([area.at(i, 0) for i in range(rows)], 0, -1)
        tops = self._nearest([area.at(0, j) for j in range(columns)], -1, 0)
        is_headed = area.size == 1 and self._text(area.at(-1, 0)) and not self._has_neighbour(area)
        found = []
        for side, top in itertools.product(sides, tops):
            both = ", ".join(filter(None, (side, top)))
            if (rows > 1 and not side) or (columns > 1 and not top):
                own = []
            elif area.size == 1:
                own = [top, side, both] if is_headed else [side, top, both]
            else:
                own = [side if columns == 1 else top if rows == 1 else both, both]
            own = [name for name in dict.fromkeys(own) if name]
            found.append((own, own[0] if own else both))
        return found

    def _has_neighbour(self, area: Area) -> bool:
        """Whether the cell to its left is in use."""
        before = area.at(0, -1)
        return before in self.book.saved or before in self.book.formulas or before in self.variables

    def _nearest(self, cells: list[Address], down: int, across: int) -> list[str]:
        """The nearest line in that direction whose labels tell these cells apart, or else the one
        that does so best. Two lines may do it together, as From and To do."""
        best = [""] * len(cells)
        first = cells[0]
        room = first.row if down else first.column
        for step in range(1, min(room, FARTHEST + 1)):
            line = [Address(c.sheet, c.row + step * down, c.column + step * across) for c in cells]
            labels = [self._text(cell) for cell in line]
            if len(cells) > 2 and not any(labels):
                labels = self._counting(line) or labels
            if len(set(best)) > 1 and all(best) and all(labels) and len(set(labels)) < len(cells):
                labels = list(map(", ".join, zip(labels, best, strict=True)))
            if len(set(labels) - {""}) > len(set(best) - {""}):
                best = labels
            if len(set(best) - {""}) == len(cells):
                break
        return best

    def _counting(self, line: list[Address]) -> list[str]:
        """Months or years: whole numbers that rise by one."""
        values = [self._value(cell) for cell in line]
        if all(type(v) is float and v.is_integer() for v in values) and values == [
            values[0] + k for k in range(len(line))
        ]:
            return [f"{value:.0f}" for value in values]
        return []

    def _value(self, cell: Address) -> Any:
        cell = self.corners.get(cell, cell)
        if cell in self.variables:
            return None
        if cell in self.book.saved or cell not in self.book.formulas:
            return self.book.saved.get(cell)
        with contextlib.suppress(FormatError):  # a label is no part of the model
            self.calculation.work_out([cell])
        return self.calculation.certain.setdefault(cell, None)

    def _text(self, cell: Address) -> str:
        value = self.book.dates.get(cell) or self._value(cell)
        if not isinstance(value, str) or not any(map(str.isalnum, value)):
            return ""
        return " ".join(value.split()).rstrip(":= ")[:LONGEST]
