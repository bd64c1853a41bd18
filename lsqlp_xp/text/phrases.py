"""Shares, counts and lists in words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

MOST_NAMED = 5


def percent(share: float) -> str:
    value = 100 * share
    if 99.95 <= value < 100:  # never round "nearly all" up to all
        return f"{np.floor(value * 1e4) / 1e4:g}%"
    return (
        f"{value:,.0f}%"
        if value >= 100
        else f"{np.format_float_positional(value, 3, fractional=False, trim='-')}%"
    )


def listing(items: Sequence[str], total: int | None = None) -> str:
    shown = list(items[:MOST_NAMED])
    more = (total or len(items)) - min(len(items), MOST_NAMED)
    if more > 0:
        shown.append(f"{more:,} more")
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def figure(value: Any, digits: int = 6) -> str:
    if isinstance(value, list):
        return ", ".join(figure(item, digits) for item in value)
    return "–" if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def share(value: float | None) -> str:
    return "–" if value is None else percent(value)


def printable(text: str) -> str:
    """Control characters in a name could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def describe_relaxation(count: int | None) -> str:
    """Says that `count` integer variables were made continuous, if any were."""
    if not count:
        return ""
    return (
        f"This is a relaxation: {counted(count, 'integer variable')} may take fractions, so the "
        "integer model may do worse, or have no plan."
    )
