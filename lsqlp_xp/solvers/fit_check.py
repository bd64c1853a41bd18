"""The check of a bounded least-squares answer, from the caller's data and x alone.

At the optimum the gradient A'(b - A x) is zero, except where it pushes a variable against its
bound. The error is the largest part that no bound excuses, divided by the sum of the magnitudes
of its terms, |A|'(|A||x| + |b|). The floor is an eighth of the column's largest entry times the
heaviest row. kernels/src/fit_kernel.h has the fused twin.
"""

from ..linalg.batched import largest, norm, power_of_two, times, times_transposed
from ..models.arrays import Array, Arrays, namespace
from .lp_check import ANSWER_FLOOR


def judge_fit(fit: Arrays, x: Array) -> Arrays:
    """The `error` and the residual norm `fun` of a point within the bounds."""
    xp, A, b = namespace(x), fit["A"], fit["b"]
    magnitudes = xp.abs(A)
    weight = times(magnitudes, xp.abs(x)) + xp.abs(b)
    scale = power_of_two(largest(weight))[:, None]
    residual, weight = b - times(A, x), weight / scale
    gradient = times_transposed(A, residual / scale)
    floor = ANSWER_FLOOR * largest(magnitudes, axis=1) * largest(weight)[:, None]
    size = times_transposed(magnitudes, weight) + floor
    excused = (gradient == 0) | xp.where(gradient > 0, x >= fit["upper"], x <= fit["lower"])
    ratio = xp.where(excused, 0.0, xp.abs(gradient) / size)
    sound = xp.isfinite(gradient) & xp.isfinite(size) & xp.isfinite(x)
    return {"error": largest(xp.where(sound, ratio, xp.inf)), "fun": norm(residual)}
