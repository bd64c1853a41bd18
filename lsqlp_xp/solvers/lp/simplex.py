"""The simplex method on the array API: rounds of pivots, until an answer passes the check.

A round factors the basis afresh, runs the dual and then the primal (pivots.py), refines the
solution against the data, and judges it (proofs.py). After a round that achieves
nothing the tolerances are tightened, and after several the instance starts again from the slacks.

kernels/src/lp/simplex.h and lp_kernel.h are the fused twin.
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
from ...models.arrays import Array, full, is_single, namespace
from ...models.matrix import DenseMatrix
from ...models.status import INFEASIBLE, INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.dust import at_face_value, has_dust, may_hold_dust
from ..base.instances import COLD, Answers, Attempt, Programs, Start
from ..base.masked import amend, how_many
from ..base.state import Batch, choose_each, mapped
from .basis import Basis, factored
from .pivots import (
    NO_POINT,
    SOLVED,
    Pivoting,
    Rules,
    Tolerances,
    Vertex,
    can_pivot,
    pivoted,
    tightened,
)
from .proofs import Proof, Scaled, judged
from .scaling import find_scale_factors
from .sharpening import enormous

ROUNDS = 16
COLD_ROUND = 8


@dataclass
class Search(Batch):
    """What one round hands to the next."""

    proof: Proof
    basic: Array
    z: Array
    y: Array
    nit: Array
    tol: Tolerances
    lenient: Array  # a row that disagrees within the check's tolerance has been let pass


@quiet
def simplex(lp: Programs, start: Start, maxiter: int, tol: float) -> Attempt:
    """Minimises each instance."""
    if 0 in lp.A.shape:
        return _with_padding(lp, maxiter, tol)
    xp = namespace(lp.c)
    count = start.count_with(lp.count)
    valid, crossed = _flaws(lp, count)
    usable = valid & (crossed < 0)
    if how_many(usable) < count:
        lp = mapped(lambda v: choose(~usable, 0.0, repeated(v, count)), lp)
    if not lp.face_value and not may_hold_dust(lp):
        lp = at_face_value(lp)  # so that nothing looks again

    scale_factors = repeated(
        find_scale_factors(lp) if start.scale_factors is None else start.scale_factors, count
    )
    model = Scaled.of(lp, scale_factors)
    s = _first_search(model, start.guess)
    tols = full(scale_factors, (count,), tol)
    limits = full(scale_factors, (count,), maxiter, xp.int32)
    s = _settled(ROUNDS, s, model, tols, limits)
    if start.scale_factors is None:
        s = _polished(s, model, tols, limits)

    unsolved = xp.where(valid, INFEASIBLE, xp.full_like(s.proof.status, INVALID))
    status = xp.where(usable, s.proof.status, unsolved)
    proof = replace(s.proof, status=status, error=xp.where(valid, s.proof.error, xp.nan))
    doubtful = has_dust(lp) | (largest(xp.abs(s.y)) > enormous(scale_factors) / 16)
    return _answers(replace(s, proof=proof), model, crossed), xp.astype(doubtful, xp.int8)


def _flaws(lp: Programs, count: int) -> tuple[Array, Array]:
    """Which instances are valid, and the first variable of each whose limits cross, or -1."""
    xp = namespace(lp.c)
    lower, upper = (repeated(v, count) for v in lp.limits())
    valid = ~xp.any(xp.isnan(lower) | xp.isnan(upper), axis=1)
    valid &= xp.all(xp.isfinite(lp.A.dense()), axis=(1, 2)) & xp.all(xp.isfinite(lp.c), axis=1)
    crossing = ((lower > upper) | (lower == xp.inf) | (upper == -xp.inf)) & valid[:, None]
    first = xp.astype(xp.argmax(xp.astype(crossing, xp.int8), axis=1), xp.int32)
    return valid, xp.where(xp.any(crossing, axis=1), first, -1)


def _remote(like: Array) -> float:
    """A bound this many units away stands for infinity; resting on it would wipe out digits."""
    return 1e4 if is_single(like) else 1e8


def _usual_tolerances(like: Array) -> Tolerances:
    """Enough for the check where a condition's terms come to a fiftieth of a unit or more."""

    def of(double: float, single: float) -> Array:
        return full(like, (like.shape[0], 1), single if is_single(like) else double)

    return Tolerances(
        primal=of(2e-11, 4e-6),
        dual=of(2e-11, 4e-6),
        pivot=of(1e-8, 1e-4),
        forgiven=of(1e-11, 4e-6),
        shift=of(1e-8, 1e-4),
    )


