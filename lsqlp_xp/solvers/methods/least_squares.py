"""Linear programs by least squares (Übi 1998), on the active-set core.

With a slack s for each row, free within that row's limits, each method here is one bounded
least-squares problem in (x, s):

    x(epsilon), the paper's VL    |A x - s|^2 + |epsilon x + c|^2
    its VR variant                |A x - s|^2 + epsilon^2 (c x - bound)^2
    the optimum of least norm     |A x - s|^2 + tiny^2 |x|^2, on the optimal face

Such a problem always has a solution, and the paper's tests for an infeasible or unbounded model
can fail. So the simplex runs first. It supplies those verdicts with their certificates, the
optimal face with its duals, and a start.
"""

from dataclasses import replace

from ...linalg.batched import (
    at_least,
    choose,
    dot,
    epsilon_of,
    identity,
    join,
    largest,
    power_of_two,
    quiet,
    repeated,
    times,
    times_transposed,
)
from ...models.arrays import Array, Arrays, full, namespace
from ...models.problems import LP_ARRAYS
from ...models.status import INFEASIBLE, INVALID, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.masked import amend
from ..base.options import Options
from ..cores import fit, minimise, negated
from ..lp import check as lp_check
from ..lp.cleaning import checked_optimum


@quiet
def by_least_squares(
    lp: Arrays, options: Options, maximize: bool, epsilon: float | None, bound: Array | None
) -> Arrays:
    """`bound` is on each instance's c x, without the offset."""
    if maximize:
        opposite = None if bound is None else -bound
        return negated(by_least_squares(lp | {"c": -lp["c"]}, options, False, epsilon, opposite))
    found = minimise(lp, options)
    xp, status = namespace(found["x"]), found["status"]
    inputs = {name: lp[name] for name in LP_ARRAYS} | found
    if bound is not None:
        inputs["bound"] = bound
    if epsilon is not None:
        wanted = (status != INFEASIBLE) & (status != UNBOUNDED) & (status != INVALID)
        found = amend(wanted, found, inputs, lambda s: _regularised(s, options, epsilon))
    elif bound is not None:
        found = amend(status == OPTIMAL, found, inputs, lambda s: _approach(s, options))
    else:
        found = _least_norm(inputs, found, options)
    excess = xp.maximum(lp["row_lower"] - found["activity"], found["activity"] - lp["row_upper"])
    return found | {"violation": at_least(largest(excess), 0.0)}


def optimal_face(lp: Arrays, found: Arrays) -> tuple[Arrays, Array]:
    """The model with each variable fixed that it would cost to move, and which instances have a
    non-basic variable that is free of charge. Only those can have more than one optimum."""
    xp, n = namespace(found["x"]), found["x"].shape[1]
    lower, upper = lp_check.limits(lp)
    y, units = found["row_duals"], found["units"]
    d = join([lp["c"] - times_transposed(lp["A"], y), y])
    terms = join([xp.abs(lp["c"]) + times_transposed(xp.abs(lp["A"]), xp.abs(y)), xp.abs(y)])
    size = terms + units[:, -1:] / units[:, :-1] / 8  # the duals may hold rounding error
    rests = (found["basis"] == -1) | (found["basis"] == 1)
    costly = rests & (xp.abs(d) > 1024 * epsilon_of(d) * size)
    tied = xp.any((found["basis"] != 0) & ~costly & (lower < upper), axis=1)
    at = xp.where(found["basis"] == 1, upper, lower)
    lower, upper = xp.where(costly, at, lower), xp.where(costly, at, upper)
    face = {"lower": lower[:, :n], "row_lower": lower[:, n:]}
    return face | {"upper": upper[:, :n], "row_upper": upper[:, n:]}, tied


def _problem(s: Arrays, weight: Array, penalty: Array, target: Array) -> Arrays:
    """min |weight (A x - s)|^2 + |penalty x - target|^2, from the point in `s`."""
    A = s["A"]
    m = A.shape[1]
    top = join([A, -identity(A, m, m)[None, ...]]) * weight[..., None]
    bottom = join([penalty, full(A, (1, penalty.shape[1], m), 0.0)])
    lower, upper = lp_check.limits(s)
    return {
        "A": join([top, bottom], axis=1),
        "b": join([full(A, (1, m), 0.0), target]),
        "lower": lower,
        "upper": upper,
        "start": join([s["x"], s["activity"]]),
    }


def _at(s: Arrays, solved: Arrays) -> Arrays:
    x = solved["x"][:, : s["x"].shape[1]]
    nit = s["nit"] + solved["nit"]
    return {"x": x, "fun": dot(s["c"], x), "activity": times(s["A"], x), "nit": nit}


