"""What a study, a sweep, `protect` and `ranging` say of integer programs with known answers."""

import json

import numpy as np
import pytest
from tiny_integer_programs import every_assignment

import lsqlp_xp as lx
from lsqlp_xp.models.arrays import to_numpy

P = lx.Parameter
# The large plant is needed above a demand of 60. The van is always worth having, the yacht never.
PLANTS = lx.LinearProgram(
    [100, 180, -5, 9, 2],
    [[0, 0, 0, 0, 1], [-60, -150, 0, 0, 1]],
    [50, None],
    [None, 0],
    upper=[1, 1, 1, 1, None],
    integrality=[1, 1, 1, 1, 0],
    column_names=["small", "large", "van", "yacht", "make"],
    row_names=["demand", "capacity"],
)
DEMAND = P("demand", "uniform(40, 90)").sets("b", rows="demand")
WAGE = P("wage", "uniform(1, 3)").sets("c", columns="make")


def decisions_of(study):
    return {decision["name"]: decision for decision in study.summary()["decisions"]}


@pytest.mark.parametrize("keep", [None, 0])
def test_decisions_are_taken_always_never_or_beyond_a_threshold(keep):
    study = lx.study(PLANTS, [WAGE, DEMAND], 3000, keep=keep)
    decisions = decisions_of(study)
    taken = [decision["taken"] for decision in decisions.values()]
    assert taken == ["sometimes", "sometimes", "always", "never"]
    is_high = study.inputs["demand"] > 60
    assert decisions["large"]["share"] == is_high.mean()
    flip = decisions["large"]["flip"]
    assert (flip["parameter"], flip["below"], flip["above"]) == ("demand", 0, 1)
    assert flip["at"] == pytest.approx(60, abs=0.2)
    assert decisions["van"]["flip"] is None
    shares = [plan["share"] for plan in study.summary()["plans"]]
    assert shares == pytest.approx([is_high.mean(), 1 - is_high.mean()])
    kept = study.summary()["kept_decisions"]
    assert kept["infeasible"] == kept["avoidable"] == is_high[: kept["samples"]].mean()
    assert (kept["best"], kept["max_regret"]) == (pytest.approx(1 - kept["infeasible"]), 0)


def test_keeping_a_plant_that_is_too_large_costs_its_price():
    study = lx.study(PLANTS.replace(row_lower=[70, None]), DEMAND, 500)
    kept, is_low = study.summary()["kept_decisions"], study.inputs["demand"] <= 60
    assert (kept["infeasible"], kept["best"]) == (0, (~is_low).mean())
    assert (kept["mean_regret"], kept["max_regret"]) == pytest.approx((80 * is_low.mean(), 80))


def test_under_noise_a_number_flips_a_decision():
    model = PLANTS.replace(row_lower=[59, None])
    noise = [lx.Noise(0.1, on="b"), lx.Noise(0.01, on="c")]
    flip = decisions_of(lx.study(model, noise, 1000))["small"]["flip"]
    assert flip["number"] == {"row": "demand", "column": None, "block": "b"}
    assert (flip["at"], flip["below"], flip["above"]) == (pytest.approx(60, abs=0.1), 1, 0)


def test_a_parameter_that_decides_nothing_is_not_blamed():
    noise = lx.Noise(0.1, on="b")
    study = lx.study(PLANTS.replace(row_lower=[59, None]), [WAGE, noise], 1000)
    assert decisions_of(study)["small"]["taken"] == "sometimes"
    assert decisions_of(study)["small"]["flip"] is None


def test_a_tie_is_named_and_flips_nothing():
    twins = PLANTS.replace(c=[100, 100, -5, 9, 2])
    study = lx.study(twins, WAGE, 300)
    assert "sometimes" not in [decision["taken"] for decision in decisions_of(study).values()]
    assert {tie["name"] for tie in study.summary()["ties"]} == {"small", "large"}
    assert [f["kind"] for f in lx.study(PLANTS, WAGE, 50).summary()["findings"]] == ["stable"]


def test_the_decisions_come_first():
    study = lx.study(PLANTS.replace(column_names=["<b>", "large", "van", "yacht", "x"]), DEMAND, 99)
    for text in (str(study), study.to_html()):
        assert 0 < text.index("Of 4 decisions, 2 depend") < text.index("lies between")
        assert "Never taken: yacht." in text
    assert "<td>&lt;b&gt;" in study.to_html()


def test_a_sweep_finds_where_the_plan_changes():
    path = lx.sweep(PLANTS, DEMAND, 10, 220)
    assert not path.exact
    assert [change.changes for change in path.plan_changes] == [
        {"small": (1, 0), "large": (0, 1)},
        {"small": (0, 1)},
    ]
    for change, at in zip(path.plan_changes, (60, 150), strict=True):
        assert at - 1e-3 < change.low <= at + 1e-6 < change.high + 1e-6 < at + 1e-3
    assert path.values[path.status == 0].max() == pytest.approx(210)
    assert path.at(100) == pytest.approx(375)
    assert "small 1 → 0 and large 0 → 1" in str(path)
    assert lx.sweep(PLANTS.replace(c=[100, 100, -5, 9, 2]), WAGE).plan_changes == []


