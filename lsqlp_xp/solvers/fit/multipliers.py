"""Any fit with equalities, by the method of multipliers.

The equalities become heavy rows, as in Übi's least-squares method, but what a round leaves of
their residual is added to their right side in the next. So the weight sets only the pace, and
never the answer. Each round solves for the step from the last point, which keeps the heavy rows'
numbers small.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...linalg.batched import (
    choose,
    epsilon_of,
    largest,
    nonzero_or_one,
    norm,
    power_of_two,
    quiet,
)
from ...linalg.pseudoinverse import pinv_times
from ...models.arrays import Array, full, namespace
from ...models.matrix import DenseMatrix
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..base.instances import Answers, Equalities, Fits, Programs, Start
from ..base.masked import amend, how_many
from ..base.options import Options
from ..base.state import Batch, choose_each
from ..lp.cleaning import clean_with_equalities, until_it_passes
from ..lp.minimise import minimise
from .active_set import before_solving
from .check import judge_with_equalities
from .fit import fit
from .retries import after_step

# For each round, how much heavier the equalities are than the fit's rows. A round gains about the
# square, less what their condition takes. Whether they can be met at all is asked in between.
FIRST_WEIGHTS = (2.0**14,) * 3
LATER_WEIGHTS = (2.0**20,) * 3 + (2.0**26,) * 3 + (2.0**32,) * 4
ROUNDINGS = 16  # within which an equality is exact


@dataclass
class _Search(Batch):
    x: Array
    carried: Array  # minus the multipliers, over the squares of `_row_weights`
    error: Array
    gap: Array  # the equalities' part of it, with no dust forgiven
    is_done: Array
    status: Array  # what it ends with, unless it passes
    nit: Array
    farkas: Array


@quiet
def by_multipliers(options: Options, given: Fits, equal: Equalities, start: Start) -> Answers:
    fits = given.written_out()
    xp = namespace(fits.b)
    begun = before_solving(fits.with_rows(equal.A.dense(), equal.b), start)
    count = fits.count
    is_open = begun.status == NUMERICAL
    zeros = full(fits.b, (count, equal.A.shape[0]), 0.0)
    error = xp.where(is_open, xp.inf, begun.error)
    search = _Search(
        x=begun.x,
        carried=zeros,
        error=error,
        gap=error,
        is_done=~is_open,
        status=begun.status,
        nit=begun.nit,
        farkas=zeros,
    )
    first = [partial(_round, options, weight) for weight in FIRST_WEIGHTS]
    later = [partial(_round, options, weight) for weight in LATER_WEIGHTS]
    for step in (*first, partial(_refuted, options), *later):
        if how_many(search.is_done) == count:
            break
        search = amend(~search.is_done, search, step, fits, equal, search)
    has_point = (search.status != INVALID) & (search.status != INFEASIBLE)
    status = xp.where(has_point & (search.error <= options.tol), OPTIMAL, search.status)
    x = choose(~has_point, xp.nan, search.x)
    fun = xp.where(has_point, norm(given.A.times(x) - given.b), xp.nan)
    return Answers(x, fun, status, search.nit, search.error, farkas=search.farkas)


def _row_weights(fits: Fits, equal: Equalities) -> Array:
    """Those at which the equalities weigh as much as the fit's rows, with columns of one size."""
    xp = namespace(fits.b)
    sizes = abs(fits.A).T.row_maxima()
    entries = xp.abs(equal.A.dense())
    in_fit = largest(xp.where(sizes[:, None, :] > 0, entries / sizes[:, None, :], 0.0))
    otherwise = largest(entries) / nonzero_or_one(largest(sizes))[:, None]
    return 1 / power_of_two(xp.where(in_fit > 0, in_fit, otherwise))


