"""The study kernel's route for a least-squares fit: kernels/src/study/fit_study.h."""

import math

import numpy as np

from ...kernels import cpu
from ...kernels.engine import Engine
from ...models.status import OPTIMAL
from ...solvers.fit.equalities import MOST_IN_LANES, MOST_LANE_ENTRIES
from ...solvers.fit.fit import kernel_factors, usual_step_limit
from ...solvers.methods.active_set import ActiveSet
from ..general import GeneralRoute
from ..job import Job
from ..monitoring import TOLERANCE
from .layout import numbers_of_fit
from .numbers import NumberTape
from .pilot import PilotResult, pilot_copies
from .route import ReplayRoute
from .tape import Recipe

CENTRE_AMONG = range(8)  # copies


def applies(job: Job) -> bool:
    """A pack of larger copies would outgrow the cache, and making them is little of the work."""
    fits = 0 < math.prod(job.model.shape) <= MOST_LANE_ENTRIES
    return isinstance(job.method, ActiveSet) and fits and cpu.native is not None


def flight(job: Job, *, for_gpu: bool) -> PilotResult:
    """A fit needs no pilot, but for the centre."""
    m, n = job.model.shape
    tape = NumberTape(numbers_of_fit(job, for_gpu=for_gpu))
    tape.offset = tape.recorder.inputs(1)  # the kernel puts each copy's norm there
    make, slot = tape.compiled()
    general = GeneralRoute(job, Engine.on_host(), False)
    epsilon = job.method.epsilon
    nominal = np.nan_to_num(job.nominal.x)
    solve = {
        "settings": {"maxiter": usual_step_limit(n), "tol": TOLERANCE},
        "scale_factors": np.append(job.scale_factors, np.ones(m + 1)),
        "start": nominal,
        "epsilon": None if epsilon is None else np.array([epsilon]),
        "shared": None if job.perturbation.moves("A") else job.perturbation.nominal["A"],
        "factors": kernel_factors(np, general.start.factors),
        "in_lanes": int(n <= MOST_IN_LANES and (m >= n or epsilon is not None)),
    }
    found = general.solve(np.sort(pilot_copies(job, CENTRE_AMONG)))[1]
    optima = found.x[found.status == OPTIMAL]
    return Recipe(make, solve, slot[tape.watched], 1.0), optima[0] if len(optima) else nominal


class FitRoute(ReplayRoute):
    """On the CPU, and always in float64. runs/device has its twin."""

    kernel = "FitStudy"

    def __init__(
        self, job: Job, engine: Engine, mixed_precision: bool, flown: PilotResult | None = None
    ) -> None:
        super().__init__(job, engine, False, flown or flight(job, for_gpu=False))
