"""Bounds the distance from a point to the optima of a constrained fit, within rounding of its data.

The constraints that the point is on make a first working set (working_set.py). Active-set steps
correct it, until no multiplier has the wrong sign and no limit is broken by more than its
uncertainty. The bound is the distance to that set's optimum plus its uncertainty, or more if
another working set could take over:

- Constraints whose multipliers may be zero are all released. Holding some of them can only make x
  stiffer. If releasing them leaves x undetermined, the optima are the feasible points with the same
  A x. Those form a polyhedron, which programs.py measures.
- A row that may be on its limit is brought in, as in the method of Goldfarb and Idnani. If it is
  nearly opposite to rows that are held, it moves x by much more than it is broken.
"""

import numpy as np

from .programs import program_radius
from .residuals import combination
from .spread import UNKNOWN, Cause, Radius, largest, power_of_two
from .vertex import Program
from .working_set import Fit, WorkingSet, sorted_qr


class _Redundant(np.linalg.LinAlgError):
    """A constraint depends on the held ones to within rounding, though not exactly."""


def fit_radius(fit: Fit, x: np.ndarray) -> Radius:
    """Returns a bound on the distance from x to every optimum."""
    fit, unit = fit.scaled()
    x = x / unit
    try:
        first = WorkingSet(fit, _first_side(fit, x), x)
    except np.linalg.LinAlgError:
        return Radius(np.inf, _cause_of_singularity(fit))
    try:
        optimum = _optimum(first)
        return UNKNOWN if optimum is None else _radius_around(optimum, x)
    except _Redundant:
        doubt = largest((first.x - x) * fit.units) + first.radius
        return Radius(np.inf, Cause.REDUNDANCY) if doubt <= fit.harmless_error(x) else UNKNOWN
    except np.linalg.LinAlgError:
        return UNKNOWN


def _radius_around(optimum: WorkingSet, x: np.ndarray) -> Radius:
    """Returns the distance from x to an optimal working set and to those that could replace it."""
    fit = optimum.fit

    def reach(other: WorkingSet) -> float:
        return largest((other.x - x) * fit.units) + other.radius

    size = reach(optimum)
    released = optimum
    while (loose := _costs_of_leaving(released) <= released.cost_spread).any():
        try:
            released = WorkingSet(fit, np.where(loose, 0, released.side), optimum.x)
        except np.linalg.LinAlgError:
            extent = _extent_of_ties(optimum, np.where(loose, 0, released.side))
            return Radius(reach(optimum) + extent, _cause_of_singularity(fit))
        size = max(size, reach(released))
    if len(fit.G):
        for k in np.flatnonzero(_overshoots(optimum) + optimum.gap_spread > 0).tolist():
            if (side := _bringing_in(optimum, k)) is not None:
                size = max(size, reach(WorkingSet(fit, side, optimum.x)))
    return Radius(size, Cause.NEAR_ZERO) if size <= fit.harmless_error(x) else Radius(size)


def _cause_of_singularity(fit: Fit) -> Cause:
    """Tells a tie, where the rank is clear, from singular values that fade into rounding error."""
    rows = np.vstack([fit.A, fit.G])
    if not np.isfinite(rows).all():  # The scaling has overflowed.
        return Cause.CONDITIONING
    rows = rows / power_of_two(np.abs(rows).max(axis=1, initial=0.0))[:, None]
    values = np.linalg.svd(rows, compute_uv=False)
    values = values[values > np.sqrt(max(rows.shape)) * fit.rounding * largest(values)]
    is_clear = np.all(values > fit.rounding**0.4 * largest(values))
    return Cause.TIE if is_clear else Cause.CONDITIONING


def _first_side(fit: Fit, x: np.ndarray) -> np.ndarray:
    """Returns a working set of independent constraints that x is on, with equalities first."""
    n = len(x)
    z = np.append(x, fit.G @ x)
    near = 64 * fit.uncertainty(x)
    is_equality = fit.lower == fit.upper
    side = np.where(is_equality | (z - fit.lower <= near), -1, (fit.upper - z <= near).astype(int))
    if not side[n:].any():
        return side
    normals = np.vstack([np.eye(n), fit.G / power_of_two(np.abs(fit.G).max(axis=0))])
    normals /= power_of_two(np.abs(normals).max(axis=1))[:, None]
    is_bound = np.arange(len(side)) < n
    span = np.zeros((n, 0))
    for group in (is_equality & is_bound, is_equality & ~is_bound, ~is_equality & (side != 0)):
        members = np.flatnonzero(group)
        rest = normals[members].T
        for _ in range(2):
            rest = rest - span @ (span.T @ rest)
        Q, R, order = sorted_qr(rest)
        rank = np.count_nonzero(np.abs(np.diag(R)) > 4 * np.sqrt(n) * fit.rounding)
        side[members[order[rank:]]] = 0
        span = np.hstack([span, Q[:, :rank]])
    return side


