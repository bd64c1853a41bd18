"""Makes, solves and counts copies as ordinary batches. It serves every kind of model and method."""

import numpy as np

from ..linalg.batched import as_real, choose, join, largest, nonzero_or_one, quiet, times
from ..models.arrays import Array, Arrays, full, namespace, to_numpy
from ..models.model import Model, arrays_of, column_limits
from ..models.problems import LeastSquares, LinearProgram
from ..models.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..solvers.base.batches import chunk_length
from ..solvers.base.options import Options
from ..solvers.cores import shared_factors
from ..solvers.dispatch import Method
from ..solvers.engines import Device
from .job import Job, plan_states
from .tally import Chunk, Tally, count_plans, status_counts
from .watch import TOLERANCE


class CopyMaker:
    """Gives any range of a job's copies as a batch on one device."""

    def __init__(self, job: Job, device: Device) -> None:
        self.job, self.device = job, device
        self.nominal = {name: device.put(v[None]) for name, v in arrays_of(job.model).items()}
        # The standard has no scatter, so each entry gathers a draw; most at a width of zero.
        self.layers = []
        for name, terms in job.perturbation.terms.items() if job.scenarios is None else ():
            size = getattr(job.model, name).size
            for layer in terms.layers():
                draw, width = np.zeros(size, np.int64), np.zeros(size)
                draw[layer.index], width[layer.index] = layer.draw, layer.width
                self.layers.append((name, device.put(draw), device.put(width)))

    def make(self, copies: range) -> Arrays:
        job, device, xp = self.job, self.device, namespace(self.device.like)
        if job.scenarios is not None:
            part = slice(copies.start, copies.stop)
            return {k: device.put(v[part] if len(v) > 1 else v) for k, v in job.scenarios.items()}
        noise = job.perturbation.sample(device.like, device.launcher, job.seed, copies)
        batch = dict(self.nominal)
        for name, draw, width in self.layers:
            moves = xp.take(noise, draw, axis=1)
            moves *= width
            moves = xp.reshape(moves, (len(copies), *batch[name].shape[1:]))
            moves += batch[name]
            batch[name] = moves
        return batch

    def instance(self, index: int) -> Model:
        batch = self.make(range(index, index + 1))
        return self.job.model.replace(**{name: np.array(v[0]) for name, v in batch.items()})


