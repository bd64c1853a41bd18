"""Finds scale factors for a linear program, which make the solver blind to the model's units.

Each column j, each row i and the objective gets a scale factor: its natural size. With u_j and u_i
the logarithms of two factors, the scaled entry has the logarithm log|a_ij| + u_j - u_i. The factors
minimise the sum of the squares of these, which brings the entries as near to 1 as they can be
(Curtis and Reid, 1972). Conjugate gradients solve the normal equations. The matrix alone leaves a
common factor open, so the limits and the costs join the sum, with a small weight.

Negligible entries are left out, and so are huge limits, which stand for "no limit". Numbers far
from the first fit, such as a "big M", are left out of a second fit. Last, the factors are shifted
so that the median limit and the median cost become 1. They are rounded to powers of two, so that
scaling changes no digit.

kernels/src/lp/scaling.h does the same for the fused engine.
"""

from dataclasses import dataclass
from functools import partial

from ...linalg.batched import (
    as_real,
    at_least,
    choose,
    dot,
    join,
    least,
    nonzero_or_one,
    pick,
    quiet,
    repeated,
    two_to_the,
)
from ...models.arrays import Array, full, is_float32, namespace
from ...models.matrix import Matrix
from ..base.instances import Programs
from ..base.masked import iterate, update_where
from ..base.negligible import without_negligible
from ..base.state import BatchedRecord, mapped

ANCHOR_WEIGHT = 1 / 64  # A limit or a cost has this weight in the fit, and an entry of A has 1.
OUTLIER_BITS = 16.0  # The second fit leaves out numbers that are further than this from the first.
# A limit is huge if it is this large, and also this many times the model's smallest.
HUGE = 2.0**29
HUGE_RATIO = 2.0**20


@dataclass
class _Numbers(BatchedRecord):
    """One value for each entry of A, each cost, and each column's or row's limit."""

    entry: Matrix
    cost: Array
    limit: Array


@dataclass
class _ConjugateGradients(BatchedRecord):
    """The state of conjugate gradients, whose iterate is the factors' base-2 `exponents`.

    `previous` is the last step's product of the residual with the preconditioned residual.
    """

    running: Array
    exponents: Array
    residual: Array
    direction: Array
    previous: Array


@quiet
def find_scale_factors(lp: Programs) -> Array:
    """Returns the (batch, n + m + 1) scale factors of the columns, the rows and the objective."""
    lp = without_negligible(lp)
    xp = namespace(lp.c)
    count = lp.count
    limit = xp.minimum(*(xp.where(limit == 0, xp.inf, xp.abs(limit)) for limit in lp.limits()))
    ceiling = at_least(HUGE_RATIO * least(limit), HUGE)[:, None]
    logs = _Numbers(
        entry=lp.A.with_values(xp.log2(xp.abs(lp.A.values))),
        cost=repeated(xp.log2(xp.abs(lp.c)), count),
        limit=repeated(xp.log2(xp.where(limit < ceiling, limit, xp.inf)), count),
    )
    # The first fit starts from factors of 1, and its cutoff leaves out only the absent numbers.
    exponents = _fit(1e30, logs, full(lp.c, (count, sum(lp.A.shape) + 1), 0.0))
    outliers = mapped(
        lambda v: xp.isfinite(v) & (xp.abs(v) > OUTLIER_BITS), _misfits(logs, exponents)
    )
    again = xp.any(join([outliers.entry.row_any(), outliers.cost, outliers.limit]), axis=1)
    exponents = update_where(again, exponents, partial(_fit, OUTLIER_BITS), logs, exponents)
    most = max_scale_bits(exponents)
    return two_to_the(xp.round(-at_least(-at_least(exponents, -most), -most)))


def max_scale_bits(like: Array) -> float:
    """Returns the most bits by which a factor may differ from 1.

    The product of two such factors is still finite.
    """
    return 56.0 if is_float32(like) else 480.0


def _parts(v: Array, n: int) -> tuple[Array, Array, Array]:
    """Splits v into its parts for the n columns, the rows and the objective."""
    variables = v[:, :-1]
    return variables[:, :n], variables[:, n:], v[:, -1:]


