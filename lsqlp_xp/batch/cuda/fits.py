"""The study of a fit on a GPU. The CPU takes the copies that the kernel leaves in doubt."""

from ...kernels.engine import Engine
from ..chunk import Chunk
from ..job import Job, indices_at
from ..replay.fits import FitRoute, flight
from ..replay.launch import Launch
from .launch import Backlog, DeviceLaunch


class DeviceFitRoute:
    def __init__(self, job: Job, engine: Engine, mixed_precision: bool) -> None:
        recipe, centre = flown = flight(job, for_gpu=True)
        self.on_host = FitRoute(job, Engine.on_host(engine.threads), False, flown)
        launch = Launch(job, engine, recipe, centre)
        self.solve = launch.on_device(recipe.solve)
        self.launch = DeviceLaunch(launch, FitRoute.kernel, "double", self.solve)
        self.backlog = Backlog()

    @property
    def length(self) -> int:
        return self.launch.pace.length

    def run(self, copies: range) -> Chunk:
        chunk = self.launch.run(self.solve, copies, self.backlog.clear)
        self.launch.test_once(chunk, lambda count: self.on_host.run(copies[:count]))
        if len(places := chunk.unsettled()):
            missed = indices_at(copies, places)
            self.backlog.add(chunk, places, lambda: self.on_host.as_batches(missed))
        return chunk
