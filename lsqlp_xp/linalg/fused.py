"""The fused engine's linear algebra, which launches the kernels of kernels/src/linalg.

The callers have checked the shapes of the arguments, and have asked `takes` first, so no array is
empty. The module ends with the known-answer tests that these kernels must pass on a GPU.
"""

import math

import numpy as np

from ..kernels.arguments import Struct
from ..kernels.engine import Engine, packed, precision_of
from ..kernels.grid import WHOLE_WARPS, Teams
from ..kernels.known_answers import agrees, known_answer, placed
from ..models.arrays import Array, Namespace, to_numpy

# A task takes this many small instances. It is a multiple of the number of lanes on every device.
TILE = 32
# An instance with up to this many entries is small, and gets one vector lane. With larger ones, a
# full set of lanes would outgrow the cache.
MOST_IN_LANES = 1280
# A GPU's cache cannot hold a matrix for each lane, so shared memory pays even if few warps fit.
IN_LANES = Teams(least_occupancy=0.18)
# On a GPU a kernel gives each matrix to one warp, and the array engine spends a millisecond on each
# column. Where a matrix's longer side, times 1 + shorter side / 250, exceeds LARGE_ON_GPU, the
# kernel is faster only in a batch of at least FEWEST_LARGE_ON_GPU.
LARGE_ON_GPU = 10_000
FEWEST_LARGE_ON_GPU = 64
# A CPU's thread factors a matrix many times as fast as a warp does. From LEAST_FOR_HOST entries on,
# that repays the trip to the host if there is a thread for each matrix. Beyond LARGE_ON_HOST, which
# is measured like LARGE_ON_GPU, the array engine is faster still.
LEAST_FOR_HOST = 8192
LARGE_ON_HOST = 30_000


def takes(engine: Engine, kernel: str, A: Array, count: int) -> bool:
    """Returns whether to use this kernel, and not the array engine, for `count` instances of A."""
    if 0 in A.shape[-2:] or count == 0:
        return False
    if _faster_host(engine, kernel, A, count):
        return True
    is_large = _work_per_column(A) > LARGE_ON_GPU
    if engine.is_gpu and engine.is_auto and is_large and count < FEWEST_LARGE_ON_GPU:
        return False
    return engine.can_launch(kernel, precision_of(A))


def _work_per_column(A: Array) -> float:
    shorter, longer = sorted(A.shape[-2:])
    return longer * (1 + shorter / 250)


def _faster_host(engine: Engine, kernel: str, A: Array, count: int) -> Engine | None:
    """Returns the CPU's engine, if it should take `count` instances of A from a GPU."""
    if not (engine.is_gpu and engine.is_auto and kernel in ("Qr", "Lstsq")):
        return None
    suits = math.prod(A.shape[-2:]) >= LEAST_FOR_HOST and _work_per_column(A) <= LARGE_ON_HOST
    if not suits or count > engine.threads:
        return None
    host = Engine.on_host(engine.threads)
    return host if host.launcher else None


def qr(engine: Engine, A: Array, mode: str, *, pivoting: bool = False) -> tuple[Array, ...]:
    """Returns Q, R and the order of any pivots for each matrix. In mode "r", Q has no columns."""
    xp = engine.kernels.xp
    *batch, m, n = A.shape
    if host := _faster_host(engine, "Qr", A, math.prod(batch)):
        return tuple(map(engine.put, qr(host, to_numpy(A), mode, pivoting=pivoting)))
    rows = m if mode == "complete" else min(m, n)
    columns = 0 if mode == "r" else rows
    Q = xp.empty((*batch, m, columns), A.dtype)
    R = xp.empty((*batch, rows, n), A.dtype)
    order = xp.empty((*batch, n), np.int32) if pivoting else None
    arguments = {"r_rows": rows, "q_columns": columns, "A": packed(xp, A), "Q": Q, "R": R}
    stack = _stack(math.prod(batch), m, n, m * max(n, columns))
    _launch(engine, "Qr", A, stack, arguments | {"order": order})
    return (Q, R, order) if pivoting else (Q, R)


