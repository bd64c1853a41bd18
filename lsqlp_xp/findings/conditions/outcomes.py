"""Reads from a run which copies turned out badly, and asks discovery.py when that happens."""

import numpy as np

from ...models.status import INFEASIBLE, UNBOUNDED, is_solved
from ...runs.outcome import Outcome
from ..parameters.shares import MOST_COPIES
from ..schema import BadOutcome, Condition, Summary
from .discovery import find_conditions


def conditions_of(run: Outcome, summary: Summary) -> list[Condition]:
    """Returns the conditions of a study, given a summary that has its statistics."""
    job, risk = run.job, summary["risk"]
    if not job.source.parameter_names or not (run.tally.counts[INFEASIBLE] or risk["probability"]):
        return []
    count = min(run.tally.copies, MOST_COPIES)
    status, fun, inputs = (run.records.column(name, count) for name in ("status", "fun", "inputs"))
    outcomes: dict[BadOutcome, np.ndarray] = {"infeasible": status == INFEASIBLE}
    if risk["threshold"] is not None:
        has_plan = is_solved(status)
        is_worse = has_plan & (job.sense * (fun - risk["threshold"]) > run.rounding.of_objective)
        if is_worse.any():
            outcomes["worse_than_threshold"] = is_worse | (~has_plan & (status != UNBOUNDED))
    draws = {row["name"]: row["draws"] for row in summary["parameters"] if "draws" in row}
    return find_conditions(job.source.by_parameter(inputs), outcomes, draws)
