"""A CSV, TSV or xlsx file as a header and rows of cells, read the way people save them."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ..archive import Cell, opened, pick_sheet
from ..recognition import is_workbook
from ..text import BLOCK, FormatError, blocks, decode, fault, letters, lines, shown, warn

MOST_EMPTY_ROWS = 1_100_000
MOST_BYTES_PER_CELL = 64
SPARE_BYTES = 64 << 20
MOST_BYTES = 2 << 30
NOTES = re.compile(r"(note|comment|remark|description|source|unit)s?")  # headers of free text
SUMS = {"total", "totals", "subtotal", "grand total", "sum"}  # names of a row of totals
_LOOK_AHEAD = 60
_SHOWN = 4  # rows, in an error
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SUM = re.compile(r"\b(SUMPRODUCT|MMULT)\(", re.IGNORECASE)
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


class NoHeader(FormatError):
    """No row near the top of a table is its header."""


class Sheet:
    """Iterates over the rows below the header, each as long as the header.

    `is_header` is given a row's cells. Rows above the first that it accepts are a title. In a
    workbook, `title` names the sheet.
    """

    line_noun = "row"
    column_noun = "column"

    def __init__(
        self,
        path: Path,
        is_header: Callable[[list[str]], bool],
        expected: str,
        title: str | None = None,
    ) -> None:
        self.path = path
        self.sums = set[tuple[int, int]]()  # the line and column of each cell with a SUMPRODUCT
        self._others: list[str] = []  # sheets that are not read
        self.delimiter = ""
        self.marks: dict[str, str] = {}  # the first cell that shows each decimal mark beyond doubt
        self.doubts: dict[str, FormatError] = {}
        self.rows = self._not_empty(
            self._workbook(is_header, title) if is_workbook(path) else self._delimited(is_header)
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
            found = excerpt(cells for _, cells in above)
            raise NoHeader(
                f"{path}, line {above[0][0]}: found no header: {expected}\nThe file begins:{found}"
            )
        for line, cells in above:
            if sum(map(is_number, cells)) > 1:
                raise fault(path, line, "this row of numbers is above the header", ", ".join(cells))
        if self._others:
            used, *others = self._others
            warn(f"{path}: only the sheet {used!r} is read, and not {others}; --sheet picks one")
        if above:
            warn(f"{path}: the header is on line {self.header_line}; the text above it is left out")
        self.folded = [name.casefold() for name in self.header]

    def __iter__(self) -> Iterator[Row]:
        yield from self.lines()
        for mark, doubt in self.doubts.items():
            may_group = mark == "," or self.delimiter == ";" or "," in self.marks
            if may_group and mark not in self.marks:
                raise doubt

    def lines(self) -> Iterator[Row]:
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

    def has_more_lines_than(self, rows: int) -> bool:
        """A quick count, to refuse a huge text file before its numbers are parsed."""
        counts = (max(block.count(b"\n"), block.count(b"\r")) for block in blocks(self.path))
        for k, total in enumerate(itertools.accumulate(counts) if self.delimiter else ()):
            if total > rows + MOST_EMPTY_ROWS or k * BLOCK > MOST_BYTES:
                return True
        return False

    def place(self, line: int, column: int) -> str:
        name = self.header[column] if column < len(self.header) else ""
        return f"cell {letters(column + 1)}{line}" + (f" (column {name[:60]!r})" if name else "")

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
            cells = _stripped(cells)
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

    def _workbook(self, is_header: Callable[[list[str]], bool], title: str | None) -> Iterator[Row]:
        """By default, the first sheet that has a header."""

        def top(title: str) -> list[list[str]]:
            return [cells for _, cells in itertools.islice(rows(title), _LOOK_AHEAD)]

        def rows(title: str) -> Iterator[Row]:
            for line, cells in archive.rows(title):
                texts = {cell.column - 1: _cell_text(cell) for cell in cells}
                self.sums.update((line, c.column - 1) for c in cells if _SUM.search(c.formula))
                yield line, [texts.get(k, "") for k in range(max(texts) + 1)]

        with opened(self.path) as archive:
            if title is None:
                tops = {own: cells for own in archive.titles if (cells := top(own))}
                used = sorted(
                    tops, key=lambda own: not any(is_header(_stripped(row)) for row in tops[own])
                )
                self._others = used if used[1:] else []
            else:
                used = [pick_sheet(self.path, title, archive.titles)]
            self.sums.clear()
            for own in used[:1]:
                yield from rows(own)


def excerpt(rows: Iterable[list[str]]) -> str:
    """The first few, for an error, each on a new line."""
    return "".join(f"\n    {shown(', '.join(cells))}" for cells in itertools.islice(rows, _SHOWN))


def require_distinct(sheet: Sheet) -> None:
    seen = set()
    for k, name in enumerate(sheet.header):
        if name and name in seen:
            problem = f"an earlier {sheet.column_noun} has the same name"
            raise sheet.error(sheet.header_line, k, problem)
        seen.add(name)


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells]


def _cell_text(cell: Cell) -> str:
    """A formula's value is there only if a spreadsheet program saved the file."""
    value = cell.value if cell.date is None else cell.date
    if isinstance(value, float):
        return repr(value) + ("0" if _GROUPED.fullmatch(repr(value)) else "")  # never ambiguous
    return cell.formula if value is None else str(value)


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
