"""The steps of Goldfarb and Idnani's dual active-set method.

The method keeps x optimal for the constraints of a *working set*, which it holds as equalities
N'x = h with multipliers y >= 0. It takes a violated constraint n'x <= h, and raises its multiplier
from zero until it holds. If another multiplier reaches zero on the way, that constraint leaves.

With H = A'A, the method keeps a matrix J = [J1 J2] and a triangle T such that

    J'H J = I,    J1'N = T,    J2'N = 0.

Split d = J'n in the same way. For each unit of the new multiplier, x then moves by -J2 d2, y moves
by -r with r = T^-1 d1, and the violation falls by |d2|^2. A constraint that leaves takes a column
out of T, which Givens rotations make triangular again. One that enters needs d2 turned onto its
first axis, and one reflection does the work of that whole sweep of rotations.

If d2 is zero then n = N r, and only the multipliers move. If none of them falls either, the
weights (1, -r) prove that the constraints cannot all hold. Whether a small d2 is zero is decided
from n - N r in twice the precision, entry by entry, so the scale of the columns plays no part.

kernels/src/inequalities/working_set.h does the same for the fused engine.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...linalg.batched import (
    as_real,
    at_least,
    best,
    choose,
    dot,
    epsilon_of,
    gather_rows,
    identity,
    indices,
    join,
    largest,
    norm,
    one_hot,
    pick,
    power_of_two,
    repeated,
    signs,
    times,
    times_transposed,
)
from ...linalg.givens import restore_triangle
from ...linalg.householder import reflect_column
from ...linalg.triangular import substitute
from ...models.arrays import Array, full, namespace
from ...models.status import INFEASIBLE, ITERATION_LIMIT, NUMERICAL
from ..base.masked import iterate, update_where
from ..base.precise import precise_residual
from ..base.state import BatchedRecord, choose_each
from .problem import ConstrainedFits

ROUNDINGS = 4  # A constraint is violated if it is out by more than this many rounding errors.
DEPENDENT = 16  # An entry of d2 within this many rounding errors of its terms is zero.
# Constraints that contradict each other by fewer rounding errors than this count as consistent. So
# do those whose limits disagree by less than `tol`, if the last of them still passes the check.
CONSISTENT = 64
CANCELLED = 2.0**-16  # If d2 is under this share of d, it is computed again in twice the precision.
# A warm start multiplies a violation by 1 / (NEARNESS + its row's relative slack at the guess).
NEARNESS = 2.0**-20
EQUALITY_PRIORITY = 2.0**60  # This puts the equalities first.


@dataclass
class Constraints(BatchedRecord):
    """All constraints as low <= G x <= high. The rows of G are A_ub, A_eq and the identity.

    Dividing a row by its entry of `sizes` makes J'n of order one. A violation is multiplied by its
    entry of `priority`, and the largest product enters first.
    """

    G: Array
    low: Array
    high: Array
    sizes: Array
    priority: Array

    @classmethod
    def of(cls, fits: ConstrainedFits, spread: Array, guess: Array | None) -> "Constraints":
        """Collects the constraints. `spread` has the largest entry in each row of J."""
        xp = namespace(spread)
        n = spread.shape[1]
        C, low, high = fits.rows()
        G = join([C, identity(C, n, n)[None, ...]], axis=1)
        low, high = join([low, fits.lower]), join([high, fits.upper])
        sizes = power_of_two(largest(xp.abs(G) * spread[:, None, :]))
        priority = xp.where(low == high, EQUALITY_PRIORITY / sizes, 1 / sizes)
        if guess is not None:
            activity = times(G, guess)
            slack = xp.minimum(high - activity, activity - low)
            share = slack / (times(xp.abs(G), xp.abs(guess)) + slack)
            share = xp.where(slack > 0, xp.where(xp.isfinite(share), share, 1.0), 0.0)
            priority = priority / (NEARNESS + share)
        return cls(G, low, high, sizes, priority)


@dataclass
class WorkingSet(BatchedRecord):
    """The state of the method. The arrays from `normals` to `is_equality` have n + 1 places.

    The first `size` places hold the working set, and the last holds the entering constraint.

    Attributes
    ----------
    directions, T
        The transpose of J, and the triangle. The columns of T that are not in use are zero.
    normals, limits, y
        Each constraint as n'x <= h, after scaling, and its multiplier.
    index, scale
        The row of G, or -1 for an empty place, and the signed factor that makes n from that row.
    is_implied
        Marks the rows of G that hold to rounding error wherever the working set does.
    status
        It is `NUMERICAL` until something else is known. If it is `INFEASIBLE`, y is the proof.
    """

    x: Array
    directions: Array
    T: Array
    size: Array
    normals: Array
    limits: Array
    y: Array
    index: Array
    scale: Array
    is_equality: Array
    is_implied: Array
    nit: Array
    status: Array
    running: Array

    @classmethod
    def empty(cls, x: Array, directions: Array, constraints: int) -> "WorkingSet":
        xp = namespace(x)
        count, n = x.shape
        zeros = full(x, (count, n + 1), 0.0)
        return cls(
            x=x,
            directions=repeated(directions, count),
            T=full(x, (count, n, n), 0.0),
            size=full(x, (count,), 0, xp.int64),
            normals=full(x, (count, n + 1, n), 0.0),
            limits=zeros,
            y=zeros,
            index=full(x, (count, n + 1), -1, xp.int64),
            scale=zeros,
            is_equality=zeros != 0,
            is_implied=full(x, (count, constraints), False, xp.bool),
            nit=full(x, (count,), 0, xp.int32),
            status=full(x, (count,), NUMERICAL, xp.int8),
            running=full(x, (count,), True, xp.bool),
        )

    def in_use(self) -> Array:
        """Returns a mask of the columns of J that belong to J1."""
        return indices(self.x, self.x.shape[1]) < self.size[:, None]

    def solve(self, v: Array, *, transposed: bool = False) -> Array:
        """Solves with T, or its transpose, and the first `size` entries of v."""
        n = v.shape[1]
        used = self.in_use()
        square = self.T + as_real(~used, v)[:, None, :] * identity(v, n, n)
        return substitute(square, namespace(v).where(used, v, 0.0), transposed=transposed)

    def corrected(self, gradient: Array, gaps: Array) -> tuple[Array, Array]:
        """Returns dx and dy with H dx + N dy = gradient and N'dx = gaps."""
        w = times(self.directions, gradient)
        v = self.solve(gaps, transposed=True)
        dx = times_transposed(self.directions, namespace(w).where(self.in_use(), v, w))
        return dx, _with_last(self.solve(w - v), 0.0)

    def by_row(self, values: Array) -> Array:
        """Returns a vector with an entry for each row of G, given one for each place."""
        return times_transposed(
            as_real(one_hot(self.index, self.is_implied.shape[1]), values), values
        )


