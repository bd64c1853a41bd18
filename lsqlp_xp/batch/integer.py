"""The `BatchSolver` for an integer program, whose copies learn from those before them.

The first copies are solved in *generations*, as in the basis pool: the copies 0 to 7, then 8 to 15,
16 to 31, and so on. Each generation starts from the plans and the pseudocosts of the earlier ones.
What the last one leaves serves all later copies, so no result depends on a chunk, thread or worker.
"""

import bisect
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import quiet, repeated
from ..models.arrays import Arrays
from ..models.problems import LinearProgram
from ..models.status import is_solved
from ..solvers.integer.launch import Effort, Experience, IntegerPrograms, SearchResult, search
from ..solvers.integer.search import USUAL_EFFORT, completed, is_open
from ..solvers.methods.branch_and_cut import BranchAndCut, integer_programs
from ..uncertainty.perturbation.parametric import listed_part
from .ensemble import Ensemble
from .general import GeneralSolver
from .results import Batch
from .solver import Copies, Want, indices_of

if TYPE_CHECKING:
    from scipy.spatial import KDTree

FIRST_GENERATION = 8
MOST_RECORDED = 1024  # At most this many first copies are learned from.
MOST_LEARNED = 1 << 20  # Those have at most this many integers in all, which caps the memory.
MOST_FEATURES = 16  # With more features than this, nearness says little about a copy's plan.
TRIES = 3  # A copy tries this many earlier plans, beside the nominal one.
CUT_ROUNDS = 20
# Once so many copies are solved, so many of them are searched again, to see whether cuts pay.
COMPARED = {16: 8, 128: 16, 1024: 128}
# A copy's first search may take this many times the median work, by its rounds of cuts. If it does
# not finish, a second one starts afresh with cuts.
PATIENCE = {0: 30, CUT_ROUNDS: 50}
PSEUDOCOST_WEIGHT = 8  # A shared pseudocost counts as at most this many of a copy's own branches.


@dataclass
class Lesson:
    """What the search of one copy leaves for later generations. `plan` is None if it has none."""

    features: np.ndarray
    plan: np.ndarray | None
    operations: float
    pseudocosts: np.ndarray


@dataclass
class Strategy:
    """How the copies of one generation are searched.

    The first of the `experience`'s plans is the nominal one. `features` has a row for each earlier
    copy that has a plan, and `plan_of_copy` has the index of that plan.
    """

    effort: Effort
    experience: Experience
    features: np.ndarray
    plan_of_copy: np.ndarray

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.features)

    def experience_for(self, features: np.ndarray) -> Experience:
        """Returns the experience with the plans that each of some copies should try.

        The nominal plan comes first, so that a copy keeps it unless another is better. Then come
        those of the nearest earlier copies or, if there are no features, the commonest ones. Those
        are tried commonest first, so that equally good plans do not multiply.
        """
        if self.features.size:
            ranks = list(range(1, min(TRIES, len(self.features)) + 1))
            others = self.plan_of_copy[self._tree.query(features, ranks)[1]]
        else:
            others = np.argsort(-np.bincount(self.plan_of_copy), kind="stable")[None, :TRIES]
        counts = np.bincount(self.plan_of_copy)
        others = np.take_along_axis(others, np.argsort(-counts[others], 1, "stable"), 1)
        tried = np.insert(others, 0, 0, axis=1)
        is_repeat = np.tril(tried[:, :, None] == tried[:, None, :], -1).any(axis=2)
        return replace(self.experience, candidates=np.where(is_repeat, -1, tried))


