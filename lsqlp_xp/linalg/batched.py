"""Small operations on batches of vectors and matrices, which the array engine is built from.

They work in any array-API library. No result's shape depends on the data, so none of them waits for
a GPU. An argument called `like` only lends its library and device, and its type where the result is
real.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from ..models.arrays import Array, device_of, full, is_float32, namespace

P = ParamSpec("P")
T = TypeVar("T")


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Decorates a function to run without NumPy's floating-point warnings.

    Masked code computes both arms of a `where`, and the arm that is discarded may divide by zero.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapped


def epsilon_of(like: Array) -> float:
    """Returns the machine epsilon of the array's floating type."""
    return 2.0**-23 if is_float32(like) else 2.0**-52


def indices(like: Array, count: int) -> Array:
    """Returns the integers from 0 to `count` - 1."""
    xp = namespace(like)
    return xp.arange(count, dtype=xp.int64, device=device_of(like))


def identity(like: Array, rows: int, columns: int) -> Array:
    return namespace(like).eye(rows, columns, dtype=like.dtype, device=device_of(like))


def as_real(mask: Array, like: Array) -> Array:
    """Returns a boolean mask as zeros and ones."""
    return namespace(like).astype(mask, like.dtype)


def copy(array: Array) -> Array:
    """Returns a writable copy of an array, in row-major order where the library has an order."""
    out = namespace(array).empty(array.shape, dtype=array.dtype, device=device_of(array))
    out[...] = array
    return out


def repeated(array: Array, count: int) -> Array:
    """Broadcasts the first axis of `array`, whose length is 1 or `count`, to length `count`."""
    return namespace(array).broadcast_to(array, (count, *array.shape[1:]))


def join(parts: list[Array], axis: int = -1) -> Array:
    """Concatenates arrays, after broadcasting their first axes, which are 1 or the batch's size."""
    count = np.broadcast_shapes(*((part.shape[0],) for part in parts))[0]
    return namespace(parts[0]).concat([repeated(part, count) for part in parts], axis=axis)


def times(A: Array, x: Array) -> Array:
    """Returns ``A @ x`` for each row x."""
    return x @ A.mT if A.ndim == 2 else (A @ x[..., None])[..., 0]


def times_transposed(A: Array, y: Array) -> Array:
    """Returns ``A.mT @ y`` for each row y."""
    return y @ A if A.ndim == 2 else (y[..., None, :] @ A)[..., 0, :]


def dot(a: Array, b: Array) -> Array:
    """Returns the inner products along the last axis."""
    if isinstance(a, np.ndarray):
        # On short axes, einsum is three times as fast as a sum.
        return np.einsum("...i,...i->...", a, b)
    return namespace(a).sum(a * b, axis=-1)


def largest(v: Array, axis: int = -1, *, empty: float = 0.0) -> Array:
    """Returns the maximum along an axis, or `empty` if the axis has length zero."""
    xp = namespace(v)
    return xp.max(v, axis=axis) if v.shape[axis] else xp.sum(v, axis=axis) + empty


def least(v: Array, axis: int = -1) -> Array:
    """Returns the minimum along an axis, or infinity if the axis has length zero."""
    xp = namespace(v)
    return xp.min(v, axis=axis) if v.shape[axis] else xp.sum(v, axis=axis) + xp.inf


def at_least(v: Array, floor: float) -> Array:
    """Returns `v` with each entry below `floor` raised to it."""
    return namespace(v).maximum(v, full(v, (), floor))


def clipped(v: Array, low: Array, high: Array) -> Array:
    """Returns `v` clipped to its limits. `xp.clip` does the same, but would wait for a GPU."""
    xp = namespace(v)
    return xp.minimum(xp.maximum(v, low), high)


def nonzero_or_one(v: Array) -> Array:
    """Returns `v` with its zeros replaced by ones, which makes it safe to divide by."""
    return namespace(v).where(v == 0, 1.0, v)


