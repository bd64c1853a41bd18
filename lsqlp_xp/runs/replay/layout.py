"""A job's numbers as the study kernel has them: minimising, with the limits of the columns and
the rows together."""

from dataclasses import replace

import numpy as np

from ...models.matrix import SparseMatrix
from ...models.problems import LinearProgram
from ...solvers.lp.launches import shared_pattern
from ...uncertainty.perturbation import Terms
from ..job import Job


class Layout:
    def __init__(self, job: Job, *, for_gpu: bool = False) -> None:
        noise = job.perturbation
        vector = noise.nominal
        assert isinstance(job.model, LinearProgram)
        assert isinstance(vector.pattern, SparseMatrix)
        self.job = job
        self.for_gpu = for_gpu
        self.m, self.n = job.model.shape
        self.sense = -1.0 if job.model.maximize else 1.0
        self.rows = vector.pattern.rows
        self.columns = vector.pattern.columns

        # The places of each kind of number.
        places = vector.with_values(np.arange(len(vector.values)))
        self.entry = places["A"]
        self.cost = places["c"]
        self.lower = np.append(places["lower"], places["row_lower"])
        self.upper = np.append(places["upper"], places["row_upper"])
        self.offset = int(places["offset"])

        sign = np.ones(len(vector.values))
        sign[self.cost] = self.sense
        self.nominal = sign * vector.values
        self.base = sign * noise.base
        terms = noise.terms[np.argsort(noise.terms.place, kind="stable")]
        # Where the limits are equal in every copy, the upper one needs no arithmetic of its own.
        self.fixed = _always_equal(noise.base, terms, self.lower, self.upper)
        idle = np.zeros(len(sign), bool)
        idle[self.upper[self.fixed]] = True
        terms = terms[~idle[terms.place]]
        self.terms = replace(terms, weight=sign[terms.place] * terms.weight)

        basis = job.nominal.basis
        adrift = (basis != 0) & np.isinf(self.nominal[np.where(basis == 1, self.upper, self.lower)])
        self.start = np.where(adrift, 2, basis).astype(np.int8)
        self.pattern = shared_pattern(vector.pattern)


def _always_equal(
    base: np.ndarray, terms: Terms, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Whether the numbers at two places have one base and the same terms. Those are in order."""
    counts = np.bincount(terms.place, minlength=len(base))
    starts = np.cumsum(counts) - counts
    equal = (base[first] == base[second]) & (counts[first] == counts[second])
    for k in range(counts[first[equal]].max(initial=0)):
        left = np.flatnonzero(equal & (counts[first] > k))
        ours = terms[starts[first[left]] + k]
        theirs = terms[starts[second[left]] + k]
        equal[left] = (ours.input == theirs.input) & (ours.weight == theirs.weight)
    return equal
