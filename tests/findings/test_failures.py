"""A copy without a plan is the worst outcome, and no figure may hide it."""

import json
from functools import partial

import numpy as np
import pytest
from plans import BUILD, CAPACITY_AND_PRICE, DEMAND, PLANT, P, merit_order, page_words, words
from scipy import stats

import lsqlp_xp as lx
from lsqlp_xp.runs.job import Job
from lsqlp_xp.store.migration import SCOPE_OF_VERSION_2

SOBOL = {"samples": 2**14, "sampling": "sobol", "device": "cpu"}


def parameters(study):
    return {own["name"]: own for own in study.summary()["parameters"]}


def test_the_cause_of_failure_matters_most():
    """Capacity leaves 38% of the copies without a plan, and moves no objective."""
    study = lx.study(PLANT, CAPACITY_AND_PRICE[::-1], device="cpu")
    unsolved = repr(study)
    assert parameters(study)["capacity"]["failure_share"] > 0.85
    assert parameters(study)["price"]["failure_share"] == 0
    for text in (unsolved, str(study), page_words(study)):
        assert text.index("capacity") < text.index("price")
        assert f"There is no plan in {np.mean(study.status != 0):.0%} of the copies" in text
    assert "Pin down capacity first" in page_words(study)
    assert "at each value of capacity" in page_words(study)


@pytest.mark.parametrize("seed", range(5))
def test_chance_makes_no_parameter_a_cause_of_failure(seed):
    study = lx.study(PLANT, CAPACITY_AND_PRICE, 60, seed, device="cpu")
    assert parameters(study)["capacity"]["failure_share"] > 0.5
    assert parameters(study)["price"]["failure_share"] == 0


def test_under_noise_the_blamed_rows_come_before_the_drivers():
    model = PLANT.replace(row_upper=[np.inf, 90])
    noise = [lx.Noise(1e-4, on="b"), lx.Noise(0.1, on="c")]
    text = page_words(lx.study(model, noise, 500, device="cpu")).partition("What matters most")[2]
    assert text.index("capacity") < text.index("cost of x0")
    assert "Pin down cost" not in text


def test_a_tail_of_failures_has_no_finite_risk():
    study = lx.study(PLANT, CAPACITY_AND_PRICE, device="cpu")
    risk = study.summary()["risk"]
    assert (risk["var"], risk["cvar"]) == (None, None)
    assert "There is no VaR or CVaR" in words(study)
    assert "worst 5%</text>" not in study.to_html()


@pytest.mark.parametrize("sense", [1, -1])
def test_a_few_failures_shift_var_and_leave_no_cvar(sense):
    """Demand beyond 120 fails, in 4% of the copies. Its 95% quantile is 118.75."""
    model = merit_order(c=sense * np.array([1, 3, 7]), maximize=sense < 0)
    study = lx.study(model, P("demand", "uniform(0, 125)").sets("b"), **SOBOL)
    risk = study.summary()["risk"]
    assert risk["var"] == pytest.approx(sense * (160 + 7 * 38.75), abs=0.1)
    assert risk["cvar"] is None
    assert "no CVaR" in words(study)


@pytest.mark.parametrize("sense", [1, -1])
def test_an_unbounded_copy_is_the_best_outcome(sense):
    model = lx.LinearProgram([sense], [[1]], 1, maximize=sense < 0)
    study = lx.study(model, P("cost", "uniform(-1, 1)").scales("c"), **SOBOL)
    risk = study.summary()["risk"]
    assert [risk["var"], risk["cvar"]] == pytest.approx([0.9 * sense, 0.95 * sense], abs=1e-3)
    assert parameters(study)["cost"]["swing"]["status"] == ["unbounded", "optimal"]
    assert "50% an unbounded model" in page_words(study)


def test_the_cvar_of_a_few_scenarios_is_exact():
    """The worst 5% of 30 scenarios are the last one and half of the one before."""
    model = lx.LinearProgram([1], [[1]], 1)
    study = lx.study(model, scenarios=model.replace(c=np.arange(1.0, 31)[:, None]), device="cpu")
    assert study.summary()["risk"]["cvar"] == pytest.approx((30 + 29 / 2) / 1.5)


def test_a_plan_that_misses_an_equality_misses_a_limit(engine):
    study = lx.study(BUILD, DEMAND, 2000, device="cpu", engine=engine)
    plan = study.summary()["plan"]
    assert plan["violated"] == 1
    assert [(own["name"], own["counted"]) for own in plan["equalities"]] == [("demand", True)]
    assert "The largest miss is 30%, on demand" in page_words(study)
    assert "Safety costs" not in page_words(study)
    assert "needs no margin" not in page_words(study)


def test_a_scenario_that_moves_an_equality_or_a_fixed_variable_is_a_miss(engine):
    model = BUILD.replace(lower=[100, 0], upper=[100, np.inf])
    demand = [[100, 0], [90, 0], [100, 0], [100, 0]]
    built = [[100, 0], [100, 0], [110, 0], [100, 0]]
    scenarios = model.replace(
        row_lower=np.add(demand, [0, -np.inf]),
        row_upper=demand,
        lower=built,
        upper=np.add(built, [0, np.inf]),
    )
    study = lx.study(model, scenarios=scenarios, device="cpu", engine=engine)
    assert study.summary()["plan"]["violated"] == 0.5


