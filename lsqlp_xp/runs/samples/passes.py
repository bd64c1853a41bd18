"""Single passes over some numbers. kernels/host/passes.h has the fused twins."""

from typing import NamedTuple

import numpy as np

from ...kernels.engine import Engine, packed


class Sums(NamedTuple):
    least: float
    greatest: float
    # Of the distances from a centre.
    above: float
    below: float
    squares: float


def sums_about(values: np.ndarray, centre: float) -> Sums:
    engine = Engine.on_host()
    if engine.launcher is None:
        moves = values - centre
        sides = (np.maximum(way * moves, 0.0).sum() for way in (1, -1))
        return Sums(*map(float, (values.min(), values.max(), *sides, (moves * moves).sum())))
    sums = np.empty(len(Sums._fields))
    engine.launch(
        "Sums", "double", 1, {"values": packed(np, values), "centre": centre, "sums": sums}
    )
    return Sums(*sums.tolist())


def sifted(values: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many values lie under each bracket, and those within any."""
    engine = Engine.on_host()
    if engine.launcher is None:
        low, high = edges.T[:, :, None]
        within = ((values >= low) & (values <= high)).any(axis=0)
        return np.count_nonzero(values < low, axis=1), values[within]
    below = np.zeros(len(edges), np.int32)
    kept = np.empty(len(values))
    count = np.empty(1, np.int32)
    given = {"values": packed(np, values), "edges": edges}
    engine.launch("Sift", "double", 1, given | {"below": below, "kept": kept, "kept_count": count})
    return below, kept[: count[0]].copy()
