"""`Grid`: a compiled CUDA kernel, laid out on the device for one shape of arguments."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arguments import Signature, Struct

WARP = 32
WARPS_PER_BLOCK = (4, 2, 1)
FEWEST_RESIDENT = 4  # warps to a processor. Shared memory is not worth having fewer.


def pack(own: Signature, values: Sequence[Any], device: Any) -> np.ndarray:
    """A kernel's argument struct, as the one-element array that CuPy passes by value.

    CuPy checks nothing about a kernel's arguments and ignores strides, so that is done here.
    """
    parts = []
    for path, code, value in zip(own.paths, own.codes, values, strict=True):
        if code in "#.":
            parts.append(struct.pack("=q" if code == "#" else "=d", value))
        elif value is None:
            parts.append(struct.pack("=Qq", 0, 0))
        elif value.device != device:
            raise ValueError(f"{path} is on {value.device}, and the kernel on {device}")
        elif value.dtype == np.dtype(code.lower()) and value.flags.c_contiguous:
            parts.append(struct.pack("=Qq", value.data.ptr, value.size))
        else:
            raise TypeError(f"{path} must be a contiguous array of type {np.dtype(code.lower())}")
    return np.frombuffer(b"".join(parts), own.as_words).copy()


def free_bytes(cupy: Any) -> int:
    """On the current device."""
    return int(cupy.cuda.Device().mem_info[0] + cupy.get_default_memory_pool().free_bytes())


class Grid:
    """It keeps its workspace between launches. Its device must be the current one."""

    def __init__(
        self, cupy: Any, function: Any, own: Signature, lanes: int, tasks: int, arguments: Struct
    ) -> None:
        """`lanes` is the size of the kernel's teams. Nothing is run on the `arguments`."""
        self.cupy = cupy
        self.function = function
        self.own = own
        self.device = cupy.cuda.Device()
        self.report = cupy.empty(3, np.int64)
        self.memory: Any = None
        self.near = self.far = self.shared_bytes = 0
        self._launch(1, 1, self.packed(arguments), tasks, range(0))
        near, self.far = self._read_report()
        # An odd number of packs apart, the teams of a warp meet in no bank of shared memory.
        self.near = (-(-near // (8 * lanes)) | 1) * 8 * lanes
        near_of_warp = self.near * (WARP // lanes)
        resident, self.per_block = self._most_resident(near_of_warp)
        if resident >= FEWEST_RESIDENT:
            self.shared_bytes = self.per_block * near_of_warp
        else:
            resident, self.per_block = self._most_resident(0)
        self.bytes_of_warp = self.far + (0 if self.shared_bytes else near_of_warp)
        affordable = max(free_bytes(cupy) // 2 // max(self.bytes_of_warp, 1), 1)
        self.warps = min(resident * int(self.device.attributes["MultiProcessorCount"]), affordable)
        self.warps -= self.warps % min(self.per_block, self.warps)

    def _most_resident(self, shared_of_warp: int) -> tuple[int, int]:
        """How many warps of the compiled kernel a processor holds, and in blocks of how many."""
        ask = self.cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
        best = (0, 1)
        for warps in WARPS_PER_BLOCK:
            shared = warps * shared_of_warp
            if shared > self.device.attributes["MaxSharedMemoryPerBlockOptin"]:
                continue
            if shared > self.function.max_dynamic_shared_size_bytes:
                self.function.max_dynamic_shared_size_bytes = shared
            best = max(best, (warps * ask(self.function.kernel.ptr, WARP * warps, shared), warps))
        return best

    def packed(self, arguments: Struct) -> np.ndarray:
        return pack(self.own, self.own.flatten(arguments), self.device)

    def start(self, packed: np.ndarray, tasks: int, some: range) -> None:
        """Sets `some` of the tasks going. Their arrays must be kept until `wait` returns."""
        warps = self._reserved(len(some))
        per_block = min(self.per_block, warps)
        self._launch(warps // per_block, per_block, packed, tasks, some)

    def wait(self) -> None:
        near, far = self._read_report()
        if near > self.near or far > self.far:
            raise ValueError(f"{self.own.name}: these arguments need a larger workspace")

    def _reserved(self, tasks: int) -> int:
        """Makes room for a warp to each task, or as near as the device allows."""
        while True:
            warps = min(-(-tasks // self.per_block) * self.per_block, self.warps)
            size = max(warps * self.bytes_of_warp, 1)
            if self.memory is not None and self.memory.size >= size:
                return warps
            self.memory = None
            try:
                self.memory = self.cupy.empty(size, np.uint8)
            except MemoryError:
                if warps == 1:
                    raise
                self.warps = warps // 2

    def _launch(
        self, blocks: int, per_block: int, packed: np.ndarray, tasks: int, some: range
    ) -> None:
        span = map(np.int64, (tasks, some.start, some.stop))
        layout = map(np.int64, (self.near, self.far, self.shared_bytes > 0))
        parameters = (packed, *span, self.memory, *layout, self.report)
        self.function((blocks,), (WARP * per_block,), parameters, shared_mem=self.shared_bytes)

    def _read_report(self) -> tuple[int, int]:
        near, far, wrong = map(int, self.report.get())
        if wrong >= 0:
            raise self.own.wrong_length(wrong)
        return near, far
