"""Writes the second stages of all the copies, beside one plan, as one program: the extensive form.

That is the only way here to have integers in the second stage, whose copies then give no cuts.
"""

from dataclasses import replace

import numpy as np

from ..batch.ensemble import Ensemble, solve_on_host
from ..batch.making import CopyMaker
from ..kernels.engine import Engine
from ..linalg.batched import repeated
from ..models.matrix import SparseMatrix
from ..models.model import as_argument
from ..models.problems import LinearProgram
from ..models.status import FEASIBLE, OPTIMAL, is_solved
from ..solvers.methods.registry import choose_method
from .first_stage import FirstStage
from .lshaped import Result
from .risk import RiskMeasure

MOST_SIZE = 5000  # The extensive form has at most this many variables and rows in all.
ROUGH_GAP = 0.02  # A first search stops at this gap, so that Ctrl-C has a plan to return.


def most_copies(ensemble: Ensemble, first: FirstStage) -> int:
    """Returns how many copies an extensive form can take."""
    return MOST_SIZE // (sum(ensemble.model.shape) - len(first.columns) - len(first.rows))


def solve_extensive(
    ensemble: Ensemble, first: FirstStage, weights: np.ndarray, risk: RiskMeasure, gap: float
) -> tuple[Result, bool]:
    """Solves the first copies, which have these `weights`. Also returns whether Ctrl-C ended the
    search, whose result is then that of a rough one."""
    whole, d = _extensive_form(ensemble, first, weights, risk), len(first.columns)

    def solved(gap: float) -> Result:
        answers = solve_on_host(whole, choose_method(whole, gap=gap))
        status = int(answers.status)
        if not is_solved(status):
            return Result(status, np.zeros(d), samples=len(weights))
        threshold = float(answers.x[-1]) if risk.weight else 0.0
        objective, bound = float(answers.fun), float(answers.bound)
        return Result(status, answers.x[:d], objective, bound, threshold, len(weights))

    rough = solved(max(gap, ROUGH_GAP))
    if rough.status != OPTIMAL or rough.objective - rough.bound <= gap * abs(rough.objective):
        return rough, False
    try:
        return solved(gap), False
    except KeyboardInterrupt:
        return replace(rough, status=FEASIBLE), True


def _extensive_form(
    ensemble: Ensemble, first: FirstStage, weights: np.ndarray, risk: RiskMeasure
) -> LinearProgram:
    """Returns the program.

    The variables are the plan, each copy's later variables, each copy's excess over the CVaR's
    threshold, and that threshold. The rows are the first stage's, each copy's others, and one for
    each excess.
    """
    copies = np.flatnonzero(weights > 0)
    model, weights, count, d = ensemble.model, weights[copies], len(copies), len(first.columns)
    assert isinstance(model, LinearProgram)
    m, n = model.shape
    arrays = CopyMaker(ensemble, Engine.on_host(), sparse=True).make(copies)
    A, offset = arrays.pop("A"), arrays.pop("offset", np.array([model.offset]))
    each = {name: repeated(values, count) for name, values in arrays.items()}
    costs, offset = ensemble.sense * each["c"], ensemble.sense * repeated(offset, count)

    def numbered(shared: np.ndarray, size: int) -> np.ndarray:
        """Returns the number of each of a copy's columns or rows, with a row for each copy."""
        own = np.setdiff1d(np.arange(size), shared)
        numbers = np.empty((count, size), np.int64)
        numbers[:, shared] = np.arange(len(shared))
        numbers[:, own] = len(shared) + np.arange(count * len(own)).reshape(count, -1)
        return numbers

    column, row = numbered(first.columns, n), numbered(first.rows, m)
    width, height = d + count * (n - d), len(first.rows) + count * (m - len(first.rows))
    lower, row_lower = np.full(width, -np.inf), np.empty(height)
    upper, row_upper = np.full(width, np.inf), np.empty(height)
    lower[:d], upper[:d] = first.lower, first.upper
    np.maximum.at(lower, column, each["lower"])
    np.minimum.at(upper, column, each["upper"])
    row_lower[row], row_upper[row] = each["row_lower"], each["row_upper"]
    is_entered = ~np.isin(A.rows.of_entry, first.rows) | (np.arange(count) == 0)[:, None]
    entries = [row[:, A.rows.of_entry], column[:, A.columns.of_entry], repeated(A.values, count)]
    entries = [values[is_entered] for values in entries]
    c = (1 - risk.weight) * np.bincount(column.ravel(), (weights[:, None] * costs).ravel())
    if risk.weight:
        copy = np.arange(count)[:, None]
        columns = np.hstack([column, width + copy, 0 * copy + width + count])
        added = (
            height + copy + 0 * columns,
            columns,
            np.pad(costs, ((0, 0), (0, 2)), constant_values=-1),
        )
        entries = [np.append(old, new) for old, new in zip(entries, added, strict=True)]
        c = np.concatenate([c, risk.weight * weights / risk.tail, [risk.weight]])
        lower = np.concatenate([lower, np.zeros(count), [-np.inf]])
        upper = np.append(upper, np.full(count + 1, np.inf))
        row_lower, row_upper = np.append(row_lower, offset - np.inf), np.append(row_upper, -offset)
    integrality = np.zeros(len(c), bool)
    integrality[column] = model.integrality
    order = np.lexsort(entries[1::-1])
    order = order[entries[2][order] != 0]
    matrix = SparseMatrix.of((len(row_lower), len(c)), *(values[order] for values in entries))
    return LinearProgram(
        *(c, as_argument(matrix), row_lower, row_upper, lower, upper),
        offset=(1 - risk.weight) * weights @ offset,
        integrality=integrality,
    )
