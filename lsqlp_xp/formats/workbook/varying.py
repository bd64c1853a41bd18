"""Defines the numbers that depend on the varied cells, which are the parameters of a study.

One set of code calculates the formulas for three purposes. For one copy, every number is a float.
To prove that the model is a polynomial, a varied cell holds a `Polynomial`. To calculate many
copies at once, it holds a `PerCopy`. Both of those add and multiply like floats.

Code may also compare them, test them, or convert them to an int or a float, which needs a single
answer. A `Polynomial` has no such answer, and raises `NotPolynomial`. A `PerCopy` raises
`CopiesDisagree` if its copies differ, and the step is then repeated for each group of copies that
agree (see `copies`).
"""

import functools
import itertools
import operator
from collections.abc import Callable

import numpy as np

from ...models import monomials
from ...models.monomials import Monomials

# These are all the powers of ten that a float holds exactly.
POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])
_Arithmetic = Callable[[np.ndarray | float, np.ndarray | float], np.ndarray]


class NotPolynomial(Exception):
    """Says that a step needs the value of a number that depends on the varied cells."""


class CopiesDisagree(Exception):
    """Says that the active copies differ in a choice, such as the branch of an IF.

    Each of `groups` holds the indices of the copies that give one answer.
    """

    def __init__(self, groups: list[np.ndarray]) -> None:
        self.groups = groups


