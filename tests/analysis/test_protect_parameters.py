import itertools

import numpy as np
import pytest
from plans import P, factory, merit_order, newsvendor
from scipy import optimize, stats

import lsqlp_xp as lx


def test_a_bound_is_held_at_its_worst():
    demand = P("demand", "uniform(120, 150)").sets("upper", columns="sell")
    assert lx.protect(newsvendor(), demand).x == pytest.approx([120, 120])
    plan = lx.protect(newsvendor(), [demand, lx.Noise(0.01, on="bounds")])
    assert plan.x == pytest.approx([118.8, 118.8])
    assert (plan.violated, plan.notes[0][:18]) == (0, "A safe plan exists")


def test_an_unbounded_parameter_is_covered_over_its_central_part():
    plan = lx.protect(lx.polynomial(newsvendor), P("demand", "normal(100, 10)"), samples=100_000)
    assert plan.x[1] == pytest.approx(stats.norm(100, 10).ppf(0.0015))
    assert plan.violated == pytest.approx(0.0015, abs=4e-4)
    assert "only partly" in plan.notes[0]


def test_a_parameter_that_moves_both_sides_cancels():
    model = lx.LinearProgram([1], [[2]], row_upper=10, maximize=True)
    plan = lx.protect(model, P("unit", "uniform(0.5, 2)").scales("A").scales("b"))
    assert (plan.price, plan.violated) == pytest.approx((0, 0))


def test_the_model_as_given_need_not_lie_in_the_ranges():
    model = lx.LinearProgram([1], [[2]], row_upper=10, maximize=True)
    assert lx.protect(model, P("limit", "uniform(20, 30)").sets("b")).x == pytest.approx([10])


@pytest.mark.parametrize("shape", ["linear", "product", "reciprocal"])
@pytest.mark.parametrize("seed", range(4))
def test_against_every_corner(seed, shape, engine):
    rng = np.random.default_rng(seed)
    A, dA, dB = rng.uniform(-1, 1, (3, 5, 4))
    c, db = rng.uniform(-1, 1, 4), rng.uniform(-1, 1, 5)

    def builder(p, q, r):
        second = {"linear": q, "product": p * q, "reciprocal": 1 / q}[shape]
        return lx.LinearProgram(c, A + p * dA + second * dB, -9, 3 + r * db, -10, 10)

    corners = [builder(*corner) for corner in itertools.product([1.0, 2.0], repeat=3)]
    want = optimize.linprog(
        c,
        np.vstack([sign * corner.A for corner in corners for sign in (1, -1)]),
        np.concatenate(
            [limit for corner in corners for limit in (corner.row_upper, -corner.row_lower)]
        ),
        bounds=(-10, 10),
    )
    given = builder if shape == "reciprocal" else lx.polynomial(builder)
    plan = lx.protect(given, [P(k, "uniform(1, 2)") for k in "pqr"], samples=100, engine=engine)
    assert (plan.fun, plan.violated) == pytest.approx((want.fun, 0), 1e-8)
    assert plan.notes[0].startswith("A safe plan exists") == (shape != "reciprocal")


@pytest.mark.parametrize(("budget", "worst"), [(0, 2), (1, 2.5), (1.5, 2.6), (None, 2.7)])
def test_a_budget_counts_parameters(budget, worst):
    model = lx.LinearProgram([1], [[2]], row_upper=10, maximize=True)
    parameters = [P("a", "uniform(-0.5, 0.5)").adds("A"), P("b", "uniform(-0.2, 0.2)").adds("A")]
    plan = lx.protect(model, parameters, budget)
    assert plan.x == pytest.approx([10 / worst])
    assert (plan.violated > 0) == (budget is not None)


def test_equalities_and_costs_are_named_as_such():
    assert lx.protect(merit_order(), P("d", "uniform(60, 70)").sets("b")).unprotected == ["demand"]
    plan = lx.protect(merit_order(), P("fuel", "uniform(2, 3)").scales("c"))
    assert (plan.fun, plan.price) == (70, 0)
    assert "cannot break a plan" in plan.notes[-1]


def test_the_example_is_protected():
    plan = lx.protect(*factory())
    assert plan.violated == 0
    assert plan.price > 0


