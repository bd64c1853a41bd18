"""The measure of error behind every check: a sum, relative to the magnitudes of its terms.

Each condition on an answer says that some sum t1 + t2 + ... is zero, or at most zero. Its error is
the violation divided by |t1| + |t2| + ..., which is the least relative change in the terms that
would make the condition hold (Oettli and Prager). That ratio does not depend on the units of the
data. A term that comes from a negligible entry (negligible.py) is forgiven: its magnitude is taken
off the violation.
"""

from dataclasses import dataclass

from ...linalg.batched import join
from ...models.arrays import Array, namespace
from ...models.matrix import Matrix


@dataclass
class Sum:
    """An array of sums, each with the magnitudes that are needed to judge its value.

    `terms` is the sum of the magnitudes of a sum's terms, and `negligible` is the part of that
    which comes from negligible entries.
    """

    value: Array
    terms: Array
    negligible: Array

    @classmethod
    def of(cls, value: Array, negligible: Array | None = None) -> "Sum":
        """Returns sums of one term each. `negligible` holds the terms that are forgiven."""
        xp = namespace(value)
        return cls(
            value, xp.abs(value), xp.zeros_like(value) if negligible is None else xp.abs(negligible)
        )

    @classmethod
    def of_product(cls, A: Matrix, negligible: Matrix, x: Array) -> "Sum":
        """Returns the sums A x, given the negligible entries of A."""
        size = namespace(x).abs(x)
        return cls(A.times(x), abs(A).times(size), abs(negligible).times(size))

    def __neg__(self) -> "Sum":
        return Sum(-self.value, self.terms, self.negligible)

    def __sub__(self, other: "Sum") -> "Sum":
        return Sum(
            self.value - other.value, self.terms + other.terms, self.negligible + other.negligible
        )

    def __mul__(self, positive: Array) -> "Sum":
        return Sum(self.value * positive, self.terms * positive, self.negligible * positive)

    def combined(self, A: Matrix, negligible: Matrix) -> "Sum":
        """Returns the product of A with these sums, as if every term were multiplied out."""
        sizes = abs(A)
        forgiven = sizes.times(self.negligible) + abs(negligible).times(
            self.terms - self.negligible
        )
        return Sum(A.times(self.value), sizes.times(self.terms), forgiven)

    def followed_by(self, other: "Sum") -> "Sum":
        """Returns these sums and then the `other` ones, joined along the last axis."""
        return Sum(
            join([self.value, other.value]),
            join([self.terms, other.terms]),
            join([self.negligible, other.negligible]),
        )

    def excess(self) -> Array:
        """Returns how far each sum is above zero, as a share of its terms from 0 to 1."""
        xp = namespace(self.value)
        beyond = self.value - self.negligible
        share = xp.where(xp.isinf(beyond), 1.0, beyond / self.terms)
        return xp.where(beyond > 0, share, 0.0)

    def distance(self) -> Array:
        """Returns how far each sum is from zero on either side, in the measure of `excess`."""
        return Sum(namespace(self.value).abs(self.value), self.terms, self.negligible).excess()
