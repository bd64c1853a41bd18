"""A swing moves one parameter while the others stay at their medians."""

import numpy as np
import pytest
from plans import BUILD, CAPACITY_AND_PRICE, DEMAND, PLANT, P, echo, network, page_words, words
from scipy import stats

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of


def swings(study):
    return {own["name"]: own["swing"] for own in study.summary()["parameters"]}


def test_a_rare_event_has_a_swing():
    model = lx.LinearProgram([20, 70], [[1, 1]], row_lower=100, upper=[100, 200])
    outage = P("outage", stats.bernoulli(0.03)).adds("upper", columns=[0], times=-100)
    swing = swings(lx.study(model, outage, device="cpu"))["outage"]
    assert (swing["values"], swing["objective"]) == ([0, 1], pytest.approx([2000, 7000]))


def test_the_best_and_the_worst_of_a_few_values_are_shown():
    def year(year=0):
        return lx.LinearProgram([[100, 900, 110][int(year)]], [[1]], row_lower=1)

    study = lx.study(year, P("year", [0, 1, 2]), 600, device="cpu")
    swing = swings(study)["year"]
    assert (swing["values"], swing["objective"]) == ([0, 1], pytest.approx([100, 900]))
    assert "best and the worst of its 3 values: at 0 the objective is 100" in page_words(study)


def test_a_swing_is_the_effect_of_one_parameter_alone():
    """The two customers are correlated, and the noise is wide."""
    model = lx.LinearProgram([1, 1], np.eye(2), row_lower=[1000, 1], row_names=["big", "tiny"])
    both = [P(name, "normal(1, 0.2)").scales("b", rows=name) for name in ("big", "tiny")]
    study = lx.study(
        model, [*both, lx.Noise(0.1)], 400, device="cpu", correlation={("big", "tiny"): 0.8}
    )
    want = 1000 + stats.norm(1, 0.2).ppf([0.05, 0.95])
    assert swings(study)["tiny"]["objective"] == pytest.approx(want, rel=1e-12)


def test_a_point_without_a_plan_is_shown():
    study = lx.study(PLANT, CAPACITY_AND_PRICE, 500, device="cpu")
    assert swings(study)["capacity"] == {
        "values": pytest.approx([64, 136]),
        "objective": [None, pytest.approx(900)],
        "status": ["infeasible", "optimal"],
        "tried": 2,
    }
    assert "At 64 there is no feasible plan, and at 136 the objective is 900" in page_words(study)
    assert ">no plan</text>" in study.to_html()


def test_a_failure_that_no_copy_met_is_the_worst_value_and_comes_first():
    capacity = P("capacity", [50] + [100, 110] * 250).sets("b", rows="capacity")
    study = lx.study(PLANT, [CAPACITY_AND_PRICE[1], capacity], 20, device="cpu")
    assert study.summary()["status"]["infeasible"] == 0
    assert swings(study)["capacity"]["status"] == ["infeasible", "optimal"]
    assert words(study).index("capacity: it can leave no plan") < words(study).index("price")


def test_a_point_at_which_the_builder_raised_is_the_worst():
    def order(demand=100.0):
        if demand == pytest.approx(145, abs=1e-9):  # the 95% quantile, which no copy takes
            raise ValueError("no tariff")
        return lx.LinearProgram([2], [[1]], row_lower=demand)

    swing = swings(lx.study(order, P("demand", "uniform(50, 150)"), 50, device="cpu"))["demand"]
    assert swing["status"] == ["optimal", "invalid"]
    assert swing["objective"] == [pytest.approx(110), None]


def test_the_points_of_many_parameters_take_little_room():
    count = 300
    model = lx.LinearProgram(np.ones(count), np.ones((1, count)), row_lower=1)
    costs = [P(f"c{j}", "uniform(1, 2)").sets("c", columns=[j]) for j in range(count)]
    points = outcome_of(lx.study(model, costs, 8, device="cpu")).job.source.swing_points
    assert sum(array.size for array in vars(points).values()) == 4 * count


@pytest.mark.parametrize("noise", [[], [lx.Noise(0.01, on="bounds")]])
def test_a_swing_keeps_the_commitment(noise):
    model = BUILD.replace(upper=[200, np.inf])
    study = lx.study(model, [DEMAND, *noise], 200, device="cpu", commit={"build": 130})
    assert swings(study)["demand"]["objective"] == pytest.approx([1392, 1428])


def test_the_swings_of_a_sparse_model():
    model, parameters = network("both")
    found = swings(lx.study(model, parameters, 40, device="cpu"))["gas"]
    rain = stats.triang(2 / 3, 30, 15).median()
    load = np.where(np.arange(model.shape[0]) < 300, 1.1, 1)
    at_medians = model.replace(
        row_lower=model.row_lower * load,
        row_upper=model.row_upper * load,
        upper=[rain, 40, 40] * 300,
    )
    want = [lx.solve(at_medians.replace(c=[1, 3, 4 * gas] * 300)).fun for gas in (0.55, 1.45)]
    assert found["objective"] == pytest.approx(want, rel=1e-9)


def test_only_the_parameters_that_matter_get_costly_swings(monkeypatch):
    monkeypatch.setattr("lsqlp_xp.findings.parameters.swings.AFFORDABLE", 0)
    parameters = [P(f"p{j}", f"uniform(0, {4**j})").sets("c", columns=j) for j in range(6)]
    study = lx.study(echo(6), parameters, 64, device="cpu", sampling="sobol")
    assert sum(swing is not None for swing in swings(study).values()) == 3
    assert np.ptp(swings(study)["p5"]["objective"]) == pytest.approx(0.9 * 4**5)
    assert "Only the 3 parameters" in study.summary()["notes"][0]


def test_repr_solves_no_swing(monkeypatch):
    study = lx.study(PLANT, CAPACITY_AND_PRICE, 500, device="cpu")
    monkeypatch.delattr("lsqlp_xp.batch.prepared.PreparedSolver.solve")
    assert "of whether there is a plan" in repr(study)
