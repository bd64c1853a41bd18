"""Describes the set A x <= b by the ABS method with Huang's choice (Esmaeili 2005).

The method makes one pass over the rows. It keeps M, the pseudo-inverse of the rows so far, and H,
the projector on their null space. For the next row a, the direction p = H a changes no earlier
row's value. So p / (a p) becomes the new column of M, the earlier columns are corrected along it so
that they leave the new row alone, and p is projected out of H. If p vanishes, the row depends on
the earlier ones. Each row is projected twice, since projecting once loses accuracy with the square
of the condition number.

If the rows are independent, A x = b - u can be solved for any slack u, and the set is

    {M (b - u) - H q : u >= 0, any q}.

The maximum of a linear function can be read from that form. If the rows are dependent, or the
answer fails its check, the simplex method takes over. The point of least norm needs neither M nor
H. It is found for any rows by the dual active-set method in inequalities/.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..linalg.batched import (
    as_real,
    at_least,
    best,
    choose,
    dot,
    epsilon_of,
    identity,
    join,
    largest,
    norm,
    one_hot,
    power_of_two,
    quiet,
    repeated,
    times,
    times_transposed,
)
from ..models.arrays import (
    Array,
    ArrayLike,
    Arrays,
    check_matrix,
    check_vector,
    convert,
    full,
    namespace,
)
from ..models.boundary import HoldsArrays, boundary
from ..models.limits import is_large, too_large
from ..models.matrix import DenseMatrix
from ..models.problems import LinearProgram, MatrixLike
from ..models.solution import Solution
from ..models.status import NUMERICAL, OPTIMAL, UNBOUNDED
from .accuracy import forms
from .base.batches import in_chunks
from .base.instances import Answers, Programs
from .base.masked import count_true, update_where
from .base.options import Options
from .base.state import BatchedRecord, batch_size, choose_each
from .engines import resolve
from .inequalities.least_norm import least_norm
from .lp.cleaning import checked_optimum, checked_ray
from .lp.minimise import minimise, negated
from .solutions import estimator_of

# This says how many trailing axes of each array belong to one instance.
_AXES = {"A": 2, "b": 1, "c": 1, "M": 2, "H": 2, "independent": 0}
MOST_REFINEMENTS = 24


@dataclass
class _Sets(BatchedRecord):
    """A batch of polyhedra, each with an objective c. The other fields are as in `Polyhedron`."""

    A: Array
    b: Array
    c: Array
    M: Array
    H: Array
    independent: Array

    def program(self, c: Array) -> Programs:
        """Returns the linear programs that minimise c x over the sets."""
        m, n = self.A.shape[1:]
        free = full(c, (1, n), math.inf)
        return Programs(c, DenseMatrix(self.A), full(c, (1, m), -math.inf), self.b, -free, free)


@dataclass
class _Optima(Answers):
    """Answers that also mark the rows that bind at every optimum."""

    binding: Array = None


@dataclass(repr=False, eq=False, kw_only=True)
class OptimalSet(Solution):
    """A `Solution` of `Polyhedron.maximize`, with all the other optima.

    They are the points of the polyhedron at which the `binding` rows hold with equality.
    """

    binding: Array
    _polyhedron: "Polyhedron" = field()

    @boundary()
    def point(self, u: ArrayLike = 0.0, q: ArrayLike = 0.0) -> Array:
        """Returns an optimum: `Polyhedron.point`, with no slack in the binding rows."""
        xp = namespace(self.x)
        polyhedron = self._polyhedron
        slack = xp.where(self.binding, 0.0, _vector(polyhedron.A, "u", u, -2))
        return xp.where((self.status == OPTIMAL)[..., None], polyhedron.point(slack, q), xp.nan)


class Polyhedron(HoldsArrays):
    """The set ``{x : A @ x <= b}``, or a batch of such sets.

    Parameters
    ----------
    A : (..., m, n) array
    b : (..., m) array

    Attributes
    ----------
    independent : bool array
        Whether each matrix has independent rows. If not, `point` does not apply, and
        `maximize` switches to the simplex.
    M, H : (..., n, m) and (..., n, n) arrays
        For independent rows, the pseudo-inverse of A and the projector on its null space. They
        are computed when they are first needed.
    """

    @boundary()
    def __init__(self, A: MatrixLike, b: ArrayLike) -> None:
        self.A, sides = convert(A=A, b=b).values()
        if is_large(shape := check_matrix("A", self.A)):
            raise too_large("a Polyhedron", shape, "linprog has none")
        self.b = check_vector("b", sides, shape[0], "number of rows of A")
        costs = full(self.A, shape[1:], 0.0)
        self._model = LinearProgram(costs, self.A, row_upper=self.b, lower=None)

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        return _huang(self.A)

    @property
    @boundary()
    def M(self) -> Array:
        return self._factors[0]

    @property
    @boundary()
    def H(self) -> Array:
        return self._factors[1]

    @property
    @boundary()
    def independent(self) -> Array:
        return self._factors[2]

    @quiet
    @boundary()
    def point(self, u: ArrayLike = 0.0, q: ArrayLike = 0.0) -> Array:
        """Returns the point ``M @ (b - u) - H @ q``, whose slack ``b - A @ x`` is u.

        Every point of the set has this form, for some (..., m) array ``u >= 0`` and (..., n)
        array q. In a batch, an instance with dependent rows gets NaN.
        """
        xp = namespace(self.A)
        m, n = self.A.shape[-2:]
        if not bool(xp.any(self.independent)):
            cause = f"{m} rows in {n} columns" if m > n else "dependent rows, or is not finite"
            raise ValueError(
                f"point needs independent rows, but A has {cause}, so the slacks cannot be "
                "chosen freely. least_norm and maximize still apply"
            )
        slack = _vector(self.A, "u", u, -2)
        offset = _vector(self.A, "q", q, -1)
        if bool(xp.any(slack < 0)):
            raise ValueError("u is the slack b - A @ x, and must not be negative")
        x = _solution(self.A, self.M, self.independent, self.b - slack, times(self.H, offset))
        return xp.where(self.independent[..., None], x, xp.nan)

    @boundary()
    def least_norm(
        self,
        *,
        engine: str = "auto",
        threads: int | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> Solution:
        """Returns the point nearest to the origin, with its norm as `fun`.

        For an empty set, the solution is infeasible and holds the proof.
        """
        options = resolve(self.A, engine, threads, maxiter, tol)
        fields = self._solve(_least_norm, options)
        estimator = estimator_of(self._model, forms.LEAST_NORM)
        return Solution(**fields, _model=self._model, _estimator=estimator)

    @boundary()
    def maximize(
        self,
        c: ArrayLike,
        *,
        engine: str = "auto",
        threads: int | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> OptimalSet:
        """Maximises ``c @ x``. The result's `binding` and `point` give the whole optimal set."""
        options = resolve(self.A, engine, threads, maxiter, tol)
        costs = _vector(self.A, "c", c, -1)
        M, H, independent = self._factors
        fields = self._solve(_maximize, options, c=costs, M=M, H=H, independent=independent)
        estimator = estimator_of(self._model, forms.linear_program(maximize=True), c=costs)
        return OptimalSet(**fields, _model=self._model, _estimator=estimator, _polyhedron=self)

    def _solve(
        self, solver: Callable[[Arrays, Options], Answers], options: Options, **others: Array
    ) -> Arrays:
        """Runs `solver` on each chunk of A, b and the `others`. Returns the solution's fields."""
        arrays = {"A": self.A, "b": self.b, **others}
        entries = sum(self._model.shape) ** 2
        answers = in_chunks(
            lambda batch: solver(batch, options), arrays, _AXES, entries, options.engine
        )
        return answers.public()


