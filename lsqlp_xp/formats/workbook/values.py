"""What a cell can hold, and Excel's arithmetic on it.

A value is None for a blank, a number, a bool, a text, a `Failure`, or a `Linear` form in the
variables. Several values are a two-dimensional array of objects. Where cells are varied, a number
may be `Varying`, and a value may be `Deferred`.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...models import monomials
from .coercion import only, readings
from .places import Address, Area
from .varying import Number, Polynomial, Varying, calculated, is_finite, significant

LONGEST_TEXT = 32_767


class Worded(NamedTuple):
    """A variable that SUMPRODUCT multiplied by a word, with the complaint about that word."""

    column: int
    reason: str
    cell: Address | None


Term = int | Worded  # an int is a variable's column


class Linear:
    """It is never changed, so its terms may be shared."""

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[Term, Number], constant: Number = 0.0) -> None:
        self.terms = terms
        self.constant = constant


Form = float | Varying | Linear
NUMBERS = (float, Varying, Linear)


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

    def __init__(self, reason: str, cell: Address | None = None) -> None:
        super().__init__(reason)
        self.cell = cell  # the one to blame, if it is not the formula's own


class Unknown(Exception):
    """A function, or another feature, that is not worked out here."""


class Missing(Exception):
    """These cells must be worked out first."""

    def __init__(self, cells: list[Address]) -> None:
        self.cells = cells


class Deferred:
    """A value that is no plain number and depends on the varied cells.

    It may be passed on and stored. Code that looks at a value calls `settled` first.
    """

    is_single = True  # It cannot be an array or a range.

    def chosen(self) -> "Value":
        """Returns the value of the active copies. Raises `Split` or `NotPolynomial`."""
        raise NotImplementedError


class Criterion(Deferred):
    """The text ">="&B2 for a varied B2, which SUMIF can use without spelling it for each copy."""

    def __init__(self, sign: str, number: Varying) -> None:
        self.sign = sign
        self.number = number

    def chosen(self) -> str:
        return self.sign + text(self.number)


# What a part of a formula can give.
Value = None | bool | str | Form | Failure | Deferred | np.ndarray | Area | list[Area]


def settled(value: Value) -> Value:
    """Returns a value that is not `Deferred`."""
    while isinstance(value, Deferred):
        value = value.chosen()
    return value


def settled_but_criteria(value: Value) -> Value:
    """Returns a value that is not `Deferred`, unless it is a `Criterion`."""
    return value.chosen() if isinstance(value, Deferred) and type(value) is not Criterion else value


def as_form(value: Form) -> Linear:
    return value if isinstance(value, Linear) else Linear({}, value)


def is_dash(value: Any) -> bool:
    """Or an empty text: either is meant as nothing."""
    return isinstance(value, str) and not value.strip(" -–—\xa0")


def not_a_number(text: str) -> Failure:
    reason = f"it holds the text {text[:40]!r} where a number belongs"
    return Failure("#VALUE!", reason, getattr(text, "cell", None))


def unclear(text: str) -> Refusal:
    return Refusal(
        f"what the text {text[:40]!r} stands for depends on the computer's regional settings. "
        "Write a number without separators and a date as 2025-02-01, or use a cell's number",
        getattr(text, "cell", None),
    )


def linear(value: Any) -> Form:
    """A number or a `Linear`."""
    if type(value) is float or type(value) is Linear:
        return value
    value = settled(value)
    if isinstance(value, NUMBERS):
        return value
    if isinstance(value, Failure):
        raise value.with_traceback(None)
    if not isinstance(value, str):
        return float(value or 0)
    if not (found := readings(value)):
        raise not_a_number(value)
    if (reading := only(found)) is None:
        raise unclear(value)
    return reading


def fixed(value: Any) -> Any:
    """Any value but a failure or one that depends on the variables."""
    value = settled(value)
    if type(value) is Linear:
        if any(value.terms.values()):
            raise Refusal("it is not linear in the variables")
        return value.constant
    if isinstance(value, Failure):
        raise value.with_traceback(None)
    return value


def number(value: Any) -> Number:
    found = linear(fixed(value))
    return found.constant if isinstance(found, Linear) else found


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
    if isinstance(value, float | Varying):
        return f"{float(value) + 0.0:.15g}".upper()  # The sum turns -0.0 into 0.0.
    return str(value).upper() if type(value) is bool else value or ""


class SpelledCriterion(str):
    """The text ">="&B2 for a constant B2. We spelled its number, so a point in it is decimal."""


def joined(parts: Iterable[Any]) -> str | Criterion:
    parts = list(parts)
    if len(parts) == 2 and isinstance(parts[1], Varying) and text(parts[0]) in ORDERS:
        return Criterion(text(parts[0]), parts[1])
    if len(parts) == 2 and type(parts[1]) is float and text(parts[0]) in ORDERS:
        return SpelledCriterion(text(parts[0]) + text(parts[1]))
    result = ""
    for part in parts:
        result += text(part)
        if len(result) > LONGEST_TEXT:
            raise Failure("#VALUE!", "its text is too long")
    return result


def total(values: Iterable[Form]) -> Form:
    terms: dict[Term, Number] | None = None
    constant: Number = 0.0
    for value in values:
        if not isinstance(value, Linear):
            constant += value
        elif terms is None:
            terms = value.terms.copy()
            constant += value.constant
        else:
            constant += value.constant
            for column, weight in value.terms.items():
                terms[column] = terms.get(column, 0.0) + weight
    return constant if terms is None else Linear(terms, constant)


def times(first: Any, second: Any) -> Form:
    first, second = linear(first), linear(second)
    if type(first) is not Linear and type(second) is not Linear:
        return first * second
    if type(first) is not Linear or (type(second) is Linear and any(second.terms.values())):
        first, second = second, first
    if type(second) is Linear and any(second.terms.values()):
        raise Refusal("it is a product of variables, which is not linear")
    factor = second.constant if type(second) is Linear else second
    return Linear({k: own * factor for k, own in first.terms.items()}, first.constant * factor)


def divided(first: Any, second: Any) -> Form:
    first, second = linear(first), linear(second)
    if type(second) is Linear and any(second.terms.values()):
        raise Refusal("it divides by a variable, which is not linear; multiply the ratio out")
    divisor = number(second)
    if type(first) is not Linear:
        return first / divisor
    return Linear({k: own / divisor for k, own in first.terms.items()}, first.constant / divisor)


def power(base: Any, exponent: Any) -> Form:
    exponent = number(exponent)
    if exponent == 1:
        return linear(base)
    base = number(base)
    if isinstance(base, Polynomial) and exponent > 0:  # 0^0 is an error, so x^0 is no polynomial.
        return Polynomial(monomials.of_power(base.monomials, exponent))
    return calculated(_power, base, exponent)


def _power(base: float, exponent: float) -> float:
    if not base and exponent <= 0:
        raise ZeroDivisionError if exponent else ValueError
    return math.pow(base, exponent)


def rank(value: Any) -> tuple[int, Any]:
    """Numbers sort before texts, and those before truths. Numbers have 15 digits."""
    if isinstance(value, str):
        return 1, value.casefold()
    if type(value) is bool:
        return 2, value
    return 0, significant(value)


def _comparison(holds: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def blank_like(other: Any) -> Any:
        return "" if isinstance(other, str) else False if type(other) is bool else 0.0

    def compare(first: Any, second: Any) -> bool:
        first, second = fixed(first), fixed(second)
        left = rank(blank_like(second) if first is None else first)
        right = rank(blank_like(first) if second is None else second)
        return holds(left[1], right[1]) if left[0] == right[0] else holds(left[0], right[0])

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
    if type(result) is float:
        return result if math.isfinite(result) else Failure("#NUM!")
    return Failure("#NUM!") if isinstance(result, Varying) and not is_finite(result) else result


def grid_of(values: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(values, object, len(values)).reshape(shape)
