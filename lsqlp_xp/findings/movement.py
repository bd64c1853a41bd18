"""How the variables and the objective moved, and which of them moved too much."""

from dataclasses import dataclass

import numpy as np

from ..batch.job import Job
from ..batch.monitoring import ALARM, TOLERANCE, bound_widths, has_row_limits
from ..batch.tally import Tally
from ..models.model import column_limits
from ..models.problems import LinearProgram
from ..models.status import OPTIMAL
from ..runs.samples.sample import Sample
from ..uncertainty.perturbation import REACH, SIGN
from .ties import Ties
from .trials import Band, Trials

RARE = 0.01  # of the optimal copies
# Two separate values have the greatest variance that their mean and range allow (Bhatia and Davis,
# 2000). A uniform spread has a third of it, and one that is cut off by a bound up to two thirds.
TWO_VALUES = 0.85
LEAST_JUMP = 4  # times the noise
ENOUGH_FOR_A_SHAPE = 30  # copies


class Movement:
    """Of each variable, over the optimal copies."""

    def __init__(self, job: Job, tally: Tally) -> None:
        self.job = job
        self.tally = tally
        self.unit = unit = job.scale_factors[: len(tally.mean)]
        self.home = job.nominal.x if job.has_plan else tally.mean
        self.size = np.maximum(np.abs(tally.mean), np.abs(self.home))
        self.moved = tally.greatest - tally.least > 4 * TOLERANCE * unit
        self.spread = self._relative(tally.std)
        # What ranks the variables: a program's standard deviations, in equilibrated units.
        weight = tally.std / (self.size + unit) if has_row_limits(job.model) else self.spread
        self.weight = np.where(self.moved, weight, 0.0)
        # A variable that may have either sign passes through zero; it does not switch off.
        one_sided = (tally.least > -TOLERANCE * unit) | (tally.greatest < TOLERANCE * unit)
        sometimes = (tally.in_use > 0) & (tally.in_use < tally.solved)
        self.switches = self.moved & one_sided & sometimes

    def _relative(self, std: np.ndarray) -> np.ndarray:
        return np.where(self.moved, std / np.maximum(self.size, TOLERANCE * self.unit), 0.0)

    def jumps(self, level: float) -> np.ndarray:
        """Those that go from one bound to the other, or keep to two values well apart."""
        job = self.job
        tally = self.tally
        lower, upper = column_limits(job.model)
        below, above = bound_widths(job.perturbation.widths(REACH))
        low = lower + below + TOLERANCE * self.unit
        high = upper - above - TOLERANCE * self.unit
        jumps = (tally.least <= np.minimum(low, high)) & (tally.greatest >= np.maximum(low, high))
        jumps &= lower < upper
        is_drawn = not job.is_listed and not job.perturbation.computed
        smooth = is_drawn and not np.diff(job.perturbation.draw_start)[SIGN]
        if smooth and tally.solved >= ENOUGH_FOR_A_SHAPE:
            most = (tally.mean - tally.least) * (tally.greatest - tally.mean)
            apart = tally.greatest - tally.least > LEAST_JUMP * level * self.size
            jumps |= apart & (tally.std**2 > TWO_VALUES * most)
        return jumps & self.moved & ~self.switches

    @property
    def away(self) -> np.ndarray:
        """The share of copies in which one that switches or jumps is not as in the nominal plan."""
        tally = self.tally
        in_use = tally.in_use / max(tally.solved, 1)
        switched = np.where(np.abs(self.home) > TOLERANCE * self.unit, 1 - in_use, in_use)
        lower, upper = column_limits(self.job.model)
        span = np.minimum(tally.greatest - tally.least, upper - lower)
        jumped = np.abs(tally.mean - self.home) / np.where(span > 0, span, np.inf)
        return np.where(self.switches, switched, np.minimum(jumped, 1.0))

    def spreads(self, level: float, rare: float = 0.0) -> np.ndarray:
        """Those that spread too far, even without the share `rare` of the farthest copies."""
        farthest = np.maximum(self.tally.greatest - self.home, self.home - self.tally.least)
        variance = self.tally.std**2 - rare * np.where(self.moved, farthest, 0.0) ** 2
        return self._relative(np.sqrt(np.maximum(variance, 0.0))) > ALARM * level

    def too_much(self, level: float, ties: Ties, rare: float = 0.0) -> np.ndarray:
        """Those that move too much for noise of this `level`, but for moves that a tie allows.
        With a `rare` share, a change of plan in that many copies does not count."""
        flagged = self.spreads(level, rare)
        if not rare:
            flagged |= self.switches | self.jumps(level)
        excused = ties.tied.copy()
        for j, (low, high) in ties.ranges.items():
            margin = ALARM * level * max(abs(low), abs(high), self.unit[j] / 8)
            excused[j] = (
                low - margin <= self.tally.least[j] and self.tally.greatest[j] <= high + margin
            )
        return flagged & ~excused


