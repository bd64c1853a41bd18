"""The `BatchSolver` that looks each copy up in a basis pool, or else starts it from a near basis.

A copy's *features* are the inputs that its numbers depend on linearly, which are mostly its
parameters. A basis's *critical region* is the set of features for which that basis is optimal. To
*look a copy up* is to find a region that holds it, which gives its answer without a pivot.

The pool fills in *generations*. Generation 0 has the copies 0 to 3, and each later one is as large
as all before it: 4 to 7, 8 to 15, and so on. A copy sees only the bases of earlier generations, so
its result depends on no chunk, thread or worker. A solver that is asked for later copies first
solves the earlier ones that the pool still lacks.

The pool is always filled with any committed variables at the values that the ensemble has. Its
regions hold only there, so under other `fixed` values its bases serve as starts.
"""

import bisect
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...models.status import INFEASIBLE, OPTIMAL
from ...solvers.base.instances import Answers
from ...solvers.base.options import Options
from ...solvers.base.state import mapped
from ...solvers.sparsity import takes_sparse
from ...uncertainty.perturbation.base import Perturbation
from ...uncertainty.perturbation.parametric import ParametricPerturbation
from ...uncertainty.slopes import objective_slopes
from ..ensemble import Ensemble
from ..general import GeneralSolver
from ..replay.launch import Launch
from ..replay.layout import ProgramLayout
from ..replay.numbers import KernelSetup, NumberTape
from ..results import Batch
from ..solver import Copies, Want, indices_of, pieces
from .bases import NO_BASIS, BasisPool, PoolSnapshot
from .regions import RegionBuilder, can_have_regions

FIRST_GENERATION = 4  # This many copies start from the nominal basis.
# The pool is full at this many copies or bytes. Copies come more cheaply where it has regions.
MOST_MEMBERS = 1 << 12
MOST_MEMBERS_WITH_REGIONS = 1 << 14
MOST_BYTES = 64_000_000
LEAST_BEFORE_REGIONS = 16  # Fewer copies than this say too little about whether regions will pay.
WORTH_REGIONS = 0.25  # Bases get regions once this share of a generation has needed no pivot.
TRIES = 12  # A copy is sought in the regions of this many nearest members.
LOOKUP_LENGTH = 4096  # One launch looks up at most this many copies.
TILE = 256  # One task of that launch takes this many.


def applies(ensemble: Ensemble, *, on_gpu: bool) -> bool:
    """Returns whether parameters move a model that the sparse simplex solves. A GPU can only look
    copies up, so it also needs regions."""
    perturbation = ensemble.perturbation
    if not isinstance(perturbation, ParametricPerturbation) or not perturbation.typical.host_width:
        return False
    on_host = Options(Engine.on_host(), None, ensemble.tol)
    is_sparse = takes_sparse(ensemble.model, ensemble.method, on_host)
    return is_sparse and (not on_gpu or can_have_regions(perturbation))


def _finite(features: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(features), features, 0.0)


def _convexity(perturbation: Perturbation) -> int:
    """Returns 1 if only limits move, since a minimum is convex in those, and -1 if only costs move,
    since it is concave in those. Otherwise it returns 0."""
    if perturbation.moves("A"):
        return 0
    return perturbation.moves(*perturbation.model.kind.limits) - perturbation.moves("c")


