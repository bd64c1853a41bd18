"""Turns a text, a SciPy distribution or some observations into a parameter's distribution.

All that a study needs of a distribution is its quantile function. The families that a text can name
do not use scipy.stats, which is slow to import, gives NaN for a width of zero, and rounds the
lognormal and triangular quantiles differently. A seed must keep giving the same copies.
"""

import functools
import inspect
import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import numpy.typing as npt

from ...models.arrays import refuse_longdouble
from ...text.suggestions import did_you_mean

Quantile = Callable[[np.ndarray], np.ndarray]

# The range of an unbounded distribution leaves out this probability at each end, and holds 99.7%.
LEFT_OUT = 0.0015
_FAMILY_AND_ARGUMENTS = re.compile(r"\s*([A-Za-z_]\w*)\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The distribution of one parameter.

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
    """

    text: str
    quantile: Quantile
    checksum: int = 0
    support: tuple[float, float] | None = None

    def __repr__(self) -> str:
        return self.text

    @functools.cached_property
    def median(self) -> float:
        return float(self.quantile(np.array([0.5]))[0])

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


class HasPpf(Protocol):
    """A classic SciPy distribution, such as `scipy.stats.norm(0, 1)`."""

    def ppf(self, probability: np.ndarray, /) -> npt.ArrayLike: ...


class HasIcdf(Protocol):
    """A distribution of SciPy's newer interface, such as `scipy.stats.Normal()`."""

    def icdf(self, probability: np.ndarray, /) -> npt.ArrayLike: ...


# A user gives a text, a SciPy distribution, or an array of observations.
DistributionLike = str | HasPpf | HasIcdf | npt.ArrayLike | Distribution


def distribution_from(given: DistributionLike) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if isinstance(given, str):
        return _from_text(given)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _from_scipy(given)
    return _from_observations(given)


def _uniform(low: float, high: float, probability: np.ndarray) -> np.ndarray:
    return np.minimum(low + (high - low) * probability, high)


def _normal(mean: float, std: float, probability: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return mean + std * ndtri(probability) if std else np.full(probability.shape, mean)


def _lognormal(mean: float, std: float, probability: np.ndarray) -> np.ndarray:
    """Returns the quantiles of a lognormal value that itself has this mean and deviation."""
    variance = math.log1p((std / mean) ** 2)
    return mean * np.exp(_normal(-variance / 2, math.sqrt(variance), probability))


def _triangular(low: float, likely: float, high: float, probability: np.ndarray) -> np.ndarray:
    width = high - low
    rising = low + np.sqrt(probability * width * (likely - low))
    falling = high - np.sqrt((1 - probability) * width * (high - likely))
    return np.clip(np.where(probability * width < likely - low, rising, falling), low, high)


def _pert(low: float, likely: float, high: float, probability: np.ndarray) -> np.ndarray:
    """Returns the quantiles of a beta distribution from `low` to `high` with the mode `likely`."""
    from scipy.special import betaincinv

    mode = (likely - low) / (high - low) if high > low else 0.5
    return _uniform(low, high, betaincinv(1 + 4 * mode, 5 - 4 * mode, probability))


# Each function takes the numbers in a distribution's text, and then the probabilities.
_FAMILIES: dict[str, Callable[..., np.ndarray]] = {
    "uniform": _uniform,
    "normal": _normal,
    "lognormal": _lognormal,
    "triangular": _triangular,
    "pert": _pert,
}


def _arguments(family: str) -> list[str]:
    """Returns the names of the numbers that a family takes, such as low and high."""
    return list(inspect.signature(_FAMILIES[family]).parameters)[:-1]


def _usage(family: str) -> str:
    return f"{family}({', '.join(_arguments(family))})"


def _from_text(text: str) -> Distribution:
    """Parses and checks a text such as "uniform(0.9, 1.1)"."""
    match = _FAMILY_AND_ARGUMENTS.fullmatch(text)
    family = (match[1] if match else text.strip()).casefold()
    if family not in _FAMILIES:
        raise ValueError(
            f"the distribution {text[:60]!r} is not known{did_you_mean(family, _FAMILIES)}. "
            f"The texts are {', '.join(map(_usage, _FAMILIES))}"
        )
    names = _arguments(family)
    try:
        values = [float(word) for word in match[2].split(",")] if match else []
    except ValueError:
        values = []
    if len(values) != len(names) or not np.isfinite(values).all():
        raise ValueError(f"{text[:60]!r} needs {len(names)} finite numbers: {_usage(family)}")
    if "std" in names and values[1] < 0:
        raise ValueError(f"in {text!r}, the standard deviation is negative")
    if "low" in names and values != sorted(values):
        raise ValueError(f"{text!r} needs {' <= '.join(names)}")
    if family == "lognormal" and values[0] <= 0:
        raise ValueError(f"in {text!r}, the mean is that of the value itself, so it is positive")
    canonical = f"{family}({', '.join(map(_shortest, values))})"
    return _checked(Distribution(canonical, functools.partial(_FAMILIES[family], *values)))


def _shortest(value: float) -> str:
    """Writes a number in the fewest digits. An argument of a SciPy distribution may be an array."""
    return repr(float(value)).removesuffix(".0") if np.ndim(value) == 0 else repr(value)


def _as_floats(method: Quantile, probability: np.ndarray) -> np.ndarray:
    return np.asarray(method(probability), float)


def _from_scipy(given: Any) -> Distribution:
    """Wraps a SciPy distribution of either interface, or anything else with `ppf` or `icdf`."""
    if hasattr(given, "dist"):
        arguments = [*map(_shortest, given.args)]
        arguments += [f"{name}={_shortest(value)}" for name, value in given.kwds.items()]
        text = f"scipy.stats.{given.dist.name}({', '.join(arguments)})"
    else:
        text = " ".join(str(given).split())
        if " at 0x" in text:  # A memory address differs from run to run.
            text = getattr(given, "name", None) or type(given).__name__
    method = given.icdf if hasattr(given, "icdf") else given.ppf
    distribution = _checked(Distribution(text, functools.partial(_as_floats, method)))
    if not hasattr(given, "support"):
        return distribution
    # SciPy's quantile at 0 is finite for an unbounded mixture, and for a discrete distribution it
    # lies below the least value. The support of a discrete one may hold values of no probability.
    least, greatest = map(float, given.support())
    if math.isfinite(least + greatest) and hasattr(given, "pmf") and not hasattr(given, "pdf"):
        least, greatest = distribution.quantile(np.array([1e-300, 1.0])).tolist()
    return replace(distribution, support=(least, greatest))


def _checked(distribution: Distribution) -> Distribution:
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
            'a distribution is a text such as "uniform(0.9, 1.1)", a SciPy distribution or a '
            f"one-dimensional array of observations, not {given!r:.60}"
        )
    if not len(observed):
        raise ValueError("there are no observations to resample")
    for k in np.flatnonzero(~np.isfinite(observed))[:1]:
        raise ValueError(f"observation {k} is {observed[k]}; drop it, or give a finite value")
    observed.sort()
    text = f"{len(observed):,} observations from {observed[0]:.6g} to {observed[-1]:.6g}"
    checksum = zlib.crc32(observed.astype("<f8").tobytes())
    return Distribution(text, functools.partial(_resampled, observed), checksum)
