"""Works out critical regions: where a basis stays optimal as the features move.

If A does not move, the values and the reduced costs at a basis are affine in the features. The
basis is optimal while those keep within their limits, and each limit is one *face* of its region.
The gap that a Farkas vector proves is affine too, so an infeasible copy has a region with one face.
kernels/src/study/region_kernel.h looks copies up among the regions, and checks each answer.
"""

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine, as_int32
from ...models.status import INFEASIBLE
from ...solvers.base.instances import Answers
from ...uncertainty.perturbation.base import Perturbation
from ..replay.layout import ProgramLayout
from ..replay.pilot import sparse_program
from ..solver import pieces

MOST_FEATURES = 16
# A face is kept if it cuts the box of the typical features, widened by this share on each side.
BEYOND_TYPICAL = 0.25
NUMBERS_AT_ONCE = 1 << 19  # One launch has room for about this many numbers of regions.


def can_have_regions(perturbation: Perturbation) -> bool:
    """Returns whether the copies have only a few inputs, none of them noise, and share one A."""
    has_few_inputs = 0 < perturbation.host_width == perturbation.input_count <= MOST_FEATURES
    return has_few_inputs and not perturbation.moves("A")


class _Growing:
    """An array to which rows are appended. Its earlier views stay valid."""

    def __init__(self, first_rows: np.ndarray) -> None:
        self._room = first_rows
        self.rows = first_rows

    def append(self, rows: np.ndarray) -> None:
        count, end = len(self.rows), len(self.rows) + len(rows)
        if end > len(self._room):  # Room that is never written to takes no memory.
            self._room = np.empty((4 * end, *rows.shape[1:]), self.rows.dtype)
            self._room[:count] = self.rows
        self._room[count:end] = rows
        self.rows = self._room[:end]


class _Functions:
    """A list of affine functions for each region, with slopes in the `features` with these indices.
    Each function gives one entry of x or of y, unless it is a face."""

    def __init__(self, features: np.ndarray) -> None:
        self.features = as_int32(features)
        self.start = _Growing(np.zeros(1, np.int32))
        self.terms = _Growing(np.empty((0, len(features) + 1)))
        self.entry = _Growing(np.empty(0, np.int32))

    def room(self, regions: int, length: int) -> Struct:
        """Returns the struct `MadeAnswer`, with room for `length` functions in each region."""
        return {
            "features": self.features,
            "terms": np.empty((regions, length, len(self.features) + 1)),
            "entry": np.empty((regions, length), np.int32),
            "count": np.empty(regions, np.int32),
        }

    def add(self, made: Struct, regions: int) -> None:
        """Appends the functions of the first so many regions in such a struct."""
        counts = made["count"][:regions]
        used = np.flatnonzero(np.arange(made["entry"].shape[1]) < counts[:, None])
        self.start.append(self.start.rows[-1] + np.cumsum(counts))
        self.terms.append(made["terms"].reshape(-1, len(self.features) + 1).take(used, axis=0))
        self.entry.append(made["entry"].take(used))

    def lists(self) -> Struct:
        return {"start": self.start.rows, "terms": self.terms.rows}

    def answer(self) -> Struct:
        return {"features": self.features, "functions": self.lists(), "entry": self.entry.rows}


