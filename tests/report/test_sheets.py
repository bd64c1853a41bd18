"""Reads the sheets of .xlsx results back, and checks them against figures worked out by hand."""

import itertools
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from formats.workbooks import workbook
from scipy.optimize import linprog
from support import ROOT

import lsqlp_xp as lx

SHEETS = ["variables", "Summary", "Plan", "Shadow prices", "Risks"]
DEMAND = lx.Parameter("D4", "uniform(20, 90)")


def texts(sheet):
    return [value for row in sheet.values for value in row if isinstance(value, str)]


def charts(sheet):
    return sheet._charts  # noqa: SLF001


def table(sheet, corner):
    """Returns the table whose header starts with `corner`, by the first cell of each row."""
    rows = itertools.dropwhile(lambda row: row[0] != corner, sheet.values)
    header, *body = itertools.takewhile(lambda row: row[0] is not None, rows)
    return {
        row[0]: {key: value for key, value in zip(header[1:], row[1:], strict=True) if key}
        for row in body
    }


def column(rows, key):
    return [row[key] for row in rows.values()]


@pytest.fixture
def written(tmp_path):
    def written(study, **options):
        study.to_csv(tmp_path / "result.xlsx", **options)
        return openpyxl.load_workbook(tmp_path / "result.xlsx")

    return written


@pytest.fixture
def shop(tmp_path):
    """Has 5 units in stock, and makes the rest in at most 40 regular hours and 30 evening hours."""
    cells = {"B1": "regular", "C1": "evening", "B2": 0, "C2": 0, "B3": 10, "C3": 15}
    cells |= {"A4": "made", "B4": "=5+B2+C2", "C4": "demand", "D4": 60}
    cells |= {"A5": "late", "B5": "=2*C2", "A6": "cost", "B6": "=SUMPRODUCT(B2:C2,B3:C3)"}
    limits = [("B4", ">=", "D4"), ("B2", "<=", 40), ("B5", "<=", 60)]
    workbook(cells, "B2:C2", "B6", 2, limits).save(tmp_path / "shop.xlsx")
    return tmp_path / "shop.xlsx"


def cost_at(demand):
    return 10 * np.minimum(demand - 5, 40) + 15 * np.maximum(demand - 45, 0)


def assert_is_the_shops_optimum(book):
    plan, prices = table(book["Plan"], "variable"), table(book["Shadow prices"], "constraint")
    assert list(plan) == ["regular", "evening"]
    assert column(plan, "cell") == ["Plan!B2", "Plan!C2"]
    assert column(plan, "value") == pytest.approx([40, 15])
    assert column(plan, "reduced cost") == pytest.approx([-5, 0])
    assert column(plan, "coefficient from") == ["no limit", pytest.approx(10)]
    assert column(plan, "coefficient to") == [pytest.approx(15), "no limit"]
    made = {"cell": "Plan!B4", "value": 60, "lower limit": 60, "upper limit": "no limit"}
    made |= {"slack": 0, "shadow price": 15, "limit from": 45, "limit to": 75}
    assert prices["made"] == pytest.approx(made)
    assert [prices["late"][key] for key in ("slack", "shadow price")] == pytest.approx([30, 0])


def test_the_sheets_of_a_study_hold_its_figures(shop, written):
    study = lx.study(lx.read(shop), DEMAND, 2000, threshold=700, outputs={"late": "B5"})
    book = written(study, title="Hours for May", unit="$")
    demand = study.inputs["D4"]
    costs = cost_at(demand[demand <= 75])
    assert (book.sheetnames, book.active.title) == (SHEETS, "variables")
    assert book["Summary"]["A1"].value == "Hours for May"
    assert "$625 as planned" in book["Summary"]["A2"].value
    results = table(book["Summary"], "result")
    expected = [625, costs.mean(), *np.quantile(costs, [0, 0.05, 0.5, 0.95, 1])]
    assert list(results["cost ($)"].values()) == pytest.approx(expected)
    assert results["late"]["as planned"] == pytest.approx(30)

    assert_is_the_shops_optimum(book)
    evening = np.maximum(demand[demand <= 75] - 45, 0)
    spread = table(book["Plan"], "variable")["evening"]
    assert [spread[key] for key in ("mean", "most", "in use")] == pytest.approx(
        [evening.mean(), evening.max(), np.mean(evening > 0)]
    )

    chances = column(table(book["Risks"], "event"), "chance")
    assert chances == pytest.approx([np.mean(demand > level) for level in (65, 75, 60)])
    rules = [text for text in texts(book["Risks"]) if text.startswith("When ")]
    assert "demand (D4) is at least 75" in rules[0]
    assert "there is no plan" in rules[0]
    assert "the cost is above $700" in rules[1]
    assert not any("unstable" in text for text in texts(book["Risks"]))


