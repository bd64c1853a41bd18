"""Records the arithmetic that all copies of a linear program share, for the study kernel.

All copies have one pattern of non-zeros and start from one basis. So the noise, the basis's
sparse LU, its solves and a block of its tableau are the same straight-line code for each: a
tape, which kernels/src/study/copies.h replays on a pack of copies at a time.

The block is the core: the basic and non-basic variables that copies are known to pivot on. The
tape's first stage computes it, and its second carries the core's answer back to all of x and y.
"""

from typing import Any

import numpy as np

from ...kernels import cpu
from ...models.problems import LinearProgram
from ..job import Job

ZERO, MINUS_ONE = 0, 2  # the recorder's numbers for these constants
LONGEST_TAPE = 4_000_000  # operations; beyond this a pack's slots would outgrow the cache

Fields = dict[str, Any]


def _ints(values: Any) -> np.ndarray:
    return np.ascontiguousarray(values, np.int32)


def _starts(groups: np.ndarray, count: int) -> np.ndarray:
    return _ints(np.searchsorted(groups, np.arange(count + 1)))


class Layout:
    """The pattern, and every number of a copy in one vector: entries, costs, lower and upper
    limits."""

    def __init__(self, job: Job, model: LinearProgram) -> None:
        (m, n), terms = model.shape, job.perturbation.terms
        self.job, self.m, self.n, self.sense = job, m, n, -1.0 if model.maximize else 1.0
        present = model.A.ravel() != 0
        if "A" in terms:
            present[terms["A"].index] = True
        places = np.flatnonzero(present)
        self.row, self.column = np.divmod(places, max(n, 1))
        self.by_column = np.argsort(self.column, kind="stable")
        self.row_start, self.column_start = (
            _starts(self.row, m),
            _starts(self.column[self.by_column], n),
        )
        parts = {"A": model.A.ravel()[places], "c": self.sense * model.c}
        parts |= {
            name: getattr(model, name) for name in ("lower", "row_lower", "upper", "row_upper")
        }
        self.values = np.concatenate(list(parts.values()))
        offsets = dict(zip(parts, np.cumsum([0, *map(len, parts.values())]), strict=False))
        self.cuts = [offsets[name] for name in ("c", "lower", "upper")]
        self.lower, self.upper = np.split(self.values, self.cuts)[2:]

        place = np.concatenate(
            [
                offsets[k] + (np.searchsorted(places, t.index) if k == "A" else t.index)
                for k, t in terms.items()
            ]
        )
        width = np.concatenate(
            [t.width * (self.sense if k == "c" else 1) for k, t in terms.items()]
        )
        draw = np.concatenate([t.draw for t in terms.values()])
        # Equal limits stay equal, so the upper one needs no arithmetic of its own.
        self.fixed = self.lower == self.upper
        own = ~np.concatenate([np.zeros(self.cuts[2], bool), self.fixed])[place]
        order = np.argsort(place[own], kind="stable")
        self.place, self.width, self.draw = (v[own][order] for v in (place, width, draw))

    def pattern(self) -> Fields:
        return {
            "rows": self.m,
            "columns": self.n,
            "nonzeros": len(self.row),
            "row_start": self.row_start,
            "row_column": _ints(self.column),
            "column_start": self.column_start,
            "column_row": _ints(self.row[self.by_column]),
            "column_entry": _ints(self.by_column),
        }


