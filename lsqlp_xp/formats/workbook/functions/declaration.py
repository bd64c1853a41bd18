"""How a worksheet function is declared."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..book import Book
from ..places import Address
from ..values import Value, number
from ..varying import calculated


class Context(Protocol):
    """What a function may ask of the formula that calls it."""

    book: Book
    cell: Address
    cells: Callable[[Iterable[Address]], list[Any]]
    spend: Callable[[int], None]

    def grid(self, found: Any) -> np.ndarray: ...

    def apply(self, function: Callable[..., object], *arguments: Value) -> Value: ...

    def each(self, jobs: Iterable[Callable[[], Any]]) -> list[Any]: ...

    def value(self, tree: Any, mode: int) -> Any: ...


@dataclass(frozen=True)
class Function:
    """Each argument is of a kind, given by a letter:

    v  one value; for an array, the function is applied to each of its values
    a  an array
    r  as it comes, so that a range is still one and none of its cells has been read
    w  like r, but arithmetic on ranges within it works on the whole of them
    l  lazy: a function that gives it as it comes
    """

    body: Callable[..., Any]
    needed: str
    optional: str = ""
    repeated: str = ""
    has_context: bool = False  # as the body's first argument
    has_criteria: bool = False  # The body takes a `Criterion` as it is.

    def kinds_for(self, count: int) -> str | None:
        further = count - len(self.needed)
        if further < 0:
            return None
        if self.repeated:
            times, rest = divmod(further, len(self.repeated))
            return None if rest else self.needed + self.repeated * times
        return self.needed + self.optional[:further] if further <= len(self.optional) else None


def of_numbers(
    body: Callable[..., float],
    needed: str = "v",
    optional: str = "",
    shortcut: Callable[..., np.ndarray] | None = None,
) -> Function:
    """Declares a function of floats. `shortcut` is as for `calculated`."""
    return Function(
        lambda *values: calculated(body, *map(number, values), shortcut=shortcut), needed, optional
    )
