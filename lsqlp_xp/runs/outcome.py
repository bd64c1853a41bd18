"""What a run leaves behind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..batch.job import Job
from ..batch.making import CopyMaker
from ..batch.tally import Tally
from ..kernels.engine import Engine
from .progress import Progress
from .records import Records
from .samples.rounding import RoundingError
from .samples.sample import Sample


@dataclass(eq=False)
class Outcome:
    """Each copy's results are read when they are first asked for."""

    job: Job
    records: Records
    progress: Progress

    @property
    def tally(self) -> Tally:
        return self.progress.tally

    @cached_property
    def status(self) -> np.ndarray:
        return self.records.column("status", self.tally.copies)

    @cached_property
    def fun(self) -> np.ndarray:
        return self.records.column("fun", self.tally.copies)

    @cached_property
    def objectives(self) -> Sample:
        return Sample.of_objectives(self.records, self.tally.copies, self.tally.solved)

    @cached_property
    def rounding(self) -> RoundingError:
        return RoundingError(self.job, self.tally.magnitudes)

    def extra(self, name: str, labels: list[str]) -> dict[str, np.ndarray]:
        """The columns of the inputs or the outputs."""
        table = self.records.column(name, self.tally.copies) if labels else np.empty((0, 0))
        return dict(zip(labels, table.T, strict=True))

    @cached_property
    def maker(self) -> CopyMaker:
        """Of the copies that were solved."""
        return _maker(self.job)

    @cached_property
    def given_maker(self) -> CopyMaker:
        """Of the same, without any commitment."""
        return _maker(self.job.free) if self.job.free else self.maker


def _maker(job: Job) -> CopyMaker:
    return CopyMaker(job, Engine.on_host(), sparse=job.model.kind.zeros_are_structure)