def solve(
    engine: Engine, kernel: str, A: Array, b: Array, *, transposed: bool, rcond: float | None = None
) -> tuple[Array, Array]:
    """Solves with A, or its transpose, for each row b, by the "Lstsq" or the "Triangular" kernel.

    Returns x, and each instance's rank from the first kernel or None from the second.
    A matrix that several instances share is passed to the kernel only once.
    """
    xp = engine.kernels.xp
    m, n = A.shape[-2:]
    batch = np.broadcast_shapes(A.shape[:-2], b.shape[:-1])
    count = math.prod(batch)
    # A batch axis that was broadcast has a stride of zero, and is cut back to one matrix.
    A = A[tuple(slice(None if step else 1) for step in A.strides[:-2])]
    if host := _faster_host(engine, kernel, A, count):
        sides = np.broadcast_to(to_numpy(b), (*batch, b.shape[-1]))
        found = solve(host, kernel, to_numpy(A), sides, transposed=transposed, rcond=rcond)
        return engine.put(found[0]), engine.put(found[1])
    matrices = math.prod(A.shape[:-2])
    stack = _stack(count, m, n, m * n)
    sides = _broadcast_packed(xp, b, (*batch, b.shape[-1])).reshape(count, -1)
    order = None
    if 1 < matrices < count:
        # Instances that share a matrix are put next to each other, so that it is factored once.
        numbers = xp.arange(matrices, dtype=np.int32).reshape(A.shape[:-2])
        which = _broadcast_packed(xp, numbers, batch).reshape(count)
        order = xp.argsort(which)
        stack["which"], sides = which[order], sides[order]
    x = xp.empty((count, m if transposed else n), A.dtype)
    rank = xp.empty(count, np.int32) if kernel == "Lstsq" else None
    arguments = {"transposed": int(transposed), "rcond": -1.0 if rcond is None else rcond}
    _launch(
        engine, kernel, A, stack, arguments | {"A": packed(xp, A), "b": sides, "x": x, "rank": rank}
    )
    back = slice(None) if order is None else xp.argsort(order)
    return x[back].reshape(*batch, -1), None if rank is None else rank[back].reshape(batch)


def update(
    engine: Engine, Q: Array, R: Array, position: Array, column: Array | None = None
) -> tuple[Array, Array]:
    """Returns the factors with `column` inserted at `position`, or else with that column deleted.

    All arguments must have the same batch shape.
    """
    xp = engine.kernels.xp
    *batch, m, k = Q.shape
    n = R.shape[-1]
    new_Q = xp.empty(Q.shape, Q.dtype)
    new_R = xp.empty((*batch, k, n - 1 if column is None else n + 1), Q.dtype)
    arguments = {
        "r_rows": k,
        "inserts": int(column is not None),
        "Q": packed(xp, Q),
        "R": packed(xp, R),
        "position": packed(xp, position.astype(np.int32)),
        "column": packed(xp, column),
        "new_Q": new_Q,
        "new_R": new_R,
    }
    _launch(engine, "Update", R, _stack(math.prod(batch), m, n, 2 * k * (m + n)), arguments)
    return new_Q, new_R


def _broadcast_packed(xp: Namespace, array: Array, shape: tuple[int, ...]) -> Array:
    return packed(xp, array if array.shape == shape else xp.broadcast_to(array, shape))


def _stack(count: int, m: int, n: int, entries: int) -> Struct:
    """Returns the `Stack` struct that describes `count` matrices of shape (m, n) to a kernel.

    `entries` measures the work on one instance, and decides whether it gets a lane or a whole task.
    The size of the batch plays no part, so that no result depends on the rest of its batch.
    """
    tile = TILE if entries <= MOST_IN_LANES else 1
    return {"count": count, "tile": tile, "rows": m, "columns": n, "which": None}


def _launch(engine: Engine, kernel: str, like: Array, stack: Struct, arguments: Struct) -> None:
    tasks = -(-stack["count"] // stack["tile"])
    teams = IN_LANES if stack["tile"] > 1 else WHOLE_WARPS
    engine.launch(kernel, precision_of(like), tasks, {"stack": stack, **arguments}, teams)


@known_answer("Qr")
def _check_qr(engine: Engine) -> bool:
    Q, R = qr(engine, **placed(engine, A=[[3, 4], [4, -3]]), mode="reduced")
    _, pivoted, order = qr(engine, **placed(engine, A=[[3, 8], [4, -6]]), mode="r", pivoting=True)
    plain = agrees(Q, [[-0.6, -0.8], [-0.8, 0.6]]) and agrees(R, [[-5, 0], [0, -5]])
    return plain and agrees(pivoted, [[-10, 0], [0, 5]]) and order.get().tolist() == [1, 0]


@known_answer("Lstsq")
def _check_lstsq(engine: Engine) -> bool:
    """Tests a matrix for a lane, and two that need a team: a singular one and a weighted one."""
    A = [[[1, 0], [0, 2]], [[1, 1], [1, 1]], [[0, 1], [4096, 4096]]]
    data = placed(engine, A=A, b=[[1, 3], [1, 3], [1, 12288]])
    x, rank = solve(engine, "Lstsq", **data, transposed=False)
    return agrees(x, [[1.0, 1.5], [1.0, 1.0], [2.0, 1.0]]) and rank.get().tolist() == [2, 1, 2]


@known_answer("Triangular")
def _check_triangular(engine: Engine) -> bool:
    data = placed(engine, A=[[1, 2], [0, 4]], b=[5, 8])
    return agrees(solve(engine, "Triangular", **data, transposed=False)[0], [1, 2])


@known_answer("Update")
def _check_update(engine: Engine) -> bool:
    data = placed(engine, Q=[[1, 0], [0, 1]], R=[[1, 3], [0, 4]], position=[0])
    Q, R = update(engine, **data)
    return agrees(Q, [[0.6, -0.8], [0.8, 0.6]]) and agrees(R, [[5], [0]])
