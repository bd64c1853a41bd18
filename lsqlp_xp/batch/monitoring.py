"""Finds the rows and bounds that the nominal plan may break in a copy.

A study asks how the nominal plan would fare if somebody followed it. That needs no solve, only the
plan's activities under each copy's numbers. Most limits are too far away to be reached, so only the
others are *monitored*. This module lists them, with the size at which a violation of each counts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg.batched import nonzero_or_one, quiet
from ..models.model import Model, column_limits
from ..models.origins import auxiliary_rows_of
from ..solvers.base.instances import Answers
from ..uncertainty.perturbation.base import LARGEST_DRAW, Perturbation
from ..uncertainty.perturbation.listed import ListedPerturbation
from ..uncertainty.perturbation.parametric import listed_part
from ..uncertainty.perturbation.vector import Vector

TOLERANCE = 1e-9  # By default copies are checked to this relative error, as in `solve`.
ALARM = 10  # A spread or a violation becomes a finding at this many times the noise.
FAR = 10.0  # A limit is far from the plan at this many times the plan's largest term.


@dataclass
class MonitoredConstraints:
    """The limits that the nominal plan may break.

    Their order is part of the store's format. First come the inequalities, then the equalities that
    parameters or scenarios can make the plan miss, and last the equalities that only drift with the
    noise. Within each group the columns come before the rows. A fixed variable is an equality.

    Attributes
    ----------
    variables
        The column or row of each limit. Row i has the number n + i.
    inequalities, equalities
        The sizes of the first two groups.
    tolerance
        The excess above which each limit counts as broken.
    alarm
        The excess above which it is broken by much more than the noise explains.
    scale
        What an excess is reported relative to: the limit or, if that is 0, the largest term.
    """

    variables: np.ndarray
    inequalities: int
    tolerance: np.ndarray
    alarm: np.ndarray
    scale: np.ndarray
    equalities: int

    @property
    def counted(self) -> int:
        """How many of the first limits count towards the copies in which the plan is violated."""
        return self.inequalities + self.equalities

    @classmethod
    def nothing(cls) -> "MonitoredConstraints":
        return cls(np.empty(0, np.int64), 0, np.empty(0), np.empty(0), np.empty(0), 0)


class _Limits(NamedTuple):
    """Each array has an entry for every column, or for every row."""

    can_break: np.ndarray
    is_equality: np.ndarray
    tolerance: np.ndarray
    alarm: np.ndarray
    scale: np.ndarray


def monitored_constraints(
    perturbation: Perturbation,
    nominal: Answers,
    scale_factors: np.ndarray,
    *,
    bounds: bool,
    equalities: bool,
) -> MonitoredConstraints:
    """Returns the rows that the nominal plan may break, and also the `bounds` if that is true. If
    `equalities` is true, those that are missed by more than the noise explains count as broken."""
    n = len(nominal.x)
    widths = perturbation.widths()
    largest_moves = perturbation.widths(LARGEST_DRAW)
    parts = [_bounds(perturbation, widths, largest_moves, nominal.x, scale_factors[:n], bounds)]
    if has_constraints(perturbation.model):
        of_rows = row_scale_factors(perturbation, scale_factors)
        parts.append(_rows(perturbation, widths, largest_moves, nominal, of_rows))
    limits = _Limits(*map(np.concatenate, zip(*parts, strict=True)))
    is_equality = limits.can_break & limits.is_equality
    can_miss = np.zeros(len(is_equality), bool)
    if equalities and (listed := listed_part(perturbation)):
        is_moved, drift = _beyond_noise(perturbation, listed, np.abs(nominal.x))
        can_miss = is_equality & is_moved
        limits.tolerance[can_miss] += drift[can_miss]
    inequalities = np.flatnonzero(limits.can_break & ~limits.is_equality)
    missed = np.flatnonzero(can_miss)
    chosen = np.concatenate([inequalities, missed, np.flatnonzero(is_equality & ~can_miss)])
    tolerance, alarm, scale = (v[chosen] for v in (limits.tolerance, limits.alarm, limits.scale))
    return MonitoredConstraints(chosen, len(inequalities), tolerance, alarm, scale, len(missed))


@quiet
def _beyond_noise(
    perturbation: Perturbation, listed: ListedPerturbation, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column and then each row, returns whether the parameters or scenarios in `listed`
    move it, and the most by which the noise alone can put it off at a plan of the magnitudes x."""
    vector = perturbation.nominal
    noise = vector.with_values(np.zeros(len(vector.values)))
    if perturbation.is_sample:
        # Relative noise is a share of where the parameters leave a number.
        growth = listed.greatest_magnitudes() / np.abs(vector.values)
        growth = np.where(np.isfinite(growth), np.maximum(growth, 1.0), 1.0)
        noise = vector.with_values(perturbation.noise_alone.widths(LARGEST_DRAW).values * growth)
    moved = vector.with_values(listed.differs)
    is_moved = [np.logical_or(*bound_widths(moved))]
    drift = [np.maximum(*bound_widths(noise))]
    if has_constraints(perturbation.model):
        is_moved.append(moved_rows(moved))
        in_A, below, above = noise.constraints()
        drift.append(in_A.times(x) + np.maximum(below, above))
    return np.concatenate(is_moved), np.concatenate(drift)


def has_row_limits(model: Model) -> bool:
    return "row_lower" in model.kind.limits