def _vector(A: Array, name: str, value: ArrayLike, axis: int) -> Array:
    """Converts and checks a vector with an entry for each row (axis -2) or column of A."""
    v = namespace(A).astype(convert(**{"A": A, name: value})[name], A.dtype)
    of = f"number of {'rows' if axis == -2 else 'columns'} of A"
    return check_vector(name, v, A.shape[axis], of, scalar=name != "c")


@quiet
def _huang(A: Array) -> tuple[Array, Array, Array]:
    """Returns M, H and whether the rows of A are independent."""
    xp = namespace(A)
    batch = tuple(A.shape[:-2])
    m, n = A.shape[-2:]
    H = identity(A, n, n) + full(A, (*batch, 1, 1), 0.0)
    M = full(A, (*batch, n, m), 0.0)
    independent = full(A, batch, m <= n, xp.bool)
    for i in range(m if m <= n else 0):
        size = power_of_two(norm(A[..., i, :]))[..., None]
        a = A[..., i, :] / size
        p = times(H, times(H, a))
        weights = times_transposed(M, a)  # They combine the earlier rows into a's projection.
        terms = 1 + dot(xp.abs(weights), norm(A))
        independent = independent & (norm(p) > 16 * epsilon_of(A) * terms)
        step = xp.where(independent[..., None], p / dot(a, p)[..., None], 0.0)
        M = M - step[..., None] * weights[..., None, :]
        M[..., i] = step / size
        unit = xp.where(independent[..., None], p / norm(p)[..., None], 0.0)
        H = H - unit[..., None] * unit[..., None, :]
    return M, H, independent


