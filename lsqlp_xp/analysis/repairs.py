"""Defines `repair`, which finds the least change to a model's limits that makes it feasible.

solvers/elastic.py finds a point that breaks the limits by the least, and says how lines and limits
are numbered. Each broken limit is moved to that point, and the new model is solved as a check.
"""

import contextlib
import functools
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..linalg.batched import quiet
from ..models.display import without_rounding_error
from ..models.extras import require
from ..models.model import as_model, matrix_of, on_host
from ..models.problems import LinearProgram, has_integers
from ..models.solution import Solution
from ..models.status import (
    INFEASIBLE,
    INVALID,
    ITERATION_LIMIT,
    OPTIMAL,
    UNBOUNDED,
    is_solved,
)
from ..solvers.dispatch import solve
from ..solvers.elastic import OUTWARDS, Point, Solver, least_violation, limits_of, with_limits
from ..text.digest import Digest
from ..text.phrases import counted, describe_relaxation
from ..text.rounding import ROUNDING_ERROR, USUAL_DIGITS, figure, in_full, rounded_towards
from ..text.shown import DisplayedResult
from ..uncertainty.selection import Axis, Selectors, selectors

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_SHOWN = 20  # A printed repair lists this many changes.
# A new limit that is within this share of its terms of a short decimal is taken to be that decimal.
SNAP_WITHIN = 1e-12
# The least repair leaves no room, so rounding can make the repaired model fail its check. The
# limits then give way further by these shares of their terms. The last is the solver's tolerance.
MARGINS = (0.0, 1e-13, 1e-11, 1e-9)
# These name a line's lower limit, its upper limit, and the two when they are equal.
ROW_LIMITS = ("lower limit", "upper limit", "equality")
BOUNDS = ("lower bound", "upper bound", "fixed value")
# Rows are tried one by one only while their count times the model's size is at most this.
MOST_TRIED_SIZE = 200_000


class Move(NamedTuple):
    """Describes the change of one limit. For a workbook, the numbers are those that it shows.

    Attributes
    ----------
    name : str
        Names the row or the variable.
    limit : str
        Is "lower limit", "upper limit" or "equality" for a row, and "lower bound", "upper bound" or
        "fixed value" for a variable.
    old, new, change : float
    relative : float
        Is the size of the change as a share of the limit. These add up to the repair's `total`.
    cell : str
        Is the address of a workbook's cell that is limited, and otherwise "".
    """

    name: str
    limit: str
    old: float
    new: float
    change: float
    relative: float
    cell: str