def _optimum(current: WorkingSet) -> WorkingSet | None:
    """Takes active-set steps until a working set is optimal to within rounding, if one is."""
    visited: set[bytes] = set()
    while (key := current.side.tobytes()) not in visited and len(visited) < 200:
        visited.add(key)
        floor = 1e-6 * largest(current.fit.uncertainty(current.x))
        broken = _overshoots(current) - 2 * current.gap_noise - floor
        pulling = _costs_of_leaving(current) + current.cost_spread
        side = None
        for k in np.argsort(-broken)[: np.count_nonzero(broken > 0)]:
            if (side := _bringing_in(current, k)) is not None:
                break
        if side is None and np.any(pulling < 0):
            side = np.where(np.arange(len(pulling)) == np.argmin(pulling), 0, current.side)
        if side is None:  # A limit that cannot be met is left broken, if rounding could mend it.
            return None if np.any(broken > 2 * current.gap_spread) else current
        current = WorkingSet(current.fit, side, current.x)
    return None


def _overshoots(current: WorkingSet) -> np.ndarray:
    """Returns how far each constraint that is not held is broken. It is negative if it is met."""
    return np.where(current.side == 0, np.maximum(current.below, -current.above), -np.inf)


def _costs_of_leaving(current: WorkingSet) -> np.ndarray:
    """Returns the multipliers of the held inequalities, positive if they press on their limits."""
    can_leave = (current.side != 0) & (current.fit.lower < current.fit.upper)
    return np.where(can_leave, -current.side * current.cost, np.inf)


def _bringing_in(current: WorkingSet, k: int) -> np.ndarray | None:
    """Returns the working set that holds constraint k too, or None if no point meets them all.

    The constraint's multiplier grows until it is met. If another multiplier reaches zero first,
    that constraint leaves.
    """
    fit = current.fit
    m, n = fit.A.shape
    limit = -1 if current.below[k] > -current.above[k] else 1
    pull = limit * (fit.G[k - n] if k >= n else np.eye(1, n, k)[0])
    _, dr, dy = current.solve(np.zeros(m), pull, np.zeros(len(current.held)))
    rates = current.multipliers(dr, dy)
    rates[:n] += np.where(current.side[:n] != 0, pull, 0.0)
    falls = current.side * rates
    costs = _costs_of_leaving(current)
    terms = np.abs(pull) + np.abs(current.C).T @ np.abs(dy)
    noise = 8 * fit.rounding
    falling = (costs < np.inf) & (falls > noise * largest(terms))
    steps = np.where(falling, np.maximum(costs, 0.0) / falls, np.inf)
    along = current.directions.T @ pull
    is_independent = largest(along) > noise * largest(np.abs(current.directions).T @ terms)
    broken = _overshoots(current)[k] + current.gap_spread[k]
    full_step = broken / (along @ along) if is_independent else np.inf
    side = current.side.copy()
    side[k] = limit
    if steps.min() < full_step:
        side[np.argmin(steps)] = 0
    elif not is_independent:
        # The rates that passed for rounding errors are found exactly. One may be a real pivot.
        y, rest = combination(current.C, pull, current.right_inverse.T.__matmul__)
        rates[:n], rates[n + current.held] = rest, y
        has_pivot = np.any((costs < np.inf) & (current.side * rates > 0))
        is_broken = _overshoots(current)[k] > current.gap_noise[k]
        if rest[current.free].any() or (has_pivot and is_broken):
            raise _Redundant
        return None
    return side


def _extent_of_ties(optimum: WorkingSet, held: np.ndarray) -> float:
    """Measures the feasible points that have the optimum's A x, with the `held` constraints on.

    That holds all the optima only if the residual is zero. Otherwise the bound is infinite.
    """
    fit = optimum.fit
    if np.any(np.abs(optimum.r) > 4 * optimum.r_spread):
        return np.inf
    fitted = fit.A @ optimum.x
    program = Program(
        c=np.zeros(len(optimum.x)),
        A=np.vstack([fit.G, fit.A]),
        lower=np.append(np.where(held == 1, fit.upper, fit.lower), fitted),
        upper=np.append(np.where(held == -1, fit.lower, fit.upper), fitted),
        rounding=fit.rounding,
        noise=np.append(np.zeros(len(held)), optimum.r_spread),
        units=fit.units,
    )
    return program_radius(program, optimum.x).size
