"""The general route: copies as ordinary batches. It serves every kind of model and method."""

import math
from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import choose, quiet, repeated
from ..models.arrays import Array, Arrays, namespace, to_numpy
from ..models.matrix import DenseMatrix
from ..models.model import matrix_of
from ..models.status import OPTIMAL
from ..solvers.base.batches import chunk_length
from ..solvers.base.instances import Answers, Start
from ..solvers.base.options import Options
from ..solvers.base.state import mapped
from ..solvers.sparsity import takes_sparse
from .chunk import Chunk
from .counting import count_batch, outputs_of
from .job import Job
from .making import CopyMaker
from .monitoring import TOLERANCE


class GeneralRoute:
    def __init__(self, job: Job, engine: Engine, mixed_precision: bool) -> None:
        self.job = job
        self.engine = engine
        wants_duals = bool(job.outputs.dual_rows(job.model))
        self.options = Options(engine, None, TOLERANCE, wants_duals=wants_duals)
        sparse = takes_sparse(job.model, job.method, self.options)
        self.mixed_precision = mixed_precision and job.method.guess_field is not None and not sparse
        self.maker = CopyMaker(job, engine, sparse=sparse)
        self.start = mapped(engine.put, _shared_start(job, engine))
        if sparse:
            self.length = sparse_length(job)
            return
        entries = job.method.entries(job.model, engine)
        if engine.launcher is not None:  # making a copy spans more than the kernel's work on it
            entries = max(entries, 8 * math.prod(job.model.shape))
        self.length = chunk_length(entries, replace(engine, threads=1))

    def run(self, copies: range) -> Chunk:
        return self.run_each(np.arange(copies.start, copies.stop))

    def run_each(self, copies: np.ndarray) -> Chunk:
        """Of the copies with these indices, which rise."""
        return self.counted(copies, *self.solve(copies))

    @quiet
    def counted(self, copies: np.ndarray, batch: Arrays, found: Answers) -> Chunk:
        job = self.job
        engine = self.engine
        status = to_numpy(found.status)
        tally = count_batch(job, engine, batch, found, status, copies)
        x = np.array(to_numpy(found.x[: int(np.searchsorted(copies, job.keep)), :]))
        extras = {"outputs": outputs_of(job, engine, batch, found)} if job.outputs else {}
        return Chunk(status, to_numpy(found.fun), x, tally, engine.device, engine.name, extras)

    @quiet
    def solve(self, copies: np.ndarray, guess: Array = None) -> tuple[Arrays, Answers]:
        """`guess` has a start for each copy, in place of the nominal one."""
        batch = self.maker.make(copies)
        bound = self.job.model.kind.bounds[0]
        batch[bound] = repeated(batch[bound], len(copies))  # even if the copies are all alike
        start = self._searched(batch) if self.mixed_precision else self.start
        start = start if guess is None else replace(start, guess=guess)
        return batch, self.job.method.run(self.job.model, batch, start, self.options)

    def _searched(self, batch: Arrays) -> Start:
        """A start for each copy, found in float32."""
        xp = namespace(self.engine.like)
        method = self.job.method

        def single(v: Array) -> Array:
            return xp.astype(v, xp.float32) if v.dtype == xp.float64 else v

        rough = {name: single(v) for name, v in batch.items()}
        options = Options(self.engine, None, 1e-4, retries=False)
        found = method.search(self.job.model, rough, mapped(single, self.start), options)
        better = xp.astype(getattr(found, str(method.guess_field)), self.start.guess.dtype)
        return replace(self.start, guess=choose(found.status == OPTIMAL, better, self.start.guess))


def sparse_length(job: Job) -> int:
    """Copies to a chunk. Their arrays stay near the cache, yet there are some for each thread."""
    return int(np.clip(2**21 // len(job.perturbation.base), 8, 256))


def _shared_start(job: Job, engine: Engine) -> Start:
    """What the nominal model can lend to all its copies."""
    nominal = job.nominal
    field = job.method.guess_field
    # Scenarios may be far from the nominal model, so each finds its own units.
    lends_units = nominal.scale_factors is not None and nominal.crossed < 0 and not job.is_listed
    A = matrix_of(job.model)
    shares_array = isinstance(A, DenseMatrix) and not job.perturbation.moves("A")
    host = Engine.on_host() if engine.launcher else Engine("cpu", np.zeros(1), None)
    return Start(
        guess=getattr(nominal, field)[None] if field else None,
        scale_factors=nominal.scale_factors[None] if lends_units else None,
        factors=job.method.factors(A.values[None], host) if shares_array else None,
    )
