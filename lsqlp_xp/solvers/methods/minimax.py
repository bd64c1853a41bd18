"""Solves the bounded Chebyshev fit (Rosen 1967).

The fused engine first gives a tall fit to the exchange method's kernel. Any fit that is left goes
to the simplex method, on the dual linear program.

Measure x from an origin, so that w = x - origin and r = b - A origin. The fit is then

    minimise t  with  -t <= r - A w <= t  and  low <= w <= high.

With the multipliers u and v for the two sides of the residuals, and p and q for the upper and the
lower bounds, its dual is

    maximise r (u - v) - high p + low q
    with A'(u - v) - p + q = 0,  sum(u + v) <= 1,  and u, v, p, q >= 0.

The dual has n + 1 rows however many observations there are, so its basis is small. The multipliers
of those rows are w and t.

The simplex method stops within its tolerances, which in an ill-conditioned fit can be far from the
optimum. The exchange method of minimax/exchange.py goes on from there, in twice the precision.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...kernels.engine import Engine
from ...linalg.batched import choose, clipped, identity, join, quiet, times
from ...models.arrays import Array, ArrayLike, Arrays, full, namespace
from ...models.matrix import DenseMatrix
from ...models.model import Model
from ...models.problems import Minimax
from ...models.solution import Solution
from ...models.status import INFEASIBLE, INVALID, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.instances import Answers, MinimaxFits, Programs, Start
from ..base.masked import update_where
from ..base.negligible import fit_without_negligible
from ..base.options import Options
from ..base.state import choose_each
from ..fit.check import judge_minimax
from ..lp.minimise import minimise
from ..minimax.doubts import is_better, is_doubtful, may_be_singular
from ..minimax.exchange import exchange
from ..minimax.fused import has_kernel, in_kernel, is_tall
from .method import Method, basis_from


@dataclass(frozen=True)
class MinimaxDual(Method):
    """Solves a minimax fit by the exchange method, or by the simplex method on its dual."""

    solves = Minimax
    guess_field = "basis"

    @quiet
    def run(self, model: Minimax, batch: Arrays, start: Start, options: Options) -> Answers:
        fits = MinimaxFits.of(batch)
        if not (is_tall(fits.A.shape) and has_kernel(fits, options)):
            return _by_simplex(options, fits, start)

        def again(fits: MinimaxFits, start: Start, failed: Answers) -> Answers:
            answers = _by_simplex(options, fits, start)
            return replace(answers, nit=answers.nit + failed.nit)

        answers = in_kernel(fits, start.guess, options)
        return update_where(answers.status != OPTIMAL, answers, again, fits, start, answers)

    def entries(self, model: Model, engine: Engine) -> int:
        m, n = model.shape
        return 2 * (n + 1) * (m + n) + 16 * (m + n)

    def guess(self, model: Model, start: Solution | ArrayLike) -> Array:
        m, n = model.shape
        return basis_from(model, start, 2 * m + 3 * n + 1)

    @classmethod
    def refusal(cls, option: str) -> str:
        advice = "; give the model a bound" if option == "epsilon" else ""
        return super().refusal(option) + advice


def _by_simplex(options: Options, fits: MinimaxFits, start: Start) -> Answers:
    """Solves the dual, and refines the answers that are not clearly as good as rounding allows.

    The centre is the origin, so that a variable that the data leave open stays there. If that costs
    an instance too many digits, it is solved again from zero.
    """
    solve = partial(_from_origin, options)
    answers = solve(fits, fits.center, start)
    shifted = namespace(fits.b).any(fits.center != 0, axis=1)
    failed = shifted & (answers.status == NUMERICAL)
    answers = update_where(failed, answers, solve, fits, 0 * fits.center, start)
    if not options.retries:
        return answers
    warm, cold = partial(_refined, options, True), partial(_refined, options, False)
    answers = update_where(is_doubtful(fits, answers), answers, warm, fits, answers)
    return update_where(may_be_singular(fits, answers), answers, cold, fits, answers)


def _refined(options: Options, is_warm: bool, fits: MinimaxFits, answers: Answers) -> Answers:
    """Solves again by the exchange method, and returns the better of each two answers.

    The array engine's version factors each reference, so it can go on where the kernel gives up.
    """
    on_arrays = partial(exchange, options=options, is_warm=is_warm)
    if has_kernel(fits, options):
        refined = in_kernel(fits, answers.basis if is_warm else None, options, allows_huge=True)
        refined = update_where(refined.status != OPTIMAL, refined, on_arrays, fits, answers.basis)
    else:
        refined = on_arrays(fits, answers.basis)
    chosen = choose_each(is_better(fits, refined, answers), refined, answers)
    return replace(chosen, nit=answers.nit + refined.nit)


def _dual(fits: MinimaxFits, origin: Array) -> Programs:
    """Returns the dual programs, whose variables are (u, v, p, q)."""
    xp = namespace(origin)
    significant, b = fit_without_negligible(fits.A, fits.b)
    A = significant.dense()
    m, n = significant.shape
    r = b - times(A, origin)
    bound = fits.bound[:, None]
    ends = join([fits.center - origin + bound, origin - fits.center + bound])
    absent = (ends == xp.inf) | (bound < 0)
    eye = identity(A, n, n)[None, ...]
    total = join([full(A, (1, 1, 2 * m), 1.0), full(A, (1, 1, 2 * n), 0.0)])
    bound_caps = xp.where(absent, 0.0, xp.full_like(ends, xp.inf))
    return Programs(
        c=join([r, -r, xp.where(absent, 0.0, -ends)]),
        A=DenseMatrix(join([join([A.mT, -A.mT, -eye, eye]), total], axis=1)),
        row_lower=join([full(A, (1, n), 0.0), full(A, (1, 1), -xp.inf)]),
        row_upper=join([full(A, (1, n), 0.0), full(A, (1, 1), 1.0)]),
        lower=full(A, (1, 2 * m + 2 * n), 0.0),
        upper=join([full(A, (1, 2 * m), xp.inf), bound_caps]),
        # Small data could look negligible beside the ones that the dual adds to the matrix. The
        # entries that are negligible in the fit have been removed already.
        face_value=True,
    )


def _from_origin(options: Options, fits: MinimaxFits, origin: Array, start: Start) -> Answers:
    """Solves the dual about `origin`, and checks its multipliers as the answer to the fit."""
    xp = namespace(origin)
    m, n = fits.A.shape
    dual = minimise(_dual(fits, origin), options, start, maximize=True)
    bound = fits.bound[:, None]
    x = clipped(origin + dual.row_duals[:, :n], fits.center - bound, fits.center + bound)
    weights = dual.x[:, :m] - dual.x[:, m : 2 * m]
    error, fun = judge_minimax(fits, x, dual.row_duals[:, n], weights)
    status = dual.status
    dual_settled = (status == OPTIMAL) | (status == INFEASIBLE) | (status == UNBOUNDED)
    status = xp.where(dual_settled, NUMERICAL, status)
    status = xp.where(error <= options.tol, OPTIMAL, status)
    status = xp.where((fits.bound < 0) & (status != INVALID), INFEASIBLE, status)
    lacks_point = (status == INFEASIBLE) | (status == INVALID)
    return Answers(
        x=choose(lacks_point, xp.nan, x),
        fun=choose(lacks_point, xp.nan, fun),
        status=status,
        nit=dual.nit,
        error=xp.where(status == INFEASIBLE, 0.0, xp.where(status == INVALID, xp.nan, error)),
        basis=dual.basis,
    )
