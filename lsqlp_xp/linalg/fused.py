"""Launches the kernels of kernels/src/linalg. The arguments are known to fit, and none is empty."""

import math
from typing import Any

import numpy as np

from ..kernels.arguments import Struct
from ..kernels.engine import Engine, packed, precision_of
from ..kernels.known_answers import agrees, known_answer, placed
from ..models.arrays import Array

TILE = 32  # whole packs, on every device
MOST_IN_LANES = 1280  # entries of one instance; past that, a pack of them outgrows the cache
# A GPU gives a large matrix to one warp. It takes so many to beat cuBLAS under the array engine.
FEWEST_LARGE_ON_GPU = 64
LARGE_ON_GPU = 1 << 16  # entries


def takes(engine: Engine, kernel: str, A: Array, count: int) -> bool:
    """Whether this kernel is to work on `count` instances, with the matrices A."""
    entries = math.prod(A.shape[-2:])
    if entries == 0 or count == 0:
        return False
    if engine.is_gpu and engine.is_auto and entries > LARGE_ON_GPU and count < FEWEST_LARGE_ON_GPU:
        return False
    return engine.can_launch(kernel, precision_of(A))


def qr(engine: Engine, A: Array, mode: str) -> tuple[Array, Array]:
    """In mode "r", Q has no columns."""
    xp = engine.kernels.xp
    *batch, m, n = A.shape
    rows = m if mode == "complete" else min(m, n)
    columns = 0 if mode == "r" else rows
    Q = xp.empty((*batch, m, columns), A.dtype)
    R = xp.empty((*batch, rows, n), A.dtype)
    own = {"r_rows": rows, "q_columns": columns, "A": packed(xp, A), "Q": Q, "R": R}
    _launch(engine, "Qr", A, _stack(math.prod(batch), m, n, m * max(n, columns)), own)
    return Q, R


def solve(engine: Engine, kernel: str, A: Array, b: Array, *, transposed: bool) -> Array:
    """By the Lstsq or the Triangular kernel. A matrix that instances share is not repeated."""
    xp = engine.kernels.xp
    m, n = A.shape[-2:]
    batch = np.broadcast_shapes(A.shape[:-2], b.shape[:-1])
    count = math.prod(batch)
    A = A[tuple(slice(None if step else 1) for step in A.strides[:-2])]
    matrices = math.prod(A.shape[:-2])
    stack = _stack(count, m, n, m * n)
    sides = _spread(xp, b, (*batch, b.shape[-1])).reshape(count, -1)
    order = None
    if 1 < matrices < count:  # the instances of one matrix go together, so it is factored once
        numbers = xp.arange(matrices, dtype=np.int32).reshape(A.shape[:-2])
        which = _spread(xp, numbers, batch).reshape(count)
        order = xp.argsort(which)
        stack["which"], sides = which[order], sides[order]
    x = xp.empty((count, m if transposed else n), A.dtype)
    own = {"transposed": int(transposed), "A": packed(xp, A), "b": sides, "x": x}
    _launch(engine, kernel, A, stack, own)
    return (x if order is None else x[xp.argsort(order)]).reshape(*batch, -1)


def update(
    engine: Engine, Q: Array, R: Array, position: Array, column: Array = None
) -> tuple[Array, Array]:
    """Inserts the `column`, or without one deletes. The arguments have one batch shape."""
    xp = engine.kernels.xp
    *batch, m, k = Q.shape
    n = R.shape[-1]
    new_Q = xp.empty(Q.shape, Q.dtype)
    new_R = xp.empty((*batch, k, n - 1 if column is None else n + 1), Q.dtype)
    own = {
        "r_rows": k,
        "inserts": int(column is not None),
        "Q": packed(xp, Q),
        "R": packed(xp, R),
        "position": packed(xp, position.astype(np.int32)),
        "column": packed(xp, column),
        "new_Q": new_Q,
        "new_R": new_R,
    }
    _launch(engine, "Update", R, _stack(math.prod(batch), m, n, 2 * k * (m + n)), own)
    return new_Q, new_R


def _spread(xp: Any, array: Array, shape: tuple[int, ...]) -> Array:
    return packed(xp, array if array.shape == shape else xp.broadcast_to(array, shape))


def _stack(count: int, m: int, n: int, entries: int) -> Struct:
    """The path goes by the shape alone, so that no result depends on the rest of its batch."""
    tile = TILE if entries <= MOST_IN_LANES else 1
    return {"count": count, "tile": tile, "rows": m, "columns": n, "which": None}


def _launch(engine: Engine, kernel: str, like: Array, stack: Struct, own: Struct) -> None:
    tasks = -(-stack["count"] // stack["tile"])
    engine.launch(kernel, precision_of(like), tasks, {"stack": stack, **own})


@known_answer("Qr")
def _factors(engine: Engine) -> bool:
    Q, R = qr(engine, **placed(engine, A=[[3, 4], [4, -3]]), mode="reduced")
    return agrees(Q, [[-0.6, -0.8], [-0.8, 0.6]]) and agrees(R, [[-5, 0], [0, -5]])


@known_answer("Lstsq")
def _fits(engine: Engine) -> bool:
    """One for the lanes, and one for the team."""
    given = placed(engine, A=[[[1, 0], [0, 2]], [[1, 1], [1, 1]]], b=[1, 3])
    return agrees(solve(engine, "Lstsq", **given, transposed=False), [[1, 1.5], [1, 1]])


@known_answer("Triangular")
def _substitutes(engine: Engine) -> bool:
    given = placed(engine, A=[[1, 2], [0, 4]], b=[5, 8])
    return agrees(solve(engine, "Triangular", **given, transposed=False), [1, 2])


@known_answer("Update")
def _updates(engine: Engine) -> bool:
    given = placed(engine, Q=[[1, 0], [0, 1]], R=[[1, 3], [0, 4]], position=[0])
    Q, R = update(engine, **given)
    return agrees(Q, [[0.6, -0.8], [0.8, 0.6]]) and agrees(R, [[5], [0]])
