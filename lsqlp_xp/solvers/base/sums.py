"""The one measure behind every check: a sum, relative to the magnitudes of its own terms."""

from dataclasses import dataclass

from ...linalg.batched import join, times
from ...models.arrays import Array, namespace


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
    def of_product(cls, A: Array, dust: Array, x: Array) -> "Sum":
        xp = namespace(x)
        return cls(times(A, x), times(xp.abs(A), xp.abs(x)), times(xp.abs(dust), xp.abs(x)))

    def __neg__(self) -> "Sum":
        return Sum(-self.value, self.terms, self.dust)

    def __sub__(self, other: "Sum") -> "Sum":
        return Sum(self.value - other.value, self.terms + other.terms, self.dust + other.dust)

    def __mul__(self, positive: Array) -> "Sum":
        return Sum(self.value * positive, self.terms * positive, self.dust * positive)

    def combined(self, A: Array, dust: Array) -> "Sum":
        """The product of A with these sums, with every term written out."""
        xp = namespace(A)
        sizes = xp.abs(A)
        forgiven = times(sizes, self.dust) + times(xp.abs(dust), self.terms - self.dust)
        return Sum(times(A, self.value), times(sizes, self.terms), forgiven)

    def followed_by(self, other: "Sum") -> "Sum":
        return Sum(
            join([self.value, other.value]),
            join([self.terms, other.terms]),
            join([self.dust, other.dust]),
        )

    def excess(self) -> Array:
        """How far each sum is above zero, from 0 to 1. The terms of dust are forgiven."""
        xp, beyond = namespace(self.value), self.value - self.dust
        share = xp.where(xp.isinf(beyond), 1.0, beyond / self.terms)
        return xp.where(beyond > 0, share, 0.0)

    def distance(self) -> Array:
        """How far each sum is from zero, in the same measure."""
        return Sum(namespace(self.value).abs(self.value), self.terms, self.dust).excess()
