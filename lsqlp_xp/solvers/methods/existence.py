"""Proves that a linear program has an optimum, without finding it.

By duality, a program has an optimum exactly if it and its dual are both feasible. The program with
no costs has an optimum exactly if it is feasible. The program whose finite limits are all zero has
the same dual constraints, so it has an optimum exactly if the dual is feasible. The simplex solves
and checks these two. Any feasible basis will do for each, so it seldom needs the ill-conditioned
bases near the optimum, on which it is slow.
"""

from dataclasses import replace
from functools import partial

from ...linalg import fused, householder
from ...linalg.batched import dot, epsilon_of, largest, repeated
from ...models.arrays import Array, full, namespace
from ...models.status import OPTIMAL
from ..base.instances import Answers, Programs, Start
from ..base.masked import count_true, update_where
from ..base.options import Options
from ..lp.minimise import minimise
from ..lp.refinement import large_dual_threshold

# With fewer entries than this, or a smaller share that are not zero, the simplex is cheap anyway.
FEWEST_ENTRIES = 1024
LEAST_DENSITY = 0.25
SAMPLED_ROWS = 16  # The first rows stand for the whole matrix, which keeps the test cheap.
MOST_ROUNDINGS = 256  # A proof counts only if its error is within this many rounding errors.


def is_dense_and_ill_conditioned(lp: Programs, options: Options) -> Array:
    """Returns a mask of the programs on which the simplex is likely to be slow.

    In such a matrix, several rows lie nearly, but not exactly, in the span of those before them.
    Columns with one entry are left out, since such slacks would hide that. The mask only chooses
    between two ways to a checked answer.
    """
    m, n = lp.A.shape
    A = lp.A.dense()[:, : min(m, SAMPLED_ROWS), :]
    xp = namespace(A)
    is_ill = full(A, (A.shape[0],), False, xp.bool)
    if m * n < FEWEST_ENTRIES:
        return is_ill

    def by_qr(A: Array, entries: Array) -> Array:
        A = xp.where(entries[:, None, :] > 1, A, 0.0).mT
        takes = fused.takes(options.engine, "Qr", A, A.shape[0])
        R = (fused.qr(options.engine, A, "r") if takes else householder.qr(A, "r"))[1]
        sines = xp.abs(xp.linalg.diagonal(R)) / xp.sqrt(dot(R.mT, R.mT))[:, : R.shape[1]]
        is_near = (sines > 64 * epsilon_of(A)) & (sines < epsilon_of(A) ** 0.5)
        return xp.count_nonzero(is_near, axis=1) > 1

    entries = xp.count_nonzero(A, axis=1)
    is_dense = xp.sum(entries, axis=1) >= int(LEAST_DENSITY * A.shape[1] * n)
    return update_where(is_dense, is_ill, by_qr, A, entries)


def prove_optimum_exists(lp: Programs, options: Options, start: Start, wanted: Array) -> Answers:
    """Returns what `minimise` does, but only a feasible vertex for a `wanted` instance's optimum.

    An instance that fails either proof, or passes only narrowly, is solved in full. That gives it
    the simplex's own status and certificate.
    """
    if not count_true(wanted):
        return minimise(lp, options, start)
    xp = namespace(lp.c)
    once = replace(options, retries=False)
    scale_factors = start.scale_factors
    if scale_factors is None:  # They must suit the program itself, since a study keeps them.
        scale_factors = minimise(lp, replace(once, maxiter=0)).scale_factors

    def at_zero(limit: Array) -> Array:
        return xp.where(xp.isfinite(limit), 0.0, limit)

    limits = (lp.row_lower, lp.row_upper, lp.lower, lp.upper)
    cone = Programs(lp.c, lp.A, *map(at_zero, limits))
    scaled = Start(scale_factors=repeated(scale_factors, start.count_with(lp.count)))
    primal = minimise(replace(lp, c=xp.zeros_like(lp.c)), once, scaled)
    dual = minimise(cone, once, scaled)
    answers = replace(primal, nit=primal.nit + dual.nit, row_duals=dual.row_duals)
    y, sizes = dual.row_duals, abs(lp.A)
    is_proved = _is_clear(primal, primal.activity, sizes.times(xp.abs(primal.x)))
    is_proved &= _is_clear(dual, lp.A.times_transposed(y), sizes.times_transposed(xp.abs(y)))
    return update_where(~(wanted & is_proved), answers, partial(_in_full, options), lp, start)


def _is_clear(answers: Answers, sums: Array, terms: Array) -> Array:
    """Returns a mask of the optima that owe nothing to the check's tolerance.

    Their error is at the level of rounding, and their `sums` are not lost among enormous `terms`.
    """
    most_terms = large_dual_threshold(sums) / 16 * largest(abs(sums))
    is_small = (answers.error <= MOST_ROUNDINGS * epsilon_of(sums)) & (largest(terms) <= most_terms)
    return (answers.status == OPTIMAL) & is_small


def _in_full(options: Options, lp: Programs, start: Start) -> Answers:
    return minimise(lp, options, start)
