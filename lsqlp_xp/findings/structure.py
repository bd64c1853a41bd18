"""Whether noise raises the rank of the equality rows, and so makes a different model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..models.model import Model
from ..models.problems import LinearProgram
from ..runs.job import Job

RANK_TOLERANCE = 1e-11  # on rows of unit length, in equilibrated units


@dataclass
class BrokenStructure:
    before: int
    after: int
    rows: np.ndarray  # those whose dependence is lost, the most involved first


def broken_structure(job: Job, first_copy: Callable[[], Model]) -> BrokenStructure | None:
    model = job.model
    if not isinstance(model, LinearProgram) or job.nominal.crossed >= 0:
        return None
    n = model.shape[1]
    rows = np.flatnonzero(model.row_lower == model.row_upper)
    # Dependent equalities leave one of their slacks in every basis.
    if not (job.nominal.basis[n + rows] == 0).any():
        return None
    if not job.perturbation.moves("A", "row_lower"):
        return None
    copy = first_copy()
    assert isinstance(copy, LinearProgram)
    before = _dependences(model, rows, job.units[:n])
    if (
        not before.shape[1]
        or not np.isfinite(copy.A).all()
        or not np.isfinite(copy.row_lower[rows]).all()
    ):
        return None
    after = _dependences(copy, rows, job.units[:n])
    if after.shape[1] >= before.shape[1]:
        return None
    lost = (before**2).sum(axis=1) - (after**2).sum(axis=1)
    order = np.argsort(-np.round(lost, 9), kind="stable")
    involved = rows[order[lost[order] > 1e-3 * lost.max()]]
    return BrokenStructure(len(rows) - before.shape[1], len(rows) - after.shape[1], involved)


def _dependences(model: LinearProgram, rows: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the combinations of these rows, with their right sides, that
    vanish."""
    A = model.A[rows]
    fixed = model.lower == model.upper
    side = model.row_lower[rows] - A[:, fixed] @ model.lower[fixed]
    rounding = 1e-14 * (np.abs(A[:, fixed]) @ np.abs(model.lower[fixed]))
    table = np.column_stack([(A * unit)[:, ~fixed], np.where(np.abs(side) > rounding, side, 0.0)])
    table = table[:, table.any(axis=0)]
    # A row with a column to itself depends on no other. Peeling those off leaves little.
    present = table != 0
    left = np.ones(len(rows), bool)
    while (alone := left & present[:, present[left].sum(axis=0) == 1].any(axis=1)).any():
        left &= ~alone
    table = table[left][:, present[left].any(axis=0)]
    table /= np.maximum(np.linalg.norm(table, axis=1, keepdims=True), np.finfo(float).tiny)
    directions, sizes, _ = np.linalg.svd(np.transpose(np.linalg.qr(table.T, mode="r")))
    vanishing = directions[:, np.count_nonzero(sizes > RANK_TOLERANCE) :]
    basis = np.zeros((len(rows), vanishing.shape[1]))
    basis[left] = vanishing
    return basis
