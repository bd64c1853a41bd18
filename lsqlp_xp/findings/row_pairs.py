"""A minimum and a maximum for one quantity, written as two rows, which the noise pulls apart."""

import numpy as np

from ..models.problems import LinearProgram
from ..runs.job import Job
from ..runs.tally import is_blamed
from ..uncertainty.perturbation import COVERED

ALIKE = 1e-12


def split_pairs(job: Job, blame: np.ndarray) -> list[tuple[int, int]]:
    """The pairs whose separate draws can close the gap between them, as (minimum, maximum).

    That is so if the noise is as wide as the gap, or if certificates `blame` both rows.
    """
    model = job.model
    if not isinstance(model, LinearProgram) or job.is_listed or 0 in model.shape:
        return []
    groups = _parallel_rows(job, model)
    if not groups:
        return []
    covered = job.perturbation.widths(COVERED)
    of_entries = covered.matrix.times(np.abs(np.nan_to_num(job.nominal.x)))
    noisy = covered.matrix.row_any()
    blamed = is_blamed(blame)
    pairs = []
    for rows, factor in groups:
        ends = np.stack([model.row_lower[rows], model.row_upper[rows]]) / factor
        widths = np.stack([covered["row_lower"][rows], covered["row_upper"][rows]])
        ends, widths = (np.where(factor > 0, v, v[::-1]) for v in (ends, widths))
        # Equalities are left to the test of rank.
        low, high = np.where(ends[0] < ends[1], ends, [[-np.inf], [np.inf]])
        a = int(np.argmax(low))
        b = int(np.argmin(high))
        gap = high[b] - low[a]
        both = rows[[a, b]]
        if a == b or not np.isfinite(gap) or gap < -ALIKE * abs(low[a]):
            continue
        sides = np.array([widths[0, a], widths[1, b]])
        separate = noisy[both].any() or sides.all()
        closes = np.sum((of_entries[both] + sides) / np.abs(factor[[a, b]])) > gap
        if separate and (closes or blamed[both].all()):
            pairs.append((int(both[0]), int(both[1])))
    return sorted(pairs, key=lambda pair: -blame[list(pair)].sum())


def _parallel_rows(job: Job, model: LinearProgram) -> list[tuple[np.ndarray, np.ndarray]]:
    """Groups of rows that are multiples of their first, with those multiples.

    Any two rows on one variable are multiples. They count only if they are equal but for sign.
    """
    A = model.A
    present = model.A != 0
    first = np.argmax(present, axis=1)
    length = np.count_nonzero(present, axis=1)
    lead = np.where(length > 0, A[np.arange(len(A)), first], np.nan)
    weights = 1 + job.signature_weights / job.signature_weights.max()
    key = A @ weights / lead * np.where(length == 1, np.abs(lead), 1.0)
    order = np.argsort(key, kind="stable")
    same = np.abs(np.diff(key[order])) <= 1e-9 * np.abs(key[order][1:])
    edges = np.flatnonzero(np.diff(np.concatenate([[False], same, [False]])))
    groups = []
    for start, end in edges.reshape(-1, 2):
        rows = np.sort(order[start : end + 1])
        factor = lead[rows] / lead[rows[0]]
        alike = np.isclose(A[rows], factor[:, None] * A[rows[0]], rtol=ALIKE, atol=0).all(axis=1)
        if alike.sum() > 1:
            groups.append((rows[alike], factor[alike]))
    return groups
