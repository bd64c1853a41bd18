"""What is tried, on either engine, before a linear program is called `numerical`.

The simplex's tolerances are absolute in the scaled program, whereas the check's are relative to the
terms of each condition. Where the two disagree, the instance is solved again with other scale
factors. The best guide to those is the point or certificate that has just failed: scaled by its
sizes, each condition has terms of about 1, and the two kinds of tolerance agree.

The attempts take their scaling in turn from the point, the Farkas vector, the duals and the ray of
the attempt before. Then the program is solved unscaled, and the point and the Farkas vector are
tried again from there. Each attempt settles some programs that the earlier ones cannot.

Three more steps follow. A program with negligible entries may be solved again with all its entries
at face value. An optimum whose error is well above rounding is polished (polishing.py), and one
with very large duals is refined (refinement.py).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ...linalg.batched import (
    at_least,
    choose,
    join,
    largest,
    least,
    power_of_two,
    quiet,
    repeated,
)
from ...models.arrays import Array, namespace
from ...models.matrix import Matrix
from ...models.status import INFEASIBLE, ITERATION_LIMIT, NUMERICAL, UNBOUNDED
from ..base.instances import Answers, Attempt, Programs, Start
from ..base.masked import all_settled, update_where
from ..base.negligible import at_face_value, has_negligible, uses_tiny_line
from ..base.options import Options
from ..base.state import choose_each
from .polishing import ScalingRule, polish
from .refinement import needs_refinement, refine_optimum
from .scaling import find_scale_factors, max_scale_bits

# For a `numerical` instance, a solver must return the last certificates that it tried.
Solver = Callable[[Programs, Start], Attempt]


def with_retries(
    lp: Programs,
    start: Start,
    solver: Solver,
    strict_solver: Solver,
    sense: float,
    options: Options,
) -> Answers:
    """Runs `solver`, and tries to mend the answers that fail the check or are doubtful.

    An answer is doubtful if its program may have negligible entries, if its error is well above
    rounding, or if its duals are very large. `strict_solver` is for `polish`. `sense` is 1 to
    minimise and -1 to maximise.
    """
    answers, doubtful = solver(lp, start)
    if all_settled(answers.status, doubtful):
        return answers
    # An instance that reached the default limit on pivots was probably lost, so it is retried too.
    after_limit = options.maxiter is None and options.time_limit is None
    retry = _Retry(solver, after_limit, was_warm=start.guess is not None)

    def mend(lp: Programs, answers: Answers, doubtful: Array) -> Answers:
        failed = retry.is_due(answers)
        answers = update_where(failed, answers, retry.with_other_scalings, lp, answers)

        # A whole row or column of tiny numbers is not negligible. An answer that depends on one,
        # yet is forgiven other entries of the same size, fits neither the model as given nor the
        # one that was meant. So the answer to the model as given is preferred there.
        unsure = has_negligible(lp) & (retry.is_due(answers) | uses_tiny_line(lp, _in_use(answers)))
        answers = update_where(unsure, answers, retry.with_exact_entries, lp, answers)

        rules = (same_scaling, _by_point, _by_duals) if options.wants_polish else ()
        answers = polish(strict_solver, rules, options.tol, lp, answers)

        steep = needs_refinement(lp, answers) & (doubtful != 0)
        refine = partial(refine_optimum, solver, sense, options.tol)
        answers = update_where(steep, answers, refine, lp, answers)
        return replace(
            answers,
            farkas=choose(answers.status != INFEASIBLE, 0.0, answers.farkas),
            ray=choose(answers.status != UNBOUNDED, 0.0, answers.ray),
        )

    suspect = (doubtful != 0) | retry.is_due(answers)
    return update_where(suspect, answers, mend, lp, answers, doubtful)


def _has_failed(answers: Answers) -> Array:
    return (answers.status == NUMERICAL) | (answers.status == ITERATION_LIMIT)


@dataclass
class _Retry:
    """Solves failed instances again.

    `after_limit` says whether reaching the limit on pivots calls for a retry, and `was_warm`
    whether the first attempt started from a given basis.
    """

    solver: Solver
    after_limit: bool
    was_warm: bool

    def is_due(self, answers: Answers) -> Array:
        """Returns a mask of the instances that need another attempt."""
        return _has_failed(answers) if self.after_limit else answers.status == NUMERICAL

    def with_other_scalings(self, lp: Programs, answers: Answers) -> Answers:
        """Tries one scaling after another on each instance, until it has an answer that passes.

        The answers keep the scale factors of the first attempt.
        """
        # A cold start with the default scaling repeats the first attempt, unless that had a start
        # or forgave negligible entries.
        first = [_default_scaling] if self.was_warm or lp.face_value else []
        guided = [_by_point, _by_farkas, _by_duals, _by_ray]
        last = answers
        for rule in (*first, *guided, _no_scaling, _by_point, _by_farkas):
            wanted = self.is_due(answers)
            if rule in (_by_farkas, _by_ray):
                guide = last.farkas if rule is _by_farkas else last.ray
                wanted = wanted & (largest(namespace(guide).abs(guide)) > 0)
            attempt = partial(self._attempt, rule)
            answers, last = update_where(wanted, (answers, last), attempt, lp, answers, last)
        return answers

    def _attempt(
        self, rule: ScalingRule, lp: Programs, answers: Answers, last: Answers
    ) -> tuple[Answers, Answers]:
        """Solves with the scaling of `rule`. Returns the best answers so far, and the new."""
        new, _ = self.solver(lp, Start(scale_factors=rule(lp, last, answers.scale_factors)))
        better = ~_has_failed(new) | (new.error < answers.error)
        kept = choose_each(better, new, answers)
        return replace(kept, nit=answers.nit + new.nit, scale_factors=answers.scale_factors), new

    def with_exact_entries(self, lp: Programs, answers: Answers) -> Answers:
        """Solves with no entry counted as negligible. Where that fails, the old answer stays."""
        unsolved = namespace(answers.x).full_like(answers.status, NUMERICAL)
        new = self.with_other_scalings(at_face_value(lp), replace(answers, status=unsolved))
        return choose_each(_has_failed(new), answers, new)


def _in_use(answers: Answers) -> Array:
    """Returns a mask of the columns and rows that have a part in the answer or the certificate."""
    xp = namespace(answers.x)
    columns = (xp.abs(answers.x) > 0) | (xp.abs(answers.ray) > 0)
    rows = (xp.abs(answers.row_duals) > 0) | (xp.abs(answers.farkas) > 0)
    return join([columns, rows])


def _default_scaling(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return repeated(find_scale_factors(lp), scale_factors.shape[0])


def same_scaling(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return scale_factors


def _no_scaling(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return namespace(scale_factors).ones_like(scale_factors)


@quiet
def _by_point(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    """Scales each variable by its value, and each row by the sum of its terms and its violation."""
    activity = lp.A.times(last.x)
    missed = namespace(scale_factors).maximum(lp.row_lower - activity, activity - lp.row_upper)
    default = scale_factors[:, : lp.A.shape[1]]
    return _as_scale_factors(lp, *_sizes(lp.A, last.x, at_least(missed, 0.0), default))


@quiet
def _by_ray(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    """Scales each variable by its entry of the ray, and each row by the sum of its terms."""
    return _as_scale_factors(lp, *_sizes(lp.A, last.ray, 0.0, scale_factors[:, : lp.A.shape[1]]))


def _by_duals(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return _by_multipliers(lp, last.row_duals, namespace(scale_factors).abs(lp.c), scale_factors)


def _by_farkas(lp: Programs, last: Answers, scale_factors: Array) -> Array:
    return _by_multipliers(lp, last.farkas, 0.0, scale_factors)


@quiet
def _by_multipliers(lp: Programs, y: Array, costs: Array | float, scale_factors: Array) -> Array:
    """Scales as `_by_point` would scale the dual program, whose factors are the reciprocals."""
    default = scale_factors[:, -1:] / scale_factors[:, lp.A.shape[1] : -1]
    rows, columns = _sizes(lp.A.T, y, costs, default)
    return _as_scale_factors(lp, 1 / columns, 1 / rows)


def _sizes(M: Matrix, v: Array, sides: Array | float, default: Array) -> tuple[Array, Array]:
    """Returns a size for each entry of v, and for each row of M v.

    `sides` adds to the rows' terms, and `default` is for an entry about which nothing can be told.
    """
    xp = namespace(v)
    entries = abs(M)
    size = xp.abs(v)
    rows = entries.times(size) + sides
    # An entry that is zero gets the least value at which its term would equal a row's others.
    steps = M.from_rows(rows) / entries.values
    step = M.with_values(xp.where(steps > 0, steps, xp.inf)).T.row_minima()
    size = xp.where(size > 0, size, xp.where(xp.isfinite(step), step, default))
    terms = M.with_values(entries.values * M.from_columns(size))
    return size, xp.where(rows > 0, rows, terms.row_maxima())


def _as_scale_factors(lp: Programs, columns: Array, rows: Array) -> Array:
    """Returns the sizes of the columns and rows as scale factors, with one for the objective.

    That is the geometric mean of the largest and the smallest scaled cost that is not zero.
    """
    xp = namespace(columns)
    most = 2.0 ** max_scale_bits(columns)
    costs = xp.abs(lp.c) * power_of_two(columns)
    objective = xp.sqrt(largest(costs)) * xp.sqrt(least(xp.where(costs > 0, costs, xp.inf)))
    scale_factors = power_of_two(join([columns, rows, objective[:, None]]))
    return -at_least(-at_least(scale_factors, 1 / most), -most)
