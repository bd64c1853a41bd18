"""Makes any range of a job's copies as an ordinary batch."""

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import join, quiet
from ..models.arrays import Arrays, full, namespace
from ..models.model import Model
from .job import Job


class CopyMaker:
    def __init__(self, job: Job, engine: Engine) -> None:
        self.job = job
        self.engine = engine
        noise = job.perturbation
        arrays = noise.nominal.with_values(noise.base).arrays()
        self.base = {
            name: engine.put(values[None])
            for name, values in arrays.items()
            if name not in job.model.kind.settings or noise.moves(name)
        }
        # The standard has no scatter, so every number gathers an input, most at a weight of zero.
        # A table may hold NaN, so there those gather a column of zeros.
        idle = noise.input_count if job.is_listed else 0
        self.layers = []
        for name in self.base:
            for layer in noise.terms_on(name).layers():
                inputs = np.full(arrays[name].size, idle)
                inputs[layer.place] = layer.input
                weights = np.zeros(arrays[name].size)
                weights[layer.place] = layer.weight
                self.layers.append((name, engine.put(inputs), engine.put(weights)))

    @quiet
    def make(self, copies: range) -> Arrays:
        """An array that nothing moves has a batch axis of 1."""
        xp = namespace(self.engine.like)
        inputs = self.job.perturbation.inputs(self.engine, self.job.seed, copies)
        if self.job.is_listed:
            inputs = join([inputs, full(inputs, (1, 1), 0.0)])
        batch = dict(self.base)
        for name, chosen, weights in self.layers:
            moves = xp.take(inputs, chosen, axis=1)
            moves *= weights
            moves = xp.reshape(moves, (len(copies), *batch[name].shape[1:]))
            moves += batch[name]
            batch[name] = moves
        return batch

    def instance(self, index: int) -> Model:
        batch = self.make(range(index, index + 1))
        own = {name: np.array(values[0]) for name, values in batch.items()}
        return self.job.model.replace(**own)
