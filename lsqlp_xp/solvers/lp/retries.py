"""What is tried, on either engine, before a linear program is called `numerical`.

The simplex's tolerances are fixed shares of its units, and the check's are shares of each
condition's own terms. Where the two disagree, the instance starts again in other units. The best
guide to those is the answer or certificate that has just failed.
"""

from collections.abc import Callable
from functools import partial

from ...linalg.batched import (
    at_least,
    choose,
    join,
    largest,
    least,
    power_of_two,
    quiet,
    repeated,
    times,
)
from ...models.arrays import Array, Arrays, namespace
from ...models.status import INFEASIBLE, ITERATION_LIMIT, NUMERICAL, UNBOUNDED
from ..base.dust import at_face_value, has_dust, model_of, rests_on_faint
from ..base.masked import amend, how_many
from ..base.options import Options
from .scaling import find_units, unit_reach
from .sharpening import is_blunt, sharpened

Solver = Callable[[Arrays], Arrays]
_GUIDES = ("x", "ray", "row_duals", "farkas")


def with_retries(lp: Arrays, solver: Solver, sense: float, options: Options) -> Arrays:
    """`solver` also says which instances are `doubtful`: they may hold dust, or have enormous
    duals. For a `numerical` instance it leaves the last certificates that it tried."""
    found = solver(lp)
    doubtful = found.pop("doubtful")
    if not how_many(doubtful) and not how_many(found["status"]):  # the quickest test
        return found
    # An instance that ran out of the usual number of pivots was probably lost.
    after_limit = options.maxiter is None
    failed = _has_failed(found["status"], after_limit)
    if not how_many((doubtful != 0) | failed):
        return found
    found = amend(failed, found, lp | found, partial(_in_other_units, solver, after_limit))

    # A whole row or column of tiny numbers is no dust. An answer that rests on one, yet is
    # forgiven dust of the same size, fits neither the model as given nor the one that was meant.
    # So the exact answer is preferred there.
    unsure = _has_failed(found["status"], after_limit) | rests_on_faint(lp, _in_use(found))
    exactly = partial(_without_forgiveness, solver, after_limit)
    found = amend(has_dust(lp) & unsure, found, lp | found, exactly)

    sharpen = partial(sharpened, solver, sense, options.tol)
    found = amend(is_blunt(lp, found) & (doubtful != 0), found, lp | found, sharpen)
    return found | {
        "farkas": choose(found["status"] != INFEASIBLE, 0.0, found["farkas"]),
        "ray": choose(found["status"] != UNBOUNDED, 0.0, found["ray"]),
    }


def _has_failed(status: Array, after_limit: bool = True) -> Array:
    failed = status == NUMERICAL
    return failed | (status == ITERATION_LIMIT) if after_limit else failed


def _in_other_units(solver: Solver, after_limit: bool, s: Arrays) -> Arrays:
    """`s` holds the models and their failed results. `units` stay those of the first attempt."""

    def attempt(find: Callable[[Arrays], Array], some: Arrays) -> Arrays:
        new = solver(model_of(some) | {"units": find(some)})
        del new["doubtful"], new["units"]
        better = ~_has_failed(new["status"]) | (new["error"] < some["error"])
        kept = {name: choose(better, v, some[name]) for name, v in new.items()}
        latest = {"last_" + name: new[name] for name in _GUIDES}
        return kept | latest | {"nit": some["nit"] + new["nit"]}

    s = s | {"last_" + name: s[name] for name in _GUIDES}
    # A cold start in its own units is what the first attempt was, unless it was given more.
    first = [(None, _own_units)] if "start" in s or "face_value" in s else []
    for guide, find in (*first, *_GUIDED.items(), (None, _no_units), *_GUIDED.items()):
        wanted = _has_failed(s["status"], after_limit)
        if guide in ("farkas", "ray"):
            wanted = wanted & (largest(namespace(wanted).abs(s["last_" + guide])) > 0)
        s = amend(wanted, s, s, partial(attempt, find))
    return s


def _without_forgiveness(solver: Solver, after_limit: bool, s: Arrays) -> Arrays:
    unsolved = {"status": namespace(s["status"]).full_like(s["status"], NUMERICAL)}
    new = _in_other_units(solver, after_limit, at_face_value(s) | unsolved)
    return {name: choose(_has_failed(new["status"]), v, new[name]) for name, v in s.items()}


def _in_use(found: Arrays) -> Array:
    """The columns and rows that have a part in the answer."""
    xp = namespace(found["x"])
    x, ray, duals, farkas = (xp.abs(found[name]) > 0 for name in _GUIDES)
    return join([x | ray, duals | farkas])


def _own_units(s: Arrays) -> Array:
    return repeated(find_units(model_of(s)), s["x"].shape[0])


def _no_units(s: Arrays) -> Array:
    return namespace(s["units"]).ones_like(s["units"])


@quiet
def _by_point(s: Arrays) -> Array:
    """Each variable's unit is its value, and each row's the sum of its terms."""
    xp, x = namespace(s["x"]), s["last_x"]
    activity = times(s["A"], x)
    missed = at_least(xp.maximum(s["row_lower"] - activity, activity - s["row_upper"]), 0.0)
    return _as_units(s, *_sizes(s["A"], x, missed, s["units"][:, : x.shape[1]]))


@quiet
def _by_ray(s: Arrays) -> Array:
    ray = s["last_ray"]
    return _as_units(s, *_sizes(s["A"], ray, 0.0, s["units"][:, : ray.shape[1]]))


@quiet
def _by_multipliers(name: str, s: Arrays) -> Array:
    """The same for the dual program, whose units are the reciprocals."""
    xp, n = namespace(s["x"]), s["x"].shape[1]
    costs = xp.abs(s["c"]) if name == "row_duals" else 0.0
    usual = s["units"][:, -1:] / s["units"][:, n:-1]
    rows, columns = _sizes(s["A"].mT, s["last_" + name], costs, usual)
    return _as_units(s, 1 / columns, 1 / rows)


_GUIDED: dict[str, Callable[[Arrays], Array]] = {
    "x": _by_point,
    "farkas": partial(_by_multipliers, "farkas"),
    "row_duals": partial(_by_multipliers, "row_duals"),
    "ray": _by_ray,
}


def _sizes(M: Array, v: Array, sides: Array | float, usual: Array) -> tuple[Array, Array]:
    """A size for each entry of v, and for each row of M v."""
    xp = namespace(v)
    entries, size = xp.abs(M), xp.abs(v)
    rows = times(entries, size) + sides
    # An entry at zero gets the step that would fill one of its rows.
    steps = rows[:, :, None] / entries
    step = least(xp.where(steps > 0, steps, xp.inf), axis=1)
    size = xp.where(size > 0, size, xp.where(xp.isfinite(step), step, usual))
    return size, xp.where(rows > 0, rows, largest(entries * size[:, None, :]))


def _as_units(s: Arrays, columns: Array, rows: Array) -> Array:
    xp, most = namespace(columns), 2.0 ** unit_reach(columns)
    costs = xp.abs(s["c"]) * power_of_two(columns)
    objective = xp.sqrt(largest(costs)) * xp.sqrt(least(xp.where(costs > 0, costs, xp.inf)))
    units = power_of_two(join([columns, rows, objective[:, None]]))
    return -at_least(-at_least(units, 1 / most), -most)
