"""Keeps each copy's last few optimality cuts outside the master problem.

The master has one loss for each group of copies. The best cut of a group at some plan adds up the
best cut of each of its copies there, and takes no solve to make.
"""

import numpy as np

from .risk import RiskMeasure
from .second_stages import Trial

# Each copy keeps at most so many cuts, and fewer if all copies' cuts would take more bytes.
MOST_CUTS, MOST_BYTES = 12, 300_000_000


class CutMemory:
    """The copies have these `weights`, and are dealt out in turn to at most so many `groups`."""

    def __init__(self, weights: np.ndarray, width: int, groups: int, risk: RiskMeasure) -> None:
        count = len(weights)
        self.risk = risk
        self.groups = min(groups, count)
        self._rounds = -(-count // self.groups)
        padded = self._rounds * self.groups
        # These arrays are padded with copies of weight zero, so that the groups are equally large.
        weights = np.pad(weights, (0, padded - count)).reshape(self._rounds, self.groups)
        self.mass = weights.sum(axis=0)
        self._shares = weights / self.mass
        most = int(np.clip(MOST_BYTES // (8 * padded * (width + 1)), 2, MOST_CUTS))
        self._constants = np.zeros((most, padded))
        self._slopes = np.zeros((most, padded, width))
        self._objectives: list[float] = []  # This has the objective of each cut's plan.

    def add(self, trial: Trial, plan: np.ndarray, objective: float) -> None:
        """Keeps the cuts of a trial. If there is no room, they replace those of the worst plan."""
        if len(self._objectives) < len(self._constants):
            self._objectives.append(np.inf)
        slot = int(np.argmax(self._objectives))
        self._objectives[slot] = objective
        self._constants[slot, : len(trial.value)] = trial.value - trial.slopes @ plan
        self._slopes[slot, : len(trial.value)] = trial.slopes

    def cuts_at(self, plan: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the value of each group's best cut, and its slopes in the plan and threshold."""
        known, (_, padded, width) = len(self._objectives), self._slopes.shape
        flat = self._slopes[:known].reshape(-1, width)
        values = self._constants[:known] + (flat @ plan).reshape(known, padded)
        losses = values.max(axis=0)
        best = np.zeros(padded, np.int64)
        for k in range(1, known):
            best[values[k] == losses] = k
        slopes = flat.take(best * padded + np.arange(padded), axis=0)
        losses = losses.reshape(self._shares.shape)
        risk = self.risk
        in_tail = risk.weight / risk.tail * (losses > threshold)
        factors = self._shares * (1 - risk.weight + in_tail)
        by_group = slopes.reshape(self._rounds, self.groups, width).transpose(1, 0, 2)
        in_plan = (factors.T[:, None, :] @ by_group)[:, 0]
        in_threshold = risk.weight - (self._shares * in_tail).sum(axis=0)
        terms = (self._shares * risk.terms(losses, threshold)).sum(axis=0)
        return terms, np.column_stack([in_plan, in_threshold])
