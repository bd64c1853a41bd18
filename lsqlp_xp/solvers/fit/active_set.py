"""Bounded least squares by an active-set method on updated QR factors (Übi 1989).

The problem is to minimise |A x - b| with bounds on x. As in the paper, the *active* variables are
those that are being solved for. The others are held where they are, usually on a bound. The method
alternates between letting one variable in, and descending to the least-squares point of the active
ones. The residual falls each time, so no set recurs. The point is optimal when no variable can
lower the residual by moving in a direction that its bounds allow.

The table [A | b] is reflected as columns become active, so that the active columns form a triangle
R at the top. The rows below R then hold what those columns cannot fit. Call a column's part in
these rows its *tail*, and let h be the tail of the right side. Moving variable j, whose tail is a,
by t and solving again for the active variables leaves the squared residual

    |h - t a|^2 = |h|^2 - 2 t f + t^2 g,    where f = a'h and g = a'a.

That is least at t = f / g, where it has fallen by f^2 / g. The variable with the largest such gain
enters, as in the paper, and one Householder reflection extends the triangle. Both sums are computed
afresh each time, since updating them loses digits to cancellation.

The new least-squares point may break a bound. The paper's way of dropping a variable can raise the
residual, so Lawson and Hanson's is used: move towards the new point until a variable meets its
bound, drop that variable, restore the triangle by Givens rotations, and solve again.

kernels/src/fit/active_set.h and fit_kernel.h do the same for the fused engine.
"""

from dataclasses import dataclass, replace
from functools import partial

import array_api_extra as xpx

from ...linalg.batched import (
    as_real,
    at_least,
    best,
    choose,
    clipped,
    dot,
    epsilon_of,
    gather,
    gather_columns,
    identity,
    indices,
    join,
    largest,
    norm,
    one_hot,
    pick,
    power_of_two,
    quiet,
    repeated,
    times,
    times_transposed,
)
from ...linalg.givens import close_gap, restore_triangle
from ...linalg.householder import reflect_column
from ...linalg.triangular import substitute
from ...models.arrays import Array, full, is_float32, namespace
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..base.instances import Answers, Attempt, Factors, Fits, Start
from ..base.masked import iterate, update_where
from ..base.state import BatchedRecord
from .check import judge_fit
from .heavy_rows import HEAVY_BITS, HEAVY_ROWS, row_spread

PASSES = 3  # The method runs at most this many times, each from fresh factors.


@dataclass
class _Scaled(BatchedRecord):
    """The data that stay the same during a pass, with A's columns and b scaled to about one.

    `low` and `high` are the bounds, `residual_norm` is the norm of the first residual, and `unit`
    and `column_units` are what b and the columns were divided by.
    """

    low: Array
    high: Array
    column_norms: Array
    residual_norm: Array
    unit: Array
    column_units: Array


@dataclass
class _ActiveSet(BatchedRecord):
    """The state of the active-set method.

    Attributes
    ----------
    table
        The reflected [A | b]. The terms of the inactive variables are subtracted from b.
    order, active
        The active variables in the order of the triangle's columns, and how many there are.
    in_set
        A mask of the active variables.
    spanned
        A mask of the columns that proved dependent on the active ones. A drop clears it.
    pending
        A mask of the variables that were free at the start, and have still to enter.
    unsolved
        Whether x is not yet the least-squares point of the active variables.
    descending
        Whether the instance is moving towards that point, so that no variable may enter.
    spent
        Whether `maxiter` stopped the instance.
    """

    table: Array
    x: Array
    order: Array
    active: Array
    in_set: Array
    spanned: Array
    pending: Array
    unsolved: Array
    descending: Array
    spent: Array
    running: Array
    nit: Array


