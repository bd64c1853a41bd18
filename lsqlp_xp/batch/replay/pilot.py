"""Solves a few copies, and notes which variables pivot and why copies are infeasible.

The pilot is always the same copies, so a copy's result never depends on which others
were solved before it.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, ints, packed
from ...models.status import OPTIMAL
from ...uncertainty.draws import signed
from ..job import Copies, Job
from .layout import Layout
from .proofs import KnownProofs
from .tape import LONGEST_TAPE, Recipe, Recording

PILOT_ROUNDS = (range(32), range(32, 256), range(256, 1280))
TILE = 16
# The copies of a core with more entries are slow, and its misses no slower. The pilot ends early.
LARGE_CORE = 20_000
WORTH_ANOTHER_ROUND = 0.003  # the share of copies that miss the core
WORTH_KNOWING = 0.01  # the share that miss it, and have a short proof


def copy_range(job: Job, copies: Copies, tile: int) -> Struct:
    """The `CopyRange` of arguments.h."""
    noise = job.perturbation
    if isinstance(copies, range):
        first = copies.start
        places = None
        rows = np.arange(first, copies.stop if noise.undrawn_count or job.is_listed else 0)
    else:
        first = int(copies.min())
        places = ints(copies - first)
        rows = copies
    return {
        "seed": signed(job.seed),
        "first": first,
        "copies": len(copies),
        "tile": tile,
        "places": places,
        "table": packed(np, noise.undrawn(job.seed, rows)) if len(rows) else None,
        "invalid": None if noise.table is None else noise.invalid[rows].astype(np.int8),
    }


# A recipe, and a point about which to sum x. That is a copy's optimum, so the sums do not cancel
# even if no copy is near the model's.
PilotResult = tuple[Recipe, np.ndarray]


@dataclass
class Round:
    touched: np.ndarray  # for each variable
    missed: np.ndarray  # the indices of those copies
    optimum: np.ndarray | None  # of the first copy that has one, if x was kept
    farkas: np.ndarray  # a row for each copy, if they were kept; NaN unless it is infeasible


def pilot_copies(job: Job, copies: range) -> np.ndarray:
    """A table may be sorted, so the pilot takes its rows from all over it."""
    if (table := job.perturbation.table) is None:
        return np.arange(copies.start, min(copies.stop, job.perturbation.count or copies.stop))
    scattered = np.argsort(np.arange(len(table)) * 0.6180339887498949 % 1)
    return scattered[copies.start : copies.stop]


class Pilot:
    def __init__(self, layout: Layout, threads: int) -> None:
        self.layout = layout
        self.engine = Engine.on_host(threads)
        self.in_core = np.zeros(layout.n + layout.m, bool)
        self.proofs = KnownProofs(layout, self.engine)
        self._shared = Recording(layout)  # what every recipe begins with
        self._has_basis = False

    def fly(self) -> PilotResult:
        plain = self._shared.recipe()
        copies = pilot_copies(self.layout.job, PILOT_ROUNDS[0])
        first = self.round(plain, copies, keep=True, keep_proofs=True)
        nominal = np.nan_to_num(self.layout.job.nominal.x)
        centre = nominal if first.optimum is None else first.optimum
        return self._with_core(self._unproved(copies, first).touched) or plain, centre

    def _with_core(self, touched: np.ndarray) -> Recipe | None:
        recipe = self.grown(touched)
        job = self.layout.job
        count = job.perturbation.count
        last = 2 if self.layout.for_gpu else None  # a GPU goes on by itself, for less
        for copies in PILOT_ROUNDS[1:last]:
            if recipe is None or (count is not None and 2 * copies.stop > count):
                break
            indices = pilot_copies(job, copies)
            plain = self.round(recipe, indices, keep_proofs=True)
            found = self._unproved(indices, plain)
            are_few = len(found.missed) < WORTH_ANOTHER_ROUND * len(copies)
            if found is plain and (are_few or not self.is_new(found)):
                break
            recipe = self.grown(found.touched)
            if recipe and recipe.core_size > LARGE_CORE:
                break
        return recipe

    def _unproved(self, copies: np.ndarray, found: Round) -> Round:
        """If its misses teach new proofs, they are solved again. What is proved needs no core."""
        known = len(self.proofs.all)
        farkas = found.farkas[np.isin(copies, found.missed)]
        is_wiser = self.proofs.learn(found.missed, farkas, WORTH_KNOWING * len(copies))
        if not is_wiser or not (recipe := self.grown(self.in_core)):
            return found
        again = self.round(recipe, found.missed, keep_proofs=True)
        self.proofs.forget_unused(again.farkas, known)
        return again

    def is_new(self, found: Round) -> bool:
        return bool((found.touched & ~self.in_core).any())

    def grown(self, touched: np.ndarray) -> Recipe | None:
        """With these variables in the core too."""
        self.in_core = self.in_core | touched
        return None if self._order is None else self.recorded(self._order, self.in_core)

    def recorded(self, order: np.ndarray, in_core: np.ndarray) -> Recipe | None:
        """The `order` is the same in each call, so all before the core is recorded once."""
        if not self._has_basis:
            self._shared.add_basis(order)
            self._has_basis = True
        recording = self._shared.copy()
        if not recording.add_core(in_core):
            return None
        recording.add_proofs(self.proofs.all)
        recipe = recording.recipe()
        return recipe if len(recipe.make["tape"]["steps"]) <= 2 * LONGEST_TAPE else None

    @functools.cached_property
    def _order(self) -> np.ndarray | None:
        """The row and variable of each step of the nominal basis's LU, unless it is singular."""
        order = np.full((2, self.layout.m), -1, np.int32)
        recipe = Recording(self.layout, nominal=True).recipe()
        arguments = {"make": recipe.make, "solve": recipe.solve, "order": order}
        self.engine.launch("Order", "double", 1, arguments)
        return order if order[0, 0] >= 0 else None

    def round(
        self,
        recipe: Recipe,
        copies: np.ndarray,
        *,
        keep: bool = False,
        keep_proofs: bool = False,
        tile: int = TILE,
    ) -> Round:
        layout = self.layout
        tasks = -(-len(copies) // tile)
        arguments: Struct = {
            "range": copy_range(layout.job, copies, tile),
            "make": recipe.make,
            "solve": recipe.solve,
            "status": np.empty(len(copies), np.int8),
            "x": np.empty((len(copies) if keep else 0, layout.n)),
            "farkas": np.empty((len(copies) if keep_proofs else 0, layout.m)),
            "missed": np.empty(len(copies), np.int8),
            "touched": np.zeros((tasks, layout.n + layout.m), np.int32),
        }
        self.engine.launch("Pilot", "double", tasks, arguments)
        optima = arguments["x"][arguments["status"] == OPTIMAL] if keep else []
        return Round(
            touched=arguments["touched"].any(axis=0),
            missed=copies[arguments["missed"] != 0],
            optimum=optima[0].copy() if len(optima) else None,
            farkas=arguments["farkas"],
        )
