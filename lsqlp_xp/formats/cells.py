"""A CSV, TSV or xlsx file as a header and rows of cells, read the way people save them."""

import csv
import itertools
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..models.extras import require
from .text import BLOCK, FormatError, blocks, decode, fault, lines, warn

MOST_EMPTY_ROWS = 1_100_000
MOST_BYTES_PER_CELL = 64
SPARE_BYTES = 64 << 20
MOST_BYTES = 2 << 30
MOST_WORKBOOK_BYTES = 256 << 20
NOTES = re.compile(r"(note|comment|remark|description|source|unit)s?")  # headers of free text
_LOOK_AHEAD = 60
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MINUS = str.maketrans({"−": "-", "–": "-"})

Row = tuple[int, list[str]]  # its line, and its cells without surrounding blanks


def is_number(cell: str) -> bool:
    return not math.isnan(_float(cell.replace(",", ".").removesuffix("%")))


def _float(text: str) -> float:
    try:
        return math.nan if "_" in text else float(text)
    except ValueError:
        plain = text.translate(_MINUS).replace("∞", "inf")
        return math.nan if plain == text else _float(plain)


class Sheet:
    """Iterates over the rows below the header, each as long as the header.

    `is_header` is given a row's cells. Rows above the first that it accepts are a title.
    """

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], expected: str) -> None:
        self.path = path
        self.delimiter = ""
        self.marks: dict[str, str] = {}  # the first cell that shows each decimal mark beyond doubt
        self.doubts: dict[str, FormatError] = {}
        workbook = path.suffix.lower() in (".xlsx", ".xlsm")
        self.rows = self._not_empty(
            self._workbook(is_header) if workbook else self._delimited(is_header)
        )
        above = []
        for line, cells in itertools.islice(self.rows, _LOOK_AHEAD):
            if is_header(cells):
                self.header_line = line
                self.header = cells
                break
            above.append((line, cells))
        else:
            if not above:
                raise fault(path, 0, "the file is empty")
            raise fault(path, above[0][0], f"found no header: {expected}", ", ".join(above[0][1]))
        for line, cells in above:
            if sum(map(is_number, cells)) > 1:
                raise fault(path, line, "this row of numbers is above the header", ", ".join(cells))
        if above:
            warn(f"{path}: the header is on line {self.header_line}; the text above it is left out")
        self.folded = [name.casefold() for name in self.header]

    def __iter__(self) -> Iterator[Row]:
        length = len(self.header)
        for line, cells in self.rows:
            for k, cell in enumerate(cells[length:], length):
                if cell:
                    hint = (
                        "; put a name or number with a comma in quotes"
                        if self.delimiter == ","
                        else ""
                    )
                    raise self.error(line, k, f"{cell[:40]!r} is in a column with no header{hint}")
            yield line, cells[:length] + [""] * (length - len(cells))
        for mark, doubt in self.doubts.items():
            may_group = mark == "," or self.delimiter == ";" or "," in self.marks
            if may_group and mark not in self.marks:
                raise doubt

    def has_more_lines_than(self, rows: int) -> bool:
        """A quick count, to refuse a huge text file before its numbers are parsed."""
        counts = (max(block.count(b"\n"), block.count(b"\r")) for block in blocks(self.path))
        for k, total in enumerate(itertools.accumulate(counts) if self.delimiter else ()):
            if total > rows + MOST_EMPTY_ROWS or k * BLOCK > MOST_BYTES:
                return True
        return False

    def place(self, line: int, column: int) -> str:
        letters = ""
        k = column + 1
        while k:
            k, rest = divmod(k - 1, 26)
            letters = chr(ord("A") + rest) + letters
        name = self.header[column] if column < len(self.header) else ""
        return f"cell {letters}{line}" + (f" (column {name[:60]!r})" if name else "")

    def error(self, line: int, column: int, problem: str) -> FormatError:
        return fault(self.path, line, f"{self.place(line, column)}: {problem}")

    def number(self, line: int, column: int, cell: str, *, infinite: bool = False) -> float:
        value = _float(cell.replace(",", "."))
        if math.isnan(value):
            grouped = "," in cell and is_number(re.sub(r"[.,\s]", "", cell))
            problem = f"{cell[:40]!r} is not a number" + (
                "; leave out thousands separators" if grouped else ""
            )
            raise self.error(line, column, problem if cell else "the cell is empty")
        if math.isinf(value) and not infinite:
            raise self.error(line, column, f"{cell[:40]!r} is not finite")
        self._note_mark(line, column, cell)
        return value

    def _note_mark(self, line: int, column: int, cell: str) -> None:
        """1,234 is a thousand or about one. Only the file's other numbers can say which."""
        mark = "," if "," in cell else "." if "." in cell else ""
        if not mark or mark in self.marks:
            return
        if not _GROUPED.fullmatch(cell):
            self.marks[mark] = self.place(line, column)
        elif mark not in self.doubts:
            problem = f"{cell!r} is ambiguous: is {mark!r} a decimal mark or a thousands separator?"
            self.doubts[mark] = self.error(
                line, column, problem + " Write it with more or no decimals"
            )
        if len(self.marks) == 2 and self.delimiter:
            other = self.marks["." if mark == "," else ","]
            raise self.error(line, column, f"{cell!r} has another decimal mark than {other}")

    def _not_empty(self, rows: Iterator[Row]) -> Iterator[Row]:
        empty = size = filled = 0
        for line, cells in rows:
            size += len(cells) + sum(map(len, cells))
            cells = [cell.strip() for cell in cells]
            filled += len(cells) - cells.count("")
            empty += not any(cells)
            if empty > MOST_EMPTY_ROWS or size > SPARE_BYTES + MOST_BYTES_PER_CELL * filled:
                raise fault(self.path, line, "gave up: past the limit of empty rows and blank text")
            if any(cells):
                yield line, cells

    def _delimited(self, is_header: Callable[[list[str]], bool]) -> Iterator[Row]:
        text = map(decode, lines(self.path))
        head = list(itertools.islice(text, _LOOK_AHEAD))
        if head and (stated := re.fullmatch(r"sep=(.)\s*", head[0], re.IGNORECASE)):
            self.delimiter = stated[1]
            head[0] = "\n"
        else:
            self.delimiter = max("\t;,|", key=lambda mark: _suitability(head, mark, is_header))
        reader = csv.reader(
            itertools.chain(head, text), delimiter=self.delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise fault(self.path, reader.line_num, f"{error}; is a quote left open?") from None

    def _workbook(self, is_header: Callable[[list[str]], bool]) -> Iterator[Row]:
        """The first sheet that has a header."""
        openpyxl = require("openpyxl", "files", "Reading an xlsx file")

        def has_header(sheet: Any) -> bool:
            sheet.reset_dimensions()
            top = itertools.islice(sheet.values, _LOOK_AHEAD)
            return any(is_header([_cell_text(v, None).strip() for v in row]) for row in top)

        try:
            with zipfile.ZipFile(self.path) as archive:
                unpacked = sum(item.file_size for item in archive.infolist())
            if unpacked > MOST_WORKBOOK_BYTES:
                raise fault(
                    self.path, 0, "the limit for a workbook is 256 MB unpacked; save it as CSV"
                )
            # A formula's value is there only if a spreadsheet program saved the file.
            books = [openpyxl.load_workbook(self.path, True, data_only=v) for v in (True, False)]
            try:
                filled = [s for s in books[0].worksheets if any(map(any, s.values))]
                used = [s.title for s in sorted(filled, key=lambda s: not has_header(s))]
                if len(used) > 1:
                    warn(f"{self.path}: only the sheet {used[0]!r} is read, and not {used[1:]}")
                sheets = [book[title] for title in used[:1] for book in books]
                for sheet in sheets:
                    sheet.reset_dimensions()
                for line, (values, formulas) in enumerate(
                    zip(*(s.values for s in sheets), strict=True), 1
                ):
                    both = zip(values, formulas, strict=True)
                    yield line, [_cell_text(value, formula) for value, formula in both]
            finally:
                for book in books:
                    book.close()
        except (FormatError, FileNotFoundError, PermissionError):
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
            raise fault(self.path, 0, f"this is not a readable xlsx workbook ({error})") from None


def _cell_text(value: object, formula: object) -> str:
    if isinstance(value, float):
        return repr(value) + ("0" if _GROUPED.fullmatch(repr(value)) else "")  # never ambiguous
    return str(value if value is not None else formula if formula is not None else "")


def _suitability(
    head: list[str], mark: str, is_header: Callable[[list[str]], bool]
) -> tuple[int, ...]:
    """Whether a delimiter gives a header, and how many rows it cuts to that header's length."""
    try:
        rows = [
            [cell.strip() for cell in row]
            for row in csv.reader(head, delimiter=mark, skipinitialspace=True)
        ]
    except csv.Error:
        return (0, 0, 0)
    for k, row in enumerate(rows):
        if any(row) and is_header(row):
            return 1, len(row) > 1, sum(len(other) == len(row) for other in rows[k:])
    return 0, 0, sum(len(row) > 1 for row in rows)
