"""Solves any bounded fit with equalities C x = d, by the method of multipliers.

The equalities become heavily weighted rows of an ordinary bounded fit, as in Übi's least-squares
method. With the weight w and a shift e, which starts at zero, each round minimises

    |A x - b|^2 + w^2 |C x - (d + e)|^2.

At its optimum the free variables satisfy A'(b - A x) = C'y, with y = -w^2 (d + e - C x). That is
the condition for the constrained optimum, with the multipliers y, except that C x is not quite d.
The next round takes the residual d + e - C x as its shift, which removes most of that gap. So the
weight sets only the pace, and never the answer. Each round solves for the step from the last point,
which keeps the numbers in the heavy rows small.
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
from ...linalg.pseudoinverse import solve_by_qr
from ...models.arrays import Array, full, namespace
from ...models.matrix import DenseMatrix
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..base.instances import Answers, Equalities, Fits, Programs, Start
from ..base.masked import count_true, update_where
from ..base.options import Options
from ..base.state import BatchedRecord, choose_each
from ..lp.cleaning import clean_with_equalities, until_it_passes
from ..lp.minimise import minimise
from .active_set import starting_answers
from .check import judge_with_equalities
from .fit import fit
from .retries import after_step

# These say how much heavier the equalities are than the fit's rows, in each round. A round shrinks
# their gap by about the square of that, or by less if they are ill-conditioned. Between the first
# rounds and the later ones, the simplex method tests whether they can be met at all.
FIRST_WEIGHTS = (2.0**14,) * 3
LATER_WEIGHTS = (2.0**20,) * 3 + (2.0**26,) * 3 + (2.0**32,) * 4
ROUNDINGS = 16  # An equality counts as exact within this many rounding errors.

_Point = tuple[Array, Array]  # This holds x and the multipliers.


@dataclass
class _Search(BatchedRecord):
    """The state that one round hands to the next.

    Attributes
    ----------
    carried
        Minus the multipliers, divided by the squares of `_row_weights`.
    gap
        The equalities' largest relative residual, with no negligible entry forgiven.
    status
        The status that the instance ends with, unless its `error` passes.
    """

    x: Array
    multipliers: Array
    carried: Array
    error: Array
    gap: Array
    is_done: Array
    status: Array
    nit: Array
    farkas: Array


@quiet
def by_multipliers(options: Options, given: Fits, equal: Equalities, start: Start) -> Answers:
    """Solves and checks a batch of fits with their equalities."""
    fits = given.with_ridge_rows()
    xp = namespace(fits.b)
    initial = starting_answers(fits.with_rows(equal.A.dense(), equal.b), start)
    count = fits.count
    is_open = initial.status == NUMERICAL
    zeros = full(fits.b, (count, equal.A.shape[0]), 0.0)
    error = xp.where(is_open, xp.inf, initial.error)
    search = _Search(
        x=initial.x,
        multipliers=zeros,
        carried=zeros,
        error=error,
        gap=error,
        is_done=~is_open,
        status=initial.status,
        nit=initial.nit,
        farkas=zeros,
    )
    first = [partial(_round, options, weight) for weight in FIRST_WEIGHTS]
    later = [partial(_round, options, weight) for weight in LATER_WEIGHTS]
    for step in (*first, partial(_test_feasibility, options), *later):
        if count_true(search.is_done) == count:
            break
        search = update_where(~search.is_done, search, step, fits, equal, search)
    has_point = (search.status != INVALID) & (search.status != INFEASIBLE)
    status = xp.where(has_point & (search.error <= options.tol), OPTIMAL, search.status)
    x = choose(~has_point, xp.nan, search.x)
    fun = xp.where(has_point, norm(given.A.times(x) - given.b), xp.nan)
    duals = choose(~has_point, xp.nan, -search.multipliers)
    slope = fits.A.times_transposed(fits.A.times(x) - fits.b) - equal.A.times_transposed(duals)
    costs = xp.where(xp.where(slope > 0, x > fits.lower, x < fits.upper), 0.0, slope)
    return Answers(x, fun, status, search.nit, search.error, duals, costs, farkas=search.farkas)


def _row_weights(fits: Fits, equal: Equalities) -> Array:
    """Returns the weights that make each equality as heavy as the fit's rows.

    The comparison is made as if the fit's columns were all scaled to one size.
    """
    xp = namespace(fits.b)
    sizes = abs(fits.A).T.row_maxima()
    entries = xp.abs(equal.A.dense())
    in_fit = largest(xp.where(sizes[:, None, :] > 0, entries / sizes[:, None, :], 0.0))
    otherwise = largest(entries) / nonzero_or_one(largest(sizes))[:, None]
    return 1 / power_of_two(xp.where(in_fit > 0, in_fit, otherwise))


def _round(
    options: Options, heavier: float, fits: Fits, equal: Equalities, old: _Search
) -> _Search:
    """Runs one round with the equalities `heavier` times as heavy as the fit's rows.

    An instance keeps its `old` state if the round makes it worse.
    """
    x = old.x
    xp = namespace(x)
    even = _row_weights(fits, equal)
    weight = heavier * even
    wanted = equal.b - equal.A.times(x) + old.carried / heavier**2
    shifted = Fits(fits.A, fits.b - fits.A.times(x), fits.lower - x, fits.upper - x)
    rows = replace(shifted, A=DenseMatrix(weight[..., None] * equal.A.dense()), b=weight * wanted)
    # The heavy rows come first, so that they cost the light ones no digits.
    heavy = rows.with_rows(fits.A.dense(), shifted.b)
    step = fit(heavy, options, Start(0 * x))
    carried = (wanted - equal.A.times(step.x)) * heavier**2
    moved = after_step(x, step.x, fits.lower, fits.upper)
    (x, multipliers), error, gap = _check_round(fits, equal, moved, -carried * even * even, options)
    is_cut_short = step.status == ITERATION_LIMIT
    is_exact = (error <= options.tol) & (gap <= ROUNDINGS * epsilon_of(x))
    new = _Search(
        x=x,
        multipliers=multipliers,
        carried=carried,
        error=error,
        gap=gap,
        # Even an exact first round is followed by a second, which refines x.
        is_done=is_cut_short | (is_exact & xp.isfinite(old.error)),
        status=xp.where(is_cut_short, step.status, old.status),
        nit=old.nit + xp.astype(step.nit, old.nit.dtype),
        farkas=old.farkas,
    )
    # Equalities that disagree a little keep their gap, and more weight would only cost x digits.
    is_better = (error <= options.tol) & ((gap < old.gap / 8) | (heavier in FIRST_WEIGHTS))
    is_worse = ~xp.isfinite(error) | ((old.error <= options.tol) & ~is_better)
    return choose_each(is_worse & ~is_cut_short, old, new)


def _check_round(
    fits: Fits, equal: Equalities, x: Array, multipliers: Array, options: Options
) -> tuple[_Point, Array, Array]:
    """Returns the point, cleaned if only that passes, its error and the equalities' gap."""
    xp = namespace(x)

    def judge(given: tuple[Fits, Equalities], answer: _Point) -> Array:
        return xp.maximum(*judge_with_equalities(*given, *answer))

    def attempt(fits: Fits, equal: Equalities, x: Array, y: Array) -> tuple[_Point, Array]:
        return until_it_passes((fits, equal), (x, y), clean_with_equalities, judge, options.tol)

    def refined(fits: Fits, equal: Equalities, x: Array, rough: Array) -> tuple[_Point, Array]:
        return attempt(fits, equal, x, _refined_multipliers(fits, equal, x, rough, options))

    checked = attempt(fits, equal, x, multipliers)
    fails = checked[1] > options.tol
    (x, y), error = update_where(fails, checked, refined, fits, equal, x, multipliers)
    terms = abs(equal.A).times(xp.abs(x)) + xp.abs(equal.b)
    return (x, y), error, largest(xp.abs(equal.A.times(x) - equal.b) / nonzero_or_one(terms))


