"""Gathers a study's statistics and findings into a `Summary`.

`statistics` reads only what the run recorded. `summarise` adds the findings, which take a few more
solves.
"""

import math
from typing import cast, get_args

import numpy as np

from ..batch.ensemble import solve_on_host
from ..batch.tally import NO_EXAMPLE, Tally
from ..linalg.batched import quiet
from ..models.problems import FIT_EXTRAS, LinearProgram
from ..models.status import FEASIBLE, STATUS_NAMES
from ..runs.job import Job
from ..runs.outcome import Outcome
from ..runs.samples.rounding import RoundingError
from ..runs.samples.stopping import Z, precision
from ..solvers.solutions import as_solution
from ..text.rounding import figure
from ..uncertainty.noise import settings_of
from ..uncertainty.parameters.source import Parameters
from ..uncertainty.perturbation.listed import ListedPerturbation
from . import decision
from .conditions.outcomes import conditions_of
from .decision import json_number, share_interval, without_rounding
from .drivers import Drivers, find_drivers
from .duals import tied_duals
from .evidence import Evidence
from .integers.decisions import integer_decisions, plans_of
from .integers.drivers import sampled_drivers
from .integers.keeping import kept_decisions
from .movement import Movement
from .parameters.swings import add_swings
from .plan import nominal_plan
from .schema import (
    CompetingPlan,
    ModelSummary,
    NoiseSettings,
    PlanChange,
    ScenarioLabel,
    ScenarioResult,
    StatusName,
    Summary,
    VariableSummary,
)
from .structure import RankTestTooCostly, broken_structure
from .ties import find_ties
from .variation import Variation

MOST_PLANS_SHOWN = 8
MOST_CHANGES_SHOWN = 20
MOST_SCENARIOS_SHOWN = 1000
# The sampled standard deviation may differ by this share from the one that the drivers predict.
LINEARITY_TOLERANCE = 0.2
NOTICEABLE_GAP = 0.005  # A gap gets a note from this share of the objective's standard deviation.


@quiet
def summarise(run: Outcome) -> Summary:
    """Returns the whole summary of a run, with its findings."""
    job = run.job
    tally = run.tally
    variation = None
    if isinstance(job.perturbation, ListedPerturbation):
        variation = Variation.of(job.perturbation, run.status)
    movement = Movement(job, tally)
    summary = statistics(run)
    drivers = find_drivers(job, variation, run.rounding)
    if tally.solved >= 2 and _is_constant(summary, drivers):
        drivers = Drivers([], None)
    plans = _competing_plans(run)
    ties = find_ties(job, movement.priority, tally.copies)
    notes = summary["notes"] + add_swings(run, summary["parameters"])
    notes += decision.without_shares(summary["parameters"])
    if ties.cut_short:
        notes.append(
            "The search for other optima was cut short, so more variables may be tied, and their "
            "ranges may be wider."
            + " A study of more copies searches for longer."
            * (not job.method.takes_integers)
        )
    try:
        structure = broken_structure(job, lambda: run.maker.instance(0))
    except RankTestTooCostly:
        structure = None
        notes.append(
            "The test of whether noise raises the rank of the equality rows was cut short. If "
            "some of those rows depend on each other, keep the noise off them."
        )
    objectives = run.objectives
    duals = tied_duals(job)
    status = run.status if job.is_listed else None
    evidence = Evidence(
        job, tally, objectives, status, variation, structure, ties, duals, movement, plans
    )
    dual_rows = job.outputs.dual_rows(job.model)
    for output in summary["outputs"]:
        if output["name"] in dual_rows:
            output["unique"] = output["name"] not in duals
    warning = _linearity_warning(job, tally, drivers, objectives.std)
    if job.method.takes_integers:
        drivers, warning, more_notes = _of_integer_program(run, drivers, warning)
        notes += more_notes
    return {
        **summary,
        "findings": evidence.findings(),
        "meaningful": structure is None,
        "notes": notes,
        "conditions": conditions_of(run, summary),
        "decisions": integer_decisions(run),
        "kept_decisions": kept_decisions(run),
        "plans": plans,
        "ties": [
            {"name": job.model.column_names[j], "min": json_number(low), "max": json_number(high)}
            for j, (low, high) in ties.ranges.items()
        ],
        "drivers": drivers.ranked,
        "drivers_warning": warning,
    }


