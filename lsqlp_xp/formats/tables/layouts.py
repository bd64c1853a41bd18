"""Finds how a linear program is laid out in a table, and turns it so that rows are constraints."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...text.errors import FormatError
from ..recognition import is_workbook
from ..text import fault
from .cells import NOTES, NoHeader, Sheet, excerpt, plain
from .numbers import is_number
from .sheets import Formulas, Row, only_sheet
from .words import LOWER, SIDE, UPPER, comparison, is_objective

MOST_HELD = 5_000_000  # cells, of a table that is not read as it streams by
EXAMPLE = """A linear program is a table such as this, or the same with its variables down the rows:
    name,bread,milk,sense,rhs
    cost,2,3.5,min,
    protein,4,8,>=,10
Columns min and max may take the place of sense and rhs."""
_EXPECTED = (
    "a linear program needs the columns sense and rhs, or min and max. For a fit, name the column "
    "to predict with --target (in Python, target=)."
)


class Held(Sheet):
    """A sheet whose rows are in memory."""

    def __init__(self, sheet: Sheet, rows: list[Row]) -> None:
        vars(self).update(vars(sheet))
        self.held = rows

    def lines(self) -> Iterator[Row]:
        return iter(self.held)


class Turned(Held):
    """A sheet's columns as rows. A "line" is then a column's index, and a "column" a row's."""

    line_noun = "column"
    column_noun = "row"

    def __init__(self, sheet: Sheet, rows: list[Row]) -> None:
        grid = [sheet.header, *(cells for _, cells in rows)]
        columns = [(k, list(cells)) for k, cells in enumerate(zip(*grid, strict=True))]
        columns = [(k, cells) for k, cells in columns if any(cells)]
        first, header = next((own for own in columns if _holds_names(own[1])), columns[0])
        super().__init__(sheet, [own for own in columns if own[0] != first])
        self.upright = sheet
        self.numbers = [sheet.header_line, *(line for line, _ in rows)]
        at = {line: k for k, line in enumerate(self.numbers)}
        self.formulas = Formulas(
            *(
                {(column, at[line]) for line, column in places if line in at}
                for places in (sheet.formulas.every, sheet.formulas.sums)
            )
        )
        self.header_line = first
        self.header = ["name", *header[1:]]
        self.folded = [name.casefold() for name in self.header]

    def place(self, line: int, column: int) -> str:
        return self.upright.place(self.numbers[column], line)

    def error(self, line: int, column: int, problem: str) -> FormatError:
        return self.upright.error(self.numbers[column], line, problem)


@dataclass
class Layout:
    """Which columns of the sheet hold the limits: a sense and a side, or two limits."""

    sheet: Sheet
    sense: int | None = None
    side: int | None = None
    lower: int | None = None
    upper: int | None = None
    limits: set[int] = field(init=False)

    def __post_init__(self) -> None:
        own = (self.sense, self.side, self.lower, self.upper)
        self.limits = {k for k in own if k is not None}


def layout_of(path: Path, title: str | None) -> Layout:
    """In a workbook, `title` names the sheet. Without it, only one may hold a linear program."""

    def could_be_it(own: str) -> bool:
        try:
            _layout(_sheet(path, own))
        except FormatError as error:
            return not isinstance(error, NoHeader)
        return True

    if title is None and is_workbook(path):
        title = only_sheet(path, could_be_it)
    sheet = _sheet(path, title)
    layout = _layout(sheet)
    sheet.warn_of_title()
    return layout


def _layout(sheet: Sheet) -> Layout:
    if _has_sense_and_rhs(sheet.header):
        return Layout(sheet, sheet.folded.index("sense"), sheet.folded.index("rhs"))
    rows = _all_rows(sheet)
    ways = [Held(sheet, rows), Turned(sheet, rows)]
    found = [layout for way in ways if (layout := _by_senses(way))]
    found = found or [layout for way in ways if (layout := _by_limits(way))]
    if len(found) == 2:  # one pair of limits is the variables' bounds
        named = [own for own in found if any(is_objective(_first(c)) for _, c in own.sheet.lines())]
        found = named or list(filter(_has_unlimited_row, found))
    if len(found) == 1:
        return found[0]
    start = excerpt([sheet.header, *(cells for _, cells in rows)])
    raise NoHeader(
        f"{sheet.path}, line {sheet.header_line}: "
        f"found no header that says where the limits and the objective are: {_EXPECTED}\n"
        f"The table begins:{start}\n{EXAMPLE}"
    )


