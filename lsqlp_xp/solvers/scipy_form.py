"""`linprog`: SciPy's arguments and result fields, over a batch."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.arrays import (
    Array,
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
from ..models.boundary import CARRIED, HoldsArrays, boundary
from ..models.matrix import is_scipy_matrix
from ..models.problems import LinearProgram
from ..models.solution import Solution, fields_of
from .dispatch import solve

# SciPy's names for methods that give a vertex.
_VERTEX_METHODS = ("highs", "highs-ds", "highs-ipm", "revised simplex")


@dataclass(frozen=True)
class Constraints(HoldsArrays):
    """How far each constraint of one kind is from its limit, and `fun`'s slope in that limit."""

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


@boundary(CARRIED)
def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str | None = None,
    callback: None = None,
    options: dict[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    epsilon: float | None = None,
    objective_bound: float | None = None,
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
    epsilon, objective_bound, engine, threads, maxiter, tol, time_limit, start
        As for `solve`.
    options : dict, optional
        SciPy's. Its "maxiter" and "time_limit" are used, and a warning names the rest.
    callback, x0, integrality : optional
        SciPy's. There is no callback and no integer variable. As with SciPy's HiGHS, a warning
        says that x0 is not used.

    Returns
    -------
    Solution
        With SciPy's `slack`, `con`, `ineqlin`, `eqlin`, `lower` and `upper` too.

    Examples
    --------
    >>> linprog([-1, -2], A_ub=[[1, 1]], b_ub=[[1], [3]]).fun
    array([-2., -6.])
    """
    _check_scipy_only(callback, x0, integrality)
    given = {"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq}
    given = {name: value for name, value in given.items() if value is not None}
    sparse = {name: A for name, A in given.items() if name[0] == "A" and is_scipy_matrix(A)}
    given |= {name: np.empty(1, A.dtype) for name, A in sparse.items()}  # they lend their type
    v = (
        convert(c=c, bounds=_without_none((0, None) if bounds is None else bounds), **given)
        | sparse
    )
    xp = namespace(v["c"])
    c = v["c"] if v["c"].ndim else xp.reshape(v["c"], (1,))
    n = c.shape[-1]
    (A_ub, b_ub), (A_eq, b_eq) = (_rows(v, kind, n) for kind in ("ub", "eq"))
    lower, upper = _bounds(v["bounds"], n)
    arrays = {"c": c, "A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq, "bounds": lower}
    broadcast_batch(arrays, dict.fromkeys(arrays, 1) | {"A_ub": 2, "A_eq": 2})
    m = b_ub.shape[-1]
    row_lower = _stack(full(c, (m,), -math.inf), b_eq, 1)
    row_upper = _stack(b_ub, b_eq, 1)
    model = LinearProgram(c, _matrix(A_ub, A_eq), row_lower, row_upper, lower, upper)

    options = dict(options or {})
    maxiter = options.pop("maxiter", maxiter)
    time_limit = options.pop("time_limit", time_limit)
    if options:
        warnings.warn(f"linprog ignores these options: {', '.join(options)}", stacklevel=3)
    found = solve(
        model,
        start,
        method="simplex" if method in _VERTEX_METHODS else method,
        epsilon=epsilon,
        objective_bound=objective_bound,
        engine=engine,
        threads=threads,
        maxiter=maxiter,
        tol=tol,
        time_limit=time_limit,
    )
    slack = b_ub - found.activity[..., :m]
    con = b_eq - found.activity[..., m:]
    d = found.reduced_costs
    return LinprogSolution(
        **fields_of(found),
        slack=slack,
        con=con,
        ineqlin=Constraints(slack, found.row_duals[..., :m]),
        eqlin=Constraints(con, found.row_duals[..., m:]),
        lower=Constraints(found.x - lower, xp.where(d < 0, 0.0, d)),
        upper=Constraints(upper - found.x, xp.where(d > 0, 0.0, d)),
    )


def _check_scipy_only(callback: Any, x0: Any, integrality: Any) -> None:
    if callback is not None:
        raise ValueError("callback must be None: the solvers do not stop between pivots")
    if integrality is not None and to_numpy(convert(integrality=integrality)["integrality"]).any():
        raise ValueError(
            "integrality must be None or all zeros: every variable is continuous here. "
            "Leave it out to solve the relaxation"
        )
    if x0 is not None:
        warnings.warn("linprog ignores x0; pass start= an earlier result", stacklevel=4)


def _without_none(bounds: Any) -> Any:
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        return np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1).tolist()
    if isinstance(bounds, list | tuple):
        return [_without_none(item) for item in bounds]
    return math.nan if bounds is None else bounds


def _rows(v: Arrays, kind: str, n: int) -> tuple[Array, Array]:
    matrix = f"A_{kind}"
    side = f"b_{kind}"
    A = v.get(matrix)
    b = v.get(side)
    if all(array is None or tuple(array.shape) == (0,) for array in (A, b)):
        return full(v["c"], (0, n), 0.0), full(v["c"], (0,), 0.0)
    if A is None or b is None:
        raise ValueError(f"{matrix} and {side} must be given together")
    m, columns = check_matrix(matrix, A)
    if columns != n:
        raise ValueError(
            f"{matrix} has {columns} columns, but c has {n} entries (its shape is "
            f"{tuple(v['c'].shape)}, and the last axis holds the variables)"
        )
    return A, check_vector(side, b, m, f"number of rows of {matrix}")


def _bounds(pairs: Array, n: int) -> tuple[Array, Array]:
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


def _matrix(A_ub: Any, A_eq: Any) -> Any:
    """Both, stacked. It is sparse if one is, unless the other is a batch or has a gradient."""
    blocks = [A_ub, A_eq]
    if not any(map(is_scipy_matrix, blocks)):
        return _stack(A_ub, A_eq, 2)
    if any(A.ndim > 2 or wants_gradient(A) for A in blocks):
        dense = convert(A_ub=A_ub, A_eq=A_eq)
        return _stack(dense["A_ub"], dense["A_eq"], 2)
    from scipy.sparse import coo_array, vstack

    return vstack([coo_array(A if is_scipy_matrix(A) else to_numpy(A)) for A in blocks])


def _stack(first: Array, second: Array, axes: int) -> Array:
    """Joins the rows of two batches."""
    xp = namespace(first)
    batch = np.broadcast_shapes(*(tuple(v.shape[: v.ndim - axes]) for v in (first, second)))
    first, second = (xp.broadcast_to(v, (*batch, *v.shape[-axes:])) for v in (first, second))
    if 0 in (first.shape[-axes], second.shape[-axes]):
        return second if first.shape[-axes] == 0 else first
    return xp.concat([first, second], axis=-axes)
