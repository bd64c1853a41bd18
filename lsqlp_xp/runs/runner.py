"""Solves any range of a job's copies on one engine."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..batch.chunk import Chunk
from ..batch.cuda.fits import DeviceFitRoute
from ..batch.cuda.library import DeviceLibraryRoute
from ..batch.cuda.placement import is_brief, would_trip_a_watchdog
from ..batch.cuda.route import DeviceRoute
from ..batch.general import GeneralRoute
from ..batch.job import Job
from ..batch.pool import route as library
from ..batch.replay import fits, route
from ..batch.replay.large import LargeRoute
from ..kernels import cpu
from ..kernels.engine import Engine
from ..models.arrays import Array
from ..models.limits import DENSE_LIMIT, is_large, too_large
from ..models.status import OPTIMAL
from ..solvers.engines import choose_engine
from ..text.errors import DeviceWarning, EngineError, KernelError
from ..uncertainty.outputs import Outputs
from .samples.rounding import RoundingError


class Route(Protocol):
    @property
    def length(self) -> int:
        """The most copies that it should be given at once."""

    def run(self, copies: range) -> Chunk: ...


def _route_for(job: Job, engine: Engine) -> Callable[[Job, Engine, bool], Route]:
    if engine.launcher is not None and fits.applies(job):
        return DeviceFitRoute if engine.is_gpu else fits.FitRoute
    if engine.launcher is None or not route.applies(job):
        return GeneralRoute
    if library.applies(job, engine):
        return DeviceLibraryRoute if engine.is_gpu else library.LibraryRoute
    if engine.is_gpu:
        return DeviceRoute
    return LargeRoute if is_large(job.model.shape) else route.ReplayRoute


def host_length(job: Job, engine: Engine) -> int:
    """That of a `Runner` on the CPU, without running a pilot."""
    kind = _route_for(job, engine)
    if kind in (LargeRoute, route.ReplayRoute, fits.FitRoute):
        return route.usual_length(job)
    return kind(job, engine, False).length


class Runner:
    def __init__(
        self, job: Job, engine: Engine, mixed_precision: bool = False, *, may_move: bool = False
    ) -> None:
        """With `may_move`, what a GPU cannot do goes to the CPU."""
        self.job = job
        self.engine = engine
        self.mixed_precision = mixed_precision
        self.may_move = may_move and engine.is_gpu
        self.free: Runner | None = None
        self.lock = threading.Lock()
        is_too_large = job.method.takes_sparse and is_large(job.model.shape)
        if engine.is_gpu and is_too_large and _route_for(job, engine) is not DeviceLibraryRoute:
            if not may_move:
                raise too_large("a GPU", job.model.shape, 'device="cpu" or "auto" will do')
            self._leave_gpu(f"a GPU takes models up to {DENSE_LIMIT}")
        elif self.may_move and would_trip_a_watchdog(job, engine):
            self._leave_gpu("the GPU drives a display, whose watchdog would end this study")
        else:
            try:
                self._choose_route()
            except (MemoryError, KernelError) as error:
                self._give_up_gpu(error)

    def _choose_route(self) -> None:
        engine = self.engine
        kind = _route_for(self.job, engine)
        if engine.is_gpu and engine.launcher and self.job.method.replays and cpu.native is None:
            loss = "the GPU will solve each copy from its data, many times more slowly"
            warnings.warn(f"{loss}: {cpu.NOT_BUILT}", DeviceWarning, stacklevel=2)
        with self.engine.current():
            self.route = kind(self.job, self.engine, self.mixed_precision)
        self.room = sys.maxsize  # the copies that the memory is known to hold

    @property
    def length(self) -> int:
        """The most copies that are worked on at once."""
        return min(self.route.length, self.room)

    def _give_up_gpu(self, error: Exception) -> None:
        is_memory = isinstance(error, MemoryError)
        if not self.may_move:
            raise error if is_memory else EngineError(f'{error}. device="cpu" will do')
        self._leave_gpu("the GPU's memory cannot hold this study" if is_memory else str(error))

    def _leave_gpu(self, reason: str) -> None:
        warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=2)
        self.engine = choose_engine("cpu", "auto", self.engine.threads)
        self.may_move = False
        self._choose_route()

    def run(self, copies: range) -> Chunk:
        """Several threads may call it. A route that remembers its last chunk takes them in turn."""
        has_no_state = isinstance(self.route, GeneralRoute | LargeRoute | route.ReplayRoute)
        with contextlib.nullcontext() if has_no_state else self.lock:
            return self._started(copies).on_host()

    def stream(self, ranges: Iterable[range]) -> Generator[Chunk, None, None]:
        """A chunk that left work for the CPU comes once the device has been given the next."""
        waiting = None
        for copies in ranges:
            chunk = self._started(copies)
            if waiting:
                yield waiting.finished()
            waiting = chunk if chunk.rest else None
            if not waiting:
                yield chunk
        if waiting:
            yield waiting.finished()

    def _started(self, copies: range) -> Chunk:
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
            chunk = chunk.on_host()
            loss = job.sense * (chunk.fun - best.fun)
            loss[loss <= self._rounding_of(best.fun)] = 0.0
            is_known = (chunk.status == OPTIMAL) & (best.status == OPTIMAL)
            chunk.extras["regret"] = np.where(is_known, loss, np.nan)
        return chunk

    def _rounding_of(self, fun: np.ndarray) -> np.ndarray:
        """Returns the regret below which a loss against these optima is only rounding error."""
        rounding = self._nominal_rounding
        return np.maximum(rounding.of_objective, rounding.objective_share * np.abs(fun))

    @cached_property
    def _nominal_rounding(self) -> RoundingError:
        return RoundingError(self.job, np.abs(np.nan_to_num(self.job.given.nominal.x)))

    def _parts(self, copies: range) -> Iterator[Chunk]:
        first = copies.start
        while first < copies.stop:
            part = range(first, min(first + self.length, copies.stop))
            try:
                with self.engine.current():
                    chunk = self.route.run(part)
            except (MemoryError, KernelError) as error:
                if isinstance(error, MemoryError) and len(part) > 1:
                    self.room = len(part) // 2
                else:
                    self._give_up_gpu(error)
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
    copies: int = 0  # about how many are left to solve

    def runner(self, job: Job, home: Array = None) -> Runner:
        brief = self.device == "auto" and is_brief(job, self.copies, self.engine, self.threads)
        engine = choose_engine(self.device, self.engine, self.threads, home, is_brief=brief)
        return Runner(job, engine, self.mixed_precision, may_move=self.device == "auto")
