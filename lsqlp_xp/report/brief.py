"""Writes the opening of a study's report, for someone who has to make a decision.

It says what to expect of the objective, what can go wrong, what a commitment costs, and what was
assumed. The terminal and the HTML page show the same sentences and tables. A sampled figure is
rounded to the digits that the sample supports, and an exact one is not. A function's `unit` is that
of the objective.
"""

import math
import re
from dataclasses import dataclass

from ..findings.schema import MissedLimit, ScenarioResult, Statistics, Summary
from ..text.digest import Table
from ..text.phrases import MOST_NAMED, counted, listing, percent, with_unit
from ..text.rounding import amount, as_given, chance, chance_interval, exact, figure, rounding_step
from .conditions import sentences
from .wording import describe_noise, is_solved, solved_count

_WITH_EXPONENT = re.compile(r"(?<![\w.])\d(\.\d+)?e[+-]\d\d\b")


@dataclass
class Chance:
    """Holds the chance of one bad event, as text and as numbers."""

    percentage: str
    event: str
    detail: str
    occurred: bool  # This says whether the event happened in any copy.
    share: float
    interval: list[float]


def _sampling_error(summary: Summary, result: Statistics) -> float:
    """Returns about the sampling error of a result's mean. Scenarios have none."""
    return 0.0 if summary["scenarios"] else rounding_step(result["std"], solved_count(summary))


def _format_exact(result: Statistics, value: float | None) -> str:
    """Formats a value without sampling error, finely enough to place it among a result's copies."""
    std = result["std"] or 0.0
    return exact(value, std / 100, beside=std)


def _format_mean(summary: Summary, result: Statistics, value: float | None) -> str:
    """Formats a mean over some of a result's copies, to the digits that the sample supports."""
    step = _sampling_error(summary, result)
    is_exact = not step or value in (result["min"], result["max"])
    return _format_exact(result, value) if is_exact else amount(value, step)


def _format_quantile(summary: Summary, result: Statistics, value: float | None) -> str:
    """Formats a quantile of a result, to the digits that the sample supports.

    A few far copies widen the standard deviation, but make a central quantile no less sure. A value
    that many copies share is exact, so rounding must not change it.
    """
    step = _sampling_error(summary, result)
    low, median, high = result["quantiles"].values()
    if value is None or low is None or high is None or not step:
        return _format_exact(result, value)
    if low <= value <= high and low < high:
        step = min(step, rounding_step(high - low, solved_count(summary)))
    shared = [result["min"], result["max"], median if median in (low, high) else None]
    is_shared = any(abs(value - other) <= 1e-9 * step for other in shared if other is not None)
    text = amount(value, step)
    is_changed = abs(float(text.replace(",", "")) - value) > 1e-9 * step
    return _format_exact(result, value) if is_shared and is_changed else text


def exact_objective(summary: Summary, value: float | None, unit: str | None = None) -> str:
    """Formats a value of the objective that has no sampling error."""
    objective = summary["objective"]
    if value and abs(value) >= 1000 and (objective["std"] or 0.0) >= 100:
        return with_unit(amount(value, 1.0), unit)  # The decimals would tell a reader nothing.
    return with_unit(_format_exact(objective, value), unit)


def objective_name(summary: Summary) -> str:
    return summary["model"]["objective_name"]


def _how_many(summary: Summary, count: int) -> str:
    """Says how many of a study's copies `count` is."""
    total = summary["samples"]
    if summary["scenarios"]:
        return f"{count:,} of {counted(total, 'scenario')}"
    if count == total:
        return f"all {counted(total, 'copy', 'copies')}"
    share = chance(count / total, summary["status_intervals"]["optimal"])
    return f"{share} of the copies"


def _copies_without_plan(summary: Summary) -> int:
    """Returns the number of copies that count as the worst outcome, for having no plan."""
    return summary["risk"]["left_out"] - summary["status"]["unbounded"]


def outcome_noun(summary: Summary) -> str:
    """Names what the solved copies have and the others lack. An unbounded copy has a plan."""
    return "an optimum" if summary["status"]["unbounded"] else "a plan"


def terms(summary: Summary) -> str:
    """Explains "copy", "as planned" and "today's plan", which the other sentences rely on."""
    if summary["scenarios"]:
        copies = "Each scenario is a copy of the model with other numbers, and is solved anew."
    else:
        copies = "A copy is the model solved anew, with one random draw of all that is uncertain."
    return f"{copies} “As planned” and “today's plan” mean the answer for the original numbers."


