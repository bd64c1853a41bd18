"""Designs: the parameters' values in each copy."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...kernels.engine import Engine
from ..draws import PARAMETER_STREAM, draws_at
from .correlation import correlated, mixing_matrix
from .distributions import Distribution

SAMPLINGS = ("random", "sobol", "latin")
SOBOL_BITS = 30
MOST_LATIN = 200_000_000  # values, since a Latin hypercube is held whole
SCANNED_COPIES = 1 << 24  # for the extremes among them


class Design(Protocol):
    @property
    def count(self) -> int | None:
        """How many copies it has, if there is an end to them."""

    def values(self, copies: np.ndarray) -> np.ndarray:
        """A row for each of these indices, and a column for each parameter."""


@dataclass(frozen=True, eq=False)
class Points:
    """Values that are known already. `read` gives those of some copies."""

    read: Callable[[np.ndarray], np.ndarray]
    count: int | None

    @classmethod
    def of(cls, table: np.ndarray) -> "Points":
        return cls(table.__getitem__, len(table))

    def values(self, copies: np.ndarray) -> np.ndarray:
        return self.read(copies)


class Sampled:
    """Uniform shares, then the copula, then each distribution's quantile."""

    def __init__(
        self,
        laws: list[Distribution],
        ranks: np.ndarray | None,
        seed: int,
        sampling: str = "random",
        samples: int = 0,
    ) -> None:
        self.laws = laws
        self.seed = seed
        self.mixing = None if ranks is None else mixing_matrix(ranks)
        self.count = samples if sampling == "latin" else None
        self.sobol = SobolSequence(len(laws), seed) if sampling == "sobol" else None
        self.latin = self._latin(samples) if sampling == "latin" else None
        self._last = (0, np.empty((0, len(laws))))
        if self.sobol and samples > 2**SOBOL_BITS:
            raise ValueError(f"Sobol sampling gives at most 2**{SOBOL_BITS} copies")

    def _latin(self, samples: int) -> np.ndarray:
        """Under correlation, each column keeps its strata and takes the copula's order (Iman and
        Conover, 1982)."""
        from scipy.stats import qmc

        if samples * len(self.laws) > MOST_LATIN:
            raise ValueError(
                f"a Latin hypercube of {samples:,} copies would not fit in memory; "
                'use sampling="sobol"'
            )
        cube = qmc.LatinHypercube(len(self.laws), rng=np.random.default_rng(self.seed))
        shares = np.clip(cube.random(samples), 2.0**-53, 1 - 2.0**-53)
        if self.mixing is not None:
            order = np.argsort(correlated(shares, self.mixing), axis=0, kind="stable")
            np.put_along_axis(shares, order, np.sort(shares, axis=0), axis=0)
        return shares

    def _shares(self, copies: np.ndarray) -> np.ndarray:
        if self.latin is not None:
            return self.latin[copies]
        k = len(self.laws)
        if self.sobol:
            shares = self.sobol.points(copies)
        else:
            drawn = draws_at(Engine.on_host(), self.seed, copies, PARAMETER_STREAM, k)
            shares = (drawn[:, :k] + 1) / 2
        return shares if self.mixing is None else correlated(shares, self.mixing)

    def values(self, copies: np.ndarray) -> np.ndarray:
        first, known = self._last  # a chunk is asked for more than once, and a quantile may be slow
        if not len(copies) or (first <= copies.min() and copies.max() < first + len(known)):
            return known[copies - first]
        values = quantiles(self.laws, self._shares(copies))
        if len(copies) > 1 and (np.diff(copies) == 1).all():
            self._last = (int(copies[0]), values.copy())
        return values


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


def quantiles(laws: list[Distribution], shares: np.ndarray) -> np.ndarray:
    columns = np.ascontiguousarray(shares.T)
    return np.column_stack([law.quantile(own) for law, own in zip(laws, columns, strict=True)])


class SobolSequence:
    """Any points of SciPy's scrambled sequence, which itself can only step forward.

    Point i is the first, combined by XOR with a direction for each bit of i's Gray code. Points
    2^b - 1 and 2^b differ by direction b alone.
    """

    def __init__(self, dimensions: int, seed: int) -> None:
        self.dimensions = dimensions
        self.seed = seed
        self._known = self._read(12)

    def _read(self, bits: int) -> np.ndarray:
        """The first point, and then so many directions."""
        from scipy.stats import qmc

        source = qmc.Sobol(self.dimensions, bits=SOBOL_BITS, rng=np.random.default_rng(self.seed))

        def step() -> Any:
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
        """At the middle of their cells, so that none is 0."""
        bits = int(copies.max(initial=0)).bit_length()
        known = self._known
        if bits >= len(known):
            known = self._known = self._read(bits)
        code = copies ^ (copies >> 1)
        points = np.tile(known[0], (len(copies), 1))
        for bit in range(bits):
            points ^= (code[:, None] >> bit & 1) * known[1 + bit]
        return (points + 0.5) * 2.0**-SOBOL_BITS
