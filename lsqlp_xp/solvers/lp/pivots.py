"""One masked pivot of the bounded dual simplex, and one of the bounded primal.

The dual works on costs shifted to make the start dual feasible, so any basis will do and there
is no separate phase 1. Both price by Devex and use Harris's ratio test. Against cycling, the
dual's shifts are uneven and a stalled primal widens its bounds; simplex.py takes both back.

kernels/src/lp/pivots.h is the fused twin.
"""

from dataclasses import dataclass, replace

from ...linalg.batched import (
    as_real,
    at_least,
    best,
    choose,
    dot,
    epsilon_of,
    indices,
    largest,
    one_hot,
    pick,
    signs,
    times,
)
from ...models.arrays import Array, namespace
from ..base.masked import iterate
from ..base.state import Batch
from .basis import Basis

SOLVED, NO_POINT, NO_BOTTOM, EXHAUSTED = range(4)
REFRESH_EVERY = 32


@dataclass
class Tolerances(Batch):
    """Each instance's own, as a column."""

    primal: Array
    dual: Array
    pivot: Array  # smaller tableau entries are taken for zero
    forgiven: Array  # the share of its terms by which a dependent row may disagree
    shift: Array


@dataclass
class Vertex(Batch):
    z: Array
    d: Array  # the reduced costs
    low: Array  # the working bounds
    high: Array


@dataclass
class Pivoting(Batch):
    basis: Basis
    at: Vertex
    weight: Array  # Devex's
    running: Array
    stalled: Array  # no step has had any length since the last refresh
    nit: Array
    verdict: Array
    culprit: Array  # the variable that shows NO_POINT or NO_BOTTOM
    heading: Array  # and the way in which it would move


@dataclass
class Rules(Batch):
    """What stays the same during a run of pivots."""

    columns: Array
    cost: Array
    tol: Tolerances
    limit: Array  # of `nit`

    def reduced_costs(self, basis: Basis) -> Array:
        return self.cost - times(self.columns, basis.multipliers(self.columns, self.cost))


def pivoted(p: Pivoting, rules: Rules) -> Pivoting:
    """Runs the dual and then the primal, as far as each goes."""
    p = replace(
        p,
        at=replace(p.at, d=_shifted_costs(p.at, p.basis, rules.tol, 0)),
        running=largest(infeasibility(p.at, rules.tol.primal)) > 0,
    )
    p = iterate(_dual_step, p, rules)
    p = replace(
        p,
        at=replace(p.at, d=rules.reduced_costs(p.basis)),
        running=p.verdict == SOLVED,
        weight=namespace(p.weight).ones_like(p.weight),
    )
    return iterate(_primal_step, p, rules)


def can_pivot(at: Vertex, basic: Array, tol: Tolerances) -> Array:
    return largest(infeasibility(at, tol.primal) + gain(at, basic, tol.dual)) > 0


def tightened(at: Vertex, basic: Array, tol: Tolerances) -> Tolerances:
    """Tolerances below the largest violation of each kind that is left."""
    xp = namespace(at.z)

    def below(present: Array, violations: Array) -> Array:
        left = largest(violations)[:, None]
        return xp.where(left > 0, xp.minimum(present, left), present) / 16

    return replace(
        tol,
        primal=below(tol.primal, infeasibility(at, 0.0)),
        dual=below(tol.dual, gain(at, basic, 0.0)),
        forgiven=tol.forgiven / 8,
    )


def infeasibility(at: Vertex, tol: Array | float) -> Array:
    excess = namespace(at.z).maximum(at.low - at.z, at.z - at.high)
    return _only(excess > tol, at_least(excess, 0.0))


def gain(at: Vertex, basic: Array, tol: Array | float) -> Array:
    slope = _usable(at, basic, -at.d)
    return _only(slope > tol, slope)


def _only(mask: Array, v: Array) -> Array:
    """v, or zero outside the mask. On a CPU, `where` is several times slower on a ragged mask."""
    return as_real(mask, v) * v


