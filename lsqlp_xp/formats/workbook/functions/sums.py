"""Worksheet functions of many values: sums, products and counts, with or without conditions.

Each first turns its values into *entries*. An entry is a number, an error, None for a value that is
passed over, or a `Deferred` value that is one of those, depending on the varied cells.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..coercion import amounts
from ..formulas import Call, parts_of
from ..places import Address, Area
from ..values import (
    NUMBERS,
    Deferred,
    Failure,
    Form,
    Linear,
    Refusal,
    Term,
    Value,
    Worded,
    area_of,
    as_form,
    divided,
    grid_of,
    is_dash,
    joined,
    linear,
    not_a_number,
    number,
    settled,
    times,
    total,
    truth,
    whole,
)
from ..varying import Number, calculated
from .criteria import DIFFERENT_SIZES, matches
from .declaration import Context, Function

_Aggregate = Callable[[Context, list[Value]], Value]


def _values(context: Context, arguments: Iterable[Value]) -> Iterator[tuple[Value, bool]]:
    """Each, and whether it was in a range or an array."""
    parts = [own for item in arguments for own in (item if type(item) is list else [item])]
    grids = context.each(functools.partial(context.grid, part) for part in parts)
    for part, grid in zip(parts, grids, strict=True):
        is_listed = type(part) is Area or isinstance(part, np.ndarray)
        for value in grid.flat:
            yield value, is_listed


def _each_copy(context: Context, function: Callable[[Any], Value], value: Value) -> Value:
    return context.apply(function, value) if isinstance(value, Deferred) else function(value)


def _entry(value: Value) -> Form | Failure | None:
    """Returns the entry for a value in a range. Excel passes over text there, even "12"."""
    if isinstance(value, str) and any(amounts(value)):
        reason = f"it holds {value[:40]!r} as text, which a sum passes over; make it a number"
        raise Refusal(reason, getattr(value, "cell", None))
    return value if isinstance(value, Failure | Form) else None


def _entries(context: Context, values: Iterable[tuple[Value, bool]]) -> list[Value]:
    found = [
        _each_copy(context, _entry, value) if is_listed else context.apply(linear, value)
        for value, is_listed in values
    ]
    context.spend(sum(len(own.terms) for own in found if type(own) is Linear))
    return [own for own in found if own is not None]


def _filled(context: Context, entries: list[Value], neutral: float) -> list[Form]:
    """Returns the entries' numbers, with the neutral one where a copy passes over an entry."""
    return [linear(_each_copy(context, lambda v: neutral if v is None else v, e)) for e in entries]


def _count(context: Context, values: Iterable[Value], counts: Callable[[Value], bool]) -> Form:
    return total(linear(_each_copy(context, lambda v: float(counts(v)), own)) for own in values)


def _count_filled(context: Context, values: Iterable[Value]) -> Form:
    return _count(context, values, lambda own: own is not None)


def _count_numbers(context: Context, values: Iterable[Value]) -> Form:
    return _count(context, values, lambda own: isinstance(own, NUMBERS))


def _sum(context: Context, entries: list[Value]) -> Form:
    return total(_filled(context, entries, 0.0))


def _mean(context: Context, entries: list[Value]) -> Form:
    return divided(_sum(context, entries), _count_filled(context, entries))


def _product(context: Context, entries: list[Value]) -> Form:
    factors = _filled(context, entries, 1.0)
    return functools.reduce(times, factors) if _count_filled(context, entries) else 0.0


def _extreme(body: Callable[..., float], shortcut: np.ufunc, neutral: float) -> _Aggregate:
    def extreme(context: Context, entries: list[Value]) -> Number:
        numbers = [number(own) for own in _filled(context, entries, neutral)]
        if not _count_filled(context, entries):
            return 0.0
        plain = [own for own in numbers if type(own) is float]
        numbers = (
            [own for own in numbers if type(own) is not float] + [body(plain)] if plain else numbers
        )
        return functools.reduce(functools.partial(calculated, body, shortcut=shortcut), numbers)

    return extreme


_least = _extreme(min, np.minimum, sys.float_info.max)
_greatest = _extreme(max, np.maximum, -sys.float_info.max)


def _present(entries: list[Value]) -> list[Form]:
    return [linear(own) for own in map(settled, entries) if own is not None]


