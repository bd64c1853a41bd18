"""Solves each copy from the basis of the nearest earlier one, unless a known basis still holds.

The library fills in generations: copies 2^k to 2^(k+1) - 1 see only the first 2^k. So a copy's
result depends on no chunk, thread or worker. A runner that begins in the middle, or skips ahead,
first solves the copies that the library lacks.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...models.status import INFEASIBLE, OPTIMAL
from ...solvers.base.instances import Answers
from ...solvers.base.options import Options
from ...solvers.base.state import mapped
from ...solvers.sparsity import takes_sparse
from ...uncertainty.perturbation import Perturbation
from ...uncertainty.slopes import objective_slopes
from ..chunk import Chunk
from ..general import GeneralRoute
from ..job import Job, pieces
from ..monitoring import TOLERANCE
from ..replay.launch import Launch
from ..replay.layout import Layout
from ..replay.pilot import PilotResult
from ..replay.tape import Recording
from .regions import Surveyor, can_have_regions
from .shelf import NO_BASIS, Shelf, Stock

FIRST_GENERATION = 4  # copies, which start from the nominal basis
MOST_MEMBERS = 1 << 12
MOST_MEMBERS_WITH_REGIONS = 1 << 14  # since those come cheaply
MOST_BYTES = 64_000_000
WORTH_SURVEYING = 0.25  # the share of a generation that needed no pivot
TRIES = 12  # the nearest members, in whose regions a copy is sought
TILE = 256
LOOKUP_LENGTH = 4096


def applies(job: Job, engine: Engine) -> bool:
    computed = job.perturbation.computed
    if computed is None or not computed.sample.input_count:
        return False
    if not takes_sparse(job.model, job.method, Options(Engine.on_host(), None, TOLERANCE)):
        return False
    return not engine.is_gpu or can_have_regions(job.perturbation)


def _finite(features: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(features), features, 0.0)


def _bend(sample: Perturbation) -> int:
    """A minimum is convex in the limits, and concave in the costs."""
    if sample.moves("A"):
        return 0
    return sample.moves(*sample.model.kind.limits) - sample.moves("c")


class LibraryRoute:
    def __init__(
        self, job: Job, engine: Engine, mixed_precision: bool, *, for_gpu: bool = False
    ) -> None:
        assert job.perturbation.computed
        self.job = job
        self.engine = engine
        self.for_gpu = for_gpu
        self.sparse = GeneralRoute(job, engine, False)
        self.length = self.sparse.length
        self.sample = job.perturbation.computed.sample
        assert self.sample.table is not None
        self.typical = self.sample.table
        self.stock = Stock()
        self.spread = _finite(self.typical).std(axis=0)
        self.bend = _bend(self.sample)
        self.shelves = [Shelf(self.stock, self.spread, self.bend, surveys=False)]  # by generation
        self.is_full = False

    def run(self, copies: range) -> Chunk:
        return Chunk.joined(self._parts(copies))

    def catch_up(self, first: int) -> None:
        while not self.is_full and self.stock.copies < first:
            self.next_part(range(self.stock.copies, first))

    def _parts(self, copies: range) -> Iterator[Chunk]:
        self.catch_up(copies.start)
        while copies:
            chunk = self.next_part(copies)
            yield chunk
            copies = copies[len(chunk.status) :]

    def next_part(self, copies: range) -> Chunk:
        """Of as many of the first copies as go together."""
        generation = (copies.start // FIRST_GENERATION).bit_length()
        end = FIRST_GENERATION << generation
        shelf = self.shelves[min(generation, len(self.shelves) - 1)]
        is_stocked = not self.is_full and copies.start == self.stock.copies
        if not self.is_full or generation < len(self.shelves) - 1:
            is_behind = copies.start < self.stock.copies
            copies = copies[: min(end, self.stock.copies if is_behind else end) - copies.start]
        copies = copies[: LOOKUP_LENGTH if shelf.regions else self.sparse.length]
        chunk = self._solve(copies, shelf, is_stocked)
        if is_stocked and copies.stop == end:
            self._close_generation(shelf)
        return chunk

    def _close_generation(self, last: Shelf) -> None:
        stock = self.stock
        size = stock.copies // 2 if len(self.shelves) > 1 else stock.copies
        is_worth_it = stock.unpivoted >= WORTH_SURVEYING * size and stock.copies >= 16
        surveys = is_worth_it and can_have_regions(self.job.perturbation)
        stock.unpivoted = 0
        self.shelves.append(Shelf(stock, self.spread, self.bend, surveys=surveys))
        most = MOST_MEMBERS_WITH_REGIONS if surveys else MOST_MEMBERS
        self.is_full = stock.copies >= most or 2 * stock.bytes > MOST_BYTES
        if self.shelves[-1].regions:
            self.length = max(min(stock.copies, LOOKUP_LENGTH), self.sparse.length)

    def features(self, copies: np.ndarray) -> np.ndarray:
        features = self.job.perturbation.undrawn(self.job.seed, copies)
        assert features is not None
        return _finite(features[:, : self.typical.shape[1]])

    def _solve(self, copies: range, shelf: Shelf, is_stocked: bool) -> Chunk:
        index = np.arange(copies.start, copies.stop)
        features = self.features(index)
        members = np.full(len(copies), NO_BASIS)
        chunk = None
        left = np.arange(len(copies))
        if shelf.regions:
            chunk, members = self.look_up(copies, shelf, shelf.candidates(features, TRIES))
            left = chunk.unsettled()

        def shelve(own: np.ndarray, found: Answers) -> None:
            self.stock.unpivoted += int(np.count_nonzero(found.nit == 0))
            members[left[own]] = self._shelved(found, features[left[own]], shelf.surveys)

        if len(left):
            again = self.pivoted(index[left], features[left], shelf, shelve if is_stocked else None)
            if chunk is None:
                chunk = again
            else:
                chunk.mend(left, again)
        if is_stocked:
            self.stock.points.append(features)
            self.stock.members.append(members)
            self.stock.copies += len(copies)
            self.stock.unpivoted += len(copies) - len(left)
        assert chunk is not None
        return chunk

    def pivoted(
        self,
        copies: np.ndarray,
        features: np.ndarray,
        shelf: Shelf,
        visit: Callable[[np.ndarray, Answers], None] | None = None,
    ) -> Chunk:
        """By the sparse simplex. `visit` sees some places among these copies, and their answers."""

        def solved(own: np.ndarray) -> Chunk:
            batch, found = self.sparse.solve(copies[own], shelf.starts(features[own]))
            if visit:
                visit(own, found)
            return self.sparse.counted(copies[own], batch, found)

        return Chunk.joined(map(solved, pieces(np.arange(len(copies)), self.sparse.length)))

    def regions_of(self, shelf: Shelf) -> Struct:
        """The part of `LookupArguments` that all copies share."""
        return {"tol": TOLERANCE, "scale_factors": self.job.scale_factors, "regions": shelf.packed}

    def look_up(self, copies: range, shelf: Shelf, near: np.ndarray) -> tuple[Chunk, np.ndarray]:
        """Also the number of each copy's entry."""
        found = np.empty(len(copies), np.int32)
        own = {"tries": near.shape[1], "candidates": near, "found": found}
        chunk = self.launch.run("Region", "double", self.regions_of(shelf) | own, copies, TILE)
        return chunk, shelf.entry_of_region[found]

    def _shelved(self, found: Answers, features: np.ndarray, surveys: bool) -> np.ndarray:
        """Adds the new bases to the stock, and returns the number of each copy's."""
        stock = self.stock
        numbers = np.full(len(features), NO_BASIS)
        tangents = self._tangents(found)
        unsurveyed: dict[int, int] = {}
        is_proven = (found.status == INFEASIBLE) & (found.crossed < 0)
        for k in np.flatnonzero((found.status == OPTIMAL) | is_proven).tolist():
            number = stock.add(found.basis[k], int(found.status[k]), features[k], tangents[k])
            numbers[k] = number
            if surveys and stock.entries[number].region is None:
                unsurveyed.setdefault(number, k)
        if unsurveyed:
            chosen = np.array(list(unsurveyed.values()))
            regions = self.surveyor.regions(mapped(lambda v: v[chosen], found), features[chosen])
            for number, region in zip(unsurveyed, regions, strict=True):
                stock.entries[number].region = region
                stock.bytes += region.bytes
        return numbers

    def _tangents(self, found: Answers) -> np.ndarray:
        terms = self.sample.terms
        effects = objective_slopes(self.sample, found, terms.place) * terms.weight
        slopes = [np.bincount(terms.input, row, len(self.spread)) for row in effects]
        return self.job.sense * np.column_stack([found.fun, slopes])

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout(self.job, for_gpu=self.for_gpu)

    @functools.cached_property
    def surveyor(self) -> Surveyor:
        return Surveyor(self.layout, self.engine, self.typical)

    @functools.cached_property
    def launch(self) -> Launch:
        return Launch(self.job, self.engine, *self.flight)

    @functools.cached_property
    def flight(self) -> PilotResult:
        """x is summed about the first region's own, which is a copy's optimum."""
        n = self.layout.n
        first = next(own.region for own in self.stock.entries if own.region)
        centre = np.zeros(n + self.layout.m)
        centre[first.entry] = first.answer[:, 0]
        return Recording(self.layout).recipe(), centre[:n]
