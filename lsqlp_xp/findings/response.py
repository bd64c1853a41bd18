"""Works out how a fit's x responds to small changes in A and b, mostly by linearising it.

drivers.py uses this to split the variance of x among the observations. Each variable is weighted by
the reciprocal of its size, and a variable that lies on a bound is taken to stay there. So is an
inequality that has a multiplier.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..batch.general import GeneralSolver
from ..kernels.engine import Engine
from ..linalg.batched import times
from ..models.model import column_limits
from ..models.problems import LeastSquares, weighted
from ..models.status import OPTIMAL
from ..runs.job import Job
from ..solvers.base.instances import Start
from ..uncertainty.perturbation.base import VARIANCE
from .variation import Variation

# `minimax_total_effects` takes between these numbers of copies. The matrices that it solves again
# have about `SAMPLED_ENTRIES` in all.
FEWEST_SAMPLED, MOST_SAMPLED = 16, 256
SAMPLED_ENTRIES = 1 << 23


@dataclass
class _Response:
    """Holds the derivatives of `weights * x` with respect to a fit's data.

    The derivative for b[i] is `per_b[:, i]`. The derivative for A[i, j] is
    `left @ right[:, j] * residual[i] - per_b[:, i] * x[j]`. `left` and `right` are kept apart,
    since their product would be n by n.
    """

    weights: np.ndarray
    per_b: np.ndarray
    left: np.ndarray
    right: np.ndarray


# Each kind of fit has such a function, which takes the job and the nominal residual.
Linearise = Callable[[Job, np.ndarray], _Response]


def by_observation(
    linearise: Linearise, job: Job, variation: Variation | None
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each observation's part in the variance of the weighted x, and those weights."""
    residual = job.perturbation.nominal["b"] - job.model.A @ job.nominal.x
    response = linearise(job, residual)
    residual = weighted(job.model, weighted(job.model, residual))  # The gradient has it so.
    if variation is None:
        return _variances(job, response, residual), response.weights
    return _covariances(job, response, residual, variation), response.weights


