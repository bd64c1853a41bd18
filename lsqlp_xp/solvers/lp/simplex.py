"""The simplex method on the array API: rounds of pivots, until an answer passes the check.

A round factors the basis afresh, runs the dual and then the primal (pivots.py), refines the
solution against the data, and judges it, as it is and then cleaned. After a round that achieves
nothing the tolerances are tightened, and after several the instance starts again from the slacks.

kernels/src/lp/simplex.h and lp_kernel.h are the fused twin.
"""

from ...linalg.batched import (
    as_real,
    at_least,
    choose,
    clipped,
    dot,
    epsilon_of,
    identity,
    indices,
    join,
    largest,
    one_hot,
    quiet,
    repeated,
    times,
    times_transposed,
)
from ...models.arrays import Array, Arrays, full, is_single, namespace
from ...models.problems import LP_ARRAYS
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.batches import count_of
from ..base.dust import at_face_value, has_dust, may_hold_dust
from ..base.masked import amend, how_many, iterate
from . import basis, cleaning, pivots
from . import check as lp_check
from .scaling import find_units
from .sharpening import enormous

ROUNDS, COLD_ROUND = 16, 8
# Enough for the check where a condition's terms come to a fiftieth of a unit or more.
_TOLERANCES = {  # float64, float32
    "primal_tol": (2e-11, 4e-6),
    "dual_tol": (2e-11, 4e-6),
    "pivot_tol": (1e-8, 1e-4),  # smaller tableau entries are taken for zero
    "forgiven_tol": (1e-11, 4e-6),
    "shift_tol": (1e-8, 1e-4),
}
_SETTINGS = (*_TOLERANCES, "lenient")
_ANSWER = ("status", "error", "z", "y", "basic", "x", "duals", "farkas", "ray", "nit")
_PIVOTED = (
    *("factors", "order", "position", "basic", "z", "y", "d", "nit"),
    *("verdict", "culprit", "heading"),
)
_PIVOTING = (
    *("columns", "cost", "factors", "order", "position", "basic", "z", "d", "low", "high"),
    *("nit", "limit", "verdict", "culprit", "heading", *_TOLERANCES),
)


@quiet
def simplex(batch: Arrays, maxiter: int, tol: float) -> Arrays:
    """Minimises each instance. `batch` may also hold a basis `start`.

    It may hold the `units` to work in, too. Those are a study's copies, or second attempts, and are
    not polished.
    """
    xp, (m, n) = namespace(batch["A"]), batch["A"].shape[1:]
    if m == 0 or n == 0:
        return _with_padding(batch, maxiter, tol)
    count = count_of(batch)
    lp = {name: batch[name] for name in LP_ARRAYS}
    lower, upper = (repeated(v, count) for v in lp_check.limits(lp))
    valid = ~xp.any(xp.isnan(lower) | xp.isnan(upper), axis=1)
    valid &= xp.all(xp.isfinite(lp["A"]), axis=(1, 2)) & xp.all(xp.isfinite(lp["c"]), axis=1)
    crossing = ((lower > upper) | (lower == xp.inf) | (upper == -xp.inf)) & valid[:, None]
    first = xp.astype(xp.argmax(xp.astype(crossing, xp.int8), axis=1), xp.int32)
    crossed = xp.where(xp.any(crossing, axis=1), first, -1)
    usable = valid & (crossed < 0)
    if how_many(usable) < count:
        lp = {name: choose(~usable, 0.0, repeated(v, count)) for name, v in lp.items()}

    if "face_value" in batch or not may_hold_dust(lp):
        lp = at_face_value(lp)  # so that nothing looks again
    units = repeated(batch["units"] if "units" in batch else find_units(lp), count)
    s = _start(lp, units, batch.get("start"), tol)
    s = _settle(s, maxiter, ROUNDS)
    if "units" not in batch:
        s = _polish(s, maxiter)
    unsolved = xp.where(valid, INFEASIBLE, xp.full_like(s["status"], INVALID))
    s["status"] = xp.where(usable, s["status"], unsolved)
    s["error"] = xp.where(valid, s["error"], xp.nan)
    doubtful = has_dust(lp) | (largest(xp.abs(s["y"])) > enormous(units) / 16)
    return _results(s) | {
        "crossed": crossed,
        "units": units,
        "doubtful": xp.astype(doubtful, xp.int8),
    }


def _remote(like: Array) -> float:
    """A bound this many units away stands for infinity; resting on it would wipe out digits."""
    return 1e4 if is_single(like) else 1e8


