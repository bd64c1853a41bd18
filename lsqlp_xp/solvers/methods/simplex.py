"""A vertex of a linear program."""

from dataclasses import dataclass, replace
from typing import Any

from ...kernels.engine import Engine
from ...models.arrays import Array, Arrays, namespace
from ...models.model import Model
from ...models.problems import LinearProgram
from ...models.status import INVALID
from ..base.instances import Answers, Programs, Start
from ..base.options import Options
from ..lp.minimise import minimise
from .method import Method, basis_from


@dataclass(frozen=True)
class Simplex(Method):
    solves = LinearProgram
    name = "simplex"
    guess_field = "basis"
    replays = True
    takes_sparse = True
    tie_advice = "--method least-squares picks the one of least norm."

    def run(self, model: LinearProgram, batch: Arrays, start: Start, options: Options) -> Answers:
        found = minimise(Programs.of(batch), options, start, maximize=model.maximize)
        return with_offset(found, batch.get("offset", model.offset))

    def entries(self, model: Model, engine: Engine) -> int:
        m, n = model.shape
        return m * (n + m) if engine.launcher is None else super().entries(model, engine)

    def guess(self, model: Model, start: Any) -> Array:
        return basis_from(model, start, sum(model.shape))

    @classmethod
    def refusal(cls, option: str) -> str:
        return 'epsilon and objective_bound need method="least-squares"'


def with_offset(found: Answers, offset: Array | float) -> Answers:
    """Adds one offset to `fun`, or each instance's own."""
    if not getattr(offset, "ndim", 0):
        return replace(found, fun=found.fun + offset) if offset else found
    xp = namespace(offset)
    return replace(
        found,
        fun=found.fun + xp.where(xp.isfinite(offset), offset, xp.nan),
        status=xp.where(xp.isfinite(offset), found.status, INVALID),
    )
