"""Cells and ranges. Rows and columns count from 1."""

import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..archive import LAST_COLUMN, LAST_ROW
from ..text import letters

_CELL = re.compile(r"\$?([A-Za-z]{1,3})\$?([0-9]{1,7})")


class Address(NamedTuple):
    sheet: str
    row: int
    column: int

    @property
    def short(self) -> str:
        return f"{letters(self.column)}{self.row}"

    def __str__(self) -> str:
        is_plain = self.sheet.isidentifier()
        return f"{self.sheet}!{self.short}" if is_plain else f"'{self.sheet}'!{self.short}"


_as_address = functools.partial(tuple.__new__, Address)  # without its constructor's Python code


class Area(NamedTuple):
    sheet: str
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, cell: Address) -> "Area":
        return cls(*cell, cell.row, cell.column)

    @classmethod
    def named(cls, sheet: str, text: str) -> "Area | None":
        """From "B2" or "B2:D4"."""
        corners = [_CELL.fullmatch(corner) for corner in text.split(":")]
        rows = [int(corner[2]) for corner in corners if corner]
        columns = [column_number(corner[1]) for corner in corners if corner]
        if not all(corners):
            return None
        area = cls(sheet, min(rows), min(columns), max(rows), max(columns))
        return area if area.is_on_a_sheet else None

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top + 1, self.right - self.left + 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def is_on_a_sheet(self) -> bool:
        return (
            0 < self.top <= self.bottom <= LAST_ROW and 0 < self.left <= self.right <= LAST_COLUMN
        )

    def at(self, down: int = 0, across: int = 0) -> Address:
        return Address(self.sheet, self.top + down, self.left + across)

    def in_line_with(self, cell: Address) -> tuple[int, int]:
        """How far down and across it the cell's row and column lie, which may be outside it."""
        rows, columns = self.shape
        down = cell.row - self.top if rows > 1 else 0
        return down, cell.column - self.left if columns > 1 else 0

    def cells(self) -> Iterator[Address]:
        """Row by row."""
        rows = range(self.top, self.bottom + 1)
        columns = range(self.left, self.right + 1)
        return map(_as_address, itertools.product([self.sheet], rows, columns))

    def __str__(self) -> str:
        last = Address(self.sheet, self.bottom, self.right)
        return str(last) if self.size == 1 else f"{self.at()}:{last.short}"


def column_number(name: str) -> int:
    number = 0
    for letter in name.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
