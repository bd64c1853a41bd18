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

x(epsilon) needs no face. If the matrix is dense and ill-conditioned, the optimal vertex is also
costly to find and far from x(epsilon). There the simplex only proves that an optimum exists
(existence.py), and the fit starts from zero. A copy in a study starts from the nominal x(epsilon)
instead, if that has the lower sum of squares. It does where the noise is small beside epsilon.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...kernels.engine import Engine
from ...linalg.batched import (
    at_least,
    choose,
    clipped,
    copy,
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
from ..base.state import batch_size, mapped
from ..fit.fit import fit
from ..inequalities.solve import ConstrainedFits, solve_constrained
from ..lp.cleaning import checked_optimum
from ..lp.minimise import minimise, negated
from .existence import is_dense_and_ill_conditioned, prove_optimum_exists
from .method import Method
from .simplex import Simplex, with_offset

# A reduced cost counts as zero up to this many rounding errors. Each limit is tried only if the one
# before it let the objective rise.
ZEROS = (1024, 64, 4)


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
        """An "epsilon" in the batch has one for each instance, and takes the option's place."""
        lp = Programs.of(batch)
        offset = batch.get("offset", model.offset)
        bound = None
        if self.objective_bound is not None:
            bound = full(lp.c, (1,), self.objective_bound) - offset
        if model.maximize:
            lp = replace(lp, c=-lp.c)
            bound = None if bound is None else -bound
        epsilon = batch.get("epsilon")
        if epsilon is None and self.epsilon is not None:
            epsilon = full(lp.c, (1,), self.epsilon)
        answers = by_least_squares(lp, options, start, epsilon, bound)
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
    epsilon: Array = None,
    bound: Array | None = None,
) -> Answers:
    """Minimises each instance by the variant that `epsilon` and `bound` select.

    `bound` is a lower bound on each instance's c x, without the offset.
    """
    if epsilon is not None:
        answers = _with_epsilon(lp, options, start, epsilon, bound)
    elif bound is not None:
        answers = minimise(lp, options, start)
        answers = update_where(
            answers.status == OPTIMAL, answers, partial(_towards_bound, options), lp, answers, bound
        )
    else:
        answers = _least_norm(options, lp, minimise(lp, options, start))
    excess = namespace(lp.c).maximum(
        lp.row_lower - answers.activity, answers.activity - lp.row_upper
    )
    return replace(answers, violation=at_least(largest(excess), 0.0))


def optimal_face(lp: Programs, answers: Answers, zero: float = ZEROS[0]) -> tuple[Programs, Array]:
    """Returns the programs restricted to their optimal faces, and a mask of the possible ties.

    The face fixes each variable and row whose reduced cost is more than `zero` rounding errors.
    Only an instance with a non-basic variable that can move at no cost can have more than one
    optimum.
    """
    xp = namespace(answers.x)
    n = lp.A.shape[1]
    lower, upper = lp.limits()
    d, size = _reduced_costs(lp, answers)
    rests = (answers.basis == -1) | (answers.basis == 1)
    costly = rests & (xp.abs(d) > zero * epsilon_of(d) * size)
    tied = xp.any((answers.basis != 0) & ~costly & (lower < upper), axis=1)
    at = xp.where(answers.basis == 1, upper, lower)
    lower = xp.where(costly, at, lower)
    upper = xp.where(costly, at, upper)
    face = replace(
        lp, lower=lower[:, :n], upper=upper[:, :n], row_lower=lower[:, n:], row_upper=upper[:, n:]
    )
    return face, tied


def _reduced_costs(lp: Programs, answers: Answers) -> tuple[Array, Array]:
    """Returns the reduced costs of (x, s), and the size of the numbers that each comes from."""
    xp = namespace(answers.x)
    y = answers.row_duals
    d = join([lp.c - lp.A.times_transposed(y), y])
    terms = join([xp.abs(lp.c) + abs(lp.A).times_transposed(xp.abs(y)), xp.abs(y)])
    # The terms may be mere rounding error in y, so a share of a typical reduced cost is added.
    return d, terms + answers.scale_factors[:, -1:] / answers.scale_factors[:, :-1] / 8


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


