"""Writes the part of a study's report that says what matters most.

The causes of failure, which leave copies without a plan, come first. The causes of spread in the
objective follow. A cause is a parameter, a noisy number, or the rows that certificates blame.
"""

from dataclasses import dataclass

from ..findings.parameters.ranking import by_importance, causes_failure
from ..findings.schema import ParameterSummary, Summary, Swing
from ..text.phrases import listing
from ..text.rounding import exact
from .brief import exact_objective, objective_name, outcome_noun
from .wording import describe_driver, drivers_title, is_solved, solved_count

MOST_CAUSES = 3  # The report names up to this many causes of failure, and as many of spread.
LEAST_SHARE = 0.005  # A smaller share of the variance would round to 0%.
# An end of a swing that has one of these statuses shows this in place of an objective.
WITHOUT_OPTIMUM = {
    "infeasible": "there is no feasible plan",
    "unbounded": "the model is unbounded",
    "invalid": "the model cannot be built",
}


@dataclass
class Cause:
    """Holds one entry in the list of what matters most, as text."""

    name: str
    share: str  # This says how large the share is, and what it is a share of.
    detail: str = ""
    is_failure: bool = False
    is_parameter: bool = False


def _whole_percent(share: float) -> str:
    return "under 1%" if abs(share) < LEAST_SHARE else f"{100 * share:.0f}%"


def variance_title(summary: Summary) -> str:
    """Names the variance that the causes of spread share."""
    if summary["parameters"]:
        return f"the variance of the {objective_name(summary)}"
    return drivers_title(summary)


def causes(summary: Summary) -> list[Cause]:
    """Returns the parameters that matter most, or else the noisy numbers. Where no parameter
    explains the failures, the rows or columns that are blamed for them come first."""
    ranked = sorted(summary["parameters"], key=by_importance)
    failing = list(filter(causes_failure, ranked))[:MOST_CAUSES]
    of_failure = [_of_parameter(summary, parameter) for parameter in failing] or _blamed(summary)
    if not ranked:
        title = drivers_title(summary)
        return of_failure + [
            Cause(describe_driver(driver), f"{_whole_percent(driver['share'])} of {title}")
            for driver in summary["drivers"][:MOST_CAUSES]
        ]
    others = [
        parameter
        for parameter in sorted(ranked, key=lambda parameter: -(parameter["share"] or 0))
        if parameter not in failing and (parameter["share"] or 0) >= LEAST_SHARE
    ]
    return of_failure + [_of_parameter(summary, parameter) for parameter in others[:MOST_CAUSES]]


def _blamed(summary: Summary) -> list[Cause]:
    """Returns the rows blamed for infeasible copies, and the columns blamed for unbounded ones."""
    return [
        Cause(listing(finding["names"]), f"blamed where the model is {status}", is_failure=True)
        for finding in summary["findings"]
        for status, count in summary["status"].items()
        if finding["kind"] == status and finding["names"] and count
    ]


def _of_parameter(summary: Summary, parameter: ParameterSummary) -> Cause:
    swing = parameter["swing"]
    is_failure = causes_failure(parameter)
    shares = []
    if parameter["failure_share"]:
        question = f"whether there is {outcome_noun(summary)}"
        shares.append(f"{_whole_percent(parameter['failure_share'])} of {question}")
    elif is_failure and swing:
        is_unbounded = "unbounded" in swing["status"]
        shares.append("it can make the model unbounded" if is_unbounded else "it can leave no plan")
    if (share := parameter["share"] or 0) >= LEAST_SHARE:
        shares.append(f"{_whole_percent(share)} of {variance_title(summary)}")
    detail = _swing_in_words(summary, parameter, swing) if swing else ""
    return Cause(parameter["name"], ", and ".join(shares), detail, is_failure, is_parameter=True)


def _swing_in_words(summary: Summary, parameter: ParameterSummary, swing: Swing) -> str:
    """Says what happens to the objective at the two ends of a parameter's swing."""
    name = f"the {objective_name(summary)}"
    low, high = swing.get("labels") or (
        exact(value, (swing["values"][1] - swing["values"][0]) / 100) for value in swing["values"]
    )
    first, last = (
        f"{name} is {exact_objective(summary, value)}"
        if is_solved(status)
        else WITHOUT_OPTIMUM.get(status, "no answer passed the check")
        for value, status in zip(swing["objective"], swing["status"], strict=True)
    )
    if first == last and None in swing["objective"] and len(summary["parameters"]) > 1:
        return f"It has no swing, since with the others at their medians {first}."
    if "labels" not in swing and len(parameter.get("draws", ())) > 1:
        tried = f"{swing['tried']} random sets of its draws"
        if first == last:
            return f"In each of {tried}, {first}."
        return (
            f"These are the best and the worst of {tried}: in one {first}, and in another {last}."
        )
    if first == last:
        cause = "beside other parameters" if swing["tried"] > 2 else "at other values"
        return f"At {low} and at {high}, {first}. It matters {cause}."
    if "labels" in swing:
        return (
            f"These are the best and the worst of {swing['tried']} outcomes: with {low} {first}, "
            f"and with {high} {last}."
        )
    if swing["tried"] > 2:
        return (
            f"These are the best and the worst of its {swing['tried']} values: at {low} {first}, "
            f"and at {high} {last}."
        )
    if None in swing["objective"]:
        return f"At {low} {first}, and at {high} {last}."
    start, end = (exact_objective(summary, value) for value in swing["objective"])
    return f"From {low} to {high}, it takes {name} from {start} to {end}."


def about_causes(summary: Summary) -> str:
    """Says what the shares and the swings are measured on, where that is not plain."""
    sentences = []
    if summary["risk"]["left_out"] and solved_count(summary):
        sentences.append(f"The variance is that among the copies with {outcome_noun(summary)}.")
    parameters = summary["parameters"]
    if len(parameters) > 1 and any(parameter["swing"] for parameter in parameters):
        sentences.append("Each parameter is moved alone, with the others at their medians.")
    return " ".join(sentences)
