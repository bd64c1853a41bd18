"""Holds a workbook in memory: its constants, formulas, defined names, tables and hidden rows."""

import functools
import re
from dataclasses import dataclass

from ...text.errors import FormatError
from ..archive import FALSE, Archive, TableRange
from ..text import file_error
from .addresses import Address, Area
from .formulas import Node, TablePart, parse
from .values import CellText, ExcelError, FormulaRefused, Scalar

# A workbook may have this many filled cells.
MOST_CELLS = 2_000_000
# This matches one bracketed item of a structured reference. An apostrophe escapes a character.
_ITEM = re.compile(r"\[((?:'.|[^\[\]'])*+)\]")


@dataclass(eq=False)
class Formula:
    """The text of a formula, and the cells that it fills. Only an array formula fills several."""

    text: str
    area: Area
    is_array: bool

    @functools.cached_property
    def tree(self) -> Node:
        return parse(self.text)


class Book:
    """The contents of all the sheets of a workbook, as they were saved. It calculates nothing."""

    def __init__(self, archive: Archive) -> None:
        self.path = archive.path
        self.titles = archive.titles
        self.titles_by_casefold = {title.casefold(): title for title in self.titles}
        self.names = archive.names
        # This holds each cell's constant, or the value that was saved beside its formula.
        self.saved: dict[Address, Scalar] = {}
        # This holds the text of each cell that is shown as a date or a time.
        self.dates: dict[Address, str] = {}
        self.formulas: dict[Address, Formula] = {}
        self.tables: dict[str, tuple[Area, TableRange]] = {}
        self.merged: list[Area] = []
        self.hidden_rows = archive.hidden_rows
        # This holds the ranges of each sheet's active filters. None is a range that is not known.
        self.filters: dict[str, list[Area | None]] = {}
        self.has_macros = archive.has_macros
        self.counts_from_1904 = archive.counts_from_1904
        # This says why the saved values may be out of date, and is empty if nothing suggests so.
        self.staleness = archive.staleness
        if archive.calculation_options.get("fullPrecision") in FALSE:
            raise file_error(
                self.path,
                0,
                "Excel rounds each of its cells to the digits shown, which is not supported. Clear "
                '"Set precision as displayed" in the advanced options, and use ROUND where needed',
            )
        # These are the last row and the last column that are in use on any sheet.
        self.last_row = self.last_column = 1
        self._trees: dict[str, Node] = {}
        self._cells_left = MOST_CELLS
        for title in self.titles:
            self._load(archive, title)

    def _load(self, archive: Archive, title: str) -> None:
        for row, cells in archive.rows(title):
            self._reserve(len(cells))
            for cell in cells:
                address = Address(title, row, cell.column)
                if cell.value is not None:
                    self.saved[address] = _saved_value(cell.value, cell.is_error, address)
                if cell.date is not None:
                    self.dates[address] = str(cell.date).removesuffix(" 00:00:00")
                if cell.spans and (area := Area.named(title, cell.spans)):
                    self._reserve(area.size - 1)
                    formula = Formula(cell.formula, area, True)
                    self.formulas.update(dict.fromkeys(area.cells(), formula))
                    self.include(area)
                elif cell.formula:
                    self.formulas[address] = Formula(cell.formula, Area.of(address), False)
            self.include(Area(title, row, 1, row, max(cell.column for cell in cells)))
        self.merged += filter(None, (Area.named(title, text) for text in archive.merged[title]))
        for table in archive.tables(title):
            if cells_of_table := Area.named(title, table.cells):
                self.tables[table.name.casefold()] = cells_of_table, table
        self.filters[title] = [Area.named(title, text) for text in archive.filters[title]]

    def _reserve(self, cells: int) -> None:
        """Counts cells against `MOST_CELLS`, and refuses a workbook that has too many."""
        self._cells_left -= cells
        if self._cells_left < 0:
            raise file_error(
                self.path, 0, "the limit for a Solver workbook is two million filled cells"
            )

    def include(self, area: Area) -> None:
        """Counts a range as in use, so that a reference to a whole row or column reaches it."""
        self.last_row = max(self.last_row, area.bottom)
        self.last_column = max(self.last_column, area.right)

    def is_hidden(self, cell: Address) -> bool:
        """Returns whether the cell's row is hidden, by hand or by a filter."""
        return cell.row in self.hidden_rows[cell.sheet]

    def is_filtered(self, cell: Address) -> bool:
        """Returns whether a filter hides the cell's row.

        Raises `FormulaRefused` if the file does not say whether a filter or a person hid it.
        """
        filters = self.filters[cell.sheet]
        if not filters or not self.is_hidden(cell):
            return False
        if any(area and area.top < cell.row <= area.bottom for area in filters):
            return True
        raise FormulaRefused(
            f"row {cell.row} is hidden on a sheet that has a filter on, and the file does not say "
            "whether SUBTOTAL counts it. Show the row, or use SUBTOTAL(109, ...) or SUM"
        )

    def defining_text(self, sheet: str, name: str) -> str | None:
        """Returns the text of a defined name. The sheet's own names come before the workbook's."""
        return self.names.get((sheet, name.casefold()), self.names.get(("", name.casefold())))

    def definition(self, sheet: str, name: str) -> Node | None:
        """Returns the parsed formula of a defined name, or None if the name is not defined."""
        text = self.defining_text(sheet, name)
        if text is not None and text not in self._trees:
            self._trees[text] = parse(text)
        return None if text is None else self._trees[text]

    def table_part(self, part: TablePart, cell: Address) -> Area:
        """Returns the range that a reference such as Stock[price] means in a formula at `cell`."""
        around = (
            (area, table)
            for area, table in self.tables.values()
            if area.sheet == cell.sheet
            and area.top <= cell.row <= area.bottom
            and area.left <= cell.column <= area.right
        )
        entry = self.tables.get(part.table.casefold()) if part.table else next(around, None)
        if entry is None:
            raise ExcelError("#NAME?", f"there is no table {part.table[:40]!r}")
        area, table = entry
        first = area.top + table.header_rows
        last = area.bottom - table.total_rows
        spans = {
            "#all": (area.top, area.bottom),
            "#data": (first, last),
            "#headers": (area.top, first - 1),
            "#totals": (last + 1, area.bottom),
            "#this row": (cell.row, cell.row),
        }
        inner = part.items.strip().removeprefix("@")
        items = [item.casefold() for item in _ITEM.findall(inner) or [inner] if item]
        items += ["#this row"] * part.items.strip().startswith("@")
        rows = [edge for item in items for edge in spans.get(item, ())] or [first, last]
        known = [name.casefold() for name in table.columns]
        names = [re.sub(r"'(.)", r"\1", item) for item in items if item not in spans]
        if not set(names) <= set(known) or ("#this row" in items and not first <= cell.row <= last):
            raise ExcelError("#REF!", f"the table {table.name!r} has no part [{part.items[:60]}]")
        columns = [area.left + known.index(name) for name in names] or [area.left, area.right]
        return Area(area.sheet, min(rows), min(columns), max(rows), max(columns))

    def error(self, cell: Address, problem: str) -> FormatError:
        """Returns an error that names the file and the cell, and quotes the cell's formula."""
        formula = self.formulas.get(cell)
        return file_error(self.path, 0, f"cell {cell}: {problem}", formula.text if formula else "")


def _saved_value(value: float | str, is_error: bool, address: Address) -> Scalar:
    """Converts a value as openpyxl reads it to the types that formulas calculate with."""
    if is_error:
        return ExcelError(str(value), cell=address)
    if isinstance(value, str):
        return CellText.at(address, value)
    if type(value) is bool:
        return value
    return float(value) if abs(value) < 1e308 else ExcelError("#NUM!")
