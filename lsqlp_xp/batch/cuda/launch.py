"""A study's kernel on a GPU: sized once, paced by time, and tested against the CPU."""

import time
from collections.abc import Callable

import numpy as np

from ...kernels import cuda
from ...kernels.arguments import Struct
from ...kernels.grid import WARP
from ...kernels.known_answers import ADVICE
from ...models.arrays import Arrays, to_numpy
from ...models.status import ITERATION_LIMIT, NUMERICAL
from ..chunk import Chunk
from ..job import Copies
from ..replay.launch import Launch
from ..replay.route import most_computed

FASTEST_GROWTH = 16  # from one chunk to the next
LONGEST_CHUNK = 1 << 26
COMPARED = 32  # copies, with the CPU's answers


class Pace:
    """A length that takes about one launch's time: `least`, times a power of two."""

    def __init__(self, least: int, most: int) -> None:
        self.least = self.length = max(min(least, most), 1)
        self.most = most
        self.seconds = 0.0

    def note(self, copies: int, seconds: float) -> None:
        self.seconds = 1e-9
        self.note_more(copies, seconds)

    def note_more(self, copies: int, seconds: float) -> None:
        """For further work on the copies that were last noted."""
        self.seconds += seconds
        if copies < self.least:  # a device that is not full shows nothing of its speed
            return
        suited = copies * min(cuda.LAUNCH_SECONDS / self.seconds, FASTEST_GROWTH)
        multiple = max(int(min(suited, self.most)) // self.least, 1)
        self.length = self.least << (multiple.bit_length() - 1)


class DeviceLaunch:
    def __init__(
        self,
        launch: Launch,
        kernel: str,
        precision: str,
        solve: Struct,
        *,
        lanes: int = WARP,
        least_tile: int = WARP,
    ) -> None:
        """`solve` is on the device, and for no copies. `lanes` is the size of a team."""
        self.launch = launch
        self.kernel = kernel
        self.least_tile = least_tile
        device = launch.engine.cuda
        self.grid = device.grid(kernel, precision, 0, launch.arguments(solve, range(0), 1), lanes)
        job = launch.job
        copy_bytes = 64 + 8 * (job.perturbation.undrawn_count + len(job.outputs))
        most = min(device.free_bytes() // 8 // copy_bytes, most_computed(job), LONGEST_CHUNK)
        self.pace = Pace(self.grid.warps * least_tile, most)
        self.variant = (kernel, precision, lanes)

    def run(self, solve: Struct, copies: Copies, meanwhile: Callable[[], None]) -> Chunk:
        return self.launch.chunk(self.results(solve, copies, meanwhile), copies)

    def results(
        self, solve: Struct, copies: Copies, meanwhile: Callable[[], None] = lambda: None
    ) -> Arrays:
        """Of one launch. Each warp gets one task, so it writes its sums once."""
        tile = -(-len(copies) // (self.grid.warps * self.least_tile)) * self.least_tile
        tasks = -(-len(copies) // tile)
        began = time.perf_counter()
        arguments = self.launch.arguments(solve, copies, tile)
        self.grid.start(self.grid.packed(arguments), tasks, range(tasks))
        try:
            meanwhile()
        finally:
            self.grid.wait()
        self.pace.note(len(copies), time.perf_counter() - began)
        return arguments["results"]

    def test_once(self, chunk: Chunk, on_host: Callable[[int], Chunk]) -> None:
        """Once a process. `on_host` solves so many of the chunk's first copies. A copy on a
        knife's edge may differ, but a kernel that was compiled wrongly makes most do."""
        tested = self.launch.engine.cuda.tested
        if self.variant in tested:
            return
        count = min(COMPARED, len(chunk.status))
        want = on_host(count)
        status, fun = to_numpy(chunk.status[:count]), to_numpy(chunk.fun[:count])
        settled = ~np.isin([status, want.status], [NUMERICAL, ITERATION_LIMIT]).any(axis=0)
        size = np.nanmax(np.abs(want.fun[settled]), initial=self.launch.job.objective_unit)
        agree = (status == want.status) & np.isclose(fun, want.fun, 0, 1e-6 * size, equal_nan=True)
        if np.count_nonzero(settled & ~agree) > np.count_nonzero(settled) / 2 + 1:
            where = self.launch.engine.device
            raise cuda.KernelError(
                f"the {self.kernel} kernel on {where} disagrees with the CPU; {ADVICE}"
            )
        if np.count_nonzero(settled) > COMPARED / 2:
            tested.add(self.variant)


class Backlog:
    """The last chunk, whose misses the CPU solves while the device works on the next."""

    def __init__(self) -> None:
        self.chunk: Chunk | None = None

    def add(self, chunk: Chunk, places: np.ndarray, solve: Callable[[], Chunk]) -> None:
        chunk.rest = lambda own: own.mend(places, solve())
        self.chunk = chunk

    def clear(self) -> None:
        if self.chunk:
            self.chunk.finished()
        self.chunk = None
