"""Solves linear programs by least squares (Übi 1998), using the active-set method.

With a slack s for each row, free within that row's limits, each variant minimises one sum of
squares over (x, s) within their bounds:

    x(epsilon), the paper's VL    |A x - s|^2 + |epsilon x + c|^2
    its VR variant                |A x - s|^2 + epsilon^2 (c x - bound)^2
    the optimum of least norm     |A x - s|^2 + tiny^2 |x|^2, on the optimal face

Multiplied out and divided by 2 epsilon, the first is, up to a constant,

    c x + epsilon |x|^2 / 2 + |A x - s|^2 / (2 epsilon).

So as epsilon shrinks, the rows are enforced ever more strictly, and x(epsilon) tends to the optimum
of least norm. The second pulls c x towards a bound that the optimum cannot beat. The third finds
the limit of the first directly.

Such a problem always has a solution, and the paper's tests for an infeasible or unbounded model can
fail. So the simplex method runs first. It supplies those verdicts with their certificates, the
optimal face with its duals, and a start.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...kernels.engine import Engine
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
)
from ...models.arrays import Array, ArrayLike, Arrays, full, namespace
from ...models.matrix import DenseMatrix
from ...models.model import Model
from ...models.problems import LinearProgram
from ...models.solution import Solution
from ...models.status import INFEASIBLE, INVALID, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.instances import COLD_START, Answers, Fits, Programs, Start
from ..base.masked import update_where
from ..base.options import Options
from ..fit.fit import fit
from ..lp.cleaning import checked_optimum
from ..lp.minimise import minimise, negated
from .method import Method
from .simplex import Simplex, with_offset


@dataclass(frozen=True)
class ByLeastSquares(Method):
    """Solves a linear program for its optimum of least norm, or by the variant its options pick."""

    solves = LinearProgram
    name = "least-squares"
    guess_field = "basis"
    tie_advice = (
        "This is the one of least norm; if noise breaks the tie, only --epsilon holds it still."
    )

    epsilon: float | None = None
    objective_bound: float | None = None

    def run(self, model: LinearProgram, batch: Arrays, start: Start, options: Options) -> Answers:
        lp = Programs.of(batch)
        offset = batch.get("offset", model.offset)
        bound = None
        if self.objective_bound is not None:
            bound = full(lp.c, (1,), self.objective_bound) - offset
        if model.maximize:
            lp = replace(lp, c=-lp.c)
            bound = None if bound is None else -bound
        answers = by_least_squares(lp, options, start, self.epsilon, bound)
        return with_offset(negated(answers) if model.maximize else answers, offset)

    def entries(self, model: Model, engine: Engine) -> int:
        return sum(model.shape) ** 2

    def guess(self, model: Model, start: Solution | ArrayLike) -> Array:
        return Simplex().guess(model, start)

    def search(
        self, model: LinearProgram, batch: Arrays, start: Start, options: Options
    ) -> Answers:
        return Simplex().run(model, batch, start, options)


@quiet
def by_least_squares(
    lp: Programs,
    options: Options,
    start: Start = COLD_START,
    epsilon: float | None = None,
    bound: Array | None = None,
) -> Answers:
    """Minimises each instance by the variant that `epsilon` and `bound` select.

    `bound` is a lower bound on each instance's c x, without the offset.
    """
    answers = minimise(lp, options, start)
    status = answers.status
    if epsilon is not None:
        wanted = (status != INFEASIBLE) & (status != UNBOUNDED) & (status != INVALID)
        answers = update_where(
            wanted, answers, partial(_regularised, options, epsilon), lp, answers, bound
        )
    elif bound is not None:
        answers = update_where(
            status == OPTIMAL, answers, partial(_towards_bound, options), lp, answers, bound
        )
    else:
        answers = _least_norm(options, lp, answers)
    excess = namespace(lp.c).maximum(
        lp.row_lower - answers.activity, answers.activity - lp.row_upper
    )
    return replace(answers, violation=at_least(largest(excess), 0.0))


def optimal_face(lp: Programs, answers: Answers) -> tuple[Programs, Array]:
    """Returns the programs restricted to their optimal faces, and a mask of the possible ties.

    The face fixes each variable and row whose reduced cost is not zero. Only an instance with a
    non-basic variable that can move at no cost can have more than one optimum.
    """
    xp = namespace(answers.x)
    n = lp.A.shape[1]
    lower, upper = lp.limits()
    y = answers.row_duals
    d = join([lp.c - lp.A.times_transposed(y), y])
    terms = join([xp.abs(lp.c) + abs(lp.A).times_transposed(xp.abs(y)), xp.abs(y)])
    # The terms may be mere rounding error in y, so a share of a typical reduced cost is added.
    size = terms + answers.scale_factors[:, -1:] / answers.scale_factors[:, :-1] / 8
    rests = (answers.basis == -1) | (answers.basis == 1)
    costly = rests & (xp.abs(d) > 1024 * epsilon_of(d) * size)
    tied = xp.any((answers.basis != 0) & ~costly & (lower < upper), axis=1)
    at = xp.where(answers.basis == 1, upper, lower)
    lower = xp.where(costly, at, lower)
    upper = xp.where(costly, at, upper)
    face = replace(
        lp, lower=lower[:, :n], upper=upper[:, :n], row_lower=lower[:, n:], row_upper=upper[:, n:]
    )
    return face, tied


def _as_fit(lp: Programs, weight: Array, penalty: Array, target: Array) -> Fits:
    """Returns the fits that minimise |weight (A x - s)|^2 + |penalty x - target|^2 over (x, s)."""
    A = lp.A.dense()
    m = A.shape[1]
    top = join([A, -identity(A, m, m)[None, ...]]) * weight[..., None]
    bottom = join([penalty, full(A, (1, penalty.shape[1], m), 0.0)])
    sides = join([full(A, (1, m), 0.0), target])
    return Fits(DenseMatrix(join([top, bottom], axis=1)), sides, *lp.limits())


def _from_vertex(vertex: Answers) -> Start:
    """Returns the simplex method's (x, s) as the start of such a fit."""
    return Start(join([vertex.x, vertex.activity]))