def _start(lp: Arrays, units: Array, start: Array | None, tol: float) -> Arrays:
    A, unit = lp["A"], units[:, :-1]
    xp, count, (m, n) = namespace(A), units.shape[0], A.shape[1:]
    floor, ceiling = (limit / unit for limit in lp_check.limits(lp))
    cost = join([lp["c"] * unit[:, :n] / units[:, -1:], full(A, (1, m), 0.0)])
    scaled = A.mT * unit[:, :n, None] / unit[:, None, n:]
    s = lp | {
        "units": units,
        "columns": join([scaled, -identity(A, m, m)[None, ...]], axis=1),
        "cost": cost,
        "floor": floor,
        "ceiling": ceiling,
        "status": full(A, (count,), NUMERICAL, xp.int8),
        "error": full(A, (count,), xp.inf),
        "tol": full(A, (count,), tol),
        "nit": full(A, (count,), 0, xp.int32),
        "y": full(A, (count, m), 0.0),
        "x": full(A, (count, n), 0.0),
        "duals": full(A, (count, m), 0.0),
        "farkas": full(A, (count, m), 0.0),
        "ray": full(A, (count, n), 0.0),
    }
    s |= _cold(s)
    if start is not None:
        z = xp.where(start == 1, ceiling, xp.where(start == -1, floor, 0.0))
        s |= {"basic": repeated(start == 0, count), "z": xp.where(xp.isfinite(z), z, 0.0)}
    return s


def _cold(s: Arrays) -> Arrays:
    """The slack basis, with each column on the bound that its cost favours; usual tolerances."""
    cost = s["cost"]
    xp, (count, size) = namespace(cost), cost.shape
    z = xp.where(cost < 0, s["ceiling"], s["floor"])
    slacks = indices(cost, size)[None, :] >= s["c"].shape[1]
    usual = {k: full(cost, (count, 1), v[is_single(cost)]) for k, v in _TOLERANCES.items()}
    usual["lenient"] = full(cost, (count,), False, xp.bool)
    return usual | {"basic": repeated(slacks, count), "z": xp.where(xp.abs(z) < _remote(z), z, 0.0)}


def _settle(s: Arrays, limit: Array | int, rounds: int) -> Arrays:
    xp = namespace(s["z"])
    s = s | {"maxiter": xp.zeros_like(s["nit"]) + limit}
    for k in range(rounds):
        out_of_time = (s["status"] == ITERATION_LIMIT) & (s["nit"] >= s["maxiter"])
        unsettled = ((s["status"] == NUMERICAL) | (s["status"] == ITERATION_LIMIT)) & ~out_of_time
        if k and not how_many(unsettled):
            break

        def work(some: Arrays, k: int = k) -> Arrays:
            return _round(some | _cold(some) if k == COLD_ROUND else some, careful=k > 0)

        s |= amend(unsettled, {name: s[name] for name in (*_ANSWER, *_SETTINGS)}, s, work)
    return s


def _round(s: Arrays, *, careful: bool) -> Arrays:
    xp, before = namespace(s["z"]), s["nit"]
    s = s | basis.factor(s["columns"], s["basic"])
    s |= _refresh(s, careful)
    s |= {
        # A run of pivots this long has drifted or is lost.
        "limit": xp.minimum(s["maxiter"], before + (200 + 10 * s["z"].shape[1])),
        "verdict": xp.zeros_like(s["status"]),
        "culprit": xp.zeros_like(s["order"][:, 0]),
        "heading": xp.zeros_like(s["error"]),
    }
    s |= amend(
        _can_pivot(s), {name: s[name] for name in _PIVOTED}, s, lambda some: _pivot(some, careful)
    )
    s |= _judge(s)
    setback = (s["nit"] == before) & (s["status"] == NUMERICAL)
    return s | {name: choose(setback, v, s[name]) for name, v in _after_setback(s).items()}


def _after_setback(s: Arrays) -> Arrays:
    """A row that is not proven infeasible may hold within the check's tolerance. That is a better
    answer than a tiny pivot gives, whose duals are enormous. So it is tried first."""
    xp, solved = namespace(s["z"]), s["verdict"] == pivots.SOLVED
    relents = (s["verdict"] == pivots.NO_POINT) & ~s["lenient"]
    found = {name: choose(solved, v, s[name]) for name, v in pivots.tightened(s).items()}
    loose = xp.maximum(s["forgiven_tol"], s["tol"][:, None] / 2)
    smaller = at_least(s["pivot_tol"] / 64, 16 * epsilon_of(s["z"]))
    return found | {
        "forgiven_tol": choose(relents, loose, found["forgiven_tol"]),
        "pivot_tol": choose(relents, s["pivot_tol"], smaller),
        "lenient": s["lenient"] | relents,
    }


def _can_pivot(s: Arrays) -> Array:
    return largest(pivots.infeasibility(s) + pivots.gain(s)) > 0