@dataclass
class Instability:
    """The variables that move too much, most first."""

    always: list[int]
    rarely: list[int]  # only through a change of plan in few copies
    jumps: np.ndarray  # for each variable
    changed: float  # about the share of copies in which one of them switches or jumps


def instability(movement: Movement, trials: Trials, ties: Ties) -> Instability:
    flagged = _too_much(movement, trials, ties, 0.0)
    jumps = flagged & movement.jumps(trials.bands[0].level)
    shares = movement.away[jumps | (flagged & movement.switches)]
    tally = movement.tally
    other_plans = 1 - tally.plans[:1, 1].sum() / max(tally.solved, 1)
    # Variables change together, so their shares overlap.
    changed = float(max(shares.max(initial=0.0), min(shares.sum(), other_plans)))
    always = flagged & _too_much(movement, trials, ties, changed) if 0 < changed < RARE else flagged
    order = np.argsort(-movement.weight, kind="stable")
    rarely = flagged & ~always
    return Instability(order[always[order]].tolist(), order[rarely[order]].tolist(), jumps, changed)


def _too_much(movement: Movement, trials: Trials, ties: Ties, rare: float) -> np.ndarray:
    """Each variable is judged against the narrowest noise that moves it too much on its own."""
    flagged = movement.too_much(trials.level, ties, rare)
    for band in trials.narrower:
        suspects = movement.too_much(band.level, ties, rare) & ~flagged
        if suspects.any():
            alone = Movement(movement.job, trials.under(band).tally)
            flagged |= suspects & alone.too_much(band.level, ties, rare)
    return flagged


@dataclass
class Swing:
    """An objective that changes sign, or spreads far more than the noise."""

    spread: float  # its standard deviation over its size
    too_wide: bool
    other_sign: int  # copies, against the nominal objective or else the mean


def objective_swing(job: Job, tally: Tally, objectives: Sample, trials: Trials) -> Swing | None:
    model = job.model
    if not isinstance(model, LinearProgram) or tally.solved < 2:
        return None
    x = np.maximum(np.abs(tally.least), np.abs(tally.greatest))
    rounding = TOLERANCE * (np.abs(model.c) @ x + abs(model.offset))
    if objectives.high - objectives.low <= rounding:
        return None
    nominal = float(job.nominal.fun) if job.has_plan else objectives.mean
    size = max(abs(nominal), abs(objectives.mean), rounding)

    def is_wide_alone(band: Band) -> bool:
        chunk = trials.under(band)
        fun = chunk.fun[chunk.status == OPTIMAL]
        return len(fun) > 1 and fun.std(ddof=1) > max(ALARM * band.level * size, rounding)

    spread = objectives.std / size if size else np.inf
    too_wide = spread > ALARM * trials.level or any(
        spread > ALARM * band.level and is_wide_alone(band) for band in trials.narrower
    )
    other_sign = 0
    if objectives.low < -rounding and objectives.high > rounding:
        negative, _, positive = objectives.histogram(
            np.array([-np.inf, -rounding, rounding, np.inf])
        )
        other_sign = int(negative if nominal >= 0 else positive)
    return Swing(spread, too_wide, other_sign) if too_wide or other_sign else None
