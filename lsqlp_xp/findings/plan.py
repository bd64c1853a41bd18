"""Says how the nominal plan fares if it is followed unchanged while the data move.

The nominal plan is the optimal x of the model as given. During a run, each copy's rows and bounds
are evaluated at that x, and the tally counts the ones that it misses.
"""

import numpy as np

from ..batch.counting import count_misses
from ..batch.solver import pieces
from ..kernels.engine import Engine
from ..models.status import INFEASIBLE
from ..runs.outcome import Outcome
from .decision import json_number, share_interval
from .parameters.shares import MOST_COPIES
from .schema import MissedLimit, NominalPlan

NUMBERS_AT_ONCE = 1 << 18  # Copies are made again in batches that hold about this many numbers.
NEGLIGIBLE = 1e-3  # No copies are made again to settle a share that is in doubt by only this much.


def nominal_plan(run: Outcome) -> NominalPlan:
    """Returns the `plan` of a summary, from the tally's counts for the monitored constraints."""
    job = run.job
    tally = run.tally
    monitored = job.monitored
    names = job.model.column_names + job.model.constraint_names
    relative = tally.worst / monitored.scale
    order = np.argsort(-relative, kind="stable")
    missed = order[tally.broken[order] > 0]
    is_row = monitored.variables[missed] >= job.model.shape[1]
    is_equality = missed >= monitored.inequalities

    def limits(selected: np.ndarray) -> list[MissedLimit]:
        return [
            {
                "name": names[monitored.variables[k]],
                "share": float(tally.broken[k] / tally.copies),
                "worst": json_number(relative[k]),
                "worst_absolute": json_number(tally.worst[k]),
                "counted": k < monitored.counted,
            }
            for k in missed[selected].tolist()
        ]

    share = interval = None
    if job.tries_plan and tally.copies:
        violated = float(tally.violated) + (_uncounted_failures(run) if job.scope.equalities else 0)
        share = violated / tally.copies
        interval = share_interval(job, violated, tally.copies)
    return {
        "violated": share,
        "interval": interval,
        "counts_equalities": job.scope.equalities,
        "rows": limits(is_row & ~is_equality),
        "equalities": limits(is_row & is_equality),
        "bounds": limits(~is_row & ~is_equality) if job.scope.bounds else None,
        "fixed": limits(~is_row & is_equality) if job.scope.bounds else None,
    }


def _uncounted_failures(run: Outcome) -> int:
    """Returns the number of infeasible copies in which the plan missed no limit that counts.

    An equality's drift with the noise is excused, since some plan nearby usually keeps it. In an
    infeasible copy none does, so there the drift is a miss. The kernels count the two apart, so
    the infeasible ones among the first copies are made again, and stand for any later ones.
    """
    job = run.job
    tally = run.tally
    infeasible = int(tally.counts[INFEASIBLE])
    least = max(infeasible - int(tally.violated), 0)
    most = min(infeasible, tally.copies - int(tally.violated))
    has_noise = not job.is_listed and job.perturbation.noise_alone.input_count > 0
    has_equalities = len(job.monitored.variables) > job.monitored.inequalities
    if least == most or not (has_noise and has_equalities):
        return least
    if most - least <= NEGLIGIBLE * tally.copies:
        return int(np.clip(round(infeasible * (1 - tally.violated / tally.copies)), least, most))
    status = run.records.column("status", min(tally.copies, MOST_COPIES))
    failed = np.flatnonzero(status == INFEASIBLE)
    length = max(NUMBERS_AT_ONCE // len(job.perturbation.base), 1)
    counted = sum(
        int(count_misses(job, Engine.on_host(), run.maker.make(copies), len(copies))["violated"])
        for copies in pieces(failed, length)
    )
    return int(np.clip(round(infeasible * (1 - counted / max(len(failed), 1))), least, most))
