"""The bounded Chebyshev fit (Rosen 1967), through its dual linear program.

With x measured from the centre and r = b - A center, the dual is

    maximise r (u - v) - bound sum(p + q)
    with A'(u - v) - p + q = 0,  sum(u + v) <= 1,  and u, v, p, q >= 0.

It has n + 1 rows however many observations there are, and their multipliers are x and the fit.
"""

from ..linalg.batched import choose, held, identity, join, largest, quiet, times
from ..models.arrays import Arrays, full, namespace
from ..models.solution import INFEASIBLE, INVALID, NUMERICAL, OPTIMAL, UNBOUNDED
from .cores import minimise
from .lp_check import ANSWER_FLOOR
from .options import Options


@quiet
def minimax(batch: Arrays, options: Options) -> Arrays:
    A, b, center, bound = batch["A"], batch["b"], batch["center"], batch["bound"][:, None]
    xp, (m, n) = namespace(A), A.shape[1:]
    r, eye, ones = b - times(A, center), identity(A, n, n)[None, ...], full(A, (1, 2 * n), 1.0)
    unbounded, crossed = bound == xp.inf, bound[:, 0] < 0
    total = join([full(A, (1, 2 * m), 1.0), 0 * ones])[:, None, :]
    dual = {
        "c": join([r, -r, -xp.where(unbounded | (bound < 0), 0.0, bound) * ones]),
        "A": join([join([A.mT, -A.mT, -eye, eye]), total], axis=1),
        "row_lower": join([full(A, (1, n), 0.0), full(A, (1, 1), -xp.inf)]),
        "row_upper": join([full(A, (1, n), 0.0), full(A, (1, 1), 1.0)]),
        "lower": full(A, (1, 2 * m + 2 * n), 0.0),
        "upper": join([full(A, (1, 2 * m), xp.inf), xp.where(unbounded, 0.0, xp.inf * ones)]),
    }
    if "start" in batch:
        dual["start"] = batch["start"]
    found = minimise(dual, options, maximize=True)
    x = held(center + found["row_duals"][:, :n], center - bound, center + bound)

    # The dual's check does not see x itself, so compare its fit with the dual's lower bound.
    fun = largest(xp.abs(times(A, x) - b))
    terms = largest(times(xp.abs(A), xp.abs(x) + xp.abs(center)) + xp.abs(b))
    floor = ANSWER_FLOOR * found["units"][:, -1] / found["units"][:, -2]
    error = xp.maximum(found["error"], xp.abs(fun - found["fun"]) / (terms + floor))
    status = found["status"]
    failed = (status == INFEASIBLE) | (status == UNBOUNDED)  # the dual is neither
    status = xp.where(failed | ((status == OPTIMAL) & ~(error <= options.tol)), NUMERICAL, status)
    status = xp.where(crossed & (status != INVALID), INFEASIBLE, status)
    no_point = (status == INFEASIBLE) | (status == INVALID)
    return {
        "x": choose(no_point, xp.nan, x),
        "fun": choose(no_point, xp.nan, fun),
        "status": status,
        "nit": found["nit"],
        "error": xp.where(status == INFEASIBLE, 0.0, error),
        "basis": found["basis"],
    }
