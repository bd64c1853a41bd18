"""HiGHS as an expert would drive it. It is a yardstick only: no answer of ours comes from it."""

import importlib
import time
from typing import Any

import numpy as np

from ..models.problems import LinearProgram
from ..models.status import INFEASIBLE, NUMERICAL, OPTIMAL, UNBOUNDED

_STATUS = {"kOptimal": OPTIMAL, "kInfeasible": INFEASIBLE, "kUnbounded": UNBOUNDED}


def installed(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def highs_model(model: LinearProgram) -> Any:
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
    models: list[LinearProgram], nominal: LinearProgram | None = None, **options: Any
) -> tuple[float, np.ndarray, np.ndarray]:
    """Seconds per model, and each status and objective.

    One Highs object on one thread, with presolve off, takes ready-made models. Each starts from
    the basis of `nominal`, if that is given.
    """
    highs = importlib.import_module("highspy").Highs()
    for option, value in (
        {"output_flag": False, "presolve": "off", "parallel": "off"} | options
    ).items():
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
