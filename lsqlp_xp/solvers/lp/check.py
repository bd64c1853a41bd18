"""Checks the answer to a linear program, from the caller's data and the answer alone.

Write the model as min c x with A x - s = 0 and limits on z = (x, s). With multipliers y, the
reduced costs are d = (c - A'y, y). Each condition is divided by the sum of the magnitudes of its
terms (base/sums.py), with 0/0 read as 0. There is no absolute tolerance, so the result does not
depend on the model's units. The price is that a condition whose terms should all vanish fails on
rounding error alone, which cleaning.py deals with.

kernels/src/lp/check.h does the same for the fused engine.
"""

from ...linalg.batched import epsilon_of, largest
from ...models.arrays import Array, is_float32, namespace
from ..base.instances import Programs
from ..base.negligible import NegligibleEntries, negligible_entries
from ..base.sums import Sum

PROOF_MARGIN = 16.0  # What a certificate proves must outweigh its error this many times.


def optimality(lp: Programs, x: Array, y: Array | None) -> Array:
    """Returns each instance's largest violation of a limit or, given y, of complementarity.

    A variable whose reduced cost is positive must be on its lower limit, and one whose reduced cost
    is negative on its upper. The violation is the smaller of that cost and that distance.
    """
    xp = namespace(x)
    negligible = negligible_entries(lp)
    z = _variables(lp, negligible, x)
    lower, upper = _limit_sums(lp, negligible)
    above_lower = z - lower
    below_upper = upper - z
    worst = xp.maximum((-above_lower).excess(), (-below_upper).excess())
    finite = xp.isfinite(z.terms)
    if y is not None:
        d = _reduced_costs(lp, negligible, y)
        worst = xp.maximum(worst, xp.minimum(d.excess(), above_lower.excess()))
        worst = xp.maximum(worst, xp.minimum((-d).excess(), below_upper.excess()))
        finite = finite & xp.isfinite(d.terms)
    for limit in (lower, upper):
        finite = finite & (xp.isinf(limit.value) | xp.isfinite(z.terms + limit.terms))
    return largest(xp.where(finite, worst, xp.inf))


def farkas(lp: Programs, y: Array) -> Array:
    """Returns the error of y as a proof of infeasibility, or infinity if it proves nothing.

    With g = (-A'y, y), every solution of A x = s has g z = 0. So there is none if the least value
    of g z within the limits, the gap, is positive. An entry of g that would need an infinite limit,
    or that is mere rounding error, is taken for zero. The error is the largest such entry, relative
    to its terms.
    """
    xp = namespace(y)
    negligible = negligible_entries(lp)
    g = (-Sum.of_product(lp.A.T, negligible.A.T, y)).followed_by(Sum.of(y))
    lower, upper = _limit_sums(lp, negligible)
    limit = xp.where(g.value > 0, lower.value, upper.value)
    counts = (limit == 0) | (xp.isfinite(limit) & (g.distance() > _rounding(y)))
    used = xp.where(counts, limit, 0.0)
    negligible_limit = xp.where(
        counts, xp.where(g.value > 0, lower.negligible, upper.negligible), 0.0
    )
    gap = Sum(
        g.value * used,
        g.terms * xp.abs(used),
        g.negligible * xp.abs(used) + g.terms * negligible_limit,
    )
    return _certificate_error(gap, xp.where(counts, 0.0, g.distance()), g)


def descent(lp: Programs, ray: Array) -> Array:
    """Returns the error of `ray` as a direction of unbounded descent, or infinity if it is none.

    The objective must fall along the ray. The error is the largest move of a variable or a row
    towards a finite limit, relative to its terms.
    """
    xp = namespace(ray)
    negligible = negligible_entries(lp)
    lower, upper = lp.limits()
    step = _variables(lp, negligible, ray)
    blocked = xp.isfinite(xp.where(step.value > 0, upper, lower))
    gain = Sum.of(-lp.c * ray, negligible.c * ray)
    return _certificate_error(gain, xp.where(blocked, step.distance(), 0.0), step)


def _variables(lp: Programs, negligible: NegligibleEntries, x: Array) -> Sum:
    """Returns z = (x, A x)."""
    return Sum.of(x).followed_by(Sum.of_product(lp.A, negligible.A, x))


def _reduced_costs(lp: Programs, negligible: NegligibleEntries, y: Array) -> Sum:
    """Returns d = (c - A'y, y)."""
    of_columns = Sum.of(lp.c, negligible.c) - Sum.of_product(lp.A.T, negligible.A.T, y)
    return of_columns.followed_by(Sum.of(y))


def _limit_sums(lp: Programs, negligible: NegligibleEntries) -> tuple[Sum, Sum]:
    """Returns the lower and the upper limits on z."""
    lower = Sum.of(lp.lower).followed_by(Sum.of(lp.row_lower, negligible.row_lower))
    upper = Sum.of(lp.upper).followed_by(Sum.of(lp.row_upper, negligible.row_upper))
    return lower, upper


def _rounding(like: Array) -> float:
    """Returns the share of a sum's terms that its rounding error may reach."""
    return (8 if is_float32(like) else 64) * epsilon_of(like)


def _certificate_error(proven: Sum, errors: Array, evidence: Sum) -> Array:
    """Returns the largest of the `errors` if a certificate holds, and otherwise infinity.

    It holds if `evidence` is finite, and the total of `proven` is positive by more than negligible
    entries, rounding and that error can explain.
    """
    xp = namespace(errors)
    worst = largest(errors)
    doubt = (_rounding(errors) + PROOF_MARGIN * worst) * xp.sum(proven.terms, axis=1)
    holds = xp.sum(proven.value - proven.negligible, axis=1) > doubt
    return xp.where(holds & xp.all(xp.isfinite(evidence.terms), axis=1), worst, xp.inf)
