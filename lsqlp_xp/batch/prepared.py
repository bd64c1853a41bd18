"""`PreparedSolver` is the `BatchSolver` that callers use.

It takes any number of copies, checks what it is asked, and hands pieces of a suitable length to the
solver that choice.py picks. It halves those pieces if memory runs out, and may leave a GPU that
cannot do the work for the CPU.

    solver = PreparedSolver(ensemble, engine, committed=ensemble.committed(commitment))
    held = solver.solve(range(1000), fixed=commitment.values, want=Want(duals=True))
    free = solver.solve(range(1000), want=Want())
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..kernels import cpu
from ..kernels.engine import Engine
from ..models.limits import DENSE_LIMIT, too_large
from ..solvers.engines import choose_engine
from ..solvers.methods.simplex import Simplex
from ..text.errors import DeviceWarning, EngineError, KernelError
from .choice import choose_solver
from .ensemble import Ensemble
from .placement import is_too_large_for_gpu, would_trip_a_watchdog
from .pool import solver as pool
from .results import Batch
from .solver import BatchSolver, Copies, Want


class PreparedSolver:
    """Solves the copies of an ensemble, as they are or with some variables fixed.

    Parameters
    ----------
    ensemble, engine
        The copies, and where to solve them.
    committed
        The result of `ensemble.committed`, if `solve` is to take `fixed`. The committed copies have
        another nominal basis, so each of the two ensembles is prepared for itself.
    mixed_precision
        Whether to search in float32. Answers are computed and checked in float64 all the same.
    cpu_fallback
        The name of the engine that takes over on the CPU, with a warning, if `engine` is on a GPU
        that cannot do the work. Without one, such a GPU raises an error.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        engine: Engine,
        *,
        committed: Ensemble | None = None,
        mixed_precision: bool = False,
        cpu_fallback: str | None = None,
    ) -> None:
        self.ensemble = ensemble
        self.committed = committed
        self.engine = engine
        self.mixed_precision = mixed_precision
        self.cpu_fallback = cpu_fallback if engine.is_gpu else None
        self._solvers: dict[Ensemble, BatchSolver] = {}
        self._most_copies = sys.maxsize  # This is lowered whenever a piece runs out of memory.
        solvers = [self._solver_of(each) for each in (committed, ensemble) if each]
        # A move to the CPU replaces the solvers, so no other thread may be using them then.
        self.is_thread_safe = not self.cpu_fallback and all(s.is_thread_safe for s in solvers)

    @property
    def length(self) -> int:
        return min(self._solver_of(self.committed or self.ensemble).length, self._most_copies)

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        """Returns the results of one or more copies. Without `fixed`, no variable is fixed."""
        _check_copies(copies)
        is_simplex = isinstance(self.ensemble.method, Simplex)
        if (want.duals or want.certificates or want.bases) and not is_simplex:
            raise ValueError(
                "only the simplex method gives duals, certificates and bases of copies"
            )
        if fixed is None:
            return Batch.joined(self._pieces(self.ensemble, copies, None, want))
        if self.committed is None or self.committed.commitment is None:
            raise ValueError("fixed needs a solver that was prepared with committed variables")
        fixed = np.array(fixed, float)  # The caller may change its array while work is pending.
        replace(self.committed.commitment, values=fixed).check(self.ensemble.perturbation)
        return Batch.joined(self._pieces(self.committed, copies, fixed, want))

    def _pieces(
        self, ensemble: Ensemble, copies: Copies, fixed: np.ndarray | None, want: Want
    ) -> Iterator[Batch]:
        while len(copies):
            solver = self._solver_of(ensemble)
            piece = copies[: min(solver.length, self._most_copies)]
            try:
                with self.engine.current():
                    batch = solver.solve(piece, fixed=fixed, want=want)
            except (MemoryError, KernelError) as error:
                if isinstance(error, MemoryError) and len(piece) > 1:
                    self._most_copies = len(piece) // 2
                else:
                    self._recover_from(error)
                continue
            yield batch
            copies = copies[len(piece) :]

    def _solver_of(self, ensemble: Ensemble) -> BatchSolver:
        while ensemble not in self._solvers:
            if self.engine.is_gpu:
                self._check_gpu(ensemble)
            try:
                with self.engine.current():
                    solver = choose_solver(ensemble, self.engine, self.mixed_precision)
                self._solvers[ensemble] = solver
            except (MemoryError, KernelError) as error:
                self._recover_from(error)
        return self._solvers[ensemble]

    def _check_gpu(self, ensemble: Ensemble) -> None:
        """Leaves the GPU, or refuses, if it is known beforehand that it cannot do the work."""
        is_fused = self.engine.launcher is not None
        may_have_regions = is_fused and pool.applies(ensemble, on_gpu=True)
        if is_too_large_for_gpu(ensemble.model, ensemble.method, has_regions=may_have_regions):
            if not self.cpu_fallback:
                raise too_large("a GPU", ensemble.model.shape, 'device="cpu" or "auto" will do')
            self._leave_gpu(f"a GPU takes models up to {DENSE_LIMIT}")
        elif self.cpu_fallback and would_trip_a_watchdog(ensemble, self.engine):
            self._leave_gpu("the GPU drives a display, whose watchdog would end this study")
        elif is_fused and ensemble.method.replays and cpu.native is None:
            loss = "the GPU will solve each copy from its data, many times more slowly"
            warnings.warn(f"{loss}: {cpu.NOT_BUILT}", DeviceWarning, stacklevel=2)

    def _recover_from(self, error: MemoryError | KernelError) -> None:
        """Leaves the GPU if that is allowed, and otherwise raises."""
        is_memory = isinstance(error, MemoryError)
        if not self.cpu_fallback:
            raise error if is_memory else EngineError(f'{error}. device="cpu" will do')
        self._leave_gpu("the GPU's memory cannot hold this study" if is_memory else str(error))

    def _leave_gpu(self, reason: str) -> None:
        warnings.warn(f"running on the CPU: {reason}", DeviceWarning, stacklevel=2)
        assert self.cpu_fallback
        self.engine = choose_engine("cpu", self.cpu_fallback, self.engine.threads)
        self.cpu_fallback = None
        self._solvers.clear()
        self._most_copies = sys.maxsize


def _check_copies(copies: Copies) -> None:
    if isinstance(copies, range):
        is_valid = copies.step == 1
    else:
        is_vector = copies.ndim == 1 and copies.dtype.kind == "i"
        is_valid = is_vector and bool((np.diff(copies) > 0).all())
    if not (is_valid and len(copies) and copies[0] >= 0):
        raise ValueError(
            "copies must be one or more indices from 0 on, as a range without a step or as a "
            "rising array of integers"
        )
