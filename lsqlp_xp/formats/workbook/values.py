"""Defines the values that cells and formulas can have, and Excel's conversions and arithmetic.

A cell holds None for a blank, a number, a bool, a text, an `ExcelError`, an `AffineExpression` in
Solver's variables, or a `BinaryTest` of one of them. Where cells are varied, a number may be
`Varying`, and any other value may be `Deferred`. The exceptions that interrupt the calculation of a
formula are here too.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar, final, overload

import numpy as np

from ...models import monomials
from .addresses import Address, Area
from .coercion import readings, unique_reading
from .varying import Number, Polynomial, Varying, apply_per_copy, is_finite, round_to_15_digits

# Excel allows this many characters in a cell.
LONGEST_TEXT = 32_767


VariableKind = Literal["continuous", "integer", "binary"]


class Column(int):
    """The index of a variable's column, which remembers the variable's cell and its kind."""

    cell: Address
    kind: VariableKind

    @classmethod
    def of(cls, index: int, cell: Address, kind: VariableKind) -> "Column":
        column = cls(index)
        column.cell = cell
        column.kind = kind
        return column


class TextCoefficient(NamedTuple):
    """Marks a term in which SUMPRODUCT multiplied a variable by a word, such as "x" or "closed".

    Excel counts the word as zero. That is accepted only if the constraints hold the variable at
    zero. Otherwise `reason` and the word's `cell` go into the error.
    """

    column: int
    reason: str
    cell: Address | None


# The key of a term is the column of its variable, or else a `TextCoefficient`.
Term = int | TextCoefficient


@final
class AffineExpression:
    """A constant plus a weighted sum of Solver's variables.

    It is never changed, so several expressions may share one dictionary of terms.
    """

    __slots__ = ("constant", "terms")

    def __init__(self, terms: dict[Term, Number], constant: Number = 0.0) -> None:
        self.terms = terms
        self.constant = constant


@final
@dataclass(frozen=True)
class BinaryTest:
    """A bool that is TRUE where a binary variable equals `true_at`, which is 0 or 1."""

    column: Column
    true_at: float

    def as_number(self) -> AffineExpression:
        """Returns the expression that is 1 for TRUE and 0 for FALSE."""
        return AffineExpression({self.column: 2 * self.true_at - 1}, 1 - self.true_at)


# A numeric value can take part in arithmetic. The tuple is there for a fast `isinstance`.
Numeric = float | Varying | AffineExpression
NUMERIC_TYPES = (float, Varying, AffineExpression)


class CellText(str):
    """A text that remembers its cell, so that an error can name that cell."""

    cell: Address

    @classmethod
    def at(cls, cell: Address, value: str) -> "CellText":
        text = cls(value)
        text.cell = cell
        return text


class ExcelError(Exception):
    """One of Excel's error values, such as #DIV/0!, with the cell in which it arose if known.

    Inside a worksheet function it is raised. Outside it is a value, which IFERROR can test.
    """

    def __init__(self, code: str, reason: str = "", cell: Address | None = None) -> None:
        self.code = code
        self.reason = reason
        self.cell = cell


class FormulaRefused(Exception):
    """Says that the current formula cannot be part of a model. IFERROR does not catch it.

    `cell` is the cell to blame, if that is not the formula's own.
    """

    def __init__(self, reason: str, cell: Address | None = None) -> None:
        super().__init__(reason)
        self.cell = cell


class UnsupportedFeature(Exception):
    """Names a function or another feature that is not implemented here.

    The value that was saved beside the formula may then stand in for it (see `saved_values`).
    """


class CellsNeeded(Exception):
    """Interrupts a formula that reads cells whose own formulas must be calculated first."""

    def __init__(self, cells: list[Address]) -> None:
        self.cells = cells


class Deferred:
    """A value that depends on the varied cells and is not simply a number.

    It may be passed on and stored. Code that looks at a value calls `resolved` first.
    """

    # This is False if the value may be an array or a range.
    is_single = True

    def resolve(self) -> "Value":
        """Returns the value that the active copies share.

        Raises `CopiesDisagree` or `NotPolynomial` if there is no such value.
        """
        raise NotImplementedError


class VaryingCriterion(Deferred):
    """The text ">="&B2 for a varied B2. SUMIF can use it without making a text for each copy."""

    def __init__(self, sign: str, number: Varying) -> None:
        self.sign = sign
        self.number = number

    def resolve(self) -> str:
        return self.sign + to_text(self.number)


# A plain value is no error and does not depend on the variables. None is a blank.
PlainValue = None | bool | str | Number
# A scalar is one value whose kind is known.
Scalar = PlainValue | AffineExpression | BinaryTest | ExcelError
# This is all that one cell can hold.
CellValue = Scalar | Deferred
# An operator takes one value, or a grid, which is a two-dimensional array of `CellValue` objects.
Operand = CellValue | np.ndarray
# A part of a formula may also give one range or several, whose cells have not been read.
Value = Operand | Area | list[Area]
# A calculation's result stays within each of these unions if it fails or differs among copies.
ValueT = TypeVar("ValueT", CellValue, Operand, Value)
# Values of one kind are compared by these keys. See `sort_key`.
Key = str | Number


@overload
def resolved(value: CellValue) -> Scalar: ...
@overload
def resolved(value: Value) -> Value: ...
def resolved(value: Value) -> Value:
    """Returns the value itself, or for a `Deferred` value, the one that the active copies share."""
    while isinstance(value, Deferred):
        value = value.resolve()
    return value


def resolved_unless_criterion(value: Deferred) -> Value:
    """Resolves a `Deferred` value, but leaves a `VaryingCriterion` as it is."""
    return value if isinstance(value, VaryingCriterion) else value.resolve()


def flattened(values: Iterable[Value]) -> list[Value]:
    """Returns the values, with each union of ranges replaced by those ranges."""
    return [part for item in values for part in (item if isinstance(item, list) else [item])]


def as_affine(value: Numeric) -> AffineExpression:
    """Returns a number as an expression without terms, and an expression as it is."""
    return value if isinstance(value, AffineExpression) else AffineExpression({}, value)


def is_dash(value: CellValue) -> bool:
    """Returns whether a value is a dash or an empty text, which people type to mean nothing."""
    return isinstance(value, str) and not value.strip(" -–—\xa0")


def cell_of(text: str) -> Address | None:
    """Returns the cell that a text came from, if that is known."""
    return text.cell if isinstance(text, CellText) else None


def not_a_number(text: str) -> ExcelError:
    """Returns the #VALUE! error for a text that stands where a number belongs."""
    reason = f"it holds the text {text[:40]!r} where a number belongs"
    return ExcelError("#VALUE!", reason, cell_of(text))


