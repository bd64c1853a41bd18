"""Scenarios take the study kernel, and come out as they do with the general solver."""

import numpy as np
import pytest
from support import (
    as_scenarios,
    assert_close,
    assert_same_summary,
    awkward_programs,
    failing_model,
    inf,
    instances,
    launches_of,
)

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.batch.replay import solver as replay
from lsqlp_xp.kernels.cpu import CpuLauncher
from lsqlp_xp.throughput.problems import sparse_program


def study(model, batch, **options):
    return lx.study(model, scenarios=batch, device="cpu", **options)


def by_both_solvers(monkeypatch, model, batch):
    got = study(model, batch)
    with monkeypatch.context() as patch:
        patch.setattr(replay, "applies", lambda _: False)
        return got, study(model, batch)


@pytest.mark.parametrize("make", [failing_model, lambda: sparse_program(12, 30)])
def test_the_copies_of_noise_give_the_same_study_as_scenarios(make):
    drawn = lx.study(make(), lx.Noise(5e-3), 700, device="cpu")
    batch = as_scenarios(drawn)
    assert "Study" in launches_of(CpuLauncher, lambda: study(make(), batch))
    listed = study(make(), batch)
    np.testing.assert_array_equal(listed.status, drawn.status)
    assert_close(listed.fun, drawn.fun, 1e-10)
    for key in ("status", "objective", "variables"):
        assert_same_summary(listed.summary()[key], drawn.summary()[key], 1e-8)
    assert listed.summary()["plan"]["violated"] == drawn.summary()["plan"]["violated"]
    for options in ({"chunk": 33}, {"threads": 3}, {"samples": 5}):
        again = study(make(), batch, **options)
        np.testing.assert_array_equal(again.x, listed.x[: again.samples])


@pytest.mark.parametrize("seed", range(8))
def test_scenarios_that_have_nothing_to_do_with_the_model(seed):
    """Limits come and go, equalities open, and the pattern changes."""
    batch = awkward_programs(150, 5, 7, seed, maximize=bool(seed % 2))
    batch.c[3, 1] = np.nan
    batch.A[4, 0, 0] = inf
    batch.lower[5, 2] = inf
    batch.row_upper[6, 1] = np.nan
    copies = instances(batch)
    result = study(copies[10 + seed], batch)
    want = lx.solve(batch)
    np.testing.assert_array_equal(result.status, want.status)
    assert_close(result.fun, want.fun, 1e-9)
    assert np.isnan(result.x[[3, 4, 5, 6]]).all()
    for i in (0, 3, 4, 5, 6, 149):
        for name in ("A", "c", "lower", "upper", "row_lower", "row_upper"):
            np.testing.assert_array_equal(
                getattr(result.instance(i), name), getattr(copies[i], name)
            )


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scenarios_in_other_units_than_the_models(scale):
    model = sparse_program(12, 30)
    batch = as_scenarios(lx.study(model, lx.Noise(0.05), 80, device="cpu"))
    want = study(model, batch)
    far = batch.replace(row_upper=scale * batch.row_upper, upper=scale * batch.upper)
    got = study(model, far)
    assert not got.status.any()
    assert_close(got.fun / scale, want.fun, 1e-9)


def test_a_variable_that_stays_put_while_its_bound_moves_changes_the_plan(monkeypatch):
    model = lx.LinearProgram([-2], [[2]], row_upper=6, upper=3)
    batch = model.replace(upper=np.array([[3.0], [3], [3], [5]]))
    got, want = by_both_solvers(monkeypatch, model, batch)
    assert [plan["share"] for plan in got.summary()["plans"]] == [0.75, 0.25]
    assert_same_summary(got.summary(), want.summary(), 1e-12)


def test_only_what_differs_is_kept(monkeypatch):
    model = lx.LinearProgram([2, 3, 4], [[1, 1, 0], [0, 1, 1]], [4, 1], [4, inf])
    demand = np.stack([np.linspace(2, 6, 100), np.ones(100)], axis=1)
    A = np.broadcast_to([[1, 1, 0.5], [0, 1, 1]], (100, 2, 3))
    batch = model.replace(A=A, row_lower=demand, row_upper=np.where([1, 0], demand, inf), offset=7)
    got, want = by_both_solvers(monkeypatch, model, batch)
    assert outcome_of(got).job.perturbation.table.shape == (100, 1)
    assert_close(got.fun, lx.solve(batch).fun, 1e-12)
    assert_same_summary(got.summary(), want.summary(), 1e-9)


def test_scenarios_that_are_all_the_model(engine):
    model = lx.example("workshop")
    result = study(model, model.replace(c=np.tile(model.c, (3, 1))), engine=engine)
    assert_close(result.fun, [lx.solve(model).fun] * 3, 1e-12)
    assert result.summary()["model"]["uncertain"] == 0
