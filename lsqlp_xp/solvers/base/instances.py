"""What the solvers take and give, for a batch of instances."""

from dataclasses import dataclass, replace

from ...linalg.batched import identity, join, repeated
from ...models.arrays import Array, Arrays, full
from ...models.matrix import DenseMatrix, Matrix
from .state import Batch, count_in


@dataclass
class Programs(Batch):
    """Minimise c x, with limits on A x and bounds on x."""

    c: Array
    A: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    face_value: bool = False  # nothing is dust

    @classmethod
    def of(cls, arrays: Arrays) -> "Programs":
        """From the arrays of a `LinearProgram`, whose A may be a `Matrix` already."""
        c = arrays["c"]
        A = arrays["A"]
        if "offset" in arrays and c.shape[0] == 1:  # instances may differ in that alone
            c = repeated(c, arrays["offset"].shape[0])
        return cls(
            c,
            A if isinstance(A, Matrix) else DenseMatrix(A),
            arrays["row_lower"],
            arrays["row_upper"],
            arrays["lower"],
            arrays["upper"],
        )

    @property
    def count(self) -> int:
        return count_in(
            self.c, self.A.values, self.row_lower, self.row_upper, self.lower, self.upper
        )

    def limits(self) -> tuple[Array, Array]:
        """The lower and upper limits of the columns and then the rows."""
        return join([self.lower, self.row_lower]), join([self.upper, self.row_upper])


@dataclass
class Fits(Batch):
    """Minimise the 2-norm of A x - b, with bounds on x."""

    A: Matrix
    b: Array
    lower: Array
    upper: Array
    epsilon: Array = None  # (count, 1). It adds |epsilon x|^2 to the squared residual.

    @classmethod
    def of(cls, arrays: Arrays) -> "Fits":
        """From the arrays of a `LeastSquares`."""
        A = DenseMatrix(arrays["A"])
        return cls(A, arrays["b"], arrays["lower"], arrays["upper"], arrays.get("epsilon"))

    @property
    def count(self) -> int:
        return count_in(self.b, self.A.values, self.lower, self.upper, self.epsilon)

    def with_rows(self, A: Array, b: Array) -> "Fits":
        """With these rows below its own."""
        return replace(self, A=DenseMatrix(join([self.A.dense(), A], axis=1)), b=join([self.b, b]))

    def written_out(self) -> "Fits":
        """The same fits, with any ridge as rows of the matrix."""
        if self.epsilon is None:
            return self
        n = self.A.shape[1]
        rows = self.epsilon[..., None] * identity(self.b, n, n)
        return replace(self.with_rows(rows, full(self.b, (1, n), 0.0)), epsilon=None)


@dataclass
class Equalities(Batch):
    """A x = b, for the x of a fit."""

    A: Matrix
    b: Array

    @classmethod
    def of(cls, arrays: Arrays) -> "Equalities":
        return cls(DenseMatrix(arrays["A_eq"]), arrays["b_eq"])

    @property
    def count(self) -> int:
        return count_in(self.b, self.A.values)


@dataclass
class MinimaxFits(Batch):
    """Minimise the largest residual, with x within `bound` of `center`."""

    A: Matrix
    b: Array
    bound: Array
    center: Array

    @classmethod
    def of(cls, arrays: Arrays) -> "MinimaxFits":
        """From the arrays of a `Minimax`."""
        return cls(DenseMatrix(arrays["A"]), arrays["b"], arrays["bound"], arrays["center"])


@dataclass
class Factors(Batch):
    """A = Q R, with fewer rows in R than in A. They then stand for it in the search."""

    Q: Array
    R: Array


@dataclass
class Start(Batch):
    """What is known before a solve. It can change the work, but not what the answer must pass."""

    guess: Array = None  # a basis for the simplex, and a point for the active set
    scale_factors: Array = None  # for the simplex to work in; with these it does not polish
    factors: Factors | None = None

    def count_with(self, count: int) -> int:
        """The number of instances, given that of the problems. Those may all be one."""
        return count_in(self.guess, self.scale_factors) if count == 1 else count


COLD = Start()


@dataclass
class Answers(Batch):
    """The fields of a `Solution`. Those that a method does not give are None."""

    x: Array
    fun: Array
    status: Array
    nit: Array
    error: Array
    row_duals: Array = None
    reduced_costs: Array = None
    activity: Array = None
    basis: Array = None
    farkas: Array = None
    ray: Array = None
    crossed: Array = None
    violation: Array = None
    scale_factors: Array = None  # of a linear program's columns, rows and objective

    def public(self) -> Arrays:
        """The arguments for a `Solution`."""
        return {
            name: v for name, v in vars(self).items() if v is not None and name != "scale_factors"
        }


# Answers, and an int8 flag for those that deserve a closer look although they passed.
Attempt = tuple[Answers, Array]
