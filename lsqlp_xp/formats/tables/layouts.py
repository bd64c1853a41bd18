"""Finds how a linear program is laid out in a table.

The limits of the constraints are given by a sense and a right side, or by a lower and an upper
limit. A table that has its variables down the rows is transposed, so that `programs` always sees a
constraint in each row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...text.errors import FormatError
from ..recognition import is_workbook
from ..text import file_error
from .cells import NOTES, NoHeader, Sheet, excerpt, plain
from .keywords import LOWER, SIDE, UPPER, comparison, is_objective
from .numbers import is_number
from .sheets import Formulas, Row, choose_sheet

MOST_BUFFERED = 5_000_000  # A table that must be held in memory may have this many cells.
EXAMPLE = """A linear program is a table such as this, or the same with its variables down the rows:
    name,bread,milk,sense,rhs
    cost,2,3.5,min,
    protein,4,8,>=,10
Columns min and max may take the place of sense and rhs."""
_EXPECTED = (
    "a linear program needs the columns sense and rhs, or min and max. For a fit, name the column "
    "to predict with --target (in Python, target=)."
)


class BufferedSheet(Sheet):
    """A sheet whose rows are in memory, so that they can be read more than once."""

    def __init__(self, sheet: Sheet, rows: list[Row]) -> None:
        vars(self).update(vars(sheet))  # It takes over the header and all the other state.
        self.buffer = rows

    def lines(self) -> Iterator[Row]:
        return iter(self.buffer)


class TransposedSheet(BufferedSheet):
    """A sheet that presents the columns of another as its rows.

    A "line" is then the index of a column in the file, and a "column" is an index into
    `line_numbers`. Errors still name the cell where the file has it.
    """

    line_noun = "column"
    column_noun = "row"

    def __init__(self, sheet: Sheet, rows: list[Row]) -> None:
        grid = [sheet.header, *(cells for _, cells in rows)]
        columns = [(k, list(cells)) for k, cells in enumerate(zip(*grid, strict=True))]
        columns = [(k, cells) for k, cells in columns if any(cells)]
        first, header = next((column for column in columns if _holds_names(column[1])), columns[0])
        super().__init__(sheet, [(k, cells) for k, cells in columns if k != first])
        self.original = sheet
        self.line_numbers = [sheet.header_line, *(line for line, _ in rows)]
        position = {line: k for k, line in enumerate(self.line_numbers)}
        self.formulas = Formulas(
            *(
                {(column, position[line]) for line, column in places if line in position}
                for places in (sheet.formulas.every, sheet.formulas.sums)
            )
        )
        self.header_line = first
        self.header = ["name", *header[1:]]
        self.folded = [name.casefold() for name in self.header]

    def place(self, line: int, column: int) -> str:
        return self.original.place(self.line_numbers[column], line)

    def error(self, line: int, column: int, problem: str) -> FormatError:
        return self.original.error(self.line_numbers[column], line, problem)


@dataclass
class Layout:
    """A sheet, and the indices of the columns that hold its constraints' limits.

    Either `sense` and `side` are given, or one or both of `lower` and `upper`. `limits` holds those
    that are.
    """

    sheet: Sheet
    sense: int | None = None
    side: int | None = None
    lower: int | None = None
    upper: int | None = None
    limits: set[int] = field(init=False)

    def __post_init__(self) -> None:
        self.limits = {k for k in (self.sense, self.side, self.lower, self.upper) if k is not None}


def layout_of(path: Path, title: str | None) -> Layout:
    """Opens a program's table and returns its layout.

    In a workbook, `title` names the sheet. Without it, only one sheet may hold a linear program.
    """

    def could_be_table(candidate: str) -> bool:
        try:
            _find_layout(_open_sheet(path, candidate))
        except FormatError as error:
            return not isinstance(error, NoHeader)
        return True

    if title is None and is_workbook(path):
        title = choose_sheet(path, could_be_table)
    sheet = _open_sheet(path, title)
    layout = _find_layout(sheet)
    sheet.warn_of_title()
    return layout


def _find_layout(sheet: Sheet) -> Layout:
    """Returns the layout of a sheet, or raises `NoHeader` if it has none or two.

    A sheet with the columns sense and rhs is left to stream. Any other is tried as it is and
    transposed.
    """
    if _has_sense_and_rhs(sheet.header):
        return Layout(sheet, sheet.folded.index("sense"), sheet.folded.index("rhs"))
    rows = _all_rows(sheet)
    orientations = [BufferedSheet(sheet, rows), TransposedSheet(sheet, rows)]
    layouts = [layout for oriented in orientations if (layout := _by_senses(oriented))]
    layouts = layouts or [layout for oriented in orientations if (layout := _by_limits(oriented))]
    if len(layouts) == 2:  # One way round, the supposed limits are the variables' bounds.
        named = [layout for layout in layouts if _names_objective(layout.sheet)]
        layouts = named or list(filter(_has_unlimited_row, layouts))
    if len(layouts) == 1:
        return layouts[0]
    start = excerpt([sheet.header, *(cells for _, cells in rows)])
    raise NoHeader(
        f"{sheet.path}, line {sheet.header_line}: "
        f"found no header that says where the limits and the objective are: {_EXPECTED}\n"
        f"The table begins:{start}\n{EXAMPLE}"
    )


def _names_objective(sheet: Sheet) -> bool:
    """Returns whether some row has a name such as cost or profit."""
    return any(is_objective(_first_filled(cells)) for _, cells in sheet.lines())


def _has_unlimited_row(layout: Layout) -> bool:
    """Returns whether a row without a limit, other than one of bounds, may be the objective."""
    return any(
        any(map(is_number, cells))
        and not any(is_number(cells[k]) for k in layout.limits)
        and not any(words.fullmatch(plain(_first_filled(cells))) for words in (LOWER, UPPER))
        for _, cells in layout.sheet.lines()
    )


def _holds_names(column: list[str]) -> bool:
    """Returns whether a column holds distinct words below its header, and is not one of notes."""
    filled = [cell for cell in column[1:] if cell]
    is_text = bool(filled) and not any(map(is_number, filled))
    return is_text and len(set(filled)) == len(filled) and not NOTES.fullmatch(column[0].casefold())


def _first_filled(cells: list[str]) -> str:
    return next((cell for cell in cells if cell), "")


def _has_sense_and_rhs(cells: list[str]) -> bool:
    return {"sense", "rhs"} <= {cell.casefold() for cell in cells}


def _is_row_of_names(cells: list[str], fewest: int) -> bool:
    """Returns whether a row has at least `fewest` filled cells, all of which could be headers."""
    filled = [cell for cell in cells if cell]
    is_data = any(map(comparison, filled)) or any(map(is_number, filled))
    return len(filled) >= fewest and not is_data and plain(filled[0]) != "sense"


def _has_known_name(cells: list[str]) -> bool:
    """Returns whether a row of names has one, past its first, such as min, rhs or cost."""
    names = [plain(cell) for cell in cells if cell][1:]
    known = (LOWER, UPPER, SIDE)
    return _is_row_of_names(cells, 2) and any(
        any(words.fullmatch(name) for words in known) or (is_objective(name) and len(names) > 1)
        for name in names
    )


def _open_sheet(path: Path, title: str | None) -> Sheet:
    """Opens a table, and looks for its header with ever weaker tests."""
    tests: list[Callable[[list[str]], bool]] = [
        _has_sense_and_rhs,
        _has_known_name,
        lambda cells: _is_row_of_names(cells, 3),
        lambda cells: _is_row_of_names(cells, 2),
    ]
    for is_header in tests:
        try:
            return Sheet(path, is_header, _EXPECTED, title)
        except NoHeader as error:
            refusal = error
    raise NoHeader(f"{refusal}\n{EXAMPLE}")


def _all_rows(sheet: Sheet) -> list[Row]:
    """Returns the rows below the header, after padding them and the header to one length."""
    rows = []
    widest = len(sheet.header)
    for line, cells in sheet.rows:
        rows.append((line, cells))
        widest = max(widest, len(cells))
        if len(rows) * widest > MOST_BUFFERED:
            problem = "the limit for a table without the columns sense and rhs is 5 million cells"
            raise file_error(sheet.path, line, f"too many rows; {problem}")
    for cells in (sheet.header, sheet.folded, *(cells for _, cells in rows)):
        cells += [""] * (widest - len(cells))
    return rows


def _by_senses(sheet: BufferedSheet) -> Layout | None:
    """Returns the layout with a column of <=, >= and = under any header, if the sheet has one."""
    names = [plain(name) for name in sheet.header]
    candidates = {
        k for _, cells in sheet.buffer for k, cell in enumerate(cells) if comparison(cell)
    }
    candidates = candidates or {k for k, name in enumerate(names) if name == "sense"}
    if len(candidates) != 1:
        return None
    (sense,) = candidates
    if any(is_number(cells[sense]) for _, cells in sheet.buffer):
        return None
    after = [k for k in range(sense + 1, len(names)) if any(row[k] for _, row in sheet.buffer)]
    sides = [k for k, name in enumerate(names) if name == "rhs"]
    sides += [k for k in after if SIDE.fullmatch(names[k])] + after
    return Layout(sheet, sense, sides[0]) if sides else None


def _by_limits(sheet: BufferedSheet) -> Layout | None:
    """Returns the layout with a column of lower limits, upper limits or both, if there is one."""
    lower, upper = (
        [k for k, name in enumerate(sheet.header) if words.fullmatch(plain(name))]
        for words in (LOWER, UPPER)
    )
    if not (lower or upper) or lower[1:] or upper[1:]:
        return None
    return Layout(sheet, lower=next(iter(lower), None), upper=next(iter(upper), None))
