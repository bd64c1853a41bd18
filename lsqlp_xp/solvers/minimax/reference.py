"""A minimax fit as a system of inequalities, and solves with n + 1 of them.

Let t be the largest residual, beta the bound and w = (x, t). The fit minimises t subject to
G w >= p + beta q, whose rows are, in this order:

    A x + t >= b                   m rows
    -A x + t >= -b                 m rows
    -x >= -center - beta           n rows, the upper bounds
    x >= center - beta             n rows, the lower bounds
    x = center                     n rows, which are not constraints
    t >= 0                         1 row

A row x_j = center_j only holds a variable that the data leave open, and its multiplier must be
zero. The rows are numbered as the variables of the dual program in methods/minimax.py are, so that
a basis of that program is a set of n + 1 rows. Such a set is called a reference. Its rows form a
square matrix B, and its multipliers solve B' y = (0, ..., 0, 1). If none is negative, the t at
which the rows of the reference are tight is a lower bound on the fit.

B is about as ill-conditioned as A. So a precise solve is refined with residuals in twice the
working precision, which gives all the digits until the condition number nears 1 / eps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ...linalg.batched import (
    as_real,
    clipped,
    epsilon_of,
    gather,
    gather_rows,
    identity,
    indices,
    join,
    largest,
    least,
    one_hot,
    pick,
    power_of_two,
    repeated,
    times,
    times_transposed,
)
from ...linalg.householder import qr
from ...linalg.triangular import substitute
from ...models.arrays import Array, full, namespace
from ..base.instances import MinimaxFits
from ..base.precise import precise_residual
from ..base.state import BatchedRecord
from .doubts import DATA_ROUNDING

REFINEMENT_STEPS = 3


@dataclass
class Constraints(BatchedRecord):
    """The rows G w >= p + beta q of a batch of fits, scaled by powers of two.

    The largest entry of each column of G is about one, and so is that of q. The caller's (x, t) is
    `scale` times w, and the caller's bound is `beta_scale` times beta.
    """

    G: Array
    p: Array
    q: Array
    scale: Array
    beta_scale: Array

    @classmethod
    def of(cls, fits: MinimaxFits, count: int) -> "Constraints":
        A = fits.A.dense()
        xp = namespace(A)
        m, n = fits.A.shape
        sizes = largest(xp.abs(A), axis=1)
        columns = power_of_two(xp.where(sizes > 0, sizes, largest(sizes)[:, None]))
        t_scale = power_of_two(largest(xp.abs(join([fits.b, fits.center * sizes]))))[:, None]
        x_scale = t_scale / columns
        beta_scale = power_of_two(least(x_scale))
        A, b, center = A / columns[:, None, :], fits.b / t_scale, fits.center / x_scale
        eye = identity(A, n, n)[None, ...]
        zeros = full(A, (1, 3 * n + 1), 0.0)
        t_column = join([full(A, (1, 2 * m), 1.0), zeros[:, : 3 * n], zeros[:, :1] + 1])
        x_columns = join([A, -A, -eye, eye, eye, full(A, (1, 1, n), 0.0)], axis=1)
        widening = -beta_scale[:, None] / x_scale
        arrays = (
            join([x_columns, t_column[..., None]]),
            join([b, -b, -center, center, center, zeros[:, :1]]),
            join([full(A, (1, 2 * m), 0.0), widening, widening, zeros[:, : n + 1]]),
            join([x_scale, t_scale]),
            beta_scale,
        )
        return cls(*(repeated(v, count) for v in arrays))

    @property
    def shape(self) -> tuple[int, int]:
        """Returns the shape of A."""
        _, rows, size = self.G.shape
        return (rows - 3 * size + 2) // 2, size - 1

    def is_bound(self, rows: Array) -> Array:
        m, n = self.shape
        return (2 * m <= rows) & (rows < 2 * m + 2 * n)

    def is_held(self, rows: Array) -> Array:
        """Returns a mask of those `rows` that hold a variable at the centre."""
        m, n = self.shape
        return (2 * m + 2 * n <= rows) & (rows < 2 * m + 3 * n)

    def is_outside(self, tight: Array) -> Array:
        """Returns a mask of the constraints that are not in the reference `tight`."""
        count = self.p.shape[1]
        inside = namespace(tight).any(one_hot(tight, count), axis=1)
        return ~inside & ~self.is_held(indices(tight, count))


def point_of(fits: MinimaxFits, tight: Array, x: Array) -> Array:
    """Returns x within its bounds, and exactly on a bound or the centre where `tight` says so."""
    xp = namespace(x)
    m, n = fits.A.shape
    lower, upper = fits.center - fits.bound[:, None], fits.center + fits.bound[:, None]
    x = clipped(x, lower, upper)
    for k, value in enumerate((upper, lower, fits.center)):
        x = xp.where(xp.any(one_hot(tight - (2 * m + k * n), n), axis=1), value, x)
    return x


def weights_of(m: int, tight: Array, multipliers: Array) -> Array:
    """Returns the signed weights of the m residuals, given a reference's multipliers."""
    xp = namespace(tight)
    signed = xp.where(tight < m, multipliers, -multipliers)
    residual = xp.where(tight < m, tight, tight - m)
    weights = xp.where(multipliers > 0, signed, 0.0)
    return times_transposed(as_real(one_hot(residual, m), weights), weights)


