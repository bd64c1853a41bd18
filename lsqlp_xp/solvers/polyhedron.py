"""The set A x <= b by the ABS method with Huang's choice (Esmaeili 2005).

One pass over the rows gives M, the pseudo-inverse of A, and H, the projector on its null space.
If the rows are independent, the set is {M (b - u) - H q : u >= 0}, where u is the slack.
Each row is projected twice: once loses the square of the condition number.
"""

from dataclasses import dataclass, field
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
from ..models.arrays import Array, Arrays, check_vector, convert, full, namespace
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import NUMERICAL, OPTIMAL, UNBOUNDED
from .base.batches import count_of, in_chunks
from .base.masked import amend
from .base.options import Options
from .cores import fit, minimise, negated
from .engines import resolve
from .lp import check as lp_check
from .lp.cleaning import checked_optimum, checked_ray
from .methods.least_squares import by_least_squares

_CORE = {"A": 2, "b": 1, "c": 1, "M": 2, "H": 2, "independent": 0}


@dataclass(repr=False, eq=False, kw_only=True)
class OptimalSet(Solution):
    """A `Solution` of `Polyhedron.maximize`, with all the other optima.

    They are the points of the polyhedron at which the `binding` rows hold with equality.
    """

    binding: Array
    _polyhedron: "Polyhedron" = field()

    def point(self, u: Any = 0.0, q: Any = 0.0) -> Array:
        """An optimum: `Polyhedron.point`, with no slack in the binding rows."""
        xp, whole = namespace(self.x), self._polyhedron
        u = xp.where(self.binding, 0.0, whole._vector("u", u, -2))
        return xp.where((self.status == OPTIMAL)[..., None], whole.point(u, q), xp.nan)


class Polyhedron:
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

    def __init__(self, A: Any, b: Any) -> None:
        A, b = convert(A=A, b=b).values()
        self._model = LinearProgram(full(A, tuple(A.shape[-1:]), 0.0), A, lower=None)
        self.A, self.b = A, check_vector("b", b, A.shape[-2], "number of rows of A")
        self._model = self._model.replace(row_upper=self.b)
        self.M, self.H, self.independent = _huang(A)

    def _vector(self, name: str, value: Any, axis: int) -> Array:
        v = namespace(self.A).astype(convert(**{"A": self.A, name: value})[name], self.A.dtype)
        of = f"number of {'rows' if axis == -2 else 'columns'} of A"
        return check_vector(name, v, self.A.shape[axis], of, scalar=name != "c")

    @quiet
    def point(self, u: Any = 0.0, q: Any = 0.0) -> Array:
        """The point ``M @ (b - u) - H @ q``, whose slack ``b - A @ x`` is u.

        Every point of the set has this form, for some (..., m) array ``u >= 0`` and (..., n)
        array q. In a batch, an instance with dependent rows gets NaN.
        """
        xp, (m, n) = namespace(self.A), self.A.shape[-2:]
        if not bool(xp.any(self.independent)):
            cause = f"{m} rows in {n} columns" if m > n else "dependent rows, or is not finite"
            raise ValueError(
                f"point needs independent rows, but A has {cause}, so the slacks cannot be "
                "chosen freely. least_norm and maximize still apply"
            )
        u, q = self._vector("u", u, -2), self._vector("q", q, -1)
        if bool(xp.any(u < 0)):
            raise ValueError("u is the slack b - A @ x, and must not be negative")
        x = times(self.M, self.b - u) - times(self.H, q)
        return xp.where(self.independent[..., None], x, xp.nan)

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
        found = self._solve(_maximize, self._vector("c", c, -1), options)
        return OptimalSet(**found, _model=self._model, _polyhedron=self)

    def _solve(self, solver: Any, c: Array, options: Options) -> Arrays:
        arrays = {name: getattr(self, name) for name in _CORE if name != "c"} | {"c": c}
        return in_chunks(solver, arrays, _CORE, sum(self._model.shape) ** 2, options)


@quiet
def _huang(A: Array) -> tuple[Array, Array, Array]:
    xp, batch, (m, n) = namespace(A), tuple(A.shape[:-2]), A.shape[-2:]
    H = identity(A, n, n) + full(A, (*batch, 1, 1), 0.0)
    M, independent = full(A, (*batch, n, m), 0.0), full(A, batch, m <= n, xp.bool)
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


