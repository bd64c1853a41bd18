"""The fitting functions. Each takes the options of `solve`, and batches along leading axes."""

import math
from typing import Any

from ..linalg.batched import (
    choose,
    largest,
    norm,
    power_of_two,
    quiet,
    times,
    times_transposed,
)
from ..models.arrays import Arrays, namespace
from ..models.model import arrays_of
from ..models.problems import LeastSquares, Minimax, feasibility_program
from ..models.solution import Solution
from ..models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from .base.batches import in_chunks
from .base.masked import amend
from .base.options import Options
from .cores import fit, minimise
from .dispatch import Method, as_solution, solve_arrays, start_array
from .engines import resolve
from .lp.cleaning import checked_farkas, checked_point

_PLAIN = Method()


def bounded_lstsq(
    A: Any,
    b: Any,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    *,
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
    engine, threads, maxiter, tol
        As for `solve`.
    start : Solution or (..., n) array, optional

    Returns
    -------
    Solution
        `fun` is the norm of the residual.
    """
    model = LeastSquares(A, b, lower, upper)
    options = resolve(model.A, engine, threads, maxiter, tol)
    return as_solution(solve_arrays(model, _PLAIN, start, options), model)


def nnls(
    A: Any,
    b: Any,
    *,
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
    return bounded_lstsq(
        A, b, 0.0, engine=engine, threads=threads, maxiter=maxiter, tol=tol, start=start
    )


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
    return as_solution(solve_arrays(model, _PLAIN, start, options), model)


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

    The arguments are those of `nnls`.

    Returns
    -------
    Solution
        Optimal, with the norm of the residual as `fun`; or infeasible, with a `farkas` vector y
        for which ``y @ A <= 0`` and ``y @ b > 0``.
    """
    model = LeastSquares(A, b, 0.0)
    arrays, options = arrays_of(model), resolve(model.A, engine, threads, maxiter, tol)
    if start is not None:
        arrays["start"] = start_array(model, start)
    core, entries = model.kind.axes | {"start": 1}, math.prod(model.shape)
    return as_solution(in_chunks(_point_or_proof, arrays, core, entries, options), model)


@quiet
def _point_or_proof(batch: Arrays, options: Options) -> Arrays:
    xp, A, b = namespace(batch["A"]), batch["A"], batch["b"]
    weight = 1 / power_of_two(largest(xp.abs(A)))
    found = fit(batch | {"A": A * weight[..., None], "b": b * weight}, options)
    x, status = found["x"], found["status"]
    lp = feasibility_program(A, b, b, 0.0)
    # The residual at the least-squares point is the proof, if it is not zero.
    y = weight**2 * (b - times(A, x))
    y = y / power_of_two(largest(xp.abs(times_transposed(xp.abs(A), xp.abs(y)))))[:, None]
    point = checked_point(lp, x, options.tol)
    proof = checked_farkas(lp, y, 1 / weight, options.tol)
    solved, refuted = point["error"] <= options.tol, proof["error"] <= options.tol
    final = (status == INVALID) | (status == ITERATION_LIMIT)
    status = xp.where(refuted, INFEASIBLE, xp.where(final, status, NUMERICAL))
    found |= {
        "status": xp.where(solved, OPTIMAL, status),
        "error": xp.where(refuted & ~solved, proof["error"], point["error"]),
        "x": point["x"],
        "farkas": proof["farkas"],
    }
    # A residual near rounding error settles nothing. The simplex has sharper certificates.
    found = amend(found["status"] == NUMERICAL, found, lp, lambda some: minimise(some, options))
    infeasible = found["status"] == INFEASIBLE
    x = choose(infeasible, xp.nan, found["x"])
    fun = xp.where(infeasible | (found["status"] == INVALID), xp.nan, norm(times(A, x) - b))
    return found | {"x": x, "fun": fun, "farkas": choose(~infeasible, 0.0, found["farkas"])}
