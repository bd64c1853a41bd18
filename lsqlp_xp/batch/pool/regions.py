"""Works out critical regions: where a basis stays optimal as the features move.

If A does not move, the values and the reduced costs at a basis are affine in the features. The
basis is optimal while those keep within their limits, and each limit is one *face* of its region.
The gap that a Farkas vector proves is affine too, so an infeasible copy has a region with one face.
kernels/src/study/region_kernel.h looks copies up among the regions, and checks each answer.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, as_int32
from ...models.status import INFEASIBLE, OPTIMAL
from ...solvers.base.instances import Answers
from ...uncertainty.perturbation.base import Perturbation
from ..replay.layout import AT_LOWER, AT_UPPER, AT_ZERO, ProgramLayout
from ..replay.pilot import sparse_program

MOST_FEATURES = 16
# Each face is moved out by this share of its variable's scale, since many are tight throughout.
LENIENCE = 1e-12
# A face is kept if it cuts the box of the typical features, widened by this share on each side.
BEYOND_TYPICAL = 0.25


@dataclass
class CriticalRegion:
    """Where one basis or Farkas vector holds, and the answer there.

    Each row of `faces` and of `answer` is an affine function: its value at the features `origin`,
    and then its slope in each feature. All `faces` are non-negative inside the region. `entry` says
    which number each row of `answer` gives: one of x, or from n on, one of the row duals.
    """

    status: int
    origin: np.ndarray
    faces: np.ndarray
    answer: np.ndarray
    entry: np.ndarray

    @property
    def bytes(self) -> int:
        return self.faces.nbytes + self.answer.nbytes


def can_have_regions(perturbation: Perturbation) -> bool:
    """Returns whether the copies have only a few inputs, none of them noise, and share one A."""
    has_few_inputs = 0 < perturbation.host_width == perturbation.input_count <= MOST_FEATURES
    return has_few_inputs and not perturbation.moves("A")


class RegionBuilder:
    """Works out the region around a solved copy. `typical` has the features of some copies."""

    def __init__(self, layout: ProgramLayout, engine: Engine, typical: np.ndarray) -> None:
        self.layout = layout
        self.engine = engine
        self.ensemble = layout.ensemble
        perturbation = self.ensemble.perturbation
        terms = perturbation.terms
        slopes = np.zeros((typical.shape[1], len(layout.base)))
        np.add.at(slopes, (terms.input, terms.place), terms.weight)
        # These three have a row for each feature, with the slope of each variable's number.
        self.lower = slopes[:, layout.lower]
        self.upper = slopes[:, layout.upper]
        self.cost = np.pad(self.ensemble.sense * slopes[:, layout.cost], ((0, 0), (0, layout.m)))
        self.middle = (typical.max(axis=0) + typical.min(axis=0)) / 2
        self.radius = np.ptp(typical, axis=0) * (0.5 + BEYOND_TYPICAL)
        self.A = perturbation.nominal.matrix
        self.program = sparse_program(perturbation.nominal)

    def regions(self, answers: Answers, origins: np.ndarray) -> list[CriticalRegion]:
        """Returns the region of each copy, whose features are a row of `origins`. Each must be
        optimal, or be proved infeasible by a Farkas vector."""
        solved = np.flatnonzero(answers.status == OPTIMAL)
        shape = (len(solved), *self.cost.shape)
        arguments: Struct = {
            "programs": self.program,
            "at": {"basis": answers.basis[solved], "scale_factors": self.ensemble.scale_factors},
            "directions": {
                "count": len(self.cost),
                "lower": np.ascontiguousarray(self.lower),
                "upper": np.ascontiguousarray(self.upper),
                "cost": np.ascontiguousarray(self.cost),
            },
            "values": np.empty(shape),
            "reduced": np.empty(shape),
        }
        if len(solved):
            self.engine.launch("Slopes", "double", len(solved), arguments)
        slopes = zip(arguments["values"], arguments["reduced"], strict=True)
        return [
            self._of_basis(answers, k, origin, *next(slopes))
            if answers.status[k] == OPTIMAL
            else self._of_farkas_vector(answers.farkas[k], origin)
            for k, origin in enumerate(origins)
        ]

    def _limits_at(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base = self.layout.base
        lower = base[self.layout.lower] + _along(features, self.lower)
        return lower, base[self.layout.upper] + _along(features, self.upper)

    def _of_basis(
        self,
        answers: Answers,
        k: int,
        origin: np.ndarray,
        z_slopes: np.ndarray,
        d_slopes: np.ndarray,
    ) -> CriticalRegion:
        """Returns the region of copy k. z has its variables' values, and d their reduced costs."""
        n = self.layout.n
        scales, objective_scale = np.split(self.ensemble.scale_factors, [-1])
        basis = answers.basis[k]
        lower, upper = self._limits_at(origin)
        z = np.append(answers.x[k], answers.activity[k])
        d = self.ensemble.sense * np.append(answers.reduced_costs[k], answers.row_duals[k])
        faces = [
            self._faces(z - lower, z_slopes - self.lower, scales, origin),
            self._faces(upper - z, self.upper - z_slopes, scales, origin),
        ]
        if self.cost.any():
            for sign, side in ((1, AT_LOWER), (-1, AT_UPPER)):
                keeps_sign = ((basis == side) | (basis == AT_ZERO)) & (lower < upper)
                room = np.where(keeps_sign, sign * d, np.inf)
                faces.append(self._faces(room, sign * d_slopes, objective_scale / scales, origin))
        value = np.append(z[:n], d[n:])
        slopes = np.hstack([z_slopes[:, :n], d_slopes[:, n:]])
        entry = np.flatnonzero((value != 0) | slopes.any(axis=0))
        answer = np.column_stack([value[entry], slopes[:, entry].T])
        return CriticalRegion(OPTIMAL, origin, np.vstack(faces), answer, entry)

    def _faces(
        self, room: np.ndarray, slopes: np.ndarray, scales: np.ndarray, origin: np.ndarray
    ) -> np.ndarray:
        """Returns the faces that keep each `room` non-negative, the nearest first. Those that no
        typical copy can reach are left out. A copy that crosses one of them fails the check."""
        moving = np.flatnonzero(slopes.any(axis=0) & np.isfinite(room))
        room = np.maximum(room[moving], 0) + LENIENCE * scales[moving]
        slopes = slopes[:, moving]
        greatest_move = _along(self.radius, np.abs(slopes))
        near = np.flatnonzero(room + _along(self.middle - origin, slopes) < greatest_move)
        distance = room[near] / np.maximum(greatest_move[near], 1e-300)
        near = near[np.argsort(distance, kind="stable")]
        return np.column_stack([room[near], slopes[:, near].T])

    def _of_farkas_vector(self, y: np.ndarray, origin: np.ndarray) -> CriticalRegion:
        weights = np.append(-self.A.times_transposed(y), y)
        limit = np.where(weights > 0, *self._limits_at(origin))
        weights[~np.isfinite(limit)] = 0
        slopes = (np.where(weights > 0, self.lower, self.upper) * weights).sum(axis=1)
        gap = (np.nan_to_num(limit) * weights).sum()
        rows = np.flatnonzero(y)
        answer = np.column_stack([y[rows], np.zeros((len(rows), len(origin)))])
        face = np.append(gap, slopes)[None]
        return CriticalRegion(INFEASIBLE, origin, face, answer, self.layout.n + rows)


def _along(step: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Returns how much each column's function changes over a `step` in the features."""
    return np.einsum("f,fk->k", step, slopes)


def packed_regions(regions: list[CriticalRegion]) -> Struct:
    """Returns the struct `Regions` of arguments.h."""

    def joined(functions: list[np.ndarray]) -> Struct:
        terms = np.ascontiguousarray(np.vstack(functions))
        return {"start": as_int32(np.cumsum([0, *map(len, functions)])), "terms": terms}

    return {
        "status": np.array([region.status for region in regions], np.int8),
        "origin": np.array([region.origin for region in regions]),
        "faces": joined([region.faces for region in regions]),
        "answer": joined([region.answer for region in regions]),
        "entry": as_int32(np.concatenate([region.entry for region in regions])),
    }
