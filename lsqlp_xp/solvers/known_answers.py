"""The self-tests of the solvers' GPU kernels: small problems whose answers are known.

A kernel must pass its test on a device before it is used there (kernels/known_answers.py).
"""

from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..kernels.known_answers import agrees, known_answer, placed
from .base.instances import COLD_START, Equalities, Fits, MinimaxFits, Programs
from .base.options import Options, default_tolerance
from .fit.equalities import in_lanes
from .fit.fit import fit
from .fit.fit import in_kernel as fit_in_kernel
from .inequalities.solve import ConstrainedFits, solve_constrained
from .lp.minimise import minimise
from .minimax.fused import in_kernel


def _default_options(engine: Engine) -> Options:
    return Options(engine, None, default_tolerance(engine.like))


@known_answer("Lp")
def _solves_programs(engine: Engine) -> bool:
    """Solves Example 1 of Übi 2001, and a variant of it that is infeasible."""
    lp = placed(
        engine,
        c=[[4, 5, 9, 11]],
        A=[[[1, 1, 1, 1], [7, 5, 3, 2], [3, 5, 10, 15]]],
        row_lower=[[-np.inf] * 3],
        row_upper=[[15, 120, 100], [15, 120, -1]],
        lower=[[0] * 4],
        upper=[[np.inf] * 4],
    )
    answers = minimise(Programs.of(lp), _default_options(engine), maximize=True)
    fun = answers.fun.get()[0]
    return (
        answers.status.get().tolist() == [0, 2] and abs(fun - 695 / 7) < 2**12 * np.finfo(fun).eps
    )


@known_answer("Fit")
def _solves_a_fit(engine: Engine) -> bool:
    problem = placed(
        engine,
        A=[[[1, 1], [0, 1], [1, 0]]],
        b=[[1, -2, 3]],
        lower=[[0, 0]],
        upper=[[np.inf, np.inf]],
    )
    fits, options = Fits.of(problem), _default_options(engine)
    # As a system of equations it has no solution, and the residual (-1, -2, 1) proves that.
    farkas = engine.kernels.xp.empty((1, 3), fits.b.dtype)
    proof, _ = fit_in_kernel(fits, COLD_START, 10, options, farkas=farkas)
    is_proved = proof.status.get()[0] == 2 and agrees(farkas / farkas[:, 2:], [[-1, -2, 1]])
    return is_proved and agrees(fit(fits, options).x, [[2, 0]])


@known_answer("Draw")
def _draws(engine: Engine) -> bool:
    """Compares the first draw with Philox's known output for a zero key and counter."""
    draws = engine.kernels.xp.empty((1, 1))
    first = {"seed": 0, "first": 0, "copies": 1, "distribution": 0, "count": 1, "draws": draws}
    engine.launch("Draw", "double", 1, first)
    return draws.get()[0, 0] == (0x6627E8D5 + 0.5) / 2**31 - 1


@known_answer("Equality")
def _holds_an_equality(engine: Engine) -> bool:
    fits = placed(engine, A=[[[1, 0], [0, 1]]], b=[[3, 1]], lower=[[0, 0]], upper=[[9, 9]])
    equal = placed(engine, A_eq=[[[1, 1]]], b_eq=[[1]])
    answers = in_lanes(Fits.of(fits), Equalities.of(equal), _default_options(engine), COLD_START)
    return answers.status.get()[0] == 0 and np.allclose(
        answers.x.get(), [[1, 0]], rtol=0, atol=1e-14
    )


@known_answer("Constrained")
def _holds_inequalities(engine: Engine) -> bool:
    """The optimum of this fit lies on an inequality, an equality and a bound."""
    fits = placed(
        engine,
        A=[[[1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 1]]],
        b=[[4, 5, -2, 1]],
        A_ub=[[[1, 1, 0, 0], [0, 0, 1, 1]]],
        b_ub=[[2, 9]],
        A_eq=[[[1, 0, 0, -1]]],
        b_eq=[[1]],
        lower=[[-9, -9, 0, -9]],
        upper=[[9, 9, 9, 9]],
    )
    options = replace(_default_options(engine), retries=False)
    answers = solve_constrained(ConstrainedFits(**fits), COLD_START, options)
    return agrees(answers.x, [[3, -1, 0, 2]]) and agrees(answers.row_duals, [[3, 0, 1]])


@known_answer("Minimax")
def _levels_the_residuals(engine: Engine) -> bool:
    """Fits a line to five points of a parabola, freely and with a bound that holds the slope."""
    fits = placed(
        engine,
        A=[[[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]]],
        b=[[0, 1, 4, 9, 16]],
        bound=[np.inf, 3],
        center=[[0, 0]],
    )
    answers = in_kernel(MinimaxFits.of(fits), None, _default_options(engine))
    return agrees(answers.x, [[-2, 4], [1, 3]]) and agrees(answers.fun, [2, 3])
