"""The points at which a sweep solves its model.

Where only costs move, or only limits, the optimum is a broken line that bends one way. Each solve
gives a tangent, and the next is where two tangents meet, from the basis of one of them. If the
optimum there lies on both, that is a breakpoint (Eisner and Severance, 1976).
"""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..batch.job import solve_on_host
from ..models.model import Model, matrix_of
from ..models.problems import LinearProgram
from ..models.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..solvers.base.instances import Answers
from ..solvers.dispatch import as_solution
from ..solvers.methods.registry import choose_method
from ..uncertainty.parameters.line import Line
from ..uncertainty.slopes import objective_slopes

ON_LINE = 2e-12  # of the objective's terms
MOST_CUTS = 200  # on the way to the first value that has an optimum
FIRST_GRID = 33
MOST_GRID = 400
MOST_SEARCHED = 150  # of those values, in the search for an optimum between two that have none
NEAR_CHORD = 1e-6  # of the objective's range
NARROWEST = 1e-9  # of the parameter's range


class NotTraced(Exception):
    """A solve ended in a way that leaves the exact path unknown, or there were too many."""


@dataclass
class Point:
    value: float
    status: int
    fun: float
    x: np.ndarray
    basis: np.ndarray | None
    slope: float = np.nan
    size: float = 0.0  # of the objective's terms
    cause: bytes = b""  # without an optimum, the signs of the certificate