def _round(
    options: Options, heavier: float, fits: Fits, equal: Equalities, old: _Search
) -> _Search:
    x = old.x
    xp = namespace(x)
    even = _row_weights(fits, equal)
    weight = heavier * even
    wanted = equal.b - equal.A.times(x) + old.carried / heavier**2
    about_x = Fits(fits.A, fits.b - fits.A.times(x), fits.lower - x, fits.upper - x)
    rows = replace(about_x, A=DenseMatrix(weight[..., None] * equal.A.dense()), b=weight * wanted)
    heavy = rows.with_rows(fits.A.dense(), about_x.b)  # first, they cost the light rows no digits
    step = fit(heavy, options, Start(0 * x))
    carried = (wanted - equal.A.times(step.x)) * heavier**2
    moved = after_step(x, step.x, fits.lower, fits.upper)
    x, error, gap = _judged(fits, equal, moved, -carried * even * even, options)
    is_cut_short = step.status == ITERATION_LIMIT
    is_exact = (error <= options.tol) & (gap <= ROUNDINGS * epsilon_of(x))
    new = _Search(
        x=x,
        carried=carried,
        error=error,
        gap=gap,
        is_done=is_cut_short | (is_exact & xp.isfinite(old.error)),  # a second round refines x
        status=xp.where(is_cut_short, step.status, old.status),
        nit=old.nit + xp.astype(step.nit, old.nit.dtype),
        farkas=old.farkas,
    )
    # Equalities that disagree a little keep their gap, and more weight would only cost x digits.
    is_better = (error <= options.tol) & ((gap < old.gap / 8) | (heavier in FIRST_WEIGHTS))
    is_worse = ~xp.isfinite(error) | ((old.error <= options.tol) & ~is_better)
    return choose_each(is_worse & ~is_cut_short, old, new)


def _judged(
    fits: Fits, equal: Equalities, x: Array, multipliers: Array, options: Options
) -> tuple[Array, Array, Array]:
    """x, cleaned if only that passes, with its error and the equalities' relative gap."""
    xp = namespace(x)

    def judge(given: tuple[Fits, Equalities], answer: tuple[Array, Array]) -> Array:
        return xp.maximum(*judge_with_equalities(*given, *answer))

    def attempt(fits: Fits, equal: Equalities, *answer: Array) -> tuple[Array, Array]:
        given = (fits, equal)
        (x, _), error = until_it_passes(given, answer, clean_with_equalities, judge, options.tol)
        return x, error

    def refined(fits: Fits, equal: Equalities, x: Array, rough: Array) -> tuple[Array, Array]:
        return attempt(fits, equal, x, _refined(fits, equal, x, rough, options))

    found = attempt(fits, equal, x, multipliers)
    x, error = amend(found[1] > options.tol, found, refined, fits, equal, x, multipliers)
    terms = abs(equal.A).times(xp.abs(x)) + xp.abs(equal.b)
    return x, error, largest(xp.abs(equal.A.times(x) - equal.b) / nonzero_or_one(terms))


def _refined(fits: Fits, equal: Equalities, x: Array, rough: Array, options: Options) -> Array:
    """Multipliers that fit the free variables' gradient. A heavy round leaves only some digits."""
    xp = namespace(x)
    slope = fits.A.times_transposed(fits.b - fits.A.times(x)) - equal.A.times_transposed(rough)
    sizes = abs(fits.A).T.row_maxima()
    weight = xp.where((fits.lower < x) & (x < fits.upper), 1 / power_of_two(sizes), 0.0)
    columns = weight[..., None] * equal.A.dense().mT
    return rough + pinv_times(options.engine, columns, weight * slope)


def _refuted(options: Options, fits: Fits, equal: Equalities, old: _Search) -> _Search:
    """The simplex looks for a proof that no x within its bounds meets the equalities."""
    xp = namespace(old.x)
    lp = Programs(xp.zeros_like(old.x), equal.A, equal.b, equal.b, fits.lower, fits.upper)
    found = minimise(lp, replace(options, maxiter=None))
    proven = (found.status == INFEASIBLE) & ~(old.error <= options.tol)
    new = replace(old, error=found.error, is_done=proven, status=found.status, farkas=found.farkas)
    return choose_each(proven, new, old)
