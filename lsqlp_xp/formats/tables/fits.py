"""Reads a fit from a table that has an observation in each row.

The target's column is b, the other columns of numbers are A, and the first column of text names the
rows. Other text is left out if it does not repeat, or is the same in every row. So is a column
whose header ends with `label`, `note`, `comment`, `remark` or `description`.

A table is refused if the fit could lose a predictor, or gain a false predictor or observation:

- A column of words or dates in which a value repeats may be a categorical predictor.
- A column may hold numbers with a unit or a stray word.
- A row may be the totals, or another statistic of the other rows.
- A column's name and numbers may show that it only identifies the rows, adds up the others, holds
  an earlier fit, or holds dates as numbers.
"""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...models.limits import FIT_LIMIT, MOST_ENTRIES
from ...models.problems import LeastSquares, Minimax
from ...text.suggestions import did_you_mean
from ..text import file_error, model_name_of, warn
from .cells import NOTES, NoHeader, Sheet, plain, require_distinct
from .keywords import SUM, TOTAL, is_row_number
from .numbers import is_number
from .totals import ROUNDING

FITS = ("lstsq", "nnls", "chebyshev")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "?", "#n/a"}
# With a header of the first kind, the user says that a column is no predictor. One of the second
# kind says only that it holds text: a "site name" or a "source" may well be a category.
_NO_PREDICTOR = re.compile(r"(.+ )?(label|note|comment|remark|description)s?")
_HOLDS_TEXT = re.compile(rf"{_NO_PREDICTOR.pattern}|(\w+ )?(name|id)|{NOTES.pattern}")
# A row near the end with one of these labels holds a statistic of the others.
_STATISTIC = re.compile(
    r"mean|average|avg|median|overall|count|variance|std|(st|std|standard) ?dev(iation)?"
)
# These may be names or initials too, so they count only where their numbers bear them out.
_STATISTICS_BY_VALUE: dict[str, Callable[[np.ndarray], float]] = {
    "min": np.min,
    "minimum": np.min,
    "max": np.max,
    "maximum": np.max,
    "n": len,
    "sd": lambda values: values.std(ddof=1),
    "all": np.mean,
}
# A column with one of these headers may only number the observations.
_SUBJECTS = re.compile(r"sample|case|subject|record|patient|participant|observation")
_EARLIER_FIT = re.compile(r"(predicted|fitted)( \w+)?|predictions?|residuals?")
# Text stands for a number if it has a unit or a qualifier, or is a fraction, a formula or a yes.
_QUANTITY = re.compile(
    r"[^\w\s#]{0,2} ?[\d.,' ]*\d(e[-+]?\d+)? ?([^\d\s.,:/-].{0,20})?"
    r"|[^\W\d]+\.? ?-?\d+[.,]\d+.{0,9}|(\d+ )?\d+/\d+|=.+|#[a-z].+|true|false|yes|no",
    re.IGNORECASE,
)
_DATE_OR_RANK = re.compile(
    r"\d+\.\d+\.\d+\b.*|\d{4} ?[QHMW]\d+|\d+ ?(st|nd|rd|th|am|pm|jan(uary)?|feb(ruary)?|mar(ch)?"
    r"|apr(il)?|may|june?|july?|aug(ust)?|(sep|sept|oct|nov|dec)(ember|ober)?)\b.*",
    re.IGNORECASE,
)
# A time or a range counts as a label only to the left of all the numbers.
_TIME_OR_RANGE = re.compile(r"\d+(:\d\d)+|[\d.]+ ?[-–] ?[\d.]+")
_DATES = re.compile(r"(\w+ )?(date|day|week|month|datetime|timestamp|when|period)")
# Dates as numbers lie in these ranges: a spreadsheet's count of days, 202401, 20240131, and Unix
# time in seconds and in milliseconds.
_DATE_CODES = ((20_000, 80_000), (19e4, 21e4), (19e6, 21e6), (5e8, 4e9), (5e11, 4e12))
_MOST_STATISTICS = 8  # This many rows at the end may hold statistics.
_MOST_JUDGED = 1000  # A column of text or a subtotal is judged by at most this many cells.


