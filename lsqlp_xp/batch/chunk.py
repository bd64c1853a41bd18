"""`Chunk`: the results of some copies."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..linalg.batched import indices
from ..models.arrays import Array, namespace, to_numpy
from ..models.devices import on_device_of
from ..models.status import ITERATION_LIMIT, NUMERICAL
from .tally import Tally


@dataclass
class Chunk:
    """The first three arrays may still be on a GPU. All else is on the host."""

    status: Array
    fun: Array
    x: Array  # of those that are kept
    tally: Tally
    device: str
    engine: str
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # as in `Job.extra_shapes`
    rest: Callable[["Chunk"], None] | None = None  # the work that is left, for the CPU

    @property
    def arrays(self) -> dict[str, Array]:
        return {"status": self.status, "fun": self.fun, "x": self.x} | self.extras

    @property
    def devices(self) -> list[str]:
        """A chunk that was joined from parts may have several."""
        return self.device.split(", ")

    def finished(self) -> "Chunk":
        if self.rest:
            self.rest(self)
            self.rest = None
        return self

    def on_host(self) -> "Chunk":
        """It is finished too."""
        self.finished()
        return replace(
            self, status=to_numpy(self.status), fun=to_numpy(self.fun), x=to_numpy(self.x)
        )

    def unsettled(self) -> np.ndarray:
        """The places of the copies that have no verdict. A GPU sends back nothing else."""
        count = int(self.tally.counts[[NUMERICAL, ITERATION_LIMIT]].sum())
        if not count:
            return np.empty(0, np.int64)
        xp = namespace(self.status)
        failed = (self.status == NUMERICAL) | (self.status == ITERATION_LIMIT)
        so_far = xp.cumulative_sum(xp.astype(failed, xp.int64))
        return to_numpy(xp.searchsorted(so_far, indices(so_far, count) + 1))

    def mend(self, places: np.ndarray, again: "Chunk") -> None:
        """Takes new answers, from the host, for all the unsettled copies. Their places rise."""
        # How the nominal plan fares in those is counted already.
        counted = {k: 0 * getattr(again.tally, k) for k in ("violated", "broken", "alarmed")}
        self.tally.counts[[NUMERICAL, ITERATION_LIMIT]] = 0
        self.tally = self.tally.merged(replace(again.tally, **counted))
        with on_device_of(self.status):
            for name, values in again.arrays.items():
                if len(values):
                    xp = namespace(self.arrays[name])
                    self.arrays[name][xp.asarray(places[: len(values)])] = xp.asarray(values)

    @classmethod
    def joined(cls, chunks: Iterable["Chunk"]) -> "Chunk":
        """Of copies that follow each other. Only one tally is held at a time."""
        first, *later = _with_one_tally(chunks)
        if not later:
            return first
        parts = [chunk.arrays for chunk in (first, *later)]
        arrays: dict[str, Any] = {k: np.concatenate([own[k] for own in parts]) for k in parts[0]}
        extras = {name: arrays.pop(name) for name in first.extras}
        return replace(first, **arrays, extras=extras)


def _with_one_tally(chunks: Iterable[Chunk]) -> list[Chunk]:
    """The first chunk gets the tally of them all. If there are several, they come to the host."""
    gathered: list[Chunk] = []
    for chunk in chunks:
        if gathered:
            first = gathered[0] = gathered[0].on_host()
            chunk = chunk.on_host()
            first.tally = first.tally.merged(chunk.tally)
            first.device = ", ".join(sorted({*first.devices, *chunk.devices}))
            chunk.tally = Tally.empty(0, 0, 0)
        gathered.append(chunk)
    return gathered