class CriticalRegions:
    """The regions of a pool, which grow in the layout of the struct `Regions` of arguments.h.

    `typical` has the features of some copies.
    """

    def __init__(self, layout: ProgramLayout, engine: Engine, typical: np.ndarray) -> None:
        self.layout = layout
        self.engine = engine
        self.ensemble = layout.ensemble
        perturbation = self.ensemble.perturbation
        terms = perturbation.terms
        width = typical.shape[1]
        slopes = np.zeros((width, len(layout.base)))
        np.add.at(slopes, (terms.input, terms.place), terms.weight)
        # These three have a row for each feature, with the slope of each variable's number.
        self._lower = np.ascontiguousarray(slopes[:, layout.lower])
        self._upper = np.ascontiguousarray(slopes[:, layout.upper])
        cost = np.zeros(self._lower.shape)
        cost[:, : layout.n] = self.ensemble.sense * slopes[:, layout.cost]
        self._shared: Struct = {
            "programs": sparse_program(perturbation.nominal),
            "lower": layout.base[layout.lower],
            "upper": layout.base[layout.upper],
            "rates": {"lower": self._lower, "upper": self._upper, "cost": cost},
            "middle": (typical.max(axis=0) + typical.min(axis=0)) / 2,
            "radius": np.ptp(typical, axis=0) * (0.5 + BEYOND_TYPICAL),
        }
        self._status = _Growing(np.empty(0, np.int8))
        self._origin = _Growing(np.empty((0, width)))
        self._faces = _Functions(np.arange(width))
        self._x = _Functions(np.flatnonzero(self._lower.any(axis=1) | self._upper.any(axis=1)))
        self._y = _Functions(np.flatnonzero(cost.any(axis=1)))

    def __len__(self) -> int:
        return len(self._status.rows)

    @property
    def bytes(self) -> int:
        return sum(each.terms.rows.nbytes for each in (self._faces, self._x, self._y))

    def so_far(self) -> Struct:
        """Returns the struct `Regions`, which later additions leave as it is."""
        return {
            "status": self._status.rows,
            "origin": self._origin.rows,
            "faces": self._faces.lists(),
            "x": self._x.answer(),
            "y": self._y.answer(),
        }

    def add(
        self, answers: Answers, chosen: np.ndarray, origins: np.ndarray, most_bytes: int
    ) -> int:
        """Adds the regions of the `chosen` copies in turn, until all regions take `most_bytes`, and
        returns how many it added. `origins` has all the copies' features. Each chosen copy must be
        optimal, or be proved infeasible by a Farkas vector."""
        before = len(self)
        size = sum(self.ensemble.model.shape) * (origins.shape[1] + 1)
        for part in pieces(chosen, max(NUMBERS_AT_ONCE // (3 * size), 1)):
            if self.bytes >= most_bytes:
                break
            made = self._made(answers, part, origins[part])
            sizes = sum(each["count"] * each["terms"].strides[1] for each in made)
            count = int(np.count_nonzero(self.bytes + np.cumsum(sizes) - sizes < most_bytes))
            self._status.append(answers.status[part[:count]])
            self._origin.append(origins[part[:count]])
            for functions, each in zip((self._faces, self._x, self._y), made, strict=True):
                functions.add(each, count)
        return len(self) - before

    def _made(self, answers: Answers, chosen: np.ndarray, origins: np.ndarray) -> list[Struct]:
        """Returns the faces, the x and the y of some copies' regions."""
        count, (m, n) = len(chosen), self.ensemble.model.shape
        faces = self._faces.room(count, 2 * (n + m))
        x, y = self._x.room(count, n), self._y.room(count, m)
        duals = np.hstack([answers.reduced_costs[chosen], answers.row_duals[chosen]])
        arguments: Struct = {
            "at": {"basis": answers.basis[chosen], "scale_factors": self.ensemble.scale_factors},
            "origin": origins,
            "values": np.hstack([answers.x[chosen], answers.activity[chosen]]),
            "reduced": self.ensemble.sense * duals,
            "faces": faces["terms"],
            "face_count": faces["count"],
        }
        self.engine.launch(
            "CriticalRegion", "double", count, self._shared | arguments | {"x": x, "y": y}
        )
        for k in np.flatnonzero(answers.status[chosen] == INFEASIBLE).tolist():
            farkas = answers.farkas[chosen[k]]
            rows = np.flatnonzero(farkas)
            faces["terms"][k, 0] = self._proven_gap(farkas, origins[k])
            y["terms"][k] = 0
            y["terms"][k, : len(rows), 0], y["entry"][k, : len(rows)] = farkas[rows], rows
            faces["count"][k], x["count"][k], y["count"][k] = 1, 0, len(rows)
        return [faces, x, y]

    def _proven_gap(self, y: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Returns the gap that a Farkas vector proves at `origin`, and then its slopes."""
        base = self.layout.base
        weights = np.append(-self.ensemble.perturbation.nominal.matrix.times_transposed(y), y)
        at_zero = np.where(weights > 0, base[self.layout.lower], base[self.layout.upper])
        weights[~np.isfinite(at_zero)] = 0
        slopes = (np.where(weights > 0, self._lower, self._upper) * weights).sum(axis=1)
        return np.append((np.nan_to_num(at_zero) * weights).sum() + (slopes * origin).sum(), slopes)


def search_tree(engine: Engine, regions: Struct, points: np.ndarray, of_copy: np.ndarray) -> Struct:
    """Returns the struct `SearchTree`, built from some copies' features and their regions."""
    count, width = points.shape
    made: Struct = {
        "planes": np.empty((count, width + 1)),
        "children": np.empty((count, 2), np.int32),
        "leaf_start": np.empty(count + 2, np.int32),
        "candidates": np.empty(count, np.int32),
        "counts": np.empty(2, np.int32),
    }
    given = {"regions": regions, "features": width, "points": points, "region_of_copy": of_copy}
    engine.launch("RegionTree", "double", 1, given | made)
    nodes, leaves = made.pop("counts")
    ends = [nodes, nodes, leaves + 1, made["leaf_start"][leaves]]
    return {name: array[:end].copy() for (name, array), end in zip(made.items(), ends, strict=True)}
