"""Implements the worksheet functions of many values: sums, products, extremes and counts.

Most first turn their values into entries. An entry is a numeric value, an error, None for a value
that Excel passes over, or a `Deferred` value that is one of those, depending on the varied cells.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..addresses import Address, Area
from ..binaries import chosen
from ..coercion import amount_readings
from ..formulas import Call, walk
from ..values import (
    NUMERIC_TYPES,
    AffineExpression,
    BinaryTest,
    CellValue,
    Deferred,
    ExcelError,
    FormulaRefused,
    Numeric,
    Scalar,
    Term,
    TextCoefficient,
    Value,
    as_affine,
    cell_of,
    concatenate,
    divide,
    flattened,
    grid_of,
    is_dash,
    multiply,
    not_a_number,
    resolved,
    sum_of,
    to_area,
    to_bool,
    to_int,
    to_number,
    to_numeric,
)
from ..varying import Number, apply_per_copy
from .criteria import DIFFERENT_SIZES, matches
from .declaration import Context, Function

# An aggregate makes one value of a list of entries.
_Aggregate = Callable[[Context, list[CellValue]], Numeric]


def _values(context: Context, arguments: Iterable[Value]) -> Iterator[tuple[CellValue, bool]]:
    """Yields each value of the arguments, and whether it was in a range or an array."""
    parts = flattened(arguments)
    grids = context.each(functools.partial(context.grid, part) for part in parts)
    for part, grid in zip(parts, grids, strict=True):
        is_in_range = type(part) is Area or isinstance(part, np.ndarray)
        for value in grid.flat:
            yield value, is_in_range


def _each_copy(
    context: Context, function: Callable[[Scalar], CellValue], value: CellValue
) -> CellValue:
    """Applies a function to a value, for each group of copies if the value is `Deferred`."""
    return context.apply(function, value) if isinstance(value, Deferred) else function(value)


def _entry(value: Scalar) -> Numeric | ExcelError | None:
    """Returns the entry for a value in a range.

    Excel passes over text there, even "12". Since that is rarely meant, such a text is refused.
    """
    if isinstance(value, str) and any(amount_readings(value)):
        reason = f"it holds {value[:40]!r} as text, which a sum passes over; make it a number"
        raise FormulaRefused(reason, cell_of(value))
    return value if isinstance(value, ExcelError | Numeric) else None


def _entries(context: Context, values: Iterable[tuple[CellValue, bool]]) -> list[CellValue]:
    """Returns the entries of the values, without those that every copy passes over."""
    entries = [
        _each_copy(context, _entry, value) if is_in_range else context.apply(to_numeric, value)
        for value, is_in_range in values
    ]
    context.spend(sum(len(entry.terms) for entry in entries if type(entry) is AffineExpression))
    return [entry for entry in entries if entry is not None]


def _filled(context: Context, entries: list[CellValue], neutral: float) -> list[Numeric]:
    """Returns the entries' numbers, with the neutral one where a copy passes over an entry."""
    return [
        to_numeric(_each_copy(context, lambda v: neutral if v is None else v, e)) for e in entries
    ]


def _count(
    context: Context, values: Iterable[CellValue], counts: Callable[[Scalar], bool]
) -> Numeric:
    """Returns how many of the values satisfy `counts`."""
    return sum_of(
        to_numeric(_each_copy(context, lambda v: float(counts(v)), value)) for value in values
    )


def _count_filled(context: Context, values: Iterable[CellValue]) -> Numeric:
    return _count(context, values, lambda value: value is not None)


def _count_numbers(context: Context, values: Iterable[CellValue]) -> Numeric:
    return _count(context, values, lambda value: isinstance(value, NUMERIC_TYPES))


def _sum(context: Context, entries: list[CellValue]) -> Numeric:
    return sum_of(_filled(context, entries, 0.0))


def _mean(context: Context, entries: list[CellValue]) -> Numeric:
    return divide(_sum(context, entries), _count_filled(context, entries))


def _product(context: Context, entries: list[CellValue]) -> Numeric:
    factors = _filled(context, entries, 1.0)
    return functools.reduce(multiply, factors) if _count_filled(context, entries) else 0.0


def _extreme(body: Callable[..., float], shortcut: np.ufunc, neutral: float) -> _Aggregate:
    """Returns the aggregate for MIN or MAX. `neutral` is a number that never wins."""

    def extreme(context: Context, entries: list[CellValue]) -> Number:
        numbers = [to_number(value) for value in _filled(context, entries, neutral)]
        if not _count_filled(context, entries):
            return 0.0
        plain = [value for value in numbers if type(value) is float]
        if plain:
            numbers = [value for value in numbers if type(value) is not float] + [body(plain)]
        return functools.reduce(functools.partial(apply_per_copy, body, shortcut=shortcut), numbers)

    return extreme


_minimum = _extreme(min, np.minimum, sys.float_info.max)
_maximum = _extreme(max, np.maximum, -sys.float_info.max)


def _present(entries: list[CellValue]) -> list[Numeric]:
    """Returns the entries that the active copies do not pass over."""
    return [to_numeric(entry) for entry in map(resolved, entries) if entry is not None]


