"""Chooses the values of a parameter at which a sweep solves its model, and solves it there.

Where only costs move, or only limits, the optimum is a broken line that bends one way. Each solve
gives a tangent, and the next is where two tangents meet, from the basis of one of them. If the
optimum there lies on both, that is a breakpoint (Eisner and Severance, 1976). In every other case
the values are a grid, which is refined where the optimum bends.
"""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..batch.ensemble import solve_on_host
from ..models.model import Model, matrix_of
from ..models.problems import LinearProgram
from ..models.status import INFEASIBLE, OPTIMAL, UNBOUNDED, is_solved
from ..solvers.base.instances import Answers
from ..solvers.methods.registry import choose_method
from ..solvers.solutions import as_solution
from ..uncertainty.parameters.line import Line
from ..uncertainty.slopes import objective_slopes

ON_LINE = 2e-12  # A point is on a line if it misses by at most this share of the objective's terms.
MOST_CUTS = 200  # The search for the first value with an optimum takes at most this many steps.
FIRST_GRID = 33  # A grid starts with this many evenly spaced values.
MOST_GRID = 400  # A grid ends with at most this many values.
MOST_INTEGER_GRID = 1000  # An integer program's may have this many.
MOST_WHOLE = 200  # It starts with all whole values too, if its range has at most this many.
PLAN_STEP = 1e-6  # A change of its plan is located to within this share of the parameter's range.
MOST_SEARCHED = 150  # This many of them may look for an optimum between two values that have none.
# A step counts as straight if its middle is off the chord by at most this share of the objective's
# range.
NEAR_CHORD = 1e-6
NARROWEST = 1e-9  # A step is not refined below this share of the parameter's range.


class NotTraced(Exception):
    """A solve ended in a way that leaves the exact path unknown, or there were too many."""


@dataclass
class Point:
    """The outcome of the solve at one value of the parameter.

    Attributes
    ----------
    fun, x
        The optimum, or NaN if there is none.
    slope, size : float
        The objective's derivative in the parameter, and the size of its terms, which sets the
        scale of rounding error. They are worked out only where the path can be exact.
    cause : bytes
        Without an optimum, the signs of the certificate. Two points with the same signs fail
        for the same reason.
    """

    value: float
    status: int
    fun: float
    x: np.ndarray
    basis: np.ndarray | None
    slope: float = np.nan
    size: float = 0.0
    cause: bytes = b""


