"""A plan that follows its parameters or its scenarios adapts, which is no warning."""

import numpy as np
import pytest
from plans import P

import lsqlp_xp as lx

# The cheaper of two fuels meets the whole demand.
FUELS = lx.LinearProgram([10, 11], [[1, 1]], row_lower=100, column_names=["gas", "coal"])
GAS = P("gas price", "uniform(5, 15)").sets("c", columns="gas")
DEMAND = P("demand", "uniform(80, 120)").sets("b")


def verdicts(model, *uncertainty, **options):
    """Returns the kind of each finding, and whether it says that the plan adapts."""
    findings = lx.study(model, *uncertainty, device="cpu", **options).summary()["findings"]
    assert not any("unstable" in own["text"] for own in findings if own.get("adapts"))
    return [(own["kind"], own.get("adapts", False)) for own in findings]


def test_a_plan_adapts_to_a_parameter():
    assert verdicts(FUELS, GAS, 500) == [("unstable", True)]


def test_a_plan_adapts_to_a_rare_event():
    crisis = P("crisis", "bernoulli(0.5%)").adds("c", columns="gas", times=5)
    assert verdicts(FUELS, crisis, 4000) == [("rare_switch", True)]


def test_whole_numbers_adapt_too():
    assert verdicts(FUELS.replace(integrality=[1, 1]), GAS, 100) == [("unstable", True)]


@pytest.mark.parametrize("coal", [11, [11, 11.001, 11.002]])
def test_a_plan_adapts_to_scenarios_however_little_they_differ(coal):
    costs = np.column_stack([[10.9, 11.1, 10.95], np.broadcast_to(coal, 3)])
    assert verdicts(FUELS, scenarios=FUELS.replace(c=costs)) == [("unstable", True)]


def test_a_plan_does_not_adapt_to_noise():
    assert verdicts(FUELS, lx.Noise(0.2, on="c"), 500) == [("unstable", False)]


def test_beside_noise_the_cause_of_the_moves_decides():
    noise = lx.Noise(0.001, on="c")
    assert verdicts(FUELS, [GAS, noise], 500) == [("unstable", True)]
    near_tie = FUELS.replace(c=[10, 10.001])
    assert ("unstable", False) in verdicts(near_tie, [DEMAND, noise], 500)


def test_beside_noise_the_cause_of_the_objectives_spread_decides():
    """The profit is the small difference between a price and a cost."""

    def trade(price):
        return lx.LinearProgram([price, -100], [[1, -1]], 0, 0, lower=1, upper=1, maximize=True)

    noise = lx.Noise(0.001, on="c")
    price = P("price", "normal(1, 0.1)").scales("c", columns=[0])
    assert verdicts(trade(120), [price, noise], 500) == [("unstable_objective", True)]
    assert verdicts(trade(100.1), [price, noise], 500) == [("unstable_objective", False)]


def test_a_fit_does_not_adapt():
    fit = lx.LeastSquares([[1, 1], [1, 1.001], [1, 1.002]], [2, 2.001, 2.002])
    reading = P("reading", "normal(1, 0.001)").scales("b", rows=[0])
    assert verdicts(fit, reading, 500) == [("unstable", False)]


def test_warnings_come_before_a_plan_that_adapts():
    """Two more variables tie."""
    model = lx.LinearProgram([10, 11, 1, 1], [[1, 1, 0, 0], [0, 0, 1, 1]], row_lower=[100, 1])
    gas = P("gas price", "uniform(5, 15)").sets("c", columns=[0])
    assert verdicts(model, gas, 500) == [("tie", False), ("unstable", True)]
