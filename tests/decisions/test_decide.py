"""`decide` against closed forms, and against extensive forms in HiGHS."""

import numpy as np
import pytest
from plans import BUILD, DEMAND, PLANT, P, factory, newsvendor
from two_stage import copies_of, extensive_optimum, seeded

import lsqlp_xp as lx
from lsqlp_xp.stochastic import extensive

SALES = P("demand", "uniform(50, 150)").sets("upper", columns="sell")
FIRST = [0, 1, 2, 3]


def mean_profit(order):
    """Returns the newsvendor's true mean profit, which is best at 90."""
    return 2 * order - 5 * (order - 50) ** 2 / 200


def assert_is_optimum(best, copies, first=FIRST, **options):
    optimum = extensive_optimum(copies, first, **options)
    sense = -1 if copies[0].maximize else 1
    assert best.status == lx.Status.OPTIMAL
    assert best.fun == pytest.approx(optimum, rel=2e-6)
    assert sense * (best.bound - optimum) <= 1e-8 * abs(optimum)
    assert best.gap <= 1e-6
    plan = list(best.plan.values())
    assert extensive_optimum(copies, first, plan=plan, **options) == pytest.approx(best.fun, 1e-7)


def test_the_newsvendor_orders_a_quantile_of_the_demand():
    best = lx.decide(newsvendor(), SALES, 4096, commit="buy", sampling="sobol")
    assert best.plan["buy"] == pytest.approx(90, abs=0.2)
    assert best.fun == pytest.approx(140, abs=0.02)
    summary = best.summary()
    truths = {
        "gain_over_nominal": 140 - mean_profit(100),
        "value_of_stochastic_solution": 140 - mean_profit(100),
        "value_of_perfect_information": 200 - 140,
    }
    for name, truth in truths.items():
        low, high = summary[name]["interval"]
        assert abs(summary[name]["mean"] - truth) < high - low < 4


@pytest.mark.parametrize(("risk", "tail", "order"), [(1, 0.25, 60), (0.5, 0.1, 50 + 40 / 5.5)])
def test_the_newsvendor_with_a_cvar_orders_less(risk, tail, order):
    """At the best order, the chance of a smaller demand is 0.4 / (1 - risk + risk / tail)."""
    best = lx.decide(
        newsvendor(), SALES, 4096, commit="buy", sampling="sobol", risk=risk, tail=tail
    )
    assert best.plan["buy"] == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("risk", [0, 0.6])
@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.parametrize("integers", [0, 2, 4])
def test_seeded_programs(seed, risk, complete, integers):
    model, parameters = seeded(seed, integers=integers, complete=complete, maximize=seed % 2 == 1)
    best = lx.decide(model, parameters, 40, seed, commit=FIRST, risk=risk, tail=0.2)
    assert_is_optimum(best, copies_of(model, parameters, 40, seed), risk=risk, tail=0.2)


@pytest.mark.parametrize("integers", [0, 4])
def test_a_sample_that_grows(integers):
    model, parameters = seeded(5, integers=integers, complete=False)
    best = lx.decide(model, parameters, 320, commit=FIRST)
    assert_is_optimum(best, copies_of(model, parameters, 320))
    assert lx.decide(model, parameters, 320, commit=FIRST, threads=1).plan == best.plan


def test_noise_and_every_variable_decided_now():
    model, noise = lx.example("feed"), lx.Noise(0.01, on="A,c")
    every = list(range(model.shape[1]))
    assert_is_optimum(lx.decide(model, noise, 50, commit="*"), copies_of(model, noise, 50), every)


@pytest.mark.parametrize("risk", [0, 0.5])
def test_integers_in_the_second_stage(risk):
    model, parameters = seeded(2, integers=6)
    best = lx.decide(model, parameters, 6, commit=FIRST, risk=risk, tail=0.3)
    assert_is_optimum(best, copies_of(model, parameters, 6), risk=risk, tail=0.3)
    with pytest.raises(ValueError, match=r"not committed.*Take at most 208 samples"):
        lx.decide(model, parameters, 1000, commit=FIRST)


@pytest.mark.parametrize("integers", [0, 6])
def test_a_value_that_is_settled_stays(integers):
    model, parameters = seeded(1, integers=integers)
    best = lx.decide(model, parameters, 8, commit={0: None, 1: 5, 2: None, 3: None})
    assert list(best.plan.values())[1] == 5
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[1] = upper[1] = 5
    assert_is_optimum(best, copies_of(model.replace(lower=lower, upper=upper), parameters, 8))


