"""Which uncertain numbers matter, to first order about the nominal solution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.batched import quiet
from ..models.problems import LinearProgram, Minimax, column_limits
from .job import Job
from .noise import BLOCKS
from .perturbation import VARIANCE, arrays_of

MOST_DRIVERS = 20


@dataclass
class Drivers:
    ranked: list[dict[str, Any]]
    variance: float  # that the linear picture predicts
    weights: np.ndarray | None = None  # for a fit, that variance is of x weighted by these


@quiet
def find_drivers(job: Job) -> Drivers:
    if not job.has_plan:
        return Drivers([], 0.0)
    return _of_program(job, job.model) if isinstance(job.model, LinearProgram) else _of_fit(job)


def _of_program(job: Job, model: LinearProgram) -> Drivers:
    """The duals give the objective's slope in each number, and the variances add up."""
    noise, n = job.perturbation, model.shape[1]
    x, y, d = (job.nominal[name] for name in ("x", "row_duals", "reduced_costs"))
    sense = -1 if model.maximize else 1
    slopes = {"c": x, "row_lower": y * (sense * y > 0), "row_upper": y * (sense * y < 0)}
    slopes |= {"lower": d * (sense * d > 0), "upper": d * (sense * d < 0)}
    effect = np.zeros(noise.draw_start[-1])
    number = np.zeros(len(effect), np.int64)
    for k, block in enumerate(BLOCKS):
        for name in set(arrays_of(model, block)) & set(noise.terms):
            terms = noise.terms[name]
            slope = (
                -y[terms.index // n] * x[terms.index % n]
                if name == "A"
                else slopes[name][terms.index]
            )
            effect[terms.draw] += slope * terms.width
            number[terms.draw] = terms.index * len(BLOCKS) + k
    draws = np.flatnonzero(effect)
    numbers, group = np.unique(number[draws], return_inverse=True)
    variance = np.bincount(group, effect[draws] ** 2 * VARIANCE[noise.distribution(draws)])
    ranked = []
    for top, share in _leading(variance):
        index, k = divmod(int(numbers[top]), len(BLOCKS))
        row, column = (divmod(index, n), (index, None), (None, index), (None, index))[k]
        ranked.append(_entry(job, row, column, BLOCKS[k], share))
    return Drivers(ranked, float(variance.sum()))


def _of_fit(job: Job) -> Drivers:
    """Each observation's part in the variance of x, with each variable relative to its own size."""
    model, x, noise = job.model, job.nominal["x"], job.perturbation
    A, (m, n), (lower, upper) = model.A, model.shape, column_limits(model)
    residual = model._arrays()["b"] - A @ x
    free = (lower < x) & (x < upper)
    weights = np.where(free, 1 / (np.abs(x) + 1e-6 * job.units), 0.0)
    scaled = (A * job.units)[:, free]
    response = np.zeros((n, m))  # of x, to each right side
    curvature = np.zeros((n, n))  # of x, to the gradient
    if isinstance(model, Minimax):
        tight = np.unique(np.flatnonzero(job.nominal["basis"][: 2 * m] == 0) % max(m, 1))
        system = np.column_stack([scaled[tight], np.sign(residual[tight])])
        response[np.ix_(free, tight)] = np.linalg.pinv(system)[:-1] * job.units[free, None]
    else:
        ridge = np.diag((job.method.epsilon or 0.0) * job.units[free])
        inverse = np.linalg.pinv(np.vstack([scaled, ridge])) * job.units[free, None]
        response[free], curvature[np.ix_(free, free)] = inverse[:, :m], inverse @ inverse.T
    response, curvature = response * weights[:, None], curvature * weights[:, None]

    # A change in A[i, j] moves x by curvature[:, j] residual[i] - response[:, i] x[j].
    in_A, in_b = (noise.widths(model, name, VARIANCE, power=2) for name in ("A", "b"))
    variance = (response**2).sum(axis=0) * (in_b + in_A @ x**2)
    variance += residual**2 * (in_A @ (curvature**2).sum(axis=0))
    variance -= 2 * residual * (((response.T @ curvature) * in_A) @ x)
    variance = np.maximum(variance, 0.0)
    ranked = [_entry(job, i, None, "observation", share) for i, share in _leading(variance)]
    return Drivers(ranked, float(variance.sum()), weights)


def _leading(variance: np.ndarray) -> list[tuple[int, float]]:
    shares = variance / (variance.sum() or 1.0)
    order = np.argsort(-np.round(shares, 12), kind="stable")[:MOST_DRIVERS].tolist()
    return [(k, float(shares[k])) for k in order if shares[k] > 1e-12]


def _entry(
    job: Job, row: int | None, column: int | None, block: str, share: float
) -> dict[str, Any]:
    return {
        "row": None if row is None else job.model.row_names[row],
        "column": None if column is None else job.model.column_names[column],
        "block": block,
        "share": share,
    }