def _first_search(model: Scaled, basis: Array | None) -> Search:
    like = model.scale_factors
    xp = namespace(like)
    count = like.shape[0]
    m, n = model.lp.A.shape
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
    s = _from_slacks(model, proof, by_row, full(like, (count,), 0, xp.int32))
    if basis is None:
        return s
    z = xp.where(basis == 1, model.ceiling, xp.where(basis == -1, model.floor, 0.0))
    return replace(s, basic=repeated(basis == 0, count), z=xp.where(xp.isfinite(z), z, 0.0))


def _from_slacks(model: Scaled, proof: Proof, y: Array, nit: Array) -> Search:
    """The slack basis, with each column on the bound that its cost favours."""
    xp = namespace(y)
    count, size = model.cost.shape
    z = xp.where(model.cost < 0, model.ceiling, model.floor)
    return Search(
        proof=proof,
        basic=repeated(indices(z, size)[None, :] >= model.lp.A.shape[1], count),
        z=xp.where(xp.abs(z) < _remote(z), z, 0.0),
        y=y,
        nit=nit,
        tol=_usual_tolerances(z),
        lenient=full(z, (count,), False, xp.bool),
    )


def _settled(rounds: int, s: Search, model: Scaled, tol: Array, maxiter: Array) -> Search:
    for k in range(rounds):
        stopped = s.proof.status == ITERATION_LIMIT
        unsettled = (s.proof.status == NUMERICAL) | (stopped & (s.nit < maxiter))
        if k and not how_many(unsettled):
            break
        s = amend(unsettled, s, partial(_round, k), s, model, tol, maxiter)
    return s


def _round(k: int, s: Search, model: Scaled, tol: Array, maxiter: Array) -> Search:
    xp = namespace(s.z)
    careful = k > 0
    if k == COLD_ROUND:
        s = _from_slacks(model, s.proof, s.y, s.nit)
    basis = factored(model.columns, s.basic)
    at, y = _from_data(model, basis, s.z, careful)
    p = Pivoting(
        basis=basis,
        at=at,
        weight=xp.ones_like(at.z),
        running=xp.ones_like(s.lenient),
        stalled=xp.ones_like(s.lenient),
        nit=s.nit,
        verdict=xp.full_like(s.proof.status, SOLVED),
        culprit=xp.zeros_like(basis.order[:, 0]),
        heading=xp.zeros_like(tol),
    )
    # A run of pivots this long has drifted or is lost.
    limit = xp.minimum(maxiter, s.nit + (200 + 10 * s.z.shape[1]))

    def run(p: Pivoting, model: Scaled, own: Tolerances, limit: Array) -> tuple[Pivoting, Array]:
        p = pivoted(p, Rules(model.columns, model.cost, own, limit))
        at, y = _from_data(model, p.basis, p.at.z, careful)
        return replace(p, at=at), y

    p, y = amend(can_pivot(at, basis.basic, s.tol), (p, y), run, p, model, s.tol, limit)
    proof = judged(s.proof, model, p, y, tol)
    setback = (p.nit == s.nit) & (proof.status == NUMERICAL)
    own, lenient = choose_each(setback, _after_setback(s, p, tol), (s.tol, s.lenient))
    return Search(proof, p.basis.basic, p.at.z, y, p.nit, own, lenient)


def _after_setback(s: Search, p: Pivoting, tol: Array) -> tuple[Tolerances, Array]:
    """A row that is not proven infeasible may hold within the check's tolerance. That is a better
    answer than a tiny pivot gives, whose duals are enormous. So it is tried first."""
    relents = (p.verdict == NO_POINT) & ~s.lenient
    tighter = choose_each(p.verdict == SOLVED, tightened(p.at, p.basis.basic, s.tol), s.tol)
    loose = namespace(tol).maximum(s.tol.forgiven, tol[:, None] / 2)
    smaller = at_least(s.tol.pivot / 64, 16 * epsilon_of(tol))
    forgiven = choose(relents, loose, tighter.forgiven)
    pivot = choose(relents, s.tol.pivot, smaller)
    return replace(tighter, forgiven=forgiven, pivot=pivot), s.lenient | relents


def _from_data(model: Scaled, basis: Basis, z: Array, careful: bool) -> tuple[Vertex, Array]:
    """Takes back every shift, and recomputes the vertex and its multipliers."""
    xp = namespace(z)
    low = model.floor
    high = model.ceiling
    z = xp.where(xp.isfinite(z), z, 0.0)
    bound = xp.where(z - low <= high - z, low, high)
    adrift = (low < -_remote(z)) & (high > _remote(z)) & (xp.abs(bound - z) > xp.abs(z))
    z = xp.where(basis.basic, z, xp.where(adrift, 0.0, bound))
    y = basis.multipliers(model.columns, model.cost, careful=careful)
    for _ in range(3 if careful else 2):
        z = basis.refine_point(model.columns, z, careful=careful)
    return _vertex(model, z, y), y