def _has_unlimited_row(layout: Layout) -> bool:
    """Whether some row, other than one of bounds, could be the objective."""
    return any(
        any(map(is_number, cells))
        and not any(is_number(cells[k]) for k in layout.limits)
        and not any(words.fullmatch(plain(_first(cells))) for words in (LOWER, UPPER))
        for _, cells in layout.sheet.lines()
    )


def _holds_names(column: list[str]) -> bool:
    filled = [cell for cell in column[1:] if cell]
    is_text = bool(filled) and not any(map(is_number, filled))
    return is_text and len(set(filled)) == len(filled) and not NOTES.fullmatch(column[0].casefold())


def _first(cells: list[str]) -> str:
    return next((cell for cell in cells if cell), "")


def _has_sense_and_rhs(cells: list[str]) -> bool:
    return {"sense", "rhs"} <= {cell.casefold() for cell in cells}


def _is_names(cells: list[str], fewest: int) -> bool:
    filled = [cell for cell in cells if cell]
    is_data = any(map(comparison, filled)) or any(map(is_number, filled))
    return len(filled) >= fewest and not is_data and plain(filled[0]) != "sense"


def _has_known_name(cells: list[str]) -> bool:
    names = [plain(cell) for cell in cells if cell][1:]
    known = (LOWER, UPPER, SIDE)
    return _is_names(cells, 2) and any(
        any(words.fullmatch(name) for words in known) or (is_objective(name) and len(names) > 1)
        for name in names
    )


def _sheet(path: Path, title: str | None) -> Sheet:
    tests: list[Callable[[list[str]], bool]] = [
        _has_sense_and_rhs,
        _has_known_name,
        lambda cells: _is_names(cells, 3),
        lambda cells: _is_names(cells, 2),
    ]
    for is_header in tests:
        try:
            return Sheet(path, is_header, _EXPECTED, title)
        except NoHeader as error:
            refusal = error
    raise NoHeader(f"{refusal}\n{EXAMPLE}")


def _all_rows(sheet: Sheet) -> list[Row]:
    rows = []
    widest = len(sheet.header)
    for line, cells in sheet.rows:
        rows.append((line, cells))
        widest = max(widest, len(cells))
        if len(rows) * widest > MOST_HELD:
            problem = "the limit for a table without the columns sense and rhs is 5 million cells"
            raise fault(sheet.path, line, f"too many rows; {problem}")
    for cells in (sheet.header, sheet.folded, *(cells for _, cells in rows)):
        cells += [""] * (widest - len(cells))
    return rows


def _by_senses(sheet: Held) -> Layout | None:
    """A column of <=, >= and =, whatever its header, with the right sides after it."""
    names = [plain(name) for name in sheet.header]
    found = {k for _, cells in sheet.held for k, cell in enumerate(cells) if comparison(cell)}
    found = found or {k for k, name in enumerate(names) if name == "sense"}
    if len(found) != 1:
        return None
    (sense,) = found
    if any(is_number(cells[sense]) for _, cells in sheet.held):
        return None
    after = [k for k in range(sense + 1, len(names)) if any(own[k] for _, own in sheet.held)]
    sides = [k for k, name in enumerate(names) if name == "rhs"]
    sides += [k for k in after if SIDE.fullmatch(names[k])] + after
    return Layout(sheet, sense, sides[0]) if sides else None


def _by_limits(sheet: Held) -> Layout | None:
    lower, upper = (
        [k for k, name in enumerate(sheet.header) if words.fullmatch(plain(name))]
        for words in (LOWER, UPPER)
    )
    if not (lower or upper) or lower[1:] or upper[1:]:
        return None
    return Layout(sheet, lower=next(iter(lower), None), upper=next(iter(upper), None))
