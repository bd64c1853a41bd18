"""The public functions. Each checks its arguments, and hands them to an engine."""

import math
from typing import Any, Literal, overload

import numpy as np

from ..kernels.choice import engine_at
from ..models.arrays import (
    Array,
    broadcast_batch,
    check_matrix,
    check_vector,
    choice,
    convert,
    device_of,
    full,
    namespace,
)
from ..models.boundary import CARRIED, boundary
from . import fused, givens, householder
from .batched import quiet
from .gradient import lstsq_gradient
from .pseudoinverse import pinv_times
from .triangular import substitute


@overload
def qr(
    A: Any, mode: Literal["r"], *, engine: str = "auto", threads: int | None = None
) -> Array: ...
@overload
def qr(
    A: Any, mode: str = "reduced", *, engine: str = "auto", threads: int | None = None
) -> tuple[Array, Array]: ...
@boundary()
def qr(A: Any, mode: str = "reduced", *, engine: str = "auto", threads: int | None = None) -> Any:
    """Factors each matrix as ``Q @ R``, with Q orthonormal and R upper triangular.

    Parameters
    ----------
    A : (..., m, n) array
    mode : {"reduced", "complete", "r"}
        Q has min(m, n) columns, or m. The column updates need "complete". With "r" the reduced
        R is returned alone, as by NumPy, in about half the time.
    engine : {"auto", "fused", "array"}
    threads : int, optional
        For the fused engine on a CPU, where each matrix has one. By default, the cores that this
        process may use.

    Returns
    -------
    Q, R : arrays
    """
    choice("mode", mode, ("reduced", "complete", "r"))
    A = convert(A=A)["A"]
    check_matrix("A", A)
    on = engine_at(A, engine, threads)
    if fused.takes(on, "Qr", A, math.prod(A.shape[:-2])):
        Q, R = fused.qr(on, A, mode)
    else:
        Q, R = householder.qr(A, mode)
    return R if mode == "r" else (Q, R)


@boundary(CARRIED)
def lstsq(A: Any, b: Any, *, engine: str = "auto", threads: int | None = None) -> Array:
    """The x of least norm among those that minimise ``|A @ x - b|_2``.

    Parameters
    ----------
    A : (..., m, n) array
        Of any shape and rank. A matrix shared by many right sides is factored once.
    b : (..., m) array
        A column, (..., m, 1), gives x as a column.
    engine, threads
        As for `qr`.

    Returns
    -------
    x : (..., n) array
        NaN for an instance whose data are not finite.
    """
    A, given = convert(A=A, b=b).values()
    b = check_vector("b", given, check_matrix("A", A)[0], "number of rows of A")
    broadcast_batch({"A": A, "b": b}, {"A": 2, "b": 1})
    x = _lstsq(A, b, engine=engine, threads=threads)
    return x[..., None] if b.ndim < given.ndim else x


@boundary(lstsq_gradient)
def _lstsq(A: Array, b: Array, *, engine: str, threads: int | None) -> Array:
    return pinv_times(engine_at(A, engine, threads), A, b)


@quiet
@boundary()
def solve_triangular(
    R: Any, b: Any, *, transposed: bool = False, engine: str = "auto", threads: int | None = None
) -> Array:
    """Solves ``R @ x = b``, or ``R.mT @ x = b``, for an upper triangular R.

    `R` is (..., n, n), and only its upper triangle is read. `b` and the result are (..., n), or
    both are columns. A zero on the diagonal gives that instance infinities or NaN. `engine` and
    `threads` are as for `qr`.
    """
    R, given = convert(R=R, b=b).values()
    rows, n = check_matrix("R", R)
    if rows != n:
        raise ValueError(f"R must be square, but has shape {tuple(R.shape)}")
    b = check_vector("b", given, n, "order of R")
    batch = broadcast_batch({"R": R, "b": b}, {"R": 2, "b": 1})
    on = engine_at(R, engine, threads)
    if fused.takes(on, "Triangular", R, math.prod(batch)):
        x = fused.solve(on, "Triangular", R, b, transposed=bool(transposed))
    else:
        x = substitute(R, b + full(R, (*batch, 1), 0.0), transposed=transposed)
    return x[..., None] if b.ndim < given.ndim else x


@boundary()
def qr_delete(
    Q: Any, R: Any, position: Any, *, engine: str = "auto", threads: int | None = None
) -> tuple[Array, Array]:
    """The factors of ``Q @ R`` without one of its columns.

    Parameters
    ----------
    Q, R : (..., m, m) and (..., m, n) arrays
        As from ``qr(A, mode="complete")``. Reduced factors will also do.
    position : int or (...) integer array
        The column to remove, from 0 to n - 1.
    engine, threads
        As for `qr`.
    """
    Q, R = convert(Q=Q, R=R).values()
    position = _position(position, R, check_matrix("R", R)[1] - 1)
    return _updated(engine, threads, Q=Q, R=R, position=position)


@boundary()
def qr_insert(
    Q: Any, R: Any, column: Any, position: Any, *, engine: str = "auto", threads: int | None = None
) -> tuple[Array, Array]:
    """The factors of ``Q @ R`` with one more column.

    Parameters
    ----------
    Q, R : (..., m, m) and (..., m, n) arrays
        As from ``qr(A, mode="complete")``.
    column : (..., m) array
    position : int or (...) integer array
        The index that the new column takes, from 0 to n.
    engine, threads
        As for `qr`.
    """
    Q, R, column = convert(Q=Q, R=R, column=column).values()
    m, n = check_matrix("R", R)
    if check_matrix("Q", Q) != (m, m):
        raise ValueError('qr_insert needs a square Q, as from qr(A, mode="complete")')
    column = check_vector("column", column, m, "number of rows of Q")
    return _updated(engine, threads, Q=Q, R=R, position=_position(position, R, n), column=column)


def _position(position: Any, like: Array, last: int) -> Array:
    xp = namespace(like)
    if isinstance(position, int | list | tuple | np.generic):
        position = np.array(position)
    position = xp.asarray(position, device=device_of(like))
    if not xp.isdtype(position.dtype, "integral"):
        raise TypeError("position must be an integer, or an array of integers")
    position = xp.astype(position, xp.int64)
    if bool(xp.any((position < 0) | (position > last))):
        raise ValueError(f"position must lie between 0 and {last}")
    return position


@quiet
def _updated(engine: str, threads: int | None, **arrays: Array) -> tuple[Array, Array]:
    Q = arrays["Q"]
    R = arrays["R"]
    if check_matrix("Q", Q)[1] != R.shape[-2]:
        raise ValueError(f"Q {tuple(Q.shape)} and R {tuple(R.shape)} cannot be multiplied")
    axes = {"Q": 2, "R": 2, "position": 0, "column": 1}
    batch = broadcast_batch(arrays, axes)
    whole = {
        name: namespace(R).broadcast_to(v, (*batch, *v.shape[v.ndim - axes[name] :]))
        for name, v in arrays.items()
    }
    on = engine_at(R, engine, threads)
    if fused.takes(on, "Update", R, math.prod(batch)):
        return fused.update(on, **whole)
    return givens.insert_column(**whole) if "column" in whole else givens.delete_column(**whole)
