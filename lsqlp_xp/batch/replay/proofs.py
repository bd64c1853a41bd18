"""Learns from a pilot's infeasible copies why they are infeasible.

A Farkas vector proves a copy infeasible by weighing a few rows so that some columns cancel. Other
copies usually fail for the same reason, with other weights. Those follow from their numbers by the
same elimination, which tape.py records. kernels/src/study/known_proofs.h tries the weights on each
copy and checks them, which is much cheaper than pivoting.
"""

from dataclasses import dataclass

import numpy as np

from ...kernels.engine import Engine
from .layout import Layout

MOST_ROWS = 64  # A proof that weighs more rows is not worth trying on every copy.
MOST_PROOFS = 16
MOST_AT_ONCE = 6  # One round of the pilot adds at most this many proofs.
CANCELLED = 1e-9  # A sum counts as zero if it is within this share of its terms.


@dataclass(frozen=True)
class Proof:
    """The pattern of a Farkas vector.

    Attributes
    ----------
    weights
        The weights of the rows, in the copy that the proof came from.
    signs
        For each variable, this is 1 if the proof uses its lower limit, -1 if it uses the upper one,
        and otherwise 0.
    columns, rows
        The steps of the elimination. Each chooses the weight of a row so that a column cancels. The
        other rows keep their weights.
    """

    weights: np.ndarray
    signs: np.ndarray
    columns: np.ndarray
    rows: np.ndarray


def _reason(weights: np.ndarray) -> bytes:
    """Returns a key that is the same for Farkas vectors with the same signs."""
    return np.sign(weights).astype(np.int8).tobytes()


class KnownProofs:
    """The proofs that a pilot has learned so far."""

    def __init__(self, layout: Layout, engine: Engine) -> None:
        self.layout = layout
        self.engine = engine
        self._by_reason: dict[bytes, Proof] = {}

    @property
    def all(self) -> list[Proof]:
        return list(self._by_reason.values())

    def learn(self, copies: np.ndarray, farkas: np.ndarray, least: float) -> bool:
        """Adds the shortest new proofs if they serve at `least` so many copies, and returns whether
        it did. `farkas` has a row for each copy, which is NaN unless that copy is infeasible."""
        infeasible = np.flatnonzero(np.isfinite(farkas[:, 0]))
        lengths = np.count_nonzero(farkas[infeasible], axis=1)
        by_length = np.argsort(lengths, kind="stable")
        is_short = (lengths[by_length] > 0) & (lengths[by_length] <= MOST_ROWS)
        new: dict[bytes, list[int]] = {}
        for k in infeasible[by_length[is_short]]:
            if (reason := _reason(farkas[k])) not in self._by_reason:
                new.setdefault(reason, []).append(k)
        room = min(MOST_AT_ONCE, MOST_PROOFS - len(self._by_reason))
        if not room or sum(map(len, new.values())) < max(least, 2):
            return False
        for reason, (k, *_) in list(new.items())[:room]:
            self._by_reason[reason] = self._proof(copies[k], farkas[k])
        return True

    def forget_unused(self, farkas: np.ndarray, known_before: int) -> None:
        """Drops each proof after the first `known_before` that gave none of these Farkas vectors.
        An earlier proof then settles the copies that it would."""
        used = {_reason(weights) for weights in farkas[np.isfinite(farkas[:, 0])]}
        for reason in list(self._by_reason)[known_before:]:
            if reason not in used:
                del self._by_reason[reason]

    def _proof(self, copy: int, weights: np.ndarray) -> Proof:
        layout = self.layout
        ensemble = layout.ensemble
        inputs = ensemble.perturbation.inputs(self.engine, ensemble.seed, np.array([copy]))
        numbers = layout.terms.added_to(layout.base, inputs)[0]
        rows = np.flatnonzero(weights)
        entries = np.flatnonzero(weights[layout.rows.of_entry])
        row = layout.rows.of_entry[entries]
        columns, column = np.unique(layout.columns.of_entry[entries], return_inverse=True)
        terms = np.zeros((len(columns), len(rows)))
        terms[column, np.searchsorted(rows, row)] = numbers[layout.entry[entries]] * weights[row]

        signs = np.append(np.zeros(layout.n), np.sign(weights))
        sums = terms.sum(axis=1)
        cancels = np.abs(sums) <= CANCELLED * np.abs(terms).sum(axis=1)
        signs[columns] = np.where(cancels, 0, -np.sign(sums))
        signs[np.isinf(numbers[np.where(signs > 0, layout.lower, layout.upper)])] = 0
        equations, unknowns = _pivots(terms[cancels])
        return Proof(weights.copy(), signs, columns[cancels][equations], rows[unknowns])


def _pivots(equations: np.ndarray) -> tuple[list[int], list[int]]:
    """Returns the row and the column of each pivot in a Gaussian elimination. Each step takes the
    shortest equation, and the largest entry in it."""
    least = CANCELLED * np.abs(equations).sum(axis=1, keepdims=True)
    rows: list[int] = []
    columns: list[int] = []
    for _ in range(equations.shape[1] - 1):
        lengths = np.count_nonzero(np.abs(equations) > least, axis=1)
        if not lengths.any():
            break
        rows.append(int(np.where(lengths > 0, lengths, np.inf).argmin()))
        pivot_row = equations[rows[-1]]
        columns.append(int(np.abs(pivot_row).argmax()))
        equations = equations - np.outer(
            equations[:, columns[-1]], pivot_row / pivot_row[columns[-1]]
        )
    return rows, columns
