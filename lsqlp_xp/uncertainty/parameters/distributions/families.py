"""Parses a text such as "normal(5, 2, low=4)" into a distribution.

The families do not use scipy.stats, which is slow to import, gives NaN for a width of zero, and
rounds the lognormal and triangular quantiles differently. A seed must keep giving the same copies.
"""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....text.suggestions import did_you_mean
from ...probabilities import normalised
from .base import Distribution, checked, finite, merged, shortest

LARGEST_POISSON = 1e9  # A Poisson distribution is held as a table, which grows with its mean.
_FAMILY_AND_ARGUMENTS = re.compile(r"\s*([A-Za-z_]\w*)\s*\((.*)\)\s*", re.DOTALL)
_SIGNED_PERCENTAGE = re.compile(r"(?<![eE])[-+][\d.]+\s*%")
_USAGES = {
    "uniform": "uniform(low, high)",
    "normal": "normal(mean, std)",
    "lognormal": "lognormal(mean, std)",
    "triangular": "triangular(low, likely, high)",
    "pert": "pert(low, likely, high)",
    "choice": "choice(value, ...)",
    "bernoulli": "bernoulli(probability)",
    "poisson": "poisson(mean)",
    "history": "history(file)",
}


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


def _truncated_normal(
    mean: float, std: float, low: float, high: float, probability: np.ndarray
) -> np.ndarray:
    """Works in logarithms and in the lower tail, so that distant limits lose no digits."""
    from scipy.special import log_ndtr, ndtri_exp

    sign = -1.0 if low - mean > mean - high else 1.0
    at_low, at_high = log_ndtr(sign * (np.array([low, high]) - mean) / std)
    with np.errstate(divide="ignore"):
        share = np.logaddexp(at_low + np.log1p(-probability), at_high + np.log(probability))
    return np.clip(mean + sign * std * ndtri_exp(np.minimum(share, 0.0)), low, high)


def _truncated_lognormal(
    mean: float, std: float, low: float, high: float, probability: np.ndarray
) -> np.ndarray:
    variance = math.log1p((std / mean) ** 2)
    first, last = (math.log(end / mean) if end > 0 else -math.inf for end in (low, high))
    logarithms = _truncated_normal(-variance / 2, math.sqrt(variance), first, last, probability)
    return np.clip(mean * np.exp(logarithms), low, high)


def _counts(first: int, cumulative: np.ndarray, probability: np.ndarray) -> np.ndarray:
    return first + np.searchsorted(cumulative[:-1], probability).astype(float)


# Each function takes the numbers in a distribution's text, and then the probabilities.
_CONTINUOUS: dict[str, Callable[..., np.ndarray]] = {
    "uniform": _uniform,
    "normal": _normal,
    "lognormal": _lognormal,
    "triangular": _triangular,
    "pert": _pert,
}
_TRUNCATED = {"normal": _truncated_normal, "lognormal": _truncated_lognormal}


def of_text(text: str) -> Distribution:
    """Parses and checks a text such as "uniform(0.9, 1.1)"."""
    match = _FAMILY_AND_ARGUMENTS.fullmatch(text)
    family = (match[1] if match else text.strip()).casefold()
    if family not in _USAGES:
        raise ValueError(
            f"the distribution {text[:60]!r} is not known{did_you_mean(family, _USAGES)}. "
            f"The texts are {', '.join(_USAGES.values())}"
        )
    if family == "history":
        raise ValueError("name the table of history, as in history(sales.csv)")
    inside = match[2] if match else ""
    made = _choice(text, inside) if family == "choice" else _of_family(text, family, inside)
    return replace(checked(made), has_signed_percentage=bool(_SIGNED_PERCENTAGE.search(text)))


def _number(word: str) -> float:
    """Returns the value of a number or a percentage, or NaN if the word is neither."""
    digits = word.strip().removesuffix("%")
    try:
        return float(f"{float(digits) / 100:.15g}") if "%" in word else float(digits)
    except ValueError:
        return math.nan


