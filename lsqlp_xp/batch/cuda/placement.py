"""Rough times, by which `device="auto"` chooses. They come from sizes alone and never from a
clock, so the same study always runs in the same place."""

import math

from ...kernels import cpu
from ...kernels.engine import Engine
from ..job import Job
from ..pool import route as library
from ..replay import fits
from ..replay import route as replay

START_SECONDS = 2.0  # of CUDA, with kernels that CuPy has kept, and some work for the device
WATCHDOG_SECONDS = 1.0  # half of what Windows allows a launch

# On one modest core, for each number of a copy.
REPLAY_SECONDS = 5e-9
FIT_SECONDS = 2e-9
BATCH_SECONDS = 2e-8
ARRAY_ENGINE_SLOWER = 20
ACCESS_SECONDS = 2e-7  # on a GPU, of a load that the next must wait for


def is_brief(job: Job, copies: int, engine: str, threads: int) -> bool:
    """Whether the CPU would finish before a GPU had paid for starting."""
    m, n = job.model.shape
    work = m * n * (1 + min(m, n) / 32)
    each = BATCH_SECONDS * work
    if engine == "array" or cpu.native is None:
        return ARRAY_ENGINE_SLOWER * each * copies < START_SECONDS
    if fits.applies(job):
        each = FIT_SECONDS * work
    elif replay.applies(job):
        each = REPLAY_SECONDS * replay.copy_size(job)
        if library.applies(job, Engine.on_host()):  # the CPU fills it in any case
            copies -= library.MOST_MEMBERS_WITH_REGIONS
    return each * copies * (2 if job.free else 1) / threads < START_SECONDS


def would_trip_a_watchdog(job: Job, engine: Engine) -> bool:
    """A launch lasts at least one task: a pack of copies, or one copy on its own factors."""
    if engine.launcher is None or not engine.cuda.has_watchdog:
        return False
    m, n = job.model.shape
    if fits.applies(job):  # the team may have to take each copy of a pack in turn
        accesses = 4.0 * math.prod((m, n, min(m, n)))
    elif not replay.applies(job):
        accesses = math.prod((m, n, min(m, n))) / 8
    elif library.applies(job, engine):
        accesses = 16 * replay.copy_size(job)
    else:
        accesses = max(16 * replay.copy_size(job), 2 * m * m)
    return accesses * ACCESS_SECONDS > WATCHDOG_SECONDS