@dataclass(frozen=True, eq=False, repr=False)
class Repair(DisplayedResult):
    """The least change to a model's limits that makes it feasible. It prints in words.

    Attributes
    ----------
    changes : dict
        Maps the name of each row or variable whose limit moves to the signed change.
    moves : list of Move
        Describes each change in full, with the largest relative change first.
    total : float
        Is the sum of the relative changes.
    model : LinearProgram
        Is the repaired model.
    solution : Solution
        Is the checked solution of the repaired model, which has a plan or is unbounded.
    is_least : bool
        Is false if a search for integers ended before it proved that no repair is smaller.
    """

    moves: list[Move]
    model: LinearProgram
    solution: Solution
    is_least: bool
    _lines: list[int]  # These are the lines of the moves.
    _solve: Solver

    @property
    def changes(self) -> dict[str, float]:
        """Returns each signed change by name. If two share a name, each also says its limit."""
        counts = Counter(move.name for move in self.moves)
        m = self.model.shape[0]
        changes = {}
        for move, k in zip(self.moves, self._lines, strict=True):
            which = f" ({move.limit} of {f'row {k}' if k < m else f'column {k - m}'})"
            changes[move.name + which * (counts[move.name] > 1)] = move.change
        return changes

    @property
    def total(self) -> float:
        return float(sum(move.relative for move in self.moves))

    def to_pandas(self) -> "DataFrame":
        """Returns a DataFrame with a row for each of the `moves`."""
        pandas = require("pandas", "files", "to_pandas")
        table = pandas.DataFrame(self.moves, columns=Move._fields).set_index("name")
        table = table.astype(dict.fromkeys(("old", "new", "change", "relative"), float))
        return table if self.model.cells.columns else table.drop(columns="cell")

    @functools.cached_property
    def instructions(self) -> list[str]:
        """Returns each move in words, as in "raise supply from 300 to 2,900".

        The new limits are rounded so that the model is feasible if they are typed in as they stand.
        """
        words = []
        for move, action, new in zip(
            self.moves, self._actions(), self._typed_limits(), strict=True
        ):
            # The old limit gets more digits than usual only where it would look like the new one.
            old = min(
                (figure(move.old, digits) for digits in (USUAL_DIGITS, 12, 17)),
                key=lambda text: (
                    abs(float(text.replace(",", "")) - move.old) > abs(move.change) / 1000
                ),
            )
            words.append(f"{action} from {old} to {in_full(new)}")
        return words

    @property
    def changes_in_words(self) -> list[str]:
        """Returns each move roughly, as in "raise supply by 2,600"."""
        sizes = (figure(rounded_towards(abs(move.change), 1, 3)) for move in self.moves)
        return [f"{action} by {size}" for action, size in zip(self._actions(), sizes, strict=True)]

    def _actions(self) -> Iterator[str]:
        """Yields the verb and the object of each move, as in "raise supply"."""
        limits = limits_of(self.model)
        for move, k in zip(self.moves, self._lines, strict=True):
            is_plain = k < self.model.shape[0] and not np.isfinite(limits[:, k]).all()
            what = "" if is_plain or move.limit == "equality" else f"the {move.limit} of "
            cell = f" ({move.cell})" if move.cell and move.cell not in move.name else ""
            yield f"{'raise' if move.change > 0 else 'lower'} {what}{move.name}{cell}"

    def _typed_limits(self) -> list[float]:
        """Returns the new limits with few digits.

        Rounding an inequality outwards is always safe. An equality has no such side, so its rounded
        value is tried, and gets more digits if it fails.
        """
        exact = [move.new for move in self.moves]
        shifts = _shifts(self.model)
        for digits in (USUAL_DIGITS, 9, 12):
            typed = [rounded_towards(move.new, move.change, digits) for move in self.moves]
            limits = limits_of(self.model)
            is_safe = True
            for move, k, value in zip(self.moves, self._lines, typed, strict=True):
                is_equality = move.limit in (ROW_LIMITS[2], BOUNDS[2])
                limits[slice(2) if is_equality else int(move.change > 0), k] = value - shifts[k]
                is_safe &= not is_equality or value == move.new
            trial = with_limits(self.model, limits)
            if has_integers(trial):  # Without costs, the search ends at its first plan.
                trial = trial.replace(c=np.zeros_like(trial.c))
            if is_safe or _is_feasible(self._solve(trial)):
                return typed
        return exact

    @property
    def headline(self) -> str:
        """Returns the sentence that introduces the `instructions`."""
        if not self.moves:
            return "The model is feasible, so it needs no change."
        what = "The least change" if self.is_least else "The least change found"
        count = f" moves {counted(len(self.moves), 'limit')}" if len(self.moves) > 1 else ""
        return f"{what} that makes the model feasible{count}:"

    @property
    def remarks(self) -> list[str]:
        """Returns the sentences that follow the `instructions`."""
        if not self.moves:
            return []
        if self.solution.status == UNBOUNDED:
            outcome = "The model is then unbounded."
        else:
            value = figure(without_rounding_error(self.solution, self.model).fun)
            best = "The best" if self.solution.status == OPTIMAL else "One plan's"
            outcome = f"{best} objective is then {value}."
        remarks = [outcome]
        if max(self._lines) >= self.model.shape[0]:
            remarks.append("Bounds move because the rows that may move cannot do it alone.")
        if not self.is_least:
            remarks.append("The search ended before it proved that no change is smaller.")
        return remarks

    def _digest(self) -> Digest:
        listed = [f"- {words}" for words in self.instructions[:MOST_SHOWN]]
        if (more := len(self.moves) - MOST_SHOWN) > 0:
            listed.append(f"… and {more:,} more; to_pandas() has them all.")
        lines = [
            self.headline,
            *listed,
            *self.remarks,
            describe_relaxation(self.model.relaxed_count),
        ]
        return Digest([line for line in lines if line], [], [])


