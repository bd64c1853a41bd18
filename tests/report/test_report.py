"""The printout, the page and the tables of a study, with names that look like markup."""

import csv
import shutil

import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.report.plots import objective_figure

NAMES = ["</script><img src=x onerror=alert(1)>", "[red]", "$x$", "=2+3", "$\\frac$ 小麦 \x1b[2J"]


@pytest.fixture(scope="module")
def hostile():
    costs = 2 + 1e-4 * np.arange(5)
    model = lx.LinearProgram(
        costs, [[2] * 5, [3] * 5], [4, 1], name=NAMES[0], row_names=NAMES[:2], column_names=NAMES
    )
    return lx.study(model, [lx.Noise(), lx.Noise(columns=NAMES[0])], 500, device="cpu")


@pytest.mark.slow
def test_the_page_in_a_browser(hostile, tmp_path):
    from playwright.sync_api import sync_playwright

    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None:
        pytest.skip("Chromium is not installed")
    hostile.to_html(tmp_path / "report.html")
    problems, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(
            offline=True, viewport={"width": 400, "height": 800}
        )
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda seen: problems.append(str(seen)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        cells, labels = (
            page.locator("td").all_text_contents(),
            page.locator("svg text").all_text_contents(),
        )
        assert page.locator("script, img").count() == 0
        assert hostile.summary()["drivers_warning"]  # So the drivers get no plot.
        assert page.locator("svg").count() == 2
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        assert page.locator("h1").inner_text() == NAMES[0] + ": the answer is unstable"
        assert page.locator("h2").all_text_contents()[0] == "What can go wrong"
    assert problems == []
    assert requests == [(tmp_path / "report.html").as_uri()]
    assert set(NAMES[:4]) <= set(cells)
    assert set(NAMES[1:4]) <= set(labels)


def test_names_stay_text_in_a_terminal_and_a_notebook(hostile):
    for result in (hostile, hostile.nominal):
        assert all(name in repr(result) for name in NAMES[1:4])
        assert "\x1b" not in repr(result)
        assert "&lt;/script&gt;" in result._repr_html_()
        assert "<img" not in result._repr_html_()


def test_names_stay_text_in_a_spreadsheet(hostile, tmp_path):
    hostile.to_csv(tmp_path / "x.csv")
    with open(tmp_path / "x.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [*NAMES[:3], "'=2+3", NAMES[4]]
    assert [float(row["std"]) for row in rows] == hostile.to_pandas()["std"].tolist()


def test_the_recipe_on_the_page_makes_the_same_study(hostile):
    import html

    recipe = html.unescape(hostile.to_html().partition("<pre>")[2].partition("</pre>")[0])
    np.testing.assert_array_equal(eval(recipe, {"lx": lx, "model": hostile.model}).fun, hostile.fun)


def test_a_page_for_two_thousand_variables_stays_small():
    model = lx.LinearProgram(np.linspace(2, 2.01, 2000), np.full((1, 2000), 2), 1000, upper=3)
    page = lx.study(model, samples=300, device="cpu").to_html()
    assert len(page.encode()) < 500_000
    assert "<td>x1999<" in page


def test_the_histogram_of_two_scenarios_shows_both():
    model = lx.LinearProgram([2], [[1]], 1)
    study = lx.study(model, scenarios=model.replace(c=[[1], [3]]), device="cpu")
    (bars,) = objective_figure(outcome_of(study).objectives, 2).axes[0].patches
    assert bars.get_data().values.sum() == 2


def test_a_batch_of_solutions_shows_and_converts():
    solutions = lx.linprog([1], [[1]], [[1], [-1]])
    assert "1 optimal, 1 infeasible" in repr(solutions)
    assert solutions.to_pandas()["status"].tolist() == ["optimal", "infeasible"]


def test_a_table_is_written_in_the_format_of_its_name(hostile, tmp_path):
    import openpyxl

    hostile.to_csv(tmp_path / "x.XLSX")
    header, *rows = openpyxl.load_workbook(tmp_path / "x.XLSX").active.rows
    assert [cell.value for cell in header] == ["name", *hostile.to_pandas().columns]
    assert [(row[0].value, row[0].data_type) for row in rows[:4]] == [(n, "s") for n in NAMES[:4]]
    assert [row[3].value for row in rows] == pytest.approx(hostile.to_pandas()["std"].tolist())
    hostile.to_csv(tmp_path / "x.tsv")
    assert (tmp_path / "x.tsv").read_text("utf-8-sig").startswith("name\tnominal\t")
    with pytest.raises(ValueError, match=r"cannot write a \.ods"):
        hostile.to_csv(tmp_path / "x.ods")
