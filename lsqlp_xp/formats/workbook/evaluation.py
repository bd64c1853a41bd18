"""Evaluates the tree of one formula: its references, names, operators and function calls.

A tree gives one value, a grid of values, a range or a list of ranges (see `values`). `calculation`
decides in which order the formulas are evaluated, and keeps their results.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from ..archive import LAST_COLUMN, LAST_ROW
from .addresses import Address, Area
from .binaries import tested
from .book import Book
from .copies import Copies
from .formulas import DEEPEST, Call, Chain, Constant, ExternalLink, Name, Node, Reference, TablePart
from .functions import aggregates, dates, lookups, scalars
from .functions.declaration import Lazy, RangeMode
from .values import (
    COMPARISONS,
    OPERATIONS,
    AffineExpression,
    CellsNeeded,
    CellValue,
    Deferred,
    ExcelError,
    FormulaRefused,
    Operand,
    UnsupportedFeature,
    Value,
    ValueT,
    external_link,
    flattened,
    grid_of,
    multiply,
    resolved,
    resolved_unless_criterion,
    result_or_error,
    sum_of,
    to_area,
    to_numeric,
)

# An array must have fewer values than this.
LARGEST_ARRAY = 1_000_000
FUNCTIONS = scalars.FUNCTIONS | aggregates.FUNCTIONS | lookups.FUNCTIONS | dates.FUNCTIONS
_OPERATIONS = OPERATIONS | {
    sign: functools.partial(tested, OPERATIONS[sign]) for sign in COMPARISONS
}
_Result = TypeVar("_Result")


class CellSource(Protocol):
    """Supplies the values of other cells. `Calculation` implements and documents its methods."""

    book: Book
    copies: Copies | None

    def spend(self, steps: int) -> None: ...

    def cells(self, addresses: Iterable[Address]) -> list[CellValue]: ...

    def grid(self, area: Area) -> np.ndarray: ...


class Evaluation:
    """One attempt at the formula in `cell`.

    It ends with `CellsNeeded` if the formula reads cells that have not been calculated yet.
    """

    def __init__(self, source: CellSource, cell: Address) -> None:
        self.source = source
        self.book = source.book
        self.copies = source.copies
        self.cell = cell
        self.cells = source.cells
        self.spend = source.spend
        self.depth = 0
        # This holds the defined names that are being followed, to detect a circular definition.
        self.names: list[str] = []
        # This holds the values that LET has bound to names.
        self.locals: dict[str, Value] = {}

    def value(self, tree: Node, mode: RangeMode) -> Value:
        """Returns the value of a tree. A reference gives its range, with no cell read yet."""
        self.spend(1)
        if isinstance(tree, Constant):
            return tree.value
        if self.depth >= DEEPEST:
            raise FormulaRefused(f"the limit for a formula is {DEEPEST} levels of nesting")
        self.depth += 1
        try:
            if isinstance(tree, Reference):
                return self._reference(tree)
            if isinstance(tree, Name):
                return self._name(tree)
            if isinstance(tree, TablePart):
                return self.book.table_part(tree, self.cell)
            if isinstance(tree, ExternalLink):
                raise external_link()
            if self.copies is not None:
                return self.copies.evaluate(functools.partial(self._operation, tree, mode))
            return self._chain(tree, mode) if isinstance(tree, Chain) else self._call(tree, mode)
        except ExcelError as error:
            return error
        finally:
            self.depth -= 1

    def _operation(self, tree: Chain | Call, mode: RangeMode) -> Value:
        """Evaluates operators or a call as one step, which `Copies` may repeat."""
        try:
            return self._chain(tree, mode) if isinstance(tree, Chain) else self._call(tree, mode)
        except ExcelError as error:
            return error

    def apply(self, function: Callable[..., ValueT], *arguments: Value) -> ValueT:
        """Returns a function's result or its error, for each copy if its arguments vary."""
        if self.copies is None:
            return result_or_error(function, *arguments)
        return self.copies.evaluate(lambda: result_or_error(function, *map(resolved, arguments)))

    def operand(self, tree: Node, mode: RangeMode) -> Operand:
        """Returns the value of a tree, with a range replaced by what its cells hold."""
        return self.dereferenced(self.value(tree, mode), mode)

    def dereferenced(self, value: Value, mode: RangeMode) -> Operand:
        """Replaces a range by one cell's value or by a grid, as `mode` says. Other values stay."""
        if isinstance(value, Deferred) and not value.is_single and self.copies:
            # A caller must be able to tell an array from a single value.
            operand = self.copies.evaluate(lambda: self.dereferenced(value.resolve(), mode))
            if isinstance(operand, Deferred) and not operand.is_single:
                return self.dereferenced(operand.resolve(), mode)
            return operand
        if isinstance(value, list):
            return ExcelError("#VALUE!", "several ranges stand where one value belongs")
        if not isinstance(value, Area):
            return value
        if value.size == 1:
            return self.cells([value.at()])[0]
        if mode != RangeMode.WHOLE:
            rows, columns = value.shape
            down, across = value.in_line_with(self.cell)
            if 0 <= down < rows and 0 <= across < columns:
                return self.cells([value.at(down, across)])[0]
            if mode == RangeMode.INTERSECT:
                return ExcelError("#VALUE!", f"the range {value} stands where one value belongs")
        return self.source.grid(value)

    def grid(self, value: Value) -> np.ndarray:
        """Returns any value as a grid. A single value becomes a grid of one row and one column."""
        value = self.dereferenced(value, RangeMode.WHOLE)
        return value if isinstance(value, np.ndarray) else grid_of([value], (1, 1))

    def each(self, jobs: Iterable[Callable[[], _Result]]) -> list[_Result]:
        """Runs the jobs, and returns their results.

        If some raise `CellsNeeded`, the others are still run and the cells are reported together.
        That saves the formula a new attempt for each of them.
        """
        results = []
        missing = []
        for job in jobs:
            try:
                results.append(job())
            except CellsNeeded as needed:
                missing += needed.cells
        if missing:
            raise CellsNeeded(missing)
        return results

    def broadcast(
        self,
        function: Callable[..., Value],
        arguments: Sequence[Value | Lazy],
        over: list[int],
        resolve: Callable[[Deferred], Value] = resolved,
    ) -> Value:
        """Calls a function, once for each element if arguments at the indices `over` are grids.

        `resolve` is applied to each argument that is `Deferred`.
        """

        def call(values: Sequence[Value | Lazy]) -> Value:
            return result_or_error(
                function, *(resolve(v) if isinstance(v, Deferred) else v for v in values)
            )

        arrays = {k: array for k in over if isinstance(array := arguments[k], np.ndarray)}
        if not arrays:
            if self.copies is None:
                return result_or_error(function, *arguments)
            return self.copies.evaluate(functools.partial(call, arguments))
        try:
            grids = np.broadcast_arrays(*arrays.values())
        except ValueError:
            return ExcelError("#N/A", "its ranges differ in size")
        if grids[0].size >= LARGEST_ARRAY:
            raise FormulaRefused("the limit for an array is under a million values")
        results = []
        current = list(arguments)

        def element() -> Value:
            result = call(current) if self.copies else result_or_error(function, *current)
            is_single = not isinstance(result, Area | np.ndarray | Deferred)
            return result if is_single else self.grid(result).flat[0]

        for items in zip(*(grid.flat for grid in grids), strict=True):
            for k, item in zip(arrays, items, strict=True):
                current[k] = item
            result = self.copies.evaluate(element, is_single=True) if self.copies else element()
            self.spend(1 + len(result.terms) if type(result) is AffineExpression else 1)
            results.append(result)
        return grid_of(results, grids[0].shape)

    def _reference(self, tree: Reference) -> Area | list[Area]:
        """Returns a reference's range on each of its sheets.

        A whole row or column ends at the last cell that is in use.
        """
        rows = self._edges(tree.rows, self.cell.row, LAST_ROW) or [1, self.book.last_row]
        columns = self._edges(tree.columns, self.cell.column, LAST_COLUMN)
        columns = columns or [1, self.book.last_column]
        edges = min(rows), min(columns), max(rows), max(columns)
        areas = [Area(title, *edges) for title in self._titles(tree.sheet)]
        if not areas[0].is_on_a_sheet:
            raise ExcelError("#REF!")
        return areas if areas[1:] else areas[0]

    def _edges(self, edges: list[tuple[int, bool]], position: int, last: int) -> list[int]:
        """Returns the rows or the columns of a reference's edges, for a formula at `position`.

        A defined name saves an edge without a $ as it is seen from A1, so such an edge is shifted.
        """
        shift = position - 1 if self.names else 0
        return [
            k if is_absolute or not shift else (k - 1 + shift) % last + 1
            for k, is_absolute in edges
        ]

    def _titles(self, sheet: str | None) -> list[str]:
        """Returns the sheets that a reference names. Jan:Mar names all those from Jan to Mar."""
        if sheet is None:
            return [self.cell.sheet]
        titles = self.book.titles
        ends = [self.book.titles_by_casefold.get(end) for end in sheet.casefold().split(":")]
        if not all(ends):
            raise ExcelError("#REF!", f"there is no sheet {sheet[:40]!r}")
        places = [titles.index(str(title)) for title in ends]
        return titles[min(places) : max(places) + 1]

    def definition(self, tree: Name) -> Node | None:
        """Returns the tree that a table's name or a defined name stands for, if there is one."""
        if tree.name.casefold() in self.book.tables:
            return TablePart(tree.name, "")
        return self.book.definition(self._titles(tree.sheet)[0], tree.name)

    def _name(self, tree: Name) -> Value:
        """Returns the value of a name that LET has bound, or else of its definition."""
        key = f"{tree.sheet}!{tree.name}".casefold()
        if tree.name.casefold() in self.locals:
            return self.locals[tree.name.casefold()]
        if key in self.names:
            raise FormulaRefused(
                f"the name {tree.name!r} is defined by itself: a circular reference"
            )
        if (definition := self.definition(tree)) is None:
            raise ExcelError("#NAME?", f"the name {tree.name[:40]!r} is not defined")
        self.names.append(key)
        try:
            return self.value(definition, RangeMode.WHOLE)
        finally:
            self.names.pop()

    def _chain(self, tree: Chain, mode: RangeMode) -> Value:
        """Applies operators from left to right. A sum of single values is made in one pass."""
        first = tree.operators[0]
        if first in ", :":
            ranges = self.each(functools.partial(self.value, node, mode) for node in tree.operands)
            return _combined(first, [resolved(value) for value in ranges])
        operands = self.each(functools.partial(self.operand, node, mode) for node in tree.operands)
        singles = [value for value in operands if not isinstance(value, np.ndarray)]
        if first in "+-" and len(singles) == len(operands):
            self.spend(
                sum(len(value.terms) for value in singles if type(value) is AffineExpression)
            )
            terms = [self.apply(to_numeric, v) if isinstance(v, Deferred) else v for v in singles]
            return self.apply(functools.partial(_signed_sum, ["+", *tree.operators], terms))
        result: Value = operands[0]
        for sign, other in zip(tree.operators, operands[1:], strict=True):
            result = self.broadcast(_OPERATIONS[sign], [result, other], [0, 1])
            self.spend(len(result.terms) if type(result) is AffineExpression else 0)
        return result

    def _call(self, tree: Call, mode: RangeMode) -> Value:
        if tree.name == "LET":
            return self._let(tree.operands, mode)
        if tree.name not in FUNCTIONS:
            raise UnsupportedFeature(f"the function {tree.name[:40]}")
        function = FUNCTIONS[tree.name]
        kinds = function.kinds_for(len(tree.operands))
        if kinds is None:
            raise FormulaRefused(f"{tree.name} cannot have {len(tree.operands)} arguments")
        pairs = zip(kinds, tree.operands, strict=True)
        arguments = self.each(functools.partial(self._argument, *pair, mode) for pair in pairs)
        body = functools.partial(function.body, self) if function.has_context else function.body
        over = [k for k, kind in enumerate(kinds) if kind == "v"]
        if "l" in kinds and any(isinstance(arguments[k], np.ndarray) for k in over):
            # Each value of the array makes its own choice among the lazy arguments.
            for k in range(len(kinds)):
                if kinds[k] == "l":
                    arguments[k] = self._branches(self.operand(tree.operands[k], RangeMode.WHOLE))
                    over.append(k)
        resolve = resolved_unless_criterion if function.has_criteria else resolved
        return self.broadcast(body, arguments, over, resolve)

    @staticmethod
    def _branches(branch: Operand) -> Lazy | np.ndarray:
        """Wraps a value, or each value of a grid, as a lazy argument."""
        if not isinstance(branch, np.ndarray):
            return lambda: branch
        return grid_of([lambda value=value: value for value in branch.flat], branch.shape)

    def _argument(self, kind: str, tree: Node, mode: RangeMode) -> Value | Lazy:
        """Evaluates an argument as far as its kind requires. `Function` explains the kinds."""
        if kind == "l":
            return functools.partial(self.value, tree, mode)
        if kind == "v":
            return self.operand(tree, mode)
        if kind == "a":
            return self.grid(self.value(tree, RangeMode.WHOLE))
        return self.value(
            tree, RangeMode.WHOLE if kind == "w" else max(mode, RangeMode.INTERSECT_OR_WHOLE)
        )

    def _let(self, operands: list[Node], mode: RangeMode) -> Value:
        names = [node.name.casefold() for node in operands[:-1:2] if isinstance(node, Name)]
        if 2 * len(names) + 1 != len(operands):
            raise FormulaRefused("LET needs pairs of a name and a value, and then a result")
        outer = self.locals
        self.locals = dict(outer)
        try:
            for name, tree in zip(names, operands[1::2], strict=True):
                self.locals[name] = self.value(tree, RangeMode.WHOLE)
            return self.value(operands[-1], mode)
        finally:
            self.locals = outer


def _signed_sum(signs: list[str], values: list[CellValue]) -> CellValue:
    """Returns the sum of the values, each with its sign, which is "+" or "-"."""
    signed = zip(signs, values, strict=True)
    return sum_of(
        to_numeric(value) if sign == "+" else multiply(value, -1.0) for sign, value in signed
    )


def _combined(sign: str, operands: list[Value]) -> Area | list[Area]:
    """Applies an operator on ranges: union (","), enclosing range (":") or intersection (" ")."""
    areas = [to_area(area, "it needs ranges") for area in flattened(operands)]
    if sign == ",":
        return areas
    sheets, tops, lefts, bottoms, rights = zip(*areas, strict=True)
    if sign == ":":
        return Area(sheets[0], min(tops), min(lefts), max(bottoms), max(rights))
    shared = Area(sheets[0], max(tops), max(lefts), min(bottoms), min(rights))
    if len(set(sheets)) > 1 or not shared.is_on_a_sheet:
        raise ExcelError("#NULL!")
    return shared
