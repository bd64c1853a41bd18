"""Traces the bounded Chebyshev fit as its bound beta grows from zero (Rosen 1967).

minimax/reference.py writes the fit as G w >= p + beta q, with w = (x, t) and t the largest
residual. This is a parametric linear program. On a reference B of n + 1 tight rows,
w = G_B^-1 (p_B + beta q_B) is linear in beta. The multipliers do not depend on beta, so the
reference stays optimal up to the first beta at which another row becomes tight. That row then
replaces the one that the dual ratio test names, and the next linear piece begins. The path ends
when t stops falling.

The columns are scaled, and the first attempt leaves out the negligible entries. A path that fails
its check, or whose end is doubtful (minimax/doubts.py), is traced again on the data as given, in
twice the precision. The unknown is x itself, so that a distant centre costs that attempt no digits.
"""

from dataclasses import dataclass, field, replace
from functools import partial

from ..linalg.batched import (
    as_real,
    at_least,
    best,
    choose,
    dot,
    epsilon_of,
    gather,
    gather_rows,
    identity,
    indices,
    join,
    largest,
    one_hot,
    pick,
    quiet,
    repeated,
    signs,
    times,
    times_transposed,
    true_first,
)
from ..models.arrays import Array, ArrayLike, Arrays, convert, full, namespace
from ..models.boundary import HoldsArrays, boundary
from ..models.model import arrays_of
from ..models.problems import MatrixLike, Minimax
from ..models.solution import Solution
from ..models.status import INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..text.errors import EngineError
from .accuracy.estimator import Estimator
from .accuracy.forms import MINIMAX
from .base.batches import in_chunks
from .base.instances import Answers, MinimaxFits
from .base.masked import STEPS_PER_READ, count_true
from .base.negligible import fit_without_negligible
from .base.options import Options
from .base.state import BatchedRecord, batch_size, choose_each, mapped
from .engines import resolve
from .fit.check import judge_minimax
from .minimax.doubts import DATA_ROUNDING, is_better, is_doubtful
from .minimax.reference import Constraints, Reference, exchanged, point_of, weights_of
from .solutions import estimator_of


@dataclass
class _Walk:
    """The state of the walk along the path.

    `tight` lists the rows of the present reference, whose piece starts at `beta`. `left` is the row
    that left the reference there. `inverse` is that of the reference's matrix, or None in a walk in
    twice the precision.
    """

    tight: Array
    inverse: Array
    left: Array
    beta: Array
    running: Array
    nit: Array


@dataclass
class _Breakpoint(BatchedRecord):
    """The point w at which a piece starts, with the piece's reference and its multipliers."""

    beta: Array
    w: Array
    tight: Array
    multipliers: Array


@dataclass
class _Point(BatchedRecord):
    """The caller's x at a breakpoint, with the verdict of its check."""

    x: Array
    error: Array
    fun: Array


@dataclass(frozen=True, eq=False)
class ChebyshevPath(BatchedRecord, HoldsArrays):
    """The breakpoints of a path, between which x and the fit are linear in beta.

    Attributes
    ----------
    beta, fun : (..., k) arrays
    x : (..., k, n) array
        In a batch, a shorter path repeats its last breakpoint.
    count : (...) array
        The number of breakpoints of each instance.
    beta_c : (...) array
        The first beta at which at most one bound holds x back. Up to there x is stable.
    beta_m : (...) array
        The first beta at which the fit is the best possible. From there x is constant.
    status, error, nit : (...) arrays
        `error` is the worst over the breakpoints, each checked as a minimax fit.
    """

    beta: Array
    x: Array
    fun: Array
    count: Array
    beta_c: Array
    beta_m: Array
    status: Array
    error: Array
    nit: Array
    _estimator: Estimator | None = field(default=None, repr=False)

    @property
    @boundary()
    def success(self) -> Array:
        return self.status == OPTIMAL

    @quiet
    @boundary()
    def at(self, beta: ArrayLike) -> Solution:
        """Returns the solution at `beta`, a number or an array that broadcasts with the batch."""
        xp = namespace(self.beta)
        bound = convert(like=self.beta, beta=beta)["beta"]
        if not bool(xp.all(bound >= 0)):
            raise ValueError("beta must not be negative or NaN")
        bound = xp.astype(bound, self.beta.dtype)[..., None]
        first = self.beta[..., :-1]
        second = self.beta[..., 1:]
        inside = (first <= bound) & (bound < second)
        share = xp.where(inside, (bound - first) / (second - first), 0.0)
        beyond = ~xp.any(inside, axis=-1, keepdims=True)
        none = xp.zeros_like(beyond, dtype=share.dtype)
        weight = xp.concat([as_real(inside, share) - share, as_real(beyond, share)], axis=-1)
        weight = weight + xp.concat([none, share], axis=-1)
        fun = dot(weight, self.fun)
        status, nit, error = (
            v + xp.zeros_like(fun, dtype=v.dtype) for v in (self.status, self.nit, self.error)
        )
        unfinished = beyond[..., 0] & (status == ITERATION_LIMIT)
        x = xp.where(unfinished[..., None], xp.nan, times_transposed(self.x, weight))
        estimator = self._estimator and self._estimator.with_array("bound", bound[..., 0])
        return Solution(x=x, fun=fun, status=status, nit=nit, error=error, _estimator=estimator)


