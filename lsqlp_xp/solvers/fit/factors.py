"""Factors a matrix that many fits share, so that each searches among fewer rows."""

from ...kernels.engine import Engine
from ...linalg.batched import epsilon_of, largest, least, nonzero_or_one, norm, quiet
from ...linalg.functions import qr
from ...models.arrays import Array, is_single, namespace
from ..base.instances import Factors

FEWEST_REDUCED = 24  # rows and columns, from which looking for a low rank can pay
WORTH_REDUCING = 0.75  # the rank, as a share of the shorter side
LIKE_ROWS = 2.0**10  # rows that differ by more are weighted, and the light ones are no rounding


@quiet
def shared_factors(A: Array, engine: Engine) -> Factors | None:
    """Of a batch of one matrix, if it is finite and tall. The kernel can use a low rank too."""
    xp = namespace(A)
    _, m, n = A.shape
    may_reduce = engine.launcher is not None and min(m, n) >= FEWEST_REDUCED and not is_single(A)
    if 0 in (m, n) or not (m > n or may_reduce):
        return None
    # One matrix is too little to compile a GPU's kernel for.
    Q, R = qr(A if m > n else A.mT, engine="array" if engine.is_gpu else engine.name, threads=1)
    if not bool(xp.all(xp.isfinite(R))):
        return None
    low = _of_low_rank(A[0, ...]) if may_reduce and _may_have_low_rank(A, R) else None
    return low or (Factors(Q, R) if m > n else None)


def _may_have_low_rank(A: Array, R: Array) -> bool:
    """A quick sign, from unpivoted factors."""
    xp = namespace(A)
    size = R.shape[-1]
    diagonal = xp.reshape(R, (-1,))[:: size + 1]
    faint = xp.abs(diagonal) < 2.0**-36 * norm(R[0, ...].mT)
    rows = largest(xp.abs(A[0, ...]))
    are_alike = largest(rows) < LIKE_ROWS * least(rows)
    return bool(are_alike & (xp.count_nonzero(faint) > int((1 - WORTH_REDUCING) * size)))


def _of_low_rank(A: Array) -> Factors | None:
    """Takes out the longest column, until all that is left of each is rounding error."""
    xp = namespace(A)
    left = A / nonzero_or_one(norm(A.mT))
    Q = left[:, :0]
    while Q.shape[1] <= WORTH_REDUCING * min(A.shape):
        lengths = xp.sum(left * left, axis=0)
        j = int(xp.argmax(lengths))
        if bool(lengths[j] < (4 * epsilon_of(A)) ** 2):
            return Factors(Q[None, ...], (Q.mT @ A)[None, ...])
        q = left[:, j : j + 1]
        for _ in range(2):  # twice is enough to make it orthogonal
            q = q - Q @ (Q.mT @ q)
        q = q / norm(q.mT)
        Q = xp.concat([Q, q], axis=1)
        left = left - Q @ (Q.mT @ left)
    return None
