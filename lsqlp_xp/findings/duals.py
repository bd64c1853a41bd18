"""Whether the duals that a study keeps are unique, at the nominal optimum."""

import numpy as np

from ..batch.job import Job, solve_on_host
from ..batch.monitoring import TOLERANCE
from ..models.problems import LinearProgram
from ..models.status import INFEASIBLE, OPTIMAL
from ..solvers.dispatch import as_solution
from ..solvers.methods.simplex import Simplex

APART = 1e-6  # relative to their size; two duals that are closer are the same


def tied_duals(job: Job) -> dict[str, tuple[float, float]]:
    """The range of each such output that has one.

    Its ends are the objective's slopes as the row's limit falls and rises. Each is the optimum of a
    program in the moves from x, which has only the limits that bind.
    """
    model = job.model
    rows = job.outputs.dual_rows(model)
    if not rows or not job.has_plan:
        return {}
    assert isinstance(model, LinearProgram)
    found = job.nominal if job.method.replays else solve_on_host(model, Simplex())
    n = model.shape[1]
    z = np.append(found.x, found.activity)
    slack = TOLERANCE * (np.abs(z) + found.scale_factors[:-1])
    lower = np.where(z - np.append(model.lower, model.row_lower) <= slack, 0.0, -np.inf)
    upper = np.where(np.append(model.upper, model.row_upper) - z <= slack, 0.0, np.inf)

    def slope(row: int, way: float) -> float:
        step = way * found.scale_factors[n + row] * (np.arange(model.shape[0]) == row)
        moves = model.replace(
            lower=lower[:n], upper=upper[:n], row_lower=lower[n:] + step, row_upper=upper[n:] + step
        )
        best = solve_on_host(moves.replace(offset=0.0), Simplex(), start=as_solution(found, model))
        if best.status == INFEASIBLE:
            return job.sense * way * np.inf
        return float(best.fun / step[row] if best.status == OPTIMAL else found.row_duals[row]) + 0.0

    ranges = {}
    for name, row in rows.items():
        low, high = sorted([slope(row, -1.0), slope(row, 1.0)])
        size = (
            abs(found.row_duals[row])
            + 1e-3 * found.scale_factors[-1] / found.scale_factors[n + row]
        )
        if high - low > APART * size:
            ranges[name] = (low, high)
    return ranges
