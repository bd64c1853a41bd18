"""Small studies under only the narrower part of the noise.

Where some numbers are known to 0.1% and others to 50%, "ten times the noise" is no one threshold.
So the widths are sorted into a few bands. A result that moves too much for a narrow band is tried
again with that band and those below it alone. If it still does, the wider noise was not the cause.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..kernels import cpu
from ..models.arrays import Arrays
from ..models.status import OPTIMAL
from ..runs.job import Job
from ..runs.runner import Runner
from ..runs.tally import Chunk
from ..uncertainty.scenarios import variations

MOST_BANDS = 6
NARROWEST_BAND = 1.25  # the ratio of its widest noise to its narrowest
TRIAL_COPIES = 256


@dataclass(frozen=True)
class Band:
    level: float  # its median relative width: what "the noise" means in a finding
    widest: float


class Trials:
    def __init__(self, job: Job, status: np.ndarray | None, copies: int) -> None:
        """A study of scenarios gives the `status` of each."""
        self.job, self.copies = job, min(copies, TRIAL_COPIES)
        self.done: dict[Band, Chunk] = {}
        if job.scenarios is None or status is None:
            widths = job.perturbation.relative_widths(job.model)
        else:
            self.solved = np.flatnonzero(status == OPTIMAL)
            self.variations = list(variations(job.scenarios, self.solved))
            widths = np.concatenate([np.empty(0), *(v.relative_widths for v in self.variations)])
        self.bands = _bands(np.sort(widths[np.isfinite(widths)])) or [Band(0.0, 0.0)]

    @property
    def level(self) -> float:
        """Of the widest band."""
        return self.bands[-1].level

    @property
    def narrower(self) -> list[Band]:
        return self.bands[:-1]

    def under(self, band: Band) -> Chunk:
        """Some copies, with no noise wider than `band`."""
        if band not in self.done:
            job, count = dataclasses.replace(self.job, widest=band.widest, keep=0), self.copies
            if job.scenarios is not None:
                count = min(count, len(self.solved))
                job.scenarios = self._narrow_scenarios(job.scenarios, band, count)
            engine = "fused" if cpu.native else "array"
            self.done[band] = Runner(job, "cpu", engine, 1, False).run(range(count))
        return self.done[band]

    def _narrow_scenarios(self, scenarios: Arrays, band: Band, count: int) -> Arrays:
        """Evenly chosen ones, in which the numbers that vary widely stay at their means."""
        chosen = self.solved[np.linspace(0, len(self.solved) - 1, count).astype(int)]
        arrays = {name: v[chosen] if len(v) > 1 else v for name, v in scenarios.items()}
        for own in self.variations:
            wide = own.relative_widths > band.widest
            arrays[own.name].reshape(count, -1)[:, own.index[wide]] = own.mean[wide]
        return arrays


def _bands(ordered: np.ndarray) -> list[Band]:
    ratio = NARROWEST_BAND
    while True:
        bands, rest = list[Band](), ordered
        while len(rest) and len(bands) < MOST_BANDS:
            own, rest = np.split(rest, [np.searchsorted(rest, rest[0] * ratio, "right")])
            bands.append(Band(float(own[len(own) // 2]), float(own[-1])))
        if not len(rest):
            return bands
        ratio *= ratio**0.5