def _of_integer_program(
    run: Outcome, drivers: Drivers, warning: str | None
) -> tuple[Drivers, str | None, list[str]]:
    """Returns an integer program's drivers, their warning and its notes. The first-order `drivers`
    hold the integers fixed, so if the copies contradict them, sampled ones take their place."""
    notes = []
    if warning:
        drivers = Drivers([] if run.job.is_listed else sampled_drivers(run), None)
        warning = (
            None if drivers.ranked else "The plan changes, and these copies show no one cause."
        )
    elif drivers.ranked:
        notes.append("The drivers are worked out with the integers held fixed.")
    objectives = run.objectives
    forgone = (run.job.method.gap or 0.0) * abs(objectives.mean)
    if run.tally.solved > 1 and forgone > NOTICEABLE_GAP * objectives.std > 0:
        notes.append(
            f"The gap lets a copy keep a plan that is up to {figure(forgone, 3)} worse than its "
            "best, so decisions may flip later than they should. A smaller gap avoids that."
        )
    return drivers, warning, notes


def _is_constant(summary: Summary, drivers: Drivers) -> bool:
    """Returns whether the copies show that there is no variance for the drivers to share."""
    if drivers.variance is None:
        return False
    if drivers.weights is None:
        return not summary["objective"]["std"]
    return not any(variable["std"] for variable in summary["variables"])


@quiet
def statistics(run: Outcome) -> Summary:
    """Returns a summary in which the parts that need a solve are left empty."""
    job = run.job
    progress = run.progress
    tally = run.tally
    objective = decision.statistics_of(run.objectives, run.rounding.of_objective, job.nominal.fun)
    counts = dict(zip(get_args(StatusName), map(int, tally.counts), strict=True))
    if not job.method.takes_integers:
        del counts["feasible"]
    inputs = decision.parameter_values(run)
    return {
        "model": _model_summary(job),
        "noise": [cast(NoiseSettings, settings_of(noise)) for noise in job.source.noise],
        "noise_level": job.perturbation.level,
        "method": job.method.name,
        "epsilon": job.method.epsilon,
        "objective_bound": job.method.objective_bound,
        "gap": job.method.gap,
        "samples": tally.copies,
        "requested": progress.requested,
        "partial": not progress.finished,
        "until": progress.until,
        "precision": precision(tally, run.objectives) if progress.until else None,
        "seed": job.seed,
        "device": ", ".join(progress.devices),
        "engine": ", ".join(progress.engines),
        "nominal": decision.nominal_result(run, job),
        "status": counts,
        "status_intervals": {
            name: share_interval(job, count, tally.copies) for name, count in counts.items()
        },
        "largest_gap": json_number(tally.largest_gap) if tally.counts[FEASIBLE] else None,
        "objective": objective,
        "parameters": decision.parameters(run, inputs),
        "correlation": job.source.correlation if isinstance(job.source, Parameters) else [],
        "sampling": decision.sampling(job),
        "outputs": decision.outputs(run, inputs),
        "risk": decision.risk(run, objective),
        "regret": decision.regret(run),
        "variables": variable_table(job, tally),
        "findings": [],
        "meaningful": None,
        "notes": _notes(job),
        "conditions": [],
        "decisions": [],
        "kept_decisions": None,
        "plan": nominal_plan(run),
        "plans": [],
        "scenarios": _scenarios(run),
        "ties": [],
        "drivers": [],
        "drivers_warning": None,
    }


def _model_summary(job: Job) -> ModelSummary:
    model = job.given.model
    relaxed = model.relaxed_count if isinstance(model, LinearProgram) else 0
    return {
        "name": model.name,
        "kind": type(model).__name__,
        "rows": model.shape[0],
        "columns": model.shape[1],
        "uncertain": job.perturbation.uncertain,
        "held": job.perturbation.held,
        "integers": len(job.integers),
        "maximize": job.sense < 0,
        "objective_name": model.objective_name if isinstance(model, LinearProgram) else "residual",
        "relaxed": relaxed if job.scope.integrality else None,
    }


def variable_table(job: Job, tally: Tally) -> list[VariableSummary]:
    """Returns the statistics of x. A variable that varies only by rounding error is a constant."""
    rounding = RoundingError(job, tally.magnitudes).of_variables
    is_constant = tally.greatest - tally.least <= rounding
    means = np.clip(tally.mean, tally.least, tally.greatest)
    means = np.where(is_constant, without_rounding(means, job.nominal.x, rounding), means)
    columns = [
        job.nominal.x,
        means,
        np.where(is_constant, 0.0, tally.std),
        np.where(is_constant, means, tally.least),
        np.where(is_constant, means, tally.greatest),
        tally.in_use / max(tally.solved, 1),
    ]
    table = np.column_stack(columns) + 0.0  # Adding zero turns -0.0 into 0.0.
    if not tally.solved:
        table[:, 1:] = np.nan
    rows = np.where(np.isfinite(table), table.astype(object), np.array(None)).tolist()
    return [
        {
            "name": name,
            "nominal": nominal,
            "mean": mean,
            "std": std,
            "min": low,
            "max": high,
            "in_use": in_use,
        }
        for name, (nominal, mean, std, low, high, in_use) in zip(
            job.model.column_names, rows, strict=True
        )
    ]


