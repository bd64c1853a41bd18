"""The `BatchSolver` that looks copies up in a basis pool on a GPU.

The CPU fills the pool, since that is all pivots. From then on the device looks each copy up among
the critical regions and checks its answer. The CPU's threads solve the copies that lie in no
region, while the device works on the next batch.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...models.arrays import to_numpy
from ...text.errors import DeviceWarning
from ..ensemble import Ensemble
from ..pool.solver import LOOKUP_LENGTH, PoolSolver
from ..replay.launch import Launch
from ..results import Batch
from ..solver import BatchSolver, Copies, Want, indices_at
from .launch import Backlog, DeviceLaunch, Pace


class CudaPoolSolver:
    is_thread_safe = False

    def __init__(
        self, ensemble: Ensemble, engine: Engine, otherwise: Callable[[], BatchSolver] | None
    ) -> None:
        self.ensemble = ensemble
        self.engine = engine
        self.on_host = PoolSolver(ensemble, Engine.on_host(engine.threads), otherwise, for_gpu=True)
        self.backlog = Backlog()
        self.pace: Pace | None = None  # There is none until the device has begun.

    @property
    def length(self) -> int:
        host = self.on_host
        if host.failed and host.otherwise:
            return host.otherwise().length
        return self.pace.length if self.pace else host.length

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        if not self.on_host.can_look_up(fixed, want):
            return self.on_host.solve(copies, fixed=fixed, want=want)
        return Batch.joined(self._parts(copies, want))

    def _parts(self, copies: Copies, want: Want) -> Iterator[Batch]:
        host = self.on_host
        while len(copies):
            host.fill_up_to(int(copies[0]))
            is_given_up = host.failed and host.otherwise
            has_lookup = host.is_full and host.snapshots[-1].lookup and not is_given_up
            if has_lookup and copies[0] >= host.pool.copies:
                yield self._looked_up(copies, want)
                return
            yield (batch := host.solve_prefix(copies, None, want))
            copies = copies[len(batch.status) :]
        if host.is_full and not host.snapshots[-1].lookup and not host.otherwise:
            reason = "most copies need a basis of their own"
            warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=2)

    def _looked_up(self, copies: Copies, want: Want) -> Batch:
        host = self.on_host
        snapshot = host.snapshots[-1]

        def on_host(count: int) -> Batch:
            return host.look_up(copies[:count], snapshot, Want())[0]

        solve = self._arguments(len(copies))
        batch = self._lookup.run(copies, None, want, on_host, solve)
        if len(left := batch.unsettled()):
            regions = to_numpy(solve["region_of_copy"][self.engine.put(left)])
            missed = indices_at(copies, left), host.bases_of(regions)
            self.backlog.add(batch, left, lambda: host.pivoted(*missed, snapshot, None, want))
        return batch

    @cached_property
    def _launch(self) -> Launch:
        return Launch(self.ensemble, self.engine, self.on_host.setup)

    @cached_property
    def _regions(self) -> Struct:
        return self._launch.on_device(self.on_host.snapshots[-1].lookup or {})

    def _arguments(self, copies: int) -> Struct:
        """Returns the fields of `LookupArguments` that the setup lacks, for so many copies."""
        return self._regions | {"region_of_copy": self.engine.kernels.xp.empty(copies, np.int32)}

    @cached_property
    def _lookup(self) -> DeviceLaunch:
        solve = self._arguments(0)
        lookup = DeviceLaunch(self._launch, "Region", "double", self.backlog, solve=solve)
        # A miss is a whole solve, so even a batch that does not fill the device may be slow.
        self.pace = lookup.pace = Pace(min(lookup.pace.least, LOOKUP_LENGTH), lookup.pace.most)
        return lookup
