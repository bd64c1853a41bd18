"""The public functions of `lsqlp_xp.linalg`.

Each checks its arguments, and then calls a kernel (fused.py) or the array engine's algorithm.
"""

import math
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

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
    real_number,
)
from ..models.boundary import DELEGATES_GRADIENT, boundary
from . import fused, givens, householder
from .batched import quiet
from .gradient import lstsq_gradient
from .pivoted import pivoted_qr
from .pseudoinverse import solve_with_rank
from .triangular import substitute


@overload
def qr(
    A: ArrayLike | Array,
    mode: Literal["r"],
    *,
    pivoting: Literal[False] = False,
    engine: str = "auto",
    threads: int | None = None,
) -> Array: ...
@overload
def qr(
    A: ArrayLike | Array,
    mode: str = "reduced",
    *,
    pivoting: Literal[False] = False,
    engine: str = "auto",
    threads: int | None = None,
) -> tuple[Array, Array]: ...
@overload
def qr(
    A: ArrayLike | Array,
    mode: str = "reduced",
    *,
    pivoting: bool,
    engine: str = "auto",
    threads: int | None = None,
) -> tuple[Array, ...]: ...
@boundary()
def qr(
    A: ArrayLike | Array,
    mode: str = "reduced",
    *,
    pivoting: bool = False,
    engine: str = "auto",
    threads: int | None = None,
) -> Array | tuple[Array, ...]:
    """Factors each matrix as ``Q @ R``, with Q orthonormal and R upper triangular.

    The signs of Q and R are LAPACK's. As there, each column stays accurate, so ``Q @ R`` can lose a
    row that is much lighter than the others. No result depends on the rest of its batch.

    Parameters
    ----------
    A : (..., m, n) array
    mode : {"reduced", "complete", "r"}
        Q has min(m, n) columns if "reduced", and m if "complete", which `qr_insert` needs. With
        "r" the reduced R is returned alone, as by NumPy, in about half the time.
    pivoting : bool
        Whether to take the longest remaining column at each step, so that the magnitudes on R's
        diagonal fall and reveal the rank. ``Q @ R`` is then ``A[:, P]``, as in SciPy.
    engine : {"auto", "fused", "array"}
    threads : int, optional
        The number of threads for the fused engine on a CPU, where one thread factors each matrix.
        The default is the number of cores that this process may use.

    Returns
    -------
    Q, R : arrays
    P : (..., n) int32 array
        It is the order of the columns, and is returned only with `pivoting`.
    """
    choice("mode", mode, ("reduced", "complete", "r"))
    A = convert(A=A)["A"]
    check_matrix("A", A)
    chosen = engine_at(A, engine, threads)
    if fused.takes(chosen, "Qr", A, math.prod(A.shape[:-2])):
        factors = fused.qr(chosen, A, mode, pivoting=bool(pivoting))
    else:
        factors = pivoted_qr(A, mode) if pivoting else householder.qr(A, mode)
    if mode != "r":
        return factors
    return factors[1:] if pivoting else factors[1]


@overload
def lstsq(
    A: ArrayLike | Array,
    b: ArrayLike | Array,
    *,
    rcond: float | None = None,
    return_rank: Literal[False] = False,
    engine: str = "auto",
    threads: int | None = None,
) -> Array: ...
@overload
def lstsq(
    A: ArrayLike | Array,
    b: ArrayLike | Array,
    *,
    rcond: float | None = None,
    return_rank: Literal[True],
    engine: str = "auto",
    threads: int | None = None,
) -> tuple[Array, Array]: ...
@boundary(DELEGATES_GRADIENT)
def lstsq(
    A: ArrayLike | Array,
    b: ArrayLike | Array,
    *,
    rcond: float | None = None,
    return_rank: bool = False,
    engine: str = "auto",
    threads: int | None = None,
) -> Array | tuple[Array, Array]:
    """Returns the x of least norm among those that minimise ``|A @ x - b|_2``.

    Parameters
    ----------
    A : (..., m, n) array
        It may have any shape and rank. A matrix that many right-hand sides share is factored once.
        Its rows may differ widely in size, in any order.
    b : (..., m) array
        A column, (..., m, 1), gives x as a column.
    rcond : float, optional
        The rank is the number of entries on the diagonal of ``qr(A, pivoting=True)`` that exceed
        `rcond` times the first, and the rest of R is taken as zero. Those entries only estimate
        the singular values, which NumPy cuts, so the two agree where `rcond` lies in a clear gap.
        By default only rounding error is cut, whatever the units of the rows and columns. With
        `rcond`, x has no gradient.
    return_rank : bool
    engine, threads
        These are as for `qr`.

    Returns
    -------
    x : (..., n) array
        It is NaN for an instance whose data are not finite. It is also NaN, with a warning that
        names the cause, if the rows differ so widely in size that no answer can be trusted.
    rank : (...) int32 array
        It is returned only with `return_rank`, and is -1 where A is not finite or there was such a
        warning.

    Notes
    -----
    If heavy rows depend on each other, or the rank is in doubt, the instance is solved again by
    Gaussian elimination, which takes 10 to 20 times as long. A matrix whose scaled columns have a
    condition number k up to about 1e6 may skip that, and its error is then up to k^2 roundings. An
    `rcond` that cuts more than rounding error gives the answer of the pivoted QR alone.

    In float64, a row under about 3e-13 of the rows' geometric mean may be a light observation, or
    only rounding error like sin(pi). That matters if it raises the rank and changes x. It is left
    out if it is over 1e-17 of the largest rows, and fitting it would make x over 7e7 times as
    large. It counts if neither is so. Otherwise the instance is refused. Set such rows to zero if
    they are rounding error, or pass ``rcond=0`` to count them if A has full rank.

    An instance is also refused if it needs rows under 1e-292 of the largest (1e-31 in float32), or
    if the elimination is itself ill-conditioned.
    """
    if rcond is not None and not 0 <= (rcond := real_number("rcond", rcond)) < 1:
        raise ValueError(
            f"rcond must be at least 0 and below 1, or None for the default, not {rcond}"
        )
    A, b_as_given = convert(A=A, b=b).values()
    b = check_vector("b", b_as_given, check_matrix("A", A)[0], "number of rows of A")
    broadcast_batch({"A": A, "b": b}, {"A": 2, "b": 1})
    x, rank = _lstsq(A, b, rcond=rcond, engine=engine, threads=threads)
    x = x[..., None] if b.ndim < b_as_given.ndim else x
    return (x, rank) if return_rank else x


