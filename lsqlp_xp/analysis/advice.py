"""Works out the results that a study's HTML report adds to its summary.

They are the least repairs of copies without a plan, a protected plan, which gives the price of
safety, and a sweep of the parameter that matters most. Nobody asked for these solves, so they are
made only for small linear programs.
"""

from dataclasses import dataclass, field

import numpy as np

from ..batch.monitoring import has_row_limits
from ..findings.parameters.shares import MOST_COPIES
from ..findings.schema import Summary
from ..linalg.batched import quiet
from ..models.status import INFEASIBLE, OPTIMAL, is_solved
from ..report.causes import causes
from ..runs.job import Job
from ..runs.outcome import Outcome
from ..uncertainty.parameters.line import Line
from ..uncertainty.parameters.source import Parameters
from ..uncertainty.uncertainty_set import UncertaintySet
from .breakpoints import NotTraced, Tracer
from .protection import ProtectedPlan, protected
from .repairs import Repair, repair
from .sweeps import Sweep

MOST_ROWS_AND_COLUMNS = 1500  # A model that has more, taken together, gets no advice.
MOST_INTEGER_PIVOTS = 1000  # Nor does an integer program whose own search took more pivots.
MOST_SOLVES = 600  # The sweep is given up if tracing it takes more solves than this.
TRIED_COPIES = 2000  # The protected plan is tried on at most this many copies.
REPAIRED_COPIES = 25  # At most this many copies without a plan are repaired.


@dataclass
class Advice:
    """Holds the extra results of a report. Each is None if it does not apply, or was given up."""

    protected_plan: ProtectedPlan | None = None
    sweep: Sweep | None = None
    crossings: list[float] = field(default_factory=list)  # The sweep meets the threshold at these.
    repairs: list[Repair] = field(default_factory=list)  # The smallest comes first.


@quiet
def advise(run: Outcome, summary: Summary) -> Advice:
    """Protects the plan if it breaks an inequality or a bound, and sweeps the leading parameter."""
    job = run.job
    source = job.source
    is_plain = has_row_limits(job.model) and job.has_plan and _is_quick(job)
    is_tabled = isinstance(source, Parameters) and source.polynomials.is_tabled
    is_small = sum(job.model.shape) <= MOST_ROWS_AND_COLUMNS
    # A repair and a sweep commit to nothing, and a protected plan never adapts.
    if not (summary["meaningful"] and is_plain and is_small) or job.commitment:
        return Advice()
    advice = Advice(repairs=_repairs(run))
    if is_tabled or job.is_listed:
        return advice
    if summary["plan"]["rows"] or summary["plan"]["bounds"]:
        advice.protected_plan = _protected_plan(job, min(summary["samples"], TRIED_COPIES))
    leading = [cause.name for cause in causes(summary) if cause.is_parameter]
    if isinstance(source, Parameters):
        plain = {parameter.name for parameter in source.assumptions if parameter.is_one_number}
        if name := next(filter(plain.__contains__, leading), None):
            advice.sweep = _sweep(job, source, name)
    if advice.sweep and (threshold := summary["risk"]["threshold"]) is not None:
        advice.crossings = advice.sweep.crossings(threshold)
    return advice


def _is_quick(job: Job) -> bool:
    """Returns whether the job's method can afford the few hundred solves of the advice."""
    if job.method.takes_integers:
        return bool(job.nominal.status == OPTIMAL and job.nominal.nit <= MOST_INTEGER_PIVOTS)
    return job.method.name == "simplex"


def _repairs(run: Outcome) -> list[Repair]:
    """Repairs the first few copies that have no plan. Returns none if one of them cannot be."""
    if not run.tally.counts[INFEASIBLE]:
        return []
    status = run.records.column("status", min(run.tally.copies, MOST_COPIES))
    failed = np.flatnonzero(status == INFEASIBLE)[:REPAIRED_COPIES].tolist()
    try:
        repairs = [repair(run.given_maker.instance(i)) for i in failed]
    except ValueError:
        return []
    return sorted((each for each in repairs if each.moves), key=lambda each: each.total)


def _protected_plan(job: Job, samples: int) -> ProtectedPlan:
    source = job.source
    uncertainty_set = (
        UncertaintySet.of_parameters(source, job.model)
        if isinstance(source, Parameters)
        else UncertaintySet.of_noise(job.perturbation)
    )
    return protected(job.perturbation, source, uncertainty_set, None, samples, job.seed, "auto")


def _sweep(job: Job, source: Parameters, name: str) -> Sweep | None:
    """Sweeps one parameter over its range, with the others at their medians.

    Returns None if the range is a single point, if the sweep cannot be traced within its budget, or
    if there is no optimum anywhere along it.
    """
    k = source.input_names.index(name)
    parameter = source.columns[k]
    medians = np.array([other.median for other in source.columns])
    tracer = Tracer(Line(job.model, source.polynomials, medians, k), most_solves=MOST_SOLVES)
    if not parameter.low < parameter.high:
        return None
    try:
        points = (tracer.exact if tracer.is_exact else tracer.grid)(parameter.low, parameter.high)
    except NotTraced:
        return None
    tracer.solves_left = np.inf
    has_optimum = any(is_solved(point.status) for point in points)
    return Sweep(name, tracer, points, tracer.is_exact) if has_optimum else None
