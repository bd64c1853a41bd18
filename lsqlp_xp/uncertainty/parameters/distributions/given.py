"""Turns whatever a user gives for a parameter's distribution into a `Distribution`."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import numpy.typing as npt

from ....models.arrays import real_number, refuse_longdouble
from ....text.phrases import listing, percent
from ...probabilities import normalised
from . import history
from .base import Distribution, Quantile, checked, checksum_of, merged, shortest
from .families import of_text

MOST_OUTCOMES = 100_000  # A SciPy distribution with more values than this does not count as finite.


class HasPpf(Protocol):
    """A classic SciPy distribution, such as `scipy.stats.norm(0, 1)`."""

    def ppf(self, probability: np.ndarray, /) -> npt.ArrayLike: ...


class HasIcdf(Protocol):
    """A distribution of SciPy's newer interface, such as `scipy.stats.Normal()`."""

    def icdf(self, probability: np.ndarray, /) -> npt.ArrayLike: ...


# A user gives a text, a SciPy distribution, an array of observations or labels, a dict of
# outcomes with their probabilities, or a DataFrame.
DistributionLike = (
    str
    | HasPpf
    | HasIcdf
    | npt.ArrayLike
    | Mapping[str, float]
    | Mapping[float, float]
    | Distribution
)


def distribution_from(given: DistributionLike) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if isinstance(given, str):
        path = history.file_named_in(given)
        return history.of_file(path) if path else of_text(given)
    if isinstance(given, Mapping):
        return _from_probabilities(given)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _from_scipy(given)
    if hasattr(given, "columns") and np.ndim(given) == 2:
        return history.of_frame(given)
    if isinstance(given, Iterable) and _are_labels(given):
        return history.of_labels(list(map(str, given)))
    return _from_observations(given)


def _from_probabilities(given: Mapping[str, float] | Mapping[float, float]) -> Distribution:
    """Returns the distribution that takes each label or number with the probability beside it."""
    pairs = [(key, real_number(f"the probability of {key!r}", p)) for key, p in given.items()]
    if not _are_labels(list(given)):
        items = (f"{real_number('an outcome', key)!r}: {p!r}" for key, p in pairs)
        return of_text(f"choice({', '.join(items)})")
    labels = tuple(str(key) for key, p in pairs if p)
    probabilities = normalised(np.array([p for _, p in pairs if p]))
    words = [f"{label} ({percent(p)})" for label, p in zip(labels, probabilities, strict=True)]
    return history.named(f"one of {listing(words)}", labels, probabilities)


def _are_labels(given: Iterable[object]) -> bool:
    is_list = isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1
    return is_list and all(isinstance(item, str) for item in given) and any(True for _ in given)


def _as_floats(method: Quantile, probability: np.ndarray) -> np.ndarray:
    return np.asarray(method(probability), float)


def _from_scipy(given: Any) -> Distribution:
    """Wraps a SciPy distribution of either interface, or anything else with `ppf` or `icdf`."""
    if hasattr(given, "dist"):
        arguments = [*map(shortest, given.args)]
        arguments += [f"{name}={shortest(value)}" for name, value in given.kwds.items()]
        text = f"scipy.stats.{given.dist.name}({', '.join(arguments)})"
    else:
        text = " ".join(str(given).split())
        if " at 0x" in text:  # A memory address differs from run to run.
            text = getattr(given, "name", None) or type(given).__name__
    method = given.icdf if hasattr(given, "icdf") else given.ppf
    distribution = checked(Distribution(text, functools.partial(_as_floats, method)))
    if not hasattr(given, "support"):
        return distribution
    # SciPy's quantile at 0 is finite for an unbounded mixture, and for a discrete distribution it
    # lies below the least value. The support of a discrete one may hold values of no probability.
    least, greatest = map(float, given.support())
    if math.isfinite(least + greatest) and hasattr(given, "pmf") and not hasattr(given, "pdf"):
        least, greatest = distribution.quantile(np.array([1e-300, 1.0])).tolist()
        if hasattr(given, "xk") or greatest - least < MOST_OUTCOMES:
            values = np.array(given.xk if hasattr(given, "xk") else np.arange(least, greatest + 1))
            if abs((weights := given.pmf(values)).sum() - 1) < 1e-9:
                distribution = replace(distribution, outcomes=merged(values + 0.0, weights))
    return replace(distribution, support=(least, greatest))


def _resampled(ordered: np.ndarray, probability: np.ndarray) -> np.ndarray:
    return ordered[np.minimum((probability * len(ordered)).astype(np.int64), len(ordered) - 1)]


def _from_observations(given: object) -> Distribution:
    """Returns the distribution that takes each observed value with equal probability."""
    refuse_longdouble("an observation", given)
    try:
        observed = np.array(given, float)
    except (TypeError, ValueError):
        observed = np.empty(())
    if observed.ndim != 1:
        raise TypeError(
            'a distribution is a text such as "uniform(0.9, 1.1)", a SciPy distribution, a '
            f"DataFrame, or a one-dimensional array of observations or labels, not {given!r:.60}"
        )
    if not len(observed):
        raise ValueError("there are no observations to resample")
    for k in np.flatnonzero(~np.isfinite(observed))[:1]:
        raise ValueError(f"observation {k} is {observed[k]}; drop it, or give a finite value")
    observed.sort()
    text = f"{len(observed):,} observations from {observed[0]:.6g} to {observed[-1]:.6g}"
    quantile = functools.partial(_resampled, observed)
    outcomes = merged(observed, np.ones(len(observed)))
    return Distribution(text, quantile, checksum_of(observed), outcomes=outcomes)
