"""Solves integer programs: by branch and cut where the kernel can, and else with HiGHS's plans.

The kernel settles most instances. For one that it leaves open, HiGHS looks for a plan, and the
kernel then searches for longer with that plan in hand. Without the kernel, a plan from HiGHS is
checked here, and the only bound is that of the relaxation.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...linalg.batched import quiet, repeated
from ...models.limits import SPARSE_FROM, is_large
from ...models.matrix import DenseMatrix
from ...models.status import FEASIBLE, INFEASIBLE, INVALID, ITERATION_LIMIT, OPTIMAL, UNBOUNDED
from ..base.instances import Answers, Programs
from ..base.masked import update_where
from ..base.options import Options
from ..base.state import mapped
from ..lp.minimise import minimise
from .check import violation
from .highs import ask_highs
from .launch import Effort, Experience, Goal, IntegerPrograms, can_search, search

# Each of these operations takes about a nanosecond. A short search without cuts settles most small
# models, and otherwise finds a plan that tightens the bounds for the next.
USUAL_EFFORT = Effort(first_operations=300_000, operations=10**9)
# Mapping the memory for a whole tree takes as long as a small search, so one starts with less.
SMALL_TREE = replace(USUAL_EFFORT, tree_bytes=6_000_000)
LAST_EFFORT = Effort(first_operations=0, operations=6 * 10**9)
UNTIL_TIME_LIMIT = Effort(first_operations=0, operations=2**62)


def solve_integer(
    programs: IntegerPrograms,
    goal: Goal,
    options: Options,
    experience: Experience | None = None,
) -> Answers:
    """Solves and checks a batch of integer programs.

    With `options.wants_duals`, each plan gets the duals of the program with its integers fixed.
    """
    if can_search(programs.lp.A.shape, options.engine):
        first_options = _with_share_of_time(options, 1 / 4)
        has_own_limit = options.time_limit is not None or options.maxiter is not None
        effort = SMALL_TREE if programs.count == 1 and not has_own_limit else USUAL_EFFORT
        result = search(programs, goal, effort, first_options, experience)
        answers = result.answers
        if effort is SMALL_TREE and is_open(answers)[0] and result.operations < effort.operations:
            answers = search(programs, goal, USUAL_EFFORT, first_options, experience).answers
    else:
        answers = _from_relaxation(programs, goal, options)
    return completed(answers, programs, goal, options)


def completed(answers: Answers, programs: IntegerPrograms, goal: Goal, options: Options) -> Answers:
    """Goes on with the instances that a search left open, and adds the gaps and the evidence."""
    answers.highs_bound = np.full(programs.count, np.nan)
    if options.maxiter is None:  # A limit on pivots would not limit HiGHS.
        for k in np.flatnonzero(is_open(answers)).tolist():
            _finish(answers, k, _instance(programs, k), goal, options)
    _add_evidence(answers, programs, goal, options)
    answers.gap = relative_gap(answers.fun, answers.bound)
    return answers


def is_open(answers: Answers) -> np.ndarray:
    """Returns whether each search ended early."""
    return (answers.status == FEASIBLE) | (answers.status == ITERATION_LIMIT)


@quiet
def relative_gap(objective: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Returns the distance to the bound as a share of the objective, or NaN if there is no plan."""
    return np.where(objective == bound, 0.0, np.abs(objective - bound) / np.abs(objective))


def with_integers_fixed(lp: Programs, integrality: np.ndarray, x: np.ndarray) -> Programs:
    lower, upper = (np.where(integrality, x, bound) for bound in (lp.lower, lp.upper))
    return replace(lp, lower=lower, upper=upper)


def _instance(programs: IntegerPrograms, k: int) -> IntegerPrograms:
    return mapped(lambda v: v if len(v) == 1 else v[k : k + 1], programs)


def _with_share_of_time(options: Options, share: float) -> Options:
    return replace(options, time_limit=options.time_limit and share * options.time_limit)


