"""A study's summary in the words of a decision, for the terminal and the page."""

from dataclasses import dataclass
from typing import Any

from ..text.digest import Table
from ..text.phrases import MOST_NAMED, counted, figure, listing, percent
from ..text.rounding import amount, as_given, chance, chance_interval, exact, step_of
from .wording import describe_noise

Summary = dict[str, Any]


@dataclass
class Chance:
    size: str
    event: str
    detail: str
    is_possible: bool


def _step(summary: Summary, described: dict[str, Any]) -> float:
    """Returns about the sampling error of a result's mean. Scenarios have none."""
    return 0.0 if summary["scenarios"] else step_of(described["std"], summary["status"]["optimal"])


def _exact(described: dict[str, Any], value: float | None) -> str:
    """Formats a value without sampling error, finely enough to place it among a result's copies."""
    return exact(value, (described["std"] or 0.0) / 100)


def _mean(summary: Summary, described: dict[str, Any], value: float | None) -> str:
    """Formats a mean over some of a result's copies, to the digits that the sample supports."""
    step = _step(summary, described)
    is_exact = not step or value in (described["min"], described["max"])
    return _exact(described, value) if is_exact else amount(value, step)


def _quantile(summary: Summary, described: dict[str, Any], value: float | None) -> str:
    """Formats a quantile. A few far copies make it no less sure, and a value that many copies
    share is exact."""
    step = _step(summary, described)
    if value is None or not step:
        return _exact(described, value)
    low, median, high = described["quantiles"].values()
    if low <= value <= high and low < high:
        step = min(step, step_of(high - low, summary["status"]["optimal"]))
    shared = [described["min"], described["max"], *([median] if median in (low, high) else [])]
    is_shared = any(abs(value - own) <= 1e-9 * step for own in shared)
    text = amount(value, step)
    is_changed = abs(float(text.replace(",", "")) - value) > 1e-9 * step
    return _exact(described, value) if is_shared and is_changed else text


def exact_objective(summary: Summary, value: float | None) -> str:
    return _exact(summary["objective"], value)


def objective_name(summary: Summary) -> str:
    return summary["model"]["objective_name"]


def _some(summary: Summary, count: int) -> str:
    """Says how many of a study's copies `count` is."""
    total = summary["samples"]
    if summary["scenarios"]:
        return f"{count:,} of {counted(total, 'scenario')}"
    if count == total:
        return f"all {counted(total, 'copy', 'copies')}"
    share = chance(count / total, summary["status_intervals"]["optimal"])
    return f"{share} of the copies"


def _failures(summary: Summary) -> int:
    """Returns the number of copies that count as the worst outcome, for having no plan."""
    return summary["risk"]["left_out"] - summary["status"]["unbounded"]


def outcome_noun(summary: Summary) -> str:
    """Names what the solved copies have and the others lack. An unbounded copy has a plan."""
    return "an optimum" if summary["status"]["unbounded"] else "a plan"


def _as_planned(summary: Summary) -> str:
    nominal = summary["nominal"]
    if nominal["status"] == "optimal":
        return f"{exact_objective(summary, nominal['objective'])} as planned"
    if summary["regret"] and summary["regret"]["uncommitted"]["status"] != nominal["status"]:
        return f"a commitment that is {nominal['status']} on today's numbers"
    return f"a model that is {nominal['status']} as given"


def outlook(summary: Summary) -> str:
    """Says how many copies have no plan, and then gives the objective's likely range."""
    objective = summary["objective"]
    name = f"The {objective_name(summary)}"
    against = f"against {_as_planned(summary)}"
    if not summary["status"]["optimal"]:
        return f"{name} is not known, since no copy has an optimum; {against}."
    lead = ""
    if failures := _failures(summary):
        is_proved = failures == summary["status"]["infeasible"]
        verdict = "There is no plan" if is_proved else "No plan was found"
        lead = f"{verdict} in {_some(summary, failures)}. "
    if unbounded := summary["status"]["unbounded"]:
        lead += f"The model is unbounded in {_some(summary, unbounded)}. "
    solved = f" that have {outcome_noun(summary)}" if lead else ""
    least, most = (exact_objective(summary, objective[key]) for key in ("min", "max"))
    if objective["min"] == objective["max"]:
        differs = objective["min"] != summary["nominal"]["objective"] or summary["regret"]
        return f"{lead}{name} is {least} in all copies{solved}{f', {against}' if differs else ''}."
    if summary["scenarios"]:
        return f"{lead}{name} runs from {least} to {most} in the scenarios{solved}, {against}."
    low, _, high = (_quantile(summary, objective, own) for own in objective["quantiles"].values())
    span = f"is {low}" if low == high else f"lies between {low} and {high}"
    return f"{lead}{name} {span} in 9 of 10 copies{solved}, {against}."


