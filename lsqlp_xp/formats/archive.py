"""The cells, names and tables of an xlsx or xlsm file, through openpyxl's parsers.

Its `load_workbook` gives either the formulas or their values, pads sheets with empty cells, and
gives up on styles that it does not know. So the parsers beneath it are called directly.
"""

import contextlib
import datetime
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..models.extras import require
from ..text.errors import FormatError
from .text import fault, nearest

MOST_BYTES = 256 << 20  # unpacked
SMALL_PART = 8 << 20  # bytes, unpacked
MOST_RATIO = 100  # of a larger part's size to its packed size; a real sheet's is about 10
DEEPEST = 100  # XML elements
LAST_ROW = 1_048_576
LAST_COLUMN = 16_384
FALSE = ("0", "false")
_DATES = (datetime.date, datetime.time, datetime.timedelta)
_FORMULA = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}f"


class Cell(NamedTuple):
    column: int  # from 1
    value: Any  # as it was saved: None, a number, a bool or a text
    formula: str  # with its "=", or empty
    is_error: bool
    spans: str  # the range that an array formula fills
    date: Any  # what its number stands for, if it is shown as a date or a time


class TableRange(NamedTuple):
    """A range that Excel knows as a table."""

    name: str
    cells: str
    columns: list[str]
    header_rows: int
    total_rows: int


class Archive:
    def __init__(self, path: Path, reader: Any) -> None:
        self.path = path
        self.reader = reader
        self._date_styles = getattr(reader.wb, "_date_formats", ())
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
        self.has_macros = any(own.endswith("vbaProject.bin") for own in reader.archive.namelist())
        # These three are known for the sheets whose rows have been read. `filters` holds the range
        # of each filter that has criteria, or "" if the range is not known. `tables` adds to it.
        self.filters: dict[str, list[str]] = {}
        self.merged: dict[str, list[str]] = {}
        self.hidden_rows: dict[str, set[int]] = {}
        self.names: dict[tuple[str, str], str] = {}  # by their sheet, or "", and in lower case
        for own in reader.parser.defined_names.definedName:
            index = own.localSheetId
            if index is None or 0 <= index < len(sheets):
                scope = "" if index is None else sheets[index].name
                self.names[scope, own.name.casefold()] = own.attr_text or ""
        if not self.titles:
            raise fault(path, 0, "found no sheet; if it is Strict Open XML, save it as plain .xlsx")

    def _calculation_options(self) -> dict[str, str]:
        """Returns the options that the file states. openpyxl would add a pending recalculation."""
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
        """Those that are not empty, each with its number."""
        from openpyxl.worksheet._reader import WorkSheetParser
        from openpyxl.xml.functions import iterparse

        self.merged[title] = []
        self.filters[title] = []
        self.hidden_rows[title] = set()
        with _faults(self.path), self.reader.archive.open(self.parts[title]) as source:
            parser = WorkSheetParser(source, self.reader.shared_strings, data_only=True)
            in_row = 0
            parents = []
            for event, element in iterparse(source, ("start", "end")):
                if event == "start":
                    parents.append(element)
                    in_row += 1
                    if in_row > 16 * LAST_COLUMN or len(parents) > DEEPEST:
                        raise fault(self.path, 0, f"the sheet {title!r} is past the limit of size")
                    continue
                parents.pop()
                tag = element.tag.rpartition("}")[2]
                if tag == "row":
                    number, parsed = parser.parse_row(element)
                    parser.row_dimensions.clear()
                    if element.get("hidden") in ("1", "true"):
                        self.hidden_rows[title].add(number)
                    cells = [
                        self._cell(parser, *both) for both in zip(element, parsed, strict=True)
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
                if 0 < len(parents) <= 2:
                    del parents[-1][:]
                    in_row = 0

    def tables(self, title: str) -> Iterator[TableRange]:
        from openpyxl.packaging.relationship import get_dependents, get_rels_path
        from openpyxl.worksheet.table import Table
        from openpyxl.xml.functions import fromstring

        archive = self.reader.archive
        links = get_rels_path(self.parts[title])
        with _faults(self.path):
            for link in get_dependents(archive, links) if links in archive.namelist() else ():
                if link.Type.endswith("/table"):
                    root = fromstring(archive.read(link.target))
                    own = Table.from_tree(root)
                    if root.find("{*}autoFilter/{*}filterColumn/*") is not None:
                        self.filters.setdefault(title, []).append(own.autoFilter.ref or own.ref)
                    columns = [column.name for column in own.tableColumns]
                    heads = 1 if own.headerRowCount is None else own.headerRowCount
                    yield TableRange(
                        own.displayName, own.ref, columns, heads, own.totalsRowCount or 0
                    )

    def _cell(self, parser: Any, element: Any, parsed: dict[str, Any]) -> Cell:
        value, date = self._number_and_date(parsed["value"], parsed["style_id"])
        formula = spans = ""
        if element.find(_FORMULA) is not None:
            found = parser.parse_formula(element)
            if isinstance(found, str):
                formula = found if found != "=" else ""
            else:  # an array formula, or a table of what-if results
                formula = getattr(found, "text", None) or "=TABLE()"
                spans = found.ref or ""
        return Cell(parsed["column"], value, formula, parsed["data_type"] == "e", spans, date)

    def _number_and_date(self, value: Any, style: int) -> tuple[Any, Any]:
        is_date = isinstance(value, _DATES)
        if not is_date and not (style in self._date_styles and type(value) in (int, float)):
            return value, None
        from openpyxl.utils.datetime import from_excel, to_excel

        epoch = self.reader.wb.epoch
        if is_date:
            return to_excel(value, epoch), value
        try:
            return value, from_excel(value, epoch)
        except (OverflowError, ValueError):
            return value, None


@contextlib.contextmanager
def _faults(path: Path) -> Iterator[None]:
    try:
        yield
    except (FormatError, FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise fault(path, 0, f"this is not a readable xlsx workbook ({error})") from None


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Archive]:
    require("openpyxl", "files", "Reading a workbook")
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.stylesheet import apply_stylesheet

    with path.open("rb") as file:
        with _faults(path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of features that it would lose in saving
            reader = ExcelReader(file, read_only=True, keep_links=False)
            _check_size(path, reader.archive.infolist())
            reader.read_manifest()
            with contextlib.suppress(KeyError):  # some programs list a part that they leave out
                reader.read_strings()
            reader.read_workbook()
            with contextlib.suppress(Exception):  # they tell dates from numbers, and nothing more
                apply_stylesheet(reader.archive, reader.wb)
            archive = Archive(path, reader)
        yield archive


def _check_size(path: Path, items: list[Any]) -> None:
    if sum(item.file_size for item in items) > MOST_BYTES:
        raise fault(path, 0, "the limit for a workbook is 256 MB unpacked; save it as CSV")
    for item in items:
        is_picture = item.filename.startswith("xl/media/")  # which is never unpacked
        if not is_picture and item.file_size > max(SMALL_PART, MOST_RATIO * item.compress_size):
            problem = f"the limit for a part of over 8 MB is {MOST_RATIO} times its packed size"
            raise fault(path, 0, f"{item.filename} is too tightly packed: {problem}")


def pick_sheet(path: Path, wanted: str, titles: list[str]) -> str:
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return wanted if wanted in titles else title
    raise fault(path, 0, f"there is no sheet {wanted!r}{nearest(wanted, titles)}")
