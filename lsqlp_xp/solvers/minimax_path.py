"""Traces the bounded Chebyshev fit as its bound beta grows from zero (Rosen 1967).

Let t be the largest residual, r = b - A center and w = (t, x - center). The fit minimises t with

    t + A (x - center) >= r,    x - center >= -beta,    t >= 0,
    t - A (x - center) >= -r,   center - x >= -beta,

which is G w >= p + beta q for short. This is a parametric linear program. A basis is a set B of
n + 1 tight rows, on which w = G_B^-1 (p_B + beta q_B) is linear in beta. Its duals do not depend on
beta, so it stays optimal up to the first beta at which another row becomes tight. That row then
replaces the one that the dual ratio test names, and the next linear piece begins. The path ends
when t stops falling.
"""

from dataclasses import dataclass, replace
from functools import partial

from ..linalg.batched import (
    as_real,
    at_least,
    best,
    choose,
    clipped,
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
    power_of_two,
    quiet,
    repeated,
    times,
    times_transposed,
    true_first,
)
from ..linalg.householder import qr
from ..linalg.triangular import substitute
from ..models.arrays import Array, ArrayLike, Arrays, convert, full, namespace
from ..models.boundary import HoldsArrays, boundary
from ..models.model import arrays_of
from ..models.problems import MatrixLike, Minimax
from ..models.solution import Solution
from ..models.status import INVALID, ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..text.errors import EngineError
from .base.batches import in_chunks
from .base.instances import MinimaxFits
from .base.masked import STEPS_PER_READ, count_true
from .base.negligible import negligible_fit_entries
from .base.options import Options
from .base.state import BatchedRecord, batch_size, mapped
from .base.sums import Sum
from .engines import resolve


@dataclass
class _Walk:
    """The constraints G w >= p + beta q, and the state of the walk along the path.

    `tight` lists the rows of the present basis, whose piece starts at `beta`. `weights` holds the
    duals of the tight residuals on the piece that was last worked out.
    """

    G: Array
    p: Array
    q: Array
    tight: Array
    beta: Array
    running: Array
    nit: Array
    weights: Array = None


