"""The `BatchSolver` that looks each copy up in a basis pool, or else starts it from a near basis.

A copy's *features* are the inputs that its numbers depend on linearly, which are mostly its
parameters. A basis's *critical region* is the set of features for which that basis is optimal. To
*look a copy up* is to find a region that holds it, which gives its answer without a pivot.

The pool fills in *generations*. Generation 0 has the copies 0 to 3, and each later one adds at
most as many as all before it. A copy sees only the bases of earlier generations, so
its result depends on no chunk, thread or worker. A solver that is asked for later copies first
solves the earlier ones that the pool still lacks.

The pool is always filled with any committed variables at the values that the ensemble has. Its
regions hold only there, so under other `fixed` values its bases serve as starts.
"""

import bisect
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...models.limits import is_large
from ...models.status import INFEASIBLE, OPTIMAL
from ...solvers.base.instances import Answers
from ...solvers.base.options import Options
from ...solvers.sparsity import has_many_rows, takes_sparse
from ...uncertainty.perturbation.base import Perturbation
from ...uncertainty.perturbation.parametric import ParametricPerturbation
from ...uncertainty.slopes import objective_slopes
from ..ensemble import Ensemble
from ..general import GeneralSolver
from ..replay.launch import Launch
from ..replay.layout import ProgramLayout
from ..replay.numbers import KernelSetup, NumberTape
from ..results import Batch
from ..solver import BatchSolver, Copies, Want, indices_of, pieces
from .bases import NO_BASIS, NO_REGION, BasisPool, NearestBases
from .regions import CriticalRegions, can_have_regions, search_tree

# The first generation starts from the nominal basis. Later ones grow more slowly, since all their
# copies that fall into the same new region must be solved.
GENERATION_STARTS = (0, 4, 8, 16, 32, 64, 128, *(k << p for p in range(7, 17) for k in (2, 3)))
# The pool is full at this many copies or bytes. Copies come more cheaply where it has regions.
MOST_MEMBERS = 1 << 12
MOST_MEMBERS_WITH_REGIONS = 1 << 16
MOST_BYTES = 100_000_000
# It is also full once it has so many copies, if this share of a generation has needed no pivot.
LEAST_IF_COMPLETE, COMPLETE = 4096, 0.999
# A small program takes the pool if some copies need this many pivots on average from the nominal
# basis. It returns to the replay after a trial of so many copies, unless regions are worth it then.
PROBES, MANY_PIVOTS, TRIAL = 6, 8, 1024
LEAST_BEFORE_REGIONS = 16  # Fewer copies than this say too little about whether regions will pay.
WORTH_REGIONS = 0.25  # Bases get regions once this share of a generation has needed no pivot.
LOOKUP_LENGTH = 16_384  # One launch looks up at most this many copies.
TILE = 256  # One task of that launch takes this many.


def applies(ensemble: Ensemble, *, on_gpu: bool) -> bool:
    """Returns whether parameters move a model that the sparse simplex solves, or move a smaller one
    so far that a replay would be slow. The latter needs regions, and so does a GPU."""
    perturbation = ensemble.perturbation
    if not isinstance(perturbation, ParametricPerturbation) or not perturbation.typical.host_width:
        return False
    if is_sparse(ensemble):
        return not on_gpu or can_have_regions(perturbation)
    return ensemble.method.replays and can_have_regions(perturbation) and _moves_far(ensemble)


def is_sparse(ensemble: Ensemble) -> bool:
    on_host = Options(Engine.on_host(), None, ensemble.tol)
    return has_many_rows(ensemble.model) and takes_sparse(ensemble.model, ensemble.method, on_host)


_far: weakref.WeakKeyDictionary[Ensemble, bool] = weakref.WeakKeyDictionary()


def _moves_far(ensemble: Ensemble) -> bool:
    """Returns whether the copies need many pivots from the nominal basis. It solves a few, once."""
    if sum(ensemble.model.shape) < 4 * MANY_PIVOTS:
        return False
    if ensemble not in _far:
        copies = ensemble.perturbation.representatives(range(PROBES))
        _, answers = GeneralSolver(ensemble, Engine.on_host()).answers(copies)
        _far[ensemble] = bool(answers.nit.mean() >= MANY_PIVOTS)
    return _far[ensemble]


def _finite(features: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(features), features, 0.0)


def _convexity(perturbation: Perturbation) -> int:
    """Returns 1 if only limits move, since a minimum is convex in those, and -1 if only costs move,
    since it is concave in those. Otherwise it returns 0."""
    if perturbation.moves("A"):
        return 0
    return perturbation.moves(*perturbation.model.kind.limits) - perturbation.moves("c")


@dataclass
class Snapshot:
    """The pool as one generation sees it.

    It has the `lookup` arguments of its regions and their tree if there are any, and otherwise the
    `nearest` bases. `adds_regions` says whether the bases of that generation get regions.
    """

    adds_regions: bool
    lookup: Struct | None = None
    nearest: NearestBases | None = None


