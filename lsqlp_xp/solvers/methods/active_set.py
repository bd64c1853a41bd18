"""The methods for a bounded least-squares fit: plain, or with a ridge or equalities."""

from dataclasses import dataclass

from ...kernels.engine import Engine
from ...models.arrays import Array, ArrayLike, Arrays, check_vector, convert, full, namespace
from ...models.model import Model
from ...models.problems import LeastSquares
from ...models.solution import Solution
from ..base.instances import Answers, Equalities, Factors, Fits, Start
from ..base.options import Options
from ..fit.equalities import fit_with_equalities
from ..fit.factors import shared_factors
from ..fit.fit import fit
from ..fit.full_model import FullFit
from .method import Method


@dataclass(frozen=True)
class ActiveSet(Method):
    """Solves a least-squares fit by the active-set method of fit/active_set.py."""

    solves = LeastSquares
    guess_field = "x"

    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        if "A_eq" in batch:
            return fit_with_equalities(Fits.of(batch), Equalities.of(batch), options, start)
        return fit(Fits.of(batch), options, start)

    def entries(self, model: Model, engine: Engine) -> int:
        """Counts a matrix for each instance if a ridge or equalities add rows to it.

        The array engine and the retries write those rows out, even if the instances share A.
        """
        m, n = model.shape
        has_more_rows = self.epsilon is not None or isinstance(model, FullFit)
        return (m + n) * n if has_more_rows else super().entries(model, engine)

    def guess(self, model: Model, start: Solution | ArrayLike) -> Array:
        point = convert(A=model.A, start=start.x if isinstance(start, Solution) else start)["start"]
        point = namespace(point).astype(point, model.A.dtype)
        return check_vector("start", point, model.shape[1], "number of columns of A")

    def factors(self, A: Array, engine: Engine) -> Factors | None:
        return shared_factors(A, engine)


@dataclass(frozen=True)
class Ridge(ActiveSet):
    """Solves a fit with |epsilon x|^2 added to the squared residual. `fun` leaves that term out."""

    epsilon: float = 0.0

    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        ridge = {"epsilon": full(batch["b"], (1, 1), self.epsilon)}
        return super().run(model, batch | ridge, start, options)