def _refined_multipliers(
    fits: Fits, equal: Equalities, x: Array, rough: Array, options: Options
) -> Array:
    """Returns multipliers that are corrected to fit the gradient in the free variables.

    A round with a large weight gives only some of their digits.
    """
    xp = namespace(x)
    slope = fits.A.times_transposed(fits.b - fits.A.times(x)) - equal.A.times_transposed(rough)
    sizes = abs(fits.A).T.row_maxima()
    weight = xp.where((fits.lower < x) & (x < fits.upper), 1 / power_of_two(sizes), 0.0)
    columns = weight[..., None] * equal.A.dense().mT
    return rough + solve_by_qr(options.engine, columns, weight * slope)[0]


def _test_feasibility(options: Options, fits: Fits, equal: Equalities, old: _Search) -> _Search:
    """Runs the simplex method, to look for a proof that no x within bounds meets the equalities."""
    xp = namespace(old.x)
    lp = Programs(xp.zeros_like(old.x), equal.A, equal.b, equal.b, fits.lower, fits.upper)
    answers = minimise(lp, replace(options, maxiter=None))
    proven = (answers.status == INFEASIBLE) & ~(old.error <= options.tol)
    new = replace(
        old, error=answers.error, is_done=proven, status=answers.status, farkas=answers.farkas
    )
    return choose_each(proven, new, old)
