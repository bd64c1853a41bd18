"""Streams the cells, defined names and tables of an xlsx or xlsm file, which is a zip archive.

The module calls the parsers beneath `openpyxl.load_workbook`, because that function cannot keep the
limits on size. In its ordinary mode it holds every cell in memory, and makes an object for each
cell of a merged range, of which a file of 5 kB can have billions. In its read-only mode it does not
report merged cells, hidden rows, filters or tables. In both modes it gives either the formulas or
their values, and refuses a file with a style that it does not know.
"""

import contextlib
import datetime
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypedDict
from zipfile import ZipInfo

from ..models.extras import require
from ..text.errors import FormatError
from ..text.suggestions import did_you_mean
from .text import file_error

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    from openpyxl.reader.excel import ExcelReader
    from openpyxl.worksheet._reader import WorkSheetParser

MOST_BYTES = 256 << 20  # All the parts of a workbook may unpack to this many bytes.
# A part that unpacks to more than SMALL_PART bytes may be at most MOST_RATIO times its packed size.
# A real sheet is about 10 times its packed size.
SMALL_PART = 8 << 20
MOST_RATIO = 100
MOST_XML_DEPTH = 100  # The XML elements of a sheet may be nested this deep.
LAST_ROW = 1_048_576
LAST_COLUMN = 16_384
FALSE = ("0", "false")  # XML has these two spellings of false.
_FORMULA = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}f"

CellValue = float | bool | str | None
DateOrTime = datetime.date | datetime.time | datetime.timedelta


class Cell(NamedTuple):
    """A cell that holds a value or a formula.

    `column` counts from 1. `value` is the constant, or the formula's saved value, and `is_error`
    marks a value such as #DIV/0!. `formula` begins with "=", or is empty. `spans` is the range that
    an array formula fills. `date` is what the number stands for, if the cell shows it as a date or
    a time.
    """

    column: int
    value: CellValue
    formula: str
    is_error: bool
    spans: str
    date: DateOrTime | None


class _ParsedCell(TypedDict):
    """A cell as openpyxl's parser returns it."""

    column: int
    value: CellValue | DateOrTime
    data_type: str
    style_id: int


class TableRange(NamedTuple):
    """A range that Excel knows as a table, with the names of its columns."""

    name: str
    cells: str
    columns: list[str]
    header_rows: int
    total_rows: int