def _program(s: Arrays, c: Array) -> Arrays:
    below, free = (
        full(c, (1, s["b"].shape[1]), -namespace(c).inf),
        full(c, (1, c.shape[1]), namespace(c).inf),
    )
    return {
        "c": c,
        "A": s["A"],
        "row_lower": below,
        "row_upper": s["b"],
        "lower": -free,
        "upper": free,
    }


def _refined(s: Arrays, target: Array) -> Array:
    x = times(s["M"], target)
    return x + times(s["M"], target - times(s["A"], x))


def _blank(s: Arrays, x: Array, y: Array, error: Array, options: Options) -> Arrays:
    xp, holds = namespace(x), s["independent"] & (error <= options.tol)
    status = xp.where(holds, OPTIMAL, xp.full_like(holds, NUMERICAL, dtype=xp.int8))
    nit, nothing = xp.zeros_like(holds, dtype=xp.int32), xp.zeros_like
    found = {"x": x, "row_duals": y, "status": status, "error": error, "nit": nit}
    return found | {"farkas": nothing(y), "ray": nothing(x)}


@quiet
def _least_norm(s: Arrays, options: Options) -> Arrays:
    """The slack solves min |M u - M b| with u >= 0, and the multipliers are M'x."""
    xp, M, b = namespace(s["A"]), s["M"], s["b"]
    zeros = full(b, (1, b.shape[1]), 0.0)
    slack = fit({"A": M, "b": times(M, b), "lower": zeros, "upper": zeros + xp.inf}, options)
    x = choose(xp.all(b >= 0, axis=1), 0.0, repeated(_refined(s, b - slack["x"]), count_of(s)))
    y = xp.where(slack["x"] > 0, 0.0, -at_least(-times_transposed(M, x), 0.0))
    # The point of least norm is the one that also minimises its own product with x.
    lp = _program(s, x)
    found = _blank(s, x, y, lp_check.optimality(lp, x, y), options)
    found["nit"] = slack["nit"]

    def any_rank(some: Arrays) -> Arrays:
        other = by_least_squares(_program(some, some["c"]), options, False, None, None)
        return {name: other[name] for name in found}

    found = amend(found["status"] != OPTIMAL, found, s, any_rank)
    return {name: found[name] for name in ("x", "status", "error", "nit", "farkas")} | {
        "fun": norm(found["x"])
    }


@quiet
def _maximize(s: Arrays, options: Options) -> Arrays:
    """With duals y = M'c: unbounded along H c or a column of M with y < 0, else optimal at M b."""
    xp, M, c, count = namespace(s["A"]), s["M"], s["c"], count_of(s)
    lp = _program(s, -c)
    x = repeated(_refined(s, s["b"]), count)
    y = times_transposed(M, c)
    y = repeated(y + times_transposed(M, c - times_transposed(s["A"], y)), count)
    vertex = checked_optimum(lp, x, -at_least(y, 0.0), options.tol)
    found = _blank(s, vertex["x"], 0.0 - vertex["duals"], vertex["error"], options)
    worst, _ = best(join([xp.where(y < 0, -y * norm(s["A"]), 0.0), full(y, (1, 1), 0.0)]))
    for ray in (times(s["H"], times(s["H"], c)), -times(M, as_real(one_hot(worst, y.shape[1]), y))):
        proof = checked_ray(lp, x, repeated(ray, count), xp.ones_like(x), options.tol)
        proven = (found["status"] == NUMERICAL) & (proof["error"] <= options.tol)
        found["status"] = xp.where(proven, UNBOUNDED, found["status"])
        found |= {name: choose(proven, v, found[name]) for name, v in proof.items()}
    unbounded = found["status"] == UNBOUNDED
    found["fun"] = choose(unbounded, xp.nan, dot(c, found["x"]))
    found["row_duals"] = choose(unbounded, xp.nan, found["row_duals"])
    found = amend(
        found["status"] == NUMERICAL, found, lp, lambda some: negated(minimise(some, options))
    )
    weight = found["row_duals"] * norm(s["A"])
    return found | {"binding": weight > 1024 * epsilon_of(c) * largest(weight)[:, None]}
