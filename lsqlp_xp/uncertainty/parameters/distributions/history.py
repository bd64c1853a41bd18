"""Makes distributions whose outcomes have names: a list of labels, or the rows of a history.

A *history* is a table of numbers, of which each copy takes one whole row.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....formats.files import existing_file
from ....formats.tables.cells import NOTES, Sheet, plain, require_distinct
from ....formats.tables.numbers import is_number
from ....formats.text import file_error
from ....text.phrases import counted, listing
from .base import Distribution, Outcomes, checksum_of, finite

_NAMES_A_FILE = re.compile(r"\s*history\s*\(\s*(['\"]?)(.+?)\1\s*\)\s*", re.IGNORECASE)
# A column of rising numbers with one of these headers names the rows.
_NAMES_THE_ROWS = re.compile(
    r"|(date|hour|week|month|quarter|year|period|scenario)( no\.?| number| #)?"
)
_SUMMING_UP = ("total", "sum", "mean", "average", "grand total")


def of_labels(labels: Sequence[str]) -> Distribution:
    """Returns the distribution that takes each item of the list with equal probability."""
    counts = Counter(labels)
    text = f"one of {listing(list(counts))}"
    return named(text, tuple(counts), np.array(list(counts.values())) / len(labels))


def named(text: str, labels: tuple[str, ...], probabilities: np.ndarray) -> Distribution:
    """Returns the distribution that takes distinct labels with these probabilities."""
    indices = np.arange(len(labels), dtype=float)
    return replace(finite(text, Outcomes(indices, probabilities)), labels=labels)


def of_rows(
    numbers: np.ndarray,
    headers: Sequence[str],
    labels: Sequence[str],
    probabilities: np.ndarray | None = None,
) -> Distribution:
    """Returns the distribution that takes one row of `numbers`. By default all are as likely."""
    if not numbers.size:
        raise ValueError("the history has no rows, or no columns of numbers")
    for header, count in Counter(headers).items():
        if count > 1:
            raise ValueError(f"the history has {count} columns named {header!r}")
    if probabilities is None:
        probabilities = np.full(len(numbers), 1 / len(numbers))
    text = f"one of {counted(len(numbers), 'row')} of {counted(len(headers), 'number')}"
    return replace(
        named(text, tuple(labels), probabilities),
        history=numbers,
        headers=tuple(headers),
        checksum=checksum_of(np.append(numbers, probabilities)),
    )


def columns_of(distribution: Distribution) -> list[Distribution]:
    """Returns the distribution of each column of a history."""
    assert distribution.history is not None
    assert distribution.outcomes
    probabilities = distribution.outcomes.probabilities
    return [
        replace(finite(distribution.text, Outcomes(values, probabilities)), is_joint=True)
        for values in np.ascontiguousarray(distribution.history.T)
    ]


def of_frame(frame: object) -> Distribution:
    """Returns the history in a DataFrame, and refuses a cell that holds no finite number."""
    cells = np.asarray(frame, object)
    headers = list(map(_label, getattr(frame, "columns", ())))
    labels = list(map(_label, getattr(frame, "index", range(len(cells)))))
    numbers = np.array(list(map(_number, cells.ravel()))).reshape(cells.shape)
    for i, j in np.argwhere(~np.isfinite(numbers))[:1]:
        raise ValueError(
            f"the history has {cells[i, j]!s:.40} in column {headers[j]!r}, row {labels[i]}, where "
            "a finite number is needed. Fill in or drop a row with a missing value, and make a "
            "column of dates or names the index"
        )
    return of_rows(numbers, headers, labels)


def _label(key: object) -> str:
    """Writes a label of a DataFrame as a model's names would have it, and a day without a time."""
    return ",".join(map(str, key)) if isinstance(key, tuple) else str(key).removesuffix(" 00:00:00")


def _number(cell: object) -> float:
    is_real = not isinstance(cell, str | complex) and hasattr(cell, "__float__")
    return float(cell) if is_real else math.nan  # type: ignore[arg-type]


def file_named_in(text: str) -> Path | None:
    """Returns the file in a text such as "history(sales.csv)", or None for any other text."""
    match = _NAMES_A_FILE.fullmatch(text)
    return Path(match[2]).expanduser() if match else None


def _names_the_rows(sheet: Sheet, k: int, column: list[str]) -> bool:
    """Returns whether column k holds the rows' names, such as dates, rather than data."""
    has_such_header = bool(_NAMES_THE_ROWS.fullmatch(plain(sheet.header[k])))
    if not any(map(is_number, column)):
        return all(column) and (k == 0 or has_such_header)
    return has_such_header and bool((np.diff(list(map(sheet.number_or_nan, column))) > 0).all())


def of_file(path: Path) -> Distribution:
    """Reads a history from a CSV, TSV or xlsx file, whose first row is its header."""
    sheet = Sheet(existing_file(path), any, "expected the names of the columns")
    require_distinct(sheet)
    rows = list(sheet.lines())
    naming = None
    kept = []
    for k, header in enumerate(sheet.header):
        column = [cells[k] for _, cells in rows]
        if naming is None and _names_the_rows(sheet, k, column):
            naming = k
        elif not header and any(column):
            problem = "this column has no header; the first row must name every column"
            raise sheet.error(sheet.header_line, k, problem)
        elif header and not (NOTES.fullmatch(sheet.folded[k]) and not all(map(is_number, column))):
            kept.append(k)
    if not rows or not kept:
        problem = "expected the columns' names in the first row, and numbers below them"
        raise file_error(path, sheet.header_line, problem)
    labels = [f"line {line}" if naming is None else cells[naming] for line, cells in rows]
    for (line, _), label in zip(rows, labels, strict=True):
        if plain(label) in _SUMMING_UP:
            raise file_error(path, line, f"the row {label!r} is no outcome; remove it")
    numbers = np.array([[sheet.number(line, k, cells[k]) for k in kept] for line, cells in rows])
    sheet.require_decimal_mark()
    return of_rows(numbers, [sheet.header[k] for k in kept], labels)
