"""A bounded least-squares fit, plain or with a ridge."""

from dataclasses import dataclass, replace
from typing import Any

from ...kernels.engine import Engine
from ...linalg.batched import identity, join, norm, quiet
from ...models.arrays import Array, Arrays, check_vector, convert, full, namespace
from ...models.matrix import DenseMatrix
from ...models.model import Model
from ...models.problems import LeastSquares
from ...models.solution import Solution
from ..base.instances import Answers, Factors, Fits, Start
from ..base.options import Options
from ..fit.fit import fit, shared_factors
from .method import Method


@dataclass(frozen=True)
class ActiveSet(Method):
    solves = LeastSquares
    guess_field = "x"

    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        return fit(Fits.of(batch), options, start)

    def guess(self, model: Model, start: Any) -> Array:
        point = convert(A=model.A, start=start.x if isinstance(start, Solution) else start)["start"]
        point = namespace(point).astype(point, model.A.dtype)
        return check_vector("start", point, model.shape[1], "number of columns of A")

    def factors(self, A: Array) -> Factors | None:
        return shared_factors(A)


@dataclass(frozen=True)
class Ridge(ActiveSet):
    """Adds |epsilon x|^2 to the squared residual. `fun` leaves that out."""

    epsilon: float = 0.0

    @quiet
    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        fits = Fits.of(batch)
        n = fits.A.shape[1]
        penalty = self.epsilon * identity(fits.b, n, n)[None, ...]
        stacked = replace(
            fits,
            A=DenseMatrix(join([fits.A.dense(), penalty], axis=1)),
            b=join([fits.b, full(fits.b, (1, n), 0.0)]),
        )
        found = fit(stacked, options, start)
        return replace(found, fun=norm(fits.A.times(found.x) - fits.b))

    def entries(self, model: Model, engine: Engine) -> int:
        m, n = model.shape
        return (m + n) * n

    def factors(self, A: Array) -> Factors | None:
        return None
