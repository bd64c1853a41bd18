"""A study's summary in the words of a decision, for the terminal and the page."""

from dataclasses import dataclass
from typing import Any

from .phrases import counted, listing, percent
from .rounding import amount, chance, step_of
from .wording import Table, describe_driver, describe_noise, figure

Summary = dict[str, Any]

MOST_CAUSES = 3


@dataclass
class Chance:
    size: str
    event: str
    detail: str
    is_possible: bool


@dataclass
class Cause:
    name: str
    share: str
    detail: str = ""


def _step(summary: Summary, described: dict[str, Any]) -> float:
    """Scenarios are no sample, so they are not rounded for that."""
    return 0.0 if summary["scenarios"] else step_of(described["std"], summary["status"]["optimal"])


def of_objective(summary: Summary, value: float | None) -> str:
    return amount(value, _step(summary, summary["objective"]))


def objective_name(summary: Summary) -> str:
    return summary["model"]["objective_name"]


def outlook(summary: Summary) -> str:
    """The objective and its likely range, in one sentence."""
    objective = summary["objective"]
    nominal = summary["nominal"]
    name = f"The {objective_name(summary)}"
    given = (
        f"{of_objective(summary, nominal['objective'])} as planned"
        if nominal["status"] == "optimal"
        else f"a model that is {nominal['status']} as given"
    )
    if not summary["status"]["optimal"]:
        return f"{name} is not known, since no copy has an optimum; against {given}."
    solved = " that have a plan" if summary["risk"]["left_out"] else ""
    least, most = (amount(objective[key]) for key in ("min", "max"))
    if least == most and objective["std"] <= 1e-11 * abs(objective["mean"]):
        return f"{name} is {least} in all copies{solved}."
    if summary["scenarios"]:
        return f"{name} runs from {least} to {most} in the scenarios{solved}, against {given}."
    low, _, high = (of_objective(summary, value) for value in objective["quantiles"].values())
    span = f"is {low}" if low == high else f"lies between {low} and {high}"
    return f"{name} {span} in 9 of 10 copies{solved}, against {given}."


def tail(summary: Summary) -> str:
    risk = summary["risk"]
    if risk["var"] is None or summary["objective"]["min"] == summary["objective"]["max"]:
        return ""
    side = "less" if summary["model"]["maximize"] else "more"
    text = (
        f"The mean is {of_objective(summary, summary['objective']['mean'])}. "
        f"In the worst {percent(risk['tail'])} it is {of_objective(summary, risk['var'])} or "
        f"{side} (VaR), and {of_objective(summary, risk['cvar'])} on average (CVaR)."
    )
    if risk["left_out"]:
        text += f" These figures leave out {risk['left_out']:,} of {summary['samples']:,} copies."
    return text


def _chance(summary: Summary, share: float, interval: list[float], event: str, more: str) -> Chance:
    if summary["scenarios"]:
        detail = (
            f"{round(share * summary['samples']):,} of {counted(summary['samples'], 'scenario')}."
        )
    elif share:
        detail = f"{' to '.join(chance(end, interval) for end in interval)}, at 95% confidence."
    else:
        detail = f"None of {summary['samples']:,} copies, so under {interval[1] * 100:.2g}%."
    return Chance(chance(share, interval), event, f"{detail} {more}".strip(), share > 0)


