"""Risk, shares, outputs and regret, against closed forms."""

import json
import re

import numpy as np
import pytest
from plans import FACTORY_OUTPUTS, P, echo, factory, merit_order, newsvendor
from scipy import stats

import lsqlp_xp as lx

SOBOL = {"samples": 2**15, "sampling": "sobol", "device": "cpu"}


@pytest.mark.parametrize("sense", [1, -1])
def test_var_and_cvar_of_a_normal_objective(sense):
    model = echo().replace(maximize=sense < 0)
    cost = P("p", "normal(10, 2)").sets("c")
    risk = lx.study(model, cost, tail=0.1, threshold=10 + 3 * sense, **SOBOL).summary()["risk"]
    z = stats.norm.ppf(0.9)
    assert risk["var"] == pytest.approx(10 + 2 * sense * z, abs=1e-3)
    assert risk["cvar"] == pytest.approx(10 + 2 * sense * stats.norm.pdf(z) / 0.1, abs=1e-3)
    assert risk["probability"] == pytest.approx(stats.norm.sf(1.5), abs=1e-4)
    assert risk["interval"][0] < risk["probability"] < risk["interval"][1]


def test_cvar_where_copies_tie():
    study = lx.study(echo(), P("p", [1] * 15 + [9]).sets("c"), tail=0.125, **SOBOL)
    assert [study.summary()["risk"][key] for key in ("var", "cvar")] == pytest.approx([1, 5])


def test_a_copy_without_a_plan_is_the_worst_outcome():
    demand = P("demand", "uniform(0, 160)").sets("b")
    summary = lx.study(merit_order(), demand, threshold=160, **SOBOL).summary()
    assert summary["risk"]["probability"] == pytest.approx(0.5, abs=1e-4)
    assert summary["risk"]["left_out"] == 2**13
    assert summary["risk"]["var"] is None


@pytest.mark.parametrize("rank", [0, 0.5, -0.8])
def test_the_shares_of_a_sum(rank):
    parameters = [
        P("a", "normal(0, 1)").sets("c", columns=0),
        P("b", "normal(0, 2)").sets("c", columns=1),
    ]
    study = lx.study(echo(2), parameters, correlation={("a", "b"): rank}, **SOBOL)
    r = 2 * np.sin(np.pi * rank / 6)
    want = np.array([(1 + 2 * r) ** 2, (2 + r) ** 2]) / (5 + 4 * r)
    assert [p["share"] for p in study.summary()["parameters"]] == pytest.approx(want, abs=0.01)


def test_a_share_sees_an_effect_that_has_no_slope():
    model = lx.LinearProgram([0, 1], [[1, 1], [-1, 1]], 0, lower=[0, -np.inf], upper=[0, np.inf])
    parameter = P("p", "uniform(-1, 1)").sets("lower", columns=0).sets("upper", columns=0)
    (entry,) = lx.study(model, parameter, **SOBOL).summary()["parameters"]
    assert entry["share"] > 0.99


@pytest.mark.parametrize(
    ("rare", "maximize"), [("uniform(-99.5, 0.5)", True), ("uniform(-0.5, 99.5)", False)]
)
def test_a_share_sees_an_effect_that_is_all_in_a_tail(rare, maximize):
    """The objective is 0, except in the one copy of 200 whose cost has the other sign."""
    model = lx.LinearProgram([0, 0], [[1, 1]], 0, 9, upper=[1, 0], maximize=maximize)
    parameters = [
        P("rare", rare).sets("c", columns=0),
        P("idle", "normal(0, 1)").sets("c", columns=1),
    ]
    study = lx.study(model, parameters, 10_000, device="cpu")
    assert 0.003 < np.mean(study.fun != 0) < 0.007
    decisive, idle = study.summary()["parameters"]
    assert decisive["share"] > 0.98
    assert idle["share"] < 0.01
    assert decisive["swing"]["objective"] == pytest.approx([0, 0], abs=1e-3)
    text = " ".join(study.to_text(details=True).split())
    assert re.search(r"is 0\.0+ in 9 of 10 copies", text)
    assert "It matters at other values" in text


