"""The set A x <= b by the ABS method with Huang's choice (Esmaeili 2005).

One pass over the rows gives M, the pseudo-inverse of A, and H, the projector on its null space.
If the rows are independent, the set is {M (b - u) - H q : u >= 0}, where u is the slack.
Each row is projected twice: once loses the square of the condition number.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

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
from ..models.arrays import Array, Arrays, check_matrix, check_vector, convert, full, namespace
from ..models.boundary import HoldsArrays, boundary
from ..models.limits import is_large, too_large
from ..models.matrix import DenseMatrix
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import NUMERICAL, OPTIMAL, UNBOUNDED
from .base.batches import in_chunks
from .base.instances import Answers, Fits, Programs
from .base.masked import amend
from .base.options import Options
from .base.state import Batch, choose_each, count_in
from .engines import resolve
from .fit.fit import fit
from .lp import check
from .lp.cleaning import checked_optimum, checked_ray
from .lp.minimise import minimise, negated
from .methods.least_squares import by_least_squares

_AXES = {"A": 2, "b": 1, "c": 1, "M": 2, "H": 2, "independent": 0}


@dataclass
class _Sets(Batch):
    """Polyhedra, each with an objective."""

    A: Array
    b: Array
    c: Array
    M: Array
    H: Array
    independent: Array

    def program(self, c: Array) -> Programs:
        m, n = self.A.shape[1:]
        free = full(c, (1, n), math.inf)
        return Programs(c, DenseMatrix(self.A), full(c, (1, m), -math.inf), self.b, -free, free)

    def solution(self, target: Array) -> Array:
        """The least x with A x = target, refined once."""
        x = times(self.M, target)
        return x + times(self.M, target - times(self.A, x))


@dataclass
class _Optima(Answers):
    binding: Array = None


@dataclass(repr=False, eq=False, kw_only=True)
class OptimalSet(Solution):
    """A `Solution` of `Polyhedron.maximize`, with all the other optima.

    They are the points of the polyhedron at which the `binding` rows hold with equality.
    """

    binding: Array
    _polyhedron: "Polyhedron" = field()

    @boundary()
    def point(self, u: Any = 0.0, q: Any = 0.0) -> Array:
        """An optimum: `Polyhedron.point`, with no slack in the binding rows."""
        xp = namespace(self.x)
        whole = self._polyhedron
        u = xp.where(self.binding, 0.0, _vector(whole.A, "u", u, -2))
        return xp.where((self.status == OPTIMAL)[..., None], whole.point(u, q), xp.nan)


class Polyhedron(HoldsArrays):
    """The set ``{x : A @ x <= b}``, or a batch of such sets.

    Parameters
    ----------
    A : (..., m, n) array
    b : (..., m) array

    Attributes
    ----------
    independent : bool array
        Whether each matrix has independent rows. If not, `point` does not apply, and the other
        methods switch to the simplex and the active set.
    M, H : (..., n, m) and (..., n, n) arrays
        For independent rows, the pseudo-inverse of A and the projector on its null space.
    """

    @boundary()
    def __init__(self, A: Any, b: Any) -> None:
        A, b = convert(A=A, b=b).values()
        if is_large(shape := check_matrix("A", A)):
            raise too_large("a Polyhedron", shape, "linprog has none")
        self._model = LinearProgram(full(A, tuple(A.shape[-1:]), 0.0), A, lower=None)
        self.A = A
        self.b = check_vector("b", b, A.shape[-2], "number of rows of A")
        self._model = self._model.replace(row_upper=self.b)
        self.M, self.H, self.independent = _huang(A)

    @quiet
    @boundary()
    def point(self, u: Any = 0.0, q: Any = 0.0) -> Array:
        """The point ``M @ (b - u) - H @ q``, whose slack ``b - A @ x`` is u.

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
        u = _vector(self.A, "u", u, -2)
        q = _vector(self.A, "q", q, -1)
        if bool(xp.any(u < 0)):
            raise ValueError("u is the slack b - A @ x, and must not be negative")
        x = times(self.M, self.b - u) - times(self.H, q)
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
        """The point nearest to the origin, with its norm as `fun`; or proof that there is none."""
        options = resolve(self.A, engine, threads, maxiter, tol)
        return Solution(**self._solve(_least_norm, self._model.c, options), _model=self._model)

    @boundary()
    def maximize(
        self,
        c: Any,
        *,
        engine: str = "auto",
        threads: int | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> OptimalSet:
        """Maximises ``c @ x``. The result's `binding` and `point` give the whole optimal set."""
        options = resolve(self.A, engine, threads, maxiter, tol)
        found = self._solve(_maximize, _vector(self.A, "c", c, -1), options)
        return OptimalSet(**found, _model=self._model, _polyhedron=self)

    def _solve(
        self, solver: Callable[[_Sets, Options], Answers], c: Array, options: Options
    ) -> Arrays:
        arrays = {name: c if name == "c" else getattr(self, name) for name in _AXES}
        entries = sum(self._model.shape) ** 2
        found = in_chunks(
            lambda batch: solver(_Sets(**batch), options), arrays, _AXES, entries, options.engine
        )
        return found.public()


def _vector(A: Array, name: str, value: Any, axis: int) -> Array:
    """A caller's vector, with an entry for each row of A (axis -2) or each column."""
    v = namespace(A).astype(convert(**{"A": A, name: value})[name], A.dtype)
    of = f"number of {'rows' if axis == -2 else 'columns'} of A"
    return check_vector(name, v, A.shape[axis], of, scalar=name != "c")


@quiet
def _huang(A: Array) -> tuple[Array, Array, Array]:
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
        weights = times_transposed(M, a)  # of the earlier rows, in this one
        terms = 1 + dot(xp.abs(weights), norm(A))
        independent = independent & (norm(p) > 16 * epsilon_of(A) * terms)
        step = xp.where(independent[..., None], p / dot(a, p)[..., None], 0.0)
        M = M - step[..., None] * weights[..., None, :]
        M[..., i] = step / size
        unit = xp.where(independent[..., None], p / norm(p)[..., None], 0.0)
        H = H - unit[..., None] * unit[..., None, :]
    return M, H, independent


def _checked(s: _Sets, x: Array, y: Array, error: Array, options: Options) -> Answers:
    xp = namespace(x)
    holds = s.independent & (error <= options.tol)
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


@quiet
def _least_norm(s: _Sets, options: Options) -> Answers:
    """The slack solves min |M u - M b| with u >= 0, and the multipliers are M'x."""
    xp = namespace(s.A)
    zeros = full(s.b, (1, s.b.shape[1]), 0.0)
    slack = fit(Fits(DenseMatrix(s.M), times(s.M, s.b), zeros, zeros + xp.inf), options)
    x = choose(
        xp.all(s.b >= 0, axis=1),
        0.0,
        repeated(s.solution(s.b - slack.x), count_in(*vars(s).values())),
    )
    y = xp.where(slack.x > 0, 0.0, -at_least(-times_transposed(s.M, x), 0.0))
    # The point of least norm is the one that also minimises its own product with x.
    found = _checked(s, x, y, check.optimality(s.program(x), x, y), options)
    found = replace(found, nit=slack.nit)
    any_rank = partial(by_least_squares, options=options)
    found = amend(found.status != OPTIMAL, found, any_rank, s.program(s.c))
    return replace(found, fun=norm(found.x), row_duals=None, ray=None)


@quiet
def _maximize(s: _Sets, options: Options) -> Answers:
    """With duals y = M'c: unbounded along H c or a column of M with y < 0, else optimal at M b."""
    xp = namespace(s.A)
    count = count_in(*vars(s).values())
    lp = s.program(-s.c)
    x = repeated(s.solution(s.b), count)
    y = times_transposed(s.M, s.c)
    y = repeated(y + times_transposed(s.M, s.c - times_transposed(s.A, y)), count)
    vertex, duals, error = checked_optimum(lp, x, -at_least(y, 0.0), options.tol)
    found = _checked(s, vertex, 0.0 - duals, error, options)
    worst, _ = best(join([xp.where(y < 0, -y * norm(s.A), 0.0), full(y, (1, 1), 0.0)]))
    along_null = times(s.H, times(s.H, s.c))
    along_edge = -times(s.M, as_real(one_hot(worst, y.shape[1]), y))
    for ray in (along_null, along_edge):
        point, ray, error = checked_ray(lp, x, repeated(ray, count), xp.ones_like(x), options.tol)
        status = xp.full_like(found.status, UNBOUNDED)
        proof = replace(found, status=status, x=point, ray=ray, error=error)
        found = choose_each((found.status == NUMERICAL) & (error <= options.tol), proof, found)
    unbounded = found.status == UNBOUNDED
    fun = choose(unbounded, xp.nan, dot(s.c, found.x))
    found = replace(found, fun=fun, row_duals=choose(unbounded, xp.nan, found.row_duals))
    unsettled = found.status == NUMERICAL
    found = amend(unsettled, found, lambda some: negated(minimise(some, options)), lp)
    weight = found.row_duals * norm(s.A)
    binding = weight > 1024 * epsilon_of(s.c) * largest(weight)[:, None]
    return _Optima(**vars(found), binding=binding)
