"""Defines how a worksheet function is declared, and what it may ask of the calling formula."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol, TypeVar

import numpy as np

from ..addresses import Address
from ..book import Book
from ..formulas import Node
from ..values import CellValue, Value, ValueT, to_number
from ..varying import apply_per_copy

# A lazy argument is evaluated only if the function calls it, as IF calls one of its branches.
Lazy = Callable[[], Value]
_Result = TypeVar("_Result")


class RangeMode(IntEnum):
    """Says what becomes of a range of several cells where one value is wanted."""

    # The range gives its cell in the formula's own row or column, or else #VALUE!.
    INTERSECT = 0
    # The range gives that cell if it has one, and else a grid of all its values.
    INTERSECT_OR_WHOLE = 1
    # The range gives a grid of all its values, as in an array formula.
    WHOLE = 2


class Context(Protocol):
    """The calling formula, as a function sees it. `Evaluation` implements and documents it."""

    book: Book
    cell: Address
    cells: Callable[[Iterable[Address]], list[CellValue]]
    spend: Callable[[int], None]

    def grid(self, value: Value) -> np.ndarray: ...

    def apply(self, function: Callable[..., ValueT], *arguments: Value) -> ValueT: ...

    def each(self, jobs: Iterable[Callable[[], _Result]]) -> list[_Result]: ...

    def value(self, tree: Node, mode: RangeMode) -> Value: ...


@dataclass(frozen=True)
class Function:
    """A worksheet function, with the kinds of its arguments.

    `required`, `optional` and `repeated` have one letter for each argument. The repeated arguments
    may follow the required ones any number of times. The letter says what `body` is given:

    v  It gets one value. If the argument is a grid, it is called for each of the grid's values.
    a  It gets a grid.
    r  It gets the argument as it is, so a range is still a range and no cell of it has been read.
    w  It gets the same as for r, but arithmetic within the argument works on whole ranges.
    l  It gets a `Lazy` function, which evaluates the argument when it is called.

    With `has_context`, the body's first argument is the `Context`. With `has_criteria`, the body
    takes a `VaryingCriterion` as it is, instead of as a text.
    """

    body: Callable[..., Value]
    required: str
    optional: str = ""
    repeated: str = ""
    has_context: bool = False
    has_criteria: bool = False

    def kinds_for(self, count: int) -> str | None:
        """Returns the kinds of `count` arguments, or None if the function cannot take so many."""
        further = count - len(self.required)
        if further < 0:
            return None
        if self.repeated:
            repeats, rest = divmod(further, len(self.repeated))
            return None if rest else self.required + self.repeated * repeats
        return self.required + self.optional[:further] if further <= len(self.optional) else None


def of_numbers(
    body: Callable[..., float],
    required: str = "v",
    optional: str = "",
    shortcut: Callable[..., np.ndarray] | None = None,
) -> Function:
    """Declares a function of floats. `shortcut` does the same on arrays; see `apply_per_copy`."""
    return Function(
        lambda *values: apply_per_copy(body, *map(to_number, values), shortcut=shortcut),
        required,
        optional,
    )