@pytest.mark.parametrize("noise", [[], [lx.Noise(0.01)]])
def test_outputs_are_those_of_each_copy(engine, noise):
    model, parameters = factory()
    study = lx.study(
        model, parameters + noise, 200, device="cpu", engine=engine, keep=0, outputs=FACTORY_OUTPUTS
    )
    overtime = np.char.startswith(model.column_names, "overtime")
    hours = np.char.startswith(model.row_names, "hours")
    for i in range(0, 200, 9):
        solution = lx.solve(study.instance(i))
        dual = solution.row_duals[model.row_names.index("hours_q2")]
        want = solution.x[overtime].sum(), solution.activity[hours].sum(), dual
        assert [values[i] for values in study.outputs.values()] == pytest.approx(want, 1e-9, 1e-9)
    described = json.loads(json.dumps(study.summary(), allow_nan=False))["outputs"][0]
    assert described["nominal"] == pytest.approx(1000)
    assert described["mean"] == pytest.approx(study.outputs["overtime"].mean())
    assert described["quantiles"]["0.95"] == pytest.approx(
        np.quantile(study.outputs["overtime"], 0.95)
    )


def test_an_output_is_nan_without_an_optimum(engine):
    outputs = {"carbon": lx.Total(["coal", "gas"], [1, 0.4]), "price": lx.Dual("demand")}
    demand = P("demand", "uniform(0, 160)").sets("b")
    study = lx.study(merit_order(), demand, 300, device="cpu", engine=engine, outputs=outputs)
    d = study.inputs["demand"]
    carbon = np.where(d > 120, np.nan, np.clip(d - 40, 0, 40) + 0.4 * np.clip(d - 80, 0, 40))
    np.testing.assert_allclose(study.outputs["carbon"], carbon, 1e-12, 1e-12)
    np.testing.assert_allclose(
        study.outputs["price"], np.take([1, 3, 7, np.nan], (d // 40).astype(int))
    )


@pytest.mark.parametrize(("demand", "unique"), [(50, True), (40, False)])
def test_a_dual_that_is_not_unique_is_flagged(demand, unique):
    fuel = P("fuel", "uniform(1, 1.1)").scales("c")
    study = lx.study(merit_order(demand), fuel, 50, device="cpu", outputs={"price": lx.Dual(0)})
    assert study.summary()["outputs"][0]["unique"] == unique
    assert any("price (1 to 3)" in f["text"] for f in study.summary()["findings"]) != unique


@pytest.mark.parametrize(("commit", "bought"), [("buy", 100), ({"buy": 90}, 90)])
def test_the_newsvendors_regret(commit, bought, engine):
    demand = P("demand", "uniform(50, 150)").sets("upper", columns="sell")
    study = lx.study(
        newsvendor(), demand, 2048, sampling="sobol", device="cpu", engine=engine, commit=commit
    )
    d = study.inputs["demand"]
    np.testing.assert_allclose(study.fun, 5 * np.minimum(d, bought) - 3 * bought, 1e-12, 1e-10)
    want = 3 * np.maximum(bought - d, 0) + 2 * np.maximum(d - bought, 0)
    np.testing.assert_allclose(study.regret, want, 1e-12, 1e-10)
    regret = study.summary()["regret"]
    mean = (3 * (bought - 50) ** 2 + 2 * (150 - bought) ** 2) / 200
    assert (regret["mean"], regret["infeasible"]) == pytest.approx((mean, 0), 1e-4)
    assert study.instance(0).upper[0] == np.inf


def test_a_commitment_that_a_copy_cannot_keep():
    demand = P("demand", "uniform(50, 150)").sets("upper", columns="sell")
    study = lx.study(newsvendor(), demand, commit="sell", **SOBOL)
    np.testing.assert_array_equal(np.isnan(study.regret), study.inputs["demand"] < 100)
    assert study.summary()["regret"]["infeasible"] == 0.5
    assert "no feasible plan after the commitment" in study.to_html()


@pytest.mark.parametrize("where", [{"columns": "x0"}, {"rows": "r1"}])
def test_a_miss_is_not_measured_against_a_far_limit_that_a_parameter_replaces(where):
    model = lx.LinearProgram([1], [[1], [1]], row_upper=[20, 1000], upper=1000, maximize=True)
    plan = lx.study(model, P("cap", "uniform(10, 15)").sets("upper", **where), 2000).summary()[
        "plan"
    ]
    (miss,) = plan["rows"] + plan["bounds"]
    assert miss["worst"] == pytest.approx(0.5, abs=0.01)  # the plan of 20, against a cap of 10
