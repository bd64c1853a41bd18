"""Implements the worksheet functions that find a cell, such as VLOOKUP, INDEX and OFFSET.

Each reads no more of a range than it must, so the formulas in the rest of it need not be valid. A
table here is a range, a grid or a single value. A line is a table of one row or one column.
"""

import operator
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..addresses import Area
from ..formulas import ExternalLink, Name, Reference, TablePart, parse
from ..values import (
    CellValue,
    ExcelError,
    FormulaRefused,
    Key,
    UnsupportedFeature,
    Value,
    grid_of,
    resolved,
    result_or_error,
    sort_key,
    to_area,
    to_bool,
    to_int,
    to_number,
    to_plain,
    to_text,
)
from ..varying import Varying
from .criteria import wildcard_matcher
from .declaration import Context, Function, Lazy, RangeMode

# This holds each key's index in a line, and the key as `sort_key` gives it.
_Keys = Iterable[tuple[int, Key]]


def _shape(table: Value) -> tuple[int, int]:
    table = resolved(table)
    if isinstance(table, ExcelError):
        raise table
    if type(table) is list:
        raise UnsupportedFeature("a lookup in several ranges")
    return (table.shape[0], table.shape[1]) if isinstance(table, Area | np.ndarray) else (1, 1)


def _part(table: Value, row: int | None, column: int | None) -> Value:
    """Returns a table's cell, row or column. Indices count from 0, and None takes all."""
    rows, columns = _shape(table)
    if not (0 <= (row or 0) < rows and 0 <= (column or 0) < columns):
        raise ExcelError("#REF!", "it looks beyond the end of its range")
    top, bottom = (0, rows - 1) if row is None else (row, row)
    left, right = (0, columns - 1) if column is None else (column, column)
    if type(table) is Area:
        return Area(*table.at(top, left), *table.at(bottom, right)[1:])
    if not isinstance(table, np.ndarray):
        return table
    block = table[top : bottom + 1, left : right + 1]
    return block.flat[0] if block.size == 1 else block


def _along(line: Value, k: int) -> Value:
    """Returns the item at index `k` of a single row, or else the table's row `k`."""
    return _part(line, 0, k) if _shape(line)[0] == 1 else _part(line, k, None)


def _search(
    context: Context, wanted: CellValue, line: Value, find: Callable[[Key, _Keys], int | None]
) -> CellValue:
    """Returns the index, from 0, that `find` picks among the keys of the wanted kind, or #N/A."""
    wanted = to_plain(wanted)
    kind, key = sort_key(0.0 if wanted is None else wanted)
    if min(_shape(line)) > 1:
        raise ExcelError("#N/A", "it must search one row or one column")
    keys: _Keys = _keys(context.grid(line), kind)
    thresholds = None
    if isinstance(key, Varying):
        keys = list(keys)
        if not any(isinstance(other, Varying) for _, other in keys):
            thresholds = np.sort(np.array([other for _, other in keys]))

    def place() -> int:
        sought = key
        if isinstance(key, Varying) and thresholds is not None:
            # The copies whose keys lie between the same two thresholds share one search.
            sought = key.per_copy().representative(thresholds)
        if (index := find(sought, keys)) is None:
            shown = "its key" if isinstance(wanted, Varying) else repr(to_text(wanted)[:40])
            raise ExcelError("#N/A", f"it does not find {shown}")
        return index

    # Only a list of keys can be searched again for each group of copies.
    return context.apply(place) if isinstance(keys, list) else result_or_error(place)


def _keys(line: np.ndarray, kind: int) -> Iterator[tuple[int, Key]]:
    """Yields the index and the key of each value of one kind. Blanks and errors are skipped."""
    for k, value in enumerate(map(resolved, line.flat)):
        if type(value) is not ExcelError and (plain := to_plain(value)) is not None:
            value_kind, key = sort_key(plain)
            if value_kind == kind:
                yield k, key


def _first_equal(key: Key, keys: _Keys, has_wildcards: bool = True) -> int | None:
    """Returns the index of the first key that equals `key`, which may have wildcards."""
    if has_wildcards and isinstance(key, str):
        matches = wildcard_matcher(key)
        return next((k for k, other in keys if matches(str(other))), None)
    return next((k for k, other in keys if other == key), None)


def _position(context: Context, wanted: CellValue, line: Value, match_type: int) -> CellValue:
    """Returns the index, from 0, at which MATCH finds a value.

    `match_type` is 0 for an equal value, 1 in an ascending line and -1 in a descending one.
    """

    def bisect(key: Key, keys: _Keys) -> int | None:
        alike = keys if isinstance(keys, list) else list(keys)
        low, high = 0, len(alike)
        while low < high:
            middle = (low + high - 1) // 2
            other = alike[middle][1]
            if (operator.le if match_type > 0 else operator.ge)(other, key):
                low = middle + 1
            else:
                high = middle
        return alike[low - 1][0] if low else None

    if match_type == 0 and wanted is None:
        raise ExcelError("#N/A", "it looks for a blank")
    return _search(context, wanted, line, bisect if match_type else _first_equal)


