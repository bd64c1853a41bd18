"""The record that holds a batch of fits with linear constraints."""

import math
from dataclasses import dataclass

from ...linalg.batched import join
from ...models.arrays import Array, full
from ...models.matrix import DenseMatrix
from ..base.instances import Programs
from ..base.state import BatchedRecord, batch_size


@dataclass
class ConstrainedFits(BatchedRecord):
    """Fits that minimise |A x - b| with A_ub x <= b_ub, A_eq x = b_eq and lower <= x <= upper.

    Each field is a plain array, whose first axis has the batch's length or is 1. Constraints that
    are absent have zero rows, and a `b_ub` of plus infinity is no limit. If A and b are None, the
    fit minimises |x|.
    """

    A: Array
    b: Array
    A_ub: Array
    b_ub: Array
    A_eq: Array
    b_eq: Array
    lower: Array
    upper: Array

    @property
    def count(self) -> int:
        return batch_size(*vars(self).values())

    def rows(self) -> tuple[Array, Array, Array]:
        """Returns the rows of A_ub and then of A_eq, with their lower and their upper limits."""
        no_limit = full(self.b_ub, (1, self.b_ub.shape[1]), -math.inf)
        C = join([self.A_ub, self.A_eq], axis=1)
        return C, join([no_limit, self.b_eq]), join([self.b_ub, self.b_eq])

    def constraints(self) -> Programs:
        """Returns linear programs with the same constraints and no objective."""
        C, low, high = self.rows()
        costs = full(self.lower, (self.count, self.lower.shape[1]), 0.0)
        return Programs(costs, DenseMatrix(C), low, high, self.lower, self.upper)
