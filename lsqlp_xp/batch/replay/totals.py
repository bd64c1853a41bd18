"""Reads the rows of totals that kernels/src/study/count.h writes, one for each task."""

import itertools

import numpy as np

from ...models.arrays import Array, namespace, to_numpy
from ...models.status import OPTIMAL, STATUS_NAMES
from ..job import Job
from ..tally import Tally


class Totals:
    def __init__(self, job: Job, centre: np.ndarray) -> None:
        m, n = job.model.shape
        lengths = {"counts": len(STATUS_NAMES), "violated": 1}
        lengths |= dict.fromkeys(("sum", "squares", "least", "greatest", "in_use"), n)
        lengths |= dict.fromkeys(("broken", "alarmed", "worst"), len(job.monitored.variables))
        lengths["blame"] = n + m
        ends = zip(lengths, itertools.accumulate(lengths.values()), strict=True)
        self.parts = {name: slice(end - lengths[name], end) for name, end in ends}
        self.length = sum(lengths.values())
        self.centre = centre

    def tally(self, rows: Array, plans: np.ndarray) -> Tally:
        """The rows are combined on their device, and then read at once."""
        xp = namespace(rows)
        whole = xp.sum(rows, axis=0)
        for name, extreme in (("least", xp.min), ("greatest", xp.max), ("worst", xp.max)):
            whole[self.parts[name]] = extreme(rows[:, self.parts[name]], axis=0)
        whole = to_numpy(whole)
        own = {name: whole[part] for name, part in self.parts.items()}
        sums = own.pop("sum")
        solved = own["counts"][OPTIMAL]
        shift = sums / max(solved, 1)
        own["squares"] = np.maximum(own["squares"] - sums * shift, 0.0)
        own["violated"] = own["violated"][0]
        return Tally(**own, mean=self.centre + shift if solved else 0 * shift, plans=plans)
