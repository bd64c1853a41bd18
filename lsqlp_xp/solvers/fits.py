"""The fitting functions. Each takes the options of `solve`, and batches along leading axes."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..kernels.engine import Engine
from ..linalg.batched import (
    choose,
    largest,
    norm,
    power_of_two,
    quiet,
)
from ..models.arrays import Array, Arrays, full, namespace
from ..models.boundary import CARRIED, boundary
from ..models.model import Model
from ..models.problems import LeastSquares, Minimax
from ..models.solution import Solution
from ..models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from .base.instances import Answers, Fits, Programs, Start
from .base.masked import amend
from .base.options import Options
from .dispatch import as_solution, solve, solve_by
from .engines import resolve
from .fit.fit import fit
from .fit.full_model import FullFit
from .fit.single import single_fit
from .lp.cleaning import checked_farkas, checked_point
from .lp.minimise import minimise
from .methods.active_set import ActiveSet
from .methods.minimax import MinimaxDual


@dataclass(frozen=True)
class _PointOrProof(ActiveSet):
    def run(self, model: LeastSquares, batch: Arrays, start: Start, options: Options) -> Answers:
        return _point_or_proof(Fits.of(batch), start, options)

    def entries(self, model: Model, engine: Engine) -> int:
        return math.prod(model.shape)

    def factors(self, A: Array, engine: Engine) -> None:
        """None will do, since the rows are weighted first."""


def _are_usual(engine: Any, threads: Any, maxiter: Any, tol: Any, start: Any) -> bool:
    is_auto = type(engine) is str and engine == "auto"
    has_threads = threads is None or (type(threads) is int and threads > 0)
    return is_auto and has_threads and maxiter is None and tol is None and start is None


@boundary(CARRIED)
def bounded_lstsq(
    A: Any,
    b: Any,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    *,
    A_eq: Any = None,
    b_eq: Any = None,
    epsilon: Any = None,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    start: Any = None,
) -> Solution:
    """Minimises ``|A @ x - b|_2`` with ``lower <= x <= upper``.

    Parameters
    ----------
    A : (..., m, n) array
        Of any shape and rank. A matrix shared by many right sides is factored once.
    b : (..., m) array
    lower, upper : (..., n) arrays or scalars
    A_eq, b_eq : (..., p, n) and (..., p) arrays, optional
        ``A_eq @ x == b_eq`` is held to rounding error.
    epsilon : float or (...) array, optional
        Adds ``|epsilon x|^2`` to the squared residual. Each instance may have its own.
    engine, threads, maxiter, tol
        As for `solve`.
    start : Solution or (..., n) array, optional

    Returns
    -------
    Solution
        `fun` is the norm of ``A @ x - b`` alone. If the equalities cannot be met within the
        bounds, `farkas` weighs them into a proof.
    """
    given = {"A_eq": A_eq, "b_eq": b_eq, "epsilon": epsilon}
    extras = {name: value for name, value in given.items() if value is not None}
    is_plain = not extras and _are_usual(engine, threads, maxiter, tol, start)
    if is_plain and (found := single_fit(A, b, lower, upper)):
        return found
    model = FullFit(A, b, lower, upper, **extras) if extras else LeastSquares(A, b, lower, upper)
    return solve(model, start, engine=engine, threads=threads, maxiter=maxiter, tol=tol)


@boundary(CARRIED)
def nnls(
    A: Any,
    b: Any,
    *,
    epsilon: Any = None,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    start: Any = None,
) -> Solution:
    """Minimises ``|A @ x - b|_2`` with ``x >= 0``; see `bounded_lstsq`.

    Examples
    --------
    >>> x, rnorm = nnls([[1, 0], [0, 1]], [2, -1])
    >>> x, float(rnorm)
    (array([2., 0.]), 1.0)
    """
    is_plain = epsilon is None and _are_usual(engine, threads, maxiter, tol, start)
    if is_plain and (found := single_fit(A, b, 0.0, math.inf)):
        return found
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
    A: Any,
    b: Any,
    bound: Any = None,
    center: Any = None,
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
        A prior estimate of x. By default zero.
    engine, threads, maxiter, tol, start
        As for `solve`.

    Returns
    -------
    Solution
        `fun` is the largest residual.
    """
    model = Minimax(A, b, bound, center)
    options = resolve(model.A, engine, threads, maxiter, tol)
    return as_solution(solve_by(MinimaxDual(), model, options, start), model)


@boundary()
def nonnegative_solution(
    A: Any,
    b: Any,
    *,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    start: Any = None,
) -> Solution:
    """Finds some ``x >= 0`` with ``A @ x == b``, or proves that there is none (Übi 1989).

    The arguments are those of `nnls`, without `epsilon`.

    Returns
    -------
    Solution
        Optimal, with the norm of the residual as `fun`; or infeasible, with a `farkas` vector y
        for which ``y @ A <= 0`` and ``y @ b > 0``.
    """
    model = LeastSquares(A, b, 0.0)
    options = resolve(model.A, engine, threads, maxiter, tol)
    return as_solution(solve_by(_PointOrProof(), model, options, start), model)


@quiet
def _point_or_proof(fits: Fits, start: Start, options: Options) -> Answers:
    A = fits.A
    b = fits.b
    xp = namespace(b)
    weight = 1 / power_of_two(abs(A).row_maxima())
    weighted = replace(fits, A=A.with_values(A.values * A.from_rows(weight)), b=b * weight)
    found = fit(weighted, options, start)
    zeros = full(b, (1, A.shape[1]), 0.0)
    lp = Programs(c=zeros, A=A, row_lower=b, row_upper=b, lower=zeros, upper=zeros + xp.inf)
    # The residual at the least-squares point is the proof, if it is not zero.
    y = weight**2 * (b - A.times(found.x))
    y = y / power_of_two(largest(abs(A).times_transposed(xp.abs(y))))[:, None]
    x, of_point = checked_point(lp, found.x, options.tol)
    y, of_proof = checked_farkas(lp, y, 1 / weight, options.tol)
    solved = of_point <= options.tol
    refuted = of_proof <= options.tol
    final = (found.status == INVALID) | (found.status == ITERATION_LIMIT)
    status = xp.where(refuted, INFEASIBLE, xp.where(final, found.status, NUMERICAL))
    error = xp.where(refuted & ~solved, of_proof, of_point)
    found = replace(found, status=xp.where(solved, OPTIMAL, status), error=error, x=x, farkas=y)
    # A residual near rounding error settles nothing. The simplex has sharper certificates.
    found = amend(found.status == NUMERICAL, found, lambda some: minimise(some, options), lp)
    infeasible = found.status == INFEASIBLE
    x = choose(infeasible, xp.nan, found.x)
    fun = xp.where(infeasible | (found.status == INVALID), xp.nan, norm(A.times(x) - b))
    return replace(found, x=x, fun=fun, farkas=choose(~infeasible, 0.0, found.farkas))
