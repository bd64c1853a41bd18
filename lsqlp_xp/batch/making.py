"""Makes any copies of an ensemble as an ordinary batch of the model's arrays."""

from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import join, quiet
from ..models.arrays import Array, Arrays, full, namespace
from ..models.model import Model, as_argument
from .ensemble import Ensemble


class CopyMaker:
    """Makes copies on an engine's device. A batch's A is a `SparseMatrix` if `sparse` is true, and
    otherwise a dense array.

    The array API has no scatter, so the terms are applied in layers. In each layer every number of
    an array gathers one input, and multiplies it by a weight. Most of those weights are zero.
    """

    def __init__(self, ensemble: Ensemble, engine: Engine, *, sparse: bool) -> None:
        self.ensemble = ensemble
        self.engine = engine
        perturbation = ensemble.perturbation
        self._base_on_host = base = perturbation.nominal.with_values(perturbation.base)
        self.pattern = base.pattern if sparse else None
        self.base: Arrays = {}
        self.layers: list[tuple[str, Array, Array]] = []
        # Zero times an infinite input is NaN, and only draws are sure to be finite. So if there are
        # other inputs, the numbers without a term gather an extra column of zeros.
        self.adds_zeros = perturbation.host_width > 0
        unused = perturbation.input_count if self.adds_zeros else 0
        for name in base.parts:
            if name in ensemble.model.kind.settings and not perturbation.moves(name):
                continue
            values = base.matrix.dense() if name == "A" and not sparse else base[name]
            self.base[name] = engine.put(values[None])
            terms = perturbation.terms_on(name)
            if name == "A" and sparse:
                in_pattern = base.places(name, terms.place) - base.parts[name].start
                terms = replace(terms, place=in_pattern)
            for layer in terms.layers():
                inputs = np.full(values.size, unused)
                inputs[layer.place] = layer.input
                weights = np.zeros(values.size)
                weights[layer.place] = layer.weight
                self.layers.append((name, engine.put(inputs), engine.put(weights)))

    @quiet
    def make(self, copies: np.ndarray, fixed: np.ndarray | None = None) -> Arrays:
        """Returns the arrays of these copies, with any committed variables at the values `fixed`.
        An array that nothing moves has a batch axis of length 1."""
        xp = namespace(self.engine.like)
        inputs = self.ensemble.perturbation.inputs(self.engine, self.ensemble.seed, copies)
        if self.adds_zeros:
            inputs = join([inputs, full(inputs, (1, 1), 0.0)])
        arrays = self.base | ({} if fixed is None else self._bounds_at(fixed))
        for name, chosen, weights in self.layers:
            moves = xp.take(inputs, chosen, axis=1)
            moves *= weights
            moves = xp.reshape(moves, (len(copies), *arrays[name].shape[1:]))
            moves += arrays[name]
            arrays[name] = moves
        if self.pattern:
            arrays["A"] = self.pattern.with_values(arrays["A"])
        return arrays

    def _bounds_at(self, fixed: np.ndarray) -> Arrays:
        assert self.ensemble.commitment
        bounds = np.stack([self._base_on_host["lower"], self._base_on_host["upper"]])
        bounds[:, self.ensemble.commitment.columns] = fixed
        return {"lower": self.engine.put(bounds[:1]), "upper": self.engine.put(bounds[1:])}

    def instance(self, index: int) -> Model:
        """Returns one copy as a model of its own. The engine must be on the host."""
        arrays = self.make(np.array([index]))
        A = arrays.pop("A")
        A = as_argument(A.with_values(np.array(A.values[0]))) if self.pattern else np.array(A[0])
        others = {name: np.array(values[0]) for name, values in arrays.items()}
        return self.ensemble.model.replace(A=A, **others)
