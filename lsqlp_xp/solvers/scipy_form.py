"""Defines `linprog`, which has the arguments and the result fields of SciPy's, for a batch.

It stacks the inequalities and the equalities into one `LinearProgram`, calls `solve`, and splits
the rows of the solution again.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..models.arrays import (
    Array,
    ArrayLike,
    Arrays,
    broadcast_batch,
    check_matrix,
    check_vector,
    convert,
    full,
    namespace,
    to_numpy,
    wants_gradient,
)
from ..models.boundary import DELEGATES_GRADIENT, HoldsArrays, boundary
from ..models.matrix import is_scipy_matrix
from ..models.problems import Limits, LinearProgram, MatrixLike
from ..models.solution import Solution, fields_of
from .dispatch import solve

if TYPE_CHECKING:
    from scipy.optimize import Bounds
    from scipy.sparse import sparray

# These methods of SciPy's give a vertex, so the simplex stands in for them.
_VERTEX_METHODS = ("highs", "highs-ds", "highs-ipm", "revised simplex")


@dataclass(frozen=True)
class Constraints(HoldsArrays):
    """The constraints of one kind, as in SciPy's result.

    `residual` is the distance of each from its limit, and `marginals` is the derivative of `fun`
    with respect to that limit.
    """

    residual: Array
    marginals: Array

    def __getitem__(self, key: str) -> Array:
        return vars(self)[key]


@dataclass(repr=False, eq=False, kw_only=True)
class LinprogSolution(Solution):
    """A `Solution` with the fields of SciPy's result. Its rows are A_ub's and then A_eq's."""

    slack: Array
    con: Array
    ineqlin: Constraints
    eqlin: Constraints
    lower: Constraints
    upper: Constraints


