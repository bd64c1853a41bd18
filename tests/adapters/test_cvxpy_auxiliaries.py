"""The variables and rows that CVXPY adds for an absolute value are no part of a plan."""

import numpy as np
import pytest

import lsqlp_xp as lx

cp = pytest.importorskip("cvxpy")

DEMAND = lx.Parameter("demand", "uniform(80, 120)")


@pytest.mark.parametrize("norm", ["norm1", "norm_inf", "abs"])
@pytest.mark.parametrize("exact", [(1,), ()])
def test_noise_moves_a_number_inside_a_norm_once(norm, exact):
    x = cp.Variable(3, name="x")
    misses = np.array([[2, 3, 0], [0, 4, 5], [6, 0, 7]]) @ x - np.array([100, 200, 300])
    problem = cp.Problem(cp.Minimize(cp.sum(getattr(cp, norm)(misses))))
    study = lx.study(problem, lx.Noise(0.01, exact=exact), 200, device="cpu")
    assert study.fun == pytest.approx(0, abs=1e-9)  # Three equations always have a solution.
    assert study.x[:, study.model.column_names.index("x[0]")].std() > 0.01


def test_noise_that_is_aimed_at_one_of_the_two_rows_moves_both():
    x = cp.Variable(name="x")
    model = lx.read(cp.Problem(cp.Minimize(cp.abs(2 * x - 100))))
    for row in model.row_names:
        study = lx.study(model, lx.Noise(0.01, rows=row), 50, device="cpu")
        assert study.fun == pytest.approx(0, abs=1e-9)
        assert study.x[:, model.column_names.index("x")].std() > 0.1


def tracking():
    make, demand = cp.Variable(name="make"), cp.Parameter(name="demand", value=100.0)
    return cp.Problem(cp.Maximize(5 * make - 8 * cp.abs(make - demand)), [make >= 0, make <= 200])


def test_a_term_of_the_objective_is_no_limit(tmp_path):
    study = lx.study(tracking(), DEMAND, 200, device="cpu", out=tmp_path / "run.zarr")
    assert study.summary()["plan"]["violated"] == 0
    assert lx.load(tmp_path / "run.zarr").model.auxiliary_rows == study.model.auxiliary_rows
    safe = lx.protect(tracking(), DEMAND)
    assert (safe.by_name()["make"], safe.fun, safe.violated) == pytest.approx((100, 500, 0))


def test_a_constraint_with_an_absolute_value_is_tried_by_commitment():
    make, demand = cp.Variable(name="make"), cp.Parameter(name="demand", value=100.0)
    problem = cp.Problem(cp.Maximize(make), [cp.abs(make - demand) <= 30, make <= 115])
    summary = lx.study(problem, DEMAND, 200, device="cpu").summary()
    assert (summary["plan"]["violated"], summary["plan"]["rows"]) == (None, [])
    assert "commit=" in summary["notes"][0]
    tried = lx.study(problem, DEMAND, 200, device="cpu", commit="make")
    assert tried.summary()["regret"]["infeasible"] == np.mean(tried.inputs["demand"] < 85)
    safe = lx.protect(problem, DEMAND)
    assert safe.fun == pytest.approx(110)
    assert "conservative bound" in " ".join(safe.notes)


def test_a_norm_of_parameters_alone_is_a_number():
    x, p = cp.Variable(name="x"), cp.Parameter(name="p", value=2.0)
    problem = cp.Problem(cp.Maximize(x), [x <= cp.norm(cp.hstack([p, 1]), 2)])
    study = lx.study(problem, lx.Parameter("p", "uniform(1, 3)"), 10, device="cpu")
    assert study.fun == pytest.approx(np.hypot(study.inputs["p"], 1))
