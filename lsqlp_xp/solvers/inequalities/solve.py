"""Solves least-squares fits under linear inequalities, equalities and bounds.

The dual active-set method of working_set.py does the work. An instance whose answer fails its check
is tried again with other proximal rows (factors.py), and then with its inequalities relaxed a
little. If that fails too, the simplex method looks for a proof that its constraints cannot be met.
An answer that may have lost the fit's light rows is found again by hidden_rows.py.
"""

from dataclasses import replace
from functools import partial

from ...kernels.cuda import solver_teams
from ...kernels.engine import empty_answers, packed
from ...kernels.grid import Teams
from ...linalg.batched import (
    choose,
    epsilon_of,
    join,
    largest,
    norm,
    power_of_two,
    quiet,
    repeated,
    times,
)
from ...models.arrays import Array, full, has_float64, is_float32, namespace
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..base.instances import Answers, Start
from ..base.masked import count_true, update_where
from ..base.options import Options
from ..base.state import batch_size, choose_each, mapped
from ..lp.check import farkas
from ..lp.minimise import minimise
from .check import judge
from .factors import Damping
from .hidden_rows import with_hidden_rows
from .problem import ConstrainedFits
from .refinement import by_dual_steps

__all__ = ["ConstrainedFits", "solve_constrained", "with_light_rows"]

# Each attempt has a `Damping`, whose cutoff and weight are given here as powers of the machine
# epsilon. In the first, only columns that are dependent to rounding error get proximal rows, and
# those add about one rounding error to A'A. The second does the same for columns that are tiny, the
# third damps an ill-conditioned matrix too, and the last takes longer steps.
DAMPINGS = ((0.85, 0.46, 0.0), (0.85, 0.46, 1.0), (0.4, 0.3, 0.0), (0.85, 0.75, 0.0))
# Nearly dependent inequalities that meet in one point can make the method cycle on rounding error.
# Raising their limits by these numbers of roundings gives them an interior.
RELAXATIONS = (16, 256, 4096)
# The gradient of a residual that is beyond this size, or under its inverse, may leave the range of
# float64.
SAFE_SIZE = 2.0**450


def solve_constrained(fits: ConstrainedFits, start: Start, options: Options) -> Answers:
    """Solves and checks a batch of constrained fits. `start.guess` may hold an earlier x.

    Let C be the rows of A_ub and then of A_eq. An optimal answer has the residual's norm as `fun`,
    and multipliers with

        A'(b - A x) = C' row_duals - reduced_costs.

    So an inequality's multiplier is never negative, and a reduced cost is positive only on a lower
    bound and negative only on an upper one. An infeasible answer has `farkas` weights for the rows
    of C, as for a linear program: those of A_ub are never positive. They are zero if limits cross.
    """
    if fits.lower.shape[1] == 0:
        return _without_variables(fits, options)
    if is_float32(fits.lower) and has_float64(fits.lower):
        return _in_float64(fits, start, options)
    answers = _with_retries(fits, start.guess, options)
    if fits.A is None or not options.retries or is_float32(fits.lower):
        return answers
    is_huge = ~(answers.fun < SAFE_SIZE) & (answers.status == NUMERICAL)
    is_extreme = is_huge | ((answers.fun > 0) & (answers.fun < 1 / SAFE_SIZE))
    answers = update_where(is_extreme, answers, partial(_in_other_units, options), fits, answers)
    return with_light_rows(fits, answers, options)


def with_light_rows(fits: ConstrainedFits, answers: Answers, options: Options) -> Answers:
    """Returns any method's answers, with those that heavy rows may have spoiled found again."""
    solver = partial(_with_retries, guess=None, options=replace(options, maxiter=None))
    return with_hidden_rows(fits, answers, options, solver)


def _with_retries(fits: ConstrainedFits, guess: Array | None, options: Options) -> Answers:
    eps = epsilon_of(fits.lower)
    first, *others = (Damping(eps**cutoff, eps**weight, size) for cutoff, weight, size in DAMPINGS)
    answers = _attempt(options, first, fits, guess)
    if not options.retries or not count_true(answers.status):
        return answers
    retries = [partial(_again, options, damping) for damping in others if fits.A is not None]
    retries += [partial(_relaxed, options, first, roundings * eps) for roundings in RELAXATIONS]
    for retry in (*retries, partial(_by_simplex, options)):
        has_failed = answers.status == NUMERICAL
        if options.maxiter is None:
            has_failed = has_failed | (answers.status == ITERATION_LIMIT)
        answers = update_where(has_failed, answers, retry, fits, answers)
    return answers


