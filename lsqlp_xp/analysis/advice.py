"""What the report adds to a summary: the price of safety, and the sweep of the top parameter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..batch.job import Job
from ..batch.monitoring import has_row_limits
from ..linalg.batched import quiet
from ..models.status import OPTIMAL
from ..report import brief
from ..report.causes import causes
from ..text.phrases import listing
from ..text.rounding import amount, as_given
from ..uncertainty.parameters.line import Line
from ..uncertainty.parameters.source import Parameters
from ..uncertainty.uncertainty_set import UncertaintySet
from .breakpoints import NotTraced, Tracer
from .protection import ProtectedPlan, protected
from .sweeps import Sweep

MOST_LINES = 1500  # rows and columns of a model for which a report does this work unasked
MOST_SOLVES = 600
TRIED_COPIES = 2000


@dataclass
class Advice:
    safe: ProtectedPlan | None = None
    path: Sweep | None = None
    about_path: str = ""


@quiet
def advise(job: Job, summary: dict[str, Any]) -> Advice:
    source = job.source
    is_plain = has_row_limits(job.model) and job.method.name == "simplex" and job.has_plan
    is_tabled = isinstance(source, Parameters) and source.form.is_tabled
    is_small = sum(job.model.shape) <= MOST_LINES
    if not (summary["meaningful"] and is_plain and is_small) or is_tabled or job.is_listed:
        return Advice()
    advice = Advice()
    if job.commitment:  # a protected plan never adapts, and a sweep commits to nothing
        return advice
    if summary["plan"]["rows"] or summary["plan"]["bounds"]:
        advice.safe = _safe_plan(job, min(summary["samples"], TRIED_COPIES))
    top = [own.name for own in causes(summary) if own.is_parameter]
    if isinstance(source, Parameters) and top:
        advice.path = _path(job, source, top[0])
    if advice.path:
        advice.about_path = _about(advice.path, summary)
    return advice


def _safe_plan(job: Job, samples: int) -> ProtectedPlan:
    source = job.source
    reach = (
        UncertaintySet.of_parameters(source, job.model)
        if isinstance(source, Parameters)
        else UncertaintySet.of_noise(job.perturbation)
    )
    return protected(job.perturbation, source, reach, None, samples, job.seed, "auto")


def _path(job: Job, source: Parameters, name: str) -> Sweep | None:
    k = source.parameter_names.index(name)
    own = source.assumptions[k]
    medians = np.array([other.median for other in source.assumptions])
    tracer = Tracer(Line(job.model, source.form, medians, k), most_solves=MOST_SOLVES)
    if not own.low < own.high:
        return None
    try:
        points = (tracer.exact if tracer.is_exact else tracer.grid)(own.low, own.high)
    except NotTraced:
        return None
    tracer.solves_left = np.inf
    has_optimum = any(point.status == OPTIMAL for point in points)
    return Sweep(name, tracer, points, tracer.is_exact) if has_optimum else None


def _about(path: Sweep, summary: dict[str, Any]) -> str:
    name = brief.objective_name(summary)
    step = np.ptp(path.values) / 1000
    others = ", with the others at their medians" if len(summary["parameters"]) > 1 else ""
    text = f"This is the best {name} at each value of {path.parameter}{others}."
    level = summary["risk"]["threshold"]
    if level is not None:
        where = listing([amount(value, step) for value in path.crossings(level)])
        text += (
            f" It crosses {as_given(level)} at {where}."
            if where
            else f" It does not cross {as_given(level)} in this range."
        )
    solved = path.values[path.status == OPTIMAL]
    if len(solved) < len(path.values):
        span = f"from {amount(solved[0], step)} to {amount(solved[-1], step)}"
        has_gap = int(np.ptp(np.flatnonzero(path.status == OPTIMAL))) >= len(solved)
        text += f" There is {brief.outcome_noun(summary)} only {span}{', with a gap' * has_gap}."
    return text
