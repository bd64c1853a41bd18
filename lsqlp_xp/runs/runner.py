"""Solves any range of a job's copies on one engine."""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..kernels.engine import Engine
from ..models.arrays import Array
from ..models.limits import DENSE_LIMIT, is_large
from ..models.status import OPTIMAL
from ..solvers.engines import DeviceWarning, choose_engine
from ..uncertainty.outputs import Outputs
from .general import GeneralRoute
from .job import Job
from .library import route as library
from .replay import route
from .replay.large import LargeRoute
from .tally import Chunk


class Route(Protocol):
    length: int  # the most copies that it should be given at once

    def run(self, copies: range) -> Chunk: ...


def _route_for(job: Job, engine: Engine) -> Callable[[Job, Engine, bool], Route]:
    if engine.launcher is None or not route.applies(job):
        return GeneralRoute
    if library.applies(job, engine):
        return library.LibraryRoute
    return LargeRoute if is_large(job.model.shape) else route.ReplayRoute


def host_length(job: Job, engine: Engine) -> int:
    """That of a `Runner` on the CPU, without running a pilot."""
    kind = _route_for(job, engine)
    if kind in (LargeRoute, route.ReplayRoute):
        return route.usual_length(job)
    return kind(job, engine, False).length


class Runner:
    def __init__(
        self, job: Job, engine: Engine, mixed_precision: bool = False, *, may_move: bool = False
    ) -> None:
        """With `may_move`, what a GPU cannot hold goes to the CPU."""
        self.job = job
        self.engine = engine
        self.mixed_precision = mixed_precision
        self.may_move = may_move and engine.is_gpu
        self.free: Runner | None = None
        if self.may_move and job.method.takes_sparse and is_large(job.model.shape):
            self._leave_gpu(f"a GPU takes models up to {DENSE_LIMIT}")
            return
        try:
            self._choose_route()
        except MemoryError:
            if not self.may_move:
                raise
            self._leave_gpu("the GPU's memory cannot hold this study")

    def _choose_route(self) -> None:
        kind = _route_for(self.job, self.engine)
        with self.engine.current():
            self.route = kind(self.job, self.engine, self.mixed_precision)
        self.room = sys.maxsize  # the copies that the memory is known to hold

    @property
    def length(self) -> int:
        """The most copies that are worked on at once."""
        return min(self.route.length, self.room)

    def _leave_gpu(self, reason: str) -> None:
        warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=2)
        self.engine = choose_engine("cpu", "auto", self.engine.threads)
        self.may_move = False
        self._choose_route()

    def run(self, copies: range) -> Chunk:
        chunk = Chunk.joined(self._parts(copies))
        job = self.job
        if job.source.parameter_names:
            chunk.extras["inputs"] = job.source.values(np.arange(copies.start, copies.stop))
        if job.free:
            self.free = self.free or Runner(
                replace(job.free, outputs=Outputs()),
                self.engine,
                self.mixed_precision,
                may_move=self.may_move,
            )
            best = self.free.run(copies)
            loss = np.maximum(job.sense * (chunk.fun - best.fun), 0.0)  # less is rounding error
            is_known = (chunk.status == OPTIMAL) & (best.status == OPTIMAL)
            chunk.extras["regret"] = np.where(is_known, loss, np.nan)
        return chunk

    def _parts(self, copies: range) -> Iterator[Chunk]:
        first = copies.start
        while first < copies.stop:
            part = range(first, min(first + self.length, copies.stop))
            try:
                with self.engine.current():
                    chunk = self.route.run(part)
            except MemoryError:
                if len(part) > 1:
                    self.room = len(part) // 2
                elif self.may_move:
                    self._leave_gpu("the GPU's memory cannot hold this study")
                else:
                    raise
                continue
            yield chunk
            first = part.stop


@dataclass(frozen=True)
class Request:
    """The engine that the caller asked for. Each worker of a cluster chooses its own from this."""

    device: str
    engine: str
    threads: int
    mixed_precision: bool

    def runner(self, job: Job, home: Array = None) -> Runner:
        engine = choose_engine(self.device, self.engine, self.threads, home)
        return Runner(job, engine, self.mixed_precision, may_move=self.device == "auto")
