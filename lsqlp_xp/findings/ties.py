"""Tests whether the nominal optimum is unique and, if not, how far each variable is free to move.

All the optima of a model form a polyhedron, its optimal face. A variable is tied if it is not
constant on that face. Linear programs over the face find the tied variables, and then their ranges.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..batch.monitoring import TOLERANCE
from ..kernels.engine import Engine
from ..linalg.batched import quiet
from ..models.limits import DENSE_ROWS, is_large
from ..models.matrix import DenseMatrix
from ..models.model import Kind, Model, arrays_of, column_limits, matrix_of
from ..models.problems import LeastSquares, LinearProgram, Minimax, has_integers
from ..models.status import OPTIMAL, UNBOUNDED
from ..runs.job import Job
from ..solvers.base.instances import COLD_START, Answers, Programs, Start
from ..solvers.base.options import Options
from ..solvers.base.state import mapped
from ..solvers.integer.search import with_integers_fixed
from ..solvers.lp.check import optimality
from ..solvers.lp.minimise import minimise
from ..solvers.methods.least_squares import optimal_face
from ..solvers.methods.simplex import Simplex
from ..solvers.sparsity import takes_sparse
from .integers.other_optima import other_optima

# This many pseudo-random objectives are each minimised and maximised, to find the tied variables.
PROBES = 2
LEAST_PIVOTS = 200  # A solve on a large face may take this many pivots, plus one for two copies.
TIE_TOLERANCE = 1e-6  # Two values of a variable count as equal within this share of its size.


@dataclass
class Ties:
    """Says which variables are tied, and gives the ranges of those that matter most, by index.

    If the search was `cut_short`, more variables may be tied, and the ranges may be wider.
    """

    tied: np.ndarray
    ranges: dict[int, tuple[float, float]]
    cut_short: bool = False


@dataclass
class _Face:
    """Holds the constraints of the optimal face, and a start for solves over it."""

    lp: Programs
    start: Start


@quiet
def find_ties(job: Job, priority: np.ndarray, copies: int) -> Ties:
    """Finds the variables that differ among the nominal model's optima.

    Each range takes two solves, so only the variables of the highest `priority` get one. In a large
    model the pivots of a solve are limited, and the limit grows with the study's `copies`.
    """
    n = job.model.shape[1]
    find_face = _FACES.get(type(job.model).kind)
    can_tie = job.has_plan and job.method.epsilon is None and n
    face = find_face(job) if find_face and can_tie else None
    ties = Ties(np.zeros(n, bool), {}) if face is None else _on_face(job, face, priority, copies)
    return _with_other_integers(job, ties) if can_tie and len(job.integers) else ties


def _probes(job: Job) -> np.ndarray:
    """Returns some directions, each in a row. They come from the weights that hash a plan, which
    are as good as random, and are the same in every release."""
    return (job.signature_weights * np.arange(3, 3 + 2 * PROBES, 2)[:, None]) % 1009 / 1009 - 0.5


def _with_other_integers(job: Job, ties: Ties) -> Ties:
    """Adds the optima whose integers differ. Their ranges span only the optima that were seen."""
    x = job.nominal.x
    plans, cut_short = other_optima(job, _probes(job)[0])
    low, high = (extreme(np.vstack([plans, x]), axis=0) for extreme in (np.min, np.max))
    tied = high - low > TIE_TOLERANCE * (np.abs(x) + job.scale_factors[: len(x)] / 8)
    tied[job.integers] = (low < high)[job.integers]
    for j, (least, most) in ties.ranges.items():
        low[j], high[j] = min(low[j], least), max(high[j], most)
    columns = [*job.integers[tied[job.integers]].tolist(), *ties.ranges, *np.flatnonzero(tied)]
    ranges = {int(j): (float(low[j]), float(high[j])) for j in columns}
    return Ties(tied | ties.tied, ranges, cut_short or ties.cut_short or bool(len(plans)))


def _on_face(job: Job, face: _Face, priority: np.ndarray, copies: int) -> Ties:
    n = job.model.shape[1]
    x = job.nominal.x
    scale = job.scale_factors[:n]
    maxiter = LEAST_PIVOTS + copies // 2 if is_large(face.lp.A.shape) else None
    options = Options(Engine.on_host(), maxiter, TOLERANCE, retries=maxiter is None)
    cut_short = False

    def extremes(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Optimises each direction both ways, and returns the least and greatest x that it saw."""
        nonlocal cut_short
        lp = replace(face.lp, c=np.concatenate([directions, -directions]))
        answers = minimise(lp, options, face.start)
        usable = (answers.status == OPTIMAL) | (answers.status == UNBOUNDED)
        if maxiter and not usable.all():  # Any point of the face is an optimum of the model.
            cut_short = True
            usable |= optimality(lp, answers.x, None) <= TOLERANCE
        rays = np.where(answers.status[:, None] == UNBOUNDED, answers.ray, 0.0) / scale
        is_unbounded = np.abs(rays) > TIE_TOLERANCE * np.abs(rays).max(axis=1, keepdims=True)
        points = np.where(is_unbounded, np.copysign(np.inf, rays), answers.x)
        points = np.vstack([points[usable], x])
        return points.min(axis=0), points.max(axis=0)

    low, high = extremes(_probes(job) / scale)
    tied = high - low > TIE_TOLERANCE * (np.abs(x) + scale / 8)
    affordable = max(4, 20_000 // (int(np.count_nonzero(face.lp.A.values)) + sum(job.model.shape)))
    order = np.argsort(-priority, kind="stable")
    chosen = order[tied[order]][: min(affordable, 32)].tolist()
    if chosen:
        low, high = extremes((np.arange(n) == np.array(chosen)[:, None]) / scale)
        tied |= high - low > TIE_TOLERANCE * (np.abs(x) + scale / 8)
    return Ties(tied, {j: (float(low[j]), float(high[j])) for j in chosen}, cut_short)


def _program_face(job: Job) -> _Face | None:
    """Returns a linear program's face, on which each variable that costs to move is fixed."""
    A = matrix_of(job.model)
    sparse = takes_sparse(job.model, Simplex(), Options(Engine.on_host(), None, TOLERANCE))
    A = A.sparse() if sparse else DenseMatrix(A.dense())
    batch = {name: v[None] for name, v in arrays_of(job.model, A.values).items()}
    lp = Programs.of(batch | {"A": A.with_values(batch["A"])})
    nominal = mapped(lambda v: np.asarray(v)[None], job.nominal)
    if has_integers(job.model):
        lp = with_integers_fixed(lp, job.model.integrality, nominal.x)
    face, tied = optimal_face(lp, nominal)
    # Scaling is a good part of a large solve, so the nominal scale factors are used again. Under
    # them the probes' costs are about 1.
    scale_factors = np.append(job.scale_factors[:-1], 1.0)[None] if sparse else None
    return _Face(face, Start(nominal.basis, scale_factors)) if tied[0] else None


def _minimax_face(job: Job) -> _Face | None:
    """Returns the face on which no residual exceeds the optimum.

    For a fit of many observations, it returns only the part that has the nominal fitted values.
    """
    model = job.model
    assert isinstance(model, Minimax)
    m, n = model.shape
    if m > DENSE_ROWS // 4:
        return _same_fitted_values(job, model.A)
    tight = np.count_nonzero(job.nominal.basis[: 2 * m + 2 * n] == 0)
    if tight > n and _is_strict(model, job.nominal):
        return None
    return _within_bounds(model, model.A, model.b - job.nominal.fun, model.b + job.nominal.fun)


def _least_squares_face(job: Job) -> _Face | None:
    """Returns the face on which the fitted values are the nominal ones and the constraints hold.

    An observation of weight zero has no fitted value to keep.
    """
    model = job.model
    assert isinstance(model, LeastSquares)
    A = model.A if model.weights is None else model.A[model.weights > 0]
    if model.A_eq is not None:  # These rows are brought to the size of the fit's.
        sizes = np.abs(model.A_eq * job.scale_factors).max(axis=1, keepdims=True)
        usual = np.abs(A * job.scale_factors).max(initial=0.0) or 1.0
        A = np.vstack([A, model.A_eq * (usual / np.where(sizes > 0, sizes, 1.0))])
    face = _same_fitted_values(job, A)
    if face is None or model.A_ub is None:
        return face
    lp = face.lp
    rows = np.vstack([lp.A.dense()[0], model.A_ub])
    low = np.append(lp.row_lower, np.full(len(model.b_ub), -np.inf))
    return _within_bounds(model, rows, low, np.append(lp.row_upper, model.b_ub))


def _same_fitted_values(job: Job, A: np.ndarray) -> _Face | None:
    """Returns the face on which A x is as at the nominal optimum.

    It returns None if A has full column rank, or if the rank is too great for a dense solve.
    """
    triangle = np.linalg.qr(A * job.scale_factors, mode="r")
    _, singular_values, directions = np.linalg.svd(triangle, full_matrices=False)
    rank = np.count_nonzero(singular_values > 1e-14 * singular_values.max(initial=0.0))
    if rank == job.model.shape[1] or rank > DENSE_ROWS:
        return None
    A = np.where(np.abs(directions) > 1e-14, directions, 0.0)[:rank] / job.scale_factors
    return _within_bounds(job.model, A, A @ job.nominal.x, A @ job.nominal.x)


def _within_bounds(model: Model, A: np.ndarray, low: np.ndarray, high: np.ndarray) -> _Face:
    """Returns the face on which `low <= A x <= high` and x is within the model's bounds."""
    lower, upper = column_limits(model)
    no_costs = np.zeros((1, A.shape[1]))
    return _Face(
        Programs(no_costs, DenseMatrix(A[None]), low[None], high[None], lower[None], upper[None]),
        COLD_START,
    )


# Each of these functions returns None if there is plainly only one optimum.
_FACES: dict[Kind, Callable[[Job], _Face | None]] = {
    LinearProgram.kind: _program_face,
    LeastSquares.kind: _least_squares_face,
    Minimax.kind: _minimax_face,
}


def _is_strict(model: Minimax, nominal: Answers) -> bool:
    """Returns whether the n + 1 tight constraints all have positive multipliers, which fixes x."""
    m, n = model.shape
    tight = np.flatnonzero(nominal.basis[: 2 * m + 2 * n] == 0)
    rows = np.vstack([model.A, -model.A, -np.eye(n), np.eye(n)])[tight]
    multipliers = np.linalg.lstsq(np.vstack([rows.T, tight < 2 * m]), np.eye(n + 1)[-1])[0]
    weights = multipliers * np.abs(rows).max(axis=1, initial=0.0)
    return bool(weights.min() > 1e-12 * weights.max())
