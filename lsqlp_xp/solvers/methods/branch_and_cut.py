"""The method for a linear program with integer variables."""

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.engine import Engine
from ...models.arrays import (
    Array,
    ArrayLike,
    Arrays,
    check_vector,
    convert,
    device_of,
    is_float32,
    namespace,
    to_numpy,
)
from ...models.matrix import SparseMatrix
from ...models.model import Model, matrix_of
from ...models.problems import LinearProgram
from ...models.solution import Solution
from ..base.instances import Answers, Programs, Start
from ..base.options import Options
from ..base.state import mapped
from ..integer.launch import Experience, Goal, IntegerPrograms
from ..integer.search import solve_integer
from .method import Method

USUAL_GAP = 1e-6


@dataclass(frozen=True)
class BranchAndCut(Method):
    """Solves an integer program to within a relative `gap`. It always works on the CPU."""

    solves = LinearProgram
    takes_sparse = True
    takes_integers = True
    tie_advice = "A small cost on what you would rather avoid picks one."

    gap: float = USUAL_GAP

    def run(self, model: LinearProgram, batch: Arrays, start: Start, options: Options) -> Answers:
        like = batch["c"]
        if is_float32(like):
            raise TypeError(
                "integer variables need float64 arrays, since float32 rounds data by enough to "
                "change which plans are feasible"
            )
        programs, known = integer_programs(model, batch), None
        if start.guess is not None:
            plans = to_numpy(start.guess)
            known = Experience(plans=plans, candidates=np.arange(len(plans))[:, None])
            if programs.count == 1:  # A single program is solved once for each of its starts.
                programs.offset = np.repeat(programs.offset, len(plans))
        is_array_engine = options.engine.launcher is None and isinstance(like, np.ndarray)
        engine = options.engine if is_array_engine else Engine.on_host(options.engine.threads)
        answers = solve_integer(programs, self.goal(model), replace(options, engine=engine), known)
        if isinstance(like, np.ndarray):
            return answers
        return mapped(
            lambda v: namespace(like).asarray(np.array(v), device=device_of(like)), answers
        )

    def goal(self, model: LinearProgram) -> Goal:
        return Goal(model.integrality, model.maximize, self.gap)

    def entries(self, model: Model, engine: Engine) -> int:
        m, n = model.shape
        return 8 * (m + n) + m * n

    def guess(self, model: Model, start: Solution | ArrayLike) -> Array:
        like = matrix_of(model).values
        plan = to_numpy(convert(start=start.x if isinstance(start, Solution) else start)["start"])
        plan = check_vector("start", plan, model.shape[1], "number of columns of A")
        xp = namespace(like)
        return xp.asarray(plan.round(), dtype=xp.float64, device=device_of(like))


def integer_programs(model: LinearProgram, batch: Arrays) -> IntegerPrograms:
    """Returns a batch in NumPy, with a sparse matrix that has every entry of any instance."""
    arrays: Arrays = {
        name: v if isinstance(v, SparseMatrix) else to_numpy(v) for name, v in batch.items()
    }
    if not isinstance(A := arrays["A"], SparseMatrix):
        rows, columns = np.nonzero(A.any(axis=0))
        arrays["A"] = SparseMatrix.of(model.shape, rows, columns, A[:, rows, columns])
    offset = arrays.pop("offset") if "offset" in arrays else np.array([model.offset], float)
    return IntegerPrograms(Programs.of(arrays), offset)