def test_a_plain_function_is_protected_at_its_copies_and_corners_and_says_so():
    def shop(demand=1000.0):
        room = 700 if 1050 <= demand < 1060 else demand
        return lx.LinearProgram([1], [[1]], row_upper=room, maximize=True)

    plan = lx.protect(shop, P("demand", "uniform(800, 1400)"), samples=1000)
    assert plan.x == pytest.approx([700])
    assert plan.notes[0].startswith(
        "This plan holds in the 1,000 sampled copies and at the corners"
    )
    assert "safe" not in " ".join(plan.notes)
    plan = lx.protect(shop, P("demand", "uniform(800, 1000)"), samples=5)
    assert plan.x == pytest.approx([800])


def test_a_plain_function_is_called_only_at_values_that_its_parameter_takes():
    limits = {2021: 9, 2022: 4, 2023: 7}
    plan = lx.protect(lambda year=2021: newsvendor(limits[year]), P("year", list(limits)))
    assert plan.x == pytest.approx([4, 4])


def test_an_unbounded_parameter_never_makes_a_plan_safe_by_luck():
    demand = P("demand", "normal(100, 10)").sets("upper", columns="sell")
    plan = lx.protect(newsvendor(), demand, samples=10)
    assert plan.violated == 0
    assert "a rarer case can break it" in plan.notes[0]
    price = P("price", "normal(5, 1)").sets("c", columns="sell")
    demand = P("demand", "uniform(90, 110)").sets("upper", columns="sell")
    assert lx.protect(newsvendor(), [demand, price]).notes[0].startswith("A safe plan exists")


@pytest.mark.parametrize(
    ("law", "want"),
    [
        (stats.Mixture([stats.Normal(mu=100, sigma=5), stats.Normal(mu=120, sigma=5)]), 133.7389),
        (stats.Mixture([stats.Uniform(a=1, b=2), stats.Uniform(a=5, b=9)]), 9),
        (stats.poisson(3), 9),
        (stats.binom(20, 0.1), 20),
    ],
)
def test_the_range_of_a_scipy_distribution(law, want):
    demand = P("demand", law).adds("b")
    plan = lx.protect(lx.LinearProgram([1], [[1]], row_lower=0), demand, samples=10)
    assert plan.fun == pytest.approx(want, 1e-5)


@pytest.mark.parametrize("shared", [1, 30])
def test_the_worst_corner_of_many_products(shared):
    """Each of 30 hours is scaled by its own pace, or by one that all share."""
    model = lx.LinearProgram(np.ones(30), [np.full(30, 2.0)], None, 100, 0, 1.5, maximize=True)
    hours = [P(f"hours{j}", "uniform(0.9, 1.1)").scales("A", columns=j) for j in range(30)]
    paces = [
        P(f"pace{j}", "uniform(0.95, 1.05)").scales("A", columns=range(j, j + shared))
        for j in range(0, 30, shared)
    ]
    plan = lx.protect(model, hours + paces, samples=100)
    assert plan.fun == pytest.approx(100 / (2 * 1.1 * 1.05))
    assert plan.notes[0].startswith("A safe plan exists")
    assert "conservative" not in " ".join(plan.notes)


def test_a_worst_case_inside_the_range_is_covered():
    @lx.polynomial
    def limited(t=0.0):
        return lx.LinearProgram([1], [[1]], row_upper=1 + 100 * (t - 0.3137) ** 2, maximize=True)

    plan = lx.protect(limited, P("t", "uniform(0, 1)"))
    assert 0.9998 < plan.fun <= 1
    assert plan.notes[0].startswith("A safe plan exists")
    assert "conservative" in " ".join(plan.notes)


def test_relative_noise_on_a_number_that_changes_sign():
    """The worst coefficient is 1 with 50% on top, where the centre's sign would suggest 50% off."""
    model = lx.LinearProgram([1], [[-1]], row_upper=6, maximize=True)
    stated = [P("a", "uniform(-3, 1)").sets("A"), lx.Noise(0.5, on="A", exact=())]
    plan = lx.protect(model, stated)
    assert 0 < plan.fun <= 4
    assert plan.violated == 0


def test_a_row_whose_limits_can_cross_is_named():
    model = lx.LinearProgram([1, 1], [[1, 1]], 5, 6, maximize=True, row_names=["contract"])
    plan = lx.protect(model, P("most", "uniform(4, 8)").sets("upper", rows="contract"))
    assert "the lower and upper limits of contract can cross" in plan.notes[0]


def test_a_negative_price_is_called_a_gain():
    model = lx.LinearProgram([5], [[1]], row_upper=100, maximize=True)
    plan = lx.protect(model, P("demand", "uniform(120, 150)").sets("b"))
    assert "Its price is -100: it beats the nominal objective by 20%" in plan.notes[0]