def starting_answers(fits: Fits, start: Start) -> Answers:
    """Returns answers that hold the starting point: the guess, or zero, within the bounds.

    An instance is `INVALID` if its data are, and `INFEASIBLE` if its bounds cross. The others are
    `NUMERICAL`, which marks them as still to be solved.
    """
    A = fits.A.dense()
    xp = namespace(A)
    count = start.count_with(fits.count)
    guess = full(A, (1, A.shape[2]), 0.0) if start.guess is None else start.guess
    x = repeated(clipped(xp.where(xp.isfinite(guess), guess, 0.0), fits.lower, fits.upper), count)
    valid = xp.all(xp.isfinite(A), axis=(1, 2)) & xp.all(xp.isfinite(fits.b), axis=1)
    valid = valid & ~xp.any(xp.isnan(fits.lower) | xp.isnan(fits.upper), axis=1)
    crossed = xp.any((fits.lower > fits.upper) | xp.isinf(x), axis=1)
    status = xp.where(crossed, INFEASIBLE, full(A, (count,), NUMERICAL, xp.int8))
    return Answers(
        x=choose(~valid | crossed, xp.nan, x),
        fun=full(A, (count,), xp.nan),
        status=xp.where(valid, status, INVALID),
        nit=full(A, (count,), 0, xp.int32),
        error=xp.where(valid, full(A, (count,), 0.0), xp.nan),
    )


@quiet
def active_set(
    fits: Fits, start: Start, maxiter: int, tol: float, *, flags_heavy_rows: bool
) -> Attempt:
    """Solves and checks the fits, and returns the answers with their `doubtful` flags."""
    answers = starting_answers(fits, start)
    xp = namespace(answers.x)
    doubtful = xp.zeros_like(answers.status)
    # A second pass starts from the first one's answer on fresh factors, which refines it.
    for k in range(PASSES):
        work = partial(_pass, k > 0 or start.guess is not None, maxiter, tol, flags_heavy_rows)
        unsettled = answers.status == NUMERICAL
        answers, doubtful = update_where(
            unsettled, (answers, doubtful), work, fits, start.factors, answers
        )
    return answers, doubtful


def _pass(
    warm: bool,
    maxiter: int,
    tol: float,
    flags_heavy_rows: bool,
    fits: Fits,
    factors: Factors | None,
    answers: Answers,
) -> tuple[Answers, Array]:
    """Runs the method once from the x of `answers`, and checks the result.

    If `warm`, all variables that are between their bounds enter first. Otherwise only those without
    bounds do. The second result holds the `doubtful` flags.
    """
    x = answers.x
    xp = namespace(x)
    nit = answers.nit
    spent = doubtful = xp.zeros_like(nit, dtype=xp.bool)
    if 0 not in fits.A.shape:
        state, scaled, scales = _first_set(fits, factors, answers, warm)
        state = iterate(
            lambda state, scaled, _: _descend(_enter(state, scaled, maxiter), scaled), state, scaled
        )
        x = xp.where(state.x >= scaled.high, fits.upper, state.x * scales)
        x = xp.where(state.x <= scaled.low, fits.lower, x)
        nit, spent, doubtful = state.nit, state.spent, _is_doubtful(state, scaled)
    error, fun = judge_fit(fits, x)
    failed = xp.where(spent, ITERATION_LIMIT, xp.full_like(answers.status, NUMERICAL))
    status = xp.where(error <= tol, OPTIMAL, failed)
    flags = xp.astype(doubtful & (status == OPTIMAL), xp.int8)
    if flags_heavy_rows and 0 not in fits.A.shape:
        is_hiding = _may_hide_light_rows(fits, state, scaled, fun)
        flags = xp.where(is_hiding & (status != ITERATION_LIMIT), flags + HEAVY_ROWS, flags)
    return Answers(x, fun, status, nit, error), flags


def _is_doubtful(state: _ActiveSet, scaled: _Scaled) -> Array:
    """Returns a mask of the instances in which nearly dependent columns may hide a better point.

    In float32 mild dependence is enough: within the triangle, or of a column that does not plainly
    press on its bound. In float64 it takes a barely independent column that is free to enter.
    """
    xp = namespace(state.x)
    eps = epsilon_of(state.x)
    length = scaled.column_norms
    f, g = _tail_sums(state)
    tail = xp.sqrt(g)
    idle = ~state.in_set & (state.active < state.table.shape[1])[:, None]
    at_bound = xp.where(f > 0, state.x >= scaled.high, state.x <= scaled.low)
    if not is_float32(state.x):
        barely = (tail > 64 * eps * length) & (tail < 2.0**-20 * length)
        return xp.any(idle & barely & ~at_bound, axis=1)
    presses = at_bound & (xp.abs(f) > eps**0.5 * length * scaled.residual_norm[:, None])
    unsure = idle & ~presses & (scaled.low < scaled.high) & (8 * tail < length)
    return xp.any(unsure, axis=1) | _has_weak_pivot(state, scaled, 1 / 8)


