"""Gathers a study's statistics and findings into plain JSON values."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..linalg.batched import quiet
from ..models.problems import LinearProgram
from ..models.solution import STATUS_NAMES
from ..solvers.dispatch import solve_arrays
from ..solvers.options import resolve
from .drivers import Drivers, find_drivers
from .findings import Evidence, Movement
from .job import Job
from .precision import QUANTILES, Z, interval, precision
from .structure import broken_structure
from .tally import NO_EXAMPLE, Tally
from .ties import find_ties

if TYPE_CHECKING:
    from .result import Study

MOST_PLANS_SHOWN, MOST_CHANGES_SHOWN = 8, 20
LINEAR_WITHIN = 0.2  # how far the sampled standard deviation may be from the predicted one


def number(value: Any) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) + 0.0 if math.isfinite(value) else None


@quiet
def summarise(study: "Study") -> dict[str, Any]:
    job, progress, objectives = study._job, study._progress, study._objectives
    model, tally = job.model, progress.tally
    movement, drivers, plans = Movement.of(job, tally), find_drivers(job), _plans(study)
    ties = find_ties(job, movement.weight)
    structure = broken_structure(job, lambda: study._maker.instance(0))
    names = model.column_names
    return {
        "model": {
            "name": model.name,
            "kind": type(model).__name__,
            "rows": model.shape[0],
            "columns": model.shape[1],
            "uncertain": job.perturbation.uncertain,
            "held": job.perturbation.held,
        },
        "noise": [noise._settings() for noise in job.noise],
        "noise_level": job.perturbation.level,
        "method": job.method.name,
        "epsilon": job.method.epsilon,
        "objective_bound": job.method.objective_bound,
        "samples": tally.copies,
        "requested": progress.requested,
        "partial": not progress.finished,
        "until": progress.until,
        "precision": precision(tally, objectives) if progress.until else None,
        "seed": job.seed,
        "device": ", ".join(progress.devices),
        "engine": ", ".join(progress.engines),
        "nominal": {
            "status": STATUS_NAMES[job.nominal["status"]],
            "objective": number(job.nominal["fun"]),
        },
        "status": {name: int(k) for name, k in zip(STATUS_NAMES, tally.counts, strict=True)},
        "status_intervals": {
            name: list(interval(float(k), tally.copies))
            for name, k in zip(STATUS_NAMES, tally.counts, strict=True)
        },
        "objective": {
            "mean": number(objectives.mean),
            "std": number(objectives.std),
            "min": number(objectives.low),
            "max": number(objectives.high),
            "quantiles": dict(
                zip(map(str, QUANTILES), map(number, objectives.quantiles(QUANTILES)), strict=True)
            ),
        },
        "variables": variable_table(job, tally),
        "findings": Evidence(job, tally, structure, ties, movement, plans).findings(),
        "plan": _nominal_plan(job, tally),
        "plans": plans,
        "ties": [
            {"name": names[j], "min": number(a), "max": number(b)}
            for j, (a, b) in ties.ranges.items()
        ],
        "drivers": drivers.ranked,
        "drivers_warning": _linearity_warning(job, tally, drivers, objectives.std),
    }


def variable_table(job: Job, tally: Tally) -> list[dict[str, Any]]:
    columns = {"mean": tally.mean, "std": tally.std, "min": tally.least, "max": tally.greatest}
    columns["in_use"] = tally.in_use / max(tally.solved, 1)
    table = np.column_stack([job.nominal["x"], *columns.values()]) + 0.0
    if not tally.solved:
        table[:, 1:] = np.nan
    rows = np.where(np.isfinite(table), table.astype(object), np.array(None)).tolist()
    keys = ("name", "nominal", *columns)
    return [
        dict(zip(keys, (name, *row), strict=True))
        for name, row in zip(job.model.column_names, rows, strict=True)
    ]


def _nominal_plan(job: Job, tally: Tally) -> dict[str, Any]:
    watch, copies = job.watch, max(tally.copies, 1)
    relative = tally.worst / watch.scale
    rows: tuple[list[Any], list[Any]] = ([], [])
    for w in np.argsort(-relative, kind="stable").tolist():
        if tally.broken[w]:
            entry = {
                "name": job.model.row_names[watch.rows[w]],
                "share": float(tally.broken[w] / copies),
            }
            entry |= {"worst": number(relative[w]), "worst_absolute": number(tally.worst[w])}
            rows[w >= watch.inequalities].append(entry)
    applies = job.has_plan and bool(tally.copies)
    return {
        "violated": float(tally.violated / copies) if applies else None,
        "interval": list(interval(float(tally.violated), tally.copies)) if applies else None,
        "rows": rows[0],
        "equalities": rows[1],
    }


def _plans(study: "Study") -> list[dict[str, Any]]:
    """The commonest plans, each described by how one copy that chose it differs from the
    nominal."""
    job, tally = study._job, study._progress.tally
    names, plans = job.model.column_names, []
    nominal = job.states(np.nan_to_num(job.nominal["x"]))
    bounds_move = job.scenarios is not None or {"lower", "upper"} & set(job.perturbation.terms)
    for _, count, example in tally.plans[:MOST_PLANS_SHOWN].tolist():
        if example == NO_EXAMPLE or count < min(5, tally.solved / 100):  # too rare to tell
            continue
        i = int(example)
        copy = study.instance(i) if bounds_move or i >= job.keep else job.model
        x = (
            study._records.point(i)
            if i < job.keep
            else solve_arrays(copy, job.method, study.nominal, resolve(copy.A))["x"]
        )
        changed = np.flatnonzero(job.states(x, copy) != nominal)
        moves = np.abs(x - np.nan_to_num(job.nominal["x"])) / job.units[: len(x)]
        changed = changed[np.argsort(-moves[changed], kind="stable")]
        changes = [
            {"name": names[j], "nominal": number(job.nominal["x"][j]), "value": number(x[j])}
            for j in changed[:MOST_CHANGES_SHOWN].tolist()
        ]
        plan = {"share": count / tally.solved, "interval": list(interval(count, tally.solved))}
        plans.append(plan | {"example": i, "changed": len(changed), "changes": changes})
    return plans


def _linearity_warning(
    job: Job, tally: Tally, drivers: Drivers, objective_std: float
) -> str | None:
    if tally.solved < 2 or not job.has_plan:
        return None
    if isinstance(job.model, LinearProgram):
        what, sampled = "the objective", objective_std
        terms = float(np.abs(job.model.c) @ np.abs(job.nominal["x"]))
        rounding = 1e-12 * (terms + job.units[-1])
    else:
        what, sampled, rounding = (
            "x, relative to its size,",
            float(np.linalg.norm(tally.std * drivers.weights)),
            1e-12,
        )
    predicted = math.sqrt(drivers.variance)
    allowed = LINEAR_WITHIN + 2 * Z / math.sqrt(2 * tally.solved)
    if abs(sampled - predicted) <= allowed * max(sampled, predicted) + rounding:
        return None
    return (
        f"The drivers predict that {what} has a standard deviation of "
        f"{predicted:.3g}, but the copies "
        f"show {sampled:.3g}. The linear picture fails here, so take the ranking as a hint only."
    )
