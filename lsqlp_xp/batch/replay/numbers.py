"""Records how a copy's numbers follow from its inputs, for kernels/src/study/make.h to replay."""

import numpy as np

from ...kernels import cpu
from ...kernels.arguments import Struct
from ...kernels.engine import ints
from .layout import Numbers


class NumberTape:
    """The start of every tape: a copy's numbers, and the nominal plan's activities."""

    def __init__(self, layout: Numbers, *, nominal: bool = False) -> None:
        """If `nominal`, it has no inputs, and its one copy is the model as given."""
        self.layout = layout
        self.recorder = cpu.native.Recorder()
        values = self.recorder.constants(layout.nominal if nominal else layout.base)
        self.draw_start = np.zeros(4) if nominal else layout.job.perturbation.draw_start
        self.input = np.empty(0, np.int32)
        self.base = self.weight = np.empty(0)
        if not nominal:
            self._add_terms(values)
        self.entry = values[layout.entry]
        self.cost = values[layout.cost]
        self.lower = values[layout.lower]
        self.upper = values[layout.upper]
        self.offset = values[[layout.offset]]
        if not nominal:
            self.upper[layout.fixed] = self.lower[layout.fixed]
        self.watched = np.empty(0, np.int32)
        if len(watched := layout.job.monitored.variables):
            x = layout.job.nominal.x
            activities = self._minus_rows(np.zeros(layout.m), self.recorder.constants(-x))
            self.watched = np.append(self.recorder.constants(x), activities)[watched]

    def _add_terms(self, values: np.ndarray) -> None:
        """A number with an input of its own is made in that input's slot. Others are sums."""
        recorder = self.recorder
        terms = self.layout.terms
        count = self.layout.job.perturbation.input_count
        uses = np.bincount(terms.input, minlength=count)
        self.input = np.full(count, recorder.inputs(1)[0])  # those that are unused share one slot
        self.input[uses > 0] = recorder.inputs(int(np.count_nonzero(uses)))
        is_alone = (np.bincount(terms.place)[terms.place] == 1) & (uses[terms.input] == 1)

        alone = terms[is_alone]
        self.base = np.zeros(count)
        self.base[alone.input] = self.layout.base[alone.place]
        self.weight = np.ones(count)
        self.weight[alone.input] = alone.weight
        values[alone.place] = self.input[alone.input]

        shared = terms[~is_alone]
        places, first = np.unique(shared.place, return_index=True)
        groups = ints(np.append(first, len(shared.place)))
        factors = recorder.constants(-shared.weight)
        inputs = self.input[shared.input]
        values[places] = recorder.subtract_products(values[places], groups, factors, inputs)

    def _minus_rows(self, start: np.ndarray, x: np.ndarray) -> np.ndarray:
        """start - A x"""
        pattern = self.layout.pattern
        factors = ints(x[pattern["row_column"]])
        return self.recorder.subtract_products(
            ints(start), pattern["row_start"], self.entry, factors
        )

    def compiled(self, *results: np.ndarray) -> tuple[Struct, np.ndarray]:
        """The `MakeArguments` that give these values too, and the slot of each value."""
        layout = self.layout
        needed = [self.input, self.entry, self.cost, self.lower, self.upper, self.offset]
        needed += [self.watched, *results]
        steps, part_start, slot, constants, slots = self.recorder.compile(
            ints(np.concatenate(needed)), layout.for_gpu
        )
        make = {
            "pattern": layout.pattern,
            "inputs": {
                "draw_start": ints(self.draw_start),
                "slot": slot[self.input],
                "base": self.base,
                "weight": self.weight,
            },
            "tape": {
                "slots": slots,
                "constants": constants,
                "steps": steps,
                "part_start": part_start,
                "independent": int(layout.for_gpu),
            },
            "slots": {
                "by_row": slot[self.entry],
                "by_column": slot[self.entry[layout.columns.order]],
                "cost": slot[self.cost],
                "lower": slot[self.lower],
                "upper": slot[self.upper],
                "offset": int(slot[self.offset[0]]),
            },
        }
        return make, slot
