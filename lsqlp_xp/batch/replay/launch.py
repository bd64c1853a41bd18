"""Launches a kernel that makes, solves and counts copies."""

from typing import Any

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, ints
from ...models.arrays import Arrays, to_numpy
from ..chunk import Chunk
from ..job import Copies, Job
from ..tally import count_plans
from .pilot import copy_range
from .tape import Recipe
from .totals import Totals


class Launch:
    def __init__(self, job: Job, engine: Engine, recipe: Recipe, centre: np.ndarray) -> None:
        """x is summed about `centre`."""
        self.job = job
        self.engine = engine
        count = {
            "sense": recipe.sense,
            "centre": {
                "x": centre,
                "state": job.states(centre),
                "signature_weight": job.signature_weights,
                "bounds_move": int(job.bounds_move),
            },
            "watched": {
                "inequalities": job.monitored.counted,
                "variable": ints(job.monitored.variables),
                "slot": recipe.watched_slot,
                "tolerance": job.monitored.tolerance,
                "alarm": job.monitored.alarm,
            },
            "outputs": {
                "start": ints(job.outputs.start),
                "value": ints(job.outputs.value),
                "weight": job.outputs.weight,
            },
        }
        self.stages = self.on_device({"make": recipe.make, "count": count})
        # The kernel's signatures are relative to the centre's.
        self.centre_signature = float(job.states(centre) @ job.signature_weights)
        self.totals = Totals(job, centre)

    def on_device(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self.on_device(field) for name, field in value.items()}
        return self.engine.put(value) if isinstance(value, np.ndarray) else value

    def run(self, kernel: str, precision: str, solve: Struct, copies: Copies, tile: int) -> Chunk:
        arguments = self.arguments(solve, copies, tile)
        self.engine.launch(kernel, precision, -(-len(copies) // tile), arguments)
        return self.chunk(arguments["results"], copies)

    def arguments(self, solve: Struct, copies: Copies, tile: int) -> Struct:
        """`solve` has those of the kernel's second stage, on the device."""
        job = self.job
        xp = self.engine.kernels.xp
        results = {
            "status": xp.empty(len(copies), np.int8),
            "fun": xp.empty(len(copies)),
            "signature": xp.empty(len(copies)),
            "x": xp.empty((job.kept(copies), job.model.shape[1])),
            "outputs": xp.empty((len(copies), len(job.outputs))),
            "totals": xp.empty((-(-len(copies) // tile), self.totals.length)),
        }
        own = self.on_device(copy_range(job, copies, tile))
        return {"range": own, **self.stages, "solve": solve, "results": results}

    def chunk(self, results: Arrays, copies: Copies) -> Chunk:
        plans = count_plans(results["signature"] + self.centre_signature, results["status"], copies)
        tally = self.totals.tally(results["totals"], plans)
        extras = {"outputs": to_numpy(results["outputs"])} if self.job.outputs else {}
        own = results["status"], results["fun"], results["x"]
        return Chunk(*own, tally, self.engine.device, self.engine.name, extras)