class ArrayCopies:
    def __init__(self, job: Job, device: Device, threads: int, mixed_precision: bool) -> None:
        self.job, self.device, self.mixed_precision = job, device, mixed_precision
        self.maker = CopyMaker(job, device)
        self.options = Options(device.launcher, threads, None, TOLERANCE, wants_duals=False)
        model, nominal = job.model, job.nominal
        entries = max(
            job.method.entries(model, self.options), 8 * model.A.size * bool(device.launcher)
        )
        self.length = chunk_length(entries, device.like, Options(device.launcher, 1, None, 0))
        self.shared = {"start": nominal["x" if isinstance(model, LeastSquares) else "basis"][None]}
        # Scenarios may be far from the nominal model, so each finds its own units.
        if isinstance(model, LinearProgram) and job.scenarios is None and nominal["crossed"] < 0:
            self.shared["units"] = job.units[None]
        fixed = job.scenarios is None and "A" not in job.perturbation.terms
        if isinstance(model, LeastSquares) and fixed and job.method.epsilon is None:
            self.shared |= shared_factors(model.A[None])
        self.shared = {name: device.put(v) for name, v in self.shared.items()}

    @quiet
    def run(self, copies: range) -> Chunk:
        job, xp = self.job, namespace(self.device.like)
        batch = self.maker.make(copies) | self.shared
        batch["start"] = xp.broadcast_to(batch["start"], (len(copies), batch["start"].shape[1]))
        if self.mixed_precision:
            batch["start"] = self._search(batch)
        found = job.method.run(job.model, batch, self.options)
        status = to_numpy(found["status"])
        kept = job.kept(copies)
        tally = self._tally(batch, found, status, copies.start)
        x = np.array(to_numpy(found["x"][:kept, :]))
        return Chunk(status, to_numpy(found["fun"]), x, tally, self.device.name, self.device.engine)

    def _search(self, batch: Arrays) -> Array:
        """A start for each copy, found in float32."""
        xp, model = namespace(batch["A"]), self.job.model
        single = {
            k: xp.astype(v, xp.float32) if v.dtype == xp.float64 else v for k, v in batch.items()
        }
        options = Options(self.options.launcher, self.options.threads, None, 1e-4, retries=False)
        if isinstance(model, LeastSquares):
            better = xp.astype(
                (found := self.job.method.run(model, single, options))["x"], xp.float64
            )
        else:
            better = (found := Method("simplex").run(model, single, options))["basis"]
        return choose(found["status"] == OPTIMAL, better, batch["start"])

    def _tally(self, batch: Arrays, found: Arrays, status: np.ndarray, first: int) -> Tally:
        job, put, xp = self.job, self.device.put, namespace(found["x"])
        (m, n), solved = job.model.shape, found["status"] == OPTIMAL
        tally = Tally.empty(m, n, len(job.watch.variables))
        tally.counts = status_counts(status)
        totals = {}
        if tally.solved:
            x = found["x"]
            sample = x[int(np.argmax(status == OPTIMAL)), :]  # sums about a sample do not cancel
            moves = choose(~solved, 0.0, x - sample)
            shift = xp.sum(moves, axis=0) / tally.solved
            limits = column_limits(self.job.model, batch)
            states = choose(~solved, 0.0, plan_states(xp, x, *limits, put(job.units[:n])))
            totals = {
                "mean": sample + shift,
                "squares": xp.sum(choose(~solved, 0.0, moves - shift) ** 2, axis=0),
                "least": xp.min(choose(~solved, xp.inf, x), axis=0),
                "greatest": xp.max(choose(~solved, -xp.inf, x), axis=0),
                "in_use": xp.sum(as_real(states > 0, x), axis=0),
            }
            signature = xp.sum(states * put(job.signature_weights), axis=1)
            tally.plans = count_plans(signature, found["status"], first)
        if isinstance(job.model, LinearProgram):
            totals["blame"] = self._blame(found)
        if len(job.watch.variables):
            totals |= self._nominal_plan(batch, found["x"])
        for name, total in totals.items():
            setattr(tally, name, np.array(to_numpy(total)))
        return tally

    def _blame(self, found: Arrays) -> Array:
        job, put, xp, like = self.job, self.device.put, namespace(found["x"]), found["x"]
        n, status = like.shape[1], found["status"]
        rows = put(np.arange(n, n + job.model.shape[0], dtype=np.int32))
        proof = xp.abs(found["farkas"]) * put(job.units[n:-1]) + as_real(
            found["crossed"][:, None] == rows, like
        )
        shares = []
        for weights, blamed in (
            (xp.abs(found["ray"]) / put(job.units[:n]), UNBOUNDED),
            (proof, INFEASIBLE),
        ):
            weights = weights / nonzero_or_one(xp.sum(weights, axis=1, keepdims=True))
            shares.append(xp.sum(choose(status != blamed, 0.0, weights), axis=0))
        return xp.concat(shares)

    def _nominal_plan(self, batch: Arrays, like: Array) -> Arrays:
        put, xp, watch = self.device.put, namespace(like), self.job.watch
        x = put(self.job.nominal["x"][None])
        lower, upper = column_limits(self.job.model, batch)
        excess = xp.maximum(lower - x, x - upper)
        if "row_lower" in batch:
            activity = times(batch["A"], x)
            of_rows = xp.maximum(batch["row_lower"] - activity, activity - batch["row_upper"])
            excess = join([excess, of_rows])
        excess = xp.take(xp.where(excess > 0, excess, 0.0), put(watch.variables), axis=1)
        excess = excess + full(like, (like.shape[0], 1), 0.0)
        breaks = as_real(excess > put(watch.tolerance), like)
        return {
            "violated": xp.sum(largest(breaks[:, : watch.inequalities])),
            "broken": xp.sum(breaks, axis=0),
            "alarmed": xp.sum(as_real(excess > put(watch.alarm), like), axis=0),
            "worst": xp.max(excess, axis=0),
        }
