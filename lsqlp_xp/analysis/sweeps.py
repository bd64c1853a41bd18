"""Defines `sweep`, which follows a model's optimum as one parameter moves, and its result.

breakpoints.py chooses the values at which the model is solved.
"""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np
import numpy.typing as npt

from ..kernels.choice import ENGINES
from ..linalg.batched import quiet
from ..models.arrays import choice, real_number
from ..models.model import Model
from ..models.problems import has_integers
from ..models.status import STATUS_NAMES, is_solved
from ..text.digest import Digest
from ..text.phrases import counted, describe_relaxation, listing
from ..text.rounding import figure, largest_size
from ..text.shown import DisplayedResult
from ..uncertainty.parameters.line import Line
from ..uncertainty.parameters.parameter import (
    Parameter,
    copied_with,
    distribution_of,
    is_one_number,
)
from ..uncertainty.parameters.polynomial_map import PolynomialMap
from ..uncertainty.parameters.sampling import Points
from ..uncertainty.parameters.spec import ModelOrBuilder, UncertaintySpec
from .breakpoints import NotTraced, Point, Tracer
from .frames import frame, status_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

PROBES = 16  # A builder is tried at this many evenly spaced values before the sweep.
MOST_SHOWN = 40  # By default, a printed sweep has at most this many rows.


class Optimum(float):
    """The objective at one value, or NaN. It also has `fun`, `x` and `status`."""

    fun: float
    x: np.ndarray
    status: int


@dataclass(frozen=True)
class PlanChange:
    """The best integers change between the values `low` and `high` of the parameter, between which
    there may be no plan. `changes` maps the name of each one that does to its old and new value."""

    low: float
    high: float
    changes: dict[str, tuple[int, int]]


