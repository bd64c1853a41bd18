"""The `BatchSolver` that looks copies up in a basis pool on a GPU.

The CPU fills the pool, since that is all pivots. From then on the device looks each copy up among
the critical regions and checks its answer. The CPU's threads solve the copies that lie in no
region, while the device works on the next batch.
"""

import warnings
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...text.errors import DeviceWarning
from ..ensemble import Ensemble
from ..pool.solver import LOOKUP_LENGTH, TRIES, PoolSolver, lookup_arguments
from ..replay.launch import Launch
from ..results import Batch
from ..solver import Copies, Want, indices_of
from .launch import Backlog, DeviceLaunch, Pace


class CudaPoolSolver:
    is_thread_safe = False

    def __init__(self, ensemble: Ensemble, engine: Engine) -> None:
        self.ensemble = ensemble
        self.engine = engine
        self.on_host = PoolSolver(ensemble, Engine.on_host(engine.threads), for_gpu=True)
        self.backlog = Backlog()
        self.pace: Pace | None = None  # There is none until the device has begun.

    @property
    def length(self) -> int:
        return self.pace.length if self.pace else self.on_host.length

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        if not self.on_host.can_look_up(fixed, want):
            return self.on_host.solve(copies, fixed=fixed, want=want)
        return Batch.joined(self._parts(copies, want))

    def _parts(self, copies: Copies, want: Want) -> Iterator[Batch]:
        host = self.on_host
        while len(copies):
            host.fill_up_to(int(copies[0]))
            if host.is_full and host.snapshots[-1].regions and copies[0] >= host.pool.copies:
                yield self._looked_up(copies, want)
                return
            yield (batch := host.solve_prefix(copies, None, want))
            copies = copies[len(batch.status) :]
        if host.is_full and not host.snapshots[-1].regions:
            reason = "most copies need a basis of their own"
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=2)

    def _looked_up(self, copies: Copies, want: Want) -> Batch:
        host = self.on_host
        snapshot = host.snapshots[-1]
        indices = indices_of(copies)
        features = host.features(indices)
        candidates = snapshot.candidates(features, TRIES, self.engine.threads)

        def on_host(count: int) -> Batch:
            return host.look_up(copies[:count], snapshot, candidates[:count], Want())[0]

        solve = lookup_arguments(self.engine, self._regions, candidates)
        batch = self._lookup.run(copies, None, want, on_host, solve)
        if len(left := batch.unsettled()):
            missed = indices[left], features[left]
            self.backlog.add(batch, left, lambda: host.pivoted(*missed, snapshot, None, want))
        return batch

    @cached_property
    def _launch(self) -> Launch:
        return Launch(self.ensemble, self.engine, self.on_host.setup)

    @cached_property
    def _regions(self) -> Struct:
        return self._launch.on_device(self.on_host.snapshots[-1].packed)

    @cached_property
    def _lookup(self) -> DeviceLaunch:
        solve = lookup_arguments(self.engine, self._regions, np.empty((0, TRIES), np.int32))
        lookup = DeviceLaunch(self._launch, "Region", "double", self.backlog, solve=solve)
        # A miss is a sparse solve, so even a batch that does not fill the device may be slow.
        self.pace = lookup.pace = Pace(min(lookup.pace.least, LOOKUP_LENGTH), lookup.pace.most)
        return lookup
