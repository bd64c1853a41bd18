"""Numbers in tables, as people type them and as spreadsheets export them."""

import csv

import openpyxl
import pytest

import lsqlp_xp as lx
from lsqlp_xp.uncertainty.tables import read_scenarios


def column(folder, cells, delimiter=";"):
    """Returns these cells as they are read in the target of a fit."""
    with (folder / "t.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [["x", "y"], *([7, cell] for cell in cells)]
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return lx.read(folder / "t.csv", target="y").b.tolist()


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$5.50 ", 5.5),
        ("5,50\xa0€", 5.5),
        ("R$ 1.234,50", 1234.5),
        ("CHF 1’234.50", 1234.5),
        ("$1,200", 1200),
        ("8.1%", 0.081),
        ("8,1 %", 0.081),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("6\u202f000", 6000),
        ("1 234,567", 1234.567),
        ("0,125", 0.125),
        ("1,5E-03", 0.0015),
        ("(1,234.50)", -1234.5),
        ("($5)", -5),
        ("$ (5)", -5),
        ("-$5", -5),
        ("１．５", 1.5),
        ("5-", -5),
        ("−5", -5),
        (" $-   ", 0),
    ],
)
def test_a_cell_with_one_value(tmp_path, cell, value, delimiter):
    assert column(tmp_path, [cell], delimiter) == [value]


@pytest.mark.parametrize(
    "cell",
    ["1,23,4", "1 2", "12 34", "(5", "-(5)", "--5", "$5%", "50¢", "5k", "1.2.3", "1,234 567"],
)
def test_a_cell_that_is_no_number(tmp_path, cell):
    with pytest.raises(ValueError, match=r"cell B3.*is not a number"):
        column(tmp_path, ["1", cell])


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234", "1,234", "0.125"], [1.234, 1234, 0.125]),
        (["1.234", "2.000.000"], [1234, 2e6]),
    ],
)
def test_another_number_settles_the_decimal_mark(tmp_path, cells, values, delimiter):
    assert column(tmp_path, cells, delimiter) == values
    assert column(tmp_path, cells[::-1], delimiter) == values[::-1]


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [(["1,234"], ","), (["1.234", "1,234"], ","), (["1.234"], ";"), (["1.234 €", "6 000"], "\t")],
)
def test_a_mark_that_nothing_settles_is_refused(tmp_path, cells, delimiter):
    with pytest.raises(ValueError, match=r"is ambiguous.*Write 1234, or 1[.,]2340"):
        column(tmp_path, cells, delimiter)


def test_commas_between_the_cells_make_a_point_the_decimal_mark(tmp_path):
    assert column(tmp_path, ["1.234", "-5.678"], ",") == [1.234, -5.678]


def test_a_name_does_not_settle_the_mark(tmp_path):
    (tmp_path / "t.csv").write_text("name;x;sense;rhs\nc;1;min;\nr;1;>=;1,200\n2.1;1;>=;3\n")
    with pytest.raises(ValueError, match="'1,200' is ambiguous"):
        lx.read(tmp_path / "t.csv")


def test_the_numbers_of_a_workbook_do_not_settle_its_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [1.234, 2.5], [2, "1,234"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="'1,234' is ambiguous"):
        lx.read(tmp_path / "t.xlsx", target="y")
    book.active.append([3, "0,5"])
    book.save(tmp_path / "t.xlsx")
    fit = lx.read(tmp_path / "t.xlsx", target="y")
    assert (fit.A[0, 0], fit.b.tolist()) == (1.234, [2.5, 1.234, 0.5])


@pytest.mark.parametrize(
    "text",
    [
        "name,oak,elm,sense,rhs\nprofit,$5.50 ,$3.00 ,max,\nlabour,200%,100%,<=,40\n"
        'space,100,200,<=,"3,500.00"\n',
        "name;oak;elm;sense;rhs\nprofit;5,50 €;3,00 €;max;\nlabour;2;1;<=;40\n"
        "space;100;200;<=;3.500,00\n",
    ],
    ids=["dollars", "euros"],
)
def test_a_linear_program_as_a_spreadsheet_exports_it(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert lx.solve(lx.read(tmp_path / "t.csv")).fun == pytest.approx(112.5)


def test_the_tables_of_uncertainty_read_numbers_alike(tmp_path):
    model = lx.LinearProgram([1], [[1]], [5], column_names=["x"], row_names=["need"])
    table = tmp_path / "t.csv"

    def need(uncertainty):
        return lx.study(model, uncertainty, samples=1, device="cpu").instance(0).row_lower[0]

    table.write_text("row;column;absolute;distribution\nneed;rhs;1.200,5 EUR;sign\n")
    assert abs(need(lx.read_noise(table)) - 5) == 1200.5
    table.write_text('scenario,row,column,value\nbusy,need,,"$1,200.50"\n')
    assert lx.study(model, read_scenarios(table, model), device="cpu").fun[0] == 1200.5
    table.write_text("parameter;low;high;how;block;row\np;1.200;1 200,5;sets;b;need\n")
    assert 1200 <= need(lx.read_parameters(table)) <= 1200.5


MIX = lx.LinearProgram([2], [[0.1]], [5], column_names=["x"], row_names=["need"])


@pytest.mark.parametrize("line", [",x,+0.5", ",x,110%", ",x,90%", "need,x,-10%", "need,x,120%"])
def test_a_scenarios_value_that_may_be_a_change_is_refused(tmp_path, line):
    (tmp_path / "t.csv").write_text(f"scenario,row,column,value\na,{line}\n")
    with pytest.raises(ValueError, match="may be a change or the new value"):
        read_scenarios(tmp_path / "t.csv", MIX)


def test_a_scenario_may_replace_a_share_or_change_nothing(tmp_path):
    (tmp_path / "t.csv").write_text("scenario,row,column,value\nbase,,,\nrich,need,x,20%\n")
    study = lx.study(MIX, read_scenarios(tmp_path / "t.csv", MIX), device="cpu")
    assert study.fun == pytest.approx([100, 50])


def test_a_parameters_ends_that_may_be_changes_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("parameter,low,high,how,block\np,-10%,+10%,scales,c\n")
    with pytest.raises(ValueError, match=r"cell B2.*write 90%"):
        lx.read_parameters(tmp_path / "t.csv")


@pytest.mark.parametrize("sign", ["±", "+/-", "+- "])
def test_a_width_may_have_both_signs(tmp_path, sign):
    (tmp_path / "t.csv").write_text(f"row,column,relative\nneed,x,{sign}10%\n", encoding="utf-8")
    assert lx.read_noise(tmp_path / "t.csv")[0].relative == 0.1