def repair(
    model: LinearProgram | object,
    rows: Selectors | None = None,
    *,
    engine: str = "auto",
    time_limit: float | None = None,
) -> Repair:
    """Finds the smallest sum of relative changes to the rows' limits that makes a model feasible.

    A change counts as a share of its limit, and a limit of 0 counts as 1. An equality stays an
    equality, and integers stay whole. Bounds move only if the rows cannot do it, and then by the
    least. Another repair may be just as small. A feasible model gets no changes.

    Parameters
    ----------
    model : LinearProgram, or a modelling tool's model
        It is not changed.
    rows : names, globs or indices, optional
        Only these rows may move. By default every row may.
    engine, time_limit : optional
        They are passed to each of a few calls of `solve`.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> model = lx.LinearProgram(
    ...     [4, 5], [[1, 1], [1, 0], [0, 1]], [None, 1400, 1500], [300, None, None],
    ...     row_names=["supply", "north", "south"],
    ... )
    >>> lx.repair(model, rows="supply")
    The least change that makes the model feasible:
    - raise supply from 300 to 2,900
    The best objective is then 13,100.
    """
    model = as_model(model)
    if not isinstance(model, LinearProgram):
        raise TypeError(
            f"repair applies to a LinearProgram, not to {type(model).__name__}"
            + ("; lsqlp_xp.read reads a file" if isinstance(model, str | os.PathLike) else "")
            + ("; give it one copy, study.instance(i)" if hasattr(model, "instance") else "")
        )
    if model.batch_shape:
        raise ValueError(f"repair takes one model, not a batch {model.batch_shape}")
    model = on_host(model)
    may_move = movable_rows(model, rows)
    solver = functools.partial(solve, engine=engine, time_limit=time_limit)
    solution = solver(model)
    if solution.status == INVALID:
        raise ValueError("the model holds NaN or an infinite coefficient, which no repair mends")
    if _is_feasible(solution):
        return Repair([], model, solution, True, [], solver)
    return repair_infeasible(model, may_move, solver)


@quiet
def repair_infeasible(model: LinearProgram, may_move: np.ndarray, solver: Solver) -> Repair:
    """Repairs one model in NumPy that is known to have no plan. `may_move` is a mask of rows."""
    limits = limits_of(model)
    if (endless := np.flatnonzero((limits == -np.inf * OUTWARDS).any(axis=0))).size:
        raise ValueError(
            f"{[*model.row_names, *model.column_names][endless[0]]} has a lower limit of infinity "
            "or an upper limit of minus infinity, which no finite change mends; correct that limit"
        )
    sizes = _sizes(model)
    point = _nearest_point(model, may_move, sizes, solver)
    for moved in _moved_limits(model, point):
        repaired = with_limits(model, moved)
        solution = solver(repaired, point.x if has_integers(model) else None)
        if _is_feasible(solution):
            lines, moves = _moves(model, moved, sizes)
            return Repair(moves, repaired, solution, point.status == OPTIMAL, lines, solver)
        if solution.status == ITERATION_LIMIT:
            break
    raise _failure(int(solution.status))


def single_repairs(model: LinearProgram, suspects: np.ndarray, solver: Solver) -> list[Repair]:
    """Returns the repairs that move just one of the rows in the mask `suspects`, the least first.

    A mistyped limit is among them, even if its change is too large a share to be the least repair.
    """
    if np.count_nonzero(suspects) * sum(model.shape) > MOST_TRIED_SIZE:
        return []
    found = []
    for i in np.flatnonzero(suspects):
        alone = np.arange(sum(model.shape)) == i
        if is_solved(least_violation(model, alone, 1 / _sizes(model), solver).status):
            with contextlib.suppress(ValueError):
                found.append(repair_infeasible(model, alone[: model.shape[0]], solver))
    return sorted(found, key=lambda each: each.total)


def _is_feasible(solution: Solution) -> bool:
    return bool(is_solved(solution.status) or solution.status == UNBOUNDED)


def _failure(status: int) -> ValueError:
    if status == ITERATION_LIMIT:
        return ValueError("the search ended before it found a repair; give it a longer time limit")
    return ValueError(
        "no repair passed the check, since the model is too ill-conditioned; rescale its rows and "
        "columns, or let other rows move"
    )


def movable_rows(model: LinearProgram, rows: Selectors | None) -> np.ndarray:
    """Returns a mask of the rows that may move."""
    indices = np.arange(model.shape[0])
    if rows is not None:
        chosen = Axis(model, "row", has_parts=False).select(selectors("rows", rows))
        return np.isin(indices, chosen.index)
    # The rows that CVXPY adds to define a term hold no limit that the user wrote.
    linked = model.auxiliary_rows.in_objective + model.auxiliary_rows.in_constraints
    return ~np.isin(indices, [i for i in linked if model.row_names[i].startswith("auxiliary")])


