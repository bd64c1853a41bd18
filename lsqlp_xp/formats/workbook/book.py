"""`Book`: all that is needed of a workbook, in memory."""

import functools
import re
from dataclasses import dataclass
from typing import Any

from ...text.errors import FormatError
from ..archive import FALSE, Archive, TableRange
from ..text import fault
from .formulas import Node, TablePart, parse
from .places import Address, Area
from .values import Failure, Refusal, Text

MOST_CELLS = 2_000_000
_ITEM = re.compile(r"\[((?:'.|[^\[\]'])*+)\]")


@dataclass(eq=False)
class Formula:
    text: str
    area: Area  # the cells that it fills
    is_array: bool

    @functools.cached_property
    def tree(self) -> Node:
        return parse(self.text)


class Book:
    def __init__(self, archive: Archive) -> None:
        self.path = archive.path
        self.titles = archive.titles
        self.by_folded = {title.casefold(): title for title in self.titles}
        self.names = archive.names
        self.saved: dict[Address, Any] = {}  # each cell's constant, or its formula's last value
        self.dates: dict[Address, str] = {}  # how the cells that hold one are shown
        self.formulas: dict[Address, Formula] = {}
        self.tables: dict[str, tuple[Area, TableRange]] = {}
        self.merged: list[Area] = []
        self.hidden_rows = archive.hidden_rows
        self.filters: dict[str, list[Area | None]] = {}  # None is a filter of unknown extent.
        self.has_macros = archive.has_macros
        self.counts_from_1904 = archive.counts_from_1904
        self.staleness = archive.staleness  # why the saved values may be out of date, if they may
        if archive.calculation_options.get("fullPrecision") in FALSE:
            raise fault(
                self.path,
                0,
                "Excel rounds each of its cells to the digits shown, which is not supported. Clear "
                '"Set precision as displayed" in the advanced options, and use ROUND where needed',
            )
        self.last_row = self.last_column = 1  # in use on any sheet
        self._trees: dict[str, Node] = {}
        self._room = MOST_CELLS
        for title in self.titles:
            self._load(archive, title)

    def _load(self, archive: Archive, title: str) -> None:
        for row, cells in archive.rows(title):
            self._reserve(len(cells))
            for cell in cells:
                address = Address(title, row, cell.column)
                if cell.value is not None:
                    self.saved[address] = _value(cell.value, cell.is_error, address)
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
        self.merged += filter(None, (Area.named(title, own) for own in archive.merged[title]))
        for table in archive.tables(title):
            if cells_of_table := Area.named(title, table.cells):
                self.tables[table.name.casefold()] = cells_of_table, table
        self.filters[title] = [Area.named(title, own) for own in archive.filters[title]]

    def _reserve(self, cells: int) -> None:
        self._room -= cells
        if self._room < 0:
            raise fault(self.path, 0, "the limit for a Solver workbook is two million filled cells")

    def include(self, area: Area) -> None:
        """Among the cells in use, at which a whole row or column ends."""
        self.last_row = max(self.last_row, area.bottom)
        self.last_column = max(self.last_column, area.right)

    def is_hidden(self, cell: Address) -> bool:
        """Returns whether the cell's row is hidden, by hand or by a filter."""
        return cell.row in self.hidden_rows[cell.sheet]

    def is_filtered(self, cell: Address) -> bool:
        """Returns whether a filter hides the cell's row. Raises `Refusal` if that is not known."""
        filters = self.filters[cell.sheet]
        if not filters or not self.is_hidden(cell):
            return False
        if any(area and area.top < cell.row <= area.bottom for area in filters):
            return True
        raise Refusal(
            f"row {cell.row} is hidden on a sheet that has a filter on, and the file does not say "
            "whether SUBTOTAL counts it. Show the row, or use SUBTOTAL(109, ...) or SUM"
        )

    def defining_text(self, sheet: str, name: str) -> str | None:
        """Of a defined name, as that sheet sees it."""
        return self.names.get((sheet, name.casefold()), self.names.get(("", name.casefold())))

    def definition(self, sheet: str, name: str) -> Node | None:
        text = self.defining_text(sheet, name)
        if text is not None and text not in self._trees:
            self._trees[text] = parse(text)
        return None if text is None else self._trees[text]

    def table_part(self, part: TablePart, cell: Address) -> Area:
        """The cells that a structured reference means in a formula at `cell`."""
        around = (
            own
            for own in self.tables.values()
            if own[0].sheet == cell.sheet
            and own[0].top <= cell.row <= own[0].bottom
            and own[0].left <= cell.column <= own[0].right
        )
        found = self.tables.get(part.table.casefold()) if part.table else next(around, None)
        if found is None:
            raise Failure("#NAME?", f"there is no table {part.table[:40]!r}")
        area, table = found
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
        items = [own.casefold() for own in _ITEM.findall(inner) or [inner] if own]
        items += ["#this row"] * part.items.strip().startswith("@")
        rows = [edge for item in items for edge in spans.get(item, ())] or [first, last]
        known = [name.casefold() for name in table.columns]
        names = [re.sub(r"'(.)", r"\1", item) for item in items if item not in spans]
        if not set(names) <= set(known) or ("#this row" in items and not first <= cell.row <= last):
            raise Failure("#REF!", f"the table {table.name!r} has no part [{part.items[:60]}]")
        columns = [area.left + known.index(name) for name in names] or [area.left, area.right]
        return Area(area.sheet, min(rows), min(columns), max(rows), max(columns))

    def error(self, cell: Address, problem: str) -> FormatError:
        formula = self.formulas.get(cell)
        return fault(self.path, 0, f"cell {cell}: {problem}", formula.text if formula else "")


def _value(value: Any, is_error: bool, address: Address) -> Any:
    if is_error:
        return Failure(str(value), cell=address)
    if isinstance(value, str):
        return Text.at(address, value)
    if type(value) is bool:
        return value
    return float(value) if abs(value) < 1e308 else Failure("#NUM!")
