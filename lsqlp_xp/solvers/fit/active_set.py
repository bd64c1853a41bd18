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
from ...models.arrays import Array, Arrays, full, is_single, namespace
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..base.batches import count_of
from ..base.masked import amend, iterate
from .check import judge_fit

PASSES = 3


@quiet
def active_set(fit: Arrays, maxiter: int, tol: float) -> Arrays:
    """Solves each instance. `fit` may also hold a point `start`, and thin factors `Q` and `R`."""
    A, lower, upper = fit["A"], fit["lower"], fit["upper"]
    xp, count, n = namespace(A), count_of(fit), A.shape[2]
    guess = fit["start"] if "start" in fit else full(A, (1, n), 0.0)
    x = repeated(clipped(xp.where(xp.isfinite(guess), guess, 0.0), lower, upper), count)
    valid = xp.all(xp.isfinite(A), axis=(1, 2)) & xp.all(xp.isfinite(fit["b"]), axis=1)
    valid = valid & ~xp.any(xp.isnan(lower) | xp.isnan(upper), axis=1)
    crossed = xp.any((lower > upper) | xp.isinf(x), axis=1)
    status = xp.where(crossed, INFEASIBLE, full(A, (count,), NUMERICAL, xp.int8))
    found = {
        "x": x,
        "fun": full(A, (count,), xp.nan),
        "status": xp.where(valid, status, INVALID),
        "nit": full(A, (count,), 0, xp.int32),
        "error": xp.where(valid, full(A, (count,), 0.0), xp.nan),
        "doubtful": full(A, (count,), 0, xp.int8),
    }
    # A second pass starts from the first one's answer on fresh factors, which refines it.
    for k in range(PASSES):

        def work(some: Arrays, warm: bool = k > 0 or "start" in fit) -> Arrays:
            return _pass(some, warm, maxiter, tol)

        found = amend(found["status"] == NUMERICAL, found, fit | found, work)
    return found | {"x": choose(~valid | crossed, xp.nan, found["x"])}


def _pass(fit: Arrays, warm: bool, maxiter: int, tol: float) -> Arrays:
    xp, x, nit = namespace(fit["x"]), fit["x"], fit["nit"]
    finished = xp.ones_like(nit, dtype=xp.bool)
    doubtful = ~finished
    if 0 not in fit["A"].shape:
        s, unit = _table(fit, warm)
        s = iterate(lambda state, _: _descend(_enter(state, maxiter)), s)
        x = xp.where(s["x"] >= s["high"], fit["upper"], s["x"] * unit)
        x, nit, finished = xp.where(s["x"] <= s["low"], fit["lower"], x), s["nit"], ~s["spent"]
        doubtful = _is_doubtful(s)
    verdict = judge_fit(fit, x)
    failed = xp.where(finished, NUMERICAL, xp.full_like(fit["status"], ITERATION_LIMIT))
    status = xp.where(verdict["error"] <= tol, OPTIMAL, failed)
    doubtful = xp.astype(doubtful & (status == OPTIMAL), xp.int8)
    return verdict | {"x": x, "nit": nit, "status": status, "doubtful": doubtful}


def _is_doubtful(s: Arrays) -> Array:
    """Whether nearly dependent columns may hide a better point behind rounding error.

    In float32 mild dependence will do: in the triangle, or of a column that does not plainly
    press on its bound. In float64 it takes a barely independent column that wants to enter.
    """
    xp, x, length, eps = namespace(s["x"]), s["x"], s["length"], epsilon_of(s["x"])
    f, g = _tail_sums(s)
    tail, idle = xp.sqrt(g), ~s["in_set"] & (s["active"] < s["table"].shape[1])[:, None]
    at_bound = xp.where(f > 0, x >= s["high"], x <= s["low"])
    if not is_single(x):
        barely = (tail > 64 * eps * length) & (tail < 2.0**-20 * length)
        return xp.any(idle & barely & ~at_bound, axis=1)
    presses = at_bound & (xp.abs(f) > eps**0.5 * length * s["size"][:, None])
    unsure = idle & ~presses & (s["low"] < s["high"]) & (8 * tail < length)
    R, filled = _triangle(s)
    diagonal = xp.abs(xp.sum(R * identity(R, *R.shape[1:]), axis=1))
    weak = filled & (8 * diagonal < gather(length, s["order"]))
    return xp.any(unsure, axis=1) | xp.any(weak, axis=1)


def _tail_sums(s: Arrays) -> tuple[Array, Array]:
    """f and g: below the triangle, each column's product with the right side and with itself."""
    xp, table, n = namespace(s["x"]), s["table"], s["x"].shape[1]
    below = indices(table, table.shape[1]) >= s["active"][:, None]
    tails = xp.where(below[..., None], table, 0.0)
    return times_transposed(tails[:, :, :n], tails[:, :, n]), xp.sum(tails[:, :, :n] ** 2, axis=1)


def _table(fit: Arrays, warm: bool) -> tuple[Arrays, Array]:
    """The state, with columns and right side scaled to about one, and the unit of each x."""
    xp, x, A, b = namespace(fit["x"]), fit["x"], fit["A"], fit["b"]
    if "Q" in fit:
        A, b = fit["R"], times_transposed(fit["Q"], b)
    count, sizes = x.shape[0], largest(xp.abs(A), axis=1)
    scale = power_of_two(xp.maximum(largest(xp.abs(b)), largest(xp.abs(x) * sizes)))[:, None]
    A, unit = A / power_of_two(sizes)[:, None, :], scale / power_of_two(sizes)
    x, low, high = x / unit, fit["lower"] / unit, fit["upper"] / unit
    h = b / scale - times(A, x)
    no = full(x, (count,), False, xp.bool)
    state = {
        "table": join([A, h[..., None]]),  # its right side leaves out the active variables
        "x": x,
        "low": low,
        "high": high,
        "length": norm(A.mT),
        "size": norm(h),
        "order": full(x, (count, min(A.shape[1:])), 0, xp.int64),
        "active": full(x, (count,), 0, xp.int64),
        "in_set": xp.zeros_like(x, dtype=xp.bool),
        "spanned": xp.zeros_like(
            x, dtype=xp.bool
        ),  # dependent on the active ones, until one leaves
        "pending": (low < x) & (x < high) if warm else xp.isinf(low) & xp.isinf(high),
        "descending": no,
        "unsolved": no,
        "spent": no,
        "running": ~no,
        "nit": fit["nit"],
    }
    return state, unit


