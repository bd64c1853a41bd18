"""Bounds the distance from a point to the optima of a linear program, within rounding of its data.

The bound is the distance to the vertex of an optimal basis, plus how far that vertex is uncertain
(vertex.py), plus what a change of basis could add. The basis can change in two ways.

- A basic variable may be on a limit, to within its uncertainty. Rounding can push it over, and a
  pivot of the dual simplex brings it back. That moves x by the overshoot divided by the pivot.
- A reduced cost may be zero, to within its uncertainty. Rounding can then make its variable enter.
  If each such variable j moves by t[j] along an edge of length e[j], x moves by at most the sum of
  e[j] t[j]. A second linear program maximises that sum, with the other non-basic variables fixed.
  At a degenerate vertex that is the only optimum, every edge is blocked and the maximum is zero.

Each auxiliary program is stated in steps from the vertex, so its limits are small numbers that are
known to full precision. Only its final basis is used, and that is analysed on the caller's data.
"""

import numpy as np

from ...kernels import cpu
from ...kernels.choice import engine_at
from ...models.limits import is_large
from ...models.matrix import DenseMatrix, SparseMatrix
from ...models.status import OPTIMAL
from ..base.instances import Programs, Start
from ..base.options import Options, default_tolerance
from ..lp.minimise import minimise
from .pivots import costs_of_leaving, overshoots, polished, reach_of_dual_pivots
from .residuals import SPARSE_FROM, as_matrix
from .spread import UNKNOWN, Cause, Radius, largest
from .vertex import Program, Vertex

_ROUNDS = 4  # A search for a better basis, or for more ties, is repeated at most this often.
_TIE_PIVOTS = 3000  # Optima that lie more pivots apart than this get an infinite bound.
_FEW = 8  # So many wrong signs or broken limits are mended one pivot at a time.


def program_radius(program: Program, x: np.ndarray, side: np.ndarray | None = None) -> Radius:
    """Returns a bound on the distance from x to every optimum. `side` is a guess at the basis."""
    program, unit = program.scaled()
    x = x / unit
    try:
        vertex, rivals, is_redundant = polished(_optimal_vertex(program, x, side))
    except np.linalg.LinAlgError:
        return UNKNOWN
    if np.any(overshoots(vertex) > 4 * vertex.gap_spread + vertex.gap_noise):
        return UNKNOWN
    distance = max(largest((point - x) * program.units) for point in (vertex.x, *rivals))
    extent, is_plain = _extent_of_ties(vertex)
    # The pivots take a solve for each degenerate variable, and add nothing to an infinite bound.
    radius = vertex.radius + (reach_of_dual_pivots(vertex) if extent < np.inf else 0.0)
    size = np.inf if is_redundant else distance + radius + extent
    harmless = program.harmless_error(x)
    if not (is_plain and max(radius, distance - extent) <= harmless):
        return Radius(size)
    if extent > harmless:
        return Radius(size, Cause.TIE)
    return Radius(size, Cause.REDUNDANCY if is_redundant else Cause.NEAR_ZERO)


def _optimal_vertex(program: Program, x: np.ndarray, side: np.ndarray | None) -> Vertex:
    """Returns a vertex near x that is as nearly optimal as can be had."""
    try:
        vertex = None if side is None else Vertex(program, side, x)
    except np.linalg.LinAlgError:
        vertex = side = None
    if vertex is None or np.sum(costs_of_leaving(vertex) < -vertex.cost_spread) > _FEW:
        below, above = _snapped(*program.gaps(x), program.uncertainty(x))
        _, side = _solve(program, program.c, *_nearest_rows(program, below, above), side)
        vertex = Vertex(program, side, x)
    for _ in range(_ROUNDS):
        broken = overshoots(vertex)
        if np.sum(broken > vertex.gap_noise) <= _FEW:
            break
        # The vertex breaks limits of the exact data, if only by rounding errors. The program is
        # magnified until the simplex can see that (Gleixner, Steffy and Wolter).
        worst = broken.max()
        below, above = _snapped(vertex.below, vertex.above, vertex.gap_noise, keeps_violations=True)
        below = np.where(below < -1e6 * worst, -np.inf, below / worst)
        above = np.where(above > 1e6 * worst, np.inf, above / worst)
        status, side = _solve(program, program.c, below, above, vertex.side)
        if status != OPTIMAL or np.array_equal(side, vertex.side):
            break
        vertex = Vertex(program, side, vertex.x)
    return vertex


