"""The library's route on a GPU.

The CPU fills the library, since that is all pivots. From then on the device looks each copy up
among the regions and checks its answer. The CPU's threads solve those that lie in none, while the
device works on.
"""

import functools
import warnings
from collections.abc import Iterator

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...text.errors import DeviceWarning
from ..chunk import Chunk
from ..job import Job
from ..pool.route import LOOKUP_LENGTH, TRIES, LibraryRoute
from ..replay.launch import Launch
from .launch import Backlog, DeviceLaunch, Pace


class DeviceLibraryRoute:
    def __init__(self, job: Job, engine: Engine, mixed_precision: bool) -> None:
        self.job = job
        self.engine = engine
        self.library = LibraryRoute(job, Engine.on_host(engine.threads), False, for_gpu=True)
        self.backlog = Backlog()
        self.pace: Pace | None = None  # once the device has begun

    @property
    def length(self) -> int:
        return self.pace.length if self.pace else self.library.length

    @property
    def _is_ready(self) -> bool:
        return self.library.is_full and bool(self.library.shelves[-1].regions)

    def run(self, copies: range) -> Chunk:
        return Chunk.joined(self._parts(copies))

    def _parts(self, copies: range) -> Iterator[Chunk]:
        library = self.library
        library.catch_up(copies.start)
        while copies and not (self._is_ready and copies.start >= library.stock.copies):
            chunk = library.next_part(copies)
            yield chunk
            copies = copies[len(chunk.status) :]
        if copies:
            yield self._looked_up(copies)
        elif library.is_full and not self._is_ready:
            reason = "most copies need a basis of their own"
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=2)

    def _looked_up(self, copies: range) -> Chunk:
        library = self.library
        shelf = library.shelves[-1]
        index = np.arange(copies.start, copies.stop)
        features = library.features(index)
        near = shelf.candidates(features, TRIES, self.engine.threads)
        chunk = self.lookup.run(self._solve_arguments(near), copies, self.backlog.clear)
        self.lookup.test_once(chunk, lambda k: library.look_up(copies[:k], shelf, near[:k])[0])
        if len(left := chunk.unsettled()):
            self.backlog.add(
                chunk, left, lambda: library.pivoted(index[left], features[left], shelf)
            )
        return chunk

    def _solve_arguments(self, near: np.ndarray) -> Struct:
        found = self.engine.kernels.xp.empty(len(near), np.int32)
        own = {"tries": near.shape[1], "candidates": self.engine.put(near), "found": found}
        return self._regions | own

    @functools.cached_property
    def _launch(self) -> Launch:
        return Launch(self.job, self.engine, *self.library.flight)

    @functools.cached_property
    def _regions(self) -> Struct:
        return self._launch.on_device(self.library.regions_of(self.library.shelves[-1]))

    @functools.cached_property
    def lookup(self) -> DeviceLaunch:
        nothing = self._solve_arguments(np.empty((0, TRIES), np.int32))
        lookup = DeviceLaunch(self._launch, "Region", "double", nothing)
        # A miss is a sparse solve, so even a chunk that does not fill the device may be slow.
        self.pace = lookup.pace = Pace(min(lookup.pace.least, LOOKUP_LENGTH), lookup.pace.most)
        return lookup
