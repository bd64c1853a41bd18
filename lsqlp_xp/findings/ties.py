"""Whether the nominal optimum is unique and, if not, how far each variable is free to move."""

from dataclasses import dataclass

import numpy as np

from ..kernels import cpu
from ..linalg.batched import quiet
from ..models.arrays import Arrays
from ..models.model import arrays_of, column_limits
from ..models.problems import MOST_ROWS, LinearProgram, Minimax
from ..models.status import OPTIMAL, UNBOUNDED
from ..runs.job import Job
from ..runs.watch import TOLERANCE
from ..solvers.base.options import Options
from ..solvers.cores import minimise
from ..solvers.methods.least_squares import optimal_face

PROBES = 2  # random objectives, each minimised and maximised, that reveal the tied variables
APART = 1e-6  # relative to a variable's size; two optima that are closer are the same


@dataclass
class Ties:
    tied: np.ndarray  # for each variable
    ranges: dict[int, tuple[float, float]]  # for the tied ones that matter most


@quiet
def find_ties(job: Job, priority: np.ndarray) -> Ties:
    """Each range takes two solves, so a large model gets them only for the highest `priority`."""
    n, x = job.model.shape[1], job.nominal["x"]
    face = _face(job) if job.has_plan and job.method.epsilon is None and n else None
    if face is None:
        return Ties(np.zeros(n, bool), {})
    unit, options = job.units[:n], Options(cpu.cpu_launcher(), 1, None, TOLERANCE)

    def extremes(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = minimise(face | {"c": np.concatenate([directions, -directions])}, options)
        usable = (found["status"] == OPTIMAL) | (found["status"] == UNBOUNDED)
        rays = found["ray"] / unit
        endless = np.abs(rays) > APART * np.abs(rays).max(axis=1, keepdims=True)
        points = np.where(endless, np.copysign(np.inf, rays), found["x"])
        points = np.vstack([points[usable], x])
        return points.min(axis=0), points.max(axis=0)

    # The weights of a signature are as good as random, and the same in every release.
    weights = (job.signature_weights * np.arange(3, 3 + 2 * PROBES, 2)[:, None]) % 1009 / 1009 - 0.5
    low, high = extremes(weights / unit)
    tied = high - low > APART * (np.abs(x) + unit / 8)
    affordable = max(4, 20_000 // (int(np.count_nonzero(face["A"])) + sum(job.model.shape)))
    chosen = [j for j in np.argsort(-priority, kind="stable").tolist() if tied[j]][
        : min(affordable, 32)
    ]
    if chosen:
        low, high = extremes((np.arange(n) == np.array(chosen)[:, None]) / unit)
        tied |= high - low > APART * (np.abs(x) + unit / 8)
    return Ties(tied, {j: (float(low[j]), float(high[j])) for j in chosen})


def _face(job: Job) -> Arrays | None:
    """The constraints that hold at every optimum; None if there is plainly only one."""
    model, nominal = job.model, job.nominal
    if isinstance(model, LinearProgram):
        lp = {name: v[None] for name, v in arrays_of(model).items()}
        face, tied = optimal_face(lp, {name: np.asarray(v)[None] for name, v in nominal.items()})
        return lp | face | {"start": nominal["basis"][None]} if tied[0] else None
    (m, n), x, (lower, upper) = model.shape, nominal["x"], column_limits(model)
    if isinstance(model, Minimax) and m <= MOST_ROWS // 4:
        A, limits = model.A, (model.b - nominal["fun"], model.b + nominal["fun"])
        if np.count_nonzero(nominal["basis"][: 2 * m + 2 * n] == 0) > n and _is_strict(
            model, nominal
        ):
            return None
    else:  # every optimum has the same fitted values
        unit = job.units
        _, sizes, directions = np.linalg.svd(
            np.linalg.qr(model.A * unit, mode="r"), full_matrices=False
        )
        rank = np.count_nonzero(sizes > 1e-14 * sizes.max(initial=0.0))
        if rank == n or rank > MOST_ROWS:
            return None
        A = np.where(np.abs(directions) > 1e-14, directions, 0.0)[:rank] / unit
        limits = (A @ x, A @ x)
    arrays = {
        "A": A,
        "row_lower": limits[0],
        "row_upper": limits[1],
        "lower": lower,
        "upper": upper,
    }
    return {name: v[None] for name, v in arrays.items()}


def _is_strict(model: Minimax, nominal: Arrays) -> bool:
    """Whether each of the n + 1 tight constraints has a positive multiplier, which pins x."""
    m, n = model.shape
    tight = np.flatnonzero(nominal["basis"][: 2 * m + 2 * n] == 0)
    rows = np.vstack([model.A, -model.A, -np.eye(n), np.eye(n)])[tight]
    multipliers = np.linalg.lstsq(np.vstack([rows.T, tight < 2 * m]), np.eye(n + 1)[-1])[0]
    weights = multipliers * np.abs(rows).max(axis=1, initial=0.0)
    return bool(weights.min() > 1e-12 * weights.max())
