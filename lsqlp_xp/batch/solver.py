"""`BatchSolver` is the interface through which all copies are solved.

A solver is prepared once for an ensemble, and can then be asked for any of its copies, again and
again, with other values for the committed variables. choice.py picks one of five kinds:

- general.py makes ordinary batches of models, and serves every model and method.
- replay/ replays recorded arithmetic in a kernel, for copies that lie near the nominal model.
- pool/ starts each copy from the basis of a similar earlier copy.
- cuda/ runs the kernels of those last two on a GPU.
- integer.py searches each copy of an integer program with what earlier copies have taught it.

Each of the last four hands the copies that it cannot settle to a slower solver.
"""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from .results import Batch

Copies = range | np.ndarray  # These are the indices of some copies, in rising order.
SomeCopies = TypeVar("SomeCopies", range, np.ndarray, Copies)


@dataclass(frozen=True)
class Want:
    """What a solver returns beside the statuses, the objectives and the tally.

    Attributes
    ----------
    x_below
        The copies whose index is below this return their x.
    outputs
        Whether the ensemble's outputs are returned.
    duals
        Whether the row duals and the reduced costs are returned.
    certificates
        Whether the Farkas vectors and the rays are returned.
    bases
        Whether the final bases are returned. The study kernels keep none, so a slower solver
        takes the copies. Where a copy has several optima, it may end at another one.
    """

    x_below: int = 0
    outputs: bool = False
    duals: bool = False
    certificates: bool = False
    bases: bool = False

    def x_count(self, copies: Copies) -> int:
        """Returns how many of these copies return their x."""
        return bisect.bisect_left(copies, self.x_below)


class BatchSolver(Protocol):
    """Solves and checks any copies of one ensemble.

    A copy's result depends on its index and on `fixed`, but never on which other copies are or
    were solved. So no result depends on how a study is cut into chunks or shared among workers.
    """

    @property
    def length(self) -> int:
        """The most copies that it should be given at once."""

    @property
    def is_thread_safe(self) -> bool:
        """Whether several threads may call `solve` at the same time."""

    def solve(self, copies: Copies, *, fixed: np.ndarray | None = None, want: Want) -> Batch:
        """Returns the results of these copies, which may still have `pending` work.

        `fixed` has a value for each committed variable. These values are inputs, like a copy's
        parameters, so nothing is prepared again when they change.
        """


def indices_of(copies: Copies) -> np.ndarray:
    return np.arange(copies.start, copies.stop) if isinstance(copies, range) else copies


def indices_at(copies: Copies, positions: np.ndarray) -> np.ndarray:
    """Returns the indices of the copies at some positions among `copies`."""
    return copies.start + positions if isinstance(copies, range) else copies[positions]


def pieces(copies: SomeCopies, length: int) -> Iterator[SomeCopies]:
    """Splits an array or a range into pieces of at most `length` items."""
    for first in range(0, len(copies), length):
        yield copies[first : first + length]
