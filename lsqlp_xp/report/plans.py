"""Writes the reports of `decide` and `compare`. The terminal and the page share their sections."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..findings.plans.schema import (
    ComparisonSummary,
    DecisionSummary,
    Difference,
    Estimate,
    PlanResult,
    Setting,
)
from ..text.digest import Table
from ..text.phrases import counted, describe_relaxation, listing, percent
from ..text.rounding import amount, as_given, chance, exact

if TYPE_CHECKING:
    from rich.console import Console

PLANS = ("this plan", "the nominal plan", "the plan for the mean values", "perfect foresight")
MOST_PRINTED = 12  # The terminal shows this many rows of a table.


@dataclass
class Section:
    """A heading, some sentences and a table. The terminal leaves out a section of `details`."""

    heading: str
    sentences: list[str]
    table: Table = field(default_factory=lambda: Table([], []))
    details: bool = False


@dataclass
class Report:
    title: str
    lead: str
    sections: list[Section]


def _step(estimate: Estimate) -> float:
    low, high = estimate["interval"] or (0.0, 0.0)
    return (high - low) / 10


def _figure(value: float | None, estimate: Estimate) -> str:
    """Formats a value to the digits that an estimate's interval supports."""
    return amount(value, _step(estimate)) if _step(estimate) else exact(value)


def _with_interval(estimate: Estimate, sign: float = 1.0) -> str:
    mean = _figure(sign * (estimate["mean"] or 0.0), estimate)
    if not (_step(estimate) and estimate["interval"]):
        return mean
    low, high = sorted(sign * end for end in estimate["interval"])
    return f"{mean} ({_figure(low, estimate)} to {_figure(high, estimate)})"


def _share(value: float, setting: Setting) -> str:
    error = 0.0 if setting["exact"] else 2 * (value * (1 - value) / setting["evaluated"]) ** 0.5
    return chance(value, [value - error, value + error])


def _copies(setting: Setting) -> str:
    return "outcomes" if setting["exact"] else "copies"


def _results(setting: Setting, results: list[PlanResult]) -> Table:
    headers = ["", f"mean {setting['objective_name']}", f"in the worst {percent(setting['tail'])}"]
    side = "below" if setting["maximize"] else "above"
    headers += ["no feasible plan", f"that, or {side} {as_given(setting['threshold'])}"]
    rows = [
        [
            result["name"],
            _figure(result["mean"], result),
            _figure(result["cvar"], result),
            _share(result["fails"], setting),
            _share(result["probability"] or 0.0, setting),
        ]
        for result in results
    ]
    if not any(result["fails"] for result in results):
        headers[4] = f"chance {side} {as_given(setting['threshold'])}"
    shown = [
        0,
        1,
        2,
        *[3] * any(r["fails"] for r in results),
        *[4] * (setting["threshold"] is not None),
    ]
    return Table([headers[k] for k in shown], [[row[k] for k in shown] for row in rows])


def _about_results(setting: Setting, results: list[PlanResult], copies: str) -> list[str]:
    count = f"{setting['evaluated']:,}"
    sentences = [
        f"These figures are exact, over all {count} outcomes with their probabilities."
        if setting["exact"]
        else f"These figures come from {count} {copies}. A copy is the model with one random draw "
        "of all that is uncertain. Ranges in brackets hold at 95% confidence."
    ]
    if any(result["fails"] for result in results):
        sentences.append(f"Each plan's means leave out the {_copies(setting)} in which it fails.")
    return sentences


def _assumptions(setting: Setting) -> Section:
    table = Table(["what is uncertain", "how", "what it moves"], setting["assumptions"])
    return Section("The assumptions", [], table, details=True)


def _gain(summary: DecisionSummary, gain: Estimate, other: PlanResult | None) -> str:
    """Says what the chosen plan gains over another one, and first how often that one fails."""
    if other is None:
        return ""
    ours, name = summary["results"][0], other["name"]
    text = ""
    if other["fails"] != ours["fails"]:
        text = (
            f"{name.capitalize()} fails in {_share(other['fails'], summary)} of the "
            f"{_copies(summary)}, and this plan in {_share(ours['fails'], summary)}. "
        )
    if gain["mean"] is None:
        return text.strip()
    where = "Where both hold, this plan" if gain["left_out"] else "This plan"
    if not gain["mean"]:
        return f"{text}{where} does as well as {name}."
    way = "better" if gain["mean"] > 0 else "worse"
    size = _with_interval(gain, 1.0 if gain["mean"] > 0 else -1.0)
    return f"{text}{where} is {way} than {name} by {size} on average."


