"""Finds, and solves again, the fits whose light rows not even twice the precision can keep.

A row *pulls* on x with its size times its residual. A heavy row that can be met pulls no harder
than the light ones. One that contradicts a constraint or another heavy row pulls with the square of
its weight, and the rounding error of that pull can outweigh the light rows. The check cannot see
this. So such a fit is solved by extended.py, and it is `NUMERICAL` if that fails.

If heavy rows depend on each other, a far weaker pull does harm, and refinement need not converge.
Those fits go to dependent_rows.py first.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...linalg import fused
from ...linalg.batched import (
    at_least,
    clipped,
    epsilon_of,
    identity,
    largest,
    least,
    nonzero_or_one,
    norm,
    power_of_two,
    quiet,
    repeated,
    times,
)
from ...linalg.pivoted import pivoted_qr
from ...models.arrays import Array, device_of, is_float32, namespace, to_numpy
from ...models.status import NUMERICAL, OPTIMAL
from ..base.instances import Answers
from ..base.masked import update_where
from ..base.options import Options
from ..base.state import choose_each, mapped
from .check import judge
from .dependent_rows import HEAVY, Solver, agree, column_units, merged, rounded_again
from .extended import extended_optimum
from .problem import ConstrainedFits

# Refinement in twice the precision keeps the light rows under a pull of this many times theirs.
SAFE_PULL = 2.0**70
SLIGHT_PULL = 2.0**18  # Under this pull, one rounding of a heavy row moves x by less than 1e-10.
LINEAR_PULL = 2.0**42  # Under this pull, x moves in proportion to a few such roundings.
UNEVEN = 2.0**10  # Rows that differ in size by less than this hide nothing.
DISGUISE = 2.0**5  # Units that change the rows' sizes by less than this disguise no light row.
HIDDEN = 2.0**20  # Light rows matter if giving all rows one size raises a pivot by this factor.
LEAST_PIVOT = 2.0**-26  # A pivot under this share of the first says that the columns are dependent.
NOISE = 2.0**-44  # A pivot under this share of the first may be a heavy row's rounding error.


@quiet
def with_hidden_rows(
    fits: ConstrainedFits, answers: Answers, options: Options, solver: Solver
) -> Answers:
    """Returns the answers, of which those that may have lost their light rows are found again.

    `solver` runs the dual method. The multipliers are those of `solve_constrained`.
    """
    if fits.A is None or 0 in fits.A.shape or is_float32(fits.A):
        return answers
    count = answers.status.shape[0]
    again = partial(_with_uneven_rows, options, solver)
    is_uneven = repeated(_has_uneven_rows(fits.A), count)
    answers = update_where(is_uneven, answers, again, fits, answers)
    # A column of large entries can make light rows look heavy. Its variable is then small.
    xp = namespace(fits.A)
    sizes = xp.where(answers.status[:, None] == OPTIMAL, xp.abs(answers.x), 0.0)
    units = xp.where(sizes > 0, sizes / largest(sizes)[:, None], 1.0)
    rescaled = partial(_in_units_of_x, partial(again, is_rescaled=True))
    return update_where(least(units) < 1 / DISGUISE, answers, rescaled, fits, answers, units)


def _in_units_of_x(
    again: Callable[[ConstrainedFits, Answers], Answers],
    fits: ConstrainedFits,
    answers: Answers,
    units: Array,
) -> Answers:
    """Runs `again` with the columns times `units`, where that makes other rows the light ones."""

    def rescaled(fits: ConstrainedFits, old: Answers, units: Array) -> Answers:
        matrices = {k: getattr(fits, k) * units[:, None, :] for k in ("A", "A_ub", "A_eq")}
        fits = replace(fits, **matrices, lower=fits.lower / units, upper=fits.upper / units)
        return _rescaled(again(fits, _rescaled(old, units)), 1 / units)

    xp = namespace(units)
    units = power_of_two(units)
    entries = xp.abs(fits.A)
    terms, plain = times(entries, units), largest(entries)
    shrinks = xp.any(
        DISGUISE * terms < plain * largest(terms / nonzero_or_one(plain))[:, None], axis=1
    )
    is_uneven = largest(_relative_sizes(terms[..., None])) > UNEVEN
    return update_where(shrinks & is_uneven, answers, rescaled, fits, answers, units)


def _rescaled(answers: Answers, units: Array) -> Answers:
    costs = None if answers.reduced_costs is None else answers.reduced_costs * units
    return replace(answers, x=answers.x / units, reduced_costs=costs)


def _has_uneven_rows(A: Array) -> Array:
    """Returns a mask of the matrices with a row that is `UNEVEN` times as large as another.

    NumPy finds the rows' norms ten times as fast as their largest entries, so the norms clear most
    matrices. A norm is at most sqrt(n) times that entry.
    """

    def by_entries(A: Array) -> Array:
        return largest(_relative_sizes(A)) > UNEVEN

    if not isinstance(A, np.ndarray):
        return by_entries(A)
    squares = np.einsum("kij,kij->ki", A, A)
    low, high = squares.min(axis=1), squares.max(axis=1)
    doubt = ~((low > 2.0**-900) & (high / low * A.shape[2] <= UNEVEN**2))
    return update_where(doubt, doubt, by_entries, A)


def _relative_sizes(A: Array) -> Array:
    """Returns each row's largest entry, over that of the lightest row that is not zero."""
    xp = namespace(A)
    sizes = largest(xp.abs(A))
    return sizes / least(xp.where(sizes > 0, sizes, xp.inf))[:, None]