def _shifts(model: LinearProgram) -> np.ndarray:
    """Returns what must be added to each line's limits to give those that a workbook shows."""
    constants = model.cells.constants
    return np.append(constants, np.zeros(sum(model.shape) - len(constants)))


def _shown(limit: float, shift: float) -> float:
    """Adds a shift to a limit, without the rounding error that makes 0.1 + 0.2 more than 0.3."""
    if not shift:
        return limit
    return round(limit + float(shift), 14 - int(np.log10(max(abs(limit), abs(shift))))) + 0.0


def _sizes(model: LinearProgram) -> np.ndarray:
    """Returns the number of which a change to each limit is a share.

    That is the limit as the user sees it. If that is 0, as in a workbook's "stock left >= 0", it is
    the row's constant, or else 1. What is only rounding error beside the coefficients counts as 0.
    """
    limits = limits_of(model)
    largest = np.append(abs(matrix_of(model)).row_maxima(), np.ones(model.shape[1]))
    error = ROUNDING_ERROR * np.maximum(np.minimum(largest, 1), np.abs(_shifts(model)))
    shown, held = np.abs(limits + _shifts(model)), np.abs(limits)
    return np.select([shown > error, held > error], [shown, held], 1.0)


def _nearest_point(
    model: LinearProgram, rows: np.ndarray, sizes: np.ndarray, solver: Solver
) -> Point:
    """Lets the rows move, with the bounds that admit no value. If that fails, all bounds may."""
    lower = np.where(model.integrality, np.ceil(model.lower), model.lower)
    is_empty = lower > model.upper
    for columns in (is_empty, np.ones_like(is_empty)):
        point = least_violation(model, np.append(rows, columns), 1 / sizes, solver)
        if is_solved(point.status):
            return point
        if point.status != INFEASIBLE:
            raise _failure(point.status)
    raise ValueError(
        "no change to the rows that may move, or to the bounds, makes the model feasible, since "
        "the other rows conflict among themselves; let more rows move"
    )


def _moved_limits(model: LinearProgram, point: Point) -> Iterator[np.ndarray]:
    """Yields limits that admit the point: first without its rounding error, then ever looser."""
    A, limits = matrix_of(model), limits_of(model)
    z = np.append(A.times(point.x), point.x)
    terms = np.append(abs(A).times(np.abs(point.x)), np.abs(point.x)) + np.abs(_shifts(model))
    excess = np.where(point.is_broken, OUTWARDS * (z - limits), 0.0)

    def moved(is_broken: np.ndarray, values: np.ndarray) -> np.ndarray:
        new = np.where(is_broken, values, limits)
        is_equality = limits[0] == limits[1]
        return np.where(is_equality, np.where(is_broken[0], new[0], new[1]), new)

    snapped = z.copy()
    for k in np.flatnonzero(excess.any(axis=0) & (terms > 0)):
        short = round(float(z[k]), 8 - int(np.floor(np.log10(terms[k])))) + 0.0
        snapped[k] = short if abs(short - z[k]) <= SNAP_WITHIN * terms[k] else z[k]
    tried = moved(excess > SNAP_WITHIN * terms, snapped)
    yield tried
    for margin in MARGINS:
        looser = moved(excess > 0, z + margin * OUTWARDS * terms)
        if not np.array_equal(looser, tried):
            yield (tried := looser)


def _moves(
    model: LinearProgram, moved: np.ndarray, sizes: np.ndarray
) -> tuple[list[int], list[Move]]:
    """Returns the line and the description of each change, with the largest relative one first."""
    m = model.shape[0]
    limits, shifts = limits_of(model), _shifts(model)
    found = []
    for side, k in np.argwhere(moved != limits).tolist():
        old, new = float(limits[side, k]), float(moved[side, k])
        is_equality = limits[0, k] == limits[1, k]
        if is_equality and side:
            continue
        names, cells, j = (
            (model.row_names, model.cells.rows, k)
            if k < m
            else (model.column_names, model.cells.columns, k - m)
        )
        move = Move(
            name=names[j],
            limit=(ROW_LIMITS if k < m else BOUNDS)[2 if is_equality else side],
            old=_shown(old, shifts[k]),
            new=_shown(new, shifts[k]),
            change=new - old,
            relative=float(abs(new - old) / sizes[side, k]),
            cell=cells[j] if j < len(cells) else "",
        )
        found.append((k, move))
    found.sort(key=lambda pair: -pair[1].relative)
    return [k for k, _ in found], [move for _, move in found]
