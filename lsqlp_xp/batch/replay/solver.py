"""The `BatchSolver` that replays a tape on the CPU. This package's docstring has the method."""

import bisect
import sys
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...kernels import cpu
from ...kernels.engine import Engine
from ...models.limits import is_large
from ..ensemble import Ensemble
from ..general import GeneralSolver
from ..results import Batch
from ..solver import Copies, Want, indices_at
from .launch import Launch
from .numbers import KernelSetup

MOST_HOST_INPUTS = 1 << 22  # The host computes at most this many inputs for one launch.


def applies(ensemble: Ensemble) -> bool:
    """Returns whether the study kernel for linear programs can solve these copies."""
    return ensemble.method.replays and 0 not in ensemble.model.shape and cpu.native is not None


def most_per_launch(ensemble: Ensemble) -> int:
    """Returns how many copies a launch can take, given the inputs that the host must compute."""
    width = 0 if ensemble.is_listed else ensemble.perturbation.host_width
    return MOST_HOST_INPUTS // width if width else sys.maxsize


def _usual_length(ensemble: Ensemble) -> int:
    """Returns how many copies take one core about a quarter of a second."""
    if is_large(ensemble.model.shape):  # A task's totals then take as much room as several copies.
        return 1024 if sum(ensemble.model.shape) < 100_000 else 256
    return 2 ** int(np.clip(25 - np.log2(ensemble.copy_size + 1), 10, 16))


class ReplaySolver:
    """Solves copies in a study kernel, and hands those that it cannot settle to the general solver.

    Parameters
    ----------
    prepare
        Makes the kernel's setup, or returns None if replaying would not pay. It is called once,
        when the first copy is to be replayed.
    precision
        The C type in which pivots are sought, "float" or "double".
    first
        The copies before this one always go to the general solver.
    """

    is_thread_safe = True

    def __init__(
        self,
        ensemble: Ensemble,
        engine: Engine,
        prepare: Callable[[], KernelSetup | None],
        precision: str = "double",
        first: int = 0,
    ) -> None:
        self.ensemble = ensemble
        self.engine = engine
        self.prepare = prepare
        self.precision = precision
        self.first = first
        # A tile holds the copies of one task. It does not depend on the number of threads, so
        # neither does the order in which the statistics are added up.
        usual = _usual_length(ensemble)
        self.tile = max(usual // 128, 64)
        self.length = min(usual, self.tile * max(most_per_launch(ensemble) // self.tile, 1))

    @cached_property
    def launch(self) -> Launch | None:
        setup = self.prepare()
        return Launch(self.ensemble, self.engine, setup) if setup else None

    @cached_property
    def fallback(self) -> GeneralSolver:
        """Unlike the kernel, this can polish, scale anew, and pivot anywhere in a large copy."""
        return GeneralSolver(self.ensemble, self.engine)

    def solve(
        self,
        copies: Copies,
        *,
        fixed: np.ndarray | None = None,
        want: Want,
        tile: int | None = None,
    ) -> Batch:
        """`tile` may give each task fewer copies, so that a few slow ones reach every thread."""
        early = bisect.bisect_left(copies, self.first)
        if want.bases or early == len(copies) or (launch := self.launch) is None:
            return self.fallback.solve(copies, fixed=fixed, want=want)

        def parts() -> Iterator[Batch]:
            if early:
                yield self.fallback.solve(copies[:early], fixed=fixed, want=want)
            batch = launch.run(copies[early:], fixed, want, tile or self.tile, self.precision)
            self.settle(batch, copies[early:], fixed, want)
            yield batch

        return Batch.joined(parts())

    def settle(self, batch: Batch, copies: Copies, fixed: np.ndarray | None, want: Want) -> None:
        """Has the general solver redo those of these `copies` that have no verdict in `batch`."""
        if len(positions := batch.unsettled()):
            again = self.fallback.solve(indices_at(copies, positions), fixed=fixed, want=want)
            batch.mend(positions, again)
