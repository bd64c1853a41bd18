"""The bounded Chebyshev fit (Rosen 1967), through its dual linear program.

With x measured from an origin, r = b - A origin, and the bounds as low <= x - origin <= high,
the dual is

    maximise r (u - v) - high p + low q
    with A'(u - v) - p + q = 0,  sum(u + v) <= 1,  and u, v, p, q >= 0.

It has n + 1 rows however many observations there are, and their multipliers are x and the fit.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ...kernels.engine import Engine
from ...linalg.batched import choose, clipped, identity, join, quiet, times
from ...models.arrays import Array, Arrays, full, namespace
from ...models.matrix import DenseMatrix
from ...models.model import Model
from ...models.problems import Minimax
from ...models.status import INFEASIBLE, INVALID, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.dust import fit_without_dust
from ..base.instances import Answers, MinimaxFits, Programs, Start
from ..base.masked import amend
from ..base.options import Options
from ..fit.check import judge_minimax
from ..lp.minimise import minimise
from .method import Method, basis_from


@dataclass(frozen=True)
class MinimaxDual(Method):
    solves = Minimax
    guess_field = "basis"

    @quiet
    def run(self, model: Minimax, batch: Arrays, start: Start, options: Options) -> Answers:
        """From the centre, so that a variable which the data leave open stays there. If that
        costs an instance too many digits, it is solved again from zero."""
        fits = MinimaxFits.of(batch)
        solve = partial(_from_origin, options)
        found = solve(fits, fits.center, start)
        shifted = namespace(fits.b).any(fits.center != 0, axis=1)
        failed = shifted & (found.status == NUMERICAL)
        return amend(failed, found, solve, fits, 0 * fits.center, start)

    def entries(self, model: Model, engine: Engine) -> int:
        m, n = model.shape
        return 2 * (n + 1) * (m + n) + 16 * (m + n)

    def guess(self, model: Model, start: Any) -> Array:
        m, n = model.shape
        return basis_from(model, start, 2 * m + 3 * n + 1)

    @classmethod
    def refusal(cls, option: str) -> str:
        advice = "; give the model a bound" if option == "epsilon" else ""
        return super().refusal(option) + advice


def _dual(fits: MinimaxFits, origin: Array) -> Programs:
    xp = namespace(origin)
    real, b = fit_without_dust(fits.A, fits.b)
    A = real.dense()
    m, n = real.shape
    r = b - times(A, origin)
    bound = fits.bound[:, None]
    ends = join([fits.center - origin + bound, origin - fits.center + bound])
    absent = (ends == xp.inf) | (bound < 0)
    eye = identity(A, n, n)[None, ...]
    total = join([full(A, (1, 1, 2 * m), 1.0), full(A, (1, 1, 2 * n), 0.0)])
    of_bounds = xp.where(absent, 0.0, xp.full_like(ends, xp.inf))
    return Programs(
        c=join([r, -r, xp.where(absent, 0.0, -ends)]),
        A=DenseMatrix(join([join([A.mT, -A.mT, -eye, eye]), total], axis=1)),
        row_lower=join([full(A, (1, n), 0.0), full(A, (1, 1), -xp.inf)]),
        row_upper=join([full(A, (1, n), 0.0), full(A, (1, 1), 1.0)]),
        lower=full(A, (1, 2 * m + 2 * n), 0.0),
        upper=join([full(A, (1, 2 * m), xp.inf), of_bounds]),
        # Beside the dual's own ones, small data could pass for dust. The fit's is gone already.
        face_value=True,
    )


def _from_origin(options: Options, fits: MinimaxFits, origin: Array, start: Start) -> Answers:
    xp = namespace(origin)
    m, n = fits.A.shape
    found = minimise(_dual(fits, origin), options, start, maximize=True)
    bound = fits.bound[:, None]
    x = clipped(origin + found.row_duals[:, :n], fits.center - bound, fits.center + bound)
    weights = found.x[:, :m] - found.x[:, m : 2 * m]
    error, fun = judge_minimax(fits, x, found.row_duals[:, n], weights)
    status = found.status
    of_the_dual = (status == OPTIMAL) | (status == INFEASIBLE) | (status == UNBOUNDED)
    status = xp.where(of_the_dual, NUMERICAL, status)
    status = xp.where(error <= options.tol, OPTIMAL, status)
    status = xp.where((fits.bound < 0) & (status != INVALID), INFEASIBLE, status)
    no_point = (status == INFEASIBLE) | (status == INVALID)
    return Answers(
        x=choose(no_point, xp.nan, x),
        fun=choose(no_point, xp.nan, fun),
        status=status,
        nit=found.nit,
        error=xp.where(status == INFEASIBLE, 0.0, xp.where(status == INVALID, xp.nan, error)),
        basis=found.basis,
    )
