"""A study's fixed facts: all that is needed to make and solve any of its copies, anywhere."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..models.arrays import Array, namespace
from ..models.model import Model, arrays_of, column_limits, matrix_of
from ..models.origins import auxiliary_rows_of
from ..models.status import INVALID, OPTIMAL
from ..solvers.base.instances import Answers
from ..solvers.dispatch import solve_by
from ..solvers.engines import resolve
from ..solvers.methods.method import Method
from ..uncertainty.commitment import Commitment
from ..uncertainty.noises import Noises
from ..uncertainty.outputs import Outputs
from ..uncertainty.perturbation import Perturbation
from ..uncertainty.source import Source
from .monitoring import TOLERANCE, MonitoredConstraints, monitored_constraints

Copies = range | np.ndarray  # their indices, which rise


@dataclass(frozen=True)
class Scope:
    """What a study counts and records. It is stored, so a resumed study goes on as it began."""

    bounds: bool = True  # The bounds that the nominal plan breaks are counted, beside the rows.
    equalities: bool = True  # So are the equalities that it misses by more than the noise.
    committed_plan: bool = False  # The whole nominal plan is tried even under a commitment.
    integrality: bool = True  # The model's count of relaxed integer variables is known.
    strict_check: bool = True  # The copies passed the check that docs/guarantees.md describes.


@dataclass(frozen=True, eq=False)
class Counting:
    """What gives a tally's entries their meaning."""

    monitored: MonitoredConstraints
    signature_weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Job:
    model: Model  # in NumPy and float64
    source: Source
    perturbation: Perturbation
    seed: int
    method: Method
    keep: int
    nominal: Answers
    scope: Scope = Scope()
    counting: Counting | None = None  # as it was stored
    outputs: Outputs = field(default_factory=Outputs)
    commitment: Commitment | None = None  # which `model`, `perturbation` and `nominal` then include
    free: "Job | None" = None  # the same copies without it

    def committed(self, commitment: Commitment, nominal: Answers | None = None) -> "Job":
        """`nominal` is the committed model's solution, if that is known."""
        perturbation = commitment.applied(self.perturbation)
        model = perturbation.model
        return replace(
            self,
            model=model,
            perturbation=perturbation,
            nominal=nominal or solve_on_host(model, self.method),
            outputs=self.outputs.with_more_rows(self.model, model.shape[0] - self.model.shape[0]),
            commitment=commitment,
            free=replace(self, keep=0, counting=self._unwatched),
        )

    def with_copies(self, perturbation: Perturbation) -> "Job":
        """Returns a job for other copies of the same model, under any commitment that it includes.
        It keeps only their statuses, their objectives and the statistics of x."""
        plain = replace(self, source=Noises(), outputs=Outputs(), free=None)
        return replace(plain, perturbation=perturbation, keep=0, counting=self._unwatched)

    @property
    def _unwatched(self) -> Counting:
        return Counting(MonitoredConstraints.nothing(), self.signature_weights)

    @property
    def given(self) -> "Job":
        """That of the model as the user gave it."""
        return self.free or self

    @property
    def sense(self) -> float:
        """1 if a higher objective is worse, and -1 if it is better."""
        return -1.0 if getattr(self.model, "maximize", False) else 1.0

    @property
    def extra_shapes(self) -> dict[str, tuple[int, ...]]:
        """Of what is kept of every copy, beside its status and objective."""
        widths = {"inputs": len(self.source.parameter_names), "outputs": len(self.outputs)}
        shapes: dict[str, tuple[int, ...]] = {name: (k,) for name, k in widths.items() if k}
        return shapes | ({"regret": ()} if self.free else {})

    def kept(self, copies: Copies) -> int:
        """How many of these copies have their x kept."""
        return bisect.bisect_left(copies, self.keep)

    @property
    def is_listed(self) -> bool:
        """Whether its copies are all there are, as scenarios are, and not a sample."""
        return self.perturbation.table is not None

    @property
    def bounds_move(self) -> bool:
        return self.perturbation.moves(*self.model.kind.bounds)

    @property
    def tries_plan(self) -> bool:
        """Whether it counts the copies in which the nominal plan misses a limit. Under a commitment
        nobody follows that plan whole."""
        is_whole = self.commitment is None or self.scope.committed_plan
        return self.has_plan and is_whole and not self.moves_nonlinear_constraint

    @cached_property
    def moves_nonlinear_constraint(self) -> bool:
        """Whether the copies differ in a constraint that holds an absolute value or a maximum.
        Only a solve tells if a plan keeps that, since its auxiliary variables must move."""
        rows = auxiliary_rows_of(self.model).in_constraints
        if not rows:
            return False
        moved = self.perturbation.nominal.with_values(self.perturbation.differs)
        return bool((moved.matrix.row_any() | moved["row_lower"] | moved["row_upper"])[rows].any())

    @property
    def has_plan(self) -> bool:
        return bool(self.nominal.status == OPTIMAL)

    @cached_property
    def scale_factors(self) -> np.ndarray:
        """The natural size of each variable, and for a linear program of each row and the
        objective."""
        if self.nominal.scale_factors is not None:
            return self.nominal.scale_factors
        sizes = abs(matrix_of(self.model)).T.row_maxima()
        sides = np.abs([getattr(self.model, name) for name in self.model.kind.blocks.get("b", ())])
        side = sides[np.isfinite(sides)].max(initial=0.0)
        return (side or 1.0) / np.where(sizes > 0, sizes, 1.0)

    @property
    def objective_unit(self) -> float:
        """For a fit, the size of the residual at zero."""
        if self.nominal.scale_factors is not None:
            return float(self.nominal.scale_factors[-1])
        return float(np.abs(vars(self.model)["b"]).max(initial=0.0))

    @cached_property
    def signature_weights(self) -> np.ndarray:
        """Whole numbers, so that a plan's signature is an exact sum."""
        if self.counting:
            return self.counting.signature_weights
        numbers = np.arange(1, self.model.shape[1] + 1, dtype=np.uint64)
        mixed = numbers * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        return (mixed >> np.uint64(28)).astype(float)

    def states(self, x: Array, model: Model | None = None) -> Array:
        """Those of `plan_states`, within the bounds of this `model` or else the job's."""
        return plan_states(
            x, *column_limits(model or self.model), self.scale_factors[: x.shape[-1]]
        )

    @cached_property
    def monitored(self) -> MonitoredConstraints:
        if self.counting:
            return self.counting.monitored
        if not self.tries_plan:
            return MonitoredConstraints.nothing()
        return monitored_constraints(
            self.perturbation,
            self.nominal,
            self.scale_factors,
            bounds=self.scope.bounds,
            equalities=self.scope.equalities,
        )


