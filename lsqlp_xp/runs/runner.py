"""Solves any range of a job's copies on one device."""

from ..models.arrays import Array
from ..solvers.engines import choose_device, thread_count
from .general import ArrayCopies
from .job import Job
from .replay import route
from .tally import Chunk


class Runner:
    def __init__(
        self,
        job: Job,
        device: str,
        engine: str,
        threads: int | None,
        mixed_precision: bool,
        home: Array = None,
    ) -> None:
        self.device = choose_device(device, engine, home)
        fused = self.device.launcher is not None and route.applies(job)
        kind = route.FusedCopies if fused else ArrayCopies
        with self.device.current():
            self.copies = kind(job, self.device, thread_count(threads), mixed_precision)
        self.length = self.copies.length  # the most copies that are worked on at once

    def run(self, copies: range) -> Chunk:
        whole, first = None, copies.start
        while first < copies.stop:
            part = range(first, min(first + self.length, copies.stop))
            try:
                with self.device.current():
                    chunk = self.copies.run(part)
            except MemoryError:
                if len(part) == 1:
                    raise
                self.length = len(part) // 2
                continue
            whole, first = whole.followed_by(chunk) if whole else chunk, part.stop
        assert whole is not None
        return whole