def _as_planned(summary: Summary, unit: str | None) -> str:
    """Describes the nominal result, in words that can follow "against"."""
    nominal = summary["nominal"]
    if is_solved(nominal["status"]):
        return f"{exact_objective(summary, nominal['objective'], unit)} as planned"
    if summary["regret"] and summary["regret"]["uncommitted"]["status"] != nominal["status"]:
        return f"a commitment that is {nominal['status']} on today's numbers"
    return f"a model that is {nominal['status']} as given"


def outlook(summary: Summary, unit: str | None = None) -> str:
    """Says how many copies have no plan, and then gives the objective's likely range."""
    objective = summary["objective"]
    name = f"The {objective_name(summary)}"
    against = f"against {_as_planned(summary, unit)}"
    if not solved_count(summary):
        origin = _as_planned(summary, unit)
        if is_solved(summary["nominal"]["status"]):
            origin = f"a model with {origin}"
        return f"{name} is not known, since no copy has an optimum. The copies come from {origin}."
    lead = ""
    if failures := _copies_without_plan(summary):
        is_proved = failures == summary["status"]["infeasible"]
        verdict = "There is no plan" if is_proved else "No plan was found"
        lead = f"{verdict} in {_how_many(summary, failures)}. "
    if unbounded := summary["status"]["unbounded"]:
        lead += f"The model is unbounded in {_how_many(summary, unbounded)}. "
    solved = f" that have {outcome_noun(summary)}" if lead else ""
    least, most = (exact_objective(summary, objective[key], unit) for key in ("min", "max"))
    if objective["min"] == objective["max"]:
        differs = objective["min"] != summary["nominal"]["objective"] or summary["regret"]
        return f"{lead}{name} is {least} in all copies{solved}{f', {against}' if differs else ''}."
    if summary["scenarios"]:
        return f"{lead}{name} runs from {least} to {most} in the scenarios{solved}, {against}."
    low, _, high = (
        with_unit(_format_quantile(summary, objective, value), unit)
        for value in objective["quantiles"].values()
    )
    span = f"is {low}" if low == high else f"lies between {low} and {high}"
    return f"{lead}{name} {span} in 9 of 10 copies{solved}, {against}."


def tail(summary: Summary, unit: str | None = None) -> str:
    """Gives the objective's mean, value at risk (VaR) and CVaR, or says why the last two have no
    value. The text is empty if no copy is optimal, or if all have the same optimum."""
    risk = summary["risk"]
    objective = summary["objective"]
    if not solved_count(summary):
        return ""
    if objective["min"] == objective["max"] and not risk["left_out"]:
        return ""
    among = f" of the copies that have {outcome_noun(summary)}" if risk["left_out"] else ""
    average, cvar = (
        with_unit(_format_mean(summary, objective, value), unit)
        for value in (objective["mean"], risk["cvar"])
    )
    mean = f"The mean{among} is {average}."
    if summary["scenarios"] and summary["samples"] * risk["tail"] <= 1 and not risk["left_out"]:
        return mean  # The tail is only the worst scenario, which `outlook` gives.
    worst = f"worst {percent(risk['tail'])}"
    if risk["var"] is None:
        is_unbounded = summary["status"]["unbounded"] >= (1 - risk["tail"]) * (
            summary["samples"] - 1
        )
        cause = (
            f"some of the {worst} are unbounded"
            if is_unbounded
            else f"even the best of the {worst} has no plan"
        )
        return f"{mean} There is no VaR or CVaR, since {cause}."
    side = "less" if summary["model"]["maximize"] else "more"
    level = with_unit(_format_quantile(summary, objective, risk["var"]), unit)
    var = f"In the {worst} it is {level} or {side} (VaR)"
    if risk["cvar"] is None:
        return f"{mean} {var}, or there is no plan at all, so there is no CVaR."
    return f"{mean} {var}, and {cvar} on average (CVaR)."


def _chance(summary: Summary, share: float, interval: list[float], event: str, more: str) -> Chance:
    """Describes an `event` that happens in a `share` of the copies. `more` ends the detail."""
    if summary["scenarios"]:
        detail = (
            f"{round(share * summary['samples']):,} of {counted(summary['samples'], 'scenario')}."
        )
    elif share:
        detail = f"{chance_interval(interval)}, at 95% confidence."
    else:
        detail = f"None of {summary['samples']:,} copies, so under {figure(interval[1] * 100, 2)}%."
    detail = f"{detail} {more}".strip()
    return Chance(chance(share, interval), event, detail, share > 0, share, interval)


