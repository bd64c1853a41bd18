"""The bounded Chebyshev fit (Rosen 1967), through its dual linear program.

With x measured from an origin, r = b - A origin, and the bounds as low <= x - origin <= high,
the dual is

    maximise r (u - v) - high p + low q
    with A'(u - v) - p + q = 0,  sum(u + v) <= 1,  and u, v, p, q >= 0.

It has n + 1 rows however many observations there are, and their multipliers are x and the fit.
"""

from ...linalg.batched import choose, clipped, identity, join, quiet, times
from ...models.arrays import Array, Arrays, full, namespace
from ...models.status import INFEASIBLE, INVALID, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.dust import at_face_value, dust_of_fit
from ..base.masked import amend
from ..base.options import Options
from ..cores import minimise
from ..fit.check import judge_minimax


@quiet
def minimax(batch: Arrays, options: Options) -> Arrays:
    """From the centre, so that a variable which the data leave open stays there. If that costs
    an instance too many digits, it is solved again from zero."""
    found = _solve(batch, batch["center"], options)
    shifted = namespace(batch["A"]).any(batch["center"] != 0, axis=1)
    failed = shifted & (found["status"] == NUMERICAL)
    return amend(failed, found, batch, lambda some: _solve(some, 0 * some["center"], options))


def _solve(batch: Arrays, origin: Array, options: Options) -> Arrays:
    dust = dust_of_fit(batch["A"], batch["b"])
    center, bound = batch["center"], batch["bound"][:, None]
    A = batch["A"] - dust["A"]
    xp, (m, n) = namespace(A), A.shape[1:]
    r = batch["b"] - dust["b"] - times(A, origin)
    ends = join([center - origin + bound, origin - center + bound])
    absent = (ends == xp.inf) | (bound < 0)
    eye = identity(A, n, n)[None, ...]
    total = join([full(A, (1, 1, 2 * m), 1.0), full(A, (1, 1, 2 * n), 0.0)])
    dual = {
        "c": join([r, -r, xp.where(absent, 0.0, -ends)]),
        "A": join([join([A.mT, -A.mT, -eye, eye]), total], axis=1),
        "row_lower": join([full(A, (1, n), 0.0), full(A, (1, 1), -xp.inf)]),
        "row_upper": join([full(A, (1, n), 0.0), full(A, (1, 1), 1.0)]),
        "lower": full(A, (1, 2 * m + 2 * n), 0.0),
        "upper": join(
            [full(A, (1, 2 * m), xp.inf), xp.where(absent, 0.0, xp.full_like(ends, xp.inf))]
        ),
    }
    # Beside the dual's own ones, small data could pass for dust. The fit's dust is gone already.
    dual = at_face_value(dual)
    if "start" in batch:
        dual["start"] = batch["start"]
    found = minimise(dual, options, maximize=True)

    x = clipped(origin + found["row_duals"][:, :n], center - bound, center + bound)
    weights = found["x"][:, :m] - found["x"][:, m : 2 * m]
    verdict = judge_minimax(batch, x, found["row_duals"][:, n], weights)
    status = found["status"]
    of_the_dual = (status == OPTIMAL) | (status == INFEASIBLE) | (status == UNBOUNDED)
    status = xp.where(of_the_dual, NUMERICAL, status)
    status = xp.where(verdict["error"] <= options.tol, OPTIMAL, status)
    status = xp.where((bound[:, 0] < 0) & (status != INVALID), INFEASIBLE, status)
    no_point = (status == INFEASIBLE) | (status == INVALID)
    error = xp.where(status == INVALID, xp.nan, verdict["error"])
    return {
        "x": choose(no_point, xp.nan, x),
        "fun": choose(no_point, xp.nan, verdict["fun"]),
        "status": status,
        "nit": found["nit"],
        "error": xp.where(status == INFEASIBLE, 0.0, error),
        "basis": found["basis"],
    }
