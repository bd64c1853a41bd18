"""Refines a fit whose rows differ so widely in size that the heavy ones can hide the light ones.

Such a fit is ill-conditioned as a whole, yet rounding each of its numbers may hardly move x. The
check cannot vouch for that x, since a heavy row's terms swamp the gradient of every variable in it.
The active-set method measures rounding error against the whole fit too, and so may stop early. It
flags the answers for which that could matter, and two changes then make the light rows visible.

First, the fit is solved for the step from x, and a residual that is only rounding error is taken
for zero. That changes b by a rounding, and leaves nothing heavy on the right side.

Second, the weights are narrowed. Rows that are w times as heavy as the rest act as equalities but
for a share of 1 / w^2. So beyond 2^26, a gap between the rows' sizes no longer affects x, and it
can be narrowed to a width that float64 spans. A narrow gap finds the active set, and a wider one
then serves any heavy row that is ill-conditioned in itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ...linalg.batched import (
    as_real,
    clipped,
    epsilon_of,
    gather,
    largest,
    least,
    nonzero_or_one,
    power_of_two,
    two_to_the,
)
from ...models.arrays import Array, full, namespace
from ...models.matrix import DenseMatrix
from ..base.instances import Fits
from ..base.masked import update_where
from ..base.state import BatchedRecord, choose_each

# This bit of a `doubtful` flag says that heavy rows may have spoiled the answer.
HEAVY_ROWS = 2

GAP_BITS = (26, 40)  # The gaps are narrowed to the first of these widths, and then to the second.
WIDE_GAP_BITS = 8  # If several gaps are wider than this, each gets half the width.
MOST_STEPS = 8  # At most this many steps are taken for each width.

# It takes the fits for a step and the point that the step starts from, and returns the step and the
# count of iterations.
StepSolver = Callable[[Fits, Array], tuple[Array, Array]]


@dataclass
class _Refinement(BatchedRecord):
    """`moved` is the largest entry of the last step."""

    x: Array
    nit: Array
    moved: Array
    running: Array


def row_spread(A: Array) -> tuple[Array, Array]:
    """Returns by how many bits the heaviest row of each matrix exceeds the lightest, and the mean.

    A row's size is its largest entry, and rows of zeros do not count.
    """
    xp = namespace(A)
    sizes = largest(xp.abs(A))
    below = xp.where(sizes > 0, xp.log2(largest(sizes))[:, None] - xp.log2(sizes), 0.0)
    count = xp.sum(as_real(sizes > 0, A), axis=1)
    return largest(below), xp.sum(below, axis=1) / nonzero_or_one(count)


def refined(fits: Fits, x: Array, nit: Array, solver: StepSolver) -> tuple[Array, Array]:
    """Returns a more accurate x, which is still to be checked, and `nit` with the work added."""
    xp = namespace(x)
    for bits in GAP_BITS:
        unknown = full(x, (x.shape[0],), xp.inf)
        state = _Refinement(x, nit, unknown, unknown > 0)
        for _ in range(MOST_STEPS):
            state = update_where(state.running, state, partial(_step, solver, bits), fits, state)
        x, nit = state.x, state.nit
    return x, nit


def after_step(x: Array, step: Array, lower: Array, upper: Array) -> Array:
    """Returns x + step within the bounds. A step that a bound stopped ends exactly on it."""
    xp = namespace(x)
    moved = xp.where(step >= upper - x, upper, clipped(x + step, lower, upper))
    return xp.where(step <= lower - x, lower, moved)


def _step(solver: StepSolver, bits: int, fits: Fits, old: _Refinement) -> _Refinement:
    """Takes one step. An instance stops once its steps are tiny, or have ceased to shrink."""
    x = old.x
    xp = namespace(x)
    A = fits.A.dense()
    reach = nonzero_or_one(largest(xp.abs(x)))
    sizes = xp.maximum(largest(xp.abs(A)) * reach[:, None], xp.abs(fits.b))
    weights = _narrowing_weights(sizes, bits)
    residual = fits.b - fits.A.times(x)
    terms = xp.abs(fits.b) + abs(fits.A).times(xp.abs(x))
    residual = xp.where(xp.abs(residual) <= 2 * epsilon_of(x) * terms, 0.0, residual)

    # A heavy row that its variables' bounds keep from being met has a heavy residual. Those
    # variables stay where they are, and so that residual is a constant.
    slope = fits.A.times_transposed(residual / power_of_two(largest(sizes))[:, None])
    pressed = xp.where(slope > 0, x >= fits.upper, x <= fits.lower)
    lightest = least(xp.where(sizes > 0, sizes, xp.inf))[:, None]
    is_heavy = xp.abs(residual) > 2.0**WIDE_GAP_BITS * lightest
    is_stuck = is_heavy & xp.all((A == 0) | pressed[:, None, :], axis=2)
    held = xp.any((A != 0) & is_stuck[..., None], axis=1)
    lower = xp.where(held, x, fits.lower)
    upper = xp.where(held, x, fits.upper)

    side = xp.where(is_stuck, 0.0, residual * weights)
    step, nit = solver(Fits(DenseMatrix(A * weights[..., None]), side, lower - x, upper - x), x)
    new = after_step(x, step, lower, upper)
    moved = largest(xp.abs(new - x))
    was_free = (fits.lower < x) & (x < fits.upper)
    has_new_set = xp.any(was_free != ((fits.lower < new) & (new < fits.upper)), axis=1)
    running = has_new_set | ((moved > 2.0**-40 * reach) & (moved < old.moved / 2))
    stopped = replace(old, running=xp.zeros_like(old.running))
    return choose_each(xp.isfinite(moved), _Refinement(new, old.nit + nit, moved, running), stopped)


def _narrowing_weights(sizes: Array, bits: int) -> Array:
    """Returns powers of two for the rows, under which no gap between their sizes passes `bits`."""
    xp = namespace(sizes)
    top = largest(sizes)[:, None]
    exponents = xp.log2(power_of_two(xp.where(sizes > 0, sizes, top)))
    order = xp.argsort(exponents, axis=1)
    rising = gather(exponents, order)
    gaps = rising[:, 1:] - rising[:, :-1]
    are_several = xp.count_nonzero(gaps > WIDE_GAP_BITS, axis=1) > 1
    excess = gaps - (bits - bits // 2 * as_real(are_several, sizes))[:, None]
    excess = xp.where(excess > 0, xp.round(excess), 0.0)
    lowered = xp.cumulative_sum(excess, axis=1, include_initial=True)
    return two_to_the(-gather(lowered, xp.argsort(order, axis=1)))
