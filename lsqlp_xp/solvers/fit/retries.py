"""What is tried, on either engine, before a least-squares fit is called `numerical`.

The active-set method takes a gain for rounding error if it is tiny beside the whole fit. So where
the rows differ widely in size, it can miss what only the light rows ask for. The check sees that,
unless a heavy row shares their variables. In that case the heavy row makes its columns nearly
dependent, and the method flags its answer as `doubtful`.

A float32 fit that fails or is doubtful is solved again in float64. A float64 fit has its x cleaned
of rounding error, and is then corrected by fits to the residual of the light rows alone. One that
is flagged for its heavy rows is first solved again, as heavy_rows.py describes.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...linalg.batched import clipped, epsilon_of, largest, norm, quiet, repeated
from ...models.arrays import Array, has_float64, is_float32, namespace
from ...models.status import NUMERICAL, OPTIMAL
from ..base.instances import COLD_START, Answers, Attempt, Fits, Start
from ..base.masked import all_settled, update_where
from ..base.negligible import negligible_fit_entries
from ..base.options import Options
from ..base.state import choose_each, mapped
from ..inequalities.solve import with_light_rows
from ..lp.cleaning import clean_fit, until_it_passes
from .check import gradient, is_excused, judge_fit, residuals
from .heavy_rows import HEAVY_ROWS
from .inequalities import by_dual_method, with_constraints

Solver = Callable[[Fits, Start], Attempt]

CORRECTIONS = 6  # A fit is corrected at most this many times.
HEAVY = 2.0**20  # A heavy row is this many times as large as those of the variables that fail.


def with_fit_retries(fits: Fits, start: Start, solver: Solver, options: Options) -> Answers:
    """Runs `solver`, and tries to mend the answers that fail the check or are doubtful."""
    answers, doubtful = solver(fits, start)
    if all_settled(answers.status, doubtful):
        return answers
    if is_float32(fits.b):
        wider = partial(_in_float64, solver, options)
        return update_where(needs_retry(answers, doubtful), answers, wider, fits, answers)
    is_heavy = doubtful >= HEAVY_ROWS
    again = partial(_by_dual_method, options)
    answers, doubtful = update_where(is_heavy, (answers, doubtful), again, fits, answers)
    finish = partial(_corrected, solver, options.tol)
    answers = update_where(needs_retry(answers, doubtful), answers, finish, fits, answers)
    return update_where(is_heavy, answers, partial(_with_light_rows, options), fits, answers)


def _with_light_rows(options: Options, fits: Fits, answers: Answers) -> Answers:
    return with_light_rows(with_constraints(fits, {}), answers, options)


def needs_retry(answers: Answers, doubtful: Array) -> Array:
    return (doubtful != 0) | (answers.status == NUMERICAL)


@quiet
def _in_float64(solver: Solver, options: Options, fits: Fits, answers: Answers) -> Answers:
    """Solves again in float64, then rounds x and checks that. `fun` is from before the rounding."""
    xp = namespace(answers.x)
    if not has_float64(answers.x):
        return replace(answers, status=xp.full_like(answers.status, NUMERICAL))
    fits = mapped(lambda v: xp.astype(v, xp.float64), fits)
    tol = options.tol
    new = with_fit_retries(fits, COLD_START, solver, replace(options, tol=min(tol, 1e-9)))
    x = xp.astype(new.x, xp.float32)
    error = judge_fit(fits, xp.astype(x, xp.float64)).error
    return Answers(
        x=x,
        fun=xp.astype(new.fun, xp.float32),
        status=xp.where((new.status == OPTIMAL) & (error > tol), NUMERICAL, new.status),
        nit=new.nit,
        error=xp.astype(error, xp.float32),
    )


@quiet
def _by_dual_method(options: Options, fits: Fits, old: Answers) -> Attempt:
    """Solves again by the dual method. If that fails, or fits the light rows plainly worse, the old
    answer stays, and is doubtful."""
    xp = namespace(old.x)
    new = by_dual_method(fits, {}, replace(options, retries=False), Start(old.x))
    found = Answers(new.x, new.fun, new.status, old.nit + new.nit, new.error)
    is_worse = _misfit(fits, new.x) > (1 + 2.0**-40) * _misfit(fits, old.x)
    has_failed = (new.status != OPTIMAL) | is_worse
    return choose_each(has_failed, old, found), xp.astype(has_failed, xp.int8)


def _misfit(fits: Fits, x: Array) -> Array:
    """Returns the norm of the residual, without its entries that are only rounding error."""
    xp = namespace(x)
    residual = xp.abs(fits.b - fits.A.times(x))
    terms = xp.abs(fits.b) + abs(fits.A).times(xp.abs(x))
    return norm(xp.where(residual <= 16 * epsilon_of(x) * terms, 0.0, residual))


@quiet
def _corrected(solver: Solver, tol: float, fits: Fits, answers: Answers) -> Answers:
    """Cleans x, and then corrects it until it passes. A doubtful x is corrected at least once."""
    xp = namespace(answers.x)
    answers = _checked(fits, answers, answers.x, tol)
    # An instance that passes at first is here because it is doubtful.
    wanted = (answers.error > tol) | (answers.status == OPTIMAL)
    for _ in range(CORRECTIONS):
        answers = update_where(wanted, answers, partial(_correct, solver, tol), fits, answers)
        wanted = answers.error > tol
    return replace(
        answers, status=xp.where(wanted, NUMERICAL, xp.full_like(answers.status, OPTIMAL))
    )


def after_step(x: Array, step: Array, lower: Array, upper: Array) -> Array:
    """Returns x + step within the bounds. A step that a bound stopped ends exactly on it."""
    xp = namespace(x)
    moved = xp.where(step >= upper - x, upper, clipped(x + step, lower, upper))
    return xp.where(step <= lower - x, lower, moved)


def _checked(fits: Fits, answers: Answers, x: Array, tol: float) -> Answers:
    """Returns the answers with this x, cleaned if only that passes, and its error and `fun`."""
    x, error = until_it_passes(
        fits, x, clean_fit, lambda problems, x: judge_fit(problems, x).error, tol
    )
    return replace(answers, x=x, error=error, fun=norm(fits.b - fits.A.times(x)))


def _correct(solver: Solver, tol: float, fits: Fits, answers: Answers) -> Answers:
    """Corrects x by a fit to what is left of the light rows' residual.

    The heavy rows keep their values, and the variables that are pressed against a bound stay there.
    """
    x = answers.x
    xp = namespace(x)
    negligible = negligible_fit_entries(fits.A, fits.b)
    residual = residuals(fits, negligible, x)
    slope = gradient(fits, negligible, residual)
    steep = slope.distance() > tol
    excused = is_excused(fits, x, slope)
    failing = steep & ~excused
    significant = fits.A.values != negligible.A.values
    involved = fits.A.with_values(significant & fits.A.from_columns(failing)).row_any()
    light = largest(xp.where(involved, residual.terms, 0.0))[:, None]
    heavy = xp.any(failing, axis=1, keepdims=True) & (residual.terms > HEAVY * light)
    remainder = xp.where(heavy | (residual.distance() <= 4 * epsilon_of(x)), 0.0, residual.value)

    lower = xp.where(steep & excused, x, fits.lower)
    upper = xp.where(steep & excused, x, fits.upper)
    shifted = Fits(fits.A, remainder, lower - x, upper - x)
    step, _ = solver(shifted, Start(0 * x))
    moved = after_step(x, step.x, lower, upper)
    new = _checked(fits, answers, repeated(moved, x.shape[0]), tol)
    better = (new.error <= tol) | ((answers.error > tol) & xp.isfinite(new.error))
    return replace(choose_each(better, new, answers), nit=answers.nit + step.nit)