def chances(summary: Summary) -> list[Chance]:
    """Of a loss, of no feasible plan, and of today's plan missing a limit."""
    found: list[Chance] = []
    if not summary["samples"]:
        return found
    risk = summary["risk"]
    model = summary["model"]
    if risk["probability"] is not None:
        side = "below" if model["maximize"] else "above"
        event = f"{objective_name(summary)} {side} {amount(risk['threshold'])}"
        more = "A copy without a plan counts as that." if risk["left_out"] else ""
        is_loss = model["maximize"] and risk["threshold"] == 0
        event = f"a loss: {event}" if is_loss else event
        found.append(_chance(summary, risk["probability"], risk["interval"], event, more))
    is_program = model["kind"] == "LinearProgram"
    if is_program or summary["status"]["infeasible"]:
        share = summary["status"]["infeasible"] / summary["samples"]
        event = "no feasible plan" + (" after the commitment" if summary["regret"] else "")
        found.append(_chance(summary, share, summary["status_intervals"]["infeasible"], event, ""))
    plan = summary["plan"]
    broken = plan["rows"] + (plan["bounds"] or [])
    if plan["violated"] is not None and (is_program or broken):
        more = ""
        if broken:
            worst = max(broken, key=lambda limit: limit["worst"] or 0.0)
            more = f"The largest miss is {percent(worst['worst'] or 0.0)}, on {worst['name']}."
        event = "today's plan misses a limit"
        found.append(_chance(summary, plan["violated"], plan["interval"], event, more))
    return found


def ranked_parameters(summary: Summary) -> list[dict[str, Any]]:
    known = [own for own in summary["parameters"] if own["share"] is not None]
    return sorted(known, key=lambda own: -own["share"])


def whole_percent(share: float) -> str:
    return "under 1%" if abs(share) < 0.005 else f"{100 * share:.0f}%"


def causes(summary: Summary) -> list[Cause]:
    """What matters most: the parameters, or else the noisy numbers."""
    if not summary["parameters"]:
        drivers = summary["drivers"][:MOST_CAUSES]
        return [Cause(describe_driver(own), whole_percent(own["share"])) for own in drivers]
    found = []
    for own in ranked_parameters(summary)[:MOST_CAUSES]:
        if own["share"] >= 0.005:
            values = own["swing"]["values"]
            low, high = (amount(value, (values[1] - values[0]) / 100) for value in values)
            first, last = (of_objective(summary, value) for value in own["swing"]["objective"])
            mean = f"the mean {objective_name(summary)}"
            detail = (
                f"At {low} and at {high}, {mean} is {first}. It matters at other values."
                if first == last
                else f"From {low} to {high}, it takes {mean} from {first} to {last}."
            )
            found.append(Cause(own["name"], whole_percent(own["share"]), detail))
    return found


def regret(summary: Summary) -> str:
    own = summary["regret"]
    if own is None:
        return ""
    names = listing(list(own["committed"]))
    text = f"All figures are with {names} fixed today, and the rest chosen once the data are known."
    if own["mean"] is not None:
        mean, high = (
            amount(value, _step(summary, own)) for value in (own["mean"], own["quantiles"]["0.95"])
        )
        text += (
            f" Against knowing the data first, that costs {mean} on average, and {high} or more "
            "in 1 of 20 copies."
        )
    if own["infeasible_copies"]:
        text += f" That leaves out {own['infeasible_copies']:,} in which no plan is then feasible."
    return text


def outputs(summary: Summary) -> Table:
    rows = []
    for own in summary["outputs"]:
        values = [own["nominal"], own["mean"], *(own["quantiles"][key] for key in ("0.05", "0.95"))]
        name = own["name"] + ("" if own.get("unique", True) else " (not unique)")
        rows.append([name, *(amount(value, _step(summary, own)) for value in values)])
    return Table(["output", "as planned", "mean", "5%", "95%"], rows)


def assumptions(summary: Summary) -> Table:
    rows = [
        [
            own["name"],
            f"{own['distribution']}: {' to '.join(figure(end, 4) for end in own['range'])}",
            "; ".join(own["moves"]) or "through the builder",
        ]
        for own in summary["parameters"]
    ]
    rows += [
        [f"{first} with {second}", f"rank correlation {value:g}", ""]
        for first, second, value in summary["correlation"]
    ]
    rows += [["noise", describe_noise([own]), "each number apart"] for own in summary["noise"]]
    if summary["scenarios"]:
        moved = counted(summary["model"]["uncertain"], "number")
        rows.append(["scenarios", f"{summary['samples']:,}, each as likely", moved])
    return Table(["what is uncertain", "how", "what it moves"], rows)