def read_fit(
    path: Path, target: str, fit: str, intercept: bool, title: str | None
) -> LeastSquares | Minimax:
    """Returns the fit of the column `target`. `fit` is one of `FITS`, and `title` names a sheet."""
    sheet, target_column = _fit_sheet(path, target, title)
    sheet.warn_of_title()
    lines, numbers, texts = _read_columns(sheet, target_column)
    for k, cells in texts.items():
        _require_labels(sheet, k, cells, lines, is_leftmost=k < min(numbers))
    text_columns = [k for k, cells in texts.items() if any(cells)]
    labels = texts[text_columns[0]] if text_columns else []
    if text_columns:
        _refuse_named_totals(sheet, text_columns[0], labels, lines, numbers[target_column])
    _refuse_totals(sheet, lines, numbers, labels)
    predictors = sorted(numbers.keys() - {target_column})
    for k in predictors:
        _require_predictor(sheet, k, numbers, target_column)
    for k in text_columns:
        _refuse_categories(sheet, k, texts[k], lines)
    if text_columns[1:]:
        left_out = [sheet.header[k] for k in text_columns[1:]]
        warn(f"{path}: these columns hold text and are left out: {left_out}")
    if not predictors and not intercept:
        raise file_error(
            path, sheet.header_line, f"there is no column of numbers beside {target!r}"
        )
    names = ["intercept"] * intercept + [str(sheet.header[k]) for k in predictors]
    A = np.column_stack([np.ones(len(lines))] * intercept + [numbers[k] for k in predictors])
    b = numbers[target_column]
    row_names = list(map(str, labels or range(1, len(lines) + 1)))
    name = model_name_of(path)
    if fit == "chebyshev":
        return Minimax(A, b, name=name, row_names=row_names, column_names=names)
    lower = np.full(len(names), 0.0 if fit == "nnls" else -math.inf)
    lower[: int(intercept)] = -math.inf  # An intercept may have either sign.
    return LeastSquares(A, b, lower, name=name, row_names=row_names, column_names=names)


