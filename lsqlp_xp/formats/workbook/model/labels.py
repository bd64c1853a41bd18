"""Names the variables and the rows of a model after the labels beside and above their cells."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Mapping

from ....text.errors import FormatError
from ..addresses import Address, Area
from ..book import Book
from ..calculation import Calculation
from ..values import CellValue

# A label may be this many rows or columns away, and is cut to this many characters.
FARTHEST = 200
LONGEST = 60
# A merged range shares its label only if it has at most this many cells, and is among the first so
# many merged ranges.
LARGEST_MERGE = 1_000
MOST_MERGES = 10_000
# This limits the work on labels that are formulas without a saved value.
MOST_STEPS = 100_000


class Labels:
    """Finds names for cells. A variable cell is never taken for a label."""

    def __init__(self, book: Book, variables: Mapping[Address, CellValue]) -> None:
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
        """Returns a distinct name for each cell, which also differs from `taken`.

        A cell gets the first of its choices that no other cell wants. Its last resort has its
        address.
        """
        choices: dict[Address, list[str]] = {}
        has_sheets = len({area.sheet for area in areas}) > 1
        for area in areas:
            for cell, (names, prefix) in zip(area.cells(), self._choices(area), strict=True):
                place = str(cell) if has_sheets else cell.coordinate
                choices.setdefault(cell, [*names, f"{prefix} {place}".lstrip()])
        for _ in range(3):
            wanted = Counter([taken, *(names[0] for names in choices.values())])
            for names in choices.values():
                if wanted[names[0]] > 1 and names[1:]:
                    del names[0]
        return {cell: names[0] for cell, names in choices.items()}

    def of_cell(self, cell: Address, fully: bool = False) -> str:
        """Returns a cell's name, or "" if it has no label. `fully` asks for both of its labels."""
        names, _ = self._choices(Area.of(cell))[0]
        return names[-1 if fully else 0] if names else ""

    def _choices(self, area: Area) -> list[tuple[list[str], str]]:
        """Returns each cell's possible names, best first, and a label to put before its address."""
        rows, columns = area.shape
        sides = self._nearest([area.at(i, 0) for i in range(rows)], 0, -1)
        tops = self._nearest([area.at(0, j) for j in range(columns)], -1, 0)
        is_headed = area.size == 1 and self._text(area.at(-1, 0)) and not self._has_neighbour(area)
        choices = []
        for side, top in itertools.product(sides, tops):
            both = ", ".join(filter(None, (side, top)))
            if (rows > 1 and not side) or (columns > 1 and not top):
                names = []
            elif area.size == 1:
                names = [top, side, both] if is_headed else [side, top, both]
            else:
                names = [side if columns == 1 else top if rows == 1 else both, both]
            names = [name for name in dict.fromkeys(names) if name]
            choices.append((names, names[0] if names else both))
        return choices

    def _has_neighbour(self, area: Area) -> bool:
        """Returns whether the cell to the left of the range's first cell is in use."""
        before = area.at(0, -1)
        return before in self.book.saved or before in self.book.formulas or before in self.variables

    def _nearest(self, cells: list[Address], down: int, across: int) -> list[str]:
        """Returns a label for each cell, from the row or the column that lies in this direction.

        It takes the nearest line whose labels tell the cells apart, or else the one that does so
        best. Two lines may do it together, as From and To do.
        """
        best = [""] * len(cells)
        first = cells[0]
        room = first.row if down else first.column
        for step in range(1, min(room, FARTHEST + 1)):
            line = [Address(c.sheet, c.row + step * down, c.column + step * across) for c in cells]
            labels = [self._text(cell) for cell in line]
            if len(cells) > 2 and not any(labels):
                labels = self._consecutive_numbers(line) or labels
            if len(set(best)) > 1 and all(best) and all(labels) and len(set(labels)) < len(cells):
                labels = list(map(", ".join, zip(labels, best, strict=True)))
            if len(set(labels) - {""}) > len(set(best) - {""}):
                best = labels
            if len(set(best) - {""}) == len(cells):
                break
        return best

    def _consecutive_numbers(self, line: list[Address]) -> list[str]:
        """Returns the cells as labels if they are whole numbers that rise by one, such as years."""
        values = [self._value(cell) for cell in line]
        numbers = [v for v in values if type(v) is float and v.is_integer()]
        if len(numbers) == len(line) and numbers == [numbers[0] + k for k in range(len(line))]:
            return [f"{value:.0f}" for value in numbers]
        return []

    def _value(self, cell: Address) -> CellValue:
        """Returns a label's value. A formula is calculated only if no value was saved."""
        cell = self.corners.get(cell, cell)
        if cell in self.variables:
            return None
        if cell in self.book.saved or cell not in self.book.formulas:
            return self.book.saved.get(cell)
        # A label is no part of the model, so an error in it does not matter.
        with contextlib.suppress(FormatError):
            self.calculation.calculate([cell])
        return self.calculation.fixed_values.setdefault(cell, None)

    def _text(self, cell: Address) -> str:
        """Returns a cell's text or date as a label, or "" if it has neither letters nor digits."""
        value = self.book.dates.get(cell) or self._value(cell)
        if not isinstance(value, str) or not any(map(str.isalnum, value)):
            return ""
        return " ".join(value.split()).rstrip(":= ")[:LONGEST]
