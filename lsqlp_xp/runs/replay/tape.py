"""Records the arithmetic that all copies of a linear program share, for the study kernel.

All copies have one pattern of non-zeros and start from one basis. So their numbers, the basis's
sparse LU, its solves and a block of its tableau are the same straight-line code for each: a
tape, which kernels/src/study/make.h replays on a pack of copies at a time.

The block is the core: the basic and non-basic variables that copies are known to pivot on. The
tape's first part computes it, and its second carries the core's answer back to all of x and y.
"""

import copy
from dataclasses import dataclass

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import ints
from ...models.limits import is_large
from ...solvers.lp.minimise import usual_pivot_limit
from ..watch import TOLERANCE
from .layout import Layout
from .numbers import NumberTape

ZERO = 0  # the recorder's numbers for these constants
MINUS_ONE = 2
LONGEST_TAPE = 4_000_000  # operations; beyond this a pack's slots would outgrow the cache


@dataclass(frozen=True)
class Recipe:
    """The arguments of the first two stages, as kernels/src/arguments.h declares them."""

    make: Struct
    solve: Struct
    watched_slot: np.ndarray
    sense: float

    @property
    def core_size(self) -> int:
        return self.solve["core"]["rows"] * self.solve["core"]["columns"]


@dataclass
class _Core:
    """With the recorder's numbers for its values."""

    columns: np.ndarray
    rows: np.ndarray
    value: np.ndarray
    cost: np.ndarray
    answer: np.ndarray
    block: np.ndarray
    response: dict[str, np.ndarray]

    @classmethod
    def empty(cls) -> "_Core":
        none = np.empty(0, np.int32)
        response = dict.fromkeys(("x_slot", "y_slot", "dx_slot", "dy_slot"), none)
        return cls(none, none, none, none, none, np.empty((0, 0), np.int32), response)


def _lines(block: np.ndarray, slot: np.ndarray) -> Struct:
    """The `CoreLines` of a block's rows."""
    line, place = np.nonzero(block)
    start = np.searchsorted(line, np.arange(len(block) + 1))
    return {"start": ints(start), "place": ints(place), "slot": slot[block[line, place]]}


class Recording(NumberTape):
    """It goes on from a program's numbers to its basis and its core."""

    layout: Layout
    core: _Core | None = None

    def _reduced_costs(self, y: np.ndarray) -> np.ndarray:
        pattern = self.layout.pattern
        products = self.entry[pattern["column_entry"]], ints(y[pattern["column_row"]])
        of_columns = self.recorder.subtract_products(self.cost, pattern["column_start"], *products)
        return np.concatenate([of_columns, y])

    def _solved_column(self, k: int) -> np.ndarray:
        """The basis's solution for variable k's column of [A, -I], by step."""
        layout = self.layout
        column = np.zeros(layout.m, np.int32)
        if k >= layout.n:
            column[self.step_of_row[k - layout.n]] = MINUS_ONE
        else:
            entries = layout.columns.order[layout.columns.start[k] : layout.columns.start[k + 1]]
            column[self.step_of_row[layout.rows.of_entry[entries]]] = self.entry[entries]
        return self.recorder.solve(column)

    def _point(self, z: np.ndarray) -> np.ndarray:
        """z with the basic values that its non-basic ones imply."""
        z = z.copy()
        z[self.basic] = ZERO
        n = self.layout.n
        z[self.basic] = self.recorder.solve(self._minus_rows(z[n:], z[:n])[self.pivot_row])
        return z

    def _multipliers(self, target: np.ndarray) -> np.ndarray:
        return self.recorder.solve_transposed(ints(target[self.basic]))[self.step_of_row]

    def _factor(self, order: np.ndarray) -> None:
        layout = self.layout
        self.pivot_row, self.basic = order
        self.step_of_row = np.argsort(self.pivot_row)
        self.step = np.full(layout.n + layout.m, -1)
        self.step[self.basic] = np.arange(layout.m)
        steps = np.concatenate([self.step[layout.columns.of_entry], self.step[layout.n :]])
        rows = np.concatenate([layout.rows.of_entry, np.arange(layout.m)])
        values = np.concatenate([self.entry, np.full(layout.m, MINUS_ONE)])
        chosen = np.argsort(steps, kind="stable")[np.count_nonzero(steps < 0) :]
        starts = ints(np.searchsorted(steps[chosen], np.arange(layout.m + 1)))
        self.recorder.factor(starts, ints(self.step_of_row[rows[chosen]]), ints(values[chosen]))

    def add_basis(self, order: np.ndarray) -> None:
        """Records the nominal basis, factored in `order`, and its solution."""
        start = self.layout.start
        self._factor(order)
        resting = np.where(start == 1, self.upper, np.where(start == -1, self.lower, ZERO))
        self.z = self._point(resting)
        self.y = self._multipliers(np.concatenate([self.cost, np.full(self.layout.m, ZERO)]))
        self.reduced = self._reduced_costs(self.y)

    def copy(self) -> "Recording":
        other = copy.copy(self)
        other.recorder = self.recorder.copy()
        return other

    def add_core(self, in_core: np.ndarray) -> bool:
        """Records the core's tableau at that basis. Returns False if the tape would be too long
        to pay."""
        layout = self.layout
        start = layout.start
        columns = np.flatnonzero(in_core & (start != 0) & ~layout.fixed)
        rows = np.flatnonzero(in_core & (start == 0))
        block = np.zeros((len(rows), len(columns)), np.int32)
        for place, k in enumerate(columns.tolist()):
            block[:, place] = self._solved_column(k)[self.step[rows]]
            if len(self.recorder) > 4 * LONGEST_TAPE:
                return False

        self.recorder.next_part()
        answer = self.recorder.inputs(len(columns) + len(rows))
        moves, pulls = np.zeros((2, layout.n + layout.m), np.int32)
        moves[columns], pulls[rows] = np.split(answer, [len(columns)])
        response = {
            "x_slot": self.z[: layout.n],
            "y_slot": self.y,
            "dx_slot": self._point(moves)[: layout.n],
            "dy_slot": self._multipliers(pulls),
        }
        value = self.z[np.concatenate([columns, rows])]
        self.core = _Core(columns, rows, value, self.reduced[columns], answer, block, response)
        return True

    def recipe(self) -> Recipe:
        layout = self.layout
        units = layout.job.units
        core = self.core or _Core.empty()
        r, c = np.nonzero(core.block)
        results = [core.value, core.cost, core.answer, core.block[r, c], *core.response.values()]
        make, slot = self.compiled(*results)
        solve = {
            "maxiter": usual_pivot_limit(layout.m, layout.n),
            "tol": TOLERANCE,
            "units": units,
            "start": layout.start,
            "replay": int(self.core is not None),
            "core": {
                "rows": len(core.rows),
                "columns": len(core.columns),
                "variable": ints(np.concatenate([core.columns, core.rows])),
                "value_slot": slot[core.value],
                "cost_slot": slot[core.cost],
                "answer_slot": slot[core.answer],
                "by_row": _lines(core.block, slot),
                "by_column": _lines(core.block.T, slot),
                "entry_row": ints(r),
                "entry_scale": -units[core.columns[c]] / units[core.rows[r]],
            },
            "response": {name: slot[values] for name, values in core.response.items()},
            "own_factors": int(not is_large((layout.m, layout.n))),
        }
        return Recipe(make, solve, slot[self.watched], layout.sense)
