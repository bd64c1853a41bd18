"""Says what matters most in a study: first what leaves copies without a plan, then what spreads
the objective."""

from dataclasses import dataclass
from typing import Any

from ..findings.parameters.ranking import by_importance, causes_failure
from ..text.phrases import listing
from ..text.rounding import exact
from .brief import Summary, exact_objective, objective_name, outcome_noun
from .wording import describe_driver, drivers_title

Parameter = dict[str, Any]  # an entry of a summary's `parameters`

MOST_CAUSES = 3  # of failure, and of spread
LEAST_SHARE = 0.005
# What a swing's point shows in place of an objective.
WITHOUT_OPTIMUM = {
    "infeasible": "there is no feasible plan",
    "unbounded": "the model is unbounded",
    "invalid": "the model cannot be built",
}


@dataclass
class Cause:
    name: str
    share: str  # with what it is a share of
    detail: str = ""
    is_failure: bool = False
    is_parameter: bool = False


def ranked_parameters(summary: Summary) -> list[Parameter]:
    return sorted(summary["parameters"], key=by_importance)


def whole_percent(share: float) -> str:
    return "under 1%" if abs(share) < LEAST_SHARE else f"{100 * share:.0f}%"


def variance_title(summary: Summary) -> str:
    """Names the variance that the causes of spread share."""
    if summary["parameters"]:
        return f"the variance of the {objective_name(summary)}"
    return drivers_title(summary)


def causes(summary: Summary) -> list[Cause]:
    """Returns the parameters that matter most, or else the noisy numbers. Where no parameter
    explains the failures, the rows or columns that are blamed for them come first."""
    ranked = ranked_parameters(summary)
    failing = [own for own in ranked if causes_failure(own)][:MOST_CAUSES]
    found = [_of_parameter(summary, own) for own in failing] or _blamed(summary)
    if not ranked:
        return found + [
            Cause(
                describe_driver(own), f"{whole_percent(own['share'])} of {drivers_title(summary)}"
            )
            for own in summary["drivers"][:MOST_CAUSES]
        ]
    others = [own for own in ranked if own not in failing and (own["share"] or 0) >= LEAST_SHARE]
    others.sort(key=lambda own: -own["share"])
    return found + [_of_parameter(summary, own) for own in others[:MOST_CAUSES]]


def _blamed(summary: Summary) -> list[Cause]:
    return [
        Cause(listing(own["names"]), f"blamed where the model is {own['kind']}", is_failure=True)
        for own in summary["findings"]
        if own["kind"] in ("infeasible", "unbounded")
        and own["names"]
        and summary["status"][own["kind"]]
    ]


def _of_parameter(summary: Summary, own: Parameter) -> Cause:
    shares = []
    if own["failure_share"]:
        question = f"whether there is {outcome_noun(summary)}"
        shares.append(f"{whole_percent(own['failure_share'])} of {question}")
    elif causes_failure(own):
        is_unbounded = "unbounded" in own["swing"]["status"]
        shares.append("it can make the model unbounded" if is_unbounded else "it can leave no plan")
    if (own["share"] or 0) >= LEAST_SHARE:
        shares.append(f"{whole_percent(own['share'])} of {variance_title(summary)}")
    detail = _swing_in_words(summary, own["swing"]) if own["swing"] else ""
    return Cause(own["name"], ", and ".join(shares), detail, causes_failure(own), is_parameter=True)


def _swing_in_words(summary: Summary, swing: dict[str, Any]) -> str:
    name = f"the {objective_name(summary)}"
    low, high = (
        exact(value, (swing["values"][1] - swing["values"][0]) / 100) for value in swing["values"]
    )
    first, last = (
        f"{name} is {exact_objective(summary, value)}"
        if status == "optimal"
        else WITHOUT_OPTIMUM.get(status, "no answer passed the check")
        for value, status in zip(swing["objective"], swing["status"], strict=True)
    )
    if first == last and None in swing["objective"] and len(summary["parameters"]) > 1:
        return f"It has no swing, since with the others at their medians {first}."
    if first == last:
        cause = "beside other parameters" if swing["tried"] > 2 else "at other values"
        return f"At {low} and at {high}, {first}. It matters {cause}."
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
    if summary["risk"]["left_out"] and summary["status"]["optimal"]:
        sentences.append(f"The variance is that among the copies with {outcome_noun(summary)}.")
    if len(summary["parameters"]) > 1 and any(own["swing"] for own in summary["parameters"]):
        sentences.append("Each parameter is moved alone, with the others at their medians.")
    return " ".join(sentences)
