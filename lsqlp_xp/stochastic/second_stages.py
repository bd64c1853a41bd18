"""Tries a plan in many copies, and turns their checked duals and Farkas vectors into cuts.

A small model whose copies need few pivots goes to the solver of a study. In any other, each copy
starts from the basis at which it ended for the last plan.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..batch.ensemble import Ensemble
from ..batch.general import GeneralSolver
from ..batch.making import CopyMaker
from ..batch.monitoring import TOLERANCE
from ..batch.placement import is_brief
from ..batch.pool.solver import is_sparse
from ..batch.prepared import PreparedSolver
from ..batch.solver import Want, pieces
from ..kernels.engine import Engine
from ..linalg.batched import quiet, repeated
from ..models.arrays import to_numpy
from ..models.status import INFEASIBLE, OPTIMAL, STATUS_NAMES, UNBOUNDED
from ..runs.cluster import on_workers
from ..runs.runner import Request
from ..solvers.base.instances import Programs
from ..solvers.base.options import Options
from ..solvers.engines import choose_engine
from ..solvers.lp.minimise import minimise
from ..uncertainty.commitment import Commitment

if TYPE_CHECKING:
    from distributed import Client

PROBES, FEW_PIVOTS = 8, 12  # So many copies need at most so many pivots each, if they need few.
USUAL_PASSES = 10  # A copy is solved for about this many plans.
NUMBERS_AT_ONCE = 1 << 19  # A chunk's copies have about this many variables and rows in all.
MOST_BASIS_BYTES = 300_000_000  # Only so many first copies keep a basis of their own.
ROUNDING = 1e-12  # A sum under this share of its terms is taken for zero.


@dataclass
class Trial:
    """How one plan fares in some copies. Each array has a row for each of them.

    Where the plan holds, no other plan x has a loss below ``value + slopes @ (x - plan)``. Where it
    `fails`, that same function is positive at the plan, and no plan holds unless it is at most 0.
    """

    fails: np.ndarray
    value: np.ndarray
    slopes: np.ndarray
    bases: np.ndarray | None = None


class _Worker:
    """Solves chunks of the second stages of a committed ensemble, in one process."""

    def __init__(
        self, uncommitted: Ensemble, ensemble: Ensemble, request: Request, *, keeps_bases: bool
    ) -> None:
        assert ensemble.commitment
        self.uncommitted = uncommitted
        self.ensemble = ensemble
        self.columns = ensemble.commitment.columns
        self.keeps_bases = keeps_bases
        is_auto = request.device == "auto"
        solves = USUAL_PASSES * request.copies
        # A GPU would gain nothing on copies that each start from a basis of their own.
        brief = keeps_bases or is_brief(ensemble, solves, request.engine, request.threads)
        self.engine = choose_engine(
            request.device, request.engine, request.threads, None, is_brief=is_auto and brief
        )

    @cached_property
    def _general(self) -> GeneralSolver:
        solver = GeneralSolver(self.ensemble, self.engine)
        solver.options.wants_polish = False  # A cut needs only checked duals and their objective.
        return solver

    @cached_property
    def _prepared(self) -> PreparedSolver:
        return PreparedSolver(self.uncommitted, self.engine, committed=self.ensemble)

    @cached_property
    def _maker(self) -> CopyMaker:
        return CopyMaker(self.ensemble, Engine.on_host(), sparse=True)

    @quiet
    def __call__(self, copies: np.ndarray, plan: np.ndarray, starts: np.ndarray | None) -> Trial:
        bases = None
        if self.keeps_bases:
            with self.engine.current():
                guess = None if starts is None else self.engine.put(starts)
                _, answers = self._general.answers(copies, plan, guess)
            status, fun, reduced, farkas, bases = (
                to_numpy(getattr(answers, name))
                for name in ("status", "fun", "reduced_costs", "farkas", "basis")
            )
            farkas = farkas[status == INFEASIBLE]
        else:
            batch = self._prepared.solve(copies, fixed=plan, want=Want(duals=True)).on_host()
            status, fun, reduced = batch.status, batch.fun, batch.extras["reduced_costs"]
            if len(failed := copies[status == INFEASIBLE]):
                batch = self._prepared.solve(failed, fixed=plan, want=Want(certificates=True))
                farkas = batch.on_host().extras["farkas"]
        for k in np.flatnonzero((status != OPTIMAL) & (status != INFEASIBLE))[:1]:
            cure = "Give its variables bounds" if status[k] == UNBOUNDED else "Check its numbers"
            raise ValueError(
                f"with the committed variables fixed, copy {copies[k]} ends "
                f"{STATUS_NAMES[status[k]]}, so no plan can be chosen. {cure}"
            )
        sense = self.ensemble.sense
        trial = Trial(status == INFEASIBLE, sense * fun, sense * reduced[:, self.columns], bases)
        if trial.fails.any():
            cuts = self._feasibility_cuts(copies[trial.fails], plan, farkas)
            trial.value[trial.fails], trial.slopes[trial.fails] = cuts
        return trial

    def _feasibility_cuts(
        self, copies: np.ndarray, plan: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the gap that each Farkas vector proves on its copy's data, and that gap's slopes.
        A copy whose limits cross fails under every plan, and gets the gap 1 without a slope."""
        lp = Programs.of(self._maker.make(copies, plan))
        lower, upper = (repeated(limit, len(copies)) for limit in lp.limits())
        y = np.nan_to_num(y)
        of_columns = -lp.A.times_transposed(y)
        of_columns[np.abs(of_columns) <= ROUNDING * abs(lp.A).times_transposed(np.abs(y))] = 0
        weights = np.hstack([of_columns, y])
        limit = np.where(weights > 0, lower, upper)
        gap = (weights * np.where(np.isfinite(limit), limit, 0.0)).sum(axis=1)
        is_crossed = ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any(axis=1)
        return np.where(is_crossed, 1.0, gap), of_columns[:, self.columns] * ~is_crossed[:, None]


