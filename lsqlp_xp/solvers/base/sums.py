"""The one measure behind every check: a sum, relative to the magnitudes of its own terms."""

from dataclasses import dataclass

from ...linalg.batched import join
from ...models.arrays import Array, namespace
from ...models.matrix import Matrix


@dataclass
class Sum:
    value: Array
    terms: Array  # the sum of the terms' magnitudes
    dust: Array  # the part of `terms` that is dust

    @classmethod
    def of(cls, value: Array, dust: Array | None = None) -> "Sum":
        """Sums of one term each."""
        xp = namespace(value)
        return cls(value, xp.abs(value), xp.zeros_like(value) if dust is None else xp.abs(dust))

    @classmethod
    def of_product(cls, A: Matrix, dust: Matrix, x: Array) -> "Sum":
        size = namespace(x).abs(x)
        return cls(A.times(x), abs(A).times(size), abs(dust).times(size))

    def __neg__(self) -> "Sum":
        return Sum(-self.value, self.terms, self.dust)

    def __sub__(self, other: "Sum") -> "Sum":
        return Sum(self.value - other.value, self.terms + other.terms, self.dust + other.dust)

    def __mul__(self, positive: Array) -> "Sum":
        return Sum(self.value * positive, self.terms * positive, self.dust * positive)

    def combined(self, A: Matrix, dust: Matrix) -> "Sum":
        """The product of A with these sums, with every term written out."""
        sizes = abs(A)
        forgiven = sizes.times(self.dust) + abs(dust).times(self.terms - self.dust)
        return Sum(A.times(self.value), sizes.times(self.terms), forgiven)

    def followed_by(self, other: "Sum") -> "Sum":
        return Sum(
            join([self.value, other.value]),
            join([self.terms, other.terms]),
            join([self.dust, other.dust]),
        )

    def excess(self) -> Array:
        """How far each sum is above zero, from 0 to 1. The terms of dust are forgiven."""
        xp = namespace(self.value)
        beyond = self.value - self.dust
        share = xp.where(xp.isinf(beyond), 1.0, beyond / self.terms)
        return xp.where(beyond > 0, share, 0.0)

    def distance(self) -> Array:
        """How far each sum is from zero, in the same measure."""
        return Sum(namespace(self.value).abs(self.value), self.terms, self.dust).excess()
