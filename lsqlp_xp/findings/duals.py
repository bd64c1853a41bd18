"""Tests whether the duals that a study records as outputs are unique at the nominal optimum.

At a degenerate optimum a row's dual can take any value in a range, and a solver returns just one.
"""

import numpy as np

from ..batch.ensemble import solve_on_host
from ..batch.monitoring import TOLERANCE
from ..models.problems import LinearProgram
from ..models.status import INFEASIBLE, OPTIMAL
from ..runs.job import Job
from ..solvers.methods.simplex import Simplex
from ..solvers.solutions import as_solution

TIE_TOLERANCE = 1e-6  # Two duals count as equal if they differ by less than this, relatively.


def tied_duals(job: Job) -> dict[str, tuple[float, float]]:
    """Returns the range of each `Dual` output that is not unique, by the output's name.

    The ends of a range are the objective's slopes as the row's limit falls and as it rises. Each
    slope is the optimum of a linear program over the directions from x, in which only the binding
    limits remain, and any integers are held fixed.
    """
    model = job.model
    rows = job.outputs.dual_rows(model)
    if not rows or not job.has_plan:
        return {}
    assert isinstance(model, LinearProgram)
    has_vertex = job.method.replays or job.method.takes_integers
    solution = job.nominal if has_vertex else solve_on_host(model, Simplex())
    n = model.shape[1]
    scale = solution.scale_factors
    z = np.append(solution.x, solution.activity)
    slack = TOLERANCE * (np.abs(z) + scale[:-1])
    lower = np.where(z - np.append(model.lower, model.row_lower) <= slack, 0.0, -np.inf)
    upper = np.where(np.append(model.upper, model.row_upper) - z <= slack, 0.0, np.inf)

    lower[job.integers] = upper[job.integers] = 0.0

    def slope(row: int, sign: float) -> float:
        step = sign * scale[n + row] * (np.arange(model.shape[0]) == row)
        directions = model.relaxed().replace(
            lower=lower[:n], upper=upper[:n], row_lower=lower[n:] + step, row_upper=upper[n:] + step
        )
        best = solve_on_host(
            directions.replace(offset=0.0), Simplex(), start=as_solution(solution, model)
        )
        if best.status == INFEASIBLE:
            return job.sense * sign * np.inf
        dual = best.fun / step[row] if best.status == OPTIMAL else solution.row_duals[row]
        return float(dual) + 0.0

    ranges = {}
    for name, row in rows.items():
        low, high = sorted([slope(row, -1.0), slope(row, 1.0)])
        size = abs(solution.row_duals[row]) + 1e-3 * scale[-1] / scale[n + row]
        if high - low > TIE_TOLERANCE * size:
            ranges[name] = (low, high)
    return ranges
