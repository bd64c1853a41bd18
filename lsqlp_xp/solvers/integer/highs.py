"""Asks HiGHS, through SciPy, for a plan of one integer program.

Nothing that HiGHS says is trusted. On a model with a big M, it can call a plan optimal whose rows
hold only because an integer is slightly fractional.
"""

import threading
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from ...models.matrix import SparseMatrix
from .launch import Goal, IntegerPrograms

MOST_NODES = 2000  # This limits HiGHS where the caller gave no time limit.
SCIPY_INFEASIBLE = 2


@dataclass
class Claim:
    """A plan with its integers rounded, if HiGHS has one, and its bound on the objective. The bound
    is the worst possible objective if HiGHS finds the program infeasible."""

    plan: np.ndarray | None
    bound: float


def ask_highs(program: IntegerPrograms, goal: Goal, seconds: float | None) -> Claim:
    """Returns what HiGHS claims of a batch of one program."""
    from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

    lp = program.lp
    A = lp.A.with_values(lp.A.values[0])
    assert isinstance(A, SparseMatrix)
    limit = {"node_limit": MOST_NODES} if seconds is None else {"time_limit": seconds}
    outcome: Future[OptimizeResult] = Future()

    def run() -> None:
        try:
            outcome.set_result(
                milp(
                    goal.sense * lp.c[0],
                    integrality=goal.integrality,
                    bounds=Bounds(lp.lower[0], lp.upper[0]),
                    constraints=LinearConstraint(A.to_scipy(), lp.row_lower[0], lp.row_upper[0]),
                    options={"mip_rel_gap": goal.gap, **limit},
                )
            )
        except Exception as error:
            outcome.set_exception(error)

    # HiGHS cannot be interrupted, so it runs on another thread, and Ctrl-C ends the wait for it.
    threading.Thread(target=run, daemon=True).start()
    result = outcome.result()
    bound = np.inf if result.status == SCIPY_INFEASIBLE else result.mip_dual_bound
    plan = None if result.x is None else np.where(goal.integrality, result.x.round(), result.x)
    return Claim(plan, np.nan if bound is None else goal.sense * bound + program.offset[0])