def ambiguous_text(text: str) -> FormulaRefused:
    """Returns the refusal of a text whose meaning depends on the computer's regional settings."""
    return FormulaRefused(
        f"what the text {text[:40]!r} stands for depends on the computer's regional settings. "
        "Write a number without separators and a date as 2025-02-01, or use a cell's number",
        cell_of(text),
    )


def external_link() -> FormulaRefused:
    """Returns the refusal of a link to another workbook.

    The link's saved value cannot be trusted. The other workbook may have changed since, or may
    calculate that value from this one's variables or parameters, and this file records neither.
    """
    return FormulaRefused(
        "it links to another workbook, which is not opened here and may have changed or may depend "
        "on this one. Move the linked sheets into this workbook. Or, if they hold only data, "
        "update the link in Excel and replace it by its values (Data > Edit Links > Break Link)"
    )


def to_numeric(value: CellValue) -> Numeric:
    """Converts a value for arithmetic. A blank is 0, a bool is 0 or 1, and a text is parsed."""
    if type(value) is float or type(value) is AffineExpression:
        return value
    value = resolved(value)
    if isinstance(value, NUMERIC_TYPES):
        return value
    if isinstance(value, ExcelError):
        raise value.with_traceback(None)
    if isinstance(value, BinaryTest):
        return value.as_number()
    if not isinstance(value, str):
        return float(value or 0)
    if not (candidates := readings(value)):
        raise not_a_number(value)
    if (reading := unique_reading(candidates)) is None:
        raise ambiguous_text(value)
    return reading


