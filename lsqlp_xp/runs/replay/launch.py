"""Launches a kernel that makes, solves and counts copies, and reads its totals."""

import itertools
from typing import Any

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, ints
from ...models.arrays import Array, to_numpy
from ...models.status import OPTIMAL
from ..job import Job
from ..tally import Chunk, Tally, count_plans, status_counts
from .pilot import copy_range
from .tape import Recipe


class Launch:
    def __init__(self, job: Job, engine: Engine, recipe: Recipe, centre: np.ndarray) -> None:
        """x is summed about `centre`."""
        self.job = job
        self.engine = engine
        self.centre = centre
        count = {
            "sense": recipe.sense,
            "centre": {
                "x": centre,
                "state": job.states(centre),
                "signature_weight": job.signature_weights,
                "bounds_move": int(job.bounds_move),
            },
            "watched": {
                "inequalities": job.watch.inequalities,
                "variable": ints(job.watch.variables),
                "slot": recipe.watched_slot,
                "tolerance": job.watch.tolerance,
                "alarm": job.watch.alarm,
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
        self.totals = _totals_layout(job)
        self.row_length = self.totals["blame"].stop

    def on_device(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self.on_device(field) for name, field in value.items()}
        return self.engine.put(value) if isinstance(value, np.ndarray) else value

    def run(self, kernel: str, precision: str, solve: Struct, copies: range, tile: int) -> Chunk:
        """`solve` has the arguments of the kernel's second stage, on the device."""
        job = self.job
        engine = self.engine
        xp = engine.kernels.xp
        tasks = -(-len(copies) // tile)
        results = {
            "status": xp.empty(len(copies), np.int8),
            "fun": xp.empty(len(copies)),
            "signature": xp.empty(len(copies)),
            "x": xp.empty((job.kept(copies), job.model.shape[1])),
            "outputs": xp.empty((len(copies), len(job.outputs))),
            "totals": xp.empty((tasks, self.row_length)),
        }
        own = self.on_device(copy_range(job, copies, tile))
        arguments = {"range": own, **self.stages, "solve": solve, "results": results}
        engine.launch(kernel, precision, tasks, arguments)
        status, fun, x = (to_numpy(results[name]) for name in ("status", "fun", "x"))
        signature = results["signature"] + self.centre_signature
        plans = count_plans(signature, results["status"], copies)
        tally = self._tally(results["totals"], status_counts(status), plans)
        extras = {"outputs": to_numpy(results["outputs"])} if job.outputs else {}
        return Chunk(status, fun, x, tally, engine.device, engine.name, extras)

    def _tally(self, totals: Array, counts: np.ndarray, plans: np.ndarray) -> Tally:
        """From a row of totals for each task."""
        part = self.totals
        sums = to_numpy(totals.sum(axis=0))
        shift = sums[part["sum"]] / max(counts[OPTIMAL], 1)
        return Tally(
            counts=counts,
            mean=self.centre + shift if counts[OPTIMAL] else np.zeros(len(shift)),
            squares=np.maximum(sums[part["squares"]] - sums[part["sum"]] * shift, 0.0),
            least=to_numpy(totals[:, part["least"]].min(axis=0)),
            greatest=to_numpy(totals[:, part["greatest"]].max(axis=0)),
            in_use=sums[part["in_use"]],
            violated=sums[part["violated"]][0],
            broken=sums[part["broken"]],
            alarmed=sums[part["alarmed"]],
            worst=to_numpy(totals[:, part["worst"]].max(axis=0)),
            blame=sums[part["blame"]],
            plans=plans,
        )


def _totals_layout(job: Job) -> dict[str, slice]:
    """The parts of a row of totals, as kernels/src/study/count.h writes it."""
    m, n = job.model.shape
    lengths = dict.fromkeys(("solved", "violated"), 1)
    lengths |= dict.fromkeys(("sum", "squares", "least", "greatest", "in_use"), n)
    lengths |= dict.fromkeys(("broken", "alarmed", "worst"), len(job.watch.variables))
    lengths["blame"] = n + m
    ends = itertools.accumulate(lengths.values())
    return {name: slice(end - lengths[name], end) for name, end in zip(lengths, ends, strict=True)}
