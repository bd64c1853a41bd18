"""Recovers the digits of an optimum whose duals are enormous.

Such duals multiply the rounding error of each row, which the check must allow, into the objective.
Residuals in twice the precision take that error out. The correction solves the same program with
its origin moved to x (Gleixner, Steffy and Wolter, 2016), from the same basis.
"""

from collections.abc import Callable

from ...linalg.batched import choose, clipped, dot, largest, power_of_two, quiet, times
from ...models.arrays import Array, Arrays, is_single, namespace
from ...models.status import OPTIMAL
from ..base.dust import model_of
from .cleaning import checked_optimum

STEPS = 2


def enormous(like: Array) -> float:
    """The factor by which duals must magnify rounding error to bring it near the tolerance."""
    return 2.0**10 if is_single(like) else 2.0**20


@quiet
def is_blunt(lp: Arrays, found: Arrays) -> Array:
    xp = namespace(found["x"])
    size = xp.abs(found["x"])
    magnified = dot(xp.abs(found["row_duals"]), times(xp.abs(lp["A"]), size))
    return (found["status"] == OPTIMAL) & (magnified > enormous(size) * dot(xp.abs(lp["c"]), size))


@quiet
def sharpened(solver: Callable[[Arrays], Arrays], sense: float, tol: float, s: Arrays) -> Arrays:
    """A step counts only if it keeps the basis and passes the check."""
    xp, lp = namespace(s["x"]), model_of(s)
    found = {name: s[name] for name in ("x", "error")}
    for _ in range(STEPS):
        x, (head, tail) = found["x"], _precise_product(s["A"], found["x"])
        moved = {name: s[name] - x for name in ("lower", "upper")}
        moved |= {name: s[name] - head - tail for name in ("row_lower", "row_upper")}
        step = solver(lp | moved | {"start": s["basis"], "units": s["units"]})
        x = clipped(x + step["x"], s["lower"], s["upper"])
        new = checked_optimum(lp | {"c": sense * s["c"]}, x, sense * s["row_duals"], tol)
        same = xp.all((step["basis"] == 0) == (s["basis"] == 0), axis=1)
        same = same & xp.all(new["duals"] == sense * s["row_duals"], axis=1)
        found = {
            name: choose(same & (new["error"] <= tol), new[name], v) for name, v in found.items()
        }
    return found | {"fun": dot(s["c"], found["x"]), "activity": times(s["A"], found["x"])}


def _precise_product(A: Array, x: Array) -> tuple[Array, Array]:
    """A x as a sum of two parts, by Dekker's exact products and Rump's extraction."""
    xp, x = namespace(x), x[:, None, :]
    (a, b), (c, d), products = _halves(A), _halves(x), A * x
    errors = a * c - products + a * d + b * c + b * d
    # Adding a power of two this large rounds the products to a grid on which their sum is exact.
    grid = power_of_two(largest(xp.abs(products)) * (4 * (A.shape[2] + 2)))[..., None]
    coarse = (grid + products) - grid
    return xp.sum(coarse, axis=2), xp.sum(products - coarse + errors, axis=2)


def _halves(v: Array) -> tuple[Array, Array]:
    """Two parts with half the digits each, so that their products are exact."""
    spread = v * (2.0**12 + 1 if is_single(v) else 2.0**27 + 1)
    high = spread - (spread - v)
    return high, v - high
