"""The options that every solver takes."""

from dataclasses import dataclass

from ...kernels.engine import Engine
from ...models.arrays import Array, is_single


@dataclass(slots=True)
class Options:
    engine: Engine
    maxiter: int | None
    tol: float
    time_limit: float | None = None  # in seconds, for each instance
    wants_duals: bool = True  # a study has no use for those of its copies
    retries: bool = True  # a search for a start has no use for them

    def step_limit(self, default: int) -> int:
        return min(default if self.maxiter is None else self.maxiter, 2**31 - 1000)


def usual_tolerance(like: Array) -> float:
    return 1e-4 if is_single(like) else 1e-9
