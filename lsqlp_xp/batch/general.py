"""The general `BatchSolver`, which serves every kind of model and every method.

It makes the copies as an ordinary batch of models, hands that to the method just as `solve` would,
and counts the answers. The faster solvers fall back on it.
"""

import math
from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import choose, quiet, repeated
from ..models.arrays import Array, Arrays, namespace, to_numpy
from ..models.matrix import DenseMatrix
from ..models.model import matrix_of
from ..models.status import INFEASIBLE, OPTIMAL, UNBOUNDED
from ..solvers.base.batches import chunk_length
from ..solvers.base.instances import Answers, Start
from ..solvers.base.options import Options
from ..solvers.base.state import mapped
from ..solvers.sparsity import takes_sparse
from .counting import count_batch, outputs_of
from .ensemble import Ensemble
from .making import CopyMaker
from .results import Batch, Extra
from .solver import Copies, Want, indices_of, pieces

FLOAT32_TOLERANCE = 1e-4


class GeneralSolver:
    """With `mixed_precision`, each copy's start is first searched for in float32."""

    is_thread_safe = True

    def __init__(self, ensemble: Ensemble, engine: Engine, mixed_precision: bool = False) -> None:
        self.ensemble = ensemble
        self.engine = engine
        model, method = ensemble.model, ensemble.method
        wants_duals = bool(ensemble.outputs.dual_rows(model))
        self.options = Options(engine, None, ensemble.tol, wants_duals=wants_duals)
        sparse = takes_sparse(model, method, self.options)
        self.mixed_precision = mixed_precision and method.guess_field is not None and not sparse
        self.maker = CopyMaker(ensemble, engine, sparse=sparse)
        self.start = mapped(engine.put, _shared_start(ensemble, engine))
        if sparse:  # The copies' arrays stay near the cache, yet each thread gets some.
            self.length = int(np.clip(2**21 // len(ensemble.perturbation.base), 8, 256))
            return
        entries = method.entries(model, engine)
        if engine.launcher is not None:  # Making a copy takes more room than a kernel's work on it.
            shares_matrix = method.replays and not ensemble.perturbation.moves("A")
            entries = 4 * entries if shares_matrix else max(entries, 8 * math.prod(model.shape))
        self.length = chunk_length(entries, replace(engine, threads=1))

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        return Batch.joined(
            self.results(piece, *self.answers(piece, fixed), want)
            for piece in pieces(indices_of(copies), self.length)
        )

    @quiet
    def answers(
        self, copies: np.ndarray, fixed: np.ndarray | None = None, guess: Array = None
    ) -> tuple[Arrays, Answers]:
        """Makes and solves some copies, and returns their arrays and the method's full answers.
        `guess` may have a start for each copy, in place of the nominal solution."""
        arrays = self.maker.make(copies, fixed)
        # One array must have a row for each copy, even if the copies are all alike.
        bound = self.ensemble.model.kind.bounds[0]
        arrays[bound] = repeated(arrays[bound], len(copies))
        start = self._start_from_float32(arrays) if self.mixed_precision else self.start
        start = start if guess is None else replace(start, guess=guess)
        return arrays, self.ensemble.method.run(self.ensemble.model, arrays, start, self.options)

    @quiet
    def results(self, copies: np.ndarray, arrays: Arrays, answers: Answers, want: Want) -> Batch:
        """Counts what `answers` returned, and keeps what is wanted of it."""
        ensemble, engine = self.ensemble, self.engine
        status = to_numpy(answers.status)
        tally = count_batch(ensemble, engine, arrays, answers, status, copies)
        x = np.array(to_numpy(answers.x[: want.x_count(copies), :]))
        extras = _evidence(answers, status, want)
        if want.outputs and ensemble.outputs:
            extras["outputs"] = outputs_of(ensemble, engine, arrays, answers)
        return Batch(status, to_numpy(answers.fun), x, tally, engine.device, engine.name, extras)

    def _start_from_float32(self, arrays: Arrays) -> Start:
        """Solves the copies roughly, and returns those answers as starts where they are optimal."""
        xp = namespace(self.engine.like)
        method = self.ensemble.method

        def single(v: Array) -> Array:
            return xp.astype(v, xp.float32) if v.dtype == xp.float64 else v

        rounded = {name: single(v) for name, v in arrays.items()}
        options = Options(self.engine, None, FLOAT32_TOLERANCE, retries=False)
        rough = method.search(self.ensemble.model, rounded, mapped(single, self.start), options)
        better = xp.astype(getattr(rough, str(method.guess_field)), self.start.guess.dtype)
        return replace(self.start, guess=choose(rough.status == OPTIMAL, better, self.start.guess))


def _evidence(answers: Answers, status: np.ndarray, want: Want) -> dict[Extra, np.ndarray]:
    """Returns the duals, certificates and bases that are wanted, as results.py describes them."""

    def where_status(needed: int, values: Array) -> np.ndarray:
        return np.where((status == needed)[:, None], to_numpy(values), np.nan)

    extras: dict[Extra, np.ndarray] = {}
    if want.duals:
        extras["row_duals"] = where_status(OPTIMAL, answers.row_duals)
        extras["reduced_costs"] = where_status(OPTIMAL, answers.reduced_costs)
    if want.certificates:
        rows = answers.x.shape[1] + np.arange(answers.farkas.shape[1])
        is_crossed = to_numpy(answers.crossed)[:, None] == rows
        extras["farkas"] = where_status(INFEASIBLE, answers.farkas) + is_crossed
        extras["ray"] = where_status(UNBOUNDED, answers.ray)
    if want.bases:
        extras["basis"] = np.array(to_numpy(answers.basis))
    return extras


def _shared_start(ensemble: Ensemble, engine: Engine) -> Start:
    """Returns what the nominal model can lend to all its copies: its solution as a guess, its
    scale factors, and the factors of its matrix if that does not move."""
    nominal = ensemble.nominal
    field = ensemble.method.guess_field
    # Scenarios may lie far from the nominal model, so each finds its own scale factors.
    lends_scaling = (
        nominal.scale_factors is not None and nominal.crossed < 0 and not ensemble.is_listed
    )
    A = matrix_of(ensemble.model)
    shares_matrix = isinstance(A, DenseMatrix) and not ensemble.perturbation.moves("A")
    host = Engine.on_host() if engine.launcher else Engine("cpu", np.zeros(1), None)
    return Start(
        guess=getattr(nominal, field)[None] if field else None,
        scale_factors=nominal.scale_factors[None] if lends_scaling else None,
        factors=ensemble.method.factors(A.values[None], host) if shares_matrix else None,
        point=nominal.x[None],
    )