class IntegerSolver:
    """`strategies` has one for each generation so far, and `lessons` one for each of their copies
    that has been solved. Both are for any committed variables at the ensemble's own values."""

    is_thread_safe = True

    def __init__(self, ensemble: Ensemble, engine: Engine) -> None:
        assert isinstance(ensemble.method, BranchAndCut)
        assert isinstance(ensemble.model, LinearProgram)
        self.ensemble = ensemble
        self.model = ensemble.model
        self.goal = ensemble.method.goal(ensemble.model)
        self.general = GeneralSolver(ensemble, engine)
        # This many first copies leave lessons. If all the integers are fixed, there are none.
        is_free = (self.model.lower < self.model.upper)[ensemble.integers]
        affordable = np.clip(MOST_LEARNED // len(is_free), FIRST_GENERATION, MOST_RECORDED)
        self.recorded_count = 1 << int(np.log2(affordable)) if is_free.any() else 0
        self.strategies: list[Strategy] = []
        self.lessons: dict[int, Lesson] = {}
        self._learning = threading.RLock()
        # A chunk should take about a second, and its arrays about ten megabytes at most.
        work = (int(ensemble.nominal.nit) + 10) * sum(self.model.shape)
        most = min(2**27 // work, 2**20 // len(ensemble.perturbation.base))
        self.length = 1 << int(np.log2(np.clip(most, 16, 4096)))

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        def parts(left: np.ndarray) -> Iterator[Batch]:
            while len(left):
                generation = (
                    min(int(left[0]), self.recorded_count) // FIRST_GENERATION
                ).bit_length()
                is_recorded = left[0] < self.recorded_count
                end = (
                    bisect.bisect_left(left, FIRST_GENERATION << generation)
                    if is_recorded
                    else None
                )
                part = left[:end][: self.length]
                yield self._solved(part, fixed, self._strategy(generation), want)
                left = left[len(part) :]

        return Batch.joined(parts(indices_of(copies)))

    @quiet
    def _solved(
        self, copies: np.ndarray, fixed: np.ndarray | None, strategy: Strategy, want: Want
    ) -> Batch:
        arrays, programs = self._made(copies, fixed)
        commitment = self.ensemble.commitment
        is_as_prepared = fixed is None or not commitment or (fixed == commitment.values).all()
        is_recorded = bool(is_as_prepared and copies[0] < self.recorded_count)
        result = self._searched(copies, programs, strategy, is_recorded=is_recorded)
        answers = completed(result.answers, programs, self.goal, self.general.options)
        return self.general.results(copies, arrays, answers, want)

    def _made(
        self, copies: np.ndarray, fixed: np.ndarray | None = None
    ) -> tuple[Arrays, IntegerPrograms]:
        arrays = self.general.maker.make(copies, fixed)
        programs = integer_programs(self.model, arrays)
        programs.offset = repeated(programs.offset, len(copies))
        return arrays, programs

    def _searched(
        self,
        copies: np.ndarray,
        programs: IntegerPrograms,
        strategy: Strategy,
        *,
        is_recorded: bool,
    ) -> SearchResult:
        """Searches some copies. If the search `is_recorded`, their lessons are kept."""
        features = self._features(copies)
        known = strategy.experience_for(features)
        options = self.general.options
        result = search(
            programs, self.goal, strategy.effort, options, known, wants_lessons=is_recorded
        )
        if result.lessons.pseudocosts is not None:
            integers = self.ensemble.integers
            plans = result.answers.x[:, integers]
            pseudocosts = result.lessons.pseudocosts[:, integers]
            has_plan = is_solved(result.answers.status)
            for k, copy in enumerate(copies.tolist()):
                plan = plans[k] if has_plan[k] else None
                self.lessons[copy] = Lesson(features[k], plan, result.operations[k], pseudocosts[k])
        return result

    @cached_property
    def _feature_scale(self) -> np.ndarray:
        """The factor that gives each of the parameters' or scenarios' inputs a spread of one."""
        listed = listed_part(self.ensemble.perturbation)
        if listed is None or listed.host_width > MOST_FEATURES:
            return np.empty(0)
        spread = np.nan_to_num(listed.table, posinf=0.0, neginf=0.0).std(axis=0)
        return np.divide(1.0, spread, np.zeros(len(spread)), where=spread > 0)

    def _features(self, copies: np.ndarray) -> np.ndarray:
        scale = self._feature_scale
        if not len(scale):
            return np.empty((len(copies), 0))
        inputs = self.ensemble.perturbation.host_inputs(self.ensemble.seed, copies)
        return np.nan_to_num(inputs[:, : len(scale)] * scale, posinf=0.0, neginf=0.0)

    @quiet
    def _strategy(self, generation: int) -> Strategy:
        """Returns a generation's strategy, after solving any earlier copies that it still needs."""
        with self._learning:
            if not self.strategies:
                self.strategies.append(self._first_strategy())
            while len(self.strategies) <= generation:
                end = FIRST_GENERATION << (len(self.strategies) - 1)
                if missing := [k for k in range(end) if k not in self.lessons]:
                    copies = np.array(missing)
                    self._searched(
                        copies, self._made(copies)[1], self.strategies[-1], is_recorded=True
                    )
                self.strategies.append(self._next_strategy([self.lessons[k] for k in range(end)]))
            return self.strategies[generation]

    def _first_strategy(self) -> Strategy:
        """Searches the nominal model again, for its root's basis and its pseudocosts."""
        nominal = self.ensemble.perturbation.nominal
        arrays: Arrays = {name: nominal[name][None] for name in nominal.parts}
        arrays["A"] = nominal.pattern.with_values(arrays["A"])
        known = Experience(plans=self.ensemble.nominal.x[None], candidates=np.zeros((1, 1)))
        programs = integer_programs(self.model, arrays)
        effort = Effort(USUAL_EFFORT.operations // 100, 0, CUT_ROUNDS)
        options = self.general.options
        lessons = search(programs, self.goal, effort, options, known, wants_lessons=True).lessons
        effort = Effort(USUAL_EFFORT.operations // 10, USUAL_EFFORT.operations, CUT_ROUNDS)
        experience = replace(lessons, plans=known.plans)
        return Strategy(effort, experience, np.empty((0, 0)), np.empty(0, np.int64))

    def _next_strategy(self, lessons: list[Lesson]) -> Strategy:
        """Returns the strategy that the lessons of all the earlier copies suggest."""
        last = self.strategies[-1]
        integers = self.ensemble.integers
        solved = [lesson for lesson in lessons if lesson.plan is not None]
        index_of = {self.ensemble.nominal.x[integers].tobytes(): 0}
        keys = [lesson.plan.tobytes() for lesson in lessons if lesson.plan is not None]
        plan_of_copy = [index_of.setdefault(key, len(index_of)) for key in keys]
        plans = np.zeros((len(index_of), self.model.shape[1]))
        plans[:, integers] = [np.frombuffer(plan) for plan in index_of]

        total = np.sum([lesson.pseudocosts for lesson in lessons], axis=0)
        rises, counts = total[:, ::2], total[:, 1::2]
        weight = np.minimum(counts, PSEUDOCOST_WEIGHT) / np.maximum(counts, 1)
        pseudocosts = np.zeros((self.model.shape[1], 4))
        pseudocosts[integers] = np.stack([rises * weight, counts * weight], 2).reshape(-1, 4)

        effort = self._next_effort(np.array([lesson.operations for lesson in lessons]))
        experience = replace(last.experience, plans=plans, pseudocosts=pseudocosts)
        features = np.array([lesson.features for lesson in solved])
        return Strategy(effort, experience, features, np.array(plan_of_copy, np.int64))

    def _next_effort(self, operations: np.ndarray) -> Effort:
        """Returns the budgets and the cuts that suit copies which took so many `operations`."""
        last = self.strategies[-1]
        rounds = last.effort.first_cut_rounds
        done = len(operations)
        usual = float(np.median(operations[done // 2 :]))
        if done in COMPARED:
            copies = np.arange(done - COMPARED[done], done)
            known = operations[copies]
            # A search that takes longer than this is cut off, and counts as made in vain.
            other = Effort(int(2 * known.mean()), 0, CUT_ROUNDS - rounds)
            programs = self._made(copies)[1]
            tried = self._searched(copies, programs, replace(last, effort=other), is_recorded=False)
            costs = tried.operations + is_open(tried.answers) * known
            if costs.sum() < known.sum():
                rounds, usual = other.first_cut_rounds, float(np.median(costs))
        first = min(int(PATIENCE[rounds] * usual) + 100_000, USUAL_EFFORT.operations // 2)
        return Effort(first, USUAL_EFFORT.operations, rounds)