def _solution(A: Array, M: Array, independent: Array, target: Array, offset: Array) -> Array:
    """Returns M target - offset, corrected until A x = target to the rounding error of each row.

    A M differs from the identity by about the condition number times the machine epsilon. So each
    correction shrinks the residual only by that factor, and an ill-conditioned A needs several. An
    entry that its correction all but cancels becomes zero, since a row may hold only if it is.
    """
    xp = namespace(A)
    eps = epsilon_of(A)
    sizes = xp.abs(A)
    x = times(M, target) - offset
    for _ in range(MOST_REFINEMENTS):
        residual = target - times(A, x)
        rounding = 2 * eps * (times(sizes, xp.abs(x)) + xp.abs(target))
        is_off = independent[..., None] & (xp.abs(residual) > rounding)
        if not count_true(is_off):
            break
        step = times(M, xp.where(is_off, residual, 0.0))
        x = xp.where(xp.abs(x + step) < eps**0.5 * xp.abs(step), 0.0, x + step)
    return x


def _checked(sets: _Sets, x: Array, y: Array, error: Array, options: Options) -> Answers:
    """Returns x and y as answers, which are optimal where the rows are independent and `error`
    passes. The others are `NUMERICAL`."""
    xp = namespace(x)
    holds = sets.independent & (error <= options.tol)
    return Answers(
        x=x,
        fun=None,
        status=xp.where(holds, OPTIMAL, xp.full_like(holds, NUMERICAL, dtype=xp.int8)),
        nit=xp.zeros_like(holds, dtype=xp.int32),
        error=error,
        row_duals=y,
        farkas=xp.zeros_like(y),
        ray=xp.zeros_like(x),
    )


def _least_norm(batch: Arrays, options: Options) -> Answers:
    return least_norm(batch["A"], batch["b"], options)


@quiet
def _maximize(batch: Arrays, options: Options) -> Answers:
    """Maximises c x over each set.

    With the duals y = M'c, the objective is y (b - u) - (H c) q. So it is unbounded if H c is not
    zero, or if some y is negative. Otherwise u = 0 is optimal, which is the point M b.
    """
    sets = _Sets(**batch)
    xp = namespace(sets.A)
    count = batch_size(*vars(sets).values())
    lp = sets.program(-sets.c)
    x = repeated(_solution(sets.A, sets.M, sets.independent, sets.b, 0.0), count)
    y = times_transposed(sets.M, sets.c)
    y = repeated(y + times_transposed(sets.M, sets.c - times_transposed(sets.A, y)), count)
    vertex, duals, error = checked_optimum(lp, x, -at_least(y, 0.0), options.tol)
    answers = _checked(sets, vertex, 0.0 - duals, error, options)
    worst, _ = best(join([xp.where(y < 0, -y * norm(sets.A), 0.0), full(y, (1, 1), 0.0)]))
    along_null = times(sets.H, times(sets.H, sets.c))
    along_edge = -times(sets.M, as_real(one_hot(worst, y.shape[1]), y))
    for ray in (along_null, along_edge):
        point, ray, error = checked_ray(lp, x, repeated(ray, count), xp.ones_like(x), options.tol)
        status = xp.full_like(answers.status, UNBOUNDED)
        proof = replace(answers, status=status, x=point, ray=ray, error=error)
        answers = choose_each(
            (answers.status == NUMERICAL) & (error <= options.tol), proof, answers
        )
    unbounded = answers.status == UNBOUNDED
    fun = choose(unbounded, xp.nan, dot(sets.c, answers.x))
    answers = replace(answers, fun=fun, row_duals=choose(unbounded, xp.nan, answers.row_duals))
    unsettled = answers.status == NUMERICAL
    answers = update_where(
        unsettled, answers, lambda programs: negated(minimise(programs, options)), lp
    )
    weight = answers.row_duals * norm(sets.A)
    binding = weight > 1024 * epsilon_of(sets.c) * largest(weight)[:, None]
    return _Optima(**vars(answers), binding=binding)
