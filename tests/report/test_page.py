"""Tests that a study's page can be passed on to someone who has not seen the model."""

import re
import shutil

import numpy as np
import pytest
from plans import P, newsvendor, page_words, words
from report.studies import KINDS, SUNSHINE, power, study_of
from report.test_screen import EXPONENT
from scipy.optimize import linprog

import lsqlp_xp as lx
from lsqlp_xp.report.labels import labelled
from lsqlp_xp.text.phrases import with_unit


def opening(study):
    """Returns the words of a page before its technical part."""
    return page_words(study).partition("The technical part The objective")[0]


@pytest.mark.parametrize("kind", KINDS)
def test_the_terms_are_explained_first_and_no_number_has_an_exponent(kind):
    text = page_words(study_of(kind))
    explanation = re.search(r"(A copy is|Each scenario is a copy) .*? original numbers\.", text)
    assert "“As planned”" in explanation[0]
    assert not re.search(r"(?i)\bcop(y|ies)\b|as planned", text[: explanation.start()])
    assert not EXPONENT.search(text)


def test_the_title_heads_the_page_and_the_unit_marks_each_amount():
    """The profit is 2 demand - 120."""
    demand = P("demand", "uniform(50, 150)").sets("upper", columns="sell")
    model = newsvendor().replace(offset=-120)
    study = lx.study(model, demand, 2**14, sampling="sobol", device="cpu")
    page = study.to_html(title="Papers & <i>ink</i>", unit="€")
    for tag in ("title", "h1"):
        assert f"<{tag}>Papers &amp; &lt;i&gt;ink&lt;/i&gt;</{tag}>" in page
    for phrase in (
        "between -€10 and €170 in 9 of 10 copies, against €80 as planned",
        "-€10 or less (VaR), and -€15 on average",
        "profit below €0",
        "From 55 to 145, it takes the profit from -€10 to €170.",
        "It crosses €0 at 60.0.",
        "Safety costs €100.",
        "profit (€)",
    ):
        assert phrase in page
    assert "80 &lt;b&gt; as planned" in study.to_html(unit="<b>")
    assert "€" not in study.to_html()


@pytest.mark.parametrize(
    ("number", "unit", "text"),
    [
        ("-1,200", "$", "-$1,200"),
        ("2.5", "£", "£2.50"),
        ("1,200", "kWh", "1,200 kWh"),
        ("12", "%", "12%"),
        ("–", "$", "–"),
        ("12", None, "12"),
    ],
)
def test_where_a_unit_goes(number, unit, text):
    assert with_unit(number, unit) == text


def test_a_cell_is_called_by_its_label():
    study = study_of("workbook")
    for text in (page_words(study), words(study)):
        assert re.search(r"When Hours ordered[^.]*\(B8\) is at least 60, there is no plan", text)
        assert "Overtime pay (B10) 150" in text
        assert not re.search(r"(?<![(!])\bB(8|10)\b", text)
    assert study.summary()["parameters"][0]["name"] == "B8"


def test_a_range_is_called_by_what_its_labels_share():
    moves = [f"sets the cell Mix!{c}5 (price, {c}), which is 3 as saved" for c in "BC"]
    assert labelled("B5:C5", moves) == "price (B5:C5)"
    assert labelled("prices", moves) == "prices"
    assert labelled("B5", ["sets the cell Mix!B5, which is 3 as saved"]) == "B5"


def test_solar_and_gas_capacity_each_have_a_row():
    def capacities(model):
        equal = model.row_lower == model.row_upper
        A, b = model.A, model.row_upper
        return linprog(model.c, A[~equal], b[~equal], A[equal], b[equal]).x[:2]

    built = np.array([capacities(power(sun)) for sun in SUNSHINE.values()])
    text = opening(study_of("scenarios"))
    for name, planned, x in zip(("solar", "gas"), capacities(power()), built.T, strict=True):
        figures = " ".join(f"{abs(v):,.0f}" for v in (planned, x.mean(), x.min(), x.max()))
        assert f"capacity({name}) {figures} " in text
    assert "capacity(…)" not in text


@pytest.mark.parametrize("kind", ["parameters", "scenarios", "integer"])
def test_a_plan_that_adapts_is_not_called_unstable(kind):
    study = study_of(kind)
    assert "unstable" in {finding["kind"] for finding in study.summary()["findings"]}
    for text in (page_words(study), study.to_text(details=True)):
        assert "The plan adapts to the data" in text
        assert not re.search("unstable|stabilise", text)


@pytest.mark.parametrize("kind", ["noise", "fit", "parameters and noise"])
def test_a_plan_that_noise_moves_is_still_called_unstable(kind):
    for text in (opening(study_of(kind)), str(study_of(kind))):
        assert "The answer is unstable" in text


def test_drivers_that_the_scenarios_contradict_give_no_advice():
    study = study_of("scenarios")
    summary = study.summary()
    assert summary["drivers"]
    for text in (opening(study), words(study)):
        assert "No one number can be named as the cause" in text
        assert "variance" not in text
    assert not re.search("Pin down|measure better", page_words(study))
    assert summary["drivers_warning"] in page_words(study)
    assert "cost of x0 : 100% of the objective's variance" in opening(study_of("many scenarios"))


def test_the_page_says_when_a_copy_fails():
    text = opening(study_of("infeasible copies"))
    assert "When capacity is at most 90, there is no plan in 100% of those copies" in text
    assert re.search(r"When price is at least 10\.0\d+, the objective is above 905, or there", text)


def test_integer_decisions_come_first():
    headings = re.findall("<h2[^>]*>(.*)</h2>", study_of("integer").to_html())
    assert headings[:3] == ["The decisions", "What to expect", "What can go wrong"]


@pytest.mark.slow
def test_a_phone_hides_no_column():
    from playwright.sync_api import sync_playwright

    if (browser := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("Chromium is not installed")
    hidden = """[document.documentElement, ...document.querySelectorAll(".scroll")]
        .filter(box => box.scrollWidth > box.clientWidth).length"""
    pages = {kind: study_of(kind).to_html(unit="$") for kind in KINDS}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(
            offline=True, viewport={"width": 375, "height": 800}
        )
        for kind, content in pages.items():
            page.set_content(content)
            assert page.evaluate(hidden) == 0, kind