def _with_epsilon(
    lp: Programs, options: Options, start: Start, epsilon: Array, bound: Array
) -> Answers:
    """Runs the simplex as far as is needed, and regularises the instances that have an optimum."""
    xp = namespace(lp.c)
    # The VR variant compares its bound with the optimum, so it always needs that.
    skips_vertex = is_dense_and_ill_conditioned(lp, options) & (bound is None)
    answers = prove_optimum_exists(lp, options, start, skips_vertex)
    count = batch_size(answers.status, epsilon)  # One program may have several epsilons.
    if count > answers.status.shape[0]:
        answers = mapped(lambda v: copy(repeated(v, count)), answers)
    lower, upper = lp.limits()
    # A row that rounding left just inside its limit would have to be dropped by the fit.
    vertex = xp.where(answers.basis == 1, upper, _from_vertex(answers).guess)
    vertex = xp.where(answers.basis == -1, lower, vertex)
    guess = clipped(choose(skips_vertex, 0.0, vertex), lower, upper)
    if start.point is not None and bound is None:
        nominal, at_nominal = _at(lp, epsilon, start.point)
        _, at_guess = _at(lp, epsilon, guess[:, : lp.A.shape[1]])
        guess = choose(at_nominal < at_guess, nominal, guess)
    status = answers.status
    wanted = (status != INFEASIBLE) & (status != UNBOUNDED) & (status != INVALID)
    is_standard = xp.all(lp.row_lower == lp.row_upper, axis=1)
    for has_slacks, mask in ((False, is_standard), (True, ~is_standard)):
        work = partial(_regularised, options, has_slacks)
        answers = update_where(wanted & mask, answers, work, lp, answers, epsilon, bound, guess)
    return answers


def _at(lp: Programs, epsilon: Array, x: Array) -> tuple[Array, Array]:
    """Returns the best (x, s) within the limits for this x, and there the value that x(epsilon)
    minimises."""
    x = clipped(x, lp.lower, lp.upper)
    activity = lp.A.times(x)
    slack = clipped(activity, lp.row_lower, lp.row_upper)
    excess = activity - slack
    value = dot(lp.c, x) + (epsilon * dot(x, x) + dot(excess, excess) / epsilon) / 2
    return join([x, slack]), value


def _regularised(
    options: Options,
    has_slacks: bool,
    lp: Programs,
    vertex: Answers,
    epsilon: Array,
    bound: Array,
    guess: Array,
) -> Answers:
    """Returns x(epsilon), or the point of the VR variant if there is a `bound`.

    If all rows are equalities, the slacks are fixed, and the fit need not carry their columns.
    """
    xp = namespace(lp.c)
    m, n = lp.A.shape
    ones = full(lp.c, (1, m), 1.0)
    epsilon = epsilon[:, None]
    if bound is None:
        problem = _as_fit(lp, ones, epsilon[..., None] * identity(lp.c, n, n), -lp.c)
    else:
        problem = _as_fit(lp, ones, (epsilon * lp.c)[:, None, :], epsilon * bound[:, None])
    if not has_slacks:
        sides = join([lp.row_lower, problem.b[:, m:]])
        problem = Fits(DenseMatrix(problem.A.dense()[..., :n]), sides, lp.lower, lp.upper)
        guess = guess[:, :n]
    problem = replace(problem, b=repeated(problem.b, vertex.x.shape[0]))

    def is_between(point: Array) -> Array:
        return (problem.lower < point) & (point < problem.upper)

    solved = fit(problem, options, Start(guess))
    # Dropping a variable mixes the light rows with the heavy ones, and for a small epsilon that
    # costs digits which the check cannot see. So the answer is taken from fresh factors.
    steps = xp.zeros_like(solved.nit)
    for _ in range(2):
        dropped = xp.any(is_between(guess) & ~is_between(solved.x), axis=1)
        again = (dropped | (solved.nit > 0)) & (solved.status == OPTIMAL)
        steps = steps + xp.where(again, solved.nit, 0)
        guess = solved.x
        solved = update_where(again, solved, lambda p, x: fit(p, options, Start(x)), problem, guess)
    answers = _moved_to(solved.x[:, :n], lp, vertex, steps + solved.nit)
    status = solved.status
    y = vertex.row_duals
    if bound is not None:  # If the optimum beats the bound, the point means nothing.
        slack = options.tol * (dot(xp.abs(lp.c), xp.abs(vertex.x)) + xp.abs(bound))
        status = xp.where(vertex.fun < bound - slack, NUMERICAL, status)
    elif options.wants_duals:
        y = _duals(options, epsilon, lp, answers, solved.x[:, n:] if has_slacks else lp.row_lower)
    reduced = lp.c - lp.A.times_transposed(y)
    return replace(answers, status=status, error=solved.error, row_duals=y, reduced_costs=reduced)