def to_plain(value: CellValue) -> PlainValue:
    """Returns a value that does not depend on the variables. Raises it if it is an error."""
    value = resolved(value)
    if type(value) is BinaryTest:
        value = value.as_number()
    if type(value) is AffineExpression:
        if any(value.terms.values()):
            raise FormulaRefused("it is not linear in the variables")
        return value.constant
    if isinstance(value, ExcelError):
        raise value.with_traceback(None)
    return value


def to_number(value: CellValue) -> Number:
    """Converts a value to a number, and refuses one that depends on the variables."""
    numeric = to_numeric(to_plain(value))
    return numeric.constant if isinstance(numeric, AffineExpression) else numeric


def to_area(given: Value, reason: str = "it needs a range") -> Area:
    """Returns the value if it is one range, and otherwise raises an `ExcelError`."""
    if type(given) is not Area:
        raise given if isinstance(given, ExcelError) else ExcelError("#VALUE!", reason)
    return given


def to_int(value: CellValue) -> int:
    return int(to_number(value))


def to_bool(value: CellValue) -> bool:
    if isinstance(value, str) and value.upper() in ("TRUE", "FALSE"):
        return value.upper() == "TRUE"
    return bool(to_number(value))


def to_text(value: CellValue) -> str:
    """Converts a value to text as the & operator does, which shows 15 digits of a number."""
    value = to_plain(value)
    if isinstance(value, float | Varying):
        return f"{float(value) + 0.0:.15g}".upper()  # The sum turns -0.0 into 0.0.
    return str(value).upper() if type(value) is bool else value or ""


class NumericCriterion(str):
    """The text ">="&B2 for a constant B2. It was made here, so its point is a decimal mark."""


def concatenate(parts: Iterable[CellValue]) -> str | VaryingCriterion:
    """Joins values as texts. A comparison sign and a number become a criterion for SUMIF."""
    parts = list(parts)
    if len(parts) == 2 and isinstance(parts[1], Varying) and to_text(parts[0]) in COMPARISONS:
        return VaryingCriterion(to_text(parts[0]), parts[1])
    if len(parts) == 2 and type(parts[1]) is float and to_text(parts[0]) in COMPARISONS:
        return NumericCriterion(to_text(parts[0]) + to_text(parts[1]))
    result = ""
    for part in parts:
        result += to_text(part)
        if len(result) > LONGEST_TEXT:
            raise ExcelError("#VALUE!", "its text is too long")
    return result


def sum_of(values: Iterable[Numeric]) -> Numeric:
    terms: dict[Term, Number] | None = None
    constant: Number = 0.0
    for value in values:
        if not isinstance(value, AffineExpression):
            constant += value
        elif terms is None:
            terms = value.terms.copy()
            constant += value.constant
        else:
            constant += value.constant
            for column, weight in value.terms.items():
                terms[column] = terms.get(column, 0.0) + weight
    return constant if terms is None else AffineExpression(terms, constant)


def multiply(first: CellValue, second: CellValue) -> Numeric:
    """Returns a product, and refuses one whose factors both depend on the variables."""
    first, second = to_numeric(first), to_numeric(second)
    if type(first) is not AffineExpression:
        return _scaled(second, first) if type(second) is AffineExpression else first * second
    if type(second) is not AffineExpression:
        return _scaled(first, second)
    if not any(second.terms.values()):
        return _scaled(first, second.constant)
    if any(first.terms.values()):
        raise FormulaRefused("it is a product of variables, which is not linear")
    return _scaled(second, first.constant)


