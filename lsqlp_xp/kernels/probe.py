"""Finds out whether CuPy can run on a GPU here, and if not, what is missing."""

import functools
import importlib
import warnings

from ..models.devices import cupy_is_installed

_INSTALL = "pip install 'lsqlp-xp[cuda12]' (or [cuda13] for a CUDA 13 driver)"
_INSUFFICIENT_DRIVER = 35  # This is the code of CUDA's cudaErrorInsufficientDriver.


def _summarise(error: Exception) -> str:
    """Returns an exception's type and the first line of its message that holds any text."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip("= ")]
    return f"{type(error).__name__}: {lines[0][:200]}" if lines else type(error).__name__


@functools.cache
def count_gpus() -> tuple[int, str]:
    """Returns the number of visible GPUs and, if that is zero, the cause and the remedy."""
    if not cupy_is_installed():
        return 0, f"CuPy is not installed; {_INSTALL}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            runtime = importlib.import_module("cupy").cuda.runtime
    except Exception as error:  # A broken wheel can raise anything.
        cause = _summarise(error)
        return 0, f"CuPy is installed but does not load ({cause}); reinstall it: {_INSTALL}"
    try:
        if runtime.driverGetVersion() == 0:
            return 0, "no NVIDIA driver was found; a GPU needs one, so that nvidia-smi runs"
        count = int(runtime.getDeviceCount())
    except Exception as error:
        if getattr(error, "status", None) == _INSUFFICIENT_DRIVER:
            return (
                0,
                "the NVIDIA driver is too old for this CuPy; update it, or use the cuda12 extra",
            )
        cause = _summarise(error)
        return 0, f"the driver sees no CUDA device ({cause}); check CUDA_VISIBLE_DEVICES"
    return count, "" if count else "the driver sees no CUDA device; check CUDA_VISIBLE_DEVICES"


@functools.cache
def why_unusable(index: int) -> str:
    """Returns why CuPy cannot compute on GPU `index`, or "" if it can.

    It tries an allocation, a compiled kernel and a matrix product in turn, to find what is missing.
    """
    count, reason = count_gpus()
    if index >= count:
        return reason or f"there is no device cuda:{index}; the last is cuda:{count - 1}"
    cupy = importlib.import_module("cupy")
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
        return f"CuPy lacks {needs} ({_summarise(error)}); {_INSTALL} brings the libraries"
    return ""
