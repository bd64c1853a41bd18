"""Chooses the values at which a swing tries each parameter.

A *swing* solves the model at a few values of one parameter, with the others at their medians. The
swings are the bars of a report's tornado chart.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .distributions.base import LEFT_OUT, Distribution
from .polynomial_map import PolynomialMap

FEW_VALUES = 24  # A distribution with no more distinct values than this is tried at each.
FEW_LABELS = 120  # So is one with no more labels, or rows of history, than this.
# Any other parameter with many draws is tried at this many sets of them. The best and the worst of
# 19 lie at the 5% and the 95% quantile on average.
RANDOM_POINTS = 19


@dataclass(frozen=True, eq=False)
class SwingPoints:
    """The points of all the swings. Point i gives one parameter, `parameter[i]`, the `value[i]`.

    For a parameter with many draws, that value is their mean or the index of a history's row. The
    draws themselves are in `draws`, point after point.
    """

    parameter: np.ndarray
    value: np.ndarray
    # Each point's row of a builder's table, which is NaN where the builder raised an error. It has
    # no columns if the model's numbers are polynomials.
    table: np.ndarray
    draws: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def at(cls, values: list[np.ndarray]) -> "SwingPoints":
        """Returns the points at which parameter k takes each of `values[k]`, with no table."""
        parameter = np.repeat(np.arange(len(values)), [len(tried) for tried in values])
        return cls(parameter, np.concatenate(values), np.empty((len(parameter), 0)))

    def rows(
        self, medians: list[float], points: np.ndarray, counts: list[int] | None = None
    ) -> np.ndarray:
        """Returns the values of all the columns at some of the points.

        `counts` has the number of draws of each parameter that has many, and 0 for the others.
        """
        sizes = np.zeros(len(medians), np.int64) if counts is None else np.array(counts)
        widths = np.maximum(sizes, 1)
        column = (np.cumsum(widths) - widths)[self.parameter]
        size = sizes[self.parameter]
        end = np.cumsum(size)
        rows = np.tile(np.array(medians, float), (len(points), 1))
        for row, i in zip(rows, points.tolist(), strict=True):
            numbers = self.draws[end[i] - size[i] : end[i]] if size[i] else self.value[i : i + 1]
            row[column[i] : column[i] + len(numbers)] = numbers
        return rows

    def features(
        self,
        polynomials: PolynomialMap,
        medians: list[float],
        points: np.ndarray,
        counts: list[int] | None = None,
    ) -> np.ndarray:
        """Returns the features of a map at some of the points. See `rows` for the rest."""
        rows = self.rows(medians, points, counts)
        return replace(polynomials, table=self.table).features(rows, points)


def points_of(distribution: Distribution, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the `value` of each point of one parameter's swing, and a row of its draws.

    `width` is the number of those draws, or 0 unless the parameter has many.
    """
    probabilities = np.random.default_rng(0).uniform(1e-9, 1, (RANDOM_POINTS, width or 1))
    if distribution.labels:
        values = np.arange(len(distribution.labels), dtype=float)
        if len(values) > FEW_LABELS:
            values = np.unique(distribution.quantile(probabilities[:, 0]))
        history = distribution.history
        return values, np.empty(0) if history is None else history[values.astype(int)]
    if width <= 1:
        values = swing_values(distribution)
        return values, np.tile(values[:, None], width)
    rows = distribution.quantile(probabilities.ravel()).reshape(probabilities.shape)
    rows = rows[np.argsort(rows.mean(axis=1), kind="stable")]
    return rows.mean(axis=1), rows


def swing_values(distribution: Distribution) -> np.ndarray:
    """Returns all the values of a distribution that has few, and otherwise its 5% and 95%
    quantiles. Where those are equal, as for a rare event, the ends of its range replace them."""
    if distribution.outcomes and len(distribution.outcomes.values) <= FEW_VALUES:
        return np.unique(distribution.outcomes.values)
    low, high = distribution.range
    for count in (2 * FEW_VALUES, 4096):  # The short first pass spares a slow quantile function.
        values = np.unique(distribution.quantile(np.linspace(LEFT_OUT, 1 - LEFT_OUT, count)))
        if len(values) > FEW_VALUES:
            ends = distribution.quantile(np.array([0.05, 0.95]))
            return ends if ends[0] < ends[1] else np.array([low, high])
    return np.union1d(values, [low, high])
