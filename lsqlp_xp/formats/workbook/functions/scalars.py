"""Implements the worksheet functions of single values: arithmetic, finance, logic and text."""

import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..binaries import chosen, tested
from ..values import (
    NUMERIC_TYPES,
    BinaryTest,
    CellValue,
    ExcelError,
    FormulaRefused,
    Numeric,
    Value,
    concatenate,
    divide,
    multiply,
    power,
    sum_of,
    to_bool,
    to_int,
    to_number,
    to_numeric,
    to_text,
)
from ..varying import POWERS_OF_TEN, Number, apply_per_copy
from .declaration import Context, Function, Lazy, of_numbers


def _rounding(
    mode: str, threshold: float, to_whole: Callable[[np.ndarray], np.ndarray]
) -> Function:
    """Declares ROUND or one of its relatives, which round the 15 decimal digits that Excel shows.

    `mode` is a rounding mode of `decimal`. `to_whole` does the same on an array of positive
    numbers, and jumps where their fractional part equals `threshold`.
    """

    def rounded(value: float, digits: float = 0.0) -> float:
        shift = max(-400, min(int(digits), 400))
        scaled = decimal.Decimal(f"{value:.15g}").scaleb(shift)
        return float(scaled.to_integral_value(mode).scaleb(-shift))

    def shortcut(values: np.ndarray, digits: np.ndarray | float = 0.0) -> np.ndarray:
        """Rounds an array. Gives NaN where a value is so near a jump that digit 16 could matter."""
        shift = np.nan_to_num(digits).clip(-23, 23).astype(int)
        up, down = POWERS_OF_TEN[shift.clip(0, 22)], POWERS_OF_TEN[(-shift).clip(0, 22)]
        scaled = np.abs(values) * up / down
        distance = np.abs(scaled - threshold - np.rint(scaled - threshold))
        is_clear = (distance > 1e-13 * scaled) & (scaled < 1e12) & (np.abs(shift) <= 22)
        return np.where(is_clear, np.copysign(to_whole(scaled) * down / up, values), np.nan)

    return of_numbers(rounded, "v", "v", shortcut)


def _to_multiple(to_whole: Callable[[float], int]) -> Function:
    """Declares CEILING or FLOOR, which round to a multiple of a step."""

    def rounded(value: float, step: float = 1.0) -> float:
        if value > 0 > step:
            raise ValueError
        return step and step * to_whole(float(f"{value / step:.15g}"))

    return of_numbers(rounded, "v", "v")


def _annuity(rate: CellValue, periods: CellValue, in_advance: CellValue) -> tuple[Number, Number]:
    """Returns the future value of 1 that is paid now, and that of 1 that is paid in each period."""
    rate, periods = to_number(rate), to_number(periods)
    growth = apply_per_copy(math.pow, 1.0 + rate, periods)
    early = 1.0 + rate * float(to_bool(in_advance))
    return growth, early * (growth - 1.0) / rate if rate else periods


def _payment(
    rate: CellValue,
    periods: CellValue,
    now: CellValue,
    end: CellValue = None,
    in_advance: CellValue = None,
) -> Numeric:
    growth, series = _annuity(rate, periods, in_advance)
    return divide(sum_of([multiply(now, growth), to_numeric(end)]), -series)


def _present(
    rate: CellValue,
    periods: CellValue,
    each: CellValue,
    end: CellValue = None,
    in_advance: CellValue = None,
) -> Numeric:
    growth, series = _annuity(rate, periods, in_advance)
    return divide(sum_of([multiply(each, series), to_numeric(end)]), -growth)


def _future(
    rate: CellValue,
    periods: CellValue,
    each: CellValue,
    now: CellValue = None,
    in_advance: CellValue = None,
) -> Numeric:
    growth, series = _annuity(rate, periods, in_advance)
    return sum_of([multiply(each, -series), multiply(now, -growth)])


def _if(context: Context, test: CellValue, then: Lazy, otherwise: Lazy = lambda: False) -> Value:
    """Implements IF. Where a binary variable decides the test, both branches are evaluated."""
    outcome = tested(to_bool, test)
    if not isinstance(outcome, BinaryTest):
        return then() if outcome else otherwise()
    if_true, if_false = context.grid(then()), context.grid(otherwise())
    if if_true.size > 1 or if_false.size > 1:
        raise FormulaRefused(
            f"the variable {outcome.column.cell} chooses a whole range. Use an IF for each cell"
        )
    return chosen(outcome, if_true.flat[0], if_false.flat[0])


