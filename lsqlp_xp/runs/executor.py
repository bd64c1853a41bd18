"""An `Executor` gets a study's chunks solved, either in this process or on a Dask cluster."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from ..batch.choice import choose_solver
from ..batch.results import Batch
from ..kernels.choice import ENGINES, thread_count
from ..kernels.engine import Engine
from ..models.arrays import Array, choice
from ..solvers.engines import check_device_name
from .cluster import run_on_cluster
from .job import Job
from .runner import Request, Runner

if TYPE_CHECKING:
    from distributed import Client


def checked_request(
    device: str,
    engine: str,
    threads: int | None,
    client: "Client | None",
    *,
    mixed_precision: bool = False,
) -> Request:
    """Checks these arguments of a public call. A cluster's workers take one thread by default."""
    if client is not None and not hasattr(client, "submit"):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    return Request(
        device=check_device_name(device),
        engine=choice("engine", engine, ENGINES),
        threads=1 if client is not None and threads is None else thread_count(threads),
        mixed_precision=bool(mixed_precision),
    )


class Executor:
    """With a `client`, the workers prepare their own solvers, and otherwise one is prepared here.

    `home` is as for a `Runner`, and `length` is the number of copies in a chunk if the user set it.
    """

    def __init__(
        self,
        job: Job,
        request: Request,
        client: "Client | None",
        home: Array = None,
        length: int | None = None,
    ) -> None:
        if job.method.takes_integers:
            if request.device.startswith("cuda"):
                raise ValueError(
                    'integer programs are solved only on a CPU; device="cpu" or "auto" will do'
                )
            request = replace(request, device="cpu")
        self.job = job
        self.request = request
        self.client = client
        self.runner = Runner(job, request, home) if client is None else None
        self._length = length
        if client is not None and length is None:  # The chunks then suit a worker's CPU.
            engine = Engine.on_host()
            if request.engine == "array":
                engine.launcher = None
            self._length = choose_solver(job, engine).length

    @property
    def length(self) -> int:
        """The number of copies in the next chunk. A solver may learn that longer ones suit it."""
        return self._length or (self.runner.solver.length if self.runner else 1)

    def batches(self, ranges: Iterator[range]) -> Generator[Batch, None, None]:
        """Yields the results of each range of copies, in order."""
        if self.runner is not None:
            return self.runner.stream(ranges)
        return run_on_cluster(self.client, self.job, self.request, ranges)
