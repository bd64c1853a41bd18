"""The options that every solver takes."""

from dataclasses import dataclass

from ...kernels.engine import Engine
from ...models.arrays import Array, is_float32


@dataclass(slots=True)
class Options:
    """The engine on which a solver runs, and the limits and the tolerance that it must keep.

    Attributes
    ----------
    maxiter : int or None
        The most steps in one attempt. None leaves that to the solver.
    tol : float
        The largest `error` with which an answer passes its check.
    time_limit : float or None
        The seconds that each instance may take.
    wants_duals : bool
        Whether to compute duals that cost extra work. Most studies do not use their copies' duals.
    retries : bool
        Whether to try again after a failure. A search that only yields a start has no need to.
    wants_polish : bool
        Whether to take an optimum that passes the check on to the level of rounding.
    polishes : bool
        Whether the start is already an optimum within a looser `tol`.
    """

    engine: Engine
    maxiter: int | None
    tol: float
    time_limit: float | None = None
    wants_duals: bool = True
    retries: bool = True
    polishes: bool = False
    wants_polish: bool = True

    def step_limit(self, default: int) -> int:
        """Returns `maxiter`, or else `default`, capped so that a count of steps fits an int32."""
        return min(default if self.maxiter is None else self.maxiter, 2**31 - 1000)


def default_tolerance(like: Array) -> float:
    """Returns the default `tol` for arrays of the floating type of `like`."""
    return 1e-4 if is_float32(like) else 1e-9
