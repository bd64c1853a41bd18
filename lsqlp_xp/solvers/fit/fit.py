"""Runs bounded least squares, with its retries, on the engine that the options name."""

import math
from dataclasses import replace

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.cuda import solver_teams
from ...kernels.engine import empty_answers, packed, precision_of
from ...kernels.grid import Teams
from ...linalg.batched import norm, quiet
from ...models.arrays import Array, Namespace
from ..base.instances import COLD_START, Answers, Attempt, Factors, Fits, Start
from ..base.masked import all_settled, update_where
from ..base.options import Options
from .active_set import active_set
from .factors import shared_factors, tall_factors
from .retries import needs_retry, with_fit_retries


def fit(
    fits: Fits, options: Options, start: Start = COLD_START, *, refine: bool = False
) -> Answers:
    """Solves and checks a batch of bounded least-squares fits.

    With `refine`, answers that heavy rows may have spoiled are found again. A method that makes
    rows heavy on purpose, and judges the result for itself, has no need of that.
    """
    m, n = fits.A.shape
    maxiter = options.step_limit(default_step_limit(n))
    if fits.epsilon is not None:
        return _with_ridge(fits, options, start, maxiter, refine)

    def solver(problems: Fits, warm: Start) -> Attempt:
        # A retry comes without factors, so a shared matrix is factored again in its precision.
        if start.factors is not None and warm.factors is None:
            warm = replace(warm, factors=shared_factors(problems.A.dense(), options.engine))
        if options.engine.can_launch("Fit", precision_of(problems.b), _teams(fits)):
            return in_kernel(problems, warm, maxiter, options, flags_heavy_rows=refine)
        # Only the kernel can use factors of low rank. They get here if it failed its self-test.
        if warm.factors is not None and warm.factors.R.shape[-2] < n:
            warm = replace(warm, factors=None)
        if warm.factors is None and m > 2 * n > 0:
            warm = replace(warm, factors=tall_factors(problems.A.dense(), options.engine))
        return active_set(problems, warm, maxiter, options.tol, flags_heavy_rows=refine)

    if not options.retries:
        return solver(fits, start)[0]
    return with_fit_retries(fits, start, solver, options)


def _teams(fits: Fits) -> Teams:
    return solver_teams(math.prod(fits.A.shape))


def default_step_limit(n: int) -> int:
    """Returns the default `maxiter` for a fit with n columns."""
    return 100 + 20 * n


def _with_ridge(fits: Fits, options: Options, start: Start, maxiter: int, refine: bool) -> Answers:
    """Solves fits that have a ridge, whose term is left out of `fun`.

    The kernel adds the ridge's rows by itself. They are written into the matrix only for the array
    engine, and for the instances that need a retry.
    """

    @quiet
    def by_rows(problems: Fits, warm: Start) -> Answers:
        answers = fit(problems.with_ridge_rows(), options, warm, refine=refine)
        return replace(answers, fun=norm(problems.A.times(answers.x) - problems.b))

    guess = Start(start.guess)
    if not options.engine.can_launch("Fit", precision_of(fits.b), _teams(fits)):
        return by_rows(fits, guess)
    answers, doubtful = in_kernel(fits, start, maxiter, options, flags_heavy_rows=refine)
    if not options.retries or all_settled(answers.status, doubtful):
        return answers
    return update_where(needs_retry(answers, doubtful), answers, by_rows, fits, guess)


def kernel_batch(xp: Namespace, fits: Fits) -> Struct:
    """Returns the fits as the `FitBatch` struct of kernels/src/arguments.h."""
    m, n = fits.A.shape
    return {
        "rows": m,
        "columns": n,
        "A": packed(xp, fits.A.dense()),
        "b": packed(xp, fits.b),
        "lower": packed(xp, fits.lower),
        "upper": packed(xp, fits.upper),
        "epsilon": packed(xp, fits.epsilon),
    }


def kernel_factors(xp: Namespace, factors: Factors | None) -> Struct:
    """Returns the factors as the `SharedFactors` struct of kernels/src/arguments.h."""
    if factors is None:
        return {"rank": 0, "Q": None, "R": None}
    return {"rank": factors.R.shape[-2], "Q": packed(xp, factors.Q), "R": packed(xp, factors.R)}


def in_kernel(
    fits: Fits,
    start: Start,
    maxiter: int,
    options: Options,
    *,
    flags_heavy_rows: bool = False,
    farkas: Array = None,
) -> Attempt:
    """Runs the kernel once. Given room for `farkas`, it solves A x = b with x >= 0 instead."""
    engine = options.engine
    xp = engine.kernels.xp
    count = start.count_with(fits.count)
    answers = empty_answers(xp, count, fits.A.shape[1], fits.b.dtype)
    doubtful = xp.empty(count, np.int8)
    arguments = {
        "fits": kernel_batch(xp, fits),
        "settings": {"maxiter": maxiter, "tol": options.tol},
        "factors": kernel_factors(xp, start.factors),
        "start": packed(xp, start.guess),
        "answers": answers,
        "doubtful": doubtful,
        "farkas": farkas,
        "flags_heavy_rows": int(flags_heavy_rows),
    }
    engine.launch("Fit", precision_of(fits.b), count, arguments, _teams(fits))
    return Answers(**answers, farkas=farkas), doubtful