def _misfits(logs: _Numbers, exponents: Array) -> _Numbers:
    """Returns the base-2 logarithm of each scaled number. An absent number's is not finite."""
    A = logs.entry
    columns, rows, objective = _parts(exponents, A.shape[1])
    return _Numbers(
        entry=A.with_values(A.values + (A.from_columns(columns) - A.from_rows(rows))),
        cost=logs.cost + columns - objective,
        limit=logs.limit - exponents[:, :-1],
    )


def _sum_by_factor(numbers: _Numbers, column_sign: float) -> Array:
    """Returns, for each scale factor, the weighted sum of the numbers that it scales.

    A column's entries and its cost are summed with the sign `column_sign`.
    """
    cost = ANCHOR_WEIGHT * numbers.cost
    columns = column_sign * (numbers.entry.T.row_sums() + cost)
    variables = join([columns, numbers.entry.row_sums()]) + ANCHOR_WEIGHT * numbers.limit
    return join([variables, namespace(cost).sum(cost, axis=1, keepdims=True)])


def _fit(cutoff: float, logs: _Numbers, exponents: Array) -> Array:
    """Returns better logarithms of the factors, fitted to the numbers that `exponents` scales to
    within `cutoff` bits of 1."""
    xp = namespace(exponents)
    n = logs.cost.shape[1]
    misfits = _misfits(logs, exponents)
    weights = mapped(lambda v: as_real(xp.abs(v) <= cutoff, exponents), misfits)
    pulls = mapped(lambda v, weight: xp.where(weight > 0, v, 0.0), misfits, weights)
    residual = _sum_by_factor(pulls, -1.0)
    descent = _ConjugateGradients(
        running=full(residual, (residual.shape[0],), True, xp.bool),
        exponents=exponents,
        residual=residual,
        direction=xp.zeros_like(residual),
        previous=xp.ones_like(residual[:, 0]),
    )
    system = (weights.entry, ANCHOR_WEIGHT * weights.cost, _sum_by_factor(weights, 1.0))
    exponents = iterate(_gradient_step, descent, system).exponents

    # A common shift makes the median limit 1, of the columns or the rows, whichever is smaller.
    limits = logs.limit - exponents[:, :-1]
    shift = xp.minimum(_median(limits[:, :n]), _median(limits[:, n:]))
    variables = exponents[:, :-1] + xp.where(xp.isfinite(shift), shift, 0.0)[:, None]
    objective = _median(logs.cost + variables[:, :n])
    return join([variables, xp.where(xp.isfinite(objective), objective, 0.0)[:, None]])


def _gradient_step(
    state: _ConjugateGradients, system: tuple[Matrix, Array, Array], k: int
) -> _ConjugateGradients:
    """Makes one step of conjugate gradients, preconditioned by the diagonal."""
    weight, cost_weight, diagonal = system
    preconditioned = state.residual / at_least(diagonal, ANCHOR_WEIGHT)
    size = dot(state.residual, preconditioned)
    direction = preconditioned + (size / state.previous)[:, None] * state.direction
    columns, rows, objective = _parts(direction, weight.shape[1])
    coupled = [
        weight.times_transposed(rows) + cost_weight * objective,
        weight.times(columns),
        dot(cost_weight, columns)[:, None],
    ]
    image = diagonal * direction - join(coupled)
    curvature = dot(direction, image)
    # With a residual this small, even a weakly anchored factor is right to within one bit.
    running = state.running & (size > 1e-5) & (curvature > 0) & (k < 2 * image.shape[1] + 20)
    step = namespace(size).where(running, size / curvature, 0.0)[:, None]
    return _ConjugateGradients(
        running=running,
        exponents=choose(running, state.exponents + step * direction, state.exponents),
        residual=state.residual - step * image,
        direction=direction,
        previous=nonzero_or_one(size),
    )


def _median(v: Array) -> Array:
    """Returns the lower median of each row's finite entries, or infinity if it has none."""
    xp = namespace(v)
    finite = xp.isfinite(v)
    ordered = xp.sort(join([xp.where(finite, v, xp.inf), full(v, (1, 1), xp.inf)]), axis=1)
    present = xp.sum(xp.astype(finite, xp.int64), axis=1)
    return pick(ordered, xp.where(present > 0, (present - 1) // 2, present))
