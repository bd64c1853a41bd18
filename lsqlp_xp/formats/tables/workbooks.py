"""Lays sentences, tables and charts out on the sheets of an xlsx workbook.

A number is stored in full, and only its format rounds it. A text is stored so that a spreadsheet
never takes it for a formula.
"""

import contextlib
import io
import itertools
import math
import textwrap
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from ...models.extras import require
from ...text.rounding import ROUNDING_ERROR
from ..archive import LAST_ROW
from ..seals import BLANK_SEAL, sealed
from ..text import warn

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell

Value = str | float | None
Rows = Sequence[Sequence[Value]]

# A format costs more time than a cell's value, so only so many rows of a table have formats.
MOST_FORMATTED = 20_000
# These widths are in characters.
_NARROWEST, _WIDEST, _SENTENCE_WIDTH = 11, 70, 100
_LINE_HEIGHT = 15  # This is in points, and a chart's size is in centimetres.
_CHART_SIZE = (17, 8.5)
_CHART_ROWS = 18


class Share(float):
    """A number from 0 to 1, which a sheet shows as a percentage."""


@dataclass(frozen=True)
class Chart:
    """A bar chart of one `column` of a table, whose first column labels the bars."""

    title: str
    column: int = 1
    horizontal: bool = False
    is_histogram: bool = False  # Its bars then touch.


@dataclass(frozen=True)
class SheetTable:
    """A table, with any chart above it. None and NaN are empty, and an infinity is "no limit"."""

    header: Sequence[str]
    rows: Rows
    chart: Chart | None = None


@dataclass(frozen=True)
class Sheet:
    """A sheet's title, and its sentences and tables from the top down.

    A sentence at the very top is set in bold. An empty sentence is left out, and so is a table
    without rows, unless it is all that the sheet has.
    """

    title: str
    parts: Sequence[str | SheetTable]


def require_openpyxl() -> ModuleType:
    return require("openpyxl", "files", "Writing an xlsx file")


def workbook_bytes(path: Path, sheets: Sequence[Sheet]) -> bytes:
    """Returns a sealed xlsx file. Only messages use `path`."""
    book = require_openpyxl().Workbook(write_only=True)
    content = io.BytesIO()
    try:
        for sheet in sheets:
            parts = [_fitted(part, path) for part in sheet.parts]
            _SheetWriter(book, sheet.title).write(parts)
        book.save(content)
    except OSError as error:  # openpyxl keeps each sheet in a temporary file of its own.
        for unfinished in book.worksheets:
            with contextlib.suppress(Exception):  # Left open, it would print a traceback at exit.
                unfinished.close()
        reason = f"{error.strerror} (in the folder for temporary files)"
        raise OSError(error.errno, reason, str(path)) from None
    with zipfile.ZipFile(content, "a") as archive:
        archive.comment = BLANK_SEAL.encode()
    return sealed(content.getvalue())


def _fitted(part: str | SheetTable, path: Path) -> str | SheetTable:
    """Replaces a table that is too long for a sheet by a note, since a part of it would mislead."""
    if isinstance(part, str) or len(part.rows) < LAST_ROW:
        return part
    note = f"table of {len(part.rows):,} rows does not fit on a sheet; write a .csv file to get it"
    warn(f"{path}: a {note}")
    return f"A {note}."


