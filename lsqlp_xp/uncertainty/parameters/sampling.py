"""Gives the values of the parameters in each copy, by random, Sobol or Latin hypercube sampling.

The values of any copy can be had from its index, so they do not depend on how a study is cut into
chunks.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...kernels.engine import Engine
from ..draws import PARAMETER_STREAM, draws_at
from .correlation import correlated, mixing_matrix
from .distributions.base import Distribution, Outcomes

SAMPLINGS = ("random", "sobol", "latin")
SOBOL_BITS = 30  # Each coordinate of a Sobol point has this many bits.
MOST_LATIN = 200_000_000  # A Latin hypercube is held whole, so it may have only this many values.
SCANNED_COPIES = 1 << 24  # The extreme copies are looked for among at most this many.


class Design(Protocol):
    """A rule that gives the values of the parameters in each copy."""

    @property
    def count(self) -> int | None:
        """Returns how many copies the design has, or None if there is no end to them."""

    def values(self, copies: np.ndarray) -> np.ndarray:
        """Returns a row for each of these indices of copies, with all the parameters' columns."""


@dataclass(frozen=True, eq=False)
class Points:
    """A design whose values are known already. `read` returns those of some copies."""

    read: Callable[[np.ndarray], np.ndarray]
    count: int | None

    @classmethod
    def of(cls, table: np.ndarray) -> "Points":
        return cls(table.__getitem__, len(table))

    def values(self, copies: np.ndarray) -> np.ndarray:
        return self.read(copies)


class Sampled:
    """A design that draws the parameters from their distributions.

    It takes uniform probabilities from the chosen `sampling`, gives them the rank correlations
    `ranks` by a copula, and applies each distribution's quantile function. Only a Latin hypercube
    depends on the number of `samples`.

    There is a distribution for each column, and `ranks` has a row for each whole parameter.
    """

    def __init__(
        self,
        distributions: list[Distribution],
        ranks: np.ndarray | None,
        seed: int,
        sampling: str = "random",
        samples: int = 0,
    ) -> None:
        self.distributions = distributions
        self.seed = seed
        draws = draw_indices(distributions)
        self.draw_count = int(draws[-1]) + 1
        # The copula mixes the first draw of each parameter. Any further ones are independent.
        self.mixed = draws[[distribution.is_first for distribution in distributions]]
        self.mixing = None if ranks is None else mixing_matrix(ranks)
        self.count = samples if sampling == "latin" else None
        self.sobol = SobolSequence(self.draw_count, seed) if sampling == "sobol" else None
        self.latin = self._latin(samples) if sampling == "latin" else None
        # A chunk is asked for more than once, and a quantile function may be slow. So the values of
        # the last run of copies are kept, with the index of the first.
        self._last = (0, np.empty((0, len(distributions))))
        if self.sobol and samples > 2**SOBOL_BITS:
            raise ValueError(f"Sobol sampling gives at most 2**{SOBOL_BITS} copies")

    def _latin(self, samples: int) -> np.ndarray:
        """Returns the probabilities of a Latin hypercube, with a row for each copy.

        Under correlation, each column keeps its strata and takes the copula's order (Iman and
        Conover, 1982).
        """
        from scipy.stats import qmc

        if samples * self.draw_count > MOST_LATIN:
            raise ValueError(
                f"a Latin hypercube of {samples:,} copies would not fit in memory; "
                'use sampling="sobol"'
            )
        cube = qmc.LatinHypercube(self.draw_count, rng=np.random.default_rng(self.seed))
        probabilities = np.clip(cube.random(samples), 2.0**-53, 1 - 2.0**-53)
        if self.mixing is not None:
            first = probabilities[:, self.mixed]
            order = np.argsort(correlated(first, self.mixing), axis=0, kind="stable")
            np.put_along_axis(first, order, np.sort(first, axis=0), axis=0)
            probabilities[:, self.mixed] = first
        return probabilities

    def _probabilities(self, copies: np.ndarray) -> np.ndarray:
        if self.latin is not None:
            return self.latin[copies]
        k = self.draw_count
        if self.sobol:
            probabilities = self.sobol.points(copies)
        else:
            drawn = draws_at(Engine.on_host(), self.seed, copies, PARAMETER_STREAM, k)
            probabilities = (drawn[:, :k] + 1) / 2
        if self.mixing is not None:
            probabilities[:, self.mixed] = correlated(probabilities[:, self.mixed], self.mixing)
        return probabilities

    def values(self, copies: np.ndarray) -> np.ndarray:
        first, known = self._last
        if not len(copies) or (first <= copies.min() and copies.max() < first + len(known)):
            return known[copies - first]
        values = quantiles(self.distributions, self._probabilities(copies))
        if len(copies) > 1 and (np.diff(copies) == 1).all():
            self._last = (int(copies[0]), values.copy())
        return values