def _triangle(s: Arrays) -> tuple[Array, Array]:
    """The active columns' triangle, with zeros beyond it, and which positions it fills."""
    xp, size = namespace(s["x"]), s["order"].shape[1]
    filled = indices(s["x"], size) < s["active"][:, None]
    R = xp.triu(gather_columns(s["table"][:, :size, :], s["order"]))
    return xp.where(filled[:, None, :], R, 0.0), filled


def _explain(s: Arrays, R: Array, filled: Array, v: Array) -> Array:
    """The weights, for all n variables, with which the active columns give the top of v."""
    xp, size = namespace(v), filled.shape[1]
    padded = R + xpx.create_diagonal(as_real(~filled, R), xp=xp)
    weights = substitute(padded, xp.where(filled, v[:, :size], 0.0))
    return times_transposed(as_real(one_hot(s["order"], s["x"].shape[1]), R), weights)


def _enter(s: Arrays, maxiter: int) -> Arrays:
    xp, table, x = namespace(s["x"]), s["table"], s["x"]
    n, eps = x.shape[1], epsilon_of(x)
    f, g = _tail_sums(s)
    may = xp.where(f > 0, x < s["high"], x > s["low"]) & (g > 0) & ~s["in_set"] & ~s["spanned"]
    # Below the rounding error of the residual itself, a gain is none.
    noise = 2 * eps * (s["size"] + dot(xp.abs(x), s["length"]))
    gain = xp.where(may & (f * f / g > noise[:, None] ** 2), f * f / g, 0.0)
    # The start's free variables go in first, and are solved for together. The longest tail leads:
    # with the row swaps, that keeps light rows accurate.
    forced = xp.any(s["pending"], axis=1)
    j, score = best(choose(forced, xp.where(s["pending"], g + eps**4, 0.0), gain))
    ready = s["running"] & ~s["descending"] & (forced | ~s["unsolved"])
    spent = ready & ~forced & (score > 0) & (s["nit"] >= maxiter)
    tried = ready & (score > 0) & ~spent

    # Its tail must exceed the rounding error of the active columns that explain its top.
    chosen = one_hot(j, n) & tried[:, None]
    column = times(table[:, :, :n], as_real(chosen, x))
    terms = pick(s["length"], j) + dot(xp.abs(_explain(s, *_triangle(s), column)), s["length"])
    enters = tried & (xp.sqrt(pick(g, j)) > 4 * eps * terms)

    table = reflect_column(table, j, s["active"], enters)
    entered = chosen & enters[:, None]
    table[:, :, n] += times(table[:, :, :n], xp.where(entered, x, 0.0))
    pending, unsolved = s["pending"] & ~chosen, s["unsolved"] | enters
    slot = one_hot(s["active"], s["order"].shape[1]) & enters[:, None]
    return s | {
        "table": table,
        "order": xp.where(slot, j[:, None], s["order"]),
        "active": s["active"] + xp.astype(enters, xp.int64),
        "in_set": s["in_set"] | entered,
        "spanned": s["spanned"] | (chosen & ~entered),
        "pending": pending,
        "unsolved": unsolved,
        "descending": unsolved & ~xp.any(pending, axis=1),
        "spent": s["spent"] | spent,
        "running": s["running"] & (~ready | tried),
        "nit": s["nit"] + xp.astype(enters & ~forced, xp.int32),
    }


def _descend(s: Arrays) -> Arrays:
    xp, table, x, order = namespace(s["x"]), s["table"], s["x"], s["order"]
    n, size = x.shape[1], order.shape[1]
    moving = s["in_set"] & s["descending"][:, None]
    R, filled = _triangle(s)
    target = xp.where(moving, _explain(s, R, filled, table[:, :, n]), x)
    ends = clipped(target, s["low"], s["high"])
    j, back = best(xp.where(xp.abs(target - ends) > 0, (x - ends) / (target - x), -2.0))
    drops = back > -2
    dropped = one_hot(j, n) & drops[:, None]
    partway = clipped(x - back[:, None] * (target - x), s["low"], s["high"])
    x = xp.where(dropped, ends, choose(drops, partway, target))

    table[:, :, n] -= times(table[:, :, :n], xp.where(dropped, x, 0.0))
    found = xp.argmax(xp.astype(filled & (order == j[:, None]), xp.int8), axis=1)
    gap = xp.where(drops, found, size - 1)
    rows = xp.concat([close_gap(R, gap[:, None]), table[:, :size, :]], axis=2)
    restore_triangle(rows, size - 1)
    table[:, :size, :] = rows[:, :, size - 1 :]
    return s | {
        "table": table,
        "x": x,
        "order": join([close_gap(order, gap), order[:, -1:]]),
        "active": s["active"] - xp.astype(drops, xp.int64),
        "in_set": s["in_set"] & ~dropped,
        "spanned": s["spanned"] & ~drops[:, None],
        "descending": drops,
        "unsolved": xp.where(s["descending"], drops, s["unsolved"]),
    }
