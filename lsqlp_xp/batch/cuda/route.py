"""The replay route on a GPU.

The Core kernel solves the copies whose pivots stay in the core. Where the others are few, the CPU's
threads take them while the device works on. Where they are many, a second launch does. The pilot
decides which, so no copy's result depends on its chunk.
"""

import functools
import time
from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.cuda import TEAM_LANES
from ...kernels.engine import Engine
from ...kernels.grid import WARP
from ...models.arrays import to_numpy
from ...models.status import NUMERICAL
from ..chunk import Chunk
from ..job import Copies, Job, indices_at, pieces
from ..replay.launch import Launch
from ..replay.layout import Layout
from ..replay.pilot import LARGE_CORE, Pilot, pilot_copies
from ..replay.route import ReplayRoute
from ..replay.tape import Recipe
from .launch import Backlog, DeviceLaunch

SCREENINGS = 2  # the second finds the misses that are rare
SCREENED_WARPS = 16  # to a processor. A pack for each takes the device about as long as one.
MOST_SCREENED = 1 << 17  # copies
MOST_FOLLOWED = 24  # of their misses, which cost the CPU a solve each
MANY_MISSES = 0.02  # from this share on, a CPU would fall far behind the device
RESIDENT_WARPS = 12  # to a processor; the stages around the core need them to hide their loads


def team_lanes(recipe: Recipe, shared_bytes: int, *, mixed_precision: bool) -> int:
    """The smallest team, so the most copies at once, whose cores fit in shared memory."""
    rows, columns = (recipe.solve["core"][name] for name in ("rows", "columns"))
    for lanes in TEAM_LANES:
        m, n = (-(-size // lanes) * lanes for size in (rows, columns))
        numbers = rows * n + 6 * m + 9 * n  # those of kernels/src/study/core.h, rounded up
        needed = (12 if mixed_precision else 8) * numbers * (WARP // lanes)
        if needed * RESIDENT_WARPS <= shared_bytes:
            break
    return lanes


def lengthened(
    pilot: Pilot, recipe: Recipe, count: int, missed_of: Callable[[Recipe, Copies], np.ndarray]
) -> tuple[Recipe, float]:
    """Screens so many copies, and grows the core by where the first misses pivot.
    Also returns the share that missed in the last screening."""
    job = pilot.layout.job
    copies: Copies = range(min(count, job.perturbation.count or count))
    if job.is_listed:
        copies = np.sort(pilot_copies(job, range(count)))
    for _ in range(SCREENINGS):
        missed = missed_of(recipe, copies)
        if not len(missed) or not recipe.solve["replay"] or recipe.core_size > LARGE_CORE:
            break
        found = pilot.round(recipe, missed[:MOST_FOLLOWED], tile=1)
        if not pilot.is_new(found) or not (grown := pilot.grown(found.touched)):
            break
        recipe = grown
    return recipe, len(missed) / len(copies)


class DeviceRoute:
    def __init__(self, job: Job, engine: Engine, mixed_precision: bool) -> None:
        self.job = job
        self.engine = engine
        self.mixed_precision = mixed_precision
        self.precision = "float" if mixed_precision else "double"
        self.backlog = Backlog()
        pilot = Pilot(Layout(job, for_gpu=True), engine.threads)
        short, self.centre = pilot.fly()
        self._load(short)
        count = min(engine.cuda.processors * SCREENED_WARPS * WARP, MOST_SCREENED)
        recipe, share = lengthened(pilot, short, count, self._missed_of)
        if recipe is not self.recipe:
            self._load(recipe)
        self.misses_are_many = share >= MANY_MISSES

    def _load(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.launch = Launch(self.job, self.engine, recipe, self.centre)
        self.solve = self.launch.on_device(recipe.solve)
        shared = self.engine.cuda.shared_bytes
        lanes = team_lanes(recipe, shared, mixed_precision=self.mixed_precision)
        self.first = DeviceLaunch(self.launch, "Core", self.precision, self.solve, lanes=lanes)

    def _missed_of(self, recipe: Recipe, copies: Copies) -> np.ndarray:
        if recipe is not self.recipe:
            self._load(recipe)
        parts = pieces(copies, self.first.pace.length)
        status = np.concatenate(
            [to_numpy(self.first.results(self.solve, own)["status"]) for own in parts]
        )
        return indices_at(copies, np.flatnonzero(status == NUMERICAL))

    @functools.cached_property
    def on_host(self) -> ReplayRoute:
        host = Engine.on_host(self.engine.threads)
        return ReplayRoute(self.job, host, self.mixed_precision, (self.recipe, self.centre))

    @functools.cached_property
    def second(self) -> DeviceLaunch:
        return DeviceLaunch(self.launch, "Study", self.precision, self.solve, least_tile=1)

    @property
    def length(self) -> int:
        return self.first.pace.length

    def run(self, copies: range) -> Chunk:
        chunk = self._tested(self.first, copies)
        if len(places := chunk.unsettled()):
            missed = indices_at(copies, places)
            if self.misses_are_many:
                self._second_launches(chunk, places, missed)
            else:
                self.backlog.add(chunk, places, lambda: self._on_threads(missed))
        return chunk

    def _tested(self, launch: DeviceLaunch, copies: Copies) -> Chunk:
        chunk = launch.run(self.solve, copies, self.backlog.clear)
        launch.test_once(chunk, lambda count: self.on_host.run(copies[:count]))
        return chunk

    def _on_threads(self, copies: np.ndarray) -> Chunk:
        """Each is slow, so the tiles are short."""
        route = self.on_host
        parts = pieces(copies, max(route.length // 8, 1))
        return Chunk.joined(route.run(part, tile=4) for part in parts)

    def _second_launches(self, chunk: Chunk, places: np.ndarray, copies: np.ndarray) -> None:
        def parts() -> Iterator[Chunk]:
            left = copies
            while len(left):
                own, left = np.split(left, [self.second.pace.length])
                yield self._tested(self.second, own)

        began = time.perf_counter()
        again = Chunk.joined(parts()).on_host()
        if len(failed := again.unsettled()):
            self.on_host.retry(again, failed, copies[failed])
        chunk.mend(places, again)
        self.first.pace.note_more(len(chunk.status), time.perf_counter() - began)
