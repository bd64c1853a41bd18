"""Runs a study chunk by chunk, and saves as it goes.

A *chunk* is the range of copies between two updates of the statistics. The run ends when it has all
the copies that were asked for, or earlier if its statistics are as precise as `until` asks.
"""

import contextlib
import dataclasses
import itertools
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Protocol

from ..batch.results import Batch
from ..text.errors import StoreError
from .executor import Executor
from .outcome import Outcome
from .progress import Progress
from .records import InMemory, Records
from .samples.sample import Sample
from .samples.stopping import checkpoints, precision


class SavedRecords(Records, Protocol):
    """Records that outlast the process. store/disk.py implements them."""

    def make_room(self, count: int) -> None:
        """Sizes the saved arrays for this many copies."""

    def damaged(self) -> Iterator[tuple[str, range]]:
        """Yields the name of the array and the copies for each file that cannot be read."""

    def mend(self, name: str, copies: range, batch: Batch) -> None:
        """Writes such a file again, from the results of its copies."""

    def is_due(self) -> bool:
        """Returns whether it is time to save."""

    def save(self, progress: Progress) -> None:
        """Saves all that has been appended."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run, after what was finished had been saved."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__()
        self.outcome = outcome


class Run:
    """One run of a study from some `progress` on. Without a `store` it keeps results in memory."""

    def __init__(
        self, executor: Executor, progress: Progress, store: SavedRecords | None = None
    ) -> None:
        self.job = job = executor.job
        self.executor = executor
        self.store = store
        self.records = store or InMemory(job.model.shape[1], job.extra_shapes)
        self.progress = dataclasses.replace(progress, finished=False)
        reachable = itertools.takewhile(lambda count: count < progress.requested, checkpoints())
        self.checkpoints = list(reachable) if progress.until else []

    def to_end(self, report: Callable[[int, int], None] | None) -> Outcome:
        """Runs the study. After each chunk, `report` gets the copies done and those asked for.
        Whatever stops the run, the finished chunks are saved, unless the store itself failed."""
        try:
            self._prepare_store()
            with contextlib.closing(self.executor.batches(self._ranges())) as batches:
                while not self._is_precise_enough() and (batch := next(batches, None)):
                    with _uninterrupted():
                        self.records.append(batch)
                        self.progress = self.progress.after(batch)
                        if self.store and self.store.is_due():
                            self.store.save(self.progress)
                    if report:
                        report(self.progress.tally.copies, self.progress.requested)
            self.progress.finished = True
        except KeyboardInterrupt:
            raise Interrupted(self._saved_outcome()) from None
        except StoreError:
            raise
        except BaseException:
            self._saved_outcome()
            raise
        return self._saved_outcome()

    def _prepare_store(self) -> None:
        """Makes room in the store, and solves again the copies of any damaged file."""
        if self.store:
            self.store.make_room(self.progress.requested)
            damaged = list(self.store.damaged())
            batches = self.executor.batches(copies for _, copies in damaged)
            for (name, copies), batch in zip(damaged, batches, strict=False):
                self.store.mend(name, copies, batch)

    def _ranges(self) -> Iterator[range]:
        """Yields the chunks that are left. Each ends at a multiple of the solver's present length.
        While that length stays the same, a resumed study therefore adds its statistics up in the
        same order. Otherwise they differ only by rounding."""
        first = self.progress.tally.copies
        for stop in (*self.checkpoints, self.progress.requested):
            while first < stop:
                length = self.executor.length
                end = min((first // length + 1) * length, stop)
                yield range(first, end)
                first = end

    def _is_precise_enough(self) -> bool:
        tally = self.progress.tally
        until = self.progress.until
        if until is None or tally.copies not in self.checkpoints:
            return False
        if self.store:
            with _uninterrupted():
                self.store.save(self.progress)
        objectives = Sample.of_objectives(self.records, tally.copies, tally.solved)
        return precision(tally, objectives) <= until

    def _saved_outcome(self) -> Outcome:
        if self.store:
            with _uninterrupted():
                self.store.save(self.progress)
                if self.progress.finished:
                    self.store.make_room(self.progress.tally.copies)
        return Outcome(self.job, self.records, self.progress)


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