@boundary()
def chebyshev_path(
    A: MatrixLike,
    b: ArrayLike,
    center: ArrayLike | None = None,
    *,
    engine: str = "auto",
    threads: int | None = None,
    maxiter: int | None = None,
    tol: float | None = None,
) -> ChebyshevPath:
    """Minimises ``|A @ x - b|_inf`` with ``|x - center|_inf <= beta``, for every beta at once.

    The arguments are those of `chebyshev`. It runs on the array engine.

    Examples
    --------
    >>> path = chebyshev_path([[1, 1], [1, 1]], [1, 0])
    >>> float(path.beta_m), path.at(path.beta_m).x
    (0.25, array([0.25, 0.25]))
    """
    if engine == "fused":
        raise EngineError('chebyshev_path has no fused kernel; use engine="auto" or "array"')
    model = Minimax(A, b, None, center)
    options = resolve(model.A, "array" if engine == "auto" else engine, threads, maxiter, tol)
    m, n = model.shape
    entries = 4 * (2 * m + 3 * n) * (n + 1)
    trace = partial(_trace, options)
    path = in_chunks(trace, arrays_of(model), model.kind.axes, entries, options.engine, _pad_paths)
    return replace(path, _estimator=estimator_of(model, MINIMAX))


def _pad_paths(parts: list[ChebyshevPath]) -> None:
    """Pads the chunks' paths to one length, in place, by repeating their last breakpoints."""
    xp = namespace(parts[0].beta)
    longest = max(part.beta.shape[1] for part in parts)
    for k, part in enumerate(parts):
        place = indices(part.beta, longest)
        last = part.beta.shape[1] - 1
        place = xp.where(place < last, place, last)
        beta, fun, x = (xp.take(v, place, axis=1) for v in (part.beta, part.fun, part.x))
        parts[k] = replace(part, beta=beta, fun=fun, x=x)


@quiet
def _trace(options: Options, batch: Arrays) -> ChebyshevPath:
    """Traces the path of each fit, and the doubtful ones again in twice the precision."""
    fits = MinimaxFits.of(batch)
    xp = namespace(fits.b)
    path = _attempt(options, fits, is_precise=False)
    again = is_doubtful(fits, _end(path))
    if options.maxiter is None:  # Only a walk that cycles reaches the default limit.
        again = again | (path.status == ITERATION_LIMIT)
    if not (count := count_true(again)):
        return path
    order = true_first(again)
    doubtful = mapped(lambda v: xp.take(repeated(v, again.shape[0]), order[:count], axis=0), fits)
    precise = _attempt(options, doubtful, is_precise=True)
    place = xp.where(again, xp.argsort(order), 0)
    both = [path, mapped(lambda v: xp.take(v, place, axis=0), precise)]
    _pad_paths(both)
    wins = is_better(fits, _end(both[1]), _end(path)) | (path.status != OPTIMAL)
    chosen = choose_each(again & wins, both[1], both[0])
    k = int(xp.max(chosen.count))
    return replace(chosen, beta=chosen.beta[:, :k], x=chosen.x[:, :k, :], fun=chosen.fun[:, :k])


def _end(path: ChebyshevPath) -> Answers:
    """Returns the last breakpoint of each path, with the status and error of the whole."""
    return Answers(path.x[:, -1, :], path.fun[:, -1], path.status, path.nit, path.error)