def settle(state: WorkingSet, constraints: Constraints, maxiter: int, tol: float) -> WorkingSet:
    """Removes the constraints with negative multipliers, and then steps until none is violated."""
    is_open = state.status == NUMERICAL
    state = iterate(_release, replace(state, running=is_open & _has_negative(state)), None)
    state = replace(state, running=is_open, is_implied=state.is_implied & False)
    return iterate(lambda old, fixed, _: _step(old, fixed, maxiter, tol), state, constraints)


def _has_negative(state: WorkingSet) -> Array:
    return namespace(state.y).any((state.y < 0) & ~state.is_equality, axis=1)


def _release(old: WorkingSet, _: None, __: int) -> WorkingSet:
    """Removes the constraint with the most negative multiplier, and moves to the new optimum."""
    xp = namespace(old.x)
    place, pull = best(xp.where((old.y < 0) & ~old.is_equality, -old.y, 0.0))
    gradient = -pull[:, None] * gather_rows(old.normals, place[:, None])[:, 0, :]
    new = _without(old, place)
    dx, dy = new.corrected(gradient, xp.zeros_like(gradient))
    new = replace(new, x=new.x + dx, y=new.y + dy, nit=new.nit + 1)
    return choose_each(old.running, replace(new, running=_has_negative(new)), old)