class Tracer:
    def __init__(self, line: Line, engine: str = "auto", most_solves: float = np.inf) -> None:
        self.line = line
        self.engine = engine
        self.solves_left = most_solves
        self.method = choose_method(line.model, None, None, None)
        slope = line.slope if isinstance(line.model, LinearProgram) else None
        moved = {name for name in slope.parts if slope[name].any()} if slope else {"A"}
        self.moves_costs = "c" in moved
        self.is_exact = moved <= {"c", "offset"} or not moved & {"A", "c"}

    def point(self, value: float, near: Point | None = None) -> Point:
        return self._solved(value, near)[0]

    def _solved(self, value: float, near: Point | None) -> tuple[Point, Model, Answers]:
        self.solves_left -= 1
        if self.solves_left < 0:
            raise NotTraced
        model = self.line.at(value)
        start = None
        if near and near.basis is not None:
            guess = Answers(near.x, near.fun, np.int8(near.status), 0, 0.0, basis=near.basis)
            start = as_solution(guess, model)
        found = solve_on_host(model, self.method, self.engine, start)
        point = Point(value, int(found.status), np.nan, found.x + np.nan, found.basis)
        if found.status == OPTIMAL:
            point = replace(point, fun=float(found.fun), x=found.x)
        elif found.farkas is not None:
            certificate = found.farkas if found.status == INFEASIBLE else found.ray
            point.cause = np.append(
                np.sign(np.nan_to_num(certificate)) + 0.0, found.crossed
            ).tobytes()
        if found.status == OPTIMAL and self.is_exact:
            assert isinstance(model, LinearProgram)
            assert self.line.slope
            rates = self.line.slope.values
            places = np.flatnonzero(rates)
            effects = objective_slopes(self.line.perturbation, found, places) * rates[places]
            point.slope = float(effects.sum())
            terms = np.abs(model.c) @ np.abs(found.x) + abs(model.offset)
            point.size = float(terms + np.abs(effects).sum() * abs(value))
        return point, model, found

    def exact(self, low: float, high: float) -> list[Point]:
        """The two ends, the ends of the part that has an optimum, and its breakpoints."""
        first, begin = self._first_optimum(low, high, None)
        if begin is None:
            return [first, self.point(high, first)]
        last, end = self._first_optimum(high, begin.value, begin)
        inner = self._broken_line(begin, end) if end and end.value > begin.value else [begin]
        return [first] * (first.status != OPTIMAL) + inner + [last] * (last.status != OPTIMAL)

    def _first_optimum(
        self, value: float, goal: float, near: Point | None
    ) -> tuple[Point, Point | None]:
        """The point at `value`, and the first with an optimum on the way to `goal`. A certificate
        holds up to some value, and the search goes on from there."""
        point, model, found = self._solved(value, near)
        first = point
        way = np.sign(goal - value)
        least_step = 1e-15 * max(abs(value), abs(goal))
        for _ in range(MOST_CUTS):
            if point.status == OPTIMAL:
                return first, point
            if point.status != (UNBOUNDED if self.moves_costs else INFEASIBLE):
                raise NotTraced
            proven, rate = self._certificate(model, found)
            left = abs(goal - point.value)
            if not left or proven + rate * way * left > 1e-9 * proven:
                return first, None
            step = abs(proven / rate) if rate else 0.0
            if step < least_step:
                step = least_step = 4 * least_step
            point, model, found = self._solved(
                point.value + way * step if step < left else goal, point
            )
        raise NotTraced

    def _certificate(self, model: Model, found: Answers) -> tuple[float, float]:
        """The positive sum that proves the status, and its slope in the parameter."""
        assert isinstance(model, LinearProgram)
        slope = self.line.slope
        assert slope
        if found.status == UNBOUNDED:
            gain = found.ray if model.maximize else -found.ray
            return float(model.c @ gain), float(slope["c"] @ gain)
        limits = np.array(
            [
                np.append(vars(model)[side], vars(model)[f"row_{side}"])
                for side in ("lower", "upper")
            ]
        )
        rates = np.array([np.append(slope[k], slope[f"row_{k}"]) for k in ("lower", "upper")])
        weights = np.zeros(limits.shape)
        if found.crossed >= 0:
            weights[:, found.crossed] = 1, -1
        else:
            g = np.append(-matrix_of(model).times_transposed(found.farkas), found.farkas)
            weights[:] = np.maximum(g, 0), np.minimum(g, 0)
        counts = np.isfinite(limits)
        return float(weights[counts] @ limits[counts]), float(weights[counts] @ rates[counts])

    def _broken_line(self, begin: Point, end: Point) -> list[Point]:
        points = [begin]
        plans = []  # under moving costs, that of each piece
        ahead = [end]
        while ahead:
            left, right = points[-1], ahead[-1]
            width = right.value - left.value
            rise = right.fun - left.fun
            slack = ON_LINE * max(left.size, right.size)
            straight = [own for own in (left, right) if abs(rise - own.slope * width) <= slack]
            bend = left.slope - right.slope
            meet = left.value + (rise - right.slope * width) / bend if bend else left.value
            if straight or not left.value < meet < right.value:
                plans.append((straight or [right if meet <= left.value else left])[0].x)
                points.append(ahead.pop())
                continue
            ahead.append(self.point(meet, left))
            if ahead[-1].status != OPTIMAL:
                raise NotTraced
        kept = _bends(points)
        if not self.moves_costs:
            return [points[k] for k in kept]
        widths = np.diff([own.value for own in points])
        chosen = [plans[i + int(widths[i:j].argmax())] for i, j in itertools.pairwise(kept)]
        return [replace(points[k], x=x) for k, x in zip(kept, [*chosen, chosen[-1]], strict=True)]

    def grid(self, low: float, high: float, also: float = np.nan) -> list[Point]:
        """Takes even steps, with the value `also` among them, and halves them: first where the
        status changes, and then where the optimum is furthest from a straight line.

        Two neighbours that have no optimum for different reasons, such as too little protein and
        too much, may have a window of optima between them. Those steps are halved too.
        """
        values = np.linspace(low, high, FIRST_GRID)
        if low < also < high and np.abs(values - also).min() > NARROWEST * (high - low):
            values = np.union1d(values, [also])
        points = [self.point(low)]
        for value in values[1:].tolist():
            points.append(self.point(value, points[-1]))
        searches_left = MOST_SEARCHED
        known = [own.fun for own in points if own.status == OPTIMAL] or [0.0]
        slack = max(NEAR_CHORD * np.ptp(known), 1e-10 * np.abs(known).max())
        order = itertools.count()
        queue = [(-np.inf, next(order), *pair) for pair in itertools.pairwise(points)]
        while queue and len(points) < MOST_GRID:
            *_, left, right = heapq.heappop(queue)
            middle = self.point((left.value + right.value) / 2, left)
            points.append(middle)
            if right.value - left.value <= NARROWEST * (high - low):
                continue
            away = abs(middle.fun - (left.fun + right.fun) / 2)
            for pair in ((left, middle), (middle, right)):
                if pair[0].status != pair[1].status:
                    heapq.heappush(queue, (-np.inf, next(order), *pair))
                elif pair[0].cause != pair[1].cause and searches_left:
                    searches_left -= 1
                    heapq.heappush(queue, (-np.inf, next(order), *pair))
                elif away > slack:
                    heapq.heappush(queue, (-away, next(order), *pair))
        return sorted(points, key=lambda own: own.value)


def _bends(points: list[Point]) -> list[int]:
    """The indices of the ends, and of the points that do not lie on a line through others."""
    kept = [0]
    for k in range(1, len(points) - 1):
        left, middle, right = points[kept[-1]], points[k], points[k + 1]
        share = (middle.value - left.value) / (right.value - left.value)
        slack = ON_LINE * max(left.size, right.size)
        if abs(left.fun + share * (right.fun - left.fun) - middle.fun) > slack:
            kept.append(k)
    return [*kept, len(points) - 1]
