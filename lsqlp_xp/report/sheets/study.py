"""Makes the sheets of a study: its summary, its plan, its shadow prices and its risks."""

import itertools
import math

import numpy as np

from ...findings.parameters.ranking import by_importance
from ...findings.schema import Statistics, Summary
from ...formats.tables.workbooks import Chart, Share, Sheet, SheetTable, Value
from ...models.model import Model
from ...models.solution import Solution
from ...models.status import is_solved
from ...runs.samples.sample import Sample
from ...text.phrases import describe_relaxation, percent
from ...text.rounding import as_given, figure
from .. import brief, decisions, wording
from .solution import MOST_BARS, MOST_LISTED, plan_sheet, sensitivity_sheets

BINS = 20  # A histogram has about this many bars.
_EVENTS = {"infeasible": "no feasible plan", "unbounded": "an unbounded model"}


def study_sheets(
    summary: Summary, model: Model, nominal: Solution, objectives: Sample
) -> list[Sheet]:
    """Returns a study's sheets. `model` and its solution `nominal` are under any commitment."""
    variables = summary["variables"]
    spread: dict[str, list[Value]] = {
        "mean": [variable["mean"] for variable in variables],
        "least": [variable["min"] for variable in variables],
        "most": [variable["max"] for variable in variables],
        "in use": [_share(variable["in_use"]) for variable in variables],
    }
    about = [
        "The value is that for the numbers as given. The mean, the least and the most are over the "
        "copies that have a plan, and a variable is in use where it is not zero."
    ]
    if summary["meaningful"] is False:
        spread, about = {}, []
    if is_solved(nominal.status):
        sheets = sensitivity_sheets(model, nominal, None, spread, about, brief.commitment(summary))
    else:
        lack = f"As given, the model is {summary['nominal']['status']}, so it has no prices."
        sheets = [plan_sheet(model, spread, [lack, *about[:1]])] if spread else []
    risks = [risks_sheet(summary)] if summary["meaningful"] and summary["samples"] else []
    return [_summary_sheet(summary, objectives), *sheets, *risks]


def _summary_sheet(summary: Summary, objectives: Sample) -> Sheet:
    """Gives the outlook. If the copies are a different model, their figures are left out."""
    run = [
        f"{summary['model']['name'] or 'The model'}: {wording.describe_run(summary)}",
        "A copy is the model with its uncertain numbers drawn anew. "
        "As planned means with the numbers as given.",
        describe_relaxation(summary["model"]["relaxed"]),
        wording.describe_end(summary),
        *wording.notes_of(summary),
    ]
    if summary["meaningful"] is False or not summary["samples"]:
        findings = [f["text"] for f in summary["findings"] if f["kind"] == "structure"]
        return Sheet("Summary", [*findings, *run])
    name = brief.objective_name(summary)
    results = [_statistics(name, summary["nominal"]["objective"], summary["objective"])]
    results += [_statistics(out["name"], out["nominal"], out) for out in summary["outputs"]]
    if summary["regret"]:
        results.append(_statistics("regret", None, summary["regret"]))
    header = ["result", "as planned", "mean", "least", "5%", "median", "95%", "most"]
    return Sheet(
        "Summary",
        [
            brief.outlook(summary),
            brief.commitment(summary),
            brief.regret(summary),
            brief.tail(summary),
            *decisions.sentences(summary),
            *run,
            SheetTable(header, results),
            _histogram(objectives, name),
        ],
    )


def _statistics(name: str, planned: float | None, result: Statistics) -> list[Value]:
    quantiles = result["quantiles"].values()
    return [name, planned, result["mean"], result["min"], *quantiles, result["max"]]


def _share(share: float | None) -> Share | None:
    return None if share is None else Share(share)


