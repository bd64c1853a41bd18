"""Lets the pilot decide how accurate a replayed copy must be, to be as good as `solve`'s answer.

The study kernel does not polish. It accepts an optimum whose error is within a *target*, and leaves
the others to the general solver, which does. A target at the level of rounding would send it many
copies that polishing does not change. So the target is set just above the errors of the pilot's
copies, and the general solver polishes the roughest of those as a test. If their x moves, a lower
target is tried. If even the lowest fails, the model is ill-conditioned and no copy is replayed.
"""

from dataclasses import replace

import numpy as np

from ...models.status import OPTIMAL
from ...solvers.lp.polishing import has_large_duals
from ..general import GeneralSolver
from .numbers import KernelSetup
from .pilot import PILOT_ROUNDS, Pilot

HEADROOM = 8  # Few copies err by this many times the pilot's largest error.
LEAST_POLISHED = 2.0**-51  # The simplex looks for no better vertex within two roundings.
USUAL_ERROR = 2.0**-46  # A replay seldom errs by more than these 64 roundings.
# A larger error than this is that of a wrong vertex, or of a condition whose terms are all tiny.
SUSPECT_ERROR = 1e-12
# A test polishes so many copies, and none of their x may move by more than this share of its
# largest scaled entry. The second test is for suspect errors, and passes only the harmless kind.
USUAL_TEST = (2, 1e-9)
STRICT_TEST = (4, 1e-12)
# Under narrow noise, rounding itself may matter in a few copies, so more of them are tested.
NARROW_TEST = (32, 1e-9)


def made_accurate(pilot: Pilot, setup: KernelSetup) -> KernelSetup | None:
    """Returns the setup with its target, or None if all copies need the general solver."""
    ensemble = pilot.ensemble
    if not pilot.errors:
        pilot.round(setup, ensemble.perturbation.representatives(PILOT_ROUNDS[0]))
    above_all = max(HEADROOM * max(pilot.errors.values(), default=0), USUAL_ERROR)
    errors = (above_all, min(above_all, SUSPECT_ERROR), USUAL_ERROR, 0)
    for target in dict.fromkeys(map(ensemble.target_near, errors)):
        if not pilot.errors or _is_safe(pilot, setup, target):
            pilot.target = target
            return replace(setup, solve=setup.solve | {"target": target})
    return None


def _is_safe(pilot: Pilot, setup: KernelSetup, target: float) -> bool:
    """Returns whether polishing leaves alone the pilot's roughest copies within this target.

    It starts from the kernel's bases, so it has no reason to take another of several tied optima.
    """
    ensemble, errors = pilot.ensemble, pilot.errors
    accepted = sorted((copy for copy in errors if errors[copy] <= target), key=errors.__getitem__)
    if not accepted:
        return False
    largest = errors[accepted[-1]]
    # The simplex also refines x where the duals are large, however small its error is.
    is_steep = has_large_duals(ensemble.nominal.row_duals[None], ensemble.scale_factors[None])[0]
    if target < USUAL_ERROR:
        count, allowed = NARROW_TEST
    elif largest > LEAST_POLISHED or is_steep:
        count, allowed = STRICT_TEST if largest > SUSPECT_ERROR else USUAL_TEST
    else:
        return True
    copies = np.sort(accepted[-count:])
    replayed = pilot.round(setup, copies, keep_x=True, keep_bases=True)
    _, answers = GeneralSolver(ensemble, pilot.engine).answers(copies, guess=replayed.basis)
    scale = ensemble.scale_factors[: answers.x.shape[1]]
    moved, size = (np.abs(v / scale).max(axis=1) for v in (answers.x - replayed.x, answers.x))
    return not np.any((answers.status == OPTIMAL) & (moved > allowed * size))
