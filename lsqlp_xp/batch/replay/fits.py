"""Sets up the study kernel for least-squares fits, kernels/src/study/fit_study.h.

That kernel makes and counts copies as the one for linear programs does. Between those stages it
solves each by an active-set method, so its tape holds only the numbers, and it needs no pilot.
A minimax fit is set up in the same way, with the second stage that minimax.py gives.
"""

import math

import numpy as np

from ...kernels import cpu
from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...models.problems import LeastSquares
from ...models.status import OPTIMAL
from ...solvers.base.instances import Factors
from ...solvers.fit.equalities import MOST_LANE_ENTRIES, MOST_LANE_UNKNOWNS
from ...solvers.fit.fit import default_step_limit, kernel_factors
from ...solvers.methods.active_set import ActiveSet
from ..ensemble import Ensemble
from ..general import GeneralSolver
from . import minimax
from .layout import fit_layout
from .numbers import KernelSetup, NumberTape

CENTRE_AMONG = range(8)  # The first optimum among this many copies is the centre of the sums.


def applies(ensemble: Ensemble) -> bool:
    """Returns whether a kernel suits these copies. Several larger ones at once would outgrow the
    cache, and making them would be little of the work. The kernels know no weights, and no
    constraints but the bounds."""
    is_small = 0 < math.prod(ensemble.model.shape) <= MOST_LANE_ENTRIES
    is_plain = isinstance(ensemble.method, ActiveSet) and ensemble.model.kind is LeastSquares.kind
    return ((is_plain and is_small) or minimax.applies(ensemble)) and cpu.native is not None


def setup_of(ensemble: Ensemble, *, for_gpu: bool = False) -> KernelSetup:
    tape = NumberTape(fit_layout(ensemble, for_gpu=for_gpu))
    tape.offset = tape.recorder.inputs(1)  # The kernel puts each copy's residual norm there.
    general = GeneralSolver(ensemble, Engine.on_host())
    if minimax.applies(ensemble):
        kernel, solve = "MinimaxStudy", minimax.second_stage(ensemble, tape)
    else:
        kernel, solve = "FitStudy", _second_stage(ensemble, general.start.factors)
    solve["scale_factors"] = np.append(ensemble.scale_factors, np.ones(ensemble.model.shape[0] + 1))
    _, answers = general.answers(np.sort(ensemble.perturbation.representatives(CENTRE_AMONG)))
    optima = answers.x[answers.status == OPTIMAL]
    centre = optima[0] if len(optima) else np.nan_to_num(ensemble.nominal.x)
    return tape.compiled(kernel, solve, centre)


def _second_stage(ensemble: Ensemble, factors: Factors | None) -> Struct:
    """Returns the arguments that only the kernel for least squares has."""
    m, n = ensemble.model.shape
    perturbation = ensemble.perturbation
    epsilon = ensemble.method.epsilon
    return {
        "settings": {"maxiter": default_step_limit(n), "tol": ensemble.tol},
        "start": np.nan_to_num(ensemble.nominal.x),
        "epsilon": None if epsilon is None else np.array([epsilon]),
        "shared": None if perturbation.moves("A") else perturbation.nominal["A"],
        "factors": kernel_factors(np, factors),
        "in_lanes": int(n <= MOST_LANE_UNKNOWNS and (m >= n or epsilon is not None)),
    }
