"""Finds each row's slack, and its shadow price as its limit falls and as it rises.

At a degenerate optimum a row's dual can take any value in a range, and a solver returns just one.
The ends of that range are the objective's two slopes. Each is the optimum of a linear program over
the directions from x, in which only the binding limits remain and any integers are held fixed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..models.arrays import to_numpy
from ..models.display import without_rounding_error
from ..models.model import matrix_of, on_host
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import INFEASIBLE, OPTIMAL
from ..text.rounding import ROUNDING_ERROR
from .dispatch import solve_by
from .engines import resolve
from .methods.simplex import Simplex
from .sparsity import has_many_rows

BINDS_WITHIN = 1e-11  # A limit binds if its slack is at most this share of the row's terms.
TIE_TOLERANCE = 1e-6  # Two slopes count as equal if they differ by less than this, relatively.
# Each row's slopes take two solves. So the rows that get them, times the size of the model, are at
# most MOST_WORK, but FEWEST_ROWS always do.
MOST_WORK = 2_000_000
FEWEST_ROWS = 12
MOST_PIVOTS = 2_000  # In a model with many rows, a slope that takes more is left unknown.


class Prices(NamedTuple):
    """Holds four numbers for each row of a solved linear program.

    Attributes
    ----------
    slack : (m,) array
        Is the distance from the row's value to its nearest limit.
    price : (m,) array
        Is the solution's dual, the change in the objective per unit by which the limit rises.
    falling, rising : (m,) arrays
        Are that rate just below the limit and just above it. They differ where the price is not
        unique. One is infinite if such a move leaves no plan, and both are NaN if they were not
        worked out.
    """

    slack: np.ndarray
    price: np.ndarray
    falling: np.ndarray
    rising: np.ndarray

    def order(self) -> np.ndarray:
        """Returns the rows with the least slack first, and among those the largest prices."""
        rates = np.abs([self.price, self.falling, self.rising])
        return np.lexsort((-np.where(np.isfinite(rates), rates, 0).max(axis=0), self.slack))


def shadow_prices(
    model: LinearProgram, solution: Solution, engine: str = "auto", most: int | None = None
) -> Prices:
    """Returns the prices at the solution of one model, which must have a plan.

    The two sides are worked out for at most `most` binding rows, those of the largest duals first.
    By default that number falls with the size of the model.
    """
    model = on_host(model)
    m, n = model.shape
    A = matrix_of(model)
    x, _, price, _ = without_rounding_error(solution, model)
    z = np.append(x, A.times(x))
    terms = np.append(np.abs(x), abs(A).times(np.abs(x)))
    room = np.array(
        [z - np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper) - z]
    )
    binds = room <= BINDS_WITHIN * terms
    slack = np.where(np.abs(room) <= BINDS_WITHIN * terms, 0.0, room)[:, n:].min(axis=0)
    if solution.violation is not None:  # The least-squares method's x need not be an exact optimum.
        return Prices(slack, price, np.full(m, np.nan), np.full(m, np.nan))

    sides = np.array([price, price])
    binds[:, :n] |= model.integrality
    rows = np.flatnonzero(binds[:, n:].any(axis=0))
    is_degenerate = (binds.any(axis=0) & (to_numpy(solution.basis) == 0)).any()
    if is_degenerate and len(rows):
        if most is None:
            most = max(MOST_WORK // (m + n + A.values.size), FEWEST_ROWS)
        sides[:, rows] = np.nan
        rows = rows[np.argsort(-np.abs(price[rows]), kind="stable")[:most]]
        slopes = _slopes(model, solution, binds, rows, engine)
        is_dual = np.isclose(slopes, price[rows], rtol=TIE_TOLERANCE, atol=0)
        sides[:, rows] = np.where(is_dual, price[rows], slopes)
    return Prices(slack, price, *sides)


def _slopes(
    model: LinearProgram, solution: Solution, binds: np.ndarray, rows: np.ndarray, engine: str
) -> np.ndarray:
    """Returns the objective's slopes as the limits of `rows` fall, and then as they rise.

    `binds` says which lower limits bind and then which upper ones, for the columns and the rows.
    """
    m, n = model.shape
    lower, upper = np.where(binds, 0.0, [[-np.inf], [np.inf]])
    signs = np.array([[-1.0], [1.0]])
    steps = signs[..., None] * (np.arange(m) == rows[:, None])
    directions = model.replace(
        lower=lower[:n],
        upper=upper[:n],
        row_lower=lower[n:] + steps,
        row_upper=upper[n:] + steps,
        offset=0.0,
        integrality=None,
    )
    options = resolve(matrix_of(model).values, engine, None)
    if has_many_rows(model):  # Here one hard slope could take far longer than the solve itself.
        options = replace(options, maxiter=MOST_PIVOTS, retries=False)
    best = solve_by(Simplex(), directions, options, solution)
    is_flat = np.abs(best.fun) <= ROUNDING_ERROR * (np.abs(best.x) @ np.abs(model.c))
    worst = -np.inf if model.maximize else np.inf
    gains = np.select(
        [best.status == OPTIMAL, best.status == INFEASIBLE],
        [np.where(is_flat, 0.0, best.fun), worst],
        np.nan,
    )
    return signs * gains + 0.0