def signs(positive: Array, like: Array) -> Array:
    """Returns 1 where the mask is true, and -1 elsewhere."""
    return 2 * as_real(positive, like) - 1


def power_of_two(size: Array) -> Array:
    """Rounds each size down to a power of two, by which one can divide without rounding error.

    The result is 1 for a size that is not positive and finite. Its exponent is limited, so that
    both the result and its reciprocal are normal numbers.
    """
    xp = namespace(size)
    limit = 126.0 if is_float32(size) else 1022.0
    exponent = xp.floor(xp.log2(xp.where((size > 0) & xp.isfinite(size), size, 1.0)))
    return two_to_the(-at_least(-at_least(exponent, -limit), -limit))


def two_to_the(exponent: Array) -> Array:
    """Returns 2 to a whole power exactly, although CUDA's `pow` may be out in the last digits."""
    if isinstance(exponent, np.ndarray):
        return 2.0**exponent

    def rounded(k: Array) -> Array:
        power = 2.0**k
        wide = power * 4097.0  # Veltkamp's split drops the last twelve bits.
        return wide - (wide - power)

    # The power is made in two halves, so that `wide` cannot overflow.
    half = namespace(exponent).floor(exponent / 2)
    return rounded(half) * rounded(exponent - half)


def norm(v: Array) -> Array:
    """Returns the 2-norm along the last axis, scaled so that no square overflows or vanishes."""
    xp = namespace(v)
    size = nonzero_or_one(largest(xp.abs(v)))
    scaled = v / size[..., None]
    return size * xp.sqrt(dot(scaled, scaled))


def best(score: Array) -> tuple[Array, Array]:
    """Returns the position of each row's largest score, and that score. No score may be NaN."""
    index = namespace(score).argmax(score, axis=-1)
    return index, pick(score, index)


def gather(v: Array, index: Array) -> Array:
    """Returns ``v[b, index[b, k]]`` for each instance b and each k.

    It uses a flat `take`, which is the quickest form in every library.
    """
    xp = namespace(v)
    count, size = v.shape
    flat = xp.reshape(index + size * indices(v, count)[:, None], (-1,))
    return xp.reshape(xp.take(xp.reshape(v, (-1,)), flat), index.shape)


def pick(v: Array, index: Array) -> Array:
    """Returns ``v[b, index[b]]`` for each instance b."""
    return gather(v, index[:, None])[:, 0]


def gather_rows(M: Array, index: Array) -> Array:
    """Returns ``M[b, index[b, k], :]`` for each instance b and each k."""
    xp = namespace(M)
    count, rows, columns = M.shape
    flat = xp.reshape(index + rows * indices(M, count)[:, None], (-1,))
    taken = xp.take(xp.reshape(M, (count * rows, columns)), flat, axis=0)
    return xp.reshape(taken, (*index.shape, columns))


def gather_columns(M: Array, index: Array) -> Array:
    """Returns ``M[b, :, index[b, k]]`` for each instance b and each k."""
    xp = namespace(M)
    count, rows, columns = M.shape
    starts = xp.reshape(columns * indices(M, count * rows), (count, rows, 1))
    flat = xp.reshape(starts + index[:, None, :], (-1,))
    return xp.reshape(xp.take(xp.reshape(M, (-1,)), flat), (count, rows, index.shape[1]))


def true_first(mask: Array) -> Array:
    """Returns the positions along the last axis where the mask is true, followed by the others.

    Both groups are in increasing order.
    """
    xp = namespace(mask)
    return xp.argsort(xp.astype(~mask, xp.int8), axis=-1, stable=True)


def one_hot(index: Array, size: int) -> Array:
    """Returns a mask of length `size` for each index, which is true only at that index."""
    return indices(index, size) == index[..., None]


def choose(mask: Array, chosen: Array | float, other: Array) -> Array:
    """Takes each instance from `chosen` where its flag in `mask` is true, and else from `other`."""
    xp = namespace(other)
    return xp.where(xp.reshape(mask, (mask.shape[0],) + (1,) * (other.ndim - 1)), chosen, other)
