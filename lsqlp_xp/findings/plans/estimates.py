"""Works out means, tails and paired differences from the losses of plans in the same copies.

A loss is a copy's objective, negated if that is maximised. It is infinite if the plan fails there.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.batched import quiet
from ...runs.samples.stopping import interval
from ...stochastic.risk import RiskMeasure
from .schema import Estimate, PlanResult

SAME_LOSS = 1e-9  # Two losses count as equal within this share of their size.


def student_t(probability: float, count: int) -> float:
    """Returns a quantile of the distribution of a standardised mean of `count` values."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, probability))


@dataclass(frozen=True, eq=False)
class Estimates:
    """The copies have these `weights`. They are equal, unless the copies are exact: all there are.
    `sense` is -1 if the objective is maximised, and `threshold` is in its own sense."""

    weights: np.ndarray
    is_exact: bool
    sense: float
    tail: float
    threshold: float | None

    def share(self, is_such: np.ndarray) -> float:
        if not self.is_exact:
            return float(is_such.mean())
        inside, outside = self.weights @ is_such, self.weights @ ~is_such
        return float(inside / (inside + outside))

    def mean(self, values: np.ndarray) -> Estimate:
        """Returns the mean of the values that are finite."""
        has_value = np.isfinite(values) & (self.weights > 0)
        left_out = self.share(~has_value)
        if not has_value.any():
            return {"mean": None, "interval": None, "left_out": left_out}
        values = values[has_value]
        mean = float(np.average(values, weights=self.weights[has_value])) + 0.0
        if not self.is_exact and len(values) < 2:
            return {"mean": mean, "interval": None, "left_out": left_out}
        error = 0.0
        if not self.is_exact:
            error = student_t(0.975, len(values)) * float(values.std(ddof=1)) / len(values) ** 0.5
        return {"mean": mean, "interval": [mean - error, mean + error], "left_out": left_out}

    @staticmethod
    @quiet
    def gains(losses: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Returns how much smaller each loss is than the other. It is NaN if both plans fail."""
        gains = others - losses
        size = np.minimum(np.abs(losses), np.abs(others))
        return np.where(np.abs(gains) <= SAME_LOSS * size, 0.0, gains)

    def is_past_threshold(self, losses: np.ndarray) -> np.ndarray:
        """Returns whether each copy fails or does worse than the threshold."""
        level = np.inf if self.threshold is None else self.sense * self.threshold
        return self.gains(np.full(len(losses), level), losses) > 0

    def result(self, name: str, losses: np.ndarray) -> PlanResult:
        fails = losses == np.inf
        holds = np.isfinite(losses) & (self.weights > 0)
        cvar = probability = likely = None
        if holds.any():
            weights = self.weights[holds] / self.weights[holds].sum()
            cvar = self.sense * RiskMeasure(1.0, self.tail).of(losses[holds], weights) + 0.0
            values = self.sense * losses[holds] + 0.0
            likely = np.quantile(
                values, [0.05, 0.95], weights=weights, method="inverted_cdf"
            ).tolist()
        if self.threshold is not None:
            probability = self.share(self.is_past_threshold(losses))
        share = self.share(fails)
        return {
            "name": name,
            **self.mean(self.sense * losses),
            "range": likely,
            "cvar": cvar,
            "fails": share,
            "fails_interval": [share] * 2
            if self.is_exact
            else list(interval(fails.sum(), len(fails))),
            "probability": probability,
        }
