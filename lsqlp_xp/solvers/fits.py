"""The public fitting functions: `bounded_lstsq`, `nnls`, `chebyshev` and `nonnegative_solution`.

Each builds a model from its arrays, whose leading axes are the batch, and takes options of `solve`.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

from ..kernels.cuda import solver_teams
from ..kernels.engine import Engine, precision_of
from ..linalg.batched import choose, largest, norm, power_of_two, quiet
from ..models.arrays import Array, ArrayLike, Arrays, full, namespace
from ..models.boundary import DELEGATES_GRADIENT, boundary
from ..models.model import Model
from ..models.problems import LeastSquares, Limits, MatrixLike, Minimax
from ..models.solution import Solution
from ..models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from .accuracy import forms
from .base.instances import Answers, Fits, Programs, Start
from .base.masked import update_where
from .base.options import Options
from .dispatch import solve, solve_by
from .engines import resolve
from .fit.fit import default_step_limit, fit, in_kernel
from .fit.full_model import FullFit
from .fit.single import single_fit
from .lp.cleaning import checked_farkas, checked_point
from .lp.minimise import minimise
from .methods.active_set import ActiveSet
from .methods.minimax import MinimaxDual
from .solutions import as_solution, estimator_of


@dataclass(frozen=True)
class _PointOrProof(ActiveSet):
    """The method of `nonnegative_solution`."""

    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        fits = Fits.of(batch)
        m, n = fits.A.shape
        general = partial(_point_or_proof, options)
        teams = solver_teams(m * n)
        if 0 in (m, n) or not options.engine.can_launch("Fit", precision_of(fits.b), teams):
            return general(fits, start)
        farkas = options.engine.kernels.xp.empty((start.count_with(fits.count), m), fits.b.dtype)
        maxiter = options.step_limit(default_step_limit(n))
        answers, _ = in_kernel(fits, start, maxiter, options, farkas=farkas)
        return update_where(answers.status == NUMERICAL, answers, general, fits, start)

    def entries(self, model: Model, engine: Engine) -> int:
        return math.prod(model.shape)

    def factors(self, A: Array, engine: Engine) -> None:
        """Returns None: the rows are weighted before the fit, so factors of A are of no use."""


def _are_default(
    engine: object, threads: object, maxiter: object, tol: object, start: object
) -> bool:
    """Returns whether the options are the defaults, which `single_fit` needs."""
    is_auto = type(engine) is str and engine == "auto"
    has_threads = threads is None or (type(threads) is int and threads > 0)
    return is_auto and has_threads and maxiter is None and tol is None and start is None


@boundary(DELEGATES_GRADIENT)
def bounded_lstsq(
    A: MatrixLike,
    b: ArrayLike,
    lower: Limits = -math.inf,
    upper: Limits = math.inf,
    *,
    A_ub: "MatrixLike | None" = None,
    b_ub: Limits = None,
    A_eq: "MatrixLike | None" = None,
    b_eq: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    start: Solution | ArrayLike | None = None,
) -> Solution:
    """Minimises ``|A @ x - b|_2`` with ``lower <= x <= upper``, and any linear constraints.

    Parameters
    ----------
    A : (..., m, n) array
        It may have any shape and rank. A matrix shared by many right sides is factored once.
    b : (..., m) array
    lower, upper : (..., n) arrays or scalars
    A_ub, b_ub : (..., q, n) and (..., q) arrays, optional
        They ask for ``A_ub @ x <= b_ub``. An infinite `b_ub` is no limit.
    A_eq, b_eq : (..., p, n) and (..., p) arrays, optional
        ``A_eq @ x == b_eq`` is held to rounding error.
    weights : (..., m) array, optional
        They multiply the residuals before those are squared, as in `numpy.polyfit`. So use one
        over each observation's standard deviation. A weight of zero leaves an observation out.
    epsilon : float or (...) array, optional
        It adds ``|epsilon x|^2`` to the squared residual. Each instance may have its own.
    engine, threads, maxiter, tol
        These are as for `solve`.
    start : Solution or (..., n) array, optional

    Returns
    -------
    Solution
        `fun` is the norm of ``weights * (A @ x - b)`` alone. With constraints, `row_duals` has the
        multipliers of A_ub's rows and then A_eq's, and `reduced_costs` has those of the bounds.
        Each is the change in half the minimised sum of squares per unit of its limit. If the
        constraints cannot be met within the bounds, `farkas` weighs their rows into a proof.

    Notes
    -----
    Constraints may depend on each other. If a fit has no inequalities, and its equalities disagree
    by less than `tol`, it is optimal and `error` says by how much. Equalities alone are fastest for
    up to 64 variables and equalities together, with a condition number under about 10,000.

    A float32 fit is solved in float64 and rounded if it has constraints, or if its columns are even
    mildly dependent. On a device without float64, such a doubtful fit is `numerical`.

    If heavy rows could hide the light ones, x is refined in twice the precision, which takes a few
    times as long. A ridge's rows count as light, and so does any tiny row. Twice the precision is
    too little from a ratio of about 1e18 between rows, or from about 3e10 if a heavy row
    contradicts a constraint. Such a fit is solved once more on the CPU in hundreds of digits. That
    is far slower, so from about 100 columns, or fewer in a very tall fit, its status is `numerical`
    instead.

    Heavy rows may repeat, add up or contradict each other, and rows that are dependent but for
    rounding count as dependent. From a ratio of about 1e3 they are merged by Gaussian elimination,
    if their rounding error could move x by about 1e-9. Beyond a ratio of about 1e13, such a fit
    usually needs hundreds of digits too.
    """
    given = {"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq}
    given |= {"weights": weights, "epsilon": epsilon}
    extras = {name: value for name, value in given.items() if value is not None}
    is_plain = not extras and _are_default(engine, threads, maxiter, tol, start)
    if is_plain and (solution := single_fit(A, b, lower, upper)):
        return solution
    model = FullFit(A, b, lower, upper, **extras) if extras else LeastSquares(A, b, lower, upper)
    return solve(model, start, engine=engine, threads=threads, maxiter=maxiter, tol=tol)


@boundary(DELEGATES_GRADIENT)
def nnls(
    A: MatrixLike,
    b: ArrayLike,
    *,
    epsilon: ArrayLike | None = None,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    start: Solution | ArrayLike | None = None,
) -> Solution:
    """Minimises ``|A @ x - b|_2`` with ``x >= 0``; see `bounded_lstsq`.

    Examples
    --------
    >>> x, rnorm = nnls([[1, 0], [0, 1]], [2, -1])
    >>> x, float(rnorm)
    (array([2., 0.]), 1.0)
    """
    is_plain = epsilon is None and _are_default(engine, threads, maxiter, tol, start)
    if is_plain and (solution := single_fit(A, b, 0.0, math.inf)):
        return solution
    return bounded_lstsq(
        A,
        b,
        0.0,
        epsilon=epsilon,
        engine=engine,
        threads=threads,
        maxiter=maxiter,
        tol=tol,
        start=start,
    )


@boundary()
def chebyshev(
    A: MatrixLike,
    b: ArrayLike,
    bound: ArrayLike | None = None,
    center: ArrayLike | None = None,
    *,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    start: Solution | None = None,
) -> Solution:
    """Minimises ``|A @ x - b|_inf`` with ``|x - center|_inf <= bound``.

    Parameters
    ----------
    A : (..., m, n) array
    b : (..., m) array
    bound : float or (...) array, optional
    center : (..., n) array, optional
        A prior estimate of x. The default is zero.
    engine, threads, maxiter, tol, start
        These are as for `solve`.

    Returns
    -------
    Solution
        `fun` is the largest residual.

    Notes
    -----
    On the fused engine, a tall fit of at most 48 columns takes the exchange method, which `start`
    can warm-start. Any other takes the simplex method on the dual program. Columns that are
    dependent but for rounding count as dependent, and of equally good fits x may be any.

    `fun` is the largest residual of the rounded x. So it can exceed the exact optimum by about
    ``eps (|A||x| + |b|)``, which matters if x is huge. For a polynomial, shift the points to about
    zero or use an orthogonal basis. On monomials of degree 15 or more, `chebyshev_path` can end as
    `numerical` where this function succeeds.
    """
    model = Minimax(A, b, bound, center)
    options = resolve(model.A, engine, threads, maxiter, tol)
    method = MinimaxDual()
    return as_solution(solve_by(method, model, options, start), model, method)


@boundary()
def nonnegative_solution(
    A: MatrixLike,
    b: ArrayLike,
    *,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    start: Solution | ArrayLike | None = None,
) -> Solution:
    """Finds some ``x >= 0`` with ``A @ x == b``, or proves that there is none (Übi 1989).

    The arguments are those of `nnls`, without `epsilon`.

    Returns
    -------
    Solution
        An optimal instance has the norm of the residual as `fun`. An infeasible one has a `farkas`
        vector y, for which ``y @ A <= 0`` and ``y @ b > 0``.
    """
    model = LeastSquares(A, b, 0.0)
    options = resolve(model.A, engine, threads, maxiter, tol)
    answers = solve_by(_PointOrProof(), model, options, start)
    estimator = estimator_of(model, forms.NONNEGATIVE_SOLUTION)
    return Solution(**answers.public(), _model=model, _estimator=estimator)


@quiet
def _point_or_proof(options: Options, fits: Fits, start: Start) -> Answers:
    """Solves A x = b with x >= 0 as a non-negative least-squares fit with equilibrated rows.

    At that fit's optimum the residual r has A'r <= 0 and x'A'r = 0, and hence b'r = |r|^2. So
    either r is zero and x is a solution, or r is a Farkas vector. Both readings are checked.

    kernels/src/fit/point_or_proof.h does the same for the fused engine, and leaves to this function
    the instances whose answers need cleaning.
    """
    A = fits.A
    b = fits.b
    xp = namespace(b)
    weight = 1 / power_of_two(abs(A).row_maxima())
    weighted = replace(fits, A=A.with_values(A.values * A.from_rows(weight)), b=b * weight)
    answers = fit(weighted, options, start)
    zeros = full(b, (1, A.shape[1]), 0.0)
    lp = Programs(c=zeros, A=A, row_lower=b, row_upper=b, lower=zeros, upper=zeros + xp.inf)
    # The weighted fit's residual, weighted once more, applies to the rows as they were given.
    y = weight**2 * (b - A.times(answers.x))
    y = y / power_of_two(largest(abs(A).times_transposed(xp.abs(y))))[:, None]
    x, point_error = checked_point(lp, answers.x, options.tol)
    y, proof_error = checked_farkas(lp, y, 1 / weight, options.tol)
    solved = point_error <= options.tol
    refuted = proof_error <= options.tol
    final = (answers.status == INVALID) | (answers.status == ITERATION_LIMIT)
    status = xp.where(refuted, INFEASIBLE, xp.where(final, answers.status, NUMERICAL))
    error = xp.where(refuted & ~solved, proof_error, point_error)
    answers = replace(answers, status=xp.where(solved, OPTIMAL, status), error=error, x=x, farkas=y)
    # A residual near rounding error settles nothing. The simplex's certificates are more exact.
    answers = update_where(
        answers.status == NUMERICAL, answers, lambda programs: minimise(programs, options), lp
    )
    infeasible = answers.status == INFEASIBLE
    x = choose(infeasible, xp.nan, answers.x)
    fun = xp.where(infeasible | (answers.status == INVALID), xp.nan, norm(A.times(x) - b))
    return replace(answers, x=x, fun=fun, farkas=choose(~infeasible, 0.0, answers.farkas))
