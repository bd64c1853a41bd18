"""Solves bounded fits whose x must also meet equalities, to rounding error.

Small, well-conditioned fits are solved by kernels/src/fit/lane_fit.h, which gives one instance to
each *lane* of a vector register or a warp. The rest, and those that this kernel gives up, are
solved by the method of multipliers in multipliers.py. That method would lose the light rows of a
fit that has heavy ones (heavy_rows.py), so the dual method of solvers/inequalities takes those. Its
kernel also takes the fits with few columns, for which it is both faster and more accurate.
"""

from dataclasses import replace
from functools import partial

from ...kernels.engine import empty_answers, packed
from ...linalg.batched import epsilon_of, largest, nonzero_or_one, quiet, repeated
from ...linalg.fused import TILE
from ...models.arrays import Array, device_of, has_float64, is_float32, namespace
from ...models.status import NUMERICAL, OPTIMAL
from ..base.instances import COLD_START, Answers, Equalities, Fits, Start
from ..base.masked import count_true, update_where
from ..base.options import Options
from ..base.state import mapped
from ..inequalities.hidden_rows import light_pivots
from ..inequalities.refinement import EXACT
from ..inequalities.solve import with_light_rows
from .fit import kernel_batch, kernel_factors
from .heavy_rows import HEAVY_BITS, row_spread
from .inequalities import by_dual_method, with_constraints, with_public_conventions
from .multipliers import by_multipliers

# The lane kernel takes at most this many variables and equalities together, since it has one bit
# for each, and at most this many entries of A.
MOST_LANE_UNKNOWNS = 64
MOST_LANE_ENTRIES = 1 << 17
# The dual method takes a step for each bound that holds, where the multipliers' fits take one for
# each free variable. With more columns than this, it can be the slower one for a sparse x.
MOST_DUAL_COLUMNS = 16


def fit_with_equalities(
    fits: Fits, equal: Equalities, options: Options, start: Start = COLD_START
) -> Answers:
    """Solves and checks a batch of fits with their equalities."""
    count = max(start.count_with(fits.count), equal.count)
    fits = replace(fits, b=repeated(fits.b, count))
    if is_float32(fits.b):
        return _in_float64(fits, equal, options, start)
    general = partial(_outside_lanes, options)
    if not _suits_lanes(fits, equal, options):
        return general(fits, equal, Start(start.guess))
    answers = in_lanes(fits, equal, options, start)
    return update_where(
        answers.status != OPTIMAL, answers, general, fits, equal, Start(start.guess)
    )


@quiet
def _outside_lanes(options: Options, fits: Fits, equal: Equalities, start: Start) -> Answers:
    """Solves small fits and those with heavy rows by the dual method, and others by multipliers."""
    general = partial(_by_multipliers, options)
    is_small = fits.A.shape[1] <= MOST_DUAL_COLUMNS and options.engine.launcher is not None
    is_heavy = _has_heavy_rows(options, fits.A.dense())
    if not is_small and not count_true(is_heavy):
        return general(fits, equal, start)
    answers = by_dual_method(fits, {"A_eq": equal.A.dense(), "b_eq": equal.b}, options, start)
    # Several equalities may disagree by less than `tol`, which the multipliers cope with better.
    may_disagree = (answers.status != OPTIMAL) & (equal.A.shape[0] > 1)
    is_kept = is_heavy | ((answers.error <= EXACT * epsilon_of(fits.b)) & is_small)
    return update_where(~is_kept | may_disagree, answers, general, fits, equal, start)


def _has_heavy_rows(options: Options, A: Array) -> Array:
    """Returns a mask of the matrices that have rows far above the mean, or need light rows."""

    def needs_light_rows(A: Array) -> Array:
        return light_pivots(options, A)[0] > 2.0**HEAVY_BITS

    above_lightest, above_mean = row_spread(A)
    is_heavy = above_mean > HEAVY_BITS
    return update_where(~is_heavy & (above_lightest > HEAVY_BITS), is_heavy, needs_light_rows, A)


def _by_multipliers(options: Options, fits: Fits, equal: Equalities, start: Start) -> Answers:
    """Solves by the method of multipliers, and again where that may have lost light rows."""
    answers = by_multipliers(options, fits, equal, start)
    whole = with_constraints(fits, {"A_eq": equal.A.dense(), "b_eq": equal.b})
    answers = with_light_rows(whole, replace(answers, row_duals=0.0 - answers.row_duals), options)
    return with_public_conventions(fits, answers)


@quiet
def _in_float64(fits: Fits, equal: Equalities, options: Options, start: Start) -> Answers:
    """Solves float32 fits in float64, and rounds the answers.

    Rounding x moves no sum of the check by a larger share than it moves an entry of x. So that
    share is added to the error, in place of a second check.
    """
    xp = namespace(fits.b)
    if not has_float64(fits.b):
        raise TypeError(f"A_eq needs float64, which the device {device_of(fits.b)} does not have")
    given = mapped(lambda v: xp.astype(v, xp.float64), (fits, equal, Start(start.guess)))
    answers = fit_with_equalities(
        *given[:2], replace(options, tol=min(options.tol, 1e-9)), given[2]
    )
    rounded = xp.astype(xp.astype(answers.x, xp.float32), xp.float64)
    moved = largest(xp.abs(rounded - answers.x) / nonzero_or_one(xp.abs(answers.x)))
    is_solved = answers.status == OPTIMAL
    error = xp.where(is_solved, answers.error + moved, answers.error)
    status = xp.where(is_solved & ~(error <= options.tol), NUMERICAL, answers.status)
    answers = replace(answers, status=status, error=error)
    return mapped(lambda v: xp.astype(v, xp.float32) if v.dtype == xp.float64 else v, answers)


def _suits_lanes(fits: Fits, equal: Equalities, options: Options) -> bool:
    """Returns whether the lane kernel can run, and these fits are worth trying in it."""
    m, n = fits.A.shape
    is_small = n + equal.A.shape[0] <= MOST_LANE_UNKNOWNS and 0 < m * n <= MOST_LANE_ENTRIES
    may_be_regular = m >= n or fits.epsilon is not None
    wanted = is_small and may_be_regular and options.maxiter is None
    return wanted and options.engine.can_launch("Equality", "double")


def in_lanes(fits: Fits, equal: Equalities, options: Options, start: Start) -> Answers:
    """Solves the fits in the lane kernel. An instance that it gives up is not `OPTIMAL`."""
    xp = options.engine.kernels.xp
    count = fits.count
    rows, n = equal.A.shape
    answers = empty_answers(xp, count, n, fits.b.dtype)
    slopes = {"row_duals": xp.empty((count, rows)), "reduced_costs": xp.empty((count, n))}
    arguments = slopes | {
        "count": count,
        "tile": TILE,
        "fits": kernel_batch(xp, fits),
        "equalities": {"rows": rows, "A": packed(xp, equal.A.dense()), "b": packed(xp, equal.b)},
        "tol": options.tol,
        "factors": kernel_factors(xp, start.factors),
        "answers": answers,
    }
    options.engine.launch("Equality", "double", -(-count // TILE), arguments)
    return Answers(**answers, **slopes, farkas=xp.zeros((count, rows)))
