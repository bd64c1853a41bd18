"""Chooses the values at which a swing tries each parameter, with the others at their medians."""

from dataclasses import dataclass

import numpy as np

from .distributions import LEFT_OUT, Distribution

FEW_VALUES = 24  # a distribution with no more distinct values than this is tried at each


@dataclass(frozen=True, eq=False)
class SwingPoints:
    """The points of all the swings. Point i gives one parameter, `parameter[i]`, the `value[i]`."""

    parameter: np.ndarray
    value: np.ndarray
    features: np.ndarray  # (points, features) of the study's form; NaN where the builder raised


def swing_values(law: Distribution) -> np.ndarray:
    """Returns all the values of a distribution that has few, and otherwise its 5% and 95%
    quantiles. Where those are equal, as for a rare event, the ends of its range replace them."""
    low, high = law.range
    for count in (2 * FEW_VALUES, 4096):  # the first pass spares a slow quantile function
        values = np.unique(law.quantile(np.linspace(LEFT_OUT, 1 - LEFT_OUT, count)))
        if len(values) > FEW_VALUES:
            ends = law.quantile(np.array([0.05, 0.95]))
            return ends if ends[0] < ends[1] else np.array([low, high])
    return np.union1d(values, [low, high])


def swing_rows(laws: list[Distribution]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the parameter that each point moves, and a row of all the values at each point."""
    values = [swing_values(law) for law in laws]
    parameter = np.repeat(np.arange(len(laws)), [len(own) for own in values])
    rows = np.tile([law.median for law in laws], (len(parameter), 1))
    rows[np.arange(len(rows)), parameter] = np.concatenate(values)
    return parameter, rows
