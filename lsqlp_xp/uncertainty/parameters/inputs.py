"""Works out on the host the inputs of a copy that depend on its parameters' values.

A kernel can only add weights times inputs to a model's numbers. So whatever is not linear becomes
an input: each product of parameters, and relative noise on a number that a parameter moves.
"""

from dataclasses import replace

import numpy as np

from ...kernels.engine import Engine
from ..draws import draws_at
from ..perturbation.base import Perturbation
from ..perturbation.terms import Terms
from .polynomial_map import PolynomialMap
from .sampling import Design


class ComputedInputs:
    """Computes a copy's features, and then its relative noise on the numbers that those move.

    `sample` holds the terms of the features. `shares` holds the terms of that noise, each with its
    weight as a share of its number.

    Attributes
    ----------
    noisy, column : arrays
        The places that have such noise, and the index of each one's input after the features.
    width : int
        How many inputs are computed in all.
    """

    def __init__(
        self,
        design: Design,
        polynomials: PolynomialMap,
        sample: Perturbation,
        noise: Perturbation,
        shares: Terms,
    ) -> None:
        self.design = design
        self.polynomials = polynomials
        self.noise = noise
        self.noisy, self.column, representatives = _noise_columns(sample, shares)
        self.width = sample.input_count + len(representatives)
        self.base = sample.base[representatives]
        self.moves, self.shares = (
            _renumbered(terms, representatives) for terms in (sample.terms, shares)
        )

    def rows(self, seed: int, copies: np.ndarray) -> np.ndarray:
        """Returns the inputs, with a row for each of the copies with these indices."""
        features = self.polynomials.features(self.design.values(copies), copies)
        if not len(self.noisy):
            return features
        counts = enumerate(np.diff(self.noise.draw_start).tolist())
        host = Engine.on_host()
        drawn = np.hstack([draws_at(host, seed, copies, k, count) for k, count in counts if count])
        size = np.abs(self.moves.added_to(self.base, features))
        size[np.isinf(size)] = 0
        return np.hstack([features, size * self.shares.added_to(np.zeros(len(self.base)), drawn)])


def _noise_columns(
    sample: Perturbation, shares: Terms
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the places that have a share, the column of each, and one place of each column.

    Places that are equal in every copy, as the limits of an equality are, get one column so that
    they stay equal. They are recognised by their values at two random points.
    """
    noisy = np.unique(shares.place)
    random = np.random.default_rng(0).random
    drawn = random((2, int(shares.input.max(initial=0)) + 1))
    fingerprints = np.vstack(
        [
            _renumbered(shares, noisy).added_to(np.zeros(len(noisy)), drawn),
            _renumbered(sample.terms, noisy).added_to(
                sample.base[noisy], random((2, sample.input_count))
            ),
        ]
    )
    _, first, column = np.unique(fingerprints, axis=1, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))
    return noisy, rank[column.ravel()], noisy[np.sort(first)]


def _renumbered(terms: Terms, places: np.ndarray) -> Terms:
    """Returns the terms on some rising `places`, with those places numbered from 0."""
    kept = terms[np.isin(terms.place, places)]
    return replace(kept, place=np.searchsorted(places, kept.place))
