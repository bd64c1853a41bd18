"""Chooses the values at which a swing tries each parameter.

A *swing* solves the model at a few values of one parameter, with the others at their medians. The
swings are the bars of a report's tornado chart.
"""

from dataclasses import dataclass, replace

import numpy as np

from .distributions import LEFT_OUT, Distribution
from .polynomial_map import PolynomialMap

FEW_VALUES = 24  # A distribution with no more distinct values than this is tried at each.


@dataclass(frozen=True, eq=False)
class SwingPoints:
    """The points of all the swings. Point i gives one parameter, `parameter[i]`, the `value[i]`."""

    parameter: np.ndarray
    value: np.ndarray
    # Each point's row of a builder's table, which is NaN where the builder raised an error. It has
    # no columns if the model's numbers are polynomials.
    table: np.ndarray

    @classmethod
    def at(cls, values: list[np.ndarray]) -> "SwingPoints":
        """Returns the points at which parameter k takes each of `values[k]`, with no table."""
        parameter = np.repeat(np.arange(len(values)), [len(tried) for tried in values])
        return cls(parameter, np.concatenate(values), np.empty((len(parameter), 0)))

    def rows(self, medians: list[float], points: np.ndarray) -> np.ndarray:
        """Returns the values of all the parameters at some of the points."""
        rows = np.tile(np.array(medians, float), (len(points), 1))
        rows[np.arange(len(points)), self.parameter[points]] = self.value[points]
        return rows

    def features(
        self, polynomials: PolynomialMap, medians: list[float], points: np.ndarray
    ) -> np.ndarray:
        """Returns the features of a map at some of the points."""
        return replace(polynomials, table=self.table).features(self.rows(medians, points), points)


def swing_values(distribution: Distribution) -> np.ndarray:
    """Returns all the values of a distribution that has few, and otherwise its 5% and 95%
    quantiles. Where those are equal, as for a rare event, the ends of its range replace them."""
    low, high = distribution.range
    for count in (2 * FEW_VALUES, 4096):  # The short first pass spares a slow quantile function.
        values = np.unique(distribution.quantile(np.linspace(LEFT_OUT, 1 - LEFT_OUT, count)))
        if len(values) > FEW_VALUES:
            ends = distribution.quantile(np.array([0.05, 0.95]))
            return ends if ends[0] < ends[1] else np.array([low, high])
    return np.union1d(values, [low, high])
