"""Recovers the digits of an optimum whose duals are enormous.

Such duals multiply the rounding error of each row, which the check must allow, into the objective.
Residuals in twice the precision take that error out. The correction solves the same program with
its origin moved to x (Gleixner, Steffy and Wolter, 2016), from the same basis.
"""

from collections.abc import Callable
from dataclasses import replace

from ...linalg.batched import clipped, dot, power_of_two, quiet
from ...models.arrays import Array, is_single, namespace
from ...models.matrix import Matrix
from ...models.status import OPTIMAL
from ..base.instances import Answers, Attempt, Programs, Start
from ..base.state import choose_each
from .cleaning import checked_optimum

STEPS = 2


def enormous(like: Array) -> float:
    """The factor by which duals must magnify rounding error to bring it near the tolerance."""
    return 2.0**10 if is_single(like) else 2.0**20


@quiet
def is_blunt(lp: Programs, found: Answers) -> Array:
    xp = namespace(found.x)
    size = xp.abs(found.x)
    magnified = dot(xp.abs(found.row_duals), abs(lp.A).times(size))
    return (found.status == OPTIMAL) & (magnified > enormous(size) * dot(xp.abs(lp.c), size))


@quiet
def sharpened(
    solver: Callable[[Programs, Start], Attempt],
    sense: float,
    tol: float,
    lp: Programs,
    found: Answers,
) -> Answers:
    """A step counts only if it keeps the basis and passes the check."""
    xp = namespace(found.x)
    duals = sense * found.row_duals
    x = found.x
    error = found.error
    for _ in range(STEPS):
        head, tail = _precise_product(lp.A, x)
        about_x = replace(
            lp,
            lower=lp.lower - x,
            upper=lp.upper - x,
            row_lower=lp.row_lower - head - tail,
            row_upper=lp.row_upper - head - tail,
        )
        step, _ = solver(about_x, Start(found.basis, found.scale_factors))
        moved = clipped(x + step.x, lp.lower, lp.upper)
        moved, y, new_error = checked_optimum(replace(lp, c=sense * lp.c), moved, duals, tol)
        same = xp.all((step.basis == 0) == (found.basis == 0), axis=1) & xp.all(y == duals, axis=1)
        x, error = choose_each(same & (new_error <= tol), (moved, new_error), (x, error))
    return replace(found, x=x, error=error, fun=dot(lp.c, x), activity=lp.A.times(x))


def _precise_product(A: Matrix, x: Array) -> tuple[Array, Array]:
    """A x as a sum of two parts, by Dekker's exact products and Rump's extraction."""
    x = A.from_columns(x)
    a, b = _halves(A.values)
    c, d = _halves(x)
    products = A.values * x
    errors = a * c - products + a * d + b * c + b * d
    # Adding a power of two this large rounds the products to a grid on which their sum is exact.
    reach = abs(A.with_values(products)).row_maxima() * (4 * (A.shape[1] + 2))
    grid = A.from_rows(power_of_two(reach))
    coarse = (grid + products) - grid
    return A.with_values(coarse).row_sums(), A.with_values(products - coarse + errors).row_sums()


def _halves(v: Array) -> tuple[Array, Array]:
    """Two parts with half the digits each, so that their products are exact."""
    shifted = v * (2.0**12 + 1 if is_single(v) else 2.0**27 + 1)
    high = shifted - (shifted - v)
    return high, v - high
