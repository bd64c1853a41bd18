"""A study's fixed facts: all that is needed to make and solve any of its copies, anywhere."""

import functools
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..models.arrays import Arrays, to_numpy
from ..models.model import Model, arrays_of, column_limits
from ..models.problems import LinearProgram
from ..models.status import INVALID, OPTIMAL
from ..solvers.dispatch import Method, solve_arrays
from ..solvers.engines import resolve
from ..uncertainty.noise import Noise
from ..uncertainty.perturbation import Perturbation, deviations, perturb
from .watch import TOLERANCE, Watch, watch_of

VERSION = 2  # of the store's format, and with it of what a study counts

AnyModel = TypeVar("AnyModel", bound=Model)


@dataclass
class Job:
    model: Model  # in NumPy and float64
    noise: tuple[Noise, ...]
    scenarios: Arrays | None  # first axis: the scenarios, or 1 for an array that they share
    seed: int
    method: Method
    keep: int
    nominal: Arrays
    scenario_names: list[str] | None = None
    version: int = VERSION  # a stored study goes on counting as it began
    widest: float = np.inf  # noise of a greater relative width is left out

    @functools.cached_property
    def perturbation(self) -> Perturbation:
        if self.scenarios is None:
            return perturb(self.model, self.noise).no_wider_than(self.widest, self.model)
        return deviations(self.model, self.scenarios)

    def kept(self, copies: range) -> int:
        """How many of these copies have their x kept."""
        return min(max(self.keep - copies.start, 0), len(copies))

    def scenario_name(self, index: int) -> str:
        return self.scenario_names[index] if self.scenario_names else f"scenario {index}"

    @property
    def counts_bounds(self) -> bool:
        """Whether it counts the bounds that the nominal plan breaks, as well as the rows."""
        return self.version >= 2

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
        return (np.abs(arrays_of(self.model)["b"]).max(initial=0.0) or 1.0) / np.where(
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
        limits = column_limits(model or self.model)
        return plan_states(np, x, *limits, self.units[: x.shape[-1]])

    @functools.cached_property
    def watch(self) -> Watch:
        return watch_of(self)


def plan_states(xp: Any, x: Any, lower: Any, upper: Any, unit: Any) -> Any:
    slack, one = TOLERANCE * unit, xp.ones_like(x)
    place = xp.where(x - lower <= slack, 2 * one, xp.where(upper - x <= slack, 3 * one, one))
    return xp.where(xp.abs(x) > slack, place, 0.0)


def on_host(model: AnyModel) -> AnyModel:
    """A private copy of a model, in NumPy and float64."""
    return model.replace(
        **{k: np.array(to_numpy(v), float, order="C") for k, v in arrays_of(model).items()}
    )


def solve_nominal(model: Model, method: Method, engine: str) -> Arrays:
    found = solve_arrays(model, method, None, resolve(model.A, engine, 1))
    if found["status"] == INVALID:
        for name, values in arrays_of(model).items():
            bad = ~np.isfinite(values) if name in ("A", "b", "c", "center") else np.isnan(values)
            for place in np.argwhere(bad)[:1].tolist():
                raise ValueError(
                    f"the model cannot be studied: {name}{place} is {values[tuple(place)]}"
                )
    return found