def exchanged(inverse: Array, leaving: Array, parts: Array) -> Array:
    """Returns the inverse of B after the row with the combination `parts` has taken the place
    `leaving`."""
    leaves = as_real(one_hot(leaving, parts.shape[1]), parts)
    column = times(inverse, leaves) / pick(parts, leaving)[:, None]
    return inverse - column[..., None] * (parts - leaves)[:, None, :]


class Refined(NamedTuple):
    """A vector in twice the working precision: its rounded value, and what that leaves out."""

    head: Array
    tail: Array


class Reference:
    """The matrix B of the rows `tight` of G, ready for solves.

    Given the `inverse` of B, it works quickly, in the working precision alone. Otherwise it factors
    B, and `is_precise`. An entry of a solution under `noise` times the largest may stand for zero.
    """

    def __init__(self, G: Array, tight: Array, inverse: Array | None = None) -> None:
        self.G = G
        self.tight = tight
        self.B = gather_rows(G, tight)
        self.inverse = inverse
        self.is_precise = inverse is None
        self.noise = epsilon_of(G) ** 1.5 if self.is_precise else DATA_ROUNDING * epsilon_of(G)
        if self.is_precise:
            self.Q, self.R = qr(self.B)

    def solve(self, sides: Array, tails: Array | None = None) -> Refined:
        """Returns the w at which these rows of G w equal those of `sides`, plus any `tails`."""

        def roughly(v: Array) -> Array:
            if self.is_precise:
                return substitute(self.R, times_transposed(self.Q, v))
            return times(self.inverse, v)

        tail = 0.0 if tails is None else gather(tails, self.tight)
        return self._refined(self.B, roughly, gather(sides, self.tight), tail)

    def combination(self, row: Array) -> Array:
        """Returns the coefficients with which these rows add up to `row`."""

        def roughly(v: Array) -> Array:
            if self.is_precise:
                return times(self.Q, substitute(self.R, v, transposed=True))
            return times_transposed(self.inverse, v)

        return self._refined(self.B.mT, roughly, row, 0.0).head

    def multipliers(self) -> Array:
        count, size = self.tight.shape
        last = repeated(identity(self.B, size, size)[-1:, :], count)
        return self.without_noise(self.combination(last))

    def slacks(self, w: Refined, sides: Array) -> Array:
        """Returns G w - sides."""
        if not self.is_precise:
            return times(self.G, w.head) - sides
        return times(self.G, w.tail) - precise_residual(sides, self.G, w.head)[0]

    def slack_error(self, w: Array) -> Array:
        """Returns how far each entry of G w may be moved by rounding w, and by its noise."""
        xp = namespace(w)
        sizes = xp.abs(w)
        errors = epsilon_of(w) / 2 * sizes + self.noise * largest(sizes)[:, None]
        return times(xp.abs(self.G), errors)

    def without_noise(self, v: Array) -> Array:
        xp = namespace(v)
        return xp.where(xp.abs(v) <= self.noise * largest(xp.abs(v))[:, None], 0.0, v)

    def _refined(
        self, B: Array, roughly: Callable[[Array], Array], side: Array, tail: Array | float
    ) -> Refined:
        """Solves B w = side + tail by iterative refinement of a solver in the working precision."""
        w = roughly(side)
        for _ in range(REFINEMENT_STEPS if self.is_precise else 1):
            residual = precise_residual(side, B, w)[0] if self.is_precise else side - times(B, w)
            step = roughly(residual + tail)
            before, w = w, w + step
        return Refined(w, step - (w - before))