def _past_threshold(summary: Summary, unit: str | None) -> str:
    side = "below" if summary["model"]["maximize"] else "above"
    return f"{side} {with_unit(as_given(summary['risk']['threshold']), unit)}"


def conditions(summary: Summary, unit: str | None = None) -> list[str]:
    """Returns a sentence for each rule that says when a copy turns out badly."""
    worse = f"the {objective_name(summary)} is {_past_threshold(summary, unit)}"
    if _copies_without_plan(summary):
        worse += ", or there is no plan,"
    return sentences(summary["conditions"], worse)


def chances(summary: Summary, unit: str | None = None) -> list[Chance]:
    """Returns the chances of passing the threshold, of an infeasible or unbounded model, and of the
    nominal plan missing a limit. Those that do not apply to the study are left out."""
    if not summary["samples"]:
        return []
    listed = []
    risk = summary["risk"]
    model = summary["model"]
    # If only the copies without a plan count as a loss, their own chance says it all.
    failures = _copies_without_plan(summary)
    is_repeat = failures and round((risk["probability"] or 0.0) * summary["samples"]) == failures
    if (
        risk["probability"] is not None
        and risk["interval"]
        and not (is_repeat and not risk["threshold"])
    ):
        event = f"{objective_name(summary)} {_past_threshold(summary, unit)}"
        more = "A copy without a plan counts as that." if _copies_without_plan(summary) else ""
        is_loss = model["maximize"] and risk["threshold"] == 0
        event = f"a loss: {event}" if is_loss else event
        listed.append(_chance(summary, risk["probability"], risk["interval"], event, more))
    is_program = model["kind"] == "LinearProgram"
    if is_program or summary["status"]["infeasible"]:
        share = summary["status"]["infeasible"] / summary["samples"]
        event = "no feasible plan" + (" after the commitment" if summary["regret"] else "")
        listed.append(_chance(summary, share, summary["status_intervals"]["infeasible"], event, ""))
    if unbounded := summary["status"]["unbounded"]:
        interval = summary["status_intervals"]["unbounded"]
        listed.append(
            _chance(summary, unbounded / summary["samples"], interval, "an unbounded model", "")
        )
    plan = summary["plan"]
    limits = plan["rows"] + (plan["bounds"] or []) + plan["equalities"] + (plan["fixed"] or [])
    if shows_violations(summary) and (is_program or limits):
        assert plan["violated"] is not None
        assert plan["interval"] is not None
        event, more = _miss_in_words(summary, limits)
        listed.append(_chance(summary, plan["violated"], plan["interval"], event, more))
    return listed


def shows_violations(summary: Summary) -> bool:
    """Returns whether the share of copies that violate the nominal plan is fit to be shown.

    Under a commitment nobody follows that plan whole. An older store's count can be less than its
    share of infeasible copies, although every plan misses a limit in those.
    """
    violated = summary["plan"]["violated"]
    if violated is None or summary["regret"]:
        return False
    return violated >= summary["status"]["infeasible"] / summary["samples"]


def _miss_in_words(summary: Summary, limits: list[MissedLimit]) -> tuple[str, str]:
    """Names what this study counted as a violated plan, and says how large the misses are."""

    def largest(*, counts: bool) -> str:
        selected = [limit for limit in limits if limit["counted"] == counts]
        worst = max(selected, key=lambda limit: limit["worst"] or 0.0, default=None)
        return f"{percent(worst['worst'] or 0.0)}, on {worst['name']}" if worst else ""

    plan = summary["plan"]
    sentences = [f"The largest miss is {miss}."] if (miss := largest(counts=True)) else []
    drift = largest(counts=False)
    if plan["counts_equalities"]:
        if drift:
            unless = (
                " It counts only where no plan is feasible."
                if summary["status"]["infeasible"]
                else ""
            )
            sentences.append(f"Equalities drift with the noise by up to {drift}.{unless}")
        return "today's plan misses a limit", " ".join(sentences)
    if drift:
        sentences.append(
            f"This older study does not count equalities, which it misses by up to {drift}."
        )
    kinds = "an inequality" if plan["bounds"] is None else "an inequality or a bound"
    return f"today's plan breaks {kinds}", " ".join(sentences)


def commitment(summary: Summary) -> str:
    """Says which variables are fixed today, and at what."""
    if summary["regret"] is None:
        return ""
    committed = summary["regret"]["committed"]
    values = [
        f"{name} = {_format_committed(value)}"
        for name, value in list(committed.items())[:MOST_NAMED]
    ]
    rest = ", and the rest chosen once the data are known" * (
        len(committed) < summary["model"]["columns"]
    )
    return f"All figures are with {listing(values, len(committed))} fixed today{rest}."


