"""Pivots from a `Vertex`, to see what its neighbours hold.

The solver's simplex ignores a pivot, a reduced cost or a broken limit that is under its tolerances.
These are just what decide the error of an ill-conditioned program, so the last pivots are taken
here, where each number comes with its own uncertainty.
"""

from typing import NamedTuple

import numpy as np

from .vertex import Vertex

_MOST_PIVOTS = 40
_BLOCK = 2**21  # A block of rows of the tableau holds about this many numbers.


def overshoots(vertex: Vertex) -> np.ndarray:
    """Returns how far each basic variable is beyond its limits. Within them it is negative."""
    return np.where(vertex.side == 0, np.maximum(vertex.below, -vertex.above), -np.inf)


def costs_of_leaving(vertex: Vertex) -> np.ndarray:
    """Returns the cost of a unit step off each limit. It is infinite where none can be taken."""
    side, program = vertex.side, vertex.program
    costs = np.where(side == 2, -np.abs(vertex.cost), -side * vertex.cost)
    return np.where((side != 0) & (program.lower < program.upper), costs, np.inf)


class Polished(NamedTuple):
    """A vertex, and the others that may be the optimum of the exact data in its place.

    If `is_redundant`, one of those has a basis that is singular to within rounding.
    """

    vertex: Vertex
    rivals: list[np.ndarray]
    is_redundant: bool


def polished(vertex: Vertex) -> Polished:
    """Pivots until the exact data are met, and no reduced cost has the wrong sign beyond doubt.

    A free variable enters whatever its cost. A limit that no pivot can mend is left broken. If the
    pivots cycle or do not end, every vertex on their way is a rival.
    """
    is_settled = np.zeros(len(vertex.side), bool)
    is_redundant = False
    visited: dict[bytes, np.ndarray] = {}
    while len(visited) < _MOST_PIVOTS and vertex.side.tobytes() not in visited:
        visited[vertex.side.tobytes()] = vertex.x
        gains = -costs_of_leaving(vertex)
        gains = np.where((gains > vertex.cost_spread) | (vertex.side == 2), gains, -np.inf)
        broken = overshoots(vertex)
        broken = np.where(broken > vertex.gap_noise, broken, -np.inf)
        choices = [(_primal_pivot, k) for k in _most_urgent(gains, is_settled)]
        choices += [(_dual_pivot, k) for k in _most_urgent(broken, is_settled)]
        for pivot, k in choices:
            try:
                if (side := pivot(vertex, k)) is not None:
                    vertex = Vertex(vertex.program, side, vertex.x)
                    break
            except np.linalg.LinAlgError:
                if pivot is _primal_pivot:
                    raise
                is_redundant = True
            is_settled[k] = True
        else:
            return Polished(vertex, [], is_redundant)
    return Polished(vertex, list(visited.values()), is_redundant)


def _most_urgent(urgency: np.ndarray, is_settled: np.ndarray) -> np.ndarray:
    candidates = np.flatnonzero((urgency > -np.inf) & ~is_settled)
    return candidates[np.argsort(-urgency[candidates])][:_MOST_PIVOTS]


def reach_of_dual_pivots(vertex: Vertex) -> float:
    """Returns how far x moves if rounding pushes basic variables over their limits.

    A variable that no pivot can bring back is left out, since that rounding leaves no optimum.
    """
    squares = 0.0
    block = max(_BLOCK // max(len(vertex.side), 1), 1)
    for direction, beyond in ((1, vertex.below), (-1, -vertex.above)):
        overshoot = np.where(vertex.side == 0, beyond + vertex.gap_spread, 0.0)
        doubtful = np.flatnonzero(overshoot > 0)
        for first in range(0, len(doubtful), block):
            chosen = doubtful[first : first + block]
            moves = _moves(vertex, direction * vertex.tableau_rows(chosen))
            squares += float(np.nansum((overshoot[chosen] * np.fmin.reduce(moves)) ** 2))
    return squares**0.5


def _moves(vertex: Vertex, rates: np.ndarray) -> np.ndarray:
    """Runs the dual ratio test on each column of `rates`, for a variable that has to rise.

    Returns how far x moves for a unit of that rise, for each variable that may win the test, and
    NaN for the others. A choice between several is a tie, which is measured apart.
    """
    costs = costs_of_leaving(vertex)[:, None]
    side, doubt = vertex.side[:, None], vertex.cost_spread[:, None]
    pivots = np.where(side == 2, np.abs(rates), -side * rates)
    pivots = np.where((pivots > 0) & (costs < np.inf), pivots, np.nan)
    costs = np.maximum(costs, 0.0)
    may_win = (costs - doubt) / pivots <= np.fmin.reduce((costs + doubt) / pivots)
    return np.where(may_win, vertex.edge_lengths[:, None] / pivots, np.nan)


def _dual_pivot(vertex: Vertex, k: int) -> np.ndarray | None:
    """Returns the basis that puts variable k on the limit that it breaks, if there is one."""
    direction = 1 if vertex.below[k] > 0 else -1
    moves = _moves(vertex, direction * vertex.tableau_rows(np.array([k])))
    if np.isnan(moves).all():
        moves = _moves(vertex, direction * vertex.exact_tableau_row(k)[:, None])
    if np.isnan(moves).all():
        return None
    side = vertex.side.copy()
    side[[k, int(np.nanargmin(moves))]] = -direction, 0
    return side


def _primal_pivot(vertex: Vertex, k: int) -> np.ndarray | None:
    """Returns the basis at the end of the edge on which variable k improves, if it has an end."""
    is_indifferent = abs(vertex.cost[k]) <= vertex.cost_spread[k]
    downhill = -1 if vertex.cost[k] > 0 else 1
    edge = np.where(vertex.side == 0, vertex.edge(k), 0.0)
    edge[k] = 1.0
    for direction in (downhill, -downhill) if is_indifferent else (downhill,):
        rates = direction * edge
        room = np.maximum(np.where(rates > 0, vertex.above, -vertex.below), 0.0)
        steps = np.where(rates == 0, np.inf, room / np.abs(rates))
        if steps.min() < np.inf:
            # Of the variables that may block first, the one with the largest pivot leaves.
            longest = np.min((steps + vertex.gap_spread / np.abs(rates))[rates != 0])
            leaving = np.argmax(np.where(steps <= longest, np.abs(rates), 0.0))
            side = vertex.side.copy()
            side[k] = 0
            side[leaving] = np.sign(rates[leaving])
            return side
    return None
