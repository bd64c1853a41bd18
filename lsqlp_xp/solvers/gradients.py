"""The gradients of `solve`, from the conditions that hold at an optimum.

Each variable that is at a bound is held there. At a tie, where an arbitrarily small change could
release it or move to another basis, that gives one of the one-sided derivatives.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..linalg.batched import (
    dot,
    epsilon_of,
    identity,
    join,
    largest,
    norm,
    power_of_two,
    quiet,
    times,
    times_transposed,
)
from ..linalg.pseudoinverse import pinv_times
from ..models.arrays import Array, Arrays, full, is_foreign, namespace
from ..models.autograd import Gradient
from ..models.boundary import HoldsArrays, boundary
from ..models.matrix import DenseMatrix
from ..models.model import Model, arrays_of
from ..models.problems import LeastSquares, LinearProgram
from ..models.solution import Solution
from ..models.status import OPTIMAL
from .base.batches import in_chunks
from .base.instances import Equalities, Fits
from .base.options import Options
from .base.state import Batch
from .engines import resolve
from .fit.equalities import fit_with_equalities
from .fit.factors import shared_factors
from .fit.full_model import FullFit


def solve_gradient(
    found: Solution, model: Model, epsilon: Any, engine: str, threads: int | None, **_: Any
) -> Gradient:
    solved = found.status == OPTIMAL
    if isinstance(model, LeastSquares) and is_foreign(model.b):
        inputs = arrays_of(model)
        if epsilon is not None:
            inputs["epsilon"] = full(model.b, (1,), 0.0) + epsilon
        outputs = {"x": found.x, "fun": found.fun}
        backward = partial(_of_fit, engine, threads)
        return Gradient(
            "of a fit, only x and fun have gradients", inputs, outputs, solved, backward
        )
    if isinstance(model, LinearProgram) and epsilon is None and is_foreign(model.c):
        inputs = arrays_of(model) | ({"offset": model.offset} if is_foreign(model.offset) else {})
        known = {"x": found.x, "y": found.row_duals, "d": found.reduced_costs}
        backward = partial(_of_program, model.maximize, {k: v + 0 for k, v in known.items()})
        refusal = "of a linear program, only fun has a gradient"
        return Gradient(refusal, inputs, {"fun": found.fun}, solved, backward)
    return Gradient(f"this way of solving {model.kind.noun} has no gradient")


def _of_program(maximize: bool, known: Arrays, v: Arrays, asked: Arrays) -> dict[str, Any]:
    """The duals are the slopes of `fun` in the limits."""
    xp = namespace(v["c"])
    weight = asked["fun"][..., None]
    each = {
        "c": weight * known["x"],
        "A": [(-weight * known["y"], known["x"])],
        "offset": asked["fun"],
    }
    for prefix, slopes in (("row_", known["y"]), ("", known["d"])):
        of_lower = (slopes < 0) if maximize else (slopes > 0)
        for side, binds in (("lower", of_lower), ("upper", ~of_lower)):
            each[prefix + side] = xp.where(
                binds & xp.isfinite(v[prefix + side]), weight * slopes, 0.0
            )
    return each


@quiet
def _of_fit(engine: str, threads: int | None, v: Arrays, asked: Arrays) -> dict[str, Any]:
    A, x, fun = v["A"], v["x"], v["fun"]
    xp = namespace(x)
    n = x.shape[-1]
    C = v.get("A_eq", full(x, (0, n), 0.0))
    epsilon: Array = v.get("epsilon", full(x, (1,), 0.0))
    residual = v["b"] - times(A, x)
    # The norm has a corner at zero, and so no slope where the residual is rounding error.
    has_slope = fun > 8 * epsilon_of(x) * dot(norm(A.mT), xp.abs(x))
    per_fun = xp.where(has_slope, asked.get("fun", 0.0) / fun, 0.0)[..., None]

    # The optimum of fun^2 + |epsilon x|^2 needs no derivative of x. Only the second term does.
    push = asked.get("x", 0.0) - per_fun * epsilon**2 * x
    slope = times_transposed(A, residual) - epsilon**2 * x
    given = {name: v[name] for name in FullFit.kind.axes if name in v}
    at = {"x": x, "slope": slope} | ({"push": push} if "x" in asked or "epsilon" in v else {})
    own = _adjoints(tuple((given | at).items()), engine=engine, threads=threads)
    move, image, multipliers, reply = own.move, own.image, own.multipliers, own.reply

    of_b = image + per_fun * residual
    of_sides = reply - per_fun * multipliers
    slope = slope - times_transposed(C, multipliers)
    of_bounds = push - times_transposed(A, image) - times_transposed(C, reply) - per_fun * slope
    at_upper = (x >= v["upper"]) & ((x > v["lower"]) | (slope > 0))
    return {
        "A": [(residual, move), (-of_b, x)],
        "b": of_b,
        "lower": xp.where((x <= v["lower"]) & ~at_upper, of_bounds, 0.0),
        "upper": xp.where(at_upper, of_bounds, 0.0),
        "epsilon": -2 * epsilon * dot(move, x)[..., None],
        "A_eq": [(-multipliers, move), (-of_sides, x)],
        "b_eq": of_sides,
    }


@dataclass
class _Adjoints(Batch, HoldsArrays):
    """On the free variables, H move + C' reply = push and C move = 0, where H is the Hessian and
    C the matrix of the equalities."""

    move: Array
    image: Array  # A move
    reply: Array
    multipliers: Array  # of the equalities, at the optimum


@boundary()
def _adjoints(
    given: tuple[tuple[str, Array], ...], *, engine: str, threads: int | None
) -> _Adjoints:
    """`given` has pairs, since the boundary looks inside no dict."""
    arrays = dict(given)
    options = resolve(arrays["x"], engine, threads)
    m, n = arrays["A"].shape[-2:]
    axes = FullFit.kind.axes | dict.fromkeys(("x", "slope", "push"), 1)
    return in_chunks(partial(_adjoints_of, options), arrays, axes, 4 * (m + n) * n, options.engine)


@quiet
def _adjoints_of(options: Options, batch: Arrays) -> _Adjoints:
    x = batch["x"]
    xp = namespace(x)
    count, n = x.shape
    m = batch["b"].shape[-1]
    inverse = partial(pinv_times, options.engine)
    is_free = (batch["lower"] < x) & (x < batch["upper"])

    def free(v: Array) -> Array:
        return xp.where(is_free if v.ndim == 2 else is_free[:, None, :], v, 0.0)

    C = free(batch.get("A_eq", full(x, (1, 0, n), 0.0)))
    multipliers = inverse(C.mT, free(batch["slope"]))
    if "push" not in batch:
        return _Adjoints(xp.zeros_like(x), full(x, (count, m), 0.0), 0 * multipliers, multipliers)
    push = free(batch["push"])
    factors = shared_factors(batch["A"], options.engine) if batch["A"].shape[0] < count else None
    A = factors.R if factors else batch["A"]
    rows = A.shape[1]
    # A row for each variable: the ridge's if it is free, and else one that holds it at zero.
    sizes = power_of_two(norm(A.mT))
    diagonal = xp.where(is_free, batch.get("epsilon", 0.0), sizes)
    M = join([free(A), diagonal[..., None] * identity(x, n, n)], axis=1)
    if C.shape[1] == 0:
        image = inverse(M, push, transposed=True)
        move = free(inverse(M, image))
        reply = multipliers
    else:
        # Any side with M' side = push, up to the rows of C, makes `move` the answer of a fit.
        weights = largest(sizes)[:, None] / power_of_two(norm(C))
        side = inverse(join([M, weights[..., None] * C], axis=1), push, transposed=True)
        room = xp.where(is_free, full(x, (1,), xp.inf), 0.0)
        sides = side[:, : rows + n if "epsilon" in batch else rows]
        held = replace(Fits.of(batch | {"A": A}).written_out(), b=sides, lower=-room, upper=room)
        found = fit_with_equalities(held, Equalities(DenseMatrix(C), 0 * multipliers), options)
        move = xp.where((found.status == OPTIMAL)[:, None], found.x, xp.nan)
        image = times(M, move)
        reply = inverse(C.mT, push - times_transposed(M, image))
    image = image[:, :rows] @ factors.Q[0, ...].mT if factors else image[:, :rows]
    return _Adjoints(move, image, reply, multipliers)
