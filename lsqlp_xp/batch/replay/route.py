"""The study kernel's route, for the simplex on the copies of a linear program."""

import functools
import sys

import numpy as np

from ...kernels import cpu
from ...kernels.engine import Engine
from ...models.limits import is_large
from ..chunk import Chunk
from ..general import GeneralRoute
from ..job import Copies, Job, indices_at, pieces
from .launch import Launch
from .layout import Layout
from .pilot import Pilot, PilotResult

MOST_COMPUTED = 1 << 22  # inputs that the host works out for one launch


def applies(job: Job) -> bool:
    return job.method.replays and 0 not in job.model.shape and cpu.native is not None


def copy_size(job: Job) -> int:
    """The entries, rows and columns of a copy. The work on one goes by that."""
    return int(np.count_nonzero(job.perturbation.nominal["A"])) + sum(job.model.shape)


def usual_length(job: Job) -> int:
    """Copies to a chunk on a CPU: about a quarter of a second of one core."""
    if is_large(job.model.shape):  # a task's totals are as long as several copies
        return 1024 if sum(job.model.shape) < 100_000 else 256
    return 2 ** int(np.clip(25 - np.log2(copy_size(job) + 1), 10, 16))


def most_computed(job: Job) -> int:
    """Copies to a launch, by the inputs that the host must work out for them."""
    computed = job.perturbation.computed
    return MOST_COMPUTED // max(computed.width, 1) if computed else sys.maxsize


class ReplayRoute:
    """On the CPU. runs/device has its twin."""

    kernel = "Study"

    def __init__(
        self, job: Job, engine: Engine, mixed_precision: bool, flown: PilotResult | None = None
    ) -> None:
        """`flown` is from a pilot that has run already."""
        self.job = job
        self.engine = engine
        self.precision = "float" if mixed_precision else "double"
        recipe, centre = flown or Pilot(Layout(job), engine.threads).fly()
        self.launch = Launch(job, engine, recipe, centre)
        self.solve = recipe.solve

        # A tile is one task. It does not depend on the threads, so neither do the sums.
        self.length = usual_length(job)
        self.tile = max(self.length // 128, 64)
        self.length = min(self.length, self.tile * max(most_computed(job) // self.tile, 1))

    def run(self, copies: Copies, tile: int | None = None) -> Chunk:
        chunk = self.launch.run(self.kernel, self.precision, self.solve, copies, tile or self.tile)
        if len(places := chunk.unsettled()):
            self.retry(chunk, places, indices_at(copies, places))
        return chunk

    @functools.cached_property
    def _general(self) -> GeneralRoute:
        return GeneralRoute(self.job, self.engine, False)

    def retry(self, chunk: Chunk, places: np.ndarray, copies: np.ndarray) -> None:
        """The kernel has only the nominal model's units, and for a large model only the core."""
        chunk.mend(places, self.as_batches(copies))

    def as_batches(self, copies: np.ndarray) -> Chunk:
        return Chunk.joined(map(self._general.run_each, pieces(copies, self._general.length)))
