"""The status codes with which a solver reports how each instance ended."""

from enum import IntEnum


class Status(IntEnum):
    """A status is a promise about one instance. docs/guarantees.md defines each promise."""

    OPTIMAL = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NUMERICAL = 4
    INVALID = 5


# The solvers use these plain integers, since not every array library takes an IntEnum.
OPTIMAL, ITERATION_LIMIT, INFEASIBLE, UNBOUNDED, NUMERICAL, INVALID = range(6)
STATUS_NAMES = tuple(status.name.lower() for status in Status)
