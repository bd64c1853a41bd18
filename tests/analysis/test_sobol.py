import numpy as np
import pytest
from plans import CAPACITY_AND_PRICE, PLANT, P, echo, merit_order
from scipy import stats

import lsqlp_xp as lx


def assert_within(found, result, order, want):
    for (name, index), truth in zip(getattr(found, order)[result].items(), want, strict=True):
        low, high = found.intervals[order][result][name]
        assert low - 1e-12 <= truth <= high + 1e-12
        assert index == pytest.approx(truth, abs=0.02)
        assert high - low < 0.25


def test_a_product_and_a_sum():
    """ab + c has the variances 1/3 from a, none from b alone, 1/9 from both, and 1/3 from c."""
    parameters = [
        P("a", "uniform(-1, 1)").sets("c", columns=0),
        P("b", "uniform(0, 2)").scales("c", columns=0),
        P("c", "uniform(-1, 1)").sets("lower", columns=1).sets("upper", columns=1),
    ]
    outputs = {"second": lx.Total(1), "constant": lx.Total(0)}
    found = lx.sobol_indices(echo(2).replace(c=[0, 1]), parameters, 2048, outputs, device="cpu")
    assert_within(found, "objective", "first_order", [3 / 7, 0, 3 / 7])
    assert_within(found, "objective", "total_order", [4 / 7, 1 / 7, 3 / 7])
    assert_within(found, "second", "total_order", [0, 0, 1])
    assert_within(found, "constant", "first_order", [0, 0, 0])
    assert (found.copies, found.left_out, found.notes) == (2048 * 5, 0, [])
    assert "objective: a" in repr(found)


def test_ishigamis_function_through_a_builder():
    def builder(x, y, z):
        return echo().replace(offset=np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2)

    parameters = [P(name, f"uniform({-np.pi}, {np.pi})") for name in "xyz"]
    found = lx.sobol_indices(builder, parameters, 2048, device="cpu")
    assert_within(found, "objective", "first_order", [0.3139, 0.4424, 0])
    assert_within(found, "objective", "total_order", [0.5576, 0.4424, 0.2437])


def test_against_scipy():
    def cost(values):
        demand, coal = values
        return (
            np.minimum(demand, 40)
            + coal * np.clip(demand - 40, 0, 40)
            + 7 * np.maximum(demand - 80, 0)
        )

    laws = [stats.uniform(30, 60), stats.triang(0.3, 1, 6)]
    want = stats.sobol_indices(func=cost, n=2**15, dists=laws, rng=0)
    parameters = [P("demand", laws[0]).sets("b"), P("coal", laws[1]).sets("c", columns="coal")]
    found = lx.sobol_indices(merit_order(), parameters, device="cpu")
    assert_within(found, "objective", "first_order", want.first_order)
    assert_within(found, "objective", "total_order", want.total_order)


def test_the_indices_count_failure():
    found = lx.sobol_indices(PLANT, CAPACITY_AND_PRICE, device="cpu")
    assert_within(found, "feasible", "total_order", [1, 0])
    assert_within(found, "objective", "total_order", [0, 1])
    assert found.left_out == pytest.approx(1024 * (1 - 0.625**2), abs=4)
    assert repr(found).index("feasible: capacity") < repr(found).index("objective: price")


def test_the_indices_among_the_copies_with_a_plan_are_not_biased():
    """The objective is a + b on the triangle a + b <= 1, where its variance is 1/18. Given one of
    the two, it keeps a variance of 1/24 on average."""
    model = lx.LinearProgram([1, 1], [[1, 1]], row_upper=1)
    parameters = [P(name, "uniform(0, 1)").sets("lower", columns=j) for j, name in enumerate("ab")]
    found = lx.sobol_indices(model, parameters, 2**13, device="cpu")
    assert_within(found, "feasible", "first_order", [1 / 3, 1 / 3])
    assert_within(found, "objective", "first_order", [1 / 4, 1 / 4])
    assert_within(found, "objective", "total_order", [3 / 4, 3 / 4])


def test_without_any_plan_there_are_no_indices():
    found = lx.sobol_indices(merit_order(), P("demand", "uniform(130, 160)").sets("b"), 16)
    assert np.isnan(found.total_order["objective"]["demand"])
    assert "no optimum in 100% of the copies" in repr(found)
    assert "nan" not in repr(found)


def test_rounding_error_has_no_index():
    A = [[0.3, 0.7], [0.7, -0.33]]
    model = lx.LinearProgram([1, 1], A, [1, 0], [1, 0], row_names=["need", "balance"])
    parameters = [
        P("demand", "uniform(1, 2)").sets("b", rows="need"),
        P("units", "uniform(1, 2)").scales("A", rows="balance"),
    ]
    found = lx.sobol_indices(model, parameters, outputs={"gap": lx.Activity("balance")})
    assert found.total_order["gap"] == found.first_order["gap"] == {"demand": 0, "units": 0}
    assert found.total_order["objective"]["units"] == 0


def test_what_it_refuses():
    a, b = (P(name, "uniform(1, 2)").scales("c") for name in "ab")
    with pytest.raises(ValueError, match=r"independent.*share"):
        lx.sobol_indices(merit_order(), [a, b], correlation={("a", "b"): 0.2})
    with pytest.raises(ValueError, match="no noise"):
        lx.sobol_indices(merit_order(), [a, lx.Noise()])
    for name in ("objective", "feasible"):
        with pytest.raises(ValueError, match=f'named "{name}"'):
            lx.sobol_indices(merit_order(), a, outputs={name: lx.Total(0)})
