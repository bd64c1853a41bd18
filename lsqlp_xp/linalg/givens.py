"""Updates of a QR factorisation by Givens rotations, at a different column in each instance.

Every instance sweeps the same pairs of rows. Where the entry to be zeroed is zero already the
rotation is the identity, so the sweep needs no mask and leaves those rows bit for bit.
"""

from collections.abc import Iterable

import numpy as np

from ..models.arrays import Array, namespace
from .batched import indices, times_transposed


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


def _to_clear(rows: Array, count: int) -> Iterable[int]:
    """Only in NumPy are idle columns left out: to look for them would make a device wait."""
    if not isinstance(rows, np.ndarray):
        return range(count)
    below = np.diagonal(rows[..., :count], -1, -2, -1)
    return np.flatnonzero(below.any(axis=tuple(range(below.ndim - 1)))).tolist()


def restore_triangle(rows: Array, columns: int) -> None:
    """Clears, in place, the subdiagonal of the first `columns` columns. The rest follow along."""
    for k in _to_clear(rows, max(min(columns, rows.shape[-2] - 1), 0)):
        _rotate(rows, k, *rotation(rows[..., k, k], rows[..., k + 1, k]), k)
        rows[..., k + 1, k] = 0.0


def close_gap(v: Array, position: Array) -> Array:
    """`v` without entry `position` of its last axis, which gets shorter by one."""
    size = v.shape[-1] - 1
    return namespace(v).where(indices(v, size) < position[..., None], v[..., :size], v[..., 1:])


def delete_column(Q: Array, R: Array, position: Array) -> tuple[Array, Array]:
    """The arguments have one batch shape."""
    n = R.shape[-1]
    rows = namespace(R).concat([close_gap(R, position[..., None]), Q.mT], axis=-1)
    restore_triangle(rows, n - 1)
    return rows[..., n - 1 :].mT, rows[..., : n - 1]


def insert_column(Q: Array, R: Array, position: Array, column: Array) -> tuple[Array, Array]:
    """Likewise, and Q is square."""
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
