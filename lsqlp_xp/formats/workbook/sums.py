"""Worksheet functions of many values: sums, products and counts, with or without conditions."""

import fnmatch
import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .functions import Context, Function
from .places import Area
from .values import (
    ORDERS,
    Failure,
    Linear,
    Unknown,
    area_of,
    divided,
    fixed,
    grid_of,
    is_dash,
    joined,
    linear,
    not_a_number,
    number,
    numeral,
    rank,
    times,
    total,
    truth,
    whole,
)

_NUMBERS = (float, Linear)
_CONDITION = re.compile(r"(<=|>=|<>|[<>=])?(.*)", re.DOTALL)
_DIFFERENT_SIZES = "its ranges differ in size"


def _values(context: Context, arguments: Any) -> Iterator[tuple[Any, bool]]:
    """Each, and whether it was in a range or an array."""
    parts = [own for item in arguments for own in (item if type(item) is list else [item])]
    grids = context.each(functools.partial(context.grid, part) for part in parts)
    for part, grid in zip(parts, grids, strict=True):
        is_listed = type(part) is Area or isinstance(part, np.ndarray)
        for value in grid.flat:
            yield value, is_listed


def _counted(value: Any) -> bool:
    """Whether a value in a range goes into a sum. Excel passes over text there, even "12"."""
    if isinstance(value, str) and numeral(value) not in (None, 0):
        reason = f"it holds {value[:40]!r} as text, which a sum passes over; make it a number"
        raise Failure("#VALUE!", reason, getattr(value, "cell", None))
    return type(value) in _NUMBERS or isinstance(value, Failure)


def _numbers(context: Context, arguments: Any) -> list[Any]:
    values = _values(context, arguments)
    found = [linear(value) for value, is_listed in values if not is_listed or _counted(value)]
    context.spend(sum(len(own.terms) for own in found if type(own) is Linear))
    return found


def _of_numbers(body: Callable[[list[Any]], Any]) -> Function:
    return Function(lambda context, *own: body(_numbers(context, own)), "r", "", "r", True)


def _of_values(body: Callable[[list[Any]], Any]) -> Function:
    def apply(context: Context, *arguments: Any) -> Any:
        return body([value for value, _ in _values(context, arguments)])

    return Function(apply, "r", repeated="r", has_context=True)


def _mean(values: list[Any]) -> Any:
    return divided(total(values), float(len(values)))


def _truths(values: list[Any]) -> list[bool]:
    return [truth(value) for value in values if value is not None and not isinstance(value, str)]


def _subtotal(context: Context, code: Any, *ranges: Any) -> Any:
    areas = [own for own in ranges if type(own) is Area]
    formulas = context.book.formulas
    context.each(functools.partial(context.grid, own) for own in areas)
    if whole(code) != 9 and whole(code) != 109:
        raise Unknown(f"SUBTOTAL({whole(code)})")
    cells = [
        cell
        for area in areas
        for cell in area.cells()
        if cell not in formulas or "SUBTOTAL(" not in formulas[cell].text.upper()
    ]
    return total(linear(value) for value in context.cells(cells) if _counted(value))


def _net_present_value(context: Context, rate: Any, *flows: Any) -> Any:
    growth = 1 + number(rate)
    values = enumerate(_numbers(context, flows), 1)
    return total(divided(value, math.pow(growth, k)) for k, value in values)


def _product(factors: tuple[Any, ...]) -> Any:
    """Of one term of SUMPRODUCT, where text counts as zero. Dashes are meant so; a word that would
    have multiplied a number is more likely a mistake."""
    if all(type(factor) in _NUMBERS for factor in factors):
        return functools.reduce(times, factors)
    for factor in factors:
        if isinstance(factor, Failure):
            linear(factor)
    words = [own for own in factors if isinstance(own, str) and not is_dash(own)]
    numbers = [own for own in factors if type(own) in _NUMBERS and own]
    if len(words) == 1 and numbers and len(numbers) + 1 == len(factors):
        raise not_a_number(words[0])
    return 0.0


def _sum_of_products(context: Context, *grids: np.ndarray) -> Any:
    if any(grid.shape != grids[0].shape for grid in grids):
        for grid in grids:
            if isinstance(grid.flat[0], Failure):
                return grid.flat[0]
        raise Failure("#VALUE!", _DIFFERENT_SIZES)
    return _spent(context, map(_product, zip(*(grid.flat for grid in grids), strict=True)))


def _spent(context: Context, values: Iterator[Any]) -> Any:
    """Their total, with its cost counted as it grows."""

    def counting() -> Iterator[Any]:
        for value in values:
            if type(value) is Linear:
                context.spend(len(value.terms))
            yield value

    return total(counting())


