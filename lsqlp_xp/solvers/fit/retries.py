"""What is tried, on either engine, before a least-squares fit is called `numerical`.

The active set takes a gain for rounding error if it is tiny beside the whole fit. So it can miss
what only light rows ask for. The check sees that, unless a heavy row shares their variables. The
active set then says that it is `doubtful`: the heavy row makes its columns nearly dependent.
"""

from collections.abc import Callable
from functools import partial

from ...linalg.batched import choose, clipped, epsilon_of, largest, norm, quiet, repeated, times
from ...models.arrays import Array, Arrays, has_float64, is_single, namespace
from ...models.problems import FIT_ARRAYS
from ...models.status import NUMERICAL, OPTIMAL
from ..base.dust import dust_of_fit
from ..base.masked import amend, how_many
from ..lp.cleaning import clean_fit, until_it_passes
from .check import gradient, is_excused, judge_fit, residuals

Solver = Callable[[Arrays], Arrays]

CORRECTIONS = 6
HEAVY = 2.0**20  # times the rows of the variables that fail the check


def with_fit_retries(fit: Arrays, solver: Solver, tol: float) -> Arrays:
    found = solver(fit)
    doubtful = found.pop("doubtful")
    if not how_many(doubtful) and not how_many(found["status"]):  # the quickest test
        return found
    wanted = (doubtful != 0) | (found["status"] == NUMERICAL)
    finish = _in_float64 if is_single(fit["A"]) else _corrected
    return amend(wanted, found, fit | found, partial(finish, solver, tol))


@quiet
def _in_float64(solver: Solver, tol: float, s: Arrays) -> Arrays:
    """Solves again in float64, then rounds x and checks that. `fun` is from before the rounding."""
    xp, single = namespace(s["x"]), s["x"].dtype
    if not has_float64(s["x"]):
        return {"status": xp.full_like(s["status"], NUMERICAL)}
    fit = {name: xp.astype(s[name], xp.float64) for name in FIT_ARRAYS}
    found = with_fit_retries(fit, solver, min(tol, 1e-9))
    x = xp.astype(found["x"], single)
    error = judge_fit(fit, xp.astype(x, xp.float64))["error"]
    return {
        "x": x,
        "fun": xp.astype(found["fun"], single),
        "status": xp.where(
            (found["status"] == OPTIMAL) & (error > tol), NUMERICAL, found["status"]
        ),
        "nit": found["nit"],
        "error": xp.astype(error, single),
    }


@quiet
def _corrected(solver: Solver, tol: float, s: Arrays) -> Arrays:
    xp = namespace(s["x"])
    s = s | _checked(s, s["x"], tol)
    # An instance that passes at first is here because it is doubtful.
    wanted = (s["error"] > tol) | (s["status"] == OPTIMAL)
    for _ in range(CORRECTIONS):
        s = amend(wanted, s, s, partial(_correct, solver, tol))
        wanted = s["error"] > tol
    return s | {"status": xp.where(wanted, NUMERICAL, xp.full_like(s["status"], OPTIMAL))}


def _checked(s: Arrays, x: Array, tol: float) -> Arrays:
    fit = {name: s[name] for name in FIT_ARRAYS}
    found = until_it_passes(fit, {"x": x}, clean_fit, lambda f: judge_fit(f, f["x"])["error"], tol)
    return found | {"fun": norm(s["b"] - times(s["A"], found["x"]))}


def _correct(solver: Solver, tol: float, s: Arrays) -> Arrays:
    """Fits what is left of the light rows' residual. The heavy rows hold their values, and the
    variables that are pressed against a bound stay there."""
    xp, x, dust = namespace(s["x"]), s["x"], dust_of_fit(s["A"], s["b"])
    residual = residuals(s, dust, x)
    slope = gradient(s, dust, residual)
    steep, excused = slope.distance() > tol, is_excused(s, x, slope)
    failing, pressed = steep & ~excused, steep & excused
    involved = xp.any((s["A"] != dust["A"]) & failing[:, None, :], axis=2)
    light = largest(xp.where(involved, residual.terms, 0.0))[:, None]
    heavy = xp.any(failing, axis=1, keepdims=True) & (residual.terms > HEAVY * light)
    left = xp.where(heavy | (residual.distance() <= 4 * epsilon_of(x)), 0.0, residual.value)
    lower, upper = xp.where(pressed, x, s["lower"]), xp.where(pressed, x, s["upper"])
    down, up = lower - x, upper - x
    step = solver({"A": s["A"], "b": left, "lower": down, "upper": up, "start": 0 * x})
    moved = clipped(x + step["x"], lower, upper)
    moved = xp.where(step["x"] <= down, lower, xp.where(step["x"] >= up, upper, moved))
    new = _checked(s, repeated(moved, x.shape[0]), tol)
    better = (new["error"] <= tol) | ((s["error"] > tol) & xp.isfinite(new["error"]))
    kept = {name: choose(better, v, s[name]) for name, v in new.items()}
    return kept | {"nit": s["nit"] + step["nit"]}