def _may_hide_light_rows(fits: Fits, state: _ActiveSet, scaled: _Scaled, fun: Array) -> Array:
    """Returns a mask of the instances whose heavy rows may have spoiled the answer.

    They can do so in three ways. A variable is *undecided* if it does not press on a bound by more
    than the rounding error of the whole fit, and light rows might then ask it to move. And a
    column that is short, or nearly dependent, can mix a heavy row or a heavy residual into the
    light ones. And heavy rows, however many, may leave a pivot to the light ones. Their rounding
    error then moves x by the residual over the pivot's *firmness*, which is its square times the
    relative size of its column. The kernel also clears an instance whose active and undecided
    columns are well-conditioned together.
    """
    xp = namespace(state.x)
    eps = epsilon_of(state.x)
    length = scaled.column_norms
    f, g = _tail_sums(state)
    noise = 256 * eps * (scaled.residual_norm + dot(xp.abs(state.x), length))[:, None]
    at_bound = xp.where(f > 0, state.x >= scaled.high, state.x <= scaled.low)
    # Nearly dependent active columns magnify the rounding error of a tail.
    blur, residual = max(64 * eps, 2.0**-32) * length, fun[:, None] / scaled.unit
    presses = at_bound & (xp.abs(f) > noise * xp.sqrt(g) + residual * blur) & (g > blur**2)
    idle = ~state.in_set & (scaled.low < scaled.high) & (length > 0)
    has_undecided = xp.any(idle & ~presses, axis=1) & (state.active < state.table.shape[1])
    sizes = abs(fits.A).T.row_maxima()
    is_short = (sizes > 0) & (sizes < 2.0**-12 * largest(sizes)[:, None])
    has_weak = xp.any(is_short, axis=1) | _has_weak_pivot(
        state, scaled, at_least(residual / 256, 2.0**-30)
    )
    above_lightest, above_mean = row_spread(fits.A.dense())
    hides = (has_undecided & (above_lightest > 10)) | (has_weak & (above_mean > HEAVY_BITS))
    if is_float32(state.x):
        return hides
    shares = _pivot_shares(state, scaled)
    shortness = gather(sizes / largest(sizes)[:, None], state.order)
    firmness = xp.where(shares < xp.inf, shares**2 * shortness, xp.inf)
    least_firm = 2.0**-20 * at_least(xp.where(residual < 1, residual, 1.0), 2.0**-16)
    is_sensitive = xp.any(firmness < least_firm, axis=1)
    for by_terms, measure in ((True, shares), (False, firmness)):
        wanted = is_sensitive & ~hides & ((above_lightest > 6) | by_terms)
        test = partial(_rests_on_light_rows, by_terms)
        hides = update_where(wanted, hides, test, fits, state, scaled, best(-measure)[0])
    is_spanned = xp.any(idle & ~presses & (g < (2.0**-12 * length) ** 2), axis=1)
    x = state.x * scaled.unit / scaled.column_units
    return update_where(has_undecided & is_spanned & ~hides, hides, _has_uneven_terms, fits, x)


def _has_uneven_terms(fits: Fits, x: Array) -> Array:
    """Returns a mask of the instances whose rows' terms at x differ widely in size."""
    terms = abs(fits.A).times(abs(x)) + abs(fits.b)
    return row_spread(terms[..., None]).above_lightest > HEAVY_BITS


def _rests_on_light_rows(
    by_terms: bool, fits: Fits, state: _ActiveSet, scaled: _Scaled, pivot: Array
) -> Array:
    """Returns a mask of the instances in which heavy rows leave this pivot to the light ones.

    The pivot belongs to a direction v with |A v| = 1. If the columns are merely ill-conditioned,
    the largest rows have their share of A v. Here they have almost none. It takes two heavy rows
    for one to depend on another. A row is measured by its largest entry, or `by_terms` in A v,
    which do not depend on the columns' units.
    """
    xp = namespace(state.x)
    R, filled = _triangle(state)
    v = _solve_triangle(state, R, filled, as_real(one_hot(pivot, R.shape[1]), R))
    v = v / scaled.column_units
    terms = abs(fits.A).times(xp.abs(v))
    change = at_least(xp.abs(fits.A.times(v)) - 64 * epsilon_of(v) * terms, 0.0)
    sizes = terms if by_terms else abs(fits.A).row_maxima() * largest(xp.abs(v))[:, None]
    squares = (sizes / largest(sizes)[:, None]) ** 2
    is_unmoved = 256 * dot(squares, change**2) * xp.sum(squares, axis=1) < dot(squares, squares)
    return is_unmoved & (xp.count_nonzero(sizes > 4, axis=1) > 1)


