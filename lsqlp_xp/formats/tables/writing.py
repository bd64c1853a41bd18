"""Writes a table in the format that its file's name promises. Names stay text."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...models.extras import require

_UNWRITABLE = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".parquet", ".json", ".gz", ".zip")

Rows = Sequence[Sequence[Any]]


def check_table_name(path: Path) -> None:
    """Refuses a name that `write_table` could not honour."""
    suffix = path.suffix.lower()
    if suffix in _UNWRITABLE:
        raise ValueError(f"{path}: cannot write a {suffix} file; name it .csv, .tsv or .xlsx")
    if suffix == ".xlsx":
        _openpyxl()


def write_table(path: Path, rows: Rows) -> None:
    """xlsx or TSV by the name, and otherwise CSV. None is an empty cell."""
    check_table_name(path)
    if path.suffix.lower() == ".xlsx":
        _write_workbook(path, rows)
    else:
        _write_text(path, rows, "\t" if path.suffix.lower() in (".tsv", ".tab") else ",")


def _openpyxl() -> Any:
    return require("openpyxl", "files", "Writing an xlsx file")


def _write_workbook(path: Path, rows: Rows) -> None:
    openpyxl = _openpyxl()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("variables")

    def as_text(text: str) -> Any:
        legal = "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in text)
        cell = openpyxl.cell.WriteOnlyCell(sheet, legal)
        cell.data_type = "s"  # or a leading = would make it a formula
        return cell

    for row in rows:
        sheet.append([as_text(v) if isinstance(v, str) else v for v in row])
    book.save(path)


def _write_text(path: Path, rows: Rows, delimiter: str) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        if not all(v.isascii() for row in rows for v in row if isinstance(v, str)):
            file.write("\ufeff")  # without it Excel misreads UTF-8
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerows([_defused(v) if isinstance(v, str) else v for v in row] for row in rows)


def _defused(text: str) -> str:
    """With a leading apostrophe, if a spreadsheet would run it."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if runs else text