def _scaled(expression: AffineExpression, factor: Number) -> AffineExpression:
    terms = {k: weight * factor for k, weight in expression.terms.items()}
    return AffineExpression(terms, expression.constant * factor)


def divide(first: CellValue, second: CellValue) -> Numeric:
    first, second = to_numeric(first), to_numeric(second)
    if type(second) is AffineExpression and any(second.terms.values()):
        raise FormulaRefused(
            "it divides by a variable, which is not linear; multiply the ratio out"
        )
    divisor = to_number(second)
    if type(first) is not AffineExpression:
        return first / divisor
    return AffineExpression(
        {k: weight / divisor for k, weight in first.terms.items()}, first.constant / divisor
    )


def power(base: CellValue, exponent: CellValue) -> Numeric:
    exponent = to_number(exponent)
    if exponent == 1:
        return to_numeric(base)
    base = to_number(base)
    if isinstance(base, Polynomial) and exponent > 0:  # 0^0 is an error, so x^0 is no polynomial.
        return Polynomial(monomials.of_power(base.monomials, float(exponent)))
    return apply_per_copy(_power, base, exponent)


def _power(base: float, exponent: float) -> float:
    """Returns a power. Like Excel, it fails for 0^0 and for a negative power of zero."""
    if not base and exponent <= 0:
        raise ZeroDivisionError if exponent else ValueError
    return math.pow(base, exponent)


def sort_key(value: str | Number) -> tuple[int, Key]:
    """Returns the kind of a value and its key, by which Excel compares values.

    Numbers (kind 0) come before texts (1), and texts before bools (2). Numbers are compared to 15
    digits, and texts without regard to case.
    """
    if isinstance(value, str):
        return 1, value.casefold()
    if type(value) is bool:
        return 2, value
    return 0, round_to_15_digits(value)


def _comparison(holds: Callable[[Key, Key], bool]) -> Callable[[CellValue, CellValue], bool]:
    """Returns a comparison operator. A blank counts as "", FALSE or 0, to match the other side."""

    def blank_like(other: PlainValue) -> str | float:
        return "" if isinstance(other, str) else False if type(other) is bool else 0.0

    def compare(first: CellValue, second: CellValue) -> bool:
        first, second = to_plain(first), to_plain(second)
        left = sort_key(blank_like(second) if first is None else first)
        right = sort_key(blank_like(first) if second is None else second)
        return holds(left[1], right[1]) if left[0] == right[0] else holds(left[0], right[0])

    return compare


COMPARISONS: dict[str, Callable[[Key, Key], bool]] = {"=": operator.eq, "<>": operator.ne}
COMPARISONS |= {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
OPERATIONS: dict[str, Callable[[CellValue, CellValue], CellValue]] = {
    "+": lambda first, second: sum_of((to_numeric(first), to_numeric(second))),
    "-": lambda first, second: sum_of((to_numeric(first), multiply(second, -1.0))),
    "*": multiply,
    "/": divide,
    "^": power,
    "&": lambda first, second: concatenate((first, second)),
} | {sign: _comparison(holds) for sign, holds in COMPARISONS.items()}


def result_or_error(function: Callable[..., ValueT], *arguments: object) -> ValueT:
    """Calls a function, and returns its result or else the error value that Excel would show."""
    try:
        result = function(*arguments)
    except ExcelError as error:
        return error
    except ZeroDivisionError:
        return ExcelError("#DIV/0!")
    except (OverflowError, ValueError):
        return ExcelError("#NUM!")
    if type(result) is int:
        return float(result)
    if type(result) is float:
        return result if math.isfinite(result) else ExcelError("#NUM!")
    return ExcelError("#NUM!") if isinstance(result, Varying) and not is_finite(result) else result


def grid_of(values: Sequence[object], shape: tuple[int, ...]) -> np.ndarray:
    """Returns the values as an array of objects. Unlike `np.array`, it never looks inside them."""
    return np.fromiter(values, object, len(values)).reshape(shape)
