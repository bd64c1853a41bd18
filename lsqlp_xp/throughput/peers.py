"""Runs HiGHS in a loop as an expert would, for benchmarks and tests to compare with.

No answer that the library gives comes from HiGHS.
"""

import importlib
import time
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..models.problems import LinearProgram
from ..models.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED

if TYPE_CHECKING:
    from highspy import HighsLp

_STATUS = {"kOptimal": OPTIMAL, "kInfeasible": INFEASIBLE, "kUnbounded": UNBOUNDED}


def installed(module: str) -> ModuleType | None:
    """Returns the module of this name, or None if it cannot be imported."""
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def highs_model(model: LinearProgram) -> "HighsLp":
    """Returns the program in the form that HiGHS takes."""
    highspy = importlib.import_module("highspy")
    lp = highspy.HighsLp()
    A = model.matrix
    lp.num_row_, lp.num_col_ = model.shape
    lp.col_cost_ = model.c
    lp.col_lower_ = model.lower
    lp.col_upper_ = model.upper
    lp.row_lower_ = model.row_lower
    lp.row_upper_ = model.row_upper
    lp.offset_ = model.offset
    lp.sense_ = highspy.ObjSense.kMaximize if model.maximize else highspy.ObjSense.kMinimize
    lp.a_matrix_.start_ = A.indptr
    lp.a_matrix_.index_ = A.indices
    lp.a_matrix_.value_ = A.data
    return lp


def run_highs(
    models: Sequence[LinearProgram], nominal: LinearProgram | None = None, **options: str | float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Solves each model. Returns the mean seconds per model, the statuses and the objectives.

    One Highs object solves them all, on one thread and with presolve off unless HiGHS's `options`
    say otherwise. Converting the models is not timed. Each solve starts from the optimal basis of
    `nominal`, if that is given.
    """
    highs = importlib.import_module("highspy").Highs()
    defaults = {"output_flag": False, "presolve": "off", "parallel": "off"}
    for option, value in (defaults | options).items():
        highs.setOptionValue(option, value)
    basis = None
    if nominal is not None:
        highs.passModel(highs_model(nominal))
        highs.run()
        basis = highs.getBasis()
    ready = [highs_model(model) for model in models]
    results = []
    began = time.perf_counter()
    for lp in ready:
        highs.passModel(lp)
        if basis is not None:
            highs.setBasis(basis)
        highs.run()
        results.append((highs.getModelStatus(), highs.getObjectiveValue()))
    seconds = (time.perf_counter() - began) / len(ready)
    status = np.array([_STATUS.get(outcome.name, NUMERICAL) for outcome, _ in results])
    return seconds, status, np.where(status == OPTIMAL, [fun for _, fun in results], np.nan)
