"""What a run leaves behind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.engine import Engine
from .job import Job
from .making import CopyMaker
from .progress import Progress
from .records import Objectives, Records
from .tally import Tally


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
    def objectives(self) -> Objectives:
        return Objectives(self.records, self.tally.copies, self.tally.solved)

    @cached_property
    def maker(self) -> CopyMaker:
        return CopyMaker(self.job, Engine.on_host(), sparse=self.job.model.kind.zeros_are_structure)
