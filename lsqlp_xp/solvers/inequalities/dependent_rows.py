"""Solves the fits whose heavy rows depend on each other, by merging their rows first.

Reflections leave rounding error where a dependent row should vanish. That error meets the row's
heavy residual, and moves x by the square of the weight. The elimination A = L R of
linalg/elimination.py makes such a row exactly zero. With C'C = L'L, the rows C R and the sides
C pinv(L) b then have the same optimum as A and b, and no row among them depends on the others.

The merged rows are rounded, which matters if they contradict a constraint. So their answer counts
only if a second one confirms it. The others are left to extended.py.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from ...linalg.batched import (
    as_real,
    epsilon_of,
    indices,
    largest,
    least,
    nonzero_or_one,
    one_hot,
    power_of_two,
    times,
)
from ...linalg.elimination import Elimination
from ...models.arrays import Array, namespace
from ...models.status import OPTIMAL
from ..base.instances import Answers
from .problem import ConstrainedFits

Solver = Callable[[ConstrainedFits], Answers]

HEAVY = 2.0**8  # A dependent row matters if it is this many times as large as the least pivot.
AGREEMENT = 2.0**-33  # Two answers agree if no row's value differs by this share of its terms.


def column_units(A: Array) -> Array:
    """Returns the columns' sizes after giving all rows one size, with the shape (count, 1, n)."""
    entries = namespace(A).abs(A)
    even = entries / nonzero_or_one(largest(entries))[..., None]
    return nonzero_or_one(largest(even, axis=1))[:, None, :]


def merged(fits: ConstrainedFits) -> tuple[Array, ConstrainedFits]:
    """Returns a mask of the fits with dependent heavy rows, and all fits with their rows merged."""
    xp = namespace(fits.A)
    units = power_of_two(column_units(fits.A))
    entries = xp.abs(fits.A) / units
    rounding = 8 * epsilon_of(entries) * math.sqrt(max(entries.shape[1:]))
    factors = Elimination(fits.A / units, rounding * entries)
    L, C = factors.L, factors.cholesky
    # Each step uses up its pivot's row. A second row that it uses up depends on the pivots so far.
    last_step = xp.max(xp.where(L != 0, indices(L, L.shape[2]), 0), axis=2)
    pivots = xp.where(factors.kept, largest(xp.abs(factors.R)), xp.inf)
    is_heavy = largest(entries) > HEAVY * least(pivots)[:, None]
    used_up = xp.count_nonzero(one_hot(last_step, L.shape[2]) & is_heavy[..., None], axis=1)
    is_dependent = xp.any((used_up > 1) & (pivots > HEAVY * least(pivots)[:, None]), axis=1)
    sides = times(C, factors.apply(fits.b, transposed=True))
    return is_dependent, replace(fits, A=C @ factors.R * units, b=sides)


def rounded_again(fits: ConstrainedFits) -> ConstrainedFits:
    """Returns the fits with each entry of A moved by a few roundings, in no regular pattern."""
    xp = namespace(fits.A)
    m, n = fits.A.shape[1:]
    pattern = xp.reshape(xp.cos(as_real(indices(fits.A, m * n), fits.A) ** 2), (m, n))
    return replace(fits, A=fits.A * (1 + 8 * epsilon_of(fits.A) * pattern))


def agree(A: Array, first: Answers, second: Answers) -> Array:
    """Returns a mask of the instances in which both are optimal and give every row one value.

    Rows are compared because x need not be unique. A row whose terms vanish is allowed the rounding
    error of the other variables.
    """
    xp = namespace(A)
    units = column_units(A)
    reach = largest(xp.abs(A) / units) * largest(xp.abs(first.x) * units[:, 0, :])[:, None]
    allowed = AGREEMENT * times(xp.abs(A), xp.abs(first.x)) + 64 * epsilon_of(A) * reach
    is_close = xp.all(xp.abs(times(A, first.x - second.x)) <= allowed, axis=1)
    return is_close & (first.status == OPTIMAL) & (second.status == OPTIMAL)