@boundary(lstsq_gradient)
def _lstsq(
    A: Array, b: Array, *, rcond: float | None, engine: str, threads: int | None
) -> tuple[Array, Array]:
    """Solves for arguments that are already checked, which is the form that the gradient needs."""
    return solve_with_rank(engine_at(A, engine, threads), A, b, rcond)


@quiet
@boundary()
def solve_triangular(
    R: ArrayLike | Array,
    b: ArrayLike | Array,
    *,
    transposed: bool = False,
    engine: str = "auto",
    threads: int | None = None,
) -> Array:
    """Solves ``R @ x = b``, or ``R.mT @ x = b``, for an upper triangular R.

    `R` is (..., n, n), and only its upper triangle is read. `b` and the result are (..., n), or
    both are columns. A zero on the diagonal gives that instance infinities or NaN. `engine` and
    `threads` are as for `qr`.
    """
    R, b_as_given = convert(R=R, b=b).values()
    rows, n = check_matrix("R", R)
    if rows != n:
        raise ValueError(f"R must be square, but has shape {tuple(R.shape)}")
    b = check_vector("b", b_as_given, n, "order of R")
    batch = broadcast_batch({"R": R, "b": b}, {"R": 2, "b": 1})
    chosen = engine_at(R, engine, threads)
    if fused.takes(chosen, "Triangular", R, math.prod(batch)):
        x, _ = fused.solve(chosen, "Triangular", R, b, transposed=bool(transposed))
    else:
        x = substitute(R, b + full(R, (*batch, 1), 0.0), transposed=transposed)
    return x[..., None] if b.ndim < b_as_given.ndim else x


@boundary()
def qr_delete(
    Q: ArrayLike | Array,
    R: ArrayLike | Array,
    position: ArrayLike | Array,
    *,
    engine: str = "auto",
    threads: int | None = None,
) -> tuple[Array, Array]:
    """Returns the QR factors of ``Q @ R`` without one of its columns.

    Parameters
    ----------
    Q, R : (..., m, m) and (..., m, n) arrays
        The factors, as from ``qr(A, mode="complete")``. Reduced factors will also do.
    position : int or (...) integer array
        The column to remove, from 0 to n - 1.
    engine, threads
        These are as for `qr`.
    """
    Q, R = convert(Q=Q, R=R).values()
    position = _check_position(position, R, check_matrix("R", R)[1] - 1)
    return _update_factors(engine, threads, Q=Q, R=R, position=position)


@boundary()
def qr_insert(
    Q: ArrayLike | Array,
    R: ArrayLike | Array,
    column: ArrayLike | Array,
    position: ArrayLike | Array,
    *,
    engine: str = "auto",
    threads: int | None = None,
) -> tuple[Array, Array]:
    """Returns the QR factors of ``Q @ R`` with one more column.

    Parameters
    ----------
    Q, R : (..., m, m) and (..., m, n) arrays
        The factors, as from ``qr(A, mode="complete")``.
    column : (..., m) array
    position : int or (...) integer array
        The index that the new column takes, from 0 to n.
    engine, threads
        These are as for `qr`.
    """
    Q, R, column = convert(Q=Q, R=R, column=column).values()
    m, n = check_matrix("R", R)
    if check_matrix("Q", Q) != (m, m):
        raise ValueError('qr_insert needs a square Q, as from qr(A, mode="complete")')
    column = check_vector("column", column, m, "number of rows of Q")
    position = _check_position(position, R, n)
    return _update_factors(engine, threads, Q=Q, R=R, position=position, column=column)


def _check_position(position: ArrayLike | Array, like: Array, last: int) -> Array:
    """Returns `position` as integers on the device of `like`, checked to lie from 0 to `last`."""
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
def _update_factors(engine: str, threads: int | None, **arrays: Array) -> tuple[Array, Array]:
    """Inserts a column into the factors if `arrays` has a "column", and otherwise deletes one."""
    Q = arrays["Q"]
    R = arrays["R"]
    if check_matrix("Q", Q)[1] != R.shape[-2]:
        raise ValueError(f"Q {tuple(Q.shape)} and R {tuple(R.shape)} cannot be multiplied")
    axes = {"Q": 2, "R": 2, "position": 0, "column": 1}
    batch = broadcast_batch(arrays, axes)
    full_batch = {
        name: namespace(R).broadcast_to(v, (*batch, *v.shape[v.ndim - axes[name] :]))
        for name, v in arrays.items()
    }
    chosen = engine_at(R, engine, threads)
    if fused.takes(chosen, "Update", R, math.prod(batch)):
        return fused.update(chosen, **full_batch)
    if "column" in arrays:
        return givens.insert_column(**full_batch)
    return givens.delete_column(**full_batch)