def _variance(lost: int, has_root: bool) -> _Aggregate:
    """Returns the aggregate for a variance or its root, with `lost` degrees of freedom fewer."""

    def variance(context: Context, entries: list[CellValue]) -> Number:
        numbers = [to_number(value) for value in _present(entries)]
        mean = to_number(sum_of(numbers)) / len(numbers)
        squares = sum_of((value - mean) * (value - mean) for value in numbers)
        result = to_number(squares) / (len(numbers) - lost)
        return apply_per_copy(math.sqrt, result) if has_root else result

    return variance


# SUBTOTAL numbers these functions from 1, in this order.
_AGGREGATES: dict[str, _Aggregate] = {
    "AVERAGE": _mean,
    "COUNT": _count_numbers,
    "COUNTA": _count_filled,
    "MAX": _maximum,
    "MIN": _minimum,
    "PRODUCT": _product,
    "STDEV": _variance(1, True),
    "STDEVP": _variance(0, True),
    "SUM": _sum,
    "VAR": _variance(1, False),
    "VARP": _variance(0, False),
}


def _aggregated(name: str, context: Context, values: Iterable[tuple[CellValue, bool]]) -> Value:
    """Applies an aggregate. A count takes the values themselves, and the others their entries."""
    is_count = name.startswith("COUNT")
    entries = [value for value, _ in values] if is_count else _entries(context, values)
    return _AGGREGATES[name](context, entries)


def _of_ranges(name: str) -> Function:
    """Declares an aggregate as a function of any number of ranges and values."""

    def apply(context: Context, *arguments: Value) -> Value:
        return _aggregated(name, context, _values(context, arguments))

    return Function(apply, "r", repeated="r", has_context=True)


def _of_values(body: Callable[[list[CellValue]], Value]) -> Function:
    """Declares a function that takes all the values of its arguments as one list."""

    def apply(context: Context, *arguments: Value) -> Value:
        return body([resolved(value) for value, _ in _values(context, arguments)])

    return Function(apply, "r", repeated="r", has_context=True)


def _truths(values: list[CellValue]) -> list[bool]:
    return [to_bool(value) for value in values if value is not None and not isinstance(value, str)]


def _subtotal(context: Context, code: CellValue, *ranges: Value) -> Value:
    """Implements SUBTOTAL, which leaves out other subtotals and the rows that a filter hides.

    With a code from 101 on, it leaves out all hidden rows.
    """
    hundreds, index = divmod(to_int(code) - 1, 100)
    if hundreds not in (0, 1) or index >= len(_AGGREGATES):
        raise ExcelError("#VALUE!", "SUBTOTAL needs a number from 1 to 11 or from 101 to 111")
    book = context.book
    is_left_out = book.is_hidden if hundreds else book.is_filtered

    def is_subtotal(cell: Address) -> bool:
        formula = book.formulas.get(cell)
        if formula is None or "SUBTOTAL" not in formula.text.upper():
            return False
        return any(type(node) is Call and node.name == "SUBTOTAL" for node in walk(formula.tree))

    areas = [to_area(part) for part in flattened(ranges)]
    context.spend(sum(area.size for area in areas))
    used = (c for area in areas for c in area.cells() if not is_subtotal(c) and not is_left_out(c))
    values = context.cells(used)
    return _aggregated(list(_AGGREGATES)[index], context, ((value, True) for value in values))


def _net_present_value(context: Context, rate: CellValue, *flows: Value) -> Numeric:
    growth = 1.0 + to_number(rate)
    values = enumerate(_present(_entries(context, _values(context, flows))), 1)
    return sum_of(divide(value, apply_per_copy(math.pow, growth, float(k))) for k, value in values)


def _term(*factors: Scalar) -> Numeric:
    """Returns one term of SUMPRODUCT, in which text counts as zero.

    A dash is meant as zero. A word that multiplies a number is more likely a mistake, and is
    refused. A word that multiplies a variable is marked as a `TextCoefficient`, since it is right
    if that variable is held at zero.
    """
    numbers = [factor for factor in factors if isinstance(factor, NUMERIC_TYPES)]
    if len(numbers) == len(factors):
        return functools.reduce(multiply, numbers)
    for factor in factors:
        if isinstance(factor, ExcelError):
            raise factor.with_traceback(None)
    words = [factor for factor in factors if isinstance(factor, str) and not is_dash(factor)]
    has_variables = any(type(factor) is AffineExpression for factor in numbers)
    if not words or not numbers or len(numbers) + len(words) < len(factors):
        return AffineExpression({}) if has_variables else 0.0
    product = as_affine(functools.reduce(multiply, numbers))
    mistake = not_a_number(words[0])
    if product.constant:
        raise FormulaRefused(mistake.reason, mistake.cell)
    terms: dict[Term, Number] = {
        TextCoefficient(term, mistake.reason, mistake.cell)
        if isinstance(term, int)
        else term: weight
        for term, weight in product.terms.items()
    }
    return AffineExpression(terms) if has_variables else 0.0


