"""The command `decide`, and the reports of decisions and comparisons."""

import json
import re

import openpyxl
import pytest
from plans import P, newsvendor, words
from support import ROOT

import lsqlp_xp as lx
from lsqlp_xp.analysis.choosing.decision import Decision

FACTORY = ["--example", "factory", "--samples", "500"]
SALES = P("demand", "uniform(50, 150)").sets("upper", columns="sell")


def test_one_screen_and_every_file(cli):
    files = ["--report", "plan.html", "--csv", "plan.xlsx", "--title", "=<b>Q1", "--unit", "$"]
    code, out, _ = cli(
        "decide", *FACTORY, "--commit", "make_*_q1", "--output", "late=overtime_*", *files
    )
    assert code == 0
    assert len(out.splitlines()) <= 35
    assert re.search(r"better than the nominal plan by \$1\d,\d00", out)
    summary = json.loads(cli("decide", *FACTORY, "--commit", "make_*_q1", "--json")[1])
    book = openpyxl.load_workbook("plan.xlsx")
    assert book.sheetnames == ["variables", "Summary", "Plan", "Risks"]
    assert dict(list(book["variables"].values)[1:]) == pytest.approx(summary["plan"])
    assert (book["Summary"]["A1"].value, book["Summary"]["A1"].data_type) == ("=<b>Q1", "s")
    with open("plan.html", encoding="utf-8") as file:
        page = file.read()
    assert "<h1>=&lt;b&gt;Q1</h1>" in page
    parts = ["Set make_barrow_q1 to", "A copy is", "What it gains", "go wrong", "<svg", "<td>late"]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_a_value_is_fixed_and_a_share_may_be_a_percentage(cli):
    commit = ["--commit", "make_*_q1", "--commit", "make_trailer_q1=100"]
    summary = json.loads(cli("decide", *FACTORY, *commit, "--risk", "50%", "--json")[1])
    assert (summary["plan"]["make_trailer_q1"], summary["risk"]) == (100, 0.5)
    code, out, _ = cli("study", *FACTORY, *commit, "--details")
    assert code == 0
    assert re.search(r"make_trailer_q1 +100\b", out)


def test_yes_or_no_decisions(cli):
    out = cli("decide", "--example", "warehouses", "--commit", "open_*", "--samples", "200")[1]
    assert re.search(r"Choose open_bristol, .*\.\s+Leave\s+out\s+open_\w+\.", out)
    assert re.search(r"open_bristol +yes +no", out)


def test_a_table_of_scenarios_with_probabilities(cli, tmp_path):
    (tmp_path / "news.lp").write_text(
        "Maximize\n profit: 5 sell - 3 buy\nSubject To\n stock: sell - buy <= 0\n"
        " demand: sell <= 100\nEnd\n"
    )
    (tmp_path / "cases.csv").write_text(
        "scenario,row,column,value,probability\nslow,demand,rhs,60,45%\nbusy,demand,rhs,140,55%\n"
    )
    out = cli("decide", "news.lp", "--scenarios", "cases.csv", "--commit", "buy")[1]
    assert "Set buy to 60." in out
    assert re.search(r"slow +45% +120", out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (FACTORY, "say with --commit"),
        ([*FACTORY, "--commit", "nothing*"], "no column matches"),
        ([*FACTORY, "--commit", "make_barrow_q1=lots"], "'lots' is not a number"),
        ([*FACTORY, "--commit", "*", "--reliability", "most"], "such as 0.95 or 95%"),
        ([*FACTORY, "--commit", "*", "--reliability", "95"], "such as 0.95"),
        ([*FACTORY, "--commit", "*", "--samples", "many"], "not a whole number"),
        (["--example", "feed", "--commit", "*"], "say what is uncertain"),
        (["--example", "sensor", "--commit", "*", "--noise", "1%"], "one linear program"),
    ],
)
def test_bad_input(cli, arguments, message):
    code, out, errors = cli("decide", *arguments)
    assert (code, out) == (2, "")
    assert message in errors


def test_a_second_ctrl_c_still_gives_the_plan(cli, monkeypatch, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Decision, "summary", interrupt)
    code, out, _ = cli("decide", *FACTORY, "--commit", "make_*_q1", "--csv", "plan.csv")
    assert code == 130
    assert "make_barrow_q1" in out
    assert "make_barrow_q1" in (tmp_path / "plan.csv").read_text()


