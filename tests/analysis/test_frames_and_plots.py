"""Tests `to_pandas` and `plot` of the results, on a model whose optimum has a formula."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import lsqlp_xp as lx

# Up to 40 hours cost 10 each, and up to 30 more cost 15.
SHOP = lx.LinearProgram(
    [10, 15], [[1, 1]], 55, upper=[40, 30], column_names=["regular", "evening"], row_names=["need"]
)


def need(name="need", distribution="uniform(20, 90)"):
    return lx.Parameter(name, distribution).sets("b", rows="need")


def cost_at(hours):
    return np.where(hours > 70, np.nan, 10 * hours + 5 * np.maximum(hours - 40, 0))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_study_has_a_row_for_each_copy():
    study = lx.study(SHOP, need(), 200, outputs={"late": "evening"})
    copies = study.to_pandas("copies")
    assert list(copies.columns) == ["status", "objective", "need", "late"]
    assert (copies.index.name, copies.index.tolist()) == ("copy", list(range(200)))
    hours = copies["need"].to_numpy()
    assert hours[7] == study.instance(7).row_lower[0]
    assert copies["status"].tolist() == np.where(hours > 70, "infeasible", "optimal").tolist()
    np.testing.assert_allclose(copies["objective"], cost_at(hours))
    late = np.where(hours > 70, np.nan, np.maximum(hours - 40, 0))
    np.testing.assert_allclose(copies["late"], late, atol=1e-12)
    copies.iloc[:, 1:] = -1.0
    np.testing.assert_allclose(study.fun, cost_at(study.inputs["need"]))
    with pytest.raises(ValueError, match="copies"):
        study.to_pandas("copy")


def test_the_copies_have_their_regret_and_lose_no_column_to_a_name():
    study = lx.study(SHOP, need("status"), 50, outputs={"copy": "evening"}, commit={"regular": 20})
    copies = study.to_pandas("copies")
    names = ["status", "objective", "regret", "status (parameter)", "copy (output)"]
    assert list(copies.columns) == names
    hours = copies["status (parameter)"].to_numpy()
    regret = np.where(hours > 50, np.nan, 200 + 15 * (hours - 20) - cost_at(hours))
    np.testing.assert_allclose(copies["regret"], regret)


def test_the_copies_have_labels_and_each_draw():
    wages = lx.Parameter("wage", "uniform(9, 16)", each=True).sets("c")
    season = lx.Parameter("season", ["calm", "busy"])

    def build(season):
        return SHOP.replace(row_lower=[{"calm": 30, "busy": 60}[season]])

    study = lx.study(SHOP, [need(), wages], 20)
    copies = study.to_pandas("copies")
    assert copies.shape == (20, 5)
    assert ["regular" in copies.columns[3], "evening" in copies.columns[4]] == [True, True]
    np.testing.assert_array_equal(copies.iloc[3, 3:].to_numpy(float), study.instance(3).c)
    copies = lx.study(build, season, 20).to_pandas("copies")
    means = copies.groupby("season")["objective"].mean().to_dict()
    assert means == pytest.approx({"calm": 300, "busy": 700})


def test_the_copies_have_their_scenarios_names():
    models = [SHOP.replace(row_lower=[hours]) for hours in (30, 99)]
    copies = lx.study(SHOP, scenarios=models, scenario_names=["calm", "boom"]).to_pandas("copies")
    assert copies[["scenario", "status"]].to_numpy().tolist() == [
        ["calm", "optimal"],
        ["boom", "infeasible"],
    ]
    assert list(lx.study(SHOP, samples=3).to_pandas("copies").columns) == ["status", "objective"]


@pytest.mark.parametrize(("result", "planned"), [("objective", 625), ("$late", 15)])
def test_a_studys_plot_counts_every_copy_that_has_a_value(ax, result, planned):
    study = lx.study(SHOP, need(), 300, outputs={"$late": "evening"})
    assert study.plot(ax, result=result) is ax
    values = study.to_pandas("copies")[result].dropna()
    counts, edges, _ = ax.patches[0].get_data()
    np.testing.assert_array_equal(counts, np.histogram(values, edges)[0])
    assert counts.sum() == len(values) < 300
    assert f"{300 - len(values)} more" in ax.get_ylabel()
    assert ax.lines[0].get_xdata()[0] == pytest.approx(planned)
    ax.figure.draw_without_rendering()


def test_a_plot_makes_its_own_axes_or_says_why_it_cannot():
    study = lx.study(SHOP, need(distribution="uniform(20, 30)"), 20, commit={"regular": 20})
    axes = study.plot(result="regret")
    assert axes.figure is pyplot.gcf()
    assert axes.patches[0].get_data().edges[-1] == pytest.approx(study.regret.max())
    pyplot.close(axes.figure)
    with pytest.raises(ValueError, match=r"objective.*regret"):
        study.plot(result="profit")
    with pytest.raises(ValueError, match="no copy has a value"):
        lx.study(SHOP, need(distribution="uniform(80, 90)"), 20).plot()


def test_a_sweep_has_a_row_and_a_point_for_each_value(ax):
    sweep = lx.sweep(SHOP, need())
    rows = sweep.to_pandas()
    hours = rows.index.to_numpy()
    assert [rows.index.name, *rows.columns] == ["need", "status", "objective", "regular", "evening"]
    assert rows["status"].iloc[[0, -1]].tolist() == ["optimal", "infeasible"]
    solved = rows[rows["status"] == "optimal"]
    np.testing.assert_allclose(solved["objective"], cost_at(solved.index.to_numpy().round(9)))
    np.testing.assert_allclose(solved["regular"], np.minimum(solved.index, 40))
    assert rows.drop(solved.index).iloc[:, 1:].isna().all(axis=None)
    assert sweep.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_data(), [hours, rows["objective"]])
    assert ax.get_xlim()[1] >= hours[-1]


def test_sobol_indices_are_listed_and_drawn_by_result(ax):
    fixed = lx.Parameter("wage", "uniform(14, 16)").sets("c", columns="evening")
    parameters = [fixed, need(distribution="uniform(45, 65)")]
    indices = lx.sobol_indices(SHOP, parameters, 256, {"late": "evening"})
    rows = indices.to_pandas()
    assert rows.loc["late", "total_order"].tolist() == pytest.approx([0, 1], abs=0.02)
    row = rows.loc["objective", "wage"]
    assert row["first_order"] == indices.first_order["objective"]["wage"]
    ends = indices.intervals["total_order"]["objective"]["wage"]
    assert [row["total_order_low"], row["total_order_high"]] == list(ends)
    assert indices.plot(ax, result="late") is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == ["need", "wage"]
    assert [bar.get_width() for bar in ax.containers[1]] == pytest.approx([1, 0], abs=0.02)


def test_a_protected_plan_stands_beside_the_nominal_one(ax):
    plan = lx.protect(SHOP, need(distribution="uniform(50, 65)"), samples=10)
    np.testing.assert_allclose(plan.to_pandas()[["nominal", "x"]], [[40, 40], [15, 25]])
    assert plan.plot(ax) is ax
    assert ax.get_yticklabels()[0].get_text() == "evening"
    assert [bars[0].get_width() for bars in ax.containers] == pytest.approx([15, 25])
    with pytest.raises(ValueError, match="no plan to draw"):
        lx.protect(SHOP, need(), samples=10).plot()
