"""Formats numbers, percentages, counts and lists for use in sentences and tables."""

import unicodedata
from collections.abc import Sequence

import numpy as np

# A list in a sentence names at most this many items, and counts the rest.
MOST_NAMED = 5


def percent(share: float) -> str:
    """Formats a fraction as a percentage, usually with three significant digits.

    A fraction just below 1 gets more digits, so that it is never rounded up to 100%.
    """
    value = 100 * share
    if 99.95 <= value < 100:
        return f"{np.floor(value * 1e4) / 1e4:g}%"
    if value >= 100:
        return f"{value:,.0f}%"
    return f"{np.format_float_positional(value, 3, fractional=False, trim='-')}%"


def listing(items: Sequence[str], total: int | None = None, *, most: int = MOST_NAMED) -> str:
    """Joins items as "a, b and c". A long list is cut short, and ends as in "and 7 more".

    `total` is the length of the whole list, if `items` holds only its start.
    """
    shown = list(items[:most])
    more = (total or len(items)) - min(len(items), most)
    if more > 0:
        shown.append(f"{more:,} more")
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def counted(number: int, noun: str, plural: str = "") -> str:
    """Returns a number with its noun, as in "1 row" or "2,000 rows"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def with_unit(number: str, unit: str | None) -> str:
    """Adds a unit to a formatted number, as in "-$1,200", "1,200 kWh" or "12%".

    Only a lone currency sign goes in front. The dash for a missing number gets no unit.
    """
    unit = (unit or "").strip()
    if not unit or number == "–":
        return number
    if len(unit) == 1 and unicodedata.category(unit) == "Sc":
        digits = number.lstrip("+-")
        cents = "0" if digits[-2:-1] == "." else ""
        return f"{number.removesuffix(digits)}{unit}{digits}{cents}"
    return f"{number}%" if unit == "%" else f"{number} {unit}"


def label_with_unit(name: str, unit: str | None) -> str:
    """Returns the label of an axis or a column, as in "cost ($)"."""
    return f"{name} ({unit})" if unit else name


def share(value: float | None) -> str:
    """Formats a fraction as `percent` does, or returns a dash for None."""
    return "–" if value is None else percent(value)


def printable(text: str) -> str:
    """Escapes control characters other than newlines, since they could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def describe_relaxation(count: int | None) -> str:
    """Returns a notice that `count` integer variables were made continuous, or "" if none were."""
    if not count:
        return ""
    return (
        f"This is a relaxation: {counted(count, 'integer variable')} may take fractions, so the "
        "integer model may do worse, or have no plan."
    )
