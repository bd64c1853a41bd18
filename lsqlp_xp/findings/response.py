"""How the x of a fit follows its data, to first order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..batch.job import Job
from ..models.model import column_limits
from ..uncertainty.perturbation import VARIANCE
from .variation import Variation


@dataclass
class _Response:
    """How a fit's weighted x follows its data. A change in b[i] moves it by `to_side[:, i]`, and
    one in A[i, j] by `left @ right[:, j]` times the residual, less `to_side[:, i]` times x[j]."""

    weights: np.ndarray
    to_side: np.ndarray
    left: np.ndarray  # the product of these two would be n by n
    right: np.ndarray


Respond = Callable[[Job, np.ndarray], _Response]  # given the residual


def by_observation(
    respond: Respond, job: Job, variation: Variation | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's part in the variance of the weighted x, and those weights."""
    residual = job.perturbation.nominal["b"] - job.model.A @ job.nominal.x
    response = respond(job, residual)
    if variation is None:
        return _variances(job, response, residual), response.weights
    return _covariances(job, response, residual, variation), response.weights


def _free(job: Job) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variables between their bounds, each variable's weight, and their scaled columns."""
    x = job.nominal.x
    lower, upper = column_limits(job.model)
    free = (lower < x) & (x < upper)
    weights = np.where(free, 1 / (np.abs(x) + 1e-6 * job.scale_factors), 0.0)
    return free, weights, (job.model.A * job.scale_factors)[:, free]


def minimax_response(job: Job, residual: np.ndarray) -> _Response:
    m, n = job.model.shape
    free, weights, scaled = _free(job)
    tight = np.unique(np.flatnonzero(job.nominal.basis[: 2 * m] == 0) % max(m, 1))
    system = np.column_stack([scaled[tight], np.sign(residual[tight])])
    to_side = np.zeros((n, m))
    to_side[np.ix_(free, tight)] = (
        np.linalg.pinv(system)[:-1] * (job.scale_factors * weights)[free, None]
    )
    return _Response(weights, to_side, np.zeros((n, 0)), np.zeros((0, n)))


def least_squares_response(job: Job, residual: np.ndarray) -> _Response:
    m, n = job.model.shape
    unit = job.scale_factors
    free, weights, scaled = _free(job)
    if job.method.epsilon:
        scaled = np.vstack([scaled, np.diag(job.method.epsilon * unit[free])])
    U, sizes, V = np.linalg.svd(scaled, full_matrices=False)
    rank = np.count_nonzero(sizes > 1e-15 * sizes.max(initial=0.0))
    right = np.zeros((rank, n))
    right[:, free] = V[:rank] / sizes[:rank, None] * unit[free]
    left = right.T * weights[:, None]
    return _Response(weights, left @ U[:m, :rank].T, left, right)


def _variances(job: Job, response: _Response, residual: np.ndarray) -> np.ndarray:
    x = job.nominal.x
    left = response.left
    right = response.right
    variances = job.perturbation.widths(VARIANCE, power=2)
    in_A = variances["A"]
    in_b = variances["b"]
    variance = (response.to_side**2).sum(axis=0) * (in_b + in_A @ x**2)
    variance += residual**2 * (in_A @ ((left.T @ left @ right) * right).sum(axis=0))
    variance -= 2 * residual * (((response.to_side.T @ left @ right) * in_A) @ x)
    return np.maximum(variance, 0.0)


def _covariances(
    job: Job, response: _Response, residual: np.ndarray, variation: Variation
) -> np.ndarray:
    m, n = job.model.shape
    count = len(variation.copies)
    # What each copy adds to the residuals, and to the gradient.
    sides = np.zeros((count, m))
    pulls = np.zeros((count, n))
    addresses, moves = variation.within("b")
    sides[:, addresses] = moves
    addresses, moves = variation.within("A")
    rows, columns = np.divmod(addresses, max(n, 1))
    np.subtract.at(sides.T, rows, (moves * job.nominal.x[columns]).T)
    np.add.at(pulls.T, columns, (moves * residual[rows]).T)

    total = sides @ response.to_side.T + pulls @ response.right.T @ response.left.T
    back = total @ response.left @ response.right
    parts = ((total @ response.to_side) * sides).sum(axis=0)
    parts += np.bincount(rows, (moves * back[:, columns]).sum(axis=0) * residual[rows], m)
    return parts / max(count - 1, 1)
