"""Zeroes the rounding error in an answer, so that conditions whose terms should vanish hold.

No threshold on an entry's size can tell rounding error from a small value in every set of units.
Its place can. A real value is tied to the data by a chain of tight conditions, in each of which
it and its neighbour are more than a tiny share of the terms. Whatever no such chain reaches is
zeroed. That is a guess, and a wrong one fails the check.

kernels/src/lp/cleaning.h is the fused twin.
"""

from collections.abc import Callable

from ...linalg.batched import choose, largest, repeated, times
from ...models.arrays import Array, Arrays, is_single, namespace
from ..base.dust import dust_of_fit, model_of, without_dust
from ..base.masked import amend, iterate
from . import check as lp_check


def _shares(like: Array) -> tuple[float, float]:
    """A term under this share of its condition may be rounding error: a cautious guess, and a
    bold one. Both are well within the check's tolerance."""
    return (2.0**-20, 2.0**-16) if is_single(like) else (2.0**-44, 2.0**-34)


def checked_optimum(lp: Arrays, x: Array, y: Array, tol: Array | float) -> Arrays:
    """`x`, `duals` and their `error`: as they are, or cleaned if only that passes."""
    return until_it_passes(
        model_of(lp),
        {"x": x, "duals": y},
        lambda s, share: {"x": _point(s, share), "duals": _duals(s, share)},
        lambda s: lp_check.optimality(s, s["x"], s["duals"]),
        tol,
    )


def checked_point(lp: Arrays, x: Array, tol: Array | float) -> Arrays:
    """The same for a point that need only be feasible."""
    return until_it_passes(
        model_of(lp),
        {"x": x},
        lambda s, share: {"x": _point(s, share)},
        lambda s: lp_check.optimality(s, s["x"], None),
        tol,
    )


def checked_farkas(lp: Arrays, y: Array, unit: Array, tol: Array | float) -> Arrays:
    """`farkas` and its `error`. The chains start from its largest entry, by each row's `unit`.

    A certificate is always cleaned, since its rounding error could prove what the rest does not.
    """

    def clean(s: Arrays, share: float) -> Arrays:
        A = without_dust(s)["A"]
        return {"farkas": _from_largest(A.mT, s["farkas"], s["farkas"] * s["unit"], share)}

    s = model_of(lp) | {"unit": unit, "farkas": y}
    return until_it_passes(
        s, clean(s, _shares(y)[0]), clean, lambda s: lp_check.farkas(s, s["farkas"]), tol
    )


def checked_ray(lp: Arrays, x: Array, ray: Array, unit: Array, tol: Array | float) -> Arrays:
    """`ray`, its feasible point `x` and their `error`; likewise."""

    def clean(s: Arrays, share: float) -> Arrays:
        return {"ray": _from_largest(without_dust(s)["A"], s["ray"], s["ray"] / s["unit"], share)}

    s = model_of(lp) | {"unit": unit, "ray": ray}
    direction = until_it_passes(
        s, clean(s, _shares(ray)[0]), clean, lambda s: lp_check.descent(s, s["ray"]), tol
    )
    point = checked_point(lp, x, tol)
    return point | direction | {"error": namespace(x).maximum(point["error"], direction["error"])}


def until_it_passes(
    model: Arrays,
    answer: Arrays,
    clean: Callable[[Arrays, float], Arrays],
    judge: Callable[[Arrays], Array],
    tol: Array | float,
) -> Arrays:
    """`answer` with its `error`. If that is over `tol`, a cleaned one that passes replaces it."""
    error = judge(model | answer)
    xp, count = namespace(error), error.shape[0]
    found = {name: repeated(v, count) for name, v in answer.items()} | {"error": error}
    model = model | {"tol": xp.zeros_like(error) + tol}
    for share in _shares(error):

        def attempt(s: Arrays, share: float = share) -> Arrays:
            cleaned = clean(s, share)
            cleaned["error"] = judge(s | cleaned)
            passes = cleaned["error"] <= s["tol"]
            return {name: choose(passes, v, s[name]) for name, v in cleaned.items()}

        found = amend(found["error"] > model["tol"], found, model | found, attempt)
    return found


def _point(s: Arrays, share: float) -> Array:
    """The chains start from the rows' limits, and from the variables that their bounds hold."""
    xp, x, real = namespace(s["x"]), s["x"], without_dust(s)
    activity, lower, upper = times(real["A"], x), real["row_lower"], real["row_upper"]
    nearest = xp.where(activity - lower <= upper - activity, lower, upper)
    return _chained(real["A"], x, nearest, _held_by_bounds(s), share)


def clean_fit(s: Arrays, share: float) -> Arrays:
    """Every row of a least-squares fit links its variables, whatever its residual."""
    dust = dust_of_fit(s["A"], s["b"])
    A, b = s["A"] - dust["A"], s["b"] - dust["b"]
    return {"x": _chained(A, s["x"], b, _held_by_bounds(s), share, only_tight=False)}


def _held_by_bounds(s: Arrays) -> Array:
    x, lower, upper = s["x"], s["lower"], s["upper"]
    return (x <= lower) | (x >= upper) | (lower > 0) | (upper < 0)


def _duals(s: Arrays, share: float) -> Array:
    """The chains start from the costs."""
    xp, y, real = namespace(s["duals"]), s["duals"], without_dust(s)
    return _chained(real["A"].mT, y, real["c"], xp.zeros_like(y, dtype=xp.bool), share)


def _from_largest(M: Array, v: Array, scaled: Array, share: float) -> Array:
    xp = namespace(v)
    first = xp.abs(scaled) >= largest(xp.abs(scaled))[:, None]
    return _chained(M, v, xp.zeros_like(times(M, v)), first, share)


def _chained(
    M: Array, v: Array, sides: Array, certain: Array, share: float, *, only_tight: bool = True
) -> Array:
    """v with zeros where no chain of the conditions M v = sides reaches from a side, or from an
    entry that is `certain`."""
    xp, count = namespace(v), v.shape[0]
    terms = xp.abs(M) * xp.abs(v)[:, None, :]
    total = xp.sum(terms, axis=2) + xp.abs(sides)
    slack = 2.0**-8 if is_single(v) else 2.0**-20
    tight = xp.abs(times(M, v) - sides) < (slack if only_tight else xp.inf) * total
    state = {
        "links": tight[:, :, None] & (terms > share * total[:, :, None]),
        "anchored": xp.abs(sides) > share * total,
        "reached": repeated(certain, count),
        "running": xp.ones_like(largest(total), dtype=xp.bool),
    }
    return xp.where(iterate(_reach_further, state)["reached"], v, 0 * v) + 0.0


def _reach_further(s: Arrays, _: int) -> Arrays:
    xp = namespace(s["links"])
    live = s["anchored"] | xp.any(s["links"] & s["reached"][:, None, :], axis=2)
    new = xp.any(s["links"] & live[:, :, None], axis=1) & ~s["reached"]
    return s | {"reached": s["reached"] | new, "running": xp.any(new, axis=1)}
