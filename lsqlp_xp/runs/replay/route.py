"""Launches the study kernel, for the simplex on the copies of a linear program."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from ...kernels import cpu
from ...kernels.engine import Engine, ints
from ...models.arrays import Array, to_numpy
from ...models.limits import is_large
from ...models.status import ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ..general import GeneralRoute
from ..job import Job
from ..tally import Chunk, Tally, count_plans, status_counts
from .layout import Layout
from .pilot import Flight, Pilot, copy_range


def applies(job: Job) -> bool:
    return job.method.replays and 0 not in job.model.shape and cpu.native is not None


def usual_length(job: Job) -> int:
    """Copies to a chunk on a CPU: about a quarter of a second of one core."""
    if is_large(job.model.shape):  # a task's totals are as long as several copies
        return 1024 if sum(job.model.shape) < 100_000 else 256
    size = np.count_nonzero(job.perturbation.nominal["A"]) + sum(job.model.shape)
    return 2 ** int(np.clip(25 - np.log2(size + 1), 10, 16))


class ReplayRoute:
    def __init__(
        self, job: Job, engine: Engine, mixed_precision: bool, flown: Flight | None = None
    ) -> None:
        """`flown` is from a pilot that has run already."""
        self.job = job
        self.engine = engine
        self.precision = "float" if mixed_precision else "double"
        recipe, self.centre = flown or Pilot(Layout(job), engine.threads).fly()
        count = {
            "sense": recipe.sense,
            "centre": {
                "x": self.centre,
                "state": job.states(self.centre),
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
        }
        self.stages = self._on_device({"make": recipe.make, "solve": recipe.solve, "count": count})
        # The kernel's signatures are relative to the centre's.
        self.centre_signature = float(job.states(self.centre) @ job.signature_weights)
        self.totals = _totals_layout(job)
        self.row_length = self.totals["blame"].stop

        # A tile is one task. It does not depend on the threads, so neither do the sums.
        self.length = usual_length(job)
        self.tile = max(self.length // 128, 64 if is_large(job.model.shape) else 32)
        if (free := engine.free_bytes()) is not None:
            # A launch lasts at least one tile, so a large model gets the smallest.
            self.tile = max(self.length // 512, 32)
            listed = job.perturbation.input_count if job.is_listed else 0
            task_bytes = 8 * self.row_length + (64 + 8 * listed) * self.tile
            self.length = self.tile * int(np.clip(free // 8 // task_bytes, 1, 8192))

    def _on_device(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self._on_device(field) for name, field in value.items()}
        return self.engine.put(value) if isinstance(value, np.ndarray) else value

    def run(self, copies: range) -> Chunk:
        chunk = self._in_kernel(copies)
        if chunk.tally.counts[[NUMERICAL, ITERATION_LIMIT]].any():
            self.retry(copies, chunk)
        return chunk

    @functools.cached_property
    def _general(self) -> GeneralRoute:
        return GeneralRoute(self.job, self.engine, False)

    def retry(self, copies: range, chunk: Chunk) -> None:
        """The kernel has only the nominal model's units, and for a large model only the core."""
        failed = np.flatnonzero(np.isin(chunk.status, [NUMERICAL, ITERATION_LIMIT]))
        for first in range(0, len(failed), self._general.length):
            places = failed[first : first + self._general.length]
            again = self._general.run_each(copies.start + places)
            # The kernel has counted how the nominal plan fares in these copies.
            counted = {k: 0 * getattr(again.tally, k) for k in ("violated", "broken", "alarmed")}
            chunk.tally.counts = chunk.tally.counts - status_counts(chunk.status[places])
            chunk.tally = chunk.tally.merged(dataclasses.replace(again.tally, **counted))
            chunk.status[places] = again.status
            chunk.fun[places] = again.fun
            chunk.x[places[: len(again.x)]] = again.x

    def _in_kernel(self, copies: range) -> Chunk:
        xp = self.engine.kernels.xp
        tasks = -(-len(copies) // self.tile)
        results = {
            "status": xp.empty(len(copies), np.int8),
            "fun": xp.empty(len(copies)),
            "signature": xp.empty(len(copies)),
            "x": xp.empty((self.job.kept(copies), self.job.model.shape[1])),
            "totals": xp.empty((tasks, self.row_length)),
        }
        own = copy_range(self.job, copies, self.tile, slice(copies.start, copies.stop))
        arguments = {"range": self._on_device(own), **self.stages, "results": results}
        self.engine.launch("Study", self.precision, tasks, arguments)
        status, fun, x = (to_numpy(results[name]) for name in ("status", "fun", "x"))
        signature = results["signature"] + self.centre_signature
        plans = count_plans(signature, results["status"], copies)
        tally = self._tally(results["totals"], status_counts(status), plans)
        return Chunk(status, fun, x, tally, self.engine.device, self.engine.name)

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