def of_decision(summary: DecisionSummary) -> Report:
    """Says what to do, what that gains, what can still go wrong, and how sure all that is."""
    title = f"{summary['name'] or 'Model'}: what to do"
    if not summary["plan"]:
        return Report(title, summary["message"], [_assumptions(summary)])
    plan, nominal = summary["plan"], summary["nominal_plan"] or {}
    in_use = [name for name in plan if plan[name] or nominal.get(name)]
    chosen = [f"{name} = {exact(value)}" for name, value in plan.items() if value]
    rest = ", and everything else that is decided now to 0" * (len(chosen) < len(plan))
    lead = f"Set {listing(chosen)}{rest}." if chosen else "Set all that is decided now to 0."
    rows = [[name, exact(plan[name]), exact(nominal.get(name))] for name in in_use]
    aim = f"the mean {summary['objective_name']}"
    if summary["risk"]:
        worst = f"that of the worst {percent(summary['tail'])} of the {_copies(summary)} (CVaR)"
        aim += f", with a weight of {summary['risk']:g} on {worst}"
    about = [
        f"The plan is chosen for {aim}. The nominal plan is the best one for the model as given."
    ]
    about += [describe_relaxation(summary["relaxed"])] * bool(summary["relaxed"])

    results = {result["name"]: result for result in summary["results"]}
    ours, foresight = results[PLANS[0]], summary["value_of_perfect_information"]
    gains = [
        _gain(summary, summary["gain_over_nominal"], results.get(PLANS[1])),
        _gain(summary, summary["value_of_stochastic_solution"], results.get(PLANS[2])),
    ]
    if foresight["mean"] is not None:
        where = ", where this plan holds" * bool(foresight["left_out"])
        gains.append(f"A perfect forecast would be worth {_with_interval(foresight)} more{where}.")
    risks = [
        f"It fails in {_share(ours['fails'], summary)} of the {_copies(summary)}."
        if ours["fails"]
        else f"It holds in all the {_copies(summary)}."
    ]
    if ours["mean"] is not None:
        risks.append(
            f"Its mean {summary['objective_name']} is {_with_interval(ours)}, and "
            f"{_figure(ours['cvar'], ours)} in the worst {percent(summary['tail'])}."
        )
    proof = [f"{summary['message']} Its objective there is {exact(summary['objective'])}."]
    if summary["bound"] is not None:
        proof[0] += f" No plan does better there than {exact(summary['bound'])}."
    if summary["optimality_gap"] is not None and not summary["exact"]:
        proof.append(
            "Beyond that sample nothing is proved. At 95% confidence, no plan is better by more "
            f"than {amount(summary['optimality_gap'], digits=2)}."
        )
    risks += _about_results(summary, summary["results"], "fresh copies")
    sections = [
        Section("The plan", about, Table(["decided now", "this plan", "nominal plan"], rows)),
        Section("What it gains", list(filter(None, gains))),
        Section("What can still go wrong", risks, _results(summary, summary["results"])),
        Section("How sure this is", proof),
        _assumptions(summary),
    ]
    return Report(title, lead, sections)


def _difference(summary: ComparisonSummary, difference: Difference) -> str:
    first, second, mean = difference["first"], difference["second"], difference["mean"]
    wins = [_share(difference[key], summary) for key in ("first_wins", "second_wins")]
    often = (
        f"In {wins[0]} of the {_copies(summary)} {first} does better, and in {wins[1]} {second}."
    )
    if mean is None:
        return f"There is no case in which both {first} and {second} hold. {often}"
    where = "Where both hold" if difference["left_out"] else "On average"
    low, high = difference["interval"] or (-1.0, 1.0)
    if low <= 0 <= high:
        return f"{where}, no difference shows between {first} and {second}. {often}"
    better, worse = (first, second) if mean > 0 else (second, first)
    size = _with_interval(difference, 1.0 if mean > 0 else -1.0)
    return f"{where}, {better} is better than {worse} by {size}. {often}"


def of_comparison(summary: ComparisonSummary) -> Report:
    plans = summary["plans"]
    sense = -1.0 if summary["maximize"] else 1.0
    best = min(plans, key=lambda plan: (plan["fails"], sense * (plan["mean"] or 0.0)))
    among = f"Of {counted(len(plans), 'plan')}"
    lead = f"{among}, {best['name']} has the best mean {summary['objective_name']}."
    if any(plan["fails"] for plan in plans):
        safest = [plan["name"] for plan in plans if plan["fails"] == best["fails"]]
        lead = f"{among}, failure is least likely under {listing(safest)}."
    names = list(dict.fromkeys(name for plan in plans for name in plan["plan"]))
    rows = [
        [name, *(exact(plan["plan"][name]) if name in plan["plan"] else "later" for plan in plans)]
        for name in names
    ]
    results: list[PlanResult] = list(plans)
    sections = [
        Section(
            "The results", _about_results(summary, results, "copies"), _results(summary, results)
        ),
        Section("The differences", [_difference(summary, each) for each in summary["differences"]]),
        Section("The plans", [], Table(["decided now", *(plan["name"] for plan in plans)], rows)),
        _assumptions(summary),
    ]
    return Report(f"{summary['name'] or 'Model'}: plans compared", lead, sections)


def page(report: Report, *, standalone: bool) -> str:
    from .html.templates import render

    return render("plans.html", standalone=standalone, report=report)


def as_text(report: Report) -> str:
    from ..text import console

    return console.as_text(show, report)


def show(terminal: "Console", report: Report) -> None:
    from ..text.console import say, show_table

    say(terminal, report.lead, "bold")
    for section in report.sections:
        if section.details:
            continue
        if section.sentences:
            say(terminal, "\n" + " ".join(section.sentences))
        show_table(terminal, section.table.headers, section.table.rows[:MOST_PRINTED])
        if (more := len(section.table.rows) - MOST_PRINTED) > 0:
            say(terminal, f"… and {more:,} more; --json and --report have them all.", "dim")
