"""The gradients of `solve` for PyTorch, from the conditions that hold at an optimum.

For a linear program, the envelope theorem gives the derivatives of the optimal value: x for the
costs, the duals y for the binding limits, and -y x' for A.

For a fit with the equalities C x = d, the free variables and the multipliers y satisfy

    A'(b - A x) - epsilon^2 x = C'y    and    C x = d.

Differentiating these gives a symmetric linear system for the changes in x and y, whose matrix is
made of C and the Hessian H = A'A + epsilon^2 I. One solve of that system, with the loss's gradient
in x as its right side, gives the loss's gradient in every input. This is the adjoint method.

An inequality with a multiplier counts as an equality, and any other is left out. Weights are
multiplied into A and b, and follow by the chain rule.

Each variable that is at a bound is held there. At a tie, where an arbitrarily small change could
release it or move to another basis, that gives one of the one-sided derivatives.

Where x is not unique, the gradient is that of least norm. A residual of zero gives `fun` a gradient
of zero. Second derivatives are refused, and so are the gradients of a linear program's x(epsilon).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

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
from ..linalg.pseudoinverse import pinv_times, solve_by_qr
from ..models.arrays import Array, Arrays, full, is_foreign, namespace
from ..models.autograd import Gradient, OuterProducts
from ..models.boundary import HoldsArrays, boundary
from ..models.matrix import DenseMatrix
from ..models.model import Model, arrays_of
from ..models.problems import FIT_EXTRAS, LeastSquares, LinearProgram, has_integers
from ..models.solution import Solution
from ..models.status import OPTIMAL
from .base.batches import in_chunks
from .base.instances import Equalities, Fits
from .base.options import Options
from .base.state import BatchedRecord
from .engines import resolve
from .fit.equalities import fit_with_equalities
from .fit.factors import shared_factors

_Gradients = dict[str, Array | OuterProducts]
_Backward = Callable[[Arrays, Arrays], _Gradients]

_FIT_AXES = LeastSquares.kind.axes | FIT_EXTRAS


def solve_gradient(
    solution: Solution,
    model: Model,
    epsilon: float | None,
    engine: str,
    threads: int | None,
    **_: object,
) -> Gradient:
    """Returns the rule by which the results of a call of `solve` follow its inputs.

    `boundary` calls this with the solution and, by name, all the arguments of that call.
    """
    solved = solution.status == OPTIMAL
    if isinstance(model, LeastSquares) and is_foreign(model.b):
        inputs = arrays_of(model)
        if epsilon is not None:
            inputs["epsilon"] = full(model.b, (1,), 0.0) + epsilon
        outputs = {"x": solution.x, "fun": solution.fun}
        backward = partial(_fit_backward, engine, threads)
        if model.A_ub is not None:
            binds = solution.row_duals[..., : model.A_ub.shape[-2]] != 0
            backward = partial(_inequalities_backward, backward, binds)
        if model.weights is not None:
            backward = partial(_weights_backward, backward)
        return Gradient(
            "of a fit, only x and fun have gradients", inputs, outputs, solved, backward
        )
    if has_integers(model):
        return Gradient("a program with integer variables has no gradient")
    if isinstance(model, LinearProgram) and epsilon is None and is_foreign(model.c):
        inputs = arrays_of(model) | ({"offset": model.offset} if is_foreign(model.offset) else {})
        known = {"x": solution.x, "y": solution.row_duals, "d": solution.reduced_costs}
        backward = partial(_program_backward, model.maximize, {k: v + 0 for k, v in known.items()})
        refusal = "of a linear program, only fun has a gradient"
        return Gradient(refusal, inputs, {"fun": solution.fun}, solved, backward)
    return Gradient(f"this way of solving {model.kind.noun} has no gradient")


def _program_backward(
    maximize: bool, known: Arrays, arrays: Arrays, upstream: Arrays
) -> dict[str, Array | OuterProducts]:
    """Returns the gradient in each of a linear program's arrays, given the `upstream` one in `fun`.

    `known` holds x, the duals y and the reduced costs d. The gradient in A is a list of outer
    products.
    """
    xp = namespace(arrays["c"])
    weight = upstream["fun"][..., None]
    gradients = {
        "c": weight * known["x"],
        "A": [(-weight * known["y"], known["x"])],
        "offset": upstream["fun"],
    }
    for prefix, slopes in (("row_", known["y"]), ("", known["d"])):
        lower_binds = (slopes < 0) if maximize else (slopes > 0)
        for side, binds in (("lower", lower_binds), ("upper", ~lower_binds)):
            gradients[prefix + side] = xp.where(
                binds & xp.isfinite(arrays[prefix + side]), weight * slopes, 0.0
            )
    return gradients


def _weights_backward(unweighted: _Backward, arrays: Arrays, upstream: Arrays) -> _Gradients:
    """Returns the gradients of a weighted fit, by the rule for the `unweighted` one."""
    A, b, weights = arrays["A"], arrays["b"], arrays["weights"]
    others = {name: v for name, v in arrays.items() if name != "weights"}
    gradients = unweighted(others | {"A": A * weights[..., None], "b": b * weights}, upstream)
    in_A: OuterProducts = gradients["A"]
    in_b: Array = gradients["b"]
    return gradients | {
        "A": [(weights * left, right) for left, right in in_A],
        "b": weights * in_b,
        "weights": in_b * b + sum(left * times(A, right) for left, right in in_A),
    }


def _inequalities_backward(
    with_equalities: _Backward, binds: Array, arrays: Arrays, upstream: Arrays
) -> _Gradients:
    """Returns the gradients of a fit with inequalities, of which `binds` marks those that hold x.

    The others become rows of zeros among the equalities.
    """
    xp = namespace(binds)
    count = binds.shape[-1]
    C = xp.where(binds[..., None], arrays["A_ub"], 0.0)
    if "A_eq" in arrays:
        equal = xp.broadcast_to(arrays["A_eq"], (*C.shape[:-2], *arrays["A_eq"].shape[-2:]))
        C = xp.concat([C, equal], axis=-2)
    others = {name: v for name, v in arrays.items() if name not in ("A_ub", "b_ub", "b_eq")}
    gradients = with_equalities(others | {"A_eq": C}, upstream)
    in_C: OuterProducts = gradients["A_eq"]
    in_sides: Array = gradients["b_eq"]
    for name, rows in (("ub", slice(count)), ("eq", slice(count, None))):
        gradients[f"A_{name}"] = [(left[..., rows], right) for left, right in in_C]
        gradients[f"b_{name}"] = in_sides[..., rows]
    return gradients


@quiet
def _fit_backward(
    engine: str, threads: int | None, arrays: Arrays, upstream: Arrays
) -> dict[str, Array | OuterProducts]:
    """Returns the gradient in each of a fit's arrays, given the `upstream` ones in x and `fun`.

    `arrays` holds the fit's inputs and outputs. A gradient in a matrix is a list of outer products.
    """
    A, x, fun = arrays["A"], arrays["x"], arrays["fun"]
    xp = namespace(x)
    n = x.shape[-1]
    C = arrays.get("A_eq", full(x, (0, n), 0.0))
    epsilon: Array = arrays.get("epsilon", full(x, (1,), 0.0))
    residual = arrays["b"] - times(A, x)
    # The norm has a corner at zero, and so no slope where the residual is rounding error.
    has_slope = fun > 8 * epsilon_of(x) * dot(norm(A.mT), xp.abs(x))
    per_fun = xp.where(has_slope, upstream.get("fun", 0.0) / fun, 0.0)[..., None]

    # x minimises fun^2 + |epsilon x|^2, so the change in x drops out of that sum's derivative. It
    # affects fun only through the second term.
    seed = upstream.get("x", 0.0) - per_fun * epsilon**2 * x
    slope = times_transposed(A, residual) - epsilon**2 * x
    given = {name: arrays[name] for name in _FIT_AXES if name in arrays}
    at = {"x": x, "slope": slope} | (
        {"seed": seed} if "x" in upstream or "epsilon" in arrays else {}
    )
    adjoints = _adjoints(tuple((given | at).items()), engine=engine, threads=threads)
    dx, image, dy, multipliers = adjoints.dx, adjoints.image, adjoints.dy, adjoints.multipliers

    b_gradient = image + per_fun * residual
    side_gradient = dy - per_fun * multipliers
    slope = slope - times_transposed(C, multipliers)
    bound_gradient = seed - times_transposed(A, image) - times_transposed(C, dy) - per_fun * slope
    at_upper = (x >= arrays["upper"]) & ((x > arrays["lower"]) | (slope > 0))
    return {
        "A": [(residual, dx), (-b_gradient, x)],
        "b": b_gradient,
        "lower": xp.where((x <= arrays["lower"]) & ~at_upper, bound_gradient, 0.0),
        "upper": xp.where(at_upper, bound_gradient, 0.0),
        "epsilon": -2 * epsilon * dot(dx, x)[..., None],
        "A_eq": [(-multipliers, dx), (-side_gradient, x)],
        "b_eq": side_gradient,
    }


@dataclass
class _Adjoints(BatchedRecord, HoldsArrays):
    """The solution of the adjoint system, and the equalities' `multipliers` at the optimum.

    On the free variables, H dx + C'dy = seed and C dx = 0, where `seed` is the loss's gradient in
    x. `image` is A dx.
    """

    dx: Array
    image: Array
    dy: Array
    multipliers: Array


@boundary()
def _adjoints(
    given: tuple[tuple[str, Array], ...], *, engine: str, threads: int | None
) -> _Adjoints:
    """Solves the adjoint system for a whole batch, on the engine that solved the fit.

    `given` holds (name, array) pairs, since `boundary` does not look for arrays inside a dict.
    """
    arrays = dict(given)
    options = resolve(arrays["x"], engine, threads)
    m, n = arrays["A"].shape[-2:]
    axes = _FIT_AXES | dict.fromkeys(("x", "slope", "seed"), 1)
    return in_chunks(partial(_adjoints_of, options), arrays, axes, 4 * (m + n) * n, options.engine)


@quiet
def _adjoints_of(options: Options, batch: Arrays) -> _Adjoints:
    """Solves the adjoint system for one chunk, with a matrix M for which M'M is the Hessian.

    If the batch has no "seed", only the multipliers are needed.
    """
    x = batch["x"]
    xp = namespace(x)
    count, n = x.shape
    m = batch["b"].shape[-1]
    inverse = partial(pinv_times, options.engine)
    is_free = (batch["lower"] < x) & (x < batch["upper"])

    def free(v: Array) -> Array:
        return xp.where(is_free if v.ndim == 2 else is_free[:, None, :], v, 0.0)

    C = free(batch.get("A_eq", full(x, (1, 0, n), 0.0)))
    multipliers = solve_by_qr(options.engine, C.mT, free(batch["slope"]))[0]
    if "seed" not in batch:
        return _Adjoints(xp.zeros_like(x), full(x, (count, m), 0.0), 0 * multipliers, multipliers)
    seed = free(batch["seed"])
    factors = shared_factors(batch["A"], options.engine) if batch["A"].shape[0] < count else None
    A = factors.R if factors else batch["A"]
    rows = A.shape[1]
    # Each variable adds a row to M: the ridge's if it is free, and else one that holds it at zero.
    sizes = power_of_two(norm(A.mT))
    diagonal = xp.where(is_free, batch.get("epsilon", 0.0), sizes)
    M = join([free(A), diagonal[..., None] * identity(x, n, n)], axis=1)
    if C.shape[1] == 0:
        image = inverse(M, seed, transposed=True)
        dx = free(inverse(M, image))
        dy = multipliers
    else:
        # Every side with M' side = seed, up to the rows of C, makes dx the answer of a fit.
        weights = largest(sizes)[:, None] / power_of_two(norm(C))
        side = inverse(join([M, weights[..., None] * C], axis=1), seed, transposed=True)
        room = xp.where(is_free, full(x, (1,), xp.inf), 0.0)
        sides = side[:, : rows + n if "epsilon" in batch else rows]
        held = replace(
            Fits.of(batch | {"A": A}).with_ridge_rows(), b=sides, lower=-room, upper=room
        )
        answers = fit_with_equalities(held, Equalities(DenseMatrix(C), 0 * multipliers), options)
        dx = xp.where((answers.status == OPTIMAL)[:, None], answers.x, xp.nan)
        image = times(M, dx)
        dy = solve_by_qr(options.engine, C.mT, seed - times_transposed(M, image))[0]
    image = image[:, :rows] @ factors.Q[0, ...].mT if factors else image[:, :rows]
    return _Adjoints(dx, image, dy, multipliers)