def _histogram(objectives: Sample, name: str) -> SheetTable:
    """Counts the objectives between round numbers. The outer bars take in any far copies."""
    low, high = objectives.quantiles([0.0005, 0.9995])
    if not high - low > 1e-9 * abs(high):
        return SheetTable([], [])
    power = 10.0 ** math.floor(math.log10((high - low) / BINS))
    step = next(k * power for k in (1, 2, 5, 10) if k * power >= (high - low) / BINS)
    edges = step * np.arange(math.floor(low / step), math.floor(high / step) + 2)
    labels = [figure(edge, 13) for edge in edges.tolist()]
    bars = [f"{left} to {right}" for left, right in itertools.pairwise(labels)]
    if objectives.low < edges[0]:
        bars[0], edges[0] = f"below {labels[1]}", objectives.low
    if objectives.high > edges[-1]:
        bars[-1], edges[-1] = f"{labels[-2]} or more", objectives.high
    rows = list(zip(bars, objectives.histogram(edges).tolist(), strict=True))
    return SheetTable([name, "copies"], rows, Chart(f"{name} in the copies", is_histogram=True))


def risks_sheet(summary: Summary) -> Sheet:
    """Returns the sheet of what can go wrong, how likely that is, and what causes it."""
    risk, plan = summary["risk"], summary["plan"]
    worst = f"the worst {percent(risk['tail'])}"
    tail = [(f"{worst} begin at (VaR)", risk["var"]), (f"{worst} average (CVaR)", risk["cvar"])]
    limits = plan["rows"] + (plan["bounds"] or []) + plan["equalities"] + (plan["fixed"] or [])
    missed = [
        (limit["name"], Share(limit["share"]), limit["worst_absolute"])
        for limit in limits
        if limit["counted"] and brief.shows_violations(summary)
    ]
    assumed = brief.assumptions(summary)
    return Sheet(
        "Risks",
        [
            "What can go wrong",
            *(finding["text"] for finding in summary["findings"]),
            _chances(summary),
            SheetTable(
                [brief.objective_name(summary), "value"], [r for r in tail if r[1] is not None]
            ),
            _causes(summary),
            summary["drivers_warning"] or "",
            f"The plan misses {len(missed):,} limits, of which {MOST_LISTED:,} are listed."
            * (len(missed) > MOST_LISTED),
            SheetTable(
                ["limit that the plan misses", "in copies", "by up to"], missed[:MOST_LISTED]
            ),
            "What the study takes to be uncertain:",
            *(
                ": ".join(row[:2]) + (f" ({row[2]})" if row[2] else "")
                for row in assumed.rows[:MOST_LISTED]
            ),
        ],
    )


def _chances(summary: Summary) -> SheetTable:
    risk, plan = summary["risk"], summary["plan"]
    events: list[tuple[str, float | None, list[float] | None]] = []
    if risk["probability"] is not None:
        side = "below" if summary["model"]["maximize"] else "above"
        event = f"{brief.objective_name(summary)} {side} {as_given(risk['threshold'])}, or no plan"
        events.append((event, risk["probability"], risk["interval"]))
    for status, count in summary["status"].items():
        if status == "infeasible" or (count and not wording.is_solved(status)):
            event = _EVENTS.get(status, f"the status {status}")
            events.append((event, count / summary["samples"], summary["status_intervals"][status]))
    if brief.shows_violations(summary):
        events.append(("the plan, if kept, misses a limit", plan["violated"], plan["interval"]))
    rows = [
        [event, *map(_share, [share, *(ends or [None, None])])] for event, share, ends in events
    ]
    return SheetTable(["event", "chance", "95% interval from", "to"], rows)


def _causes(summary: Summary) -> SheetTable:
    """Lists the parameters or, in a study without any, the noisy numbers that matter most."""
    rows: list[list[Value]]
    if summary["parameters"]:
        ranked = sorted(summary["parameters"], key=by_importance)[:MOST_LISTED]
        rows = [[p["name"], _share(p["share"]), _share(p["failure_share"])] for p in ranked]
        title = f"the variance of the {brief.objective_name(summary)}"
    else:
        drivers = [] if summary["drivers_warning"] else summary["drivers"][:MOST_BARS]
        rows = [[wording.describe_driver(d), Share(d["share"]), None] for d in drivers]
        title = wording.drivers_title(summary)
    header = ["what matters most", "share of the variance", "share of the failures"]
    width = 3 if any(row[2] for row in rows) else 2
    has_chart = len(rows) <= MOST_BARS and any(row[1] for row in rows)
    chart = Chart(f"Shares of {title}", horizontal=True) if has_chart else None
    return SheetTable(header[:width], [row[:width] for row in rows], chart)
