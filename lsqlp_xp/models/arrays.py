"""Converts and checks a caller's arguments, and holds small helpers for arrays of any library.

The package takes arrays of any library that follows the Python array API standard. `convert` brings
the arguments of one call to one library, device and floating type. The checkers raise errors that
name the argument, which is why each takes its `name` first.
"""

import math
import numbers
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, Protocol, TypeAlias, TypeGuard, TypeVar

import array_api_compat as compat
import numpy as np
import numpy.typing as npt


class SupportsDLPack(Protocol):
    """An array of any library that follows the standard, whether or not NumPy can read it."""

    def __dlpack_device__(self) -> tuple[int, int]: ...


# The standard defines no type for an array, so a checker cannot see into this one.
Array: TypeAlias = Any
Arrays: TypeAlias = dict[str, Array]
# A caller may pass any of these for an array, and `convert` makes an `Array` of it.
ArrayLike: TypeAlias = npt.ArrayLike | SupportsDLPack
# A namespace is the module that holds the standard's functions for one library, usually named `xp`.
Namespace: TypeAlias = ModuleType

Option = TypeVar("Option", bound=str)

_FLOAT32 = np.dtype("float32")
_FLOAT64 = np.dtype("float64")
_NUMPY = (np.ndarray, np.generic)
_NUMPY_OR_BUILTIN = (*_NUMPY, list, tuple, float, int)


def namespace(array: Array) -> Namespace:
    """Returns the array API namespace of `array`.

    NumPy's arrays get NumPy itself, which follows the standard and is quicker than a wrapper.
    """
    return np if isinstance(array, _NUMPY) else compat.array_namespace(array)


def is_cupy(array: Array) -> bool:
    return not isinstance(array, _NUMPY) and compat.is_cupy_array(array)


def device_of(array: Array) -> object:
    """Returns the array's device, in the form that its library takes as ``device=``."""
    return "cpu" if isinstance(array, _NUMPY) else compat.device(array)


def to_numpy(array: Array) -> np.ndarray:
    """Returns an array of any library and device as a NumPy array. It waits for the device."""
    if isinstance(array, _NUMPY):
        return np.asarray(array)
    if compat.is_cupy_array(array):
        return array.get()
    if compat.is_torch_array(array):
        return array.detach().cpu().numpy()
    return np.asarray(array) if compat.is_jax_array(array) else np.from_dlpack(array, device="cpu")


def full(like: Array, shape: tuple[int, ...], value: float, dtype: object = None) -> Array:
    """Returns a constant array in the library and on the device of `like`.

    Its type is `dtype`, which must be one of that library's, or by default the type of `like`.
    """
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).full(shape, value, dtype=dtype, device=device_of(like))


def is_float32(array: Array) -> bool:
    """Returns whether the array has single precision, which is float32."""
    return bool(
        array.dtype == (_FLOAT32 if type(array) is np.ndarray else namespace(array).float32)
    )


def has_float64(like: Array) -> bool:
    """Returns whether the device of `like` supports float64. Apple's GPUs do not."""
    try:
        return not is_float32(full(like, (1,), 0.0, namespace(like).float64))
    except (TypeError, ValueError):
        return False


def convert(**named: object) -> Arrays:
    """Returns the arguments as real arrays of one library, device and type, under the same names.

    Arguments that are arrays of a library other than NumPy decide the library and the device. The
    type is float32 if the arguments include a float32 array and no float64 one, and is otherwise
    float64. An array that needs no conversion is not copied.
    """
    arrays: Arrays = {}
    like = None
    single = double = False
    for name, value in named.items():
        if type(value) is np.ndarray and value.dtype is _FLOAT64:
            double = True
        elif type(value) is float:
            value = np.array(value)
        elif is_foreign(value):
            if like is not None and not same_library_and_device(like, value):
                raise TypeError(
                    f"{name} is not in the same array library and device as the other inputs"
                )
            like = value
            xp = namespace(like)
            if xp.isdtype(like.dtype, "complex floating"):
                raise TypeError(f"{name} is complex; only real numbers are supported")
            single |= like.dtype == xp.float32
            double |= like.dtype == xp.float64
        else:
            decides_type = hasattr(value, "ndim") and value.ndim > 0  # Lists and scalars do not.
            value = _as_numpy(name, value)
            single |= decides_type and value.dtype == _FLOAT32
            double |= decides_type and value.dtype == _FLOAT64
        arrays[name] = value
    dtype = _FLOAT32 if single and not double else _FLOAT64
    if like is None:
        return {name: _cast(array, dtype) for name, array in arrays.items()}
    xp = namespace(like)
    device = device_of(like)
    for name, array in arrays.items():
        if isinstance(array, np.ndarray):
            array = xp.asarray(np.array(_cast(array, dtype)), device=device)
        arrays[name] = xp.astype(array, getattr(xp, dtype.name), copy=False)
    return arrays


def is_foreign(value: object) -> TypeGuard[Array]:
    """Returns whether `value` is an array of a library other than NumPy."""
    return not isinstance(value, _NUMPY_OR_BUILTIN) and compat.is_array_api_obj(value)


def wants_gradient(value: object) -> bool:
    """Returns whether `value` is a tensor whose uses PyTorch is recording for a gradient."""
    return getattr(value, "requires_grad", False) is True and sys.modules["torch"].is_grad_enabled()


