"""A CSV, TSV or xlsx file as a header and rows of cells, read the way people save them."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...text.errors import FormatError
from ..recognition import is_workbook
from ..text import BLOCK, blocks, fault, letters, lines, shown, warn
from .numbers import Stored, as_float, is_number, readings
from .sheets import Formulas, Row, only_sheet, sheet_rows

MOST_EMPTY_ROWS = 1_100_000
MOST_BYTES_PER_CELL = 64
SPARE_BYTES = 64 << 20
MOST_BYTES = 2 << 30
MOST_SEARCHED = 100_000  # cells, for one that shows the decimal mark
NOTES = re.compile(r"(note|comment|remark|description|source|unit)s?")  # headers of free text
QUOTE_COMMAS = "put a name or number with a comma in quotes"
_LOOK_AHEAD = 60
_SHOWN = 4  # rows, in an error
_POINT_OR_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_NOT_CALCULATED = (
    "is a formula whose value was not saved, or may be out of date. Open the file in a "
    "spreadsheet, set calculation to automatic, and save it; or type the number"
)

IsHeader = Callable[[list[str]], bool]


class NoHeader(FormatError):
    """No row near the top of a table is its header."""


@dataclass
class _DecimalMark:
    """What a table has shown of its decimal mark."""

    proved: str = ""  # by a number that has no value under the other mark
    place: str = ""  # of that number
    expected: str = ""  # going by the cells further on, which may prove to be no numbers
    doubt: FormatError | None = None  # for the first number that was read by the expected mark
    is_assumed: bool = False  # The expected mark is a point, since commas separate the cells.


class Sheet:
    """Iterates over the rows below the header, each as long as the header.

    `is_header` is given a row's cells. Rows above the first that it accepts are a title. In a
    workbook, `title` names the sheet; without it, only one visible sheet may have such a header.
    """

    line_noun = "row"
    column_noun = "column"

    def __init__(
        self, path: Path, is_header: IsHeader, expected: str, title: str | None = None
    ) -> None:
        self.path = path
        self.formulas = Formulas()
        self.delimiter = ""
        self.has_padded_dash = False  # Excel's accounting formats show a zero so.
        self._mark = _DecimalMark()
        self._is_header = is_header
        self._title = title
        if is_workbook(path) and title is None:
            self._title = only_sheet(path, self._has_header)
        rows = self._all_rows(self.formulas)
        self.above: list[Row] = []
        for line, cells in itertools.islice(rows, _LOOK_AHEAD):
            if is_header(cells):
                self.header_line = line
                self.header = cells
                break
            self.above.append((line, cells))
        else:
            if not self.above:
                raise fault(path, 0, "the file is empty")
            found = excerpt(cells for _, cells in self.above)
            start = self.above[0][0]
            raise NoHeader(
                f"{path}, line {start}: found no header: {expected}\nThe file begins:{found}"
            )
        for line, cells in self.above:
            if sum(map(is_number, cells)) > 1:
                raise fault(path, line, "this row of numbers is above the header", ", ".join(cells))
        self.folded = [name.casefold() for name in self.header]
        self.rows = self._not_split(rows, len(self.header)) if self.delimiter == "," else rows

    def warn_of_title(self) -> None:
        if self.above:
            line = self.header_line
            warn(f"{self.path}: the header is on line {line}; the text above it is left out")

    def __iter__(self) -> Iterator[Row]:
        yield from self.lines()
        self.require_decimal_mark()

    def lines(self) -> Iterator[Row]:
        length = len(self.header)
        for line, cells in self.rows:
            for k, cell in enumerate(cells[length:], length):
                if cell:
                    raise self.without_header(line, k, cell)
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

    def without_header(self, line: int, column: int, cell: str) -> FormatError:
        cure = f"give it one, or {QUOTE_COMMAS}" if self.delimiter == "," else "give it one"
        problem = f"{cell[:40]!r} is in a {self.column_noun} with no header"
        return self.error(line, column, f"{problem}; {cure}")

    def number(self, line: int, column: int, cell: str, *, infinite: bool = False) -> float:
        """Returns the value of a cell. It counts once `require_decimal_mark` has passed."""
        mark = self._mark.proved
        if mark == "." or "." not in cell or type(cell) is Stored:
            value = as_float(cell.replace(",", ".") if mark == "," else cell)
            if math.isfinite(value):
                return value
        elif self._mark.is_assumed and not mark and _POINT_OR_THOUSANDS.fullmatch(cell):
            return float(cell)
        found = readings(cell)
        if not found:
            problem = _NOT_CALCULATED if cell.startswith("=") else "is not a number"
            raise self.error(
                line, column, f"{cell[:40]!r} {problem}" if cell else "the cell is empty"
            )
        value = found[self._mark_of(line, column, cell, found)]
        if math.isinf(value) and not infinite:
            raise self.error(line, column, f"{cell[:40]!r} is not finite")
        return value

    def number_or_nan(self, cell: str) -> float:
        """Returns the likely value of a cell that is no part of the model, and refuses nothing."""
        values = readings(cell)
        mark = self._mark.proved or self._mark.expected or "."
        return values.get(mark, next(iter(values.values()), math.nan))

    def require_decimal_mark(self) -> None:
        """Refuses a 1,234 or 1.234 unless the numbers read so far have settled its value."""
        mark = self._mark
        if mark.doubt and (mark.proved or "." * mark.is_assumed) != mark.expected:
            raise mark.doubt

    def _mark_of(self, line: int, column: int, cell: str, found: dict[str, float]) -> str:
        """Returns the decimal mark by which a number with these readings is read."""
        mark = self._mark
        if len(found) == 1:
            (own,) = found
            if not mark.proved:
                mark.proved, mark.place = own, self.place(line, column)
            elif own != mark.proved:
                problem = f"{cell!r} has another decimal mark than {mark.place}; write them alike"
                raise self.error(line, column, problem)
            return own
        if mark.proved or found["."] == found[","]:
            return mark.proved or "."
        if not mark.expected:
            mark.expected = self._mark_further_on()
            mark.is_assumed = self.delimiter == "," and mark.expected != ","
            mark.expected = mark.expected or "."
        if mark.is_assumed and "," in cell:
            mark.is_assumed, mark.doubt = False, None
        if not mark.doubt:
            small, large = sorted(found.values(), key=abs)
            sign = "," if "," in cell else "."
            longer = f"{small:.{6 if '%' in cell else 4}f}".replace(".", sign)
            mark.doubt = self.error(
                line,
                column,
                f"{cell!r} is ambiguous: no other number shows whether {sign!r} is a decimal mark "
                f"or a thousands separator. Write {large:g}, or {longer}",
            )
        return mark.expected

    def _mark_further_on(self) -> str:
        """Reads the table again, up to the first cell that is a number under one mark only."""
        title_end = self.above[-1][0] if self.above else 0
        below = (cells for line, cells in self._all_rows(Formulas()) if line > title_end)
        for cell in itertools.islice(itertools.chain.from_iterable(below), MOST_SEARCHED):
            if ("." in cell or "," in cell) and len(found := readings(cell)) == 1:
                return next(iter(found))
        return ""

    def _has_header(self, title: str) -> bool:
        top = itertools.islice(sheet_rows(self.path, title, Formulas()), _LOOK_AHEAD)
        return any(self._is_header(cells) for _, cells in top)

    def _all_rows(self, formulas: Formulas) -> Iterator[Row]:
        """Yields the rows that are not empty, from the top of the file."""
        if self._title is None:
            rows = self._delimited()
        else:
            rows = sheet_rows(self.path, self._title, formulas)
        empty = size = filled = 0
        for line, cells in rows:
            size += len(cells) + sum(map(len, cells))
            if self.delimiter:
                self.has_padded_dash |= "-   " in cells
                cells = [cell.strip() for cell in cells]
            filled += len(cells) - cells.count("")
            empty += not any(cells)
            if empty > MOST_EMPTY_ROWS or size > SPARE_BYTES + MOST_BYTES_PER_CELL * filled:
                raise fault(self.path, line, "gave up: past the limit of empty rows and blank text")
            if any(cells):
                yield line, cells

    def _delimited(self) -> Iterator[Row]:
        text = map(bytes.decode, lines(self.path))
        head = list(itertools.islice(text, _LOOK_AHEAD))
        if head and (stated := re.fullmatch(r"sep=(.)\s*", head[0], re.IGNORECASE)):
            self.delimiter = stated[1]
            head[0] = "\n"
        elif not self.delimiter:
            self.delimiter = max("\t;,|", key=lambda own: _suitability(head, own, self._is_header))
        reader = csv.reader(
            itertools.chain(head, text), delimiter=self.delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise fault(self.path, reader.line_num, f"{error}; is a quote left open?") from None

    def _not_split(self, rows: Iterator[Row], length: int) -> Iterator[Row]:
        """Refuses a row in which an unquoted 1,200 may have moved the later cells along.

        Such a row is longer than the header and than another row. If its surplus cells are not
        empty, they are refused as having no header.
        """
        shortest = math.inf
        suspect: tuple[int, FormatError] | None = None
        for line, cells in rows:
            count = len(cells)
            shortest = min(shortest, count)
            if count > (suspect[0] if suspect else length) and not any(cells[length:]):
                last = max(k for k, cell in enumerate(cells) if cell)
                if last and cells[last][0].isdigit() and cells[last - 1][-1:].isdigit():
                    problem = "this row has more cells than the header; remove the last comma, or"
                    suspect = count, self.error(line, last, f"{problem} {QUOTE_COMMAS}")
            if suspect and shortest < suspect[0]:
                raise suspect[1]
            yield line, cells


def excerpt(rows: Iterable[list[str]]) -> str:
    """The first few, for an error, each on a new line."""
    return "".join(f"\n    {shown(', '.join(cells))}" for cells in itertools.islice(rows, _SHOWN))


def plain(name: str) -> str:
    """In lower case, without punctuation and without a unit in brackets."""
    return " ".join(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$|[\W_]", " ", name.casefold()).split())


def require_distinct(sheet: Sheet) -> None:
    seen = set()
    for k, name in enumerate(sheet.header):
        if name and name in seen:
            problem = f"an earlier {sheet.column_noun} has the same name"
            raise sheet.error(sheet.header_line, k, problem)
        seen.add(name)


def _suitability(head: list[str], mark: str, is_header: IsHeader) -> tuple[int, ...]:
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