def _ifs(*pairs: Any) -> Value:
    """Implements IFS. `pairs` alternates tests, which are values, and `Lazy` results."""
    for test, then in zip(pairs[::2], pairs[1::2], strict=True):
        if to_bool(test):
            return then()
    raise ExcelError("#N/A")


def _choose(index: CellValue, *choices: Lazy) -> Value:
    if not 0 < to_int(index) <= len(choices):
        raise ExcelError("#VALUE!", "CHOOSE has no such choice")
    return choices[to_int(index) - 1]()


def _middle(whole_text: CellValue, start: CellValue, count: CellValue) -> str:
    if to_int(start) < 1 or to_int(count) < 0:
        raise ExcelError("#VALUE!")
    return to_text(whole_text)[to_int(start) - 1 :][: to_int(count)]


def _right(whole_text: CellValue, count: CellValue = 1.0) -> str:
    return _middle(to_text(whole_text)[::-1], 1.0, count)[::-1]


def _is_na(value: CellValue) -> bool:
    return isinstance(value, ExcelError) and value.code == "#N/A"


FUNCTIONS = {
    "ABS": of_numbers(abs, shortcut=np.abs),
    "SQRT": of_numbers(math.sqrt),
    "EXP": of_numbers(math.exp),
    "LN": of_numbers(math.log),
    "LOG": of_numbers(lambda x, base=10.0: math.log10(x) / math.log10(base), "v", "v"),
    "LOG10": of_numbers(math.log10),
    "SIN": of_numbers(math.sin),
    "COS": of_numbers(math.cos),
    "RADIANS": Function(lambda degrees: multiply(degrees, math.pi / 180), "v"),
    "PI": Function(lambda: math.pi, ""),
    "SIGN": of_numbers(lambda x: (x > 0) - (x < 0)),
    "INT": of_numbers(math.floor, shortcut=np.floor),
    "MOD": of_numbers(lambda x, y: x % y, "vv"),
    "POWER": Function(power, "vv"),
    "ROUND": _rounding(decimal.ROUND_HALF_UP, 0.5, np.rint),
    "ROUNDUP": _rounding(decimal.ROUND_UP, 0.0, np.ceil),
    "ROUNDDOWN": _rounding(decimal.ROUND_DOWN, 0.0, np.floor),
    "TRUNC": _rounding(decimal.ROUND_DOWN, 0.0, np.floor),
    "CEILING": _to_multiple(math.ceil),
    "FLOOR": _to_multiple(math.floor),
    "PMT": Function(_payment, "vvv", "vv"),
    "PV": Function(_present, "vvv", "vv"),
    "FV": Function(_future, "vvv", "vv"),
    "IF": Function(_if, "vl", "l", has_context=True),
    "IFS": Function(_ifs, "vl", repeated="vl"),
    "IFERROR": Function(
        lambda value, other: other() if isinstance(value, ExcelError) else value, "vl"
    ),
    "IFNA": Function(lambda value, other: other() if _is_na(value) else value, "vl"),
    "CHOOSE": Function(_choose, "vl", repeated="l"),
    "NOT": Function(lambda value: not to_bool(value), "v"),
    "TRUE": Function(lambda: True, ""),
    "FALSE": Function(lambda: False, ""),
    "NA": Function(lambda: ExcelError("#N/A"), ""),
    "N": Function(lambda value: 0.0 if isinstance(value, str) else to_numeric(value), "v"),
    "VALUE": Function(to_numeric, "v"),
    "ISNUMBER": Function(lambda value: isinstance(value, NUMERIC_TYPES), "v"),
    "ISTEXT": Function(lambda value: isinstance(value, str), "v"),
    "ISBLANK": Function(lambda value: value is None, "v"),
    "ISERROR": Function(lambda value: isinstance(value, ExcelError), "v"),
    "ISNA": Function(_is_na, "v"),
    "CONCATENATE": Function(lambda *parts: concatenate(parts), "v", repeated="v"),
    "LEFT": Function(lambda value, count=1.0: _middle(value, 1.0, count), "v", "v"),
    "RIGHT": Function(_right, "v", "v"),
    "MID": Function(_middle, "vvv"),
    "LEN": Function(lambda value: len(to_text(value)), "v"),
    "TRIM": Function(lambda value: " ".join(filter(None, to_text(value).split(" "))), "v"),
    "UPPER": Function(lambda value: to_text(value).upper(), "v"),
    "LOWER": Function(lambda value: to_text(value).lower(), "v"),
}