def _attempt(
    options: Options, damping: Damping, fits: ConstrainedFits, guess: Array | None
) -> Answers:
    """Runs the dual method once, on the engine that the options name."""
    xp = namespace(fits.lower)
    constraints = fits.lower.shape[1] + fits.b_ub.shape[1] + fits.b_eq.shape[1]
    maxiter = options.step_limit(100 + 20 * constraints)
    count = batch_size(*vars(fits).values(), guess)
    if options.engine.can_launch("Constrained", "double", _teams(fits)):
        return _in_kernel(fits, guess, count, damping, maxiter, options)
    answers = _unsolved(fits, count)
    solver = partial(by_dual_steps, damping=damping, maxiter=maxiter, tol=options.tol)
    answers = update_where(answers.status == NUMERICAL, answers, solver, fits, guess)
    is_infeasible = answers.status == INFEASIBLE
    no_point = {
        name: choose(is_infeasible, xp.nan, getattr(answers, name))
        for name in ("x", "fun", "row_duals", "reduced_costs")
    }
    return replace(answers, **no_point, farkas=choose(~is_infeasible, 0.0, answers.farkas))


def _teams(fits: ConstrainedFits) -> Teams:
    rows = sum(v.shape[1] for v in (fits.b, fits.b_ub, fits.b_eq) if v is not None)
    return solver_teams(rows * fits.lower.shape[1])


def _in_kernel(
    fits: ConstrainedFits,
    guess: Array | None,
    count: int,
    damping: Damping,
    maxiter: int,
    options: Options,
) -> Answers:
    xp = options.engine.kernels.xp
    inequalities, n = fits.A_ub.shape[1:]
    equalities = fits.A_eq.shape[1]
    sizes = {
        "has_matrix": int(fits.A is not None),
        "rows": 0 if fits.A is None else fits.A.shape[1],
        "columns": n,
        "inequalities": inequalities,
        "equalities": equalities,
    }
    answers = empty_answers(xp, count, n, fits.lower.dtype)
    evidence = {
        "row_duals": xp.empty((count, inequalities + equalities)),
        "reduced_costs": xp.empty((count, n)),
        "farkas": xp.empty((count, inequalities + equalities)),
    }
    arguments = {
        "fits": sizes | {name: packed(xp, v) for name, v in vars(fits).items()},
        "settings": {"maxiter": maxiter, "tol": options.tol},
        "damping": damping._asdict(),
        "start": packed(xp, guess),
        "answers": answers,
    }
    options.engine.launch("Constrained", "double", count, arguments | evidence, _teams(fits))
    return Answers(**answers, **evidence)


def _unsolved(fits: ConstrainedFits, count: int) -> Answers:
    """Returns answers that have no point. They are `NUMERICAL` where there is one to look for."""
    xp = namespace(fits.lower)

    def anywhere(*masks: Array) -> Array:
        flags = [xp.any(mask, axis=tuple(range(1, mask.ndim)))[:, None] for mask in masks]
        return repeated(xp.any(join(flags), axis=1), count)

    coefficients = (fits.A, fits.b, fits.A_ub, fits.A_eq, fits.b_eq)
    is_invalid = anywhere(
        *(~xp.isfinite(v) for v in coefficients if v is not None),
        *(xp.isnan(v) for v in (fits.b_ub, fits.lower, fits.upper)),
    )
    is_crossed = anywhere(
        fits.lower > fits.upper, fits.lower == xp.inf, fits.upper == -xp.inf, fits.b_ub == -xp.inf
    )
    status = full(fits.lower, (count,), NUMERICAL, xp.int8)
    status = xp.where(is_invalid, INVALID, xp.where(is_crossed, INFEASIBLE, status))
    x = full(fits.lower, (count, fits.lower.shape[1]), xp.nan)
    y = full(x, (count, fits.b_ub.shape[1] + fits.b_eq.shape[1]), xp.nan)
    fun = full(x, (count,), xp.nan)
    error = xp.where(status == INFEASIBLE, 0.0, fun)
    nit = xp.zeros_like(status, dtype=xp.int32)
    return Answers(x, fun, status, nit, error, y, x, farkas=xp.zeros_like(y))