def _notes(job: Job) -> list[str]:
    """Returns sentences that correct what a reader of the summary might otherwise assume."""
    notes = job.source.notes(job.model)
    if job.method.takes_integers and job.outputs.dual_rows(job.model):
        notes.append("Each dual is that of its copy with the integers held fixed.")
    if job.moves_nonlinear_constraint and job.commitment is None:
        notes.append(
            "The copies in which today's plan misses a limit are not counted, since an uncertain "
            "constraint holds an absolute value, a norm or a maximum. To count them, give all your "
            "variables to commit=, and read the share of infeasible copies."
        )
    if job.perturbation.noise_alone.moves(*FIT_EXTRAS):
        notes.append(
            "No drivers are ranked, since those are observations, and here the constraints or the "
            "weights move too. To rank the observations, study the fit with only A and b uncertain."
        )
    if not job.scope.bounds and (job.bounds_move or job.is_listed):
        notes.append(
            "This older study counts the rows that the nominal plan breaks "
            "but not the bounds. Run it again to count those."
        )
    return notes


def _scenarios(run: Outcome) -> list[ScenarioResult]:
    job = run.job
    if not job.is_listed:
        return []
    return [
        {
            "name": job.source.name_of(i),
            "status": STATUS_NAMES[run.status[i]],
            "objective": json_number(run.fun[i]),
        }
        for i in range(min(run.tally.copies, MOST_SCENARIOS_SHOWN))
    ]


def _competing_plans(run: Outcome) -> list[CompetingPlan]:
    """Returns the commonest plans. Each is described by how one copy that chose it differs from the
    nominal plan. That copy is solved again if the run did not keep its x."""
    job = run.job
    tally = run.tally
    names = job.model.column_names
    plans: list[CompetingPlan] = []
    start = as_solution(job.nominal, job.model) if job.method.guess_field else None
    nominal = job.states(np.nan_to_num(job.nominal.x))
    for _, count, example in tally.plans[:MOST_PLANS_SHOWN].tolist():
        is_too_rare = count < min(5, tally.solved / 100)
        if example == NO_EXAMPLE or is_too_rare:
            continue
        i = int(example)
        copy = run.maker.instance(i) if job.bounds_move or i >= job.keep else job.model
        if i < job.keep:
            x = run.records.point(i)
        elif job.method.takes_integers:
            (x,) = plans_of(run, range(i, i + 1))
        else:
            x = solve_on_host(copy, job.method, start=start).x
        changed = np.flatnonzero(job.states(x, copy) != nominal)
        moves = np.abs(x - np.nan_to_num(job.nominal.x)) / job.scale_factors[: len(x)]
        changed = changed[np.argsort(-moves[changed], kind="stable")]
        changes: list[PlanChange] = [
            {"name": names[j], "nominal": json_number(job.nominal.x[j]), "value": json_number(x[j])}
            for j in changed[:MOST_CHANGES_SHOWN].tolist()
        ]
        label: ScenarioLabel = {"scenario": job.source.name_of(i)} if job.is_listed else {}
        plans.append(
            {
                "share": count / tally.solved,
                "interval": share_interval(job, count, tally.solved),
                **label,
                "example": i,
                "changed": len(changed),
                "changes": changes,
            }
        )
    return plans


def _linearity_warning(
    job: Job, tally: Tally, drivers: Drivers, objective_std: float
) -> str | None:
    """Returns a warning if the copies spread differently from what the drivers predict."""
    if tally.solved < 2 or not job.has_plan or drivers.variance is None or job.has_parameters:
        return None
    if drivers.weights is None:
        what = "the objective"
        sampled = objective_std
        terms = float(np.abs(job.perturbation.nominal["c"]) @ np.abs(job.nominal.x))
        rounding = 1e-12 * (terms + job.scale_factors[-1])
    else:
        what = "x, relative to its size,"
        sampled = float(np.linalg.norm(tally.std * drivers.weights))
        rounding = 1e-12
    predicted = math.sqrt(drivers.variance)
    sampling_error = 2 * Z / math.sqrt(2 * tally.solved) if not job.is_listed else 0.0
    allowed = LINEARITY_TOLERANCE + sampling_error
    if abs(sampled - predicted) <= allowed * max(sampled, predicted) + rounding:
        return None
    return (
        f"The drivers predict that {what} has a standard deviation of {figure(predicted, 3)}, but "
        f"the copies show {figure(sampled, 3)}. The linear picture fails here, so take the ranking "
        "as a hint only."
    )
