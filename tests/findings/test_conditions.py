"""The rules that say when a copy turns out badly, against rules that were planted."""

import numpy as np
import pandas as pd
import pytest
from plans import P

import lsqlp_xp as lx
from lsqlp_xp.findings.conditions import boxes, outcomes
from lsqlp_xp.findings.conditions.discovery import find_conditions
from lsqlp_xp.report.conditions import sentences

SHOPS = [f"shop{k}" for k in range(10)]


def drawn(count, seed=0):
    """Returns independent parameters of every kind."""
    rng = np.random.default_rng(seed)
    return {
        "demand": rng.normal(2400, 200, count),
        "price": rng.uniform(0, 1, count),
        "down": rng.binomial(1, 0.05, count).astype(float),
        "size": rng.choice([30.0, 40.0, 50.0], count),
        "year": rng.choice(["dry", "mild", "cold", "wet"], count),
        "orders": rng.poisson(20, (count, len(SHOPS))).astype(float),
        "yields": rng.normal(1, 0.1, (count, len(SHOPS))),
    }


def found(inputs, bad):
    return find_conditions(inputs, {"infeasible": bad}, {"orders": SHOPS, "yields": SHOPS})


def between(parameter, low=None, high=None, **subject):
    return {"parameter": parameter, **subject, "low": low, "high": high}


def among(parameter, *values):
    return {"parameter": parameter, "values": list(values)}


def meets(rule, inputs, draws=SHOPS):
    """Applies a rule as the manual describes it."""
    inside = True
    for clause in rule:
        values = inputs[clause["parameter"]]
        if "draw" in clause:
            values = values[:, draws.index(clause["draw"])]
        elif "statistic" in clause:
            values = getattr(np, clause["statistic"].replace("total", "sum"))(values, axis=1)
        if "values" in clause:
            inside &= np.isin(values, clause["values"])
        if clause.get("low") is not None:
            inside &= values >= clause["low"]
        if clause.get("high") is not None:
            inside &= values <= clause["high"]
    return inside


def shares(rule, inputs, bad, copies=slice(None)):
    """Returns a rule's precision and coverage on some copies."""
    inside, bad = meets(rule, inputs)[copies], bad[copies]
    return bad[inside].mean(), inside[bad].mean()


PLANTED = {
    "one limit": [[between("demand", 2600)]],
    "a band": [[between("price", 0.4, 0.5)]],
    "nearly all copies": [[between("demand", 2000)]],
    "with an event": [[between("demand", 2600), among("down", 1)]],
    "with the middle choice": [[between("price", 0.7), among("size", 40)]],
    "with labels": [[between("price", high=0.3), among("year", "cold", "wet")]],
    "three parameters": [[between("demand", 2500), between("price", 0.5), among("year", "dry")]],
    "both tails": [[between("demand", 2700)], [between("demand", high=2000)]],
    "two boxes": [
        [between("demand", 2600), between("price", 0.5)],
        [among("size", 30), among("year", "dry")],
    ],
    "two boxes with one parameter in common": [
        [between("demand", 2800)],
        [between("demand", 2300), among("down", 1)],
    ],
    "two causes that often meet": [[between("price", 0.4)], [among("size", 30)]],
    "a total": [[between("orders", 217, statistic="total")]],
    "a mean": [[between("yields", high=0.95, statistic="mean")]],
    "the highest draw": [[between("orders", 33, statistic="max")]],
    "the lowest draw": [[between("yields", high=0.75, statistic="min")]],
    "one draw of many": [[between("orders", 27, draw="shop8")]],
}


@pytest.mark.parametrize("count", [8000, 100_000])
@pytest.mark.parametrize("name", PLANTED)
def test_planted_rules_are_recovered(name, count):
    inputs = drawn(count)
    bad = np.any([meets(rule, inputs) for rule in PLANTED[name]], axis=0)
    conditions = found(inputs, bad)
    assert len(conditions) == len(PLANTED[name])
    assert all(rule in [own["rule"] for own in conditions] for rule in PLANTED[name])
    assert [own["precision"] for own in conditions] == [1] * len(conditions)


def test_a_rule_is_found_for_one_copy_in_a_thousand():
    inputs = drawn(100_000)
    rule = [between("demand", 2800), among("down", 1)]
    assert found(inputs, meets(rule, inputs)) == [
        {"outcome": "infeasible", "rule": rule, "precision": 1, "coverage": 1}
    ]


@pytest.mark.parametrize("unit", [1e-9, 1e9, -1])
def test_a_limit_that_is_not_round_is_found_in_any_unit(unit):
    demand = drawn(8000)["demand"]
    ((clause,),) = (own["rule"] for own in found({"demand": demand * unit}, demand > 2637.3))
    assert clause["low" if unit > 0 else "high"] == pytest.approx(2637.3 * unit, rel=2e-3, abs=0)


def blurred(count, seed=0):
    """Returns parameters, and an outcome that has no sharp edge among them."""
    inputs = drawn(count, seed)
    unseen = np.random.default_rng([seed, 1]).normal(0, 60, count)
    return inputs, inputs["demand"] + 300 * inputs["price"] + unseen > 2800


