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
    plan = lx.protect(newsvendor, P("demand", "normal(100, 10)"), samples=100_000)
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

    corners = [builder(*own) for own in itertools.product([1.0, 2.0], repeat=3)]
    want = optimize.linprog(
        c,
        np.vstack([sign * own.A for own in corners for sign in (1, -1)]),
        np.concatenate([limit for own in corners for limit in (own.row_upper, -own.row_lower)]),
        bounds=(-10, 10),
    )
    plan = lx.protect(builder, [P(k, "uniform(1, 2)") for k in "pqr"], samples=100, engine=engine)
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
