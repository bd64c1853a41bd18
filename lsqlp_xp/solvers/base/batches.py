"""Feeds a broadcast batch to a solver in chunks, and gives the results the caller's shape."""

import math
from collections.abc import Callable

import numpy as np

from ...linalg.batched import indices, on_device_of
from ...models.arrays import Array, Arrays, broadcast_batch, device_of, namespace
from .options import Options

Solver = Callable[[Arrays, Options], Arrays]


def count_of(batch: Arrays) -> int:
    count = 1
    for array in batch.values():
        if array.shape[0] != 1:
            count = array.shape[0]
    return count


def chunk_length(entries: int, like: Array, options: Options) -> int:
    """Instances to a chunk, when the work on one spans about this many `entries`."""
    if options.launcher is not None:
        return max(2**24 // (entries + 1), options.threads)
    # On a CPU the array engine is quickest when its temporaries stay in the cache.
    on_cpu = "cpu" in str(device_of(like)).lower()
    return max(2 ** (20 if on_cpu else 24) // (entries + 64), 1)


def in_chunks(
    solver: Solver,
    arrays: Arrays,
    core: dict[str, int],
    entries: int,
    options: Options,
    align: Callable[[list[Arrays]], None] | None = None,
) -> Arrays:
    """Solves every instance. `core` says how many trailing axes of each array are not batch.

    `align` gives the chunks' results one shape, where they may differ.
    """
    like = arrays["A"]
    shape = broadcast_batch(arrays, core)
    if not shape and type(like) is np.ndarray:
        found = solver({name: v[None] for name, v in arrays.items()}, options)
        return {name: v[0] for name, v in found.items()}
    xp, count = namespace(like), math.prod(shape)
    with on_device_of(like):
        sources = {name: _Source(v, core[name], shape) for name, v in arrays.items()}
        length, first, parts = chunk_length(entries, like, options), 0, []
        while first < max(count, 1):
            end = min(first + length, count)
            try:
                parts.append(solver({k: s.take(first, end) for k, s in sources.items()}, options))
                first = max(end, 1)
            except MemoryError:
                if end - first <= 1:
                    raise
                length = (end - first) // 2
        if align:
            align(parts)
        results = {}
        for name in list(parts[0]):
            pieces = [part.pop(name) for part in parts]
            whole = pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=0)
            whole = xp.reshape(whole[:count, ...], (*shape, *whole.shape[1:]))
            results[name] = whole[()] if isinstance(whole, np.ndarray) else whole
    return results


class _Source:
    """One argument, from which chunks are cut without expanding what is broadcast."""

    def __init__(self, array: Array, core: int, shape: tuple[int, ...]) -> None:
        self.xp, self.shape = namespace(array), shape
        axes = array.ndim - core
        if isinstance(array, np.ndarray) and array.size and 0 in array.strides[:axes]:
            array = array[tuple(slice(None if step else 1) for step in array.strides[:axes])]
        self.own = (1,) * (len(shape) - axes) + tuple(array.shape[:axes])
        self.flat = self.xp.reshape(array, (math.prod(self.own), *array.shape[axes:]))

    def take(self, first: int, end: int) -> Array:
        xp, flat = self.xp, self.flat
        if first == end:  # an empty batch borrows its shapes from one instance of zeros
            return xp.zeros((1, *flat.shape[1:]), dtype=flat.dtype, device=device_of(flat))
        if flat.shape[0] == 1:
            return flat
        if self.own == self.shape:
            return flat[first:end, ...]
        rest = indices(flat, end - first) + first
        index, stride = xp.zeros_like(rest), 1
        for own, size in zip(reversed(self.own), reversed(self.shape), strict=True):
            index = index + rest % size % own * stride
            rest, stride = rest // size, stride * own
        return xp.take(flat, index, axis=0)