def _sum_of_products(context: Context, *grids: np.ndarray) -> Value:
    if any(grid.shape != grids[0].shape for grid in grids):
        for grid in grids:
            if isinstance(first := resolved(grid.flat[0]), ExcelError):
                return first
        raise ExcelError("#VALUE!", DIFFERENT_SIZES)
    factors = zip(*(grid.flat for grid in grids), strict=True)
    return _counted_sum(context, (to_numeric(context.apply(_term, *row)) for row in factors))


def _counted_sum(context: Context, values: Iterator[Numeric]) -> Numeric:
    """Returns the sum of the values, and counts their terms against the limit on the work."""

    def counting() -> Iterator[Numeric]:
        for value in values:
            if type(value) is AffineExpression:
                context.spend(len(value.terms))
            yield value

    return sum_of(counting())


def _matrix_product(context: Context, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.shape[1] != right.shape[0]:
        raise ExcelError("#VALUE!", DIFFERENT_SIZES)
    context.spend(left.size * right.shape[1])
    sums = [_counted_sum(context, map(multiply, row, column)) for row in left for column in right.T]
    return grid_of(sums, (left.shape[0], right.shape[1]))


def _of_matching(
    body: _Aggregate, context: Context, values: Value, pairs: tuple[Value, ...], any_shape: bool
) -> Numeric:
    """Applies an aggregate to the cells that meet the criteria. The other cells are not read.

    With `any_shape`, the range `values` takes the shape of the tested range, as it does in SUMIF.
    """
    matching = matches(context, pairs)
    area = to_area(values)
    if area.shape != matching.shape and not any_shape:
        raise ExcelError("#VALUE!", DIFFERENT_SIZES)
    places = [(k, is_met) for k, is_met in enumerate(matching.flat) if is_met is not False]
    cells = context.cells(area.at(*divmod(k, matching.shape[1])) for k, _ in places)
    keep = _summed if body is _sum else _kept
    kept = [
        value if is_met is True else context.apply(keep, is_met, value)
        for (_, is_met), value in zip(places, cells, strict=True)
    ]
    return body(context, _entries(context, ((value, True) for value in kept)))


def _kept(is_met: bool | BinaryTest, value: Scalar) -> Scalar:
    """Returns the value if it meets the criteria, and otherwise a blank."""
    if isinstance(is_met, BinaryTest):
        raise FormulaRefused(
            f"the variable {is_met.column.cell} decides which cells are in an average, a minimum "
            "or a maximum, which is not linear. Write it with SUMIF and COUNTIF, or as constraints"
        )
    return value if is_met else None


def _summed(is_met: bool | BinaryTest, value: Scalar) -> Scalar:
    """Returns what a value adds to a sum, which a binary variable may decide."""
    if isinstance(is_met, BinaryTest):
        return chosen(is_met, _entry(value), 0.0)
    return _kept(is_met, value)


def _with_condition(body: _Aggregate) -> Function:
    """Declares a function with the arguments of SUMIF."""

    def apply(context: Context, tested: Value, condition: Value, values: Value = None) -> Value:
        summed = tested if values is None else values
        return _of_matching(body, context, summed, (tested, condition), True)

    return Function(apply, "rv", "r", has_context=True, has_criteria=True)


def _with_conditions(body: _Aggregate) -> Function:
    """Declares a function with the arguments of SUMIFS."""

    def apply(context: Context, values: Value, *pairs: Value) -> Value:
        return _of_matching(body, context, values, pairs, False)

    return Function(apply, "rrv", repeated="rv", has_context=True, has_criteria=True)


def _count_matches(context: Context, *pairs: Value) -> Numeric:
    grid = matches(context, pairs)
    return sum_of(to_numeric(_each_copy(context, to_numeric, is_met)) for is_met in grid.flat)


FUNCTIONS = {name: _of_ranges(name) for name in _AGGREGATES} | {
    "STDEV.S": _of_ranges("STDEV"),
    "STDEV.P": _of_ranges("STDEVP"),
    "VAR.S": _of_ranges("VAR"),
    "VAR.P": _of_ranges("VARP"),
    "AND": _of_values(lambda values: all(_truths(values))),
    "OR": _of_values(lambda values: any(_truths(values))),
    "CONCAT": _of_values(concatenate),
    "SUBTOTAL": Function(_subtotal, "vr", repeated="r", has_context=True),
    "NPV": Function(_net_present_value, "vr", repeated="r", has_context=True),
    "SUMPRODUCT": Function(_sum_of_products, "a", repeated="a", has_context=True),
    "MMULT": Function(_matrix_product, "aa", has_context=True),
    "TRANSPOSE": Function(np.transpose, "a"),
    "SUMIF": _with_condition(_sum),
    "AVERAGEIF": _with_condition(_mean),
    "SUMIFS": _with_conditions(_sum),
    "AVERAGEIFS": _with_conditions(_mean),
    "MINIFS": _with_conditions(_minimum),
    "MAXIFS": _with_conditions(_maximum),
    "COUNTIF": Function(_count_matches, "rv", has_context=True, has_criteria=True),
    "COUNTIFS": Function(_count_matches, "rv", repeated="rv", has_context=True, has_criteria=True),
}
