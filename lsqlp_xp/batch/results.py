"""`Batch` holds the results of some copies, as a `BatchSolver` returns them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..linalg.batched import indices
from ..models.arrays import Array, namespace, to_numpy
from ..models.devices import on_device_of
from ..models.status import ITERATION_LIMIT, NUMERICAL
from .tally import Tally

# These are the further arrays that a batch may have, each with a row for each copy. A solver gives
# the first six, as `Want` asks. The outputs and the duals are NaN unless a copy is optimal, the
# Farkas vector unless it is infeasible, and the ray unless it is unbounded. A copy that is
# infeasible because two limits cross has no Farkas vector, so it has zeros there, but for a 1 at
# the row if the limits are a row's. A study adds the last two arrays.
Extra = Literal[
    "outputs", "row_duals", "reduced_costs", "farkas", "ray", "basis", "inputs", "regret"
]
UNSETTLED = [NUMERICAL, ITERATION_LIMIT]  # These statuses say that a solver reached no verdict.


@dataclass
class Batch:
    """The results of some copies.

    Attributes
    ----------
    status, fun, x
        These may still lie on a GPU. Only the first copies have a row in `x`, as `Want` says.
    tally
        The statistics of all the copies.
    device, engine
        The names of what solved them. Several devices are separated by commas.
    extras
        Further arrays, on the host.
    pending
        A GPU may leave a few copies for the CPU to solve. This function does that, and the batch
        is not complete until `finished` has called it.
    """

    status: Array
    fun: Array
    x: Array
    tally: Tally
    device: str
    engine: str
    extras: dict[Extra, np.ndarray] = field(default_factory=dict)
    pending: Callable[["Batch"], None] | None = None

    @property
    def arrays(self) -> dict[str, Array]:
        """All the arrays that have a row for each copy, by name."""
        return dict(
            [("status", self.status), ("fun", self.fun), ("x", self.x), *self.extras.items()]
        )

    @property
    def devices(self) -> list[str]:
        return self.device.split(", ")

    def finished(self) -> "Batch":
        """Does any pending work, and returns this batch."""
        if self.pending:
            self.pending(self)
            self.pending = None
        return self

    def on_host(self) -> "Batch":
        """Returns the finished batch with all its arrays in NumPy."""
        self.finished()
        return replace(
            self, status=to_numpy(self.status), fun=to_numpy(self.fun), x=to_numpy(self.x)
        )

    def unsettled(self) -> np.ndarray:
        """Returns the positions of the copies that have no verdict. Only those leave a GPU."""
        count = int(self.tally.counts[UNSETTLED].sum())
        if not count:
            return np.empty(0, np.int64)
        xp = namespace(self.status)
        failed = (self.status == NUMERICAL) | (self.status == ITERATION_LIMIT)
        so_far = xp.cumulative_sum(xp.astype(failed, xp.int64))
        return to_numpy(xp.searchsorted(so_far, indices(so_far, count) + 1))

    def mend(self, positions: np.ndarray, again: "Batch") -> None:
        """Replaces the results of all unsettled copies, which are at these `positions`, by those
        in `again`. That batch must be on the host."""
        # How the nominal plan fares in a copy needs no solve, so it has been counted already.
        counted = {k: 0 * getattr(again.tally, k) for k in ("violated", "broken", "alarmed")}
        self.tally.counts[UNSETTLED] = 0
        self.tally = self.tally.merged(replace(again.tally, **counted))
        arrays = self.arrays
        with on_device_of(self.status):
            for name, values in again.arrays.items():
                if len(values):
                    xp = namespace(arrays[name])
                    arrays[name][xp.asarray(positions[: len(values)])] = xp.asarray(values)

    @staticmethod
    def joined(batches: Iterable["Batch"]) -> "Batch":
        """Joins the batches of successive copies. If there are several, they come to the host."""
        first, *later = parts = _with_one_tally(batches)
        if not later:
            return first
        return replace(
            first,
            status=np.concatenate([part.status for part in parts]),
            fun=np.concatenate([part.fun for part in parts]),
            x=np.concatenate([part.x for part in parts]),
            extras={k: np.concatenate([part.extras[k] for part in parts]) for k in first.extras},
        )


def _with_one_tally(batches: Iterable[Batch]) -> list[Batch]:
    """Merges each batch's tally into the first one's as it arrives, since a large model's tally
    takes much memory."""
    gathered: list[Batch] = []
    for batch in batches:
        if gathered:
            first = gathered[0] = gathered[0].on_host()
            batch = batch.on_host()
            first.tally = first.tally.merged(batch.tally)
            first.device = ", ".join(sorted({*first.devices, *batch.devices}))
            batch.tally = Tally.empty(0, 0, 0)
        gathered.append(batch)
    return gathered
