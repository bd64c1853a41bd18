"""Shares, counts and lists in words."""

from collections.abc import Sequence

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
