"""Updates of a QR factorisation by Givens rotations, at a different column in each instance.

Every instance sweeps every pair of rows. Where the entry to be zeroed is zero already the
rotation is the identity, so the sweep needs no mask and leaves those rows bit for bit.
"""

from typing import Any

import numpy as np

from ..models.arrays import (
    Array,
    broadcast_batch,
    check_matrix,
    check_vector,
    convert,
    device_of,
    namespace,
)
from ..models.devices import on_own_device
from .batched import indices, quiet, times_transposed


def rotation(a: Array, b: Array) -> tuple[Array, Array]:
    """The cosine and sine that take (a, b) to (length, 0). `hypot` cannot overflow needlessly."""
    xp = namespace(a)
    idle = b == 0
    length = xp.where(idle, 1.0, xp.hypot(a, b))
    return xp.where(idle, 1.0, a / length), b / length


def _rotate(rows: Array, k: int, cosine: Array, sine: Array, first: int) -> None:
    xp = namespace(rows)
    turn = xp.reshape(xp.stack([cosine, sine, -sine, cosine], axis=-1), (*cosine.shape, 2, 2))
    rows[..., k : k + 2, first:] = turn @ rows[..., k : k + 2, first:]


def restore_triangle(rows: Array, columns: int) -> None:
    """Clears, in place, the subdiagonal of the first `columns` columns. The rest follow along."""
    for k in range(min(columns, rows.shape[-2] - 1)):
        _rotate(rows, k, *rotation(rows[..., k, k], rows[..., k + 1, k]), k)
        rows[..., k + 1, k] = 0.0


def close_gap(v: Array, position: Array) -> Array:
    """`v` without entry `position` of its last axis, which gets shorter by one."""
    size = v.shape[-1] - 1
    return namespace(v).where(indices(v, size) < position[..., None], v[..., :size], v[..., 1:])


@quiet
@on_own_device
def qr_delete(Q: Any, R: Any, position: Any) -> tuple[Array, Array]:
    """The factors of ``Q @ R`` without one of its columns.

    Parameters
    ----------
    Q, R : (..., m, m) and (..., m, n) arrays
        As from ``qr(A, mode="complete")``. Reduced factors will also do.
    position : int or (...) integer array
        The column to remove, from 0 to n - 1.
    """
    Q, R = convert(Q=Q, R=R).values()
    xp = namespace(R)
    n = check_matrix("R", R)[1]
    Q, R, position = _prepare(Q, R, position, n - 1, {})
    rows = xp.concat([close_gap(R, position[..., None]), Q.mT], axis=-1)
    restore_triangle(rows, n - 1)
    return rows[..., n - 1 :].mT, rows[..., : n - 1]


@quiet
@on_own_device
def qr_insert(Q: Any, R: Any, column: Any, position: Any) -> tuple[Array, Array]:
    """The factors of ``Q @ R`` with one more column.

    Parameters
    ----------
    Q, R : (..., m, m) and (..., m, n) arrays
        As from ``qr(A, mode="complete")``.
    column : (..., m) array
    position : int or (...) integer array
        The index that the new column takes, from 0 to n.
    """
    Q, R, column = convert(Q=Q, R=R, column=column).values()
    xp = namespace(R)
    m, n = check_matrix("R", R)
    if check_matrix("Q", Q) != (m, m):
        raise ValueError('qr_insert needs a square Q, as from qr(A, mode="complete")')
    column = check_vector("column", column, m, "number of rows of Q")
    Q, R, position = _prepare(Q, R, position, n, {"column": column})
    rows = xp.concat([times_transposed(Q, column)[..., None], R, Q.mT], axis=-1)
    for k in range(m - 2, -1, -1):
        spike = xp.where(position <= k, rows[..., k + 1, 0], 0.0)
        _rotate(rows, k, *rotation(rows[..., k, 0], spike), 0)
    place = indices(R, n + 1)
    at = position[..., None, None]
    before = xp.concat([rows[..., : n + 1][..., 1:], rows[..., :1]], axis=-1)
    R = xp.where(place < at, before, xp.where(place == at, rows[..., :1], rows[..., : n + 1]))
    return rows[..., -m:].mT if m else Q, xp.triu(R)


def _prepare(
    Q: Array, R: Array, position: Any, last: int, vectors: dict[str, Array]
) -> tuple[Array, Array, Array]:
    xp = namespace(R)
    if check_matrix("Q", Q)[1] != R.shape[-2]:
        raise ValueError(f"Q {tuple(Q.shape)} and R {tuple(R.shape)} cannot be multiplied")
    if isinstance(position, int | list | tuple | np.generic):
        position = np.array(position)
    position = xp.asarray(position, device=device_of(R))
    if not xp.isdtype(position.dtype, "integral"):
        raise TypeError("position must be an integer, or an array of integers")
    position = xp.astype(position, xp.int64)
    if bool(xp.any((position < 0) | (position > last))):
        raise ValueError(f"position must lie between 0 and {last}")
    arrays = {"Q": Q, "R": R, "position": position, **vectors}
    batch = broadcast_batch(arrays, {"Q": 2, "R": 2, "position": 0, "column": 1})
    Q, R = (xp.broadcast_to(M, (*batch, *M.shape[-2:])) for M in (Q, R))
    return Q, R, xp.broadcast_to(position, batch)