class Archive:
    """An open workbook, as `opened` yields it.

    `titles` lists the worksheets, and `parts` gives the name of each one's file in the archive.
    `names` maps a sheet's title and a defined name in lower case to the name's formula. The title
    is "" for a name of the whole workbook.

    `merged`, `hidden_rows` and `filters` are filled in for a sheet as `rows` reads it. `filters`
    holds the range of each filter that has criteria, or "" if its range is not known. `tables` adds
    the filters of the sheet's tables.
    """

    def __init__(self, path: Path, reader: "ExcelReader") -> None:
        self.path = path
        self.reader = reader
        self._date_styles = self._read_date_styles()
        sheets = reader.parser.sheets
        self.parts = {
            sheet.name: link.target
            for sheet, link in reader.parser.find_sheets()
            if link.Type.endswith("/worksheet")
        }
        self.titles = list(self.parts)
        self.hidden_titles = {sheet.name for sheet in sheets if sheet.state != "visible"}
        self.calculation_options = self._calculation_options()
        self.counts_from_1904 = reader.wb.epoch.year == 1904
        self.has_macros = any(part.endswith("vbaProject.bin") for part in reader.archive.namelist())
        self.filters: dict[str, list[str]] = {}
        self.merged: dict[str, list[str]] = {}
        self.hidden_rows: dict[str, set[int]] = {}
        self.names: dict[tuple[str, str], str] = {}
        for defined in reader.parser.defined_names.definedName:
            index = defined.localSheetId
            if index is None or 0 <= index < len(sheets):
                scope = "" if index is None else sheets[index].name
                self.names[scope, defined.name.casefold()] = defined.attr_text or ""
        if not self.titles:
            raise file_error(
                path, 0, "found no sheet; if it is Strict Open XML, save it as plain .xlsx"
            )

    def _read_date_styles(self) -> set[int]:
        """Returns the indices of the styles that show a number as a date or a time."""
        from openpyxl.styles.stylesheet import Stylesheet
        from openpyxl.xml.functions import fromstring

        try:
            styles = fromstring(self.reader.archive.read("xl/styles.xml"))
            return Stylesheet.from_tree(styles).date_formats
        except Exception:  # The cells can be read even if the styles are absent or damaged.
            return set()

    def _calculation_options(self) -> dict[str, str]:
        """Returns the calculation options that the file states.

        They are read from the XML, since openpyxl's defaults would add a pending recalculation.
        """
        from openpyxl.xml.functions import fromstring

        root = fromstring(self.reader.archive.read(self.reader.parser.workbook_part_name))
        element = root.find("{*}calcPr")
        return {} if element is None else dict(element.attrib)

    @property
    def staleness(self) -> str:
        """Says why the saved values of formulas may be out of date, or is empty if they are not."""
        options = self.calculation_options
        if options.get("calcMode") == "manual":
            return "the workbook is set to manual calculation"
        if options.get("fullCalcOnLoad", "0") not in FALSE or options.get("calcCompleted") in FALSE:
            return "the workbook is marked to be recalculated when it is opened"
        return ""

    def rows(self, title: str) -> Iterator[tuple[int, list[Cell]]]:
        """Yields the number and the cells of each row of this sheet that is not empty."""
        from openpyxl.worksheet._reader import WorkSheetParser
        from openpyxl.xml.functions import iterparse

        self.merged[title] = []
        self.filters[title] = []
        self.hidden_rows[title] = set()
        with _as_format_errors(self.path), self.reader.archive.open(self.parts[title]) as source:
            parser = WorkSheetParser(source, self.reader.shared_strings, data_only=True)
            elements_held = 0
            parents = []
            for event, element in iterparse(source, ("start", "end")):
                if event == "start":
                    parents.append(element)
                    elements_held += 1
                    if elements_held > 16 * LAST_COLUMN or len(parents) > MOST_XML_DEPTH:
                        raise file_error(
                            self.path, 0, f"the sheet {title!r} is past the limit of size"
                        )
                    continue
                parents.pop()
                tag = element.tag.rpartition("}")[2]
                if tag == "row":
                    number, parsed = parser.parse_row(element)
                    parser.row_dimensions.clear()
                    if element.get("hidden") in ("1", "true"):
                        self.hidden_rows[title].add(number)
                    cells = [
                        self._cell(parser, *pair) for pair in zip(element, parsed, strict=True)
                    ]
                    if not 0 < number <= LAST_ROW or any(c.column > LAST_COLUMN for c in cells):
                        raise ValueError(f"row {number} is outside a sheet")
                    if cells := [cell for cell in cells if cell.value is not None or cell.formula]:
                        yield number, cells
                elif tag == "mergeCell":
                    self.merged[title].append(element.get("ref", ""))
                elif tag == "sheetPr" and element.get("filterMode") in ("1", "true"):
                    self.filters[title].append("")
                elif tag == "filterColumn" and len(element) and len(parents) == 2:
                    self.filters[title].append(parents[-1].get("ref", ""))
                if 0 < len(parents) <= 2:  # A finished row or section is freed.
                    del parents[-1][:]
                    elements_held = 0

    def tables(self, title: str) -> Iterator[TableRange]:
        """Yields the ranges of this sheet that Excel knows as tables."""
        from openpyxl.packaging.relationship import get_dependents, get_rels_path
        from openpyxl.worksheet.table import Table
        from openpyxl.xml.functions import fromstring

        archive = self.reader.archive
        links = get_rels_path(self.parts[title])
        with _as_format_errors(self.path):
            for link in get_dependents(archive, links) if links in archive.namelist() else ():
                if link.Type.endswith("/table"):
                    root = fromstring(archive.read(link.target))
                    table = Table.from_tree(root)
                    if root.find("{*}autoFilter/{*}filterColumn/*") is not None:
                        self.filters.setdefault(title, []).append(table.autoFilter.ref or table.ref)
                    columns = [column.name for column in table.tableColumns]
                    header_rows = 1 if table.headerRowCount is None else table.headerRowCount
                    yield TableRange(
                        table.displayName,
                        table.ref,
                        columns,
                        header_rows,
                        table.totalsRowCount or 0,
                    )

    def _cell(self, parser: "WorkSheetParser", element: "Element", parsed: _ParsedCell) -> Cell:
        value, date = self._number_and_date(parsed["value"], parsed["style_id"])
        formula = spans = ""
        if element.find(_FORMULA) is not None:
            parsed_formula = parser.parse_formula(element)
            if isinstance(parsed_formula, str):
                formula = parsed_formula if parsed_formula != "=" else ""
            else:  # This is an array formula, or a what-if table, which has no text.
                formula = parsed_formula.text if parsed_formula.t == "array" else "=TABLE()"
                spans = parsed_formula.ref or ""
        return Cell(parsed["column"], value, formula, parsed["data_type"] == "e", spans, date)

    def _number_and_date(
        self, value: CellValue | DateOrTime, style: int
    ) -> tuple[CellValue, DateOrTime | None]:
        """Returns a value with any date as its serial number, and that date or None."""
        has_date_style = style in self._date_styles and type(value) in (int, float)
        if not has_date_style and not isinstance(value, DateOrTime):
            return value, None
        from openpyxl.utils.datetime import from_excel, to_excel

        epoch = self.reader.wb.epoch
        if isinstance(value, DateOrTime):
            return to_excel(value, epoch), value
        try:
            return value, from_excel(value, epoch)
        except (OverflowError, ValueError):
            return value, None