class PoolSolver:
    """Solves copies of a linear program under named parameters, on the CPU.

    `snapshots` has one for each generation. Once the pool `is_full`, the last one serves all later
    copies. If the pool has then `failed`, since few copies share a basis, they go to the solver
    that `otherwise` makes, if there is one. So do copies under other `fixed` values.

    `centre` is the point about which the kernel sums x. It is a copy's optimum, so that the
    variances lose no digits, and is None until a copy with a region has an optimum.
    """

    is_thread_safe = False

    def __init__(
        self,
        ensemble: Ensemble,
        engine: Engine,
        otherwise: Callable[[], BatchSolver] | None = None,
        *,
        for_gpu: bool = False,
    ) -> None:
        assert isinstance(ensemble.perturbation, ParametricPerturbation)
        self.ensemble = ensemble
        self.engine = engine
        self.otherwise = otherwise and cache(otherwise)
        self.for_gpu = for_gpu
        self.fallback = GeneralSolver(ensemble, engine)
        self.length = LOOKUP_LENGTH if otherwise else self.fallback.length
        self.typical = ensemble.perturbation.typical
        self.spread = _finite(self.typical.table).std(axis=0)
        self.centre: np.ndarray | None = None
        self._first_optimum: np.ndarray | None = None
        self._empty_pool()

    def _empty_pool(self) -> None:
        self.pool = BasisPool()
        vars(self).pop("regions", None)
        # A large program's regions are costly, so it gets none until its copies share bases.
        can_add = can_have_regions(self.ensemble.perturbation)
        self.snapshots = [
            Snapshot(adds_regions=can_add and not is_large(self.ensemble.model.shape))
        ]
        self.is_full = self.failed = False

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
        generation = bisect.bisect_right(GENERATION_STARTS, first) - 1
        can_look_up = self.can_look_up(fixed, want)
        if can_look_up or not self.otherwise:
            # The pool takes copies only in order, and only at the ensemble's own fixed values.
            may_fill = can_look_up and isinstance(copies, range)
            self.fill_up_to(first if may_fill else GENERATION_STARTS[generation])
        if self.otherwise and (not can_look_up or (self.failed and first >= self.pool.copies)):
            solver = self.otherwise()
            return solver.solve(copies[: solver.length], fixed=fixed, want=want)
        fills = may_fill and not self.is_full and first == self.pool.copies
        if not self.is_full or generation < len(self.snapshots) - 1:
            end = GENERATION_STARTS[generation + 1]
            is_repeat = may_fill and first < self.pool.copies
            copies = copies[
                : bisect.bisect_left(copies, min(end, self.pool.copies) if is_repeat else end)
            ]
        snapshot = self.snapshots[min(generation, len(self.snapshots) - 1)]
        copies = copies[
            : LOOKUP_LENGTH if snapshot.lookup and can_look_up else self.fallback.length
        ]
        if not can_look_up:
            near = self.look_up(copies, snapshot, Want())[1] if snapshot.lookup else None
            return self.pivoted(indices_of(copies), near, snapshot, fixed, want)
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

    def _close_generation(self) -> None:
        pool, last = self.pool, self.snapshots[-1]
        shared = pool.unpivoted / (pool.copies - GENERATION_STARTS[len(self.snapshots) - 1])
        pool.unpivoted = 0
        is_worth_it = shared >= WORTH_REGIONS and pool.copies >= LEAST_BEFORE_REGIONS
        can_add = can_have_regions(self.ensemble.perturbation)
        snapshot = Snapshot(adds_regions=last.adds_regions or (is_worth_it and can_add))
        if pool.basis_of_region:
            region_of_basis = np.array(
                [*(basis.region for basis in pool.bases), NO_REGION], np.int32
            )
            of_copy = region_of_basis[np.concatenate(pool.basis_of_copy)]
            regions = self.regions.so_far()
            tree = search_tree(self.engine, regions, np.vstack(pool.features), of_copy)
            snapshot.lookup = {"regions": regions, "tree": tree}
            self.length = max(min(pool.copies, LOOKUP_LENGTH), self.length)
        else:
            snapshot.nearest = NearestBases(pool, self.spread, _convexity(self.typical))
        self.snapshots.append(snapshot)

        self.failed = not is_worth_it and pool.copies >= (TRIAL if self.otherwise else MOST_MEMBERS)
        is_complete = (
            shared >= COMPLETE and pool.copies >= LEAST_IF_COMPLETE and bool(snapshot.lookup)
        )
        most = MOST_MEMBERS_WITH_REGIONS if snapshot.adds_regions else MOST_MEMBERS
        region_bytes = self.regions.bytes if pool.basis_of_region else 0
        # The next generation may be as large as all before it, so it could double the bases' bytes.
        has_room = max(2 * pool.bytes, region_bytes) < MOST_BYTES
        self.is_full = self.failed or is_complete or pool.copies >= most or not has_room
        if self._first_optimum is not None and self.centre is None:
            self.centre = self._first_optimum
            for name in ("setup", "_launch"):  # These are made again, with the centre.
                vars(self).pop(name, None)

    def features(self, copies: np.ndarray) -> np.ndarray:
        inputs = self.ensemble.perturbation.host_inputs(self.ensemble.seed, copies)
        return _finite(inputs[:, : self.typical.host_width])

    def _looked_up_or_pivoted(
        self, copies: Copies, snapshot: Snapshot, want: Want, *, fills: bool
    ) -> Batch:
        """Looks the copies up, and pivots for those in no region. If it `fills` the pool, they all
        become members."""
        indices = indices_of(copies)
        features = self.features(indices) if fills else np.empty(0)
        basis_of_copy = np.full(len(copies), NO_BASIS)
        batch = None
        left = np.arange(len(copies))
        if snapshot.lookup:
            batch, basis_of_copy = self.look_up(copies, snapshot, want)
            left = batch.unsettled()

        def add_to_pool(positions: np.ndarray, answers: Answers) -> None:
            self.pool.unpivoted += int(np.count_nonzero(answers.nit == 0))
            solved = left[positions]
            basis_of_copy[solved] = self._add_bases(answers, features[solved], snapshot)

        if len(left):
            near = basis_of_copy[left] if snapshot.lookup else None
            visit = add_to_pool if fills else None
            pivoted = self.pivoted(indices[left], near, snapshot, None, want, visit)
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
        near: np.ndarray | None,
        snapshot: Snapshot,
        fixed: np.ndarray | None,
        want: Want,
        visit: Callable[[np.ndarray, Answers], None] | None = None,
    ) -> Batch:
        """Solves copies by the simplex, each from a near basis. `near` has the indices of those, if
        a lookup has found them. `visit` is called with the positions of some of the copies among
        `copies`, and with their full answers."""

        def solved(positions: np.ndarray) -> Batch:
            starts = None
            if near is not None:
                starts = np.array([self.pool.bases[k].basis for k in near[positions].tolist()])
            elif snapshot.nearest:
                starts = snapshot.nearest.starts(self.features(copies[positions]))
            arrays, answers = self.fallback.answers(copies[positions], fixed, starts)
            if visit:
                visit(positions, answers)
            return self.fallback.results(copies[positions], arrays, answers, want)

        return Batch.joined(map(solved, pieces(np.arange(len(copies)), self.fallback.length)))

    def look_up(self, copies: Copies, snapshot: Snapshot, want: Want) -> tuple[Batch, np.ndarray]:
        """Looks each copy up. Returns the results, in which a copy that lies in no region is
        unsettled, and the index of the basis that solved each copy, or else of a near one."""
        assert snapshot.lookup
        solve = snapshot.lookup | {"region_of_copy": np.empty(len(copies), np.int32)}
        batch = self._launch.run(copies, None, want, TILE, solve=solve)
        return batch, self.bases_of(solve["region_of_copy"])

    def bases_of(self, regions: np.ndarray) -> np.ndarray:
        """Returns the index of the basis of each region that the kernel has named."""
        return np.array(self.pool.basis_of_region)[np.maximum(regions, ~regions)]

    def _add_bases(self, answers: Answers, features: np.ndarray, snapshot: Snapshot) -> np.ndarray:
        """Adds the new bases of some copies to the pool, and returns the index of each copy's."""
        pool = self.pool
        basis_of_copy = np.full(len(features), NO_BASIS)
        # Only a pool without regions chooses its starts by the tangents.
        tangents = features[:, :0] if snapshot.lookup else self._tangents(answers)
        lacking_region: dict[int, int] = {}  # This maps such a basis to its first copy here.
        has_farkas_vector = (answers.status == INFEASIBLE) & (answers.crossed < 0)
        for k in np.flatnonzero((answers.status == OPTIMAL) | has_farkas_vector).tolist():
            index = pool.add(answers.basis[k], int(answers.status[k]), features[k], tangents[k])
            basis_of_copy[k] = index
            if snapshot.adds_regions and pool.bases[index].region == NO_REGION:
                lacking_region.setdefault(index, k)
        if lacking_region:
            chosen = np.array(list(lacking_region.values()))
            added = self.regions.add(answers, chosen, features, MOST_BYTES)
            for index, k in list(lacking_region.items())[:added]:
                pool.bases[index].region = len(pool.basis_of_region)
                pool.basis_of_region.append(index)
                if self._first_optimum is None and answers.status[k] == OPTIMAL:
                    self._first_optimum = answers.x[k].copy()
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
    def regions(self) -> CriticalRegions:
        return CriticalRegions(self._layout, self.engine, self.typical.table)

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
