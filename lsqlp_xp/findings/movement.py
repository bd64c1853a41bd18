"""Decides which variables, and whether the objective, move too much for the noise in a study.

A variable can be unstable in three ways:

- It *switches* if it is zero in some copies and nonzero in others.
- It *jumps* if it goes from one bound to the other, or keeps to two values that lie well apart.
- It *spreads* if its relative standard deviation is over `ALARM` times the level of the noise.

A level is a relative width of noise. Where the widths differ, trials.py sorts them into bands.

A plan is meant to follow named parameters and scenarios. So if only those move it that much, and
any noise beside them does not, the plan *adapts*, which is no warning.
"""

from dataclasses import dataclass

import numpy as np

from ..batch.monitoring import ALARM, TOLERANCE, bound_widths, has_row_limits
from ..batch.tally import Tally
from ..models.model import column_limits
from ..models.problems import LinearProgram
from ..models.status import is_solved
from ..runs.job import Job
from ..runs.samples.sample import Sample
from ..uncertainty.perturbation.base import LARGEST_DRAW, SIGN
from .ties import Ties
from .trials import Band, Trials

RARE = 0.01  # A change of plan is rare if it happens in less than this share of the optimal copies.
# Two separate values have the greatest variance that their mean and range allow (Bhatia and Davis,
# 2000). A uniform spread has a third of it, and one that is cut off by a bound up to two thirds.
# A variable that has more than this share of that greatest variance is taken to have two values.
TWO_VALUES = 0.85
LEAST_JUMP = 4  # The two values of a jump lie more than this many times the noise apart.
FEWEST_FOR_TWO_VALUES = 30  # With fewer optimal copies, the test for two values is not made.


class Movement:
    """Describes how each variable moved over the optimal copies.

    Attributes
    ----------
    reference
        The nominal x or, if the nominal model has no optimum, the mean x.
    size
        The magnitude against which a variable's moves are measured.
    moved, switches
        Whether a variable moved by more than the tolerance, and whether it switches.
    spread
        The standard deviation over the size.
    priority
        The key by which variables are ranked for the reader, highest first.
    """

    def __init__(self, job: Job, tally: Tally) -> None:
        self.job = job
        self.tally = tally
        self.scale = scale = job.scale_factors[: len(tally.mean)]
        self.reference = job.nominal.x if job.has_plan else tally.mean
        self.size = np.maximum(np.abs(tally.mean), np.abs(self.reference))
        self.moved = tally.greatest - tally.least > 4 * TOLERANCE * scale
        self.spread = self._relative(tally.std)
        # In a linear program, the scale factor keeps a variable near zero from ranking first.
        priority = tally.std / (self.size + scale) if has_row_limits(job.model) else self.spread
        self.priority = np.where(self.moved, priority, 0.0)
        # A variable that may have either sign passes through zero; it does not switch off.
        one_sided = (tally.least > -TOLERANCE * scale) | (tally.greatest < TOLERANCE * scale)
        sometimes = (tally.in_use > 0) & (tally.in_use < tally.solved)
        self.switches = self.moved & one_sided & sometimes

    def _relative(self, std: np.ndarray) -> np.ndarray:
        return np.where(self.moved, std / np.maximum(self.size, TOLERANCE * self.scale), 0.0)

    def jumps(self, level: float) -> np.ndarray:
        """Returns which variables jump, under noise of this `level`. One that switches does not."""
        job = self.job
        tally = self.tally
        lower, upper = column_limits(job.model)
        below, above = bound_widths(job.perturbation.widths(LARGEST_DRAW))
        low = lower + below + TOLERANCE * self.scale
        high = upper - above - TOLERANCE * self.scale
        jumps = (tally.least <= np.minimum(low, high)) & (tally.greatest >= np.maximum(low, high))
        jumps &= lower < upper
        is_drawn = not job.is_listed and not job.has_parameters
        smooth = is_drawn and not np.diff(job.perturbation.draw_start)[SIGN]
        if smooth and tally.solved >= FEWEST_FOR_TWO_VALUES:
            most = (tally.mean - tally.least) * (tally.greatest - tally.mean)
            apart = tally.greatest - tally.least > LEAST_JUMP * level * self.size
            jumps |= apart & (tally.std**2 > TWO_VALUES * most)
        return jumps & self.moved & ~self.switches

    @property
    def share_away(self) -> np.ndarray:
        """Estimates the share of copies in which each variable is away from its reference value.
        The estimate holds only for a variable that switches or jumps."""
        tally = self.tally
        in_use = tally.in_use / max(tally.solved, 1)
        switched = np.where(np.abs(self.reference) > TOLERANCE * self.scale, 1 - in_use, in_use)
        lower, upper = column_limits(self.job.model)
        span = np.minimum(tally.greatest - tally.least, upper - lower)
        jumped = np.abs(tally.mean - self.reference) / np.where(span > 0, span, np.inf)
        return np.where(self.switches, switched, np.minimum(jumped, 1.0))

    def spreads(self, level: float, rare: float = 0.0) -> np.ndarray:
        """Returns which variables spread, even without the `rare` share of the farthest copies."""
        farthest = np.maximum(
            self.tally.greatest - self.reference, self.reference - self.tally.least
        )
        variance = self.tally.std**2 - rare * np.where(self.moved, farthest, 0.0) ** 2
        return self._relative(np.sqrt(np.maximum(variance, 0.0))) > ALARM * level

    def unstable(self, level: float, ties: Ties, rare: float = 0.0) -> np.ndarray:
        """Returns which variables are unstable under noise of this `level`.

        Moves among tied optima do not count. Nor does a change of plan in a `rare` share of the
        copies, if that share is given.
        """
        flagged = self.spreads(level, rare)
        if not rare:
            flagged |= self.switches | self.jumps(level)
        excused = ties.tied.copy()
        for j, (low, high) in ties.ranges.items():
            margin = ALARM * level * max(abs(low), abs(high), self.scale[j] / 8)
            excused[j] = (
                low - margin <= self.tally.least[j] and self.tally.greatest[j] <= high + margin
            )
        return flagged & ~excused


