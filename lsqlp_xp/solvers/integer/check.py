"""Checks a plan against an integer program's own numbers.

This is the array engine's version of `violation_of` in kernels/host/integer/proof/incumbent.h.
"""

import itertools
import math

import numpy as np

from ...linalg.batched import quiet
from ...models.matrix import SparseMatrix
from ..base.instances import Programs

# This relative allowance covers the rounding of decimal data, as in 0.3 / 0.1, and nothing more.
DECIMAL_ROUNDING = 4 * np.finfo(float).eps


def _is_exact(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) <= 2.0**53) & (values % 1 == 0)


@quiet
def violation(lp: Programs, integrality: np.ndarray, x: np.ndarray) -> float:
    """Returns the largest relative violation of a row by the plan x, in a batch of one program.
    That is infinite if an integer is fractional, or if a value is out of its bounds.

    The integers' terms count as part of the limit, since the tolerance on a row with a big M would
    otherwise be large enough to matter. Of those terms and the limit, only the numbers that may
    have been rounded are forgiven their rounding.
    """
    assert isinstance(lp.A, SparseMatrix)
    room = integrality * np.minimum(DECIMAL_ROUNDING * np.abs(x), 0.25)
    is_within = (lp.lower[0] - x <= room) & (x - lp.upper[0] <= room)
    columns, entries = lp.A.columns.of_entry, lp.A.values[0]
    terms = entries * x[columns]
    if not (is_within & ((x % 1 == 0) | ~integrality)).all() or not np.isfinite(terms @ terms):
        return math.inf
    is_continuous = ~integrality[columns]
    is_rounded = is_continuous | ~_is_exact(entries) | ~_is_exact(terms)
    rounded, continuous = (
        np.bincount(lp.A.rows.of_entry, np.abs(terms) * chosen, lp.A.shape[0])
        for chosen in (is_rounded, is_continuous)
    )
    rows = [terms[first:end].tolist() for first, end in itertools.pairwise(lp.A.rows.start)]
    worst = 0.0
    for sign, limits in ((-1, lp.row_lower[0]), (1, lp.row_upper[0])):
        excess = [math.fsum([*row, -limit]) for row, limit in zip(rows, limits, strict=True)]
        allowed = DECIMAL_ROUNDING * (rounded + np.abs(limits) * ~_is_exact(limits))
        unexplained = sign * np.array(excess) - allowed
        shares = np.where(unexplained > 0, unexplained / (2 * continuous), 0.0)
        worst = max(worst, float(shares.max(initial=0.0)))
    return worst