def has_constraints(model: Model) -> bool:
    """Returns whether the model is a linear program, or a fit with more limits than its bounds."""
    return has_row_limits(model) or bool(model.kind.constraints)


def row_scale_factors(perturbation: Perturbation, scale_factors: np.ndarray) -> np.ndarray:
    """Returns the natural size of each constraint, given the ensemble's `scale_factors`."""
    if has_row_limits(perturbation.model):
        return scale_factors[perturbation.model.shape[1] : -1]
    terms = np.abs(perturbation.nominal.constraints()[0].values) * scale_factors
    return nonzero_or_one(terms.max(axis=1, initial=0.0))


def moved_rows(moved: Vector) -> np.ndarray:
    """Returns whether each constraint holds a number that is marked as `moved`."""
    in_A, below, above = moved.constraints()
    return in_A.row_any() | below | above


def bound_widths(widths: Vector) -> tuple[np.ndarray, np.ndarray]:
    """Returns the widths of the lower and the upper bounds, or zeros if the model has none."""
    if "lower" not in widths.parts:
        return np.zeros(widths.pattern.shape[1]), np.zeros(widths.pattern.shape[1])
    return widths["lower"], widths["upper"]


def _bounds(
    perturbation: Perturbation,
    widths: Vector,
    largest_moves: Vector,
    x: np.ndarray,
    scale_factors: np.ndarray,
    are_counted: bool,
) -> _Limits:
    model = perturbation.model
    lower, upper = column_limits(model)
    at_top, limit = _nearer(x, lower, upper)
    below, above = bound_widths(widths)
    width = np.where(at_top, above, below)
    tolerance = TOLERANCE * (np.abs(x) + limit + scale_factors / 8)
    if isinstance(perturbation, ListedPerturbation):
        bounds = {name: perturbation.every_copy_of(name) for name in model.kind.bounds}
        lowers, uppers = column_limits(model, bounds)
        excess = np.fmax(np.fmax.reduce(lowers) - x, x - np.fmin.reduce(uppers))
    else:
        below, above = bound_widths(largest_moves)
        excess = np.maximum(lower + below - x, x - upper + above)
    is_moved = np.logical_or(*bound_widths(perturbation.by_parameters))
    excess[is_moved] = np.inf
    scale = _scale(limit, np.abs(x), tolerance, scale_factors, is_moved)
    alarm = _alarm(scale, width, limit * (width > 0), tolerance)
    return _Limits((excess > tolerance) & are_counted, lower >= upper, tolerance, alarm, scale)


def _rows(
    perturbation: Perturbation,
    widths: Vector,
    largest_moves: Vector,
    nominal: Answers,
    scale_factors: np.ndarray,
) -> _Limits:
    x = np.abs(nominal.x)
    A, lower, upper = perturbation.nominal.constraints(-np.inf)
    activity = A.times(nominal.x) if nominal.activity is None else nominal.activity
    terms = A.with_values(np.abs(A.values) * A.from_columns(x))
    at_top, limit = _nearer(activity, lower, upper)
    tolerance = TOLERANCE * (terms.row_sums() + limit + scale_factors / 8)
    # The noise of a row is the mean relative width of its uncertain terms.
    in_A, below, above = widths.constraints()
    sides = np.where(at_top, above, below)
    size = A.with_values(terms.values * (in_A.values > 0)).row_sums() + limit * (sides > 0)
    moved = perturbation.by_parameters
    is_moved = np.logical_or(*moved.constraints()[1:])
    scale = _scale(limit, terms.row_maxima(), tolerance, scale_factors, is_moved)
    alarm = _alarm(scale, in_A.times(x) + sides, size, tolerance)

    in_A, below, above = largest_moves.constraints()
    room = np.minimum(upper - activity - above, activity - lower - below)
    within_reach = in_A.times(x) - room > tolerance
    can_break = within_reach | moved_rows(moved) | (not perturbation.is_sample)
    auxiliary = auxiliary_rows_of(perturbation.model)
    can_break[auxiliary.in_objective + auxiliary.in_constraints] = False
    return _Limits(can_break, lower >= upper, tolerance, alarm, scale)


def _nearer(z: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns whether the limit nearer to z is the upper one, and that limit's magnitude. The
    magnitude is zero if there is no finite limit."""
    at_top = upper - z <= z - lower
    limit = np.abs(np.where(at_top, upper, lower))
    return at_top, np.where(np.isinf(limit), 0.0, limit)


def _scale(
    limit: np.ndarray,
    largest_term: np.ndarray,
    tolerance: np.ndarray,
    scale_factors: np.ndarray,
    is_moved: np.ndarray,
) -> np.ndarray:
    """Returns what each violation is measured against. That is usually the limit. But a far limit
    that `is_moved` by a parameter may be a placeholder, which no copy has."""
    is_placeholder = is_moved & (largest_term > tolerance) & (limit > FAR * largest_term)
    scale = np.where((limit > 0) & ~is_placeholder, limit, largest_term)
    return np.where(scale > tolerance, scale, scale_factors)


def _alarm(
    scale: np.ndarray, width: np.ndarray, size: np.ndarray, tolerance: np.ndarray
) -> np.ndarray:
    """Returns the excess that is `ALARM` times the relative noise, which is `width / size`."""
    noise = np.divide(width, size, np.full(len(size), np.inf), where=size > tolerance)
    return np.maximum(ALARM * scale * noise, tolerance)