def _scatter(like: Array, salt: int) -> Array:
    """A number in [1, 2) for each variable, placed by the golden ratio."""
    steps = namespace(like).astype(indices(like, like.shape[1]) + salt % 4096, like.dtype)
    return 1 + steps * 0.6180339887498949 % 1


def _shifted_costs(at: Vertex, basis: Basis, tol: Tolerances, salt: int) -> Array:
    """Reduced costs of the sign that each non-basic variable's bound requires, and never zero."""
    xp = namespace(at.z)
    size = xp.abs(at.d) + tol.shift * _scatter(at.z, salt)
    rises = at.z < at.high
    falls = at.z > at.low
    return xp.where(basis.basic | (rises == falls), 0.0, xp.where(rises, size, -size))


def _usable(at: Vertex, basic: Array, slope: Array) -> Array:
    """How much of `slope` each non-basic variable can realise by moving the way it may."""
    may = ((slope > 0) & (at.z < at.high)) | ((slope < 0) & (at.z > at.low))
    return _only(may & ~basic, namespace(slope).abs(slope))


def _harris(size: Array, room: Array, slack: Array, least: Array) -> tuple[Array, Array, Array]:
    """The largest pivot among those that block within `slack`: its index, size, and the reach."""
    size = _only(size > least, size)
    reach = best(-(room + slack) / size)[1] * -(1 + 2 * epsilon_of(size))
    return *best(_only(room <= size * reach[:, None], size)), reach


def _reweigh(weight: Array, entries: Array, at: Array, receives: Array) -> Array:
    """Devex: each weight rises to what the pivot passes on. A reset prevents overflow."""
    xp = namespace(weight)
    passed = (pick(weight, at) / pick(entries, at) ** 2)[:, None]
    raised = xp.where(receives, at_least(passed, 1.0), xp.maximum(weight, entries**2 * passed))
    return xp.where(passed < 1e12, raised, 1.0)


def _price(s: Pivoting, rules: Rules, merit: Array) -> tuple[Array, Array, Array]:
    """The best candidate, whether the instance goes on with it, and its verdict if not."""
    index, score = best(merit * merit / s.weight)
    wants = s.running & (score > 0)
    spent = wants & (s.nit >= rules.limit)
    return index, wants & ~spent, namespace(merit).where(spent, EXHAUSTED, s.verdict)


def _refined(s: Pivoting, rules: Rules) -> Array:
    return choose(s.running, s.basis.refine_point(rules.columns, s.at.z), s.at.z)


def _dual_step(s: Pivoting, rules: Rules, k: int) -> Pivoting:
    xp = namespace(s.weight)
    at = s.at
    if k % REFRESH_EVERY == REFRESH_EVERY - 1:
        at = replace(at, z=_refined(s, rules), d=_shifted_costs(at, s.basis, rules.tol, k))
    p, running, verdict = _price(s, rules, infeasibility(at, rules.tol.primal))
    leaves = one_hot(p, at.z.shape[1])
    value = pick(at.z, p)
    rises = value < pick(at.low, p)
    way = signs(rises, value)
    end = xp.where(rises, pick(at.low, p), pick(at.high, p))
    row = s.basis.tableau_row(rules.columns, leaves)
    slope = way[:, None] * row
    reserve = _only(at.d * slope > 0, xp.abs(at.d))
    usable = _usable(at, s.basis.basic, slope)
    q, pivot, _ = _harris(usable, reserve, rules.tol.dual, rules.tol.pivot)
    pivots = running & (pivot > 0)

    # With no pivot the row proves infeasibility, unless it is a dependent row that agrees to
    # rounding. Then its bound moves to its value.
    terms = dot(xp.abs(row), xp.abs(at.z))
    forgiven = running & ~pivots & (xp.abs(value - end) <= rules.tol.forgiven[:, 0] * terms)
    blocked = running & ~pivots & ~forgiven
    excused = leaves & forgiven[:, None]

    u = s.basis.rotated_column(rules.columns, q)
    enters = one_hot(q, at.z.shape[1])
    column = xp.where(enters, 1.0, -s.basis.from_rotated(u))
    length = (end - value) / pick(column, p)
    z = xp.where(leaves, end[:, None], at.z + length[:, None] * column)
    dual_length = pick(reserve, q) / pivot
    d = xp.where(enters, 0.0, at.d - dual_length[:, None] * slope)
    return Pivoting(
        basis=s.basis.exchanged(pivots, p, q, u),
        at=Vertex(
            z=choose(pivots, z, at.z),
            d=choose(pivots, d, at.d),
            low=xp.where(excused, xp.minimum(at.low, at.z), at.low),
            high=xp.where(excused, xp.maximum(at.high, at.z), at.high),
        ),
        weight=choose(pivots, _reweigh(s.weight, column, p, enters), s.weight),
        running=pivots | forgiven,
        stalled=s.stalled,
        nit=s.nit + xp.astype(pivots, xp.int32),
        verdict=xp.where(blocked, NO_POINT, verdict),
        culprit=xp.where(blocked, p, s.culprit),
        heading=xp.where(blocked, way, s.heading),
    )


