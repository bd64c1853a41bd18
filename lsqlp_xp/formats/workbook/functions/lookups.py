"""Worksheet functions that find a cell. Each reads no more of a range than it must."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..formulas import Name, Reference, TablePart, parse
from ..places import Area
from ..values import (
    Failure,
    Refusal,
    Unknown,
    Value,
    area_of,
    attempt,
    fixed,
    grid_of,
    number,
    rank,
    settled,
    text,
    truth,
    whole,
)
from ..varying import Varying
from .criteria import pattern
from .declaration import Context, Function

_Keys = Iterable[tuple[int, Any]]  # each key's place in a line, and the key as `rank` gives it


def _shape(table: Any) -> tuple[int, int]:
    table = settled(table)
    if isinstance(table, Failure):
        raise table
    if type(table) is list:
        raise Unknown("a lookup in several ranges")
    return getattr(table, "shape", (1, 1))


def _part(table: Any, row: int | None, column: int | None) -> Any:
    """Counting from 0. None takes all."""
    rows, columns = _shape(table)
    if not (0 <= (row or 0) < rows and 0 <= (column or 0) < columns):
        raise Failure("#REF!", "it looks beyond the end of its range")
    top, bottom = (0, rows - 1) if row is None else (row, row)
    left, right = (0, columns - 1) if column is None else (column, column)
    if type(table) is Area:
        return Area(*table.at(top, left), *table.at(bottom, right)[1:])
    if not isinstance(table, np.ndarray):
        return table
    found = table[top : bottom + 1, left : right + 1]
    return found.flat[0] if found.size == 1 else found


def _along(line: Any, k: int) -> Any:
    return _part(line, 0, k) if _shape(line)[0] == 1 else _part(line, k, None)


def _search(
    context: Context, wanted: Value, line: Value, find: Callable[[Any, _Keys], int | None]
) -> Value:
    """Returns the place, from 0, that `find` picks among the keys of the wanted kind, or #N/A."""
    wanted = fixed(wanted)
    kind, key = rank(0.0 if wanted is None else wanted)
    if min(_shape(line)) > 1:
        raise Failure("#N/A", "it must search one row or one column")
    keys: _Keys = _keys(context.grid(line), kind)
    thresholds = None
    if isinstance(key, Varying):
        keys = list(keys)
        if not any(isinstance(other, Varying) for _, other in keys):
            thresholds = np.sort([other for _, other in keys])

    def place() -> int:
        own = key if thresholds is None else key.per_copy().representative(thresholds)
        if (found := find(own, keys)) is None:
            shown = "its key" if isinstance(wanted, Varying) else repr(text(wanted)[:40])
            raise Failure("#N/A", f"it does not find {shown}")
        return found

    # Only a list of keys can be searched again for each group of copies.
    return context.apply(place) if isinstance(keys, list) else attempt(place)


def _keys(line: np.ndarray, kind: int) -> Iterator[tuple[int, Any]]:
    for k, value in enumerate(map(settled, line.flat)):
        if value is not None and type(value) is not Failure:
            own, key = rank(fixed(value))
            if own == kind:
                yield k, key


def _first_equal(key: Any, keys: _Keys, has_wildcards: bool = True) -> int | None:
    fits = pattern(key) if has_wildcards and isinstance(key, str) else lambda other: other == key
    return next((k for k, other in keys if fits(other)), None)


def _position(context: Context, wanted: Value, line: Value, way: int) -> Value:
    """`way` is 0 for an equal value, 1 in a rising line and -1 in a falling one."""

    def bisect(key: Any, keys: _Keys) -> int | None:
        alike = keys if isinstance(keys, list) else list(keys)
        low, high = 0, len(alike)
        while low < high:
            middle = (low + high - 1) // 2
            other = alike[middle][1]
            if other <= key if way > 0 else other >= key:
                low = middle + 1
            else:
                high = middle
        return alike[low - 1][0] if low else None

    if way == 0 and wanted is None:
        raise Failure("#N/A", "it looks for a blank")
    return _search(context, wanted, line, bisect if way else _first_equal)


def _match(context: Context, wanted: Any, line: Any, way: Any = 1.0) -> Value:
    return context.apply(lambda k: number(k) + 1.0, _position(context, wanted, line, whole(way)))


def _vlookup(context: Context, wanted: Any, table: Any, column: Any, near: Any = True) -> Any:
    row = _position(context, wanted, _part(table, None, 0), truth(near))
    return context.apply(lambda k: _part(table, whole(k), whole(column) - 1), row)


def _hlookup(context: Context, wanted: Any, table: Any, row: Any, near: Any = True) -> Any:
    column = _position(context, wanted, _part(table, 0, None), truth(near))
    return context.apply(lambda k: _part(table, column=whole(k), row=whole(row) - 1), column)


