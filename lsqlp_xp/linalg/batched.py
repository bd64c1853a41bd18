"""Small batched operations that keep their shapes and never wait for the device."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..models.arrays import Array, device_of, full, is_single, namespace

P = ParamSpec("P")
T = TypeVar("T")


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Silences NumPy's floating-point warnings: masked code computes both arms of a `where`."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapped


def epsilon_of(like: Array) -> float:
    return 2.0**-23 if is_single(like) else 2.0**-52


def indices(like: Array, count: int) -> Array:
    xp = namespace(like)
    return xp.arange(count, dtype=xp.int64, device=device_of(like))


def identity(like: Array, rows: int, columns: int) -> Array:
    return namespace(like).eye(rows, columns, dtype=like.dtype, device=device_of(like))


def as_real(mask: Array, like: Array) -> Array:
    return namespace(like).astype(mask, like.dtype)


def copy(array: Array) -> Array:
    """A fresh array that may be written to, in row-major order where the library has one."""
    out = namespace(array).empty(array.shape, dtype=array.dtype, device=device_of(array))
    out[...] = array
    return out


def repeated(array: Array, count: int) -> Array:
    """`array`, whose first axis is 1 or `count`, with that axis `count` long."""
    return namespace(array).broadcast_to(array, (count, *array.shape[1:]))


def join(parts: list[Array], axis: int = -1) -> Array:
    """Concatenates arrays whose first axes are 1 or the batch."""
    count = np.broadcast_shapes(*((part.shape[0],) for part in parts))[0]
    return namespace(parts[0]).concat([repeated(part, count) for part in parts], axis=axis)


def times(A: Array, x: Array) -> Array:
    """``A @ x`` for each row x."""
    return x @ A.mT if A.ndim == 2 else (A @ x[..., None])[..., 0]


def times_transposed(A: Array, y: Array) -> Array:
    """``A.mT @ y`` for each row y."""
    return y @ A if A.ndim == 2 else (y[..., None, :] @ A)[..., 0, :]


def dot(a: Array, b: Array) -> Array:
    if isinstance(a, np.ndarray):
        return np.einsum("...i,...i->...", a, b)  # three times as fast as a sum on short axes
    return namespace(a).sum(a * b, axis=-1)


def largest(v: Array, axis: int = -1, *, empty: float = 0.0) -> Array:
    """The maximum along an axis, or `empty` if it has no length."""
    xp = namespace(v)
    return xp.max(v, axis=axis) if v.shape[axis] else xp.sum(v, axis=axis) + empty


def least(v: Array, axis: int = -1) -> Array:
    xp = namespace(v)
    return xp.min(v, axis=axis) if v.shape[axis] else xp.sum(v, axis=axis) + xp.inf


def at_least(v: Array, floor: float) -> Array:
    return namespace(v).maximum(v, full(v, (), floor))


def clipped(v: Array, low: Array, high: Array) -> Array:
    """`v` within its limits. `xp.clip` would wait for a GPU."""
    xp = namespace(v)
    return xp.minimum(xp.maximum(v, low), high)


def nonzero_or_one(v: Array) -> Array:
    return namespace(v).where(v == 0, 1.0, v)


def signs(positive: Array, like: Array) -> Array:
    """1 where the mask is true, and -1 elsewhere."""
    return 2 * as_real(positive, like) - 1


def power_of_two(size: Array) -> Array:
    """A power of two near each size, or 1 for zero and NaN. Dividing by it changes no digit."""
    xp = namespace(size)
    reach = 126.0 if is_single(size) else 1022.0
    exponent = xp.floor(xp.log2(xp.where((size > 0) & xp.isfinite(size), size, 1.0)))
    return two_to_the(-at_least(-at_least(exponent, -reach), -reach))


def two_to_the(exponent: Array) -> Array:
    """Exactly, for whole numbers. CUDA's `pow` may be out in the last digits."""
    if isinstance(exponent, np.ndarray):
        return 2.0**exponent

    def rounded(k: Array) -> Array:
        power = 2.0**k
        wide = power * 4097.0  # Veltkamp's split drops the last twelve bits
        return wide - (wide - power)

    half = namespace(exponent).floor(exponent / 2)  # so that `wide` cannot overflow
    return rounded(half) * rounded(exponent - half)


def norm(v: Array) -> Array:
    """The 2-norm along the last axis, scaled so that no square overflows or vanishes."""
    xp = namespace(v)
    size = nonzero_or_one(largest(xp.abs(v)))
    scaled = v / size[..., None]
    return size * xp.sqrt(dot(scaled, scaled))


def best(score: Array) -> tuple[Array, Array]:
    """The position of each row's largest score, and that score. NaN must not be among them."""
    index = namespace(score).argmax(score, axis=-1)
    return index, pick(score, index)


def gather(v: Array, index: Array) -> Array:
    """``v[b, index[b, k]]`` for a batch of rows. A flat `take` is the quickest form everywhere."""
    xp = namespace(v)
    count, size = v.shape
    flat = xp.reshape(index + size * indices(v, count)[:, None], (-1,))
    return xp.reshape(xp.take(xp.reshape(v, (-1,)), flat), index.shape)


def pick(v: Array, index: Array) -> Array:
    """``v[b, index[b]]``."""
    return gather(v, index[:, None])[:, 0]


def gather_rows(M: Array, index: Array) -> Array:
    """``M[b, index[b, k], :]``."""
    xp = namespace(M)
    count, rows, columns = M.shape
    flat = xp.reshape(index + rows * indices(M, count)[:, None], (-1,))
    taken = xp.take(xp.reshape(M, (count * rows, columns)), flat, axis=0)
    return xp.reshape(taken, (*index.shape, columns))


def gather_columns(M: Array, index: Array) -> Array:
    """``M[b, :, index[b, k]]``."""
    xp = namespace(M)
    count, rows, columns = M.shape
    starts = xp.reshape(columns * indices(M, count * rows), (count, rows, 1))
    flat = xp.reshape(starts + index[:, None, :], (-1,))
    return xp.reshape(xp.take(xp.reshape(M, (-1,)), flat), (count, rows, index.shape[1]))


def true_first(mask: Array) -> Array:
    """The positions along the last axis: those where the mask is true, then the rest, in order."""
    xp = namespace(mask)
    return xp.argsort(xp.astype(~mask, xp.int8), axis=-1, stable=True)


def one_hot(index: Array, size: int) -> Array:
    return indices(index, size) == index[..., None]


def choose(mask: Array, chosen: Any, other: Array) -> Array:
    """`where` with one flag for each instance."""
    xp = namespace(other)
    return xp.where(xp.reshape(mask, (mask.shape[0],) + (1,) * (other.ndim - 1)), chosen, other)