def _again(options: Options, damping: Damping, fits: ConstrainedFits, old: Answers) -> Answers:
    new = _attempt(options, damping, fits, None)
    new = mapped(lambda v: repeated(v, old.nit.shape[0]), new)
    is_settled = (new.status == OPTIMAL) | (new.status == INFEASIBLE)
    return replace(choose_each(is_settled, new, old), nit=old.nit + new.nit)


@quiet
def _relaxed(
    options: Options, damping: Damping, share: float, fits: ConstrainedFits, old: Answers
) -> Answers:
    """Solves again with `b_ub` raised by this share, and checks against the given limits."""
    xp = namespace(fits.b_ub)
    new = _again(options, damping, replace(fits, b_ub=fits.b_ub + share * xp.abs(fits.b_ub)), old)
    error = judge(fits, new.x, new.row_duals).error
    is_solved = (new.status == OPTIMAL) & (error <= options.tol)
    return choose_each(is_solved, replace(new, error=error), replace(old, nit=new.nit))


@quiet
def _in_other_units(options: Options, fits: ConstrainedFits, old: Answers) -> Answers:
    """Solves again with A and b divided by a power of two, so that the residual is of order one."""
    xp = namespace(old.fun)
    unit = power_of_two(xp.where(xp.isfinite(old.fun), old.fun, norm(fits.b)))[:, None]
    scaled = replace(fits, A=fits.A / unit[..., None], b=fits.b / unit)
    new = _with_retries(scaled, None, options)
    slopes = {name: getattr(new, name) * unit * unit for name in ("row_duals", "reduced_costs")}
    # If the earlier x had diverged, the unit is far too large, and any gradient underflows to zero.
    is_solved = (new.status == OPTIMAL) & ((unit[:, 0] < 1) | _is_in_range(scaled, new.x))
    new = replace(new, fun=new.fun * unit[:, 0], nit=old.nit + new.nit, **slopes)
    return choose_each(is_solved, new, old)


def _is_in_range(fits: ConstrainedFits, x: Array) -> Array:
    """Returns a mask of the fits whose residuals have terms large enough to be squared."""
    xp = namespace(x)
    return largest(times(xp.abs(fits.A), xp.abs(x)) + xp.abs(fits.b)) > 1 / SAFE_SIZE


def _by_simplex(options: Options, fits: ConstrainedFits, old: Answers) -> Answers:
    """Returns the answers, with a proof for each instance that the simplex finds infeasible."""
    lp = minimise(fits.constraints(), replace(options, maxiter=None))
    empty = _unsolved(fits, old.nit.shape[0])
    proof = replace(empty, status=lp.status, nit=old.nit, error=lp.error, farkas=lp.farkas)
    return choose_each(lp.status == INFEASIBLE, proof, old)


def _without_variables(fits: ConstrainedFits, options: Options) -> Answers:
    """Solves fits that have no columns, by giving them one variable that is held at zero."""
    zero = full(fits.lower, (1, 1), 0.0)
    A, A_ub, A_eq = mapped(
        lambda M: full(M, (*M.shape[:2], 1), 0.0), (fits.A, fits.A_ub, fits.A_eq)
    )
    padded = replace(fits, A=A, A_ub=A_ub, A_eq=A_eq, lower=repeated(zero, fits.count), upper=zero)
    answers = solve_constrained(padded, Start(), options)
    return replace(answers, x=answers.x[:, :0], reduced_costs=answers.reduced_costs[:, :0])


@quiet
def _in_float64(fits: ConstrainedFits, start: Start, options: Options) -> Answers:
    """Solves float32 fits in float64, rounds the answers, and checks them again."""
    xp = namespace(fits.lower)

    def cast(dtype: object, v: Array) -> Array:
        return xp.astype(v, dtype) if xp.isdtype(v.dtype, "real floating") else v

    widen, narrow = partial(cast, xp.float64), partial(cast, xp.float32)
    wide, warm = mapped(widen, (fits, Start(start.guess)))
    answers = solve_constrained(wide, warm, replace(options, tol=min(options.tol, 1e-9)))
    answers = mapped(widen, mapped(narrow, answers))
    error = judge(wide, answers.x, answers.row_duals).error
    has_proof = xp.any(answers.farkas != 0, axis=1)
    if count_true(has_proof):
        error = xp.where(has_proof, farkas(fits.constraints(), narrow(answers.farkas)), error)
    is_checked = has_proof | (answers.status == OPTIMAL)
    status = xp.where(is_checked & ~(error <= options.tol), NUMERICAL, answers.status)
    error = xp.where(is_checked, error, answers.error)
    return mapped(narrow, replace(answers, status=status, error=error))
