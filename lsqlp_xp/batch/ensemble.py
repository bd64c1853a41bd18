"""An `Ensemble` is all the copies of one model, with what is needed to solve and count them.

It can be pickled, so any worker of a cluster can make and solve any of the copies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..models.arrays import Array, namespace
from ..models.model import Model, arrays_of, column_limits, matrix_of
from ..models.problems import weighted
from ..models.solution import Solution
from ..models.status import INVALID, is_solved
from ..solvers.base.instances import Answers
from ..solvers.dispatch import solve_by
from ..solvers.engines import resolve
from ..solvers.lp.polishing import polished_error
from ..solvers.methods.method import Method
from ..uncertainty.commitment import Commitment
from ..uncertainty.outputs import Outputs
from ..uncertainty.perturbation.base import Perturbation
from ..uncertainty.perturbation.parametric import ParametricPerturbation
from .monitoring import TOLERANCE, MonitoredConstraints

# Where the noise breaks a tie, the wrong vertex passes in about this share of the copies.
ERROR_PER_WIDTH = 1e-7
INTEGER_MODULUS = 1021  # A signature takes each integer modulo this prime, to stay exact.


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble:
    """The copies of one model.

    Attributes
    ----------
    perturbation, seed
        These give the numbers of the copy with any index.
    method
        The method that solves each copy.
    nominal
        The solution of the unperturbed model. The copies start from it.
    tol
        The largest error with which a copy's answer passes its check.
    outputs
        The quantities that a caller may ask of each copy, beside its objective.
    commitment
        The committed variables, if there are any. The model then has them fixed at the
        commitment's values, for which a solver is prepared.
    expected_values
        Other values of the committed variables that a caller expects to ask for. Any values may be
        asked for, but a solver that is also prepared for these is faster near them.
    """

    perturbation: Perturbation
    seed: int
    method: Method
    nominal: Answers
    tol: float = TOLERANCE
    outputs: Outputs = field(default_factory=Outputs)
    commitment: Commitment | None = None
    expected_values: Sequence[np.ndarray] = ()

    @property
    def model(self) -> Model:
        """The unperturbed model, in NumPy and float64."""
        return self.perturbation.model

    def committed(self, commitment: Commitment, nominal: Answers | None = None) -> "Ensemble":
        """Returns the same copies with some variables fixed. `nominal` is the solution of the
        committed model, if that is known already."""
        perturbation = commitment.applied(self.perturbation)
        added_rows = perturbation.model.shape[0] - self.model.shape[0]
        return replace(
            self.with_copies(perturbation),
            nominal=nominal or solve_on_host(perturbation.model, self.method, tol=self.tol),
            outputs=self.outputs.with_more_rows(self.model, added_rows),
            commitment=commitment,
        )

    def with_copies(self, perturbation: Perturbation) -> "Ensemble":
        """Returns an ensemble of other copies of the same model, without outputs."""
        return Ensemble(
            perturbation=perturbation,
            seed=self.seed,
            method=self.method,
            nominal=self.nominal,
            tol=self.tol,
        )

    @property
    def sense(self) -> float:
        """This is 1 if a higher objective is worse, and -1 if it is better."""
        return -1.0 if getattr(self.model, "maximize", False) else 1.0

    @property
    def is_listed(self) -> bool:
        """Whether the copies are all there are, as scenarios are, rather than a sample."""
        return not self.perturbation.is_sample

    @property
    def has_parameters(self) -> bool:
        return isinstance(self.perturbation, ParametricPerturbation)

    @cached_property
    def integers(self) -> np.ndarray:
        """The indices of the integer variables."""
        return np.flatnonzero(getattr(self.model, "integrality", ()))

    @property
    def bounds_move(self) -> bool:
        return self.perturbation.moves(*self.model.kind.bounds)

    @property
    def has_plan(self) -> bool:
        """Whether the unperturbed model has an optimum, or at least a checked integer plan."""
        return bool(is_solved(self.nominal.status))

    @property
    def copy_size(self) -> int:
        """The number of a copy's non-zeros, rows and columns. The work on it grows with this."""
        return int(np.count_nonzero(self.perturbation.nominal["A"])) + sum(self.model.shape)

    def target_near(self, error: float) -> float:
        """Returns the error above which a kernel should leave an optimum to be polished.

        That is the given `error`, unless the noise is so narrow that it could hide there. It is
        never below what `solve` accepts, and never above `tol`.
        """
        error = min(error, ERROR_PER_WIDTH * self.perturbation.least_width)
        return min(max(error, polished_error(self.model.shape[0], self.nominal.x)), self.tol)

    @cached_property
    def scale_factors(self) -> np.ndarray:
        """The natural size of each variable. For a linear program, those of the rows and of the
        objective follow."""
        if self.nominal.scale_factors is not None:
            scale_factors = np.array(self.nominal.scale_factors)
            scale_factors[self.integers] = 1.0
            return scale_factors
        A = abs(matrix_of(self.model))
        sides = np.abs([getattr(self.model, name) for name in self.model.kind.blocks.get("b", ())])
        A, sides = A.with_values(weighted(self.model, A.values.T).T), weighted(self.model, sides)
        if self.model.kind.constraints and self.has_plan:  # These may hold x far from the data.
            sides = np.append(sides, A.times(np.abs(self.nominal.x)))
        sizes = A.T.row_maxima()
        side = sides[np.isfinite(sides)].max(initial=0.0)
        return (side or 1.0) / np.where(sizes > 0, sizes, 1.0)

    @property
    def objective_unit(self) -> float:
        """The natural size of the objective. For a fit it is the largest residual at x = 0."""
        if self.nominal.scale_factors is not None:
            return float(self.nominal.scale_factors[-1])
        return float(np.abs(weighted(self.model, self.perturbation.nominal["b"])).max(initial=0.0))

    @cached_property
    def signature_weights(self) -> np.ndarray:
        """A pseudo-random whole number for each variable.

        A plan's *signature* is the sum of these weights times its `choices`. The sum is exact,
        so two copies have the same plan if they have the same signature. The weights come from the
        first steps of the SplitMix64 generator.
        """
        numbers = np.arange(1, self.model.shape[1] + 1, dtype=np.uint64)
        mixed = numbers * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        return (mixed >> np.uint64(28)).astype(float)

    def states(self, x: Array, model: Model | None = None) -> Array:
        """Returns the `choices` of x within the bounds of `model`, or else of this model."""
        bounds = column_limits(model or self.model)
        return self.choices(x, plan_states(x, *bounds, self.scale_factors[: x.shape[-1]]))

    def choices(self, x: Array, states: Array) -> Array:
        """Returns small whole numbers that tell plans apart. They are the `plan_states`, except
        that the plans of an integer program differ in their integers alone."""
        if not len(self.integers):
            return states
        choices = np.zeros(x.shape)
        choices[..., self.integers] = np.nan_to_num(x[..., self.integers]) % INTEGER_MODULUS
        return choices

    @cached_property
    def monitored(self) -> MonitoredConstraints:
        """The limits on which the nominal plan is tried in each copy. Only a study has any."""
        return MonitoredConstraints.nothing()


