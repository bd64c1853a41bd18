"""Records the rest of a linear program's tape: its nominal basis, its core and its known proofs.

A tape has three parts, which kernels/src/study/make.h replays separately:

1. The copy's numbers (see numbers.py), and the Farkas vectors of the known proofs (see proofs.py).
2. A sparse LU factorisation of the nominal basis, the solution there, and the core. The core is the
   block of the tableau in which copies are known to pivot.
3. The response. Once the kernel has pivoted in the core, this carries the result to all of x and y.

Throughout, z holds x and then the rows' activities, and y holds the row duals. The arrays of values
hold the recorder's handles, as numbers.py explains.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import as_int32
from ...models.limits import is_large
from ...solvers.lp.minimise import default_pivot_limit
from .layout import AT_LOWER, AT_UPPER, BASIC, ProgramLayout
from .numbers import KernelSetup, NumberTape
from .proofs import Proof

ZERO, MINUS_ONE = 0, 2  # These are the recorder's handles of the two constants.
NUMBERS_PART, BASIS_PART, RESPONSE_PART = range(3)
LONGEST_TAPE = 4_000_000  # With more operations than this, the slots would outgrow the cache.

# A sparse matrix goes to the recorder as the start of each column, and each entry's row and value.
Columns = tuple[np.ndarray, np.ndarray, np.ndarray]


def _by_column(count: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Columns:
    """Sorts the entries of a sparse matrix into `count` columns, leaving out those in column -1."""
    chosen = np.flatnonzero(columns >= 0)
    chosen = chosen[np.argsort(columns[chosen], kind="stable")]
    starts = np.searchsorted(columns[chosen], np.arange(count + 1))
    return as_int32(starts), as_int32(rows[chosen]), as_int32(values[chosen])


def _response(nominal: np.ndarray, change: np.ndarray, rests: np.ndarray) -> Struct:
    """Returns the struct `Response` for x or y. The entries that never change (`rests`) go last."""
    order = np.argsort(rests, kind="stable")
    return {
        "index": as_int32(order),
        "moving": int(np.count_nonzero(~rests)),
        "nominal_slot": nominal[order],
        "change_slot": change[order],
    }


@dataclass
class _Core:
    """The recorded core.

    `columns` are its non-basic variables and `rows` its basic ones. `value` has the values of both
    at the nominal basis, `cost` the columns' reduced costs, and `block` the tableau's entries. The
    kernel writes the result of its pivots to `answer`, from which `x` and `y` follow.
    """

    columns: np.ndarray
    rows: np.ndarray
    value: np.ndarray
    cost: np.ndarray
    answer: np.ndarray
    block: np.ndarray
    x: Struct
    y: Struct

    @classmethod
    def empty(cls) -> "_Core":
        none = np.empty(0, np.int32)
        nothing = _response(none, none, none == 0)
        return cls(none, none, none, none, none, np.empty((0, 0), np.int32), nothing, nothing)


@dataclass
class _Proof:
    """A recorded proof: the `weights` of some `rows`, and values that are all positive if those
    weights prove a copy infeasible."""

    rows: np.ndarray
    weights: np.ndarray
    conditions: np.ndarray


def _packed_proofs(proofs: Sequence[_Proof]) -> Struct:
    """Returns the struct `Proofs` of arguments.h."""

    def starts(lists: list[np.ndarray]) -> np.ndarray:
        return as_int32(np.cumsum([0, *map(len, lists)]))

    def joined(lists: list[np.ndarray]) -> np.ndarray:
        return as_int32(np.concatenate([[], *lists]))

    rows = [proof.rows for proof in proofs]
    conditions = [proof.conditions for proof in proofs]
    return {
        "start": starts(rows),
        "row": joined(rows),
        "weight_slot": joined([proof.weights for proof in proofs]),
        "condition_start": starts(conditions),
        "condition_slot": joined(conditions),
    }


def _lines(block: np.ndarray) -> Struct:
    """Returns the non-zeros of each row of a block, as the struct `CoreLines`."""
    line, place = np.nonzero(block)
    start = np.searchsorted(line, np.arange(len(block) + 1))
    return {"start": as_int32(start), "place": as_int32(place), "slot": block[line, place]}


class Recording(NumberTape):
    """The tape of a linear program. Call `add_basis`, `add_core` and `add_proofs` in that order, or
    none of them for a tape on which the kernel factors every copy anew."""

    layout: ProgramLayout
    core: _Core | None = None
    proofs: Sequence[_Proof] = ()

    def _reduced_costs(self, cost: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Records the reduced costs of the columns and then of the rows, which are y itself."""
        pattern = self.layout.pattern
        products = self.entry[pattern["column_entry"]], as_int32(y[pattern["column_row"]])
        of_columns = self.recorder.subtract_products(cost, pattern["column_start"], *products)
        return np.concatenate([of_columns, y])

    def _columns_of(self, variables: np.ndarray) -> Columns:
        """Returns these variables' columns of [A, -I], with the rows in the LU's pivot order."""
        layout = self.layout
        place = np.full(layout.n + layout.m, -1)
        place[variables] = np.arange(len(variables))
        columns = np.concatenate([place[layout.columns.of_entry], place[layout.n :]])
        rows = np.concatenate([layout.rows.of_entry, np.arange(layout.m)])
        values = np.concatenate([self.entry, np.full(layout.m, MINUS_ONE)])
        return _by_column(len(variables), self.step_of_row[rows], columns, values)

    def _point(self, z: np.ndarray) -> np.ndarray:
        """Records the basic values that the non-basic ones of z imply, and returns all of them."""
        z = z.copy()
        z[self.basic] = ZERO
        n = self.layout.n
        z[self.basic] = self.recorder.solve(self._minus_rows(z[n:], z[:n])[self.pivot_row])
        return z

    def _multipliers(self, target: np.ndarray) -> np.ndarray:
        """Records the y for which the basic columns times y equal their entries of `target`."""
        return self.recorder.solve_transposed(as_int32(target[self.basic]))[self.step_of_row]

    def _factor(self, order: np.ndarray) -> None:
        layout = self.layout
        self.pivot_row, self.basic = order
        self.step_of_row = np.argsort(self.pivot_row)
        self.step = np.full(layout.n + layout.m, -1)
        self.step[self.basic] = np.arange(layout.m)
        self.recorder.factor(*self._columns_of(self.basic))

    def add_basis(self, order: np.ndarray) -> None:
        """Records the factors of the nominal basis and its solution. `order` has the row and the
        variable of each pivot."""
        start = self.layout.start
        self.recorder.turn_to(BASIS_PART)
        self._factor(order)
        resting = np.select([start == AT_UPPER, start == AT_LOWER], [self.upper, self.lower], ZERO)
        self.z = self._point(resting)
        self.y = self._multipliers(np.concatenate([self.cost, np.full(self.layout.m, ZERO)]))
        self.reduced = self._reduced_costs(self.cost, self.y)

    def copy(self) -> "Recording":
        other = copy.copy(self)
        other.recorder = self.recorder.copy()
        return other

    def add_core(self, in_core: np.ndarray) -> bool:
        """Records the core of the variables `in_core`, and the response to pivots in it. Returns
        False if the tape would be too long to pay."""
        layout = self.layout
        start = layout.start
        columns = np.flatnonzero(in_core & (start != BASIC) & ~layout.is_equality)
        rows = np.flatnonzero(in_core & (start == BASIC))
        wanted = as_int32(self.step[rows])
        entries = self.recorder.solve_block(*self._columns_of(columns), wanted, 4 * LONGEST_TAPE)
        if len(self.recorder) > 4 * LONGEST_TAPE:
            return False
        block = entries.reshape(len(columns), len(rows)).T

        self.recorder.turn_to(RESPONSE_PART)
        # The answer has each column's move, and then each row's reduced cost after the pivots.
        answer = self.recorder.inputs(len(columns) + len(rows))
        moves, costs = np.zeros((2, layout.n + layout.m), np.int32)
        moves[columns], costs[rows] = np.split(answer, [len(columns)])
        dx = self._point(moves)[: layout.n]
        dy = self._multipliers(costs)
        x = _response(self.z[: layout.n], dx, (start[: layout.n] != BASIC) & (dx == ZERO))
        y = _response(self.y, dy, (self.y == ZERO) & (dy == ZERO))
        value = self.z[np.concatenate([columns, rows])]
        self.core = _Core(columns, rows, value, self.reduced[columns], answer, block, x, y)
        return True

    def add_proofs(self, proofs: Sequence[Proof]) -> None:
        """Records the known proofs. They come last, since the recorder holds one factorisation at a
        time, and theirs replace that of the basis."""
        self.recorder.turn_to(NUMBERS_PART)
        self.proofs = [self._proof(proof) for proof in proofs]

    def _proof(self, proof: Proof) -> _Proof:
        recorder = self.recorder
        no_cost = np.full(self.layout.n, ZERO, np.int32)
        y = self._weights(proof, no_cost)
        used = np.flatnonzero(proof.signs)
        slopes = self._reduced_costs(no_cost, y)[used]
        limits = np.where(proof.signs > 0, self.lower, self.upper)[used]
        minus_gap = recorder.subtract_products(
            as_int32([ZERO]), as_int32([0, len(used)]), slopes, limits
        )
        # The gap must be positive. Each slope must also keep the sign that chose its limit, unless
        # the variable's two limits are equal.
        matters = ~self.layout.is_equality[used]
        values = np.append(minus_gap, slopes[matters])
        factors = recorder.constants(np.append(1.0, -proof.signs[used][matters]))
        zeros = np.full(len(values), ZERO, np.int32)
        conditions = recorder.subtract_products(
            zeros, as_int32(np.arange(len(values) + 1)), values, factors
        )
        rows = np.flatnonzero(proof.weights)
        return _Proof(rows, y[rows], conditions)

    def _weights(self, proof: Proof, no_cost: np.ndarray) -> np.ndarray:
        """Records the weights of the rows under which the proof's columns cancel."""
        layout = self.layout
        y = self.recorder.constants(proof.weights)
        y[proof.rows] = ZERO
        left = self._reduced_costs(no_cost, y)[proof.columns]
        step = np.full(layout.n + layout.m, -1)
        step[proof.columns] = step[layout.n + proof.rows] = np.arange(len(left))
        equation, unknown = step[layout.columns.of_entry], step[layout.n + layout.rows.of_entry]
        unknown[equation < 0] = -1
        self.recorder.factor(*_by_column(len(left), equation, unknown, self.entry))
        y[proof.rows] = self.recorder.solve(left)
        return y

    def setup(self, centre: np.ndarray, target: float) -> KernelSetup:
        """Compiles what has been recorded, for the study kernel. accuracy.py explains `target`."""
        layout = self.layout
        core = self.core or _Core.empty()
        r, c = np.nonzero(core.block)
        scale_factors = layout.ensemble.scale_factors
        solve = {
            "maxiter": default_pivot_limit(layout.m, layout.n),
            "tol": layout.ensemble.tol,
            "target": target,
            "scale_factors": scale_factors,
            "start": layout.start,
            "replay": int(self.core is not None),
            "core": {
                "rows": len(core.rows),
                "columns": len(core.columns),
                "variable": as_int32(np.concatenate([core.columns, core.rows])),
                "value_slot": core.value,
                "cost_slot": core.cost,
                "answer_slot": core.answer,
                "by_row": _lines(core.block),
                "by_column": _lines(core.block.T),
                "entry_row": as_int32(r),
                "entry_scale": -scale_factors[core.columns[c]] / scale_factors[core.rows[r]],
            },
            "x": dict(core.x),
            "y": dict(core.y),
            "proofs": _packed_proofs(self.proofs),
            "fresh_factors": int(not is_large((layout.m, layout.n))),
        }
        return self.compiled("Study", solve, centre)
