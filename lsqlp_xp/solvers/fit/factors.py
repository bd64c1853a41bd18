"""Factors a matrix that many fits share, so that each is solved with fewer rows.

If A = Q R and Q has orthonormal columns, then |A x - b|^2 and |R x - Q'b|^2 differ by a constant. R
has n rows if A is tall, and fewer still if A has a low rank.

Householder's method keeps the digits of rows that differ widely in size only if the heavy rows come
first, and the longest column leads at each step (Powell and Reid; Cox and Higham). So such a matrix
is sorted and pivoted. Its R is then a triangle with the columns in another order.
"""

from ...kernels.engine import Engine
from ...linalg.batched import (
    epsilon_of,
    gather_columns,
    gather_rows,
    largest,
    least,
    nonzero_or_one,
    norm,
    quiet,
)
from ...linalg.functions import qr
from ...models.arrays import Array, is_float32, namespace
from ..base.instances import Factors
from ..base.masked import update_where
from .heavy_rows import row_spread

LOW_RANK_MIN_SIZE = 24  # Looking for a low rank can pay from this many rows and columns.
LOW_RANK_SHARE = 0.75  # A rank is low if it is at most this share of the shorter side.
# Rows whose sizes differ by more than this are weighted, and the light ones must not be taken for
# rounding error.
MAX_ROW_RATIO = 2.0**10
SORTED_FROM_BITS = 4  # Rows are sorted if their order could cost more than this many bits.


@quiet
def shared_factors(A: Array, engine: Engine) -> Factors | None:
    """Returns the factors of a (1, m, n) matrix, or None if they would save nothing.

    The matrix must be finite, and either tall or of low rank. Only the kernels can use a low rank.
    """
    xp = namespace(A)
    _, m, n = A.shape
    may_reduce = (
        engine.launcher is not None and min(m, n) >= LOW_RANK_MIN_SIZE and not is_float32(A)
    )
    if 0 in (m, n) or not (m > n or may_reduce):
        return None
    Q, R = _qr(A if m > n else A.mT, engine)
    if not bool(xp.all(xp.isfinite(R))):
        return None
    low = _low_rank_factors(A[0, ...]) if may_reduce and _may_have_low_rank(A, R) else None
    return low or (_sorted_if_graded(A, Factors(Q, R), engine) if m > n else None)


@quiet
def tall_factors(A: Array, engine: Engine) -> Factors:
    """Returns the factors of each of a batch of tall matrices."""
    return _sorted_if_graded(A, Factors(*_qr(A, engine)), engine)


def _qr(A: Array, engine: Engine) -> tuple[Array, Array]:
    return qr(A, engine=_engine_name(engine), threads=1)


def _engine_name(engine: Engine) -> str:
    """Returns the engine that factors. On a GPU, "auto" lets a huge matrix skip the kernel."""
    return "auto" if engine.is_gpu and engine.launcher else engine.name


def _sorted_if_graded(A: Array, plain: Factors, engine: Engine) -> Factors:
    """Returns the `plain` factors, or sorted and pivoted ones where the rows differ in size."""
    xp = namespace(A)

    def pivoted(A: Array) -> Factors:
        rows = xp.argsort(-largest(xp.abs(A)), axis=1)
        Q, R, columns = qr(
            gather_rows(A, rows), pivoting=True, engine=_engine_name(engine), threads=1
        )
        Q = gather_rows(Q, xp.argsort(rows, axis=1))
        return Factors(Q, gather_columns(R, xp.argsort(columns, axis=1)))

    return update_where(row_spread(A).above_lightest > SORTED_FROM_BITS, plain, pivoted, A)


def _may_have_low_rank(A: Array, R: Array) -> bool:
    """Returns whether the diagonal of R, from QR without pivoting, suggests a low rank."""
    xp = namespace(A)
    size = R.shape[-1]
    diagonal = xp.reshape(R, (-1,))[:: size + 1]
    tiny = xp.abs(diagonal) < 2.0**-36 * norm(R[0, ...].mT)
    rows = largest(xp.abs(A[0, ...]))
    are_alike = largest(rows) < MAX_ROW_RATIO * least(rows)
    return bool(are_alike & (xp.count_nonzero(tiny) > int((1 - LOW_RANK_SHARE) * size)))


def _low_rank_factors(A: Array) -> Factors | None:
    """Returns the factors of one matrix by Gram-Schmidt with pivoting, if its rank is low.

    Each step projects out the longest remaining column, until what is left of every column is
    rounding error. The result is None if that takes too many steps.
    """
    xp = namespace(A)
    remainder = A / nonzero_or_one(norm(A.mT))
    Q = remainder[:, :0]
    while Q.shape[1] <= LOW_RANK_SHARE * min(A.shape):
        lengths = xp.sum(remainder * remainder, axis=0)
        j = int(xp.argmax(lengths))
        if bool(lengths[j] < (4 * epsilon_of(A)) ** 2):
            return Factors(Q[None, ...], (Q.mT @ A)[None, ...])
        q = remainder[:, j : j + 1]
        for _ in range(2):  # Projecting twice is enough to make q orthogonal.
            q = q - Q @ (Q.mT @ q)
        q = q / norm(q.mT)
        Q = xp.concat([Q, q], axis=1)
        remainder = remainder - Q @ (Q.mT @ remainder)
    return None
