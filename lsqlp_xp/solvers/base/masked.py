"""Runs an iterative method on a whole batch, whose instances finish at different times.

Array code cannot branch for each instance. So a step computes for all of them, and uses a mask to
leave an instance that is not `running` bit for bit as it was. A step keeps its shapes and reads
nothing back to the host. The functions here do wait for the device: they count the instances that
still need work, and take the others out of the batch.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar, TypeVarTuple

import numpy as np

from ...linalg.batched import indices, repeated, true_first
from ...models.arrays import Array, namespace
from .state import mapped

STEPS_PER_READ = 4  # This many steps run between two counts of the running instances.


class Running(Protocol):
    """The state of an iteration, with a mask of the instances that have not finished."""

    running: Array


State = TypeVar("State", bound=Running)
Fixed = TypeVar("Fixed")
Results = TypeVar("Results")
Inputs = TypeVarTuple("Inputs")


def all_settled(status: Array, doubtful: Array) -> bool:
    """Returns whether every answer is optimal and none is doubtful.

    That is the usual case, so NumPy arrays get a quick test: all their bytes must be zero.
    """
    if type(status) is np.ndarray:
        return status.tobytes() == doubtful.tobytes() == bytes(len(status))
    return not count_true(doubtful) and not count_true(status)


def count_true(mask: Array) -> int:
    return int(namespace(mask).count_nonzero(mask))


def iterate(step: Callable[[State, Fixed, int], State], state: State, fixed: Fixed) -> State:
    """Repeats ``state = step(state, fixed, k)`` until no instance is running.

    `fixed` holds the data that the steps do not change, and k counts the steps. Once an eighth of
    the instances have finished, they are set aside, so that later steps work on a smaller batch.
    The state that is returned has all instances in their original order.
    """
    xp = namespace(state.running)
    index = indices(state.running, state.running.shape[0])
    finished: list[tuple[Array, State]] = []
    k = 0
    while alive := count_true(state.running):
        count = index.shape[0]
        if 8 * alive <= 7 * count:
            going, done = _split(state.running, alive)
            finished.append(_subset((index, state), done, count))
            index, state, fixed = _subset((index, state, fixed), going, count)
        for _ in range(min(k + 1, STEPS_PER_READ)):  # Many warm starts end after a step or two.
            state = step(state, fixed, k)
            k += 1
    if not finished:
        return state
    places, states = zip(*finished, (index, state), strict=True)
    back = xp.argsort(xp.concat(places))

    def together(*parts: Array) -> Array:
        whole = [repeated(part, place.shape[0]) for part, place in zip(parts, places, strict=True)]
        return xp.take(xp.concat(whole), back, axis=0)

    return mapped(together, *states)


def update_where(
    mask: Array, results: Results, work: Callable[[*Inputs], Results], *inputs: *Inputs
) -> Results:
    """Returns `results`, with ``work(*inputs)`` in place of the instances that `mask` marks.

    `work` gets only those instances of `inputs`, and is not called if there are none. This is the
    batched form of ``if mask: results = work(*inputs)``.
    """
    xp = namespace(mask)
    count = mask.shape[0]
    chosen = count_true(mask)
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
    """Returns the indices at which `mask` is true, of which there are `chosen`, and the rest."""
    order = true_first(mask)
    return order[:chosen], order[chosen:]


def _subset(record: Fixed, index: Array, count: int) -> Fixed:
    """Returns the instances at `index`, out of `count`. Shared arrays stay as they are."""
    xp = namespace(index)
    return mapped(lambda v: xp.take(v, index, axis=0) if v.shape[0] == count else v, record)