@dataclass
class _Direction(BatchedRecord):
    """The entering constraint's d, r and violation, and whether the working set implies it."""

    d: Array
    r: Array
    violation: Array
    is_implied: Array
    is_consistent: Array


def _step(old: WorkingSet, constraints: Constraints, maxiter: int, tol: float) -> WorkingSet:
    """Raises the entering multiplier until its constraint holds, or another one leaves."""
    xp = namespace(old.x)
    n = old.x.shape[1]
    state = choose_each(old.index[:, n] < 0, _with_most_violated(old, constraints), old)
    has_work = old.running & (state.index[:, n] >= 0)
    normal = state.normals[:, n, :]
    d = times(state.directions, normal)
    violation = dot(normal, state.x) - state.limits[:, n]
    way = _Direction(d, state.solve(d), violation, has_work & False, has_work & False)
    is_small = norm(xp.where(state.in_use(), 0.0, d)) <= CANCELLED * norm(d)
    way = update_where(has_work & is_small, way, partial(_projected_again, tol), state, way)

    d2 = xp.where(state.in_use(), 0.0, way.d)
    length = norm(d2)
    to_hold = xp.where(length > 0, at_least(way.violation, 0.0) / length / length, xp.inf)
    r = _with_last(way.r, -1.0)
    place, to_leave = best(xp.where((r > 0) & ~state.is_equality, -state.y / r, -xp.inf))
    t = xp.minimum(to_hold, -to_leave)
    y = state.y - t[:, None] * r
    moved = replace(
        state,
        x=state.x - t[:, None] * times_transposed(state.directions, d2),
        y=xp.where(state.is_equality, y, at_least(y, 0.0)),
        is_implied=state.is_implied & False,
        nit=state.nit + 1,
    )
    new = choose_each(to_hold <= t, _with_entering(moved, way.d), _without(moved, place))

    def stopped(state: WorkingSet, status: int) -> WorkingSet:
        return replace(state, status=xp.full_like(old.status, status), running=old.running & False)

    is_endless = ~xp.isfinite(t)
    new = choose_each(is_endless, stopped(replace(state, y=-r), INFEASIBLE), new)
    new = choose_each(old.nit >= maxiter, stopped(old, ITERATION_LIMIT), new)
    marked = state.is_implied | one_hot(state.index[:, n], state.is_implied.shape[1])
    skipped = replace(_moved_places(state, state.size, enters=False), is_implied=marked)
    new = choose_each(way.is_implied | (is_endless & way.is_consistent), skipped, new)
    return choose_each(has_work, new, replace(old, running=has_work))


def _with_most_violated(state: WorkingSet, constraints: Constraints) -> WorkingSet:
    """Puts the most violated constraint in the last place, whose index is -1 if there is none."""
    xp = namespace(state.x)
    count, n = state.x.shape
    G, low, high = constraints.G, constraints.low, constraints.high
    activity = times(G, state.x)
    violation = xp.maximum(activity - high, low - activity)
    rounding = 2 * ROUNDINGS * epsilon_of(G) * times(xp.abs(G), xp.abs(state.x))
    is_outside = state.by_row(xp.ones_like(state.y)) == 0
    counts = is_outside & ~state.is_implied & (violation > rounding)
    row, score = best(xp.where(counts, violation * constraints.priority, -1.0))
    is_above, low, high, size = (
        pick(repeated(v, count), row) for v in (activity > high, low, high, constraints.sizes)
    )
    scale = signs(is_above, size) / size
    normal = scale[:, None] * times_transposed(G, as_real(one_hot(row, G.shape[1]), G))

    def placed(values: Array, last: Array) -> Array:
        return xp.concat([values[:, :n, ...], last[:, None, ...]], axis=1)

    return replace(
        state,
        normals=placed(state.normals, normal),
        limits=placed(state.limits, scale * xp.where(is_above, high, low)),
        index=placed(state.index, xp.where(score >= 0, row, -1)),
        scale=placed(state.scale, scale),
        is_equality=placed(state.is_equality, low == high),
    )