class PoolSolver:
    """Solves copies of a sparse program under named parameters, on the CPU.

    `snapshots` has the pool as each generation sees it. Once the pool `is_full`, the last snapshot
    serves all later copies. `centre` is the point about which the kernel sums x. It is a copy's
    optimum, so that the variances lose no digits, and is None until a region has an optimum.
    """

    is_thread_safe = False

    def __init__(self, ensemble: Ensemble, engine: Engine, *, for_gpu: bool = False) -> None:
        assert isinstance(ensemble.perturbation, ParametricPerturbation)
        self.ensemble = ensemble
        self.engine = engine
        self.for_gpu = for_gpu
        self.fallback = GeneralSolver(ensemble, engine)
        self.length = self.fallback.length
        self.typical = ensemble.perturbation.typical
        self.spread = _finite(self.typical.table).std(axis=0)
        self.centre: np.ndarray | None = None
        self._empty_pool()

    def _empty_pool(self) -> None:
        self.pool = BasisPool()
        self.snapshots = [self._snapshot(adds_regions=False)]
        self.is_full = False

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        def parts(left: Copies) -> Iterator[Batch]:
            while len(left):
                yield (batch := self.solve_prefix(left, fixed, want))
                left = left[len(batch.status) :]

        return Batch.joined(parts(copies))

    def can_look_up(self, fixed: np.ndarray | None, want: Want) -> bool:
        """Returns whether the regions can answer such a call."""
        commitment = self.ensemble.commitment
        is_moved = commitment and fixed is not None and (fixed != commitment.values).any()
        return not (is_moved or want.bases)

    def solve_prefix(self, copies: Copies, fixed: np.ndarray | None, want: Want) -> Batch:
        """Solves the longest prefix of `copies` that can go in one step, and returns its results.
        Such a prefix sees one snapshot, and is either all new to the pool or all known to it."""
        first = int(copies[0])
        generation = (first // FIRST_GENERATION).bit_length()
        end = FIRST_GENERATION << generation
        generation_start = end // 2 if generation else 0
        can_look_up = self.can_look_up(fixed, want)
        # The pool takes copies only in order, and only at the ensemble's own fixed values.
        may_fill = can_look_up and isinstance(copies, range)
        self.fill_up_to(first if may_fill else generation_start)
        fills = may_fill and not self.is_full and first == self.pool.copies
        if not self.is_full or generation < len(self.snapshots) - 1:
            is_repeat = may_fill and first < self.pool.copies
            stop = min(end, self.pool.copies) if is_repeat else end
            copies = copies[: bisect.bisect_left(copies, stop)]
        snapshot = self.snapshots[min(generation, len(self.snapshots) - 1)]
        if not can_look_up:
            indices = indices_of(copies[: self.fallback.length])
            return self.pivoted(indices, self.features(indices), snapshot, fixed, want)
        copies = copies[: LOOKUP_LENGTH if snapshot.regions else self.fallback.length]
        try:
            batch = self._looked_up_or_pivoted(copies, snapshot, want, fills=fills)
            if fills and self.pool.copies == end:
                self._close_generation()
        except MemoryError:
            if fills:  # The caller will try fewer copies, and the pool may be half updated.
                self._empty_pool()
            raise
        return batch

    def fill_up_to(self, stop: int) -> None:
        """Solves the copies before `stop` that the pool lacks, unless it is full."""
        while not self.is_full and self.pool.copies < stop:
            self.solve_prefix(range(self.pool.copies, stop), None, Want())

    def _snapshot(self, *, adds_regions: bool) -> PoolSnapshot:
        convexity = _convexity(self.typical)
        return PoolSnapshot(self.pool, self.spread, convexity, adds_regions=adds_regions)

    def _close_generation(self) -> None:
        pool = self.pool
        size = pool.copies // 2 if len(self.snapshots) > 1 else pool.copies
        is_worth_it = pool.unpivoted >= WORTH_REGIONS * size and pool.copies >= LEAST_BEFORE_REGIONS
        adds_regions = is_worth_it and can_have_regions(self.ensemble.perturbation)
        pool.unpivoted = 0
        self.snapshots.append(self._snapshot(adds_regions=adds_regions))
        most = MOST_MEMBERS_WITH_REGIONS if adds_regions else MOST_MEMBERS
        # The next generation is as large as all before it, so it could double the bytes.
        self.is_full = pool.copies >= most or 2 * (pool.bytes + pool.region_bytes) > MOST_BYTES
        if self.snapshots[-1].regions:
            self.length = max(min(pool.copies, LOOKUP_LENGTH), self.fallback.length)
        optimal = [r for r in self.snapshots[-1].regions.values() if r.status == OPTIMAL]
        if optimal and self.centre is None:
            m, n = self.ensemble.model.shape
            answer = np.zeros(n + m)
            answer[optimal[0].entry] = optimal[0].answer[:, 0]
            self.centre = answer[:n]
            for name in ("setup", "_launch"):  # These are made again, with the centre.
                vars(self).pop(name, None)

    def features(self, copies: np.ndarray) -> np.ndarray:
        inputs = self.ensemble.perturbation.host_inputs(self.ensemble.seed, copies)
        return _finite(inputs[:, : self.typical.host_width])

    def _looked_up_or_pivoted(
        self, copies: Copies, snapshot: PoolSnapshot, want: Want, *, fills: bool
    ) -> Batch:
        """Looks the copies up, and pivots for those in no region. If it `fills` the pool, they all
        become members."""
        indices = indices_of(copies)
        features = self.features(indices)
        basis_of_copy = np.full(len(copies), NO_BASIS)
        batch = None
        left = np.arange(len(copies))
        if snapshot.regions:
            candidates = snapshot.candidates(features, TRIES)
            batch, basis_of_copy = self.look_up(copies, snapshot, candidates, want)
            left = batch.unsettled()

        def add_to_pool(positions: np.ndarray, answers: Answers) -> None:
            self.pool.unpivoted += int(np.count_nonzero(answers.nit == 0))
            solved = left[positions]
            basis_of_copy[solved] = self._add_bases(answers, features[solved], snapshot)

        if len(left):
            visit = add_to_pool if fills else None
            pivoted = self.pivoted(indices[left], features[left], snapshot, None, want, visit)
            if batch is None:
                batch = pivoted
            else:
                batch.mend(left, pivoted)
        if fills:
            self.pool.features.append(features)
            self.pool.basis_of_copy.append(basis_of_copy)
            self.pool.copies += len(copies)
            self.pool.unpivoted += len(copies) - len(left)
        assert batch is not None
        return batch

    def pivoted(
        self,
        copies: np.ndarray,
        features: np.ndarray,
        snapshot: PoolSnapshot,
        fixed: np.ndarray | None,
        want: Want,
        visit: Callable[[np.ndarray, Answers], None] | None = None,
    ) -> Batch:
        """Solves copies by the sparse simplex, each from a near basis. `visit` is called with the
        positions of some of them among `copies`, and with their full answers."""

        def solved(positions: np.ndarray) -> Batch:
            starts = snapshot.starts(features[positions])
            arrays, answers = self.fallback.answers(copies[positions], fixed, starts)
            if visit:
                visit(positions, answers)
            return self.fallback.results(copies[positions], arrays, answers, want)

        return Batch.joined(map(solved, pieces(np.arange(len(copies)), self.fallback.length)))

    def look_up(
        self, copies: Copies, snapshot: PoolSnapshot, candidates: np.ndarray, want: Want
    ) -> tuple[Batch, np.ndarray]:
        """Looks each copy up among its candidate regions. Returns the results, in which a copy that
        lies in none is unsettled, and the index of the basis that solved each copy."""
        solve = lookup_arguments(self.engine, snapshot.packed, candidates)
        batch = self._launch.run(copies, None, want, TILE, solve=solve)
        return batch, snapshot.basis_of_region[solve["region_of_copy"]]

    def _add_bases(
        self, answers: Answers, features: np.ndarray, snapshot: PoolSnapshot
    ) -> np.ndarray:
        """Adds the new bases of some copies to the pool, and returns the index of each copy's."""
        pool = self.pool
        basis_of_copy = np.full(len(features), NO_BASIS)
        tangents = self._tangents(answers)
        lacking_region: dict[int, int] = {}  # This maps such a basis to its first copy here.
        has_farkas_vector = (answers.status == INFEASIBLE) & (answers.crossed < 0)
        for k in np.flatnonzero((answers.status == OPTIMAL) | has_farkas_vector).tolist():
            index = pool.add(answers.basis[k], int(answers.status[k]), features[k], tangents[k])
            basis_of_copy[k] = index
            if snapshot.adds_regions and pool.bases[index].region is None:
                lacking_region.setdefault(index, k)
        if lacking_region and pool.region_bytes < MOST_BYTES:
            chosen = np.array(list(lacking_region.values()))
            regions = self._builder.regions(mapped(lambda v: v[chosen], answers), features[chosen])
            for index, region in zip(lacking_region, regions, strict=True):
                if pool.region_bytes < MOST_BYTES:
                    pool.bases[index].region = region
                    pool.region_bytes += region.bytes
        return basis_of_copy

    def _tangents(self, answers: Answers) -> np.ndarray:
        """Returns each copy's `PooledBasis.tangent`."""
        terms = self.typical.terms
        effects = objective_slopes(self.typical, answers, terms.place) * terms.weight
        slopes = [np.bincount(terms.input, row, len(self.spread)) for row in effects]
        return self.ensemble.sense * np.column_stack([answers.fun, slopes])

    @cached_property
    def _layout(self) -> ProgramLayout:
        return ProgramLayout(self.ensemble, for_gpu=self.for_gpu)

    @cached_property
    def _builder(self) -> RegionBuilder:
        return RegionBuilder(self._layout, self.engine, self.typical.table)

    @cached_property
    def _launch(self) -> Launch:
        return Launch(self.ensemble, self.engine, self.setup)

    @cached_property
    def setup(self) -> KernelSetup:
        """The setup of the kernel that looks copies up."""
        centre = np.zeros(self.ensemble.model.shape[1]) if self.centre is None else self.centre
        solve = {
            "tol": self.ensemble.tol,
            "target": self.ensemble.target_near(self.ensemble.tol),
            "scale_factors": self.ensemble.scale_factors,
        }
        return NumberTape(self._layout).compiled("Region", solve, centre)


def lookup_arguments(engine: Engine, regions: Struct, candidates: np.ndarray) -> Struct:
    """Returns the fields of `LookupArguments` that differ between launches. The `regions` must be
    on the engine's device."""
    return {
        "regions": regions,
        "tries": candidates.shape[1],
        "candidates": engine.put(candidates),
        "region_of_copy": engine.kernels.xp.empty(len(candidates), np.int32),
    }
