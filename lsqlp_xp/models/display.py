"""Sums a `Solution` up as a `Digest`: a few lines and a table, for a terminal or a notebook."""

import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np

from ..text.digest import Digest
from ..text.phrases import counted, describe_relaxation, percent
from ..text.rounding import MOST_DIGITS, ROUNDING_ERROR, figure
from .arrays import Array, to_numpy
from .matrix import Matrix
from .model import Model, column_limits, matrix_of
from .problems import LinearProgram
from .status import INFEASIBLE, INVALID, ITERATION_LIMIT, OPTIMAL, STATUS_NAMES, UNBOUNDED, Accuracy

# A table has at most this many variables by default, and at most this many instances of a batch.
_MOST_VARIABLES = 30
_MOST_INSTANCES = 8
_MOST_PASSES = 10  # If the search for rounding error has not ended by then, no value is zeroed.
_LEAST_GAP = 1e-11  # A smaller gap is only the allowance for rounding in the proof of the bound.
NOT_ESTIMATED = "At this size, the error in x is estimated only if you read forward_error."


class SolutionFields(Protocol):
    """Lists what is read here of a `Solution`, which cannot be imported since it imports this."""

    x: Array
    fun: Array
    status: Array
    nit: Array
    error: Array
    row_duals: Array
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


class ShownValues(NamedTuple):
    """Holds the numbers of one solution as people should read them."""

    x: np.ndarray
    fun: float
    row_duals: np.ndarray
    reduced_costs: np.ndarray


def without_rounding_error(solution: SolutionFields, model: Model | None) -> ShownValues:
    """Returns a solution's numbers, with 0 for each that is only rounding error.

    That is a number which changes none of the sums that it is part of. So a small value that
    matters to any one row is kept. An array that the solution lacks is empty.
    """
    x, y, d = (
        np.empty(0) if v is None else to_numpy(v).astype(float)
        for v in (solution.x, solution.row_duals, solution.reduced_costs)
    )
    fun = float(to_numpy(solution.fun))
    if model is None or model.batch_shape or model.kind.constraints or not np.isfinite(x).all():
        return ShownValues(x, fun, y, d)
    A = matrix_of(model)
    sizes = abs(A.with_values(to_numpy(A.values)))
    if isinstance(model, LinearProgram):
        costs = np.abs(to_numpy(model.c))
        objective_terms = costs @ np.abs(x)
        sides = np.abs([to_numpy(model.row_lower), to_numpy(model.row_upper)]).min(axis=0)
        if len(y) and np.isfinite(y).all():
            y = _cleared(y, sizes.T, costs)
            column_terms = costs + sizes.times_transposed(np.abs(y))
            d = np.where((np.abs(d) <= ROUNDING_ERROR * column_terms) | (column_terms == 0), 0.0, d)
    else:
        sides = np.abs(to_numpy(vars(model)["b"]))
        # Under weights, the rounding error of a heavy row would hide the residuals of the others.
        is_weighted = "weights" in model.kind.axes
        objective_terms = 0.0 if is_weighted else sizes.times(np.abs(x)).max(initial=0)
    fun *= abs(fun) > ROUNDING_ERROR * objective_terms
    lower, upper = map(to_numpy, column_limits(model))
    return ShownValues(_cleared(x, sizes, sides, (x == lower) | (x == upper)), fun, y, d)


def _cleared(
    values: np.ndarray, sizes: Matrix, constants: np.ndarray, is_exact: np.ndarray | None = None
) -> np.ndarray:
    """Zeroes the tiny values that are lost in every sum ``sizes @ |values| + constants``.

    A sum of nothing but tiny values keeps none of them. A value that is kept may make others matter
    in its sums, so this takes a few passes.
    """
    magnitudes = np.abs(values)
    is_lost = (magnitudes <= ROUNDING_ERROR * magnitudes.max(initial=0)) & sizes.T.row_any()
    if is_exact is not None:
        is_lost &= ~is_exact
    products = sizes.values * sizes.from_columns(magnitudes)
    for _ in range(_MOST_PASSES):
        rest = sizes.from_rows(sizes.times(magnitudes * ~is_lost) + constants)
        matters = sizes.with_values((products > ROUNDING_ERROR * rest) & (rest > 0)).T.row_any()
        if not (is_lost & matters).any():
            return np.where(is_lost, 0.0, values)
        is_lost &= ~matters
    return values


