"""Arranges an ensemble's numbers as the study kernel has them.

The kernel always minimises. It numbers the n columns and then the m rows as n + m *variables*, each
with a lower and an upper limit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.matrix import DenseMatrix, SparseMatrix
from ...solvers.lp.launches import shared_pattern
from ...uncertainty.perturbation.terms import Terms
from ..ensemble import Ensemble

# A basis has one of these for each variable. A free variable that is not basic rests at zero.
AT_LOWER, BASIC, AT_UPPER, AT_ZERO = -1, 0, 1, 2


class Places(NamedTuple):
    """Where each kind of number lies in the model's vector. One more number follows that vector,
    and is zero."""

    entry: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: int


class Layout:
    """The numbers of a linear program or a fit.

    Attributes
    ----------
    entry, cost, lower, upper, offset
        The `Places`.
    nominal, base, terms
        Those of the perturbation, with the costs negated in a maximisation.
    is_equality
        Whether each variable's two limits are equal in every copy.
    for_gpu
        Whether the tape is to be ordered for a GPU.
    """

    def __init__(
        self, ensemble: Ensemble, A: SparseMatrix, places: Places, *, for_gpu: bool
    ) -> None:
        perturbation = ensemble.perturbation
        self.ensemble = ensemble
        self.for_gpu = for_gpu
        self.m, self.n = ensemble.model.shape
        self.rows = A.rows
        self.columns = A.columns
        self.pattern = shared_pattern(A)
        self.entry, self.cost, self.lower, self.upper, self.offset = places

        sign = np.ones(len(perturbation.base) + 1)
        sign[self.cost] = ensemble.sense
        base = np.append(perturbation.base, 0.0)
        self.nominal = sign * np.append(perturbation.nominal.values, 0.0)
        self.base = sign * base
        terms = perturbation.terms[np.argsort(perturbation.terms.place, kind="stable")]
        # The upper limit of an equality is its lower one, so its terms are left out.
        self.is_equality = _always_equal(base, terms, self.lower, self.upper)
        is_repeated = np.zeros(len(sign), bool)
        is_repeated[self.upper[self.is_equality & (self.upper != self.lower)]] = True
        terms = terms[~is_repeated[terms.place]]
        self.terms = replace(terms, weight=sign[terms.place] * terms.weight)


class ProgramLayout(Layout):
    """The numbers of a linear program, and the basis `start` from which its copies are solved."""

    def __init__(self, ensemble: Ensemble, *, for_gpu: bool = False) -> None:
        at = ensemble.perturbation.nominal.numbered()
        assert isinstance(at.pattern, SparseMatrix)
        lower = np.append(at["lower"], at["row_lower"])
        upper = np.append(at["upper"], at["row_upper"])
        places = Places(at["A"], at["c"], lower, upper, int(at["offset"]))
        super().__init__(ensemble, at.pattern, places, for_gpu=for_gpu)
        basis = ensemble.nominal.basis
        limit = self.nominal[np.where(basis == AT_UPPER, self.upper, self.lower)]
        self.start = np.where((basis != BASIC) & np.isinf(limit), AT_ZERO, basis).astype(np.int8)


def fit_layout(ensemble: Ensemble, *, for_gpu: bool) -> Layout:
    """Lays a fit out as the linear program A x = b, which has no costs. The bounds of a minimax fit
    are not among its numbers, and are left at zero."""
    at = ensemble.perturbation.nominal.numbered()
    shape = ensemble.model.shape
    zero = len(at.values)
    zeros = np.full(shape[1], zero)
    bounds = (at[side] if side in at.parts else zeros for side in ("lower", "upper"))
    lower, upper = (np.append(places, at["b"]) for places in bounds)
    places = Places(at["A"].ravel(), zeros, lower, upper, zero)
    return Layout(ensemble, DenseMatrix(np.ones(shape)).sparse(), places, for_gpu=for_gpu)


def _always_equal(
    base: np.ndarray, terms: Terms, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Returns whether the numbers at each pair of places have the same base and the same terms.
    The terms must be sorted by place."""
    counts = np.bincount(terms.place, minlength=len(base))
    starts = np.cumsum(counts) - counts
    equal = (base[first] == base[second]) & (counts[first] == counts[second])
    for k in range(counts[first[equal]].max(initial=0)):
        left = np.flatnonzero(equal & (counts[first] > k))
        ours = terms[starts[first[left]] + k]
        theirs = terms[starts[second[left]] + k]
        equal[left] = (ours.input == theirs.input) & (ours.weight == theirs.weight)
    return equal