def _pivot(whole: Arrays, careful: bool) -> Arrays:
    xp = namespace(whole["z"])
    s = {name: whole[name] for name in _PIVOTING}
    s |= {"running": largest(pivots.infeasibility(s)) > 0, "weight": xp.ones_like(s["z"])}
    s = iterate(pivots.dual_step, s | {"d": pivots.shifted_costs(s, 0)})
    s |= {
        "running": s["verdict"] == pivots.SOLVED,
        "weight": xp.ones_like(s["z"]),
        "stalled": xp.ones_like(s["running"]),
        "d": s["cost"] - times(s["columns"], basis.multipliers(s, s["cost"])),
    }
    s = whole | iterate(pivots.primal_step, s)
    return s | _refresh(s, careful)


def _refresh(s: Arrays, careful: bool) -> Arrays:
    """Takes back every shift, and recomputes the point and the reduced costs from the data."""
    xp, low, high = namespace(s["z"]), s["floor"], s["ceiling"]
    z = xp.where(xp.isfinite(s["z"]), s["z"], 0.0)
    bound, far = xp.where(z - low <= high - z, low, high), _remote(z)
    adrift = (low < -far) & (high > far) & (xp.abs(bound - z) > xp.abs(z))
    z = xp.where(s["basic"], z, xp.where(adrift, 0.0, bound))
    y = basis.multipliers(s, s["cost"], careful=careful)
    for _ in range(3 if careful else 2):
        z = basis.refine_point(s, z, careful=careful)
    return {"z": z, "y": y, "d": s["cost"] - times(s["columns"], y), "low": low, "high": high}


def _point(s: Arrays) -> Array:
    n = s["c"].shape[1]
    return clipped(s["z"][:, :n] * s["units"][:, :n], s["lower"], s["upper"])


def _row_multipliers(s: Arrays, scaled: Array) -> Array:
    """In the caller's units. One of the wrong sign for an absent limit is rounding error, or
    else a flaw that the check will find in the columns."""
    xp, w = namespace(scaled), scaled / s["units"][:, s["c"].shape[1] : -1]
    return xp.where(xp.isfinite(xp.where(w > 0, s["row_lower"], s["row_upper"])), w, 0 * w)


def _judge(s: Arrays) -> Arrays:
    xp, verdict = namespace(s["z"]), s["verdict"]
    exhausted = verdict == pivots.EXHAUSTED
    failed = xp.where(exhausted, ITERATION_LIMIT, xp.full_like(verdict, NUMERICAL))
    s = s | {"status": failed, "x": _point(s)}
    s["duals"] = _row_multipliers(s, s["y"]) * s["units"][:, -1:]
    found = {name: s[name] for name in ("status", "error", "x", "duals", "farkas", "ray")}
    found = amend(verdict == pivots.NO_POINT, found, s, _prove_infeasible)
    found = amend(verdict == pivots.NO_BOTTOM, found, s, _prove_unbounded)
    return amend(found["status"] == failed, found, s, _prove_optimal)


def _direction(s: Arrays) -> Array:
    return s["heading"][:, None] * as_real(one_hot(s["culprit"], s["z"].shape[1]), s["z"])


def _prove_optimal(s: Arrays) -> Arrays:
    """Zeroing what is tiny in these units is the quickest guess, and is usually right."""
    xp, tiny = namespace(s["z"]), 64 * epsilon_of(s["z"])
    x = _point(s | {"z": xp.where(xp.abs(s["z"]) < tiny, 0.0, s["z"])})
    y = xp.where(xp.abs(s["y"]) < tiny, 0.0, s["duals"])
    found = {"x": x, "duals": y, "error": lp_check.optimality(s, x, y)}
    found = amend(
        found["error"] > s["tol"],
        found,
        s,
        lambda some: cleaning.checked_optimum(some, some["x"], some["duals"], some["tol"]),
    )
    holds = found["error"] <= s["tol"]
    return found | {"status": namespace(holds).where(holds, OPTIMAL, s["status"])}


def _prove_infeasible(s: Arrays) -> Arrays:
    xp, n = namespace(s["z"]), s["c"].shape[1]
    y = _row_multipliers(s, basis.multipliers(s, -_direction(s)))
    found = cleaning.checked_farkas(s, y, s["units"][:, n:-1], s["tol"])
    return found | {"status": xp.where(found["error"] <= s["tol"], INFEASIBLE, s["status"])}


def _prove_unbounded(s: Arrays) -> Arrays:
    xp, n = namespace(s["z"]), s["c"].shape[1]
    unit = s["units"][:, :n]
    ray = basis.refine_point(s, basis.refine_point(s, _direction(s)))[:, :n] * unit
    ray = xp.where(xp.isfinite(xp.where(ray > 0, s["upper"], s["lower"])), 0.0, ray)
    found = cleaning.checked_ray(s, s["x"], ray, unit, s["tol"])
    return found | {"status": xp.where(found["error"] <= s["tol"], UNBOUNDED, s["status"])}