class Selection:
    """Records which of `count` copies are active, which means that the current step is for them.

    `arrays_made` counts the `PerCopy` numbers, to estimate how much memory a copy needs.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.active = np.arange(count)
        self.arrays_made = 0

    def of(self, array: np.ndarray) -> np.ndarray:
        """Returns the entries of the active copies."""
        return array if len(self.active) == self.count else array[self.active]

    def common(self, answers: np.ndarray) -> float:
        """Returns the answer that all the active copies give, or raises `CopiesDisagree`."""
        if (answers[1:] == answers[0]).all():
            return float(answers[0])
        raise CopiesDisagree(self.grouped(self.active, answers))

    @staticmethod
    def grouped(copies: np.ndarray, answers: np.ndarray) -> list[np.ndarray]:
        """Returns the copies, grouped by their answers."""
        if answers.dtype == bool:
            return [copies[answers], copies[~answers]]
        order = np.argsort(answers, kind="stable")
        in_order = answers[order]
        return np.split(copies[order], np.flatnonzero(in_order[1:] != in_order[:-1]) + 1)


class Varying:
    """A number that depends on the varied cells. It is never changed.

    The class is abstract, but it is no `ABC`, which would slow `isinstance` on every cell's value.
    """

    def per_copy(self) -> "PerCopy":
        """Returns the number's value in each copy, or raises `NotPolynomial`."""
        raise NotImplementedError

    def combined(self, operation: _Arithmetic, other: "Number") -> "Varying":
        """Returns the sum, the product or the quotient of this number and another."""
        raise NotImplementedError

    def __add__(self, other: "Number") -> "Number":
        return self if _is_constant(other, 0) else self.combined(operator.add, other)

    def __mul__(self, other: "Number") -> "Number":
        if _is_constant(other, 0):
            return 0.0
        return self if _is_constant(other, 1) else self.combined(operator.mul, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Number":
        return self * -1.0

    def __sub__(self, other: "Number") -> "Number":
        return self + -other

    def __rsub__(self, other: float) -> "Number":
        return -self + other

    def __truediv__(self, other: "Number") -> "Number":
        if not other:
            raise ZeroDivisionError
        return self.combined(operator.truediv, other)

    def __rtruediv__(self, other: float) -> "Number":
        if not self:
            raise ZeroDivisionError
        divisor = self.per_copy()
        return PerCopy(other / divisor.array, divisor.selection)

    def _holds(self, relation: _Arithmetic, other: object) -> bool:
        """Returns whether a comparison holds, if all the active copies agree on that."""
        if not isinstance(other, int | float | Varying):
            return NotImplemented
        values = self.per_copy()
        return bool(values.selection.common(relation(values.active, _active_values(other))))

    def __eq__(self, other: object) -> bool:
        return self._holds(operator.eq, other)

    def __lt__(self, other: "Number") -> bool:
        return self._holds(operator.lt, other)

    def __le__(self, other: "Number") -> bool:
        return self._holds(operator.le, other)

    def __gt__(self, other: "Number") -> bool:
        return self._holds(operator.gt, other)

    def __ge__(self, other: "Number") -> bool:
        return self._holds(operator.ge, other)

    def __bool__(self) -> bool:
        return self._holds(operator.ne, 0.0)

    def __int__(self) -> int:
        values = self.per_copy()
        return int(values.selection.common(np.trunc(values.active)))

    def __float__(self) -> float:
        values = self.per_copy()
        return values.selection.common(values.active)


Number = float | Varying


class Polynomial(Varying):
    """A polynomial in the varied cells, of which only the possible monomials are known."""

    def __init__(self, terms: Monomials | None) -> None:
        if terms is None:
            raise NotPolynomial
        self.monomials = terms

    def per_copy(self) -> "PerCopy":
        raise NotPolynomial

    def combined(self, operation: _Arithmetic, other: Number) -> "Polynomial":
        if not isinstance(other, Polynomial) and operation is not operator.add:
            return Polynomial(self.monomials)
        both = self.monomials, monomials_of(other)
        rule = monomials.of_sum if operation is operator.add else monomials.of_product
        return Polynomial(rule(both))


class PerCopy(Varying):
    """A number for each copy. It is valid for the copies that were active when it was made."""

    def __init__(self, array: np.ndarray, selection: Selection) -> None:
        self.array = array
        self.selection = selection
        selection.arrays_made += 1

    @property
    def active(self) -> np.ndarray:
        return self.selection.of(self.array)

    def per_copy(self) -> "PerCopy":
        return self

    def combined(self, operation: _Arithmetic, other: Number) -> "PerCopy":
        return PerCopy(operation(self.array, _all_values(other)), self.selection)

    @functools.cached_property
    def rounded(self) -> "PerCopy":
        """Returns the numbers, each rounded exactly as `round_to_15_digits` rounds a float."""
        size = np.abs(self.array)
        shift = np.nan_to_num(14 - np.floor(np.log10(size))).clip(0, 22).astype(int)
        scaled = size * POWERS_OF_TEN[shift]
        digits = np.rint(scaled)
        rounded = np.copysign(digits / POWERS_OF_TEN[shift], self.array)
        # The product's own rounding can move it onto a tie, but never across one.
        is_sure = (scaled > 1e14) & (scaled < 1e15) & (np.abs(scaled - digits) != 0.5)
        is_sure |= (self.array == rounded) & (digits < 1e15)
        rounded[~is_sure] = [round_to_15_digits(value) for value in self.array[~is_sure].tolist()]
        return PerCopy(rounded, self.selection)

    def representative(self, thresholds: np.ndarray) -> float:
        """Returns one number that compares with the sorted thresholds as every active copy's does.

        Raises `CopiesDisagree` if the copies lie between different thresholds.
        """
        keys = self.active
        self.selection.common(
            thresholds.searchsorted(keys) + thresholds.searchsorted(keys, "right")
        )
        return float(keys[0])


def _is_constant(number: Number, wanted: int) -> bool:
    return not isinstance(number, Varying) and number == wanted


def _all_values(number: Number) -> np.ndarray | float:
    return number.per_copy().array if isinstance(number, Varying) else number


def _active_values(number: Number) -> np.ndarray | float:
    return number.per_copy().active if isinstance(number, Varying) else number


def monomials_of(number: Number) -> Monomials:
    return number.monomials if isinstance(number, Polynomial) else monomials.CONSTANT


def round_to_15_digits(number: Number) -> Number:
    """Rounds a number to the 15 digits by which Excel compares and shows it."""
    if isinstance(number, Varying):
        # A polynomial may stand for its rounded value, since it refuses every comparison.
        return number.rounded if isinstance(number, PerCopy) else number
    return number if number.is_integer() and abs(number) < 1e15 else float(f"{number:.15g}")


def is_finite(number: Varying) -> bool:
    """Returns whether the number is finite in the active copies.

    A polynomial counts as finite, since it overflows only far beyond any model's numbers.
    """
    return not isinstance(number, PerCopy) or bool(
        number.selection.common(np.isfinite(number.active))
    )


def apply_per_copy(
    body: Callable[..., float], *numbers: Number, shortcut: Callable[..., np.ndarray] | None = None
) -> Number:
    """Applies a function of floats, for each copy if some of its arguments vary.

    `shortcut` does the same on arrays, and gives NaN for the copies that it leaves to `body`.
    """
    first = next((number for number in numbers if isinstance(number, Varying)), None)
    if first is None:
        return body(*numbers)
    selection = first.per_copy().selection
    columns = np.broadcast_arrays(*map(_active_values, numbers))
    results = shortcut(*columns) if shortcut else np.full(len(columns[0]), np.nan)
    remaining = np.flatnonzero(np.isnan(results))
    arguments = [column[remaining].tolist() for column in columns]
    try:
        results[remaining] = np.fromiter(map(body, *arguments), float, len(remaining))
    except (ArithmeticError, ValueError):
        guarded = functools.partial(_guarded, body)
        results[remaining] = list(itertools.starmap(guarded, zip(*arguments, strict=True)))
        if selection.common(np.isnan(results)):
            raise ZeroDivisionError from None
    if not selection.common(np.isfinite(results)):
        raise OverflowError
    array = np.zeros(selection.count)
    array[selection.active] = results
    return PerCopy(array, selection)


def _guarded(body: Callable[..., float], *numbers: float) -> float:
    """Calls a function. Returns NaN if it divides by zero, and infinity for any other error."""
    try:
        return float(body(*numbers))
    except ZeroDivisionError:
        return np.nan
    except (OverflowError, ValueError):
        return np.inf