def _of_family(text: str, family: str, inside: str) -> Distribution:
    """Returns a distribution that takes a fixed list of numbers, given the text in its brackets."""
    usage = _USAGES[family]
    names = usage[len(family) + 1 : -1].split(", ")
    words = inside.split(",")
    limits: dict[str, float] = {}
    while family in _TRUNCATED and words and "=" in words[-1]:
        name, _, word = (part.strip() for part in words.pop().partition("="))
        if name not in ("low", "high") or name in limits or not math.isfinite(_number(word)):
            raise ValueError(f"in {text!r}, write the limits as in {family}(5, 2, low=4, high=6)")
        limits[name] = _number(word)
    values = list(map(_number, words))
    if len(values) != len(names) or not np.isfinite(values).all():
        needs = "1 finite number" if len(names) == 1 else f"{len(names)} finite numbers"
        more = ", and then any limits as low= and high=" if family in _TRUNCATED else ""
        raise ValueError(f"{text[:60]!r} needs {needs}: {usage}{more}")
    if "std" in names and values[1] < 0:
        raise ValueError(f"in {text!r}, the standard deviation is negative")
    if "std" in names and "%" in words[1] and "%" not in words[0] and values[0] not in (0, 1):
        raise ValueError(
            f"in {text!r}, the standard deviation may be {values[1]:g} or "
            f"{abs(values[0]) * values[1]:g}; write the one that you mean"
        )
    if "low" in names and values != sorted(values):
        raise ValueError(f"{text!r} needs {' <= '.join(names)}")
    if family == "lognormal" and values[0] <= 0:
        raise ValueError(f"in {text!r}, the mean is that of the value itself, so it is positive")
    stated = [f"{name}={shortest(limits[name])}" for name in ("low", "high") if name in limits]
    canonical = f"{family}({', '.join([*map(shortest, values), *stated])})"
    if family == "bernoulli":
        if not 0 <= values[0] <= 1:
            raise ValueError(f"in {text!r}, the probability must be from 0 to 1, or to 100%")
        return finite(canonical, merged(np.arange(2.0), np.array([1 - values[0], values[0]])))
    if family == "poisson":
        return _poisson(canonical, values[0])
    if not limits:
        return Distribution(canonical, functools.partial(_CONTINUOUS[family], *values))
    low = max(limits.get("low", -math.inf), 0.0 if family == "lognormal" else -math.inf)
    high = limits.get("high", math.inf)
    if not (low < high and values[1]):
        raise ValueError(f"{text!r} needs some values between its limits, and a positive deviation")
    quantile = functools.partial(_TRUNCATED[family], values[0], values[1], low, high)
    return Distribution(canonical, quantile, support=(low, high))


def _poisson(text: str, mean: float) -> Distribution:
    from scipy.special import pdtr

    if not 0 < mean <= LARGEST_POISSON:
        raise ValueError(f"in {text!r}, the mean must be positive, and at most {LARGEST_POISSON:g}")
    reach = 10 * math.sqrt(mean) + 30  # The chance of a count beyond this is under 1e-20.
    first = max(int(mean - reach), 0)
    cumulative = pdtr(np.arange(first, int(mean + reach)), mean)
    return Distribution(text, functools.partial(_counts, first, cumulative), support=(0, math.inf))


def _choice(text: str, inside: str) -> Distribution:
    """Returns the distribution of some listed values, given the text in its brackets."""
    # The count of the values is free, so it cannot show that one was split at a comma.
    if re.search(r"\d,0\d", inside) or (re.search(r"\d,\d", inside) and ", " in inside):
        raise ValueError(
            f"in {text[:60]!r}, a comma may be part of a number. Write numbers as in 1500.5, and "
            "a space after each comma"
        )
    items = [list(map(_number, item.split(":"))) for item in inside.split(",")]
    if {len(item) for item in items} not in ({1}, {2}) or not np.isfinite(items).all():
        raise ValueError(
            f"{text[:60]!r} needs finite numbers as in choice(30, 40, 50), or a probability for "
            "each of them as in choice(1: 95%, 0: 5%). For labels, give a list or a dict, as in "
            '{"dry": 0.4, "wet": 0.6}'
        )
    values, *weights = np.array(items).T
    outcomes = merged(values, normalised(weights[0]) if weights else np.ones(len(values)))
    words = (": ".join(map(shortest, item)) for item in items)
    return finite(f"choice({', '.join(words)})", outcomes)
