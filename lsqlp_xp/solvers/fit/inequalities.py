"""Hands a fit, with any constraints, to the dual active-set method of solvers/inequalities."""

from dataclasses import replace

from ...linalg.batched import norm, quiet
from ...models.arrays import Arrays, full
from ..base.instances import Answers, Fits, Start
from ..base.options import Options
from ..inequalities.solve import ConstrainedFits, solve_constrained


def with_constraints(fits: Fits, batch: Arrays) -> ConstrainedFits:
    """Returns the fits, with any ridge as rows, under the constraints that `batch` holds."""
    whole = fits.with_ridge_rows()
    no_rows, no_sides = full(fits.b, (1, 0, fits.A.shape[1]), 0.0), full(fits.b, (1, 0), 0.0)
    return ConstrainedFits(
        A=whole.A.dense(),
        b=whole.b,
        A_ub=batch.get("A_ub", no_rows),
        b_ub=batch.get("b_ub", no_sides),
        A_eq=batch.get("A_eq", no_rows),
        b_eq=batch.get("b_eq", no_sides),
        lower=fits.lower,
        upper=fits.upper,
    )


@quiet
def by_dual_method(fits: Fits, batch: Arrays, options: Options, start: Start) -> Answers:
    """Solves and checks the fits under the constraints whose arrays are in `batch`."""
    answers = solve_constrained(with_constraints(fits, batch), Start(start.guess), options)
    return with_public_conventions(fits, answers)


def with_public_conventions(fits: Fits, answers: Answers) -> Answers:
    """Gives the multipliers the signs that `Solution` documents, and takes any ridge from `fun`."""
    fun = answers.fun if fits.epsilon is None else norm(fits.A.times(answers.x) - fits.b)
    return replace(answers, fun=fun, row_duals=0.0 - answers.row_duals)
