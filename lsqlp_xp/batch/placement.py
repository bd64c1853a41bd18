"""Decides whether copies can and should be solved on a GPU.

The times here are rough estimates. They come from sizes and counts, and never from a clock, so the
same study always runs in the same place.
"""

from ..kernels import cpu
from ..kernels.engine import Engine
from ..models.devices import cupy_is_installed
from ..models.limits import is_large
from ..models.model import Model
from ..solvers.methods.method import Method
from .ensemble import Ensemble
from .pool import solver as pool
from .replay import fits
from .replay import solver as replay
from .replay.accuracy import made_accurate
from .replay.pilot import PILOT_ROUNDS, Pilot

START_SECONDS = 2.0  # CUDA takes about this long to start, if CuPy has cached the kernels.
WATCHDOG_SECONDS = 1.0  # This is half of what Windows allows a launch.
ACCESS_SECONDS = 2e-7  # A GPU takes this long for a load that the next one must wait for.

# One modest core takes about this long for each unit of a copy's work, in each kind of solver.
REPLAY_SECONDS = 5e-9
FIT_SECONDS = 2e-9
GENERAL_SECONDS = 2e-8
ARRAY_ENGINE_SLOWER = 20

# From MANY_THREADS on, the CPU is about as fast as a GPU or faster if a linear program's core has
# SLOW_CORE entries, or if the replay misses SLOW_MISSES of the copies. See bench/gpu_parts.py.
MANY_THREADS = 16
SLOW_CORE = 9000
SLOW_MISSES = 0.15
COUNTED_FOR_MISSES = 128  # The misses are counted among this many copies.


def is_too_large_for_gpu(model: Model, method: Method, *, has_regions: bool) -> bool:
    """A large program needs the sparse simplex, which runs only on the CPU. But a GPU can still
    look its copies up, if it `has_regions` in a basis pool."""
    return method.takes_sparse and is_large(model.shape) and not has_regions


def is_brief(ensemble: Ensemble, copies: int, engine: str, threads: int) -> bool:
    """Returns whether the CPU would finish this many copies before a GPU, which must start first
    and is not faster for every model."""
    m, n = ensemble.model.shape
    work = m * n * (1 + min(m, n) / 32)
    each = GENERAL_SECONDS * work
    if engine == "array" or cpu.native is None:
        return ARRAY_ENGINE_SLOWER * each * copies < START_SECONDS
    if fits.applies(ensemble):
        each = FIT_SECONDS * work
    elif replay.applies(ensemble):
        each = REPLAY_SECONDS * ensemble.copy_size
        if pool.applies(ensemble, on_gpu=False):  # The CPU fills the pool in any case.
            copies -= pool.MOST_MEMBERS_WITH_REGIONS
    return each * copies / threads < START_SECONDS or _threads_outrun_gpu(ensemble, threads)


def _threads_outrun_gpu(ensemble: Ensemble, threads: int) -> bool:
    """Returns whether the CPU's threads replay a linear program's copies faster than a GPU would.

    A GPU is slow on a large core, which it holds as a dense table, and on the copies that the
    replay misses. A pilot on the CPU finds both. It is spared where there can be no GPU.
    """
    if threads < MANY_THREADS or not cupy_is_installed():
        return False
    is_replayed = replay.applies(ensemble) and not fits.applies(ensemble)
    if not is_replayed or is_large(ensemble.model.shape) or pool.applies(ensemble, on_gpu=False):
        return False
    pilot = Pilot(ensemble, threads, for_gpu=True)
    if (setup := made_accurate(pilot, pilot.run())) is None:
        return True  # Every copy needs polishing, which a GPU leaves to the CPU.
    unseen = PILOT_ROUNDS[-1][:COUNTED_FOR_MISSES]
    copies = ensemble.perturbation.representatives(unseen)
    missed = len(pilot.round(setup, copies).missed) if len(copies) else 0
    return setup.core_size >= SLOW_CORE or missed > SLOW_MISSES * len(copies)


def would_trip_a_watchdog(ensemble: Ensemble, engine: Engine) -> bool:
    """Returns whether the driver of a GPU with a display would end a launch for taking too long.

    A launch lasts at least one task. That is a pack of copies, or one copy that is factored anew.
    """
    if engine.launcher is None or not engine.cuda.has_watchdog:
        return False
    m, n = ensemble.model.shape
    if fits.applies(ensemble):  # The threads may have to take each copy of a pack in turn.
        accesses = 4.0 * m * n * min(m, n)
    elif not replay.applies(ensemble):
        accesses = m * n * min(m, n) / 8
    elif pool.applies(ensemble, on_gpu=True):
        accesses = 16 * ensemble.copy_size
    else:
        accesses = max(16 * ensemble.copy_size, 2 * m * m)
    return accesses * ACCESS_SECONDS > WATCHDOG_SECONDS
