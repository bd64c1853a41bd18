"""`Evaluation`: one attempt at one formula.

A tree gives a value, an array, an `Area`, or a list of areas.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from ..archive import LAST_COLUMN, LAST_ROW
from .book import Book
from .copies import Copies
from .formulas import DEEPEST, Call, Chain, Constant, Name, Node, Reference, TablePart
from .functions import dates, lookups, scalars, sums
from .functions.declaration import Function
from .places import Address, Area
from .values import (
    OPERATIONS,
    Deferred,
    Failure,
    Linear,
    Missing,
    Refusal,
    Unknown,
    Value,
    attempt,
    grid_of,
    linear,
    settled,
    settled_but_criteria,
    times,
    total,
)

# What becomes of a range where one value is wanted. In SINGLE it is its cell in the formula's own
# row or column. INNER is the same, but leaves it whole if it has no such cell.
SINGLE, INNER, ARRAYS = range(3)
LARGEST_ARRAY = 1_000_000
FUNCTIONS = scalars.FUNCTIONS | sums.FUNCTIONS | lookups.FUNCTIONS | dates.FUNCTIONS


class Cells(Protocol):
    book: Book
    copies: Copies | None

    def spend(self, steps: int) -> None: ...

    def cells(self, addresses: Iterable[Address]) -> list[Any]: ...

    def grid(self, area: Area) -> np.ndarray: ...


class Evaluation:
    def __init__(self, source: Cells, cell: Address) -> None:
        self.source = source
        self.book = source.book
        self.copies = source.copies
        self.cell = cell
        self.cells = source.cells
        self.spend = source.spend
        self.depth = 0
        self.names: list[str] = []  # the defined names that are being followed
        self.locals: dict[str, Any] = {}  # of LET

    def value(self, tree: Node, mode: int) -> Any:
        self.spend(1)
        if isinstance(tree, Constant):
            return tree.value
        if self.depth >= DEEPEST:
            raise Refusal(f"the limit for a formula is {DEEPEST} levels of nesting")
        self.depth += 1
        try:
            if isinstance(tree, Reference):
                return self._reference(tree)
            if isinstance(tree, Name):
                return self._name(tree)
            if isinstance(tree, TablePart):
                return self.book.table_part(tree, self.cell)
            if self.copies is not None:
                return self.copies.evaluate(functools.partial(self._operation, tree, mode))
            return self._chain(tree, mode) if isinstance(tree, Chain) else self._call(tree, mode)
        except Failure as failure:
            return failure
        finally:
            self.depth -= 1

    def _operation(self, tree: Chain | Call, mode: int) -> Value:
        try:
            return self._chain(tree, mode) if isinstance(tree, Chain) else self._call(tree, mode)
        except Failure as failure:
            return failure

    def apply(self, function: Callable[..., object], *arguments: Value) -> Value:
        """Returns a function's result or its error, for each copy if its arguments vary."""
        if self.copies is None:
            return attempt(function, *arguments)
        return self.copies.evaluate(lambda: attempt(function, *map(settled, arguments)))

    def operand(self, tree: Node, mode: int) -> Any:
        """A value or an array."""
        return self.dereferenced(self.value(tree, mode), mode)

    def dereferenced(self, found: Any, mode: int) -> Any:
        if isinstance(found, Deferred) and not found.is_single and self.copies:
            # A caller must be able to tell an array from a single value.
            found = self.copies.evaluate(functools.partial(self._chosen_value, found, mode))
            return found.chosen() if isinstance(found, Deferred) and not found.is_single else found
        if type(found) is list:
            return Failure("#VALUE!", "several ranges stand where one value belongs")
        if type(found) is not Area:
            return found
        if found.size == 1:
            return self.cells([found.at()])[0]
        if mode != ARRAYS:
            rows, columns = found.shape
            down, across = found.in_line_with(self.cell)
            if 0 <= down < rows and 0 <= across < columns:
                return self.cells([found.at(down, across)])[0]
            if mode == SINGLE:
                return Failure("#VALUE!", f"the range {found} stands where one value belongs")
        return self.source.grid(found)

    def _chosen_value(self, found: Deferred, mode: int) -> Value:
        return self.dereferenced(found.chosen(), mode)

    def grid(self, found: Any) -> np.ndarray:
        found = self.dereferenced(found, ARRAYS)
        return found if isinstance(found, np.ndarray) else grid_of([found], (1, 1))

    def each(self, jobs: Iterable[Callable[[], Any]]) -> list[Any]:
        """Their results. All are tried, so that one more attempt will do for the formula."""
        results = []
        missing = []
        for job in jobs:
            try:
                results.append(job())
            except Missing as own:
                missing += own.cells
        if missing:
            raise Missing(missing)
        return results

    def lifted(
        self,
        function: Callable[..., Any],
        arguments: list[Any],
        over: list[int],
        settle: Callable[[Value], Value] = settled,
    ) -> Any:
        """The function, or where one of the arguments `over` is an array, an array of it."""
        arrays = [k for k in over if isinstance(arguments[k], np.ndarray)]
        if not arrays:
            if self.copies is None:
                return attempt(function, *arguments)
            return self.copies.evaluate(lambda: attempt(function, *map(settle, arguments)))
        try:
            grids = np.broadcast_arrays(*(arguments[k] for k in arrays))
        except ValueError:
            return Failure("#N/A", "its ranges differ in size")
        if grids[0].size >= LARGEST_ARRAY:
            raise Refusal("the limit for an array is under a million values")
        results = []
        own = list(arguments)

        def element() -> Value:
            found = attempt(function, *(map(settle, own) if self.copies else own))
            return (
                self.grid(found).flat[0]
                if isinstance(found, Area | np.ndarray | Deferred)
                else found
            )

        for items in zip(*(grid.flat for grid in grids), strict=True):
            for k, item in zip(arrays, items, strict=True):
                own[k] = item
            found = self.copies.evaluate(element, is_single=True) if self.copies else element()
            self.spend(1 + len(found.terms) if type(found) is Linear else 1)
            results.append(found)
        return grid_of(results, grids[0].shape)

    def _reference(self, tree: Reference) -> Any:
        rows = self._edges(tree.rows, self.cell.row, LAST_ROW) or [1, self.book.last_row]
        columns = self._edges(tree.columns, self.cell.column, LAST_COLUMN)
        columns = columns or [1, self.book.last_column]
        edges = min(rows), min(columns), max(rows), max(columns)
        areas = [Area(title, *edges) for title in self._titles(tree.sheet)]
        if not areas[0].is_on_a_sheet:
            raise Failure("#REF!")
        return areas if areas[1:] else areas[0]

    def _edges(self, edges: list[tuple[int, bool]], own: int, last: int) -> list[int]:
        """In a defined name, an edge without $ is as seen from A1."""
        shift = own - 1 if self.names else 0
        return [k if pinned or not shift else (k - 1 + shift) % last + 1 for k, pinned in edges]

    def _titles(self, sheet: str | None) -> list[str]:
        """One, or those from Jan to Mar for Jan:Mar."""
        if sheet is None:
            return [self.cell.sheet]
        titles = self.book.titles
        ends = [self.book.by_folded.get(own) for own in sheet.casefold().split(":")]
        if not all(ends):
            raise Failure("#REF!", f"there is no sheet {sheet[:40]!r}")
        places = [titles.index(str(title)) for title in ends]
        return titles[min(places) : max(places) + 1]

    def definition(self, tree: Name) -> Node | None:
        if tree.name.casefold() in self.book.tables:
            return TablePart(tree.name, "")
        return self.book.definition(self._titles(tree.sheet)[0], tree.name)

    def _name(self, tree: Name) -> Any:
        key = f"{tree.sheet}!{tree.name}".casefold()
        if tree.name.casefold() in self.locals:
            return self.locals[tree.name.casefold()]
        if key in self.names:
            raise Refusal(f"the name {tree.name!r} is defined by itself: a circular reference")
        if (definition := self.definition(tree)) is None:
            raise Failure("#NAME?", f"the name {tree.name[:40]!r} is not defined")
        self.names.append(key)
        try:
            return self.value(definition, ARRAYS)
        finally:
            self.names.pop()

    def _chain(self, tree: Chain, mode: int) -> Any:
        first = tree.operators[0]
        get = self.value if first in ", :" else self.operand
        operands = self.each(functools.partial(get, own, mode) for own in tree.operands)
        if first in ", :":
            return _combined(first, [settled(own) for own in operands])
        if first in "+-" and not any(isinstance(own, np.ndarray) for own in operands):
            self.spend(sum(len(own.terms) for own in operands if type(own) is Linear))
            forms = [self.apply(linear, v) if isinstance(v, Deferred) else v for v in operands]
            return self.apply(functools.partial(_signed_total, ["+", *tree.operators], forms))
        result = operands[0]
        for sign, other in zip(tree.operators, operands[1:], strict=True):
            result = self.lifted(OPERATIONS[sign], [result, other], [0, 1])
            self.spend(len(result.terms) if type(result) is Linear else 0)
        return result

    def _call(self, tree: Call, mode: int) -> Any:
        if tree.name == "LET":
            return self._let(tree.operands, mode)
        if tree.name not in FUNCTIONS:
            raise Unknown(f"the function {tree.name[:40]}" if tree.name.isupper() else tree.name)
        function: Function = FUNCTIONS[tree.name]
        kinds = function.kinds_for(len(tree.operands))
        if kinds is None:
            raise Refusal(f"{tree.name} cannot have {len(tree.operands)} arguments")
        pairs = zip(kinds, tree.operands, strict=True)
        arguments = self.each(functools.partial(self._argument, *pair, mode) for pair in pairs)
        body = functools.partial(function.body, self) if function.has_context else function.body
        over = [k for k, kind in enumerate(kinds) if kind == "v"]
        if "l" in kinds and any(isinstance(arguments[k], np.ndarray) for k in over):
            for k in range(len(kinds)):  # each value makes its own choice
                if kinds[k] == "l":
                    arguments[k] = self._branches(self.operand(tree.operands[k], ARRAYS))
                    over.append(k)
        settle = settled_but_criteria if function.has_criteria else settled
        return self.lifted(body, arguments, over, settle)

    @staticmethod
    def _branches(found: Any) -> Any:
        """Each of its values as a lazy argument."""
        if not isinstance(found, np.ndarray):
            return lambda: found
        return grid_of([lambda own=own: own for own in found.flat], found.shape)

    def _argument(self, kind: str, tree: Node, mode: int) -> Any:
        if kind == "l":
            return functools.partial(self.value, tree, mode)
        if kind == "v":
            return self.operand(tree, mode)
        if kind == "a":
            return self.grid(self.value(tree, ARRAYS))
        return self.value(tree, ARRAYS if kind == "w" else max(mode, INNER))

    def _let(self, operands: list[Node], mode: int) -> Any:
        names = [own.name.casefold() for own in operands[:-1:2] if isinstance(own, Name)]
        if 2 * len(names) + 1 != len(operands):
            raise Refusal("LET needs pairs of a name and a value, and then a result")
        outer = self.locals
        self.locals = dict(outer)
        try:
            for name, tree in zip(names, operands[1::2], strict=True):
                self.locals[name] = self.value(tree, ARRAYS)
            return self.value(operands[-1], mode)
        finally:
            self.locals = outer


def _signed_total(signs: list[str], values: list[Value]) -> Value:
    signed = zip(signs, values, strict=True)
    return total(linear(own) if sign == "+" else times(own, -1.0) for sign, own in signed)


def _combined(sign: str, operands: list[Any]) -> Any:
    """Ranges together, the range around them, or the range that they share."""
    areas = [own for item in operands for own in (item if type(item) is list else [item])]
    for own in areas:
        if type(own) is not Area:
            raise own if isinstance(own, Failure) else Failure("#VALUE!", "it needs ranges")
    if sign == ",":
        return areas
    sheets, tops, lefts, bottoms, rights = zip(*areas, strict=True)
    if sign == ":":
        return Area(sheets[0], min(tops), min(lefts), max(bottoms), max(rights))
    shared = Area(sheets[0], max(tops), max(lefts), min(bottoms), min(rights))
    if len(set(sheets)) > 1 or not shared.is_on_a_sheet:
        raise Failure("#NULL!")
    return shared
