"""Leads the pilot of a large linear program, and gives up if replaying would not pay.

The study kernel has no room to factor a large copy anew, so it cannot tell where a miss would
pivot. The sparse simplex solves the misses instead, and the variables that it moved in or out of
the nominal basis join the core.
"""

import numpy as np

from ...kernels.engine import Engine
from ...models.status import INVALID, OPTIMAL
from ..ensemble import Ensemble
from ..general import GeneralSolver
from ..solver import pieces
from .accuracy import made_accurate
from .layout import BASIC
from .numbers import KernelSetup
from .pilot import Pilot

FIRST_REPLAYED = 64  # Earlier copies take the sparse simplex, so a small study needs no pilot.
LARGE_PILOT_ROUNDS = (range(24), range(24, 88), range(88, 280))
FEW_MISSES = 0.05  # The pilot ends once no more than this share of the copies miss.
TOO_MANY_MISSES = 0.6  # The core is given up if more than this share still miss at the end.
LARGEST_CORE = 250_000  # It is also given up if it has more entries than this.


def setup_of(ensemble: Ensemble, engine: Engine) -> KernelSetup | None:
    """Returns the study kernel's setup, or None if all copies should take the sparse simplex."""
    pilot = Pilot(ensemble, engine.threads)
    setup = _with_core(pilot, engine)
    return made_accurate(pilot, setup) if setup else None


def _with_core(pilot: Pilot, engine: Engine) -> KernelSetup | None:
    ensemble = pilot.ensemble
    if pilot.with_basis is None:
        return None
    sparse = GeneralSolver(ensemble, engine)
    perturbation = ensemble.perturbation
    first_copies = perturbation.representatives(LARGE_PILOT_ROUNDS[0])
    changed, optimum = _changes_of_basis(sparse, first_copies)
    pilot.centre = pilot.centre if optimum is None else optimum
    for ranks in LARGE_PILOT_ROUNDS[1:]:
        setup = _grown(pilot, changed)
        if setup is None or ranks.stop > (perturbation.count or np.inf):
            return setup
        missed = pilot.round(setup, perturbation.representatives(ranks)).missed
        if len(missed) <= FEW_MISSES * len(ranks):
            return setup
        are_too_many = len(missed) > TOO_MANY_MISSES * len(ranks)
        if are_too_many and ranks is LARGE_PILOT_ROUNDS[-1]:
            return None
        changed, _ = _changes_of_basis(sparse, missed)
        if not pilot.would_grow(changed):  # The copies then miss because of rounding error.
            return None if are_too_many else setup
    return _grown(pilot, changed)


def _grown(pilot: Pilot, changed: np.ndarray) -> KernelSetup | None:
    in_core = pilot.in_core | changed
    rows = np.count_nonzero(in_core & (pilot.layout.start == BASIC))
    columns = np.count_nonzero(in_core) - rows
    return pilot.grown(changed) if rows * columns <= LARGEST_CORE else None


def _changes_of_basis(
    sparse: GeneralSolver, copies: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Solves some copies. Returns whether each variable stands elsewhere than in the nominal basis
    in any of them, and the x of the first optimal one."""
    nominal = sparse.ensemble.nominal.basis
    changed = np.zeros(len(nominal), bool)
    optima = []
    for piece in pieces(copies, sparse.length):
        _, answers = sparse.answers(piece)
        changed |= (answers.basis[answers.status != INVALID] != nominal).any(axis=0)
        optima += list(answers.x[answers.status == OPTIMAL][:1])
    return changed, optima[0] if optima else None
