"""Defines the address of a cell, and a rectangular range of cells.

Rows and columns count from 1. Like the rest of this package, the module imports openpyxl only when
it is used, so that a missing installation is reported with its cure.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ..archive import LAST_COLUMN, LAST_ROW


class Address(NamedTuple):
    sheet: str
    row: int
    column: int

    @property
    def coordinate(self) -> str:
        """Returns the address without its sheet, such as B2."""
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(self.column)}{self.row}"

    def __str__(self) -> str:
        sheet = self.sheet if self.sheet.isidentifier() else f"'{self.sheet}'"
        return f"{sheet}!{self.coordinate}"


# This makes an `Address` from a tuple, and is faster than the constructor, which runs Python code.
_as_address = functools.partial(tuple.__new__, Address)


class Area(NamedTuple):
    """A rectangular range of cells on one sheet. All four edges belong to it."""

    sheet: str
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, cell: Address) -> "Area":
        """Returns the range that holds just this cell."""
        return cls(*cell, cell.row, cell.column)

    @classmethod
    def named(cls, sheet: str, text: str) -> "Area | None":
        """Returns the range for a text such as "B2" or "B2:D4", or None if it is no such range."""
        from openpyxl.utils import range_boundaries

        try:
            left, top, right, bottom = (edge or 0 for edge in range_boundaries(text))
        except ValueError:
            return None
        area = cls(sheet, min(top, bottom), min(left, right), max(top, bottom), max(left, right))
        return area if area.is_on_a_sheet else None

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top + 1, self.right - self.left + 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def is_on_a_sheet(self) -> bool:
        """Returns whether the range is not empty and lies within Excel's rows and columns."""
        return (
            0 < self.top <= self.bottom <= LAST_ROW and 0 < self.left <= self.right <= LAST_COLUMN
        )

    def holds(self, cell: Address) -> bool:
        is_in_rows = cell.sheet == self.sheet and self.top <= cell.row <= self.bottom
        return is_in_rows and self.left <= cell.column <= self.right

    def at(self, down: int = 0, across: int = 0) -> Address:
        """Returns the cell at this offset from the top left corner. It may be past the edges."""
        return Address(self.sheet, self.top + down, self.left + across)

    def in_line_with(self, cell: Address) -> tuple[int, int]:
        """Returns the offset of the range's cell that is in the given cell's row and column.

        This is Excel's implicit intersection. The offset is zero along a side of length one, and
        may otherwise lie outside the range.
        """
        rows, columns = self.shape
        down = cell.row - self.top if rows > 1 else 0
        return down, cell.column - self.left if columns > 1 else 0

    def cells(self) -> Iterator[Address]:
        """Yields the addresses of the cells, row by row."""
        rows = range(self.top, self.bottom + 1)
        columns = range(self.left, self.right + 1)
        return map(_as_address, itertools.product([self.sheet], rows, columns))

    def __str__(self) -> str:
        last = Address(self.sheet, self.bottom, self.right)
        return str(last) if self.size == 1 else f"{self.at()}:{last.coordinate}"
