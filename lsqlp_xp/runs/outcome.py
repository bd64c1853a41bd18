"""An `Outcome` is what a run leaves behind, from which the findings and the report are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..batch.ensemble import Ensemble
from ..batch.making import CopyMaker
from ..batch.tally import Tally
from ..kernels.engine import Engine
from .job import Job
from .progress import Progress
from .records import Records
from .samples.rounding import RoundingError
from .samples.sample import Sample


@dataclass(eq=False)
class Outcome:
    """The job, and its results so far. Those of single copies are read when first asked for."""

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
        """Returns each column of the "inputs" or the "outputs" under its label."""
        table = self.records.column(name, self.tally.copies) if labels else np.empty((0, 0))
        return dict(zip(labels, table.T, strict=True))

    @cached_property
    def maker(self) -> CopyMaker:
        """Makes the copies as they were solved, under any commitment."""
        return _maker(self.job)

    @cached_property
    def given_maker(self) -> CopyMaker:
        """Makes the same copies without any commitment."""
        return _maker(self.job.given) if self.job.commitment else self.maker


def _maker(ensemble: Ensemble) -> CopyMaker:
    return CopyMaker(ensemble, Engine.on_host(), sparse=ensemble.model.kind.zeros_are_structure)