def _solve_continuous(lp: Programs, goal: Goal, options: Options) -> Answers:
    """Solves the programs as linear ones. The limits of a search do not apply to this."""
    is_sparse = is_large(lp.A.shape) or lp.A.shape[0] >= SPARSE_FROM
    if not (is_sparse and options.engine.launcher):
        lp = replace(lp, A=DenseMatrix(lp.A.dense()))
    return minimise(lp, Options(options.engine, None, options.tol), maximize=goal.maximize)


def _from_relaxation(programs: IntegerPrograms, goal: Goal, options: Options) -> Answers:
    """Returns answers without plans, whose bounds are the optima of the relaxations."""
    count = programs.count
    lp = replace(programs.lp, c=repeated(programs.lp.c, count))
    relaxed = _solve_continuous(lp, goal, options)
    status = np.where(np.isfinite(programs.offset), relaxed.status, INVALID)
    bounds = [relaxed.fun + programs.offset, goal.sense * np.inf, np.nan]
    bound = np.select([status == k for k in (OPTIMAL, INFEASIBLE, INVALID)], bounds, -bounds[1])
    status[~np.isin(status, (INFEASIBLE, UNBOUNDED, INVALID))] = ITERATION_LIMIT
    return Answers(
        x=np.full(relaxed.x.shape, np.nan),
        fun=np.full(count, np.nan),
        status=status,
        nit=relaxed.nit,
        error=np.where(status == INFEASIBLE, relaxed.error, np.nan),
        bound=bound,
        nodes=np.zeros(count, np.int32),
    )


def _finish(
    answers: Answers, k: int, program: IntegerPrograms, goal: Goal, options: Options
) -> None:
    """Improves the open answer k in place, with a plan from HiGHS and a longer search."""
    searches = can_search(program.lp.A.shape, options.engine)
    claim = ask_highs(
        program, goal, _with_share_of_time(options, 1 / 4 if searches else 1).time_limit
    )
    answers.highs_bound[k] = claim.bound
    if searches:
        plans = np.array([answers.x[k]] + ([] if claim.plan is None else [claim.plan]))
        known = Experience(plans=plans, candidates=np.arange(len(plans))[None])
        effort = UNTIL_TIME_LIMIT if options.time_limit else LAST_EFFORT
        again = search(program, goal, effort, _with_share_of_time(options, 1 / 2), known).answers
        answers.nit[k] += min(again.nit[0], 2**31 - 1 - answers.nit[k])
        answers.nodes[k] += again.nodes[0]
        answers.bound[k] = goal.sense * max(goal.sense * np.append(again.bound, answers.bound[k]))
        if again.status[0] == INFEASIBLE and answers.status[k] == ITERATION_LIMIT:
            answers.status[k], answers.error[k] = INFEASIBLE, 0.0
        _offer(answers, k, again.x, program, goal, options.tol)
        if again.status[0] == OPTIMAL and answers.status[k] == FEASIBLE:
            answers.status[k] = OPTIMAL
    # HiGHS's own continuous values are not used, since they hold only to its looser tolerance.
    if claim.plan is not None and answers.status[k] in (FEASIBLE, ITERATION_LIMIT):
        x = claim.plan[None]
        if not goal.integrality.all():
            x = _solve_continuous(
                with_integers_fixed(program.lp, goal.integrality, x), goal, options
            ).x
        _offer(answers, k, x, program, goal, options.tol)


def _offer(
    answers: Answers, k: int, x: np.ndarray, program: IntegerPrograms, goal: Goal, tol: float
) -> None:
    """Makes the one plan in x that of answer k, if it passes the check and is no worse."""
    error = violation(program.lp, goal.integrality, x[0])
    fun = program.lp.c[0] @ x[0] + program.offset[0]
    if error <= tol and not goal.sense * fun > goal.sense * answers.fun[k]:
        answers.x[k], answers.fun[k], answers.error[k] = x[0] + 0.0, fun, error
    if not np.isnan(answers.fun[k]):
        bound = answers.bound[k] = goal.sense * min(
            goal.sense * np.array([answers.fun[k], answers.bound[k]])
        )
        is_closed = relative_gap(answers.fun[k], bound) <= max(goal.gap, tol)
        answers.status[k] = OPTIMAL if is_closed else FEASIBLE


