"""Shortens long tables by grouping variables or limits into families.

A family is a set of names that differ only in their indices. For example, `Generator-p(3,wind)` and
`Generator-p(4,gas)` both belong to `Generator-p(…)`.
"""

import itertools
import math
import re
from collections import Counter
from typing import TypeVar

from ..findings.schema import MissedLimit, Summary, VariableSummary
from ..text.digest import Table
from ..text.phrases import label_with_unit, share
from ..text.rounding import figure, largest_size
from .wording import by_movement, is_meant_to_adapt, is_solved

MOST_FAMILIES = 12
FEWEST_DIGITS = 3
# The indices are all that follows an opening bracket, or else the digits that end a name.
_INDICES = re.compile(r"(?<=.)(?:(\().*|(\[).*|[_#.]?\d[\d_.,]*)$", re.DOTALL)

Named = TypeVar("Named", VariableSummary, MissedLimit)


def _without_indices(name: str) -> str:
    return _INDICES.sub(lambda match: "(…)" if match[1] else "[…]" if match[2] else "…", name, 1)


def _first_word(name: str) -> str:
    """Returns a coarser family, under which `make_chair_1` and `make_desk_1` are both `make_*`."""
    word, separator, _ = name.partition("_")
    has_words = word and separator and not {"(", "["} & set(name)
    return f"{word}_*" if has_words else _without_indices(name)


def _grouped(items: list[Named]) -> dict[str, list[Named]]:
    """Returns the first few families of these items, in the order of their first members.

    If dropping the indices leaves too many families, the items are grouped by their first words.
    The result is empty if the grouping would not at least halve the list.
    """
    for family_of in (_without_indices, _first_word):
        families: dict[str, list[Named]] = {}
        for item in items:
            families.setdefault(family_of(item["name"]), []).append(item)
        if len(families) <= min(MOST_FAMILIES, len(items) / 2):
            break
    if 2 * len(families) > len(items):
        return {}
    return {
        name if len(members) > 1 else members[0]["name"]: members
        for name, members in itertools.islice(families.items(), MOST_FAMILIES)
    }


def _count_switching(variables: list[VariableSummary]) -> int:
    """Counts the variables that are in use in some of the optimal copies, but not in all."""
    return sum(0 < (v["in_use"] or 0) < 1 for v in variables)


def plan_changes(summary: Summary) -> Table:
    """Returns a table of the variables that change, least stable first. Each has its own row, since
    names do not show whether two variables can be added up.

    Decisions have a table of their own. Where a plan adapts, small families come first, so that a
    few capacities are not lost among thousands of hourly outputs.
    """
    decided = {decision["name"] for decision in summary["decisions"]}
    moving = [v for v in by_movement(summary) if v["std"] and v["name"] not in decided]
    if is_meant_to_adapt(summary):
        sizes = Counter(_without_indices(v["name"]) for v in summary["variables"])
        moving.sort(key=lambda v: sizes[_without_indices(v["name"])] > MOST_FAMILIES)
    rows = []
    for v in moving:
        values = [v["nominal"], v["mean"], v["min"], v["max"]]
        size = largest_size(values)
        # The digits are enough to show how far the variable moves.
        digits = max(math.ceil(math.log10(size / (v["std"] or size))) + 1, FEWEST_DIGITS)
        rows.append([v["name"], *(figure(value, digits, beside=size) for value in values)])
    return Table(["variable", "as planned", "mean", "lowest", "highest"], rows)


def variable_families(variables: list[VariableSummary]) -> Table:
    """Returns a table of how many variables in each family move, and by how much."""
    rows = [
        [
            name,
            f"{len(members):,}",
            f"{sum(bool(v['std']) for v in members):,}",
            f"{_count_switching(members):,}",
            figure(max(v["std"] or 0.0 for v in members), 3),
        ]
        for name, members in _grouped(variables).items()
    ]
    return Table(["family", "variables", "move", "go on and off", "largest std"], rows)


def limit_families(limits: list[MissedLimit]) -> Table:
    """Returns a table of the missed limits in each family. `limits` must have the worst first."""
    rows = [
        [
            name,
            f"{len(members):,}",
            share(max(limit["share"] for limit in members)),
            share(members[0]["worst"]),
        ]
        for name, members in _grouped(limits).items()
    ]
    return Table(["family", "broken", "one in copies", "by up to"], rows)


def objective_statistics(summary: Summary, unit: str | None = None) -> Table:
    """Returns the objective's statistics, with more digits than the sample supports."""
    objective, nominal = summary["objective"], summary["nominal"]
    size = largest_size([objective["min"], objective["max"]])
    values = {"mean": objective["mean"], "std": objective["std"], "min": objective["min"]}
    values |= dict(zip(("5%", "median", "95%"), objective["quantiles"].values(), strict=True))
    values["max"] = objective["max"]
    planned = figure(nominal["objective"], 8, beside=size)
    rows = [["as planned", planned if is_solved(nominal["status"]) else nominal["status"]]]
    rows += [
        [name, figure(value, 3 if name == "std" else 8, beside=size)]
        for name, value in values.items()
    ]
    return Table(["", label_with_unit(summary["model"]["objective_name"], unit)], rows)


def variable_statistics(variables: list[VariableSummary]) -> Table:
    """Returns a table of each variable's statistics, and how often it is not zero."""
    rows = []
    for v in variables:
        size = largest_size([v["nominal"], v["min"], v["max"]])
        planned, mean, low, high = (
            figure(value, beside=size) for value in (v["nominal"], v["mean"], v["min"], v["max"])
        )
        std = figure(v["std"], 3, beside=size)
        rows.append([v["name"], planned, mean, std, low, high, share(v["in_use"])])
    return Table(["variable", "as planned", "mean", "std", "min", "max", "in use"], rows)
