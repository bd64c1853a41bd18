"""A job's numbers as the study kernel has them: minimising, with the limits of the columns and
the rows together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.matrix import DenseMatrix, SparseMatrix
from ...solvers.lp.launches import shared_pattern
from ...uncertainty.perturbation import Terms
from ...uncertainty.vector import Vector
from ..job import Job


class Places(NamedTuple):
    """Where each kind of number is, among those of a job. One more follows them, which is zero."""

    entry: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: int


class Numbers:
    """What the first and the third stage need, of a program or a fit."""

    def __init__(self, job: Job, A: SparseMatrix, places: Places, *, for_gpu: bool) -> None:
        noise = job.perturbation
        self.job = job
        self.for_gpu = for_gpu
        self.m, self.n = job.model.shape
        self.sense = job.sense
        self.rows = A.rows
        self.columns = A.columns
        self.pattern = shared_pattern(A)
        self.entry, self.cost, self.lower, self.upper, self.offset = places

        sign = np.ones(len(noise.base) + 1)
        sign[self.cost] = self.sense
        base = np.append(noise.base, 0.0)
        self.nominal = sign * np.append(noise.nominal.values, 0.0)
        self.base = sign * base
        terms = noise.terms[np.argsort(noise.terms.place, kind="stable")]
        # Where the limits are equal in every copy, the upper one needs no arithmetic of its own.
        self.fixed = _always_equal(base, terms, self.lower, self.upper)
        idle = np.zeros(len(sign), bool)
        idle[self.upper[self.fixed & (self.upper != self.lower)]] = True
        terms = terms[~idle[terms.place]]
        self.terms = replace(terms, weight=sign[terms.place] * terms.weight)


class Layout(Numbers):
    """Of a linear program, with the basis that its copies start from."""

    def __init__(self, job: Job, *, for_gpu: bool = False) -> None:
        at = _places_of(job)
        assert isinstance(at.pattern, SparseMatrix)
        lower = np.append(at["lower"], at["row_lower"])
        upper = np.append(at["upper"], at["row_upper"])
        places = Places(at["A"], at["c"], lower, upper, int(at["offset"]))
        super().__init__(job, at.pattern, places, for_gpu=for_gpu)
        basis = job.nominal.basis
        adrift = (basis != 0) & np.isinf(self.nominal[np.where(basis == 1, self.upper, self.lower)])
        self.start = np.where(adrift, 2, basis).astype(np.int8)


def numbers_of_fit(job: Job, *, for_gpu: bool) -> Numbers:
    """As those of the program A x = b, which has no costs."""
    at = _places_of(job)
    zero = len(at.values)
    lower, upper = (np.append(at[side], at["b"]) for side in ("lower", "upper"))
    places = Places(at["A"].ravel(), np.full(job.model.shape[1], zero), lower, upper, zero)
    return Numbers(job, DenseMatrix(np.ones(job.model.shape)).sparse(), places, for_gpu=for_gpu)


def _places_of(job: Job) -> Vector:
    vector = job.perturbation.nominal
    return vector.with_values(np.arange(len(vector.values)))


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
