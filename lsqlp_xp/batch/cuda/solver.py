"""The `BatchSolver` that replays a tape on a GPU, for a linear program or a fit.

A copy that misses the core would hold up its whole warp. So for a linear program the first kernel,
named Core, solves only the copies whose pivots stay in the core. If the misses are few, the CPU's
threads solve them while the device works on the next batch. If they are many, a second launch does.
That choice is made once, beforehand, so no copy's result depends on its batch.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...kernels.cuda import TEAM_LANES
from ...kernels.engine import Engine
from ...kernels.grid import WARP
from ...models.arrays import to_numpy
from ...models.status import NUMERICAL
from ...text.errors import DeviceWarning
from ..ensemble import Ensemble
from ..general import GeneralSolver
from ..replay import fits
from ..replay.accuracy import made_accurate
from ..replay.launch import Launch
from ..replay.numbers import KernelSetup
from ..replay.pilot import LARGE_CORE, Pilot
from ..replay.solver import ReplaySolver
from ..results import Batch
from ..solver import Copies, Want, indices_at, pieces
from .launch import MOST_COPIES, Backlog, DeviceLaunch

# A GPU is so fast that even rare misses would dominate its time. So after the pilot it *screens*
# many copies, and the core grows by the pivots of their misses.
SCREENINGS = 2
SCREENED_WARPS = 16  # A processor runs this many warps in about the time of one.
MOST_SCREENED = 1 << 17
MOST_FOLLOWED = 24  # The CPU solves this many misses of a screening, to see where they pivot.
MANY_MISSES = 0.02  # From this share of misses on, the CPU would fall far behind the device.
RESIDENT_WARPS = 16  # A processor needs this many warps to hide the time of their loads.
TINY_CORE = 1600  # One thread is fastest on a core that takes at most this many bytes.
# A warp takes about a tenth of a second over cores that have this many entries in all.
ENTRIES_PER_LAUNCH = 1 << 17
# In a long launch, warps that pivot come to run different parts of the kernel at the same time, and
# were measured to slow down by up to a third. So from this many entries in the core, a launch gives
# each warp only two tiles.
BUSY_CORE = 40


def least_tile(setup: KernelSetup) -> int:
    """Returns the fewest copies that a warp should take in one launch. That is a whole pack, unless
    their cores are so large that the launch would be long."""
    affordable = max(ENTRIES_PER_LAUNCH // max(setup.core_size, 1), 1)
    return min(1 << (affordable.bit_length() - 1), WARP)


def team_lanes(setup: KernelSetup, shared_bytes: int, *, mixed_precision: bool) -> int:
    """Returns how many threads should pivot on one copy together. Fewer threads solve more copies
    at once, so it takes the fewest for which those copies' cores fit in shared memory. A
    tiny core needs none, and gets one thread."""
    rows, columns = (setup.solve["core"][name] for name in ("rows", "columns"))
    for lanes in TEAM_LANES:
        m, n = (-(-size // lanes) * lanes for size in (rows, columns))
        numbers = rows * n + 6 * m + 9 * n  # This bounds what kernels/src/study/core.h keeps.
        needed = (12 if mixed_precision else 8) * numbers
        room = TINY_CORE if lanes == 1 else shared_bytes // (RESIDENT_WARPS * WARP // lanes)
        if needed <= room:
            break
    return lanes


def screened(
    pilot: Pilot,
    setup: KernelSetup,
    count: int,
    misses_of: Callable[[KernelSetup, Copies], np.ndarray],
) -> tuple[KernelSetup, float]:
    """Screens `count` copies, and grows the core by the pivots of their first misses. Returns the
    new setup, and the share of the copies that missed in the last screening."""
    perturbation = pilot.ensemble.perturbation
    copies: Copies = range(min(count, perturbation.count or count))
    if pilot.ensemble.is_listed:
        copies = np.sort(perturbation.representatives(range(count)))
    for _ in range(SCREENINGS):
        missed = misses_of(setup, copies)
        if not len(missed) or not setup.solve["replay"] or setup.core_size > LARGE_CORE:
            break
        touched = pilot.round(setup, missed[:MOST_FOLLOWED], tile=1).touched
        if not pilot.would_grow(touched) or not (grown := pilot.grown(touched)):
            break
        setup = grown
    return setup, len(missed) / len(copies)


class CudaSolver:
    """`precision` is the C type in which pivots are sought, "float" or "double"."""

    is_thread_safe = False

    def __init__(self, ensemble: Ensemble, engine: Engine, precision: str) -> None:
        self.ensemble = ensemble
        self.engine = engine
        self.precision = precision
        self.backlog = Backlog()
        self.misses_are_many = False
        self.general: GeneralSolver | None = None  # If there is one, it solves all the copies.
        if fits.applies(ensemble):
            setup = fits.setup_of(ensemble, for_gpu=True)
            self.launch = Launch(ensemble, engine, setup)
            self.first = DeviceLaunch(self.launch, setup.kernel, precision, self.backlog)
            return
        pilot = Pilot(ensemble, engine.threads, for_gpu=True)
        if (accurate := made_accurate(pilot, pilot.run())) is None:
            reason = "every copy needs polishing, which is slow on a GPU"
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=2)
            self.general = GeneralSolver(ensemble, Engine.on_host(engine.threads))
            return
        self._load_core(accurate)
        count = min(engine.cuda.processors * SCREENED_WARPS * least_tile(accurate), MOST_SCREENED)
        setup, share = screened(pilot, self.launch.setup, count, self._misses_of)
        if setup is not self.launch.setup:
            self._load_core(setup)
        # A short tile has too few misses to fill a second launch, and leaves the CPU more time.
        self.misses_are_many = share * self.first.least_tile >= MANY_MISSES * WARP

    def _load_core(self, setup: KernelSetup) -> None:
        is_mixed = self.precision == "float"
        lanes = team_lanes(setup, self.engine.cuda.shared_bytes, mixed_precision=is_mixed)
        tile = least_tile(setup)
        most_tile = 2 * tile if setup.core_size >= BUSY_CORE else MOST_COPIES
        self.launch = Launch(self.ensemble, self.engine, setup)
        self.first = DeviceLaunch(
            self.launch,
            "Core",
            self.precision,
            self.backlog,
            lanes=lanes,
            least_tile=tile,
            most_tile=most_tile,
        )

    def _misses_of(self, setup: KernelSetup, copies: Copies) -> np.ndarray:
        if setup is not self.launch.setup:
            self._load_core(setup)
        parts = pieces(copies, self.first.pace.length)
        status = [to_numpy(self.first.results(part, None, Want())["status"]) for part in parts]
        return indices_at(copies, np.flatnonzero(np.concatenate(status) == NUMERICAL))

    @cached_property
    def on_host(self) -> ReplaySolver:
        host = Engine.on_host(self.engine.threads)
        return ReplaySolver(self.ensemble, host, lambda: self.launch.setup, self.precision)

    @cached_property
    def second(self) -> DeviceLaunch:
        return DeviceLaunch(self.launch, "Study", self.precision, self.backlog, least_tile=1)

    @property
    def length(self) -> int:
        return self.general.length if self.general else self.first.pace.length

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        if self.general:
            return self.general.solve(copies, fixed=fixed, want=want)
        if want.bases:
            return self.on_host.solve(copies, fixed=fixed, want=want)
        batch = self._launched(self.first, copies, fixed, want)
        if len(positions := batch.unsettled()):
            missed = indices_at(copies, positions)
            if self.misses_are_many:
                began = time.perf_counter()
                batch.mend(positions, self._in_second_launches(missed, fixed, want))
                self.first.pace.note_more(len(copies), time.perf_counter() - began)
            else:
                self.backlog.add(batch, positions, lambda: self._on_threads(missed, fixed, want))
        return batch

    def _launched(
        self, launch: DeviceLaunch, copies: Copies, fixed: np.ndarray | None, want: Want
    ) -> Batch:
        def on_host(count: int) -> Batch:
            return self.on_host.solve(copies[:count], fixed=fixed, want=Want())

        return launch.run(copies, fixed, want, on_host)

    def _on_threads(self, copies: np.ndarray, fixed: np.ndarray | None, want: Want) -> Batch:
        """Solves misses on the CPU. Each is slow, so the launches and their tasks are short."""
        parts = pieces(copies, max(self.on_host.length // 8, 1))
        return Batch.joined(
            self.on_host.solve(part, fixed=fixed, want=want, tile=4) for part in parts
        )

    def _in_second_launches(
        self, copies: np.ndarray, fixed: np.ndarray | None, want: Want
    ) -> Batch:
        """Solves misses with the whole study kernel, which can factor a copy anew."""

        def parts(left: np.ndarray) -> Iterator[Batch]:
            while len(left):
                part, left = np.split(left, [self.second.pace.length])
                yield self._launched(self.second, part, fixed, want)

        batch = Batch.joined(parts(copies)).on_host()
        self.on_host.settle(batch, copies, fixed, want)
        return batch