def test_the_chart_draws_a_true_histogram(shop, written):
    study = lx.study(lx.read(shop), lx.Parameter("D4", "uniform(20, 70)"), 500)
    sheet = written(study)["Summary"]
    (series,) = charts(sheet)[0].series
    labels, counts = (
        [cell.value for (cell,) in sheet[part.numRef.f.split("!")[1].replace("$", "")]]
        for part in (series.cat, series.val)
    )
    costs = cost_at(study.inputs["D4"])
    ends = [map(float, label.split(" to ")) for label in labels]
    assert counts == [np.sum((low <= costs) & (costs < high)) for low, high in ends]
    assert sum(counts) == 500


def test_the_commands_write_the_same_sheets(shop, cli):
    assert cli("solve", shop, "--csv", "plan.xlsx")[0] == 0
    book = openpyxl.load_workbook("plan.xlsx")
    assert (book.sheetnames, len(charts(book["Summary"]))) == (SHEETS[:-1], 1)
    assert_is_the_shops_optimum(book)
    assert pd.read_excel("plan.xlsx").set_index("name")["value"].tolist() == [40, 15]

    vary = ("--vary", "D4=uniform(20, 70)", "--samples", 50)
    assert cli("study", shop, *vary, "--out", "run.zarr", "--csv", "study.xlsx")[0] == 0
    assert cli("report", "run.zarr", "--csv", "again.xlsx", "--title", "May", "--unit", "$")[0] == 0
    summary = openpyxl.load_workbook("again.xlsx")["Summary"]
    assert (summary["A1"].value, *table(summary, "result")) == ("May", "cost ($)")
    assert_is_the_shops_optimum(openpyxl.load_workbook("study.xlsx"))
    assert_is_the_shops_optimum(openpyxl.load_workbook("again.xlsx"))

    assert cli("protect", shop, *vary, "--csv", "safe.xlsx")[0] == 0
    plan = table(openpyxl.load_workbook("safe.xlsx")["Plan"], "variable")
    assert plan["evening"] == pytest.approx({"cell": "Plan!C2", "protected": 25, "nominal": 15})


def test_a_price_that_is_not_unique_has_both_sides(written):
    c, A, b = [10, 15], np.array([[-1, -1], [1, 0], [0, 1]]), np.array([-40, 40, 0])
    model = lx.LinearProgram(c, A, row_upper=b)
    for limits in (b, np.array([-40, 40, 30])):
        study = lx.study(model.replace(row_upper=limits), lx.Noise(0.01, on="c"), 10)
        prices = table(written(study)["Shadow prices"], "constraint")
        for title, step in (("price just below", -1), ("price just above", 1)):
            moved = [linprog(c, A, limits + step * row).fun for row in np.eye(3)]
            slopes = ["no plan" if fun is None else (fun - 400) / step for fun in moved]
            assert column(prices, title) == pytest.approx(slopes)


