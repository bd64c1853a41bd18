"""Records the arithmetic that all copies of a linear program share, for the study kernel.

All copies have one pattern of non-zeros and start from one basis. So their numbers, the basis's
sparse LU, its solves and a block of its tableau are the same straight-line code for each: a
tape, which kernels/src/study/make.h replays on a pack of copies at a time.

The block is the core: the basic and non-basic variables that copies are known to pivot on. The
tape computes it, and its last part carries the core's answer back to all of x and y.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import ints
from ...models.limits import is_large
from ...solvers.lp.minimise import usual_pivot_limit
from ..monitoring import TOLERANCE
from .layout import Layout
from .numbers import NumberTape
from .proofs import Proof

ZERO = 0  # the recorder's numbers for these constants
MINUS_ONE = 2
NUMBERS_PART, BASIS_PART, RESPONSE_PART = range(3)  # of a tape, as in arguments.h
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


Columns = tuple[np.ndarray, np.ndarray, np.ndarray]  # their starts, rows and values


def _by_column(count: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Columns:
    """The entries in column -1 are left out."""
    chosen = np.flatnonzero(columns >= 0)
    chosen = chosen[np.argsort(columns[chosen], kind="stable")]
    starts = np.searchsorted(columns[chosen], np.arange(count + 1))
    return ints(starts), ints(rows[chosen]), ints(values[chosen])


def _response(nominal: np.ndarray, change: np.ndarray, rests: np.ndarray) -> Struct:
    order = np.argsort(rests, kind="stable")
    return {
        "index": ints(order),
        "moving": int(np.count_nonzero(~rests)),
        "nominal_slot": nominal[order],
        "change_slot": change[order],
    }


@dataclass
class _Core:
    """With the recorder's numbers for its values."""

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
    """With the recorder's numbers for its values."""

    rows: np.ndarray
    weights: np.ndarray
    conditions: np.ndarray


