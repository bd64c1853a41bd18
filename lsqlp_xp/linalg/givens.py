"""Updates of a QR factorisation by Givens rotations, at a different column in each instance.

Every instance sweeps the same pairs of rows. Where the entry to be zeroed is zero already the
rotation is the identity, so the sweep needs no mask and leaves those rows bit for bit.
"""

from collections.abc import Iterable

import numpy as np

from ..models.arrays import Array, namespace
from .batched import indices, times_transposed


def rotation(a: Array, b: Array) -> tuple[Array, Array]:
    """Returns the cosine and sine of the rotation that takes (a, b) to (length, 0).

    The length comes from `hypot`, which does not overflow needlessly.
    """
    xp = namespace(a)
    is_zero = b == 0
    length = xp.where(is_zero, 1.0, xp.hypot(a, b))
    return xp.where(is_zero, 1.0, a / length), b / length


def _rotate(rows: Array, k: int, cosine: Array, sine: Array, first: int) -> None:
    """Rotates rows k and k + 1 of each matrix in place, from column `first` onwards."""
    xp = namespace(rows)
    turn = xp.reshape(xp.stack([cosine, sine, -sine, cosine], axis=-1), (*cosine.shape, 2, 2))
    rows[..., k : k + 2, first:] = turn @ rows[..., k : k + 2, first:]


def _columns_to_clear(rows: Array, count: int) -> Iterable[int]:
    """Returns those of the first `count` columns that may have a non-zero below the diagonal.

    Columns that are already clear are left out only for NumPy: looking would make a GPU wait.
    """
    if not isinstance(rows, np.ndarray):
        return range(count)
    below = np.diagonal(rows[..., :count], -1, -2, -1)
    return np.flatnonzero(below.any(axis=tuple(range(below.ndim - 1)))).tolist()


def restore_triangle(rows: Array, columns: int) -> None:
    """Zeroes the subdiagonal of the first `columns` columns in place, by rotating whole rows.

    Any further columns are rotated too, so a caller can append Q' to R and update both.
    """
    for k in _columns_to_clear(rows, max(min(columns, rows.shape[-2] - 1), 0)):
        _rotate(rows, k, *rotation(rows[..., k, k], rows[..., k + 1, k]), k)
        rows[..., k + 1, k] = 0.0


def close_gap(v: Array, position: Array) -> Array:
    """Returns `v` without entry `position` of its last axis, which gets shorter by one."""
    size = v.shape[-1] - 1
    return namespace(v).where(indices(v, size) < position[..., None], v[..., :size], v[..., 1:])


def delete_column(Q: Array, R: Array, position: Array) -> tuple[Array, Array]:
    """Returns Q and R with a column deleted. The arguments must have the same batch shape."""
    n = R.shape[-1]
    rows = namespace(R).concat([close_gap(R, position[..., None]), Q.mT], axis=-1)
    restore_triangle(rows, n - 1)
    return rows[..., n - 1 :].mT, rows[..., : n - 1]


def insert_column(Q: Array, R: Array, position: Array, column: Array) -> tuple[Array, Array]:
    """Returns Q and R with `column` inserted at `position`.

    Q must be square, and the arguments must have the same batch shape.
    """
    xp = namespace(R)
    m, n = R.shape[-2:]
    rows = xp.concat([times_transposed(Q, column)[..., None], R, Q.mT], axis=-1)
    for k in range(m - 2, -1, -1):
        spike = xp.where(position <= k, rows[..., k + 1, 0], 0.0)
        _rotate(rows, k, *rotation(rows[..., k, 0], spike), 0)
    place = indices(R, n + 1)
    at = position[..., None, None]
    before = xp.concat([rows[..., : n + 1][..., 1:], rows[..., :1]], axis=-1)
    R = xp.where(place < at, before, xp.where(place == at, rows[..., :1], rows[..., : n + 1]))
    return rows[..., -m:].mT if m else Q, xp.triu(R)
