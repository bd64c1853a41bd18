"""Works out how far a linear map can move its results, when its inputs are uncertain.

If input j is uncertain by w[j], the results of a map M are uncertain by |M| w, their *spread*. That
is the formula behind FERR in LAPACK's expert drivers. With few inputs, M is applied to each in
turn. With many, it is applied to a few vectors of w[j] times independent Cauchy numbers. Each
result is then a Cauchy number whose scale is exactly its spread, and the median of its magnitudes
estimates that scale. So a few solves give every component, and no inverse is formed.
"""

import functools
import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

EPSILON = float(np.finfo(float).eps)
EXACT_UP_TO = 256  # A map with at most this many inputs is applied to each of them.
_PROBES = 31
_MARGIN = 3.0  # The median of 31 magnitudes is under a third of their scale once in 10,000 times.
# A matrix counts as singular if rounding its entries can take it this share of the way there.
SINGULAR = 0.5


class Cause(IntEnum):
    """Says why a bound is large, if it is."""

    CONDITIONING = 0
    TIE = 1  # Each optimum is well determined, but there are several.
    REDUNDANCY = 2  # The constraints are dependent to within rounding, though not exactly.
    NEAR_ZERO = 3  # The error is small, but x is hardly larger.


class Radius(NamedTuple):
    """A bound on max|x - x*|."""

    size: float
    cause: Cause = Cause.CONDITIONING


UNKNOWN = Radius(np.inf)


def probes(uncertainty: np.ndarray) -> np.ndarray:
    """Returns the columns to which a map is applied, for `spread` to read its results."""
    if len(uncertainty) <= EXACT_UP_TO:
        return np.diag(uncertainty)
    return uncertainty[:, None] * _cauchy(len(uncertainty))


def spread(results: np.ndarray, inputs: int) -> np.ndarray:
    """Returns |M| w, given M applied to `probes` of w, and the length of w."""
    if inputs <= EXACT_UP_TO:
        return np.abs(results).sum(axis=1)
    return _MARGIN * np.partition(np.abs(results), _PROBES // 2, axis=1)[:, _PROBES // 2]


def largest(values: np.ndarray) -> float:
    """Returns the largest magnitude, which is 0 for no values and infinity if one is NaN."""
    size = float(np.abs(values).max(initial=0.0))
    return size if size == size else np.inf


def spectral_radius(step: Callable[[np.ndarray], np.ndarray], size: int) -> float:
    """Estimates the spectral radius of a non-negative map, by the power method.

    For the map |inverse| |rounding of a matrix|, it is under 1 only if no such rounding makes the
    matrix singular, and it does not depend on the scaling of the rows and columns.
    """
    v, radius = np.ones(size), 0.0
    for _ in range(4):
        v = step(v)
        radius = largest(v)
        if not 1e-4 < radius < np.inf:  # The largest row sum bounds the spectral radius already.
            break
        v = v / radius
    return radius


def harmless_error(x: np.ndarray, sides: np.ndarray, units: np.ndarray, rounding: float) -> float:
    """Returns the largest error at which x counts as well determined.

    That keeps half of the data's digits. An x near zero has none to keep, so its error is compared
    with the rounding of the smallest of the right `sides` and limits, in a scaled problem.
    """
    sizes = [np.abs(v[np.isfinite(v) & (v != 0)]) for v in (sides, units)]
    least = math.prod(float(v.min()) if len(v) else 0.0 for v in sizes)
    return max(rounding**0.5 * largest(x * units), 1000 * rounding * least)


def power_of_two(sizes: np.ndarray) -> np.ndarray:
    """Returns a power of two near each size, and 1 for a zero. Scaling by it rounds nothing."""
    return np.ldexp(1.0, np.clip(np.frexp(sizes)[1], -1000, 1000))


@functools.lru_cache(maxsize=2)
def _cauchy(count: int) -> np.ndarray:
    return np.random.default_rng(count).standard_cauchy((count, _PROBES))
