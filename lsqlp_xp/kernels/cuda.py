"""Launches the kernels on a CUDA GPU: NVRTC compiles them, and a warp takes each task."""

import functools
import importlib
import struct
import time
from typing import Any

import numpy as np

from .arguments import gpu_source, in_order, signature

WARP, WARPS_PER_BLOCK, WARPS_PER_PROCESSOR = 32, 4, 16
LAUNCH_SECONDS = 0.1  # well inside a display's watchdog, and Ctrl-C is seen between launches
COMPILER_OPTIONS = ("--std=c++17",)


def entry_point(kernel: str, precision: str) -> str:
    return f"launch<{kernel}Kernel<{precision}>>"


def pack(kernel: str, precision: str, fields: dict[str, Any]) -> np.ndarray:
    """The kernel's argument struct, as the one-element array that CuPy passes by value.

    CuPy checks nothing about a kernel's arguments and ignores strides, so that is done here.
    """
    (names, codes), parts = signature(kernel, precision), []
    for name, code, value in zip(names, codes, in_order(kernel, fields), strict=True):
        if code in "#.":
            parts.append(struct.pack("=q" if code == "#" else "=d", value))
        elif value is None:
            parts.append(struct.pack("=Q", 0))
        elif value.dtype == np.dtype(code.lower()) and value.flags.c_contiguous:
            parts.append(struct.pack("=Q", value.data.ptr))
        else:
            raise TypeError(f"{name} must be a contiguous array of type {np.dtype(code.lower())}")
    layout = np.dtype([(name, np.uint64) for name in names])
    return np.frombuffer(b"".join(parts), layout).copy()


class CudaLauncher:
    lanes = WARP

    def __init__(self, cupy: Any, index: int) -> None:
        self.xp, self.device = cupy, cupy.cuda.Device(index)
        self.compile_seconds = 0.0
        self._functions: dict[str, Any] = {}

    def free_bytes(self) -> int:
        with self.device:
            return int(self.device.mem_info[0] + self.xp.get_default_memory_pool().free_bytes())

    def most_warps(self) -> int:
        return int(self.device.attributes["MultiProcessorCount"]) * WARPS_PER_PROCESSOR

    def _function(self, name: str) -> Any:
        if name not in self._functions:
            began = time.perf_counter()
            module = self.xp.RawModule(
                code=gpu_source(), options=COMPILER_OPTIONS, name_expressions=[name]
            )
            self._functions[name] = module.get_function(name)
            self.compile_seconds += time.perf_counter() - began
        return self._functions[name]

    def _workspace(self, warps: int, bytes_per_warp: int) -> tuple[int, Any]:
        """Memory for as many of these warps as the device can hold."""
        warps = max(min(warps, self.free_bytes() // 2 // max(bytes_per_warp, 1)), 1)
        while True:
            try:
                return warps, self.xp.empty(warps * bytes_per_warp, np.uint8)
            except MemoryError:
                if warps == 1:
                    raise
                warps //= 2

    def launch(
        self, kernel: str, precision: str, tasks: int, threads: int, fields: dict[str, Any]
    ) -> None:
        if tasks == 0:  # CuPy would launch one block
            return
        with self.device:
            function, arguments = (
                self._function(entry_point(kernel, precision)),
                pack(kernel, precision, fields),
            )
            sizes, zero = self.xp.zeros(2, np.int64), np.int64(0)
            function((1,), (WARP,), (arguments, zero, zero, None, zero, zero, zero, sizes))
            near, far = map(int, sizes.get())

            # The busy arrays go in shared memory if one warp's fit, with fewer warps to a block
            # if need be. All else is in global memory, which caps the warps in flight.
            room = int(self.device.attributes["MaxSharedMemoryPerBlockOptin"])
            shared = near <= room
            per_block = min(WARPS_PER_BLOCK, room // max(near, 1)) if shared else WARPS_PER_BLOCK
            wanted = min(-(-tasks // per_block) * per_block, self.most_warps())
            warps, memory = self._workspace(wanted, far if shared else far + near)
            per_block = min(per_block, warps)
            blocks = warps // per_block
            shared_bytes = per_block * near if shared else 0
            if shared_bytes > function.max_dynamic_shared_size_bytes:
                function.max_dynamic_shared_size_bytes = shared_bytes
            layout = (memory, np.int64(near), np.int64(far), np.int64(shared), None)

            begin, rounds = 0, 1
            while begin < tasks:
                end, began = min(begin + rounds * blocks * per_block, tasks), time.perf_counter()
                parameters = (arguments, np.int64(begin), np.int64(end), *layout)
                function((blocks,), (WARP * per_block,), parameters, shared_mem=shared_bytes)
                self.device.synchronize()
                pace = LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6)
                begin, rounds = end, max(int(rounds * min(pace, 4)), 1)


@functools.cache
def cuda_launcher(index: int) -> CudaLauncher:
    return CudaLauncher(importlib.import_module("cupy"), index)
