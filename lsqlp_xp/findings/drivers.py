"""Which uncertain numbers matter, to first order.

Noise is independent, so its variances add up. The numbers in scenarios may move together. There
each one's share is the covariance of its own effect with the total. The shares still sum to one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.batched import quiet
from ..models.arrays import Arrays
from ..models.model import arrays_of, column_limits
from ..models.problems import LinearProgram, Minimax
from ..models.status import OPTIMAL
from ..runs.job import Job
from ..solvers.dispatch import solve_arrays
from ..solvers.engines import resolve
from ..uncertainty.noise import BLOCKS
from ..uncertainty.perturbation import VARIANCE
from ..uncertainty.scenarios import Variation, variations

MOST_DRIVERS = 20
TOGETHER = 1e-9  # how nearly in proportion two numbers must move to count as one

Driver = dict[str, Any]


@dataclass
class Drivers:
    ranked: list[Driver]
    variance: float  # that the linear picture predicts
    weights: np.ndarray | None = None  # for a fit, that variance is of x weighted by these


@quiet
def find_drivers(job: Job, status: np.ndarray | None) -> Drivers:
    """A study of scenarios gives the `status` of each."""
    varying = None
    if job.scenarios is not None and status is not None:
        solved = np.flatnonzero(status == OPTIMAL)
        varying = list(variations(job.scenarios, solved))
        if varying and isinstance(job.model, LinearProgram):
            return _of_scenarios(job, job.model, varying, _centre(job, solved[0], varying))
    if not job.has_plan:
        return Drivers([], 0.0)
    if not isinstance(job.model, LinearProgram):
        return _of_fit(job, varying)
    return _of_noise(job, job.model) if varying is None else Drivers([], 0.0)


def _slopes(model: LinearProgram, solution: Arrays, name: str, index: np.ndarray) -> np.ndarray:
    """Of the objective, in some entries of one of the model's arrays. The duals give them."""
    x, y, n = solution["x"], solution["row_duals"], model.shape[1]
    if name == "A":
        return -y[index // n] * x[index % n]
    if name in ("c", "offset"):
        return x[index] if name == "c" else np.ones(1)
    duals = (y if name.startswith("row") else solution["reduced_costs"])[index]
    holds_lower = (duals > 0) != model.maximize
    return duals * (holds_lower == name.endswith("lower"))


def _of_noise(job: Job, model: LinearProgram) -> Drivers:
    noise = job.perturbation
    effect = np.zeros(noise.draw_start[-1])
    number = np.zeros(len(effect), np.int64)
    for k, block in enumerate(BLOCKS):
        for name in set(model.kind.blocks.get(block, ())) & set(noise.terms):
            terms = noise.terms[name]
            effect[terms.draw] += _slopes(model, job.nominal, name, terms.index) * terms.width
            number[terms.draw] = terms.index * len(BLOCKS) + k
    draws = np.flatnonzero(effect)
    numbers, group = np.unique(number[draws], return_inverse=True)
    variance = np.bincount(group, effect[draws] ** 2 * VARIANCE[noise.distribution(draws)])
    ranked = []
    for top, share in _leading(variance):
        index, k = divmod(int(numbers[top]), len(BLOCKS))
        ranked.append(_number(job, BLOCKS[k], index) | {"share": share})
    return Drivers(ranked, float(variance.sum()))


def _centre(job: Job, solved: int, varying: list[Variation]) -> Arrays:
    """The solution of the mean scenario, which may be far from the model as given."""
    assert job.scenarios is not None
    own = {name: np.array(v[solved if len(v) > 1 else 0]) for name, v in job.scenarios.items()}
    mean = {name: v.copy() for name, v in own.items()}
    for variation in varying:
        mean[variation.name].flat[variation.index] = variation.mean
    for arrays in (mean, own):  # a mean of feasible matrices can be infeasible
        model = job.model.replace(**arrays)
        found = solve_arrays(model, job.method, None, resolve(model.A, threads=1))
        if found["status"] == OPTIMAL:
            break
    return found


def _of_scenarios(
    job: Job, model: LinearProgram, varying: list[Variation], centre: Arrays
) -> Drivers:
    """Numbers that move in proportion cannot be told apart, so they make one driver."""
    block_of = {name: block for block in BLOCKS for name in model.kind.blocks.get(block, ())}
    effects, numbers = [], []
    for own in varying:
        slopes = np.nan_to_num(_slopes(model, centre, own.name, own.index))
        effects.append((own.moves * slopes)[:, slopes != 0])
        numbers += [(block_of.get(own.name, "offset"), k) for k in own.index[slopes != 0].tolist()]
    effect = np.hstack(effects)
    total, sizes = effect.sum(axis=1), np.linalg.norm(effect, axis=0)
    if np.linalg.norm(total) <= TOGETHER * sizes.sum():  # they cancel
        return Drivers([], 0.0)
    group = _in_proportion(effect / sizes)
    ranked = []
    for top, share in _leading(np.bincount(group, total @ effect)):
        members = np.flatnonzero(group == top)
        members = members[np.argsort(-sizes[members], kind="stable")].tolist()
        first, *others = (_number(job, *numbers[k]) for k in members[: MOST_DRIVERS + 1])
        ranked.append(first | {"share": share, "numbers": len(members), "with": others})
    return Drivers(ranked, float(total @ total / (len(total) - 1)))


def _in_proportion(directions: np.ndarray) -> np.ndarray:
    """A label for each column of unit length, shared by those that are equal but for sign."""
    probes = np.random.default_rng(0).standard_normal((2, len(directions)))
    first, second = probes @ directions
    order = np.argsort(np.abs(first), kind="stable")
    keys = np.stack([np.abs(first), second * np.sign(first)])[:, order]
    starts = np.abs(np.diff(keys)).max(axis=0, initial=0.0) > TOGETHER
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(np.append(0, starts))
    return labels


@dataclass
class _Response:
    """How a fit's weighted x follows its data. A change in b[i] moves it by `to_side[:, i]`, and
    one in A[i, j] by `left @ right[:, j]` times the residual, less `to_side[:, i]` times x[j]."""

    weights: np.ndarray
    to_side: np.ndarray
    left: np.ndarray  # the product of these two would be n by n
    right: np.ndarray


def _response(job: Job, residual: np.ndarray) -> _Response:
    model, x, unit = job.model, job.nominal["x"], job.units
    (m, n), (lower, upper) = model.shape, column_limits(model)
    free = (lower < x) & (x < upper)
    weights = np.where(free, 1 / (np.abs(x) + 1e-6 * unit), 0.0)
    scaled, to_side = (model.A * unit)[:, free], np.zeros((n, m))
    if isinstance(model, Minimax):
        tight = np.unique(np.flatnonzero(job.nominal["basis"][: 2 * m] == 0) % max(m, 1))
        system = np.column_stack([scaled[tight], np.sign(residual[tight])])
        to_side[np.ix_(free, tight)] = np.linalg.pinv(system)[:-1] * (unit * weights)[free, None]
        return _Response(weights, to_side, np.zeros((n, 0)), np.zeros((0, n)))
    if job.method.epsilon:
        scaled = np.vstack([scaled, np.diag(job.method.epsilon * unit[free])])
    U, sizes, V = np.linalg.svd(scaled, full_matrices=False)
    rank = np.count_nonzero(sizes > 1e-15 * sizes.max(initial=0.0))
    right = np.zeros((rank, n))
    right[:, free] = V[:rank] / sizes[:rank, None] * unit[free]
    left = right.T * weights[:, None]
    return _Response(weights, left @ U[:m, :rank].T, left, right)


def _of_fit(job: Job, varying: list[Variation] | None) -> Drivers:
    """Each observation's part in the variance of x, with each variable relative to its own size."""
    residual = arrays_of(job.model)["b"] - job.model.A @ job.nominal["x"]
    response = _response(job, residual)
    if varying is None:
        variance = _variances(job, response, residual)
    else:
        variance = _covariances(job, response, residual, varying)
    ranked = [_number(job, "observation", i) | {"share": share} for i, share in _leading(variance)]
    return Drivers(ranked, max(float(variance.sum()), 0.0), response.weights)


def _variances(job: Job, response: _Response, residual: np.ndarray) -> np.ndarray:
    x, left, right = job.nominal["x"], response.left, response.right
    in_A, in_b = (job.perturbation.widths(job.model, k, VARIANCE, power=2) for k in ("A", "b"))
    variance = (response.to_side**2).sum(axis=0) * (in_b + in_A @ x**2)
    variance += residual**2 * (in_A @ ((left.T @ left @ right) * right).sum(axis=0))
    variance -= 2 * residual * (((response.to_side.T @ left @ right) * in_A) @ x)
    return np.maximum(variance, 0.0)


def _covariances(
    job: Job, response: _Response, residual: np.ndarray, varying: list[Variation]
) -> np.ndarray:
    (m, n), x = job.model.shape, job.nominal["x"]
    by_name = {own.name: own for own in varying}
    count = len(varying[0].moves) if varying else 0
    # What each scenario adds to the residuals, and to the gradient.
    sides, pulls = np.zeros((count, m)), np.zeros((count, n))
    if b := by_name.get("b"):
        sides[:, b.index] = b.moves
    if A := by_name.get("A"):
        rows, columns = np.divmod(A.index, n)
        np.subtract.at(sides.T, rows, (A.moves * x[columns]).T)
        np.add.at(pulls.T, columns, (A.moves * residual[rows]).T)
    total = sides @ response.to_side.T + pulls @ response.right.T @ response.left.T
    parts = ((total @ response.to_side) * sides).sum(axis=0)
    if A:
        back = total @ response.left @ response.right
        parts += np.bincount(rows, (A.moves * back[:, columns]).sum(axis=0) * residual[rows], m)
    return parts / max(count - 1, 1)


def _leading(variance: np.ndarray) -> list[tuple[int, float]]:
    shares = variance / (variance.sum() or 1.0)
    order = np.argsort(-np.round(np.abs(shares), 12), kind="stable")[:MOST_DRIVERS].tolist()
    return [(k, float(shares[k])) for k in order if abs(shares[k]) > 1e-12]


def _number(job: Job, block: str, index: int) -> Driver:
    """The names of an entry of one block."""
    model = job.model
    row, column = divmod(index, model.shape[1]) if block == "A" else (index, index)
    return {
        "row": model.row_names[row] if block in ("A", "b", "observation") else None,
        "column": model.column_names[column] if block in ("A", "c", "bounds") else None,
        "block": block,
    }
