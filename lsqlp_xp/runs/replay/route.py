"""Plans and launches the study kernel, for the simplex on noisy copies of a linear program.

A pilot solves the first copies and notes which variables pivot. Those are the core (tape.py).
The pilot is always the same copies, on the CPU, so a copy's result never depends on which
others were solved before it.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from ...kernels import cpu
from ...kernels.arguments import Launcher
from ...models.arrays import Arrays, to_numpy
from ...models.problems import LinearProgram
from ...models.status import ITERATION_LIMIT, NUMERICAL, OPTIMAL
from ...solvers.cores import usual_pivot_limit
from ...solvers.engines import Device
from ...uncertainty.draws import signed
from ..general import ArrayCopies, CopyMaker
from ..job import Job
from ..tally import Chunk, Tally, count_plans, status_counts
from ..watch import TOLERANCE
from .tape import LONGEST_TAPE, Fields, Layout, Recording

PILOT_ROUNDS = (range(32), range(32, 256), range(256, 1280))
LARGE_CORE = (
    20_000  # entries; its copies are slow and its misses no slower, so the pilot ends early
)
WORTH_REPLANNING = 0.003  # the share of copies that miss the core


def applies(job: Job) -> bool:
    plain = job.method.name == "simplex" and job.scenarios is None and 0 not in job.model.shape
    return plain and cpu.native is not None


def usual_length(job: Job) -> int:
    """Copies to a chunk on a CPU: about a quarter of a second of one core."""
    size = np.count_nonzero(job.model.A) + sum(job.model.shape)
    return 2 ** int(np.clip(25 - np.log2(size + 1), 10, 16))


class FusedCopies:
    def __init__(self, job: Job, device: Device, threads: int, mixed_precision: bool) -> None:
        assert isinstance(job.model, LinearProgram)
        assert device.launcher is not None
        self.job, self.device, self.launcher, self.threads = job, device, device.launcher, threads
        self.offset = job.model.offset
        self.precision = "float" if mixed_precision else "double"
        self.plan = _Planner(job, job.model, threads).plan()
        self.fields = {
            k: device.put(v) if isinstance(v, np.ndarray) else v for k, v in self.plan.items()
        }
        # A tile is one task. It does not depend on the threads, so neither do the sums.
        self.length = usual_length(job)
        self.tile = max(self.length // 128, 32)
        if (free := device.free_bytes()) is not None:
            # A launch lasts at least one tile, so a large model gets the smallest.
            self.tile, row_bytes = max(self.length // 512, 32), 8 * _totals_length(self.plan)
            self.length = self.tile * int(
                np.clip(free // 8 // (row_bytes + 64 * self.tile), 1, 8192)
            )

    def run(self, copies: range) -> Chunk:
        chunk = self._in_kernel(copies)
        if chunk.tally.counts[[NUMERICAL, ITERATION_LIMIT]].any():
            self._retry(copies, chunk)
        return chunk

    @functools.cached_property
    def _general(self) -> ArrayCopies:
        return ArrayCopies(self.job, self.device, self.threads, False)

    def _retry(self, copies: range, chunk: Chunk) -> None:
        """The kernel has only the nominal model's units. The general route also tries others."""
        failed = np.flatnonzero(np.isin(chunk.status, [NUMERICAL, ITERATION_LIMIT]))
        breaks = (np.diff(failed) > 1) | (failed[1:] % self._general.length == 0)
        for places in np.split(failed, np.flatnonzero(breaks) + 1):
            again = self._general.run(copies[places[0] : places[-1] + 1])
            # The kernel has counted how the nominal plan fares in these copies.
            counted = {k: 0 * getattr(again.tally, k) for k in ("violated", "broken", "alarmed")}
            chunk.tally.counts = chunk.tally.counts - status_counts(chunk.status[places])
            chunk.tally = chunk.tally.merged(dataclasses.replace(again.tally, **counted))
            chunk.status[places], chunk.fun[places] = again.status, again.fun
            chunk.x[places[: len(again.x)]] = again.x

    def _in_kernel(self, copies: range) -> Chunk:
        n, plan = self.job.model.shape[1], self.plan
        kept = self.job.kept(copies)
        out = _launch(
            self.launcher, self.precision, self.fields, copies, self.tile, kept, self.threads
        )
        status = to_numpy(out["status"])
        w = plan["watched"]
        cuts = np.cumsum([1, 1, n, n, n, n, n, w, w, w]).tolist()
        _, violated, first, second, _, _, in_use, broken, alarmed, _, blame = np.split(
            to_numpy(out["totals"].sum(axis=0)), cuts
        )
        least, greatest, worst = (out["totals"][:, cuts[k - 1] : cuts[k]] for k in (4, 5, 9))
        counts = status_counts(status)
        shift = first / max(counts[OPTIMAL], 1)
        # The kernel's signatures are relative to the centre's.
        signature = out["signature"] + float(plan["centre_state"] @ plan["signature_weight"])
        tally = Tally(
            counts=counts,
            mean=plan["centre"] + shift if counts[OPTIMAL] else np.zeros(n),
            squares=np.maximum(second - first * shift, 0.0),
            least=to_numpy(least.min(axis=0)),
            greatest=to_numpy(greatest.max(axis=0)),
            in_use=in_use,
            violated=violated[0],
            broken=broken,
            alarmed=alarmed,
            worst=to_numpy(worst.max(axis=0)),
            blame=blame,
            plans=count_plans(signature, out["status"], copies.start),
        )
        fun = to_numpy(out["fun"]) + self.offset if self.offset else to_numpy(out["fun"])
        return Chunk(status, fun, to_numpy(out["x"]), tally, self.device.name, "fused")