def _matrix_product(context: Context, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.shape[1] != right.shape[0]:
        raise Failure("#VALUE!", _DIFFERENT_SIZES)
    context.spend(left.size * right.shape[1])
    sums = [_spent(context, map(times, row, column)) for row in left for column in right.T]
    return grid_of(sums, (left.shape[0], right.shape[1]))


def pattern(text: str) -> Callable[[str], Any]:
    """A test of a text in lower case, with Excel's wildcards."""
    pieces = re.findall(r"~[*?~]|.", text.casefold(), re.DOTALL)
    glob = "".join(f"[{own[-1]}]" if own[1:] or own == "[" else own for own in pieces)
    return re.compile(fnmatch.translate(glob)).match


def _test(condition: Any) -> Callable[[Any], bool]:
    """As in SUMIF: a value, or a text such as ">5" or "north*"."""
    wanted = fixed(condition)
    sign = ""
    if isinstance(wanted, str):
        sign, rest = _CONDITION.findall(wanted)[0]
        as_number = numeral(rest)
        wanted = {"TRUE": True, "FALSE": False}.get(rest.upper(), rest)
        wanted = wanted if as_number is None else as_number
    kind, key = rank(0.0 if wanted is None else wanted)
    fits = pattern(key) if kind == 1 else None

    def is_equal(value: Any) -> bool:
        if value is None:
            return key == ""
        if isinstance(value, str):
            return bool(fits(value.casefold())) if fits else kind == 0 and numeral(value) == key
        return rank(value) == (kind, key)

    def holds(value: Any) -> bool:
        if isinstance(value, Failure):
            return sign == "<>"
        value = fixed(value)
        if sign in ("", "=", "<>"):
            return is_equal(value) != (sign == "<>")
        return value is not None and rank(value)[0] == kind and ORDERS[sign](rank(value)[1], key)

    return holds


def _matches(context: Context, pairs: tuple[Any, ...]) -> np.ndarray:
    grids = context.each(functools.partial(context.grid, own) for own in pairs[::2])
    chosen = np.ones(grids[0].shape, bool)
    for grid, condition in zip(grids, pairs[1::2], strict=True):
        if grid.shape != chosen.shape:
            raise Failure("#VALUE!", _DIFFERENT_SIZES)
        if grid.size == 1 and isinstance(grid.flat[0], Failure) and grid.flat[0].cell is None:
            raise grid.flat[0]  # the range itself is broken
        chosen[chosen] = list(map(_test(condition), grid[chosen]))
    return chosen


def _chosen(context: Context, values: Any, pairs: tuple[Any, ...], any_shape: bool) -> list[Any]:
    """Only the cells that meet the conditions are read."""
    chosen = _matches(context, pairs)
    if area_of(values).shape != chosen.shape and not any_shape:
        raise Failure("#VALUE!", _DIFFERENT_SIZES)
    cells = context.cells(values.at(*place) for place in np.argwhere(chosen).tolist())
    found = [linear(value) for value in cells if _counted(value)]
    context.spend(sum(len(own.terms) for own in found if type(own) is Linear))
    return found


def _with_condition(body: Callable[[list[Any]], Any]) -> Function:
    def apply(context: Context, tested: Any, condition: Any, values: Any = None) -> Any:
        return body(
            _chosen(context, tested if values is None else values, (tested, condition), True)
        )

    return Function(apply, "rv", "r", has_context=True)


def _with_conditions(body: Callable[[list[Any]], Any]) -> Function:
    def apply(context: Context, values: Any, *pairs: Any) -> Any:
        return body(_chosen(context, values, pairs, False))

    return Function(apply, "rrv", repeated="rv", has_context=True)


def _count_matches(context: Context, *pairs: Any) -> float:
    return float(_matches(context, pairs).sum())


def _least(values: list[Any]) -> float:
    return min(map(number, values), default=0.0)


def _greatest(values: list[Any]) -> float:
    return max(map(number, values), default=0.0)


FUNCTIONS = {
    "SUM": _of_numbers(total),
    "AVERAGE": _of_numbers(_mean),
    "PRODUCT": _of_numbers(lambda values: functools.reduce(times, values) if values else 0.0),
    "MIN": _of_numbers(_least),
    "MAX": _of_numbers(_greatest),
    "COUNT": _of_values(lambda values: sum(type(value) in _NUMBERS for value in values)),
    "COUNTA": _of_values(lambda values: sum(value is not None for value in values)),
    "AND": _of_values(lambda values: all(_truths(values))),
    "OR": _of_values(lambda values: any(_truths(values))),
    "CONCAT": _of_values(joined),
    "SUBTOTAL": Function(_subtotal, "vr", repeated="r", has_context=True),
    "NPV": Function(_net_present_value, "vr", repeated="r", has_context=True),
    "SUMPRODUCT": Function(_sum_of_products, "a", repeated="a", has_context=True),
    "MMULT": Function(_matrix_product, "aa", has_context=True),
    "TRANSPOSE": Function(np.transpose, "a"),
    "SUMIF": _with_condition(total),
    "AVERAGEIF": _with_condition(_mean),
    "SUMIFS": _with_conditions(total),
    "AVERAGEIFS": _with_conditions(_mean),
    "MINIFS": _with_conditions(_least),
    "MAXIFS": _with_conditions(_greatest),
    "COUNTIF": Function(_count_matches, "rv", has_context=True),
    "COUNTIFS": Function(_count_matches, "rv", repeated="rv", has_context=True),
}
