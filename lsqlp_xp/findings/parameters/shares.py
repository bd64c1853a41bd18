"""What knowing one parameter would tell about a result, from the copies already solved.

The result's mean, given the parameter, is fitted as a broken line. The share is the part of the
variance that the line explains, less what as many knots would explain by chance. It needs no
independence, and for independent parameters it estimates the first-order Sobol index.

A narrow price band or a long lookup table lies between the line's knots. What the line leaves is
therefore compared among neighbouring copies, and what those have in common is added to the share.
"""

import numpy as np

MOST_COPIES = 1 << 17  # more would change a share by less than 0.01
FEWEST_COPIES = 10
FEWEST_IN_A_TAIL = 8  # copies beyond a knot
NEGLIGIBLE = 0.005  # of the variance; the line has then missed nothing that would show
FEWEST_FOR_NEIGHBOURS = 500  # copies; with fewer, a narrow band holds too few to be seen
NEIGHBOURS = 4  # copies in a group, unless more of them have one value
# In a Sobol sequence, a few neighbours in one parameter are often neighbours in another too.
SOBOL_NEIGHBOURS = 256
BEYOND_CHANCE = 4  # standard deviations of the share of a parameter that has no effect


def share_of(
    values: np.ndarray, results: np.ndarray, rounding: float, sampling: str
) -> float | None:
    """Returns None if too few results are not NaN, and 0 if they differ only by `rounding`."""
    values = values[~np.isnan(results)]
    results = results[~np.isnan(results)]
    count = len(results)
    if count < FEWEST_COPIES:
        return None
    if np.ptp(results) <= rounding:
        return 0.0
    moves = results - results.mean()
    order = np.argsort(values)
    knots = _knots(values[order])
    if len(knots) < 2:
        return 0.0

    left = np.clip(np.searchsorted(knots, values, "right") - 1, 0, len(knots) - 2)
    up = (values - knots[left]) / (knots[left + 1] - knots[left])
    down = 1 - up

    def at_knots(of_left: np.ndarray, of_right: np.ndarray) -> np.ndarray:
        return np.bincount(left, of_left, len(knots)) + np.bincount(left + 1, of_right, len(knots))

    beside = np.bincount(left, up * down, len(knots) - 1)
    normal = np.diag(at_knots(down**2, up**2)) + np.diag(beside, 1) + np.diag(beside, -1)
    heights = np.linalg.solve(normal, at_knots(down * moves, up * moves))
    rest = moves - down * heights[left] - up * heights[left + 1]
    neighbours = SOBOL_NEIGHBOURS if sampling == "sobol" else NEIGHBOURS
    missed = _shared_by_neighbours(values[order], rest[order], neighbours)
    left_over = (rest**2).sum() - (missed if missed > NEGLIGIBLE * (moves**2).sum() else 0.0)
    unexplained = left_over / (count - len(knots)) / ((moves**2).sum() / (count - 1))
    return float(np.clip(1 - unexplained, 0, 1))


def _shared_by_neighbours(ordered: np.ndarray, residuals: np.ndarray, neighbours: int) -> float:
    """Returns the part of the residuals' sum of squares that is due to the means of small groups of
    neighbours, or 0 if chance could explain it. It is estimated from products of pairs."""
    if len(ordered) < FEWEST_FOR_NEIGHBOURS:
        return 0.0
    is_first = np.append(True, np.diff(ordered) > 0)
    group = np.maximum.accumulate(np.where(is_first, np.arange(len(ordered)), 0)) // neighbours
    size = float(np.abs(residuals).max()) or 1.0
    residuals = residuals / size
    squares = residuals * residuals
    others = np.maximum(np.bincount(group) - 1, 1)
    sums, of_squares, of_fourths = (np.bincount(group, v) for v in (residuals, squares, squares**2))
    shared = ((sums**2 - of_squares) / others).sum()
    by_chance = np.sqrt(2 * ((of_squares**2 - of_fourths) / others**2).sum().clip(0))
    return float(shared) * size**2 if shared > BEYOND_CHANCE * by_chance else 0.0


def failure_share_of(values: np.ndarray, fails: np.ndarray, sampling: str) -> float | None:
    """Returns the share in whether a copy fails. Any cause of failure outranks all causes of
    spread, so a share that chance could give counts as 0."""
    share = share_of(values, fails.astype(float), 0.0, sampling)
    if not share:
        return share
    by_chance = np.sqrt(2 * len(_knots(np.sort(values)))) / len(values)
    return share if share > BEYOND_CHANCE * by_chance else 0.0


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
