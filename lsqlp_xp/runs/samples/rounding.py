"""Estimates how far rounding error alone can move a study's results from one copy to the next.

A result's error is taken to be a fixed fraction of the terms that add up to it, so a result that
should be zero has an error too. The fraction is smaller under very narrow uncertainty, whose true
effect it must not hide.
"""

from functools import cached_property

import numpy as np

from ...batch.monitoring import has_row_limits
from ...linalg.batched import quiet
from ...models.problems import weighted
from ...uncertainty.perturbation.base import Perturbation
from ...uncertainty.perturbation.parametric import listed_part
from ...uncertainty.perturbation.vector import Vector
from ..job import Job

# These are the usual relative errors of a variable and of the objective.
# On the Netlib models, copies that differ only in the scale of their rows give variables that agree
# to 1e-12 of their size, and objectives that agree to 1e-14 of their terms.
OF_VARIABLES = 1e-11
OF_OBJECTIVE = 1e-13
# The relative error is at most this fraction of the narrowest relative uncertainty, so that an
# effect this much smaller than its cause is still seen.
OF_NARROWEST_WIDTH = 1e-4
# The relative error is never taken to be smaller than this, a few units in the last place.
MIN_RELATIVE_ERROR = 1e-15


class RoundingError:
    """The rounding errors of a study's variables, objective and outputs.

    Two values of a result that differ by less than its rounding error count as the same value.
    """

    def __init__(self, job: Job, x: np.ndarray) -> None:
        """`x` holds the greatest magnitude that each variable takes."""
        self.job = job
        # A variable that is exactly zero in every copy brings no error into a sum.
        self.sizes = np.where(x > 0, x + job.scale_factors[: len(x)], 0.0)
        narrowest = _narrowest_width(job.perturbation)
        self.share = float(
            np.clip(OF_NARROWEST_WIDTH * narrowest, MIN_RELATIVE_ERROR, OF_VARIABLES)
        )
        self.objective_share = min(self.share, OF_OBJECTIVE)

    @property
    def of_variables(self) -> np.ndarray:
        """Returns the rounding error of each variable."""
        return self.share * self.sizes

    @cached_property
    def of_objective(self) -> float:
        """Returns the rounding error of the objective."""
        job = self.job
        if has_row_limits(job.model):
            terms = self._magnitudes["c"] @ self.sizes + self._magnitudes["offset"].sum()
            if job.has_plan and job.nominal.row_duals is not None:
                terms += np.abs(job.nominal.row_duals) @ self._row_terms
        else:
            terms = np.linalg.norm(weighted(job.model, self._row_terms))
        return self.objective_share * float(terms)

    def of_output(self, k: int, magnitude: float) -> float:
        """Returns the rounding error of output k, given its greatest `magnitude` in any copy."""
        outputs = self.job.outputs
        span = slice(outputs.start[k], outputs.start[k + 1])
        terms = np.abs(outputs.weight[span]) @ self._value_sizes[outputs.value[span]]
        return self.share * float(max(terms, magnitude))

    @cached_property
    def _magnitudes(self) -> Vector:
        """Returns the usual magnitude of each of the model's numbers in a copy."""
        perturbation = self.job.perturbation
        sizes = np.abs(perturbation.nominal.values) + perturbation.widths().values
        return perturbation.nominal.with_values(sizes)

    @cached_property
    def _row_terms(self) -> np.ndarray:
        """Returns the sum of the magnitudes of the terms in each row."""
        return self._magnitudes.matrix.times(self.sizes)

    @cached_property
    def _value_sizes(self) -> np.ndarray:
        """Returns the sizes of what outputs are made of: x, the rows' activities and the duals."""
        scale_factors = self.job.scale_factors
        duals = scale_factors[-1] / scale_factors[len(self.sizes) : -1]
        return np.concatenate([self.sizes, self._row_terms, duals])


@quiet
def _narrowest_width(perturbation: Perturbation) -> float:
    """Returns the least relative distance over which any number truly varies."""
    widths = [np.ones(1)]
    if (noise := perturbation.noise_alone).is_sample:
        widths.append(np.abs(noise.terms.weight / noise.nominal.values[noise.terms.place]))
    if listed := listed_part(perturbation):
        terms = listed.terms
        spans = np.abs(terms.weight) * np.ptp(listed.table, axis=0)[terms.input]
        moves = np.bincount(terms.place, spans, len(listed.base))
        widths.append(moves / listed.greatest_magnitudes())
    all_widths = np.concatenate(widths)
    return float(all_widths[all_widths > MIN_RELATIVE_ERROR].min())
