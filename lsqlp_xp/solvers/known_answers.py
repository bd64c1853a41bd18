"""A quick test of the GPU kernels, run before their first use in a process."""

import functools
import warnings

import numpy as np

from ..kernels.arguments import Launcher
from ..kernels.cuda import cuda_launcher
from ..kernels.engine import Engine
from ..models.arrays import Arrays
from .base.instances import Fits, Programs
from .base.options import Options
from .fit.fit import fit
from .lp.minimise import minimise


def proven_launcher(index: int, *, warn: bool) -> tuple[Launcher | None, str]:
    """The launcher for a GPU, or None and the reason."""
    reason = failure_on(index)
    if reason and warn:
        warnings.warn(f"{reason}; using the slower array engine", RuntimeWarning, stacklevel=4)
    return (None if reason else cuda_launcher(index)), reason


@functools.cache
def failure_on(index: int) -> str:
    launcher = cuda_launcher(index)
    try:
        with launcher.device:
            wrong = _wrong_answers(Engine(f"cuda:{index}", launcher.xp.zeros(1), launcher))
    except MemoryError:
        raise
    except Exception as error:  # the compiler and the driver have many types
        wrong = f"{type(error).__name__}: {str(error).strip()[:300]}"
    advice = "please report the output of `lsqlp-xp devices --self-test`"
    return (
        wrong and f"the kernels failed their known-answer test on cuda:{index} ({wrong}); {advice}"
    )


def _wrong_answers(engine: Engine) -> str:
    options = Options(engine, None, 1e-9)
    inf = np.inf

    def batch(**arrays: list) -> Arrays:
        return {name: engine.put(np.array(value, float)) for name, value in arrays.items()}

    # Example 1 of Übi 2001, and a copy of it that is infeasible.
    lp = batch(
        c=[[4, 5, 9, 11]],
        A=[[[1, 1, 1, 1], [7, 5, 3, 2], [3, 5, 10, 15]]],
        row_lower=[[-inf] * 3],
        row_upper=[[15, 120, 100], [15, 120, -1]],
        lower=[[0] * 4],
        upper=[[inf] * 4],
    )
    found = minimise(Programs.of(lp), options, maximize=True)
    if found.status.get().tolist() != [0, 2] or not abs(found.fun.get()[0] - 695 / 7) < 1e-11:
        return "a linear program came out wrong"
    problem = batch(
        A=[[[1, 1], [0, 1], [1, 0]]], b=[[1, -2, 3]], lower=[[0, 0]], upper=[[inf, inf]]
    )
    if not np.allclose(fit(Fits.of(problem), options).x.get(), [[2, 0]], rtol=0, atol=1e-13):
        return "a least-squares fit came out wrong"
    draws = engine.kernels.xp.empty((1, 1))
    first = {"seed": 0, "first": 0, "copies": 1, "distribution": 0, "count": 1, "draws": draws}
    engine.launch("Draw", "double", 1, first)
    if draws.get()[0, 0] != (0x6627E8D5 + 0.5) / 2**31 - 1:
        return "a random draw came out wrong"
    return ""
