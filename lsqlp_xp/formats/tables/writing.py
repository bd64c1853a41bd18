"""Writes a table in the format that its file's name promises, and recognises such a table later.

The commands replace only a file that they recognise as their own. A name is always written so that
a spreadsheet takes it for text, and never for a formula.
"""

import codecs
import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path

from ..saving import write_file
from ..seals import MOST_BYTES, is_sealed
from .workbooks import Rows, Sheet, SheetTable, require_openpyxl, workbook_bytes

# A name with one of these suffixes promises a format that cannot be written.
_UNWRITABLE = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".parquet", ".json", ".gz", ".zip")

# Every table that lsqlp-xp writes has one of these headers.
STATISTICS = ("name", "nominal", "mean", "std", "min", "max", "in_use")
PLAN = ("name", "value", "reduced_cost")
VALUES = ("name", "value")
PROTECTED_PLAN = ("name", "nominal", "protected")
_HEADERS = (STATISTICS, PLAN, VALUES, PROTECTED_PLAN)

# This makes a workbook's further sheets. It is not called for a text file.
MakeSheets = Callable[[], Sequence[Sheet]]


def is_workbook_name(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def check_table_name(path: Path) -> None:
    """Refuses a name that `write_table` could not honour."""
    suffix = path.suffix.lower()
    if suffix in _UNWRITABLE:
        raise ValueError(f"{path}: cannot write a {suffix} file; name it .csv, .tsv or .xlsx")
    if is_workbook_name(path):
        require_openpyxl()


def write_table(
    path: Path, header: tuple[str, ...], rows: Rows, sheets: MakeSheets = tuple
) -> None:
    """Writes xlsx or TSV if the file is named so, and otherwise CSV. None is an empty cell.

    In a workbook the bare table is the first and the active sheet, where programs look for it. Any
    `sheets` for people follow.
    """
    check_table_name(path)
    if is_workbook_name(path):
        first = Sheet("variables", [SheetTable(header, rows)])
        write_file(path, workbook_bytes(path, [first, *sheets()]))
    else:
        write_file(path, _delimited_bytes(header, rows, _delimiter(path)))


def is_our_table(path: Path) -> bool:
    """Returns whether the file is as `write_table` left it.

    A text file has no room for a seal. It counts as ours if it has one of our headers, and writing
    its names and numbers again would give the same bytes.
    """
    if is_workbook_name(path):
        return is_sealed(path)
    delimiter = _delimiter(path)
    headers = {_delimited_bytes(header, [], delimiter): header for header in _HEADERS}
    with path.open("rb") as file:
        header = headers.get(file.readline(100).removeprefix(codecs.BOM_UTF8))
    if header is None or path.stat().st_size > MOST_BYTES:
        return False
    content = path.read_bytes()
    try:
        text = io.StringIO(content.decode("utf-8-sig"), newline="")
        _, *lines = csv.reader(text, delimiter=delimiter)
        rows = [[name, *(float(v) if v else None for v in cells)] for name, *cells in lines]
    except (ValueError, csv.Error):
        return False
    return all(len(row) == len(header) for row in rows) and content == _delimited_bytes(
        header, rows, delimiter
    )


def _delimiter(path: Path) -> str:
    return "\t" if path.suffix.lower() in (".tsv", ".tab") else ","


def _delimited_bytes(header: tuple[str, ...], rows: Rows, delimiter: str) -> bytes:
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter)
    if header == VALUES:  # Many users' tables have this header, so quotes tell ours from theirs.
        csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerow(header)
    else:
        writer.writerow(header)
    writer.writerows([_escape_formula(v) if isinstance(v, str) else v for v in row] for row in rows)
    whole = text.getvalue()
    return whole.encode("ascii" if whole.isascii() else "utf-8-sig")  # Excel needs the BOM.


def _escape_formula(text: str) -> str:
    """Returns the text with a leading apostrophe if a spreadsheet would take it for a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula else text
