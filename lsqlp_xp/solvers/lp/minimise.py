"""Runs the simplex method, with its retries, on the engine that the options name."""

import math
from dataclasses import replace
from functools import partial

from ...kernels.cuda import solver_teams
from ...kernels.engine import precision_of
from ...models.limits import is_large
from ...models.matrix import DenseMatrix, SparseMatrix
from ...models.status import NUMERICAL
from ..base.instances import COLD_START, Answers, Attempt, Programs, Start
from ..base.masked import update_where
from ..base.options import Options
from .launches import in_dense_kernel, in_sparse_kernel
from .polishing import is_rough, polish, polished_error
from .retries import same_scaling, with_retries
from .simplex import simplex


def default_pivot_limit(m: int, n: int) -> int:
    """Returns the default `maxiter` for a program with m rows and n columns."""
    return 2000 + 50 * (m + n)


def minimise(
    lp: Programs, options: Options, start: Start = COLD_START, *, maximize: bool = False
) -> Answers:
    """Solves and checks a batch of linear programs.

    A `SparseMatrix` goes to the sparse simplex. solvers/sparsity.py decides when a model gets one.
    """
    maxiter = options.step_limit(default_pivot_limit(*lp.A.shape))
    sense = -1.0 if maximize else 1.0
    teams = solver_teams(math.prod(lp.A.shape))

    def run(maxiter: int, options: Options, programs: Programs, start: Start) -> Attempt:
        if options.engine.can_launch("Lp", precision_of(programs.c), teams):
            launch = in_sparse_kernel if isinstance(programs.A, SparseMatrix) else in_dense_kernel
            return launch(programs, start, sense, maxiter, options)
        if not maximize:
            return simplex(programs, start, maxiter, options.tol)
        answers, doubtful = simplex(replace(programs, c=-programs.c), start, maxiter, options.tol)
        return negated(answers), doubtful

    def strict_solver(programs: Programs, start: Start) -> Attempt:
        # A polish starts next to the optimum, so one that runs long is lost.
        rows = lp.A.shape[0]
        strict = replace(options, tol=polished_error(rows, lp.c), polishes=True)
        return run(min(maxiter, 200 + rows), strict, programs, start)

    solver = partial(run, maxiter, options)
    if not options.retries:
        return solver(lp, start)[0]
    answers = with_retries(lp, start, solver, strict_solver, sense, options)
    if isinstance(lp.A, DenseMatrix) or is_large(lp.A.shape) or options.time_limit is not None:
        return answers

    def dense(programs: Programs) -> Programs:
        return replace(programs, A=DenseMatrix(programs.A.dense()))

    def polish_dense(programs: Programs, answers: Answers) -> Answers:
        return polish(strict_solver, [same_scaling], options.tol, dense(programs), answers)

    def solve_dense(programs: Programs) -> Answers:
        return minimise(dense(programs), options, maximize=maximize)

    # What the sparse simplex could not settle goes to the dense one, whose QR factors are stabler.
    if options.wants_polish:
        answers = update_where(is_rough(answers), answers, polish_dense, lp, answers)
    return update_where(answers.status == NUMERICAL, answers, solve_dense, lp)


def negated(answers: Answers) -> Answers:
    """Converts the answers for minimising c x into those for maximising -c x."""
    return replace(
        answers,
        fun=0.0 - answers.fun,
        row_duals=0.0 - answers.row_duals,
        reduced_costs=0.0 - answers.reduced_costs,
    )