def test_tables_and_plots():
    from matplotlib.figure import Figure

    best = lx.decide(newsvendor(), SALES, 500, commit="buy")
    assert best.to_pandas().loc["buy"].tolist() == [100, best.plan["buy"]]
    comparison = lx.compare(newsvendor(), SALES, {"few": {"buy": 50}, "all": {"buy": 150}}, 500)
    means = comparison.to_pandas()["mean"].tolist()
    assert means[0] == pytest.approx(100)
    assert comparison.plot(Figure().subplots()).lines[0].get_xdata().tolist() == means
    assert "few&#34; is better than &#34;all&#34; by €" in comparison.to_html(unit="€")


def test_cells_of_a_workbook_are_committed_by_their_addresses(cli):
    rota = [ROOT / "docs" / "rota.xlsx", "--vary", "D12=choice(15, 19)", "--samples", "all"]
    out = cli("decide", *rota, "--commit", "B3:C4", "--commit", "$B$9=2", "--json")[1]
    summary = json.loads(out)
    assert list(summary["cells"].values()) == ["Rota!B3", "Rota!B4", "Rota!B9"]
    assert summary["plan"]["start Sun"] == 2
    assert "C3:C9 holds none of the cells" in cli("decide", *rota, "--commit", "C3:C9")[2]


@pytest.mark.parametrize(
    ("header", "needs"),
    [
        ("Mon,Tue,Wed", [1, 2, 3]),
        ("Wed,Mon,Tue", [2, 3, 1]),
        ("wednesday,Monday,TUESDAY", [2, 3, 1]),
        ("F12,E12,D12", [3, 2, 1]),
        ("a,b,c", [1, 2, 3]),
        ("Sun,Mon,Tue", None),
    ],
)
def test_a_history_fills_the_cells_that_are_labelled_like_its_columns(tmp_path, header, needs):
    (tmp_path / "past.csv").write_text(f"Week no,{header}\n1,1,2,3\n")
    model = lx.read(ROOT / "docs" / "rota.xlsx")
    past = P("D12:F12", f"history({tmp_path / 'past.csv'})")
    if needs:
        assert lx.study(model, past, 1).instance(0).row_lower[:3].tolist() == needs
    else:
        with pytest.raises(ValueError, match="'Mon' is named like the cell D12, but stands in"):
            lx.study(model, past, 1)


def test_a_careful_plan_says_what_it_gains_in_the_tail():
    demand = P("demand", "choice(50: 25%, 100: 75%)").sets("upper", columns="sell")
    text = words(lx.decide(newsvendor(), demand, "all", commit="buy", risk=0.5, tail=0.25))
    assert "worst 25% of the outcomes, this plan is better by 150 than the nominal plan" in text
    assert "worse than the nominal plan by 37.5 on average" in text
    assert "mix of the mean and the CVaR there is 100." in text


def test_the_worst_of_many_outcomes_are_named():
    import pandas as pd

    past = pd.DataFrame({"sell": range(80, 100)}, [f"week {k}" for k in range(20)])
    price = P("price", "choice(5, 2019)").sets("c", columns="sell")
    parameters = [P("demand", past).sets("upper", columns="{}"), price]
    outcomes = lx.decide(newsvendor(), parameters, "all", commit="buy").summary()["outcomes"]
    assert [each["name"] for each in outcomes] == [
        f"demand = week {k}, price = 5" for k in range(5)
    ]
    comparison = lx.compare(newsvendor(), parameters, {"a": {"buy": 1}, "b": {"buy": 2}}, "all")
    assert [plan["wins"] for plan in comparison.summary()["plans"]] == [0, 1]


def test_a_workbook_says_that_it_lists_only_the_worst_outcomes(cli):
    needs = ", ".join(map(str, range(1, 21)))
    rota = [ROOT / "docs" / "rota.xlsx", "--vary", f"D12=choice({needs})", "--samples", "all"]
    assert cli("decide", *rota, "--commit", "B3:B9", "--csv", "plan.xlsx")[0] == 0
    firsts = [row[0] for row in openpyxl.load_workbook("plan.xlsx")["Risks"].values if row]
    assert "the worst outcomes" in firsts
