"""The simplex method on the array engine: rounds of pivots, until an answer passes the check.

Each row gets a variable s = A x, so that the program is min c x with [A, -I] z = 0 and limits on
z = (x, s). The variables s, the *slacks*, are always a basis. The program is scaled (scaling.py),
and is then solved in rounds. A round has four steps.

1. Factor the basis afresh (basis.py), and compute its vertex from the data.
2. Run the dual simplex and then the primal (pivots.py).
3. Undo the perturbations that pivoting made, and refine the vertex against the data.
4. Unscale the answer or the certificate, and check it (proofs.py).

One round usually suffices. But pivoting has absolute tolerances on the scaled program, whereas the
check is relative to the terms of each condition, so the two can disagree. After a round that makes
no pivot and fails the check, the tolerances are adjusted. After several rounds the instance starts
again from the slacks. What is still unsettled at the end is `numerical`, and goes to retries.py.

kernels/src/lp/simplex.h and lp_kernel.h do the same for the fused engine.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...linalg.batched import (
    at_least,
    choose,
    dot,
    epsilon_of,
    indices,
    join,
    largest,
    quiet,
    repeated,
    times,
)
from ...models.arrays import Array, full, is_float32, namespace
from ...models.matrix import DenseMatrix
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.instances import COLD_START, Answers, Attempt, Programs, Start
from ..base.masked import count_true, update_where
from ..base.negligible import at_face_value, has_negligible, may_have_negligible
from ..base.state import BatchedRecord, choose_each, mapped
from .basis import Basis, factor_basis
from .pivots import (
    LOOKS_INFEASIBLE,
    SOLVED,
    Pivoting,
    Rules,
    Tolerances,
    Vertex,
    can_pivot,
    run_pivots,
    tightened,
)
from .polishing import FEW_ROUNDINGS, has_large_duals, is_rough, rests_on_rounding
from .proofs import Proof, Scaled, check_outcome
from .scaling import find_scale_factors

MAX_ROUNDS = 16
RESTART_ROUND = 8  # This round starts again from the slack basis.


@dataclass
class Search(BatchedRecord):
    """The state that one round hands to the next.

    `basic` marks the basic variables, and z and y are the scaled vertex and its multipliers.
    `lenient` says that the instance already forgives a row that disagrees within the check's
    tolerance.
    """

    proof: Proof
    basic: Array
    z: Array
    y: Array
    nit: Array
    tol: Tolerances
    lenient: Array


@quiet
def simplex(lp: Programs, start: Start, maxiter: int, tol: float) -> Attempt:
    """Minimises each instance, and returns the answers with their `doubtful` flags.

    An answer is doubtful if its program has negligible entries, if its error is well above
    rounding, or if its duals are very large.
    """
    if 0 in lp.A.shape:
        return _with_padding(lp, maxiter, tol)
    xp = namespace(lp.c)
    count = start.count_with(lp.count)
    valid, crossed = _validate(lp, count)
    usable = valid & (crossed < 0)
    if count_true(usable) < count:
        lp = mapped(lambda v: choose(~usable, 0.0, repeated(v, count)), lp)
    if not lp.face_value and not may_have_negligible(lp):
        lp = at_face_value(lp)  # This saves looking for negligible entries in every check.

    scale_factors = repeated(
        find_scale_factors(lp) if start.scale_factors is None else start.scale_factors, count
    )
    scaled = Scaled.of(lp, scale_factors)
    search = _first_search(scaled, start.guess)
    tols = full(scale_factors, (count,), tol)
    limits = full(scale_factors, (count,), maxiter, xp.int32)
    search = _run_rounds(MAX_ROUNDS, search, scaled, tols, limits)
    search = _polished(search, scaled, tols, limits)

    unsolved = xp.where(valid, INFEASIBLE, xp.full_like(search.proof.status, INVALID))
    status = xp.where(usable, search.proof.status, unsolved)
    proof = replace(search.proof, status=status, error=xp.where(valid, search.proof.error, xp.nan))
    answers = _answers(replace(search, proof=proof), scaled, crossed)
    doubtful = has_negligible(lp) | is_rough(answers) | has_large_duals(proof.duals, scale_factors)
    return answers, xp.astype(doubtful, xp.int8)


def _validate(lp: Programs, count: int) -> tuple[Array, Array]:
    """Returns a mask of the valid instances, and the first variable whose limits cross, or -1."""
    xp = namespace(lp.c)
    lower, upper = (repeated(v, count) for v in lp.limits())
    valid = ~xp.any(xp.isnan(lower) | xp.isnan(upper), axis=1)
    valid &= xp.all(xp.isfinite(lp.A.dense()), axis=(1, 2)) & xp.all(xp.isfinite(lp.c), axis=1)
    crossing = ((lower > upper) | (lower == xp.inf) | (upper == -xp.inf)) & valid[:, None]
    first = xp.astype(xp.argmax(xp.astype(crossing, xp.int8), axis=1), xp.int32)
    return valid, xp.where(xp.any(crossing, axis=1), first, -1)


def _remote_bound(like: Array) -> float:
    """Returns the size from which a scaled bound counts as infinite.

    A variable that rested on such a bound would wipe out the digits of the others.
    """
    return 1e4 if is_float32(like) else 1e8


def _initial_tolerances(like: Array) -> Tolerances:
    """Returns the first round's tolerances.

    They are tight enough for the check wherever a scaled condition's terms add up to 1/50 or more.
    """

    def of(double: float, single: float) -> Array:
        return full(like, (like.shape[0], 1), single if is_float32(like) else double)

    return Tolerances(
        primal=of(2e-11, 4e-6),
        dual=of(2e-11, 4e-6),
        pivot=of(1e-8, 1e-4),
        forgiven=of(1e-11, 4e-6),
        shift=of(1e-8, 1e-4),
    )


def _first_search(scaled: Scaled, basis: Array | None) -> Search:
    """Returns the state before the first round: at the given basis, or else at the slack basis."""
    like = scaled.scale_factors
    xp = namespace(like)
    count = like.shape[0]
    m, n = scaled.lp.A.shape
    by_row = full(like, (count, m), 0.0)
    by_column = full(like, (count, n), 0.0)
    proof = Proof(
        status=full(like, (count,), NUMERICAL, xp.int8),
        error=full(like, (count,), xp.inf),
        x=by_column,
        duals=by_row,
        farkas=by_row,
        ray=by_column,
    )
    search = _from_slacks(scaled, proof, by_row, full(like, (count,), 0, xp.int32))
    if basis is None:
        return search
    # As in `Solution.basis`, 0 is basic, -1 is at the lower limit and 1 is at the upper.
    z = xp.where(basis == 1, scaled.upper, xp.where(basis == -1, scaled.lower, 0.0))
    return replace(search, basic=repeated(basis == 0, count), z=xp.where(xp.isfinite(z), z, 0.0))


def _from_slacks(scaled: Scaled, proof: Proof, y: Array, nit: Array) -> Search:
    """Returns the state at the slack basis, with each column on the bound that its cost favours."""
    xp = namespace(y)
    count, size = scaled.cost.shape
    z = xp.where(scaled.cost < 0, scaled.upper, scaled.lower)
    return Search(
        proof=proof,
        basic=repeated(indices(z, size)[None, :] >= scaled.lp.A.shape[1], count),
        z=xp.where(xp.abs(z) < _remote_bound(z), z, 0.0),
        y=y,
        nit=nit,
        tol=_initial_tolerances(z),
        lenient=full(z, (count,), False, xp.bool),
    )


def _run_rounds(rounds: int, search: Search, scaled: Scaled, tol: Array, maxiter: Array) -> Search:
    """Runs up to `rounds` rounds, each on the instances that have no final status yet."""
    for k in range(rounds):
        stopped = search.proof.status == ITERATION_LIMIT
        unsettled = (search.proof.status == NUMERICAL) | (stopped & (search.nit < maxiter))
        if k and not count_true(unsettled):
            break
        search = update_where(unsettled, search, partial(_round, k), search, scaled, tol, maxiter)
    return search


def _round(k: int, search: Search, scaled: Scaled, tol: Array, maxiter: Array) -> Search:
    """Runs round k. All rounds but the first refine carefully, in the sense of basis.py."""
    xp = namespace(search.z)
    careful = k > 0
    if k == RESTART_ROUND:
        search = _from_slacks(scaled, search.proof, search.y, search.nit)
    basis = factor_basis(scaled.columns, search.basic)
    at, y = _recompute_vertex(scaled, basis, search.z, careful)
    state = Pivoting(
        basis=basis,
        at=at,
        weight=xp.ones_like(at.z),
        running=xp.ones_like(search.lenient),
        stalled=xp.ones_like(search.lenient),
        nit=search.nit,
        verdict=xp.full_like(search.proof.status, SOLVED),
        witness=xp.zeros_like(basis.order[:, 0]),
        direction=xp.zeros_like(tol),
    )
    # A longer run of pivots has drifted or is cycling, so it stops for fresh factors.
    limit = xp.minimum(maxiter, search.nit + (200 + 10 * search.z.shape[1]))

    def run(
        state: Pivoting, scaled: Scaled, tolerances: Tolerances, limit: Array
    ) -> tuple[Pivoting, Array]:
        state = run_pivots(state, Rules(scaled.columns, scaled.cost, tolerances, limit))
        at, y = _recompute_vertex(scaled, state.basis, state.at.z, careful)
        return replace(state, at=at), y

    state, y = update_where(
        can_pivot(at, basis.basic, search.tol), (state, y), run, state, scaled, search.tol, limit
    )
    proof = check_outcome(search.proof, scaled, state, y, tol)
    setback = (state.nit == search.nit) & (proof.status == NUMERICAL)
    adjusted, lenient = choose_each(
        setback, _after_setback(search, state, tol), (search.tol, search.lenient)
    )
    return Search(proof, state.basis.basic, state.at.z, y, state.nit, adjusted, lenient)


def _after_setback(search: Search, state: Pivoting, tol: Array) -> tuple[Tolerances, Array]:
    """Returns new tolerances and `lenient` flags, after a round that failed without a pivot.

    Usually the tolerances are tightened. But a row that could not be proven infeasible may hold
    within the check's tolerance. That is a better answer than a tiny pivot gives, whose duals are
    very large, so forgiving the row is tried first.
    """
    forgives = (state.verdict == LOOKS_INFEASIBLE) & ~search.lenient
    tighter = choose_each(
        state.verdict == SOLVED, tightened(state.at, state.basis.basic, search.tol), search.tol
    )
    loose = namespace(tol).maximum(search.tol.forgiven, tol[:, None] / 2)
    smaller = at_least(search.tol.pivot / 64, 16 * epsilon_of(tol))
    forgiven = choose(forgives, loose, tighter.forgiven)
    pivot = choose(forgives, search.tol.pivot, smaller)
    return replace(tighter, forgiven=forgiven, pivot=pivot), search.lenient | forgives


def _recompute_vertex(
    scaled: Scaled, basis: Basis, z: Array, careful: bool
) -> tuple[Vertex, Array]:
    """Returns the vertex of a basis and its multipliers, with the true costs and bounds.

    Each non-basic variable goes to its nearest bound. If both are remote and zero is nearer, it
    goes to zero.
    """
    xp = namespace(z)
    low, high = scaled.lower, scaled.upper
    z = xp.where(xp.isfinite(z), z, 0.0)
    bound = xp.where(z - low <= high - z, low, high)
    is_free = (
        (low < -_remote_bound(z)) & (high > _remote_bound(z)) & (xp.abs(bound - z) > xp.abs(z))
    )
    z = xp.where(basis.basic, z, xp.where(is_free, 0.0, bound))
    y = basis.multipliers(scaled.columns, scaled.cost, careful=careful)
    for _ in range(3 if careful else 2):
        z = basis.refine_point(scaled.columns, z, careful=careful)
    return _vertex(scaled, z, y), y


def _vertex(scaled: Scaled, z: Array, y: Array) -> Vertex:
    return Vertex(z, scaled.cost - times(scaled.columns, y), scaled.lower, scaled.upper)


def _polished(search: Search, scaled: Scaled, tol: Array, maxiter: Array) -> Search:
    """Looks for a better vertex with tolerances at the level of rounding error.

    A nearly singular program can hide one there. It replaces the answer only if it checks at least
    as well, and does not rest on rows that are dependent but for rounding (polishing.py).
    """
    xp = namespace(search.z)
    eps = epsilon_of(search.z)
    level = xp.full_like(search.tol.pivot, 2 * eps)
    fine = Tolerances(
        primal=level * at_least(largest(xp.abs(search.z)), 1.0)[:, None],
        dual=level * at_least(largest(xp.abs(search.y)), 1.0)[:, None],
        pivot=16 * level,
        forgiven=level * xp.inf,
        shift=level,
    )
    unproven = replace(search.proof, status=xp.full_like(search.proof.status, NUMERICAL))
    again = replace(search, proof=unproven, tol=fine)
    as_well = xp.minimum(tol, at_least(search.proof.error, FEW_ROUNDINGS * eps))
    limit = xp.minimum(search.nit + (20 + 4 * min(search.y.shape[1], 50)), maxiter)
    worthwhile = (search.proof.status == OPTIMAL) & can_pivot(
        _vertex(scaled, search.z, search.y), search.basic, fine
    )
    new = update_where(worthwhile, again, partial(_run_rounds, 2), again, scaled, as_well, limit)
    refused = rests_on_rounding(
        scaled.lp, search.proof.x, new.proof.x, new.proof.duals, scaled.scale_factors, tol
    )
    return choose_each((new.proof.status == OPTIMAL) & ~refused, new, search)


def _answers(search: Search, scaled: Scaled, crossed: Array) -> Answers:
    """Returns the final state as `Answers`, with NaN in the fields that a status leaves open."""
    xp = namespace(search.z)
    lp = scaled.lp
    status = search.proof.status
    x = search.proof.x + 0.0
    y = search.proof.duals + 0.0
    reduced = xp.where(search.basic[:, : x.shape[1]], 0.0, lp.c - lp.A.times_transposed(y))
    at_upper = xp.where(
        scaled.lower == scaled.upper, join([reduced, y]) < 0, search.z >= scaled.upper
    )
    side = xp.where(
        at_upper, 1.0, xp.where(search.z <= scaled.lower, -1.0, xp.full_like(search.z, 2.0))
    )
    lacks_point = (status == INFEASIBLE) | (status == INVALID)
    lacks_value = lacks_point | (status == UNBOUNDED)
    failed = status == NUMERICAL  # It keeps its last certificates, which guide the retries.
    return Answers(
        x=choose(lacks_point, xp.nan, x),
        fun=choose(lacks_value, xp.nan, dot(lp.c, x)),
        status=status,
        nit=search.nit,
        error=search.proof.error,
        row_duals=choose(lacks_value, xp.nan, y),
        reduced_costs=choose(lacks_value, xp.nan, reduced),
        activity=choose(lacks_point, xp.nan, lp.A.times(x)),
        basis=xp.astype(xp.where(search.basic, 0.0, side), xp.int8),
        farkas=choose((status != INFEASIBLE) & ~failed, 0.0, search.proof.farkas),
        ray=choose((status != UNBOUNDED) & ~failed, 0.0, search.proof.ray),
        crossed=crossed,
        scale_factors=scaled.scale_factors,
    )


def _with_padding(lp: Programs, maxiter: int, tol: float) -> Attempt:
    """Solves programs with no rows or no columns, by adding an idle row and an idle column."""
    xp = namespace(lp.c)
    m, n = lp.A.shape

    def longer(v: Array, idle: float) -> Array:
        return join([v, full(v, (1, 1), idle)])

    def shorter(v: Array) -> Array:
        """Drops the idle entries from a vector over the columns, the rows and any more."""
        return join([v[:, :n], v[:, n + 1 : n + 1 + m], v[:, n + 1 + m :][:, 1:]])

    padded = Programs(
        c=longer(lp.c, 0.0),
        A=DenseMatrix(full(lp.c, (lp.A.values.shape[0], m + 1, n + 1), 0.0)),
        row_lower=longer(lp.row_lower, -xp.inf),
        row_upper=longer(lp.row_upper, xp.inf),
        lower=longer(lp.lower, 0.0),
        upper=longer(lp.upper, 0.0),
        face_value=lp.face_value,
    )
    answers, doubtful = simplex(padded, COLD_START, maxiter, tol)
    trimmed = replace(
        answers,
        x=answers.x[:, :-1],
        reduced_costs=answers.reduced_costs[:, :-1],
        ray=answers.ray[:, :-1],
        row_duals=answers.row_duals[:, :-1],
        activity=answers.activity[:, :-1],
        farkas=answers.farkas[:, :-1],
        basis=shorter(answers.basis),
        scale_factors=shorter(answers.scale_factors),
        crossed=xp.where(answers.crossed > n, answers.crossed - 1, answers.crossed),
    )
    return trimmed, doubtful
