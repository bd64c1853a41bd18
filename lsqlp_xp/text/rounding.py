"""Formats numbers for people. An estimate gets only the digits that its sampling error supports.

Ordinary sizes are written in full, with separators between the thousands. A *step* is the smallest
difference that is worth showing. `rounding_step` works it out from a sample.
"""

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from .phrases import percent

MOST_DIGITS = 15  # A double holds this many significant digits.
USUAL_DIGITS = 6
# A number is written in full from this power of ten, up to where a double runs out of digits.
LEAST_EXPONENT = -6
# A sum of doubles is taken to be off by up to this share of its terms, which is 450 roundings.
ROUNDING_ERROR = 1e-13


def amount(
    value: float | None, step: float = 0.0, digits: int = USUAL_DIGITS, *, beside: float = 0.0
) -> str:
    """Formats a number, rounded to the power of ten that is nearest to `step`.

    Without a step, the number gets `digits` significant digits, and its whole part in any case.
    Only very large and very small numbers get an exponent. None, NaN and infinities become a dash.

    `beside` is the size of the numbers from which this one was computed. What is no more than
    their rounding error prints as 0.
    """
    if value is None or not math.isfinite(value):
        return "–"
    error = ROUNDING_ERROR * abs(beside) if math.isfinite(beside) else 0.0
    if abs(value) <= error and step <= error:
        return "0"
    exponent = math.floor(math.log10(abs(value))) if value else 0
    if step <= 0:
        if not LEAST_EXPONENT <= exponent < MOST_DIGITS:
            return f"{value:.{digits}g}"
        text = f"{value:,.{max(digits - 1 - exponent, 0)}f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    last_place = max(round(math.log10(step)), exponent + 1 - MOST_DIGITS)
    rounded = round(value, -last_place) + 0.0
    if last_place < LEAST_EXPONENT - 3 or exponent >= MOST_DIGITS:
        return amount(rounded, digits=max(exponent - last_place + 1, 1))
    return f"{rounded:,.{max(-last_place, 0)}f}"


def figure(
    value: float | list[float] | None, digits: int = USUAL_DIGITS, *, beside: float = 0.0
) -> str:
    """Formats a number or a list as `amount` does without a step, but keeps infinities."""
    if isinstance(value, list):
        return ", ".join(figure(item, digits, beside=beside) for item in value)
    if value is not None and math.isinf(value):
        return f"{value}"
    return amount(value, digits=digits, beside=beside)


def largest_size(values: Iterable[float | None]) -> float:
    """Returns the largest finite magnitude among numbers of one kind, for use as `beside`."""
    return max((abs(v) for v in values if v is not None and math.isfinite(v)), default=0.0)


def exact(value: float | None, step: float = 0.0, *, beside: float = 0.0) -> str:
    """Formats a number that has no sampling error.

    It gets more than the usual digits if it needs them to be compared with estimates that are
    rounded to `step`.
    """
    digits = USUAL_DIGITS
    if value and math.isfinite(value) and step > 0:
        digits = max(digits, math.floor(math.log10(abs(value))) - round(math.log10(step)) + 1)
    return amount(value, digits=min(digits, MOST_DIGITS), beside=beside)


def as_given(value: float | None) -> str:
    """Formats a number that a user may have typed, such as a threshold, with all its digits."""
    return amount(value, digits=12)


def as_outcome(value: float | str) -> str:
    """Formats one of a parameter's few values, which may be a label, or a year such as 2019."""
    if isinstance(value, str):
        return value
    return as_given(value).replace(",", "") if abs(value) < 10_000 else as_given(value)


def rounded_towards(value: float, direction: float, digits: int) -> float:
    """Rounds to so many significant digits, or to a whole number if that keeps more. It rounds up
    if `direction` is positive, and otherwise down."""
    number = Decimal(repr(value))
    last_place = min(number.adjusted() + 1 - digits, 0)
    if number.adjusted() >= MOST_DIGITS:
        return value
    way = ROUND_CEILING if direction > 0 else ROUND_FLOOR
    return float(number.quantize(Decimal(1).scaleb(last_place), way))


def in_full(value: float) -> str:
    """Formats a number with just the digits that give the same double when they are read."""
    return amount(value, digits=len(Decimal(repr(value)).normalize().as_tuple().digits))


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
