"""The rows and bounds that the nominal plan can break, and by how much that matters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg.batched import quiet
from ..models.model import Model, column_limits
from ..models.origins import auxiliary_rows_of
from ..solvers.base.instances import Answers
from ..uncertainty.perturbation import REACH, Perturbation
from ..uncertainty.vector import Vector

TOLERANCE = 1e-9
ALARM = 10  # times the noise: where a spread or a violation becomes a finding
FAR = 10.0  # times the largest term of the plan


@dataclass
class MonitoredConstraints:
    """Its order is part of the store's format: the inequalities, the equalities that the plan can
    miss, and the equalities that only drift with the noise. Within each, the columns come before
    the rows. A fixed variable is an equality."""

    variables: np.ndarray  # numbered columns first, then rows
    inequalities: int
    tolerance: np.ndarray
    alarm: np.ndarray
    scale: np.ndarray  # of a violation: the limit or, if that is 0, the largest term
    equalities: int  # how many of them the plan can miss

    @property
    def counted(self) -> int:
        """How many of the first limits count towards the copies in which the plan is violated."""
        return self.inequalities + self.equalities

    @classmethod
    def nothing(cls) -> "MonitoredConstraints":
        return cls(np.empty(0, np.int64), 0, np.empty(0), np.empty(0), np.empty(0), 0)


class _Limits(NamedTuple):
    """For each column, or each row."""

    can_break: np.ndarray
    fixed: np.ndarray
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
    """Watches the rows, if the model has limits on them, and if asked the `bounds`. If asked, it
    counts the `equalities` that are missed by more than the noise explains."""
    n = len(nominal.x)
    stated = perturbation.widths()
    reach = perturbation.widths(REACH)
    parts = [_bounds(perturbation, stated, reach, nominal.x, scale_factors[:n], bounds)]
    if has_row_limits(perturbation.model):
        parts.append(_rows(perturbation, stated, reach, nominal, scale_factors[n:-1]))
    every = _Limits(*map(np.concatenate, zip(*parts, strict=True)))
    is_equality = every.can_break & every.fixed
    can_miss = np.zeros(len(is_equality), bool)
    if equalities and (perturbation.computed or perturbation.table is not None):
        is_moved, drift = _beyond_noise(perturbation, np.abs(nominal.x))
        can_miss = is_equality & is_moved
        every.tolerance[can_miss] += drift[can_miss]
    inequalities = np.flatnonzero(every.can_break & ~every.fixed)
    missed = np.flatnonzero(can_miss)
    watched = np.concatenate([inequalities, missed, np.flatnonzero(is_equality & ~can_miss)])
    tolerance, alarm, scale = (v[watched] for v in (every.tolerance, every.alarm, every.scale))
    return MonitoredConstraints(watched, len(inequalities), tolerance, alarm, scale, len(missed))


@quiet
def _beyond_noise(perturbation: Perturbation, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column and then each row, returns whether parameters or scenarios move it, and the
    most by which the noise alone can put it off at a plan of the magnitudes `x`."""
    vector = perturbation.nominal
    listed = perturbation.computed.sample if perturbation.computed else perturbation
    reach = np.zeros(len(vector.values))
    if perturbation.computed:
        # Relative noise is a share of where the parameters leave a number.
        growth = greatest_magnitudes(listed) / np.abs(vector.values)
        growth = np.where(np.isfinite(growth), np.maximum(growth, 1.0), 1.0)
        reach = perturbation.computed.noise.widths(REACH).values * growth
    moved, noise = vector.with_values(listed.differs), vector.with_values(reach)
    is_moved = [np.logical_or(*bound_widths(moved))]
    drift = [np.maximum(*bound_widths(noise))]
    if has_row_limits(perturbation.model):
        is_moved.append(moved.matrix.row_any() | moved["row_lower"] | moved["row_upper"])
        drift.append(noise.matrix.times(x) + np.maximum(noise["row_lower"], noise["row_upper"]))
    return np.concatenate(is_moved), np.concatenate(drift)


def greatest_magnitudes(listed: Perturbation) -> np.ndarray:
    """Returns a bound on the magnitude of each number in some listed copies."""
    assert listed.table is not None
    terms = listed.terms
    inputs = np.maximum(listed.table.max(axis=0), -listed.table.min(axis=0))
    moves = np.bincount(terms.place, np.abs(terms.weight) * inputs[terms.input], len(listed.base))
    return np.abs(listed.base) + moves