class Enumerated:
    """A design that has every combination of some columns' outcomes once.

    A copy's index is read as a number with a digit for each independent draw, of which the last
    changes fastest.
    """

    def __init__(self, outcomes: list[Outcomes], draws: np.ndarray) -> None:
        """Takes the outcomes of each column, and the result of `draw_indices`."""
        self.outcomes = outcomes
        self.draws = draws
        firsts = np.unique(draws, return_index=True)[1]
        self.of_draws = [outcomes[k].probabilities for k in firsts]
        self.count = math.prod(map(len, self.of_draws))

    def indices(self, copies: np.ndarray) -> np.ndarray:
        """Returns which of its outcomes each column has in these copies."""
        digits = []
        for probabilities in reversed(self.of_draws):
            copies, digit = np.divmod(copies, len(probabilities))
            digits.append(digit)
        return np.array(digits[::-1])[self.draws].T

    def values(self, copies: np.ndarray) -> np.ndarray:
        pairs = zip(self.outcomes, self.indices(copies).T, strict=True)
        return np.column_stack([outcomes.values[index] for outcomes, index in pairs])

    def probabilities(self) -> np.ndarray:
        """Returns the probability of each copy."""
        products = np.ones(1)
        for probabilities in self.of_draws:
            products = np.outer(products, probabilities).ravel()
        return products


def extreme_copies(design: Design, samples: int) -> np.ndarray:
    """Returns the indices of the copies in which some parameter is least or greatest."""
    copies = np.arange(1)
    rows = design.values(copies)
    samples = min(samples, SCANNED_COPIES)
    step = max((1 << 20) // rows.shape[1], 1)
    for first in range(0, samples, step):
        more = np.arange(first, min(first + step, samples))
        copies, rows = np.append(copies, more), np.vstack([rows, design.values(more)])
        kept = np.union1d(rows.argmin(axis=0), rows.argmax(axis=0))
        copies, rows = copies[kept], rows[kept]
    return copies


def box_corners(low: np.ndarray, high: np.ndarray, most: int) -> np.ndarray:
    """Returns all the corners of a box, as rows, or a fixed choice of `most` if there are more.

    That choice includes the lowest and the highest corner.
    """
    if 2 ** len(low) <= most:
        is_high = np.array(list(itertools.product([False, True], repeat=len(low))))
    else:
        is_high = np.random.default_rng(0).random((most, len(low))) < 0.5
        is_high[:2] = [[False], [True]]
    return np.where(is_high, high, low)


def corners_of(distributions: list[Distribution], most: int) -> np.ndarray:
    """Returns the corners of the ranges as `box_corners` does. Labels have no order, so each of
    them counts as an end."""
    low, high = np.array([each.range for each in distributions]).T
    corners = box_corners(low, high, most)
    for k, each in enumerate(distributions):
        if count := len(each.labels):
            corners = np.repeat(corners, count, axis=0)
            corners[:, k] = np.arange(len(corners)) % count
            corners = np.unique(corners, axis=0)
            corners = np.random.default_rng(0).permutation(corners)[:most]
    return corners


def draw_indices(distributions: list[Distribution]) -> np.ndarray:
    """Numbers the random number that each column takes. The columns of a history share one."""
    return np.cumsum([each.is_first or not each.is_joint for each in distributions]) - 1


def quantiles(distributions: list[Distribution], probabilities: np.ndarray) -> np.ndarray:
    """Applies each column's quantile function to its probabilities, which `draw_indices` finds.

    Neighbouring columns that have the same function take one call together.
    """
    by_column = probabilities.T[draw_indices(distributions)]
    values = np.empty(by_column.shape)
    first = 0
    for quantile, alike in itertools.groupby(each.quantile for each in distributions):
        block = slice(first, first := first + len(list(alike)))
        values[block] = quantile(by_column[block].ravel()).reshape(values[block].shape)
    return np.ascontiguousarray(values.T)


class SobolSequence:
    """Gives any points of SciPy's scrambled Sobol sequence, which itself can only step forward.

    Point i is the first, combined by XOR with a direction for each bit of i's Gray code. Points
    2^b - 1 and 2^b differ by direction b alone.
    """

    def __init__(self, dimensions: int, seed: int) -> None:
        self.dimensions = dimensions
        self.seed = seed
        self._known = self._read(12)

    def _read(self, bits: int) -> np.ndarray:
        """Returns the first point and then the first `bits` directions, as rows of integers."""
        from scipy.stats import qmc

        source = qmc.Sobol(self.dimensions, bits=SOBOL_BITS, rng=np.random.default_rng(self.seed))

        def step() -> np.ndarray:
            return (source.random(1)[0] * 2.0**SOBOL_BITS).astype(np.int64)

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            last = step()
            known = [last]
            for bit in range(bits):
                if (skipped := 2**bit - 1 - source.num_generated) >= 0:
                    source.fast_forward(skipped)
                    last = step()
                point = step()
                known.append(point ^ last)
                last = point
        return np.array(known)

    def points(self, copies: np.ndarray) -> np.ndarray:
        """Returns the points with these indices, moved to their cells' middles so that none is
        0."""
        bits = int(copies.max(initial=0)).bit_length()
        known = self._known
        if bits >= len(known):
            known = self._known = self._read(bits)
        code = copies ^ (copies >> 1)
        points = np.tile(known[0], (len(copies), 1))
        for bit in range(bits):
            points ^= (code[:, None] >> bit & 1) * known[1 + bit]
        return (points + 0.5) * 2.0**-SOBOL_BITS
