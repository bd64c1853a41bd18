"""Solves each copy from the basis of the nearest earlier one, unless a known basis still holds.

The library fills in generations: copies 2^k to 2^(k+1) - 1 see only the first 2^k. So a copy's
result depends on no chunk, thread or worker. A runner that begins in the middle, or skips ahead,
first solves the copies that the library lacks.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ...kernels.engine import Engine
from ...models.status import INFEASIBLE, NUMERICAL, OPTIMAL
from ...solvers.base.instances import Answers
from ...solvers.base.options import Options
from ...solvers.base.state import mapped
from ...solvers.forms import takes_sparse
from ...uncertainty.perturbation import Perturbation
from ...uncertainty.slopes import objective_slopes
from ..general import GeneralRoute
from ..job import Job
from ..replay.launch import Launch
from ..replay.layout import Layout
from ..replay.tape import Recording
from ..tally import Chunk
from ..watch import TOLERANCE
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
    if computed is None or not computed.sample.input_count or engine.is_gpu:
        return False
    return takes_sparse(job.model, job.method, Options(engine, None, TOLERANCE))


def _finite(features: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(features), features, 0.0)


def _bend(sample: Perturbation) -> int:
    """A minimum is convex in the limits, and concave in the costs."""
    if sample.moves("A"):
        return 0
    return sample.moves(*sample.model.kind.limits) - sample.moves("c")


class LibraryRoute:
    def __init__(self, job: Job, engine: Engine, mixed_precision: bool) -> None:
        assert job.perturbation.computed
        self.job = job
        self.engine = engine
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

    def _parts(self, copies: range) -> Iterator[Chunk]:
        while not self.is_full and self.stock.copies < copies.start:
            self._next(range(self.stock.copies, copies.start))
        while copies:
            chunk = self._next(copies)
            yield chunk
            copies = copies[len(chunk.status) :]

    def _next(self, copies: range) -> Chunk:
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
        surveys = is_worth_it and can_have_regions(self.layout)
        stock.unpivoted = 0
        self.shelves.append(Shelf(stock, self.spread, self.bend, surveys=surveys))
        most = MOST_MEMBERS_WITH_REGIONS if surveys else MOST_MEMBERS
        self.is_full = stock.copies >= most or 2 * stock.bytes > MOST_BYTES
        if self.shelves[-1].regions:
            self.length = max(min(stock.copies, LOOKUP_LENGTH), self.sparse.length)

    def _solve(self, copies: range, shelf: Shelf, is_stocked: bool) -> Chunk:
        index = np.arange(copies.start, copies.stop)
        features = self.job.perturbation.undrawn(self.job.seed, index)
        assert features is not None
        features = _finite(features[:, : self.typical.shape[1]])
        members = np.full(len(copies), NO_BASIS)
        chunk = None
        left = np.arange(len(copies))
        if shelf.regions:
            chunk, members = self._look_up(copies, shelf, shelf.candidates(features, TRIES))
            left = np.flatnonzero(chunk.status == NUMERICAL)
        unpivoted = len(copies) - len(left)

        for first in range(0, len(left), self.sparse.length):
            own = left[first : first + self.sparse.length]
            batch, found = self.sparse.solve(index[own], shelf.starts(features[own]))
            counted = self.sparse.counted(index[own], batch, found)
            if chunk is None:
                chunk = counted
            else:
                chunk.mend(own, counted)
            if is_stocked:
                unpivoted += int(np.count_nonzero(found.nit == 0))
                members[own] = self._shelved(found, features[own], shelf.surveys)
        if is_stocked:
            self.stock.points.append(features)
            self.stock.members.append(members)
            self.stock.copies += len(copies)
            self.stock.unpivoted += unpivoted
        assert chunk is not None
        return chunk

    def _look_up(self, copies: range, shelf: Shelf, near: np.ndarray) -> tuple[Chunk, np.ndarray]:
        """Also the number of each copy's entry."""
        solve = {
            "tol": TOLERANCE,
            "units": self.job.units,
            "regions": shelf.packed,
            "tries": near.shape[1],
            "candidates": near,
            "found": np.empty(len(copies), np.int32),
        }
        chunk = self.launch.run("Region", "double", solve, copies, TILE)
        return chunk, shelf.entry_of_region[solve["found"]]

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
        return Layout(self.job)

    @functools.cached_property
    def surveyor(self) -> Surveyor:
        return Surveyor(self.layout, self.engine, self.typical)

    @functools.cached_property
    def launch(self) -> Launch:
        """x is summed about the first region's own, which is a copy's optimum."""
        n = self.layout.n
        first = next(own.region for own in self.stock.entries if own.region)
        centre = np.zeros(n + self.layout.m)
        centre[first.entry] = first.answer[:, 0]
        return Launch(self.job, self.engine, Recording(self.layout).recipe(), centre[:n])
