"""The two passes over an array that a sample's statistics are built from.

Each runs a kernel of kernels/host/passes.h, or does the same in NumPy if no kernels were built.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.engine import Engine, packed


class Sums(NamedTuple):
    """The extremes of some values, and sums of their distances from a centre.

    `above` and `below` add up the distances on each side, and `squares` adds up all their squares.
    """

    least: float
    greatest: float
    above: float
    below: float
    squares: float


def sums_about(values: np.ndarray, centre: float) -> Sums:
    """Returns the `Sums` of a non-empty array about `centre`."""
    engine = Engine.on_host()
    if engine.launcher is None:
        deviations = values - centre
        sides = (np.maximum(sign * deviations, 0.0).sum() for sign in (1, -1))
        return Sums(
            *map(float, (values.min(), values.max(), *sides, (deviations * deviations).sum()))
        )
    sums = np.empty(len(Sums._fields))
    arguments = {"values": packed(np, values), "centre": centre, "sums": sums}
    engine.launch("Sums", "double", 1, arguments)
    return Sums(*sums.tolist())


def sift(values: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns how many values lie below each bracket, and the values that lie within any.

    Each row of `edges` holds the two ends of a bracket, which belong to it.
    """
    engine = Engine.on_host()
    if engine.launcher is None:
        low, high = edges.T[:, :, None]
        within = ((values >= low) & (values <= high)).any(axis=0)
        return np.count_nonzero(values < low, axis=1), values[within]
    below = np.zeros(len(edges), np.int32)
    kept = np.empty(len(values))
    count = np.empty(1, np.int32)
    arguments = {"values": packed(np, values), "edges": edges, "below": below}
    engine.launch("Sift", "double", 1, arguments | {"kept": kept, "kept_count": count})
    return below, kept[: count[0]].copy()
