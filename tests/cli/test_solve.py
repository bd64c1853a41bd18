"""What `lsqlp-xp solve` prints: one screen, the prices of the rows, and the least repair."""

import json
import re

import openpyxl
import pytest
from support import SHARED, index

from lsqlp_xp.examples import EXAMPLES

DEGENERATE = "max\n 3 a + 2 b\nst\n one: a + b <= 4\n two: a <= 4\n three: a + 3 b <= 80400\nend\n"


def depot(folder, ending=""):
    """Writes a model whose supply of 300 must meet 29 demands of 100."""
    total = " + ".join(f"x{k}" for k in range(29))
    demands = "".join(f" demand{k}: x{k} >= 100\n" for k in range(29))
    text = f"min\n {total}\nst\n{demands} supply: {total} <= 300\n{ending}end\n"
    (folder / "depot.lp").write_text(text)


def words(text):
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("ending", ["", "general\n x0 x1\n"])
def test_an_infeasible_model_gets_its_repair(cli, tmp_path, ending):
    depot(tmp_path, ending)
    code, out, _ = cli("solve", "depot.lp")
    assert (code, out.splitlines()[3]) == (0, "- raise supply from 300 to 2,900")
    assert "demand" not in out
    assert "weight in the proof" in cli("solve", "depot.lp", "--details")[1]
    repair = json.loads(cli("solve", "depot.lp", "--json")[1])["repair"]
    assert (repair["changes"], repair["objective"]) == ({"supply": 2600}, 2900)


def test_the_rows_that_a_repair_may_move(cli, tmp_path):
    depot(tmp_path)
    out = cli("solve", "depot.lp", "--repair-rows", "demand*")[1]
    assert "moves 26 limits" in out
    assert len(out.splitlines()) <= 35
    code, _, errors = cli("solve", "depot.lp", "--repair-rows", "suply")
    assert (code, "no row matches 'suply'" in errors) == (2, True)
    (tmp_path / "two.lp").write_text("min\n x\nst\n a: x >= 2\n b: x <= 1\n c: x <= 9\nend\n")
    code, out, _ = cli("solve", "two.lp", "--repair-rows", "c")
    assert (code, "let more rows move" in " ".join(out.split())) == (0, True)


def test_slack_and_both_sides_of_a_price(cli, tmp_path):
    (tmp_path / "m.lp").write_text(DEGENERATE)
    lines = words(cli("solve", "m.lp")[1])
    assert ["one", "0", "3", "down,", "2", "up"] in lines
    assert ["two", "0", "1", "down,", "0", "up"] in lines
    assert ["three", "80,396", "0"] in lines
    document = json.loads(cli("solve", "m.lp", "--json")[1])
    assert document["shadow_prices"]["one"] == {"falling": 3, "rising": 2}
    assert (document["slack"]["three"], document["repair"]) == (80396, None)


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_examples_fit_on_one_screen(cli, example):
    code, out, _ = cli("solve", "--example", example)
    assert code == 0
    assert len(out.splitlines()) <= 35
    assert max(map(len, out.splitlines())) <= 80
    assert not re.search(r"\de[+-]\d", out)


def test_details_has_every_variable_and_row(cli):
    document = json.loads(cli("solve", "--example", "factory", "--json")[1])
    listed = {
        line[0] for line in words(cli("solve", "--example", "factory", "--details")[1]) if line
    }
    assert listed >= {*document["x"], *document["slack"]}


@pytest.mark.parametrize("entry", index("netlib/", 120))
def test_real_models_show_no_rounding_error(cli, entry):
    file = SHARED / "data" / entry["file"]
    assert len(cli("solve", file, "--ranging")[1].splitlines()) <= 35
    tables = cli("solve", file, "--ranging", "--details")[1].partition("\nvariable ")[2]
    assert "shadow price" in tables
    assert not re.search(r"\de(\+0|-1[2-9]|-[2-9])\d?\b", tables)


def test_a_workbook_gets_its_sheets(cli, tmp_path):
    assert cli("solve", "--example", "workshop", "--csv", "plan.xlsx")[0] == 0
    sheets = openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames
    assert {"Summary", "Plan", "Shadow prices"} <= set(sheets)


def test_a_limit_that_was_typed_too_small_is_offered_alone(cli, tmp_path):
    (tmp_path / "bakery.lp").write_text(
        "max\n bread + 4 cake\nst\n loaves: bread >= 1000\n cakes: cake >= 300\n"
        " oven: 0.3 bread + cake <= 90\nend\n"
    )
    out = cli("solve", "bakery.lp")[1]
    assert "would do alone:\n- raise oven from 90 to 600\n" in out
    repair = json.loads(cli("solve", "bakery.lp", "--json")[1])["repair"]
    assert repair["single_changes"] == [{"oven": pytest.approx(510)}]
    assert "oven" not in repair["changes"]
