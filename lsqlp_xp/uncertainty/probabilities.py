"""Checks the probabilities that a user gives to outcomes or scenarios."""

import math

import numpy as np

SLACK_IN_SUM = 1e-3  # Probabilities may miss a sum of one by this much, since people round them.


def normalised(probabilities: np.ndarray) -> np.ndarray:
    """Returns the probabilities scaled to a sum of one. Raises unless they nearly have that sum."""
    if (probabilities < 0).any():
        raise ValueError(f"the probability {probabilities.min():g} is negative")
    total = math.fsum(probabilities)
    if not abs(total - 1) <= SLACK_IN_SUM + 1e-12:
        raise ValueError(
            f"the probabilities add up to {100 * total:.6g}%; make them add up to 100%, "
            f"within {100 * SLACK_IN_SUM:g}%"
        )
    return probabilities / total
