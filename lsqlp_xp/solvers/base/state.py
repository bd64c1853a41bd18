"""Typed records of batched arrays: a solver's problem, its state and its answers."""

from collections.abc import Callable
from typing import Any, TypeVar

from ...linalg.batched import choose
from ...models.arrays import Array
from ...models.matrix import Matrix

T = TypeVar("T")


class Batch:
    """The base of a dataclass whose fields are arrays, matrices, other such records or tuples of
    them. A field may also be None, or a flag that all instances share."""


def mapped(function: Callable[..., Array], first: T, *others: T) -> T:
    """A record like `first`, with `function` of the arrays that correspond in all the records.

    A field that one of them lacks stays as it is in `first`.
    """
    rest: tuple[Any, ...] = others
    result: Any
    if first is None or isinstance(first, bool) or any(other is None for other in rest):
        result = first
    elif isinstance(first, Batch):
        fields = {
            name: mapped(function, value, *(getattr(other, name) for other in rest))
            for name, value in vars(first).items()
        }
        result = type(first)(**fields)
    elif isinstance(first, tuple):
        result = tuple(mapped(function, *parts) for parts in zip(first, *rest, strict=True))
    elif isinstance(first, Matrix):
        result = first.with_values(function(first.values, *(other.values for other in rest)))
    else:
        result = function(first, *rest)
    return result


def count_in(*arrays: Array | None) -> int:
    """The number of instances in some arrays."""
    for array in arrays:
        if array is not None and array.shape[0] != 1:
            return array.shape[0]
    return 1


def choose_each(mask: Array, chosen: T, other: T) -> T:
    """`chosen` for the instances in `mask`, and `other` for the rest."""
    return mapped(lambda old, new: choose(mask, new, old), other, chosen)
