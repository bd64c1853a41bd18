"""Where a caller's arrays live, and how they cross to the fused engine by DLPack.

The kernels take NumPy and CuPy arrays. Those of another library are viewed as one or the other,
without a copy. No library is imported here unless an array of it has been seen.
"""

import contextlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import array_api_compat as compat
import numpy as np

from .arrays import Array, device_of, is_cupy, namespace

_CPU, _CUDA, _PINNED = 1, 2, 3  # DLPack's codes


def on_device_of(array: Array) -> contextlib.AbstractContextManager[Any]:
    """Makes a CuPy array's device the current one. CuPy works there, wherever its operands lie."""
    return array.device if is_cupy(array) else contextlib.nullcontext()


def cupy_is_installed() -> bool:
    return sys.modules.get("cupy") is not None or (
        "cupy" not in sys.modules and importlib.util.find_spec("cupy") is not None
    )


def is_immutable(array: Array) -> bool:
    """Whether its library forbids the writes that the array engine needs."""
    return compat.is_jax_array(array)


def check_concrete(name: str, array: Array) -> None:
    """Refuses an array whose numbers cannot be read now."""
    if cure := _why_not_concrete(array):
        raise TypeError(f"{name} {cure}")


def _why_not_concrete(array: Array) -> str:
    if compat.is_torch_array(array):
        return _why_not_a_plain_tensor(sys.modules["torch"], array)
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


def _why_not_a_plain_tensor(torch: Any, tensor: Array) -> str:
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
    """A CUDA stream, in the form that CuPy adopts."""

    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.handle


class Crossing:
    """Between one library and device, and NumPy or CuPy."""

    def __init__(self, like: Array, cupy: Any, index: int) -> None:
        self.like = like
        self.cupy = cupy
        self.index = index

    @classmethod
    def of(cls, like: Array) -> "Crossing | None":
        """None if the fused engine cannot reach this array."""
        try:
            kind, index = like.__dlpack_device__()
        except (AttributeError, BufferError, RuntimeError, ValueError):
            return None
        if kind in (_CPU, _PINNED):
            return cls(like, None, 0)
        if kind == _CUDA and cupy_is_installed():
            return cls(like, importlib.import_module("cupy"), index)
        return None

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        """CuPy works on PyTorch's own stream, so that neither frees memory that the other still
        uses. With any other library, DLPack makes each stream wait for the other."""
        with contextlib.ExitStack() as stack:
            if self.cupy:
                stack.enter_context(self.cupy.cuda.Device(self.index))
            if self.cupy and compat.is_torch_array(self.like):
                own = sys.modules["torch"].cuda.current_stream(self.index).cuda_stream
                stack.enter_context(self.cupy.cuda.Stream.from_external(_Stream(own)))
            yield

    def inward(self, array: Array) -> Array:
        if "bfloat16" in str(array.dtype) or "float8" in str(array.dtype):  # NumPy has neither
            array = namespace(array).astype(array, namespace(array).float32)
        if compat.is_torch_array(array):
            array = array.resolve_conj().resolve_neg()
            if not self.cupy:
                return array.numpy()  # DLPack's view, but of pinned memory too
        return (self.cupy or np).from_dlpack(array)

    def is_inside(self, value: Any) -> bool:
        return is_cupy(value) if self.cupy else isinstance(value, np.ndarray | np.generic)

    def outward(self, array: Array) -> Array:
        if not self.cupy:
            array = np.require(array, requirements=["C", "W"])
        if compat.is_jax_array(self.like):
            jax = sys.modules["jax"]
            array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype), order="C", copy=False)
            if not self.cupy:
                return jax.device_put(array, device_of(self.like))
        xp = namespace(self.like)
        return xp.asarray(xp.from_dlpack(array), device=device_of(self.like))
