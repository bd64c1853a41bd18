"""The checks of a fit, from the caller's data and the answer alone, in the measure of sums.py."""

from typing import NamedTuple

from ...linalg.batched import join, largest, norm, power_of_two
from ...models.arrays import Array, namespace
from ..base.dust import FitDust, dust_of_fit
from ..base.instances import Equalities, Fits, MinimaxFits
from ..base.sums import Sum


class Verdict(NamedTuple):
    error: Array
    fun: Array


def judge_fit(fit: Fits, x: Array) -> Verdict:
    """The `error` and the residual norm `fun` of a least-squares point.

    At the optimum the gradient is zero, except where it pushes a variable against its bound.
    kernels/src/fit/fit_kernel.h has a twin that forgives no dust.
    """
    dust = dust_of_fit(fit.A, fit.b)
    residual = residuals(fit, dust, x)
    return Verdict(_error_of(fit, x, gradient(fit, dust, residual)), norm(residual.value))


def judge_with_equalities(
    fit: Fits, equal: Equalities, x: Array, multipliers: Array
) -> tuple[Array, Array]:
    """The errors of the gradient, and of the equalities. The `multipliers` weigh their rows, whose
    sum then stands in for a zero gradient.

    kernels/src/fit/lane_fit.h has a twin that forgives no dust.
    """
    xp = namespace(x)
    dust = dust_of_fit(fit.A, fit.b)
    own_dust = dust_of_fit(equal.A, equal.b)
    residual = residuals(fit, dust, x)
    pull = Sum.of_product(equal.A.T, own_dust.A.T, multipliers * _against_overflow(residual))
    gaps = residuals(equal, own_dust, x)
    of_rows = xp.where(xp.isfinite(gaps.terms), gaps.distance(), xp.inf)
    return _error_of(fit, x, gradient(fit, dust, residual) - pull), largest(of_rows)


def _error_of(fit: Fits, x: Array, slope: Sum) -> Array:
    xp = namespace(x)
    errors = xp.where(is_excused(fit, x, slope), 0.0, slope.distance())
    sound = xp.isfinite(slope.terms) & xp.isfinite(x) & (fit.lower <= x) & (x <= fit.upper)
    return largest(xp.where(sound, errors, xp.inf))


def residuals(fit: Fits | MinimaxFits | Equalities, dust: FitDust, x: Array) -> Sum:
    return Sum.of(fit.b, dust.b) - Sum.of_product(fit.A, dust.A, x)


def gradient(fit: Fits, dust: FitDust, residual: Sum) -> Sum:
    """A'(b - A x) with the terms |A|'(|b| + |A||x|), times a factor that prevents overflow."""
    return (residual * _against_overflow(residual)).combined(fit.A.T, dust.A.T)


def _against_overflow(residual: Sum) -> Array:
    return 1 / power_of_two(largest(residual.terms))[:, None]


def is_excused(fit: Fits, x: Array, slope: Sum) -> Array:
    return namespace(x).where(slope.value > 0, x >= fit.upper, x <= fit.lower)


def judge_minimax(fit: MinimaxFits, x: Array, level: Array, weights: Array) -> Verdict:
    """The `error` and the largest residual `fun` of a minimax point.

    No residual may pass `level`. Those with a weight must be on it, on the side of its sign. The
    weighted rows must cancel, except where they push a variable against its bound. Unless the
    level is zero, there must be a weight.
    """
    xp = namespace(x)
    dust = dust_of_fit(fit.A, fit.b)
    weights = xp.where(level[:, None] == 0, 0.0, weights)  # a perfect fit needs no more proof
    residual = residuals(fit, dust, x)
    top = Sum.of(level[:, None])
    above = residual - top
    below = -residual - top
    rows = xp.maximum(
        xp.where(weights > 0, above.distance(), above.excess()),
        xp.where(weights < 0, below.distance(), below.excess()),
    )
    pull = Sum.of_product(fit.A.T, dust.A.T, weights)
    offset = Sum.of(x) - Sum.of(fit.center)
    bound = Sum.of(fit.bound[:, None])
    over = offset - bound
    under = -offset - bound
    pushing = xp.maximum(
        xp.minimum(pull.excess(), (-over).excess()),
        xp.minimum((-pull).excess(), (-under).excess()),
    )
    worst = largest(join([rows, pushing, over.excess(), under.excess()]))
    sound = xp.all(xp.isfinite(join([above.terms, pull.terms, x])), axis=1)
    sound = sound & ((level == 0) | ((level > 0) & xp.any(weights != 0, axis=1)))
    return Verdict(xp.where(sound, worst, xp.inf), largest(xp.abs(residual.value)))
