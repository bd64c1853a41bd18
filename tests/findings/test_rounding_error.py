"""Exact numbers keep their digits, and rounding error is never reported as variation."""

import json

import numpy as np
import pytest
from plans import P, factory, page_words, words
from scipy import stats

import lsqlp_xp as lx

BALANCE = lx.LinearProgram(
    [1, 1], [[0.3, 0.7], [0.7, -0.33]], [1, 0], [1, 0], row_names=["need", "balance"]
)
# This changes only the units of the rows, so it changes no result.
UNITS = P("units", "uniform(0.5, 2)").scales("A").scales("b")


def assert_constant(described):
    assert (described["std"], described["min"]) == (0, described["max"])
    assert described["mean"] == described["min"]


def test_a_variable_that_never_moves_has_no_spread(cli, tmp_path):
    """The kernel's sums about another copy's value once left it a standard deviation of 1e-9."""
    weights = [40, 21, 31, 25, 56]
    loads = [" + ".join(f"{w} x{i}_{k}" for i, w in enumerate(weights)) for k in (0, 1)]
    rows = [f" box{i}: x{i}_0 + x{i}_1 = 1" for i in range(5)]
    for k in (0, 1):
        rows += [f" hi{k}: {loads[k]} - top <= 0", f" lo{k}: {loads[k]} - low >= 0"]
    bounds = [f" x{i}_{k} <= 1" for i in range(5) for k in (0, 1)]
    model = ["Minimize", " spread: top - low", "Subject To", *rows, "Bounds", *bounds, "End"]
    table = ["parameter,distribution,how,block,row,column"]
    table += [
        f'weight{i},"uniform(0.9, 1.1)",scales,A,{side}*,x{i}_*'
        for i in (0, 1)
        for side in ("hi", "lo")
    ]
    (tmp_path / "even.lp").write_text("\n".join(model))
    (tmp_path / "even.csv").write_text("\n".join(table))
    options = ["--parameters", "even.csv", "--samples", 200, "--report", "r.html", "--json"]
    code, out, errors = cli("study", "even.lp", *options)
    assert code == 0, errors
    summary = json.loads(out)
    still = [v for v in summary["variables"] if v["max"] - v["min"] < 1e-9]
    assert still
    for result in (*still, summary["objective"]):
        assert_constant(result)
    assert [p["share"] for p in summary["parameters"]] == [0, 0]


def test_results_that_differ_only_by_rounding_are_constants(engine):
    outputs = {"gap": lx.Activity("balance"), "total": lx.Total("*")}
    study = lx.study(BALANCE, UNITS, 300, device="cpu", engine=engine, outputs=outputs)
    assert np.ptp(study.fun) > 0
    summary = study.summary()
    for result in (summary["objective"], *summary["variables"], *summary["outputs"]):
        assert_constant(result)
    gap, total = summary["outputs"]
    assert (gap["nominal"], gap["mean"], gap["shares"], total["shares"]) == (
        0,
        0,
        {"units": 0},
        {"units": 0},
    )
    (units,) = summary["parameters"]
    assert (units["share"], np.ptp(units["swing"]["objective"])) == (0, 0)
    assert summary["risk"]["var"] == summary["risk"]["cvar"] == summary["nominal"]["objective"]
    assert "<svg" not in study.to_html()


def test_an_objective_that_cancels_to_zero_is_zero():
    model = BALANCE.replace(c=[0.7, -0.33])
    study = lx.study(model, lx.Noise(0.1, on="b"), 300, device="cpu", threshold=0)
    assert np.ptp(study.fun) > 0
    summary = study.summary()
    assert (summary["objective"]["max"], summary["objective"]["std"]) == (0, 0)
    assert (summary["drivers"], summary["risk"]["probability"]) == ([], 0)
    assert "The objective is 0 in all copies." in words(study)


def test_scenarios_that_differ_only_by_rounding_have_no_driver():
    scenarios = BALANCE.replace(c=[[0.3, 1], [0.1 + 0.2, 1], [0.3, 2]])
    drivers = lx.study(BALANCE, scenarios=scenarios, device="cpu").summary()["drivers"]
    assert [(driver["column"], driver["numbers"]) for driver in drivers] == [("x1", 1)]


def test_a_commitment_that_loses_nothing_has_no_regret(engine):
    study = lx.study(BALANCE, UNITS, 300, device="cpu", engine=engine, commit="x0")
    assert study.regret.tolist() == [0] * 300
    assert_constant(study.summary()["regret"])
    assert "it costs 0." in words(study)


@pytest.mark.parametrize("width", [1e-9, 1e-12, 1e-13])
def test_tiny_noise_is_still_seen(width):
    model = lx.LinearProgram([3], [[1]], 700)
    outputs = {"x": lx.Total(0)}
    study = lx.study(model, lx.Noise(width, on="b"), 2000, device="cpu", outputs=outputs)
    summary = study.summary()
    stds = [
        result["std"]
        for result in (*summary["variables"], *summary["outputs"], summary["objective"])
    ]
    assert stds == pytest.approx(np.array([700, 700, 2100]) * width / 3**0.5, rel=0.05, abs=0)
    assert summary["drivers"][0]["share"] == 1
    assert "lies between 2099.99999" in words(study).replace(",", "")
    assert "spread is 0%" not in words(study)


def test_a_small_effect_beside_a_huge_constant_is_still_seen():
    model = lx.LinearProgram([1], [[1]], 1, offset=1e12)
    price = P("price", "uniform(1, 2)").sets("c")
    summary = lx.study(model, price, 2000, device="cpu").summary()
    assert summary["objective"]["std"] == pytest.approx(12**-0.5, rel=0.05)
    assert summary["parameters"][0]["share"] > 0.99
    indices = lx.sobol_indices(model, price, device="cpu")
    assert indices.total_order["objective"]["price"] == pytest.approx(1, abs=0.02)


def test_exact_numbers_are_not_rounded_by_the_sampling_error():
    outputs = {"barrows": lx.Total("make_barrow_q1")}
    study = lx.study(*factory(), 50, device="cpu", outputs=outputs, threshold=100_000.25)
    swing = study.summary()["parameters"][0]["swing"]["objective"]
    for text in (words(study), page_words(study)):
        assert "against 131,961 as planned" in text
        assert "below 100,000.25" in text
        assert "barrows 3,178.95" in text
    assert f"from {swing[0]:,.0f} to" in page_words(study)


def test_a_rare_disaster_does_not_round_the_usual_result_away():
    model = lx.LinearProgram([2037], [[1]], 1)
    disaster = P("disaster", stats.bernoulli(0.02)).adds("c", times=1e6)
    study = lx.study(model, disaster, 2000, device="cpu")
    assert "The objective is 2,037 in 9 of 10 copies" in words(study)
    wobble = P("wobble", "uniform(-100, 100)").adds("c")
    study = lx.study(model, [disaster, wobble], 2**12, device="cpu", sampling="sobol")
    assert "lies between 1,950 and 2,130 in 9 of 10 copies" in words(study)
