"""The array engine's solver of constrained fits: dual steps and refinement, in turn.

The steps of working_set.py gather rounding error. So each round first corrects x and the
multipliers y for the present working set, by Björck's refinement of the system

    r + A x = b,    A'r = N y,    N'x = h,

whose residuals are computed in twice the precision. The fit's residual r is an unknown of its own,
because in a heavy row b - A x is all rounding error. The corrected point may call for further
steps. The rounds end when the check finds only rounding error, and x has stopped moving. The first
correction, from an empty working set, is the unconstrained fit.

kernels/src/inequalities/solver.h does the same for the fused engine.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...linalg.batched import (
    as_real,
    choose,
    clipped,
    epsilon_of,
    identity,
    join,
    largest,
    one_hot,
    quiet,
    repeated,
    times,
    times_transposed,
)
from ...models.arrays import Array, full, namespace
from ...models.status import INFEASIBLE, NUMERICAL, OPTIMAL
from ..base.instances import Answers
from ..base.masked import count_true, update_where
from ..base.precise import precise_residual
from ..base.state import BatchedRecord, batch_size, choose_each
from ..lp.check import farkas
from .check import judge
from .factors import Damping, FitFactors, factor
from .problem import ConstrainedFits
from .working_set import Constraints, WorkingSet, settle

MOST_ROUNDS = 24
EXACT = 16  # An error of at most this many roundings cannot be improved.
# The next three are powers of the machine epsilon. The first bounds a relative change in x after
# which the next would be lost in rounding. Under the second, a row's b - A x is too near its
# rounding error to correct r. The third has the shares under which entries are tried as zeros.
SETTLED = 0.7
STALE = 0.6
NOISE_LEVELS = (1.7, 1.3, 0.9)


@dataclass
class _Problem(BatchedRecord):
    """What the rounds do not change. `spread` has the largest entry in each row of J."""

    fits: ConstrainedFits
    factors: FitFactors | None
    constraints: Constraints
    spread: Array


@dataclass
class _Search(BatchedRecord):
    """What one round hands to the next. x, y and `error` belong to its checked answer."""

    state: WorkingSet
    r: Array
    change: Array
    x: Array
    y: Array
    error: Array
    is_done: Array


@quiet
def by_dual_steps(
    fits: ConstrainedFits, guess: Array | None, damping: Damping, maxiter: int, tol: float
) -> Answers:
    """Solves and checks fits whose data are valid, and whose bounds do not cross."""
    xp = namespace(fits.lower)
    count = batch_size(*vars(fits).values(), guess)
    n = fits.lower.shape[1]
    factors = None if fits.A is None else factor(fits.A, damping)
    directions = identity(fits.lower, n, n)[None, ...] if factors is None else factors.directions
    spread = largest(xp.abs(directions), axis=1)
    problem = _Problem(fits, factors, Constraints.of(fits, spread, guess), spread)
    rows = problem.constraints.G.shape[1] - n
    x = full(spread, (count, n), 0.0)
    state = WorkingSet.empty(x, directions, rows + n)
    r = full(x, (count, 0 if factors is None else fits.A.shape[1]), 0.0)
    if factors is not None:
        state, r = _refined(problem, state, r, is_first=True)
    state = settle(state, problem.constraints, maxiter, tol)
    unknown = full(x, (count,), xp.inf)
    y = full(x, (count, rows), 0.0)
    search = _Search(state, r, unknown, state.x, y, unknown, state.status != NUMERICAL)
    for _ in range(MOST_ROUNDS):
        if count_true(search.is_done) == count:
            break
        one_round = partial(_round, maxiter, tol)
        search = update_where(~search.is_done, search, one_round, problem, search)

    state = search.state
    x = clipped(search.x, fits.lower, fits.upper)
    error, fun, reduced_costs = judge(fits, x, search.y)
    is_solved = error <= tol
    has_proof = (state.status == INFEASIBLE) & ~is_solved
    proof = choose(~has_proof, 0.0, -state.by_row(state.y * state.scale)[:, :rows])
    if count_true(has_proof):
        error = xp.where(has_proof, farkas(fits.constraints(), proof), error)
    status = xp.where(has_proof & ~(error <= tol), NUMERICAL, state.status)
    status = xp.where(is_solved, OPTIMAL, status)
    return Answers(x, fun, status, state.nit, error, search.y, reduced_costs, farkas=proof)


def _round(maxiter: int, tol: float, problem: _Problem, old: _Search) -> _Search:
    """Refines, takes any steps that are then needed, and checks the result."""
    xp = namespace(old.x)
    eps = epsilon_of(old.x)
    state, r = _refined(problem, old.state, old.r, is_first=False)
    state = settle(state, problem.constraints, maxiter, tol)
    sizes = 1.0 if problem.factors is None else problem.factors.sizes
    change = largest(xp.abs(state.x - old.state.x) * sizes)
    is_still = change <= eps**SETTLED * largest(xp.abs(state.x) * sizes)
    checked = _checked(0.0, problem, state)
    for level in NOISE_LEVELS:
        cleaned = partial(_checked, eps**level)
        trial = update_where(~(checked[2] <= tol), checked, cleaned, problem, state)
        checked = choose_each(trial[2] <= tol, trial, checked)
    error = checked[2]
    is_stalled = ~(change < old.change / 2)
    is_done = (error <= EXACT * eps) & (is_still | is_stalled)
    is_done = is_done | ((error <= tol) & is_stalled & ~(error < old.error / 2))
    is_stopped = state.status != NUMERICAL
    is_worse = is_stopped | ((old.error <= tol) & ~(error <= tol))
    x, y, error = choose_each(is_worse, (old.x, old.y, old.error), checked)
    return _Search(state, r, change, x, y, error, is_done | is_stopped)


def _refined(
    problem: _Problem, state: WorkingSet, r: Array, *, is_first: bool
) -> tuple[WorkingSet, Array]:
    """Returns the state and the fit's residual r after one correction."""
    xp = namespace(r)
    fits, factors, x, N = problem.fits, problem.factors, state.x, state.normals
    n = x.shape[1]
    gaps = precise_residual(state.limits, N, x)[0][:, :n]
    if factors is None:
        dx, dy = state.corrected(precise_residual(-x, N.mT, state.y)[0], gaps)
        return replace(state, x=x + dx, y=state.y + dy), r
    residual, tail = precise_residual(fits.b, fits.A, x)
    if not is_first:
        # An entry of x that should be zero holds rounding error from the others, so a row's own
        # terms would understate its noise.
        row_sizes = largest(xp.abs(fits.A) / factors.sizes[:, None, :])
        reach = row_sizes * largest(xp.abs(x) * factors.sizes)[:, None] + xp.abs(fits.b)
        r = xp.where(xp.abs(residual - r) > epsilon_of(x) ** STALE * reach, residual, r)
    zeros = xp.zeros_like(x)
    gradient, _ = precise_residual(zeros, join([fits.A.mT, N.mT]), join([-r, state.y]))
    reflected = factors.reflect(join([residual - r + tail, zeros]))
    pivots = as_real(one_hot(factors.pivot_rows, reflected.shape[1]), x)
    unconstrained = times_transposed(factors.directions, times(pivots, reflected))
    dx, dy = state.corrected(gradient, gaps - times(N, unconstrained)[:, :n])
    top = times(factors.directions, times_transposed(N, dy) - gradient)
    reflected = xp.where(xp.sum(pivots, axis=1) > 0, times_transposed(pivots, top), reflected)
    r = r + factors.reflect(reflected, back=True)[:, : r.shape[1]]
    return replace(state, x=x + (unconstrained + dx), y=state.y + dy), r


def _checked(noise: float, problem: _Problem, state: WorkingSet) -> tuple[Array, Array, Array]:
    """Returns x, the rows' multipliers and their error, after zeroing what is under `noise`.

    A condition whose terms should all vanish fails on rounding error alone. Sizes are compared in
    the coordinates of J, in which the fit is a distance. A wrong guess fails the check.
    """
    xp = namespace(state.x)
    fits = problem.fits
    n = state.x.shape[1]
    rows = state.is_implied.shape[1] - n
    floor = noise * largest(xp.abs(join([state.x / problem.spread, state.y])))[:, None]
    if fits.b is not None:
        floor = xp.maximum(floor, noise * largest(xp.abs(fits.b))[:, None])
    x = xp.where(xp.abs(state.x) < floor * problem.spread, 0.0, state.x)
    y = state.by_row(xp.where(xp.abs(state.y) < floor, 0.0, state.y * state.scale))[:, :rows]
    side = state.by_row(state.scale)[:, rows:]
    x = xp.where(side > 0, fits.upper, xp.where(side < 0, fits.lower, x))
    x = clipped(x, fits.lower, fits.upper)
    return repeated(x, y.shape[0]), y, judge(fits, x, y).error