@boundary(DELEGATES_GRADIENT)
def linprog(
    c: ArrayLike,
    A_ub: "MatrixLike | None" = None,
    b_ub: ArrayLike | None = None,
    A_eq: "MatrixLike | None" = None,
    b_eq: ArrayLike | None = None,
    bounds: "Limits | Bounds" = (0, None),
    method: str | None = None,
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    *,
    epsilon: ArrayLike | None = None,
    objective_bound: float | None = None,
    gap: float | None = None,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
    start: Solution | None = None,
) -> LinprogSolution:
    """Minimises ``c @ x`` with ``A_ub @ x <= b_ub``, ``A_eq @ x == b_eq`` and bounds on x.

    Parameters
    ----------
    c : (..., n) array
    A_ub, A_eq : (..., m, n) arrays or SciPy sparse matrices, optional
    b_ub, b_eq : (..., m) arrays, optional
        Leading axes are the batch, and they broadcast.
    bounds : (lower, upper), or (..., n, 2) array
        None or NaN means no bound.
    method : {"simplex", "least-squares"}
        The simplex, which is the default, gives a vertex; least squares gives the optimum of
        least norm.
    epsilon, objective_bound, gap, engine, threads, maxiter, tol, time_limit, start
        These are as for `solve`.
    options : dict, optional
        Of SciPy's options, "maxiter", "time_limit" and "mip_rel_gap" are used, and a warning names
        the rest.
    integrality : (n,) array or scalar, optional
        It is 1 for a variable that must be a whole number, and 0 for a continuous one.
    callback, x0 : optional
        These are accepted as in SciPy, but a callback is refused. As with SciPy's HiGHS, a warning
        says that x0 is not used.

    Returns
    -------
    Solution
        It also has SciPy's fields `slack`, `con`, `ineqlin`, `eqlin`, `lower` and `upper`.

    Examples
    --------
    >>> linprog([-1, -2], A_ub=[[1, 1]], b_ub=[[1], [3]]).fun
    array([-2., -6.])
    """
    _check_scipy_only(callback, x0)
    given = {"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq}
    given = {name: value for name, value in given.items() if value is not None}
    sparse = {name: A for name, A in given.items() if name[0] == "A" and is_scipy_matrix(A)}
    # A sparse matrix stays sparse. An array stands in for it, so that its floating type counts.
    given |= {name: np.empty(1, A.dtype) for name, A in sparse.items()}
    pairs = _without_none((0, None) if bounds is None else bounds)
    arrays = convert(c=c, bounds=pairs, **given) | sparse
    xp = namespace(arrays["c"])
    costs = arrays["c"] if arrays["c"].ndim else xp.reshape(arrays["c"], (1,))
    n = costs.shape[-1]
    # The inequalities are G x <= h, and the equalities are E x = f.
    (G, h), (E, f) = (_rows(arrays, kind, n) for kind in ("ub", "eq"))
    lower, upper = _bounds(arrays["bounds"], n)
    shaped = {"c": costs, "A_ub": G, "b_ub": h, "A_eq": E, "b_eq": f, "bounds": lower}
    broadcast_batch(shaped, dict.fromkeys(shaped, 1) | {"A_ub": 2, "A_eq": 2})
    m = h.shape[-1]
    row_lower = _stack(full(costs, (m,), -math.inf), f, 1)
    row_upper = _stack(h, f, 1)
    model = LinearProgram(
        costs, _matrix(G, E), row_lower, row_upper, lower, upper, integrality=integrality
    )

    options = dict(options or {})
    maxiter = options.pop("maxiter", maxiter)
    time_limit = options.pop("time_limit", time_limit)
    gap = options.pop("mip_rel_gap", gap)
    if options:
        warnings.warn(f"linprog ignores these options: {', '.join(options)}", stacklevel=3)
    solution = solve(
        model,
        start,
        method="simplex" if method in _VERTEX_METHODS else method,
        epsilon=epsilon,
        objective_bound=objective_bound,
        gap=gap,
        engine=engine,
        threads=threads,
        maxiter=maxiter,
        tol=tol,
        time_limit=time_limit,
    )
    slack = h - solution.activity[..., :m]
    con = f - solution.activity[..., m:]
    d = solution.reduced_costs
    return LinprogSolution(
        **fields_of(solution),
        slack=slack,
        con=con,
        ineqlin=Constraints(slack, solution.row_duals[..., :m]),
        eqlin=Constraints(con, solution.row_duals[..., m:]),
        lower=Constraints(solution.x - lower, xp.where(d < 0, 0.0, d)),
        upper=Constraints(upper - solution.x, xp.where(d > 0, 0.0, d)),
    )


def _check_scipy_only(callback: object, x0: object) -> None:
    """Refuses, or warns of, those of SciPy's arguments that have no use here."""
    if callback is not None:
        raise ValueError("callback must be None: the solvers do not stop between pivots")
    if x0 is not None:
        warnings.warn("linprog ignores x0; pass start= an earlier result", stacklevel=4)


def _without_none(bounds: object) -> object:
    """Returns `bounds` as nested lists or an array, with NaN in place of None."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # It is a scipy.optimize.Bounds.
        return np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1).tolist()
    if isinstance(bounds, list | tuple):
        return [_without_none(item) for item in bounds]
    return math.nan if bounds is None else bounds


def _rows(arrays: Arrays, kind: str, n: int) -> tuple[Array, Array]:
    """Returns the checked A and b of one `kind`, "ub" or "eq". They have no rows if absent."""
    matrix = f"A_{kind}"
    side = f"b_{kind}"
    A = arrays.get(matrix)
    b = arrays.get(side)
    if all(array is None or tuple(array.shape) == (0,) for array in (A, b)):
        return full(arrays["c"], (0, n), 0.0), full(arrays["c"], (0,), 0.0)
    if A is None or b is None:
        raise ValueError(f"{matrix} and {side} must be given together")
    m, columns = check_matrix(matrix, A)
    if columns != n:
        raise ValueError(
            f"{matrix} has {columns} columns, but c has {n} entries (its shape is "
            f"{tuple(arrays['c'].shape)}, and the last axis holds the variables)"
        )
    return A, check_vector(side, b, m, f"number of rows of {matrix}")


def _bounds(pairs: Array, n: int) -> tuple[Array, Array]:
    """Splits (lower, upper) pairs into the bounds of n variables. NaN becomes infinite."""
    xp = namespace(pairs)
    shape = tuple(pairs.shape)
    if shape == (0,):
        return full(pairs, (n,), 0.0), full(pairs, (n,), math.inf)
    if shape != (2,) and shape[-2:] not in ((n, 2), (1, 2)):
        raise ValueError(
            f"bounds has shape {shape}, but must be one (lower, upper) pair or have shape "
            f"(..., {n}, 2), a pair for each variable"
        )
    pairs = pairs + full(pairs, (n, 2), 0.0)
    absent = xp.isnan(pairs)
    return xp.where(absent, -xp.inf, pairs)[..., 0], xp.where(absent, xp.inf, pairs)[..., 1]


def _matrix(A_ub: "Array | sparray", A_eq: "Array | sparray") -> MatrixLike:
    """Returns A_ub stacked on A_eq.

    The result is sparse if either is, unless the other is a batch or has a gradient.
    """
    blocks = [A_ub, A_eq]
    if not any(map(is_scipy_matrix, blocks)):
        return _stack(A_ub, A_eq, 2)
    if any(A.ndim > 2 or wants_gradient(A) for A in blocks):
        dense = convert(A_ub=A_ub, A_eq=A_eq)
        return _stack(dense["A_ub"], dense["A_eq"], 2)
    from scipy.sparse import coo_array, vstack

    return vstack([coo_array(A if is_scipy_matrix(A) else to_numpy(A)) for A in blocks])


def _stack(first: Array, second: Array, axes: int) -> Array:
    """Joins the rows of two batches, in which one instance has `axes` axes."""
    xp = namespace(first)
    batch = np.broadcast_shapes(*(tuple(v.shape[: v.ndim - axes]) for v in (first, second)))
    first, second = (xp.broadcast_to(v, (*batch, *v.shape[-axes:])) for v in (first, second))
    if 0 in (first.shape[-axes], second.shape[-axes]):
        return second if first.shape[-axes] == 0 else first
    return xp.concat([first, second], axis=-axes)
