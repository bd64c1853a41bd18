"""One prepared solver, asked again and again for other copies, fixed values and results."""

from dataclasses import replace

import numpy as np
import pytest
from plans import factory
from prepared_solvers import CASES, EVIDENCE, Prepared, assert_evidence_holds
from support import assert_close, job_of

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.batch.pool.solver import PoolSolver
from lsqlp_xp.batch.prepared import PreparedSolver
from lsqlp_xp.batch.replay.numbers import NumberTape
from lsqlp_xp.batch.replay.pilot import Pilot
from lsqlp_xp.batch.solver import Want
from lsqlp_xp.kernels.engine import Engine

COPIES = range(200)
SMALL = ["parameters", "moving bounds", "noise", "failing"]
STATUSES = {"failing": {0, 2, 3}, "pool": {0, 2}, "large": {0, 2}, "moving bounds": {0, 2}}
every_solver = pytest.mark.parametrize(
    ("case", "engine_name"),
    [(case, "fused") for case in CASES] + [(case, "array") for case in SMALL],
)


def step_for(case):
    return 3 if case in SMALL else 23


@every_solver
def test_other_fixed_values_give_the_optima_of_highs(case, engine_name):
    prepared = Prepared(*CASES[case](), engine=engine_name)
    statuses = set()
    for share in (0.9, 1, 0.3, 0):
        fixed = share * prepared.values
        batch = prepared.solve(COPIES, fixed)
        prepared.assert_agrees_with_highs(batch, COPIES, fixed, step_for(case))
        statuses |= set(batch.status)
        solved = batch.x[batch.status == 0]
        assert batch.tally.copies == len(COPIES)
        assert_close(batch.tally.mean, solved.sum(axis=0) / max(len(solved), 1), 1e-11)
    assert statuses == STATUSES.get(case, {0})


@every_solver
def test_duals_and_certificates_prove_each_result(case, engine_name):
    prepared = Prepared(*CASES[case](), engine=engine_name)
    for fixed in (prepared.values, 0.8 * prepared.values):
        batch = prepared.solve(COPIES, fixed)
        for copy in COPIES[:: step_for(case)]:
            model = prepared.instance(copy, fixed)
            assert_evidence_holds(model, batch, copy)


@every_solver
def test_a_copy_depends_on_no_other_copy_or_earlier_call(case, engine_name):
    first, second = (Prepared(*CASES[case](), engine=engine_name) for _ in range(2))
    chosen = np.array([3, 17, 64, 65, 130, 199])
    moved = 0.9 * first.values
    wants = [first.solve(COPIES, fixed) for fixed in (first.values, moved)]
    gots = [second.solve(chosen, fixed) for fixed in (moved, first.values)][::-1]
    for got, want in zip(gots, wants, strict=True):
        for name, values in want.arrays.items():
            np.testing.assert_array_equal(got.arrays[name], values[chosen], name)


@pytest.mark.parametrize("case", CASES)
def test_a_study_and_its_regret_are_two_calls(case):
    prepared = Prepared(*CASES[case]())
    held, free = (prepared.solve(COPIES, fixed, Want()) for fixed in (prepared.values, None))
    np.testing.assert_array_equal(held.fun, prepared.study.fun)
    assert_close(np.abs(held.fun - free.fun), prepared.study.regret, 1e-8)
    assert (held.x.shape[0], held.extras) == (0, {})


@pytest.mark.parametrize("case", ["parameters", "pool", "large"])
def test_other_fixed_values_prepare_nothing_again(case, monkeypatch):
    prepared = Prepared(*CASES[case]())
    prepared.solve(COPIES, prepared.values)
    monkeypatch.delattr(NumberTape, "compiled")
    monkeypatch.delattr(PoolSolver, "_add_bases")
    monkeypatch.setattr("lsqlp_xp.batch.prepared.choose_solver", None)
    batch = prepared.solve(COPIES, 0.95 * prepared.values)
    assert not np.array_equal(batch.fun, prepared.study.fun, equal_nan=True)


@pytest.mark.parametrize("case", ["parameters", "pool", "large"])
def test_a_returned_basis_gives_the_returned_x(case):
    prepared = Prepared(*CASES[case]())
    fixed = 0.9 * prepared.values
    batch = prepared.solve(range(60, 70), fixed, Want(x_below=70, bases=True))
    assert (batch.status == 0).any()
    for k in np.flatnonzero(batch.status == 0):
        model = prepared.instance(60 + k, fixed)
        basis = batch.extras["basis"][k]
        z = np.append(batch.x[k], model.matrix @ batch.x[k])
        assert np.count_nonzero(basis == 0) == model.shape[0]
        assert_close(z[basis == -1], np.append(model.lower, model.row_lower)[basis == -1], 1e-9)
        assert_close(z[basis == 1], np.append(model.upper, model.row_upper)[basis == 1], 1e-9)


def test_a_reduced_cost_is_the_slope_in_a_fixed_value():
    prepared = Prepared(*CASES["parameters"]())
    fixed, step = 0.9 * prepared.values, np.array([1e-3, 0])
    before, after = (prepared.solve(COPIES, values) for values in (fixed, fixed + step))
    slopes = before.extras["reduced_costs"][:, prepared.columns[0]]
    assert_close((after.fun - before.fun) / step[0], slopes, 1e-6)


@pytest.mark.parametrize(
    ("fixed", "words"),
    [([-1, 5], "cannot be -1"), ([np.nan, 5], "2 finite values"), ([5], "2 finite values")],
)
def test_fixed_values_that_no_copy_allows_are_refused(fixed, words):
    with pytest.raises(ValueError, match=words):
        Prepared(*CASES["parameters"]()).solve(COPIES, np.array(fixed, float))


def test_what_a_solver_was_not_prepared_for_is_refused():
    program = PreparedSolver(job_of(factory()[0]), Engine.on_host())
    with pytest.raises(ValueError, match="prepared with committed variables"):
        program.solve(COPIES, fixed=np.ones(2), want=Want())
    fit = PreparedSolver(job_of(lx.example("sensor")), Engine.on_host())
    with pytest.raises(ValueError, match="only the simplex"):
        fit.solve(COPIES, want=EVIDENCE)


def test_expected_values_spare_the_misses_near_them_and_change_no_optimum():
    job = outcome_of(Prepared(*CASES["parameters"]()).study).job
    fixed = 0.5 * job.commitment.values
    misses, optima = [], []
    for prepared in (job, replace(job, expected_values=[0.45 * job.commitment.values])):
        pilot = Pilot(prepared, 1)
        setup = pilot.run()
        pilot.fixed = fixed
        misses.append(len(pilot.round(setup, np.arange(2000, 2200)).missed))
        solver = PreparedSolver(job.given, Engine.on_host(), committed=prepared)
        optima.append(solver.solve(COPIES, fixed=fixed, want=Want()).fun)
    assert misses[1] < 10 < 150 < misses[0]
    assert_close(*optima, 1e-10)


@pytest.mark.parametrize(
    "copies",
    [range(0), range(0, 9, 2), range(-1, 3), np.array([4, 2]), np.array([2, 2]), np.array([0.5])],
)
def test_copies_that_are_not_rising_indices_are_refused(copies):
    prepared = Prepared(*CASES["noise"]())
    with pytest.raises(ValueError, match="copies must be one or more indices"):
        prepared.solve(copies, prepared.values)
