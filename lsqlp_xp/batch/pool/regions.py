"""Regions: where a basis stays optimal as the features move, and its answer there.

With A fixed, the values and reduced costs of a basis are affine in the features. So is the gap that
a Farkas vector proves. kernels/src/study/region_kernel.h looks copies up among the regions.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, ints
from ...models.status import OPTIMAL
from ...solvers.base.instances import Answers, Programs
from ...solvers.lp.launches import sparse_batch
from ...uncertainty.perturbation import Perturbation
from ..replay.layout import Layout

MOST_FEATURES = 16
LENIENCE = 1e-12  # of a variable's unit. A wall stands so far out, since many are tight throughout.
BEYOND_TYPICAL = 0.25  # of the features' typical range, within which no wall is left out


@dataclass
class Region:
    status: int
    origin: np.ndarray
    walls: np.ndarray  # a row for each: the value at the origin, and the slopes
    answer: np.ndarray  # likewise
    entry: np.ndarray

    @property
    def bytes(self) -> int:
        return self.walls.nbytes + self.answer.nbytes


def can_have_regions(noise: Perturbation) -> bool:
    is_narrow = 0 < noise.undrawn_count == noise.input_count <= MOST_FEATURES
    return is_narrow and not noise.moves("A")


class Surveyor:
    """Works out the region around a copy that has been solved."""

    def __init__(self, layout: Layout, engine: Engine, typical: np.ndarray) -> None:
        self.layout = layout
        self.engine = engine
        terms = layout.job.perturbation.terms
        slopes = np.zeros((typical.shape[1], len(layout.base)))
        np.add.at(slopes, (terms.input, terms.place), terms.weight)
        self.lower = slopes[:, layout.lower]
        self.upper = slopes[:, layout.upper]
        self.cost = np.pad(layout.sense * slopes[:, layout.cost], ((0, 0), (0, layout.m)))
        self.middle = (typical.max(axis=0) + typical.min(axis=0)) / 2
        self.reach = np.ptp(typical, axis=0) * (0.5 + BEYOND_TYPICAL)

        vector = layout.job.perturbation.nominal
        self.A = vector.matrix
        arrays = {name: vector[name][None] for name in vector.parts}
        self.programs = sparse_batch(Programs.of(arrays | {"A": self.A}))

    def regions(self, found: Answers, origins: np.ndarray) -> list[Region]:
        """Of copies that are optimal, or infeasible by a Farkas vector."""
        solved = np.flatnonzero(found.status == OPTIMAL)
        shape = (len(solved), *self.cost.shape)
        arguments: Struct = {
            "programs": self.programs,
            "at": {"basis": found.basis[solved], "scale_factors": self.layout.job.scale_factors},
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
            self._of_basis(found, k, origin, *next(slopes))
            if found.status[k] == OPTIMAL
            else self._of_proof(found, k, origin)
            for k, origin in enumerate(origins)
        ]

    def _limits(self, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base = self.layout.base
        lower = base[self.layout.lower] + _along(origin, self.lower)
        return lower, base[self.layout.upper] + _along(origin, self.upper)

    def _of_basis(
        self, found: Answers, k: int, origin: np.ndarray, z_slopes: np.ndarray, d_slopes: np.ndarray
    ) -> Region:
        layout = self.layout
        n = layout.n
        scale_factors = layout.job.scale_factors
        basis = found.basis[k]
        lower, upper = self._limits(origin)
        z = np.append(found.x[k], found.activity[k])
        d = layout.sense * np.append(found.reduced_costs[k], found.row_duals[k])
        walls = [
            self._walls(z - lower, z_slopes - self.lower, scale_factors[:-1], origin),
            self._walls(upper - z, self.upper - z_slopes, scale_factors[:-1], origin),
        ]
        if self.cost.any():
            for sign in (1, -1):
                counts = ((basis == -sign) | (basis == 2)) & (lower < upper)
                room = np.where(counts, sign * d, np.inf)
                walls.append(
                    self._walls(
                        room, sign * d_slopes, scale_factors[-1] / scale_factors[:-1], origin
                    )
                )
        value = np.append(z[:n], d[n:])
        slopes = np.hstack([z_slopes[:, :n], d_slopes[:, n:]])
        entry = np.flatnonzero((value != 0) | slopes.any(axis=0))
        answer = np.column_stack([value[entry], slopes[:, entry].T])
        return Region(OPTIMAL, origin, np.vstack(walls), answer, entry)

    def _walls(
        self, room: np.ndarray, slopes: np.ndarray, unit: np.ndarray, origin: np.ndarray
    ) -> np.ndarray:
        """Those that a copy can reach, the nearest first. The check stands behind the others."""
        moving = np.flatnonzero(slopes.any(axis=0) & np.isfinite(room))
        room = np.maximum(room[moving], 0) + LENIENCE * unit[moving]
        slopes = slopes[:, moving]
        swing = _along(self.reach, np.abs(slopes))
        near = np.flatnonzero(room + _along(self.middle - origin, slopes) < swing)
        near = near[np.argsort(room[near] / np.maximum(swing[near], 1e-300), kind="stable")]
        return np.column_stack([room[near], slopes[:, near].T])

    def _of_proof(self, found: Answers, k: int, origin: np.ndarray) -> Region:
        y = found.farkas[k]
        weights = np.append(-self.A.times_transposed(y), y)
        limit = np.where(weights > 0, *self._limits(origin))
        weights[~np.isfinite(limit)] = 0
        slopes = (np.where(weights > 0, self.lower, self.upper) * weights).sum(axis=1)
        gap = (np.nan_to_num(limit) * weights).sum()
        rows = np.flatnonzero(y)
        answer = np.column_stack([y[rows], np.zeros((len(rows), len(origin)))])
        wall = np.append(gap, slopes)[None]
        return Region(int(found.status[k]), origin, wall, answer, self.layout.n + rows)


def _along(point: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return np.einsum("f,fk->k", point, slopes)


def packed_regions(regions: list[Region]) -> Struct:
    """The `Regions` of arguments.h."""

    def lists(name: str) -> Struct:
        each = [getattr(region, name) for region in regions]
        terms = np.ascontiguousarray(np.vstack(each))
        return {"start": ints(np.cumsum([0, *map(len, each)])), "terms": terms}

    return {
        "status": np.array([region.status for region in regions], np.int8),
        "origin": np.array([region.origin for region in regions]),
        "walls": lists("walls"),
        "answer": lists("answer"),
        "entry": ints(np.concatenate([region.entry for region in regions])),
    }