def test_a_commitment_and_integers_are_stated_beside_the_prices(shop, written):
    model = lx.read(shop)
    model = model.replace(integrality=[True, False])
    hours = lx.Parameter("hours", "uniform(25, 45)").sets("upper", columns="regular")
    book = written(lx.study(model, hours, 40, commit={"regular": 30}))
    assert column(table(book["Plan"], "variable"), "value") == pytest.approx([30, 25])
    assert column(table(book["Plan"], "variable"), "reduced cost") == [None, 0]
    prices = table(book["Shadow prices"], "constraint")
    assert column(prices, "cell") == ["Plan!B4", "Plan!B5", None]
    assert column(prices, "value") == pytest.approx([60, 50, 30])
    said = " ".join(texts(book["Shadow prices"]))
    assert "regular = 30 fixed today" in said
    assert "whole-number variables fixed" in said
    assert "regret" in table(book["Summary"], "result")


def test_a_model_without_a_plan_has_no_prices(shop, written):
    model = lx.read(shop).replace(row_lower=[100, -np.inf])
    some, none = (
        lx.Parameter("need", f"uniform({low}, 90)").sets("b", rows="made") for low in (50, 80)
    )
    book = written(lx.study(model, some, 100))
    assert book.sheetnames == ["variables", "Summary", "Plan", "Risks"]
    assert table(book["Plan"], "variable")["regular"]["mean"] == pytest.approx(40)
    book = written(lx.study(model, none, 100))
    assert book.sheetnames == ["variables", "Summary", "Risks"]
    assert table(book["Risks"], "event")["no feasible plan"]["chance"] == 1


def test_scenarios_are_listed_and_have_no_intervals(shop, written):
    model = lx.read(shop)
    models = [model.replace(row_lower=[need, -np.inf]) for need in (30, 50, 99)]
    book = written(lx.study(model, scenarios=models, scenario_names=["low", "usual", "boom"]))
    listed = table(book["Summary"], "scenario")
    assert list(listed) == ["low", "usual", "boom"]
    assert column(listed, "cost") == pytest.approx([300, 550, None])
    assert table(book["Risks"], "event")["no feasible plan"] == pytest.approx({"chance": 1 / 3})


def test_a_users_text_is_never_a_formula(written, tmp_path):
    names = ["=1+1", "@SUM(A1)", "bell\a", "#N/A"]
    model = lx.LinearProgram(
        [1, 2, 3, 4], [[1] * 4], 4, upper=2, column_names=names, row_names=["=A1"], name="=B2"
    )
    need = lx.Parameter("=C3", "uniform(3, 9)").sets("b")
    study = lx.study(model, need, 200, outputs={"=D4": "=1+1"})
    book = written(study, title="=HYPERLINK(1)", unit="=E5")
    kinds = {cell.data_type for sheet in book for row in sheet for cell in row}
    assert kinds == {"s", "n"}
    assert list(table(book["Plan"], "variable")) == ["=1+1", "@SUM(A1)", r"bell\x07", "#N/A"]
    assert book["Summary"]["A1"].value == "=HYPERLINK(1)"
    with zipfile.ZipFile(tmp_path / "result.xlsx") as archive:
        sheets = [name for name in archive.namelist() if "worksheets/sheet" in name]
        assert not any(b"<f>" in archive.read(name) for name in sheets)


def test_a_long_plan_lists_what_is_in_use_first(written, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.report.sheets.solution.MOST_LISTED", 2)
    model = lx.LinearProgram([4, 3, 2, 1], [[1] * 4], 3, upper=2, column_names=list("abcd"))
    book = written(lx.study(model, samples=10))
    assert list(table(book["Plan"], "variable")) == ["c", "d"]
    assert any("lists 2 of 4 variables" in text for text in texts(book["Plan"]))
    assert list(table(book["variables"], "name")) == list("abcd")


@pytest.mark.parametrize(
    "store", sorted((ROOT / "tests/stores").glob("*.zarr")), ids=lambda path: path.stem
)
def test_a_study_that_an_earlier_release_saved_has_its_sheets(store, written):
    study = lx.load(store)
    book = written(study)
    mean = column(table(book["Summary"], "result"), "mean")[0]
    assert mean == pytest.approx(study.fun[study.status == lx.Status.OPTIMAL].mean())
    assert list(table(book["Plan"], "variable")) == study.model.column_names
    assert len(study.to_pandas("copies")) == study.samples
