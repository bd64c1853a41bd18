"""The part of a report that is for deciding."""

import re

import pytest
from plans import P, factory, merit_order, newsvendor, page_words

import lsqlp_xp as lx
from lsqlp_xp.report.brief import outlook
from lsqlp_xp.report.families import variable_families
from lsqlp_xp.text.rounding import amount, chance, chance_interval


def test_it_is_in_a_managers_order():
    page = lx.study(*factory(), device="cpu").to_html()
    assert re.findall("<h2[^>]*>(.*)</h2>", page) == [
        "What can go wrong",
        "What matters most",
        "What safety costs, and what to do",
        "How the plan changes",
        "The assumptions",
        "The technical part",
    ]
    assert "<code>lsqlp-xp protect</code>" in page
    assert "`" not in page


def test_its_figures_are_the_true_ones():
    """The profit is 2 demand - 120."""
    demand = P("demand", "uniform(50, 150)").sets("upper", columns="sell")
    study = lx.study(
        newsvendor().replace(offset=-120), demand, 2**14, sampling="sobol", device="cpu"
    )
    words = page_words(study)
    for sentence in (
        "The profit lies between -10 and 170 in 9 of 10 copies, against 80 as planned.",
        "In the worst 5% it is -10 or less (VaR), and -15 on average (CVaR).",
        "10% a loss: profit below 0",
        "50% today's plan misses a limit",
        "demand : 100% of the variance of the profit. From 55 to 145",
        "It crosses 0 at 60.0.",
        "Safety costs 100.",
        "sets the upper limits of sell",
    ):
        assert sentence in words
    assert "The profit lies between -10 and 170" in str(study)


def test_what_a_finding_calls_meaningless_is_left_out():
    study = lx.study(lx.example("shipping"), samples=200, device="cpu")
    assert study.summary()["meaningful"] is False
    for text in (page_words(study), str(study)):
        assert "raises the rank" in text
        assert "chance" not in text
        assert "infeasible" not in text.partition("structure")[2]


@pytest.mark.parametrize("samples", [1, 3, 40])
@pytest.mark.parametrize("law", ["uniform(130, 140)", "uniform(50, 50)", "uniform(100, 140)"])
@pytest.mark.parametrize("given", [50, 200])
def test_odd_studies_still_get_a_page(samples, law, given):
    study = lx.study(merit_order(given), P("$d$<b>", law).sets("b"), samples, device="cpu")
    assert "$d$&lt;b&gt;" in study.to_html()
    assert not re.search(r"\b(nan|None\b(?! of))", page_words(study) + str(study))


def test_only_a_certificate_shows_that_there_is_no_plan():
    demand = P("demand", "uniform(100, 140)").sets("b")
    summary = lx.study(merit_order(), demand, 100, device="cpu").summary()
    assert outlook(summary).startswith("There is no plan in ")
    summary["status"]["infeasible"] -= 1
    summary["status"]["numerical"] += 1
    assert outlook(summary).startswith("No plan was found in ")


def test_rounding():
    assert [amount(786583.434, step) for step in (0, 0.01, 800, 2e4)] == [
        "786,583",
        "786,583.43",
        "787,000",
        "790,000",
    ]
    assert (amount(-0.2, 10), amount(1.234e-12, 1e-14), amount(None)) == ("0", "1.23e-12", "–")
    assert chance(0.8731, [0.866, 0.880]) == "87%"
    assert chance_interval([0.0268, 0.0335]) == "2.7% to 3.4%"
    assert chance(0.9996, [0.99, 1]) == "99.96%"


def test_many_families_are_counted_by_their_first_word():
    names = [f"{k}_{p}_{t}" for k in ("make", "sell") for p in "abcdefg" for t in range(3)]
    variables = [{"name": name, "std": 2 * name.endswith("0"), "in_use": 1.0} for name in names]
    assert variable_families(variables).rows == [
        ["make_*", "21", "7", "0", "2"],
        ["sell_*", "21", "7", "0", "2"],
    ]


def test_a_relaxation_says_so_at_once():
    whole = merit_order(integrality=[True, True, False])
    demand = P("demand", "uniform(40, 60)").sets("b")
    sentence = "This is a relaxation: 2 integer variables may take fractions"
    for model, count in ((whole.relaxed(), 1), (merit_order(), 0)):
        study = lx.study(model, demand, 50, device="cpu", commit="hydro")
        indices = lx.sobol_indices(model, demand, 16, device="cpu")
        batch = lx.solve(model.replace(c=[model.c, model.c]))
        for text in (
            repr(study),
            page_words(study),
            repr(lx.solve(model)),
            repr(batch),
            repr(indices),
        ):
            assert text[:200].count(sentence) == count


def test_copies_without_a_plan_are_not_also_called_losses():
    from plans import CAPACITY_AND_PRICE, PLANT, page_words

    page = page_words(lx.study(PLANT.replace(maximize=True), CAPACITY_AND_PRICE, 500))
    assert "no feasible plan" in page
    assert "a loss" not in page
