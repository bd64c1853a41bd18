"""Formats estimates with only as many digits as their sampling error supports.

A *step* is the smallest difference that is worth showing. `rounding_step` works it out from a
sample.
"""

import math
from collections.abc import Sequence

from .phrases import figure, percent

MOST_DIGITS = 15  # A double holds this many significant digits.
USUAL_DIGITS = 6


def amount(value: float | None, step: float = 0.0, digits: int = USUAL_DIGITS) -> str:
    """Formats a number, rounded to the power of ten that is nearest to `step`.

    Without a step, the number gets `digits` significant digits. Very large and very small numbers
    get an exponent. None, NaN and infinities become a dash.
    """
    if value is None or not math.isfinite(value):
        return "–"
    exponent = math.floor(math.log10(abs(value))) if value else 0
    if step <= 0:
        if not -4 <= exponent < 15:
            return figure(value, digits)
        text = f"{value + 0.0:,.{max(digits - 1 - exponent, 0)}f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    last_place = max(round(math.log10(step)), exponent + 1 - MOST_DIGITS)
    rounded = round(value, -last_place) + 0.0
    if last_place < -9 or exponent >= 15:
        return figure(rounded, max(exponent - last_place + 1, 1))
    return f"{rounded:,.{max(-last_place, 0)}f}"


def exact(value: float | None, step: float = 0.0) -> str:
    """Formats a number that has no sampling error.

    It gets more than the usual digits if it needs them to be compared with estimates that are
    rounded to `step`.
    """
    digits = USUAL_DIGITS
    if value and math.isfinite(value) and step > 0:
        digits = max(digits, math.floor(math.log10(abs(value))) - round(math.log10(step)) + 1)
    return amount(value, digits=min(digits, MOST_DIGITS))


def as_given(value: float | None) -> str:
    """Formats a number that a user may have typed, such as a threshold, with all its digits."""
    return amount(value, digits=12)


def rounding_step(std: float | None, count: int) -> float:
    """Returns the step for estimates from `count` copies whose standard deviation is `std`.

    The step is about the standard error of a 5% quantile. It is never below 1% of the standard
    deviation, since a reader has no use for finer digits.
    """
    return (std or 0.0) * max(2 / math.sqrt(max(count, 1)), 0.01)


def chance(share: float, interval: Sequence[float], finer: int = 0) -> str:
    """Formats a probability as a percentage, with the decimals that its `interval` supports.

    It never rounds a probability to 0% or 100%. `finer` adds that many decimals.
    """
    half_width = 50 * (interval[1] - interval[0])
    if share in (0, 1) or half_width <= 0:
        return percent(share)
    nearest_end = 100 * min(share, 1 - share)
    decimals = max(-round(math.log10(half_width)), -math.floor(math.log10(nearest_end)), 0)
    return f"{100 * share:.{decimals + finer}f}%"


def chance_interval(interval: Sequence[float]) -> str:
    """Formats the two ends of an interval, finely enough that they differ."""
    finer = int(len({chance(end, interval) for end in interval}) == 1)
    return " to ".join(chance(end, interval, finer) for end in interval)
