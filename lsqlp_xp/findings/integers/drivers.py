"""Finds from the copies themselves which uncertain numbers move an integer program's results.

Duals cannot do that, since they hold the integers fixed.
"""

import numpy as np

from ...kernels.engine import Engine
from ...models.status import is_solved
from ...runs.outcome import Outcome
from ..drivers import MOST_DRIVERS, entry_at
from ..schema import Driver

MOST_COPIES = 4096  # Only this many first copies are looked at.
MOST_NUMBERS = 1 << 22  # The copies that are made again hold at most this many numbers in all.


def affordable_copies(run: Outcome) -> int:
    most = max(MOST_NUMBERS // len(run.job.perturbation.base), 1)
    return min(run.tally.copies, MOST_COPIES, most)


def uncertain_numbers(run: Outcome, copies: np.ndarray) -> tuple[np.ndarray, ...]:
    """Returns the places of the numbers that move, a column of each one's values in these copies,
    and those columns less their means and scaled to unit length."""
    perturbation = run.job.perturbation
    inputs = perturbation.inputs(Engine.on_host(), run.job.seed, copies)
    places = np.flatnonzero(perturbation.differs)
    numbers = perturbation.terms.added_to(perturbation.base, inputs)[:, places]
    deviations = np.nan_to_num(numbers - numbers.mean(axis=0), posinf=0.0, neginf=0.0)
    sizes = np.maximum(np.linalg.norm(deviations, axis=0), np.finfo(float).tiny)
    return places, numbers, deviations / sizes


def sampled_drivers(run: Outcome) -> list[Driver]:
    """Ranks independent noisy numbers by their squared correlations with the objective. It leaves
    out those that chance could give."""
    count = affordable_copies(run)
    copies = np.flatnonzero(is_solved(run.records.column("status", count)))
    objectives = run.records.column("fun", count)[copies]
    if len(copies) < 2 or not objectives.std():
        return []
    places, _, standardised = uncertain_numbers(run, copies)
    shares = ((objectives - objectives.mean()) @ standardised) ** 2 / (
        len(copies) * objectives.var()
    )
    by_chance = (2 * np.log(len(places)) + 6) / len(copies)
    drivers: dict[str, Driver] = {}
    for k in np.argsort(-shares, kind="stable")[
        : min((shares > by_chance).sum(), 2 * MOST_DRIVERS)
    ]:
        entry = entry_at(run.job, places[k])  # The two limits of a row have the same entry.
        drivers.setdefault(str(entry), {**entry, "share": float(shares[k])})
    return list(drivers.values())[:MOST_DRIVERS]
