"""Estimates the share of a result's variance that one parameter explains, from the solved copies.

The result's mean, given the parameter, is fitted by a piecewise linear function. The share is the
part of the variance that this fit explains, less what as many knots would explain by chance. It
needs no independence, and for independent parameters it estimates the first-order Sobol index.

A narrow price band or a long lookup table can lie between the knots. So the fit's residuals are
compared among copies with neighbouring values, and what they have in common is added to the share.
"""

import numpy as np

MOST_COPIES = 1 << 17  # Using more copies than this would change a share by less than 0.01.
FEWEST_COPIES = 10  # With fewer results than this, no share is estimated.
FEWEST_IN_A_TAIL = 8  # An extra knot near an end needs this many copies beyond it.
NEGLIGIBLE = 0.005  # If the fit misses no more than this share of the variance, nothing is added.
FEWEST_FOR_NEIGHBOURS = 500  # With fewer copies than this, a narrow band holds too few to be seen.
NEIGHBOURS = 4  # A group of neighbours has this many copies, unless more of them have one value.
# In a Sobol sequence, a few neighbours in one parameter are often neighbours in another too, so the
# groups must be larger.
SOBOL_NEIGHBOURS = 256
# An effect counts if it exceeds this many standard deviations of what chance alone would give.
BEYOND_CHANCE = 4


def share_of(
    values: np.ndarray, results: np.ndarray, rounding: float, sampling: str
) -> float | None:
    """Returns the share of the variance of `results` that a parameter's `values` explain.

    Results that are NaN are left out. The share is None if too few remain, and 0 if they differ
    only by `rounding`. `sampling` names the design by which the values were drawn.
    """
    if (is_missing := np.isnan(results)).any():
        values, results = values[~is_missing], results[~is_missing]
    count = len(results)
    if count < FEWEST_COPIES:
        return None
    if np.ptp(results) <= rounding:
        return 0.0
    order = np.argsort(values)
    values, deviations = values[order], results[order] - results.mean()
    knots = _knots(values)
    if len(knots) < 2:
        return 0.0

    # The fit's heights at the knots solve tridiagonal normal equations. Each copy lies in a span
    # between two knots, which have the weights `down` and `up` in its fitted value.
    starts = np.searchsorted(values, knots[:-1])
    lengths = np.diff(starts, append=count)
    up = (values - np.repeat(knots[:-1], lengths)) / np.repeat(np.diff(knots), lengths)
    down = 1 - up

    def at_knots(of_left: np.ndarray, of_right: np.ndarray) -> np.ndarray:
        left, right = (np.add.reduceat(terms, starts) for terms in (of_left, of_right))
        return np.append(left, 0.0) + np.append(0.0, right)

    off_diagonal = np.add.reduceat(up * down, starts)
    normal = (
        np.diag(at_knots(down**2, up**2)) + np.diag(off_diagonal, 1) + np.diag(off_diagonal, -1)
    )
    heights = np.linalg.solve(normal, at_knots(down * deviations, up * deviations))
    residuals = deviations - down * np.repeat(heights[:-1], lengths)
    residuals -= up * np.repeat(heights[1:], lengths)
    neighbours = SOBOL_NEIGHBOURS if sampling == "sobol" else NEIGHBOURS
    missed = _shared_by_neighbours(values, residuals, neighbours)
    left_over = (residuals**2).sum() - (
        missed if missed > NEGLIGIBLE * (deviations**2).sum() else 0.0
    )
    unexplained = left_over / (count - len(knots)) / ((deviations**2).sum() / (count - 1))
    return float(np.clip(1 - unexplained, 0, 1))


def _shared_by_neighbours(ordered: np.ndarray, residuals: np.ndarray, neighbours: int) -> float:
    """Returns the part of the residuals' sum of squares that is due to the means of small groups of
    neighbours, or 0 if chance could explain it. It is estimated from products of pairs."""
    if len(ordered) < FEWEST_FOR_NEIGHBOURS:
        return 0.0
    is_first = np.append(True, np.diff(ordered) > 0)
    starts = np.arange(0, len(ordered), neighbours)
    if not is_first.all():  # Copies of one value stay in one group.
        firsts = np.flatnonzero(is_first)
        starts = firsts[np.diff(firsts // neighbours, prepend=-1) > 0]
    size = float(np.abs(residuals).max()) or 1.0
    residuals = residuals / size
    squares = residuals * residuals
    others = np.maximum(np.diff(starts, append=len(ordered)) - 1, 1)
    sums, of_squares, of_fourths = (
        np.add.reduceat(v, starts) for v in (residuals, squares, squares**2)
    )
    shared = ((sums**2 - of_squares) / others).sum()
    by_chance = np.sqrt(2 * ((of_squares**2 - of_fourths) / others**2).sum().clip(0))
    return float(shared) * size**2 if shared > BEYOND_CHANCE * by_chance else 0.0


def failure_share_of(values: np.ndarray, fails: np.ndarray, sampling: str) -> float | None:
    """Returns the share of the variance in whether a copy `fails` that a parameter explains.

    A cause of failure outranks all causes of spread, so a share that chance could give counts as 0.
    """
    if len(fails) >= FEWEST_COPIES and not fails.any():
        return 0.0
    share = share_of(values, fails.astype(float), 0.0, sampling)
    if not share:
        return share
    by_chance = np.sqrt(2 * len(_knots(np.sort(values)))) / len(values)
    return share if share > BEYOND_CHANCE * by_chance else 0.0


def _knots(ordered: np.ndarray) -> np.ndarray:
    """Chooses knots among a parameter's sorted values, at evenly spaced ranks.

    A parameter with few distinct values gets a knot at each. Otherwise the two outer spans are
    halved again and again, since a result may move only when a parameter is extreme.
    """
    most = int(np.clip(round(len(ordered) ** (1 / 3)), 3, 40))
    distinct = ordered[np.append(True, np.diff(ordered) > 0)]
    if len(distinct) <= min(2 * most, len(ordered) // 4):
        return distinct
    even = np.linspace(0, len(ordered) - 1, most).astype(int)
    tail = even[1] >> np.arange(1, 16)
    tail = tail[tail >= FEWEST_IN_A_TAIL]
    return np.unique(ordered[np.concatenate([even, tail, -1 - tail])])
