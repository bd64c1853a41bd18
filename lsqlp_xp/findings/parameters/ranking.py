"""Orders a summary's parameters by how much they matter."""

from ..schema import ParameterSummary


def causes_failure(parameter: ParameterSummary) -> bool:
    """Returns whether the copies or the swing show that a parameter decides if there is a plan."""
    ends = parameter["swing"]["objective"] if parameter["swing"] else []
    return bool(parameter["failure_share"]) or ends.count(None) == 1


def by_importance(parameter: ParameterSummary) -> tuple[bool, float, float]:
    """Returns a sort key that puts the causes of failure first, and then the causes of spread."""
    failure_share = parameter["failure_share"] or 0.0
    return not causes_failure(parameter), -failure_share, -(parameter["share"] or 0.0)