def _variance(lost: int, has_root: bool) -> _Aggregate:
    """Returns the variance or its root, with so many degrees of freedom lost."""

    def variance(context: Context, entries: list[Value]) -> Number:
        numbers = [number(own) for own in _present(entries)]
        mean = number(total(numbers)) / len(numbers)
        found = number(total((own - mean) * (own - mean) for own in numbers)) / (
            len(numbers) - lost
        )
        return calculated(math.sqrt, found) if has_root else found

    return variance


# SUBTOTAL numbers these from 1.
# SUBTOTAL numbers these in this order.
_AGGREGATES: dict[str, _Aggregate] = {
    "AVERAGE": _mean,
    "COUNT": _count_numbers,
    "COUNTA": _count_filled,
    "MAX": _greatest,
    "MIN": _least,
    "PRODUCT": _product,
    "STDEV": _variance(1, True),
    "STDEVP": _variance(0, True),
    "SUM": _sum,
    "VAR": _variance(1, False),
    "VARP": _variance(0, False),
}


def _aggregated(name: str, context: Context, values: Iterable[tuple[Value, bool]]) -> Value:
    is_count = name.startswith("COUNT")
    found = [own for own, _ in values] if is_count else _entries(context, values)
    return _AGGREGATES[name](context, found)


def _of_ranges(name: str) -> Function:
    def apply(context: Context, *arguments: Value) -> Value:
        return _aggregated(name, context, _values(context, arguments))

    return Function(apply, "r", repeated="r", has_context=True)


def _of_values(body: Callable[[list[Value]], Value]) -> Function:
    def apply(context: Context, *arguments: Value) -> Value:
        return body([settled(value) for value, _ in _values(context, arguments)])

    return Function(apply, "r", repeated="r", has_context=True)


def _truths(values: list[Value]) -> list[bool]:
    return [truth(value) for value in values if value is not None and not isinstance(value, str)]


def _subtotal(context: Context, code: Value, *ranges: Value) -> Value:
    """Leaves out other subtotals and filtered rows. From 101 on, it leaves out all hidden rows."""
    hundreds, index = divmod(whole(code) - 1, 100)
    if hundreds not in (0, 1) or index >= len(_AGGREGATES):
        raise Failure("#VALUE!", "SUBTOTAL needs a number from 1 to 11 or from 101 to 111")
    book = context.book
    is_left_out = book.is_hidden if hundreds else book.is_filtered

    def is_subtotal(cell: Address) -> bool:
        formula = book.formulas.get(cell)
        if formula is None or "SUBTOTAL" not in formula.text.upper():
            return False
        return any(type(own) is Call and own.name == "SUBTOTAL" for own in parts_of(formula.tree))

    areas = [area_of(own) for item in ranges for own in (item if type(item) is list else [item])]
    context.spend(sum(area.size for area in areas))
    used = (c for area in areas for c in area.cells() if not is_subtotal(c) and not is_left_out(c))
    values = context.cells(used)
    return _aggregated(list(_AGGREGATES)[index], context, ((own, True) for own in values))


def _net_present_value(context: Context, rate: Value, *flows: Value) -> Form:
    growth = 1.0 + number(rate)
    values = enumerate(_present(_entries(context, _values(context, flows))), 1)
    return total(divided(value, calculated(math.pow, growth, float(k))) for k, value in values)


def _term(*factors: Value) -> Form:
    """Returns one term of SUMPRODUCT, in which text counts as zero.

    A dash is meant as zero. A word that multiplies a number is more likely a mistake. A word that
    multiplies a variable is marked as `Worded`, since it is right if that variable is held at zero.
    """
    numbers = [own for own in factors if isinstance(own, NUMBERS)]
    if len(numbers) == len(factors):
        return functools.reduce(times, numbers)
    for factor in factors:
        if isinstance(factor, Failure):
            linear(factor)
    words = [own for own in factors if isinstance(own, str) and not is_dash(own)]
    is_fed = any(type(own) is Linear for own in numbers)
    if not words or not numbers or len(numbers) + len(words) < len(factors):
        return Linear({}) if is_fed else 0.0
    form = as_form(functools.reduce(times, numbers))
    mistake = not_a_number(words[0])
    if form.constant:
        raise Refusal(mistake.reason, mistake.cell)
    terms: dict[Term, Number] = {
        Worded(own, mistake.reason, mistake.cell) if isinstance(own, int) else own: weight
        for own, weight in form.terms.items()
    }
    return Linear(terms) if is_fed else 0.0


