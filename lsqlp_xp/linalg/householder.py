"""Blocked Householder QR in compact WY form.

A reflector is H = I - tau v v' with a leading 1 in v, as in LAPACK, and tau = 0 is the identity.
The product of a block's reflectors is I - V T V' with T triangular (Schreiber and Van Loan,
1989), so the rest of the matrix is updated by matrix products.
"""

from numpy.typing import ArrayLike

from ..models.arrays import Array, check_matrix, check_vector, convert, full, namespace
from ..models.boundary import HoldsArrays, boundary
from .batched import (
    as_real,
    best,
    copy,
    identity,
    indices,
    nonzero_or_one,
    norm,
    one_hot,
    pick,
    quiet,
    times,
    times_transposed,
)

BLOCK = 16  # A block has this many reflectors.


def reflector(lead: Array, others: Array) -> tuple[Array, Array, Array]:
    """Finds the reflector that takes the vector (lead, others) to (head, 0).

    Returns v without its leading 1, tau and head.
    """
    xp = namespace(others)
    rest = norm(others)
    head = xp.where(rest == 0, lead, -xp.copysign(xp.hypot(lead, rest), lead))
    tau = xp.where(rest == 0, 0.0, 1 - lead / nonzero_or_one(head))
    tail = others / nonzero_or_one(head)[..., None] / -nonzero_or_one(tau)[..., None]
    return tail, tau, head


def reflect_column(M: Array, column: Array, row: Array, wanted: Array) -> Array:
    """Returns M with one column of each matrix zeroed below `row`, by a reflection of its rows.

    Each instance has its own `column` and `row`, and is reflected only if it is `wanted`. The
    largest entry is first swapped up to that row, which keeps rows of very different weight
    accurate.
    """
    xp = namespace(M)
    _, m, n = M.shape
    chosen = one_hot(column, n) & wanted[:, None]
    place = indices(M, m)
    entries = xp.where(place >= row[:, None], times(M, as_real(chosen, M)), 0.0)
    top, _ = best(xp.abs(entries))
    top = xp.where(wanted, top, xp.zeros_like(top))
    row = xp.where(wanted, row, top)
    here = one_hot(row, m)
    there = one_hot(top, m)
    at_row, at_top = (times_transposed(M, as_real(mask, M))[:, None, :] for mask in (here, there))
    M = xp.where(here[..., None], at_top, xp.where(there[..., None], at_row, M))
    others = xp.where(here, 0.0, xp.where(there, pick(entries, row)[:, None], entries))
    tail, tau, head = reflector(pick(entries, top), others)
    v = xp.where(here, 1.0, tail)
    M = M - (tau[:, None] * v)[..., None] * times_transposed(M, v)[:, None, :]
    exact = chosen[:, None, :] & (place >= row[:, None])[..., None]
    return xp.where(exact, xp.where(here, head[:, None], 0.0)[..., None], M)


class Householder(HoldsArrays):
    """The QR factorisation of each (m, n) matrix of a batch, with Q kept as its reflectors.

    Attributes
    ----------
    R : (..., min(m, n), n) array
    """

    @quiet
    @boundary()
    def __init__(self, A: ArrayLike | Array) -> None:
        A = convert(A=A)["A"]
        self._rows, n = check_matrix("A", A)
        steps = min(self._rows, n)
        # Columns are stored as rows, so that every vector is contiguous.
        W = copy(A.mT)
        self._blocks: tuple[tuple[int, Array, Array], ...] = ()
        for first in range(0, steps, BLOCK):
            end = min(first + BLOCK, steps)
            V, T = _factor_panel(W, first, end)
            self._blocks += ((first, V, T),)
            if end < n:
                W[..., end:, first:] -= W[..., end:, first:] @ V.mT @ T @ V
        self.R = copy(W[..., :steps].mT)

    @boundary()
    def apply(self, b: ArrayLike | Array, *, transposed: bool = False) -> Array:
        """Returns ``Q @ b``, or ``Q.mT @ b`` if `transposed`, for each row b of length m."""
        b = convert(R=self.R, b=b)["b"]
        b = check_vector("b", b, self._rows, "number of rows of A")
        return self._apply_to_rows(b[..., None, :], transposed)[..., 0, :]

    @boundary()
    def q(self, columns: int) -> Array:
        """Returns the first `columns` columns of Q."""
        return copy(self._apply_to_rows(identity(self.R, columns, self._rows), False).mT)

    @quiet
    def _apply_to_rows(self, rows: Array, transposed: bool) -> Array:
        """Multiplies each row of the matrices `rows` by Q or its transpose, a block at a time."""
        rows = rows + full(self.R, (*self.R.shape[:-2], 1, 1), 0.0)
        for first, V, T in self._blocks if transposed else reversed(self._blocks):
            rows[..., first:] -= rows[..., first:] @ V.mT @ (T if transposed else T.mT) @ V
        return rows


def _factor_panel(W: Array, first: int, end: int) -> tuple[Array, Array]:
    """Factors columns `first` to `end` - 1 of a matrix in place, given its transpose W.

    Returns the block's reflectors, as the rows of V, and its triangle T.
    """
    size = end - first
    batch = tuple(W.shape[:-2])
    V = full(W, (*batch, size, W.shape[-1] - first), 0.0)
    T = full(W, (*batch, size, size), 0.0)
    for k in range(size):
        # The block's earlier reflectors are applied to this column all at once, which takes a few
        # thin products in place of k updates.
        column = W[..., first + k, first:]
        if k:
            weights = times_transposed(T[..., :k, :k], times(V[..., :k, :], column))
            column = column - times_transposed(V[..., :k, :], weights)
        tail, tau, head = reflector(column[..., k], column[..., k:][..., 1:])
        V[..., k, k] = 1.0
        W[..., first + k, first : first + k] = column[..., :k]
        W[..., first + k, first + k] = head
        if tail.shape[-1]:
            V[..., k, k + 1 :] = tail
            W[..., first + k, first + k + 1 :] = 0.0
        overlap = times(V[..., :k, :], V[..., k, :])
        T[..., :k, k] = -tau[..., None] * times(T[..., :k, :k], overlap)
        T[..., k, k] = tau
    return V, T


def qr(A: Array, mode: str = "reduced") -> tuple[Array, Array]:
    """Returns Q and R for each matrix. In mode "r", Q has no columns."""
    factors = Householder(A)
    R = factors.R
    if mode == "complete":
        zeros = full(R, (*R.shape[:-2], A.shape[-2] - R.shape[-2], R.shape[-1]), 0.0)
        R = namespace(R).concat([R, zeros], axis=-2)
    return factors.q(0 if mode == "r" else R.shape[-2]), R
