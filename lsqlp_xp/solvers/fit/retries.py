"""What is tried, on either engine, before a least-squares fit is called `numerical`.

The active set takes a gain for rounding error if it is tiny beside the whole fit. So it can miss
what only light rows ask for. The check sees that, unless a heavy row shares their variables. The
active set then says that it is `doubtful`: the heavy row makes its columns nearly dependent.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...linalg.batched import clipped, epsilon_of, largest, norm, quiet, repeated
from ...models.arrays import Array, has_float64, is_single, namespace
from ...models.status import NUMERICAL, OPTIMAL
from ..base.dust import dust_of_fit
from ..base.instances import COLD, Answers, Attempt, Fits, Start
from ..base.masked import amend, is_plain
from ..base.state import choose_each, mapped
from ..lp.cleaning import clean_fit, until_it_passes
from .check import gradient, is_excused, judge_fit, residuals

Solver = Callable[[Fits, Start], Attempt]

CORRECTIONS = 6
HEAVY = 2.0**20  # times the rows of the variables that fail the check


def with_fit_retries(fits: Fits, start: Start, solver: Solver, tol: float) -> Answers:
    found, doubtful = solver(fits, start)
    if is_plain(found.status, doubtful):
        return found
    finish = _in_float64 if is_single(fits.b) else _corrected
    return amend(needs_retry(found, doubtful), found, partial(finish, solver, tol), fits, found)


def needs_retry(found: Answers, doubtful: Array) -> Array:
    return (doubtful != 0) | (found.status == NUMERICAL)


@quiet
def _in_float64(solver: Solver, tol: float, fits: Fits, found: Answers) -> Answers:
    """Solves again in float64, then rounds x and checks that. `fun` is from before the rounding."""
    xp = namespace(found.x)
    if not has_float64(found.x):
        return replace(found, status=xp.full_like(found.status, NUMERICAL))
    fits = mapped(lambda v: xp.astype(v, xp.float64), fits)
    new = with_fit_retries(fits, COLD, solver, min(tol, 1e-9))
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
def _corrected(solver: Solver, tol: float, fits: Fits, found: Answers) -> Answers:
    xp = namespace(found.x)
    found = _checked(fits, found, found.x, tol)
    # An instance that passes at first is here because it is doubtful.
    wanted = (found.error > tol) | (found.status == OPTIMAL)
    for _ in range(CORRECTIONS):
        found = amend(wanted, found, partial(_correct, solver, tol), fits, found)
        wanted = found.error > tol
    return replace(found, status=xp.where(wanted, NUMERICAL, xp.full_like(found.status, OPTIMAL)))


def after_step(x: Array, step: Array, lower: Array, upper: Array) -> Array:
    """x + step. A step that was held by a bound ends on it exactly."""
    xp = namespace(x)
    moved = xp.where(step >= upper - x, upper, clipped(x + step, lower, upper))
    return xp.where(step <= lower - x, lower, moved)


def _checked(fits: Fits, found: Answers, x: Array, tol: float) -> Answers:
    x, error = until_it_passes(fits, x, clean_fit, lambda some, x: judge_fit(some, x).error, tol)
    return replace(found, x=x, error=error, fun=norm(fits.b - fits.A.times(x)))


def _correct(solver: Solver, tol: float, fits: Fits, found: Answers) -> Answers:
    """Fits what is left of the light rows' residual. The heavy rows keep their values, and the
    variables that are pressed against a bound stay there."""
    x = found.x
    xp = namespace(x)
    dust = dust_of_fit(fits.A, fits.b)
    residual = residuals(fits, dust, x)
    slope = gradient(fits, dust, residual)
    steep = slope.distance() > tol
    excused = is_excused(fits, x, slope)
    failing = steep & ~excused
    real = fits.A.values != dust.A.values
    involved = fits.A.with_values(real & fits.A.from_columns(failing)).row_any()
    light = largest(xp.where(involved, residual.terms, 0.0))[:, None]
    heavy = xp.any(failing, axis=1, keepdims=True) & (residual.terms > HEAVY * light)
    left = xp.where(heavy | (residual.distance() <= 4 * epsilon_of(x)), 0.0, residual.value)

    lower = xp.where(steep & excused, x, fits.lower)
    upper = xp.where(steep & excused, x, fits.upper)
    about_x = Fits(fits.A, left, lower - x, upper - x)
    step, _ = solver(about_x, Start(0 * x))
    moved = after_step(x, step.x, lower, upper)
    new = _checked(fits, found, repeated(moved, x.shape[0]), tol)
    better = (new.error <= tol) | ((found.error > tol) & xp.isfinite(new.error))
    return replace(choose_each(better, new, found), nit=found.nit + step.nit)
