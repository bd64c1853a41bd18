"""A `Tally` holds the statistics of some copies, in room that does not grow with their number.

The tallies of two batches merge into that of both. counting.py makes the tally of a batch of
arrays, and kernels/src/study/count.h makes that of the copies in the study kernel.
"""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from ..linalg.batched import indices
from ..models.arrays import Array, full, namespace, to_numpy
from ..models.status import FEASIBLE, OPTIMAL, STATUS_NAMES, is_solved

MOST_PLANS = 128  # The table of plans has this many rows, and rarer plans fall out of it.
EXAMPLES_WITHIN = 2048  # A copy that shows a plan is sought among this many first copies.
NO_EXAMPLE = 2**53


@dataclass
class Tally:
    """The running statistics of some copies.

    Attributes
    ----------
    counts
        How many copies have each status.
    mean, squares, least, greatest, in_use
        These describe each variable over the solved copies. `squares` is the sum of its squared
        distances from the mean, and `in_use` counts the copies in which it is not zero.
    violated
        In how many copies the nominal plan breaks any limit that counts.
    broken, alarmed, worst
        For each monitored constraint, these count the copies in which the nominal plan breaks it
        and in which it breaks it badly, and give the greatest excess.
    blame
        Each column's share in the rays of unbounded copies, and then each row's share in the
        Farkas vectors of infeasible ones.
    plans
        A row for each of the most frequent plans: its signature, its count, and the index of the
        first copy that has it.
    largest_gap
        The largest gap of any copy whose search for integer plans ended early.
    """

    counts: np.ndarray
    mean: np.ndarray
    squares: np.ndarray
    least: np.ndarray
    greatest: np.ndarray
    in_use: np.ndarray
    violated: np.ndarray
    broken: np.ndarray
    alarmed: np.ndarray
    worst: np.ndarray
    blame: np.ndarray
    plans: np.ndarray
    largest_gap: np.ndarray = field(default_factory=lambda: np.zeros(()))

    @classmethod
    def empty(cls, m: int, n: int, monitored: int) -> "Tally":
        return cls(
            counts=np.zeros(len(STATUS_NAMES)),
            mean=np.zeros(n),
            squares=np.zeros(n),
            least=np.full(n, np.inf),
            greatest=np.full(n, -np.inf),
            in_use=np.zeros(n),
            violated=np.zeros(()),
            broken=np.zeros(monitored),
            alarmed=np.zeros(monitored),
            worst=np.zeros(monitored),
            blame=np.zeros(n + m),
            plans=np.zeros((0, 3)),
        )

    @property
    def copies(self) -> int:
        return int(self.counts.sum())

    @property
    def solved(self) -> int:
        return int(self.counts[OPTIMAL] + self.counts[FEASIBLE])

    @property
    def std(self) -> np.ndarray:
        """Each variable's standard deviation. Sums about a far centre lose digits, so it is also
        held to what its range allows (Popoviciu's inequality)."""
        half_range = np.maximum(self.greatest - self.least, 0.0) / 2
        squares = np.minimum(self.squares, self.solved * half_range**2)
        return np.sqrt(squares / max(self.solved - 1, 1))

    @property
    def magnitudes(self) -> np.ndarray:
        """The greatest magnitude of each variable, or zero if no copy is optimal."""
        return np.maximum(np.maximum(self.greatest, -self.least), 0.0)

    def merged(self, later: "Tally") -> "Tally":
        """Returns the tally of both sets of copies. The mean and the squares take the pairwise
        update of Chan, Golub and LeVeque (1983), which does not cancel."""
        share = later.solved / max(self.solved + later.solved, 1)
        step = later.mean - self.mean
        added = ("counts", "in_use", "violated", "broken", "alarmed", "blame")
        return Tally(
            **{name: getattr(self, name) + getattr(later, name) for name in added},
            mean=self.mean + share * step,
            squares=self.squares + later.squares + step * (step * (share * self.solved)),
            least=np.minimum(self.least, later.least),
            greatest=np.maximum(self.greatest, later.greatest),
            worst=np.maximum(self.worst, later.worst),
            plans=_merge_plans(np.concatenate([self.plans, later.plans])),
            largest_gap=np.maximum(self.largest_gap, later.largest_gap),
        )

    def to_json(self) -> dict[str, object]:
        """Returns the arrays as lists. JSON has no infinities, so those become strings. The count
        and the gap of `FEASIBLE` copies are left out if there are none, as in earlier formats."""
        arrays = {f.name: np.asarray(getattr(self, f.name)) for f in fields(self)}
        if not self.counts[FEASIBLE]:
            arrays["counts"] = self.counts[:FEASIBLE]
            del arrays["largest_gap"]
        return {
            name: np.where(np.isfinite(v), v.astype(object), v.astype(str)).tolist()
            for name, v in arrays.items()
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, object]) -> "Tally":
        arrays = {name: np.array(v, object).astype(float) for name, v in saved.items()}
        arrays["counts"] = np.pad(arrays["counts"], (0, len(STATUS_NAMES) - len(arrays["counts"])))
        return cls(**arrays | {"plans": arrays["plans"].reshape(-1, 3)})