def _free_variables(job: Job) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns which variables lie strictly between their bounds, the weights of all the variables,
    and the scaled columns of the free ones."""
    x = job.nominal.x
    lower, upper = column_limits(job.model)
    free = (lower < x) & (x < upper)
    weights = np.where(free, 1 / (np.abs(x) + 1e-6 * job.scale_factors), 0.0)
    return free, weights, (job.model.A * job.scale_factors)[:, free]


def minimax_response(job: Job, residual: np.ndarray) -> _Response:
    """Linearises a minimax fit, whose x depends only on the observations in its optimal basis."""
    m, n = job.model.shape
    free, weights, scaled = _free_variables(job)
    tight = np.unique(np.flatnonzero(job.nominal.basis[: 2 * m] == 0) % max(m, 1))
    system = np.column_stack([scaled[tight], np.sign(residual[tight])])
    per_b = np.zeros((n, m))
    per_b[np.ix_(free, tight)] = (
        np.linalg.pinv(system)[:-1] * (job.scale_factors * weights)[free, None]
    )
    return _Response(weights, per_b, np.zeros((n, 0)), np.zeros((0, n)))


def minimax_total_effects(job: Job) -> np.ndarray | None:
    """Returns each observation's total effect on the variance of a minimax fit's weighted x.

    Even slight noise can change which observations hold the fit, and a linearisation then names
    the wrong ones. So some copies are solved again with one observation taken from another copy,
    as for Sobol's total index. It returns None if those copies all keep the nominal observations,
    or if the fit is too large for this.
    """
    m, n = job.model.shape
    count = min(SAMPLED_ENTRIES // max(2 * (n + 1) * m * n, 1), MOST_SAMPLED)
    if count < FEWEST_SAMPLED:
        return None
    solver = GeneralSolver(job, Engine.on_host())
    arrays, answers = solver.answers(np.arange(count))
    holds, at_first = (
        (basis[..., : 2 * m] == 0).reshape(-1, 2, m).any(axis=1)
        for basis in (answers.basis, job.nominal.basis)
    )
    if (holds == at_first).all():
        return None
    A, b = (np.broadcast_to(arrays[k], (count, *arrays[k].shape[1:])) for k in ("A", "b"))
    other_A, other_b = (np.roll(values, 1, axis=0) for values in (A, b))
    # An observation changes nothing unless it held the fit, or now has the largest residual.
    is_beyond = np.abs(times(other_A, answers.x) - other_b) > answers.fun[:, None]
    copy, row = np.nonzero((holds | is_beyond) & (answers.status == OPTIMAL)[:, None])
    mixed = {name: v if len(v) == 1 else v[copy] for name, v in arrays.items()}
    mixed |= {"A": A[copy], "b": b[copy]}
    for name, other in (("A", other_A), ("b", other_b)):
        mixed[name][np.arange(len(copy)), row] = other[copy, row]
    again = job.method.run(job.model, mixed, Start(answers.basis[copy]), solver.options)
    squares = (((again.x - answers.x[copy]) * _free_variables(job)[1]) ** 2).sum(axis=1)
    return np.bincount(row, np.where(again.status == OPTIMAL, squares, 0.0), m) / (2 * count)


def least_squares_response(job: Job, residual: np.ndarray) -> _Response:
    """Linearises a least-squares fit through the SVD of its free columns, with any ridge term.

    Under constraints, x moves only in the null space of the rows that hold it.
    """
    model = job.model
    assert isinstance(model, LeastSquares)
    m, n = model.shape
    row_weights = weighted(model, np.ones(m))
    scale_factors = job.scale_factors
    free, weights, scaled = _free_variables(job)
    scaled = scaled * row_weights[:, None]
    if job.method.epsilon:
        scaled = np.vstack([scaled, np.diag(job.method.epsilon * scale_factors[free])])
    held = (_binding_rows(model, job.nominal.row_duals) * scale_factors)[:, free]
    directions = _null_space(held) if held.size else None
    reduced = scaled if directions is None else scaled @ directions
    U, singular_values, V = np.linalg.svd(reduced, full_matrices=False)
    V = V if directions is None else V @ directions.T
    rank = np.count_nonzero(singular_values > 1e-15 * singular_values.max(initial=0.0))
    right = np.zeros((rank, n))
    right[:, free] = V[:rank] / singular_values[:rank, None] * scale_factors[free]
    left = right.T * weights[:, None]
    return _Response(weights, left @ U[:m, :rank].T * row_weights, left, right)


def _binding_rows(model: LeastSquares, duals: np.ndarray) -> np.ndarray:
    """Returns the rows of the equalities, and of the inequalities that have a multiplier."""
    none = np.zeros((0, model.shape[1]))
    tight = none if model.A_ub is None else model.A_ub[duals[: len(model.A_ub)] != 0]
    return np.vstack([tight, none if model.A_eq is None else model.A_eq])


def _null_space(rows: np.ndarray) -> np.ndarray:
    """Returns orthonormal columns that span the directions in which these rows do not change."""
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    _, singular_values, V = np.linalg.svd(rows / np.where(sizes > 0, sizes, 1.0))
    return V[np.count_nonzero(singular_values > 1e-14 * singular_values.max()) :].T


def _variances(job: Job, response: _Response, residual: np.ndarray) -> np.ndarray:
    """Returns the variance that each observation's independent noise gives the weighted x."""
    x = job.nominal.x
    left = response.left
    right = response.right
    variances = job.perturbation.widths(VARIANCE, power=2)
    in_A = variances["A"]
    in_b = variances["b"]
    variance = (response.per_b**2).sum(axis=0) * (in_b + in_A @ x**2)
    variance += residual**2 * (in_A @ ((left.T @ left @ right) * right).sum(axis=0))
    variance -= 2 * residual * (((response.per_b.T @ left @ right) * in_A) @ x)
    return np.maximum(variance, 0.0)


def _covariances(
    job: Job, response: _Response, residual: np.ndarray, variation: Variation
) -> np.ndarray:
    """Returns the covariance, across scenarios, of each observation's effect with the total."""
    m, n = job.model.shape
    count = len(variation.copies)
    # These hold what each scenario adds to the residual, and to A.T @ residual through A.
    residual_moves = np.zeros((count, m))
    gradient_moves = np.zeros((count, n))
    addresses, moves = variation.within("b")
    residual_moves[:, addresses] = moves
    addresses, moves = variation.within("A")
    rows, columns = np.divmod(addresses, max(n, 1))
    np.subtract.at(residual_moves.T, rows, (moves * job.nominal.x[columns]).T)
    np.add.at(gradient_moves.T, columns, (moves * residual[rows]).T)

    total = residual_moves @ response.per_b.T + gradient_moves @ response.right.T @ response.left.T
    back = total @ response.left @ response.right
    parts = ((total @ response.per_b) * residual_moves).sum(axis=0)
    parts += np.bincount(rows, (moves * back[:, columns]).sum(axis=0) * residual[rows], m)
    return parts / max(count - 1, 1)