def test_the_shares_are_those_of_the_second_half():
    inputs, bad = blurred(3000)
    conditions = found(inputs, bad)
    assert conditions
    for own in conditions:
        assert (own["precision"], own["coverage"]) == shares(
            own["rule"], inputs, bad, slice(1500, None)
        )


@pytest.mark.parametrize("seed", range(5))
def test_no_rule_mostly_repeats_the_earlier_ones(seed):
    inputs, bad = blurred(4000, seed)
    explained = np.zeros(2000, bool)
    for own in found(inputs, bad):
        hits = (meets(own["rule"], inputs) & bad)[:2000]
        assert explained[hits].mean() <= 0.5
        explained |= hits
    assert explained.sum() > bad[:2000].sum() / 2


def test_the_second_half_does_not_shape_the_rule():
    inputs = drawn(3000)
    bad = inputs["demand"] > np.repeat([2600, 2650], 1500)
    (own,) = found(inputs, bad)
    assert own["rule"] == [between("demand", 2600)]
    assert own["precision"] == pytest.approx(0.1056 / 0.1587, abs=0.08)  # These are normal tails.
    bad[1500:] = inputs["price"][1500:] > 0.8
    assert found(inputs, bad) == []


def test_the_shares_hold_on_new_copies():
    new = blurred(50_000, 1000)
    errors = []
    for seed in range(60):
        for own in found(*blurred(600, seed))[:1]:
            errors.append(
                np.subtract((own["precision"], own["coverage"]), shares(own["rule"], *new))
            )
    assert len(errors) > 50
    assert np.abs(np.mean(errors, axis=0)).max() < 0.025


@pytest.mark.parametrize("chance", [0.03, 0.3, 0.6, 0.95])
@pytest.mark.parametrize("count", [60, 400, 10_000])
def test_chance_alone_gives_no_rule(count, chance):
    for seed in range(15):
        bad = np.random.default_rng([seed, 1]).random(count) < chance
        assert found(drawn(count, seed), bad) == []


def test_a_weak_cause_gives_no_rule():
    inputs = drawn(20_000)
    chance = np.where(inputs["demand"] > 2600, 0.3, 0.1)
    assert found(inputs, np.random.default_rng(1).random(20_000) < chance) == []


@pytest.mark.parametrize("bad_copies", [0, 1, 9, 1996, 2000])
def test_too_few_copies_of_either_kind_give_no_rule(bad_copies):
    inputs = drawn(2000)
    assert found(inputs, np.argsort(np.argsort(inputs["demand"])) < bad_copies) == []


def test_constant_parameters_give_no_rule():
    inputs = {"price": np.ones(500), "year": np.full(500, "dry"), "orders": np.ones((500, 10))}
    assert found(inputs, np.arange(500) % 3 == 0) == []


@pytest.mark.parametrize("low", [1800, 2400, 3000])
def test_the_search_looks_at_few_copies_of_a_long_study(low, monkeypatch):
    sizes = []
    find = boxes.BoxSearch.find

    def spy(search, power):
        sizes.append(search.cells.shape[1])
        return find(search, power)

    monkeypatch.setattr(boxes.BoxSearch, "find", spy)
    demand = np.random.default_rng(0).normal(2400, 200, 130_000)
    assert found({"demand": demand}, demand > low)[0]["rule"] == [between("demand", low)]
    assert max(sizes) <= 5000


# Each of two suppliers delivers up to its upper bound, at the cost of 1 and 2.
SUPPLY = lx.LinearProgram(
    [1, 2], [[1, 1]], row_lower=2400, upper=[2600, 2000], row_names=["demand"]
)
DEMAND_AND_OUTAGE = [
    P("demand", "uniform(2000, 3000)").sets("b", rows="demand"),
    P("down", "bernoulli(10%)").adds("upper", columns=[1], times=-2000),
    P("idle", "uniform(0, 1)").adds("upper", columns=[1], times=1e-12),
]


def study_of_supply(**options):
    return lx.study(SUPPLY, DEMAND_AND_OUTAGE, 4000, **{"device": "cpu", **options})


@pytest.mark.parametrize("sampling", ["random", "sobol", "latin"])
def test_a_study_says_when_it_has_no_plan(sampling):
    conditions = study_of_supply(sampling=sampling).summary()["conditions"]
    rule = [between("demand", 2600), among("down", 1)]
    assert conditions == [{"outcome": "infeasible", "rule": rule, "precision": 1, "coverage": 1}]


def test_a_copy_without_a_plan_is_worse_than_the_threshold():
    """The cost is 3,000 at a demand of 2,800."""
    study = study_of_supply(threshold=3000)
    no_plan, costly = study.summary()["conditions"][:2]
    assert no_plan["outcome"] == "infeasible"
    assert (costly["outcome"], costly["rule"]) == (
        "worse_than_threshold",
        [between("demand", 2800)],
    )
    bad = (study.status == lx.Status.INFEASIBLE) | (study.fun > 3000)
    assert bad.mean() == study.summary()["risk"]["probability"]
    want = shares(costly["rule"], study.inputs, bad, slice(2000, None))
    assert (costly["precision"], costly["coverage"]) == want
    assert want == pytest.approx((1, 0.2 / 0.22), abs=0.04)


