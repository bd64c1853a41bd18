"""Drives masked steps over a batch.

A step keeps its shapes, reads nothing back to the host, and leaves an instance that is not
`running` bit for bit as it was. Only the functions here wait for the device.
"""

from collections.abc import Callable

from ...linalg.batched import indices, repeated, true_first
from ...models.arrays import Array, Arrays, namespace

STEPS_PER_READ = 4


def how_many(mask: Array) -> int:
    return int(namespace(mask).count_nonzero(mask))


def iterate(step: Callable[[Arrays, int], Arrays], state: Arrays) -> Arrays:
    """Repeats ``state = step(state, k)`` until no instance is running."""
    xp = namespace(state["running"])
    index = indices(state["running"], state["running"].shape[0])
    finished: list[tuple[Array, Arrays]] = []
    k = 0
    while alive := how_many(state["running"]):
        count = index.shape[0]
        if 8 * alive <= 7 * count:
            going, done = _split(state["running"], alive)
            finished.append((xp.take(index, done), _subset(state, done, count)))
            index, state = xp.take(index, going), _subset(state, going, count)
        for _ in range(min(k + 1, STEPS_PER_READ)):  # many warm starts end after a step or two
            state = step(state, k)
            k += 1
    if not finished:
        return state
    finished.append((index, state))
    back = xp.argsort(xp.concat([own for own, _ in finished]))
    return {
        name: xp.take(
            xp.concat([repeated(part[name], own.shape[0]) for own, part in finished]), back, axis=0
        )
        for name in state
    }


def amend(mask: Array, results: Arrays, inputs: Arrays, work: Callable[[Arrays], Arrays]) -> Arrays:
    """`results`, with what `work` makes of `inputs` for the instances in `mask`."""
    xp, count, chosen = namespace(mask), mask.shape[0], how_many(mask)
    if chosen == 0:
        return results
    if chosen == count:
        return results | {k: v for k, v in work(dict(inputs)).items() if k in results}
    inside, outside = _split(mask, chosen)
    back = xp.argsort(xp.concat([inside, outside]))
    amended = dict(results)
    for name, new in work(_subset(inputs, inside, count)).items():
        if name in results:
            old = xp.take(repeated(results[name], count), outside, axis=0)
            amended[name] = xp.take(xp.concat([repeated(new, chosen), old]), back, axis=0)
    return amended


def _split(mask: Array, chosen: int) -> tuple[Array, Array]:
    order = true_first(mask)
    return order[:chosen], order[chosen:]


def _subset(state: Arrays, index: Array, count: int) -> Arrays:
    xp = namespace(index)
    return {k: xp.take(v, index, axis=0) if v.shape[0] == count else v for k, v in state.items()}