def test_weighted_scenarios():
    model, parameters = seeded(3, complete=False)
    scenarios, weights = copies_of(model, parameters, 5), [0.5, 0.2, 0.15, 0.1, 0.05]
    best = lx.decide(model, scenarios=scenarios, weights=weights, commit=FIRST, risk=0.3, tail=0.12)
    assert_is_optimum(best, scenarios, weights=weights, risk=0.3, tail=0.12)
    plan = list(best.plan.values())
    mean = extensive_optimum(scenarios, FIRST, weights, plan=plan)
    summary = best.summary()
    assert summary["results"][0]["mean"] == pytest.approx(mean)
    assert best.study.fun.mean() == pytest.approx(mean, rel=1e-3)
    foresight = np.dot(weights, [lx.solve(each).fun for each in scenarios])
    assert summary["value_of_perfect_information"]["mean"] == pytest.approx(mean - foresight)
    study = lx.study(model, scenarios=scenarios, weights=weights)
    assert study.summary()["objective"]["mean"] == pytest.approx(foresight, rel=1e-3)


def test_all_the_outcomes_with_their_probabilities():
    demand = P("demand", "choice(60: 30%, 100: 50%, 140: 20%)").sets("upper", columns="sell")
    price = P("price", "choice(4, 6)").sets("c", columns="sell")
    best = lx.decide(newsvendor(), [demand, price], "all", commit="buy")
    assert best.plan == pytest.approx({"buy": 100})
    assert best.fun == pytest.approx(5 * (0.3 * 60 + 0.7 * 100) - 300)
    worst = best.summary()["outcomes"][0]
    assert worst == {"name": "demand = 60, price = 4", "probability": 0.15, "objective": -60}


@pytest.mark.parametrize("integrality", [None, [0, 1]])
def test_an_outcome_without_probability_limits_nothing(integrality):
    model = BUILD.replace(integrality=integrality)
    scenarios = [model.replace(row_lower=[d, -np.inf], row_upper=[d, 0]) for d in (90, 500)]
    best = lx.decide(model, scenarios=scenarios, weights=[1, 0], commit="build")
    assert best.plan == pytest.approx({"build": 90})
    assert best.summary()["results"][0]["fails"] == 0


def test_a_plan_that_may_fail_builds_for_a_quantile():
    best = lx.decide(BUILD, DEMAND, 2000, commit="build", reliability=0.9)
    demands = np.sort(lx.study(BUILD, DEMAND, 2000).inputs["demand"])
    assert best.status == lx.Status.FEASIBLE
    assert best.plan["build"] == pytest.approx(demands[1799])
    assert best.fun == pytest.approx(10 * demands[1799] + demands[:1800].mean())
    summary = best.summary()
    low, high = summary["results"][0]["fails_interval"]
    assert low < (130 - best.plan["build"]) / 40 < high
    (clause,) = summary["conditions"][0]["rule"]
    assert clause["low"] == pytest.approx(best.plan["build"], abs=0.6)


@pytest.mark.parametrize("integers", [0, 4])
def test_reliability_holds_on_the_sample(integers):
    model, parameters = seeded(0, integers=integers, complete=False)
    best = lx.decide(model, parameters, 400, commit=FIRST, reliability=0.9)
    tried = lx.study(model, parameters, 400, commit=best.plan)
    assert (tried.status == 0).mean() >= 0.9
    assert best.fun == pytest.approx(tried.fun[tried.status == 0].mean())
    assert best.fun < lx.decide(model, parameters, 400, commit=FIRST).fun


def test_without_a_plan_for_every_copy_it_suggests_reliability():
    capacity = P("capacity", "uniform(85, 185)").sets("b", rows="capacity")
    best = lx.decide(PLANT, capacity, 500, commit="*")
    assert (best.status, best.plan) == (lx.Status.INFEASIBLE, {})
    assert "reliability=0.95" in str(best)
    assert lx.decide(PLANT, capacity, 500, commit="*", reliability=0.9).fun == pytest.approx(900)


def test_the_bound_on_the_gap_covers_the_true_gap():
    decisions = [lx.decide(newsvendor(), SALES, 30, seed, commit="buy") for seed in range(40)]
    gaps = np.array([140 - mean_profit(best.plan["buy"]) for best in decisions])
    bounds = np.array([best.summary()["optimality_gap"] for best in decisions])
    assert (bounds >= gaps).sum() >= 36
    assert bounds.mean() < gaps.mean() + 6


