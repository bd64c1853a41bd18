"""Finds the x of least norm with A x <= b.

That x is -A'y for the multipliers y, so it lies in the row space of A. If A' = Q R, then the
smaller problem with R' in place of A has the same multipliers. A wide A is reduced in this way,
since a step of the dual method costs the square of the number of columns. The factorisation can
cost digits where the columns differ in size, so its answer counts only if the check on A itself
finds no more than rounding error.
"""

import math
from dataclasses import replace
from functools import partial

from ...linalg.batched import epsilon_of, quiet, times_transposed
from ...linalg.functions import qr
from ...models.arrays import Array, full
from ...models.status import OPTIMAL
from ..base.instances import COLD_START, Answers
from ..base.masked import update_where
from ..base.options import Options
from .check import judge
from .refinement import EXACT
from .solve import ConstrainedFits, solve_constrained

SPARE_COLUMNS = 32  # A matrix is wide if it has this many columns beyond twice its rows.


@quiet
def least_norm(A: Array, b: Array, options: Options) -> Answers:
    """Solves and checks a batch of these problems. The answers hold no multipliers."""
    m, n = A.shape[1:]
    fits = _as_fits(A, b)
    if n < 2 * m + SPARE_COLUMNS:
        return _solved(options, fits)
    R = qr(A.mT, "r", engine=options.engine.name, threads=options.engine.threads)
    reduced = solve_constrained(_as_fits(R.mT, b), COLD_START, options)
    x = 0.0 - times_transposed(A, reduced.row_duals)
    error, fun, _ = judge(fits, x, reduced.row_duals)
    answers = replace(reduced, x=x, fun=fun, error=error, row_duals=None, reduced_costs=None)
    is_exact = (reduced.status == OPTIMAL) & (error <= min(EXACT * epsilon_of(x), options.tol))
    return update_where(~is_exact, answers, partial(_solved, options), fits)


def _as_fits(A: Array, b: Array) -> ConstrainedFits:
    free = full(b, (1, A.shape[2]), math.inf)
    no_equalities = full(b, (1, 0, A.shape[2]), 0.0), full(b, (1, 0), 0.0)
    return ConstrainedFits(None, None, A, b, *no_equalities, -free, free)


def _solved(options: Options, fits: ConstrainedFits) -> Answers:
    return replace(solve_constrained(fits, COLD_START, options), row_duals=None, reduced_costs=None)
