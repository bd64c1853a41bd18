"""Chooses how a CUDA kernel is launched, and allocates its workspace.

A kernel needs two kinds of scratch memory. *Near* memory holds the small, busy arrays of one team
of threads, and goes in shared memory where that pays. *Far* memory belongs to a *crew*, which is
the threads that take one task together, and is always in global memory. src/entry_gpu.h is the
other side of this protocol.
"""

import struct
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..models.arrays import Array
from .arguments import Signature, Struct

if TYPE_CHECKING:
    from cupy import RawKernel
    from cupy.cuda import Device

WARP = 32  # A warp has this many threads.
WARPS_PER_BLOCK = (4, 2, 1)  # These are the sizes of block that are tried.


class Teams(NamedTuple):
    """How a GPU's threads are grouped for a launch.

    Attributes
    ----------
    lanes
        The number of threads in a team, which works on one instance together.
    least_occupancy
        Shared memory is used only if a multiprocessor can still hold this share of the warps that
        it could without. The L1 cache gets what shared memory leaves, so global memory is usually
        not much slower.
    """

    lanes: int = WARP
    least_occupancy: float = 0.75


WHOLE_WARPS = Teams()


def pack(signature: Signature, arguments: Struct, device: "Device") -> np.ndarray:
    """Returns a kernel's argument struct, as the one-element array that CuPy passes by value.

    CuPy checks nothing about a kernel's arguments and ignores strides, so the device, type and
    contiguity of each array are checked here.
    """
    values: list[Array] = signature.flatten(arguments)
    parts = []
    for path, code, value in zip(signature.paths, signature.codes, values, strict=True):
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
    return np.frombuffer(b"".join(parts), signature.as_words).copy()


def free_bytes(cupy: ModuleType) -> int:
    """Returns the free memory of the current device, counting what CuPy's pool holds unused."""
    return int(cupy.cuda.Device().mem_info[0] + cupy.get_default_memory_pool().free_bytes())


class Grid:
    """A compiled kernel, with a launch configuration for arguments of certain sizes.

    It keeps its workspace between launches. Its device must be the current one whenever it is used.
    `warps` is the most warps that a launch uses: as many as the GPU can hold at once, if their
    workspace fits in half of the free memory.
    """

    def __init__(
        self,
        cupy: ModuleType,
        function: "RawKernel",
        signature: Signature,
        teams: Teams,
        crew_lanes: int,
        tasks: int,
        arguments: Struct,
    ) -> None:
        """Asks the kernel how much workspace the `arguments` need, without running any task.

        `crew_lanes` is the number of threads in a crew.
        """
        lanes = teams.lanes
        self.cupy = cupy
        self.function = function
        self.signature = signature
        self.crews_of_warp = WARP // crew_lanes
        self.device = cupy.cuda.Device()
        self.report = cupy.empty(3, np.int64)
        self.memory: Array | None = None
        self.near = self.far = self.shared_bytes = 0
        self._launch(1, 1, self.packed(arguments), tasks, range(0))
        near, self.far = self._read_report()
        # Each team's part is rounded up to an odd multiple of one double for each lane, so that
        # the teams of a warp use different banks of shared memory.
        self.near = (-(-near // (8 * lanes)) | 1) * 8 * lanes
        near_of_warp = self.near * (WARP // lanes)
        with_shared, without = self._most_resident(near_of_warp), self._most_resident(0)
        least = teams.least_occupancy * without[0]
        is_shared = lanes > 1 and with_shared[0] >= least  # A team of one is faster without it.
        resident, self.per_block = with_shared if is_shared else without
        self.shared_bytes = self.per_block * near_of_warp if is_shared else 0
        far_of_warp = self.far * self.crews_of_warp
        self.bytes_of_warp = far_of_warp + (0 if self.shared_bytes else near_of_warp)
        affordable = max(free_bytes(cupy) // 2 // max(self.bytes_of_warp, 1), 1)
        self.warps = min(resident * int(self.device.attributes["MultiProcessorCount"]), affordable)
        self.warps -= self.warps % min(self.per_block, self.warps)

    @property
    def crews(self) -> int:
        """Returns how many tasks a launch works on at once."""
        return self.warps * self.crews_of_warp

    def _most_resident(self, shared_of_warp: int) -> tuple[int, int]:
        """Returns the most warps that a multiprocessor can hold, and the warps per block for that.

        Each warp is to have `shared_of_warp` bytes of shared memory.
        """
        resident_blocks = self.cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
        best = (0, 1)
        for warps in WARPS_PER_BLOCK:
            shared = warps * shared_of_warp
            if shared > self.device.attributes["MaxSharedMemoryPerBlockOptin"]:
                continue
            if shared > self.function.max_dynamic_shared_size_bytes:
                self.function.max_dynamic_shared_size_bytes = shared
            blocks = resident_blocks(self.function.kernel.ptr, WARP * warps, shared)
            best = max(best, (warps * blocks, warps))
        return best

    def packed(self, arguments: Struct) -> np.ndarray:
        """Checks the arguments, and returns them in the form that `start` takes."""
        return pack(self.signature, arguments, self.device)

    def start(self, packed: np.ndarray, tasks: int, span: range) -> None:
        """Starts those of the `tasks` whose numbers are in `span`, and returns at once.

        The caller must keep the arguments' arrays alive until `wait` returns.
        """
        warps = self._reserve_workspace(len(span))
        per_block = min(self.per_block, warps)
        self._launch(warps // per_block, per_block, packed, tasks, span)

    def wait(self) -> None:
        """Waits for the launch to end, and raises ValueError if it refused its arguments."""
        near, far = self._read_report()
        if near > self.near or far > self.far:
            raise ValueError(f"{self.signature.name}: these arguments need a larger workspace")

    def _reserve_workspace(self, tasks: int) -> int:
        """Allocates workspace for a crew for each task, or as many as fit. Returns their warps."""
        blocks = -(-tasks // (self.per_block * self.crews_of_warp))
        while True:
            warps = min(blocks * self.per_block, self.warps)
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
        self, blocks: int, per_block: int, packed: np.ndarray, tasks: int, span: range
    ) -> None:
        task_numbers = map(np.int64, (tasks, span.start, span.stop))
        layout = map(np.int64, (self.near, self.far, self.shared_bytes > 0))
        parameters = (packed, *task_numbers, self.memory, *layout, self.report)
        self.function((blocks,), (WARP * per_block,), parameters, shared_mem=self.shared_bytes)

    def _read_report(self) -> tuple[int, int]:
        """Waits for the kernel, and returns the bytes of near and far memory that it needs."""
        near, far, wrong_word = map(int, self.report.get())
        if wrong_word >= 0:
            raise self.signature.wrong_length(wrong_word)
        return near, far
