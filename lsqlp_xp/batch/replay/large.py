"""The route of a large linear program: the core where it pays, and else the sparse simplex.

The first copies always take the sparse simplex, so a small study needs no pilot. For the later
ones a fixed pilot decides, so no copy's result depends on which others are solved.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ...kernels.engine import Engine
from ...models.status import INVALID, OPTIMAL
from ...solvers.base.instances import Programs
from ...solvers.lp.launches import sparse_batch
from ..chunk import Chunk
from ..general import GeneralRoute
from ..job import Job, pieces
from .layout import Layout
from .pilot import Pilot, PilotResult, pilot_copies
from .route import ReplayRoute, usual_length
from .tape import Recipe

FIRST_REPLAYED = 64  # the index of the first copy that may take the core
LARGE_PILOT_ROUNDS = (range(24), range(24, 88), range(88, 280))
FEW_MISSES = 0.05  # of the copies. With fewer, the pilot ends.
TOO_MANY_MISSES = 0.6
LARGEST_CORE = 250_000  # entries


class LargeRoute:
    def __init__(self, job: Job, engine: Engine, mixed_precision: bool) -> None:
        self.job = job
        self.engine = engine
        self.sparse = GeneralRoute(job, engine, False)
        self.length = usual_length(job)

    def run(self, copies: range) -> Chunk:
        return Chunk.joined(self._parts(copies))

    def _parts(self, copies: range) -> Iterator[Chunk]:
        late = copies[max(FIRST_REPLAYED - copies.start, 0) :]
        replay = self.replay if late else None
        early = copies[: len(copies) - len(late)] if replay else copies
        yield from map(self.sparse.run, pieces(early, self.sparse.length))
        if replay:
            yield replay.run(late)

    @functools.cached_property
    def replay(self) -> ReplayRoute | None:
        flown = self._fly()
        return ReplayRoute(self.job, self.engine, False, flown) if flown else None

    def _fly(self) -> PilotResult | None:
        """The sparse simplex solves what the core misses, and what it changed joins the core."""
        pilot = Pilot(Layout(self.job), self.engine.threads)
        order = self._pivot_order(pilot.layout)
        if order is None:
            return None
        in_core, centre = self._changes(pilot_copies(self.job, LARGE_PILOT_ROUNDS[0]))
        for copies in LARGE_PILOT_ROUNDS[1:]:
            recipe = self._recorded(pilot, order, in_core)
            if recipe is None:
                return None
            if not self._has(copies):
                return recipe, centre
            missed = pilot.round(recipe, pilot_copies(self.job, copies)).missed
            if len(missed) <= FEW_MISSES * len(copies):
                return recipe, centre
            if copies is LARGE_PILOT_ROUNDS[-1] and len(missed) > TOO_MANY_MISSES * len(copies):
                return None
            grown = in_core | self._changes(missed)[0]
            if (grown == in_core).all():  # then it is rounding error that they fail on
                return (recipe, centre) if len(missed) <= TOO_MANY_MISSES * len(copies) else None
            in_core = grown
        recipe = self._recorded(pilot, order, in_core)
        return (recipe, centre) if recipe else None

    def _has(self, copies: range) -> bool:
        count = self.job.perturbation.count
        return count is None or count >= copies.stop

    def _recorded(self, pilot: Pilot, order: np.ndarray, in_core: np.ndarray) -> Recipe | None:
        rows = np.count_nonzero(in_core & (pilot.layout.start == 0))
        is_too_large = rows * (np.count_nonzero(in_core) - rows) > LARGEST_CORE
        return None if is_too_large else pilot.recorded(order, in_core)

    def _changes(self, copies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variables that stand elsewhere than at the nominal basis in some of these copies,
        and one copy's optimum."""
        nominal = self.job.nominal
        changed = np.zeros(len(nominal.basis), bool)
        optima = []
        for some in pieces(copies, self.sparse.length):
            _, found = self.sparse.solve(some)
            changed |= (found.basis[found.status != INVALID] != nominal.basis).any(axis=0)
            optima += list(found.x[found.status == OPTIMAL][:1])
        return changed, optima[0] if optima else np.nan_to_num(nominal.x)

    def _pivot_order(self, layout: Layout) -> np.ndarray | None:
        """The row and variable of each step of the nominal basis's LU, unless it is singular."""
        vector = self.job.perturbation.nominal
        order = np.full((2, layout.m), -1, np.int32)
        lp = Programs.of({name: vector[name][None] for name in vector.parts} | {"A": vector.matrix})
        arguments = {
            "programs": sparse_batch(lp),
            "at": {"basis": layout.start, "scale_factors": self.job.scale_factors},
            "order": order,
        }
        self.engine.launch("SparseOrder", "double", 1, arguments)
        return order if order[0, 0] >= 0 else None