def indices_at(copies: Copies, places: np.ndarray) -> np.ndarray:
    return copies.start + places if isinstance(copies, range) else copies[places]


def pieces(copies: Any, length: int) -> Iterator[Any]:
    """Of an array or a range."""
    return (copies[first : first + length] for first in range(0, len(copies), length))


def plan_states(x: Array, lower: Array, upper: Array, unit: Array) -> Array:
    """Each variable's part in a plan: 0 off, 1 between its bounds, 2 on the lower, 3 on the
    upper."""
    xp = namespace(x)
    slack = TOLERANCE * unit
    one = xp.ones_like(x)
    place = xp.where(x - lower <= slack, 2 * one, xp.where(upper - x <= slack, 3 * one, one))
    return xp.where(xp.abs(x) > slack, place, 0.0)


def solve_on_host(model: Model, method: Method, engine: str = "auto", start: Any = None) -> Answers:
    return solve_by(method, model, resolve(matrix_of(model).values, engine, 1), start)


def solve_nominal(model: Model, method: Method, engine: str) -> Answers:
    found = solve_on_host(model, method, engine)
    if found.status == INVALID:
        A = matrix_of(model)
        for name, values in arrays_of(model, A.values).items():
            bad = np.isnan(values) if name in model.kind.limits else ~np.isfinite(values)
            for k in np.flatnonzero(bad)[:1]:
                place = A.positions(k) if name == "A" else np.unravel_index(k, values.shape)
                number = f"{name}{list(map(int, place))}"
                raise ValueError(f"the model cannot be studied: {number} is {values.flat[k]}")
    return found