def is_blamed(weights: np.ndarray) -> np.ndarray:
    """Returns which entries of a certificate, or of a sum of them, are worth naming."""
    return weights > 0.05 * weights.max(initial=0.0)


def status_counts(status: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(status == k) for k in range(len(STATUS_NAMES))], float)


def count_plans(signature: Array, status: Array, copies: range | np.ndarray) -> np.ndarray:
    """Returns a tally's `plans` for the copies with these signatures, statuses and rising indices.
    The signatures are counted on their device."""
    xp = namespace(signature)
    signature = xp.where(is_solved(status), signature, -1.0)
    if isinstance(signature, np.ndarray):
        # Few copies usually differ from the first, and then there is little to sort.
        others = signature[signature != signature[0]]
        values, counts = np.unique(others, return_counts=True)
        place = np.searchsorted(values, signature[0])
        values = np.insert(values, place, signature[0])
        counts = np.insert(counts, place, len(signature) - len(others))
    else:
        # A GPU must know each shape beforehand. So the signatures are sorted, and the length of
        # each run of equal ones is written at its last entry.
        ordered = xp.sort(signature, stable=False)
        is_last = xp.concat([ordered[1:] != ordered[:-1], full(ordered, (1,), True, xp.bool)])
        lengths = indices(ordered, ordered.shape[0]) + 1 - xp.searchsorted(ordered, ordered)
        lengths = xp.where(is_last, lengths, 0)
        top = xp.argsort(-lengths, stable=True)[: min(MOST_PLANS + 1, ordered.shape[0])]
        counted = xp.astype(xp.take(lengths, top), ordered.dtype)
        values, counts = to_numpy(xp.stack([xp.take(ordered, top), counted]))
    real = (values >= 0) & (counts > 0)
    plans = _most_frequent(
        np.column_stack([values, counts, np.full(len(values), NO_EXAMPLE)])[real]
    )
    if count := bisect.bisect_left(copies, EXAMPLES_WITHIN):
        matches = plans[:, :1] == to_numpy(signature[:count])
        example = np.asarray(copies[:count])[matches.argmax(axis=1)]
        plans[:, 2] = np.where(matches.any(axis=1), example, NO_EXAMPLE)
    return plans


def _merge_plans(plans: np.ndarray) -> np.ndarray:
    signatures, group = np.unique(plans[:, 0], return_inverse=True)
    first = np.full(len(signatures), float(NO_EXAMPLE))
    np.minimum.at(first, group, plans[:, 2])
    return _most_frequent(np.column_stack([signatures, np.bincount(group, plans[:, 1]), first]))


def _most_frequent(plans: np.ndarray) -> np.ndarray:
    return plans[np.argsort(-plans[:, 1], kind="stable")[:MOST_PLANS]].astype(float)