class Tracer:
    """Solves the models along a `Line`, each from the basis of a neighbour.

    `is_exact` says whether the method `exact` applies; `grid` always does. Both raise `NotTraced`
    once they need more than `most_solves` solves.
    """

    def __init__(self, line: Line, engine: str = "auto", most_solves: float = np.inf) -> None:
        self.line = line
        self.engine = engine
        self.solves_left = most_solves
        # Any gap would shift the values at which an integer plan is seen to change.
        self.method = choose_method(line.model, gap=0.0)
        slope = line.slope if isinstance(line.model, LinearProgram) else None
        moved = {name for name in slope.parts if slope[name].any()} if slope else {"A"}
        self.moves_costs = "c" in moved
        self.integers = np.flatnonzero(getattr(line.model, "integrality", ()))
        is_broken_line = moved <= {"c", "offset"} or not moved & {"A", "c"}
        self.is_exact = is_broken_line and not len(self.integers)

    def integers_differ(self, one: Point, other: Point) -> bool:
        """Returns whether two points both have a plan, and those differ in an integer."""
        return bool((np.abs(one.x - other.x)[self.integers] > 0).any())

    def point(self, value: float, near: Point | None = None) -> Point:
        """Solves the model at this value, starting from the basis of `near` if it has one."""
        return self._solved(value, near)[0]

    def _solved(self, value: float, near: Point | None) -> tuple[Point, Model, Answers]:
        """Does the work of `point`, and returns the model and the solver's whole answer too."""
        self.solves_left -= 1
        if self.solves_left < 0:
            raise NotTraced
        model = self.line.at(value)
        start = None
        if near and near.basis is not None:  # An integer plan is kept unless another is better.
            guess = Answers(near.x, near.fun, np.int8(near.status), 0, 0.0, basis=near.basis)
            start = as_solution(guess, model)
        answers = solve_on_host(model, self.method, self.engine, start)
        point = Point(value, int(answers.status), np.nan, answers.x + np.nan, answers.basis)
        if is_solved(answers.status):
            point = replace(point, fun=float(answers.fun), x=answers.x)
        elif answers.farkas is not None:
            certificate = answers.farkas if answers.status == INFEASIBLE else answers.ray
            point.cause = np.append(
                np.sign(np.nan_to_num(certificate)) + 0.0, answers.crossed
            ).tobytes()
        if answers.status == OPTIMAL and self.is_exact:
            assert isinstance(model, LinearProgram)
            assert self.line.slope
            rates = self.line.slope.values
            places = np.flatnonzero(rates)
            effects = objective_slopes(self.line.perturbation, answers, places) * rates[places]
            point.slope = float(effects.sum())
            terms = np.abs(model.c) @ np.abs(answers.x) + abs(model.offset)
            point.size = float(terms + np.abs(effects).sum() * abs(value))
        return point, model, answers

    def exact(self, low: float, high: float) -> list[Point]:
        """Returns the two ends, the ends of the part that has an optimum, and its breakpoints."""
        first, begin = self._first_optimum(low, high, None)
        if begin is None:
            return [first, self.point(high, first)]
        last, end = self._first_optimum(high, begin.value, begin)
        inner = self._broken_line(begin, end) if end and end.value > begin.value else [begin]
        return [first] * (first.status != OPTIMAL) + inner + [last] * (last.status != OPTIMAL)

    def _first_optimum(
        self, value: float, goal: float, near: Point | None
    ) -> tuple[Point, Point | None]:
        """Returns the point at `value`, and the first with an optimum on the way to `goal`, if any.

        A certificate that there is no optimum holds up to some value, and the search goes on from
        there.
        """
        point, model, answers = self._solved(value, near)
        first = point
        direction = np.sign(goal - value)
        least_step = 1e-15 * max(abs(value), abs(goal))
        for _ in range(MOST_CUTS):
            if point.status == OPTIMAL:
                return first, point
            if point.status != (UNBOUNDED if self.moves_costs else INFEASIBLE):
                raise NotTraced
            proven, rate = self._certificate(model, answers)
            left = abs(goal - point.value)
            if not left or proven + rate * direction * left > 1e-9 * proven:
                return first, None
            step = abs(proven / rate) if rate else 0.0
            if step < least_step:
                step = least_step = 4 * least_step
            point, model, answers = self._solved(
                point.value + direction * step if step < left else goal, point
            )
        raise NotTraced

    def _certificate(self, model: Model, answers: Answers) -> tuple[float, float]:
        """Returns the positive sum that proves the status, and its slope in the parameter."""
        assert isinstance(model, LinearProgram)
        slope = self.line.slope
        assert slope
        if answers.status == UNBOUNDED:
            gain = answers.ray if model.maximize else -answers.ray
            return float(model.c @ gain), float(slope["c"] @ gain)
        limits = np.array(
            [np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)]
        )
        rates = np.array([np.append(slope[k], slope[f"row_{k}"]) for k in ("lower", "upper")])
        weights = np.zeros(limits.shape)
        if answers.crossed >= 0:
            weights[:, answers.crossed] = 1, -1
        else:
            multipliers = np.append(
                -matrix_of(model).times_transposed(answers.farkas), answers.farkas
            )
            weights[:] = np.maximum(multipliers, 0), np.minimum(multipliers, 0)
        is_finite = np.isfinite(limits)
        return float(weights[is_finite] @ limits[is_finite]), float(
            weights[is_finite] @ rates[is_finite]
        )

    def _broken_line(self, begin: Point, end: Point) -> list[Point]:
        """Returns two optimal points with all the breakpoints between them, in rising order."""
        points = [begin]
        plans = []  # Under moving costs, this holds the optimal x of each piece.
        ahead = [end]
        while ahead:
            left, right = points[-1], ahead[-1]
            width = right.value - left.value
            rise = right.fun - left.fun
            slack = ON_LINE * max(left.size, right.size)
            straight = [
                point for point in (left, right) if abs(rise - point.slope * width) <= slack
            ]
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
        widths = np.diff([point.value for point in points])
        chosen = [plans[i + int(widths[i:j].argmax())] for i, j in itertools.pairwise(kept)]
        return [replace(points[k], x=x) for k, x in zip(kept, [*chosen, chosen[-1]], strict=True)]

    def grid(self, low: float, high: float, also: float = np.nan) -> list[Point]:
        """Takes even steps, with the value `also` among them, and halves them: first where the
        status or an integer changes, and then where the optimum is furthest from a straight line.

        Two neighbours that have no optimum for different reasons, such as too little protein and
        too much, may have a window of optima between them. Those steps are halved too.
        """
        values = np.linspace(low, high, FIRST_GRID)
        if low < also < high and np.abs(values - also).min() > NARROWEST * (high - low):
            values = np.union1d(values, [also])
        if len(self.integers) and high - low <= MOST_WHOLE:  # A count may have plans only there.
            values = np.union1d(values, np.arange(np.ceil(low), np.floor(high) + 1))
        points = [self.point(low)]
        for value in values[1:].tolist():
            points.append(self.point(value, points[-1]))
        searches_left = MOST_SEARCHED
        known = [point.fun for point in points if is_solved(point.status)] or [0.0]
        slack = max(NEAR_CHORD * np.ptp(known), 1e-10 * np.abs(known).max())
        order = itertools.count()
        queue = [(-np.inf, next(order), *pair) for pair in itertools.pairwise(points)]
        while queue and len(points) < (MOST_INTEGER_GRID if len(self.integers) else MOST_GRID):
            *_, left, right = heapq.heappop(queue)
            middle = self.point((left.value + right.value) / 2, left)
            if self.integers_differ(middle, left) and self.integers_differ(middle, right):
                middle = self.point(middle.value, right)  # Its plan may be tied with the right one.
            points.append(middle)
            if right.value - left.value <= NARROWEST * (high - low):
                continue
            away = abs(middle.fun - (left.fun + right.fun) / 2)
            for pair in ((left, middle), (middle, right)):
                if pair[0].status != pair[1].status:
                    heapq.heappush(queue, (-np.inf, next(order), *pair))
                elif self.integers_differ(*pair):
                    if pair[1].value - pair[0].value > PLAN_STEP * (high - low):
                        heapq.heappush(queue, (-np.inf, next(order), *pair))
                elif pair[0].cause != pair[1].cause and searches_left:
                    searches_left -= 1
                    heapq.heappush(queue, (-np.inf, next(order), *pair))
                elif away > slack:
                    heapq.heappush(queue, (-away, next(order), *pair))
        return sorted(points, key=lambda point: point.value)


def _bends(points: list[Point]) -> list[int]:
    """Returns the indices of the ends, and of the points at which the objective bends."""
    kept = [0]
    for k in range(1, len(points) - 1):
        left, middle, right = points[kept[-1]], points[k], points[k + 1]
        share = (middle.value - left.value) / (right.value - left.value)
        slack = ON_LINE * max(left.size, right.size)
        if abs(left.fun + share * (right.fun - left.fun) - middle.fun) > slack:
            kept.append(k)
    return [*kept, len(points) - 1]
