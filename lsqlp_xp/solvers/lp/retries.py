"""What is tried, on either engine, before a linear program is called `numerical`.

The simplex's tolerances are fixed shares of its units, and the check's are shares of each
condition's own terms. Where the two disagree, the instance starts again in other units. The best
guide to those is the answer or certificate that has just failed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ...linalg.batched import (
    at_least,
    choose,
    join,
    largest,
    least,
    power_of_two,
    quiet,
    repeated,
)
from ...models.arrays import Array, namespace
from ...models.matrix import Matrix
from ...models.status import INFEASIBLE, ITERATION_LIMIT, NUMERICAL, UNBOUNDED
from ..base.dust import at_face_value, has_dust, rests_on_faint
from ..base.instances import Answers, Attempt, Programs, Start
from ..base.masked import amend, how_many, is_plain
from ..base.options import Options
from ..base.state import choose_each
from .scaling import find_scale_factors, unit_reach
from .sharpening import is_blunt, sharpened

# For a `numerical` instance, a solver leaves the last certificates that it tried.
Solver = Callable[[Programs, Start], Attempt]
# From the programs, the last attempt at them and the first attempt's units.
FindUnits = Callable[[Programs, Answers, Array], Array]


def with_retries(
    lp: Programs, start: Start, solver: Solver, sense: float, options: Options
) -> Answers:
    """An instance is doubtful if it may hold dust, or has enormous duals."""
    found, doubtful = solver(lp, start)
    if is_plain(found.status, doubtful):
        return found
    # An instance that ran out of the usual number of pivots was probably lost.
    after_limit = options.maxiter is None and options.time_limit is None
    retry = _Retry(solver, after_limit, was_warm=start.guess is not None)
    failed = retry.is_due(found)
    if not how_many((doubtful != 0) | failed):
        return found
    found = amend(failed, found, retry.in_other_units, lp, found)

    # A whole row or column of tiny numbers is no dust. An answer that rests on one, yet is
    # forgiven dust of the same size, fits neither the model as given nor the one that was meant.
    # So the exact answer is preferred there.
    unsure = retry.is_due(found) | rests_on_faint(lp, _in_use(found))
    found = amend(has_dust(lp) & unsure, found, retry.without_forgiveness, lp, found)

    sharpen = partial(sharpened, solver, sense, options.tol)
    found = amend(is_blunt(lp, found) & (doubtful != 0), found, sharpen, lp, found)
    return replace(
        found,
        farkas=choose(found.status != INFEASIBLE, 0.0, found.farkas),
        ray=choose(found.status != UNBOUNDED, 0.0, found.ray),
    )


def _has_failed(found: Answers) -> Array:
    return (found.status == NUMERICAL) | (found.status == ITERATION_LIMIT)


@dataclass
class _Retry:
    solver: Solver
    after_limit: bool
    was_warm: bool

    def is_due(self, found: Answers) -> Array:
        return _has_failed(found) if self.after_limit else found.status == NUMERICAL

    def in_other_units(self, lp: Programs, found: Answers) -> Answers:
        """The answers keep the units of the first attempt."""
        # A cold start in its own units is what the first attempt was, unless it was given more.
        first = [_own_units] if self.was_warm or lp.face_value else []
        guided = [_by_point, _by_farkas, _by_duals, _by_ray]
        last = found
        for find in (*first, *guided, _no_units, *guided):
            wanted = self.is_due(found)
            if find in (_by_farkas, _by_ray):
                guide = last.farkas if find is _by_farkas else last.ray
                wanted = wanted & (largest(namespace(guide).abs(guide)) > 0)
            attempt = partial(self._attempt, find)
            found, last = amend(wanted, (found, last), attempt, lp, found, last)
        return found

    def _attempt(
        self, find: FindUnits, lp: Programs, found: Answers, last: Answers
    ) -> tuple[Answers, Answers]:
        new, _ = self.solver(lp, Start(scale_factors=find(lp, last, found.scale_factors)))
        better = ~_has_failed(new) | (new.error < found.error)
        kept = choose_each(better, new, found)
        return replace(kept, nit=found.nit + new.nit, scale_factors=found.scale_factors), new

    def without_forgiveness(self, lp: Programs, found: Answers) -> Answers:
        unsolved = replace(found, status=namespace(found.x).full_like(found.status, NUMERICAL))
        new = self.in_other_units(at_face_value(lp), unsolved)
        return choose_each(_has_failed(new), found, new)


def _in_use(found: Answers) -> Array:
    """The columns and rows that have a part in the answer."""
    xp = namespace(found.x)
    columns = (xp.abs(found.x) > 0) | (xp.abs(found.ray) > 0)
    rows = (xp.abs(found.row_duals) > 0) | (xp.abs(found.farkas) > 0)
    return join([columns, rows])


def _own_units(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return repeated(find_scale_factors(lp), scale_factors.shape[0])


def _no_units(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return namespace(scale_factors).ones_like(scale_factors)


@quiet
def _by_point(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    """Each variable's unit is its value, and each row's the sum of its terms."""
    activity = lp.A.times(last.x)
    missed = namespace(scale_factors).maximum(lp.row_lower - activity, activity - lp.row_upper)
    usual = scale_factors[:, : lp.A.shape[1]]
    return _as_units(lp, *_sizes(lp.A, last.x, at_least(missed, 0.0), usual))


@quiet
def _by_ray(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return _as_units(lp, *_sizes(lp.A, last.ray, 0.0, scale_factors[:, : lp.A.shape[1]]))


def _by_duals(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return _by_multipliers(lp, last.row_duals, namespace(scale_factors).abs(lp.c), scale_factors)


def _by_farkas(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return _by_multipliers(lp, last.farkas, 0.0, scale_factors)


@quiet
def _by_multipliers(lp: Programs, y: Array, costs: Array | float, scale_factors: Array) -> Array:
    """The same for the dual program, whose units are the reciprocals."""
    usual = scale_factors[:, -1:] / scale_factors[:, lp.A.shape[1] : -1]
    rows, columns = _sizes(lp.A.T, y, costs, usual)
    return _as_units(lp, 1 / columns, 1 / rows)


def _sizes(M: Matrix, v: Array, sides: Array | float, usual: Array) -> tuple[Array, Array]:
    """A size for each entry of v, and for each row of M v."""
    xp = namespace(v)
    entries = abs(M)
    size = xp.abs(v)
    rows = entries.times(size) + sides
    # An entry at zero gets the step that would fill one of its rows.
    steps = M.from_rows(rows) / entries.values
    step = M.with_values(xp.where(steps > 0, steps, xp.inf)).T.row_minima()
    size = xp.where(size > 0, size, xp.where(xp.isfinite(step), step, usual))
    terms = M.with_values(entries.values * M.from_columns(size))
    return size, xp.where(rows > 0, rows, terms.row_maxima())


def _as_units(lp: Programs, columns: Array, rows: Array) -> Array:
    xp = namespace(columns)
    most = 2.0 ** unit_reach(columns)
    costs = xp.abs(lp.c) * power_of_two(columns)
    objective = xp.sqrt(largest(costs)) * xp.sqrt(least(xp.where(costs > 0, costs, xp.inf)))
    scale_factors = power_of_two(join([columns, rows, objective[:, None]]))
    return -at_least(-at_least(scale_factors, 1 / most), -most)
