"""Solves the elastic program, which finds a point that breaks a model's limits by the least.

Each limit that may move gets a variable s >= 0, which is how far it gives way::

    minimise  sum(weight * s)  subject to  lower - s_lower <= z <= upper + s_upper

Here z is (A x, x), so a *line* is a row or a column, and the rows are counted first. An array of
limits has the shape (2, lines), with the lower limits before the upper ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import FEASIBLE, OPTIMAL, is_solved

OUTWARDS = np.array([[-1.0], [1.0]])  # A lower limit gives way downwards, and an upper one upwards.
Solver = Callable[..., Solution]  # This is `solve`, with the caller's options.


class Point(NamedTuple):
    """Holds the status of an elastic program, its x, and whether each limit gave way."""

    status: int
    x: np.ndarray
    is_broken: np.ndarray


def limits_of(model: LinearProgram) -> np.ndarray:
    return np.array(
        [np.append(model.row_lower, model.lower), np.append(model.row_upper, model.upper)]
    )


def with_limits(model: LinearProgram, limits: np.ndarray) -> LinearProgram:
    m = model.shape[0]
    (row_lower, row_upper), (lower, upper) = limits[:, :m], limits[:, m:]
    return model.replace(row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper)


def least_violation(
    model: LinearProgram, may_move: np.ndarray, weights: np.ndarray, solve: Solver
) -> Point:
    """Returns the point that breaks the limits of the lines that `may_move` by the least.

    The bounds come first: they give way only as far as they must when the rows are free. The rows
    then give way by the least that this allows.
    """
    m, n = model.shape
    is_elastic = may_move & np.isfinite(limits_of(model))
    program = _elastic_program(model, is_elastic)
    is_bound = np.nonzero(is_elastic)[1] >= m
    on_rows, on_bounds = (
        np.append(np.zeros(n), weights[is_elastic] * chosen) for chosen in (~is_bound, is_bound)
    )
    best = solve(program.replace(c=on_bounds if is_bound.any() else on_rows))
    status = int(best.status)
    if is_bound.any() and is_solved(status) and on_rows @ best.x > 0:
        from scipy.sparse import csr_array, vstack

        within_budget = program.replace(
            c=on_rows,
            A=vstack([program.matrix, csr_array(on_bounds[None])]),
            row_lower=np.append(program.row_lower, -np.inf),
            row_upper=np.append(program.row_upper, best.fun),
            row_names=None,
        )
        second = solve(within_budget)
        best = second if is_solved(second.status) else best
        status = status if second.status == OPTIMAL else FEASIBLE
    is_broken = np.zeros_like(is_elastic)
    is_broken[is_elastic] = best.x[n:] > 0
    return Point(status, best.x[:n], is_broken)


def _elastic_program(model: LinearProgram, is_elastic: np.ndarray) -> LinearProgram:
    """Returns the program without costs. Its columns are x, and then s for each elastic limit.

    An elastic bound becomes a row. A line whose limits cross gets a row for each of them, since
    both may have to give way.
    """
    from scipy.sparse import csr_array, eye_array, hstack, vstack

    m, n = model.shape
    limits = limits_of(model)
    moves = is_elastic.any(axis=0)
    is_split = moves & (limits[0] > limits[1])
    kept, split = np.flatnonzero(moves | (np.arange(m + n) < m)), np.flatnonzero(is_split)
    row_of = np.zeros(limits.shape, int)
    row_of[:, kept] = np.arange(len(kept))
    row_of[1, split] = len(kept) + np.arange(len(split))
    lines = np.append(kept, split)
    row_limits = np.tile(np.inf * OUTWARDS, len(lines))
    np.put_along_axis(row_limits, row_of[:, kept], limits[:, kept], axis=1)

    sides = np.nonzero(is_elastic)[0]
    count = len(sides)
    slacks = csr_array(
        (-OUTWARDS[sides, 0], (row_of[is_elastic], np.arange(count))), (len(lines), count)
    )
    lower, upper = np.where(moves, np.inf * OUTWARDS, limits)[:, m:]
    return LinearProgram(
        np.zeros(n + count),
        hstack([vstack([model.matrix, eye_array(n)], format="csr")[lines], slacks]),
        row_limits[0],
        row_limits[1],
        np.append(lower, np.zeros(count)),
        np.append(upper, np.full(count, np.inf)),
        integrality=np.append(model.integrality, np.zeros(count, bool)),
    )
