"""Finds, and solves again, the fits whose light rows not even twice the precision can keep.

A row *pulls* on x with its size times its residual. A heavy row that can be met pulls no harder
than the light ones. One that contradicts a constraint or another heavy row pulls with the square of
its weight, and the rounding error of that pull can outweigh the light rows. The check cannot see
this. So such a fit is solved by extended.py, and it is `NUMERICAL` if that fails.
"""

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
    quiet,
    times,
)
from ...linalg.pivoted import pivoted_qr
from ...models.arrays import Array, device_of, is_float32, namespace, to_numpy
from ...models.status import NUMERICAL, OPTIMAL
from ..base.instances import Answers
from ..base.masked import count_true, update_where
from ..base.options import Options
from ..base.state import choose_each, mapped
from .check import judge
from .extended import extended_optimum
from .problem import ConstrainedFits

# Refinement in twice the precision keeps the light rows under a pull of this many times theirs.
SAFE_PULL = 2.0**70
HIDDEN = 2.0**20  # Light rows matter if giving all rows one size raises a pivot by this factor.
LEAST_PIVOT = 2.0**-26  # A pivot under this share of the first says that the columns are dependent.
NOISE = 2.0**-44  # A pivot under this share of the first may be a heavy row's rounding error.


@quiet
def with_hidden_rows(fits: ConstrainedFits, answers: Answers, options: Options) -> Answers:
    """Returns the answers, of which those that may have lost their light rows are found again.

    The multipliers are those of `solve_constrained`. Answers that have none get none.
    """
    if fits.A is None or 0 in fits.A.shape or is_float32(fits.A) or _is_plainly_even(fits.A):
        return answers
    xp = namespace(fits.A)
    sizes = largest(xp.abs(fits.A))
    sizes = sizes / least(xp.where(sizes > 0, sizes, xp.inf))[:, None]
    is_uneven = largest(sizes) > HIDDEN
    if not count_true(is_uneven):
        return answers
    pull = xp.where(answers.status == OPTIMAL, _pull(fits, sizes, answers.x), 0.0)
    pull = xp.where(answers.status == NUMERICAL, xp.inf, pull)
    doubt = is_uneven & ~(pull <= SAFE_PULL)
    doubt = update_where(doubt, doubt, partial(_hides_rows, options), fits.A, sizes, pull)
    return update_where(doubt, answers, partial(_solved_again, options.tol), fits, answers)


def _is_plainly_even(A: Array) -> bool:
    """Returns whether the rows' norms show that no matrix has light rows. NumPy finds those norms
    ten times as fast as each row's largest entry. A norm is at most sqrt(n) times that entry."""
    if not isinstance(A, np.ndarray) or not len(A):
        return False
    squares = np.einsum("kij,kij->ki", A, A)
    low, high = squares.min(axis=1), squares.max(axis=1)
    return bool(np.all((low > 2.0**-900) & (high / low * A.shape[2] <= HIDDEN**2)))


def _pull(fits: ConstrainedFits, sizes: Array, x: Array) -> Array:
    """Returns the hardest pull of a row, over that of the lightest if it missed by the whole of x.

    `sizes` are relative to the lightest row. A residual is at least its own rounding error. A
    spoiled x can be huge, so it counts as no larger than b asks for.
    """
    xp = namespace(x)
    terms = times(xp.abs(fits.A), xp.abs(x)) + xp.abs(fits.b)
    residual = xp.abs(times(fits.A, x) - fits.b) + epsilon_of(x) * terms
    lightest = largest(largest(xp.abs(fits.A))) / largest(sizes)
    by_x = largest(xp.abs(x)) * lightest
    by_b = largest(xp.where(sizes > 0, xp.abs(fits.b) / sizes, 0.0))
    miss = xp.where((by_x > 0) & ((by_x < by_b) | (by_b == 0)), by_x, nonzero_or_one(by_b))
    return largest(sizes * (residual / miss[:, None]))


def _hides_rows(options: Options, A: Array, sizes: Array, pull: Array) -> Array:
    """Returns a mask of the fits that need light rows which are too light for this pull.

    The lightest row of all may not be needed, so the least pivot takes its place if it is reliable.
    """
    xp = namespace(A)
    even = A / nonzero_or_one(largest(xp.abs(A)))[..., None]
    units = nonzero_or_one(largest(xp.abs(even), axis=1))[:, None, :]
    plain, evened = (_relative_pivots(options, M / units) for M in (A, even))
    counts = evened > LEAST_PIVOT
    needs_light_rows = xp.any(counts & ~(evened < HIDDEN * plain), axis=1)
    pivot = least(xp.where(counts, plain, 1.0))
    needed = at_least(xp.where(pivot > NOISE, pivot * largest(sizes), 1.0), 1.0)
    return needs_light_rows & ~(pull / needed / needed <= SAFE_PULL)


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
    point = clipped(point, fits.lower, fits.upper)
    verdict = judge(fits, point, duals)
    status = xp.full_like(old.status, OPTIMAL)
    new = replace(old, x=point, status=status, row_duals=duals, **verdict._asdict())
    failed = replace(old, status=xp.full_like(old.status, NUMERICAL))
    return choose_each(verdict.error <= tol, new, failed)
