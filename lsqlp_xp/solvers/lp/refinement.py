"""Recovers the digits of an optimum whose duals are very large, by iterative refinement.

If x misses the binding rows by r, the objective is off by y r, where y are the duals. The check
must allow an r at the level of rounding error, so very large duals can spoil the objective of an
answer that passes. Refinement computes r in twice the working precision, and then solves the same
program with its origin moved to x, from the same basis (Gleixner, Steffy and Wolter, 2016). The
solution of that program is the correction to x.
"""

from collections.abc import Callable
from dataclasses import replace

from ...linalg.batched import clipped, dot, quiet
from ...models.arrays import Array, is_float32, namespace
from ...models.status import OPTIMAL
from ..base.instances import Answers, Attempt, Programs, Start
from ..base.precise import precise_product
from ..base.state import choose_each
from .cleaning import checked_optimum

REFINEMENT_STEPS = 2


def large_dual_threshold(like: Array) -> float:
    """Returns the factor by which duals must magnify rounding error to bring it near the check's
    default tolerance."""
    return 2.0**10 if is_float32(like) else 2.0**20


@quiet
def needs_refinement(lp: Programs, answers: Answers) -> Array:
    """Returns a mask of the optima whose duals magnify the rows' rounding error that much."""
    xp = namespace(answers.x)
    size = xp.abs(answers.x)
    magnified = dot(xp.abs(answers.row_duals), abs(lp.A).times(size))
    return (answers.status == OPTIMAL) & (
        magnified > large_dual_threshold(size) * dot(xp.abs(lp.c), size)
    )


@quiet
def refine_optimum(
    solver: Callable[[Programs, Start], Attempt],
    sense: float,
    tol: float,
    lp: Programs,
    answers: Answers,
) -> Answers:
    """Returns the answers with x refined. `sense` is 1 to minimise and -1 to maximise.

    A correction is accepted only if it keeps the basis and the duals, and passes the check.
    """
    xp = namespace(answers.x)
    duals = sense * answers.row_duals
    x = answers.x
    error = answers.error
    for _ in range(REFINEMENT_STEPS):
        head, tail = precise_product(lp.A, x)
        shifted = replace(
            lp,
            lower=lp.lower - x,
            upper=lp.upper - x,
            row_lower=lp.row_lower - head - tail,
            row_upper=lp.row_upper - head - tail,
        )
        step, _ = solver(shifted, Start(answers.basis, answers.scale_factors))
        moved = clipped(x + step.x, lp.lower, lp.upper)
        moved, y, new_error = checked_optimum(replace(lp, c=sense * lp.c), moved, duals, tol)
        # The code 0 marks a basic variable. The check changes the duals only if it had to clean
        # them. A step that failed needs no test of its own, since its x fails the check.
        keeps_basis = xp.all((step.basis == 0) == (answers.basis == 0), axis=1)
        keeps_duals = xp.all(y == duals, axis=1)
        is_accepted = keeps_basis & keeps_duals & (new_error <= tol)
        x, error = choose_each(is_accepted, (moved, new_error), (x, error))
    return replace(answers, x=x, error=error, fun=dot(lp.c, x), activity=lp.A.times(x))
