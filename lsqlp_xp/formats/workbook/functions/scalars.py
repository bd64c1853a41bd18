"""Worksheet functions of single values: arithmetic, finance, logic and text."""

import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..values import (
    NUMBERS,
    Failure,
    divided,
    joined,
    linear,
    number,
    power,
    text,
    times,
    total,
    truth,
    whole,
)
from ..varying import POWERS_OF_TEN, Number, calculated
from .declaration import Function, of_numbers


def _rounding(way: str, threshold: float, to_whole: Callable[[np.ndarray], np.ndarray]) -> Function:
    """`to_whole` rounds positive numbers, and jumps where their fraction is the threshold."""

    def rounded(value: float, digits: float = 0.0) -> float:
        shift = max(-400, min(int(digits), 400))
        scaled = decimal.Decimal(f"{value:.15g}").scaleb(shift)
        return float(scaled.to_integral_value(way).scaleb(-shift))

    def shortcut(values: np.ndarray, digits: np.ndarray | float = 0.0) -> np.ndarray:
        """Leaves out the values so near a jump that their sixteenth digit could matter."""
        shift = np.nan_to_num(digits).clip(-23, 23).astype(int)
        up, down = POWERS_OF_TEN[shift.clip(0, 22)], POWERS_OF_TEN[(-shift).clip(0, 22)]
        scaled = np.abs(values) * up / down
        distance = np.abs(scaled - threshold - np.rint(scaled - threshold))
        is_clear = (distance > 1e-13 * scaled) & (scaled < 1e12) & (np.abs(shift) <= 22)
        return np.where(is_clear, np.copysign(to_whole(scaled) * down / up, values), np.nan)

    return of_numbers(rounded, "v", "v", shortcut)


def _to_multiple(way: Callable[[float], int]) -> Function:
    def rounded(value: float, step: float = 1.0) -> float:
        if value > 0 > step:
            raise ValueError
        return step and step * way(float(f"{value / step:.15g}"))

    return of_numbers(rounded, "v", "v")


def _annuity(rate: Any, periods: Any, in_advance: Any) -> tuple[Number, Number]:
    """What 1 now, and 1 in each period, come to at the end."""
    rate, periods = number(rate), number(periods)
    growth = calculated(math.pow, 1.0 + rate, periods)
    early = 1.0 + rate * float(truth(in_advance))
    return growth, early * (growth - 1.0) / rate if rate else periods


def _payment(rate: Any, periods: Any, now: Any, end: Any = None, in_advance: Any = None) -> Any:
    growth, series = _annuity(rate, periods, in_advance)
    return divided(total([times(now, growth), linear(end)]), -series)


def _present(rate: Any, periods: Any, each: Any, end: Any = None, in_advance: Any = None) -> Any:
    growth, series = _annuity(rate, periods, in_advance)
    return divided(total([times(each, series), linear(end)]), -growth)


def _future(rate: Any, periods: Any, each: Any, now: Any = None, in_advance: Any = None) -> Any:
    growth, series = _annuity(rate, periods, in_advance)
    return total([times(each, -series), times(now, -growth)])


def _if(test: Any, then: Any, otherwise: Any = lambda: False) -> Any:
    return then() if truth(test) else otherwise()


def _ifs(*pairs: Any) -> Any:
    for test, then in zip(pairs[::2], pairs[1::2], strict=True):
        if truth(test):
            return then()
    raise Failure("#N/A")


def _choose(index: Any, *choices: Any) -> Any:
    if not 0 < whole(index) <= len(choices):
        raise Failure("#VALUE!", "CHOOSE has no such choice")
    return choices[whole(index) - 1]()


def _middle(whole_text: Any, start: Any, count: Any) -> str:
    if whole(start) < 1 or whole(count) < 0:
        raise Failure("#VALUE!")
    return text(whole_text)[whole(start) - 1 :][: whole(count)]


def _right(whole_text: Any, count: Any = 1.0) -> str:
    return _middle(text(whole_text)[::-1], 1.0, count)[::-1]


def _is_na(value: Any) -> bool:
    return isinstance(value, Failure) and value.code == "#N/A"


FUNCTIONS = {
    "ABS": of_numbers(abs, shortcut=np.abs),
    "SQRT": of_numbers(math.sqrt),
    "EXP": of_numbers(math.exp),
    "LN": of_numbers(math.log),
    "LOG": of_numbers(lambda x, base=10.0: math.log10(x) / math.log10(base), "v", "v"),
    "LOG10": of_numbers(math.log10),
    "SIN": of_numbers(math.sin),
    "COS": of_numbers(math.cos),
    "RADIANS": Function(lambda degrees: times(degrees, math.pi / 180), "v"),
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
    "IF": Function(_if, "vl", "l"),
    "IFS": Function(_ifs, "vl", repeated="vl"),
    "IFERROR": Function(lambda own, other: other() if isinstance(own, Failure) else own, "vl"),
    "IFNA": Function(lambda own, other: other() if _is_na(own) else own, "vl"),
    "CHOOSE": Function(_choose, "vl", repeated="l"),
    "NOT": Function(lambda value: not truth(value), "v"),
    "TRUE": Function(lambda: True, ""),
    "FALSE": Function(lambda: False, ""),
    "NA": Function(lambda: Failure("#N/A"), ""),
    "N": Function(lambda value: 0.0 if isinstance(value, str) else linear(value), "v"),
    "VALUE": Function(linear, "v"),
    "ISNUMBER": Function(lambda value: isinstance(value, NUMBERS), "v"),
    "ISTEXT": Function(lambda value: isinstance(value, str), "v"),
    "ISBLANK": Function(lambda value: value is None, "v"),
    "ISERROR": Function(lambda value: isinstance(value, Failure), "v"),
    "ISNA": Function(_is_na, "v"),
    "CONCATENATE": Function(lambda *parts: joined(parts), "v", repeated="v"),
    "LEFT": Function(lambda own, count=1.0: _middle(own, 1.0, count), "v", "v"),
    "RIGHT": Function(_right, "v", "v"),
    "MID": Function(_middle, "vvv"),
    "LEN": Function(lambda own: len(text(own)), "v"),
    "TRIM": Function(lambda own: " ".join(filter(None, text(own).split(" "))), "v"),
    "UPPER": Function(lambda own: text(own).upper(), "v"),
    "LOWER": Function(lambda own: text(own).lower(), "v"),
}
