"""Reads a CSV, TSV or xlsx file as a header and rows of cells, the way people save them.

`Sheet` finds the delimiter, the header below any title, and the decimal mark. Every reader of a
table builds on it, and has it word the errors that name a cell.
"""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...text.errors import FormatError
from ..recognition import is_workbook
from ..text import BLOCK, blocks, file_error, letters, lines, printable, warn
from .numbers import StoredNumber, as_float, is_number, values_by_mark
from .sheets import Formulas, Row, choose_sheet, sheet_rows

MOST_EMPTY_ROWS = 1_100_000  # A spreadsheet may export all of its 1,048,576 rows.
# A table may have MOST_BYTES_PER_CELL bytes for each filled cell, and SPARE_BYTES beyond that.
MOST_BYTES_PER_CELL = 64
SPARE_BYTES = 64 << 20
MOST_BYTES = 2 << 30  # The text of a fit's table may be this long.
MOST_SEARCHED = 100_000  # This many cells are searched for one that shows the decimal mark.
# A row or a column with one of these names holds free text.
NOTES = re.compile(r"(note|comment|remark|description|source|unit)s?")
QUOTE_COMMAS = "put a name or number with a comma in quotes"
_LOOK_AHEAD = 60  # The header must be among this many rows at the top.
_ROWS_QUOTED = 4  # An error quotes this many rows.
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
    """What a table has shown of its decimal mark.

    `proved` is the mark of a number that has no value under the other mark, and `place` names that
    number's cell. Until there is one, numbers are read by the `expected` mark, which comes from
    cells further on that may prove to be no numbers. `is_assumed` says that a point needs no proof,
    since commas separate the cells. `ambiguity` is the error for the first number that was read by
    the expected mark, and is raised if that mark is not confirmed.
    """

    proved: str = ""
    place: str = ""
    expected: str = ""
    ambiguity: FormatError | None = None
    is_assumed: bool = False


