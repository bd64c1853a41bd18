"""A parameter's distribution. All that a study needs of one is its quantile function."""

import functools
import inspect
import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...formats.text import nearest

Quantile = Callable[[np.ndarray], np.ndarray]

LEFT_OUT = 0.0015  # at each end of an unbounded distribution, so that its range holds 99.7%
_TEXT = re.compile(r"\s*([A-Za-z_]\w*)\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    text: str
    quantile: Quantile
    checksum: int = 0  # of observations, which the text does not spell out
    support: tuple[float, float] | None = None  # its ends, where its quantiles may not give them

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
        """Its ends or, if it is unbounded, its central 99.7%."""
        if self.is_bounded:
            return self._ends
        low, high = self.quantile(np.array([LEFT_OUT, 1 - LEFT_OUT])).tolist()
        return low, high


def distribution_from(given: Any) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if isinstance(given, str):
        return _from_text(given)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _from_scipy(given)
    return _from_observations(given)


def _uniform(low: float, high: float, share: np.ndarray) -> np.ndarray:
    return np.minimum(low + (high - low) * share, high)


def _normal(mean: float, std: float, share: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return mean + std * ndtri(share) if std else np.full(share.shape, mean)


def _lognormal(mean: float, std: float, share: np.ndarray) -> np.ndarray:
    variance = math.log1p((std / mean) ** 2)
    return mean * np.exp(_normal(-variance / 2, math.sqrt(variance), share))


def _triangular(low: float, likely: float, high: float, share: np.ndarray) -> np.ndarray:
    width = high - low
    rising = low + np.sqrt(share * width * (likely - low))
    falling = high - np.sqrt((1 - share) * width * (high - likely))
    return np.clip(np.where(share * width < likely - low, rising, falling), low, high)


def _pert(low: float, likely: float, high: float, share: np.ndarray) -> np.ndarray:
    from scipy.special import betaincinv

    place = (likely - low) / (high - low) if high > low else 0.5
    return _uniform(low, high, betaincinv(1 + 4 * place, 5 - 4 * place, share))


_FAMILIES: dict[str, Callable[..., np.ndarray]] = {
    "uniform": _uniform,
    "normal": _normal,
    "lognormal": _lognormal,
    "triangular": _triangular,
    "pert": _pert,
}


def _arguments(family: str) -> list[str]:
    return list(inspect.signature(_FAMILIES[family]).parameters)[:-1]


def _usage(family: str) -> str:
    return f"{family}({', '.join(_arguments(family))})"


def _from_text(text: str) -> Distribution:
    found = _TEXT.fullmatch(text)
    family = (found[1] if found else text.strip()).casefold()
    if family not in _FAMILIES:
        raise ValueError(
            f"the distribution {text[:60]!r} is not known{nearest(family, _FAMILIES)}. "
            f"The texts are {', '.join(map(_usage, _FAMILIES))}"
        )
    names = _arguments(family)
    try:
        values = [float(word) for word in found[2].split(",")] if found else []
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
    tidy = f"{family}({', '.join(map(_shortest, values))})"
    return _checked(Distribution(tidy, functools.partial(_FAMILIES[family], *values)))


def _shortest(value: Any) -> str:
    return repr(float(value)).removesuffix(".0") if np.ndim(value) == 0 else repr(value)


def _through(method: Quantile, share: np.ndarray) -> np.ndarray:
    return np.asarray(method(share), float)


def _from_scipy(given: Any) -> Distribution:
    if hasattr(given, "dist"):
        arguments = [*map(_shortest, given.args)]
        arguments += [f"{name}={_shortest(value)}" for name, value in given.kwds.items()]
        text = f"scipy.stats.{given.dist.name}({', '.join(arguments)})"
    else:
        text = " ".join(str(given).split())
        if " at 0x" in text:  # an address differs from run to run
            text = getattr(given, "name", None) or type(given).__name__
    method = given.icdf if hasattr(given, "icdf") else given.ppf
    law = _checked(Distribution(text, functools.partial(_through, method)))
    if not hasattr(given, "support"):
        return law
    # SciPy's quantile at 0 is finite for an unbounded mixture, and for a discrete distribution it
    # lies below the least value. The support of a discrete one may hold values of no probability.
    least, greatest = map(float, given.support())
    if math.isfinite(least + greatest) and hasattr(given, "pmf") and not hasattr(given, "pdf"):
        least, greatest = law.quantile(np.array([1e-300, 1.0])).tolist()
    return replace(law, support=(least, greatest))


def _checked(law: Distribution) -> Distribution:
    shares = np.array([1e-10, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-10])
    try:
        with np.errstate(all="ignore"):
            values = law.quantile(shares)
            is_single = law.quantile(shares[:1]).shape == (1,) and values.shape == shares.shape
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"the distribution {law.text} cannot be used: {error}") from None
    if not is_single:
        raise ValueError(f"{law.text} is several distributions, and a parameter has one")
    if not np.isfinite(values).all():
        raise ValueError(f"{law.text} gives no finite values; check its arguments")
    return law


def _resampled(ordered: np.ndarray, share: np.ndarray) -> np.ndarray:
    return ordered[np.minimum((share * len(ordered)).astype(np.int64), len(ordered) - 1)]


def _from_observations(given: Any) -> Distribution:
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