def _with_uneven_rows(
    options: Options,
    solver: Solver,
    fits: ConstrainedFits,
    answers: Answers,
    *,
    is_rescaled: bool = False,
) -> Answers:
    """Finds the doubtful answers again. If the fit `is_rescaled`, the solver gets another try in
    these units, and only dependent rows call for more, since a tiny x makes any row look light."""

    def afresh(fits: ConstrainedFits, old: Answers) -> Answers:
        new = solver(fits)
        # Units from an entry of x that is only rounding error can lead to a worse fit.
        terms = norm(times(abs(fits.A), abs(old.x)) + abs(fits.b))
        is_kept = (new.status == OPTIMAL) & (new.fun <= old.fun + 16 * epsilon_of(terms) * terms)
        return choose_each(is_kept, _judged(fits, old, new.x, new.row_duals), old)

    xp = namespace(fits.A)
    pull = xp.where(answers.status == OPTIMAL, _pull(fits, answers.x), 0.0)
    pull = xp.where(answers.status == NUMERICAL, xp.inf, pull)
    doubt = ~(pull <= SAFE_PULL)
    is_moderate = ~doubt & (pull > SLIGHT_PULL)
    doubt = update_where(is_moderate, doubt, partial(_is_sensitive, options), fits, answers.x)
    if is_rescaled:
        answers = update_where(doubt, answers, afresh, fits, answers)
    may_depend, is_lost = update_where(
        doubt, (doubt, doubt), partial(_doubts, options), fits.A, pull
    )
    doubt = xp.zeros_like(is_lost) if is_rescaled else is_lost
    merging = partial(_by_merging, options.tol, solver)
    found = update_where(may_depend, (answers, doubt), merging, fits, answers, doubt, is_lost)
    answers, doubt = found
    return update_where(doubt, answers, partial(_solved_again, options.tol), fits, answers)


def _pull(fits: ConstrainedFits, x: Array) -> Array:
    """Returns the hardest pull of a row, over that of the lightest if it missed by the whole of x.

    A residual is at least its own rounding error. A spoiled x can be huge, so it counts as no
    larger than b asks for.
    """
    xp = namespace(x)
    sizes = _relative_sizes(fits.A)
    terms = times(xp.abs(fits.A), xp.abs(x)) + xp.abs(fits.b)
    residual = xp.abs(times(fits.A, x) - fits.b) + epsilon_of(x) * terms
    lightest = largest(largest(xp.abs(fits.A))) / largest(sizes)
    by_x = largest(xp.abs(x)) * lightest
    by_b = largest(xp.where(sizes > 0, xp.abs(fits.b) / sizes, 0.0))
    miss = xp.where((by_x > 0) & ((by_x < by_b) | (by_b == 0)), by_x, nonzero_or_one(by_b))
    return largest(sizes * (residual / miss[:, None]))


def _is_sensitive(options: Options, fits: ConstrainedFits, x: Array) -> Array:
    """Returns a mask of the fits in which rounding A could move x by more than about 1e-10.

    That error is the relative residual over the square of the least pivot, in any units for x.
    """
    xp = namespace(x)
    pivot = least(_relative_pivots(options, fits.A / nonzero_or_one(norm(fits.A.mT))[:, None, :]))
    size = xp.minimum(norm(times(xp.abs(fits.A), xp.abs(x))), norm(fits.b))
    residual = at_least(norm(times(fits.A, x) - fits.b) / size, 1 / SLIGHT_PULL)
    return ~(residual <= SLIGHT_PULL * pivot**2)


