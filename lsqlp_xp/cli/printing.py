"""What several commands print: JSON documents, tables of values and progress bars."""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from rich import progress
from rich.text import Text

from ..findings.decision import json_number
from ..models.model import Model
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import STATUS_NAMES
from ..solvers.integer.launch import SEARCH_METER
from ..solvers.lp.launches import PIVOT_METER
from ..stochastic.lshaped import GAP_METER
from ..text.console import make_console
from ..text.phrases import percent
from ..text.rounding import figure
from ..text.screen import Passage, show_screen, show_whole

STANDARD_OUTPUT = 1  # This is its file descriptor.
MOST_PRINTED = 500  # A table in the terminal is cut off after this many rows.


def print_json(document: Mapping[str, object]) -> None:
    """Prints a document as strict JSON, so it must hold no NaN or infinity."""
    print(json.dumps(document, indent=2, allow_nan=False), flush=True)


def by_name(names: list[str], values: Iterable[float]) -> dict[str, float | None]:
    """Returns the values by name, ready for JSON: one that is not finite becomes None."""
    return dict(zip(names, map(json_number, values), strict=True))


def solution_json(model: Model, solution: Solution) -> dict[str, object]:
    """Returns the JSON document for the solution of a single model."""
    status = STATUS_NAMES[solution.status]
    rows = model.constraint_names
    columns = model.column_names
    document: dict[str, object] = {
        "status": status,
        "objective": json_number(solution.fun),
        "x": by_name(columns, solution.x),
        "error": json_number(solution.error),
        "iterations": int(solution.nit),
        "message": solution.message,
        "relaxed": model.relaxed_count if isinstance(model, LinearProgram) else 0,
    }
    if solution._accuracy_to_show():  # noqa: SLF001
        document["forward_error"] = json_number(solution.forward_error)
    if solution.row_duals is not None:
        document["row_duals"] = by_name(rows, solution.row_duals)
        document["reduced_costs"] = by_name(columns, solution.reduced_costs)
        document["farkas"] = by_name(rows, solution.farkas) if status == "infeasible" else None
    if solution.ray is not None:
        document["ray"] = by_name(columns, solution.ray) if status == "unbounded" else None
        document["crossed"] = (columns + rows)[solution.crossed] if solution.crossed >= 0 else None
    if solution.nodes is not None:
        document["bound"] = json_number(solution.bound)
        document["gap"] = json_number(solution.gap)
        document["nodes"] = int(solution.nodes)
    if solution.violation is not None:
        document["violation"] = json_number(solution.violation)
    return document


class _SolverWork(progress.ProgressColumn):
    """A column of the progress bar that shows the sparse simplex's pivots, a search's nodes, or
    the gap of a decision."""

    def __init__(self, pivots: np.ndarray, search: np.ndarray, decision: np.ndarray) -> None:
        super().__init__()
        self.pivots = pivots
        self.search = search
        self.decision = decision

    def render(self, task: progress.Task) -> Text:
        samples, gap = self.decision
        if samples:
            return Text(f"a gap of {percent(gap)} on {samples:,.0f} copies")
        nodes, best, bound = self.search
        if not nodes:
            return Text(f"{self.pivots[0]:,.0f} pivots" if self.pivots[0] else "")
        state = (
            f"within {figure(best - bound, 3)} of the optimum"
            if np.isfinite(best)
            else "no plan yet"
        )
        return Text(f"{nodes:,.0f} nodes, {state}")


@contextlib.contextmanager
def _native_output_discarded() -> Iterator[None]:
    """Keeps the debugging lines that HiGHS sometimes prints out of a command's own output."""
    sys.stdout.flush()
    saved = os.dup(STANDARD_OUTPUT)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), STANDARD_OUTPUT)
        yield
    finally:
        os.dup2(saved, STANDARD_OUTPUT)
        os.close(saved)


@contextlib.contextmanager
def progress_bar(label: str, *, counts: bool = True) -> Iterator[Callable[[int, int | None], None]]:
    """Shows a progress bar on standard error, if that is a terminal, and erases it afterwards.

    It yields a function to call with the work done and its total. Without `counts`, the bar shows
    the time that has passed in place of the count and the time that remains.
    """
    times = [progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
    with (
        _native_output_discarded(),
        PIVOT_METER.watch() as pivots,
        SEARCH_METER.watch() as search,
        GAP_METER.watch() as gap,
    ):
        columns = [progress.TextColumn(label), progress.BarColumn()]
        columns += times if counts else [progress.TimeElapsedColumn()]
        columns.append(_SolverWork(pivots, search, gap))
        with progress.Progress(
            *columns,
            console=make_console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        ) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)


def show_report(passages: Sequence[Passage], details: bool, *, is_whole: bool = True) -> None:
    """Prints a report on one screen, or with `details` all of it. `is_whole` is False if the
    passages already leave out something that --details has."""
    if details:
        show_whole(make_console(), passages, MOST_PRINTED)
    else:
        show_screen(make_console(), passages, "--details prints the rest.", only_if_cut=is_whole)