class Sweep(DisplayedResult):
    """What `sweep` returns.

    Attributes
    ----------
    parameter : str
    exact : bool
        Whether `values` are the breakpoints, and not a grid.
    values : (k,) array
        Rising from `low` to `high`. If `exact`, the objective is linear between two of them.
    fun, status : (k,) arrays
        `fun` is NaN where there is no optimum.
    x : (k, n) array
        If `exact`, under moving costs each x holds up to the next value, and under moving limits
        it goes there in a straight line.
    plan_changes : list
        Each place at which an integer program's plan changes, with its `low`, `high` and `changes`.
    relaxed : int
        The integer variables that were made continuous.
    notes : list of str
    """

    def __init__(self, parameter: str, tracer: Tracer, points: list[Point], exact: bool) -> None:
        self.parameter = parameter
        self.exact = exact
        self.values = np.array([point.value for point in points])
        self.fun = np.array([point.fun for point in points])
        self.status = np.array([point.status for point in points], np.int8)
        self.x = np.array([point.x for point in points])
        self.plan_changes = [
            _plan_change(tracer, *pair)
            for pair in itertools.pairwise(point for point in points if is_solved(point.status))
            if tracer.integers_differ(*pair)
        ]
        self.relaxed: int = getattr(tracer.line.model, "relaxed_count", 0)
        self.notes = [] if exact else [_why_a_grid(tracer, len(points))]
        self._tracer = tracer
        self._points = points

    @overload
    def at(self, value: float) -> Optimum: ...

    @overload
    def at(self, value: Sequence[float] | np.ndarray) -> np.ndarray: ...

    @quiet
    def at(self, value: npt.ArrayLike) -> Optimum | np.ndarray:
        """Returns the optimal objective at a value within the range, from a checked solve.

        It is a float that also has `x` and `status`. An array of values gives an array.
        """
        if np.ndim(value):
            return np.vectorize(self.at, [float])(value)
        value = real_number("value", value)
        low, high = self.values[[0, -1]]
        if not low <= value <= high:
            raise ValueError(f"{value:g} lies outside this sweep, from {low:g} to {high:g}")
        point = self._tracer.point(value, self._points[np.abs(self.values - value).argmin()])
        optimum = Optimum(point.fun)
        optimum.fun = point.fun
        optimum.x = point.x
        optimum.status = point.status
        return optimum

    def crossing(self, level: float = 0.0) -> float | None:
        """Returns the least value at which the objective reaches `level`, or else None."""
        return next(iter(self.crossings(level)), None)

    def crossings(self, level: float = 0.0) -> list[float]:
        """Returns all the values at which the objective reaches `level`, in rising order.

        Where the objective stays at `level`, only the ends of that stretch are returned.
        """
        above = self.fun - real_number("level", level)
        above[np.abs(above) <= 1e-13 * np.array([point.size for point in self._points])] = 0
        is_inner = np.append(above[1:] == 0, False) & np.append(False, above[:-1] == 0)
        crossings = self.values[(above == 0) & ~is_inner].tolist()
        for k in np.flatnonzero(np.sign(above[:-1]) * np.sign(above[1:]) < 0):
            left, right = self.values[k : k + 2].tolist()
            if self.exact:
                crossings.append(
                    left + (right - left) * float(above[k] / (above[k] - above[k + 1]))
                )
            else:
                crossings.append(self._bisect(left, right, level, above[k] > 0))
        return sorted(crossings)

    def _bisect(self, left: float, right: float, level: float, starts_above: bool) -> float:
        """Returns the value between `left` and `right` at which the objective crosses `level`."""
        for _ in range(42):
            middle = (left + right) / 2
            if (self.at(middle) > level) == starts_above:
                left = middle
            else:
                right = middle
        return (left + right) / 2

    def to_pandas(self) -> "DataFrame":
        """Returns a DataFrame with the status, the objective and each variable at each value."""
        return frame(
            (self.parameter, self.values),
            {"status": status_names(self.status), "objective": self.fun},
            variable=zip(self._tracer.line.model.column_names, self.x.T, strict=True),
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the objective along the parameter, on `ax` or on new axes, and returns those."""
        from ..report.axes import curve

        return curve(ax, self, getattr(self._tracer.line.model, "objective_name", "residual"))

    def _digest(self) -> Digest:
        return digest_of(self, self._tracer.line.model)


@quiet
def sweep(
    model: ModelOrBuilder,
    parameter: Parameter | str,
    low: float | None = None,
    high: float | None = None,
    *,
    engine: str = "auto",
) -> Sweep:
    """Traces the optimum as one parameter goes from `low` to `high`, and all else stays as given.

    The path is exact if the parameter enters a linear program linearly, and only its costs or only
    its limits; a builder function must be declared with `polynomial` for that. Otherwise it is a
    grid that is refined where the objective bends.

    The grid has 65 even steps and the value of the model as given, and grows to at most 400 values.
    It is also refined where the status, or the reason for infeasibility, changes. An integer
    program has a grid of up to 1,000 values, and a gap of 1e-9. If the grid has room, each of its
    changes of plan is located to a millionth of the range.

    Parameters
    ----------
    model
        As for `study`.
    parameter : Parameter, or the name of a builder's argument, a tool's parameter or a cell
    low, high : float, optional
        By default the ends of its distribution, or of the central 99.7% of an unbounded one.
    engine : {"auto", "fused", "array"}

    Returns
    -------
    Sweep
    """
    parameter = Parameter(parameter) if isinstance(parameter, str) else parameter
    if not isinstance(parameter, Parameter):
        raise TypeError(f"sweep takes one Parameter, not {parameter!r:.80}")
    if not is_one_number(parameter):
        raise ValueError(
            f"a sweep moves one number, and {parameter.name!r} has many draws or labels. Sweep a "
            "plain parameter that scales the same numbers, or compare them in a study"
        )
    low = distribution_of(parameter).range[0] if low is None else real_number("low", low)
    high = distribution_of(parameter).range[1] if high is None else real_number("high", high)
    if not 0 < high - low < np.inf:
        raise ValueError(f"a sweep needs low < high, not {low:g} and {high:g}")
    spec = UncertaintySpec(model, [copied_with(parameter, f"uniform({low!r}, {high!r})")])
    probes = Points.of(np.linspace(low, high, PROBES)[:, None])
    polynomials = spec.source(probes, PROBES, "random").polynomials
    build = spec.build if polynomials.is_tabled else None
    line = Line(spec.model, polynomials, np.array([low]), 0, build)
    tracer = Tracer(line, choice("engine", engine, ENGINES))
    if tracer.is_exact:
        with contextlib.suppress(NotTraced):
            return Sweep(parameter.name, tracer, tracer.exact(low, high), exact=True)
    points = tracer.grid(low, high, _nominal_value(spec, polynomials))
    return Sweep(parameter.name, tracer, points, exact=False)


def _plan_change(tracer: Tracer, left: Point, right: Point) -> PlanChange:
    names = tracer.line.model.column_names
    changed = [j for j in tracer.integers.tolist() if left.x[j] != right.x[j]]
    changes = {names[j]: (int(left.x[j]), int(right.x[j])) for j in changed}
    return PlanChange(left.value, right.value, changes)


def _nominal_value(spec: UncertaintySpec, polynomials: PolynomialMap) -> float:
    """Returns the parameter's value in the model as given, or NaN if that is not known. The model
    may have an optimum only in a narrow window around it."""
    default = spec.builder.defaults.get(spec.names[0]) if spec.builder else None
    if isinstance(default, int | float):
        return float(default)
    return polynomials.nominal_value(spec.model)


def _why_a_grid(tracer: Tracer, count: int) -> str:
    """Returns the note that says why a sweep of `count` values is not exact."""
    if tracer.is_exact:
        reason = "some values have no optimum, and the edges of those could not be traced"
    elif len(tracer.integers):
        reason = "the model has integer variables"
    elif tracer.line.build:
        reason = (
            "the model's numbers are not known to be linear in the parameter. If a function's "
            "are, declare it with lx.polynomial"
        )
    else:
        reason = (
            "an exact path needs a linear program that the parameter enters linearly, in its "
            "costs alone or its limits alone"
        )
    return f"This is a refined grid of {count} values, and may miss a narrow feature: {reason}."


def digest_of(path: Sweep, model: Model, most: int = MOST_SHOWN) -> Digest:
    """Returns the sentences and the table, of at `most` so many rows, that show a sweep."""
    name = getattr(model, "objective_name", "residual")
    span = f"{path.parameter} from {figure(path.values[0])} to {figure(path.values[-1])}"
    bends = f": {counted(len(path.values) - 2, 'breakpoint')}" if path.exact else ""
    lines = [f"The {'exact ' * path.exact}path of {name}, with {span}{bends}."]
    if path.relaxed:
        lines.append(describe_relaxation(path.relaxed))
    lines += path.notes
    if path.plan_changes:
        return _digest_of_changes(path, name, lines, most)
    if has_integers(model):
        lines.append("The best integers are the same at all those values that have a plan.")
    shown = np.unique(np.linspace(0, len(path.values) - 1, most).round().astype(int))
    if len(shown) < len(path.values):
        lines.append(f"The table has {len(shown)} of its {len(path.values):,} values.")
    values, fun = path.values[shown], path.fun[shown]
    rises = np.diff(fun)
    rises[np.abs(rises) <= 1e-12 * np.abs(fun[1:])] = 0.0  # These are rounding error.
    slopes = itertools.chain(rises / np.diff(values), [np.nan])
    rows = [[*_cells(path, k), figure(slope)] for k, slope in zip(shown, slopes, strict=True)]
    return Digest(lines, [path.parameter, name, "slope to the next"], rows)


def _cells(path: Sweep, k: int, digits: int = 8) -> list[str]:
    """Formats one value of a sweep to so many `digits`, and its objective or else its status."""
    value = figure(path.values[k], digits, beside=largest_size(path.values[[0, -1]]))
    fun = figure(path.fun[k], 8, beside=largest_size(path.fun[max(k - 1, 0) : k + 2]))
    return [value, fun if is_solved(path.status[k]) else STATUS_NAMES[path.status[k]]]


def _digest_of_changes(path: Sweep, name: str, lines: list[str], most: int) -> Digest:
    """Shows an integer program's sweep: its ends, and each place at which its plan changes."""
    after = {change.high: change for change in path.plan_changes}
    is_shown = np.isin(path.values, list(after))
    is_shown[[0, -1]] = True
    is_shown[1:] |= np.diff(is_solved(path.status))
    rows = []
    for k in np.flatnonzero(is_shown).tolist():
        changes = after[path.values[k]].changes if path.values[k] in after else {}
        words = [f"{variable} {old:,} → {new:,}" for variable, (old, new) in changes.items()]
        rows.append([*_cells(path, k, 6), listing(words) if words else ""])
    lines.append(f"The best integers change at {counted(len(after), 'place')}.")
    if len(rows) > most:
        lines.append(f"The table has the first {most} of its {len(rows):,} rows.")
    return Digest(lines, [path.parameter, name, "what changes there"], rows[:most])
