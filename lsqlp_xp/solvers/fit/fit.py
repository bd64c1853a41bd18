"""Bounded least squares, on the engine that the options name."""

from dataclasses import replace

import numpy as np

from ...kernels.engine import empty_answers, packed, precision_of
from ...linalg.batched import quiet
from ...linalg.householder import qr
from ...models.arrays import Array, namespace
from ..base.instances import COLD, Answers, Attempt, Factors, Fits, Start
from ..base.options import Options
from .active_set import active_set
from .retries import with_fit_retries


def fit(fits: Fits, options: Options, start: Start = COLD) -> Answers:
    m, n = fits.A.shape
    maxiter = options.step_limit(100 + 20 * n)

    def solver(some: Fits, own: Start) -> Attempt:
        if start.factors is not None and own.factors is None:  # a retry with the shared matrix
            own = replace(own, factors=shared_factors(some.A.dense()))
        if options.engine.can_launch("Fit", precision_of(some.b)):
            return _in_kernel(some, own, maxiter, options)
        if own.factors is None and m > 2 * n > 0:
            own = replace(own, factors=Factors(*qr(some.A.dense())))
        return active_set(some, own, maxiter, options.tol)

    if not options.retries:
        return solver(fits, start)[0]
    return with_fit_retries(fits, start, solver, options.tol)


@quiet
def shared_factors(A: Array) -> Factors | None:
    """Of a batch of one matrix, if it is tall and finite."""
    if not A.shape[-2] > A.shape[-1] > 0:
        return None
    xp = namespace(A)
    Q, R = qr(A)
    return Factors(Q, R) if bool(xp.all(xp.isfinite(R))) else None


def _in_kernel(fits: Fits, start: Start, maxiter: int, options: Options) -> Attempt:
    engine = options.engine
    xp = engine.kernels.xp
    A = fits.A.dense()
    _, m, n = A.shape
    count = start.count_with(fits.count)
    answers = empty_answers(xp, count, n, A.dtype)
    doubtful = xp.empty(count, np.int8)
    factors = start.factors
    arguments = {
        "fits": {
            "rows": m,
            "columns": n,
            "A": packed(xp, A),
            "b": packed(xp, fits.b),
            "lower": packed(xp, fits.lower),
            "upper": packed(xp, fits.upper),
        },
        "maxiter": maxiter,
        "tol": options.tol,
        "start": {
            "x": packed(xp, start.guess),
            "Q": factors and packed(xp, factors.Q),
            "R": factors and packed(xp, factors.R),
        },
        "answers": answers,
        "doubtful": doubtful,
    }
    engine.launch("Fit", precision_of(A), count, arguments)
    return Answers(**answers), doubtful