def _polish(s: Arrays, maxiter: int) -> Arrays:
    """Looks for a better vertex at the level of rounding error, where a nearly singular problem
    hides it. That replaces the answer only if it checks at least as well, and has the same
    objective: rows that are dependent but for rounding would cut off the optimum."""
    xp, eps = namespace(s["z"]), epsilon_of(s["z"])
    level = xp.full_like(s["pivot_tol"], 2 * eps)
    fine = s | {
        "primal_tol": level * at_least(largest(xp.abs(s["z"])), 1.0)[:, None],
        "dual_tol": level * at_least(largest(xp.abs(s["y"])), 1.0)[:, None],
        "pivot_tol": 16 * level,
        "forgiven_tol": level * xp.inf,
        "shift_tol": level,
        "tol": xp.minimum(s["tol"], at_least(s["error"], 8 * eps)),
        "status": xp.full_like(s["status"], NUMERICAL),
        "d": s["cost"] - times(s["columns"], s["y"]),
        "low": s["floor"],
        "high": s["ceiling"],
    }
    budget = 20 + 4 * min(s["y"].shape[1], 50)

    def attempt(some: Arrays) -> Arrays:
        return _settle(
            some, xp.minimum(some["nit"] + budget, xp.full_like(some["nit"], maxiter)), 2
        )

    worthwhile = (s["status"] == OPTIMAL) & _can_pivot(fine)
    new = amend(worthwhile, {name: fine[name] for name in _ANSWER}, fine, attempt)
    terms = dot(xp.abs(s["c"]), xp.abs(s["x"]))
    same = xp.abs(dot(s["c"], new["x"] - s["x"])) <= s["tol"] * terms
    better = (new["status"] == OPTIMAL) & same
    return s | {name: choose(better, new[name], s[name]) for name in _ANSWER}


def _results(s: Arrays) -> Arrays:
    xp, status, z, n = namespace(s["z"]), s["status"], s["z"], s["c"].shape[1]
    x, y = s["x"] + 0.0, s["duals"] + 0.0
    reduced = xp.where(s["basic"][:, :n], 0.0, s["c"] - times_transposed(s["A"], y))
    at_upper = xp.where(s["floor"] == s["ceiling"], join([reduced, y]) < 0, z >= s["ceiling"])
    side = xp.where(at_upper, 1.0, xp.where(z <= s["floor"], -1.0, xp.full_like(z, 2.0)))
    no_point = (status == INFEASIBLE) | (status == INVALID)
    failed = status == NUMERICAL  # its last certificates guide another attempt
    no_value = no_point | (status == UNBOUNDED)
    return {
        "x": choose(no_point, xp.nan, x),
        "fun": choose(no_value, xp.nan, dot(s["c"], x)),
        "status": status,
        "nit": s["nit"],
        "error": s["error"],
        "row_duals": choose(no_value, xp.nan, y),
        "reduced_costs": choose(no_value, xp.nan, reduced),
        "activity": choose(no_point, xp.nan, times(s["A"], x)),
        "basis": xp.astype(xp.where(s["basic"], 0.0, side), xp.int8),
        "farkas": choose((status != INFEASIBLE) & ~failed, 0.0, s["farkas"]),
        "ray": choose((status != UNBOUNDED) & ~failed, 0.0, s["ray"]),
    }


def _with_padding(batch: Arrays, maxiter: int, tol: float) -> Arrays:
    """Solves a model with no rows or no columns by adding an idle one of each."""
    A = batch["A"]
    xp, (m, n) = namespace(A), A.shape[1:]
    idle = {"c": 0.0, "lower": 0.0, "upper": 0.0, "row_lower": -xp.inf, "row_upper": xp.inf}
    padded = {name: join([batch[name], full(A, (1, 1), value)]) for name, value in idle.items()}
    if "face_value" in batch:
        padded["face_value"] = batch["face_value"]
    found = simplex(padded | {"A": full(A, (A.shape[0], m + 1, n + 1), 0.0)}, maxiter, tol)
    for name in ("x", "reduced_costs", "ray", "row_duals", "activity", "farkas"):
        found[name] = found[name][:, :-1]
    for name in ("basis", "units"):
        v = found[name]
        found[name] = join([v[:, :n], v[:, n + 1 : n + 1 + m], v[:, n + 1 + m :][:, 1:]])
    found["crossed"] = xp.where(found["crossed"] > n, found["crossed"] - 1, found["crossed"])
    return found