def test_the_factory():
    model, (steel, demand, _) = factory()
    together = {(steel.name, demand.name): 0.4}
    options = {"commit": "make_*_q1", "correlation": together}
    best = lx.decide(model, [steel, demand], 100_000, **options)
    assert list(best.plan.values()) == pytest.approx([4441, 279], rel=0.01)
    summary = best.summary()
    means = [result["mean"] for result in summary["results"]]
    assert means == pytest.approx([109_884, 98_430, 105_961, 113_283], abs=800)
    assert summary["gain_over_nominal"]["mean"] == pytest.approx(11_454, abs=200)
    assert summary["value_of_perfect_information"]["mean"] == pytest.approx(3399, abs=100)
    careful = lx.decide(model, [steel, demand], 100_000, risk=1, **options)
    assert list(careful.plan.values()) == pytest.approx([4356, 268], rel=0.02)


def test_ctrl_c_returns_the_best_plan_so_far():
    model, parameters = seeded(0)
    calls = []

    def interrupt(done, total):
        calls.append(done)
        if len(calls) == 3:
            raise KeyboardInterrupt

    best = lx.decide(model, parameters, 100, commit=FIRST, progress=interrupt)
    assert (best.status, best.was_interrupted) == (lx.Status.FEASIBLE, True)
    assert best.fun == pytest.approx(lx.study(model, parameters, 100, commit=best.plan).fun.mean())
    assert "interrupted" in str(best)


