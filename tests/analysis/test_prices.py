"""Both sides of a shadow price, and the table and the picture of a `Ranging`."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import awkward_programs, highs, instances

import lsqlp_xp as lx
from lsqlp_xp.models.display import without_rounding_error
from lsqlp_xp.solvers.prices import shadow_prices

inf = np.inf
STEP = 1e-3  # The models have small whole numbers, so no kink is this near to another.


@pytest.mark.parametrize("maximize", [False, True])
def test_the_two_sides_are_the_slopes_of_the_optimum(maximize):
    two_sided = 0
    for model in instances(awkward_programs(60, 4, 4, 3, maximize=maximize)):
        solution = lx.solve(model)
        if not solution.success:
            continue
        prices = shadow_prices(model, solution)
        for sign, slopes in ((-1, prices.falling), (1, prices.rising)):
            moved = [
                model.replace(row_lower=model.row_lower + step, row_upper=model.row_upper + step)
                for step in sign * STEP * np.eye(4)
            ]
            status, fun = highs(moved)
            fun = np.where(status == lx.Status.INFEASIBLE, -inf if maximize else inf, fun)
            assert slopes == pytest.approx(sign * (fun - solution.fun) / STEP, abs=1e-6)
        value = model.A @ solution.x
        nearest = np.minimum(value - model.row_lower, model.row_upper - value)
        assert prices.slack == pytest.approx(nearest, abs=1e-12)
        two_sided += np.count_nonzero(prices.falling != prices.rising)
    assert two_sided >= 20


@pytest.mark.parametrize(
    ("limit", "shown"), [(-2, [0, 0, 1]), (0, [0, 0, 1]), (1e-16, [1e-16, 1e-16, 1])]
)
def test_a_tiny_value_is_shown_only_if_a_limit_needs_it(limit, shown):
    model = lx.LinearProgram([1, 1, 1], [[1, 0, 0], [-1, 1, 0], [1, 1, 1]], [limit, 0, 1])
    solution = dataclasses.replace(lx.solve(model), x=np.array([1e-16, 1e-16, 1]))
    assert list(without_rounding_error(solution, model).x) == shown


def test_rounding_error_does_not_hide_a_row_that_binds():
    A = [[-5, -1, -1, -5], [-1, 1, -1, 1], [0, 1, 0, 0]]
    bounds = [-2, -inf, -2, -3], [-1, 3, -1, -2]
    model = lx.LinearProgram([0, 1, 0, 0], A, [22, 2, 0], [22, 5, 3], *bounds)
    exact = lx.solve(model)
    rounded = dataclasses.replace(exact, x=exact.x.round() + np.array([0, 1.1e-16, 0, 0]))
    prices = shadow_prices(model, rounded)
    assert (prices.slack[2], prices.rising[2]) == (0, pytest.approx(1))


def test_rows_that_are_not_worked_out_claim_nothing():
    model = lx.LinearProgram([3], [[1], [1]], -inf, 4, maximize=True)
    prices = shadow_prices(model, lx.solve(model), most=1)
    first, second = np.argsort(-prices.price)
    assert (prices.falling[first], prices.rising[first]) == (3, 0)
    assert np.isnan([prices.falling[second], prices.rising[second]]).all()


def textbook(**changes):
    """Returns the Wyndor Glass problem of Hillier and Lieberman."""
    names = {"row_names": ["one", "two", "three"], "column_names": ["doors", "$windows$"]}
    A = [[1, 0], [0, 2], [3, 2]]
    return lx.LinearProgram([3, 5], A, -inf, [4, 12, 18], maximize=True, **names).replace(**changes)


def test_the_table_of_ranges():
    table = lx.ranging(textbook()).to_pandas()
    assert list(table.columns) == ["value", "lower", "upper", "dual"]
    assert list(table.loc["rhs"].index) == ["one", "two", "three"]
    assert table.to_numpy() == pytest.approx(
        np.array(
            [[3, 0, 7.5, 0], [5, 2, inf, 0], [4, 2, inf, 0], [12, 6, 18, 1.5], [18, 12, 24, 1]]
        )
    )
    batch = lx.ranging(textbook(row_upper=[[4, 12, 18], [4, 12, 20]])).to_pandas()
    assert batch.loc[0].to_numpy() == pytest.approx(table.to_numpy())
    assert batch.loc[(1, "rhs", "three"), "value"] == 20
    whole = lx.ranging(textbook(integrality=[1, 0])).to_pandas()
    assert list(whole.loc["cost", "lower"].isna()) == [True, False]


def test_the_picture_of_ranges():
    axes = Figure().subplots()
    assert lx.ranging(textbook()).plot(axes) is axes
    labels = [label.get_text() for label in axes.get_yticklabels()]
    bars = {
        labels[round(bar.get_center()[1])]: (bar.get_x(), bar.get_x() + bar.get_width())
        for bar in axes.patches
    }
    assert labels[0] == "three (18)"
    assert bars["two (12)"] == pytest.approx((-50, 50))
    assert bars["$windows$ (5)"] == pytest.approx((-60, 100))
    with pytest.raises(ValueError, match="no range to draw"):
        lx.ranging(textbook(lower=9)).plot(axes)