def _add_evidence(
    answers: Answers, programs: IntegerPrograms, goal: Goal, options: Options
) -> None:
    """Adds the fields that a linear program's answer has, and settles the unbounded instances."""
    count, (m, n) = programs.count, programs.lp.A.shape
    lp = replace(programs.lp, c=repeated(programs.lp.c, count))
    has_plan = ~np.isnan(answers.fun)
    has_certificate = (answers.status == INFEASIBLE) | (answers.status == UNBOUNDED)
    chosen = has_certificate | (has_plan & options.wants_duals)
    if chosen.any():
        lp = with_integers_fixed(lp, goal.integrality & has_plan[:, None], answers.x)
    solver = partial(_solve_continuous, goal=goal, options=options)
    linear = (
        solver(lp)
        if chosen.all()
        else update_where(chosen, _without_evidence(count, m, n, answers), solver, lp)
    )
    answers.farkas = np.where((answers.status == INFEASIBLE)[:, None], linear.farkas, 0.0)
    answers.crossed, answers.ray = linear.crossed, np.zeros((count, n))
    for k in np.flatnonzero(answers.status == UNBOUNDED).tolist():
        _settle_unbounded(answers, k, linear, _instance(programs, k), goal, options)
    if options.wants_duals:
        has_duals = (has_plan & (linear.status == OPTIMAL))[:, None]
        answers.row_duals = np.where(has_duals, linear.row_duals, np.nan)
        answers.reduced_costs = np.where(has_duals, linear.reduced_costs, np.nan)
        answers.activity = programs.lp.A.times(answers.x)
        answers.basis, answers.scale_factors = linear.basis, linear.scale_factors


def _without_evidence(count: int, m: int, n: int, answers: Answers) -> Answers:
    """Returns a linear program's answers that prove nothing. Their arrays are views of one row."""

    def constant(value: float, *shape: int, dtype: type = float) -> np.ndarray:
        return np.broadcast_to(np.array(value, dtype), (count, *shape))

    return Answers(
        *(answers.x, answers.fun, constant(ITERATION_LIMIT, dtype=np.int8)),
        *(answers.nit, answers.error),
        row_duals=constant(np.nan, m),
        reduced_costs=constant(np.nan, n),
        basis=constant(0, n + m, dtype=np.int8),
        farkas=constant(0, m),
        ray=constant(0, n),
        crossed=np.full(count, -1, np.int32),
        scale_factors=constant(1, n + m + 1),
    )


def _settle_unbounded(
    answers: Answers,
    k: int,
    relaxed: Answers,
    program: IntegerPrograms,
    goal: Goal,
    options: Options,
) -> None:
    """Settles answer k in place, given the checked answers of the relaxations.

    If the relaxation is unbounded, so is the program, provided that it has any plan at all (Meyer,
    1974). A search without costs decides that.
    """
    costless = replace(program, lp=replace(program.lp, c=0 * program.lp.c))
    anything = solve_integer(costless, goal, replace(options, wants_duals=False))
    status = anything.status[0]
    answers.nodes[k] += anything.nodes[0]
    if status == OPTIMAL and relaxed.status[k] == UNBOUNDED:
        answers.x[k], answers.ray[k] = anything.x[0], relaxed.ray[k]
        answers.error[k] = max(anything.error[0], relaxed.error[k])
    elif status == INFEASIBLE:
        answers.status[k], answers.error[k], answers.bound[k] = status, 0.0, goal.sense * np.inf
    else:
        answers.status[k] = ITERATION_LIMIT
        if relaxed.status[k] == OPTIMAL:
            answers.bound[k] = relaxed.fun[k] + program.offset[0]
        _offer(answers, k, anything.x, program, goal, options.tol)
