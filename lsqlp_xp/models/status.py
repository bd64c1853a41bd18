"""The status codes with which a solver reports how each instance ended, and how accurately."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .arrays import Array


class Status(IntEnum):
    """A status is a promise about one instance. docs/guarantees.md defines each promise."""

    OPTIMAL = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NUMERICAL = 4
    INVALID = 5
    FEASIBLE = 6


# The solvers use these plain integers, since not every array library takes an IntEnum.
OPTIMAL, ITERATION_LIMIT, INFEASIBLE, UNBOUNDED, NUMERICAL, INVALID, FEASIBLE = range(7)
STATUS_NAMES = tuple(status.name.lower() for status in Status)


def is_solved(status: Array) -> Array:
    """Returns whether each status promises a checked plan and its objective. Only an integer
    program can have such a plan without being optimal."""
    return (status == OPTIMAL) | (status == FEASIBLE)


class Accuracy(NamedTuple):
    """The forward error of each instance, and what the message adds about it.

    `is_tie` says that the error of a single instance is only the distance to its other optima.
    """

    errors: np.ndarray
    remark: str = ""
    is_tie: bool = False

    @classmethod
    def unknown(cls, status: np.ndarray) -> "Accuracy":
        """Returns infinite errors, with NaN for the instances that have no optimum."""
        return cls(np.where(np.isin(status, (INFEASIBLE, UNBOUNDED, INVALID)), np.nan, np.inf))
