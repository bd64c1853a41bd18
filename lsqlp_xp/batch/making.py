"""Makes any of a job's copies as an ordinary batch."""

from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import join, quiet
from ..models.arrays import Arrays, full, namespace
from ..models.model import Model, as_argument
from .job import Job


class CopyMaker:
    def __init__(self, job: Job, engine: Engine, *, sparse: bool) -> None:
        """If `sparse`, a batch's A is a `SparseMatrix`, and otherwise a dense array."""
        self.job = job
        self.engine = engine
        noise = job.perturbation
        base = noise.nominal.with_values(noise.base)
        self.pattern = base.pattern if sparse else None
        self.base = {}
        self.layers = []
        # The standard has no scatter, so every number gathers an input, most at a weight of zero.
        # Only draws are sure to be finite. With other inputs, those gather a column of zeros.
        self.has_idle = job.is_listed or noise.computed is not None
        idle = noise.input_count if self.has_idle else 0
        for name in base.parts:
            if name in job.model.kind.settings and not noise.moves(name):
                continue
            values = base.matrix.dense() if name == "A" and not sparse else base[name]
            self.base[name] = engine.put(values[None])
            terms = noise.terms_on(name)
            if name == "A" and sparse:
                terms = replace(
                    terms, place=base.places(name, terms.place) - base.parts[name].start
                )
            for layer in terms.layers():
                inputs = np.full(values.size, idle)
                inputs[layer.place] = layer.input
                weights = np.zeros(values.size)
                weights[layer.place] = layer.weight
                self.layers.append((name, engine.put(inputs), engine.put(weights)))

    @quiet
    def make(self, copies: np.ndarray) -> Arrays:
        """Those with these indices. An array that nothing moves has a batch axis of 1."""
        xp = namespace(self.engine.like)
        inputs = self.job.perturbation.inputs(self.engine, self.job.seed, copies)
        if self.has_idle:
            inputs = join([inputs, full(inputs, (1, 1), 0.0)])
        batch = dict(self.base)
        for name, chosen, weights in self.layers:
            moves = xp.take(inputs, chosen, axis=1)
            moves *= weights
            moves = xp.reshape(moves, (len(copies), *batch[name].shape[1:]))
            moves += batch[name]
            batch[name] = moves
        if self.pattern:
            batch["A"] = self.pattern.with_values(batch["A"])
        return batch

    def instance(self, index: int) -> Model:
        batch = self.make(np.array([index]))
        A = batch.pop("A")
        own = {name: np.array(values[0]) for name, values in batch.items()}
        if self.pattern:
            own["A"] = as_argument(A.with_values(np.array(A.values[0])))
        else:
            own["A"] = np.array(A[0])
        return self.job.model.replace(**own)