def _moved_to(x: Array, lp: Programs, vertex: Answers, steps: Array) -> Answers:
    """Returns the answers at `vertex` with the point x, which took `steps` more steps."""
    return replace(vertex, x=x, fun=dot(lp.c, x), activity=lp.A.times(x), nit=vertex.nit + steps)


def _regularised(
    options: Options, epsilon: float, lp: Programs, vertex: Answers, bound: Array | None
) -> Answers:
    """Returns x(epsilon), or the point of the VR variant if there is a `bound`."""
    xp = namespace(lp.c)
    m, n = lp.A.shape
    ones = full(lp.c, (1, m), 1.0)
    if bound is None:
        problem = _as_fit(lp, ones, epsilon * identity(lp.c, n, n)[None, ...], -lp.c)
    else:
        problem = _as_fit(lp, ones, epsilon * lp.c[:, None, :], epsilon * bound[:, None])
    solved = fit(problem, options, _from_vertex(vertex))
    # Dropping a variable mixes the light rows with the heavy ones, and for a small epsilon that
    # costs digits which the check cannot see. So the answer is taken from fresh factors.
    steps = xp.zeros_like(solved.nit)
    for _ in range(2):
        again = (solved.nit > 0) & (solved.status == OPTIMAL)
        steps = steps + xp.where(again, solved.nit, 0)
        solved = update_where(
            again, solved, lambda p, x: fit(p, options, Start(x)), problem, solved.x
        )
    answers = _moved_to(solved.x[:, :n], lp, vertex, steps + solved.nit)
    status = solved.status
    y = vertex.row_duals
    if bound is not None:  # If the optimum beats the bound, the point means nothing.
        slack = options.tol * (dot(xp.abs(lp.c), xp.abs(vertex.x)) + xp.abs(bound))
        status = xp.where(vertex.fun < bound - slack, NUMERICAL, status)
    elif options.wants_duals:
        y = _duals(options, epsilon, lp, answers, solved.x[:, n:])
    reduced = lp.c - lp.A.times_transposed(y)
    return replace(answers, status=status, error=solved.error, row_duals=y, reduced_costs=reduced)


