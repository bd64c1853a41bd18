"""Lets the compiled kernels read arrays of PyTorch, JAX and other libraries, through DLPack.

The kernels take NumPy arrays on the CPU, and CuPy arrays on a GPU. An array of another library is
viewed as one or the other, without a copy. Arrays that have no numbers yet, such as those that JAX
is tracing, are refused with advice. No library is imported here before an array needs it.
"""

import contextlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Self

import array_api_compat as compat
import numpy as np

from .arrays import Array, device_of, is_cupy, namespace

_CPU, _CUDA, _PINNED = 1, 2, 3  # These are DLPack's codes for the kinds of device.


def on_device_of(array: Array) -> contextlib.AbstractContextManager[object]:
    """Returns a context in which a CuPy array's device is the current one.

    CuPy works on the current device, wherever its operands lie. Other arrays need no context.
    """
    return array.device if is_cupy(array) else contextlib.nullcontext()


def cupy_is_installed() -> bool:
    """Returns whether CuPy is there to be imported, without importing it."""
    return sys.modules.get("cupy") is not None or (
        "cupy" not in sys.modules and importlib.util.find_spec("cupy") is not None
    )


def is_immutable(array: Array) -> bool:
    """Returns whether the array's library forbids the writes that the array engine needs."""
    return compat.is_jax_array(array)


def check_concrete(name: str, array: Array) -> None:
    """Raises TypeError if the array's numbers cannot be read, as when it is traced or lazy."""
    if problem := _why_not_concrete(array):
        raise TypeError(f"{name} {problem}")


def _why_not_concrete(array: Array) -> str:
    """Returns the problem and its remedy, worded to follow the argument's name, or an empty str."""
    if compat.is_torch_array(array):
        return _why_not_a_plain_tensor(array)
    if "jax" in sys.modules and isinstance(array, sys.modules["jax"].core.Tracer):
        return (
            "is being traced by JAX, so it has no numbers yet. Make this call outside jit and "
            "grad, or inside jax.pure_callback. In place of vmap, pass the whole batch"
        )
    if compat.is_jax_array(array) and len(array.devices()) > 1:
        return "is spread over several devices; move it to one with jax.device_put"
    if compat.is_dask_array(array):
        return "is a lazy Dask array; call its compute() first, or make this call in map_blocks"
    return ""


def _why_not_a_plain_tensor(tensor: Array) -> str:
    import torch

    if tensor.layout != torch.strided:
        return "is a sparse tensor; pass its to_dense(), or a SciPy sparse matrix"
    if tensor.is_meta:
        return "is on PyTorch's meta device, so it has no numbers; pass a CPU or CUDA tensor"
    if torch.jit.is_tracing():
        return "is being traced by torch.jit, which cannot see into a solver; use torch.compile"
    try:
        tensor.data_ptr()
    except RuntimeError:
        return (
            "is being traced by torch.func or torch.export. In place of vmap, pass the whole "
            "batch. For a gradient, use backward() or torch.autograd.grad"
        )
    if torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None:
        return "carries a forward-mode tangent; use backward() or torch.autograd.grad"
    return ""


@dataclass(frozen=True)
class _Stream:
    """Wraps a CUDA stream's handle in the protocol through which CuPy adopts a stream."""

    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.handle


@dataclass(frozen=True, eq=False)
class DLPackBridge:
    """Converts arrays between the caller's library and NumPy or, on a GPU, CuPy.

    Attributes
    ----------
    like : array
        Is one of the caller's arrays. Results go back to its library and device.
    cupy : module or None
        Is CuPy if that device is a GPU, and None if it is the CPU.
    index : int
        Is the number of the GPU.
    """

    like: Array
    cupy: ModuleType | None = None
    index: int = 0

    @classmethod
    def of(cls, like: Array) -> Self | None:
        """Returns the bridge for this array, or None if the kernels cannot reach its device."""
        try:
            kind, index = like.__dlpack_device__()
        except (AttributeError, BufferError, RuntimeError, ValueError):
            return None
        if kind in (_CPU, _PINNED):
            return cls(like)
        if kind == _CUDA and cupy_is_installed():
            return cls(like, importlib.import_module("cupy"), index)
        return None

    @contextlib.contextmanager
    def on_device(self) -> Iterator[None]:
        """Makes the caller's GPU, if there is one, the current device of CuPy.

        CuPy also works on PyTorch's stream, so that neither frees memory that the other still
        uses. With any other library, DLPack makes each stream wait for the other.
        """
        with contextlib.ExitStack() as stack:
            if self.cupy:
                stack.enter_context(self.cupy.cuda.Device(self.index))
            if self.cupy and compat.is_torch_array(self.like):
                handle = sys.modules["torch"].cuda.current_stream(self.index).cuda_stream
                stack.enter_context(self.cupy.cuda.Stream.from_external(_Stream(handle)))
            yield

    def inward(self, array: Array) -> Array:
        """Returns a NumPy or CuPy view of one of the caller's arrays."""
        if "bfloat16" in str(array.dtype) or "float8" in str(array.dtype):  # NumPy has neither.
            array = namespace(array).astype(array, namespace(array).float32)
        if compat.is_torch_array(array):
            array = array.resolve_conj().resolve_neg()
            if not self.cupy:
                return array.numpy()  # Unlike DLPack, this can also view pinned memory.
        return (self.cupy or np).from_dlpack(array)

    def is_inside(self, value: object) -> bool:
        """Returns whether `value` is an array on the kernels' side, which `outward` converts."""
        return is_cupy(value) if self.cupy else isinstance(value, np.ndarray | np.generic)

    def outward(self, array: Array) -> Array:
        """Returns a NumPy or CuPy array as one of the caller's library, on the caller's device."""
        if not self.cupy:
            array = np.require(array, requirements=["C", "W"])
        if compat.is_jax_array(self.like):
            jax = sys.modules["jax"]
            array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype), order="C", copy=False)
            if not self.cupy:
                return jax.device_put(array, device_of(self.like))
        xp = namespace(self.like)
        return xp.asarray(xp.from_dlpack(array), device=device_of(self.like))
