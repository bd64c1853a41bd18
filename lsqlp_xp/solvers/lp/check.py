"""The check of a linear program's answer, from the caller's data and the answer alone.

Write the model as min c x with A x - s = 0 and limits on z = (x, s). With multipliers y, the
reduced costs are d = (c - A'y, y). Each condition is divided by the sum of the magnitudes of its
own terms (Oettli and Prager), with 0/0 read as 0. There is no floor and no unit, so a condition
whose terms should all vanish fails on rounding error alone: see cleaning.py.

kernels/src/lp/check.h is the fused twin.
"""

from ...linalg.batched import epsilon_of, largest
from ...models.arrays import Array, is_single, namespace
from ..base.dust import Dust, dust_of
from ..base.instances import Programs
from ..base.sums import Sum

LEAK_FACTOR = 16.0  # what a certificate proves must outweigh its own error so many times


def optimality(lp: Programs, x: Array, y: Array | None) -> Array:
    """The largest violation of a limit or, given y, of complementarity.

    A variable whose reduced cost is positive must be on its lower limit, and one whose reduced
    cost is negative on its upper. The violation is the smaller of that cost and that distance.
    """
    xp = namespace(x)
    dust = dust_of(lp)
    z = _variables(lp, dust, x)
    lower, upper = _limit_sums(lp, dust)
    above_lower = z - lower
    below_upper = upper - z
    worst = xp.maximum((-above_lower).excess(), (-below_upper).excess())
    sound = xp.isfinite(z.terms)
    if y is not None:
        d = _reduced_costs(lp, dust, y)
        worst = xp.maximum(worst, xp.minimum(d.excess(), above_lower.excess()))
        worst = xp.maximum(worst, xp.minimum((-d).excess(), below_upper.excess()))
        sound = sound & xp.isfinite(d.terms)
    for limit in (lower, upper):
        sound = sound & (xp.isinf(limit.value) | xp.isfinite(z.terms + limit.terms))
    return largest(xp.where(sound, worst, xp.inf))


def farkas(lp: Programs, y: Array) -> Array:
    """The error of y as a proof that no point is feasible; infinite if it proves nothing.

    With g = (-A'y, y), every solution of A x = s has g z = 0. So there is none if the least
    value of g z within the limits, the gap, is positive. An entry of g that would need an
    infinite limit, or that is mere rounding, is taken for zero. The error is the largest such leak.
    """
    xp = namespace(y)
    dust = dust_of(lp)
    g = (-Sum.of_product(lp.A.T, dust.A.T, y)).followed_by(Sum.of(y))
    lower, upper = _limit_sums(lp, dust)
    limit = xp.where(g.value > 0, lower.value, upper.value)
    counts = (limit == 0) | (xp.isfinite(limit) & (g.distance() > _rounding(y)))
    used = xp.where(counts, limit, 0.0)
    limit_dust = xp.where(counts, xp.where(g.value > 0, lower.dust, upper.dust), 0.0)
    gap = Sum(g.value * used, g.terms * xp.abs(used), g.dust * xp.abs(used) + g.terms * limit_dust)
    return _verdict(gap, xp.where(counts, 0.0, g.distance()), g)


def descent(lp: Programs, ray: Array) -> Array:
    """The error of `ray` as a direction of endless descent; infinite if it is none."""
    xp = namespace(ray)
    dust = dust_of(lp)
    lower, upper = lp.limits()
    step = _variables(lp, dust, ray)
    blocked = xp.isfinite(xp.where(step.value > 0, upper, lower))
    gain = Sum.of(-lp.c * ray, dust.c * ray)
    return _verdict(gain, xp.where(blocked, step.distance(), 0.0), step)


def _variables(lp: Programs, dust: Dust, x: Array) -> Sum:
    return Sum.of(x).followed_by(Sum.of_product(lp.A, dust.A, x))


def _reduced_costs(lp: Programs, dust: Dust, y: Array) -> Sum:
    of_columns = Sum.of(lp.c, dust.c) - Sum.of_product(lp.A.T, dust.A.T, y)
    return of_columns.followed_by(Sum.of(y))


def _limit_sums(lp: Programs, dust: Dust) -> tuple[Sum, Sum]:
    lower = Sum.of(lp.lower).followed_by(Sum.of(lp.row_lower, dust.row_lower))
    upper = Sum.of(lp.upper).followed_by(Sum.of(lp.row_upper, dust.row_upper))
    return lower, upper


def _rounding(like: Array) -> float:
    """The share of a sum's terms that its own rounding error may reach."""
    return (8 if is_single(like) else 64) * epsilon_of(like)


def _verdict(proven: Sum, leaks: Array, evidence: Sum) -> Array:
    """The largest leak, if the sum of `proven` stands clear of dust, rounding and that leak."""
    xp = namespace(leaks)
    worst = largest(leaks)
    doubt = (_rounding(leaks) + LEAK_FACTOR * worst) * xp.sum(proven.terms, axis=1)
    holds = xp.sum(proven.value - proven.dust, axis=1) > doubt
    return xp.where(holds & xp.all(xp.isfinite(evidence.terms), axis=1), worst, xp.inf)