def tail(summary: Summary) -> str:
    """Gives the mean, VaR and CVaR, or says why those have no value."""
    risk = summary["risk"]
    objective = summary["objective"]
    if not summary["status"]["optimal"]:
        return ""
    if objective["min"] == objective["max"] and not risk["left_out"]:
        return ""
    among = f" of the copies that have {outcome_noun(summary)}" if risk["left_out"] else ""
    mean = f"The mean{among} is {_mean(summary, objective, objective['mean'])}."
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
    var = f"In the {worst} it is {_quantile(summary, objective, risk['var'])} or {side} (VaR)"
    if risk["cvar"] is None:
        return f"{mean} {var}, or there is no plan at all, so there is no CVaR."
    return f"{mean} {var}, and {_mean(summary, objective, risk['cvar'])} on average (CVaR)."


def _chance(summary: Summary, share: float, interval: list[float], event: str, more: str) -> Chance:
    if summary["scenarios"]:
        detail = (
            f"{round(share * summary['samples']):,} of {counted(summary['samples'], 'scenario')}."
        )
    elif share:
        detail = f"{chance_interval(interval)}, at 95% confidence."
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
        event = f"{objective_name(summary)} {side} {as_given(risk['threshold'])}"
        more = "A copy without a plan counts as that." if _failures(summary) else ""
        is_loss = model["maximize"] and risk["threshold"] == 0
        event = f"a loss: {event}" if is_loss else event
        found.append(_chance(summary, risk["probability"], risk["interval"], event, more))
    is_program = model["kind"] == "LinearProgram"
    if is_program or summary["status"]["infeasible"]:
        share = summary["status"]["infeasible"] / summary["samples"]
        event = "no feasible plan" + (" after the commitment" if summary["regret"] else "")
        found.append(_chance(summary, share, summary["status_intervals"]["infeasible"], event, ""))
    if unbounded := summary["status"]["unbounded"]:
        interval = summary["status_intervals"]["unbounded"]
        found.append(
            _chance(summary, unbounded / summary["samples"], interval, "an unbounded model", "")
        )
    plan = summary["plan"]
    limits = [own for key in ("rows", "bounds", "equalities", "fixed") for own in plan[key] or []]
    if shows_violations(summary) and (is_program or limits):
        event, more = _miss_in_words(summary, limits)
        found.append(_chance(summary, plan["violated"], plan["interval"], event, more))
    return found


def shows_violations(summary: Summary) -> bool:
    """Whether the share of copies in which today's plan is violated means what a reader expects.

    Under a commitment nobody follows that plan whole. An older store's count can be less than its
    share of infeasible copies, although every plan misses a limit in those.
    """
    violated = summary["plan"]["violated"]
    if violated is None or summary["regret"]:
        return False
    return bool(violated >= summary["status"]["infeasible"] / summary["samples"])


def _miss_in_words(summary: Summary, limits: list[dict[str, Any]]) -> tuple[str, str]:
    """Names what this study counted as a violated plan, and says how large the misses are."""

    def largest(*, counts: bool) -> str:
        own = [limit for limit in limits if limit["counted"] == counts]
        worst = max(own, key=lambda limit: limit["worst"] or 0.0, default=None)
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
        f"{name} = {_committed(value)}" for name, value in list(committed.items())[:MOST_NAMED]
    ]
    rest = ", and the rest chosen once the data are known" * (
        len(committed) < summary["model"]["columns"]
    )
    return f"All figures are with {listing(values, len(committed))} fixed today{rest}."


def _committed(value: float) -> str:
    """A value that was typed is shown whole. One from a solver is cut to the usual digits."""
    return as_given(value) if float(f"{value:.10g}") == value else exact(value)


def committed_values(summary: Summary) -> Table:
    """Lists the committed values, if there are too many for a sentence."""
    committed = summary["regret"]["committed"] if summary["regret"] else {}
    rows = [[name, _committed(value)] for name, value in committed.items()]
    return Table(["fixed today", "at"], rows if len(rows) > MOST_NAMED else [])


def regret(summary: Summary) -> str:
    """Says how often the commitment fails, and only then what it costs where it holds."""
    own = summary["regret"]
    if own is None:
        return ""
    failed = own["infeasible_copies"]
    where = _some(summary, failed) if failed else "none of the copies"
    text = f"With this commitment the model is infeasible in {where}."
    if own["mean"] is None:
        return text
    if own["left_out"] > failed:
        others = counted(own["left_out"] - failed, "copy", "copies")
        text += f" Regret is also undefined in {others} with no optimum, committed or free."
    against = "In the rest, against" if own["left_out"] else "Against"
    text += f" {against} knowing the data first, it costs {_mean(summary, own, own['mean'])}"
    if own["min"] == own["max"]:
        return f"{text}."
    high = _quantile(summary, own, own["quantiles"]["0.95"])
    text += f" on average, and {high} or more in 1 of 20."
    return f"{text} A better commitment may save part of that."


def outputs(summary: Summary) -> Table:
    rows = []
    for own in summary["outputs"]:
        name = own["name"] + ("" if own.get("unique", True) else " (not unique)")
        ends = (_quantile(summary, own, own["quantiles"][key]) for key in ("0.05", "0.95"))
        rows.append([name, _exact(own, own["nominal"]), _mean(summary, own, own["mean"]), *ends])
    title = (
        f"output, where there is {outcome_noun(summary)}"
        if summary["risk"]["left_out"]
        else "output"
    )
    return Table([title, "as planned", "mean", "5%", "95%"], rows)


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
