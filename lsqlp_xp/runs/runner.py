"""A `Runner` gives a study's results for any range of its copies, in this process."""

import contextlib
import threading
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..batch.placement import is_brief
from ..batch.prepared import PreparedSolver
from ..batch.results import Batch
from ..batch.solver import Want, indices_of
from ..models.arrays import Array
from ..models.status import is_solved
from ..solvers.engines import choose_engine
from .job import Job
from .samples.rounding import RoundingError


@dataclass(frozen=True)
class Request:
    """Where and how the user asked for the copies to be solved. Each worker of a cluster chooses
    its own device from this. `copies` is about how many are left to solve."""

    device: str = "cpu"
    engine: str = "auto"
    threads: int = 1
    mixed_precision: bool = False
    copies: int = 0


class Runner:
    """Prepares a solver for a job. `home` is an array of the user's, whose device it prefers."""

    def __init__(self, job: Job, request: Request, home: Array = None) -> None:
        self.job = job
        is_auto = request.device == "auto"
        solves = request.copies * (2 if job.commitment else 1)
        brief = is_auto and is_brief(job, solves, request.engine, request.threads)
        self.solver = PreparedSolver(
            job.given,
            choose_engine(request.device, request.engine, request.threads, home, is_brief=brief),
            committed=job if job.commitment else None,
            mixed_precision=request.mixed_precision,
            cpu_fallback=request.engine if is_auto else None,
        )
        self.lock = contextlib.nullcontext() if self.solver.is_thread_safe else threading.Lock()

    def run(self, copies: range) -> Batch:
        """Returns the results of these copies on the host. Several threads may call it."""
        with self.lock:
            return self._started(copies).on_host()

    def stream(self, ranges: Iterable[range]) -> Generator[Batch, None, None]:
        """Yields the results of each range in turn. A batch that has work pending for the CPU is
        held back until the GPU has been given the next range, so that the two overlap."""
        waiting = None
        for copies in ranges:
            batch = self._started(copies)
            if waiting:
                yield waiting.finished()
            waiting = batch if batch.pending else None
            if not waiting:
                yield batch
        if waiting:
            yield waiting.finished()

    def _started(self, copies: range) -> Batch:
        job = self.job
        fixed = job.commitment.values if job.commitment else None
        batch = self.solver.solve(copies, fixed=fixed, want=Want(x_below=job.keep, outputs=True))
        if np.any(job.outputs.constant):
            batch.finished().extras["outputs"] += job.outputs.constant
        if job.source.parameter_names:
            batch.extras["inputs"] = job.source.values(indices_of(copies))
        if job.commitment:
            best = self.solver.solve(copies, want=Want()).on_host()
            batch = batch.on_host()
            batch.extras["regret"] = self._regret(batch, best)
        return batch

    def _regret(self, committed: Batch, best: Batch) -> np.ndarray:
        """Returns what the commitment loses in each copy, or NaN if either has no optimum. A loss
        within rounding error counts as none."""
        rounding = self._rounding
        least = np.maximum(rounding.of_objective, rounding.objective_share * np.abs(best.fun))
        loss = self.job.sense * (committed.fun - best.fun)
        loss[loss <= least] = 0.0
        return np.where(is_solved(committed.status) & (is_solved(best.status)), loss, np.nan)

    @cached_property
    def _rounding(self) -> RoundingError:
        return RoundingError(self.job, np.abs(np.nan_to_num(self.job.given.nominal.x)))