@pytest.mark.parametrize("budget", [None, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_protected_plan_is_the_best_whole_one(seed, budget):
    rng = np.random.default_rng(seed)
    A = rng.uniform(2, 9, (2, 5))
    model = lx.LinearProgram(
        rng.uniform(2, 9, 5), A, None, 25, 0, 2, maximize=True, offset=3, integrality=1
    )
    plans = np.array(list(every_assignment(model)))
    margins = np.sort(0.2 * A * plans[:, None], axis=2)[..., -(budget or 5) :].sum(axis=2)
    best = (plans[(plans @ A.T + margins <= 25).all(axis=1)] @ model.c).max() + 3
    plan = lx.protect(model, lx.Noise(0.2, on="A"), budget, samples=50)
    assert (plan.status, plan.fun) == (lx.Status.OPTIMAL, pytest.approx(best))
    assert plan.price == pytest.approx(lx.solve(model).fun - best)


def test_protect_says_when_only_fractions_would_be_safe():
    model = lx.LinearProgram([1], [[10]], 9.5, 13, integrality=1)
    assert lx.protect(model.relaxed(), lx.Noise(0.1, on="A")).success
    assert lx.protect(model, lx.Noise(0.1, on="A")).notes[0].startswith("No safe plan exists")


def test_ranging_holds_the_integers_fixed(backend):
    given = {name: backend.put(getattr(PLANTS, name)) for name in ("c", "A", "row_upper")}
    limits = {"lower": 0, "upper": [1, 1, 1, 1, np.inf], "integrality": PLANTS.integrality}
    model = lx.LinearProgram(
        **given, row_lower=backend.put([[50, -np.inf], [500, -np.inf]]), **limits
    )
    ranges = lx.ranging(model, engine=backend.engine)
    assert ranges.integers_fixed
    np.testing.assert_allclose(to_numpy(ranges.rhs_upper)[:, 0], [60, np.nan])


def test_sobol_indices_see_a_jump():
    indices = lx.sobol_indices(PLANTS, [DEMAND, WAGE], 256, {"large": lx.Total("large")})
    assert indices.total_order["large"] == {"demand": pytest.approx(1, abs=0.05), "wage": 0}


def test_the_commands_keep_the_integers(cli):
    def document(*words):
        code, out, errors = cli(*words, "--example", "warehouses", "--json")
        assert code == 0, errors
        return json.loads(out)

    summary = document("study", "--samples", 50, "--gap", 0.001)
    assert (summary["gap"], summary["model"]["integers"]) == (0.001, 5)
    assert {
        document("protect")["x"][name] for name in lx.example("warehouses").column_names[:5]
    } == {0, 1}
    assert len(document("sweep", "--parameter", "demand")["plan_changes"]) == 4
    assert document("solve", "--ranging")["integers_fixed"]
    assert "with the integers fixed" in cli("solve", "--example", "warehouses", "--ranging")[1]


def test_a_sweep_sees_a_change_across_values_without_a_plan():
    A = [[0, 0, 1], [-50, -150, 1], [-20, -80, 1], [1, 1, 0]]
    limits = [30, None, 0, None], [30, 0, None, 1]
    model = lx.LinearProgram([5, 9, 1], A, *limits, integrality=[1, 1, 0])
    (change,) = lx.sweep(model, P("melt").sets("b", rows=0), 25, 140).plan_changes
    assert (change.low, change.high) == pytest.approx((50, 80))


def test_a_sweep_tries_each_whole_value_and_a_large_constant_shifts_nothing():
    packs = lx.LinearProgram([3, 4], [[4, 6]], 20, 20, integrality=1)
    path = lx.sweep(packs, P("order").sets("b"), 20, 40)
    assert set(range(20, 41, 2)) <= set(path.values[path.status == 0])
    either = lx.LinearProgram([100, 90], [[1, 1]], 1, 1, offset=5e6, integrality=1)
    price = P("price", "uniform(80, 120)").sets("c", columns=1)
    assert lx.sweep(either, price).plan_changes[0].high == pytest.approx(100, abs=0.01)
    assert "A smaller gap" in lx.study(either, price, 50).summary()["notes"][0]


def test_a_budget_that_changes_the_plan_is_the_first_driver():
    rng = np.random.default_rng(0)
    costs = rng.uniform(10, 50, (1, 12))
    model = lx.LinearProgram(costs[0] + 5, costs, None, 180, 0, 1, maximize=True, integrality=1)
    summary = lx.study(model, [lx.Noise(0.2, on="b"), lx.Noise(0.01, on="c")], 500).summary()
    assert (summary["drivers"][0]["block"], summary["drivers_warning"]) == ("b", None)
    assert summary["drivers"][0]["share"] > 0.9


def test_a_plan_that_no_copy_keeps_is_not_stable():
    study = lx.study(PLANTS, P("demand", "uniform(70, 72)").sets("b", rows="demand"), 50)
    kinds = {finding["kind"]: finding["names"] for finding in study.summary()["findings"]}
    assert "stable" not in kinds
    assert kinds["unstable"] == ["small", "large"]
    assert "Unlike today's plan in every copy: small and large." in str(study)
