"""Feeds a broadcast batch to a solver in chunks, and gives the results the caller's shape.

A caller's arrays may have any number of leading batch axes, which broadcast against each other. A
solver takes exactly one batch axis, and only as many instances at a time as suit the memory.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...kernels.engine import Engine
from ...linalg.batched import indices, repeated
from ...models.arrays import Array, Arrays, broadcast_batch, device_of, namespace
from .state import BatchedRecord

Results = TypeVar("Results", bound=BatchedRecord)


def chunk_length(entries: int, engine: Engine) -> int:
    """Returns how many instances make a chunk, if solving one touches about `entries` numbers."""
    if engine.launcher is not None:
        return max(2 ** (27 if engine.is_gpu else 24) // (entries + 1), engine.threads)
    # On a CPU the array engine is quickest when its temporaries stay in the cache.
    on_cpu = "cpu" in engine.device.lower()
    return max(2 ** (20 if on_cpu else 24) // (entries + 64), 1)


def in_chunks(
    solver: Callable[[Arrays], Results],
    arrays: Arrays,
    axes: dict[str, int],
    entries: int,
    engine: Engine,
    align: Callable[[list[Results]], None] | None = None,
) -> Results:
    """Calls `solver` on each chunk of the batch, and returns the joined results.

    `axes` says how many trailing axes of each array belong to one instance, and `entries` is as for
    `chunk_length`. A chunk that runs out of memory is halved and tried again. If the chunks'
    results may differ in shape, `align` must change the list of them so that they agree.
    """
    shape = broadcast_batch(arrays, axes)
    if not shape and type(engine.like) is np.ndarray:
        return only_instance(solver({name: v[None] for name, v in arrays.items()}))
    count = math.prod(shape)
    with engine.current():
        arguments = {name: _Argument(v, axes[name], shape) for name, v in arrays.items()}
        length = chunk_length(entries, engine)
        first = 0
        parts = []
        while first < max(count, 1):
            end = min(first + length, count)
            try:
                chunk = {name: v.take(first, end) for name, v in arguments.items()}
                parts.append(_for_each(solver(chunk), end - first))
                first = max(end, 1)
            except MemoryError:
                if end - first <= 1:
                    raise
                length = (end - first) // 2
        if align:
            align(parts)
        return _joined(parts, shape)


def only_instance(results: Results) -> Results:
    """Returns the results of a NumPy batch of one instance, without the batch axis."""
    return type(results)(*[v if v is None else v[0] for v in vars(results).values()])


def _for_each(results: Results, count: int) -> Results:
    """Returns the results with an entry for each of `count` instances.

    If the batch axes all come from broadcast views, a solver sees and solves only one instance.
    """

    def copied(field: Array) -> Array:
        if field is None or field.shape[0] >= count:
            return field
        return namespace(field).asarray(repeated(field, count), copy=True)

    return type(results)(**{name: copied(field) for name, field in vars(results).items()})


def _joined(parts: list[Results], shape: tuple[int, ...]) -> Results:
    """Concatenates the results of the chunks, and gives them the batch axes `shape`.

    The fields are removed from `parts` as they are joined, so that little is held in memory twice.
    """
    fields: Arrays = dict.fromkeys(vars(parts[0]))
    for name in fields:
        pieces = [vars(part).pop(name) for part in parts]
        if pieces[0] is None:
            continue
        xp = namespace(pieces[0])
        whole = pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=0)
        whole = xp.reshape(whole[: math.prod(shape), ...], (*shape, *whole.shape[1:]))
        fields[name] = whole[()] if isinstance(whole, np.ndarray) else whole
    return type(parts[0])(**fields)


class _Argument:
    """One of the caller's arrays, from which chunks are cut without broadcasting it first."""

    def __init__(self, array: Array, trailing: int, shape: tuple[int, ...]) -> None:
        self.whole_shape = shape
        axes = array.ndim - trailing
        if isinstance(array, np.ndarray) and array.size and 0 in array.strides[:axes]:
            array = array[tuple(slice(None if step else 1) for step in array.strides[:axes])]
        self.batch_shape = (1,) * (len(shape) - axes) + tuple(array.shape[:axes])
        self.flat = namespace(array).reshape(
            array, (math.prod(self.batch_shape), *array.shape[axes:])
        )

    def take(self, first: int, end: int) -> Array:
        """Returns the instances from `first` up to `end`, or the one that they all share."""
        flat = self.flat
        xp = namespace(flat)
        if first == end:  # An empty batch gets its results' shapes from one instance of zeros.
            return xp.zeros((1, *flat.shape[1:]), dtype=flat.dtype, device=device_of(flat))
        if flat.shape[0] == 1:
            return flat
        if self.batch_shape == self.whole_shape:
            return flat[first:end, ...]
        # Each index into the whole batch is unravelled, and ravelled again for this array's axes.
        rest = indices(flat, end - first) + first
        index = xp.zeros_like(rest)
        stride = 1
        for length, size in zip(self.batch_shape[::-1], self.whole_shape[::-1], strict=True):
            index = index + rest % size % length * stride
            rest = rest // size
            stride = stride * length
        return xp.take(flat, index, axis=0)