def _regularised(s: Arrays, options: Options, epsilon: float) -> Arrays:
    xp, c, (m, n) = namespace(s["x"]), s["c"], s["A"].shape[1:]
    bound = s.get("bound")
    if bound is None:
        penalty, target = epsilon * identity(c, n, n)[None, ...], -c
    else:
        penalty, target = epsilon * c[:, None, :], epsilon * bound[:, None]
    problem = _problem(s, full(c, (1, m), 1.0), penalty, target)
    solved = fit(problem, options)
    # Dropping a variable mixes the light rows with the heavy ones, and for a small epsilon that
    # costs digits which the check cannot see. So the answer is taken from fresh factors.
    for _ in range(2):
        again = (solved["nit"] > 0) & (solved["status"] == OPTIMAL)
        s = s | {"nit": s["nit"] + xp.where(again, solved["nit"], 0)}
        solved = amend(again, solved, problem | {"start": solved["x"]}, lambda p: fit(p, options))
    point, status, y = _at(s, solved), solved["status"], s["row_duals"]
    if bound is None:
        y = _duals(s | point, solved["x"][:, n:], options, epsilon) if options.wants_duals else y
    else:  # a bound that the optimum beats is none, and the point then means nothing
        slack = options.tol * (dot(xp.abs(c), xp.abs(s["x"])) + xp.abs(bound))
        status = xp.where(s["fun"] < bound - slack, NUMERICAL, status)
    duals = {"row_duals": y, "reduced_costs": c - times_transposed(s["A"], y)}
    return point | duals | {"status": status, "error": solved["error"]}


def _duals(s: Arrays, slack: Array, options: Options, epsilon: float) -> Array:
    """The paper's estimate, (s - A x) / epsilon. It loses digits as epsilon shrinks, so it is
    corrected to satisfy A'y = c + epsilon x in the variables that are between their bounds."""
    xp, x = namespace(slack), s["x"]
    binds = (slack <= s["row_lower"]) | (slack >= s["row_upper"])
    free = (s["lower"] < x) & (x < s["upper"])
    y = xp.where(binds, (slack - s["activity"]) / epsilon, 0.0)
    A = xp.where(free[:, :, None] & binds[:, None, :], s["A"].mT, 0.0)
    missed = xp.where(free, s["c"] + epsilon * x - times(A, y), 0.0)
    anywhere = full(x, (1, y.shape[1]), xp.inf)
    problem = {"A": A, "b": missed, "lower": -anywhere, "upper": anywhere}
    return y + fit(problem, replace(options, maxiter=None))["x"]


def _checked(s: Arrays, solved: Arrays, options: Options) -> Arrays:
    """The point as an optimum of the linear program, with the simplex's duals."""
    xp, n = namespace(s["x"]), s["x"].shape[1]
    checked = checked_optimum(s, solved["x"][:, :n], s["row_duals"], options.tol)
    point = _at(s, solved | {"x": checked["x"]}) | {"row_duals": checked["duals"]}
    error = xp.maximum(checked["error"], solved["error"])
    failed = xp.where(solved["status"] == OPTIMAL, NUMERICAL, solved["status"])
    return point | {"status": xp.where(error <= options.tol, OPTIMAL, failed), "error": error}


def _approach(s: Arrays, options: Options) -> Arrays:
    """VR without its bias: each pass's objective is a tighter bound for the next."""
    c, n = s["c"], s["x"].shape[1]
    weight = epsilon_of(c) ** 0.375 / s["units"][:, -1:]
    target = weight * s["bound"][:, None]
    problem = _problem(s, 1 / s["units"][:, n:-1], (weight * c)[:, None, :], target)
    for _ in range(4):
        solved = fit(problem, options)
        target = weight * dot(c, solved["x"][:, :n])[:, None]
        problem |= {"b": join([problem["b"][:, :-1], target]), "start": solved["x"]}
    return _checked(s, solved, options)


def _least_norm(s: Arrays, found: Arrays, options: Options) -> Arrays:
    face, tied = optimal_face(s, found)
    s = s | {"face_" + name: v for name, v in face.items()}
    wanted = tied & (found["status"] == OPTIMAL)
    # A light penalty is accurate along the face. If the columns differ widely in size, only a
    # lighter one leaves the rows intact.
    for power in (0.375, 0.625, 0.875):

        def work(some: Arrays, tiny: float = epsilon_of(s["x"]) ** power) -> Arrays:
            return _shortest(some, options, tiny)

        found = amend(wanted, found, s, work)
        wanted = wanted & (found["status"] != OPTIMAL)
    return found


def _shortest(s: Arrays, options: Options, tiny: float) -> Arrays:
    xp, A, (count, n) = namespace(s["x"]), s["A"], s["x"].shape
    face = {name: s["face_" + name] for name in ("lower", "upper", "row_lower", "row_upper")}
    movable = xp.where((face["lower"] < face["upper"])[:, None, :], xp.abs(A), 0.0)
    sizes = largest(movable)
    weight = 1 / power_of_two(xp.where(sizes > 0, sizes, largest(xp.abs(A))))
    problem = _problem(s | face, weight, tiny * identity(A, n, n)[None, ...], full(A, (1, n), 0.0))
    m, shift = A.shape[1], repeated(problem["b"], count)
    # The penalty pulls x off the rows by about its square. Aiming that far the other way (the
    # method of multipliers) takes the bias out.
    for _ in range(3):
        solved = fit(problem, replace(options, maxiter=None))
        usable = xp.all(xp.isfinite(solved["x"]), axis=1)
        missed = times(problem["A"][:, :m, :], solved["x"])
        shift = choose(usable, shift - join([missed, full(A, (1, n), 0.0)]), shift)
        problem |= {"b": shift, "start": solved["x"]}
    return _checked(s, solved, options)
