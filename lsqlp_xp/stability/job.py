"""A study's fixed facts: all that is needed to make and solve any of its copies, anywhere."""

import functools
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..models.arrays import Arrays, to_numpy
from ..models.problems import LinearProgram, Model, column_limits
from ..models.solution import INVALID, OPTIMAL
from ..solvers.dispatch import Method, solve_arrays
from ..solvers.options import resolve
from .noise import Noise
from .perturbation import REACH, Perturbation, deviations, perturb

TOLERANCE = 1e-9
ALARM = 10  # times the noise: where a spread or a violation becomes a finding

AnyModel = TypeVar("AnyModel", bound=Model)


@dataclass
class Watch:
    """The rows that the nominal plan can break, inequalities first, with their thresholds."""

    rows: np.ndarray
    inequalities: int
    tolerance: np.ndarray
    alarm: np.ndarray
    scale: (
        np.ndarray
    )  # what a violation is relative to: the limit or, if that is 0, the largest term


@dataclass
class Job:
    model: Model  # in NumPy and float64
    noise: tuple[Noise, ...]
    scenarios: Arrays | None  # first axis: the scenarios, or 1 for an array that they share
    seed: int
    method: Method
    keep: int
    nominal: Arrays

    @functools.cached_property
    def perturbation(self) -> Perturbation:
        if self.scenarios is None:
            return perturb(self.model, self.noise)
        return deviations(self.model, self.scenarios)

    def kept(self, copies: range) -> int:
        """How many of these copies have their x kept."""
        return min(max(self.keep - copies.start, 0), len(copies))

    @property
    def has_plan(self) -> bool:
        return bool(self.nominal["status"] == OPTIMAL)

    @functools.cached_property
    def units(self) -> np.ndarray:
        """The natural size of each variable, and for a linear program of each row and the
        objective."""
        if isinstance(self.model, LinearProgram):
            return self.nominal["units"]
        sizes = np.abs(self.model.A).max(axis=0, initial=0.0)
        return (np.abs(self.model._arrays()["b"]).max(initial=0.0) or 1.0) / np.where(
            sizes > 0, sizes, 1.0
        )

    @functools.cached_property
    def signature_weights(self) -> np.ndarray:
        """Whole numbers, so that a plan's signature is an exact sum."""
        mixed = np.arange(1, self.model.shape[1] + 1, dtype=np.uint64) * np.uint64(
            0x9E3779B97F4A7C15
        )
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        return (mixed >> np.uint64(28)).astype(float)

    def states(self, x: Any, model: Model | None = None) -> Any:
        """Each variable's part in a plan: 0 off, 1 between its bounds, 2 on the lower, 3 on the
        upper."""
        return plan_states(np, x, *column_limits(model or self.model), self.units[: x.shape[-1]])

    @functools.cached_property
    def watch(self) -> Watch:
        model, noise, none = self.model, self.perturbation, np.empty(0)
        if not (isinstance(model, LinearProgram) and self.has_plan):
            return Watch(np.empty(0, np.int64), 0, none, none, none)
        x, activity = np.abs(self.nominal["x"]), self.nominal["activity"]
        lower, upper, terms = model.row_lower, model.row_upper, np.abs(model.A) * x
        at_top = upper - activity <= activity - lower
        limit = np.abs(np.where(at_top, upper, lower))
        limit[np.isinf(limit)] = 0
        unit = self.units[len(x) : -1]
        tolerance = TOLERANCE * (terms.sum(axis=1) + limit + unit / 8)
        # A row's own noise is the mean relative width of its uncertain terms.
        ones = np.ones(3)
        coefficients = noise.widths(model, "A", ones)
        sides = np.where(
            at_top, *(noise.widths(model, k, ones) for k in ("row_upper", "row_lower"))
        )
        width = coefficients @ x + sides
        size = (terms * (coefficients > 0)).sum(axis=1) + limit * (sides > 0)
        scale = np.where(limit > 0, limit, terms.max(axis=1, initial=0.0))
        scale = np.where(scale > tolerance, scale, unit)
        alarm = (
            ALARM
            * scale
            * np.divide(width, size, np.full(len(size), np.inf), where=size > tolerance)
        )

        reach = noise.widths(model, "A", REACH) @ x
        room_up = upper - activity - noise.widths(model, "row_upper", REACH)
        room_down = activity - lower - noise.widths(model, "row_lower", REACH)
        can_break = (reach - np.minimum(room_up, room_down) > tolerance) | (
            self.scenarios is not None
        )
        groups = [np.flatnonzero(can_break & kind) for kind in (lower < upper, lower >= upper)]
        rows = np.concatenate(groups)
        return Watch(
            rows, len(groups[0]), tolerance[rows], np.maximum(alarm, tolerance)[rows], scale[rows]
        )


def plan_states(xp: Any, x: Any, lower: Any, upper: Any, unit: Any) -> Any:
    slack, one = TOLERANCE * unit, xp.ones_like(x)
    place = xp.where(x - lower <= slack, 2 * one, xp.where(upper - x <= slack, 3 * one, one))
    return xp.where(xp.abs(x) > slack, place, 0.0)


def on_host(model: AnyModel) -> AnyModel:
    """A private copy of a model, in NumPy and float64."""
    return model.replace(
        **{k: np.array(to_numpy(v), float, order="C") for k, v in model._arrays().items()}
    )


def solve_nominal(model: Model, method: Method, engine: str) -> Arrays:
    found = solve_arrays(model, method, None, resolve(model.A, engine, 1))
    if found["status"] == INVALID:
        for name, values in model._arrays().items():
            bad = ~np.isfinite(values) if name in ("A", "b", "c", "center") else np.isnan(values)
            for place in np.argwhere(bad)[:1].tolist():
                raise ValueError(
                    f"the model cannot be studied: {name}{place} is {values[tuple(place)]}"
                )
    return found