class Recording:
    """One tape. It starts with the copy's data and the nominal plan's activities."""

    def __init__(self, layout: Layout, *, noisy: bool = True) -> None:
        self.layout, self.recorder = layout, cpu.native.Recorder()
        self.slots: dict[str, np.ndarray] = {}  # the values that the kernel needs, by field
        self.fields: Fields = {}
        values = self.recorder.constants(layout.values)
        if noisy:
            self._add_noise(values)
        else:
            self.fields["draw_start"] = _ints([0, 0, 0, 0])
        self.entry, self.cost, self.lower, self.upper = np.split(values, layout.cuts)
        self.upper[layout.fixed] = self.lower[layout.fixed]
        self.slots |= {"row_slot": self.entry, "column_slot": self.entry[layout.by_column]}
        self.slots |= {"cost_slot": self.cost, "lower_slot": self.lower, "upper_slot": self.upper}
        if len(watched := layout.job.watch.variables):
            x = layout.job.nominal["x"]
            activities = self._minus_rows(np.zeros(layout.m), self.recorder.constants(-x))
            self.slots["watched_slot"] = np.append(self.recorder.constants(x), activities)[watched]

    def _add_noise(self, values: np.ndarray) -> None:
        """A number with a draw of its own is drawn in place. Others are sums of raw draws."""
        layout, recorder = self.layout, self.recorder
        start = layout.job.perturbation.draw_start
        place, width, draw = layout.place, layout.width, layout.draw
        simple = (np.bincount(place)[place] == 1) & (np.bincount(draw)[draw] == 1)
        inputs = np.full(start[-1], recorder.inputs(1)[0])  # the padding shares one slot
        used = np.flatnonzero(np.bincount(draw))
        inputs[used] = recorder.inputs(len(used))
        base, scale = np.zeros(start[-1]), np.ones(start[-1])
        base[draw[simple]], scale[draw[simple]] = layout.values[place[simple]], width[simple]
        summed, first = np.unique(place[~simple], return_index=True)
        groups, factors = (
            _ints(np.append(first, (~simple).sum())),
            recorder.constants(-width[~simple]),
        )
        values[summed] = recorder.subtract_products(
            values[summed], groups, factors, inputs[draw[~simple]]
        )
        values[place[simple]] = inputs[draw[simple]]
        self.slots["draw_slot"] = inputs
        self.fields |= {"draw_start": _ints(start), "draw_base": base, "draw_width": scale}

    def _minus_rows(self, start: np.ndarray, x: np.ndarray) -> np.ndarray:
        """start - A x"""
        layout = self.layout
        return self.recorder.subtract_products(
            _ints(start), layout.row_start, self.entry, _ints(x[layout.column])
        )

    def _column(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows and values of variable k's column of [A, -I]."""
        layout = self.layout
        if k >= layout.n:
            return np.array([k - layout.n]), np.array([MINUS_ONE])
        entries = layout.by_column[layout.column_start[k] : layout.column_start[k + 1]]
        return layout.row[entries], self.entry[entries]

    def _point(self, z: np.ndarray) -> np.ndarray:
        """z with the basic values that its non-basic ones imply."""
        z = z.copy()
        z[self.basic] = ZERO
        n = self.layout.n
        z[self.basic] = self.recorder.solve(self._minus_rows(z[n:], z[:n])[self.pivot_row])
        return z

    def _multipliers(self, target: np.ndarray) -> np.ndarray:
        return self.recorder.solve_transposed(_ints(target[self.basic]))[self.step_of_row]

    def _factor(self, order: np.ndarray) -> None:
        layout = self.layout
        self.pivot_row, self.basic = order
        self.step_of_row = np.argsort(self.pivot_row)
        step = np.full(layout.n + layout.m, -1)
        step[self.basic] = np.arange(layout.m)
        steps = np.concatenate([step[layout.column], step[layout.n :]])
        rows = np.concatenate([layout.row, np.arange(layout.m)])
        values = np.concatenate([self.entry, np.full(layout.m, MINUS_ONE)])
        chosen = np.argsort(steps, kind="stable")[np.count_nonzero(steps < 0) :]
        starts = _starts(steps[chosen], layout.m)
        self.recorder.factor(starts, _ints(self.step_of_row[rows[chosen]]), _ints(values[chosen]))
        self.step = step

    def add_replay(self, start: np.ndarray, order: np.ndarray, core: np.ndarray) -> bool:
        """Records the basis `start`, factored in `order`, and the `core` variables' tableau.

        Returns False if the tape would be too long to pay.
        """
        layout, recorder, n = self.layout, self.recorder, self.layout.n
        self._factor(order)
        z = self._point(np.where(start == 1, self.upper, np.where(start == -1, self.lower, ZERO)))
        y = self._multipliers(np.concatenate([self.cost, np.full(layout.m, ZERO)]))
        products = self.entry[layout.by_column], _ints(y[layout.row[layout.by_column]])
        reduced = np.concatenate(
            [recorder.subtract_products(self.cost, layout.column_start, *products), y]
        )

        columns = np.flatnonzero(core & (start != 0) & ~layout.fixed)
        rows = np.flatnonzero(core & (start == 0))
        block = np.zeros((len(rows), len(columns)), np.int32)
        for place, k in enumerate(columns.tolist()):
            places, values = self._column(k)
            column = np.zeros(layout.m, np.int32)
            column[self.step_of_row[places]] = values
            block[:, place] = recorder.solve(column)[self.step[rows]]
            if len(recorder) > 4 * LONGEST_TAPE:
                return False
        r, c = np.nonzero(block)
        members, units = np.concatenate([columns, rows]), layout.job.units

        recorder.next_stage()
        answers = recorder.inputs(len(members))
        moves, pulls = np.zeros((2, n + layout.m), np.int32)
        moves[columns], pulls[rows] = np.split(answers, [len(columns)])
        self.slots |= {"x_slot": z[:n], "y_slot": y, "dx_slot": self._point(moves)[:n]}
        self.slots |= {"dy_slot": self._multipliers(pulls), "core_answer_slot": answers}
        self.slots |= {"core_value_slot": z[members], "core_cost_slot": reduced[columns]}
        self.slots["core_entry_slot"] = block[r, c]
        self.fields |= {"replay": 1, "core_rows": len(rows), "core_columns": len(columns)}
        self.fields |= {"core_entries": len(r), "core_variable": _ints(members)}
        self.fields |= {"core_entry_row": _ints(r), "core_entry_column": _ints(c)}
        self.fields["core_entry_scale"] = -units[columns[c]] / units[rows[r]]
        return True

    def compiled(self) -> Fields:
        tape, stages, slot_of, constants, slots = self.recorder.compile(
            _ints(np.concatenate(list(self.slots.values())))
        )
        fields = {name: slot_of[values] for name, values in self.slots.items()}
        fields |= {"tape": tape, "stage_start": stages, "constants": constants}
        return self.fields | fields | {"slots": slots, "constant_count": len(constants)}
