"""Puts into words the rules that say when a copy turns out badly."""

from collections.abc import Sequence

from ..findings.schema import Clause, Condition
from ..text.phrases import MOST_NAMED
from ..text.rounding import as_given, as_outcome

_STATISTICS = {"mean": "mean", "total": "total", "min": "lowest", "max": "highest"}


def sentences(
    conditions: Sequence[Condition],
    worse: str = "the result is worse than the threshold",
    infeasible: str = "there is no plan",
) -> list[str]:
    """Returns a sentence for each rule, with how often it is right and how much it explains.

    `worse` words the outcome "worse_than_threshold", as in "the profit is below 0". A copy without
    a plan has both outcomes, so a rule that is listed for both is stated only for the first.
    """
    stated: dict[str, str] = {}
    for condition in conditions:
        when = " and ".join(map(_in_words, condition["rule"]))
        result = infeasible if condition["outcome"] == "infeasible" else worse
        stated.setdefault(
            when,
            f"When {when}, {result} in {_percent(condition['precision'])} of those copies, which "
            f"accounts for {_percent(condition['coverage'])} of such cases.",
        )
    return list(stated.values())


def _percent(share: float) -> str:
    """Formats a whole percentage, which is 100% only if the share is exactly 1."""
    return f"{share if share == 1 else min(share, 0.99):.0%}"


def _in_words(clause: Clause) -> str:
    subject = clause["parameter"]
    if "statistic" in clause:
        subject = f"the {_STATISTICS[clause['statistic']]} {subject}"
    elif "draw" in clause:
        subject = f"{subject} of {clause['draw']}"
    if "values" in clause:
        words = list(map(as_outcome, clause["values"]))
        if len(words) > MOST_NAMED + 1:
            words[MOST_NAMED:] = [f"one of {len(words) - MOST_NAMED:,} more"]
        *others, last = words
        return f"{subject} is {', '.join(others)} or {last}" if others else f"{subject} is {last}"
    low, high = clause["low"], clause["high"]
    if high is None:
        return f"{subject} is at least {as_given(low)}"
    if low is None:
        return f"{subject} is at most {as_given(high)}"
    if low == high:
        return f"{subject} is {as_given(low)}"
    return f"{subject} is from {as_given(low)} to {as_given(high)}"
