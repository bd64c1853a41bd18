"""Turns the parameters into *features*, the quantities that a rule may restrict.

A feature has one number in each copy. A parameter with many draws gives several features.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..schema import Clause

MOST_DRAWS = 6  # Only so many single draws of one parameter become features.
TYPICAL_COPIES = 2000  # So many copies show what values a draw usually has.


@dataclass(frozen=True, eq=False)
class Feature:
    """Holds one quantity's `values`, and the `subject` by which a clause names it.

    If the feature has `labels`, its values are indices of those.
    """

    subject: Clause
    values: np.ndarray
    labels: np.ndarray | None = None


def features_of(
    inputs: Mapping[str, np.ndarray],
    draws: Mapping[str, Sequence[str]],
    count: int,
    bad: np.ndarray,
) -> Iterator[Feature]:
    """Yields the features of the first `count` copies.

    `bad` gives the outcome of the first few of those, which alone decide which draws are chosen.
    """
    for name, column in inputs.items():
        values = column[:count]
        if values.dtype.kind in "USO":
            labels, indices = np.unique(values, return_inverse=True)
            yield Feature({"parameter": name}, indices, labels)
        elif values.ndim == 1:
            yield Feature({"parameter": name}, np.ascontiguousarray(values, float))
        else:
            yield from _of_draws(name, values, draws[name], bad)


def _of_draws(
    name: str, values: np.ndarray, draws: Sequence[str], bad: np.ndarray
) -> Iterator[Feature]:
    """Yields some statistics of the draws, and then the draws most correlated with the outcome."""
    typical = values[: min(len(bad), TYPICAL_COPIES)]
    if len(draws) > 1:
        # Whole numbers are mostly counts, which add up. Prices and factors do not.
        if (typical == np.rint(typical)).all():
            yield Feature({"parameter": name, "statistic": "total"}, values.sum(axis=1))
        else:
            yield Feature({"parameter": name, "statistic": "mean"}, values.mean(axis=1))
        yield Feature({"parameter": name, "statistic": "max"}, values.max(axis=1))
        yield Feature({"parameter": name, "statistic": "min"}, values.min(axis=1))
    spread = typical.std(axis=0)
    of_bad = values[np.flatnonzero(bad)[:TYPICAL_COPIES]]
    shift = np.abs(of_bad.mean(axis=0) - typical.mean(axis=0)) / np.where(spread, spread, np.inf)
    for k in np.argsort(-shift.round(9), kind="stable")[:MOST_DRAWS]:
        yield Feature({"parameter": name, "draw": draws[k]}, values[:, k].astype(float))