def _format_committed(value: float | None) -> str:
    """Formats a committed value: whole if it looks typed, and otherwise to the usual digits."""
    looks_typed = value is not None and float(f"{value:.10g}") == value
    return as_given(value) if looks_typed else exact(value)


def committed_values(summary: Summary) -> Table:
    """Lists the committed values, if there are too many for a sentence."""
    committed = summary["regret"]["committed"] if summary["regret"] else {}
    rows = [[name, _format_committed(value)] for name, value in committed.items()]
    return Table(["fixed today", "at"], rows if len(rows) > MOST_NAMED else [])


def regret(summary: Summary, unit: str | None = None) -> str:
    """Says how often the commitment fails, and only then what it costs where it holds."""
    cost = summary["regret"]
    if cost is None:
        return ""
    failed = cost["infeasible_copies"]
    where = _how_many(summary, failed) if failed else "none of the copies"
    text = f"With this commitment the model is infeasible in {where}."
    if cost["mean"] is None:
        return text
    if cost["left_out"] > failed:
        others = counted(cost["left_out"] - failed, "copy", "copies")
        text += f" Regret is also undefined in {others} with no optimum, committed or free."
    against = "In the rest, against" if cost["left_out"] else "Against"
    mean = with_unit(_format_mean(summary, cost, cost["mean"]), unit)
    text += f" {against} knowing the data first, it costs {mean}"
    if cost["min"] == cost["max"]:
        return f"{text}."
    high = with_unit(_format_quantile(summary, cost, cost["quantiles"]["0.95"]), unit)
    text += f" on average, and {high} or more in 1 of 20."
    return f"{text} A better commitment may save part of that."


def outputs(summary: Summary) -> Table:
    """Returns a table of each output's nominal value, mean and likely range."""
    rows = []
    for output in summary["outputs"]:
        quantiles = output["quantiles"]
        rows.append(
            [
                output["name"] + ("" if output.get("unique", True) else " (not unique)"),
                _format_exact(output, output["nominal"]),
                _format_mean(summary, output, output["mean"]),
                _format_quantile(summary, output, quantiles["0.05"]),
                _format_quantile(summary, output, quantiles["0.95"]),
            ]
        )
    title = (
        f"output, where there is {outcome_noun(summary)}"
        if summary["risk"]["left_out"]
        else "output"
    )
    return Table([title, "as planned", "mean", "5%", "95%"], rows)


def scenarios(summary: Summary, unit: str | None = None) -> Table:
    """Returns a table of the scenarios that a summary lists, with the worst first."""
    sense = 1.0 if summary["model"]["maximize"] else -1.0

    def merit(scenario: ScenarioResult) -> float:
        if scenario["objective"] is None:
            return math.inf if scenario["status"] == "unbounded" else -math.inf
        return sense * scenario["objective"]

    rows = [
        [s["name"], s["status"], exact_objective(summary, s["objective"], unit)]
        for s in sorted(summary["scenarios"], key=merit)
    ]
    which = (
        f"of the first {len(rows):,} scenarios" if len(rows) < summary["samples"] else "scenario"
    )
    return Table([f"{which}, worst first", "status", objective_name(summary)], rows)


def _in_full(phrase: str) -> str:
    """Writes out each number such as 1.2e+06 in a phrase that a study has kept as text. The
    thousands get no separators, since commas part the arguments of a distribution."""
    return _WITH_EXPONENT.sub(lambda match: as_given(float(match[0])).replace(",", ""), phrase)


def assumptions(summary: Summary) -> Table:
    """Returns a table of all that the study takes to be uncertain."""
    rows = [
        [
            parameter["name"],
            parameter["distribution"]
            if "labels" in parameter
            else f"{_in_full(parameter['distribution'])}: "
            + " to ".join(figure(end, 4) for end in parameter["range"]),
            _in_full("; ".join(parameter["moves"])) or "through the builder",
        ]
        for parameter in summary["parameters"]
    ]
    rows += [
        [f"{first} with {second}", f"rank correlation {as_given(float(value))}", ""]
        for first, second, value in summary["correlation"]
    ]
    rows += [["noise", describe_noise([noise]), "each number apart"] for noise in summary["noise"]]
    if summary["scenarios"]:
        moved = counted(summary["model"]["uncertain"], "number")
        rows.append(["scenarios", f"{summary['samples']:,}, each as likely", moved])
    return Table(["what is uncertain", "how", "what it moves"], rows)
