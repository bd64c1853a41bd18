"""Finds pairs of rows that give a minimum and a maximum for the same quantity.

Noise moves the two rows independently, as if the quantity were measured twice. They can then
contradict each other, which makes a copy infeasible for a reason that the user did not intend.
"""

import numpy as np

from ..batch.tally import is_blamed
from ..models.model import matrix_of
from ..models.problems import LinearProgram
from ..runs.job import Job
from ..uncertainty.perturbation.base import COVERED

EQUAL_WITHIN = 1e-12  # Two coefficients or limits count as equal within this relative tolerance.


def split_pairs(job: Job, blame: np.ndarray) -> list[tuple[int, int]]:
    """Returns the pairs of rows, as (minimum, maximum), whose separate noise can close their gap.

    That is so if the noise is as wide as the gap, or if the certificates of infeasible copies blame
    both rows. `blame` holds each row's summed weight in those certificates.
    """
    model = job.model
    if not isinstance(model, LinearProgram) or job.is_listed or 0 in model.shape:
        return []
    if not job.perturbation.noise_alone.input_count:
        return []
    rows, group, factor = _parallel_rows(job)
    if not len(rows):
        return []
    covered = job.perturbation.noise_alone.widths(COVERED)
    ends = np.stack([model.row_lower[rows], model.row_upper[rows]]) / factor
    widths = np.stack([covered["row_lower"][rows], covered["row_upper"][rows]])
    ends, widths = (np.where(factor > 0, v, v[::-1]) for v in (ends, widths))
    # Equalities are left to the test of rank.
    low, high = np.where(ends[0] < ends[1], ends, [[-np.inf], [np.inf]])

    # In each group, `a` is the row with the highest minimum, and `b` that with the lowest maximum.
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    a = np.lexsort((-low, group))[firsts]
    b = np.lexsort((high, group))[firsts]
    gap = high[b] - low[a]
    is_range = (a != b) & np.isfinite(gap) & (gap >= -EQUAL_WITHIN * np.abs(low[a]))

    noisy = covered.matrix.row_any()[rows]
    separate = noisy[a] | noisy[b] | ((widths[0, a] > 0) & (widths[1, b] > 0))
    of_entries = covered.matrix.times(np.abs(np.nan_to_num(job.nominal.x)))[rows]
    reach = (of_entries + widths) / np.abs(factor)
    blamed = is_blamed(blame)[rows]
    at_risk = (reach[0, a] + reach[1, b] > gap) | (blamed[a] & blamed[b])
    pairs = np.column_stack([rows[a], rows[b]])[is_range & separate & at_risk]
    pairs = pairs[np.argsort(-blame[pairs].sum(axis=1), kind="stable")]
    return [(low_row, high_row) for low_row, high_row in pairs.tolist()]


def _parallel_rows(job: Job) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Groups the rows that are multiples of each other.

    Returns those rows' indices in order of their groups, each one's group, and the factor by which
    it is a multiple of its group's first row. Any two rows that hold only one and the same variable
    are multiples, so such rows count only if they are equal but for sign.
    """
    A = matrix_of(job.model).sparse()
    length = np.diff(A.rows.start)
    lead = np.where(length > 0, np.append(A.values, 0.0)[A.rows.start[:-1]], np.nan)
    # Parallel rows have the same weighted sum over their first entry, so sorting by it groups them.
    weights = 1 + job.signature_weights / job.signature_weights.max()
    key = A.times(weights) / lead * np.where(length == 1, np.abs(lead), 1.0)
    order = np.argsort(key, kind="stable")
    same = np.abs(np.diff(key[order])) <= 1e-11 * np.abs(key[order][1:])
    group = np.cumsum(np.append(0, ~same))
    rows = order[np.lexsort((order, group))]
    first = rows[np.searchsorted(group, group)]

    chosen = (np.bincount(group)[group] > 1) & (length[rows] == length[first])
    rows, group, first = (v[chosen] for v in (rows, group, first))
    factor = lead[rows] / lead[first]
    candidates = A.take_rows(rows)
    leaders = A.take_rows(first)
    wanted = leaders.values * leaders.from_rows(factor)
    differs = ~np.isclose(candidates.values, wanted, rtol=EQUAL_WITHIN, atol=0)
    differs |= candidates.columns.of_entry != leaders.columns.of_entry
    alike = ~candidates.with_values(differs).row_any()
    return rows[alike], group[alike], factor[alike]