def _lookup(context: Context, wanted: Any, table: Any, results: Any = None) -> Any:
    rows, columns = _shape(table)
    is_wide = columns > rows
    keys = _part(table, 0, None) if is_wide else _part(table, None, 0)
    if results is None:
        results = _part(table, rows - 1, None) if is_wide else _part(table, None, columns - 1)
    place = _position(context, wanted, keys, 1)
    return context.apply(lambda k: _along(settled(results), whole(k)), place)


def _xlookup(
    context: Context,
    wanted: Any,
    line: Any,
    results: Any,
    absent: Callable[[], Value] = lambda: None,
    way: Any = None,
    order: Any = 1.0,
) -> Any:
    def find(key: Any, keys: _Keys) -> int | None:
        keys = list(keys)[:: -1 if whole(order) == -1 else 1]
        found = _first_equal(key, keys, whole(way) == 2)
        if found is None and whole(way) in (1, -1):
            is_up = whole(way) == 1
            beyond = [own for own in keys if (own[1] > key if is_up else own[1] < key)]
            nearest = (min if is_up else max)(beyond, key=lambda own: own[1], default=None)
            return nearest[0] if nearest else None
        return found

    def result(place: Value) -> Value:
        if isinstance(place, Failure):
            is_absent = place.code == "#N/A" and (instead := absent()) is not None
            return instead if is_absent else place
        is_row = _shape(line)[1] > 1
        return _part(results, None, whole(place)) if is_row else _part(results, whole(place), None)

    return context.apply(result, _search(context, wanted, line, find))


def _index(table: Any, row: Any, *column: Any) -> Any:
    places = [whole(own) for own in (row, *column)]
    if not column:
        places = [0, *places] if _shape(table)[0] == 1 else [*places, 0]
    return _part(table, *(k - 1 if k else None for k in places))


def _offset(start: Any, down: Any, across: Any, height: Any = None, width: Any = None) -> Area:
    corner = area_of(start).at(whole(down), whole(across))
    sizes = (
        own if given is None else whole(given)
        for own, given in zip(start.shape, (height, width), strict=True)
    )
    rows, columns = (
        sorted((edge, edge + size - (1 if size > 0 else -1))) if size else (0, 0)
        for edge, size in zip(corner[1:], sizes, strict=True)
    )
    area = Area(corner.sheet, rows[0], columns[0], rows[1], columns[1])
    if not area.is_on_a_sheet:
        raise Failure("#REF!", "OFFSET leaves the sheet")
    return area


def _indirect(context: Context, name: Any, as_letters: Any = True) -> Any:
    if not truth(as_letters):
        raise Unknown("INDIRECT in the R1C1 style")
    try:
        tree = parse(text(name))
    except Refusal:
        tree = None
    if not isinstance(tree, Reference | Name | TablePart):
        raise Failure("#REF!", f"{text(name)[:40]!r} is no reference")
    return context.value(tree, 0)


def _numbering(axis: int) -> Function:
    def numbers(context: Context, given: Any = None) -> Any:
        area = Area.of(context.cell) if given is None else area_of(given)
        first = area.left if axis else area.top
        context.spend(area.shape[axis])
        found = [float(first + k) for k in range(area.shape[axis])]
        return grid_of(found, (1, -1) if axis else (-1, 1)) if found[1:] else found[0]

    return Function(numbers, "", "r", has_context=True)


def _spill(context: Context, anchor: Any) -> Area:
    formula = context.book.formulas.get(area_of(anchor).at())
    if formula is None or not formula.is_array:
        raise Failure("#REF!", f"nothing spills from {anchor}")
    return formula.area


def _single(context: Context, given: Any) -> Any:
    if type(given) is not Area:
        return context.grid(given).flat[0]
    return _part(given, *given.in_line_with(context.cell))


FUNCTIONS = {
    "MATCH": Function(_match, "vr", "v", has_context=True),
    "VLOOKUP": Function(_vlookup, "vrv", "v", has_context=True),
    "HLOOKUP": Function(_hlookup, "vrv", "v", has_context=True),
    "LOOKUP": Function(_lookup, "vw", "w", has_context=True),
    "XLOOKUP": Function(_xlookup, "vww", "lvv", has_context=True),
    "INDEX": Function(_index, "wv", "v"),
    "OFFSET": Function(_offset, "rvv", "vv"),
    "INDIRECT": Function(_indirect, "v", "v", has_context=True),
    "ROW": _numbering(0),
    "COLUMN": _numbering(1),
    "ROWS": Function(lambda table: _shape(table)[0], "r"),
    "COLUMNS": Function(lambda table: _shape(table)[1], "r"),
    "ANCHORARRAY": Function(_spill, "r", has_context=True),
    "SINGLE": Function(_single, "r", has_context=True),
}