def same_library_and_device(first: Array, second: Array) -> bool:
    """Returns whether two arrays belong to the same library and lie on the same device."""
    return namespace(first) is namespace(second) and device_of(first) == device_of(second)


def _as_numpy(name: str, value: object) -> np.ndarray:
    """Returns a list, scalar, table or sparse matrix as a dense NumPy array of real numbers.

    Masked entries become NaN.
    """
    if value is None:
        raise TypeError(f"{name} is missing: it must be an array of numbers, not None")
    if hasattr(value, "toarray") and hasattr(value, "shape"):
        if math.prod(value.shape) > 50_000_000:
            raise ValueError(
                f"{name} has shape {value.shape}; it would be made dense here, and the limit "
                "for that is 50 million entries"
            )
        value = value.toarray()
    elif isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.result_type(value, np.float32)), np.nan)
    try:
        array = given = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(_FLOAT64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    except RuntimeError as error:
        raise TypeError(
            f"{name} is a sequence of tensors, whose gradients would be lost; "
            "join them with torch.stack"
        ) from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; only real numbers are supported")
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold numbers, not values of type {array.dtype}")
    refuse_longdouble(name, given)
    return array


def refuse_longdouble(name: str, value: object) -> None:
    """Raises a TypeError if a number, an array or a list holds more digits than float64 keeps.

    Somebody who chose `longdouble` wants those digits, and would be misled by an answer without.
    """
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize > 8:
        raise TypeError(
            f"{name} is longdouble, but the solvers work in float64, which would drop its further "
            "digits. To round it yourself, use .astype(float)"
        )
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = list(value.flat)
    for item in value if isinstance(value, list | tuple) else ():
        if type(item) is not float:
            refuse_longdouble(name, item)


def _cast(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Returns the array in this type. A number too large for it silently becomes infinite."""
    if array.dtype == dtype:
        return array
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def check_matrix(name: str, A: Array) -> tuple[int, int]:
    """Returns the numbers of rows and columns, or raises ValueError if `A` has too few axes."""
    if A.ndim < 2:
        raise ValueError(
            f"{name} must have shape (..., rows, columns), but has shape {tuple(A.shape)}; "
            f"for a single row pass [{name}]"
        )
    return A.shape[-2], A.shape[-1]


def check_vector(name: str, v: Array, size: int, of: str, *, scalar: bool = False) -> Array:
    """Returns `v` with a last axis of length `size`, or raises ValueError.

    `of` tells the reader of the error what `size` counts, such as "number of rows of A". With
    `scalar`, a single number stands for all the entries. Without it, a (..., size, 1) column is
    accepted too. The two exclude each other, since a column could be a batch of single numbers.
    """
    if v.ndim > 0 and v.shape[-1] == size:
        return v
    if v.ndim == 0 and (scalar or size == 1):
        return v.repeat(size) if type(v) is np.ndarray else full(v, (size,), 0.0) + v
    if not scalar and tuple(v.shape[-2:]) == (size, 1):
        return v[..., 0]
    message = f"{name} has shape {tuple(v.shape)}, but its last axis must be {size}, the {of}"
    if v.ndim >= 2 and v.shape[-2] == size:
        advice = f"{name}[..., 0]" if v.shape[-1] == 1 else f"the transpose, {name}.mT"
        message += f". Vectors are rows and leading axes are the batch: pass {advice}"
    raise ValueError(message)


def broadcast_batch(arrays: Mapping[str, Array], axes: Mapping[str, int]) -> tuple[int, ...]:
    """Returns the shape to which the batch axes of the arrays broadcast.

    The last ``axes[name]`` axes of each array belong to one instance, and the others are the batch.
    """
    for name, array in arrays.items():  # This loop is the quick way out for a single instance.
        if array.ndim > axes[name]:
            break
    else:
        return ()
    shapes = {k: tuple(v.shape[: v.ndim - axes[k]]) for k, v in arrays.items() if v.ndim > axes[k]}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the batch axes do not broadcast: {listed}") from None


def whole_number(name: str, value: object, least: int) -> int:
    """Checks that `value` is a whole number of at least `least`, and returns it as an int.

    A float such as 1e6 is accepted.
    """
    if type(value) is int and value >= least:
        return value
    if isinstance(value, bool) or not _is_real(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not math.isfinite(value) or value != int(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def real_number(name: str, value: object, *, positive: bool = False) -> float:
    """Checks that `value` is a finite number or a 0-d array of one, and returns it as a float."""
    if isinstance(value, bool) or not (_is_real(value) or _is_0d_array(value)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    refuse_longdouble(name, value)
    number = float(value)
    if not math.isfinite(number) or (positive and number <= 0):
        kind = "a positive, finite" if positive else "a finite"
        raise ValueError(f"{name} must be {kind} number, not {value!r}")
    return number


def _is_real(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real)


def _is_0d_array(value: object) -> TypeGuard[Array]:
    return getattr(value, "shape", None) == ()


def choice(name: str, value: object, options: tuple[Option, ...]) -> Option:
    """Returns the option that `value` equals, or raises a ValueError that lists the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return options[options.index(value)]