@dataclass
class SecondStages:
    """The second stages of `count` copies, here or on a `client`'s workers.

    A plan fixes these `columns` of the `uncommitted` copies. After each chunk, `progress` gets the
    copies done and the copies asked for.
    """

    uncommitted: Ensemble
    columns: np.ndarray
    count: int
    request: Request
    client: "Client | None" = None
    progress: Callable[[int, int], None] | None = None
    _bases: np.ndarray | None = field(default=None, init=False)

    def prepare(self, plan: np.ndarray, copies: np.ndarray) -> None:
        """Prepares the solver for plans near this one. The first call chooses its kind, from some
        of these copies."""
        if self._bases is not None:  # Such a solver is as good for any plan.
            return
        ensemble = self._committed = self.uncommitted.committed(Commitment(self.columns, plan))
        _, answers = GeneralSolver(ensemble, Engine.on_host()).answers(copies[:PROBES])
        is_slow = is_sparse(ensemble) or answers.nit.mean() > FEW_PIVOTS
        size = sum(ensemble.model.shape)
        if is_slow:
            self._bases = np.tile(answers.basis[:1], (min(self.count, MOST_BASIS_BYTES // size), 1))
            self._is_own = np.zeros(len(self._bases), bool)
        self._length = max(NUMBERS_AT_ONCE // size, 2 * self.request.threads)
        arguments = self.uncommitted, ensemble, self.request
        worker = None if self.client else _Worker(*arguments, keeps_bases=is_slow)
        self._map: Callable[..., Iterator[Trial]] = (
            (lambda tasks: (worker(*task) for task in tasks))
            if worker
            else on_workers(self.client, _Worker, *arguments, keeps_bases=is_slow)
        )

    def rates(self, direction: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """Returns how fast each copy's loss changes far out along a direction of the plan.

        That is the optimum of the copy with all its finite limits at zero, and with the direction
        as its plan. It is infinite if the copy fails out there, or if that is not settled.
        """
        engine, sense = Engine.on_host(), self._committed.sense
        maker = CopyMaker(self._committed, engine, sparse=engine.launcher is not None)
        rates = []
        for part in pieces(copies, self._length):
            lp = Programs.of(maker.make(part, np.zeros(len(direction))))
            limits = lp.row_lower, lp.row_upper, lp.lower, lp.upper
            row_lower, row_upper, lower, upper = (np.where(np.isfinite(v), 0.0, v) for v in limits)
            lower[:, self.columns] = upper[:, self.columns] = direction
            costs = repeated(sense * lp.c, len(part))
            cone = Programs(costs, lp.A, row_lower, row_upper, lower, upper)
            answers = minimise(cone, Options(engine, None, TOLERANCE))
            noise = 1e-7 * np.abs(costs * answers.x).sum(axis=1)
            rates.append(np.where(answers.status == OPTIMAL, answers.fun + noise, np.inf))
        return np.concatenate(rates)

    def trial(self, plan: np.ndarray, copies: np.ndarray) -> Trial:
        """Tries a plan in the copies with these rising indices."""
        bases = self._bases
        if bases is not None:  # A copy that is new starts from the latest basis of another.
            bases[~self._is_own] = bases[self._is_own.argmax()]
        length = self._length
        if self.client:  # Every worker should get a chunk.
            length = min(length, -(-len(copies) // max(sum(self.client.nthreads().values()), 1)))
        parts = list(pieces(copies, length))
        tasks = (
            (part, plan, None if bases is None else bases[np.minimum(part, len(bases) - 1)])
            for part in parts
        )
        count = len(copies)
        whole = Trial(np.empty(count, bool), np.empty(count), np.empty((count, len(plan))))
        done = 0
        for part, trial in zip(parts, self._map(tasks), strict=True):
            if bases is not None and trial.bases is not None:
                has_room = part < len(bases) - (len(bases) < self.count)
                bases[part[has_room]] = trial.bases[has_room]
                self._is_own[part[has_room]] = True
            for each in fields(Trial)[:3]:
                getattr(whole, each.name)[done : done + len(part)] = getattr(trial, each.name)
            done += len(part)
            if self.progress:
                self.progress(done, count)
        return whole