@dataclass
class _Breakpoint(BatchedRecord):
    """The breakpoint at which a piece starts.

    `y` is x - center, `dual` is a lower bound on the largest residual, and `bounds` counts the
    bounds on x that are tight.
    """

    beta: Array
    y: Array
    dual: Array
    bounds: Array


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
        `error` is the worst over the breakpoints, each checked against its dual bound.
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
        return Solution(x=x, fun=fun, status=status, nit=nit, error=error)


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
    entries = 2 * (m + n) * (n + 1)
    trace = partial(_trace, options)
    return in_chunks(trace, arrays_of(model), model.kind.axes, entries, options.engine, _pad_paths)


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
    """Traces and checks the path of each fit."""
    fits = MinimaxFits.of(batch)
    given = fits.A.dense()
    xp = namespace(given)
    count = batch_size(given, fits.b, fits.center)
    m, n = fits.A.shape
    r = fits.b - times(given, fits.center)
    valid = xp.all(xp.isfinite(r), axis=1) & xp.all(xp.isfinite(given), axis=(1, 2))
    valid = repeated(valid, count)
    A, r = (choose(~valid, 0.0, repeated(v, count)) for v in (given, r))
    # All of A gets one scale factor, since one bound applies to every variable.
    a_scale = power_of_two(largest(largest(xp.abs(A))))
    b_scale = power_of_two(largest(xp.abs(r)))
    walk = _first_basis(A / a_scale[:, None, None], r / b_scale[:, None])
    corners = []
    for k in range(options.step_limit(100 + 50 * (m + n)) + 1):
        walk, corner = _piece(walk, n)
        corners.append(corner)
        if k % STEPS_PER_READ == STEPS_PER_READ - 1 and not count_true(walk.running):
            break
    path = mapped(lambda *parts: xp.stack(parts, axis=1), *corners)

    # Of the pieces that start at one beta only the last has any length.
    beta = path.beta
    ends = beta[:, 1:] > beta[:, :-1] * (1 + 64 * epsilon_of(beta))
    kept = join([ends, full(beta, (1, 1), True, xp.bool)])
    counts = xp.sum(xp.astype(kept, xp.int64), axis=1)
    place = xp.minimum(indices(beta, int(xp.max(counts))), counts[:, None] - 1)
    chosen = gather(true_first(kept), place)
    x_scale = (b_scale / a_scale)[:, None]
    beta_c = xp.min(xp.where(kept & (path.bounds <= 1), beta, beta[:, -1:]), axis=1)
    beta = gather(beta, chosen) * x_scale
    y = clipped(gather_rows(path.y, chosen) * x_scale[..., None], -beta[..., None], beta[..., None])
    center = fits.center[:, None, :]
    x = y + center

    # Each breakpoint is judged on the caller's data: its fit against the dual bound there.
    b = fits.b[:, None, :]
    fun = largest(xp.abs(x @ given.mT - b))
    terms = largest((xp.abs(x) + xp.abs(center)) @ xp.abs(given).mT + xp.abs(b))
    gap = xp.abs(fun - gather(path.dual, chosen) * b_scale[:, None])
    error = xp.maximum(largest(xp.where(gap == 0, 0.0, gap / terms)), _last_slope(fits, walk))
    status = xp.where(error <= options.tol, OPTIMAL, full(beta, (count,), NUMERICAL, xp.int8))
    if_valid = partial(choose, ~valid, xp.nan)
    return ChebyshevPath(
        beta=if_valid(beta),
        x=if_valid(x),
        fun=if_valid(fun),
        count=counts,
        beta_c=if_valid(beta_c * x_scale[:, 0]),
        beta_m=if_valid(beta[:, -1]),
        status=xp.where(valid, xp.where(walk.running, ITERATION_LIMIT, status), INVALID),
        error=if_valid(error),
        nit=walk.nit,
    )


def _last_slope(fits: MinimaxFits, walk: _Walk) -> Array:
    """Returns how far the weighted rows are from cancelling, at the end of the path.

    If they cancel in every column, no larger bound could improve the fit.
    """
    xp = namespace(fits.b)
    m = fits.A.shape[0]
    by_side = times_transposed(as_real(one_hot(walk.tight, 2 * m), fits.b), walk.weights)
    weights = by_side[:, :m] - by_side[:, m:]
    weights = xp.where(xp.abs(weights) > 64 * epsilon_of(fits.b), weights, 0.0)
    return largest(
        Sum.of_product(fits.A.T, negligible_fit_entries(fits.A, fits.b).A.T, weights).distance()
    )


def _first_basis(A: Array, r: Array) -> _Walk:
    """Returns the walk at beta = 0.

    Its tight rows are the largest residual and, for each variable, the bound on the side that
    reduces that residual.
    """
    xp = namespace(A)
    count, m, n = A.shape
    eye = identity(A, n, n)[None, ...]
    lead = join([full(A, (1, 2 * m), 1.0), full(A, (1, 2 * n), 0.0), full(A, (1, 1), 1.0)])
    G = join([lead[..., None], join([A, -A, eye, -eye, full(A, (1, 1, n), 0.0)], axis=1)])
    p = join([r, -r, full(A, (1, 2 * n + 1), 0.0)])
    worst, size = best(xp.where(lead > 0, p, -1.0))
    worst = xp.where(size > 0, worst, p.shape[1] - 1)
    helps = gather_rows(G, worst[:, None])[:, 0, :][:, 1:] if n else full(A, (count, 0), 0.0)
    bounds = 2 * m + indices(A, n) + n * xp.astype(helps > 0, xp.int64)
    return _Walk(
        G=G,
        p=p,
        q=repeated(lead - 1, count),
        tight=join([worst[:, None], bounds]),
        beta=full(A, (count,), 0.0),
        running=full(A, (count,), True, xp.bool),
        nit=full(A, (count,), 0, xp.int32),
    )


