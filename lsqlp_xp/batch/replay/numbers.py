"""Records the first part of a tape, which makes a copy's numbers from its inputs.

The recorder (kernels/host/recorder.h) refers to each value by a whole number, its *handle*. The
arrays in this file and in tape.py mostly hold such handles. When the tape is compiled, each value
that is needed gets a *slot*, which is where kernels/src/study/make.h keeps it.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels import cpu
from ...kernels.arguments import Struct
from ...kernels.engine import as_int32
from .layout import Layout


@dataclass(frozen=True)
class KernelSetup:
    """All that is prepared for a study kernel. The structs are those of kernels/src/arguments.h.

    Attributes
    ----------
    kernel
        The kernel's name.
    make, solve
        The arguments of its first two stages. `make` holds the tape.
    monitored_slot
        The slot of the nominal plan's activity in each monitored constraint.
    fixed_slot
        The slot of each committed variable's value.
    centre
        The point about which the statistics of x are summed. It is best a copy's optimum, since the
        sums then do not cancel even if no copy lies near the nominal plan.
    """

    kernel: str
    make: Struct
    solve: Struct
    monitored_slot: np.ndarray
    fixed_slot: np.ndarray
    centre: np.ndarray

    @property
    def core_size(self) -> int:
        """The number of entries in a linear program's core."""
        return self.solve["core"]["rows"] * self.solve["core"]["columns"]

    def tape_with(self, fixed: np.ndarray | None) -> Struct:
        """Returns the fields of the tape that change if the committed variables are `fixed`."""
        if fixed is None:
            return {}
        constants = self.make["tape"]["constants"].copy()
        constants[self.fixed_slot] = fixed
        return {"constants": constants}


class NumberTape:
    """Records a copy's numbers, and the nominal plan's activities in the monitored constraints.

    If `nominal` is true, the tape has no inputs, and its one copy is the unperturbed model.
    """

    def __init__(self, layout: Layout, *, nominal: bool = False) -> None:
        ensemble = layout.ensemble
        self.layout = layout
        assert cpu.native is not None
        self.recorder = cpu.native.Recorder()
        values = self.recorder.constants(layout.nominal if nominal else layout.base)
        self.draw_start = np.zeros(4) if nominal else ensemble.perturbation.draw_start
        self.input = self.fixed = np.empty(0, np.int32)
        self.base = self.weight = self.fixed_values = np.empty(0)
        if not nominal:
            self._add_terms(values)
            if commitment := ensemble.commitment:
                # The recorder would fold constants into others, so these are inputs to it.
                self.fixed = self.recorder.inputs(len(commitment.columns))
                self.fixed_values = commitment.values
                values[layout.lower[commitment.columns]] = self.fixed
        self.entry = values[layout.entry]
        self.cost = values[layout.cost]
        self.lower = values[layout.lower]
        self.upper = values[layout.upper]
        self.offset = values[[layout.offset]]
        if not nominal:
            self.upper[layout.is_equality] = self.lower[layout.is_equality]
        self.monitored = np.empty(0, np.int32)
        if len(monitored := ensemble.monitored.variables):
            x = ensemble.nominal.x
            activities = self._minus_rows(np.zeros(layout.m), self.recorder.constants(-x))
            self.monitored = np.append(self.recorder.constants(x), activities)[monitored]

    def _add_terms(self, values: np.ndarray) -> None:
        """Replaces the handles in `values` by those of the perturbed numbers.

        The kernel stores each input as `base + weight * input`. So a number that has one input all
        to itself, as under most noise, needs no step of the tape. The others are recorded as sums.
        """
        recorder = self.recorder
        terms = self.layout.terms
        count = self.layout.ensemble.perturbation.input_count
        uses = np.bincount(terms.input, minlength=count)
        self.input = np.full(count, recorder.inputs(1)[0])  # The unused inputs share one slot.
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
        groups = as_int32(np.append(first, len(shared.place)))
        factors = recorder.constants(-shared.weight)
        inputs = self.input[shared.input]
        values[places] = recorder.subtract_products(values[places], groups, factors, inputs)

    def _minus_rows(self, start: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Records `start - A @ x`."""
        pattern = self.layout.pattern
        factors = as_int32(x[pattern["row_column"]])
        return self.recorder.subtract_products(
            as_int32(start), pattern["row_start"], self.entry, factors
        )

    def compiled(self, kernel: str, solve: Struct, centre: np.ndarray) -> KernelSetup:
        """Compiles the tape, and returns the setup of a kernel.

        Each field of `solve` whose name ends in "slot" must hold handles. Their values are kept on
        the tape, and the handles are replaced by their slots.
        """
        layout = self.layout
        fields = _slot_fields(solve)
        needed = [self.input, self.entry, self.cost, self.lower, self.upper, self.offset]
        needed += [self.monitored, *(struct[name] for struct, name in fields)]
        steps, part_start, slot, constants, slots = self.recorder.compile(
            as_int32(np.concatenate(needed)), layout.for_gpu
        )
        for struct, name in fields:
            struct[name] = slot[struct[name]]
        # The kernel fills its first slots from `constants`, and the inputs' slots come next. So
        # lengthening that array sets the committed values, which no step overwrites.
        fixed_slot = slot[self.fixed]
        constants = np.pad(constants, (0, max(fixed_slot.max(initial=0) + 1 - len(constants), 0)))
        constants[fixed_slot] = self.fixed_values
        make = {
            "pattern": layout.pattern,
            "inputs": {
                "draw_start": as_int32(self.draw_start),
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
        return KernelSetup(kernel, make, solve, slot[self.monitored], fixed_slot, centre)


def _slot_fields(struct: Struct) -> list[tuple[Struct, str]]:
    """Returns each field whose name ends in "slot", at any depth, with the struct that holds it."""
    fields = [(struct, name) for name in struct if name.endswith("slot")]
    inner = [value for value in struct.values() if isinstance(value, dict)]
    return fields + [field for value in inner for field in _slot_fields(value)]