def plan_states(x: Array, lower: Array, upper: Array, scale: Array) -> Array:
    """Returns each variable's part in a plan: 0 if it is zero, 1 if it lies between its bounds,
    2 if it is on its lower bound, and 3 if it is on its upper bound."""
    xp = namespace(x)
    slack = TOLERANCE * scale
    one = xp.ones_like(x)
    state = xp.where(x - lower <= slack, 2 * one, xp.where(upper - x <= slack, 3 * one, one))
    return xp.where(xp.abs(x) > slack, state, 0.0)


def solve_on_host(
    model: Model,
    method: Method,
    engine: str = "auto",
    start: Solution | None = None,
    tol: float = TOLERANCE,
) -> Answers:
    """Solves one NumPy model on one thread."""
    return solve_by(method, model, resolve(matrix_of(model).values, engine, 1, tol=tol), start)


def solve_nominal(model: Model, method: Method, engine: str, tol: float = TOLERANCE) -> Answers:
    """Solves the model as given. Raises ValueError, with the number at fault, if it is invalid."""
    solution = solve_on_host(model, method, engine, tol=tol)
    if solution.status == INVALID:
        A = matrix_of(model)
        for name, values in arrays_of(model, A.values).items():
            bad = np.isnan(values) if name in model.kind.limits else ~np.isfinite(values)
            for k in np.flatnonzero(bad)[:1]:
                position = A.positions(k) if name == "A" else np.unravel_index(k, values.shape)
                number = f"{name}{list(map(int, position))}"
                raise ValueError(f"the model cannot be studied: {number} is {values.flat[k]}")
    return solution
