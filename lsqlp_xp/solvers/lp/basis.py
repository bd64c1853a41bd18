"""A simplex basis held as QR factors (Übi 2001), for a whole batch.

Let B = Q R be the basic columns of the scaled matrix [A, -I]. Then B x = v is solved as R x = Q'v,
and B'y = t as y = Q w with R'w = t. A pivot deletes one column of R and appends Q'a, where a is the
entering column. That leaves one diagonal below the triangle, which Givens rotations remove.
Orthogonal updates do not magnify rounding error, so the factors stay accurate over many pivots.

There are N = n + m variables. Throughout, `columns` is (batch, N, m), and its rows are the columns
of the scaled [A, -I].
"""

from dataclasses import dataclass

from ...linalg.batched import (
    as_real,
    choose,
    epsilon_of,
    gather,
    gather_rows,
    identity,
    indices,
    join,
    largest,
    one_hot,
    pick,
    repeated,
    times,
    times_transposed,
    true_first,
)
from ...linalg.givens import close_gap, restore_triangle
from ...linalg.householder import Householder
from ...linalg.triangular import substitute
from ...models.arrays import Array, full, namespace
from ..base.masked import update_where
from ..base.state import BatchedRecord, choose_each


@dataclass
class Basis(BatchedRecord):
    """The basic variables of each instance, and the QR factors of their columns.

    Attributes
    ----------
    basic : (batch, N) bool array
    order : (batch, m) array
        The basic variables, in the order of R's columns.
    position : (batch, N) array
        The place of each variable in `order`, or m if it is not basic.
    factors : (batch, m, 2m) array
        R and Q' side by side, so that one rotation updates both.
    """

    basic: Array
    order: Array
    position: Array
    factors: Array

    @property
    def R(self) -> Array:
        return self.factors[:, :, : self.order.shape[1]]

    @property
    def Q_transposed(self) -> Array:
        return self.factors[:, :, self.order.shape[1] :]

    def rotated(self, v: Array) -> Array:
        """Returns Q'v."""
        return times(self.Q_transposed, v)

    def from_rotated(self, u: Array) -> Array:
        """Returns the solution of B x = Q u, with zeros for the non-basic variables."""
        x = substitute(self.R, u)
        return gather(join([x, full(x, (1, 1), 0.0)]), self.position)

    def solve_transposed(self, target: Array) -> Array:
        """Returns the y for which B'y is the basic part of `target`."""
        t = substitute(self.R, gather(target, self.order), transposed=True)
        return times_transposed(self.Q_transposed, t)

    def tableau_row(self, columns: Array, leaving: Array) -> Array:
        """Returns the rate at which the basic variable that is `leaving` follows each other."""
        return -times(columns, self.solve_transposed(as_real(leaving, columns)))

    def rotated_column(self, columns: Array, entering: Array) -> Array:
        """Returns Q'a, where a is the column with the index `entering`."""
        return self.rotated(gather_rows(columns, entering[:, None])[:, 0, :])

    def refine_point(self, columns: Array, z: Array, *, careful: bool = False) -> Array:
        """Returns z after one step of refinement of its basic part, towards [A, -I] z = 0.

        A `careful` step ignores a row's residual if it is only the rounding error of that row's
        terms. Otherwise the rounding error of a huge row would leak into the small ones.
        """
        residual = times_transposed(columns, z)
        if careful:
            residual = _beyond_rounding(residual, columns.mT, z)
        return z - self.from_rotated(self.rotated(residual))

    def multipliers(self, columns: Array, target: Array, *, careful: bool = False) -> Array:
        """Returns the result of `solve_transposed`, refined once, and twice more if `careful`.

        The multiplier of a row whose slack is basic is set exactly.
        """
        m = self.order.shape[1]
        y = self.solve_transposed(target)
        y = y + self.solve_transposed(target - times(columns, y))
        for _ in range(2 if careful else 0):
            y = y + self.solve_transposed(_beyond_rounding(target - times(columns, y), columns, y))
        return namespace(y).where(self.basic[:, -m:], -target[:, -m:], y)

    def exchanged(self, wanted: Array, leaving: Array, entering: Array, u: Array) -> "Basis":
        """Returns the basis in which, where `wanted`, `leaving` is removed and `entering` comes
        last.

        `u` is the `rotated_column` of the entering variable.
        """
        xp = namespace(u)
        m = self.order.shape[1]
        gap = xp.where(wanted, pick(self.position, leaving), m - 1)
        last = choose(wanted, u, self.R[:, :, m - 1])
        parts = [close_gap(self.R, gap[:, None]), last[..., None], self.Q_transposed]
        factors = xp.concat(parts, axis=2)
        restore_triangle(factors, m)
        comes = one_hot(entering, self.basic.shape[1]) & wanted[:, None]
        goes = one_hot(leaving, self.basic.shape[1]) & wanted[:, None]
        moves_up = xp.astype((self.position > gap[:, None]) & self.basic, xp.int64)
        newest = xp.where(wanted, entering, self.order[:, m - 1])
        return Basis(
            basic=(self.basic | comes) & ~goes,
            order=join([close_gap(self.order, gap), newest[:, None]]),
            position=xp.where(comes, m - 1, xp.where(goes, m, self.position - moves_up)),
            factors=factors,
        )


def scaled_columns(A: Array, scales: Array) -> Array:
    """Returns the `columns` of [A, -I], given the scale factors of the N variables."""
    m, n = A.shape[1:]
    scaled = A.mT * scales[:, :n, None] / scales[:, None, n:]
    return join([scaled, -identity(A, m, m)[None, ...]], axis=1)


def factor_basis(columns: Array, basic: Array) -> Basis:
    """Factors the columns that `basic` marks, and returns the basis.

    A basis that is singular or of the wrong size is replaced by the slack basis.
    """
    xp = namespace(columns)
    count, size, m = columns.shape
    place = indices(columns, size)[None, :] - (size - m)
    eye = identity(columns, m, m)[None, ...]
    slacks = Basis(
        basic=repeated(place >= 0, count),
        order=repeated(indices(columns, m)[None, :] + (size - m), count),
        position=repeated(xp.where(place >= 0, place, m), count),
        factors=repeated(join([-eye, eye]), count),
    )
    return update_where(
        xp.any(basic != slacks.basic, axis=1), slacks, _factored, columns, basic, slacks
    )


def _factored(columns: Array, basic: Array, slacks: Basis) -> Basis:
    xp = namespace(columns)
    m = columns.shape[2]
    ranking = true_first(basic)
    B = gather_rows(columns, ranking[:, :m])
    qr = Householder(B.mT)
    diagonal = xp.abs(xp.sum(qr.R * identity(B, m, m), axis=2))
    regular = xp.all(diagonal > epsilon_of(B) / 4 * largest(xp.abs(B)), axis=1)
    regular &= xp.sum(xp.astype(basic, xp.int64), axis=1) == m
    basis = Basis(
        basic=basic,
        order=ranking[:, :m],
        position=xp.where(basic, xp.argsort(ranking, axis=1), m),
        factors=join([qr.R, qr.q(m).mT]),
    )
    return choose_each(regular, basis, slacks)


def _beyond_rounding(residual: Array, M: Array, v: Array) -> Array:
    """Returns the residual with zeros where it is within the rounding error of M v."""
    xp = namespace(v)
    rounding = 4 * epsilon_of(v) * times(xp.abs(M), xp.abs(v))
    return xp.where(xp.abs(residual) <= rounding, 0.0, residual)