def _primal_step(s: Pivoting, rules: Rules, k: int) -> Pivoting:
    xp = namespace(s.weight)
    if k % REFRESH_EVERY == REFRESH_EVERY - 1:
        s = _refreshed(s, rules, k)
    at = s.at
    q, running, verdict = _price(s, rules, gain(at, s.basis.basic, rules.tol.dual))
    enters = one_hot(q, at.z.shape[1])
    rises = pick(at.d, q) < 0
    way = signs(rises, at.z)
    far_end = xp.where(rises, pick(at.high, q), pick(at.low, q))
    u = s.basis.rotated_column(rules.columns, q)
    slope = -way[:, None] * s.basis.from_rotated(u)
    # A variable already past its bound leaves where it is: a backward step would undo progress.
    ends = xp.where(slope > 0, xp.maximum(at.high, at.z), xp.minimum(at.low, at.z))
    room = xp.abs(ends - at.z)
    p, pivot, reach = _harris(xp.abs(slope), room, rules.tol.primal / 2, rules.tol.pivot)
    span = xp.abs(far_end - pick(at.z, q))
    endless = running & (span <= reach) & xp.isinf(span)
    flips = running & (span <= reach) & ~endless
    pivots = running & (span > reach) & (pivot > 0)

    leaves = one_hot(p, at.z.shape[1])
    length = xp.where(flips, span, pick(room, p) / pivot)
    z = at.z + length[:, None] * xp.where(enters, way[:, None], slope)
    z = choose(flips, xp.where(enters, far_end[:, None], z), xp.where(leaves, ends, z))
    row = s.basis.tableau_row(rules.columns, leaves)
    d = at.d - (pick(at.d, q) / pick(row, q))[:, None] * row
    return Pivoting(
        basis=s.basis.exchanged(pivots, p, q, u),
        at=Vertex(choose(flips | pivots, z, at.z), choose(pivots, d, at.d), at.low, at.high),
        weight=choose(pivots, _reweigh(s.weight, row, q, leaves), s.weight),
        running=flips | pivots,
        stalled=s.stalled & (length <= rules.tol.primal[:, 0]),
        nit=s.nit + xp.astype(flips | pivots, xp.int32),
        verdict=xp.where(endless, NO_BOTTOM, verdict),
        culprit=xp.where(endless, q, s.culprit),
        heading=xp.where(endless, way, s.heading),
    )


def _refreshed(s: Pivoting, rules: Rules, k: int) -> Pivoting:
    """Recomputes z and d, and widens the basic bounds of an instance that has stalled."""
    xp = namespace(s.weight)
    z = _refined(s, rules)
    by = 16 * rules.tol.shift * _scatter(z, k) * (1 + xp.abs(z))
    widen = (s.running & s.stalled)[:, None] & s.basis.basic & (s.at.low < s.at.high)
    at = Vertex(
        z=z,
        d=rules.reduced_costs(s.basis),
        low=xp.where(widen, xp.minimum(s.at.low, z - by), s.at.low),
        high=xp.where(widen, xp.maximum(s.at.high, z + by), s.at.high),
    )
    return replace(s, at=at, stalled=xp.ones_like(s.stalled))