def test_ctrl_c_in_an_extensive_form_returns_the_rough_plan(monkeypatch):
    def rough_only(model, gap, choose=extensive.choose_method):
        if gap < extensive.ROUGH_GAP:
            raise KeyboardInterrupt
        return choose(model, gap=gap)

    monkeypatch.setattr(extensive, "choose_method", rough_only)
    model, parameters = seeded(2, integers=10)
    best = lx.decide(model, parameters, 6, commit=FIRST)
    assert (best.status, best.was_interrupted) == (lx.Status.FEASIBLE, True)
    optimum = extensive_optimum(copies_of(model, parameters, 6), FIRST)
    assert best.bound <= optimum <= best.fun * (1 + 1e-9) <= 1.03 * optimum
    assert best.fun == pytest.approx(lx.study(model, parameters, 6, commit=best.plan).fun.mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"commit": "bye"}, "no column matches 'bye'.*buy"),
        ({"commit": {"buy": -1}}, "buy cannot be -1"),
        ({"risk": 2}, "from 0 to 1"),
        ({"reliability": 95}, "such as 0.95"),
        ({"samples": "all"}, "cannot all be listed"),
        ({"samples": 10**9}, "at most 2,000,000"),
        ({"uncertainty": None}, "say what is uncertain"),
        ({"weights": [1]}, "weights needs scenarios"),
        ({"uncertainty": None, "scenarios": [newsvendor()] * 2, "weights": [0.5, 0.4]}, "90%"),
        ({"uncertainty": None, "scenarios": [newsvendor()] * 2, "weights": [1]}, "each of the 2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        lx.decide(newsvendor(), **{"uncertainty": SALES, "commit": "buy"} | options)


def test_compare_pairs_the_copies():
    plans = {"few": {"buy": 60}, "best": {"buy": 90}, "nominal": "buy"}
    comparison = lx.compare(newsvendor(), SALES, plans, 3000)
    demand = comparison.studies["few"].inputs["demand"]
    profits = [5 * np.minimum(demand, order) - 3 * order for order in (60, 90, 100)]
    summary = comparison.summary()
    assert [plan["mean"] for plan in summary["plans"]] == pytest.approx(np.mean(profits, axis=1))
    wins = np.bincount(np.argmax(profits, axis=0)) / 3000
    assert [plan["wins"] for plan in summary["plans"]] == pytest.approx(wins)
    gain, last = profits[1] - profits[2], summary["differences"][-1]
    error = 1.9608 * gain.std(ddof=1) / 3000**0.5
    assert last["interval"] == pytest.approx([gain.mean() - error, gain.mean() + error], 1e-4)
    assert last["first_wins"] == (gain > 0).mean()
    assert '"best" has the best mean profit' in str(comparison)


def test_compare_names_no_winner_where_none_shows():
    comparison = lx.compare(newsvendor(), SALES, {"a": {"buy": 89}, "b": {"buy": 91}}, 200)
    assert "no difference shows between them" in " ".join(str(comparison).split())
    with pytest.raises(ValueError, match="the plan 'b': no column matches"):
        lx.compare(newsvendor(), SALES, {"a": {"buy": 89}, "b": {"bye": 91}})


def test_compare_refuses_a_plan_that_would_get_foresight():
    with pytest.raises(ValueError, match="the plan 'a' leaves out sell"):
        lx.compare(newsvendor(), SALES, {"a": {"buy": 89}, "b": {"buy": 91, "sell": 50}})


def test_labels_with_probabilities():
    def shop(year="dry"):
        return newsvendor({"dry": 60, "wet": 140}[year])

    for wet, order in ((0.55, 60), (0.65, 140)):
        year = P("year", {"dry": 1 - wet, "wet": wet, "never": 0})
        assert lx.decide(shop, year, "all", commit="buy").plan == pytest.approx({"buy": order})
        assert (lx.study(shop, year).inputs["year"] == "wet").mean() == pytest.approx(wet, abs=0.02)
    demand = P("demand", {60: 0.35, 140: 0.65}).sets("upper", columns="sell")
    assert lx.decide(newsvendor(), demand, "all", commit="buy").fun == pytest.approx(140)


@pytest.mark.parametrize("commit", ["open", "Leeds"])
def test_a_family_or_an_index_is_answered_with_a_glob(commit):
    model = newsvendor().replace(column_names=["open[Leeds]", "sell"])
    with pytest.raises(ValueError, match=r"write 'open\[\*\]'"):
        lx.decide(model, SALES, commit=commit)


def reseller(resale, most=None, **options):
    """Buys at 3, sells up to 60 at 5, and must pass the rest on at the price of `resale`."""
    names = ["buy", "sell", "resell"]
    return lx.LinearProgram(
        *([-3, 5, resale], [[-1, 1, 1]], 0, 0),
        upper=[None, 60, most],
        maximize=True,
        column_names=names,
        **options,
    )


@pytest.mark.parametrize(("rare", "order"), [(reseller(-5000), 60), (reseller(3.5, 900), 960)])
def test_a_rare_copy_that_the_first_samples_miss_holds_the_plan_back(rare, order):
    best = lx.decide(rare, scenarios=[reseller(3.5)] * 2999 + [rare], commit="buy")
    assert best.status == lx.Status.OPTIMAL
    assert best.plan["buy"] == pytest.approx(order)


def test_a_summary_whose_further_samples_are_unbounded():
    resale = P("resale", "choice(3.5: 99.8%, -500: 0.2%)").sets("c", columns="resell")
    summary = lx.decide(reseller(3.5), resale, 5000, commit="buy").summary()
    assert summary["plan"] == pytest.approx({"buy": 60})
    assert summary["optimality_gap"] is summary["value_of_perfect_information"]["mean"] is None


@pytest.mark.parametrize(
    "options", [{}, {"risk": 0.1}, {"reliability": 0.9}, {"integrality": [1, 0, 0]}], ids=str
)
def test_an_objective_without_end_is_unbounded(options):
    options = dict(options)
    model = reseller(3, integrality=options.pop("integrality", None))
    resale = P("resale", "uniform(2.9, 4)").sets("c", columns="resell")
    best = lx.decide(model, resale, 1000, commit="buy", **options)
    assert (best.status, best.plan) == (lx.Status.UNBOUNDED, {})
    assert "without end" in str(best)
    assert lx.decide(model, resale, 1000, commit="buy", risk=1).plan == pytest.approx({"buy": 60})


def test_an_optimum_far_from_the_start_is_not_taken_for_a_ray():
    scenarios = [reseller(2, 1e7), reseller(3.9, 1e7), reseller(4.5, 1e7)]
    best = lx.decide(reseller(2, 1e7), scenarios=scenarios, weights=[0.4, 0.3, 0.3], commit="buy")
    assert (best.status, best.plan["buy"]) == (lx.Status.OPTIMAL, pytest.approx(1e7 + 60))
    rare = [reseller(1, 1e7), reseller(5, 0)]
    assert lx.decide(rare[0], scenarios=rare, commit="buy").plan == pytest.approx({"buy": 60})


def test_a_master_that_proves_no_bound_ends_with_its_best_plan(monkeypatch):
    """Without the compiled search, HiGHS finds the plans, and only the relaxation bounds them."""
    monkeypatch.setattr("lsqlp_xp.solvers.integer.search.can_search", lambda *_: False)
    model, parameters = seeded(0, integers=4)
    passes = []
    best = lx.decide(model, parameters, 20, commit=FIRST, progress=lambda *_: passes.append(1))
    optimum = extensive_optimum(copies_of(model, parameters, 20), FIRST)
    assert best.status == lx.Status.FEASIBLE
    assert best.bound < best.fun == pytest.approx(optimum)
    assert len(passes) < 40
