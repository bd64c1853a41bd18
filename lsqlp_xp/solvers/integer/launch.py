"""Packs a batch of integer programs into the arguments of the branch-and-cut kernel.

The keys of the dictionaries are the fields of the structs in kernels/src/arguments/integer.h.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels.engine import Engine, as_int32, empty_answers, packed
from ..base.instances import Answers, Programs
from ..base.meter import Meter
from ..base.options import Options
from ..base.state import BatchedRecord, batch_size
from ..lp.launches import sparse_batch

MOST_TABLEAU_ENTRIES = 2_000_000  # The search takes no model with more rows times columns.
MOST_CUTS = 500
MOST_TREE_BYTES = 200_000_000
NODE_BYTES = 72  # An open node takes this much, beside the two bounds of each integer.

# A search shows its count of nodes, its best objective and its bound. The last two are those of a
# minimisation, without the offset.
SEARCH_METER = Meter(3)


@dataclass
class IntegerPrograms(BatchedRecord):
    """Linear programs in NumPy and float64 with a `SparseMatrix`, and their objectives' offsets."""

    lp: Programs
    offset: np.ndarray

    @property
    def count(self) -> int:
        return max(self.lp.count, batch_size(self.offset))


@dataclass(frozen=True)
class Goal:
    """What all the instances of a batch share: their integers, their sense and the allowed gap."""

    integrality: np.ndarray
    maximize: bool
    gap: float

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True)
class Effort:
    """The budgets of the kernel's two searches, in its operations, and the first one's cuts.
    Either search also stops once its open nodes would take more than `tree_bytes`."""

    first_operations: int
    operations: int
    first_cut_rounds: int = 0
    tree_bytes: int = MOST_TREE_BYTES


@dataclass
class Experience(BatchedRecord):
    """What searches of similar programs have found. It changes the work, but not the check.

    Attributes
    ----------
    basis, scale_factors
        A start for the root's relaxation.
    pseudocosts
        Four numbers for each column, as kernels/host/integer/branching.h explains.
    plans
        Points whose integers may be good, one in each row.
    candidates
        The indices of the plans that each instance tries, or -1.
    """

    basis: np.ndarray | None = None
    scale_factors: np.ndarray | None = None
    pseudocosts: np.ndarray | None = None
    plans: np.ndarray | None = None
    candidates: np.ndarray | None = None


@dataclass
class SearchResult:
    """The answers, and the operations that each took. If they were asked for, the `lessons` have a
    basis, scale factors and pseudocosts for each instance."""

    answers: Answers
    operations: np.ndarray
    lessons: Experience


def can_search(shape: tuple[int, int], engine: Engine) -> bool:
    """Returns whether the kernel is built, and takes a model of this shape."""
    m, n = shape
    return engine.launcher is not None and max(m, 64) * n <= MOST_TABLEAU_ENTRIES


def search(
    programs: IntegerPrograms,
    goal: Goal,
    effort: Effort,
    options: Options,
    experience: Experience | None = None,
    *,
    wants_lessons: bool = False,
) -> SearchResult:
    """Runs the kernel. The status `UNBOUNDED` says only that the relaxation looks unbounded."""
    known = experience or Experience()
    m, n = programs.lp.A.shape
    count = programs.count
    integers = int(np.count_nonzero(goal.integrality))
    cuts = min(40 + integers + n // 2, MOST_CUTS, 20 + MOST_TABLEAU_ENTRIES // max(n, 1))
    answers = empty_answers(np, count, n, np.float64)
    bound, nodes, operations = np.empty(count), np.empty(count, np.int32), np.empty(count)
    lessons = Experience()
    if wants_lessons:
        basis = np.tile(np.repeat(np.array([-1, 0], np.int8), [n, m]), (count, 1))
        lessons = Experience(basis, np.ones((count, n + m + 1)), np.zeros((count, n, 4)))
    arguments = {
        "programs": sparse_batch(programs.lp),
        "integrality": goal.integrality.astype(np.int8),
        "offset": packed(np, programs.offset),
        "settings": {
            "sense": goal.sense,
            "tol": options.tol,
            "gap": goal.gap,
            "maxiter": options.step_limit(2**31),
            "first_cut_rounds": effort.first_cut_rounds,
            "first_operations": effort.first_operations,
            "operations": effort.operations,
        },
        "room": {
            "integers": integers,
            "cuts": cuts,
            "cut_entries": min(3 * cuts * n, MOST_TABLEAU_ENTRIES),
            "nodes": min(effort.tree_bytes, MOST_TREE_BYTES) // (NODE_BYTES + 16 * integers),
        },
        "pace": SEARCH_METER.pace(options.time_limit),
        "experience": {
            "start": {"basis": known.basis, "scale_factors": known.scale_factors},
            "pseudocosts": known.pseudocosts,
            "plans": packed(np, known.plans),
            "tries": 0 if known.candidates is None else known.candidates.shape[-1],
            "candidates": None if known.candidates is None else as_int32(known.candidates),
        },
        "answers": answers,
        "bound": bound,
        "nodes": nodes,
        "operations": operations,
        "lessons": {k: vars(lessons)[k] for k in ("basis", "scale_factors", "pseudocosts")},
    }
    options.engine.launch("Search", "double", count, arguments)
    return SearchResult(Answers(**answers, bound=bound, nodes=nodes), operations, lessons)