@dataclass
class Instability:
    """Lists the indices of the unstable variables, in order of priority."""

    always: list[int]  # These are unstable even without a rare change of plan.
    rarely: list[int]  # These are unstable only through such a change.
    jumps: np.ndarray  # This says of every variable whether it is unstable and jumps.
    changed: float  # An unstable variable switches or jumps in about this share of the copies.
    adapts: bool  # This is True if parameters or scenarios cause all of that, and noise none.


def instability(movement: Movement, trials: Trials, ties: Ties) -> Instability:
    """Finds the unstable variables, and sets apart those that only a rare change of plan moves."""
    flagged = _unstable_in_any_band(movement, trials, ties, 0.0)
    jumps = flagged & movement.jumps(trials.bands[0].level)
    shares = movement.share_away[jumps | (flagged & movement.switches)]
    tally = movement.tally
    other_plans = 1 - tally.plans[:1, 1].sum() / max(tally.solved, 1)
    # Variables change together, so their shares overlap.
    changed = float(max(shares.max(initial=0.0), min(shares.sum(), other_plans)))
    always = (
        flagged & _unstable_in_any_band(movement, trials, ties, changed)
        if 0 < changed < RARE
        else flagged
    )
    order = np.argsort(-movement.priority, kind="stable")
    rarely = flagged & ~always
    adapts = may_adapt(movement.job) and not any(
        _unstable_alone(movement, trials, band, ties, flagged).any() for band in trials.of_noise
    )
    return Instability(
        order[always[order]].tolist(), order[rarely[order]].tolist(), jumps, changed, adapts
    )


def may_adapt(job: Job) -> bool:
    """Returns whether x is a plan that is meant to follow parameters or scenarios. No fit is."""
    return (job.has_parameters or job.is_listed) and isinstance(job.model, LinearProgram)


def _unstable_alone(
    movement: Movement,
    trials: Trials,
    band: Band,
    ties: Ties,
    suspects: np.ndarray,
    rare: float = 0.0,
) -> np.ndarray:
    """Returns which of the `suspects` are unstable in a trial without noise wider than `band`."""
    if not suspects.any():
        return suspects
    alone = Movement(movement.job, trials.under(band).tally)
    return suspects & alone.unstable(band.level, ties, rare)


def _unstable_in_any_band(
    movement: Movement, trials: Trials, ties: Ties, rare: float
) -> np.ndarray:
    """Returns which variables are unstable for the widest band of noise, or for a narrower band
    when a trial leaves all the wider noise out."""
    flagged = movement.unstable(trials.level, ties, rare)
    for band in trials.narrower:
        suspects = movement.unstable(band.level, ties, rare) & ~flagged
        flagged |= _unstable_alone(movement, trials, band, ties, suspects, rare)
    return flagged


@dataclass
class ObjectiveInstability:
    """Describes an objective that changes sign, or spreads far more than the noise."""

    spread: float  # This is its standard deviation over its size.
    too_wide: bool
    # In this many copies its sign is opposite to that of the nominal objective or, if there is no
    # nominal optimum, to that of the mean.
    other_sign: int
    adapts: bool  # This is True if parameters or scenarios cause that, and noise alone would not.


def objective_instability(
    job: Job, tally: Tally, objectives: Sample, trials: Trials
) -> ObjectiveInstability | None:
    """Says how a linear program's objective is unstable. Returns None if it is not, or in a fit."""
    model = job.model
    if not isinstance(model, LinearProgram) or tally.solved < 2:
        return None
    x = np.maximum(np.abs(tally.least), np.abs(tally.greatest))
    rounding = TOLERANCE * (np.abs(model.c) @ x + abs(model.offset))
    if objectives.high - objectives.low <= rounding:
        return None
    nominal = float(job.nominal.fun) if job.has_plan else objectives.mean
    size = max(abs(nominal), abs(objectives.mean), rounding)

    spread = objectives.std / size if size else np.inf

    def is_wide_alone(band: Band) -> bool:
        if spread <= ALARM * band.level:
            return False
        chunk = trials.under(band)
        fun = chunk.fun[is_solved(chunk.status)]
        return len(fun) > 1 and fun.std(ddof=1) > max(ALARM * band.level * size, rounding)

    too_wide = spread > ALARM * trials.level or any(map(is_wide_alone, trials.narrower))
    other_sign = 0
    if objectives.low < -rounding and objectives.high > rounding:
        negative, _, positive = objectives.histogram(
            np.array([-np.inf, -rounding, rounding, np.inf])
        )
        other_sign = int(negative if nominal >= 0 else positive)
    if not (too_wide or other_sign):
        return None
    adapts = may_adapt(job) and not any(map(is_wide_alone, trials.of_noise))
    return ObjectiveInstability(spread, too_wide, other_sign, adapts)
