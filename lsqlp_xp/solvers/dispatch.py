"""`solve`: picks the algorithm for a model and runs it over the batch."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.batched import identity, join, norm, quiet, times
from ..models.arrays import (
    Array,
    Arrays,
    check_vector,
    choice,
    convert,
    device_of,
    full,
    namespace,
    real_number,
    to_numpy,
)
from ..models.model import Model, arrays_of, matrix_of
from ..models.problems import LeastSquares, LinearProgram, Minimax
from ..models.solution import Solution
from ..models.status import INVALID
from .base.batches import in_chunks
from .base.options import Options
from .cores import fit, minimise, shared_factors
from .engines import resolve
from .methods.least_squares import by_least_squares
from .methods.minimax import minimax

METHODS = ("simplex", "least-squares")
WORTH_FACTORING = 16  # right sides, from which factoring a shared matrix first saves time


@dataclass(frozen=True)
class Method:
    """How a model is to be solved."""

    name: str | None = None
    epsilon: float | None = None
    objective_bound: float | None = None

    @classmethod
    def checked(cls, model: Model, name: Any, epsilon: Any, objective_bound: Any) -> "Method":
        if not isinstance(model, Model):
            raise TypeError(
                "model must be a LinearProgram, LeastSquares or Minimax, such as lsqlp_xp.read "
                f"returns, not {type(model).__name__}"
            )
        if name is not None:
            choice("method", name, METHODS)
        if epsilon is not None:
            epsilon = real_number("epsilon", epsilon, positive=True)
        if objective_bound is not None:
            objective_bound = real_number("objective_bound", objective_bound)
        if not isinstance(model, LinearProgram):
            if objective_bound is not None:
                raise ValueError("objective_bound applies only to a linear program")
            if epsilon is not None and isinstance(model, Minimax):
                raise ValueError("epsilon does not apply to a minimax fit; give the model a bound")
            return cls(None, epsilon)
        tuned = epsilon is not None or objective_bound is not None
        if tuned and name == "simplex":
            raise ValueError('epsilon and objective_bound need method="least-squares"')
        return cls(name or METHODS[tuned], epsilon, objective_bound)

    def run(self, model: Model, batch: Arrays, options: Options) -> Arrays:
        """Solves a batch of instances of the same kind and sense as `model`."""
        if isinstance(model, LeastSquares):
            return (
                fit(batch, options)
                if self.epsilon is None
                else _ridge(batch, options, self.epsilon)
            )
        if not isinstance(model, LinearProgram):
            return minimax(batch, options)
        if self.name == "simplex":
            found = minimise(batch, options, maximize=model.maximize)
        else:
            bound = None
            if self.objective_bound is not None:
                bound = full(batch["A"], (1,), self.objective_bound) - batch.get(
                    "offset", model.offset
                )
            found = by_least_squares(batch, options, model.maximize, self.epsilon, bound)
        return with_offset(found, batch, model)

    def entries(self, model: Model, options: Options) -> int:
        """About how many numbers the work on one instance spans."""
        m, n = model.shape
        if isinstance(model, Minimax):
            return 2 * (n + 1) * (m + n) + 16 * (m + n)
        if self.name == "least-squares" or self.epsilon is not None:
            return (m + n) * (n + (m if self.name else 0))
        if options.launcher is None:
            return m * (n + (m if self.name else 1))
        return 8 * (m + n) + (m * n if matrix_of(model).values.ndim > 2 else 0)


def with_offset(found: Arrays, batch: Arrays, model: LinearProgram) -> Arrays:
    """Adds each instance's own offset to `fun`, or else the model's."""
    if "offset" not in batch:
        return found | {"fun": found["fun"] + model.offset} if model.offset else found
    xp, offset = namespace(batch["offset"]), batch["offset"]
    return found | {
        "fun": found["fun"] + xp.where(xp.isfinite(offset), offset, xp.nan),
        "status": xp.where(xp.isfinite(offset), found["status"], INVALID),
    }


@quiet
def _ridge(batch: Arrays, options: Options, epsilon: float) -> Arrays:
    A, n = batch["A"], batch["A"].shape[2]
    stacked = {
        "A": join([A, epsilon * identity(A, n, n)[None, ...]], axis=1),
        "b": join([batch["b"], full(A, (1, n), 0.0)]),
    }
    found = fit(batch | stacked, options)
    return found | {"fun": norm(times(A, found["x"]) - batch["b"])}


def solve(
    model: Model,
    start: Any = None,
    *,
    method: str | None = None,
    epsilon: float | None = None,
    objective_bound: float | None = None,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
) -> Solution:
    """Solves a model, or each model of a batch.

    Parameters
    ----------
    model : LinearProgram, LeastSquares or Minimax
    start : Solution, optional
        An earlier solution of a model of the same shape, to start from.
    method : {"simplex", "least-squares"}, optional
        For a linear program: a vertex (the default), or the optimum of least norm.
    epsilon : float, optional
        For a linear program, gives the regularised point x(epsilon) of the least-squares
        method. For `LeastSquares`, adds ``|epsilon x|^2`` to the squared residual.
    objective_bound : float, optional
        A value that the optimum cannot beat. Picks the VR variant of the least-squares method.
    engine : {"auto", "fused", "array"}
    threads : int, optional
        For the fused engine on a CPU. By default, the cores that this process may use.
    maxiter : int, optional
    tol : float, optional
        The `error` up to which an answer counts: 1e-9 in float64 and 1e-4 in float32.

    Returns
    -------
    Solution
        On the library and device of the model. A bad instance gets a status and never raises.
    """
    how = Method.checked(model, method, epsilon, objective_bound)
    found = solve_arrays(
        model, how, start, resolve(matrix_of(model).values, engine, threads, maxiter, tol)
    )
    return as_solution(found, model)


def as_solution(found: Arrays, model: Model) -> Solution:
    return Solution(**{name: v for name, v in found.items() if name != "units"}, _model=model)


def solve_arrays(model: Model, how: Method, start: Any, options: Options) -> Arrays:
    arrays, core = arrays_of(model), model.kind.axes
    if start is not None:
        arrays["start"], core = start_array(model, start), core | {"start": 1}
    many = math.prod(model.batch_shape) >= WORTH_FACTORING
    if many and isinstance(model, LeastSquares) and how.epsilon is None and _is_shared(model.A):
        one = model.A[(0,) * (model.A.ndim - 2) + (...,)]
        arrays, core = arrays | shared_factors(one), core | {"Q": 2, "R": 2}

    def solver(batch: Arrays, options: Options) -> Arrays:
        return how.run(model, batch, options)

    return in_chunks(solver, arrays, core, how.entries(model, options), options)


def _is_shared(A: Array) -> bool:
    strides = A.strides if isinstance(A, np.ndarray) else (1,) * A.ndim
    return all(size == 1 or step == 0 for size, step in zip(A.shape[:-2], strides, strict=False))


def start_array(model: Model, start: Any) -> Array:
    """A point for a least-squares fit, and a basis for the simplex."""
    xp, (m, n) = namespace(model.A), model.shape
    if isinstance(model, LeastSquares):
        point = convert(A=model.A, start=start.x if isinstance(start, Solution) else start)["start"]
        return check_vector("start", xp.astype(point, model.A.dtype), n, "number of columns of A")
    basis = start.basis if isinstance(start, Solution) else None
    if basis is None:
        raise TypeError(f"start must be the Solution of an earlier {type(model).__name__}")
    size = n + m if isinstance(model, LinearProgram) else 2 * m + 3 * n + 1
    if basis.shape[-1] != size:
        raise ValueError(f"start belongs to a model of another shape than {m} x {n}")
    if namespace(basis) is not xp or device_of(basis) != device_of(model.A):
        basis = xp.asarray(to_numpy(basis), device=device_of(model.A))
    return xp.astype(basis, xp.int8, copy=False)
