"""Chooses the kind of `BatchSolver` for an ensemble. No other code asks which kind it got."""

from functools import partial

from ..kernels.engine import Engine
from ..models.limits import is_large
from ..solvers.integer.launch import can_search
from .cuda.pool import CudaPoolSolver
from .cuda.solver import CudaSolver
from .ensemble import Ensemble
from .general import GeneralSolver
from .integer import IntegerSolver
from .pool import solver as pool
from .replay import fits, large
from .replay import solver as replay
from .replay.accuracy import made_accurate
from .replay.numbers import KernelSetup
from .replay.pilot import Pilot
from .solver import BatchSolver


def choose_solver(ensemble: Ensemble, engine: Engine, mixed_precision: bool = False) -> BatchSolver:
    """Returns the fastest solver that suits these copies and this engine.

    With `mixed_precision`, the solvers that can do so search in float32. A solver for the CPU puts
    off its costly preparation until it is first asked for copies.
    """
    if ensemble.method.takes_integers and can_search(ensemble.model.shape, engine):
        return IntegerSolver(ensemble, engine)
    is_fit = fits.applies(ensemble)
    if engine.launcher is None or not (is_fit or replay.applies(ensemble)):
        return GeneralSolver(ensemble, engine, mixed_precision)
    precision = "float" if mixed_precision and not is_fit else "double"
    if is_fit or not pool.applies(ensemble, on_gpu=engine.is_gpu):
        return _replay_solver(ensemble, engine, precision)
    # The replay takes over if few copies of a small program turn out to share a basis.
    otherwise = (
        None if pool.is_sparse(ensemble) else partial(_replay_solver, ensemble, engine, precision)
    )
    return (CudaPoolSolver if engine.is_gpu else pool.PoolSolver)(ensemble, engine, otherwise)


def _replay_solver(ensemble: Ensemble, engine: Engine, precision: str) -> BatchSolver:
    if engine.is_gpu:
        return CudaSolver(ensemble, engine, precision)
    replaying = partial(replay.ReplaySolver, ensemble, engine)
    if fits.applies(ensemble):
        return replaying(lambda: fits.setup_of(ensemble))
    if is_large(ensemble.model.shape):
        return replaying(lambda: large.setup_of(ensemble, engine), first=large.FIRST_REPLAYED)

    def after_pilot() -> KernelSetup | None:
        pilot = Pilot(ensemble, engine.threads)
        return made_accurate(pilot, pilot.run())

    return replaying(after_pilot, precision)