def _has_weak_pivot(state: _ActiveSet, scaled: _Scaled, share: Array | float) -> Array:
    """Returns whether a diagonal entry of the triangle is under this share of its column's norm."""
    xp = namespace(state.x)
    return xp.any(_pivot_shares(state, scaled) < share, axis=1)


def _pivot_shares(state: _ActiveSet, scaled: _Scaled) -> Array:
    """Returns the triangle's diagonal over its columns' norms, padded with infinities."""
    xp = namespace(state.x)
    R, filled = _triangle(state)
    diagonal = xp.abs(xp.sum(R * identity(R, *R.shape[1:]), axis=1))
    return xp.where(filled, diagonal / gather(scaled.column_norms, state.order), xp.inf)


def _tail_sums(state: _ActiveSet) -> tuple[Array, Array]:
    """Returns f and g: the product of each column's tail with the right side's, and with itself."""
    xp = namespace(state.x)
    n = state.x.shape[1]
    below = indices(state.table, state.table.shape[1]) >= state.active[:, None]
    tails = xp.where(below[..., None], state.table, 0.0)
    return times_transposed(tails[:, :, :n], tails[:, :, n]), xp.sum(tails[:, :, :n] ** 2, axis=1)


def _first_set(
    fits: Fits, factors: Factors | None, answers: Answers, warm: bool
) -> tuple[_ActiveSet, _Scaled, Array]:
    """Returns an empty set at the x of `answers`, the scaled problem, and x's scale factors."""
    xp = namespace(answers.x)
    count = answers.x.shape[0]
    A = fits.A.dense() if factors is None else factors.R
    b = fits.b if factors is None else times_transposed(factors.Q, fits.b)
    sizes = largest(xp.abs(A), axis=1)
    scale = power_of_two(xp.maximum(largest(xp.abs(b)), largest(xp.abs(answers.x) * sizes)))[
        :, None
    ]
    A = A / power_of_two(sizes)[:, None, :]
    scales = scale / power_of_two(sizes)
    x = answers.x / scales
    low = fits.lower / scales
    high = fits.upper / scales
    h = b / scale - times(A, x)
    no = full(x, (count,), False, xp.bool)
    state = _ActiveSet(
        table=join([A, h[..., None]]),
        x=x,
        order=full(x, (count, min(A.shape[1:])), 0, xp.int64),
        active=full(x, (count,), 0, xp.int64),
        in_set=xp.zeros_like(x, dtype=xp.bool),
        spanned=xp.zeros_like(x, dtype=xp.bool),
        pending=(low < x) & (x < high) if warm else xp.isinf(low) & xp.isinf(high),
        unsolved=no,
        descending=no,
        spent=no,
        running=~no,
        nit=answers.nit,
    )
    return state, _Scaled(low, high, norm(A.mT), norm(h), scale, power_of_two(sizes)), scales


def _triangle(state: _ActiveSet) -> tuple[Array, Array]:
    """Returns the active columns' triangle, padded with zeros, and a mask of its true columns."""
    xp = namespace(state.x)
    size = state.order.shape[1]
    filled = indices(state.x, size) < state.active[:, None]
    R = xp.triu(gather_columns(state.table[:, :size, :], state.order))
    return xp.where(filled[:, None, :], R, 0.0), filled


def _solve_triangle(state: _ActiveSet, R: Array, filled: Array, v: Array) -> Array:
    """Solves R w = v in the triangle's rows, and returns w with zeros for inactive variables."""
    xp = namespace(v)
    padded = R + xpx.create_diagonal(as_real(~filled, R), xp=xp)
    weights = substitute(padded, xp.where(filled, v[:, : filled.shape[1]], 0.0))
    return times_transposed(as_real(one_hot(state.order, state.x.shape[1]), R), weights)


