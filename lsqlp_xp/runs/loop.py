"""Runs a study's copies chunk by chunk, saving as it goes, until it is done or sure."""

import contextlib
import dataclasses
import itertools
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any, Protocol

from ..batch.chunk import Chunk
from ..batch.job import Job
from ..kernels.engine import Engine
from ..text.errors import StoreError
from .outcome import Outcome
from .progress import Progress
from .records import InMemory, Records
from .runner import Request, host_length
from .samples.sample import Sample
from .samples.stopping import checkpoints, precision


class Saver(Records, Protocol):
    """Records that outlast the process."""

    def make_room(self, count: int) -> None: ...

    def damaged(self) -> Iterator[tuple[str, range]]:
        """The array and the copies of each chunk that must be solved again."""

    def mend(self, name: str, copies: range, chunk: Chunk) -> None: ...

    def is_due(self) -> bool: ...

    def save(self, progress: Progress) -> None: ...


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run, after what was finished had been saved."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__()
        self.outcome = outcome


class Executor:
    """Gives the chunks for some ranges of copies: from this process, or from a cluster."""

    def __init__(
        self, job: Job, request: Request, client: Any, home: Any, length: int | None
    ) -> None:
        self.job = job
        self.request = request
        self.client = client
        self.runner = None if client is not None else request.runner(job, home)
        self._length = length
        if self.runner is None and length is None:
            engine = Engine.on_host()
            if request.engine == "array":
                engine.launcher = None
            self._length = host_length(job, engine)

    @property
    def length(self) -> int:
        """Of a chunk. A runner may learn that longer ones suit it."""
        return self._length or (self.runner.length if self.runner else 1)

    def chunks(self, ranges: Iterator[range]) -> Generator[Chunk, None, None]:
        if self.runner is not None:
            return self.runner.stream(ranges)
        from .cluster import run_on_cluster

        return run_on_cluster(self.client, self.job, self.request, ranges)


class Run:
    def __init__(self, job: Job, supply: Executor, saved: Saver | None, state: Progress) -> None:
        self.job = job
        self.supply = supply
        self.saved = saved
        self.records = saved or InMemory(job.model.shape[1], job.extra_shapes)
        self.state = dataclasses.replace(state, finished=False)
        reachable = itertools.takewhile(lambda count: count < state.requested, checkpoints())
        self.checkpoints = list(reachable) if state.until else []

    def to_end(self, report: Callable[[int, int], None] | None) -> Outcome:
        try:
            self._prepare_store()
            with contextlib.closing(self.supply.chunks(self._ranges())) as chunks:
                while not self._is_sure() and (chunk := next(chunks, None)):
                    with _uninterrupted():
                        self.records.append(chunk)
                        self.state = self.state.after(chunk)
                        if self.saved and self.saved.is_due():
                            self.saved.save(self.state)
                    if report:
                        report(self.state.tally.copies, self.state.requested)
            self.state.finished = True
        except KeyboardInterrupt:
            raise Interrupted(self._result()) from None
        except StoreError:
            raise
        except BaseException:
            self._result()
            raise
        return self._result()

    def _prepare_store(self) -> None:
        if self.saved:
            self.saved.make_room(self.state.requested)
            broken = list(self.saved.damaged())
            chunks = self.supply.chunks(copies for _, copies in broken)
            for (name, copies), chunk in zip(broken, chunks, strict=False):
                self.saved.mend(name, copies, chunk)

    def _ranges(self) -> Iterator[range]:
        """Boundaries do not depend on where a run began, so a resumed study adds up the same
        way."""
        first = self.state.tally.copies
        for stop in (*self.checkpoints, self.state.requested):
            while first < stop:
                length = self.supply.length
                end = min((first // length + 1) * length, stop)
                yield range(first, end)
                first = end

    def _is_sure(self) -> bool:
        tally = self.state.tally
        until = self.state.until
        if until is None or tally.copies not in self.checkpoints:
            return False
        if self.saved:
            with _uninterrupted():
                self.saved.save(self.state)
        objectives = Sample.of_objectives(self.records, tally.copies, tally.solved)
        return precision(tally, objectives) <= until

    def _result(self) -> Outcome:
        if self.saved:
            with _uninterrupted():
                self.saved.save(self.state)
                if self.state.finished:
                    self.saved.make_room(self.state.tally.copies)
        return Outcome(self.job, self.records, self.state)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C until the block ends, so that a chunk is counted whole or not at all."""
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or not callable(handler := signal.getsignal(signal.SIGINT)):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda *arguments: received.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if received:
        handler(*received[0])