def _extent_of_ties(vertex: Vertex) -> tuple[float, bool]:
    """Returns how far x can move along the edges whose reduced costs may be zero.

    The second result says whether the farthest vertex found there is well determined.
    """
    program, side, n = vertex.program, vertex.side, len(vertex.x)
    tied = costs_of_leaving(vertex) <= vertex.cost_spread
    if not tied.any():
        return 0.0, True
    if np.any(side == 2):  # No limit stopped this free variable from moving.
        return np.inf, True
    below, above = _snapped(vertex.below, vertex.above, vertex.gap_spread)
    extent, is_plain = 0.0, True
    for _ in range(_ROUNDS):
        lengths = np.where(tied, -side * vertex.edge_lengths, 0.0)
        gain = lengths[:n] + program.A.T @ lengths[n:]
        is_fixed = (side != 0) & ~tied
        limits = np.where(is_fixed, 0.0, below), np.where(is_fixed, 0.0, above)
        status, far_side = _solve(program, -gain, *limits, side, _TIE_PIVOTS)
        if status != OPTIMAL or np.any(far_side == 2):
            break
        try:
            far = Vertex(program, np.where(is_fixed & (far_side != 0), side, far_side), vertex.x)
        except np.linalg.LinAlgError:
            return np.inf, False
        step = far.x - vertex.x
        is_plain &= far.radius <= max(map(program.harmless_error, (vertex.x, far.x)))
        extent = max(extent, max(float(gain @ step), largest(step * program.units)) + far.radius)
        # Small pivots magnify the uncertainty of the other reduced costs.
        more = is_fixed & (costs_of_leaving(far) <= far.cost_spread)
        if not more.any():
            return extent, is_plain
        tied = tied | more
    return np.inf, is_plain


def _snapped(
    below: np.ndarray, above: np.ndarray, noise: np.ndarray | float, keeps_violations: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Returns limits on a step, with zero for those within `noise` of it.

    Unless it `keeps_violations`, they are shifted so that the step zero is feasible.
    """
    shift = 0.0 if keeps_violations else np.maximum(below, 0.0) + np.minimum(above, 0.0)
    below, above = (np.where(np.abs(v) <= noise, 0.0, v) for v in (below - shift, above - shift))
    return below, above


def _nearest_rows(
    program: Program, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the limits without those of a tall program's slackest rows."""
    m, n = program.A.shape
    if m <= 8 * n + 50:
        return below, above
    room = np.minimum(-below, above)
    far = room > np.partition(room[n:], 8 * n)[8 * n]
    far[:n] = False
    return np.where(far, -np.inf, below), np.where(far, np.inf, above)


def _solve(
    program: Program,
    c: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    side: np.ndarray | None,
    maxiter: int | None = None,
) -> tuple[int, np.ndarray]:
    """Minimises c times a step within these limits, and returns the status and the basis."""
    n = len(c)
    kept = np.isfinite(below) | np.isfinite(above)
    kept[:n] = True
    if side is not None:
        kept |= side != 0
    A = as_matrix(program.A[np.flatnonzero(kept[n:])])
    is_tall = A.shape[0] >= SPARSE_FROM and A.shape[0] > 4 * n
    if cpu.native and (isinstance(A, SparseMatrix) or is_tall or is_large(A.shape)):
        A = A.sparse()
    else:
        A = DenseMatrix(A.dense())
    lower, upper = below[None, kept], above[None, kept]
    lp = Programs(
        c[None],
        A.with_values(A.values[None]),
        lower[:, n:],
        upper[:, n:],
        lower[:, :n],
        upper[:, :n],
        face_value=True,
    )
    options = Options(engine_at(c, "auto", 1), maxiter, default_tolerance(c))
    options.retries = isinstance(A, DenseMatrix)  # A retry would make a sparse matrix dense.
    answers = minimise(lp, options, Start(None if side is None else side[None, kept]))
    basis = np.zeros(len(kept), np.int8)
    basis[kept] = answers.basis[0]
    return int(answers.status[0]), basis
