"""The exchange method for a minimax fit (Stiefel 1959), which is the dual simplex method.

reference.py defines the rows G w >= p + beta q, and a reference with its multipliers. The method
keeps the multipliers non-negative. In each step the most violated row enters the reference. It is a
combination of the rows that are there, and the ratio test names the one whose multiplier would
first fall to zero, which leaves. So t rises, until no row is violated by more than the rounding of
w would cause.

A cold start holds every variable at the centre, with t = 0. A row that holds a variable leaves as
soon as an entering row depends on it. The variables that stay held are those that the data leave
open, or that are not needed to bring the residuals down to rounding error.

Any n + 1 independent rows can be made a start. A row with a negative multiplier is replaced by its
opposite, which is the other side of the same residual, or the other bound of the same variable.

kernels/src/minimax/exchange.h is the fused engine's version, which updates an inverse and takes its
first steps in the working precision.
"""

from dataclasses import dataclass, replace

from ...linalg.batched import (
    at_least,
    best,
    choose,
    epsilon_of,
    gather,
    gather_rows,
    indices,
    one_hot,
    repeated,
    true_first,
)
from ...models.arrays import Array, full, namespace
from ...models.status import NUMERICAL, OPTIMAL
from ..base.instances import Answers, MinimaxFits
from ..base.masked import iterate
from ..base.options import Options
from ..base.state import BatchedRecord
from ..fit.check import judge_minimax
from .doubts import DATA_ROUNDING
from .reference import Constraints, Reference, point_of, weights_of


@dataclass
class _State(BatchedRecord):
    """`tight` lists the rows of the reference, whose solution is `w` once the method stops."""

    tight: Array
    w: Array
    multipliers: Array
    running: Array
    nit: Array


def default_exchange_limit(n: int) -> int:
    """Returns the default `maxiter` for a fit with n columns."""
    return 100 + 30 * n


def exchange(fits: MinimaxFits, basis: Array, options: Options, *, is_warm: bool) -> Answers:
    """Solves and checks valid fits, from their `basis` if `is_warm`, and otherwise cold."""
    xp = namespace(fits.b)
    count = basis.shape[0]
    m, n = fits.A.shape
    rows = Constraints.of(fits, count)
    beta = (fits.bound / rows.beta_scale)[:, None]
    rows = replace(rows, p=xp.where(rows.q < 0, rows.p + beta * rows.q, rows.p))
    limit = options.step_limit(default_exchange_limit(n))
    zeros = full(rows.p, (count, n + 1), 0.0)
    running = full(zeros, (count,), True, xp.bool)
    cold = repeated(2 * m + 2 * n + indices(basis, n + 1)[None, :], count)
    tight = _start(rows, basis, cold) if is_warm else cold
    state = _State(tight, zeros, zeros, running, full(zeros, (count,), 0, xp.int32))
    state = iterate(lambda old, fixed, k: _step(old, fixed, k < limit), state, rows)

    w = state.w * rows.scale
    x = point_of(fits, state.tight, w[:, :n])
    weights = weights_of(m, state.tight, state.multipliers)
    error, fun = judge_minimax(fits, x, at_least(w[:, n], 0.0), weights)
    is_tight = xp.any(one_hot(state.tight, basis.shape[1]), axis=1)
    # The dual program's last row rests on its upper limit, and all else on a lower one.
    rests = 2 * xp.astype(indices(basis, basis.shape[1]) == 2 * m + 3 * n, xp.int8) - 1
    status = xp.where(error <= options.tol, OPTIMAL, full(x, (count,), NUMERICAL, xp.int8))
    return Answers(x, fun, status, state.nit, error, basis=xp.where(is_tight, 0, rests))


def _start(rows: Constraints, basis: Array, cold: Array) -> Array:
    """Returns the reference that `basis` names, with opposite rows where needed, or else `cold`."""
    xp = namespace(basis)
    m, n = rows.shape
    tight = true_first(basis == 0)[:, : n + 1]
    # An infinite bound cannot be tight, so its variable is held instead.
    held = 2 * m + 2 * n + (tight - 2 * m) % max(n, 1)
    tight = xp.where(xp.isinf(gather(rows.p, tight)), held, tight)
    multipliers = Reference(rows.G, tight).multipliers()
    rounding = DATA_ROUNDING * epsilon_of(multipliers)
    sizes = xp.abs(multipliers)
    is_usable = xp.where(rows.is_held(tight), sizes <= rounding, sizes < 1 / rounding)
    tight = xp.where(multipliers < -rounding, _opposite(rows, tight), tight)
    return choose(xp.all(is_usable, axis=1), tight, cold)


def _opposite(rows: Constraints, tight: Array) -> Array:
    """Returns the other side of each residual and each bound. Any other row stays."""
    xp = namespace(tight)
    m, n = rows.shape
    other_bound = xp.where(tight < 2 * m + n, tight + n, tight - n)
    other_side = xp.where(tight < m, tight + m, tight - m)
    return xp.where(tight < 2 * m, other_side, xp.where(rows.is_bound(tight), other_bound, tight))


def _step(state: _State, rows: Constraints, may_exchange: bool) -> _State:
    """Solves on the reference, and exchanges one row for the most violated, if there is one."""
    G, p, tight = rows.G, rows.p, state.tight
    xp = namespace(G)
    m, n = rows.shape
    eps = epsilon_of(G)
    reference = Reference(G, tight)
    w = reference.solve(p)
    multipliers = reference.multipliers()
    violation = -reference.slacks(w, p)
    is_violated = rows.is_outside(tight) & (violation > reference.slack_error(w.head))
    entering, worst = best(xp.where(is_violated, violation, 0.0))

    parts = reference.combination(gather_rows(G, entering[:, None])[:, 0, :])
    least_pivot = DATA_ROUNDING * eps * xp.sum(xp.abs(parts), axis=1, keepdims=True)
    releases = rows.is_held(tight) & (xp.abs(parts) > least_pivot)
    blocks = ~rows.is_held(tight) & (parts > least_pivot)
    # While t >= 0 is tight, both sides of each residual are, and all other multipliers are zero. A
    # residual that would block changes its side instead, so that t can start to rise.
    is_last = tight == 2 * m + 3 * n
    changes_side = blocks & (tight < 2 * m) & xp.any(is_last, axis=1, keepdims=True)
    # Of rows whose multipliers are zero, the one with the largest pivot leaves.
    ratios = xp.where(blocks & ~changes_side, parts / (at_least(multipliers, 0.0) + eps**2), 0.0)
    ratios = xp.where(is_last, eps**2, ratios)
    score = choose(xp.any(releases, axis=1), xp.where(releases, xp.abs(parts), 0.0), ratios)
    leaving, pivot = best(xp.where(xp.isnan(score), 0.0, score))

    running = state.running & (worst > 0) & (pivot > 0) & may_exchange
    leaves = one_hot(leaving, n + 1)
    changes_side = changes_side & xp.any(leaves & is_last, axis=1, keepdims=True)
    after = xp.where(
        leaves, entering[:, None], xp.where(changes_side, _opposite(rows, tight), tight)
    )
    nit = state.nit + xp.astype(running, xp.int32)
    point = reference.without_noise(w.head)
    return _State(choose(running, after, tight), point, multipliers, running, nit)