def _attempt(options: Options, fits: MinimaxFits, *, is_precise: bool) -> ChebyshevPath:
    """Traces and checks the path of each fit."""
    A = fits.A.dense()
    xp = namespace(A)
    count = batch_size(A, fits.b, fits.center)
    m, n = fits.A.shape
    valid = xp.all(xp.isfinite(join([fits.b - times(A, fits.center), fits.center])), axis=1)
    valid = repeated(valid & xp.all(xp.isfinite(A), axis=(1, 2)), count)
    finite = mapped(lambda v: choose(~valid, 0.0, repeated(v, count)), fits)
    if not is_precise:
        significant, b = fit_without_negligible(finite.A, finite.b)
        finite = replace(finite, A=significant, b=b)
    rows = Constraints.of(finite, count)
    walk = _first_reference(rows, is_precise=is_precise)
    corners = []
    for k in range(options.step_limit(100 + 50 * (m + n)) + 1):
        walk, corner = _piece(rows, walk)
        corners.append(corner)
        if k % STEPS_PER_READ == STEPS_PER_READ - 1 and not count_true(walk.running):
            break
    path = mapped(lambda *parts: xp.stack(parts, axis=1), *corners)

    # Of the pieces that start at one beta only the last has any length.
    beta = path.beta * rows.beta_scale[:, None]
    ends = beta[:, 1:] > beta[:, :-1] * (1 + 64 * epsilon_of(beta))
    kept = join([ends, full(beta, (1, 1), True, xp.bool)])
    counts = xp.sum(xp.astype(kept, xp.int64), axis=1)
    place = xp.minimum(indices(beta, int(xp.max(counts))), counts[:, None] - 1)
    chosen = gather(true_first(kept), place)
    bounds = xp.sum(xp.astype(rows.is_bound(path.tight), xp.int64), axis=2)
    beta_c = xp.min(xp.where(kept & (bounds <= 1), beta, beta[:, -1:]), axis=1)
    beta = gather(beta, chosen)

    # Each breakpoint is judged on the caller's data. The last must be the best fit for any bound.
    is_end = (place == counts[:, None] - 1) & ~walk.running[:, None]
    breakpoints = {
        "A": A[:, None, ...],
        "b": fits.b[:, None, :],
        "center": fits.center[:, None, :],
        "bound": beta,
        "claimed": xp.where(is_end, xp.inf, beta),
        "w": gather_rows(path.w, chosen) * rows.scale[:, None, :],
        "tight": gather_rows(path.tight, chosen),
        "multipliers": gather_rows(path.multipliers, chosen),
    }
    axes = dict.fromkeys(breakpoints, 1) | {"A": 2, "bound": 0, "claimed": 0}
    check = partial(_checked, is_precise=is_precise)
    points = in_chunks(check, breakpoints, axes, 4 * m * (n + 4), options.engine)
    error = largest(points.error)
    status = xp.where(error <= options.tol, OPTIMAL, full(beta, (count,), NUMERICAL, xp.int8))
    if_valid = partial(choose, ~valid, xp.nan)
    return ChebyshevPath(
        beta=if_valid(beta),
        x=if_valid(points.x),
        fun=if_valid(points.fun),
        count=counts,
        beta_c=if_valid(beta_c),
        beta_m=if_valid(beta[:, -1]),
        status=xp.where(valid, xp.where(walk.running, ITERATION_LIMIT, status), INVALID),
        error=if_valid(error),
        nit=walk.nit,
    )


def _checked(breakpoints: Arrays, *, is_precise: bool) -> _Point:
    """Judges each breakpoint as the best fit within the bound that is `claimed` for it."""
    fits, w, tight = MinimaxFits.of(breakpoints), breakpoints["w"], breakpoints["tight"]
    xp = namespace(w)
    m, n = fits.A.shape
    x = point_of(fits, tight, w[:, :n])
    if is_precise:  # Far from the centre, center + beta has fewer digits than x.
        x = xp.where(xp.abs(fits.center) > 4 * xp.abs(w[:, :n]), w[:, :n], x)
    weights = weights_of(m, tight, breakpoints["multipliers"])
    claim = replace(fits, bound=breakpoints["claimed"])
    return _Point(x, *judge_minimax(claim, x, at_least(w[:, n], 0.0), weights))


