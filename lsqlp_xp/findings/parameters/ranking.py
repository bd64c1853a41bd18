"""Orders a summary's parameters by how much they matter."""

from typing import Any

Parameter = dict[str, Any]


def causes_failure(own: Parameter) -> bool:
    """Whether the copies or the swing show that this parameter decides if there is a plan."""
    ends = own["swing"]["objective"] if own["swing"] else []
    return bool(own["failure_share"]) or ends.count(None) == 1


def by_importance(own: Parameter) -> tuple[bool, float, float]:
    """The key that sorts the causes of failure first, and then the causes of spread."""
    return not causes_failure(own), -(own["failure_share"] or 0.0), -(own["share"] or 0.0)
