"""What knowing one parameter would tell about a result, from the copies already solved.

The result's mean, given the parameter, is fitted as a broken line. The share is the part of the
variance that the line explains, less what as many knots would explain by chance. It needs no
independence, and for independent parameters it estimates the first-order Sobol index.
"""

from dataclasses import dataclass

import numpy as np

MOST_COPIES = 1 << 17  # more would change a share by less than 0.01
FEWEST_COPIES = 10
FEWEST_IN_A_TAIL = 8  # copies beyond a knot
ENDS = (0.05, 0.95)  # the parameter's quantiles between which its swing is measured


@dataclass
class Effect:
    share: float
    values: list[float]  # of the parameter, at those quantiles
    results: list[float]  # the mean result there


def effect_of(values: np.ndarray, results: np.ndarray) -> Effect | None:
    """None if there are too few results that are not NaN."""
    values = values[~np.isnan(results)]
    results = results[~np.isnan(results)]
    count = len(results)
    if count < FEWEST_COPIES:
        return None
    ordered = np.sort(values)
    ends = ordered[np.rint(np.array(ENDS) * (count - 1)).astype(int)]
    mean = float(results.mean())
    moves = results - mean
    knots = _knots(ordered)
    if len(knots) < 2 or np.ptp(results) <= 1e-11 * np.abs(results).max():
        return Effect(0.0, ends.tolist(), [mean, mean])

    left = np.clip(np.searchsorted(knots, values, "right") - 1, 0, len(knots) - 2)
    up = (values - knots[left]) / (knots[left + 1] - knots[left])
    down = 1 - up

    def at_knots(of_left: np.ndarray, of_right: np.ndarray) -> np.ndarray:
        return np.bincount(left, of_left, len(knots)) + np.bincount(left + 1, of_right, len(knots))

    beside = np.bincount(left, up * down, len(knots) - 1)
    normal = np.diag(at_knots(down**2, up**2)) + np.diag(beside, 1) + np.diag(beside, -1)
    heights = np.linalg.solve(normal, at_knots(down * moves, up * moves))
    rest = moves - down * heights[left] - up * heights[left + 1]
    unexplained = (rest**2).sum() / (count - len(knots)) / ((moves**2).sum() / (count - 1))
    swing = np.clip(mean + np.interp(ends, knots, heights), results.min(), results.max())
    return Effect(float(np.clip(1 - unexplained, 0, 1)), ends.tolist(), swing.tolist())


def _knots(ordered: np.ndarray) -> np.ndarray:
    """Values that occur, at even ranks. A parameter with few values gets a knot at each.

    The outer spans are halved again and again: a result may move only when a parameter is extreme.
    """
    most = int(np.clip(round(len(ordered) ** (1 / 3)), 3, 40))
    distinct = ordered[np.append(True, np.diff(ordered) > 0)]
    if len(distinct) <= min(2 * most, len(ordered) // 4):
        return distinct
    even = np.linspace(0, len(ordered) - 1, most).astype(int)
    tail = even[1] >> np.arange(1, 16)
    tail = tail[tail >= FEWEST_IN_A_TAIL]
    return np.unique(ordered[np.concatenate([even, tail, -1 - tail])])
