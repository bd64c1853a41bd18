"""The default method for a linear program, which gives an optimal vertex."""

from dataclasses import dataclass, replace

from ...kernels.engine import Engine
from ...models.arrays import Array, ArrayLike, Arrays, namespace
from ...models.model import Model
from ...models.problems import LinearProgram
from ...models.solution import Solution
from ...models.status import INVALID
from ..base.instances import Answers, Programs, Start
from ..base.options import Options
from ..lp.minimise import minimise
from .method import Method, basis_from


@dataclass(frozen=True)
class Simplex(Method):
    """Solves a linear program by the simplex method of lp/minimise.py."""

    solves = LinearProgram
    name = "simplex"
    guess_field = "basis"
    replays = True
    takes_sparse = True
    tie_advice = "--method least-squares picks the one of least norm."

    def run(self, model: LinearProgram, batch: Arrays, start: Start, options: Options) -> Answers:
        answers = minimise(Programs.of(batch), options, start, maximize=model.maximize)
        return with_offset(answers, batch.get("offset", model.offset))

    def entries(self, model: Model, engine: Engine) -> int:
        m, n = model.shape
        return m * (n + m) if engine.launcher is None else super().entries(model, engine)

    def guess(self, model: Model, start: Solution | ArrayLike) -> Array:
        return basis_from(model, start, sum(model.shape))

    @classmethod
    def refusal(cls, option: str) -> str:
        return 'epsilon and objective_bound need method="least-squares"'


def with_offset(answers: Answers, offset: Array | float) -> Answers:
    """Returns the answers with the objective's offset added to `fun`.

    `offset` is one number, or one for each instance. In the second case, an instance whose offset
    is not finite becomes `INVALID`.
    """
    if not getattr(offset, "ndim", 0):
        return replace(answers, fun=answers.fun + offset) if offset else answers
    xp = namespace(offset)
    return replace(
        answers,
        fun=answers.fun + xp.where(xp.isfinite(offset), offset, xp.nan),
        status=xp.where(xp.isfinite(offset), answers.status, INVALID),
    )