def _duals(options: Options, epsilon: Array, lp: Programs, answers: Answers, slack: Array) -> Array:
    """Returns the duals at x(epsilon).

    The paper's estimate is (s - A x) / epsilon. It loses digits as epsilon shrinks, so it is
    corrected to satisfy A'y = c + epsilon x in the variables that are between their bounds. The
    ridge makes that a Newton step, and keeps an ill-conditioned A from magnifying rounding error.
    """
    xp = namespace(slack)
    binds = (slack <= lp.row_lower) | (slack >= lp.row_upper)
    free = (lp.lower < answers.x) & (answers.x < lp.upper)
    y = xp.where(binds, (slack - answers.activity) / epsilon, 0.0)
    A = DenseMatrix(xp.where(free[:, :, None] & binds[:, None, :], lp.A.dense().mT, 0.0))
    missed = xp.where(free, lp.c + epsilon * answers.x - A.times(y), 0.0)
    anywhere = full(y, (1, y.shape[1]), xp.inf)
    return y + fit(Fits(A, missed, -anywhere, anywhere, epsilon), replace(options, maxiter=None)).x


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

    def of_ties(lp: Programs, vertex: Answers) -> Answers:
        answers = _on_face(options, ZEROS[0], lp, vertex)
        for zero in ZEROS[1:]:
            dearer = _is_dearer(lp, vertex, answers)
            answers = update_where(dearer, answers, partial(_on_face, options, zero), lp, vertex)
        return answers

    _, tied = optimal_face(lp, vertex)
    return update_where(tied & (vertex.status == OPTIMAL), vertex, of_ties, lp, vertex)


def _is_dearer(lp: Programs, vertex: Answers, moved: Answers) -> Array:
    """Returns a mask of the points that cost more than the vertex, beyond the data's rounding.

    The error in a reduced cost depends on the basis, so a small one may or may not be a tie. But
    along a whole move those errors cancel.
    """
    xp = namespace(lp.c)
    d, size = _reduced_costs(lp, vertex)
    old, new = (clipped(_from_vertex(v).guess, *lp.limits()) for v in (vertex, moved))
    # A row whose dual is clearly not zero has moved only by the rounding of its activity.
    is_fixed = (vertex.basis != 0) & (xp.abs(d) > ZEROS[0] * epsilon_of(d) * size)
    step = xp.where(is_fixed, 0.0, new - old)
    return dot(d, step) > ZEROS[-1] * epsilon_of(d) * dot(size, xp.abs(step))


def _on_face(options: Options, zero: float, lp: Programs, vertex: Answers) -> Answers:
    """Returns the point of least norm on the face that `optimal_face` gives for this `zero`."""
    face, wanted = optimal_face(lp, vertex, zero)
    answers = vertex
    # A light penalty is accurate along the face. If the columns differ widely in size, only a
    # lighter one leaves the rows intact.
    for power in (0.375, 0.625, 0.875):
        shortest = partial(_shortest, options, epsilon_of(lp.c) ** power)
        answers = update_where(wanted, answers, shortest, lp, face, vertex)
        wanted = wanted & (answers.status != OPTIMAL)
    return update_where(wanted, answers, partial(_without_penalty, options), lp, face, vertex)


def _without_penalty(options: Options, lp: Programs, face: Programs, vertex: Answers) -> Answers:
    """Returns the checked point of least norm on `face`, by a method that keeps the rows exactly.

    If the rows are nearly dependent and the columns differ widely in size, even the lightest
    penalty pulls x off the rows.
    """
    A = lp.A.dense()
    rows, limits = join([A, -A], axis=1), join([face.row_upper, -face.row_lower])
    fits = ConstrainedFits(
        None, None, rows, limits, A[:, :0, :], limits[:, :0], face.lower, face.upper
    )
    solved = solve_constrained(fits, COLD_START, replace(options, maxiter=None))
    return _checked(options, lp, vertex, solved)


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
