"""Takes an optimum that passes the check on to one whose error is at the level of rounding.

In an ill-conditioned program, a vertex with an error of 1e-10 can lie far from the optimum. So
`tol` only limits what may be called optimal. An answer whose error is well above rounding is solved
again from its basis, with the check set to the level of rounding. The simplex then refines and
tightens its tolerances until it gets there. Those tolerances are absolute in the scaled program, so
if that fails, the scale factors are taken from the point and then from the duals (retries.py).

One kind of better vertex must be refused. Rows that are dependent but for rounding, such as a total
beside its parts, cross somewhere in exact arithmetic, and a vertex on that crossing cuts off the
optimum that was meant. Such a vertex has enormous duals y. A relative change of d in the rows moves
the objective by up to d |y| |A| |x|, so the vertex is refused if a few roundings of the rows
explain all that the objective has changed.

The dense simplex of either engine first tries a quicker polish, under the same rule.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from ...linalg.batched import dot, epsilon_of, largest, quiet
from ...models.arrays import Array, namespace
from ...models.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.instances import Answers, Attempt, Programs, Start
from ..base.masked import update_where
from ..base.state import choose_each
from .refinement import large_dual_threshold

FEW_ROUNDINGS = 8  # kernels/src/lp/lp_kernel.h has the same number.

# A scaling rule takes the programs, the last attempt's answers and the first attempt's factors.
ScalingRule = Callable[[Programs, Answers, Array], Array]


def polished_error(rows: int, like: Array) -> float:
    """Returns the error up to which an optimum is as accurate as its floating type allows.

    The check's own sums are off by a rounding or two. The rounding errors of a solve with a basis
    add up at random, so they grow with the square root of its order.
    """
    return max(FEW_ROUNDINGS, 2 * math.sqrt(rows)) * epsilon_of(like)


def is_rough(answers: Answers) -> Array:
    """Returns a mask of the optima whose error is well above rounding."""
    limit = polished_error(answers.row_duals.shape[1], answers.error)
    return (answers.status == OPTIMAL) & (answers.error > limit)


def has_large_duals(duals: Array, scale_factors: Array) -> Array:
    """Returns a mask of the instances in which a dual is very large in the scaled program."""
    row_scales = scale_factors[:, -1 - duals.shape[1] : -1]
    steepest = largest(namespace(duals).abs(duals) * row_scales)
    return steepest > large_dual_threshold(duals) / 16 * scale_factors[:, -1]


def rests_on_rounding(
    lp: Programs, old_x: Array, x: Array, duals: Array, scale_factors: Array, tol: Array | float
) -> Array:
    """Returns a mask of the vertices x that must be refused, as the module's docstring explains."""
    xp = namespace(x)
    change = xp.abs(dot(lp.c, x - old_x))
    magnified = dot(xp.abs(duals), abs(lp.A).times(xp.abs(x) + xp.abs(old_x)))
    matters = change > tol * dot(xp.abs(lp.c), xp.abs(old_x))
    is_explained = change <= FEW_ROUNDINGS * epsilon_of(x) * magnified
    return matters & is_explained & has_large_duals(duals, scale_factors)


@quiet
def polish(
    strict_solver: Callable[[Programs, Start], Attempt],
    rules: Iterable[ScalingRule],
    tol: float,
    lp: Programs,
    answers: Answers,
) -> Answers:
    """Solves the rough optima again under each scaling in turn, and keeps the best that passes.

    `strict_solver` must check to `polished_error`. The answers keep their scale factors.
    """

    def attempt(rule: ScalingRule, lp: Programs, old: Answers) -> tuple[Answers, Array]:
        scale_factors = old.scale_factors
        new, _ = strict_solver(lp, Start(old.basis, rule(lp, old, scale_factors)))
        # An answer that falls short of the strict check may still be better than the old one.
        is_better = ((new.status == OPTIMAL) | (new.status == NUMERICAL)) & (new.error < old.error)
        refused = is_better & rests_on_rounding(lp, old.x, new.x, new.row_duals, scale_factors, tol)
        kept = choose_each(is_better & ~refused, new, old)
        kept = replace(kept, status=old.status, nit=old.nit + new.nit, scale_factors=scale_factors)
        # A certificate proves that the program has an optimum only within `tol`.
        is_hopeless = refused | (new.status == INFEASIBLE) | (new.status == UNBOUNDED)
        return kept, is_rough(kept) & ~is_hopeless

    due = is_rough(answers)
    for rule in rules:
        answers, due = update_where(due, (answers, due), partial(attempt, rule), lp, answers)
    return answers
