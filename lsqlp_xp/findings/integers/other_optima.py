"""Looks for optima of an integer program whose integers differ from the nominal plan's."""

import numpy as np

from ...batch.monitoring import TOLERANCE
from ...kernels.engine import Engine
from ...models.matrix import SparseMatrix
from ...models.model import as_argument, matrix_of
from ...models.problems import LinearProgram
from ...models.status import FEASIBLE, OPTIMAL
from ...runs.job import Job
from ...solvers.base.options import Options
from ...solvers.dispatch import solve_by

LEAST_PIVOTS = 500  # Each search may take this many pivots, plus as many as the nominal solve.


def other_optima(job: Job, direction: np.ndarray) -> tuple[np.ndarray, bool]:
    """Moves the integers as far as possible along a `direction`, and against it, at no cost.

    Returns the plans that it found, each in a row, and whether a search was cut short.
    """
    model, x = job.model, job.nominal.x
    assert isinstance(model, LinearProgram)
    if job.nominal.status != OPTIMAL:
        return np.empty((0, len(x))), True
    costs = job.sense * model.c
    columns = np.flatnonzero(costs)
    row = SparseMatrix.of((1, len(x)), 0 * columns, columns, costs[columns])
    among_optima = model.replace(
        c=np.outer([1, -1], direction * model.integrality),
        A=as_argument(matrix_of(model).sparse().above(row)),
        row_lower=np.append(model.row_lower, -np.inf),
        row_upper=np.append(model.row_upper, costs @ x + 1e-12 * np.abs(costs) @ np.abs(x)),
        row_names=None,
        offset=0.0,
    )
    pivots = LEAST_PIVOTS + int(job.nominal.nit)
    options = Options(Engine.on_host(), pivots, TOLERANCE, wants_duals=False)
    answers = solve_by(job.method, among_optima, options, x)
    plans = answers.x[(answers.x[:, job.integers] != x[job.integers]).any(axis=1)]
    # The check allows a row its tolerance, so each plan's objective is compared once more.
    plans = plans[plans @ costs - costs @ x <= TOLERANCE * np.abs(costs) @ np.abs(x)]
    return plans, bool((answers.status == FEASIBLE).any())
