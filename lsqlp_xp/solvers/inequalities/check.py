"""Checks the answer to a constrained fit, from the caller's data and the answer alone.

Let C hold the rows of A_ub and then of A_eq, and y their multipliers. The point x is optimal if it
meets the constraints, if an inequality's multiplier is positive only where its row is on its limit
and is never negative, and if the reduced costs

    d = A'(A x - b) + C'y

are zero, except that they may be positive on a lower bound and negative on an upper one. Each
condition is measured relative to the magnitudes of its terms, as base/sums.py describes. No entry
is forgiven as negligible. kernels/src/inequalities/check.h does the same for the fused engine.
"""

from typing import NamedTuple

from ...linalg.batched import join, largest, norm, quiet, times
from ...models.arrays import Array, namespace
from ..base.sums import Sum
from .problem import ConstrainedFits


class Verdict(NamedTuple):
    """The error of each answer, the norm of its residual, and the multipliers of its bounds."""

    error: Array
    fun: Array
    reduced_costs: Array


@quiet
def judge(fits: ConstrainedFits, x: Array, y: Array) -> Verdict:
    """Returns the verdict on the points x with the rows' multipliers y."""
    xp = namespace(x)
    C, low, high = fits.rows()
    if fits.A is None:
        residual = gradient = Sum.of(x)
    else:
        residual = _product(fits.A, Sum.of(x)) - Sum.of(fits.b)
        gradient = _product(fits.A.mT, residual)
    costs = gradient - _product(C.mT, Sum.of(-y))
    is_excused = xp.where(costs.value > 0, x <= fits.lower, x >= fits.upper)
    is_valid = xp.isfinite(costs.terms) & xp.isfinite(x) & (fits.lower <= x) & (x <= fits.upper)
    of_columns = xp.where(is_valid, xp.where(is_excused, 0.0, costs.distance()), xp.inf)

    activity = _product(C, Sum.of(x))
    over = activity - Sum.of(high)
    is_equality = low == high
    of_rows = xp.where(is_equality | (y != 0), over.distance(), over.excess())
    is_valid = xp.isfinite(xp.where(high == xp.inf, activity.terms, over.terms))
    of_rows = xp.where(is_valid & (is_equality | (y >= 0)), of_rows, xp.inf)
    error = largest(join([of_columns, of_rows]))
    return Verdict(error, norm(residual.value), xp.where(is_excused, costs.value, 0.0))


def _product(M: Array, v: Sum) -> Sum:
    """Returns M times the sums v, as if every term were multiplied out."""
    xp = namespace(M)
    value = times(M, v.value)
    return Sum(value, times(xp.abs(M), v.terms), xp.zeros_like(value))
