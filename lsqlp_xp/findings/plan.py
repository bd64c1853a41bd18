"""Says how the nominal plan fares if it is followed whole while the data move."""

from typing import Any

import numpy as np

from ..batch.counting import count_misses
from ..batch.job import pieces
from ..kernels.engine import Engine
from ..models.status import INFEASIBLE
from ..runs.outcome import Outcome
from .decision import number, share_interval
from .parameters.shares import MOST_COPIES

NUMBERS_AT_ONCE = 1 << 18
NEGLIGIBLE = 1e-3  # a share of the copies that is not worth making any again for


def nominal_plan(run: Outcome) -> dict[str, Any]:
    """Returns the `plan` of a summary."""
    job = run.job
    tally = run.tally
    monitored = job.monitored
    copies = max(tally.copies, 1)
    n = job.model.shape[1]
    names = job.model.column_names + job.model.row_names
    relative = tally.worst / monitored.scale
    broken: dict[str, Any] = {key: [] for key in ("rows", "equalities", "bounds", "fixed")}
    order = np.argsort(-relative, kind="stable")
    for w in order[tally.broken[order] > 0].tolist():
        k = monitored.variables[w]
        inequality, equality = ("bounds", "fixed") if k < n else ("rows", "equalities")
        broken[inequality if w < monitored.inequalities else equality].append(
            {
                "name": names[k],
                "share": float(tally.broken[w] / copies),
                "worst": number(relative[w]),
                "worst_absolute": number(tally.worst[w]),
                "counted": w < monitored.counted,
            }
        )
    if not job.scope.bounds:
        broken |= {"bounds": None, "fixed": None}
    plan = {"violated": None, "interval": None, "counts_equalities": job.scope.equalities} | broken
    if not job.tries_plan or not tally.copies:
        return plan
    violated = float(tally.violated) + (_uncounted_failures(run) if job.scope.equalities else 0)
    return plan | {"violated": violated / copies, "interval": share_interval(job, violated, copies)}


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
        int(count_misses(job, Engine.on_host(), run.maker.make(own), len(own))["violated"])
        for own in pieces(failed, length)
    )
    return int(np.clip(round(infeasible * (1 - counted / max(len(failed), 1))), least, most))
