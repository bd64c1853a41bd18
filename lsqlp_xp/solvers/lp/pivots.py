"""The pivots of the dual and the primal simplex method for bounded variables, on a whole batch.

The program is min c z with M z = 0 and low <= z <= high, where M = [A, -I]. A basis is a set of m
variables whose columns B are independent. Each other variable rests on a bound, or at zero if it is
free, and M z = 0 then fixes the basic ones. The multipliers y solve B'y = c_B, and the reduced
costs d = c - M'y say how the objective changes as a non-basic variable moves. The basis is *primal
feasible* if the basic variables are within their bounds, and *dual feasible* if no non-basic
variable may move in a direction that lowers the objective. If it is both, it is optimal.

A dual pivot keeps dual feasibility. It takes a basic variable that violates a bound, and makes it
non-basic on that bound. The reduced costs then change along that variable's row of the tableau, and
the variable whose reduced cost first reaches zero enters. If no variable can move so as to repair
the row, the row proves that the program is infeasible.

A primal pivot keeps primal feasibility. It moves a non-basic variable in the direction that lowers
the objective, until a basic variable meets a bound and leaves, or until it meets its other bound.
If nothing stops it, the direction proves that the program is unbounded.

The dual runs first, on costs that are shifted to make the start dual feasible. So any basis will
do, and there is no separate phase 1. The primal then finishes with the true costs. Both choose
their candidate by Devex pricing, and use Harris's ratio test, which accepts a violation within the
tolerance for the sake of a larger pivot. Against cycling, the dual's shifts are uneven and a
stalled primal widens its bounds. simplex.py undoes both before it checks the answer.

kernels/src/lp/pivots.h does the same for the fused engine.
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
from ..base.state import BatchedRecord
from .basis import Basis

# These are the verdicts with which a run of pivots can end. proofs.py checks them.
SOLVED, LOOKS_INFEASIBLE, LOOKS_UNBOUNDED, EXHAUSTED = range(4)
REFRESH_EVERY = 32  # After this many steps, z is refined and the reduced costs are renewed.


@dataclass
class Tolerances(BatchedRecord):
    """The tolerances of each instance, as arrays of shape (count, 1).

    Attributes
    ----------
    primal, dual
        The amounts by which a bound, and the sign of a reduced cost, may be violated.
    pivot
        Smaller entries of the tableau are taken for zero.
    forgiven
        The share of its terms by which a dependent row may disagree with the other rows.
    shift
        The size of the perturbations that prevent cycling.
    """

    primal: Array
    dual: Array
    pivot: Array
    forgiven: Array
    shift: Array


@dataclass
class Vertex(BatchedRecord):
    """A basic solution z, its reduced costs d, and the working bounds, which may be widened."""

    z: Array
    d: Array
    low: Array
    high: Array


@dataclass
class Pivoting(BatchedRecord):
    """The state of a run of pivots.

    Attributes
    ----------
    weight
        The Devex reference weight of each variable.
    stalled
        Whether no primal step since the last refresh has had any length.
    verdict
        The reason why the instance stopped.
    witness, direction
        The variable that shows infeasibility or unboundedness, and the sign of its move.
    """

    basis: Basis
    at: Vertex
    weight: Array
    running: Array
    stalled: Array
    nit: Array
    verdict: Array
    witness: Array
    direction: Array


@dataclass
class Rules(BatchedRecord):
    """The data that stay the same during a run of pivots. The run stops when `nit` is `limit`."""

    columns: Array
    cost: Array
    tol: Tolerances
    limit: Array

    def reduced_costs(self, basis: Basis) -> Array:
        return self.cost - times(self.columns, basis.multipliers(self.columns, self.cost))


def run_pivots(state: Pivoting, rules: Rules) -> Pivoting:
    """Runs the dual simplex and then the primal, each until it stops, and returns the state."""
    state = replace(
        state,
        at=replace(state.at, d=_shifted_costs(state.at, state.basis, rules.tol, 0)),
        running=largest(infeasibility(state.at, rules.tol.primal)) > 0,
    )
    state = iterate(_dual_step, state, rules)
    state = replace(
        state,
        at=replace(state.at, d=rules.reduced_costs(state.basis)),
        running=state.verdict == SOLVED,
        weight=namespace(state.weight).ones_like(state.weight),
    )
    return iterate(_primal_step, state, rules)


def can_pivot(at: Vertex, basic: Array, tol: Tolerances) -> Array:
    """Returns a mask of the instances that are primal or dual infeasible beyond `tol`."""
    return largest(infeasibility(at, tol.primal) + gain(at, basic, tol.dual)) > 0


def tightened(at: Vertex, basic: Array, tol: Tolerances) -> Tolerances:
    """Returns tolerances that are below the largest primal and dual violations at the vertex."""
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
    """Returns how far each variable is outside its bounds, or zero if that is within `tol`."""
    excess = namespace(at.z).maximum(at.low - at.z, at.z - at.high)
    return _masked(excess > tol, at_least(excess, 0.0))


def gain(at: Vertex, basic: Array, tol: Array | float) -> Array:
    """Returns the rate at which moving each variable would lower the objective, if over `tol`."""
    slope = _usable(at, basic, -at.d)
    return _masked(slope > tol, slope)


def _masked(mask: Array, v: Array) -> Array:
    """Returns v with zeros outside the mask.

    On a CPU this product is several times quicker than `where` with an irregular mask.
    """
    return as_real(mask, v) * v


def _irregular(like: Array, salt: int) -> Array:
    """Returns a number in [1, 2) for each variable, spread out by the golden ratio."""
    steps = namespace(like).astype(indices(like, like.shape[1]) + salt % 4096, like.dtype)
    return 1 + steps * 0.6180339887498949 % 1


def _shifted_costs(at: Vertex, basis: Basis, tol: Tolerances, salt: int) -> Array:
    """Returns reduced costs that are strictly dual feasible.

    Each non-basic variable that can move only one way gets a nonzero cost of the sign that its
    bound requires. The other variables get zero.
    """
    xp = namespace(at.z)
    size = xp.abs(at.d) + tol.shift * _irregular(at.z, salt)
    rises = at.z < at.high
    falls = at.z > at.low
    return xp.where(basis.basic | (rises == falls), 0.0, xp.where(rises, size, -size))


def _usable(at: Vertex, basic: Array, slope: Array) -> Array:
    """Returns |slope| for each non-basic variable that may move in the direction of its sign."""
    may = ((slope > 0) & (at.z < at.high)) | ((slope < 0) & (at.z > at.low))
    return _masked(may & ~basic, namespace(slope).abs(slope))


def _ratio_test(size: Array, room: Array, slack: Array, least: Array) -> tuple[Array, Array, Array]:
    """Runs Harris's ratio test, and returns the pivot's index, its size and the longest step.

    Candidate j blocks at the step ``room[j] / size[j]``, unless its size is at most `least`. The
    first pass finds the longest step that overruns no candidate's room by more than `slack`. The
    second takes the largest pivot among those that block within that step.
    """
    size = _masked(size > least, size)
    longest = best(-(room + slack) / size)[1] * -(1 + 2 * epsilon_of(size))
    return *best(_masked(room <= size * longest[:, None], size)), longest


def _devex_update(weight: Array, entries: Array, at: Array, receives: Array) -> Array:
    """Returns the Devex weights after a pivot on ``entries[at]``.

    Each weight rises to what the pivot passes on to it. `receives` marks the variable that takes
    the pivot's place. All weights are reset to 1 before they can overflow.
    """
    xp = namespace(weight)
    passed = (pick(weight, at) / pick(entries, at) ** 2)[:, None]
    raised = xp.where(receives, at_least(passed, 1.0), xp.maximum(weight, entries**2 * passed))
    return xp.where(passed < 1e12, raised, 1.0)


def _price(state: Pivoting, rules: Rules, merit: Array) -> tuple[Array, Array, Array]:
    """Chooses the variable with the largest merit relative to its Devex weight.

    Returns its index, a mask of the instances that go on with it, and the verdicts of the others.
    """
    index, score = best(merit * merit / state.weight)
    wants = state.running & (score > 0)
    spent = wants & (state.nit >= rules.limit)
    return index, wants & ~spent, namespace(merit).where(spent, EXHAUSTED, state.verdict)


def _refined(state: Pivoting, rules: Rules) -> Array:
    """Returns z after one step of iterative refinement, in the instances that are running."""
    return choose(state.running, state.basis.refine_point(rules.columns, state.at.z), state.at.z)


def _dual_step(state: Pivoting, rules: Rules, k: int) -> Pivoting:
    """Makes one dual pivot, in which variable p leaves the basis and variable q enters."""
    xp = namespace(state.weight)
    at = state.at
    if k % REFRESH_EVERY == REFRESH_EVERY - 1:
        at = replace(at, z=_refined(state, rules), d=_shifted_costs(at, state.basis, rules.tol, k))
    p, running, verdict = _price(state, rules, infeasibility(at, rules.tol.primal))
    leaves = one_hot(p, at.z.shape[1])
    value = pick(at.z, p)
    rises = value < pick(at.low, p)
    sign = signs(rises, value)
    end = xp.where(rises, pick(at.low, p), pick(at.high, p))

    # The ratio test finds the reduced cost that first reaches zero along the row of p.
    row = state.basis.tableau_row(rules.columns, leaves)
    slope = sign[:, None] * row
    cost_room = _masked(at.d * slope > 0, xp.abs(at.d))
    usable = _usable(at, state.basis.basic, slope)
    q, pivot, _ = _ratio_test(usable, cost_room, rules.tol.dual, rules.tol.pivot)
    pivots = running & (pivot > 0)

    # With no pivot the row proves infeasibility, unless it is a dependent row that agrees to
    # rounding. Then its bound moves to its value.
    terms = dot(xp.abs(row), xp.abs(at.z))
    forgiven = running & ~pivots & (xp.abs(value - end) <= rules.tol.forgiven[:, 0] * terms)
    blocked = running & ~pivots & ~forgiven
    excused = leaves & forgiven[:, None]

    # Variable q moves until p is on its bound.
    u = state.basis.rotated_column(rules.columns, q)
    enters = one_hot(q, at.z.shape[1])
    column = xp.where(enters, 1.0, -state.basis.from_rotated(u))
    length = (end - value) / pick(column, p)
    z = xp.where(leaves, end[:, None], at.z + length[:, None] * column)
    dual_length = pick(cost_room, q) / pivot
    d = xp.where(enters, 0.0, at.d - dual_length[:, None] * slope)
    return Pivoting(
        basis=state.basis.exchanged(pivots, p, q, u),
        at=Vertex(
            z=choose(pivots, z, at.z),
            d=choose(pivots, d, at.d),
            low=xp.where(excused, xp.minimum(at.low, at.z), at.low),
            high=xp.where(excused, xp.maximum(at.high, at.z), at.high),
        ),
        weight=choose(pivots, _devex_update(state.weight, column, p, enters), state.weight),
        running=pivots | forgiven,
        stalled=state.stalled,
        nit=state.nit + xp.astype(pivots, xp.int32),
        verdict=xp.where(blocked, LOOKS_INFEASIBLE, verdict),
        witness=xp.where(blocked, p, state.witness),
        direction=xp.where(blocked, sign, state.direction),
    )


def _primal_step(state: Pivoting, rules: Rules, k: int) -> Pivoting:
    """Makes one primal step: q enters the basis and p leaves, or q flips to its other bound."""
    xp = namespace(state.weight)
    if k % REFRESH_EVERY == REFRESH_EVERY - 1:
        state = _refreshed(state, rules, k)
    at = state.at
    q, running, verdict = _price(state, rules, gain(at, state.basis.basic, rules.tol.dual))
    enters = one_hot(q, at.z.shape[1])
    rises = pick(at.d, q) < 0
    sign = signs(rises, at.z)
    far_end = xp.where(rises, pick(at.high, q), pick(at.low, q))
    u = state.basis.rotated_column(rules.columns, q)
    slope = -sign[:, None] * state.basis.from_rotated(u)
    # A variable already past its bound leaves where it is: a backward step would undo progress.
    ends = xp.where(slope > 0, xp.maximum(at.high, at.z), xp.minimum(at.low, at.z))
    room = xp.abs(ends - at.z)
    p, pivot, longest = _ratio_test(xp.abs(slope), room, rules.tol.primal / 2, rules.tol.pivot)
    span = xp.abs(far_end - pick(at.z, q))
    unbounded = running & (span <= longest) & xp.isinf(span)
    flips = running & (span <= longest) & ~unbounded
    pivots = running & (span > longest) & (pivot > 0)

    leaves = one_hot(p, at.z.shape[1])
    length = xp.where(flips, span, pick(room, p) / pivot)
    z = at.z + length[:, None] * xp.where(enters, sign[:, None], slope)
    z = choose(flips, xp.where(enters, far_end[:, None], z), xp.where(leaves, ends, z))
    row = state.basis.tableau_row(rules.columns, leaves)
    d = at.d - (pick(at.d, q) / pick(row, q))[:, None] * row
    return Pivoting(
        basis=state.basis.exchanged(pivots, p, q, u),
        at=Vertex(choose(flips | pivots, z, at.z), choose(pivots, d, at.d), at.low, at.high),
        weight=choose(pivots, _devex_update(state.weight, row, q, leaves), state.weight),
        running=flips | pivots,
        stalled=state.stalled & (length <= rules.tol.primal[:, 0]),
        nit=state.nit + xp.astype(flips | pivots, xp.int32),
        verdict=xp.where(unbounded, LOOKS_UNBOUNDED, verdict),
        witness=xp.where(unbounded, q, state.witness),
        direction=xp.where(unbounded, sign, state.direction),
    )


def _refreshed(state: Pivoting, rules: Rules, k: int) -> Pivoting:
    """Recomputes z and d, and widens the basic variables' bounds in a stalled instance."""
    xp = namespace(state.weight)
    z = _refined(state, rules)
    margin = 16 * rules.tol.shift * _irregular(z, k) * (1 + xp.abs(z))
    widen = (
        (state.running & state.stalled)[:, None]
        & state.basis.basic
        & (state.at.low < state.at.high)
    )
    at = Vertex(
        z=z,
        d=rules.reduced_costs(state.basis),
        low=xp.where(widen, xp.minimum(state.at.low, z - margin), state.at.low),
        high=xp.where(widen, xp.maximum(state.at.high, z + margin), state.at.high),
    )
    return replace(state, at=at, stalled=xp.ones_like(state.stalled))
