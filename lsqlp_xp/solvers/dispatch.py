"""`solve`: picks the method for a model and runs it over the batch."""

import math
from typing import Any

import numpy as np

from ..models.arrays import (
    Array,
    Arrays,
)
from ..models.model import Model, arrays_of, matrix_of
from ..models.solution import Solution
from .base.batches import in_chunks
from .base.instances import Answers, Start
from .base.options import Options
from .engines import resolve
from .methods.method import Method
from .methods.registry import choose_method

WORTH_FACTORING = 16  # instances, from which factoring a shared matrix first saves time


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
    how = choose_method(model, method, epsilon, objective_bound)
    options = resolve(matrix_of(model).values, engine, threads, maxiter, tol)
    return as_solution(solve_by(how, model, options, start), model)


def as_solution(found: Answers, model: Model) -> Solution:
    return Solution(**found.public(), _model=model)


def solve_by(method: Method, model: Model, options: Options, start: Any = None) -> Answers:
    """The answers have the model's batch shape."""
    arrays = arrays_of(model)
    axes = model.kind.axes
    if start is not None:
        arrays["start"] = method.guess(model, start)
        axes = axes | {"start": 1}
    A = arrays["A"]
    factors = None
    if model.batch_shape and math.prod(model.batch_shape) >= WORTH_FACTORING and _is_shared(A):
        factors = method.factors(A[(0,) * (A.ndim - 2) + (...,)][None, ...])

    def solver(batch: Arrays) -> Answers:
        return method.run(model, batch, Start(batch.pop("start", None), None, factors), options)

    is_alone = not model.batch_shape and start is None
    entries = 0 if is_alone else method.entries(model, options.engine)
    return in_chunks(solver, arrays, axes, entries, options.engine)


def _is_shared(A: Array) -> bool:
    strides = A.strides if isinstance(A, np.ndarray) else (1,) * A.ndim
    return all(size == 1 or step == 0 for size, step in zip(A.shape[:-2], strides, strict=False))
