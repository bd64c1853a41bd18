"""Figures to the digits that a sample supports."""

import math

from .phrases import figure, percent

MOST_DIGITS = 15  # all that a double holds
USUAL_DIGITS = 6


def amount(value: float | None, step: float = 0.0, digits: int = USUAL_DIGITS) -> str:
    """To the power of ten nearest to `step`. Without one, to so many significant digits."""
    if value is None or not math.isfinite(value):
        return "–"
    size = math.floor(math.log10(abs(value))) if value else 0
    if step <= 0:
        is_plain = -4 <= size < 15
        text = (
            f"{value + 0.0:,.{max(digits - 1 - size, 0)}f}" if is_plain else figure(value, digits)
        )
        return text.rstrip("0").rstrip(".") if is_plain and "." in text else text
    place = max(round(math.log10(step)), size + 1 - MOST_DIGITS)
    rounded = round(value, -place) + 0.0
    if place < -9 or size >= 15:
        return figure(rounded, max(size - place + 1, 1))
    return f"{rounded:,.{max(-place, 0)}f}"


def exact(value: float | None, step: float = 0.0) -> str:
    """Formats a number that has no sampling error. It gets more than the usual digits if it needs
    them to be compared with figures that are rounded to `step`."""
    digits = USUAL_DIGITS
    if value and math.isfinite(value) and step > 0:
        digits = max(digits, math.floor(math.log10(abs(value))) - round(math.log10(step)) + 1)
    return amount(value, digits=min(digits, MOST_DIGITS))


def as_given(value: float | None) -> str:
    """Formats a number that a user may have typed, such as a threshold, with all its digits."""
    return amount(value, digits=12)


def step_of(std: float | None, count: int) -> float:
    """About the standard error of a 5% quantile, and never finer than a reader can use."""
    return (std or 0.0) * max(2 / math.sqrt(max(count, 1)), 0.01)


def chance(share: float, interval: list[float], finer: int = 0) -> str:
    """It never rounds to "never" or "always". `finer` adds that many decimals."""
    half = 50 * (interval[1] - interval[0])
    if share in (0, 1) or half <= 0:
        return percent(share)
    nearest_end = 100 * min(share, 1 - share)
    decimals = max(-round(math.log10(half)), -math.floor(math.log10(nearest_end)), 0)
    return f"{100 * share:.{decimals + finer}f}%"


def chance_interval(interval: list[float]) -> str:
    """Formats the two ends of an interval, finely enough that they differ."""
    finer = int(len({chance(end, interval) for end in interval}) == 1)
    return " to ".join(chance(end, interval, finer) for end in interval)
