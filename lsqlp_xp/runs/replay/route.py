"""The study kernel's route, for the simplex on the copies of a linear program."""

import functools

import numpy as np

from ...kernels import cpu
from ...kernels.engine import Engine
from ...models.limits import is_large
from ...models.status import ITERATION_LIMIT, NUMERICAL
from ..general import GeneralRoute
from ..job import Job
from ..tally import Chunk
from .launch import Launch
from .layout import Layout
from .pilot import Flight, Pilot

MOST_COMPUTED = 1 << 22  # inputs that the host works out for one launch


def applies(job: Job) -> bool:
    return job.method.replays and 0 not in job.model.shape and cpu.native is not None


def usual_length(job: Job) -> int:
    """Copies to a chunk on a CPU: about a quarter of a second of one core."""
    if is_large(job.model.shape):  # a task's totals are as long as several copies
        return 1024 if sum(job.model.shape) < 100_000 else 256
    size = np.count_nonzero(job.perturbation.nominal["A"]) + sum(job.model.shape)
    return 2 ** int(np.clip(25 - np.log2(size + 1), 10, 16))


class ReplayRoute:
    def __init__(
        self, job: Job, engine: Engine, mixed_precision: bool, flown: Flight | None = None
    ) -> None:
        """`flown` is from a pilot that has run already."""
        self.job = job
        self.engine = engine
        self.precision = "float" if mixed_precision else "double"
        recipe, centre = flown or Pilot(Layout(job), engine.threads).fly()
        self.launch = Launch(job, engine, recipe, centre)
        self.solve = self.launch.on_device(recipe.solve)

        # A tile is one task. It does not depend on the threads, so neither do the sums.
        self.length = usual_length(job)
        self.tile = max(self.length // 128, 64 if is_large(job.model.shape) else 32)
        if (free := engine.free_bytes()) is not None:
            # A launch lasts at least one tile, so a large model gets the smallest.
            self.tile = max(self.length // 512, 32)
            per_copy = job.perturbation.undrawn_count + len(job.outputs)
            task_bytes = 8 * self.launch.row_length + (64 + 8 * per_copy) * self.tile
            self.length = self.tile * int(np.clip(free // 8 // task_bytes, 1, 8192))
        if computed := job.perturbation.computed:
            room = MOST_COMPUTED // max(computed.width, 1) // self.tile
            self.length = min(self.length, self.tile * max(room, 1))

    def run(self, copies: range) -> Chunk:
        chunk = self.launch.run("Study", self.precision, self.solve, copies, self.tile)
        if chunk.tally.counts[[NUMERICAL, ITERATION_LIMIT]].any():
            self.retry(copies, chunk)
        return chunk

    @functools.cached_property
    def _general(self) -> GeneralRoute:
        return GeneralRoute(self.job, self.engine, False)

    def retry(self, copies: range, chunk: Chunk) -> None:
        """The kernel has only the nominal model's units, and for a large model only the core."""
        failed = np.flatnonzero(np.isin(chunk.status, [NUMERICAL, ITERATION_LIMIT]))
        for first in range(0, len(failed), self._general.length):
            places = failed[first : first + self._general.length]
            chunk.mend(places, self._general.run_each(copies.start + places))