def _match(context: Context, wanted: CellValue, line: Value, match_type: CellValue = 1.0) -> Value:
    return context.apply(
        lambda k: to_number(k) + 1.0, _position(context, wanted, line, to_int(match_type))
    )


def _vlookup(
    context: Context,
    wanted: CellValue,
    table: Value,
    column: CellValue,
    is_approximate: CellValue = True,
) -> Value:
    row = _position(context, wanted, _part(table, None, 0), to_bool(is_approximate))
    return context.apply(lambda k: _part(table, to_int(k), to_int(column) - 1), row)


def _hlookup(
    context: Context,
    wanted: CellValue,
    table: Value,
    row: CellValue,
    is_approximate: CellValue = True,
) -> Value:
    column = _position(context, wanted, _part(table, 0, None), to_bool(is_approximate))
    return context.apply(lambda k: _part(table, column=to_int(k), row=to_int(row) - 1), column)


def _lookup(context: Context, wanted: CellValue, table: Value, results: Value = None) -> Value:
    rows, columns = _shape(table)
    is_wide = columns > rows
    keys = _part(table, 0, None) if is_wide else _part(table, None, 0)
    if results is None:
        results = _part(table, rows - 1, None) if is_wide else _part(table, None, columns - 1)
    place = _position(context, wanted, keys, 1)
    return context.apply(lambda k: _along(resolved(results), to_int(k)), place)


def _xlookup(
    context: Context,
    wanted: CellValue,
    line: Value,
    results: Value,
    if_not_found: Lazy = lambda: None,
    match_mode: CellValue = None,
    search_mode: CellValue = 1.0,
) -> Value:
    def find(key: Key, keys: _Keys) -> int | None:
        keys = list(keys)[:: -1 if to_int(search_mode) == -1 else 1]
        index = _first_equal(key, keys, to_int(match_mode) == 2)
        if index is None and to_int(match_mode) in (1, -1):
            is_up = to_int(match_mode) == 1
            is_beyond = operator.gt if is_up else operator.lt
            beyond = [pair for pair in keys if is_beyond(pair[1], key)]
            nearest = (min if is_up else max)(beyond, key=lambda pair: pair[1], default=None)
            return nearest[0] if nearest else None
        return index

    def result(place: CellValue) -> Value:
        if isinstance(place, ExcelError):
            instead = if_not_found() if place.code == "#N/A" else None
            return place if instead is None else instead
        k = to_int(place)
        return _part(results, None, k) if _shape(line)[1] > 1 else _part(results, k, None)

    return context.apply(result, _search(context, wanted, line, find))


def _index(table: Value, row: CellValue, *column: CellValue) -> Value:
    places = [to_int(index) for index in (row, *column)]
    if not column:
        places = [0, *places] if _shape(table)[0] == 1 else [*places, 0]
    return _part(table, *(k - 1 if k else None for k in places))


def _offset(
    start: Value,
    down: CellValue,
    across: CellValue,
    height: CellValue = None,
    width: CellValue = None,
) -> Area:
    start = to_area(start)
    corner = start.at(to_int(down), to_int(across))
    sizes = (
        default if given is None else to_int(given)
        for default, given in zip(start.shape, (height, width), strict=True)
    )
    rows, columns = (
        sorted((edge, edge + size - (1 if size > 0 else -1))) if size else (0, 0)
        for edge, size in zip(corner[1:], sizes, strict=True)
    )
    area = Area(corner.sheet, rows[0], columns[0], rows[1], columns[1])
    if not area.is_on_a_sheet:
        raise ExcelError("#REF!", "OFFSET leaves the sheet")
    return area


def _indirect(context: Context, name: CellValue, is_a1_style: CellValue = True) -> Value:
    if not to_bool(is_a1_style):
        raise UnsupportedFeature("INDIRECT in the R1C1 style")
    try:
        tree = parse(to_text(name))
    except FormulaRefused:
        tree = None
    if not isinstance(tree, Reference | Name | TablePart | ExternalLink):
        raise ExcelError("#REF!", f"{to_text(name)[:40]!r} is no reference")
    return context.value(tree, RangeMode.INTERSECT)


def _numbering(axis: int) -> Function:
    """Declares ROW for axis 0, and COLUMN for axis 1."""

    def numbers(context: Context, given: Value = None) -> Value:
        area = Area.of(context.cell) if given is None else to_area(given)
        first = area.left if axis else area.top
        context.spend(area.shape[axis])
        indices = [float(first + k) for k in range(area.shape[axis])]
        return grid_of(indices, (1, -1) if axis else (-1, 1)) if indices[1:] else indices[0]

    return Function(numbers, "", "r", has_context=True)


def _spill(context: Context, anchor: Value) -> Area:
    """Implements ANCHORARRAY, which is how a file saves the spilled range F8#."""
    formula = context.book.formulas.get(to_area(anchor).at())
    if formula is None or not formula.is_array:
        raise ExcelError("#REF!", f"nothing spills from {anchor}")
    return formula.area


def _single(context: Context, given: Value) -> Value:
    """Implements SINGLE, which is how a file saves the implicit intersection operator @."""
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
