"""The measure of error behind every check: a sum, relative to the magnitudes of its terms.

Each condition on an answer says that some sum t1 + t2 + ... is zero, or at most zero. Its error is
the violation divided by ``|t1| + |t2| + ...``, which is the least relative change in the terms that
would make the condition hold (Oettli and Prager). That ratio does not depend on the units of the
data. 0/0 is read as 0, and so is a term that underflows. These are the conditions:

- At an optimum, each variable and row is within its limits. One with a non-zero reduced cost is on
  the limit that the cost's sign names.
- `farkas` combines rows into one that no x within its bounds can satisfy, where a positive entry
  uses the row's lower limit. Its error is what it leaks into variables with no bound. What it
  proves must exceed its own rounding error, and sixteen times that leak.
- A `ray` improves the objective and meets no limit, and `x` is feasible.
- In a least-squares fit, or x(epsilon), the gradient is zero except where it pushes a variable
  against its bound. With constraints, those hold, and the same is true of the gradient less some
  multiple of each of their rows. An inequality's multiplier has the right sign, and is zero unless
  the row is on its limit.
- In a minimax fit, no residual passes the optimum. Those on it have weights under which their rows
  cancel, except against a bound. Each breakpoint of `chebyshev_path` passes as such a fit.
- In an integer plan, the tolerance is a share of a row's continuous terms alone, so a big M does
  not widen it. Whole numbers up to 2^53 are taken as exact. Any other may be off by four roundings,
  so that 0.1 x <= 0.3 allows x = 3.

There is one allowance, for data such as cos(pi/2). In the table of A, the right sides and the
costs, a number under 2^-48 of the largest in both its row and its column is *negligible*. Of a
row's two limits, only the smaller counts towards its largest. A term from a negligible entry is
forgiven, which means that its magnitude is taken off the violation, but it never counts towards
what a certificate proves. A whole row or column of tiny numbers is not negligible, so 5e-17 x <= 0
holds x at zero.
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
