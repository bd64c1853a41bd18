"""Sums a `Solution` up as a `Digest`: a few lines and a table, for a terminal or a notebook."""

import itertools
from typing import Protocol

import numpy as np

from ..text.digest import Digest
from ..text.phrases import counted, describe_relaxation, figure
from .arrays import Array, to_numpy
from .model import Model
from .problems import LinearProgram
from .status import INFEASIBLE, INVALID, ITERATION_LIMIT, OPTIMAL, STATUS_NAMES, UNBOUNDED, Accuracy

# A table has at most this many variables by default, and at most this many instances of a batch.
_MOST_VARIABLES = 30
_MOST_INSTANCES = 8
NOT_ESTIMATED = "At this size, the error in x is estimated only if you read forward_error."


class SolutionFields(Protocol):
    """Lists what is read here of a `Solution`, which cannot be imported since it imports this."""

    x: Array
    fun: Array
    status: Array
    nit: Array
    error: Array
    reduced_costs: Array
    farkas: Array
    ray: Array
    violation: Array
    bound: Array
    gap: Array
    nodes: Array

    @property
    def message(self) -> str: ...

    def _accuracy_to_show(self) -> Accuracy | None: ...


def variable_names(model: Model | None, count: int) -> list[str]:
    """Returns the model's names for its variables or, without a model, `count` default names."""
    return [f"x{j}" for j in range(count)] if model is None else model.column_names


def digest_of(
    solution: SolutionFields, model: Model | None, most: int | None = _MOST_VARIABLES
) -> Digest:
    """Returns the digest of a solution, whose table lists up to `most` variables, or all for None.

    For an infeasible model the table lists the rows that prove it so, and for a batch the first
    few instances.
    """
    status = to_numpy(solution.status)
    relaxed = model.relaxed_count if isinstance(model, LinearProgram) else 0
    relaxation = [describe_relaxation(relaxed)] if relaxed else []
    if status.ndim:
        return _digest_of_batch(solution, relaxation)
    notes = getattr(solution, "notes", ())  # The result of `protect` has some.
    lines = [f"{STATUS_NAMES[status]}: {solution.message}", *relaxation, *notes]
    has_integers = solution.nodes is not None
    if has_integers and status == ITERATION_LIMIT:
        return Digest([*lines, _search_line(solution)], [], [])
    if status == INFEASIBLE and model is not None and _has_farkas(solution):
        proof = {"weight in the proof": to_numpy(solution.farkas)}
        rows = _rows(model.constraint_names, proof, most, with_zeros=False)
        return Digest(lines, ["row", *proof], rows)
    if status in (INFEASIBLE, INVALID):
        return Digest(lines, [], [])
    columns = {"value": to_numpy(solution.x)}
    if status == UNBOUNDED:
        columns = {"ray": to_numpy(solution.ray)} | columns
    else:
        lines.append(_objective_line(solution))
        if has_integers:
            lines += [_search_line(solution), "Reduced costs are with the integers held fixed."]
        elif status == OPTIMAL:
            lines.append(_accuracy_line(solution))
        if solution.reduced_costs is not None:
            columns["reduced cost"] = to_numpy(solution.reduced_costs)
    names = variable_names(model, solution.x.shape[-1])
    rows = _rows(names, columns, most, with_zeros=len(names) <= _MOST_VARIABLES)
    return Digest(lines, ["variable", *columns], rows)


def _digest_of_batch(solution: SolutionFields, notes: list[str]) -> Digest:
    status = to_numpy(solution.status)
    fun = to_numpy(solution.fun)
    first = itertools.islice(np.ndindex(status.shape), _MOST_INSTANCES)
    lines = [f"Solutions of a batch {status.shape}: {solution.message}", *notes]
    headers = ["instance", "status", "objective"]
    rows = [[str(k), STATUS_NAMES[status[k]], figure(float(fun[k]), 10)] for k in first]
    accuracy = solution._accuracy_to_show()  # noqa: SLF001
    if accuracy is None:
        is_integer_program = solution.nodes is not None
        return Digest(lines if is_integer_program else [*lines, NOT_ESTIMATED], headers, rows)
    rows = [
        [*row, figure(error, 2)] for row, error in zip(rows, accuracy.errors.flat, strict=False)
    ]
    return Digest(lines, [*headers, "forward error"], rows)


def _has_farkas(solution: SolutionFields) -> bool:
    """An integer program has no Farkas vector unless its relaxation is infeasible too."""
    if solution.nodes is None:
        return solution.farkas is not None
    return bool(to_numpy(solution.farkas).any())


def _search_line(solution: SolutionFields) -> str:
    bound, gap = (float(to_numpy(v)) for v in (solution.bound, solution.gap))
    details = [] if np.isnan(gap) else [f"gap {figure(gap, 2)}"]
    details.append(counted(int(solution.nodes), "node"))
    return f"no plan is better than {figure(bound, 12)} ({', '.join(details)})"


def _accuracy_line(solution: SolutionFields) -> str:
    accuracy = solution._accuracy_to_show()  # noqa: SLF001
    if accuracy is None:
        return NOT_ESTIMATED
    meaning = ", which spans the other optima" if accuracy.is_tie else ""
    return f"forward error {figure(float(accuracy.errors), 2)}{meaning}"


def _objective_line(solution: SolutionFields) -> str:
    details = [f"error {float(to_numpy(solution.error)):.1e}", f"{int(solution.nit):,} steps"]
    if solution.violation is not None:
        details.append(f"rows broken by up to {figure(float(to_numpy(solution.violation)), 3)}")
    return f"objective {figure(float(to_numpy(solution.fun)), 12)} ({', '.join(details)})"


def _rows(
    names: list[str], columns: dict[str, np.ndarray], most: int | None, *, with_zeros: bool
) -> list[list[str]]:
    """Returns up to `most` rows of a table, and then rows that count what was left out.

    Without `with_zeros`, a name is left out if its number in the first column is zero.
    """
    first = next(iter(columns.values()))
    shown = np.arange(len(names)) if with_zeros else np.flatnonzero(first)
    rows = [[names[j], *(figure(float(v[j]), 10) for v in columns.values())] for j in shown[:most]]
    if len(rows) < len(shown):
        rows.append([f"… {len(shown) - len(rows):,} more"] + [""] * len(columns))
    if rows and len(shown) < len(names):
        rows.append([f"{len(names) - len(shown):,} others", "0"] + [""] * (len(columns) - 1))
    return rows