def _duals(options: Options, epsilon: float, lp: Programs, answers: Answers, slack: Array) -> Array:
    """Returns the duals at x(epsilon).

    The paper's estimate is (s - A x) / epsilon. It loses digits as epsilon shrinks, so it is
    corrected to satisfy A'y = c + epsilon x in the variables that are between their bounds.
    """
    xp = namespace(slack)
    binds = (slack <= lp.row_lower) | (slack >= lp.row_upper)
    free = (lp.lower < answers.x) & (answers.x < lp.upper)
    y = xp.where(binds, (slack - answers.activity) / epsilon, 0.0)
    A = DenseMatrix(xp.where(free[:, :, None] & binds[:, None, :], lp.A.dense().mT, 0.0))
    missed = xp.where(free, lp.c + epsilon * answers.x - A.times(y), 0.0)
    anywhere = full(y, (1, y.shape[1]), xp.inf)
    return y + fit(Fits(A, missed, -anywhere, anywhere), replace(options, maxiter=None)).x


def _checked(options: Options, lp: Programs, vertex: Answers, solved: Answers) -> Answers:
    """Checks the fit's point as an optimum of the linear program, with the simplex's duals."""
    xp = namespace(lp.c)
    x, y, error = checked_optimum(lp, solved.x[:, : lp.A.shape[1]], vertex.row_duals, options.tol)
    error = xp.maximum(error, solved.error)
    failed = xp.where(solved.status == OPTIMAL, NUMERICAL, solved.status)
    status = xp.where(error <= options.tol, OPTIMAL, failed)
    return replace(_moved_to(x, lp, vertex, solved.nit), row_duals=y, status=status, error=error)


def _towards_bound(options: Options, lp: Programs, vertex: Answers, bound: Array) -> Answers:
    """Solves the VR variant without its bias: each pass's objective is the next one's bound."""
    n = lp.A.shape[1]
    weight = epsilon_of(lp.c) ** 0.375 / vertex.scale_factors[:, -1:]
    penalty = (weight * lp.c)[:, None, :]
    problem = _as_fit(lp, 1 / vertex.scale_factors[:, n:-1], penalty, weight * bound[:, None])
    start = _from_vertex(vertex)
    for _ in range(4):
        solved = fit(problem, options, start)
        target = weight * dot(lp.c, solved.x[:, :n])[:, None]
        problem = replace(problem, b=join([problem.b[:, :-1], target]))
        start = Start(solved.x)
    return _checked(options, lp, vertex, solved)


def _least_norm(options: Options, lp: Programs, vertex: Answers) -> Answers:
    """Moves each optimum that may be tied to the point of least norm on its optimal face."""
    face, tied = optimal_face(lp, vertex)
    wanted = tied & (vertex.status == OPTIMAL)
    answers = vertex
    # A light penalty is accurate along the face. If the columns differ widely in size, only a
    # lighter one leaves the rows intact.
    for power in (0.375, 0.625, 0.875):
        shortest = partial(_shortest, options, epsilon_of(lp.c) ** power)
        answers = update_where(wanted, answers, shortest, lp, face, vertex)
        wanted = wanted & (answers.status != OPTIMAL)
    return answers


def _shortest(
    options: Options, tiny: float, lp: Programs, face: Programs, vertex: Answers
) -> Answers:
    """Returns the checked point of least norm on `face`, using the penalty `tiny` on x."""
    A = lp.A.dense()
    xp = namespace(A)
    m, n = lp.A.shape
    sizes = largest(xp.where((face.lower < face.upper)[:, None, :], xp.abs(A), 0.0))
    weight = 1 / power_of_two(xp.where(sizes > 0, sizes, largest(xp.abs(A))))
    zeros = full(A, (1, n), 0.0)
    problem = _as_fit(face, weight, tiny * identity(A, n, n)[None, ...], zeros)
    shift = repeated(problem.b, vertex.x.shape[0])
    start = _from_vertex(vertex)
    # The penalty pulls x off the rows by about its square. Aiming that far the other way (the
    # method of multipliers) takes the bias out.
    for _ in range(3):
        solved = fit(problem, replace(options, maxiter=None), start)
        usable = xp.all(xp.isfinite(solved.x), axis=1)
        missed = times(problem.A.dense()[:, :m, :], solved.x)
        shift = choose(usable, shift - join([missed, zeros]), shift)
        problem = replace(problem, b=shift)
        start = Start(solved.x)
    return _checked(options, lp, vertex, solved)
