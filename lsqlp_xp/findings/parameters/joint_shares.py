"""Estimates the share of a result's variance that a parameter with many draws, or labels, explains.

Where many copies have the same outcome, as with labels or a short history, the share comes from
the variance among the copies of each outcome, and misses nothing.

Otherwise a cubic in each draw is fitted to one half of the copies, and their sum predicts the other
half. shares.py then finds what any function of that sum explains. That covers a result which bends
with the total of the draws, but not other interactions among them, so it can be too low.
"""

import numpy as np

from .shares import BEYOND_CHANCE, FEWEST_COPIES, share_of

DEGREE = 3
LARGEST_ERROR = 0.1  # A share whose standard error would be larger than this is not given.
MOST_DISTINCT = 0.75  # Copies are grouped by outcome if at most this share of them are distinct.


def joint_share_of(
    values: np.ndarray, results: np.ndarray, rounding: float, *, is_independent: bool
) -> tuple[float | None, float]:
    """Returns the share that some columns of `values` explain together, and the largest share that
    chance would give. `is_independent` says that the columns are drawn independently.

    As in `share_of`, results that are NaN are left out, and the share is None if too few remain
    for so many columns.
    """
    is_known = ~np.isnan(results)
    results = results[is_known]
    count = len(results)
    if count < 2 * FEWEST_COPIES:
        return None, 0.0
    if np.ptp(results) <= rounding:
        return 0.0, 0.0
    results = (results - results.mean()) / results.std(ddof=1)
    group = _outcomes(values, is_known)
    sizes = np.bincount(group)
    if len(sizes) <= MOST_DISTINCT * count:
        residuals = results - (np.bincount(group, results) / sizes)[group]
        share = 1 - (residuals**2).sum() / (count - len(sizes))
        by_chance = np.sqrt(2 * len(sizes) / (count * (count - len(sizes))))
    elif (error := 2 * np.sqrt(DEGREE * values.shape[1]) / count) > LARGEST_ERROR:
        return None, 0.0
    else:
        predicted, additive = _predicted(values, is_known, results)
        share = share_of(predicted, results, 0.0, "random") or 0.0
        share = max(share, additive) if is_independent else share
        by_chance = error + np.sqrt(count ** (1 / 3)) / count
    return float(np.clip(share, 0, 1)), float(BEYOND_CHANCE * by_chance)


def _outcomes(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Numbers the `chosen` rows from 0, so that equal rows get the same number."""
    group = np.zeros(np.count_nonzero(chosen), np.int64)
    for column in values.T:
        distinct, code = np.unique(column[chosen], return_inverse=True)
        group = np.unique(group * len(distinct) + code, return_inverse=True)[1]
        if group.max() >= MOST_DISTINCT * len(group):  # The caller has no use for finer groups.
            break
    return group


def _predicted(
    values: np.ndarray, chosen: np.ndarray, results: np.ndarray
) -> tuple[np.ndarray, float]:
    """Returns each result as the other half of the copies predicts it, and the sum of the columns'
    own shares. That sum multiplies the two halves' coefficients, so chance adds nothing to it."""
    half = len(results) // 2
    predicted = np.zeros(len(results))
    additive = 0.0
    for column in values.T:
        centred = column[chosen] - column[chosen].mean()
        scaled = centred / (centred.std() or 1.0)
        basis = [np.ones(len(results))]
        for _ in range(DEGREE):
            power = basis[-1] * scaled
            for earlier in basis:
                power -= earlier * (earlier @ power / len(power))
            if (size := power.std()) < 1e-6:  # The column has too few distinct values for it.
                break
            basis.append(power := power / size)
            first, second = (part.mean() for part in np.split(power * results, [half]))
            predicted[:half] += second * power[:half]
            predicted[half:] += first * power[half:]
            additive += first * second
    return predicted, additive
