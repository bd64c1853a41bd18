"""Sets up the study kernel for minimax fits, kernels/src/study/minimax_study.h.

That kernel solves each copy by the exchange method, from the nominal reference. Under small noise
most copies keep that reference, and need no exchange.
"""

import math

import numpy as np

from ...kernels.arguments import Struct
from ...models.model import column_limits
from ...solvers.methods.minimax import MinimaxDual
from ...solvers.minimax.exchange import default_exchange_limit
from ...solvers.minimax.fused import is_tall
from ..ensemble import Ensemble
from .numbers import NumberTape

MOST_ENTRIES = 2**16  # The workspace holds two copies of A for each lane.


def applies(ensemble: Ensemble) -> bool:
    """Returns whether the kernel suits these copies, which must all have the nominal bounds."""
    shape = ensemble.model.shape
    return (
        isinstance(ensemble.method, MinimaxDual)
        and is_tall(shape)
        and math.prod(shape) <= MOST_ENTRIES
        and not ensemble.perturbation.moves("bound", "center")
        and ensemble.commitment is None
    )


def second_stage(ensemble: Ensemble, tape: NumberTape) -> Struct:
    """Records the bounds on x on the tape, and returns the arguments that only this kernel has."""
    n = ensemble.model.shape[1]
    nominal = ensemble.perturbation.nominal
    tape.lower[:n], tape.upper[:n] = map(tape.recorder.constants, column_limits(ensemble.model))
    return {
        "settings": {"maxiter": default_exchange_limit(n), "tol": ensemble.tol},
        "start": np.ascontiguousarray(ensemble.nominal.basis, np.int8),
        "bound": float(nominal["bound"]),
        "center": nominal["center"],
        "shares_matrix": int(not ensemble.perturbation.moves("A")),
    }