def digest_of(
    solution: SolutionFields,
    model: Model | None,
    most: int | None = _MOST_VARIABLES,
    *,
    brief: bool = False,
) -> Digest:
    """Returns the digest of a solution, whose table lists up to `most` variables, or all for None.

    For an infeasible model the table lists the rows that prove it so, and for a batch the first
    few instances. A `brief` digest leaves out that proof and the solver's own figures.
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
    if status == INFEASIBLE and model is not None and _has_farkas(solution) and not brief:
        proof = {"weight in the proof": to_numpy(solution.farkas)}
        rows = _rows(model.constraint_names, proof, most, with_zeros=False)
        return Digest(lines, ["row", *proof], rows)
    if status in (INFEASIBLE, INVALID):
        return Digest(lines, [], [])
    shown = without_rounding_error(solution, model)
    columns = {"value": shown.x}
    if status == UNBOUNDED:
        columns = {"ray": to_numpy(solution.ray)} | columns
    else:
        lines.append(_objective_line(solution, shown.fun, brief))
        if has_integers:
            held = "Reduced costs and shadow prices are with the integers held fixed."
            lines += [_search_line(solution), held]
        elif status == OPTIMAL:
            lines.append(_accuracy_line(solution, brief))
        if solution.reduced_costs is not None:
            columns["reduced cost"] = shown.reduced_costs
    names = variable_names(model, solution.x.shape[-1])
    with_zeros = len(names) <= min(most or _MOST_VARIABLES, _MOST_VARIABLES)
    rows = _rows(names, columns, most, with_zeros=with_zeros)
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
    """Crossed limits need no Farkas vector, and an integer program may have none."""
    return solution.farkas is not None and bool(to_numpy(solution.farkas).any())


def _search_line(solution: SolutionFields) -> str:
    bound, gap = (float(to_numpy(v)) for v in (solution.bound, solution.gap))
    details = [] if np.isnan(gap) else [f"gap {percent(gap * (gap > _LEAST_GAP))}"]
    details.append(counted(int(solution.nodes), "node"))
    return f"no plan is better than {figure(bound, 12)} ({', '.join(details)})"


def _accuracy_line(solution: SolutionFields, brief: bool) -> str:
    accuracy = solution._accuracy_to_show()  # noqa: SLF001
    if accuracy is None:
        return NOT_ESTIMATED
    if brief and (error := float(accuracy.errors)) < 0.01 and not accuracy.is_tie:
        digits = math.floor(-math.log10(max(error, 10.0**-MOST_DIGITS)))
        return f"The values are good to about {digits} digits of the largest."
    meaning = ", which spans the other optima" if accuracy.is_tie else ""
    return f"forward error {figure(float(accuracy.errors), 2)}{meaning}"


def _objective_line(solution: SolutionFields, fun: float, brief: bool) -> str:
    error = figure(float(to_numpy(solution.error)), 2)
    details = [] if brief else [f"error {error}", counted(int(solution.nit), "step")]
    if solution.violation is not None:
        details.append(f"rows broken by up to {figure(float(to_numpy(solution.violation)), 3)}")
    return f"objective {figure(fun, 12)}" + (f" ({', '.join(details)})" if details else "")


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
    if len(shown) < len(names):
        zeros = f"{len(names) - len(shown):,} others" if rows else f"all {len(names):,}"
        rows.append([zeros, "0"] + [""] * (len(columns) - 1))
    return rows
