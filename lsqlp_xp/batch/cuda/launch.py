"""Launches a study kernel on a GPU.

A launch must be long enough to fill the device, yet short enough for Ctrl-C and for a display's
watchdog. So the number of its copies follows the clock. The first launch of each kernel is also
compared with the CPU, since the kernel is compiled on the user's machine.
"""

import time
from collections.abc import Callable

import numpy as np

from ...kernels import cuda
from ...kernels.arguments import Struct
from ...kernels.grid import WARP, Teams
from ...kernels.known_answers import SELF_TEST_ADVICE
from ...models.arrays import Arrays, to_numpy
from ...text.errors import KernelError
from ..replay.launch import Launch
from ..replay.solver import most_per_launch
from ..results import UNSETTLED, Batch
from ..solver import Copies, Want

MOST_COPIES = 1 << 26
COMPARED = 32  # This many copies are compared with the CPU's answers.


class Pace:
    """Learns the `length` in copies that takes about `cuda.LAUNCH_SECONDS`. That length is `least`,
    which just fills the device, times a power of two."""

    def __init__(self, least: int, most: int) -> None:
        self.least = self.length = max(min(least, most), 1)
        self.most = most
        self.seconds = 0.0

    def note(self, copies: int, seconds: float) -> None:
        """Takes note of how long a launch took."""
        self.seconds = 1e-9
        self.note_more(copies, seconds)

    def note_more(self, copies: int, seconds: float) -> None:
        """Adds the time of further work on the copies that were last noted."""
        self.seconds += seconds
        if copies < self.least:  # A device that is not full shows nothing of its speed.
            return
        suited = copies * min(cuda.LAUNCH_SECONDS / self.seconds, cuda.FASTEST_GROWTH)
        multiple = max(int(min(suited, self.most)) // self.least, 1)
        self.length = self.least << (multiple.bit_length() - 1)


class Backlog:
    """Holds the last batch, whose misses the CPU solves while the device works on the next."""

    def __init__(self) -> None:
        self.batch: Batch | None = None

    def add(self, batch: Batch, positions: np.ndarray, solve: Callable[[], Batch]) -> None:
        """Leaves the copies at these positions pending, until `solve` gives their results."""
        batch.pending = lambda waiting: waiting.mend(positions, solve())
        self.batch = batch

    def clear(self) -> None:
        if self.batch:
            self.batch.finished()
        self.batch = None


class DeviceLaunch:
    """One kernel on a GPU, with its workspace and its pace.

    Parameters
    ----------
    launch, kernel, precision
        The shared arguments, and the kernel to run on them.
    backlog
        It is cleared while the device works.
    solve
        Any further fields of the second stage, as they are for no copies.
    lanes
        How many threads pivot on one copy together.
    least_tile, most_tile
        The copies of a task are a multiple of the first, and at most the second.
    """

    def __init__(
        self,
        launch: Launch,
        kernel: str,
        precision: str,
        backlog: Backlog,
        *,
        solve: Struct | None = None,
        lanes: int = WARP,
        least_tile: int = WARP,
        most_tile: int = MOST_COPIES,
    ) -> None:
        self.launch = launch
        self.kernel = kernel
        self.backlog = backlog
        self.least_tile = least_tile
        self.most_tile = most_tile
        device = launch.engine.cuda
        for_no_copies = launch.arguments(range(0), None, Want(), 1, solve)
        self.grid = device.grid(kernel, precision, 0, Teams(lanes), for_no_copies)
        ensemble = launch.ensemble
        copy_bytes = 64 + 8 * (ensemble.perturbation.host_width + len(ensemble.outputs))
        copy_bytes += 8 * launch.totals.length // most_tile
        most = min(device.free_bytes() // 8 // copy_bytes, most_per_launch(ensemble), MOST_COPIES)
        self.pace = Pace(self.grid.warps * least_tile, most)
        self.variant = (kernel, precision, lanes)

    def run(
        self,
        copies: Copies,
        fixed: np.ndarray | None,
        want: Want,
        on_host: Callable[[int], Batch],
        solve: Struct | None = None,
    ) -> Batch:
        """Returns the results of one launch. `on_host` must solve so many of the first copies on
        the CPU, and is called if this process has not yet tested the kernel."""
        batch = self.launch.batch(self.results(copies, fixed, want, solve), copies)
        if self.variant not in self.launch.engine.cuda.tested:
            self._test(batch, on_host(min(COMPARED, len(copies))))
        return batch

    def results(
        self, copies: Copies, fixed: np.ndarray | None, want: Want, solve: Struct | None = None
    ) -> Arrays:
        """Launches the kernel, and returns the arrays that it wrote. Each warp gets one task, so
        that it writes its sums only once. If that task would exceed `most_tile`, several launches
        follow each other, with no wait between them."""
        warps = self.grid.warps
        tile = min(-(-len(copies) // (warps * self.least_tile)) * self.least_tile, self.most_tile)
        tasks = -(-len(copies) // tile)
        began = time.perf_counter()
        arguments = self.launch.arguments(copies, fixed, want, tile, solve)
        packed = self.grid.packed(arguments)
        for first in range(0, tasks, warps):
            self.grid.start(packed, tasks, range(first, min(first + warps, tasks)))
        try:
            self.backlog.clear()
        finally:
            self.grid.wait()
        self.pace.note(len(copies), time.perf_counter() - began)
        return arguments["results"]

    def _test(self, batch: Batch, right: Batch) -> None:
        """Raises KernelError if most of the first copies differ from the CPU's results. A copy on
        the edge of feasibility may differ, but a kernel that was compiled wrongly makes most do."""
        count = len(right.status)
        status, fun = to_numpy(batch.status[:count]), to_numpy(batch.fun[:count])
        settled = ~np.isin([status, right.status], UNSETTLED).any(axis=0)
        size = np.nanmax(np.abs(right.fun[settled]), initial=self.launch.ensemble.objective_unit)
        is_close = np.isclose(fun, right.fun, 0, 1e-6 * size, equal_nan=True)
        differs = settled & ~((status == right.status) & is_close)
        engine = self.launch.engine
        if np.count_nonzero(differs) > np.count_nonzero(settled) / 2 + 1:
            problem = f"the {self.kernel} kernel on {engine.device} disagrees with the CPU"
            raise KernelError(f"{problem}; {SELF_TEST_ADVICE}")
        if np.count_nonzero(settled) > COMPARED / 2:
            engine.cuda.tested.add(self.variant)