def has_row_limits(model: Model) -> bool:
    return "row_lower" in model.kind.limits


def bound_widths(widths: Vector) -> tuple[np.ndarray, np.ndarray]:
    """Those of each lower and upper bound, in a model that has such arrays."""
    if "lower" not in widths.parts:
        return np.zeros(widths.pattern.shape[1]), np.zeros(widths.pattern.shape[1])
    return widths["lower"], widths["upper"]


def _bounds(
    perturbation: Perturbation,
    stated: Vector,
    reach: Vector,
    x: np.ndarray,
    unit: np.ndarray,
    counted: bool,
) -> _Limits:
    model = perturbation.model
    lower, upper = column_limits(model)
    at_top, limit = _nearer(x, lower, upper)
    below, above = bound_widths(stated)
    width = np.where(at_top, above, below)
    tolerance = TOLERANCE * (np.abs(x) + limit + unit / 8)
    if perturbation.table is None:
        below, above = bound_widths(reach)
        excess = np.maximum(lower + below - x, x - upper + above)
    else:
        bounds = {name: perturbation.every_copy_of(name) for name in model.kind.bounds}
        lowers, uppers = column_limits(model, bounds)
        excess = np.fmax(np.fmax.reduce(lowers) - x, x - np.fmin.reduce(uppers))
    is_moved = np.logical_or(*bound_widths(perturbation.by_parameters))
    excess[is_moved] = np.inf
    scale = _scale(limit, np.abs(x), tolerance, unit, is_moved)
    alarm = _alarm(scale, width, limit * (width > 0), tolerance)
    return _Limits((excess > tolerance) & counted, lower >= upper, tolerance, alarm, scale)


def _rows(
    perturbation: Perturbation, stated: Vector, reach: Vector, nominal: Answers, unit: np.ndarray
) -> _Limits:
    x = np.abs(nominal.x)
    A = perturbation.nominal.matrix
    lower = perturbation.nominal["row_lower"]
    upper = perturbation.nominal["row_upper"]
    terms = A.with_values(np.abs(A.values) * A.from_columns(x))
    at_top, limit = _nearer(nominal.activity, lower, upper)
    tolerance = TOLERANCE * (terms.row_sums() + limit + unit / 8)
    # A row's own noise is the mean relative width of its uncertain terms.
    sides = np.where(at_top, stated["row_upper"], stated["row_lower"])
    size = A.with_values(terms.values * (stated["A"] > 0)).row_sums() + limit * (sides > 0)
    moved = perturbation.by_parameters
    is_moved = np.logical_or(moved["row_lower"], moved["row_upper"])
    scale = _scale(limit, terms.row_maxima(), tolerance, unit, is_moved)
    alarm = _alarm(scale, stated.matrix.times(x) + sides, size, tolerance)

    room_up = upper - nominal.activity - reach["row_upper"]
    room_down = nominal.activity - lower - reach["row_lower"]
    within_reach = reach.matrix.times(x) - np.minimum(room_up, room_down) > tolerance
    can_break = within_reach | moved.matrix.row_any() | is_moved
    can_break |= perturbation.table is not None
    auxiliary = auxiliary_rows_of(perturbation.model)
    can_break[auxiliary.in_objective + auxiliary.in_constraints] = False
    return _Limits(can_break, lower >= upper, tolerance, alarm, scale)


def _nearer(z: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether the nearer limit is the upper one, and its size; zero if there is none."""
    at_top = upper - z <= z - lower
    limit = np.abs(np.where(at_top, upper, lower))
    return at_top, np.where(np.isinf(limit), 0.0, limit)


def _scale(
    limit: np.ndarray,
    largest_term: np.ndarray,
    tolerance: np.ndarray,
    unit: np.ndarray,
    is_moved: np.ndarray,
) -> np.ndarray:
    """A limit that `is_moved` by a parameter may be a far stand-in, which no copy has."""
    stands_in = is_moved & (largest_term > tolerance) & (limit > FAR * largest_term)
    scale = np.where((limit > 0) & ~stands_in, limit, largest_term)
    return np.where(scale > tolerance, scale, unit)


def _alarm(
    scale: np.ndarray, width: np.ndarray, size: np.ndarray, tolerance: np.ndarray
) -> np.ndarray:
    noise = np.divide(width, size, np.full(len(size), np.inf), where=size > tolerance)
    return np.maximum(ALARM * scale * noise, tolerance)
