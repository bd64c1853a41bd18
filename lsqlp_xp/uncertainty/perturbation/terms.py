"""The terms by which a copy's inputs move a model's numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Terms:
    """A list of terms, in three arrays of one length.

    Term k adds `weight[k]` times the input with the index `input[k]` to the number at `place[k]`.
    One input may move many numbers, and many inputs may move one number.
    """

    place: np.ndarray
    input: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, pieces: Sequence["Terms"]) -> "Terms":
        none = np.empty(0, np.int64)
        return cls(
            np.concatenate([none, *(piece.place for piece in pieces)]),
            np.concatenate([none, *(piece.input for piece in pieces)]),
            np.concatenate([np.empty(0), *(piece.weight for piece in pieces)]),
        )

    def __getitem__(self, chosen: np.ndarray) -> "Terms":
        return Terms(self.place[chosen], self.input[chosen], self.weight[chosen])

    def layers(self) -> Iterator["Terms"]:
        """Yields the terms in groups that hold no place twice, so that one indexed addition can
        apply a group. The places rise within a group, and a number's terms keep their order."""
        left = np.arange(len(self.place))
        while len(left):
            first = np.unique(self.place[left], return_index=True)[1]
            yield self[left[first]]
            left = np.delete(left, first)

    def added_to(self, base: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Returns `base` plus the terms, with a row for each row of `inputs`."""
        numbers = np.tile(base, (len(inputs), 1))
        for layer in self.layers():
            numbers[:, layer.place] += layer.weight * inputs[:, layer.input]
        return numbers


# A source states its terms as pairs of an array's name and some terms on that array. Those terms
# hold addresses in place of places (see vector.py). A name may come up more than once.
Moves = Sequence[tuple[str, Terms]]
