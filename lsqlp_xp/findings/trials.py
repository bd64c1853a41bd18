"""Solves a few copies again under only the narrower part of the noise.

Where some numbers are known to 0.1% and others to 50%, "ten times the noise" is no one threshold.
So the widths are sorted into a few bands. A result that moves too much for a narrow band is tried
again with that band and those below it alone. If it still does, the wider noise was not the cause.
"""

from dataclasses import dataclass

import numpy as np

from ..batch.ensemble import Ensemble
from ..batch.prepared import PreparedSolver
from ..batch.results import Batch
from ..batch.solver import Want
from ..kernels.engine import Engine
from ..uncertainty.perturbation.base import Perturbation
from .variation import Variation

MOST_BANDS = 6
NARROWEST_BAND = 1.25  # A band's widest noise may be at least this many times its narrowest.
TRIAL_COPIES = 256


@dataclass(frozen=True)
class Band:
    """Noise of similar relative widths. `level` is their median, which a finding quotes."""

    level: float
    widest: float


class Trials:
    """The `bands` of a study's uncertainty, the narrowest first, and a trial under each.

    Scenarios need their `variation`, and `copies` is how many copies the study has.
    """

    def __init__(self, ensemble: Ensemble, variation: Variation | None, copies: int) -> None:
        self.ensemble = ensemble
        self.variation = variation
        self.copies = min(len(variation.copies) if variation else copies, TRIAL_COPIES)
        self.done: dict[Band, Batch] = {}
        noise = ensemble.perturbation.noise_alone
        widths = variation.relative_widths if variation else noise.relative_widths()
        self.bands = _bands(np.sort(widths[np.isfinite(widths)]))
        if ensemble.has_parameters:  # The parameters are the last band.
            level = max([ensemble.perturbation.level, *(band.level for band in self.bands)])
            self.bands.append(Band(level, np.inf))
        self.bands = self.bands or [Band(0.0, 0.0)]

    @property
    def level(self) -> float:
        """The level of the widest band."""
        return self.bands[-1].level

    @property
    def narrower(self) -> list[Band]:
        return self.bands[:-1]

    @property
    def of_noise(self) -> list[Band]:
        """The bands that hold only noise, and neither parameters nor scenarios."""
        return [] if self.variation else [band for band in self.bands if band.widest < np.inf]

    def under(self, band: Band) -> Batch:
        """Returns the results of some copies that have no noise wider than this band."""
        if band not in self.done:
            narrow: Perturbation
            if self.variation:
                narrow = self.variation.no_wider_than(band.widest, self.copies)
            else:
                narrow = self.ensemble.perturbation.noise_alone.no_wider_than(band.widest)
            solver = PreparedSolver(self.ensemble.with_copies(narrow), Engine.on_host())
            self.done[band] = solver.solve(range(self.copies), want=Want())
        return self.done[band]


def _bands(ordered: np.ndarray) -> list[Band]:
    """Groups sorted widths into bands, which are widened until few enough hold them all."""
    ratio = NARROWEST_BAND
    while True:
        bands = list[Band]()
        rest = ordered
        while len(rest) and len(bands) < MOST_BANDS:
            widths, rest = np.split(rest, [np.searchsorted(rest, rest[0] * ratio, "right")])
            bands.append(Band(float(widths[len(widths) // 2]), float(widths[-1])))
        if not len(rest):
            return bands
        ratio *= ratio**0.5
