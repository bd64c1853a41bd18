"""Launches the kernels on a CUDA GPU: NVRTC compiles them, and a warp takes each task."""

import functools
import importlib
import struct
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arguments import Signature, Struct, gpu_source, signature

WARP = 32
WARPS_PER_BLOCK = 4
WARPS_PER_PROCESSOR = 16
LAUNCH_SECONDS = 0.1  # well inside a display's watchdog, and Ctrl-C is seen between launches
COMPILER_OPTIONS = ("--std=c++17",)


def entry_point(kernel: str, precision: str) -> str:
    return f"launch<{signature(kernel, precision).name}>"


def pack(own: Signature, values: Sequence[Any]) -> np.ndarray:
    """A kernel's argument struct, as the one-element array that CuPy passes by value.

    CuPy checks nothing about a kernel's arguments and ignores strides, so that is done here.
    """
    parts = []
    for path, code, value in zip(own.paths, own.codes, values, strict=True):
        if code in "#.":
            parts.append(struct.pack("=q" if code == "#" else "=d", value))
        elif value is None:
            parts.append(struct.pack("=Qq", 0, 0))
        elif value.dtype == np.dtype(code.lower()) and value.flags.c_contiguous:
            parts.append(struct.pack("=Qq", value.data.ptr, value.size))
        else:
            raise TypeError(f"{path} must be a contiguous array of type {np.dtype(code.lower())}")
    layout = np.dtype([(f"word{k}", np.uint64) for k in range(len(own.words))])
    return np.frombuffer(b"".join(parts), layout).copy()


class CudaLauncher:
    lanes = WARP

    def __init__(self, cupy: Any, index: int) -> None:
        self.xp = cupy
        self.device = cupy.cuda.Device(index)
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
        self, kernel: str, precision: str, tasks: int, threads: int, arguments: Struct
    ) -> None:
        if tasks == 0:  # CuPy would launch one block
            return
        own = signature(kernel, precision)
        with self.device:
            function = self._function(entry_point(kernel, precision))
            packed = pack(own, own.flatten(arguments))
            sizes = self.xp.zeros(3, np.int64)
            zero = np.int64(0)
            function((1,), (WARP,), (packed, zero, np.int64(tasks), None, zero, zero, zero, sizes))
            near, far, wrong = map(int, sizes.get())
            if wrong >= 0:
                raise own.wrong_length(wrong)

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

            begin = 0
            rounds = 1
            while begin < tasks:
                end = min(begin + rounds * blocks * per_block, tasks)
                began = time.perf_counter()
                parameters = (packed, np.int64(begin), np.int64(end), *layout)
                function((blocks,), (WARP * per_block,), parameters, shared_mem=shared_bytes)
                self.device.synchronize()
                pace = LAUNCH_SECONDS / max(time.perf_counter() - began, 1e-6)
                begin = end
                rounds = max(int(rounds * min(pace, 4)), 1)


@functools.cache
def cuda_launcher(index: int) -> CudaLauncher:
    return CudaLauncher(importlib.import_module("cupy"), index)