class _SheetWriter:
    """Writes one sheet from the top down."""

    def __init__(self, book: "Workbook", title: str) -> None:
        self.openpyxl = require_openpyxl()
        self.sheet = book.create_sheet(title)
        self.sheet.sheet_properties.pageSetUpPr.fitToPage = True
        self.sheet.page_setup.fitToHeight = 0
        self.rows_written = 0

    def write(self, parts: list[str | SheetTable]) -> None:
        if parts[1:]:
            parts = [part for part in parts if (part if isinstance(part, str) else part.rows)]
            self.sheet.sheet_view.showGridLines = False
        elif parts:
            self.sheet.freeze_panes = "A2"
        widths = _column_widths([part for part in parts if isinstance(part, SheetTable)])
        if sum(widths) > _SENTENCE_WIDTH + _NARROWEST:
            self.sheet.page_setup.orientation = "landscape"
        for k, width in enumerate(widths, 1):
            self.sheet.column_dimensions[self.openpyxl.utils.get_column_letter(k)].width = width
        for k, part in enumerate(parts):
            if k and not (isinstance(part, str) and isinstance(parts[k - 1], str)):
                self._append([])
            if isinstance(part, str):
                self._sentence(part, widths, is_bold=not k)
            else:
                self._table(part, widths)
        self.sheet.close()

    def _append(self, cells: Sequence["Cell | Value"], lines: int = 1) -> None:
        self.rows_written += 1
        if lines > 1:
            self.sheet.row_dimensions[self.rows_written].height = min(_LINE_HEIGHT * lines, 409)
        self.sheet.append(cells)

    def _text(self, text: str, **alignment: str | bool) -> "Cell":
        legal = "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text)
        cell = self.openpyxl.cell.WriteOnlyCell(self.sheet, legal)
        cell.data_type = "s"  # Otherwise a leading = would make it a formula.
        if alignment:
            cell.alignment = self.openpyxl.styles.Alignment(**alignment)
        return cell

    def _sentence(self, text: str, widths: list[int], *, is_bold: bool) -> None:
        """Writes a sentence across several columns. Excel does not fit such a row's height."""
        ends = list(itertools.accumulate(widths))
        last = next(k for k, end in enumerate(ends) if end >= _SENTENCE_WIDTH)
        cell = self._text(text, wrap_text=True, vertical="top")
        if is_bold:
            cell.font = self.openpyxl.styles.Font(name="Calibri", size=11, bold=True)
        self._append([cell], len(textwrap.wrap(text, ends[last])))
        row, letter = self.rows_written, self.openpyxl.utils.get_column_letter(last + 1)
        self.sheet.merged_cells.add(f"A{row}:{letter}{row}")

    def _table(self, table: SheetTable, widths: list[int]) -> None:
        if table.chart:
            self._chart(table, table.chart)
        styles = self.openpyxl.styles
        formats = _column_formats(table)
        header = [
            self._text(name, horizontal="right" if numbers.count else "left")
            for name, numbers in zip(table.header, formats, strict=True)
        ]
        for cell in header:
            cell.font = styles.Font(name="Calibri", size=11, bold=True)
            cell.fill = styles.PatternFill("solid", fgColor="DDE7F2")
        self._append(header)
        for row in table.rows[:MOST_FORMATTED]:
            self._append(list(map(self._cell, row, formats, widths)))
        for row in table.rows[MOST_FORMATTED:]:
            self._append([self._text(v) if isinstance(v, str) else v for v in map(_stored, row)])

    def _cell(self, given: Value, numbers: "_NumberFormats", width: int) -> "Cell | None":
        value = _stored(given)
        if value is None:
            return None
        if isinstance(value, str):
            if len(value) > width:
                return self._text(value, wrap_text=True)
            return self._text(value, horizontal="right") if numbers.count else self._text(value)
        cell = self.openpyxl.cell.WriteOnlyCell(self.sheet, value)
        cell.number_format = numbers.format_of(value)
        return cell

    def _chart(self, table: SheetTable, chart: Chart) -> None:
        """Leaves room for a chart, and draws there the table that is written next."""
        charts = self.openpyxl.chart
        bars = charts.BarChart(barDir="bar" if chart.horizontal else "col", varyColors=False)
        self.sheet.add_chart(bars, f"A{self.rows_written + 1}")
        for _ in range(_CHART_ROWS):
            self._append([])
        top, bottom = self.rows_written + 1, self.rows_written + 1 + len(table.rows)
        column = chart.column + 1
        bars.add_data(charts.Reference(self.sheet, column, top, column, bottom), False, True)
        bars.set_categories(charts.Reference(self.sheet, 1, top + 1, 1, bottom))
        bars.series[0].graphicalProperties.solidFill = "2166AC"
        bars.series[0].invertIfNegative = False
        bars.title = self._text(chart.title).value
        bars.title.overlay = False
        bars.legend = None
        bars.gapWidth = 5 if chart.is_histogram else 50
        bars.width, bars.height = _CHART_SIZE
        bars.x_axis.delete = bars.y_axis.delete = False
        bars.x_axis.tickLblPos = "low"
        if any(isinstance(row[chart.column], Share) for row in table.rows):
            bars.y_axis.number_format = "0%"
        if chart.horizontal:
            bars.x_axis.scaling.orientation = "maxMin"


def _stored(value: Value) -> Value:
    """Returns a value that a cell can hold, which NaN and the infinities are not."""
    if value is None or isinstance(value, str) or math.isfinite(value):
        return value
    return None if math.isnan(value) else "no limit"


class _NumberFormats:
    """Chooses how the numbers of one column are shown."""

    def __init__(self, values: Sequence[Value]) -> None:
        numbers = [v for v in values if v is not None and not isinstance(v, str)]
        self.count = len(numbers)
        sizes = [abs(v) for v in numbers if math.isfinite(v) and not isinstance(v, Share)]
        self.largest = max(sizes, default=0.0)
        # A smaller number is taken for rounding error. The cap keeps a big M from hiding real ones.
        self.rounding = min(ROUNDING_ERROR * self.largest, 1e-6)
        is_whole = all(abs(size - round(size)) <= self.rounding for size in sizes)
        self.decimals = 0 if is_whole else 2

    def format_of(self, value: float) -> str:
        """Returns a format that shows at least three digits of a number that is not zero."""
        size = abs(value)
        if isinstance(value, Share):
            return "0.000%" if 0 < min(size, abs(1 - size)) < 0.001 else "0.0%"
        decimals = self.decimals
        if decimals and self.rounding < size < 1:
            decimals = 2 - math.floor(math.log10(size))
        if decimals > 9 or size >= 1e15:
            return "0.00E+00"
        return f"#,##0.{'0' * decimals}".rstrip(".")

    def width_of(self, value: Value) -> int:
        if value is None or isinstance(value, str):
            return len(value or "")
        digits = len(f"{value:,.0f}") if abs(value) < 1e15 else 1
        return digits + (len(self.format_of(value)) - 4 if math.isfinite(value) else 0)


def _column_formats(table: SheetTable) -> list[_NumberFormats]:
    rows = table.rows[:MOST_FORMATTED]
    return [_NumberFormats([row[k] for row in rows]) for k in range(len(table.header))]


def _column_widths(tables: list[SheetTable]) -> list[int]:
    """Returns widths that fit all the tables, and further columns if a sentence needs them."""
    widths = [_NARROWEST] * max((len(table.header) for table in tables), default=0)
    for table in tables:
        for k, numbers in enumerate(_column_formats(table)):
            values = [table.header[k], *(row[k] for row in table.rows[:MOST_FORMATTED])]
            widths[k] = max(widths[k], min(max(map(numbers.width_of, values)) + 3, _WIDEST))
    return widths + [_NARROWEST] * math.ceil((_SENTENCE_WIDTH - sum(widths)) / _NARROWEST)
