"""Calls a workbook's cell by its label, as in "Price of barley (C5)".

A summary names such a parameter or output by its address, as the user did. The label is in the
phrase that says what it moves or measures, so a saved study has it too.
"""

import copy
import re
from collections.abc import Sequence

from ..findings.schema import Summary

_CELL = r"\$?[A-Z]{1,3}\$?\d+"
_ADDRESS = re.compile(rf"(.+!)?{_CELL}(:{_CELL})?", re.IGNORECASE)
_MOVE = re.compile(rf"(?:sets )?the cell .*?!{_CELL} \((.+)\)(?:, which is \S+ as saved)?")


def labelled(name: str, moves: Sequence[str]) -> str:
    """Returns a parameter's name for a report. A name that is no address stays as it is.

    A range is called by what the labels of its cells share, or else by its first cell's label.
    """
    labels = [match[1] for match in map(_MOVE.fullmatch, moves) if match]
    if not labels or not _ADDRESS.fullmatch(name.strip()):
        return name
    first, *others = (label.split(", ") for label in labels)
    shared = [part for part in first if all(part in other for other in others)]
    return f"{', '.join(shared) or f'{labels[0]} and others'} ({name})"


def labels_of(summary: Summary) -> dict[str, str]:
    """Maps the name of each parameter to its name in a report."""
    return {p["name"]: labelled(p["name"], p["moves"]) for p in summary["parameters"]}


def with_labels(summary: Summary) -> Summary:
    """Returns the summary with each parameter and output under its name in a report."""
    labels = labels_of(summary)
    outputs = [labelled(output["name"], [output["of"]]) for output in summary["outputs"]]
    names = [*labels, *(output["name"] for output in summary["outputs"])]
    if names == [*labels.values(), *outputs]:
        return summary
    summary = copy.deepcopy(summary)
    for output, label in zip(summary["outputs"], outputs, strict=True):
        output["name"] = label
    for parameter in summary["parameters"]:
        parameter["name"] = labels[parameter["name"]]
    for pair in summary["correlation"]:
        pair[:2] = [labels[str(name)] for name in pair[:2]]
    for condition in summary["conditions"]:
        for clause in condition["rule"]:
            clause["parameter"] = labels.get(clause["parameter"], clause["parameter"])
    for decision in summary["decisions"]:
        if (flip := decision["flip"]) and (name := flip["parameter"]):
            flip["parameter"] = labels.get(name, name)
    return summary
