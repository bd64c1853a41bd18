"""The check of a linear program's answer, from the caller's data and the answer alone.

Write the model as min c x with A x - s = 0 and limits on z = (x, s). With multipliers y, the
reduced costs are d = (c - A'y, y). Each condition is divided by the sum of the magnitudes of
its own terms, plus a floor for conditions whose terms all vanish. The floor is a fraction of a
unit of the equilibrated model, so the result does not depend on the caller's units.

kernels/src/check.h is the fused twin.
"""

from ..linalg.batched import epsilon_of, join, largest, times, times_transposed
from ..models.arrays import Array, Arrays, is_single, namespace

ANSWER_FLOOR = 1 / 8


def limits(lp: Arrays) -> tuple[Array, Array]:
    """The lower and upper limits of the columns and then the rows."""
    return join([lp["lower"], lp["row_lower"]]), join([lp["upper"], lp["row_upper"]])


def optimality(lp: Arrays, units: Array, x: Array, y: Array | None) -> Array:
    """The largest violation of a limit or, given y, of complementarity.

    A variable whose reduced cost is positive must be on its lower limit, and one whose reduced
    cost is negative on its upper. The violation is the smaller of that cost and that distance.
    """
    xp, (lower, upper), unit = namespace(x), limits(lp), units[:, :-1]
    z, z_size = _with_rows(lp["A"], x)
    z_size = z_size + ANSWER_FLOOR * unit
    from_lower = xp.where(lower > -xp.inf, (z - lower) / (z_size + xp.abs(lower)), 1.0)
    from_upper = xp.where(upper < xp.inf, (upper - z) / (z_size + xp.abs(upper)), 1.0)
    worst, sizes = -xp.minimum(from_lower, from_upper), z_size
    if y is not None:
        d, d_size = reduced_costs(lp, units, y)
        slope = d / d_size
        loose = xp.maximum(xp.minimum(slope, from_lower), xp.minimum(-slope, from_upper))
        worst, sizes = xp.maximum(worst, loose), sizes + d_size
    worst = xp.where(xp.isfinite(sizes) & ~xp.isnan(worst), worst, xp.inf)
    return largest(xp.where(worst > 0, worst, 0.0))


def reduced_costs(lp: Arrays, units: Array, y: Array) -> tuple[Array, Array]:
    """d for the columns and rows, and the size against which each is judged."""
    xp, A = namespace(y), lp["A"]
    d = join([lp["c"] - times_transposed(A, y), y])
    terms = join([xp.abs(lp["c"]) + times_transposed(xp.abs(A), xp.abs(y)), xp.abs(y)])
    return d, terms + ANSWER_FLOOR * units[:, -1:] / units[:, :-1]


def farkas(lp: Arrays, units: Array, y: Array) -> Array:
    """The error of y as a proof that no point is feasible; infinite if it proves nothing.

    With g = (-A'y, y), every solution of A x = s has g z = 0. So there is none if the least
    value of g z within the limits, the gap, is positive. An entry of g that would need an
    infinite limit leaks: it must be rounding error, and the gap must far outweigh it.
    """
    xp, A, (lower, upper), unit = namespace(y), lp["A"], limits(lp), units[:, :-1]
    floor, margin, _ = _proof_constants(y)
    g = join([-times_transposed(A, y), y])
    terms = join([times_transposed(xp.abs(A), xp.abs(y)), xp.abs(y)])
    length = largest(xp.abs(y) * unit[:, A.shape[2] :])
    size = terms + floor * length[:, None] / unit
    limit = xp.where(g > 0, lower, upper)
    counts = xp.isfinite(limit) & (xp.abs(g) > margin * size)
    used, lost = xp.where(counts, limit, 0.0), xp.where(counts, 0.0, xp.abs(g))
    return _verdict(g * used, terms * xp.abs(used), lost * unit, lost, size)


def descent(lp: Arrays, units: Array, ray: Array) -> Array:
    """The error of `ray` as a direction of endless descent; infinite if it is none."""
    xp, (lower, upper), unit = namespace(ray), limits(lp), units[:, :-1]
    step, terms = _with_rows(lp["A"], ray)
    length = largest(xp.abs(ray) / unit[:, : ray.shape[1]])
    size = terms + _proof_constants(ray)[0] * unit * length[:, None]
    lost = xp.where(xp.isfinite(xp.where(step > 0, upper, lower)), xp.abs(step), 0 * step)
    gain = -lp["c"] * ray
    return _verdict(gain, xp.abs(gain), lost * (units[:, -1:] / unit), lost, size)


def _with_rows(A: Array, x: Array) -> tuple[Array, Array]:
    xp = namespace(x)
    return join([x, times(A, x)]), join([xp.abs(x), times(xp.abs(A), xp.abs(x))])


def _proof_constants(like: Array) -> tuple[float, float, float]:
    """The floor, the margin over rounding error, and how far a gap must outweigh its leaks."""
    eps = epsilon_of(like)
    return (2.0**-4, 8 * eps, 8.0) if is_single(like) else (2.0**-13, 64 * eps, 1024.0)


def _verdict(gap: Array, terms: Array, leak: Array, lost: Array, size: Array) -> Array:
    xp, (_, margin, factor) = namespace(gap), _proof_constants(gap)
    needed = margin * xp.sum(terms, axis=1) + factor * xp.sum(leak, axis=1)
    worst = largest(xp.where(lost > 0, lost / size, 0.0))
    return xp.where(xp.sum(gap, axis=1) > needed, worst, xp.inf)