def _doubts(options: Options, A: Array, pull: Array) -> tuple[Array, Array]:
    """Returns masks of the fits that need light rows which are too light for this pull.

    The first matters if heavy rows depend on each other, and the second in any case. The lightest
    row of all may not be needed, so the least pivot takes its place if it is reliable.
    """
    xp = namespace(A)
    gain, pivot = light_pivots(options, A)
    sizes = _relative_sizes(A)
    needed = at_least(xp.where(pivot > NOISE, pivot * largest(sizes), 1.0), 1.0)
    pull = pull / needed / needed
    has_several = xp.count_nonzero(sizes > 16 * needed[:, None], axis=1) > 1
    may_depend = has_several & ~(gain < HEAVY) & ~(pull <= SLIGHT_PULL)
    return may_depend, ~(gain < HIDDEN) & ~(pull <= SAFE_PULL)


def light_pivots(options: Options, A: Array) -> tuple[Array, Array]:
    """Returns the largest factor by which giving all rows one size raises a pivot, and the least
    pivot over the first. Columns that depend on others count for neither."""
    xp = namespace(A)
    even = A / nonzero_or_one(largest(xp.abs(A)))[..., None]
    units = column_units(A)
    plain, evened = (_relative_pivots(options, M / units) for M in (A, even))
    counts = evened > LEAST_PIVOT
    return largest(xp.where(counts, evened / plain, 0.0)), least(xp.where(counts, plain, 1.0))


def _by_merging(
    tol: float, solver: Solver, fits: ConstrainedFits, old: Answers, doubt: Array, is_lost: Array
) -> tuple[Answers, Array]:
    """Solves again the fits whose heavy rows are dependent, and updates their `doubt`."""
    is_dependent, short = merged(fits)
    is_dependent = repeated(is_dependent, is_lost.shape[0])
    work = partial(_confirmed, tol, solver)
    return update_where(is_dependent, (old, doubt), work, fits, short, old, is_lost)


def _confirmed(
    tol: float,
    solver: Solver,
    fits: ConstrainedFits,
    short: ConstrainedFits,
    old: Answers,
    is_lost: Array,
) -> tuple[Answers, Array]:
    """Solves the merged fits `short`. An answer stands if it is the old one, or if rounding the
    merged rows again does not move it."""

    def is_steady(A: Array, short: ConstrainedFits, found: Answers) -> Array:
        return agree(A, found, solver(rounded_again(short)))

    found = mapped(lambda v: repeated(v, is_lost.shape[0]), solver(short))
    is_same = ~is_lost & agree(fits.A, found, old)
    can_tell = ~is_same & (_pull(short, found.x) <= LINEAR_PULL)
    stands = update_where(can_tell, is_same, is_steady, fits.A, short, found)
    new = _judged(fits, old, found.x, found.row_duals)
    passes = stands & (new.error <= tol)
    return choose_each(passes, new, old), ~(passes | is_same)


def _judged(fits: ConstrainedFits, old: Answers, x: Array, duals: Array) -> Answers:
    """Returns optimal answers with this x and these multipliers, and their error in the check."""
    status = namespace(x).full_like(old.status, OPTIMAL)
    return replace(old, x=x, status=status, row_duals=duals, **judge(fits, x, duals)._asdict())


def _relative_pivots(options: Options, A: Array) -> Array:
    """Returns the diagonal of R with column pivoting, over its largest entry."""
    xp = namespace(A)
    if fused.takes(options.engine, "Qr", A, A.shape[0]):
        R = fused.qr(options.engine, A, "r", pivoting=True)[1]
    else:
        R = pivoted_qr(A, "r")[1]
    pivots = largest(xp.abs(R) * identity(R, *R.shape[1:]))
    return pivots / largest(pivots)[:, None]


def _solved_again(tol: float, fits: ConstrainedFits, old: Answers) -> Answers:
    xp = namespace(old.x)
    host, error = mapped(to_numpy, (fits, old.error))
    x = np.zeros(tuple(old.x.shape))
    # Constraints that disagree within `tol` may stay as far apart as the earlier answer left them.
    slack = np.clip(2 * np.where(error <= tol, error, 0.0), 4 * epsilon_of(x), tol)
    y = np.zeros((len(x), fits.b_ub.shape[1] + fits.b_eq.shape[1]))
    for k in range(len(x)):
        fit = ConstrainedFits(*(v[k % len(v)] for v in vars(host).values()))
        found = extended_optimum(fit, slack[k]) or extended_optimum(fit, tol / 4)
        x[k], y[k] = found or (np.nan, np.nan)
    point, duals = (xp.asarray(v, device=device_of(old.x)) for v in (x, y))
    new = _judged(fits, old, clipped(point, fits.lower, fits.upper), duals)
    failed = replace(old, status=xp.full_like(old.status, NUMERICAL))
    return choose_each(new.error <= tol, new, failed)
