"""Multiplies by the pseudoinverses of a batch of matrices of any rank, on either engine.

Each engine tries QR, and marks the matrices whose heavy rows may have spoiled its answer. Those are
solved again by elimination, which is array code on the same device.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from ..kernels.engine import Engine
from ..models.arrays import Array, full, namespace
from . import fused
from .batched import epsilon_of, largest, power_of_two, quiet, true_first
from .least_norm import DOUBTFUL, Decomposition, faint_rows, has_heavy_rows, least_norm

# These stand in the place of the rank of an instance that has no answer, and say why.
_MAY_BE_ROUNDING, _UNSTABLE, _OUT_OF_RANGE = -3, -4, -5
_REFUSALS = {
    _MAY_BE_ROUNDING: "x depends on rows so small that they may be rounding error. If they are, "
    "set them to zero. If they are meant, and A has full rank, pass rcond=0",
    _UNSTABLE: "the rows differ widely in size, and A is ill-conditioned even without that. "
    "Leave out columns that nearly depend on others, or pass an rcond that cuts them",
    _OUT_OF_RANGE: "x depends on rows so much smaller than the largest that their ratio "
    "underflows. Bring the weights closer together",
}


def pinv_times(engine: Engine, A: Array, b: Array, *, transposed: bool = False) -> Array:
    """Returns ``pinv(A) @ b``, or ``pinv(A).mT @ b``, for each row b. Each call factors A anew.

    Every row of A counts, however small it is. An instance that is refused gets NaN.
    """
    first = solve_by_qr(engine, A, b, transposed=transposed)
    again = partial(_by_elimination, transposed=transposed)
    return _solved_again(again, A, b, *first)[0]


def solve_with_rank(engine: Engine, A: Array, b: Array, rcond: float | None) -> tuple[Array, Array]:
    """Returns the x and the rank of `lstsq`, and warns of the instances that it refuses."""
    xp = namespace(A)
    x, rank = solve_by_qr(engine, A, b, rcond=rcond)
    if rcond is None:
        if xp.any(rank == DOUBTFUL):
            x, rank = _solved_again(_minding_faint_rows, A, b, x, rank)
            _warn_of_refusals(rank)
            rank = xp.where(rank < 0, -1, rank)
    elif xp.any(is_weighted := has_heavy_rows(largest(xp.abs(A)))):
        # Where rcond has cut only rounding error, the answer is that of the default.
        whole_x, whole_rank = _solved_again(_by_elimination, A, b, *solve_by_qr(engine, A, b))
        x = xp.where((is_weighted & (whole_rank == rank))[..., None], whole_x, x)
    return x, rank


def solve_by_qr(
    engine: Engine, A: Array, b: Array, *, transposed: bool = False, rcond: float | None = None
) -> tuple[Array, Array]:
    """Returns a first answer that ignores faint rows, and each instance's rank or `DOUBTFUL`."""
    m, n = A.shape[-2:]
    batch = np.broadcast_shapes(tuple(A.shape[:-2]), tuple(b.shape[:-1]))
    if 0 in (m, n, *batch):
        x = full(A, (*batch, m if transposed else n), 0.0)
        return x, full(A, batch, 0, namespace(A).int32)
    if fused.takes(engine, "Lstsq", A, math.prod(batch)):
        return fused.solve(engine, "Lstsq", A, b, transposed=transposed, rcond=rcond)
    return least_norm(A, b, transposed=transposed, rcond=rcond)


def _solved_again(
    solve: Callable[[Array, Array], tuple[Array, Array]], A: Array, b: Array, x: Array, rank: Array
) -> tuple[Array, Array]:
    """Returns x and the rank, with those from `solve` for the doubtful instances."""
    xp = namespace(A)
    doubt = rank == DOUBTFUL
    if not (doubts := int(xp.count_nonzero(doubt))):
        return x, rank
    if hasattr(A, "strides"):  # A batch axis that was broadcast is cut back to one matrix.
        A = A[(*(slice(None if step else 1) for step in A.strides[:-2]), ...)]
    if math.prod(A.shape[:-2]) < math.prod(rank.shape):  # A shared matrix is factored only once.
        new_x, new_rank = solve(A, b)
    else:
        flat = xp.reshape(doubt, (-1,))
        order = true_first(flat)
        chosen, place = order[:doubts], xp.where(flat, xp.argsort(order), 0)
        sides = xp.reshape(xp.broadcast_to(b, (*rank.shape, b.shape[-1])), (-1, b.shape[-1]))
        matrices = xp.reshape(A, (-1, *A.shape[-2:]))
        found = solve(xp.take(matrices, chosen, axis=0), xp.take(sides, chosen, axis=0))
        new_x = xp.reshape(xp.take(found[0], place, axis=0), x.shape)
        new_rank = xp.reshape(xp.take(found[1], place), rank.shape)
    new_x = xp.where(new_rank[..., None] < 0, xp.nan, new_x)
    return xp.where(doubt[..., None], new_x, x), xp.where(doubt, new_rank, rank)


def _warn_of_refusals(rank: Array) -> None:
    for code, cause in _REFUSALS.items():
        if count := int(namespace(rank).count_nonzero(rank == code)):
            total = math.prod(rank.shape)
            warnings.warn(f"lstsq gives NaN for {count} of {total} fits: {cause}", stacklevel=7)


@quiet
def _by_elimination(A: Array, b: Array, *, transposed: bool = False) -> tuple[Array, Array]:
    """Returns what `least_norm` does by elimination, with any refusal in the place of the rank."""
    xp = namespace(A)
    x, rank = least_norm(A, b, transposed=transposed, eliminates=True)
    rank = xp.where(rank == DOUBTFUL, _UNSTABLE, rank)
    sizes = largest(xp.abs(A))
    least_ratio = xp.finfo(A.dtype).smallest_normal / epsilon_of(A)
    is_lost = (sizes > 0) & (sizes / largest(sizes)[..., None] < least_ratio)
    if xp.any(is_lost):
        without, evened = (
            Decomposition(M, None, eliminates=True).rank
            for M in (xp.where(is_lost[..., None], 0.0, A), A / power_of_two(sizes)[..., None])
        )
        rank = xp.where(xp.any(is_lost, axis=-1) & (without < evened), _OUT_OF_RANGE, rank)
    return x, rank


@quiet
def _minding_faint_rows(A: Array, b: Array) -> tuple[Array, Array]:
    """Solves by elimination, and decides whether faint rows that raise the rank are observations.

    There are two signs that they are rounding error: they are no smaller than the rounding error of
    the largest rows, and to fit them x must grow enormously. They are left out if both signs show,
    and count if neither does. Otherwise the data cannot tell, and the instance is refused.
    """
    xp = namespace(A)
    x, rank = _by_elimination(A, b)
    is_faint = faint_rows(A)
    if not xp.any(is_faint):
        return x, rank
    short_x, short_rank = _by_elimination(xp.where(is_faint, 0.0, A), b)
    eps, units = epsilon_of(A), largest(xp.abs(A), axis=-2)
    change, size = largest(xp.abs(x - short_x) * units), largest(xp.abs(short_x) * units)
    matters = (short_rank < rank) & ~(change <= 64 * eps * size)
    is_visible = xp.any(is_faint & (xp.abs(A) > eps / 16 * units[..., None, :]), axis=(-2, -1))
    grows = (size > 0) & ~(change * eps**0.5 <= size)
    is_rounding = matters & is_visible & grows
    rank = xp.where(matters & (is_visible | grows), _MAY_BE_ROUNDING, rank)
    return xp.where(is_rounding[..., None], short_x, x), xp.where(is_rounding, short_rank, rank)