class Sheet:
    """A table in a file. Iterating over it gives the rows below the header, each as long as that.

    `is_header` is given a row's cells, and the rows `above` the first that it accepts are a title.
    `expected` describes the header, for the error if there is none. In a workbook, `title` names
    the sheet; without it, only one visible sheet may have such a header.

    `folded` is the header in lower case, and `delimiter` is empty for a workbook. Lines count from
    1 and columns from 0. Messages call them `line_noun` and `column_noun`, which a transposed sheet
    swaps.
    """

    line_noun = "row"
    column_noun = "column"

    def __init__(
        self, path: Path, is_header: IsHeader, expected: str, title: str | None = None
    ) -> None:
        self.path = path
        self.formulas = Formulas()
        self.delimiter = ""
        self.has_padded_dash = False  # Excel's accounting formats show zero as a padded dash.
        self._mark = _DecimalMark()
        self._is_header = is_header
        self._title = title
        if is_workbook(path) and title is None:
            self._title = choose_sheet(path, self._has_header)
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
                raise file_error(path, 0, "the file is empty")
            first_rows = excerpt(cells for _, cells in self.above)
            start = self.above[0][0]
            raise NoHeader(
                f"{path}, line {start}: found no header: {expected}\nThe file begins:{first_rows}"
            )
        for line, cells in self.above:
            if sum(map(is_number, cells)) > 1:
                raise file_error(
                    path, line, "this row of numbers is above the header", ", ".join(cells)
                )
        self.folded = [name.casefold() for name in self.header]
        self.rows = (
            self._refuse_split_numbers(rows, len(self.header)) if self.delimiter == "," else rows
        )

    def warn_of_title(self) -> None:
        if self.above:
            line = self.header_line
            warn(f"{self.path}: the header is on line {line}; the text above it is left out")

    def __iter__(self) -> Iterator[Row]:
        yield from self.lines()
        self.require_decimal_mark()

    def lines(self) -> Iterator[Row]:
        """Yields the rows below the header. The caller must then call `require_decimal_mark`."""
        length = len(self.header)
        for line, cells in self.rows:
            for k, cell in enumerate(cells[length:], length):
                if cell:
                    raise self.without_header(line, k, cell)
            yield line, cells[:length] + [""] * (length - len(cells))

    def has_more_lines_than(self, rows: int) -> bool:
        """Returns whether a text file is surely too long for this many rows.

        The count is quick, so that a huge file is refused before its numbers are parsed.
        """
        counts = (max(block.count(b"\n"), block.count(b"\r")) for block in blocks(self.path))
        for k, total in enumerate(itertools.accumulate(counts) if self.delimiter else ()):
            if total > rows + MOST_EMPTY_ROWS or k * BLOCK > MOST_BYTES:
                return True
        return False

    def place(self, line: int, column: int) -> str:
        """Returns a cell's name for a message, with the header of its column."""
        name = self.header[column] if column < len(self.header) else ""
        return f"cell {letters(column + 1)}{line}" + (f" (column {name[:60]!r})" if name else "")

    def error(self, line: int, column: int, problem: str) -> FormatError:
        """Returns an error that names the file and this cell."""
        return file_error(self.path, line, f"{self.place(line, column)}: {problem}")

    def without_header(self, line: int, column: int, cell: str) -> FormatError:
        """Returns the error for a filled cell in a column that has no header."""
        cure = f"give it one, or {QUOTE_COMMAS}" if self.delimiter == "," else "give it one"
        problem = f"{cell[:40]!r} is in a {self.column_noun} with no header"
        return self.error(line, column, f"{problem}; {cure}")

    def number(self, line: int, column: int, cell: str, *, infinite: bool = False) -> float:
        """Returns the value of a cell, and refuses one that is no number.

        The value is certain only once `require_decimal_mark` has passed. With `infinite`, it may be
        infinite.
        """
        mark = self._mark.proved
        if mark == "." or "." not in cell or type(cell) is StoredNumber:
            value = as_float(cell.replace(",", ".") if mark == "," else cell)
            if math.isfinite(value):
                return value
        elif self._mark.is_assumed and not mark and _POINT_OR_THOUSANDS.fullmatch(cell):
            return float(cell)
        values = values_by_mark(cell)
        if not values:
            problem = _NOT_CALCULATED if cell.startswith("=") else "is not a number"
            raise self.error(
                line, column, f"{cell[:40]!r} {problem}" if cell else "the cell is empty"
            )
        value = values[self._mark_of(line, column, cell, values)]
        if math.isinf(value) and not infinite:
            raise self.error(line, column, f"{cell[:40]!r} is not finite")
        return value

    def number_or_nan(self, cell: str) -> float:
        """Returns the likely value of a cell that is no part of the model, and refuses nothing."""
        values = values_by_mark(cell)
        mark = self._mark.proved or self._mark.expected or "."
        return values.get(mark, next(iter(values.values()), math.nan))

    def require_decimal_mark(self) -> None:
        """Refuses a 1,234 or 1.234 unless the numbers read so far have settled its value."""
        mark = self._mark
        if mark.ambiguity and (mark.proved or "." * mark.is_assumed) != mark.expected:
            raise mark.ambiguity

    def _mark_of(self, line: int, column: int, cell: str, values: dict[str, float]) -> str:
        """Returns the decimal mark by which to read a cell, given its value under each mark."""
        mark = self._mark
        if len(values) == 1:
            (only_mark,) = values
            if not mark.proved:
                mark.proved, mark.place = only_mark, self.place(line, column)
            elif only_mark != mark.proved:
                problem = f"{cell!r} has another decimal mark than {mark.place}; write them alike"
                raise self.error(line, column, problem)
            return only_mark
        if mark.proved or values["."] == values[","]:
            return mark.proved or "."
        if not mark.expected:
            mark.expected = self._mark_further_on()
            mark.is_assumed = self.delimiter == "," and mark.expected != ","
            mark.expected = mark.expected or "."
        if mark.is_assumed and "," in cell:
            mark.is_assumed, mark.ambiguity = False, None
        if not mark.ambiguity:
            small, large = sorted(values.values(), key=abs)
            sign = "," if "," in cell else "."
            longer = f"{small:.{6 if '%' in cell else 4}f}".replace(".", sign)
            mark.ambiguity = self.error(
                line,
                column,
                f"{cell!r} is ambiguous: no other number shows whether {sign!r} is a decimal mark "
                f"or a thousands separator. Write {large:g}, or {longer}",
            )
        return mark.expected

    def _mark_further_on(self) -> str:
        """Returns the mark of the first cell that is a number under one mark only, or else ""."""
        title_end = self.above[-1][0] if self.above else 0
        below = (cells for line, cells in self._all_rows(Formulas()) if line > title_end)
        for cell in itertools.islice(itertools.chain.from_iterable(below), MOST_SEARCHED):
            if ("." in cell or "," in cell) and len(values := values_by_mark(cell)) == 1:
                return next(iter(values))
        return ""

    def _has_header(self, title: str) -> bool:
        top = itertools.islice(sheet_rows(self.path, title, Formulas()), _LOOK_AHEAD)
        return any(self._is_header(cells) for _, cells in top)

    def _all_rows(self, formulas: Formulas) -> Iterator[Row]:
        """Yields the rows that are not empty, from the top of the file."""
        if self._title is None:
            rows = self._delimited_rows()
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
                raise file_error(
                    self.path, line, "gave up: past the limit of empty rows and blank text"
                )
            if any(cells):
                yield line, cells

    def _delimited_rows(self) -> Iterator[Row]:
        """Yields the rows of a text file, cut by the delimiter that suits its first lines."""
        text = map(bytes.decode, lines(self.path))
        head = list(itertools.islice(text, _LOOK_AHEAD))
        if head and (stated := re.fullmatch(r"sep=(.)\s*", head[0], re.IGNORECASE)):
            self.delimiter = stated[1]
            head[0] = "\n"
        elif not self.delimiter:
            self.delimiter = max(
                "\t;,|", key=lambda mark: _suitability(head, mark, self._is_header)
            )
        reader = csv.reader(
            itertools.chain(head, text), delimiter=self.delimiter, skipinitialspace=True
        )
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise file_error(
                self.path, reader.line_num, f"{error}; is a quote left open?"
            ) from None

    def _refuse_split_numbers(self, rows: Iterator[Row], length: int) -> Iterator[Row]:
        """Passes the rows on, but refuses one in which an unquoted 1,200 may have become two cells.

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
    """Returns the first few rows for quoting in an error, each on a new line."""
    return "".join(
        f"\n    {printable(', '.join(cells))}" for cells in itertools.islice(rows, _ROWS_QUOTED)
    )


def plain(name: str) -> str:
    """Returns a name in lower case, without punctuation and without a final unit in brackets."""
    return " ".join(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$|[\W_]", " ", name.casefold()).split())


def require_distinct(sheet: Sheet) -> None:
    """Refuses a header in which a name comes twice."""
    seen = set()
    for k, name in enumerate(sheet.header):
        if name and name in seen:
            problem = f"an earlier {sheet.column_noun} has the same name"
            raise sheet.error(sheet.header_line, k, problem)
        seen.add(name)


def _suitability(head: list[str], delimiter: str, is_header: IsHeader) -> tuple[int, ...]:
    """Returns a score for a delimiter, judged by the first lines of a file.

    The score says whether the delimiter gives a header, whether that has several cells, and how
    many rows are as long as it. Without a header it counts the rows that are split at all.
    """
    try:
        rows = [
            [cell.strip() for cell in row]
            for row in csv.reader(head, delimiter=delimiter, skipinitialspace=True)
        ]
    except csv.Error:
        return (0, 0, 0)
    for k, row in enumerate(rows):
        if any(row) and is_header(row):
            return 1, len(row) > 1, sum(len(other) == len(row) for other in rows[k:])
    return 0, 0, sum(len(row) > 1 for row in rows)
