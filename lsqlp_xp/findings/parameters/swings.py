"""Solves the swings. A swing moves one parameter while the others stay at their medians."""

from dataclasses import replace

import numpy as np

from ...batch.ensemble import Ensemble
from ...batch.general import GeneralSolver
from ...batch.pool.solver import is_sparse
from ...batch.prepared import PreparedSolver
from ...batch.solver import Want
from ...kernels.engine import Engine
from ...models.status import INVALID, STATUS_NAMES, UNBOUNDED, is_solved
from ...runs.outcome import Outcome
from ...uncertainty.parameters.source import Parameters
from ...uncertainty.perturbation.parametric import ParametricPerturbation
from ..schema import ParameterSummary, Swing
from .ranking import by_importance

ALWAYS_SOLVED = 3  # This many of the most important parameters get a swing at any cost.
# Beyond those, the swings may take this many entries of copies, or a part of the study's own work.
AFFORDABLE = 1 << 22
PART_OF_THE_STUDY = 0.1
FEW_POINTS = 64


def add_swings(run: Outcome, parameters: list[ParameterSummary]) -> list[str]:
    """Fills in the `swing` of a summary's parameters. Returns notes on any that get none."""
    job = run.job
    source = job.source
    if not isinstance(source, Parameters) or not run.tally.copies:
        return []
    points = source.swing_points
    if points is None:
        return ["This study was saved without the points of its swings. Run it again for them."]
    counts = np.bincount(points.parameter, minlength=len(parameters))
    order = np.array(sorted(range(len(parameters)), key=lambda k: by_importance(parameters[k])))
    size = job.copy_size + len(source.polynomials.factors)
    most = max(AFFORDABLE / size, PART_OF_THE_STUDY * run.tally.copies)
    chosen = order[: max(ALWAYS_SOLVED, int((np.cumsum(counts[order]) <= most).sum()))]

    wanted = np.flatnonzero(np.isin(points.parameter, chosen))
    medians = [assumption.median for assumption in source.columns]
    draws = [len(assumption.draws) for assumption in source.assumptions]
    status, fun = _solved(job, points.features(source.polynomials, medians, wanted, draws))
    for k in chosen.tolist():
        of_this = points.parameter[wanted] == k
        swing = _swing(run, points.value[wanted[of_this]], status[of_this], fun[of_this])
        if labels := source.assumptions[k].labels:
            swing["labels"] = [labels[int(value)] for value in swing["values"]]
        parameters[k]["swing"] = swing
    if len(chosen) == len(parameters):
        return []
    return [
        f"Only the {len(chosen):,} parameters that matter most have a swing. A study of more "
        "copies solves more of them."
    ]


def _solved(ensemble: Ensemble, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the status and the objective at each row of features, without noise."""
    assert isinstance(ensemble.perturbation, ParametricPerturbation)
    status = np.full(len(features), INVALID)
    fun = np.full(len(features), np.nan)
    is_built = ~np.isnan(features).any(axis=1)
    if count := int(is_built.sum()):
        # The typical copies have no noise, and they include any commitment.
        listed = replace(ensemble.perturbation.typical, table=features[is_built])
        # So few points of a large sparse program do not repay the preparation of a replay.
        kind = GeneralSolver if is_sparse(ensemble) and count <= FEW_POINTS else PreparedSolver
        solver = kind(ensemble.with_copies(listed), Engine.on_host())
        batch = solver.solve(range(count), want=Want())
        status[is_built], fun[is_built] = batch.status, batch.fun
    return status, fun


def _swing(run: Outcome, values: np.ndarray, status: np.ndarray, fun: np.ndarray) -> Swing:
    """Keeps the best and the worst of one parameter's points, in the order of their values."""
    rounding = run.rounding.of_objective
    fun = np.where(np.abs(fun) <= rounding, 0.0, fun)
    loss = np.where(is_solved(status), run.job.sense * fun, np.inf)
    loss[status == UNBOUNDED] = -np.inf
    # Among points that are as good or as bad but for rounding, the outermost are shown.
    ends = np.flatnonzero((loss <= loss.min() + rounding) | (loss >= loss.max() - rounding))
    first = ends[0]
    others = ends[~np.isclose(loss[ends], loss[first], rtol=0, atol=rounding)]
    last = others[-1] if len(others) else ends[-1]
    if not len(others):
        fun[last] = fun[first]
    return {
        "values": [float(values[k]) for k in (first, last)],
        "objective": [float(fun[k]) + 0.0 if is_solved(status[k]) else None for k in (first, last)],
        "status": [STATUS_NAMES[status[k]] for k in (first, last)],
        "tried": len(values),
    }