def _sum_of_products(context: Context, *grids: np.ndarray) -> Value:
    if any(grid.shape != grids[0].shape for grid in grids):
        for grid in grids:
            if isinstance(first := settled(grid.flat[0]), Failure):
                return first
        raise Failure("#VALUE!", DIFFERENT_SIZES)
    factors = zip(*(grid.flat for grid in grids), strict=True)
    return _spent(context, (linear(context.apply(_term, *own)) for own in factors))


def _spent(context: Context, values: Iterator[Form]) -> Form:
    """Their total, with its cost counted as it grows."""

    def counting() -> Iterator[Form]:
        for value in values:
            if type(value) is Linear:
                context.spend(len(value.terms))
            yield value

    return total(counting())


def _matrix_product(context: Context, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.shape[1] != right.shape[0]:
        raise Failure("#VALUE!", DIFFERENT_SIZES)
    context.spend(left.size * right.shape[1])
    sums = [_spent(context, map(times, row, column)) for row in left for column in right.T]
    return grid_of(sums, (left.shape[0], right.shape[1]))


def _chosen(
    context: Context, values: Value, pairs: tuple[Value, ...], any_shape: bool
) -> list[Value]:
    """Returns the entries that meet the conditions. The other cells are not read."""
    found = matches(context, pairs)
    area = area_of(values)
    if area.shape != found.shape and not any_shape:
        raise Failure("#VALUE!", DIFFERENT_SIZES)
    places = [(k, own) for k, own in enumerate(found.flat) if own is not False]
    cells = context.cells(area.at(*divmod(k, found.shape[1])) for k, _ in places)
    kept = [
        value if is_met is True else context.apply(_kept, is_met, value)
        for (_, is_met), value in zip(places, cells, strict=True)
    ]
    return _entries(context, ((own, True) for own in kept))


def _kept(is_met: bool, value: Value) -> Value:
    return value if is_met else None


def _with_condition(body: _Aggregate) -> Function:
    def apply(context: Context, tested: Value, condition: Value, values: Value = None) -> Value:
        summed = tested if values is None else values
        return body(context, _chosen(context, summed, (tested, condition), True))

    return Function(apply, "rv", "r", has_context=True, has_criteria=True)


def _with_conditions(body: _Aggregate) -> Function:
    def apply(context: Context, values: Value, *pairs: Value) -> Value:
        return body(context, _chosen(context, values, pairs, False))

    return Function(apply, "rrv", repeated="rv", has_context=True, has_criteria=True)


def _count_matches(context: Context, *pairs: Value) -> Form:
    return _count(context, matches(context, pairs).flat, bool)


FUNCTIONS = {name: _of_ranges(name) for name in _AGGREGATES} | {
    "STDEV.S": _of_ranges("STDEV"),
    "STDEV.P": _of_ranges("STDEVP"),
    "VAR.S": _of_ranges("VAR"),
    "VAR.P": _of_ranges("VARP"),
    "AND": _of_values(lambda values: all(_truths(values))),
    "OR": _of_values(lambda values: any(_truths(values))),
    "CONCAT": _of_values(joined),
    "SUBTOTAL": Function(_subtotal, "vr", repeated="r", has_context=True),
    "NPV": Function(_net_present_value, "vr", repeated="r", has_context=True),
    "SUMPRODUCT": Function(_sum_of_products, "a", repeated="a", has_context=True),
    "MMULT": Function(_matrix_product, "aa", has_context=True),
    "TRANSPOSE": Function(np.transpose, "a"),
    "SUMIF": _with_condition(_sum),
    "AVERAGEIF": _with_condition(_mean),
    "SUMIFS": _with_conditions(_sum),
    "AVERAGEIFS": _with_conditions(_mean),
    "MINIFS": _with_conditions(_least),
    "MAXIFS": _with_conditions(_greatest),
    "COUNTIF": Function(_count_matches, "rv", has_context=True, has_criteria=True),
    "COUNTIFS": Function(_count_matches, "rv", repeated="rv", has_context=True, has_criteria=True),
}
