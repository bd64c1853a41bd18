"""Calls a study kernel, which makes, solves and counts copies in three stages.

The dicts in this file are the structs of kernels/src/arguments.h.
"""

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, as_int32, packed
from ...models.arrays import Arrays, to_numpy
from ...uncertainty.draws import signed
from ..ensemble import Ensemble
from ..results import Batch, Extra
from ..solver import Copies, Want, indices_of
from ..tally import count_plans
from .numbers import KernelSetup
from .totals import Totals

KERNEL_EXTRAS: tuple[Extra, ...] = ("outputs", "row_duals", "reduced_costs", "farkas", "ray")


def copy_range(ensemble: Ensemble, copies: Copies, tile: int) -> Struct:
    """Returns the `CopyRange` that tells a kernel which copies to make, `tile` of them a task."""
    perturbation = ensemble.perturbation
    table = invalid = None
    # A GPU takes millions of copies at once, and noise alone needs no array of their indices.
    if len(copies) and (perturbation.host_width or ensemble.is_listed):
        indices = indices_of(copies)
        table = packed(np, perturbation.host_inputs(ensemble.seed, indices))
        invalid = perturbation.invalid_among(indices)
    first = copies.start if isinstance(copies, range) else int(copies.min())
    return {
        "seed": signed(ensemble.seed),
        "first": first,
        "copies": len(copies),
        "tile": tile,
        "places": None if isinstance(copies, range) else as_int32(copies - first),
        "table": table,
        "invalid": None if invalid is None else invalid.astype(np.int8),
    }


class Launch:
    """Holds on a device the arguments that all launches for one ensemble share."""

    def __init__(self, ensemble: Ensemble, engine: Engine, setup: KernelSetup) -> None:
        self.ensemble = ensemble
        self.engine = engine
        self.setup = setup
        monitored, outputs = ensemble.monitored, ensemble.outputs
        centre_states = ensemble.states(setup.centre)
        count = {
            "sense": ensemble.sense,
            "centre": {
                "x": setup.centre,
                "state": centre_states,
                "signature_weight": ensemble.signature_weights,
                "bounds_move": int(ensemble.bounds_move),
            },
            "monitored": {
                "inequalities": monitored.counted,
                "variable": as_int32(monitored.variables),
                "slot": setup.monitored_slot,
                "tolerance": monitored.tolerance,
                "alarm": monitored.alarm,
            },
            "outputs": {
                "start": as_int32(outputs.start),
                "value": as_int32(outputs.value),
                "weight": outputs.weight,
            },
        }
        self.stages = self.on_device({"make": setup.make, "solve": setup.solve, "count": count})
        # The kernel gives each signature as its difference from that of the centre.
        self.centre_signature = float(centre_states @ ensemble.signature_weights)
        self.totals = Totals(ensemble, setup.centre)

    def on_device(self, struct: Struct) -> Struct:
        """Returns a struct with all its arrays on the engine's device."""
        arrays = {k: self.engine.put(v) for k, v in struct.items() if isinstance(v, np.ndarray)}
        inner = {k: self.on_device(v) for k, v in struct.items() if isinstance(v, dict)}
        return struct | arrays | inner

    def run(
        self,
        copies: Copies,
        fixed: np.ndarray | None,
        want: Want,
        tile: int,
        precision: str = "double",
        solve: Struct | None = None,
    ) -> Batch:
        """Runs the kernel on the CPU. Copies that it cannot settle have the status `numerical`."""
        arguments = self.arguments(copies, fixed, want, tile, solve)
        self.engine.launch(self.setup.kernel, precision, -(-len(copies) // tile), arguments)
        return self.batch(arguments["results"], copies)

    def arguments(
        self,
        copies: Copies,
        fixed: np.ndarray | None,
        want: Want,
        tile: int,
        solve: Struct | None = None,
    ) -> Struct:
        """Returns the arguments of one launch, with room for its results. `solve` may hold further
        fields for the second stage."""
        make = self.stages["make"]
        return {
            "range": self.on_device(copy_range(self.ensemble, copies, tile)),
            "make": make | {"tape": make["tape"] | self.on_device(self.setup.tape_with(fixed))},
            "solve": self.stages["solve"] | (solve or {}),
            "count": self.stages["count"],
            "results": self._room(copies, want, tile),
        }

    def _room(self, copies: Copies, want: Want, tile: int) -> Arrays:
        xp = self.engine.kernels.xp
        count = len(copies)
        m, n = self.ensemble.model.shape
        outputs = len(self.ensemble.outputs)
        return {
            "status": xp.empty(count, np.int8),
            "fun": xp.empty(count),
            "signature": xp.empty(count),
            "x": xp.empty((want.x_count(copies), n)),
            "outputs": xp.empty((count, outputs)) if want.outputs and outputs else None,
            "row_duals": xp.empty((count, m)) if want.duals else None,
            "reduced_costs": xp.empty((count, n)) if want.duals else None,
            "farkas": xp.empty((count, m)) if want.certificates else None,
            "ray": xp.empty((count, n)) if want.certificates else None,
            "totals": xp.empty((-(-count // tile), self.totals.length)),
        }

    def batch(self, results: Arrays, copies: Copies) -> Batch:
        """Turns what a launch wrote into a batch."""
        status = results["status"]
        plans = count_plans(results["signature"] + self.centre_signature, status, copies)
        tally = self.totals.tally(results["totals"], plans)
        extras = {k: to_numpy(results[k]) for k in KERNEL_EXTRAS if results[k] is not None}
        where = self.engine.device, self.engine.name
        return Batch(status, results["fun"], results["x"], tally, *where, extras)
