"""Records of batched arrays, and operations on all the arrays of a record at once.

A solver's problem, its state and its answers are all such records.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from ...linalg.batched import choose
from ...models.arrays import Array
from ...models.matrix import Matrix

T = TypeVar("T")


class BatchedRecord:
    """The base of a dataclass whose fields are batched arrays, matrices, other such records or
    tuples of them. A field may also be None, or a flag that all instances share."""


def mapped(function: Callable[..., Array], first: T, *others: T) -> T:
    """Applies `function` to the corresponding arrays of the records, and returns a new record.

    A field that is None in any of the records, or is a flag, stays as it is in `first`.
    """
    rest: tuple[Any, ...] = others
    result: Any
    if first is None or isinstance(first, bool) or any(other is None for other in rest):
        result = first
    elif isinstance(first, BatchedRecord):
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


def batch_size(*arrays: Array | None) -> int:
    """Returns the number of instances in arrays whose first axes are either that number or 1."""
    for array in arrays:
        if array is not None and array.shape[0] != 1:
            return array.shape[0]
    return 1


def choose_each(mask: Array, chosen: T, other: T) -> T:
    """Returns a record that is `chosen` for the instances in `mask`, and `other` for the rest."""
    return mapped(lambda old, new: choose(mask, new, old), other, chosen)
