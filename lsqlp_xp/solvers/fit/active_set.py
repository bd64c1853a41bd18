"""Bounded least squares by an active set on QR factors that are updated in place (Übi 1989).

The table [A | b] is reflected as columns become active, so the active ones form a triangle.
Below it, column j has the product f with the right side and the squared length g, and letting j
in lowers the squared residual by f^2 / g. The largest such gain enters, as in the paper. Both
sums are made afresh each time, since updating them cancels.

The paper's way of dropping a variable can raise the residual, so Lawson and Hanson's is used:
move towards the new least-squares point until a variable meets its bound, drop it, restore the
triangle by Givens rotations, and solve again.

kernels/src/fit/active_set.h and fit_kernel.h are the fused twin.
"""

from dataclasses import dataclass, replace
from functools import partial

import array_api_extra as xpx

from ...linalg.batched import (
    as_real,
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
from ...models.arrays import Array, full, is_single, namespace
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..base.instances import Answers, Attempt, Factors, Fits, Start
from ..base.masked import amend, iterate
from ..base.state import Batch
from .check import judge_fit

PASSES = 3


@dataclass
class _Scaled(Batch):
    """What stays the same during a pass, with columns and right side scaled to about one."""

    low: Array
    high: Array
    length: Array  # of each column
    size: Array  # of the first residual


@dataclass
class _Set(Batch):
    table: Array  # its right side leaves out the active variables
    x: Array
    order: Array  # the active variables, as their columns stand in the triangle
    active: Array  # how many those are
    in_set: Array
    spanned: Array  # dependent on the active ones, until one leaves
    pending: Array  # free at the start, and still to go in
    unsolved: Array  # x is not yet the least-squares point of the set
    descending: Array
    spent: Array  # stopped by `maxiter`
    running: Array
    nit: Array


def before_solving(fits: Fits, start: Start) -> Answers:
    """The first point. Each status is invalid, infeasible by the bounds, or else numerical."""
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
def active_set(fits: Fits, start: Start, maxiter: int, tol: float) -> Attempt:
    found = before_solving(fits, start)
    xp = namespace(found.x)
    doubtful = xp.zeros_like(found.status, dtype=xp.bool)
    # A second pass starts from the first one's answer on fresh factors, which refines it.
    for k in range(PASSES):
        work = partial(_pass, k > 0 or start.guess is not None, maxiter, tol)
        unsettled = found.status == NUMERICAL
        found, doubtful = amend(unsettled, (found, doubtful), work, fits, start.factors, found)
    return found, xp.astype(doubtful, xp.int8)


def _pass(
    warm: bool, maxiter: int, tol: float, fits: Fits, factors: Factors | None, found: Answers
) -> tuple[Answers, Array]:
    x = found.x
    xp = namespace(x)
    nit = found.nit
    spent = doubtful = xp.zeros_like(nit, dtype=xp.bool)
    if 0 not in fits.A.shape:
        s, scaled, unit = _first_set(fits, factors, found, warm)
        s = iterate(lambda s, scaled, _: _descend(_enter(s, scaled, maxiter), scaled), s, scaled)
        x = xp.where(s.x >= scaled.high, fits.upper, s.x * unit)
        x = xp.where(s.x <= scaled.low, fits.lower, x)
        nit = s.nit
        spent = s.spent
        doubtful = _is_doubtful(s, scaled)
    error, fun = judge_fit(fits, x)
    failed = xp.where(spent, ITERATION_LIMIT, xp.full_like(found.status, NUMERICAL))
    status = xp.where(error <= tol, OPTIMAL, failed)
    return Answers(x, fun, status, nit, error), doubtful & (status == OPTIMAL)


def _is_doubtful(s: _Set, scaled: _Scaled) -> Array:
    """Whether nearly dependent columns may hide a better point behind rounding error.

    In float32 mild dependence will do: in the triangle, or of a column that does not plainly
    press on its bound. In float64 it takes a barely independent column that wants to enter.
    """
    xp = namespace(s.x)
    eps = epsilon_of(s.x)
    length = scaled.length
    f, g = _tail_sums(s)
    tail = xp.sqrt(g)
    idle = ~s.in_set & (s.active < s.table.shape[1])[:, None]
    at_bound = xp.where(f > 0, s.x >= scaled.high, s.x <= scaled.low)
    if not is_single(s.x):
        barely = (tail > 64 * eps * length) & (tail < 2.0**-20 * length)
        return xp.any(idle & barely & ~at_bound, axis=1)
    presses = at_bound & (xp.abs(f) > eps**0.5 * length * scaled.size[:, None])
    unsure = idle & ~presses & (scaled.low < scaled.high) & (8 * tail < length)
    R, filled = _triangle(s)
    diagonal = xp.abs(xp.sum(R * identity(R, *R.shape[1:]), axis=1))
    weak = filled & (8 * diagonal < gather(length, s.order))
    return xp.any(unsure, axis=1) | xp.any(weak, axis=1)


def _tail_sums(s: _Set) -> tuple[Array, Array]:
    """f and g: below the triangle, each column's product with the right side and with itself."""
    xp = namespace(s.x)
    n = s.x.shape[1]
    below = indices(s.table, s.table.shape[1]) >= s.active[:, None]
    tails = xp.where(below[..., None], s.table, 0.0)
    return times_transposed(tails[:, :, :n], tails[:, :, n]), xp.sum(tails[:, :, :n] ** 2, axis=1)


def _first_set(
    fits: Fits, factors: Factors | None, found: Answers, warm: bool
) -> tuple[_Set, _Scaled, Array]:
    """An empty set at the point that was `found`, its scaled problem, and the unit of each x."""
    xp = namespace(found.x)
    count = found.x.shape[0]
    A = fits.A.dense() if factors is None else factors.R
    b = fits.b if factors is None else times_transposed(factors.Q, fits.b)
    sizes = largest(xp.abs(A), axis=1)
    scale = power_of_two(xp.maximum(largest(xp.abs(b)), largest(xp.abs(found.x) * sizes)))[:, None]
    A = A / power_of_two(sizes)[:, None, :]
    unit = scale / power_of_two(sizes)
    x = found.x / unit
    low = fits.lower / unit
    high = fits.upper / unit
    h = b / scale - times(A, x)
    no = full(x, (count,), False, xp.bool)
    s = _Set(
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
        nit=found.nit,
    )
    return s, _Scaled(low, high, norm(A.mT), norm(h)), unit


def _triangle(s: _Set) -> tuple[Array, Array]:
    """The active columns' triangle, with zeros beyond it, and which positions it fills."""
    xp = namespace(s.x)
    size = s.order.shape[1]
    filled = indices(s.x, size) < s.active[:, None]
    R = xp.triu(gather_columns(s.table[:, :size, :], s.order))
    return xp.where(filled[:, None, :], R, 0.0), filled


def _explain(s: _Set, R: Array, filled: Array, v: Array) -> Array:
    """The weights, for all n variables, with which the active columns give the top of v."""
    xp = namespace(v)
    padded = R + xpx.create_diagonal(as_real(~filled, R), xp=xp)
    weights = substitute(padded, xp.where(filled, v[:, : filled.shape[1]], 0.0))
    return times_transposed(as_real(one_hot(s.order, s.x.shape[1]), R), weights)


def _enter(s: _Set, scaled: _Scaled, maxiter: int) -> _Set:
    x = s.x
    xp = namespace(x)
    n = x.shape[1]
    eps = epsilon_of(x)
    f, g = _tail_sums(s)
    may = xp.where(f > 0, x < scaled.high, x > scaled.low) & (g > 0) & ~s.in_set & ~s.spanned
    # Below the rounding error of the residual itself, a gain is none.
    rounding = 2 * eps * (scaled.size + dot(xp.abs(x), scaled.length))
    gain = xp.where(may & (f * f / g > rounding[:, None] ** 2), f * f / g, 0.0)
    # The start's free variables go in first, and are solved for together. The longest tail leads:
    # with the row swaps, that keeps light rows accurate.
    forced = xp.any(s.pending, axis=1)
    j, score = best(choose(forced, xp.where(s.pending, g + eps**4, 0.0), gain))
    ready = s.running & ~s.descending & (forced | ~s.unsolved)
    spent = ready & ~forced & (score > 0) & (s.nit >= maxiter)
    tried = ready & (score > 0) & ~spent

    # Its tail must exceed the rounding error of the active columns that explain its top.
    chosen = one_hot(j, n) & tried[:, None]
    column = times(s.table[:, :, :n], as_real(chosen, x))
    weights = _explain(s, *_triangle(s), column)
    terms = pick(scaled.length, j) + dot(xp.abs(weights), scaled.length)
    enters = tried & (xp.sqrt(pick(g, j)) > 4 * eps * terms)

    table = reflect_column(s.table, j, s.active, enters)
    entered = chosen & enters[:, None]
    table[:, :, n] += times(table[:, :, :n], xp.where(entered, x, 0.0))
    pending = s.pending & ~chosen
    unsolved = s.unsolved | enters
    slot = one_hot(s.active, s.order.shape[1]) & enters[:, None]
    return _Set(
        table=table,
        x=x,
        order=xp.where(slot, j[:, None], s.order),
        active=s.active + xp.astype(enters, xp.int64),
        in_set=s.in_set | entered,
        spanned=s.spanned | (chosen & ~entered),
        pending=pending,
        unsolved=unsolved,
        descending=unsolved & ~xp.any(pending, axis=1),
        spent=s.spent | spent,
        running=s.running & (~ready | tried),
        nit=s.nit + xp.astype(enters & ~forced, xp.int32),
    )


def _descend(s: _Set, scaled: _Scaled) -> _Set:
    xp = namespace(s.x)
    table = s.table
    n = s.x.shape[1]
    size = s.order.shape[1]
    moving = s.in_set & s.descending[:, None]
    R, filled = _triangle(s)
    target = xp.where(moving, _explain(s, R, filled, table[:, :, n]), s.x)
    ends = clipped(target, scaled.low, scaled.high)
    j, back = best(xp.where(xp.abs(target - ends) > 0, (s.x - ends) / (target - s.x), -2.0))
    drops = back > -2
    dropped = one_hot(j, n) & drops[:, None]
    partway = clipped(s.x - back[:, None] * (target - s.x), scaled.low, scaled.high)
    x = xp.where(dropped, ends, choose(drops, partway, target))

    table[:, :, n] -= times(table[:, :, :n], xp.where(dropped, x, 0.0))
    place = xp.argmax(xp.astype(filled & (s.order == j[:, None]), xp.int8), axis=1)
    gap = xp.where(drops, place, size - 1)
    rows = xp.concat([close_gap(R, gap[:, None]), table[:, :size, :]], axis=2)
    restore_triangle(rows, size - 1)
    table[:, :size, :] = rows[:, :, size - 1 :]
    return replace(
        s,
        x=x,
        order=join([close_gap(s.order, gap), s.order[:, -1:]]),
        active=s.active - xp.astype(drops, xp.int64),
        in_set=s.in_set & ~dropped,
        spanned=s.spanned & ~drops[:, None],
        descending=drops,
        unsolved=xp.where(s.descending, drops, s.unsolved),
    )
