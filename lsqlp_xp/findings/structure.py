"""Tests whether noise raises the rank of a linear program's equality rows.

Equalities often depend on each other exactly, as the balances of a transport model do. Independent
noise destroys that dependence. The copies are then a different model, and are often all infeasible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..models.limits import is_large
from ..models.model import Model, matrix_of
from ..models.problems import LinearProgram
from ..runs.job import Job

# Smaller singular values count as zero, once the columns are scaled and the rows have unit length.
RANK_TOLERANCE = 1e-11
PEELING_BUDGET = 200_000_000  # The removal of plainly independent rows may visit this many entries.
MOST_DENSE_BLOCK_ENTRIES = (
    1_000_000  # In a large model, the dense block that is left may have this many.
)


class RankTestTooCostly(Exception):
    """The test would cost more than a study of this model."""


@dataclass
class BrokenStructure:
    """Holds the rank of the equality rows, with their right sides, before and after the noise."""

    before: int
    after: int
    rows: np.ndarray  # These rows lose their dependence. The most involved comes first.


def broken_structure(job: Job, first_copy: Callable[[], Model]) -> BrokenStructure | None:
    """Compares the rank in the model with that in its first copy. Returns None unless it rises.

    Raises RankTestTooCostly if too many rows of a large model are left to compare.
    """
    model = job.model
    if not isinstance(model, LinearProgram) or job.nominal.crossed >= 0:
        return None
    n = model.shape[1]
    rows = np.flatnonzero(model.row_lower == model.row_upper)
    # Dependent equalities leave one of their slacks in every basis.
    if not (job.nominal.basis[n + rows] == 0).any():
        return None
    # A dependence that a commitment creates is not part of the model. It shows as infeasibility.
    if job.commitment or not job.perturbation.moves("A", "row_lower"):
        return None
    copy = first_copy()
    assert isinstance(copy, LinearProgram)
    before = _left_null_space(model, rows, job.scale_factors[:n])
    if (
        not before.shape[1]
        or not np.isfinite(matrix_of(copy).values).all()
        or not np.isfinite(copy.row_lower[rows]).all()
    ):
        return None
    after = _left_null_space(copy, rows, job.scale_factors[:n])
    if after.shape[1] >= before.shape[1]:
        return None
    lost = (before**2).sum(axis=1) - (after**2).sum(axis=1)
    order = np.argsort(-np.round(lost, 9), kind="stable")
    involved = rows[order[lost[order] > 1e-3 * lost.max()]]
    return BrokenStructure(len(rows) - before.shape[1], len(rows) - after.shape[1], involved)


def _left_null_space(model: LinearProgram, rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Returns an orthonormal basis of the left null space of some rows, with their right sides.

    Each column of the result is a combination of the rows that vanishes.
    """
    A = matrix_of(model).sparse().take_rows(rows)
    fixed = model.lower == model.upper
    values = np.where(fixed, model.lower, 0.0)
    side = model.row_lower[rows] - A.times(values)
    has_side = np.flatnonzero(np.abs(side) > 1e-14 * abs(A).times(np.abs(values)))
    A = A.where(~A.from_columns(fixed))
    row = np.append(A.rows.of_entry, has_side)
    column = np.append(A.columns.of_entry, np.full(len(has_side), A.shape[1]))
    value = np.append(A.values * A.from_columns(scale), side[has_side])

    # A row with a column to itself depends on no other. Peeling those off leaves little.
    remains = np.ones(len(rows), bool)
    budget = PEELING_BUDGET
    while budget > 0 and (alone := np.bincount(column)[column] == 1).any():
        budget -= len(row) + A.shape[1]
        remains[row[alone]] = False
        row, column, value = (v[remains[row]] for v in (row, column, value))
    columns, column = np.unique(column, return_inverse=True)
    count = int(remains.sum())
    if is_large(model.shape) and count * max(len(columns), count) > MOST_DENSE_BLOCK_ENTRIES:
        raise RankTestTooCostly
    table = np.zeros((count, len(columns)))
    table[(np.cumsum(remains) - 1)[row], column] = value
    table /= np.maximum(np.linalg.norm(table, axis=1, keepdims=True), np.finfo(float).tiny)
    directions, singular_values, _ = np.linalg.svd(np.transpose(np.linalg.qr(table.T, mode="r")))
    vanishing = directions[:, np.count_nonzero(singular_values > RANK_TOLERANCE) :]
    basis = np.zeros((len(rows), vanishing.shape[1]))
    basis[remains] = vanishing
    return basis