def _enter(state: _ActiveSet, scaled: _Scaled, maxiter: int) -> _ActiveSet:
    """Lets the variable with the largest gain enter, or stops an instance that has none."""
    x = state.x
    xp = namespace(x)
    n = x.shape[1]
    eps = epsilon_of(x)
    f, g = _tail_sums(state)
    may = (
        xp.where(f > 0, x < scaled.high, x > scaled.low) & (g > 0) & ~state.in_set & ~state.spanned
    )
    # A gain does not count if it is below the rounding error of the residual itself.
    rounding = 2 * eps * (scaled.residual_norm + dot(xp.abs(x), scaled.column_norms))
    gain = xp.where(may & (f * f / g > rounding[:, None] ** 2), f * f / g, 0.0)
    # The start's free variables enter first, and are solved for together. The one with the longest
    # tail leads. With the reflection's row swaps, that keeps rows of small weight accurate.
    forced = xp.any(state.pending, axis=1)
    j, score = best(choose(forced, xp.where(state.pending, g + eps**4, 0.0), gain))
    ready = state.running & ~state.descending & (forced | ~state.unsolved)
    spent = ready & ~forced & (score > 0) & (state.nit >= maxiter)
    tried = ready & (score > 0) & ~spent

    # The column is independent only if its tail exceeds the rounding error of the combination of
    # active columns that gives its top.
    chosen = one_hot(j, n) & tried[:, None]
    column = times(state.table[:, :, :n], as_real(chosen, x))
    weights = _solve_triangle(state, *_triangle(state), column)
    terms = pick(scaled.column_norms, j) + dot(xp.abs(weights), scaled.column_norms)
    enters = tried & (xp.sqrt(pick(g, j)) > 4 * eps * terms)

    table = reflect_column(state.table, j, state.active, enters)
    entered = chosen & enters[:, None]
    table[:, :, n] += times(table[:, :, :n], xp.where(entered, x, 0.0))
    pending = state.pending & ~chosen
    unsolved = state.unsolved | enters
    slot = one_hot(state.active, state.order.shape[1]) & enters[:, None]
    return _ActiveSet(
        table=table,
        x=x,
        order=xp.where(slot, j[:, None], state.order),
        active=state.active + xp.astype(enters, xp.int64),
        in_set=state.in_set | entered,
        spanned=state.spanned | (chosen & ~entered),
        pending=pending,
        unsolved=unsolved,
        descending=unsolved & ~xp.any(pending, axis=1),
        spent=state.spent | spent,
        running=state.running & (~ready | tried),
        nit=state.nit + xp.astype(enters & ~forced, xp.int32),
    )


def _descend(state: _ActiveSet, scaled: _Scaled) -> _ActiveSet:
    """Moves x towards the least-squares point of the active variables.

    If a variable meets its bound on the way, x stops there and that variable is dropped.
    """
    xp = namespace(state.x)
    table = state.table
    n = state.x.shape[1]
    size = state.order.shape[1]
    moving = state.in_set & state.descending[:, None]
    R, filled = _triangle(state)
    target = xp.where(moving, _solve_triangle(state, R, filled, table[:, :, n]), state.x)
    ends = clipped(target, scaled.low, scaled.high)
    # `back` is minus the share of the way at which a variable meets its bound, or -2 if none does.
    j, back = best(xp.where(xp.abs(target - ends) > 0, (state.x - ends) / (target - state.x), -2.0))
    drops = back > -2
    dropped = one_hot(j, n) & drops[:, None]
    partway = clipped(state.x - back[:, None] * (target - state.x), scaled.low, scaled.high)
    x = xp.where(dropped, ends, choose(drops, partway, target))

    table[:, :, n] -= times(table[:, :, :n], xp.where(dropped, x, 0.0))
    place = xp.argmax(xp.astype(filled & (state.order == j[:, None]), xp.int8), axis=1)
    gap = xp.where(drops, place, size - 1)
    rows = xp.concat([close_gap(R, gap[:, None]), table[:, :size, :]], axis=2)
    restore_triangle(rows, size - 1)
    table[:, :size, :] = rows[:, :, size - 1 :]
    return replace(
        state,
        x=x,
        order=join([close_gap(state.order, gap), state.order[:, -1:]]),
        active=state.active - xp.astype(drops, xp.int64),
        in_set=state.in_set & ~dropped,
        spanned=state.spanned & ~drops[:, None],
        descending=drops,
        unsolved=xp.where(state.descending, drops, state.unsolved),
    )