def test_a_profit_is_bad_below_zero():
    model = lx.LinearProgram([1], [[1]], 1, 1, maximize=True)
    margin = P("margin", "normal(5, 5)").sets("c")
    (own,) = lx.study(model, margin, 2000, device="cpu").summary()["conditions"]
    assert (own["outcome"], own["rule"]) == ("worse_than_threshold", [between("margin", high=0)])


def test_the_rules_do_not_depend_on_how_the_study_ran(tmp_path):
    def conditions(**options):
        noisy = [*DEMAND_AND_OUTAGE, lx.Noise(0.02, on="c,bounds")]
        study = lx.study(SUPPLY, noisy, 4000, threshold=3000, device="cpu", **options)
        return study.summary()["conditions"]

    want = conditions(threads=1)
    assert any(own["precision"] < 1 for own in want)
    assert conditions(threads=2, chunk=300) == want
    assert conditions(chunk=700, out=tmp_path / "run.zarr") == want
    assert lx.load(tmp_path / "run.zarr").summary()["conditions"] == want


def test_labels_and_a_history_come_back_from_a_store(tmp_path):
    def build(supplier="up"):
        capacity = 240 if supplier == "down" else 1000
        rows = np.vstack([np.eye(10), np.ones(10)])
        lower, upper = [20] * 10 + [None], [None] * 10 + [capacity]
        return lx.LinearProgram(np.ones(10), rows, lower, upper, row_names=[*SHOPS, "supply"])

    rng = np.random.default_rng(0)
    months = pd.DataFrame(rng.poisson(23, (36, 10)), columns=SHOPS)
    parameters = [P("supplier", ["up", "down"]), P("demand", months).sets("b", rows="{}")]
    study = lx.study(build, parameters, 2000, device="cpu", out=tmp_path / "run.zarr")
    (own,) = study.summary()["conditions"]
    assert lx.load(tmp_path / "run.zarr").summary()["conditions"] == [own]
    supplier, demand = own["rule"]
    assert supplier == among("supplier", "down")
    assert (demand["statistic"], demand["high"]) == ("total", None)
    totals = months.sum(axis=1)
    assert totals[totals <= 240].max() < demand["low"] <= totals[totals > 240].min()
    assert (own["precision"], own["coverage"]) == (1, 1)


def test_failures_that_only_noise_causes_get_no_rule():
    price = P("price", "uniform(1, 2)").sets("c", columns=[0])
    model = SUPPLY.replace(upper=[2000, 450])
    summary = lx.study(model, [price, lx.Noise(0.05, on="b")], 4000, device="cpu").summary()
    assert summary["status"]["infeasible"] > 500
    assert summary["conditions"] == []


def test_nothing_is_searched_without_a_bad_copy_or_a_parameter(monkeypatch):
    monkeypatch.delattr(outcomes, "find_conditions")
    safe = lx.study(SUPPLY, DEMAND_AND_OUTAGE[0], 500, threshold=9000, device="cpu")
    noisy = lx.study(SUPPLY.replace(upper=[2000, 401]), lx.Noise(0.05), 500, device="cpu")
    assert noisy.summary()["status"]["infeasible"] > 100
    assert safe.summary()["conditions"] == noisy.summary()["conditions"] == []


def condition(rule, outcome="infeasible", precision=1.0, coverage=0.5):
    return {"outcome": outcome, "rule": rule, "precision": precision, "coverage": coverage}


@pytest.mark.parametrize(
    ("clause", "words"),
    [
        (between("demand", 26000.0), "demand is at least 26,000"),
        (between("price", high=-0.25), "price is at most -0.25"),
        (between("price", 0.0, 2.5), "price is from 0 to 2.5"),
        (among("down", 1.0), "down is 1"),
        (among("year", "cold", "dry", "wet"), "year is cold, dry or wet"),
        (between("demand", 7.0, statistic="total"), "the total demand is at least 7"),
        (between("wind", high=7.0, statistic="min"), "the lowest wind is at most 7"),
        (between("demand", 7.0, draw="north"), "demand of north is at least 7"),
    ],
)
def test_a_clause_in_words(clause, words):
    assert sentences([condition([clause])])[0].startswith(f"When {words}, there is no plan in")


def test_a_rule_is_stated_once_and_never_rounded_up_to_certainty():
    rule = [among("supplier", "down"), between("demand", 2600.0)]
    conditions = [
        condition(rule, precision=0.998),
        condition(rule, "worse_than_threshold"),
        condition([between("price", 3.0)], "worse_than_threshold", 0.8, 1.0),
    ]
    assert sentences(conditions, "the profit is below 0") == [
        "When supplier is down and demand is at least 2,600, there is no plan in 99% of those "
        "copies, which accounts for 50% of such cases.",
        "When price is at least 3, the profit is below 0 in 80% of those copies, which accounts "
        "for 100% of such cases.",
    ]
