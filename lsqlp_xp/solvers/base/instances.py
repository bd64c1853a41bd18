"""The records that the solvers take and return. Each holds a batch of instances."""

from dataclasses import dataclass, replace

from ...linalg.batched import identity, join, repeated
from ...models.arrays import Array, Arrays, full
from ...models.matrix import DenseMatrix, Matrix
from .state import BatchedRecord, batch_size


@dataclass
class Programs(BatchedRecord):
    """Linear programs: minimise c x, with limits on A x and bounds on x."""

    c: Array
    A: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    face_value: bool = False  # If this is set, no entry counts as negligible (negligible.py).

    @classmethod
    def of(cls, arrays: Arrays) -> "Programs":
        """Builds the record from a `LinearProgram`'s arrays, whose A may be a `Matrix` already."""
        c = arrays["c"]
        A = arrays["A"]
        if "offset" in arrays and c.shape[0] == 1:  # Instances may differ only in their offsets.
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
        return batch_size(
            self.c, self.A.values, self.row_lower, self.row_upper, self.lower, self.upper
        )

    def limits(self) -> tuple[Array, Array]:
        """Returns the lower and the upper limits, each for the columns and then the rows."""
        return join([self.lower, self.row_lower]), join([self.upper, self.row_upper])


@dataclass
class Fits(BatchedRecord):
    """Least-squares fits: minimise the 2-norm of A x - b, with bounds on x.

    A ridge `epsilon`, of shape (count, 1), adds |epsilon x|^2 to the squared residual.
    """

    A: Matrix
    b: Array
    lower: Array
    upper: Array
    epsilon: Array = None

    @classmethod
    def of(cls, arrays: Arrays) -> "Fits":
        """Builds the record from the arrays of a `LeastSquares`, with any weights multiplied in."""
        A, b = arrays["A"], arrays["b"]
        if "weights" in arrays:
            A, b = A * arrays["weights"][..., None], b * arrays["weights"]
        return cls(DenseMatrix(A), b, arrays["lower"], arrays["upper"], arrays.get("epsilon"))

    @property
    def count(self) -> int:
        return batch_size(self.b, self.A.values, self.lower, self.upper, self.epsilon)

    def with_rows(self, A: Array, b: Array) -> "Fits":
        """Returns the fits with further rows A and b below the present ones."""
        return replace(self, A=DenseMatrix(join([self.A.dense(), A], axis=1)), b=join([self.b, b]))

    def with_ridge_rows(self) -> "Fits":
        """Returns equivalent fits in which any ridge has become rows of the matrix."""
        if self.epsilon is None:
            return self
        n = self.A.shape[1]
        rows = self.epsilon[..., None] * identity(self.b, n, n)
        return replace(self.with_rows(rows, full(self.b, (1, n), 0.0)), epsilon=None)


@dataclass
class Equalities(BatchedRecord):
    """The constraints A x = b on the x of a fit."""

    A: Matrix
    b: Array

    @classmethod
    def of(cls, arrays: Arrays) -> "Equalities":
        return cls(DenseMatrix(arrays["A_eq"]), arrays["b_eq"])

    @property
    def count(self) -> int:
        return batch_size(self.b, self.A.values)


@dataclass
class MinimaxFits(BatchedRecord):
    """Minimax fits: minimise the largest residual, with x within `bound` of `center`."""

    A: Matrix
    b: Array
    bound: Array
    center: Array

    @classmethod
    def of(cls, arrays: Arrays) -> "MinimaxFits":
        """Builds the record from the arrays of a `Minimax`."""
        return cls(DenseMatrix(arrays["A"]), arrays["b"], arrays["bound"], arrays["center"])


@dataclass
class Factors(BatchedRecord):
    """A factorisation A = Q R, in which R has fewer rows than A.

    Q has orthonormal columns, so the active-set method can fit Q'b by R in place of b by A.
    """

    Q: Array
    R: Array


@dataclass
class Start(BatchedRecord):
    """What is known before a solve. It can change the work, but not the check on the answer.

    Attributes
    ----------
    guess : array, optional
        A basis for the simplex method, or a point for the active-set method.
    scale_factors : array, optional
        The scaling that the simplex method must use. It then does not polish its answer.
    factors : Factors, optional
        The factors of a fit's matrix, if all instances share it.
    point : array, optional
        The x of a study's nominal model, for a method that can use it beside a basis.
    """

    guess: Array = None
    scale_factors: Array = None
    factors: Factors | None = None
    point: Array = None

    def count_with(self, count: int) -> int:
        """Returns the number of instances to solve, given the number of problems.

        A single problem is solved once for each of its starts.
        """
        return batch_size(self.guess, self.scale_factors) if count == 1 else count


COLD_START = Start()


@dataclass
class Answers(BatchedRecord):
    """The fields of a `Solution`, which describes them. Those that a method lacks are None.

    `scale_factors` is not public. It holds those of a linear program's columns, rows and objective.
    """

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
    bound: Array = None
    gap: Array = None
    nodes: Array = None
    highs_bound: Array = None
    scale_factors: Array = None

    def public(self) -> Arrays:
        """Returns the fields that are set, as arguments for a `Solution`."""
        return {
            name: v for name, v in vars(self).items() if v is not None and name != "scale_factors"
        }


# One run of a solver gives the answers and an int8 flag for each, `doubtful`. The flag marks an
# answer that deserves a closer look even if it passed the check.
Attempt = tuple[Answers, Array]
