"""Reads a sheet of a workbook as a table: chooses the sheet, and gives its cells as text.

A hidden sheet is passed over unless it is asked for by name, but hidden rows count. If several
visible sheets could be the table, one must be named. A formula gives its saved value. It is refused
if it has none, or if the workbook is set to manual calculation or awaits a recalculation. A number
in merged cells is refused.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..archive import Archive, Cell, opened, pick_sheet
from ..text import file_error, warn
from .numbers import StoredNumber

Row = tuple[int, list[str]]  # A row is its line number, and its cells without surrounding blanks.
_SUM_OF_PRODUCTS = re.compile(r"\b(SUMPRODUCT|MMULT)\(", re.IGNORECASE)


@dataclass
class Formulas:
    """Records the line and column of every formula, and of those that sum products."""

    every: set[tuple[int, int]] = field(default_factory=set)
    sums: set[tuple[int, int]] = field(default_factory=set)


def choose_sheet(path: Path, could_be_table: Callable[[str], bool]) -> str:
    """Returns the title of the one visible sheet that could be the table, or else of the first."""
    with opened(path) as archive:
        visible = [title for title in archive.titles if title not in archive.hidden_titles]
        used = [title for title in visible if next(archive.rows(title), None)]
        hidden = [title for title in archive.titles if title not in visible]
    if hidden and not used:
        problem = f"only the hidden sheets {hidden} may hold a table; show one, or give --sheet"
        raise file_error(path, 0, problem)
    candidates = list(filter(could_be_table, used)) if used[1:] else []
    if candidates[1:]:
        raise file_error(
            path,
            0,
            f"each of the sheets {candidates} could be the table. Hide the others or, for a model, "
            "name one with --sheet (in Python, sheet=)",
        )
    if candidates:
        others = [title for title in used if title != candidates[0]]
        warn(f"{path}: only the sheet {candidates[0]!r} holds such a table, and not {others}")
    return (candidates or used or visible)[0]


def sheet_rows(path: Path, title: str, formulas: Formulas) -> Iterator[Row]:
    """Yields every row that is not empty, hidden or not, and records its formulas."""
    with opened(path) as archive:
        is_stale = bool(archive.staleness)
        title = pick_sheet(path, title, archive.titles)
        # A number may begin a merged range if the cell to its right or below it is empty.
        before_gaps: set[tuple[int, int]] = set()
        numeric_above: set[int] = set()
        last_line = 0
        for line, cells in archive.rows(title):
            filled = {cell.column for cell in cells}
            numeric = {cell.column for cell in cells if type(cell.value) in (int, float)}
            before_gaps.update((line, k) for k in numeric if k + 1 not in filled)
            before_gaps.update(
                (last_line, k) for k in numeric_above if line > last_line + 1 or k not in filled
            )
            numeric_above, last_line = numeric, line
            texts = {cell.column - 1: _cell_text(cell, is_stale) for cell in cells}
            for cell in cells:
                if cell.formula:
                    formulas.every.add((line, cell.column - 1))
                    if _SUM_OF_PRODUCTS.search(cell.formula):
                        formulas.sums.add((line, cell.column - 1))
            yield line, [texts.get(k, "") for k in range(max(texts) + 1)]
        _refuse_merged_numbers(archive, title, before_gaps)


def _refuse_merged_numbers(archive: Archive, title: str, numbers: set[tuple[int, int]]) -> None:
    """Refuses a merged range that begins at one of these rows and columns, which hold numbers.

    A file keeps a merged cell's value in its first cell, and leaves the others empty.
    """
    from openpyxl.utils.cell import coordinate_to_tuple

    for merged in archive.merged[title]:
        first = re.match(r"[A-Z]{1,3}[0-9]+(?=:)", merged)
        if first and (place := coordinate_to_tuple(first[0])) in numbers:
            raise file_error(
                archive.path,
                place[0],
                f"the number in the merged cells {merged} may hold for each of them, or for all "
                "together. Unmerge them, and write each cell's own number",
            )


def _cell_text(cell: Cell, is_stale: bool) -> str:
    """Returns a cell as text.

    A formula whose value is absent or may be out of date is returned as the formula, which is no
    number.
    """
    if cell.formula and (is_stale or cell.value is None):
        return cell.formula
    value = cell.value if cell.date is None else cell.date
    return StoredNumber(value) if type(value) in (int, float) else str(value).strip()
