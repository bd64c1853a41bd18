"""Chooses the values at which a swing tries each parameter.

A *swing* solves the model at a few values of one parameter, with the others at their medians. The
swings are the bars of a report's tornado chart.
"""

from dataclasses import dataclass, replace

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
    """The points of all the swings. Point i moves one parameter, `parameter[i]`.

    It puts `numbers[start[i]:start[i + 1]]` in the columns from `column[i]` on. A summary shows it
    as `value[i]`: the one number, the mean of many draws, or the index of a label or a row.
    """

    parameter: np.ndarray
    value: np.ndarray
    column: np.ndarray
    start: np.ndarray
    numbers: np.ndarray
    # Each point's row of a builder's table, which is NaN where the builder raised an error. It has
    # no columns if the model's numbers are polynomials.
    table: np.ndarray

    @classmethod
    def at(cls, values: list[np.ndarray], rows: list[np.ndarray] | None = None) -> "SwingPoints":
        """Returns the points at which parameter k takes each of `values[k]`, with no table.

        `rows[k]` has the numbers of its columns at each point, which by default are those values.
        """
        rows = rows or [tried[:, None] for tried in values]
        parameter = np.repeat(np.arange(len(values)), [len(tried) for tried in values])
        widths = np.array([tried.shape[1] for tried in rows])
        return cls(
            parameter=parameter,
            value=np.concatenate(values),
            column=(np.cumsum(widths) - widths)[parameter],
            start=np.append(0, np.cumsum(widths[parameter])),
            numbers=np.concatenate([tried.ravel() for tried in rows]),
            table=np.empty((len(parameter), 0)),
        )

    def rows(self, medians: list[float], points: np.ndarray) -> np.ndarray:
        """Returns the values of all the columns at some of the points."""
        rows = np.tile(np.array(medians, float), (len(points), 1))
        for row, i in zip(rows, points.tolist(), strict=True):
            numbers = self.numbers[self.start[i] : self.start[i + 1]]
            row[self.column[i] : self.column[i] + len(numbers)] = numbers
        return rows

    def features(
        self, polynomials: PolynomialMap, medians: list[float], points: np.ndarray
    ) -> np.ndarray:
        """Returns the features of a map at some of the points."""
        return replace(polynomials, table=self.table).features(self.rows(medians, points), points)


def points_of(distribution: Distribution, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the `value` of each point of one parameter's swing, and its numbers as a row.

    `width` is the number of the parameter's columns.
    """
    probabilities = np.random.default_rng(0).uniform(1e-9, 1, (RANDOM_POINTS, width))
    if distribution.labels:
        values = np.arange(len(distribution.labels), dtype=float)
        if len(values) > FEW_LABELS:
            values = np.unique(distribution.quantile(probabilities[:, 0]))
        history = distribution.history
        return values, values[:, None] if history is None else history[values.astype(int)]
    if width == 1:
        values = swing_values(distribution)
        return values, values[:, None]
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
