"""Defines `Distribution`, and makes one from a list of outcomes.

All that a study needs of a distribution is its quantile function.
"""

import functools
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Quantile = Callable[[np.ndarray], np.ndarray]

# The range of an unbounded distribution leaves out this probability at each end, and holds 99.7%.
LEFT_OUT = 0.0015


@dataclass(frozen=True, eq=False)
class Outcomes:
    """All the values of a finite distribution, and their probabilities, which are positive."""

    values: np.ndarray
    probabilities: np.ndarray

    @functools.cached_property
    def _steps(self) -> np.ndarray:
        return np.cumsum(self.probabilities[:-1])

    def at(self, probability: np.ndarray) -> np.ndarray:
        """Returns the outcomes at these cumulative probabilities, in the order of `values`."""
        return self.values[np.searchsorted(self._steps, probability, "right")]


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The distribution of one parameter, or of one of its columns (see columns.py).

    Attributes
    ----------
    text : str
        What reports and stores call it.
    quantile : function
        Maps an array of probabilities to the parameter's values.
    checksum : int
        Tells sets of observations apart, since the text does not spell them out.
    support : two floats or None
        Its least and greatest value, where the quantiles at 0 and 1 may not give them.
    outcomes : Outcomes or None
        Only a finite distribution has these.
    labels : tuple of str
        The names of the outcomes, if those are labels or the rows of a history. A value is then
        an index among them.
    history, headers : (rows, columns) array or None, and tuple of str
        The numbers of a history, and the names of its columns.
    has_signed_percentage : bool
        Whether its text had a number such as -10%.
    is_first : bool
        False for all the columns of a parameter but the first.
    is_joint : bool
        True for a column of a history. All those columns share one random number, and `quantile`
        maps that to the rows in their given order, so its values need not rise.
    """

    text: str
    quantile: Quantile
    checksum: int = 0
    support: tuple[float, float] | None = None
    outcomes: Outcomes | None = None
    labels: tuple[str, ...] = ()
    history: np.ndarray | None = None
    headers: tuple[str, ...] = ()
    has_signed_percentage: bool = False
    is_first: bool = True
    is_joint: bool = False

    def __repr__(self) -> str:
        return self.text

    @functools.cached_property
    def median(self) -> float:
        quantile = self.quantile
        if self.is_joint and self.outcomes:
            order = np.argsort(self.outcomes.values)
            quantile = Outcomes(self.outcomes.values[order], self.outcomes.probabilities[order]).at
        return float(quantile(np.array([0.5]))[0])

    @functools.cached_property
    def _ends(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            least, greatest = self.support or self.quantile(np.array([0.0, 1.0])).tolist()
        return least, greatest

    @property
    def is_bounded(self) -> bool:
        return all(map(math.isfinite, self._ends))

    @functools.cached_property
    def range(self) -> tuple[float, float]:
        """Returns the ends of the distribution or, if it is unbounded, of its central 99.7%."""
        if self.is_bounded:
            return self._ends
        low, high = self.quantile(np.array([LEFT_OUT, 1 - LEFT_OUT])).tolist()
        return low, high


def checked(distribution: Distribution) -> Distribution:
    """Returns the distribution, after checking that it gives one finite value for a probability."""
    probabilities = np.array([1e-10, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-10])
    try:
        with np.errstate(all="ignore"):
            values = distribution.quantile(probabilities)
            is_single = (
                distribution.quantile(probabilities[:1]).shape == (1,)
                and values.shape == probabilities.shape
            )
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"the distribution {distribution.text} cannot be used: {error}") from None
    if not is_single:
        raise ValueError(f"{distribution.text} is several distributions, and a parameter has one")
    if not np.isfinite(values).all():
        raise ValueError(f"{distribution.text} gives no finite values; check its arguments")
    return distribution


def merged(values: np.ndarray, weights: np.ndarray) -> Outcomes:
    """Returns the distinct values of positive weight in rising order, with their probabilities."""
    distinct, index = np.unique(values[weights > 0], return_inverse=True)
    totals = np.bincount(index, weights[weights > 0])
    return Outcomes(distinct, totals / totals.sum())


def finite(text: str, outcomes: Outcomes) -> Distribution:
    """Returns the distribution that has these outcomes."""
    numbers = np.append(outcomes.values, outcomes.probabilities)
    ends = float(outcomes.values.min()), float(outcomes.values.max())
    return Distribution(text, outcomes.at, checksum_of(numbers), ends, outcomes)


def checksum_of(numbers: np.ndarray) -> int:
    return zlib.crc32(numbers.astype("<f8").tobytes())


def shortest(value: float) -> str:
    """Writes a number in the fewest digits. An argument of a SciPy distribution may be an array."""
    return repr(float(value)).removesuffix(".0") if np.ndim(value) == 0 else repr(value)
