"""Finds out whether CuPy can run on a GPU here, and if not, what is missing."""

import functools
import importlib
import warnings
from typing import Any

from ..models.devices import cupy_is_installed

_EXTRA = "pip install 'lsqlp-xp[cuda12]' (or [cuda13] for a CUDA 13 driver)"


def _brief(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip("= ")]
    return f"{type(error).__name__}: {lines[0][:200]}" if lines else type(error).__name__


@functools.cache
def count_gpus() -> tuple[int, str]:
    """The number of visible GPUs and, if that is zero, the cause and its cure."""
    if not cupy_is_installed():
        return 0, f"CuPy is not installed; {_EXTRA}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            runtime = importlib.import_module("cupy").cuda.runtime
    except Exception as error:  # a broken wheel can raise anything
        return 0, f"CuPy is installed but does not load ({_brief(error)}); reinstall it: {_EXTRA}"
    try:
        if runtime.driverGetVersion() == 0:
            return 0, "no NVIDIA driver was found; a GPU needs one, so that nvidia-smi runs"
        count = int(runtime.getDeviceCount())
    except Exception as error:
        if getattr(error, "status", None) == 35:
            return (
                0,
                "the NVIDIA driver is too old for this CuPy; update it, or use the cuda12 extra",
            )
        return 0, f"the driver sees no CUDA device ({_brief(error)}); check CUDA_VISIBLE_DEVICES"
    return count, "" if count else "the driver sees no CUDA device; check CUDA_VISIBLE_DEVICES"


@functools.cache
def why_unusable(index: int) -> str:
    """Empty if CuPy works on this GPU."""
    count, reason = count_gpus()
    if index >= count:
        return reason or f"there is no device cuda:{index}; the last is cuda:{count - 1}"
    cupy: Any = importlib.import_module("cupy")
    needs = "a working device"
    try:
        with cupy.cuda.Device(index):
            ones = cupy.empty((2, 2, 2))
            needs = "NVRTC and the CUDA headers"
            ones[...] = 1.0
            ones = ones + 0.0
            needs = "cuBLAS"
            if float((ones @ ones).sum()) != 16:
                return "the device gave a wrong answer to a matrix product; check the driver"
    except Exception as error:
        return f"CuPy lacks {needs} ({_brief(error)}); {_EXTRA} brings the libraries"
    return ""