def _projected_again(tol: float, state: WorkingSet, way: _Direction) -> _Direction:
    """Corrects the direction of a constraint that is nearly a combination of the working set."""
    xp = namespace(state.x)
    n = state.x.shape[1]
    eps = epsilon_of(state.x)
    N = state.normals
    rest, _ = precise_residual(N[:, n, :], N[:, :n, :].mT, way.r)
    again = times(state.directions, rest)
    change = state.solve(again)
    r = way.r + change
    r = xp.where(xp.abs(r) > eps**0.5 * largest(xp.abs(change))[:, None], r, 0.0)
    weights = _with_last(-r, 1.0)
    terms = times(xp.abs(state.directions), times_transposed(xp.abs(N), xp.abs(weights)))
    is_dependent = xp.all(state.in_use() | (xp.abs(again) <= DEPENDENT * eps * terms), axis=1)
    d = xp.where(state.in_use(), way.d, choose(is_dependent, 0.0, again))
    # This is the violation that is left once the working set holds exactly.
    slacks, _ = precise_residual(state.limits, N, state.x)
    violation = -dot(weights, slacks)
    sizes = times(xp.abs(N), xp.abs(state.x)) + xp.abs(state.limits)
    rounding = ROUNDINGS * eps * (sizes[:, n] + dot(xp.abs(weights), xp.abs(slacks)))
    forgiven = tol * xp.minimum(sizes[:, n], dot(xp.abs(weights), xp.abs(state.limits)))
    is_consistent = violation <= xp.maximum(
        CONSISTENT * eps * dot(xp.abs(weights), sizes), forgiven
    )
    return _Direction(d, r, violation, violation <= rounding, is_consistent)


def _with_entering(state: WorkingSet, d: Array) -> WorkingSet:
    """Moves the entering constraint, whose J'n is d, into the working set."""
    xp = namespace(d)
    n = d.shape[1]
    rows = xp.concat([d[..., None], state.directions], axis=2)
    rows = reflect_column(rows, 0 * state.size, state.size, state.size < n)
    T = xp.where(one_hot(state.size, n)[:, None, :], rows[..., :1], state.T)
    new = _moved_places(state, state.size, enters=True)
    return replace(new, directions=rows[..., 1:], T=T, size=state.size + 1)


def _without(state: WorkingSet, place: Array) -> WorkingSet:
    """Takes the constraint at `place` out of the working set."""
    xp = namespace(state.x)
    n = state.x.shape[1]

    def closed(values: Array, empty: float) -> Array:
        blank = xp.full_like(values[:, :1, ...], empty)
        later = xp.concat([values[:, 1:n, ...], blank, values[:, n:, ...]], axis=1)
        stays = indices(values, values.shape[1]) < place[:, None]
        return xp.where(stays if values.ndim == 2 else stays[..., None], values, later)

    rows = xp.concat([closed(state.T.mT, 0.0).mT, state.directions], axis=2)
    restore_triangle(rows, n)
    places = {name: closed(getattr(state, name), empty) for name, empty in _EMPTY_PLACE.items()}
    return replace(state, T=rows[..., :n], directions=rows[..., n:], size=state.size - 1, **places)


_EMPTY_PLACE = {"normals": 0, "limits": 0, "y": 0, "index": -1, "scale": 0, "is_equality": False}


def _moved_places(state: WorkingSet, place: Array, *, enters: bool) -> WorkingSet:
    """Empties the last place. If its constraint `enters`, that goes to `place`."""
    xp = namespace(state.x)
    n = state.x.shape[1]
    target = one_hot(place, n) & enters

    def moved(values: Array, empty: float) -> Array:
        last = values[:, n:, ...]
        kept = xp.where(target if values.ndim == 2 else target[..., None], last, values[:, :n, ...])
        return xp.concat([kept, xp.full_like(last, empty)], axis=1)

    places = {name: moved(getattr(state, name), empty) for name, empty in _EMPTY_PLACE.items()}
    return replace(state, **places)


def _with_last(v: Array, value: float) -> Array:
    """Returns v with one more entry, for the entering constraint."""
    return join([v, full(v, (1, 1), value)])
