"""A stand-in for CuPy, with two emulated GPUs. Put its parent folder on PYTHONPATH to use it.

Arrays compute with NumPy but behave as CuPy's do: they refuse to mix with NumPy arrays or to work
while another device is current, they refuse the indexing that hides a wait, and they count every
read by the host. Raw kernels run in the warp emulator.
At exit, the functions and keywords that were used are written to
$EMULATOR_CALLS, so that a test can look them up in the real CuPy.
"""

import atexit
import json
import os
import sys
import types

import numpy as np

from . import cuda
from ._array import host_reads, ndarray, power, unwrap, wrap
from ._kernels import RawModule, compiled, launches, settings

__version__ = "14.0.0"
calls = set()


def _proxy(name, function):
    def on_device(*args, **kwargs):
        calls.add((name, *sorted(kwargs)))
        with np.errstate(all="ignore"):
            return wrap(function(*unwrap(args), **unwrap(kwargs)))

    on_device.__name__ = name
    return on_device


def array(source, dtype=None, copy=True, **_):
    return wrap(np.array(source.host if isinstance(source, ndarray) else source, dtype))


def asarray(source, dtype=None, **_):
    same = isinstance(source, ndarray) and dtype in (None, source.dtype)
    return source if same and source.device == cuda.Device() else array(source, dtype)


def empty(shape, dtype=float, **_):
    """Filled with bytes that read as NaN, so that a value that was never written shows."""
    host = np.empty(shape, dtype)
    if host.nbytes > settings.largest_allocation:
        raise cuda.OutOfMemoryError(f"out of memory allocating {host.nbytes} bytes")
    host.reshape(-1).view(np.uint8)[:] = 1 if host.dtype == bool else 255
    return wrap(host)


def from_dlpack(source):
    """The tests' foreign arrays hand over one of ours, in place of a capsule."""
    return source.__dlpack__(stream=cuda.get_current_stream().ptr)


def get_default_memory_pool():
    return types.SimpleNamespace(free_bytes=lambda: 0)


pow = power = _proxy("power", power)
_WAITING = {"nonzero", "flatnonzero", "unique", "argwhere", "repeat"}
_NOT_IN_CUPY = {"errstate", "vecdot"}


def _waits(*_, **__):
    raise AssertionError("this function waits for the device")


for _name in set(np.__all__) - set(globals()) - _NOT_IN_CUPY - {"linalg", "fft"}:
    _value = np.__dict__.get(_name)
    if _name in _WAITING:
        globals()[_name] = _waits
    elif _name in ("result_type", "isdtype", "finfo", "iinfo", "can_cast") or isinstance(
        _value, type | float
    ):
        globals()[_name] = _value
    elif callable(_value):
        globals()[_name] = _proxy(_name, _value)

for _name in ("linalg", "fft"):
    globals()[_name] = sys.modules[f"cupy.{_name}"] = types.ModuleType(f"cupy.{_name}")
    globals()[_name].__dict__.update(dict.fromkeys(getattr(np, _name).__all__, _waits), __all__=[])

__all__ = [name for name in globals() if not name.startswith("_")]
__all__ += ["RawModule", "compiled", "host_reads", "launches"]


@atexit.register
def _report_calls():
    if "EMULATOR_CALLS" in os.environ:
        with open(os.environ["EMULATOR_CALLS"], "w") as file:
            json.dump(sorted(calls), file)
