"""What a cell can hold, and Excel's arithmetic on it.

A value is None for a blank, a float, a bool, a text, a `Failure`, or a `Linear` form in the
variables. Several values are a two-dimensional array of objects.
"""

import math
import operator
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..draft import Terms
from .places import Address, Area

LONGEST_TEXT = 32_767
_NUMERAL = re.compile(r"\s*([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(%?)\s*")


class Linear:
    """It is never changed, so its terms may be shared."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: Terms, constant: float = 0.0) -> None:
        self.terms = terms
        self.constant = constant


class Text(str):
    """A cell's text, which knows the cell."""

    cell: Address

    @classmethod
    def at(cls, cell: Address, value: str) -> "Text":
        text = cls(value)
        text.cell = cell
        return text


class Failure(Exception):
    """One of Excel's errors. It is raised within a function, and is a value outside."""

    def __init__(self, code: str, reason: str = "", cell: Address | None = None) -> None:
        self.code = code
        self.reason = reason
        self.cell = cell  # where it arose


class Refusal(Exception):
    """The formula at hand cannot be part of a model, whatever IFERROR may say."""


class Unknown(Exception):
    """A function, or another feature, that is not worked out here."""


def numeral(text: str) -> float | None:
    found = _NUMERAL.fullmatch(text) if len(text) < 100 else None
    return None if not found else float(found[1]) / (100 if found[2] else 1)


def is_dash(value: Any) -> bool:
    """Or an empty text: either is meant as nothing."""
    return isinstance(value, str) and not value.strip(" -–—\xa0")


def not_a_number(text: str) -> Failure:
    reason = f"it holds the text {text[:40]!r} where a number belongs"
    return Failure("#VALUE!", reason, getattr(text, "cell", None))


def linear(value: Any) -> Any:
    """A float or a `Linear`."""
    if type(value) is float or type(value) is Linear:
        return value
    if isinstance(value, Failure):
        raise value.with_traceback(None)
    if not isinstance(value, str):
        return float(value or 0)
    if (found := numeral(value)) is None:
        raise not_a_number(value)
    return found


def fixed(value: Any) -> Any:
    """Any value but a failure or one that depends on the variables."""
    if type(value) is Linear:
        if any(value.terms.values()):
            raise Refusal("it is not linear in the variables")
        return value.constant
    if isinstance(value, Failure):
        raise value.with_traceback(None)
    return value


def number(value: Any) -> float:
    return linear(fixed(value))


def area_of(given: Any) -> Area:
    if type(given) is not Area:
        raise given if isinstance(given, Failure) else Failure("#VALUE!", "it needs a range")
    return given


def whole(value: Any) -> int:
    return int(number(value))


def truth(value: Any) -> bool:
    if isinstance(value, str) and value.upper() in ("TRUE", "FALSE"):
        return value.upper() == "TRUE"
    return bool(number(value))


def text(value: Any) -> str:
    value = fixed(value)
    if type(value) is float:
        return f"{value:.15g}".upper()
    return str(value).upper() if type(value) is bool else value or ""


def joined(parts: Iterable[Any]) -> str:
    result = ""
    for part in parts:
        result += text(part)
        if len(result) > LONGEST_TEXT:
            raise Failure("#VALUE!", "its text is too long")
    return result


def total(values: Iterable[Any]) -> Any:
    """Of floats and `Linear` forms."""
    terms: Terms | None = None
    constant = 0.0
    for value in values:
        if type(value) is float:
            constant += value
        elif terms is None:
            terms = value.terms.copy()
            constant += value.constant
        else:
            constant += value.constant
            for column, weight in value.terms.items():
                terms[column] = terms.get(column, 0.0) + weight
    return constant if terms is None else Linear(terms, constant)


def times(first: Any, second: Any) -> Any:
    first, second = linear(first), linear(second)
    if type(first) is float and type(second) is float:
        return first * second
    if type(first) is float or (type(second) is Linear and any(second.terms.values())):
        first, second = second, first
    if type(second) is Linear and any(second.terms.values()):
        raise Refusal("it is a product of variables, which is not linear")
    factor = number(second)
    return Linear({k: own * factor for k, own in first.terms.items()}, first.constant * factor)


def divided(first: Any, second: Any) -> Any:
    first, second = linear(first), linear(second)
    if type(second) is Linear and any(second.terms.values()):
        raise Refusal("it divides by a variable, which is not linear; multiply the ratio out")
    divisor = number(second)
    if type(first) is float:
        return first / divisor
    return Linear({k: own / divisor for k, own in first.terms.items()}, first.constant / divisor)


def power(base: Any, exponent: Any) -> Any:
    if number(exponent) == 1:
        return linear(base)
    if not number(base) and number(exponent) <= 0:
        raise Failure("#DIV/0!" if number(exponent) else "#NUM!")
    return math.pow(number(base), number(exponent))


def rank(value: Any) -> tuple[int, Any]:
    """Numbers sort before texts, and those before truths. Numbers have 15 digits."""
    if isinstance(value, str):
        return 1, value.casefold()
    if type(value) is bool:
        return 2, value
    return 0, value if value.is_integer() else float(f"{value:.15g}")


def _comparison(holds: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def blank_like(other: Any) -> Any:
        return "" if isinstance(other, str) else False if type(other) is bool else 0.0

    def compare(first: Any, second: Any) -> bool:
        first, second = fixed(first), fixed(second)
        return holds(
            rank(blank_like(second) if first is None else first),
            rank(blank_like(first) if second is None else second),
        )

    return compare


ORDERS = {"=": operator.eq, "<>": operator.ne, "<=": operator.le, ">=": operator.ge}
ORDERS |= {"<": operator.lt, ">": operator.gt}
OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    "+": lambda first, second: total((linear(first), linear(second))),
    "-": lambda first, second: total((linear(first), times(second, -1.0))),
    "*": times,
    "/": divided,
    "^": power,
    "&": lambda first, second: joined((first, second)),
} | {sign: _comparison(holds) for sign, holds in ORDERS.items()}


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """Its result, or the error that Excel would show."""
    try:
        result = function(*arguments)
    except Failure as failure:
        return failure
    except ZeroDivisionError:
        return Failure("#DIV/0!")
    except (OverflowError, ValueError):
        return Failure("#NUM!")
    if type(result) is int:
        return float(result)
    return Failure("#NUM!") if type(result) is float and not math.isfinite(result) else result


def grid_of(values: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(values, object, len(values)).reshape(shape)