def _piece(walk: _Walk, n: int) -> tuple[_Walk, _Breakpoint]:
    """Returns the state for the next piece, and the breakpoint at which the present one starts."""
    xp = namespace(walk.G)
    G, p, q, tight, beta = walk.G, walk.p, walk.q, walk.tight, walk.beta
    eps = epsilon_of(G)
    B = gather_rows(G, tight)
    Q, R = qr(B)

    def solve(v: Array) -> Array:
        w = substitute(R, times_transposed(Q, v))
        return w + substitute(R, times_transposed(Q, v - times(B, w)))

    def solve_transposed(v: Array) -> Array:
        w = times(Q, substitute(R, v, transposed=True))
        return w + times(Q, substitute(R, v - times_transposed(B, w), transposed=True))

    w = solve(gather(p + beta[:, None] * q, tight))
    rate = solve(gather(q, tight))
    duals = at_least(solve_transposed(repeated(identity(G, 1, n + 1), beta.shape[0])), 0.0)
    # Weights on the residuals give a lower bound on the fit: their product with the data,
    # less beta times `pull`. That is also the slope of the fit, so the path ends where it is zero.
    is_bound = gather(q, tight) < 0
    weights = xp.where(is_bound, 0.0, duals)
    weights = weights / at_least(xp.sum(weights, axis=1, keepdims=True), 1.0)
    moves = indices(G, n + 1) > 0
    pull = xp.sum(xp.where(moves, xp.abs(times_transposed(B, weights)), 0.0), axis=1)
    terms = xp.sum(xp.where(moves, times_transposed(xp.abs(B), weights), 0.0), axis=1)
    slope = pull / (terms + 1 / 8)  # The rows are scaled to about one.
    corner = _Breakpoint(
        beta=beta,
        y=xp.concat([w, w[:, :1]], axis=1)[:, 1:-1],
        dual=dot(weights, gather(p, tight)) - beta * pull,
        bounds=xp.sum(xp.astype(is_bound, xp.int64), axis=1),
    )

    # The row whose slack first falls to zero enters, and the dual ratio test picks one to leave.
    slack = times(G, w) - p - beta[:, None] * q
    falling = q - times(G, rate)
    outside = ~xp.any(one_hot(tight, p.shape[1]), axis=1)
    blocks = outside & (falling > 64 * eps * (times(xp.abs(G), xp.abs(rate)) + xp.abs(q)))
    # A slack that is mere rounding error is zeroed. Exact ties then go to the lowest index, which
    # prevents cycling.
    rounding = 8 * eps * (xp.sum(xp.abs(G), axis=2) * largest(xp.abs(w))[:, None] + xp.abs(p))
    slack = xp.where(slack > rounding, slack, 0.0)
    entering, back = best(xp.where(blocks, -slack / falling, -xp.inf))
    parts = solve_transposed(gather_rows(G, entering[:, None])[:, 0, :])
    eligible = parts > 4096 * eps * largest(xp.abs(parts))[:, None]
    ratio = xp.where(eligible, xp.where(duals > 8 * eps, duals, 0.0) / parts, xp.inf)
    tied = eligible & (ratio <= xp.min(ratio, axis=1, keepdims=True))
    leaving, _ = best(xp.where(tied, -tight, -p.shape[1]))
    running = walk.running & (slope > 64 * eps) & xp.isfinite(back) & pick(tied, leaving)
    after = replace(
        walk,
        tight=xp.where(one_hot(leaving, n + 1) & running[:, None], entering[:, None], tight),
        beta=xp.where(running, beta - back, beta),
        running=running,
        weights=weights,
        nit=walk.nit + xp.astype(running, xp.int32),
    )
    return after, corner
