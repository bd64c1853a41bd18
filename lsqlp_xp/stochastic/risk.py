"""Defines `RiskMeasure`, which turns the copies' losses into the one number that is minimised."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class RiskMeasure:
    """A mix of the mean and the CVaR of the worst `tail`, in which the latter has this `weight`.

    The CVaR is the least value of t + E[max(loss - t, 0)] / tail over all thresholds t (Rockafellar
    and Uryasev, 2000). All `weights` below are probabilities, which sum to one.
    """

    weight: float
    tail: float

    def threshold(self, losses: np.ndarray, weights: np.ndarray) -> float:
        """Returns the best threshold, which is the value at risk. It is 0 if it plays no part."""
        if not self.weight:
            return 0.0
        order = np.argsort(-losses)
        rank = int(np.searchsorted(np.cumsum(weights[order]), self.tail))
        return float(losses[order[min(rank, len(order) - 1)]])

    def terms(self, losses: np.ndarray, threshold: float) -> np.ndarray:
        """Returns what each copy contributes, to be averaged with its weight."""
        if not self.weight:
            return losses
        in_tail = threshold + np.maximum(losses - threshold, 0.0) / self.tail
        return (1 - self.weight) * losses + self.weight * in_tail

    def of(self, losses: np.ndarray, weights: np.ndarray) -> float:
        return float(weights @ self.terms(losses, self.threshold(losses, weights)))
