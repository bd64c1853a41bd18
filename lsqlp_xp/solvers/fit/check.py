"""Checks the answer to a fit, from the caller's data and the answer alone.

Each condition is measured relative to the magnitudes of its terms, as base/sums.py describes.
"""

from typing import NamedTuple

from ...linalg.batched import join, largest, norm, power_of_two
from ...models.arrays import Array, namespace
from ..base.instances import Equalities, Fits, MinimaxFits
from ..base.negligible import NegligibleFitEntries, negligible_fit_entries
from ..base.sums import Sum


class Verdict(NamedTuple):
    """The error of each instance's answer, and the norm of its residual."""

    error: Array
    fun: Array


def judge_fit(fit: Fits, x: Array) -> Verdict:
    """Returns the `error` and the residual norm `fun` of x as a least-squares point.

    At the optimum the gradient is zero, except where it pushes a variable against its bound. The
    fused engine's check, in kernels/src/fit/fit_solver.h, does not forgive negligible entries.
    """
    negligible = negligible_fit_entries(fit.A, fit.b)
    residual = residuals(fit, negligible, x)
    return Verdict(
        _gradient_error(fit, x, gradient(fit, negligible, residual)), norm(residual.value)
    )


def judge_with_equalities(
    fit: Fits, equal: Equalities, x: Array, multipliers: Array
) -> tuple[Array, Array]:
    """Returns the error of the gradient and the error of the equalities.

    At the optimum the gradient need not be zero: it is the combination of the equalities' rows that
    the `multipliers` give. The fused engine's check, in kernels/src/fit/lane_fit.h, does not
    forgive negligible entries.
    """
    xp = namespace(x)
    negligible = negligible_fit_entries(fit.A, fit.b)
    in_equalities = negligible_fit_entries(equal.A, equal.b)
    residual = residuals(fit, negligible, x)
    weighted_rows = Sum.of_product(
        equal.A.T, in_equalities.A.T, multipliers * _overflow_guard(residual)
    )
    gaps = residuals(equal, in_equalities, x)
    row_errors = xp.where(xp.isfinite(gaps.terms), gaps.distance(), xp.inf)
    return _gradient_error(fit, x, gradient(fit, negligible, residual) - weighted_rows), largest(
        row_errors
    )


def _gradient_error(fit: Fits, x: Array, slope: Sum) -> Array:
    """Returns the gradient's largest error, or infinity unless x is finite and within bounds."""
    xp = namespace(x)
    errors = xp.where(is_excused(fit, x, slope), 0.0, slope.distance())
    valid = xp.isfinite(slope.terms) & xp.isfinite(x) & (fit.lower <= x) & (x <= fit.upper)
    return largest(xp.where(valid, errors, xp.inf))


def residuals(
    fit: Fits | MinimaxFits | Equalities, negligible: NegligibleFitEntries, x: Array
) -> Sum:
    """Returns b - A x."""
    return Sum.of(fit.b, negligible.b) - Sum.of_product(fit.A, negligible.A, x)


def gradient(fit: Fits, negligible: NegligibleFitEntries, residual: Sum) -> Sum:
    """Returns A'(b - A x), the negative gradient, times a factor that prevents overflow.

    Its terms are |A|'(|b| + |A||x|), times the same factor.
    """
    return (residual * _overflow_guard(residual)).combined(fit.A.T, negligible.A.T)


def _overflow_guard(residual: Sum) -> Array:
    return 1 / power_of_two(largest(residual.terms))[:, None]


def is_excused(fit: Fits, x: Array, slope: Sum) -> Array:
    """Returns a mask of the variables that the negative gradient pushes against their bounds."""
    return namespace(x).where(slope.value > 0, x >= fit.upper, x <= fit.lower)


def judge_minimax(fit: MinimaxFits, x: Array, level: Array, weights: Array) -> Verdict:
    """Returns the `error` and the largest residual `fun` of x as a minimax point.

    `level` is the claimed optimum, and `weights` are the duals of the residuals. No residual may
    pass the level. Those with a weight must be on it, on the side of the weight's sign. The
    weighted rows must cancel, except where they push a variable against its bound. Unless the level
    is zero, some weight must not be zero.
    """
    xp = namespace(x)
    negligible = negligible_fit_entries(fit.A, fit.b)
    weights = xp.where(level[:, None] == 0, 0.0, weights)  # A perfect fit needs no more proof.
    residual = residuals(fit, negligible, x)
    top = Sum.of(level[:, None])
    above = residual - top
    below = -residual - top
    rows = xp.maximum(
        xp.where(weights > 0, above.distance(), above.excess()),
        xp.where(weights < 0, below.distance(), below.excess()),
    )
    weighted_rows = Sum.of_product(fit.A.T, negligible.A.T, weights)
    offset = Sum.of(x) - Sum.of(fit.center)
    bound = Sum.of(fit.bound[:, None])
    over = offset - bound
    under = -offset - bound
    pushing = xp.maximum(
        xp.minimum(weighted_rows.excess(), (-over).excess()),
        xp.minimum((-weighted_rows).excess(), (-under).excess()),
    )
    worst = largest(join([rows, pushing, over.excess(), under.excess()]))
    valid = xp.all(xp.isfinite(join([above.terms, weighted_rows.terms, x])), axis=1)
    valid = valid & ((level == 0) | ((level > 0) & xp.any(weights != 0, axis=1)))
    return Verdict(xp.where(valid, worst, xp.inf), largest(xp.abs(residual.value)))
