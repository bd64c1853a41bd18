"""Feeds a broadcast batch to a solver in chunks, and gives the results the caller's shape."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...kernels.engine import Engine
from ...linalg.batched import indices
from ...models.arrays import Array, Arrays, broadcast_batch, device_of, namespace
from .state import Batch

Results = TypeVar("Results", bound=Batch)


def chunk_length(entries: int, engine: Engine) -> int:
    """Instances to a chunk, when the work on one spans about this many `entries`."""
    if engine.launcher is not None:
        return max(2**24 // (entries + 1), engine.threads)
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
    """Solves every instance. `axes` says how many trailing axes of each array are not batch.

    `align` gives the chunks' results one shape, where they may differ.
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
                parts.append(solver({name: v.take(first, end) for name, v in arguments.items()}))
                first = max(end, 1)
            except MemoryError:
                if end - first <= 1:
                    raise
                length = (end - first) // 2
        if align:
            align(parts)
        return _joined(parts, shape)


def only_instance(found: Results) -> Results:
    """A NumPy batch of one, without its batch axis."""
    return type(found)(*[v if v is None else v[0] for v in vars(found).values()])


def _joined(parts: list[Results], shape: tuple[int, ...]) -> Results:
    """Empties the parts as it goes, so that little is held twice."""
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
    """One argument, from which chunks are cut without expanding what is broadcast."""

    def __init__(self, array: Array, trailing: int, shape: tuple[int, ...]) -> None:
        self.xp = namespace(array)
        self.shape = shape
        axes = array.ndim - trailing
        if isinstance(array, np.ndarray) and array.size and 0 in array.strides[:axes]:
            array = array[tuple(slice(None if step else 1) for step in array.strides[:axes])]
        self.own = (1,) * (len(shape) - axes) + tuple(array.shape[:axes])
        self.flat = self.xp.reshape(array, (math.prod(self.own), *array.shape[axes:]))

    def take(self, first: int, end: int) -> Array:
        xp = self.xp
        flat = self.flat
        if first == end:  # an empty batch borrows its shapes from one instance of zeros
            return xp.zeros((1, *flat.shape[1:]), dtype=flat.dtype, device=device_of(flat))
        if flat.shape[0] == 1:
            return flat
        if self.own == self.shape:
            return flat[first:end, ...]
        rest = indices(flat, end - first) + first
        index = xp.zeros_like(rest)
        stride = 1
        for own, size in zip(reversed(self.own), reversed(self.shape), strict=True):
            index = index + rest % size % own * stride
            rest = rest // size
            stride = stride * own
        return xp.take(flat, index, axis=0)