def _lists(proofs: Sequence[_Proof]) -> Struct:
    """The `Proofs` of arguments.h."""

    def starts_and_entries(lists: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        return ints(np.cumsum([0, *map(len, lists)])), ints(np.concatenate([[], *lists]))

    own: Struct = {}
    own["start"], own["row"] = starts_and_entries([proof.rows for proof in proofs])
    _, own["weight_slot"] = starts_and_entries([proof.weights for proof in proofs])
    own["condition_start"], own["condition_slot"] = starts_and_entries(
        [proof.conditions for proof in proofs]
    )
    return own


def _lines(block: np.ndarray) -> Struct:
    """The `CoreLines` of a block's rows."""
    line, place = np.nonzero(block)
    start = np.searchsorted(line, np.arange(len(block) + 1))
    return {"start": ints(start), "place": ints(place), "slot": block[line, place]}


class Recording(NumberTape):
    """It goes on from a program's numbers to its basis and its core."""

    layout: Layout
    core: _Core | None = None
    proofs: Sequence[_Proof] = ()

    def _reduced_costs(self, cost: np.ndarray, y: np.ndarray) -> np.ndarray:
        pattern = self.layout.pattern
        products = self.entry[pattern["column_entry"]], ints(y[pattern["column_row"]])
        of_columns = self.recorder.subtract_products(cost, pattern["column_start"], *products)
        return np.concatenate([of_columns, y])

    def _columns_of(self, variables: np.ndarray) -> Columns:
        """Those of [A, -I], with their rows in the order of the steps."""
        layout = self.layout
        place = np.full(layout.n + layout.m, -1)
        place[variables] = np.arange(len(variables))
        columns = np.concatenate([place[layout.columns.of_entry], place[layout.n :]])
        rows = np.concatenate([layout.rows.of_entry, np.arange(layout.m)])
        values = np.concatenate([self.entry, np.full(layout.m, MINUS_ONE)])
        return _by_column(len(variables), self.step_of_row[rows], columns, values)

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
        self.recorder.factor(*self._columns_of(self.basic))

    def add_basis(self, order: np.ndarray) -> None:
        """Records the nominal basis, factored in `order`, and its solution."""
        start = self.layout.start
        self.recorder.turn_to(BASIS_PART)
        self._factor(order)
        resting = np.where(start == 1, self.upper, np.where(start == -1, self.lower, ZERO))
        self.z = self._point(resting)
        self.y = self._multipliers(np.concatenate([self.cost, np.full(self.layout.m, ZERO)]))
        self.reduced = self._reduced_costs(self.cost, self.y)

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
        wanted = ints(self.step[rows])
        entries = self.recorder.solve_block(*self._columns_of(columns), wanted, 4 * LONGEST_TAPE)
        if len(self.recorder) > 4 * LONGEST_TAPE:
            return False
        block = entries.reshape(len(columns), len(rows)).T

        self.recorder.turn_to(RESPONSE_PART)
        answer = self.recorder.inputs(len(columns) + len(rows))
        moves, pulls = np.zeros((2, layout.n + layout.m), np.int32)
        moves[columns], pulls[rows] = np.split(answer, [len(columns)])
        dx = self._point(moves)[: layout.n]
        dy = self._multipliers(pulls)
        x = _response(self.z[: layout.n], dx, (start[: layout.n] != 0) & (dx == ZERO))
        y = _response(self.y, dy, (self.y == ZERO) & (dy == ZERO))
        value = self.z[np.concatenate([columns, rows])]
        self.core = _Core(columns, rows, value, self.reduced[columns], answer, block, x, y)
        return True

    def add_proofs(self, proofs: Sequence[Proof]) -> None:
        """They come last, since their factors take the place of the basis's."""
        self.recorder.turn_to(NUMBERS_PART)
        self.proofs = [self._proof(proof) for proof in proofs]

    def _proof(self, proof: Proof) -> _Proof:
        recorder = self.recorder
        no_cost = np.full(self.layout.n, ZERO, np.int32)
        y = self._weights(proof, no_cost)
        used = np.flatnonzero(proof.signs)
        pulls = self._reduced_costs(no_cost, y)[used]
        limits = np.where(proof.signs > 0, self.lower, self.upper)[used]
        minus_gap = recorder.subtract_products(ints([ZERO]), ints([0, len(used)]), pulls, limits)
        # The gap must be positive, and each pull must keep to its limit, unless the two are one.
        matters = ~self.layout.fixed[used]
        values = np.append(minus_gap, pulls[matters])
        factors = recorder.constants(np.append(1.0, -proof.signs[used][matters]))
        zeros = np.full(len(values), ZERO, np.int32)
        conditions = recorder.subtract_products(
            zeros, ints(np.arange(len(values) + 1)), values, factors
        )
        rows = np.flatnonzero(proof.weights)
        return _Proof(rows, y[rows], conditions)

    def _weights(self, proof: Proof, no_cost: np.ndarray) -> np.ndarray:
        """Those of the rows that cancel the proof's columns."""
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

    def recipe(self) -> Recipe:
        layout = self.layout
        core = self.core or _Core.empty()
        r, c = np.nonzero(core.block)
        scale_factors = layout.job.scale_factors
        solve = {
            "maxiter": usual_pivot_limit(layout.m, layout.n),
            "tol": TOLERANCE,
            "scale_factors": scale_factors,
            "start": layout.start,
            "replay": int(self.core is not None),
            "core": {
                "rows": len(core.rows),
                "columns": len(core.columns),
                "variable": ints(np.concatenate([core.columns, core.rows])),
                "value_slot": core.value,
                "cost_slot": core.cost,
                "answer_slot": core.answer,
                "by_row": _lines(core.block),
                "by_column": _lines(core.block.T),
                "entry_row": ints(r),
                "entry_scale": -scale_factors[core.columns[c]] / scale_factors[core.rows[r]],
            },
            "x": dict(core.x),
            "y": dict(core.y),
            "proofs": _lists(self.proofs),
            "own_factors": int(not is_large((layout.m, layout.n))),
        }
        fields = list(_slot_fields(solve))
        make, slot = self.compiled(*(struct[name] for struct, name in fields))
        for struct, name in fields:
            struct[name] = slot[struct[name]]
        return Recipe(make, solve, slot[self.watched], layout.sense)


def _slot_fields(struct: Struct) -> Iterator[tuple[Struct, str]]:
    """Until the tape is compiled, these hold the recorder's numbers."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _slot_fields(value)
        elif name.endswith("slot"):
            yield struct, name
