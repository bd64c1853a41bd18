"""Defines `solve`, which picks the method for a model and runs it over the batch."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from ..kernels.engine import Engine
from ..models.arrays import (
    Array,
    ArrayLike,
    Arrays,
    convert,
    is_foreign,
    namespace,
    same_library_and_device,
)
from ..models.boundary import boundary
from ..models.model import Model, arrays_of, as_model, matrix_of
from ..models.problems import LinearProgram
from ..models.solution import Solution
from .base.batches import Results, in_chunks
from .base.instances import Answers, Factors, Start
from .base.options import Options
from .engines import resolve
from .gradients import solve_gradient
from .methods.least_squares import ByLeastSquares
from .methods.method import Method
from .methods.registry import choose_method
from .solutions import as_solution
from .sparsity import takes_sparse

WORTH_FACTORING = 16  # From this many instances, factoring their shared matrix first saves time.


@boundary(solve_gradient)
def solve(
    model: Model | object,
    start: Solution | ArrayLike | None = None,
    *,
    method: str | None = None,
    epsilon: ArrayLike | None = None,
    objective_bound: float | None = None,
    gap: float | None = None,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Solves a model, or each model of a batch.

    Parameters
    ----------
    model : LinearProgram, LeastSquares, Minimax, or a modelling tool's model
    start : Solution, optional
        An earlier solution of a model of the same shape, to start from. A least-squares fit can
        also start from a point, and an integer program from a plan.
    method : {"simplex", "least-squares"}, optional
        For a linear program, the simplex (the default) gives a vertex, and least squares gives
        the optimum of least norm.
    epsilon : float or (...) array, optional
        For a linear program, it selects the regularised point x(epsilon) of the least-squares
        method. An array gives each instance its own, and broadcasts against the batch. For
        `LeastSquares`, it is one number, and adds ``|epsilon x|^2`` to the squared residual.
    objective_bound : float, optional
        A value that the optimum cannot beat. It selects the VR variant of the least-squares method.
    gap : float, optional
        With integer variables, a plan is optimal once no other can be better by more than this
        share of its objective. The default is 1e-6.
    engine : {"auto", "fused", "array"}
        The fused engine runs compiled kernels, and the array engine runs in the arrays' library.
        "auto" takes the fused engine where it can.
    threads : int, optional
        The threads of the fused engine on a CPU. The default is every core that this process may
        use.
    maxiter : int, optional
        The most pivots or active-set steps in one attempt. The default grows with the model.
    tol : float, optional
        The largest `error` with which an answer counts. The default is 1e-9 in float64 and 1e-4
        in float32.
    time_limit : float, optional
        The seconds that each instance may take, after which its status is `ITERATION_LIMIT`. An
        integer program that has a plan by then is `FEASIBLE` instead. Otherwise it works only for
        the simplex on the CPU, with one float64 matrix.

    Returns
    -------
    Solution
        Its arrays are in the model's library and on its device. A bad instance gets a status and
        never raises. In PyTorch, `x` and `fun` of a least-squares fit have gradients, and so does
        `fun` of a linear program.
    """
    model = as_model(model)
    varies = isinstance(epsilon, list | tuple | range) or getattr(epsilon, "ndim", 0) > 0
    # Any one epsilon selects the method, which then gets the whole array.
    chosen = choose_method(
        model, method, 1.0 if varies else cast(float, epsilon), objective_bound, gap
    )
    assert isinstance(model, Model)  # No method is chosen for anything else.
    if varies:
        chosen = ByLeastSquares(_epsilons(model, epsilon), chosen.objective_bound)
    options = resolve(matrix_of(model).values, engine, threads, maxiter, tol, time_limit)
    return as_solution(solve_by(chosen, model, options, start), model, chosen)


def _epsilons(model: Model, given: object) -> Array:
    """Checks an epsilon for each instance, and returns it in the model's library and type."""
    if not isinstance(model, LinearProgram):
        raise TypeError(
            "epsilon must be a number here; bounded_lstsq and nnls take one for each fit"
        )
    if is_foreign(given) and not same_library_and_device(given, model.c):
        raise TypeError("epsilon is not in the same array library and device as the model")
    xp = namespace(model.c)
    epsilons = xp.astype(convert(c=model.c, epsilon=given)["epsilon"], model.c.dtype)
    if not bool(xp.all((epsilons > 0) & xp.isfinite(epsilons))):
        raise ValueError("each epsilon must be a positive, finite number")
    return epsilons


def solve_by(
    method: Method, model: Model, options: Options, start: Solution | ArrayLike | None = None
) -> Answers:
    """Solves every instance of a model by `method`. The answers have the model's batch shape,
    broadcast against those of `start` and of the method's epsilon."""
    guess = None if start is None else method.guess(model, start)
    factors = None
    if (
        model.batch_shape
        and math.prod(model.batch_shape) >= WORTH_FACTORING
        and method.uses_factors(model)
    ):
        factors = _shared_factors(method, matrix_of(model).values, options.engine)

    def solver(batch: Arrays) -> Answers:
        return method.run(model, batch, Start(batch.pop("start", None), None, factors), options)

    return over_batch(solver, method, model, options, guess)


def over_batch(
    solver: Callable[[Arrays], Results],
    method: Method,
    model: Model,
    options: Options,
    guess: Array | None = None,
    entries: int = 0,
) -> Results:
    """Calls `solver` on the model's arrays, a chunk at a time, and returns the joined results.

    A is a `SparseMatrix` if the sparse simplex is to be used. Any `guess` is passed as "start", and
    an epsilon that varies as "epsilon". `entries` is about how many numbers `solver` touches for
    one dense instance, if that is not what `method` says.
    """
    axes = model.kind.axes if guess is None else model.kind.axes | {"start": 1}
    given = {} if guess is None else {"start": guess}
    if getattr(method.epsilon, "ndim", 0):
        axes, given = axes | {"epsilon": 0}, given | {"epsilon": method.epsilon}
    if takes_sparse(model, method, options):
        A = matrix_of(model).sparse()
        return in_chunks(
            lambda batch: solver(batch | {"A": A.with_values(batch["A"])}),
            arrays_of(model, A.values) | given,
            axes | {"A": 1},
            8 * sum(model.shape),
            options.engine,
        )
    if not entries and (model.batch_shape or given):
        entries = method.entries(model, options.engine)
    return in_chunks(solver, arrays_of(model) | given, axes, entries, options.engine)


def _shared_factors(method: Method, A: Array, engine: Engine) -> Factors | None:
    """Returns the method's factors of A if all instances share that matrix, and otherwise None."""
    strides = A.strides if isinstance(A, np.ndarray) else (1,) * A.ndim
    pairs = zip(A.shape[:-2], strides, strict=False)
    if A.ndim < 2 or not all(size == 1 or step == 0 for size, step in pairs):
        return None
    return method.factors(A[(0,) * (A.ndim - 2) + (...,)][None, ...], engine)