def test_an_equality_counts_only_beyond_what_the_noise_explains(engine):
    surge = P("surge", stats.bernoulli(0.2)).adds("b", rows="demand", times=10)
    study = lx.study(BUILD, [surge, lx.Noise(0.01, on="b")], 1000, device="cpu", engine=engine)
    assert study.summary()["plan"]["violated"] == study.inputs["surge"].mean()
    # This parameter leaves the row true, and triples its noise.
    units = P("units", "uniform(1, 3)").scales("b", rows="demand").scales("A", rows="demand")
    study = lx.study(BUILD, [units, lx.Noise(0.01, on="b")], 1000, device="cpu", engine=engine)
    assert study.summary()["plan"]["violated"] == 0


def test_drift_that_leaves_no_plan_is_a_miss(engine):
    """The drift of the first row fails in half the copies, and the second row breaks in half."""
    model = lx.LinearProgram([1, 1], np.eye(2), [100, 5], [100, np.inf], upper=[100, np.inf])
    study = lx.study(model, lx.Noise(on="b"), 400, device="cpu", engine=engine)
    sides = np.array([study.instance(i).row_lower for i in range(400)])
    assert study.summary()["plan"]["violated"] == (sides > [100, 5]).any(axis=1).mean()


def test_an_older_store_goes_on_counting_only_inequalities(monkeypatch, tmp_path):
    store = tmp_path / "run.zarr"
    model = BUILD.replace(upper=[101, np.inf])
    with monkeypatch.context() as older:
        older.setattr("lsqlp_xp.analysis.studies.Job", partial(Job, scope=SCOPE_OF_VERSION_2))
        lx.study(model, DEMAND, 200, device="cpu", out=store)
    study = lx.study(model, DEMAND, 400, device="cpu", out=store, resume=True)
    assert study.summary()["status"]["infeasible"] > 250
    assert study.summary()["plan"]["violated"] == 0
    for text in (words(study), page_words(study)):
        for phrase in ("misses a limit", "breaks an inequality", "needs no margin"):
            assert phrase not in text


def test_an_older_store_says_what_it_counted(monkeypatch):
    monkeypatch.setattr("lsqlp_xp.analysis.studies.Job", partial(Job, scope=SCOPE_OF_VERSION_2))
    text = page_words(lx.study(BUILD, DEMAND, 2000, device="cpu"))
    assert "0% today's plan breaks an inequality or a bound" in text
    assert "does not count equalities, which it misses by up to 30%, on demand" in text


def test_as_planned_is_the_plan_that_was_committed():
    study = lx.study(BUILD, DEMAND, 2000, device="cpu", commit={"build": 130})
    summary = study.summary()
    assert summary["nominal"]["objective"] == pytest.approx(1400)
    assert summary["regret"]["uncommitted"]["objective"] == pytest.approx(1100)
    assert study.to_pandas()["nominal"].tolist() == pytest.approx([130, 100])
    for text in (words(study), page_words(study)):
        assert "1,400 as planned" in text
        assert "1,100" not in text
        assert "build = 130 fixed today" in text
        assert "infeasible in none of the copies" in text


def test_nothing_is_said_of_a_frozen_second_stage():
    model = BUILD.replace(row_upper=[np.inf, 0])
    study = lx.study(model, DEMAND, 2000, device="cpu", commit={"build": 130})
    assert study.summary()["plan"]["violated"] is None
    for text in (words(study), page_words(study)):
        for phrase in ("misses a limit", "plan breaks", "protect", "Limits at risk"):
            assert phrase not in text


def test_a_bad_commitment_is_not_blamed_on_the_model():
    study = lx.study(BUILD, DEMAND, 2000, device="cpu", commit={"build": 95})
    json.dumps(study.summary(), allow_nan=False)
    for text in (words(study), page_words(study)):
        assert "as given" not in text
        assert "With the commitment, the model is infeasible on today's numbers" in text
        assert "infeasible in 87% of the copies. In the rest, against knowing the data" in text


def test_many_committed_values_are_all_shown():
    model = lx.LinearProgram(np.full(8, 2), np.ones((1, 8)), 1)
    values = {f"x{j}": 1000.125 + j for j in range(7)}
    study = lx.study(model, samples=50, device="cpu", commit=values)
    for text in (words(study.to_text(details=True)), page_words(study)):
        assert "x6 1,006.125" in text


def test_an_unbounded_copy_is_not_said_to_lack_a_plan():
    model = lx.LinearProgram([1, -1], [[1, 0]], row_upper=1, maximize=True)
    study = lx.study(
        model, P("margin", "uniform(-0.03, 1)").sets("c", columns=[1]), 500, device="cpu"
    )
    text = page_words(study)
    assert "no VaR or CVaR, since some of the worst 5% are unbounded" in text
    assert "whether there is an optimum" in text
    assert "whether there is a plan" not in text
