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
from ...text.phrases import describe_relaxation, label_with_unit, percent
from ...text.rounding import figure
from .. import brief, causes, decisions, wording
from ..labels import with_labels
from .solution import MOST_BARS, MOST_LISTED, plan_sheet, sensitivity_sheets

BINS = 20  # A histogram has about this many bars.


def study_sheets(
    summary: Summary,
    model: Model,
    nominal: Solution,
    objectives: Sample,
    title: str | None = None,
    unit: str | None = None,
) -> list[Sheet]:
    """Returns a study's sheets. `model` and its solution `nominal` are under any commitment."""
    summary = with_labels(summary)
    variables = summary["variables"]
    spread: dict[str, list[Value]] = {
        "mean": [variable["mean"] for variable in variables],
        "least": [variable["min"] for variable in variables],
        "most": [variable["max"] for variable in variables],
        "in use": [_share(variable["in_use"]) for variable in variables],
    }
    about = [
        "The value is as planned. The mean, the least and the most are over the copies that have a "
        "plan, and a variable is in use where it is not zero."
    ]
    has_figures = summary["meaningful"] and summary["samples"]
    if not (has_figures and wording.solved_count(summary)):
        spread, about = {}, []
    if is_solved(nominal.status):
        sheets = sensitivity_sheets(model, nominal, None, spread, about, brief.commitment(summary))
    else:
        lack = f"With the numbers as given, the status is {summary['nominal']['status']}."
        about = [lack, "So this sheet describes only the copies that have a plan."]
        sheets = [plan_sheet(model, spread, about)] if spread else []
    title = title or wording.default_title(summary)
    if not has_figures:  # Noise that breaks the model's structure would give misleading ones.
        findings = [f["text"] for f in summary["findings"] if f["kind"] == "structure"]
        return [Sheet("Summary", [title, *findings, *_about_the_run(summary)]), *sheets]
    return [_summary_sheet(summary, objectives, title, unit), *sheets, _risks_sheet(summary, unit)]


def _about_the_run(summary: Summary) -> list[str]:
    return [
        wording.describe_run(summary),
        describe_relaxation(summary["model"]["relaxed"]),
        wording.describe_end(summary),
        *wording.notes_of(summary),
    ]


def _objective_label(summary: Summary, unit: str | None) -> str:
    return label_with_unit(brief.objective_name(summary), unit)


def _summary_sheet(summary: Summary, objectives: Sample, title: str, unit: str | None) -> Sheet:
    name = _objective_label(summary, unit)
    results = [_statistics(name, summary["nominal"]["objective"], summary["objective"])]
    for output in summary["outputs"]:
        label = output["name"] + ("" if output.get("unique", True) else " (not unique)")
        results.append(_statistics(label, output["nominal"], output))
    if summary["regret"]:
        results.append(_statistics("regret", None, summary["regret"]))
    header = ["result", "as planned", "mean", "least", "5%", "median", "95%", "most"]
    among = f"This table leaves out the copies without {brief.outcome_noun(summary)}."
    return Sheet(
        "Summary",
        [
            title,
            brief.outlook(summary, unit),
            brief.terms(summary),
            brief.commitment(summary),
            brief.regret(summary, unit),
            brief.tail(summary, unit),
            *decisions.sentences(summary, unit),
            SheetTable(header, results),
            among if summary["risk"]["left_out"] else "",
            *_about_the_run(summary),
            _scenarios(summary, name) if summary["scenarios"] else _histogram(objectives, name),
        ],
    )


def _statistics(name: str, planned: float | None, result: Statistics) -> list[Value]:
    quantiles = result["quantiles"].values()
    return [name, planned, result["mean"], result["min"], *quantiles, result["max"]]


def _share(share: float | None) -> Share | None:
    return None if share is None else Share(share)


def _scenarios(summary: Summary, name: str) -> SheetTable:
    rows = [(s["name"], s["objective"], s["status"]) for s in summary["scenarios"]]
    which = "scenario" if len(rows) == summary["samples"] else f"the first {len(rows):,} scenarios"
    return SheetTable([which, name, "status"], rows, Chart(f"{name} in each scenario"))


