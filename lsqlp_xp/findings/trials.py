"""Small studies under only the narrower part of the noise.

Where some numbers are known to 0.1% and others to 50%, "ten times the noise" is no one threshold.
So the widths are sorted into a few bands. A result that moves too much for a narrow band is tried
again with that band and those below it alone. If it still does, the wider noise was not the cause.
"""

from dataclasses import dataclass

import numpy as np

from ..batch.chunk import Chunk
from ..batch.job import Job
from ..kernels.engine import Engine
from ..runs.runner import Runner
from .variation import Variation

MOST_BANDS = 6
NARROWEST_BAND = 1.25  # the ratio of its widest noise to its narrowest
TRIAL_COPIES = 256


@dataclass(frozen=True)
class Band:
    level: float  # its median relative width: what "the noise" means in a finding
    widest: float


class Trials:
    def __init__(self, job: Job, variation: Variation | None, copies: int) -> None:
        """Listed copies have a `variation`."""
        self.job = job
        self.variation = variation
        self.copies = min(len(variation.copies) if variation else copies, TRIAL_COPIES)
        self.done: dict[Band, Chunk] = {}
        noise = job.perturbation.noise_alone
        widths = variation.relative_widths if variation else noise.relative_widths()
        self.bands = _bands(np.sort(widths[np.isfinite(widths)]))
        if job.perturbation.computed:  # all the parameters make the last band
            level = max([job.perturbation.level, *(band.level for band in self.bands)])
            self.bands.append(Band(level, np.inf))
        self.bands = self.bands or [Band(0.0, 0.0)]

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
            if self.variation:
                narrow = self.variation.no_wider_than(band.widest, self.copies)
            else:
                narrow = self.job.perturbation.noise_alone.no_wider_than(band.widest)
            job = self.job.with_copies(narrow)
            self.done[band] = Runner(job, Engine.on_host()).run(range(self.copies))
        return self.done[band]


def _bands(ordered: np.ndarray) -> list[Band]:
    ratio = NARROWEST_BAND
    while True:
        bands = list[Band]()
        rest = ordered
        while len(rest) and len(bands) < MOST_BANDS:
            own, rest = np.split(rest, [np.searchsorted(rest, rest[0] * ratio, "right")])
            bands.append(Band(float(own[len(own) // 2]), float(own[-1])))
        if not len(rest):
            return bands
        ratio *= ratio**0.5
