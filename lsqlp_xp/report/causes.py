"""Writes the part of a study's report that says what matters most.

The causes of failure, which leave copies without a plan, come first. The causes of spread in the
objective follow. A cause is a parameter, a noisy number, or the rows that certificates blame.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..findings.parameters.ranking import by_importance, causes_failure
from ..findings.schema import ParameterSummary, Summary, Swing
from ..models.status import is_solved as is_solved_code
from ..text.phrases import listing, with_unit
from ..text.rounding import amount, as_given, exact
from .brief import exact_objective, objective_name, outcome_noun
from .protocols import SweepLike
from .wording import describe_driver, drivers_title, is_solved, reliable_drivers, solved_count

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


def causes(summary: Summary, unit: str | None = None) -> list[Cause]:
    """Returns the parameters that matter most, or else the noisy numbers. Where no parameter
    explains the failures, the rows or columns that are blamed for them come first. Drivers that
    the copies contradict are no causes."""
    ranked = sorted(summary["parameters"], key=by_importance)
    failing = list(filter(causes_failure, ranked))[:MOST_CAUSES]
    of_failure = [_of_parameter(summary, parameter, unit) for parameter in failing] or _blamed(
        summary
    )
    if not ranked:
        title = drivers_title(summary)
        return of_failure + [
            Cause(describe_driver(summary, driver), f"{_whole_percent(driver['share'])} of {title}")
            for driver in reliable_drivers(summary)[:MOST_CAUSES]
        ]
    others = [
        parameter
        for parameter in sorted(ranked, key=lambda parameter: -(parameter["share"] or 0))
        if parameter not in failing and (parameter["share"] or 0) >= LEAST_SHARE
    ]
    return of_failure + [
        _of_parameter(summary, parameter, unit) for parameter in others[:MOST_CAUSES]
    ]


def _blamed(summary: Summary) -> list[Cause]:
    """Returns the rows blamed for infeasible copies, and the columns blamed for unbounded ones."""
    return [
        Cause(listing(finding["names"]), f"blamed where the model is {status}", is_failure=True)
        for finding in summary["findings"]
        for status, count in summary["status"].items()
        if finding["kind"] == status and finding["names"] and count
    ]


def _of_parameter(summary: Summary, parameter: ParameterSummary, unit: str | None) -> Cause:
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
    detail = _swing_in_words(summary, parameter, swing, unit) if swing else ""
    return Cause(parameter["name"], ", and ".join(shares), detail, is_failure, is_parameter=True)


def _rounded_ends(ends: Sequence[float | None]) -> list[str]:
    """Formats the two ends of a swing to about a hundredth of the way between them, unless an end
    is shorter in full."""
    first, last = (end or 0.0 for end in ends)
    step = abs(last - first) / 200
    return [min(amount(end, step), exact(end, step, beside=step), key=len) for end in (first, last)]


def _swing_in_words(
    summary: Summary, parameter: ParameterSummary, swing: Swing, unit: str | None
) -> str:
    """Says what happens to the objective at the two ends of a parameter's swing."""
    name = f"the {objective_name(summary)}"
    low, high = swing.get("labels") or (
        map(exact, swing["values"]) if swing["tried"] > 2 else _rounded_ends(swing["values"])
    )
    first, last = (
        f"{name} is {exact_objective(summary, value, unit)}"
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
        others = " That is with the others at their medians." * (len(summary["parameters"]) > 1)
        return f"At {low} {first}, and at {high} {last}.{others}"
    start, end = (exact_objective(summary, value, unit) for value in swing["objective"])
    return f"From {low} to {high}, it takes {name} from {start} to {end}."


def why_no_cause(summary: Summary) -> str:
    """Says why no cause of the spread is named. The text is empty if one is."""
    if any(cause.is_parameter or not cause.is_failure for cause in causes(summary)):
        return ""
    if summary["parameters"]:
        return f"As far as these copies show, no one parameter explains {variance_title(summary)}."
    if summary["drivers_warning"]:
        copies = "scenarios" if summary["scenarios"] else "copies"
        return (
            f"No one number can be named as the cause of the spread. The {copies} differ too much "
            "for the effects of their numbers to add up."
        )
    return f"To first order, no uncertain number drives {variance_title(summary)}."


def about_causes(summary: Summary) -> str:
    """Says what the shares and the swings are measured on, where that is not plain."""
    sentences = []
    if summary["risk"]["left_out"] and solved_count(summary):
        sentences.append(f"The variance is that among the copies with {outcome_noun(summary)}.")
    parameters = summary["parameters"]
    if len(parameters) > 1 and any(parameter["swing"] for parameter in parameters):
        sentences.append("Each parameter is moved alone, with the others at their medians.")
    return " ".join(sentences)


def sweep_caption(
    summary: Summary, sweep: SweepLike, label: str, crossings: list[float], unit: str | None
) -> str:
    """Says what a sweep shows, where it crosses the threshold, and where it has an optimum."""
    step = np.ptp(sweep.values) / 1000
    others = ", with the others at their medians" if len(summary["parameters"]) > 1 else ""
    text = f"This is the best {objective_name(summary)} at each value of {label}{others}."
    if summary["risk"]["threshold"] is not None:
        level = with_unit(as_given(summary["risk"]["threshold"]), unit)
        where = listing([amount(value, step) for value in crossings])
        text += (
            f" It crosses {level} at {where}."
            if where
            else f" It does not cross {level} in this range."
        )
    solved = np.flatnonzero(is_solved_code(sweep.status))
    if len(solved) < len(sweep.values):
        low, high = (amount(value, step) for value in sweep.values[solved[[0, -1]]])
        gap = ", and not at every value between" * (int(np.ptp(solved)) >= len(solved))
        text += f" There is {outcome_noun(summary)} only from {low} to {high}{gap}."
    return text
