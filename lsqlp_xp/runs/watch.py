"""The rows and bounds that the nominal plan can break, and by how much that matters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.model import column_limits
from ..models.problems import LinearProgram
from ..uncertainty.perturbation import REACH

TOLERANCE = 1e-9
ALARM = 10  # times the noise: where a spread or a violation becomes a finding


@dataclass
class Watch:
    """Its order is part of the store's format: the inequalities and then the equalities, and
    within each the columns and then the rows."""

    variables: np.ndarray  # numbered columns first, then rows
    inequalities: int
    tolerance: np.ndarray
    alarm: np.ndarray
    scale: (
        np.ndarray
    )  # what a violation is relative to: the limit or, if that is 0, the largest term


def watch_of(job: Any) -> Watch:
    if not job.has_plan:
        return Watch(np.empty(0, np.int64), 0, np.empty(0), np.empty(0), np.empty(0))
    parts = [_bounds(job)]
    if isinstance(job.model, LinearProgram):
        parts.append(_rows(job, job.model))
    can_break, fixed, tolerance, alarm, scale = map(np.concatenate, zip(*parts, strict=True))
    inequalities = np.flatnonzero(can_break & ~fixed)
    watched = np.append(inequalities, np.flatnonzero(can_break & fixed))
    return Watch(watched, len(inequalities), tolerance[watched], alarm[watched], scale[watched])


def _bounds(job: Any) -> tuple[np.ndarray, ...]:
    x, (lower, upper) = job.nominal["x"], column_limits(job.model)
    at_top, limit = _nearer(x, lower, upper)
    below, above = bound_widths(job, np.ones(3))
    width = np.where(at_top, above, below)
    unit = job.units[: len(x)]
    tolerance = TOLERANCE * (np.abs(x) + limit + unit / 8)
    if job.scenarios is None:
        below, above = bound_widths(job, REACH)
        excess = np.maximum(lower + below - x, x - upper + above)
    else:
        lowers, uppers = column_limits(job.model, job.scenarios)
        excess = np.fmax(np.fmax.reduce(lowers) - x, x - np.fmin.reduce(uppers))
    scale = _scale(limit, np.abs(x), tolerance, unit)
    alarm = _alarm(scale, width, limit * (width > 0), tolerance)
    return (excess > tolerance) & job.counts_bounds, lower >= upper, tolerance, alarm, scale


def bound_widths(job: Any, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the noise on each lower and upper bound, with a weight for each distribution."""
    if "lower" not in job.model.kind.axes:
        return np.zeros(job.model.shape[1]), np.zeros(job.model.shape[1])
    widths = job.perturbation.widths
    return widths(job.model, "lower", weights), widths(job.model, "upper", weights)


def _rows(job: Any, model: LinearProgram) -> tuple[np.ndarray, ...]:
    noise, x, activity = job.perturbation, np.abs(job.nominal["x"]), job.nominal["activity"]
    lower, upper, terms = model.row_lower, model.row_upper, np.abs(model.A) * x
    at_top, limit = _nearer(activity, lower, upper)
    unit = job.units[len(x) : -1]
    tolerance = TOLERANCE * (terms.sum(axis=1) + limit + unit / 8)
    # A row's own noise is the mean relative width of its uncertain terms.
    ones = np.ones(3)
    coefficients = noise.widths(model, "A", ones)
    sides = np.where(at_top, *(noise.widths(model, k, ones) for k in ("row_upper", "row_lower")))
    size = (terms * (coefficients > 0)).sum(axis=1) + limit * (sides > 0)
    scale = _scale(limit, terms.max(axis=1, initial=0.0), tolerance, unit)
    alarm = _alarm(scale, coefficients @ x + sides, size, tolerance)

    reach = noise.widths(model, "A", REACH) @ x
    room_up = upper - activity - noise.widths(model, "row_upper", REACH)
    room_down = activity - lower - noise.widths(model, "row_lower", REACH)
    can_break = (reach - np.minimum(room_up, room_down) > tolerance) | (job.scenarios is not None)
    return can_break, lower >= upper, tolerance, alarm, scale


def _nearer(z: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether the nearer limit is the upper one, and its size; zero if there is none."""
    at_top = upper - z <= z - lower
    limit = np.abs(np.where(at_top, upper, lower))
    return at_top, np.where(np.isinf(limit), 0.0, limit)


def _scale(
    limit: np.ndarray, largest_term: np.ndarray, tolerance: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    scale = np.where(limit > 0, limit, largest_term)
    return np.where(scale > tolerance, scale, unit)


def _alarm(
    scale: np.ndarray, width: np.ndarray, size: np.ndarray, tolerance: np.ndarray
) -> np.ndarray:
    noise = np.divide(width, size, np.full(len(size), np.inf), where=size > tolerance)
    return np.maximum(ALARM * scale * noise, tolerance)