def _first_reference(rows: Constraints, *, is_precise: bool) -> _Walk:
    """Returns the walk at beta = 0.

    Its tight rows are the largest residual and, for each variable, the bound on the side that
    reduces that residual.
    """
    G, p = rows.G, rows.p
    xp = namespace(G)
    m, n = rows.shape
    count = p.shape[0]
    center = p[:, 2 * m + 2 * n :]  # Its last entry is t = 0.
    worst, size = best(xp.where(G[..., n] > 0, p - times(G, center), -1.0))
    worst = xp.where(size > 0, worst, p.shape[1] - 1)
    helps = gather_rows(G, worst[:, None])[:, 0, :n]
    bounds = 2 * m + indices(G, n) + n * xp.astype(helps <= 0, xp.int64)
    sides = signs(helps <= 0, G)[:, None, :]
    of_x = join([full(G, (1, n, 1), 0.0), sides * identity(G, n, n)])
    of_t = join([full(G, (1, 1, 1), 1.0), -sides * helps[:, None, :]])
    return _Walk(
        tight=join([worst[:, None], bounds]),
        inverse=None if is_precise else join([of_x, of_t], axis=1),
        left=worst,
        beta=full(G, (count,), 0.0),
        running=full(G, (count,), True, xp.bool),
        nit=full(G, (count,), 0, xp.int32),
    )


def _piece(rows: Constraints, walk: _Walk) -> tuple[_Walk, _Breakpoint]:
    """Returns the state for the next piece, and the breakpoint at which the present one starts."""
    G, p, q, tight, beta = rows.G, rows.p, rows.q, walk.tight, walk.beta
    xp = namespace(G)
    n = rows.shape[1]
    eps = epsilon_of(G)
    rounding = DATA_ROUNDING * eps
    reference = Reference(G, tight, walk.inverse)
    # The entries of q are powers of two, so only this sum has rounding error (Knuth's two-sum).
    widening = beta[:, None] * q
    sides = p + widening
    added = sides - p
    tails = (p - (sides - added)) + (widening - added)
    w = reference.solve(sides, tails)
    rate = reference.solve(q)
    multipliers = at_least(reference.multipliers(), 0.0)
    slack = reference.slacks(w, sides) - tails
    falling = -reference.slacks(rate, q)

    # The piece really starts where the row that left is tight, and beta is that point rounded.
    shift = pick(slack, walk.left) / pick(falling, walk.left)
    shift = xp.where(xp.abs(shift) <= 64 * eps * beta, shift, 0.0)
    point = reference.without_noise(w.head + (w.tail + shift[:, None] * rate.head))
    corner = _Breakpoint(beta, point, tight, multipliers)

    # The multiplier of a bound is what the weighted residuals leave of its column. If that is only
    # rounding error in every column, no larger bound improves the fit.
    is_bound = rows.is_bound(tight)
    weights = xp.where(is_bound, 0.0, multipliers)
    terms = times(xp.abs(reference.B), times_transposed(xp.abs(reference.B), weights))
    improves = xp.any(is_bound & (multipliers > rounding * terms), axis=1)

    # The row whose slack first falls to zero enters, and the dual ratio test picks one to leave.
    # Near ties are made exact, and go to the lowest index, which prevents cycling.
    blocks = rows.is_outside(tight) & (falling > 2 * reference.slack_error(rate.head))
    is_tie = slack <= eps * (4 * beta[:, None] * falling + 4 * G[..., n] * w.head[:, n:])
    noise = reference.noise * largest(xp.abs(w.head))[:, None]
    # A precise walk follows a variable between its bounds even where it is tiny beside the others.
    is_tie = is_tie | (slack <= (noise * G[..., n] if reference.is_precise else noise))
    entering, back = best(xp.where(blocks, xp.where(is_tie, 0.0, -slack / falling), -xp.inf))
    parts = reference.combination(gather_rows(G, entering[:, None])[:, 0, :])
    least_pivot = rounding if reference.is_precise else 4096 * eps
    eligible = parts > least_pivot * largest(xp.abs(parts))[:, None]
    ratio = xp.where(eligible, multipliers / parts, xp.inf)
    tied = eligible & (ratio <= xp.min(ratio, axis=1, keepdims=True))
    leaving, _ = best(xp.where(tied, -tight, -p.shape[1]))
    running = walk.running & improves & xp.isfinite(back) & pick(tied, leaving)
    inverse = walk.inverse
    if inverse is not None:  # The walk stops before it loses half the digits, and fails its check.
        inverse = exchanged(inverse, leaving, parts)
        running = running & (largest(largest(xp.abs(inverse))) < eps**-0.5)
        inverse = choose(running, inverse, walk.inverse)
    after = _Walk(
        tight=xp.where(one_hot(leaving, n + 1) & running[:, None], entering[:, None], tight),
        inverse=inverse,
        left=xp.where(running, pick(tight, leaving), walk.left),
        beta=xp.where(running, beta - back, beta),
        running=running,
        nit=walk.nit + xp.astype(running, xp.int32),
    )
    return after, corner
