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
# A first column with one of these headers names the rows, even if it holds numbers.
_NAMES_THE_ROWS = re.compile(r"|date|time|hour|day|week|month|quarter|year|period|scenario")


def of_labels(labels: Sequence[str]) -> Distribution:
    """Returns the distribution that takes each item of the list with equal probability."""
    counts = Counter(labels)
    text = f"one of {listing(list(counts))}"
    return _named(text, tuple(counts), np.array(list(counts.values())) / len(labels))


def _named(text: str, labels: tuple[str, ...], probabilities: np.ndarray) -> Distribution:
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
        _named(text, tuple(labels), probabilities),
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


def of_file(path: Path) -> Distribution:
    """Reads a history from a CSV, TSV or xlsx file, whose first row is its header."""
    sheet = Sheet(existing_file(path), any, "expected the names of the columns")
    require_distinct(sheet)
    rows = list(sheet.lines())
    is_named = _NAMES_THE_ROWS.fullmatch(plain(sheet.header[0])) or all(
        cells[0] and not is_number(cells[0]) for _, cells in rows
    )
    kept = []
    for k in range(1 if is_named else 0, len(sheet.header)):
        if not sheet.header[k]:
            for line, cells in (row for row in rows if row[1][k]):
                raise sheet.without_header(line, k, cells[k])
        elif not NOTES.fullmatch(sheet.folded[k]):
            kept.append(k)
    if not rows or not kept:
        raise file_error(path, sheet.header_line, "there are no numbers below the header")
    for line, cells in rows:
        if is_named and plain(cells[0]) in ("total", "sum", "mean", "average", "grand total"):
            raise sheet.error(line, 0, "this row sums up the others, and is no outcome; remove it")
    numbers = np.array([[sheet.number(line, k, cells[k]) for k in kept] for line, cells in rows])
    sheet.require_decimal_mark()
    labels = [cells[0] if is_named and cells[0] else f"line {line}" for line, cells in rows]
    return of_rows(numbers, [sheet.header[k] for k in kept], labels)
