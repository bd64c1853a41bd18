"""Prices keeping today's decisions: the nominal plan's integers, with the rest chosen again."""

import numpy as np

from ...batch.prepared import PreparedSolver
from ...batch.solver import Want
from ...kernels.engine import Engine
from ...models.status import INFEASIBLE, is_solved
from ...runs.outcome import Outcome
from ...uncertainty.commitment import Commitment
from ..decision import json_number, share_interval
from ..schema import KeptDecisions

MOST_COPIES = 1000  # The decisions are tried on this many first copies, or on all the scenarios.


def kept_decisions(run: Outcome) -> KeptDecisions | None:
    """Returns None unless the model has integers and a plan, and the user committed to nothing."""
    job = run.job
    if not (len(job.integers) and job.has_plan and run.tally.copies) or job.commitment:
        return None
    count = run.tally.copies if job.is_listed else min(run.tally.copies, MOST_COPIES)
    committed = job.committed(Commitment(job.integers, job.nominal.x[job.integers]))
    kept = PreparedSolver(committed, Engine.on_host()).solve(range(count), want=Want())
    free = run.records.column("fun", count)
    has_plan = is_solved(run.records.column("status", count))
    loss = (job.sense * (kept.fun - free))[is_solved(kept.status) & has_plan]
    least = np.maximum(run.rounding.of_objective, job.tol * np.abs(free))
    loss[loss <= least[is_solved(kept.status) & has_plan]] = 0.0
    failed = int(np.count_nonzero(kept.status == INFEASIBLE))
    best = int(np.count_nonzero(loss == 0))
    losses = loss if len(loss) else np.array([np.nan])
    return {
        "samples": count,
        "best": best / count,
        "best_interval": share_interval(job, best, count),
        "infeasible": failed / count,
        "infeasible_interval": share_interval(job, failed, count),
        "avoidable": int(np.count_nonzero((kept.status == INFEASIBLE) & has_plan)) / count,
        "mean_regret": json_number(losses.mean()),
        "std_regret": json_number(losses.std()),
        "max_regret": json_number(losses.max()),
    }
