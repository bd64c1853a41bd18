"""Turns a caller's arguments into arrays of one library, device and floating type."""

import math
import numbers
import sys
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

Array: TypeAlias = Any
Namespace: TypeAlias = Any
Arrays: TypeAlias = dict[str, Array]

_FLOAT32 = np.dtype("float32")
_FLOAT64 = np.dtype("float64")
_NUMPY = (np.ndarray, np.generic)
_ORDINARY = (*_NUMPY, list, tuple, float, int)


def namespace(array: Array) -> Namespace:
    """The array API namespace of `array`. NumPy's own is conformant, and quicker than a wrapper."""
    return np if isinstance(array, _NUMPY) else compat.array_namespace(array)


def is_cupy(array: Array) -> bool:
    return not isinstance(array, _NUMPY) and compat.is_cupy_array(array)


def device_of(array: Array) -> Any:
    return "cpu" if isinstance(array, _NUMPY) else compat.device(array)


def to_numpy(array: Array) -> np.ndarray:
    """A NumPy array on the host, from any library and device. It waits for the device."""
    if isinstance(array, _NUMPY):
        return np.asarray(array)
    if compat.is_cupy_array(array):
        return array.get()
    if compat.is_torch_array(array):
        return array.detach().cpu().numpy()
    return np.asarray(array) if compat.is_jax_array(array) else np.from_dlpack(array, device="cpu")


def full(like: Array, shape: tuple[int, ...], value: float, dtype: Any = None) -> Array:
    """A constant array on the device of `like`, by default of its type."""
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).full(shape, value, dtype=dtype, device=device_of(like))


def is_single(array: Array) -> bool:
    return bool(
        array.dtype == (_FLOAT32 if type(array) is np.ndarray else namespace(array).float32)
    )


def has_float64(like: Array) -> bool:
    """Whether the device of `like` has that type. Apple's GPUs do not."""
    try:
        return not is_single(full(like, (1,), 0.0, namespace(like).float64))
    except (TypeError, ValueError):
        return False


def convert(**named: Any) -> Arrays:
    """The arguments as real arrays of one kind.

    Those that are arrays already decide the library and device. The type is float32 if every
    floating array among them is, and otherwise float64.
    """
    arrays = {}
    like = None
    single = double = False
    for name, value in named.items():
        if type(value) is np.ndarray and value.dtype is _FLOAT64:
            double = True
        elif type(value) is float:
            value = np.array(value)
        elif is_foreign(value):
            like = _same_home(name, value, like)
            xp = namespace(value)
            if xp.isdtype(value.dtype, "complex floating"):
                raise TypeError(f"{name} is complex; only real numbers are supported")
            single |= value.dtype == xp.float32
            double |= value.dtype == xp.float64
        else:
            typed = hasattr(value, "ndim") and value.ndim > 0
            value = _as_numpy(name, value)
            single |= typed and value.dtype == _FLOAT32
            double |= typed and value.dtype == _FLOAT64
        arrays[name] = value
    dtype = _FLOAT32 if single and not double else _FLOAT64
    if like is None:
        return {name: _cast(value, dtype) for name, value in arrays.items()}
    xp = namespace(like)
    device = device_of(like)
    for name, value in arrays.items():
        if isinstance(value, np.ndarray):
            value = xp.asarray(np.array(_cast(value, dtype)), device=device)
        arrays[name] = xp.astype(value, getattr(xp, dtype.name), copy=False)
    return arrays


def is_foreign(value: Any) -> bool:
    """Whether it is an array, of another library than NumPy."""
    return not isinstance(value, _ORDINARY) and compat.is_array_api_obj(value)


def wants_gradient(value: Any) -> bool:
    """Whether it is a tensor whose uses PyTorch is now recording."""
    return getattr(value, "requires_grad", False) is True and sys.modules["torch"].is_grad_enabled()


def share_a_home(first: Array, second: Array) -> bool:
    """Whether they are of one library, and on one device."""
    return namespace(first) is namespace(second) and device_of(first) == device_of(second)


def _same_home(name: str, value: Array, like: Array | None) -> Array:
    if like is not None and not share_a_home(like, value):
        raise TypeError(f"{name} is not in the same array library and device as the other inputs")
    return value


def _as_numpy(name: str, value: Any) -> np.ndarray:
    if value is None:
        raise TypeError(f"{name} is missing: it must be an array of numbers, not None")
    if hasattr(value, "toarray"):
        if math.prod(value.shape) > 50_000_000:
            raise ValueError(
                f"{name} has shape {value.shape}; it would be made dense here, and the limit "
                "for that is 50 million entries"
            )
        value = value.toarray()
    elif isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.result_type(value, np.float32)), np.nan)
    try:
        array = np.asarray(value)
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
    return array


def _cast(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if array.dtype == dtype:
        return array
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def check_matrix(name: str, A: Array) -> tuple[int, int]:
    if A.ndim < 2:
        raise ValueError(
            f"{name} must have shape (..., rows, columns), but has shape {tuple(A.shape)}; "
            f"for a single row pass [{name}]"
        )
    return A.shape[-2], A.shape[-1]


def check_vector(name: str, v: Array, size: int, of: str, *, scalar: bool = False) -> Array:
    """`v` with a last axis of `size`, one for each of `of`. A `scalar` may stand for all.

    A column will do, unless it could be a batch of such scalars.
    """
    if v.ndim > 0 and v.shape[-1] == size:
        return v
    if v.ndim == 0 and (scalar or size == 1):
        return v.repeat(size) if type(v) is np.ndarray else full(v, (size,), 0.0) + v
    if not scalar and tuple(v.shape[-2:]) == (size, 1):
        return v[..., 0]
    message = f"{name} has shape {tuple(v.shape)}, but its last axis must be {size}, the {of}"
    if v.ndim >= 2 and v.shape[-2] == size:
        cure = f"{name}[..., 0]" if v.shape[-1] == 1 else f"the transpose, {name}.mT"
        message += f". Vectors are rows and leading axes are the batch: pass {cure}"
    raise ValueError(message)


def broadcast_batch(arrays: Arrays, axes: dict[str, int]) -> tuple[int, ...]:
    """The batch shape of `arrays`, each of which ends in `axes[name]` axes of its own."""
    for name, array in arrays.items():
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


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int. A float such as 1e6 will do."""
    if type(value) is int and value >= least:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number: Any = value
    if not math.isfinite(number) or number != int(number) or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


def real_number(name: str, value: Any, *, positive: bool = False) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    ):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number) or (positive and number <= 0):
        kind = "a positive, finite" if positive else "a finite"
        raise ValueError(f"{name} must be {kind} number, not {value!r}")
    return number


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value
