"""Solves any range of a job's copies on one engine."""

from dataclasses import dataclass

from ..kernels.engine import Engine
from ..models.arrays import Array
from ..solvers.engines import choose_engine
from .general import GeneralRoute
from .job import Job
from .replay import route
from .tally import Chunk


class Runner:
    def __init__(self, job: Job, engine: Engine, mixed_precision: bool = False) -> None:
        self.engine = engine
        replays = engine.launcher is not None and route.applies(job)
        kind = route.ReplayRoute if replays else GeneralRoute
        with engine.current():
            self.route = kind(job, engine, mixed_precision)
        self.length = self.route.length  # the most copies that are worked on at once

    def run(self, copies: range) -> Chunk:
        whole = None
        first = copies.start
        while first < copies.stop:
            part = range(first, min(first + self.length, copies.stop))
            try:
                with self.engine.current():
                    chunk = self.route.run(part)
            except MemoryError:
                if len(part) == 1:
                    raise
                self.length = len(part) // 2
                continue
            whole = whole.followed_by(chunk) if whole else chunk
            first = part.stop
        assert whole is not None
        return whole


@dataclass(frozen=True)
class Request:
    """The engine that the caller asked for. Each worker of a cluster chooses its own from this."""

    device: str
    engine: str
    threads: int
    mixed_precision: bool

    def runner(self, job: Job, home: Array = None) -> Runner:
        engine = choose_engine(self.device, self.engine, self.threads, home)
        return Runner(job, engine, self.mixed_precision)
