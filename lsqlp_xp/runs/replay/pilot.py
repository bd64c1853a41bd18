"""Finds the core, by solving a few copies and noting which variables pivot.

The pilot is always the same copies, on the CPU, so a copy's result never depends on which others
were solved before it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, packed
from ...models.status import OPTIMAL
from ...uncertainty.draws import signed
from ..job import Job
from .layout import Layout
from .tape import LONGEST_TAPE, Recipe, Recording

PILOT_ROUNDS = (range(32), range(32, 256), range(256, 1280))
TILE = 16
# The copies of a core with more entries are slow, and its misses no slower. The pilot ends early.
LARGE_CORE = 20_000
WORTH_ANOTHER_ROUND = 0.003  # the share of copies that miss the core


def copy_range(job: Job, copies: range, tile: int, rows: np.ndarray | None = None) -> Struct:
    """The `CopyRange` of arguments.h. The inputs that are not drawn are those of any `rows`."""
    noise = job.perturbation
    if rows is None:
        rows = np.arange(copies.start, copies.stop if noise.undrawn_count or job.is_listed else 0)
    return {
        "seed": signed(job.seed),
        "first": copies.start,
        "copies": len(copies),
        "tile": tile,
        "table": packed(np, noise.undrawn(job.seed, rows)),
        "invalid": None if noise.table is None else noise.invalid[rows].astype(np.int8),
    }


# A recipe, and a point about which to sum x. That is a copy's optimum, so the sums do not cancel
# even if no copy is near the model's.
Flight = tuple[Recipe, np.ndarray]


@dataclass
class Round:
    touched: np.ndarray  # for each variable
    missed: np.ndarray  # the indices of those copies
    optimum: np.ndarray | None  # of the first copy that has one, if x was kept


def pilot_copies(job: Job, copies: range) -> np.ndarray:
    """A table may be sorted, so the pilot takes its rows from all over it."""
    if (table := job.perturbation.table) is None:
        return np.arange(copies.start, min(copies.stop, job.perturbation.count or copies.stop))
    scattered = np.argsort(np.arange(len(table)) * 0.6180339887498949 % 1)
    return scattered[copies.start : copies.stop]


class Pilot:
    def __init__(self, layout: Layout, threads: int) -> None:
        self.layout = layout
        self.engine = replace(Engine.on_host(), threads=threads)

    def fly(self) -> Flight:
        plain = Recording(self.layout).recipe()
        first = self.round(plain, PILOT_ROUNDS[0], keep=True)
        nominal = np.nan_to_num(self.layout.job.nominal.x)
        centre = nominal if first.optimum is None else first.optimum
        return self._with_core(first.touched) or plain, centre

    def _with_core(self, in_core: np.ndarray) -> Recipe | None:
        order = self._pivot_order()
        if order is None:
            return None
        recipe = self.recorded(order, in_core)
        count = self.layout.job.perturbation.count
        for copies in PILOT_ROUNDS[1:]:
            if recipe is None or (count is not None and 2 * copies.stop > count):
                break
            found = self.round(recipe, copies, keep=False)
            if (
                len(found.missed) < WORTH_ANOTHER_ROUND * len(copies)
                or not (found.touched & ~in_core).any()
            ):
                break
            in_core = in_core | found.touched
            recipe = self.recorded(order, in_core)
            if recipe and recipe.core_size > LARGE_CORE:
                break
        return recipe

    def recorded(self, order: np.ndarray, in_core: np.ndarray) -> Recipe | None:
        recording = Recording(self.layout)
        if not recording.add_replay(order, in_core):
            return None
        recipe = recording.recipe()
        return recipe if len(recipe.make["tape"]["steps"]) <= 2 * LONGEST_TAPE else None

    def _pivot_order(self) -> np.ndarray | None:
        """The row and variable of each step of the nominal basis's LU, unless it is singular."""
        order = np.full((2, self.layout.m), -1, np.int32)
        recipe = Recording(self.layout, nominal=True).recipe()
        arguments = {"make": recipe.make, "solve": recipe.solve, "order": order}
        self.engine.launch("Order", "double", 1, arguments)
        return order if order[0, 0] >= 0 else None

    def round(self, recipe: Recipe, copies: range, *, keep: bool) -> Round:
        layout = self.layout
        rows = pilot_copies(layout.job, copies)
        copies = copies[: len(rows)]
        tasks = -(-len(copies) // TILE)
        arguments: Struct = {
            "range": copy_range(layout.job, copies, TILE, rows),
            "make": recipe.make,
            "solve": recipe.solve,
            "status": np.empty(len(copies), np.int8),
            "x": np.empty((len(copies) if keep else 0, layout.n)),
            "missed": np.empty(len(copies), np.int8),
            "touched": np.zeros((tasks, layout.n + layout.m), np.int32),
        }
        self.engine.launch("Pilot", "double", tasks, arguments)
        optima = arguments["x"][arguments["status"] == OPTIMAL] if keep else []
        return Round(
            touched=arguments["touched"].any(axis=0),
            missed=rows[arguments["missed"] != 0],
            optimum=optima[0].copy() if len(optima) else None,
        )
