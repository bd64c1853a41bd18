"""The inputs of a copy that are worked out on the host, from its parameters' values."""

from dataclasses import replace

import numpy as np

from ...kernels.engine import Engine
from ..draws import draws_at
from ..perturbation import Perturbation, Terms
from .polynomial_map import PolynomialMap
from .sampling import Design


class ComputedInputs:
    """The features, and then the noise on each `noisy` place, whose terms are `shares`."""

    def __init__(
        self,
        design: Design,
        form: PolynomialMap,
        sample: Perturbation,
        noise: Perturbation,
        shares: Terms,
    ) -> None:
        self.design = design
        self.form = form
        self.noise = noise
        self.noisy, self.column, own = _distinct(sample, shares)
        self.width = sample.input_count + len(own)
        self.base = sample.base[own]
        self.moves, self.shares = (_renumbered(terms, own) for terms in (sample.terms, shares))

    def rows(self, seed: int, copies: np.ndarray) -> np.ndarray:
        features = self.form.features(self.design.values(copies), copies)
        if not len(self.noisy):
            return features
        counts = enumerate(np.diff(self.noise.draw_start).tolist())
        host = Engine.on_host()
        drawn = np.hstack([draws_at(host, seed, copies, k, count) for k, count in counts if count])
        size = np.abs(self.moves.added_to(self.base, features))
        size[np.isinf(size)] = 0
        return np.hstack([features, size * self.shares.added_to(np.zeros(len(self.base)), drawn)])


def _distinct(sample: Perturbation, shares: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places that have a share, a column for each, and one place of each column. The limits
    of an equality get one column, so that they stay equal."""
    noisy = np.unique(shares.place)
    random = np.random.default_rng(0).random
    drawn = random((2, int(shares.input.max(initial=0)) + 1))
    marks = np.vstack(
        [
            _renumbered(shares, noisy).added_to(np.zeros(len(noisy)), drawn),
            _renumbered(sample.terms, noisy).added_to(
                sample.base[noisy], random((2, sample.input_count))
            ),
        ]
    )
    _, first, column = np.unique(marks, axis=1, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))
    return noisy, rank[column.ravel()], noisy[np.sort(first)]


def _renumbered(terms: Terms, places: np.ndarray) -> Terms:
    """Those on some rising places, which are numbered from 0."""
    own = terms[np.isin(terms.place, places)]
    return replace(own, place=np.searchsorted(places, own.place))