def _vertex(model: Scaled, z: Array, y: Array) -> Vertex:
    return Vertex(z, model.cost - times(model.columns, y), model.floor, model.ceiling)


def _polished(s: Search, model: Scaled, tol: Array, maxiter: Array) -> Search:
    """Looks for a better vertex at the level of rounding error, where a nearly singular problem
    hides it. That replaces the answer only if it checks at least as well, and has the same
    objective: rows that are dependent but for rounding would cut off the optimum."""
    xp = namespace(s.z)
    eps = epsilon_of(s.z)
    level = xp.full_like(s.tol.pivot, 2 * eps)
    fine = Tolerances(
        primal=level * at_least(largest(xp.abs(s.z)), 1.0)[:, None],
        dual=level * at_least(largest(xp.abs(s.y)), 1.0)[:, None],
        pivot=16 * level,
        forgiven=level * xp.inf,
        shift=level,
    )
    unproven = replace(s.proof, status=xp.full_like(s.proof.status, NUMERICAL))
    again = replace(s, proof=unproven, tol=fine)
    as_well = xp.minimum(tol, at_least(s.proof.error, 8 * eps))
    limit = xp.minimum(s.nit + (20 + 4 * min(s.y.shape[1], 50)), maxiter)
    worthwhile = (s.proof.status == OPTIMAL) & can_pivot(_vertex(model, s.z, s.y), s.basic, fine)
    new = amend(worthwhile, again, partial(_settled, 2), again, model, as_well, limit)
    terms = dot(xp.abs(model.lp.c), xp.abs(s.proof.x))
    same = xp.abs(dot(model.lp.c, new.proof.x - s.proof.x)) <= tol * terms
    return choose_each((new.proof.status == OPTIMAL) & same, new, s)


def _answers(s: Search, model: Scaled, crossed: Array) -> Answers:
    xp = namespace(s.z)
    lp = model.lp
    status = s.proof.status
    x = s.proof.x + 0.0
    y = s.proof.duals + 0.0
    reduced = xp.where(s.basic[:, : x.shape[1]], 0.0, lp.c - lp.A.times_transposed(y))
    at_upper = xp.where(model.floor == model.ceiling, join([reduced, y]) < 0, s.z >= model.ceiling)
    side = xp.where(at_upper, 1.0, xp.where(s.z <= model.floor, -1.0, xp.full_like(s.z, 2.0)))
    no_point = (status == INFEASIBLE) | (status == INVALID)
    no_value = no_point | (status == UNBOUNDED)
    failed = status == NUMERICAL  # its last certificates guide another attempt
    return Answers(
        x=choose(no_point, xp.nan, x),
        fun=choose(no_value, xp.nan, dot(lp.c, x)),
        status=status,
        nit=s.nit,
        error=s.proof.error,
        row_duals=choose(no_value, xp.nan, y),
        reduced_costs=choose(no_value, xp.nan, reduced),
        activity=choose(no_point, xp.nan, lp.A.times(x)),
        basis=xp.astype(xp.where(s.basic, 0.0, side), xp.int8),
        farkas=choose((status != INFEASIBLE) & ~failed, 0.0, s.proof.farkas),
        ray=choose((status != UNBOUNDED) & ~failed, 0.0, s.proof.ray),
        crossed=crossed,
        scale_factors=model.scale_factors,
    )


def _with_padding(lp: Programs, maxiter: int, tol: float) -> Attempt:
    """Solves a model with no rows or no columns by adding an idle one of each."""
    xp = namespace(lp.c)
    m, n = lp.A.shape

    def longer(v: Array, idle: float) -> Array:
        return join([v, full(v, (1, 1), idle)])

    def shorter(v: Array) -> Array:
        """For the columns, the rows and whatever follows them."""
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
    found, doubtful = simplex(padded, COLD, maxiter, tol)
    answers = replace(
        found,
        x=found.x[:, :-1],
        reduced_costs=found.reduced_costs[:, :-1],
        ray=found.ray[:, :-1],
        row_duals=found.row_duals[:, :-1],
        activity=found.activity[:, :-1],
        farkas=found.farkas[:, :-1],
        basis=shorter(found.basis),
        scale_factors=shorter(found.scale_factors),
        crossed=xp.where(found.crossed > n, found.crossed - 1, found.crossed),
    )
    return answers, doubtful