@contextlib.contextmanager
def _as_format_errors(path: Path) -> Iterator[None]:
    """Turns the errors that a damaged workbook causes into a `FormatError`."""
    try:
        yield
    except (FormatError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise file_error(path, 0, f"this is not a readable xlsx workbook ({error})") from None


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Archive]:
    """Opens a workbook. One that would unpack to too much is refused before any part is read."""
    require("openpyxl", "files", "Reading a workbook")
    from openpyxl.reader.excel import ExcelReader

    with path.open("rb") as file:
        with _as_format_errors(path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of features that it could not save.
            reader = ExcelReader(file, read_only=True, keep_links=False)
            _check_size(path, reader.archive.infolist())
            reader.read_manifest()
            with contextlib.suppress(KeyError):  # Some programs list a part that they leave out.
                reader.read_strings()
            reader.read_workbook()
            archive = Archive(path, reader)
        yield archive


def _check_size(path: Path, items: list[ZipInfo]) -> None:
    """Refuses an archive whose directory shows that it is past the limits on unpacked size."""
    if sum(item.file_size for item in items) > MOST_BYTES:
        raise file_error(path, 0, "the limit for a workbook is 256 MB unpacked; save it as CSV")
    for item in items:
        is_picture = item.filename.startswith("xl/media/")  # A picture is never unpacked.
        if not is_picture and item.file_size > max(SMALL_PART, MOST_RATIO * item.compress_size):
            problem = f"the limit for a part of over 8 MB is {MOST_RATIO} times its packed size"
            raise file_error(path, 0, f"{item.filename} is too tightly packed: {problem}")


def pick_sheet(path: Path, wanted: str, titles: list[str]) -> str:
    """Returns the title that matches `wanted`, ignoring letter case and surrounding spaces."""
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return wanted if wanted in titles else title
    raise file_error(path, 0, f"there is no sheet {wanted!r}{did_you_mean(wanted, titles)}")