def _read_columns(
    sheet: Sheet, target_column: int
) -> tuple[list[int], dict[int, np.ndarray], dict[int, list[str]]]:
    """Returns each observation's line, the columns of numbers, and the columns of text.

    A column with a header and one number must hold only numbers.
    """
    length = len(sheet.header)
    if sheet.has_more_lines_than(MOST_ENTRIES // max(length - 2, 1)):
        raise file_error(sheet.path, 0, f"too many rows; {FIT_LIMIT}")
    require_distinct(sheet)
    lines: list[int] = []
    numbers = {target_column: array("d")}
    texts: dict[int, list[str]] = {}
    for count, (line, cells) in enumerate(sheet, 1):
        if count * length > MOST_ENTRIES + 2 * count:
            raise file_error(sheet.path, line, f"too many rows; {FIT_LIMIT}")
        lines.append(line)
        for k, cell in enumerate(cells):
            if k in numbers:
                numbers[k].append(sheet.number(line, k, cell))
            elif sheet.header[k] and is_number(cell):
                if k in texts:
                    sheet.number(lines[0], k, texts[k][0])
                numbers[k] = array("d", [sheet.number(line, k, cell)])
            else:
                texts.setdefault(k, []).append(cell)
    if not lines:
        raise file_error(
            sheet.path, sheet.header_line, "there are no observations below the header"
        )
    return lines, {k: np.asarray(values) for k, values in numbers.items()}, texts


def _refuse_named_totals(
    sheet: Sheet, k: int, labels: list[str], lines: list[int], target: np.ndarray
) -> None:
    """Refuses a row whose label, in column `k`, says that it sums up the other rows.

    A word such as "average" may be a grade, so it counts only if it comes once, near the end.
    """
    for i, label in enumerate(labels):
        word = label.casefold().rstrip(":.").replace(". ", " ")
        is_last = i >= len(labels) - _MOST_STATISTICS and labels.count(label) == 1
        if SUM.fullmatch(word) or (is_last and _STATISTIC.fullmatch(word)):
            is_summary = True
        elif is_last and i > 1 and word in _STATISTICS_BY_VALUE:
            is_summary = math.isclose(
                _STATISTICS_BY_VALUE[word](target[:i]), target[i], rel_tol=0.05
            )
        elif "total" in word:  # A group's subtotal adds up some rows just above it.
            sums = np.cumsum(target[max(i - _MOST_JUDGED, 0) : i][::-1])
            is_summary = bool(np.isclose(sums, target[i], ROUNDING).any())
        else:
            is_summary = False
        if is_summary:
            problem = f"a row of totals is no observation; remove {label!r} or rename it"
            raise sheet.error(lines[i], k, problem)


def _stands_for_number(cell: str, is_leftmost: bool) -> bool:
    """Returns whether text such as "2 kg" was probably meant as a number, and not as a label."""
    if not is_leftmost and _TIME_OR_RANGE.fullmatch(cell):
        return True
    return bool(_QUANTITY.fullmatch(cell)) and not _DATE_OR_RANK.fullmatch(cell)


def _require_labels(
    sheet: Sheet, k: int, cells: list[str], lines: list[int], is_leftmost: bool
) -> None:
    """Refuses a column of text that was meant to hold numbers, since the fit would lack it.

    `is_leftmost` says that the column is to the left of every column of numbers.
    """
    given = [
        (line, cell)
        for line, cell in zip(lines, cells[:_MOST_JUDGED], strict=False)
        if cell.casefold() not in _MISSING
    ]
    if not sheet.header[k]:  # Whole numbers on the left are the index that pandas writes.
        for line, cell in given:
            if is_number(cell) and not (is_leftmost and cell.isdigit()):
                raise sheet.without_header(line, k, cell)
    elif any(cells) and not _HOLDS_TEXT.fullmatch(plain(sheet.header[k])):
        like_numbers = [
            (line, cell) for line, cell in given if _stands_for_number(cell, is_leftmost)
        ]
        if 3 * len(like_numbers) >= len(given):
            line, cell = like_numbers[0] if given else (lines[0], cells[0])
            if not given or cell.startswith("="):
                sheet.number(line, k, cell)
            raise sheet.error(
                line,
                k,
                f"{cell[:40]!r} is not a number, but may stand for one. Write plain numbers, with "
                "any unit in the header, or call the column label or notes if it is no predictor",
            )


def _refuse_categories(sheet: Sheet, k: int, cells: list[str], lines: list[int]) -> None:
    """Refuses a column of text that puts the rows into groups, since it may be a predictor.

    A column that is the same in every row cannot be one, and nor can the index that pandas writes.
    """
    header = sheet.header[k]
    if _NO_PREDICTOR.fullmatch(plain(header)) or all(map(str.isdigit, cells)):
        return
    counts = Counter(map(str.casefold, cells))
    for line, cell in zip(lines, cells, strict=True):
        if cell and 1 < counts[cell.casefold()] < len(cells):
            label = f"{plain(header)} label".strip()
            raise sheet.error(
                line,
                k,
                f"{cell[:40]!r} is in several rows, so this column may be a categorical predictor, "
                "which a fit cannot take as text. Replace it with a column of 0 and 1 for each "
                f"category or, if it is no predictor, remove it or call it {label!r}",
            )


def _refuse_totals(
    sheet: Sheet, lines: list[int], numbers: dict[int, np.ndarray], labels: list[str]
) -> None:
    """Refuses a row that sums the others, or that lacks a label and sums or averages a column."""
    last = len(lines) - 1
    unlabelled = [i for i, label in enumerate(labels) if not label]
    if 2 * len(unlabelled) > len(labels):
        unlabelled = []
    for i in sorted({0, last, *unlabelled[:10]}):
        is_sum = []
        is_mean = []
        for values in numbers.values():
            others = values[:i] if i else values[1:]
            # Two numbers often add up to the next by chance, as in 1, 2, 3.
            if np.count_nonzero(others) >= (2 if i in unlabelled else 3):
                is_sum.append(math.isclose(values[i], others.sum(), rel_tol=5 * ROUNDING))
                is_mean.append(math.isclose(values[i], others.mean(), rel_tol=5 * ROUNDING))
        if i in unlabelled:
            is_total = any(is_sum) or (bool(is_mean) and all(is_mean))
        else:
            is_total = len(is_sum) >= min(len(numbers), 2) and all(is_sum)
        if is_total:
            cure = "give it a label" if i in unlabelled else "move it between the others"
            raise file_error(
                sheet.path,
                lines[i],
                "this row may hold the totals or means of the others. Remove it or, if it is an "
                f"observation, {cure}",
            )


def _require_predictor(
    sheet: Sheet, k: int, numbers: dict[int, np.ndarray], target_column: int
) -> None:
    """Refuses a column of numbers that may count the rows, be dates, or come from the others."""
    name = plain(sheet.header[k])
    values = numbers[k]
    problem = ""
    if is_row_number(sheet.header[k]) or _SUBJECTS.fullmatch(name):
        if (values % 1 == 0).all() and len(np.unique(values)) == len(values):
            problem = "number the rows"
    elif _EARLIER_FIT.fullmatch(name):
        problem = "hold the results of an earlier fit"
    elif _DATES.fullmatch(name):
        if any(((low < values) & (values < high)).all() for low, high in _DATE_CODES):
            problem = "hold dates that have lost their format"
    elif TOTAL.fullmatch(name) and len(numbers) > 2:
        total = sum(column for j, column in numbers.items() if j != k)
        if any(
            np.allclose(values, sums, ROUNDING) for sums in (total, total - numbers[target_column])
        ):
            problem = "hold the totals of the other columns"
    if problem:
        cure = "Remove it or, if it is a predictor, rename it"
        raise sheet.error(sheet.header_line, k, f"this column may only {problem}. {cure}")


def _fit_sheet(path: Path, target: str, title: str | None) -> tuple[Sheet, int]:
    """Returns the sheet whose header names the target, and the index of the target's column."""
    wanted = target.strip().casefold()
    likely_header = list[str]()

    def is_header(cells: list[str]) -> bool:
        named = [cell for cell in cells if cell and not is_number(cell)]
        if len(named) > len(likely_header) and len(named) == sum(map(bool, cells)):
            likely_header[:] = named
        return wanted in (cell.casefold() for cell in cells)

    try:
        sheet = Sheet(path, is_header, f"no column is named {target!r}", title)
    except NoHeader:
        if not likely_header:
            raise
        raise file_error(
            path, 0, f"no column is named {target!r}{did_you_mean(target, likely_header)}"
        ) from None
    exact = target.strip() in sheet.header
    return sheet, sheet.header.index(target.strip()) if exact else sheet.folded.index(wanted)
