"""The methods for a bounded least-squares fit, with any weights, constraints or ridge."""

from dataclasses import dataclass, replace

from ...kernels.engine import Engine
from ...linalg.batched import quiet
from ...models.arrays import Array, ArrayLike, Arrays, check_vector, convert, full, namespace
from ...models.model import Model, constraint_count
from ...models.problems import LeastSquares
from ...models.solution import Solution
from ..base.instances import Answers, Equalities, Factors, Fits, Start
from ..base.options import Options
from ..fit.equalities import fit_with_equalities
from ..fit.factors import shared_factors
from ..fit.fit import fit
from ..fit.inequalities import by_dual_method
from .method import Method


@dataclass(frozen=True)
class ActiveSet(Method):
    """Solves a least-squares fit by the active-set method of fit/active_set.py."""

    solves = LeastSquares
    guess_field = "x"

    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        fits = quiet(Fits.of)(batch) if "weights" in batch else Fits.of(batch)
        if "weights" in batch and start.factors is not None:  # Those are of the unweighted matrix.
            A = fits.A.dense()
            factors = shared_factors(A, options.engine) if A.shape[0] == 1 else None
            start = replace(start, factors=factors)
        if "A_ub" in batch:
            return by_dual_method(fits, batch, options, start)
        if "A_eq" in batch:
            return fit_with_equalities(fits, Equalities.of(batch), options, start)
        return fit(fits, options, start, refine=True)

    def entries(self, model: Model, engine: Engine) -> int:
        """Counts a matrix for each instance if weights, a ridge or constraints change it.

        The array engine and the retries write such a matrix out, even if the instances share A.
        The kernel for inequalities does not, and it factors a shared A once for each chunk.
        """
        m, n = model.shape
        if self.epsilon is None and model.kind is LeastSquares.kind:
            return super().entries(model, engine)
        height = m + n + (constraint_count(model) if model.kind.constraints else 0)
        is_dual_kernel = engine.launcher is not None and "A_ub" in model.kind.axes
        return height * (8 if is_dual_kernel and _shares_matrices(model) else n)

    def guess(self, model: Model, start: Solution | ArrayLike) -> Array:
        point = convert(A=model.A, start=start.x if isinstance(start, Solution) else start)["start"]
        point = namespace(point).astype(point, model.A.dtype)
        return check_vector("start", point, model.shape[1], "number of columns of A")

    def uses_factors(self, model: Model) -> bool:
        """The dual method, which takes any inequalities, makes its own."""
        return "A_ub" not in model.kind.axes

    def factors(self, A: Array, engine: Engine) -> Factors | None:
        return shared_factors(A, engine)


def _shares_matrices(model: Model) -> bool:
    """Returns whether the model is a batch that varies only in its sides and bounds."""
    axes = model.kind.axes
    names = {"A", "A_ub", "A_eq", "weights", "epsilon"} & set(axes)
    return bool(model.batch_shape) and all(getattr(model, k).ndim == axes[k] for k in names)


@dataclass(frozen=True)
class Ridge(ActiveSet):
    """Solves a fit with |epsilon x|^2 added to the squared residual. `fun` leaves that term out."""

    epsilon: float = 0.0

    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        ridge = {"epsilon": full(batch["b"], (1, 1), self.epsilon)}
        return super().run(model, batch | ridge, start, options)
