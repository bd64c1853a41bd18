"""A simplex basis held as QR factors (Übi 2001), for a whole batch.

It is in equilibrated units, with N = n + m variables. `columns` is (N, m): the columns of [A, -I],
as rows.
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
from ..base.masked import amend
from ..base.state import Batch, choose_each


@dataclass
class Basis(Batch):
    basic: Array  # (N)
    order: Array  # (m): the basic variables, in the order of R's columns
    position: Array  # (N): where each variable stands in `order`; m if it is not basic
    factors: Array  # (m, 2m): R and Q' side by side, with Q R the basic columns

    @property
    def R(self) -> Array:
        return self.factors[:, :, : self.order.shape[1]]

    @property
    def Q_transposed(self) -> Array:
        return self.factors[:, :, self.order.shape[1] :]

    def rotated(self, v: Array) -> Array:
        return times(self.Q_transposed, v)

    def from_rotated(self, u: Array) -> Array:
        """The solution of B x = Q u, placed among all N variables."""
        x = substitute(self.R, u)
        return gather(join([x, full(x, (1, 1), 0.0)]), self.position)

    def solve_transposed(self, target: Array) -> Array:
        """The y with which each basic column's product is its entry of `target`."""
        t = substitute(self.R, gather(target, self.order), transposed=True)
        return times_transposed(self.Q_transposed, t)

    def tableau_row(self, columns: Array, leaving: Array) -> Array:
        """How the basic variable marked in `leaving` changes with each variable."""
        return -times(columns, self.solve_transposed(as_real(leaving, columns)))

    def rotated_column(self, columns: Array, entering: Array) -> Array:
        return self.rotated(gather_rows(columns, entering[:, None])[:, 0, :])

    def refine_point(self, columns: Array, z: Array, *, careful: bool = False) -> Array:
        """One step of refinement of the basic part of z, towards [A, -I] z = 0.

        A `careful` step leaves alone a residual that is rounding error in its own terms.
        Otherwise that of a huge row would leak into the small ones.
        """
        residual = times_transposed(columns, z)
        if careful:
            residual = _beyond_rounding(residual, columns.mT, z)
        return z - self.from_rotated(self.rotated(residual))

    def multipliers(self, columns: Array, target: Array, *, careful: bool = False) -> Array:
        """`solve_transposed`, refined once. A basic slack's multiplier is set exactly."""
        m = self.order.shape[1]
        y = self.solve_transposed(target)
        y = y + self.solve_transposed(target - times(columns, y))
        for _ in range(2 if careful else 0):
            y = y + self.solve_transposed(_beyond_rounding(target - times(columns, y), columns, y))
        return namespace(y).where(self.basic[:, -m:], -target[:, -m:], y)

    def exchanged(self, wanted: Array, leaving: Array, entering: Array, u: Array) -> "Basis":
        """Where `wanted`, one variable goes and another comes last. `u` is its rotated column."""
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


def scaled_columns(A: Array, unit: Array) -> Array:
    """`columns`, given the unit of each variable."""
    m, n = A.shape[1:]
    scaled = A.mT * unit[:, :n, None] / unit[:, None, n:]
    return join([scaled, -identity(A, m, m)[None, ...]], axis=1)


def factored(columns: Array, basic: Array) -> Basis:
    """Fresh factors. A basis that is singular or of the wrong size gives way to the slacks."""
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
    return amend(xp.any(basic != slacks.basic, axis=1), slacks, _factored, columns, basic, slacks)


def _factored(columns: Array, basic: Array, slacks: Basis) -> Basis:
    xp = namespace(columns)
    m = columns.shape[2]
    ranking = true_first(basic)
    B = gather_rows(columns, ranking[:, :m])
    qr = Householder(B.mT)
    diagonal = xp.abs(xp.sum(qr.R * identity(B, m, m), axis=2))
    sound = xp.all(diagonal > epsilon_of(B) / 4 * largest(xp.abs(B)), axis=1)
    sound &= xp.sum(xp.astype(basic, xp.int64), axis=1) == m
    found = Basis(
        basic=basic,
        order=ranking[:, :m],
        position=xp.where(basic, xp.argsort(ranking, axis=1), m),
        factors=join([qr.R, qr.q(m).mT]),
    )
    return choose_each(sound, found, slacks)


def _beyond_rounding(residual: Array, M: Array, v: Array) -> Array:
    xp = namespace(v)
    rounding = 4 * epsilon_of(v) * times(xp.abs(M), xp.abs(v))
    return xp.where(xp.abs(residual) <= rounding, 0.0, residual)
