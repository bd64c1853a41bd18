"""Bounded least squares, on the engine that the options name."""

from dataclasses import replace

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import empty_answers, packed, precision_of
from ...linalg.batched import norm, quiet
from ...linalg.householder import qr
from ...models.arrays import Namespace
from ..base.instances import COLD, Answers, Attempt, Factors, Fits, Start
from ..base.masked import amend, is_plain
from ..base.options import Options
from .active_set import active_set
from .factors import shared_factors
from .retries import needs_retry, with_fit_retries


def fit(fits: Fits, options: Options, start: Start = COLD) -> Answers:
    m, n = fits.A.shape
    maxiter = options.step_limit(usual_step_limit(n))
    if fits.epsilon is not None:
        return _with_ridge(fits, options, start, maxiter)

    def solver(some: Fits, own: Start) -> Attempt:
        if start.factors is not None and own.factors is None:  # a retry with the shared matrix
            own = replace(own, factors=shared_factors(some.A.dense(), options.engine))
        if options.engine.can_launch("Fit", precision_of(some.b)):
            return _in_kernel(some, own, maxiter, options)
        if own.factors is not None and own.factors.R.shape[-2] < n:  # the kernel failed its test
            own = replace(own, factors=None)
        if own.factors is None and m > 2 * n > 0:
            own = replace(own, factors=Factors(*qr(some.A.dense())))
        return active_set(some, own, maxiter, options.tol)

    if not options.retries:
        return solver(fits, start)[0]
    return with_fit_retries(fits, start, solver, options.tol)


def usual_step_limit(n: int) -> int:
    return 100 + 20 * n


def _with_ridge(fits: Fits, options: Options, start: Start, maxiter: int) -> Answers:
    """The kernel adds the ridge's rows by itself. Only what it leaves has them written out."""

    @quiet
    def by_rows(some: Fits, own: Start) -> Answers:
        found = fit(some.written_out(), options, own)
        return replace(found, fun=norm(some.A.times(found.x) - some.b))

    guess = Start(start.guess)
    if not options.engine.can_launch("Fit", precision_of(fits.b)):
        return by_rows(fits, guess)
    found, doubtful = _in_kernel(fits, start, maxiter, options)
    if not options.retries or is_plain(found.status, doubtful):
        return found
    return amend(needs_retry(found, doubtful), found, by_rows, fits, guess)


def kernel_batch(xp: Namespace, fits: Fits) -> Struct:
    """The `FitBatch` of arguments.h."""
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
    """The `SharedFactors` of arguments.h."""
    if factors is None:
        return {"rank": 0, "Q": None, "R": None}
    return {"rank": factors.R.shape[-2], "Q": packed(xp, factors.Q), "R": packed(xp, factors.R)}


def _in_kernel(fits: Fits, start: Start, maxiter: int, options: Options) -> Attempt:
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
    }
    engine.launch("Fit", precision_of(fits.b), count, arguments)
    return Answers(**answers), doubtful