def _histogram(objectives: Sample, name: str) -> SheetTable:
    """Counts the objectives between round numbers. The outer bars take in any far copies."""
    low, high = objectives.quantiles([0.0005, 0.9995])
    chart = Chart(f"Copies by {name}", is_histogram=True)
    if not objectives.count:
        return SheetTable([], [])
    if high - low <= 1e-9 * abs(high):
        low, high = objectives.low, objectives.high
    if high - low <= 1e-9 * abs(high):
        return SheetTable([name, "copies"], [(figure(high), objectives.count)], chart)
    power = 10.0 ** math.floor(math.log10((high - low) / BINS))
    step = next(k * power for k in (1, 2, 5, 10, 20) if k * power >= (high - low) / BINS)
    edges = step * np.arange(math.floor(low / step), math.floor(high / step) + 2)
    labels = [figure(edge, 13) for edge in edges.tolist()]
    bars = [f"{left} to {right}" for left, right in itertools.pairwise(labels)]
    if objectives.low < edges[0]:
        bars[0], edges[0] = f"below {labels[1]}", objectives.low
    if objectives.high > edges[-1]:
        bars[-1], edges[-1] = f"{labels[-2]} or more", objectives.high
    rows = list(zip(bars, objectives.histogram(edges).tolist(), strict=True))
    return SheetTable([name, "copies"], rows, chart)


def _risks_sheet(summary: Summary, unit: str | None) -> Sheet:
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
    findings = [
        finding["text"]
        for finding in summary["findings"]
        if finding["kind"] != "stable" and not finding.get("adapts")
    ]
    return Sheet(
        "Risks",
        [
            "What can go wrong",
            _chances(summary, unit),
            *brief.conditions(summary, unit),
            *findings,
            SheetTable(
                [_objective_label(summary, unit), "value"],
                [row for row in tail if row[1] is not None],
            ),
            _causes(summary),
            summary["drivers_warning"] or "",
            f"Today's plan misses {len(missed):,} limits, of which {MOST_LISTED:,} are listed."
            * (len(missed) > MOST_LISTED),
            SheetTable(
                ["limit that today's plan misses", "in copies", "by up to"], missed[:MOST_LISTED]
            ),
            "The study takes these to be uncertain:",
            *(
                f"{name}: {how}" + (f" ({moves})" if moves else "")
                for name, how, moves in brief.assumptions(summary).rows[:MOST_LISTED]
            ),
        ],
    )


def _chances(summary: Summary, unit: str | None) -> SheetTable:
    """Lists the chance of each bad event. Scenarios are no sample, so they have no intervals."""
    width = 2 if summary["scenarios"] else 4
    rows: list[list[Value]] = [
        [chance.event, Share(chance.share), *map(Share, chance.interval)]
        for chance in brief.chances(summary, unit)
    ]
    header = ["event", "chance", "95% interval from", "to"]
    return SheetTable(header[:width], [row[:width] for row in rows])


def _causes(summary: Summary) -> SheetTable:
    """Lists the parameters or, in a study without any, the noisy numbers that matter most."""
    rows: list[list[Value]]
    if summary["parameters"]:
        ranked = sorted(summary["parameters"], key=by_importance)[:MOST_LISTED]
        rows = [[p["name"], _share(p["share"]), _share(p["failure_share"])] for p in ranked]
    else:
        drivers = [] if summary["drivers_warning"] else summary["drivers"][:MOST_BARS]
        rows = [[wording.describe_driver(summary, d), Share(d["share"]), None] for d in drivers]
    header = ["what matters most", "share of the variance", "share of the failures"]
    width = 3 if any(row[2] for row in rows) else 2
    has_chart = 1 < len(rows) <= MOST_BARS and any(row[1] for row in rows)
    chart = Chart(f"Shares of {causes.variance_title(summary)}", horizontal=True)
    return SheetTable(header[:width], [row[:width] for row in rows], chart if has_chart else None)
