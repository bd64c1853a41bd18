"""A simplex basis held as QR factors (Übi 2001), for a whole batch.

The state has these arrays, in equilibrated units, with N = n + m variables:

    columns   (N, m)   the columns of [A, -I], as rows
    factors   (m, 2m)  R and Q' side by side, with Q R the basic columns
    order     (m)      the basic variables, in the order of R's columns
    position  (N)      where each variable stands in `order`; m if it is not basic
    basic     (N)
"""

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
    repeated,
    times,
    times_transposed,
    true_first,
)
from ...linalg.givens import close_gap, restore_triangle
from ...linalg.householder import Householder
from ...linalg.triangular import substitute
from ...models.arrays import Array, Arrays, full, namespace
from ..base.masked import amend


def factor(columns: Array, basic: Array) -> Arrays:
    """Factors the basis afresh. One that is singular or of the wrong size gives way to the
    slacks."""
    xp, (count, size, m) = namespace(columns), columns.shape
    place, eye = indices(columns, size)[None, :] - (size - m), identity(columns, m, m)[None, ...]
    slacks = {
        "basic": place >= 0,
        "order": indices(columns, m)[None, :] + (size - m),
        "position": xp.where(place >= 0, place, m),
        "factors": join([-eye, eye]),
    }
    slacks = {name: repeated(v, count) for name, v in slacks.items()}
    given = slacks | {"columns": columns, "wanted": basic}
    return amend(xp.any(basic != slacks["basic"], axis=1), slacks, given, _factor)


def _factor(s: Arrays) -> Arrays:
    xp, columns, basic, m = namespace(s["columns"]), s["columns"], s["wanted"], s["order"].shape[1]
    ranking = true_first(basic)
    B = gather_rows(columns, ranking[:, :m])
    qr = Householder(B.mT)
    diagonal = xp.abs(xp.sum(qr.R * identity(B, m, m), axis=2))
    sound = xp.all(diagonal > epsilon_of(B) / 4 * largest(xp.abs(B)), axis=1)
    sound &= xp.sum(xp.astype(basic, xp.int64), axis=1) == m
    found = {
        "basic": basic,
        "order": ranking[:, :m],
        "position": xp.where(basic, xp.argsort(ranking, axis=1), m),
        "factors": join([qr.R, qr.q(m).mT]),
    }
    return {name: choose(sound, v, s[name]) for name, v in found.items()}


def rotated(s: Arrays, v: Array) -> Array:
    """Q' v."""
    return times(s["factors"][:, :, v.shape[1] :], v)


def from_rotated(s: Arrays, u: Array) -> Array:
    """The solution of B x = Q u, spread over all N variables."""
    x = substitute(s["factors"][:, :, : u.shape[1]], u)
    return gather(join([x, full(x, (1, 1), 0.0)]), s["position"])


def solve_transposed(s: Arrays, target: Array) -> Array:
    """The y with which each basic column's product is its entry of `target`."""
    m = s["order"].shape[1]
    t = substitute(s["factors"][:, :, :m], gather(target, s["order"]), transposed=True)
    return times_transposed(s["factors"][:, :, m:], t)


def tableau_row(s: Arrays, leaving: Array) -> Array:
    """How the basic variable marked in `leaving` changes with each variable."""
    return -times(s["columns"], solve_transposed(s, as_real(leaving, s["columns"])))


def rotated_column(s: Arrays, entering: Array) -> Array:
    return rotated(s, gather_rows(s["columns"], entering[:, None])[:, 0, :])


def refine_point(s: Arrays, z: Array, *, careful: bool = False) -> Array:
    """One step of refinement of the basic part of z, towards [A, -I] z = 0.

    A `careful` step leaves alone a residual that is rounding error in its own terms. Otherwise
    that of a huge row would leak into the small ones.
    """
    residual = times_transposed(s["columns"], z)
    if careful:
        residual = _beyond_rounding(residual, s["columns"].mT, z)
    return z - from_rotated(s, rotated(s, residual))


def _beyond_rounding(residual: Array, M: Array, v: Array) -> Array:
    xp = namespace(v)
    rounding = 4 * epsilon_of(v) * times(xp.abs(M), xp.abs(v))
    return xp.where(xp.abs(residual) <= rounding, 0.0, residual)


def multipliers(s: Arrays, target: Array, *, careful: bool = False) -> Array:
    """`solve_transposed`, refined once. A basic slack's multiplier is set exactly."""
    xp, m = namespace(target), s["order"].shape[1]
    y = solve_transposed(s, target)
    y = y + solve_transposed(s, target - times(s["columns"], y))
    for _ in range(2 if careful else 0):
        residual = _beyond_rounding(target - times(s["columns"], y), s["columns"], y)
        y = y + solve_transposed(s, residual)
    return xp.where(s["basic"][:, -m:], -target[:, -m:], y)


def exchange(s: Arrays, wanted: Array, leaving: Array, entering: Array, u: Array) -> Arrays:
    """Where `wanted`, takes one variable out and puts another last. `u` is its rotated column."""
    xp, (_, size, m) = namespace(u), s["columns"].shape
    factors, order, position = s["factors"], s["order"], s["position"]
    R = factors[:, :, :m]
    gap = xp.where(wanted, gather(position, leaving[:, None])[:, 0], m - 1)
    last = choose(wanted, u, R[:, :, m - 1])
    factors = xp.concat([close_gap(R, gap[:, None]), last[..., None], factors[:, :, m:]], axis=2)
    restore_triangle(factors, m)
    comes, goes = (one_hot(k, size) & wanted[:, None] for k in (entering, leaving))
    position = position - xp.astype((position > gap[:, None]) & s["basic"], xp.int64)
    return {
        "factors": factors,
        "order": join(
            [close_gap(order, gap), xp.where(wanted, entering, order[:, m - 1])[:, None]]
        ),
        "position": xp.where(comes, m - 1, xp.where(goes, m, position)),
        "basic": (s["basic"] | comes) & ~goes,
    }
