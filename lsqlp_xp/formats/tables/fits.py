"""A fit written as a table, with an observation in each row."""

import math
from array import array
from pathlib import Path

import numpy as np

from ...models.limits import FIT_LIMIT, MOST_ENTRIES
from ...models.problems import LeastSquares, Minimax
from ..text import fault, nearest, stem, warn
from .cells import SUMS, NoHeader, Sheet, is_number, require_distinct

FITS = ("lstsq", "nnls", "chebyshev")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "?", "#n/a"}


def read_fit(
    path: Path, target: str, fit: str, intercept: bool, title: str | None
) -> LeastSquares | Minimax:
    sheet, at_target = _fit_sheet(path, target, title)
    length = len(sheet.header)
    if sheet.has_more_lines_than(MOST_ENTRIES // max(length - 2, 1)):
        raise fault(path, 0, f"too many rows; {FIT_LIMIT}")
    require_distinct(sheet)
    # A column holds numbers or labels. Its first cell that is not missing says which.
    numeric = {at_target}
    labels = dict[int, list[str]]()
    first_text: dict[int, tuple[int, str]] = {}
    numbers = [array("d") for _ in range(length)]
    count = 0
    for count, (line, cells) in enumerate(sheet, 1):
        if count * length > MOST_ENTRIES + 2 * count:
            raise fault(path, line, f"too many rows; {FIT_LIMIT}")
        for k, cell in enumerate(cells):
            if k in numeric:
                numbers[k].append(sheet.number(line, k, cell))
            elif sheet.header[k] and is_number(cell):
                if k in first_text:
                    sheet.number(first_text[k][0], k, first_text[k][1])
                numeric.add(k)
                numbers[k].append(sheet.number(line, k, cell))
            else:
                if k == 0 and cell.casefold().rstrip(":") in SUMS:
                    raise sheet.error(
                        line, k, f"a row of totals is no observation; remove {cell!r} or rename it"
                    )
                first_text.setdefault(k, (line, cell))
                labels.setdefault(k, []).append(cell if len(labels) < 9 else cell[:1])
    if not count:
        raise fault(path, sheet.header_line, "there are no observations below the header")

    for k, cells in labels.items():
        if sheet.header[k] and all(_is_meant_as_number(cell) for cell in cells):
            sheet.number(first_text[k][0], k, first_text[k][1])
    used = [k for k, cells in labels.items() if any(cells)]
    for k in used[:1]:
        if not sheet.header[k] and k > min(numeric) and all(map(is_number, labels[k])):
            raise sheet.error(first_text[k][0], k, "these numbers are in a column with no header")
    if used[1:]:
        warn(
            f"{path}: these columns hold text and are left out: "
            f"{[sheet.header[k] for k in used[1:]]}"
        )
    predictors = sorted(numeric - {at_target})
    if not predictors and not intercept:
        raise fault(path, sheet.header_line, f"there is no column of numbers beside {target!r}")
    names = (["intercept"] if intercept else []) + [sheet.header[k] for k in predictors]
    A = np.column_stack(
        ([np.ones(count)] if intercept else []) + [np.asarray(numbers[k]) for k in predictors]
    )
    b = np.asarray(numbers[at_target])
    row_names = labels[used[0]] if used else [str(k + 1) for k in range(count)]
    name = stem(path)
    if fit == "chebyshev":
        return Minimax(A, b, name=name, row_names=row_names, column_names=names)
    lower = np.full(len(names), 0.0 if fit == "nnls" else -math.inf)
    lower[: int(intercept)] = -math.inf  # an intercept may have either sign
    return LeastSquares(A, b, lower, name=name, row_names=row_names, column_names=names)


def _is_meant_as_number(cell: str) -> bool:
    """A missing value, or digits with a currency sign or separators."""
    digits = cell.strip("$€£¥% ").replace(",", "").replace(".", "").replace(" ", "").lstrip("+-")
    return cell.casefold() in _MISSING or digits.isdigit()


def _fit_sheet(path: Path, target: str, title: str | None) -> tuple[Sheet, int]:
    wanted = target.strip().casefold()
    seen = list[str]()

    def is_header(cells: list[str]) -> bool:
        named = [cell for cell in cells if cell and not is_number(cell)]
        if len(named) > len(seen) and len(named) == sum(map(bool, cells)):
            seen[:] = named
        return wanted in (cell.casefold() for cell in cells)

    try:
        sheet = Sheet(path, is_header, f"no column is named {target!r}", title)
    except NoHeader:
        if not seen:
            raise
        raise fault(path, 0, f"no column is named {target!r}{nearest(target, seen)}") from None
    exact = target.strip() in sheet.header
    return sheet, sheet.header.index(target.strip()) if exact else sheet.folded.index(wanted)
