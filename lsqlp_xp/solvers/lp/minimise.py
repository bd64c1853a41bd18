"""The simplex method, on the engine that the options name."""

from dataclasses import replace

import numpy as np

from ...kernels.engine import empty_answers, packed, precision_of
from ..base.instances import COLD, Answers, Attempt, Programs, Start
from ..base.options import Options
from .retries import with_retries
from .simplex import simplex


def usual_pivot_limit(m: int, n: int) -> int:
    return 2000 + 50 * (m + n)


def minimise(
    lp: Programs, options: Options, start: Start = COLD, *, maximize: bool = False
) -> Answers:
    maxiter = options.step_limit(usual_pivot_limit(*lp.A.shape))
    sense = -1.0 if maximize else 1.0

    def solver(some: Programs, start: Start) -> Attempt:
        if options.engine.launcher is not None:
            return _in_kernel(some, start, sense, maxiter, options)
        if not maximize:
            return simplex(some, start, maxiter, options.tol)
        found, doubtful = simplex(replace(some, c=-some.c), start, maxiter, options.tol)
        return negated(found), doubtful

    if not options.retries:
        return solver(lp, start)[0]
    return with_retries(lp, start, solver, sense, options)


def negated(found: Answers) -> Answers:
    """A minimisation's answers, as those of maximising the opposite costs."""
    return replace(
        found,
        fun=0.0 - found.fun,
        row_duals=0.0 - found.row_duals,
        reduced_costs=0.0 - found.reduced_costs,
    )


def _in_kernel(lp: Programs, start: Start, sense: float, maxiter: int, options: Options) -> Attempt:
    engine = options.engine
    xp = engine.kernels.xp
    A = lp.A.dense()
    _, m, n = A.shape
    count = start.count_with(lp.count)
    answers = empty_answers(xp, count, n, A.dtype)
    evidence = {
        "row_duals": xp.empty((count, m), A.dtype),
        "reduced_costs": xp.empty((count, n), A.dtype),
        "activity": xp.empty((count, m), A.dtype),
        "basis": xp.empty((count, n + m), np.int8),
        "farkas": xp.empty((count, m), A.dtype),
        "ray": xp.empty((count, n), A.dtype),
        "crossed": xp.empty(count, np.int32),
        "units": xp.empty((count, n + m + 1), A.dtype),
    }
    doubtful = xp.empty(count, np.int8)
    # Counting pays only where the workspace for a full matrix would be large.
    capacity = m * n if m * n <= 2**14 else int(xp.count_nonzero(A, axis=(1, 2)).max())
    arguments = {
        "programs": {
            "rows": m,
            "columns": n,
            "capacity": capacity,
            "A": packed(xp, A),
            "c": packed(xp, lp.c),
            "row_lower": packed(xp, lp.row_lower),
            "row_upper": packed(xp, lp.row_upper),
            "lower": packed(xp, lp.lower),
            "upper": packed(xp, lp.upper),
        },
        "settings": {
            "sense": sense,
            "tol": options.tol,
            "maxiter": maxiter,
            "short_cuts": 1,
            "face_value": int(lp.face_value),
        },
        "start": {"basis": packed(xp, start.guess), "units": packed(xp, start.units)},
        "answers": answers,
        "evidence": evidence,
        "doubtful": doubtful,
    }
    engine.launch("Lp", precision_of(A), count, arguments)
    return Answers(**answers, **evidence), doubtful