def _totals_length(fields: Fields) -> int:
    return int(2 + 6 * fields["columns"] + 3 * fields["watched"] + fields["rows"])


def _launch(
    launcher: Launcher,
    precision: str,
    fields: Fields,
    copies: range,
    tile: int,
    kept: int,
    threads: int,
) -> Arrays:
    xp, count = launcher.xp, len(copies)
    tasks = -(-count // tile)
    out = {
        "status": xp.empty(count, np.int8),
        "fun": xp.empty(count),
        "signature": xp.empty(count),
        "x": xp.empty((kept, fields["columns"])),
        "totals": xp.empty((tasks, _totals_length(fields))),
    }
    span = {"first": copies.start, "copies": count, "tile": tile, "keep": kept}
    launcher.launch("Study", precision, tasks, threads, fields | span | out)
    return out


class _Planner:
    def __init__(self, job: Job, model: LinearProgram, threads: int) -> None:
        self.job, self.threads, self.layout = job, threads, Layout(job, model)
        (m, n), watch = model.shape, job.watch
        launcher = cpu.cpu_launcher()
        assert launcher is not None
        self.launcher = launcher
        basis, lower, upper = job.nominal["basis"], self.layout.lower, self.layout.upper
        adrift = (basis != 0) & np.isinf(np.where(basis == 1, upper, lower))
        self.start = np.where(adrift, 2, basis).astype(np.int8)
        self.common: Fields = self.layout.pattern() | {
            "seed": signed(job.seed),
            "maxiter": usual_pivot_limit(m, n),
            "sense": self.layout.sense,
            "tol": TOLERANCE,
            "units": job.units,
            "start": self.start,
            "signature_weight": job.signature_weights,
            "watched": len(watch.variables),
            "watched_inequalities": watch.inequalities,
            "watched_variable": watch.variables.astype(np.int32),
            "watched_tolerance": watch.tolerance,
            "watched_alarm": watch.alarm,
        }
        self._centre_on(np.nan_to_num(job.nominal["x"]), self.job.model)

    def _centre_on(self, x: np.ndarray, model: Any) -> None:
        self.common |= {"centre": x, "centre_state": self.job.states(x, model)}

    def plan(self) -> Fields:
        plain = fields = Recording(self.layout).compiled()
        order, core = self._pivot_order(), np.zeros(len(self.start), bool)
        for k, copies in enumerate(PILOT_ROUNDS):
            touched, missed, out = self._pilot(fields, copies)
            if k == 0:
                self._centre_on_sample(out)
            if order is None or (k and (missed < WORTH_REPLANNING or not (touched & ~core).any())):
                break
            core |= touched
            recording = Recording(self.layout)
            if not recording.add_replay(self.start, order, core):
                return self.common | plain
            fields = recording.compiled()
            if len(fields["tape"]) > 2 * LONGEST_TAPE:
                return self.common | plain
            if k and fields["core_rows"] * fields["core_columns"] > LARGE_CORE:
                break
        return self.common | fields

    def _centre_on_sample(self, out: Arrays) -> None:
        """Sums about a sample do not cancel, even where no copy is near the nominal solution."""
        for index in np.flatnonzero(out["status"] == OPTIMAL)[:1].tolist():
            model = self.job.model
            if {"lower", "upper"} & set(self.job.perturbation.terms):
                model = CopyMaker(self.job, Device("cpu", np.zeros(1), self.launcher)).instance(
                    index
                )
            self._centre_on(out["x"][index].copy(), model)

    def _pivot_order(self) -> np.ndarray | None:
        """The row and variable of each step of the nominal basis's LU, unless it is singular."""
        order = np.full((2, self.layout.m), -1, np.int32)
        fields = (
            self.common | Recording(self.layout, noisy=False).compiled() | {"pivot_order": order}
        )
        _launch(self.launcher, "double", fields, range(1), 1, 0, 1)
        return order if order[0, 0] >= 0 else None

    def _pilot(self, fields: Fields, copies: range) -> tuple[Any, float, Arrays]:
        tile = 16
        touched = np.zeros((-(-len(copies) // tile), len(self.start)), np.int32)
        missed = np.zeros(len(copies), np.int8)
        fields = self.common | fields | {"touched": touched, "missed": missed}
        kept = len(copies) * (copies.start == 0)
        out = _launch(self.launcher, "double", fields, copies, tile, kept, self.threads)
        return touched.any(axis=0), float(missed.mean()), out
