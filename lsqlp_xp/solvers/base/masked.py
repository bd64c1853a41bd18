"""Drives masked steps over a batch.

A step keeps its shapes, reads nothing back to the host, and leaves an instance that is not
`running` bit for bit as it was. Only the functions here wait for the device.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar, TypeVarTuple

import numpy as np

from ...linalg.batched import indices, repeated, true_first
from ...models.arrays import Array, namespace
from .state import mapped

STEPS_PER_READ = 4


class Running(Protocol):
    running: Array


State = TypeVar("State", bound=Running)
Fixed = TypeVar("Fixed")
Results = TypeVar("Results")
Inputs = TypeVarTuple("Inputs")


def is_plain(status: Array, doubtful: Array) -> bool:
    """Whether every answer is optimal and beyond doubt. It is the usual case, so this is quick."""
    if type(status) is np.ndarray:
        return status.tobytes() == doubtful.tobytes() == bytes(len(status))
    return not how_many(doubtful) and not how_many(status)


def how_many(mask: Array) -> int:
    return int(namespace(mask).count_nonzero(mask))


def iterate(step: Callable[[State, Fixed, int], State], state: State, fixed: Fixed) -> State:
    """Repeats ``state = step(state, fixed, k)`` until no instance is running."""
    xp = namespace(state.running)
    index = indices(state.running, state.running.shape[0])
    finished: list[tuple[Array, State]] = []
    k = 0
    while alive := how_many(state.running):
        count = index.shape[0]
        if 8 * alive <= 7 * count:
            going, done = _split(state.running, alive)
            finished.append(_subset((index, state), done, count))
            index, state, fixed = _subset((index, state, fixed), going, count)
        for _ in range(min(k + 1, STEPS_PER_READ)):  # many warm starts end after a step or two
            state = step(state, fixed, k)
            k += 1
    if not finished:
        return state
    places, states = zip(*finished, (index, state), strict=True)
    back = xp.argsort(xp.concat(places))

    def together(*parts: Array) -> Array:
        whole = [repeated(part, own.shape[0]) for part, own in zip(parts, places, strict=True)]
        return xp.take(xp.concat(whole), back, axis=0)

    return mapped(together, *states)


def amend(
    mask: Array, results: Results, work: Callable[[*Inputs], Results], *inputs: *Inputs
) -> Results:
    """`results`, with what `work` makes of `inputs` for the instances in `mask`."""
    xp = namespace(mask)
    count = mask.shape[0]
    chosen = how_many(mask)
    if chosen == 0:
        return results
    if chosen == count:
        return mapped(lambda _, new: new, results, work(*inputs))
    inside, outside = _split(mask, chosen)
    back = xp.argsort(xp.concat([inside, outside]))

    def together(old: Array, new: Array) -> Array:
        kept = xp.take(repeated(old, count), outside, axis=0)
        return xp.take(xp.concat([repeated(new, chosen), kept]), back, axis=0)

    return mapped(together, results, work(*_subset(inputs, inside, count)))


def _split(mask: Array, chosen: int) -> tuple[Array, Array]:
    order = true_first(mask)
    return order[:chosen], order[chosen:]


def _subset(record: Fixed, index: Array, count: int) -> Fixed:
    xp = namespace(index)
    return mapped(lambda v: xp.take(v, index, axis=0) if v.shape[0] == count else v, record)
