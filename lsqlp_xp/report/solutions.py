"""A `Solution` in a terminal and in a notebook."""

from typing import Any

import numpy as np
from rich.console import Console

from ..models.arrays import to_numpy
from ..models.solution import INFEASIBLE, INVALID, STATUS_NAMES, UNBOUNDED, Solution
from .terminal import as_text, say, show_table
from .wording import figure

MOST_SHOWN = 30


def _content(found: Solution, most: int | None) -> tuple[list[str], list[str], list[list[str]]]:
    """Some lines of text, and the headers and rows of a table."""
    status, fun, x = to_numpy(found.status), to_numpy(found.fun), to_numpy(found.x)
    if status.ndim:
        rows = [
            [str(k), STATUS_NAMES[status[k]], figure(fun[k], 10)]
            for k, _ in zip(np.ndindex(status.shape), range(8), strict=False)
        ]
        return (
            [f"Solutions of a batch {status.shape}: {found.message}"],
            ["instance", "status", "objective"],
            rows,
        )
    lines = [f"{STATUS_NAMES[status]}: {found.message}", *getattr(found, "notes", ())]
    columns, title, names = {"value": x}, "variable", found._names()
    if status == INFEASIBLE and found.farkas is not None and found._model is not None:
        columns, title, names = (
            {"weight in the proof": to_numpy(found.farkas)},
            "row",
            found._model.row_names,
        )
    elif status in (INFEASIBLE, INVALID):
        return lines, [], []
    elif status == UNBOUNDED:
        columns = {"ray": to_numpy(found.ray)} | columns
    else:
        broken = (
            ""
            if found.violation is None
            else f", rows broken by up to {figure(float(found.violation), 3)}"
        )
        lines.append(
            f"objective {figure(float(fun), 12)} (error {float(found.error):.1e}, "
            f"{int(found.nit):,} steps{broken})"
        )
        if found.reduced_costs is not None:
            columns["reduced cost"] = to_numpy(found.reduced_costs)
    first = next(iter(columns.values()))
    shown = (
        np.arange(len(names))
        if len(names) <= MOST_SHOWN and status != INFEASIBLE
        else np.flatnonzero(first)
    )
    rows = [[names[j], *(figure(float(v[j]), 10) for v in columns.values())] for j in shown[:most]]
    if len(rows) < len(shown):
        rows.append([f"… {len(shown) - len(rows):,} more"] + [""] * len(columns))
    if rows and len(shown) < len(names):
        rows.append([f"{len(names) - len(shown):,} others", "0"] + [""] * (len(columns) - 1))
    return lines, [title, *columns], rows


def show_solution(console: Console, found: Solution, most: int | None = MOST_SHOWN) -> None:
    lines, headers, rows = _content(found, most)
    for k, line in enumerate(lines):
        say(console, line, "" if k else "bold")
    show_table(console, headers, rows)


def solution_text(found: Solution) -> str:
    return as_text(show_solution, found)


def solution_html(found: Any) -> str:
    from .templates import render

    lines, headers, rows = _content(found, MOST_SHOWN)
    return render("solution.html", lines=lines, headers=headers, rows=rows)
