"""A fit keeps each of its columns, and takes no totals for an observation."""

import pytest

import lsqlp_xp as lx

GROWTH = (
    "plot,water,light,height\nn,1.2,6000,14.1\ns,2,9500,22.9\ne,2.9,7000,21.8\nw,0.8,8000,16.2\n"
)


def read(folder, text, target="height"):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return lx.read(folder / "t.csv", target=target)


def with_column(header, cells):
    return f"x,{header},height\n" + "".join(f"{k},{c},{k * k}\n" for k, c in enumerate(cells))


def test_spaces_may_group_thousands(tmp_path):
    text = "water;light;height\n1,2;6\xa0000;14,1\n2;9\xa0500;22,9\n"
    assert read(tmp_path, text).A.tolist() == [[1.2, 6000], [2, 9500]]


@pytest.mark.parametrize(
    "cells",
    [
        ["1.2 L", "2 L", "2.9 L"],
        ["1.2L", "none", "3L"],
        ["<5", "~7", ">9"],
        ["5 marks", "6 marks", "7 marks"],
        ["pH 7", "pH 6.5", "pH 8"],
        ["20°C", "25°C", "30°C"],
        ["1/2", "3/4", "1 1/2"],
        ["1:30", "2:15", "0:45"],
        ["TRUE", "FALSE", "TRUE"],
        ["#DIV/0!", "#DIV/0!", "#REF!"],
        ["dry", "2", "3"],
    ],
    ids=lambda cells: cells[0],
)
def test_a_column_is_not_dropped_for_its_units_or_a_stray_word(tmp_path, cells):
    with pytest.raises(ValueError, match=r"column 'water'.*is not a number"):
        read(tmp_path, with_column("water", cells))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("day", ["01.02.2025", "02.02.2025", "03.02.2025"]),
        ("day", ["1 May", "2 May", "3 June 2025"]),
        ("quarter", ["2025Q1", "2025Q2", "2025Q3"]),
        ("run", ["R01", "plot 2", "#3"]),
        ("grade label", ["average", "good", "average"]),
        ("plot", ["", "", ""]),
        ("label", ["1A", "2B", "3C"]),
    ],
)
def test_labels_may_hold_digits(tmp_path, header, cells):
    fit = read(tmp_path, with_column(header, cells))
    assert (fit.column_names, fit.shape[0]) == (["x"], 3)


@pytest.mark.parametrize("header", ["soil", "Soil type (2025)", "site name", "source", ""])
@pytest.mark.parametrize(
    "cells", [["clay", "sand", "Clay", "loam"], ["none", "low", "none", "high"], ["a", "", "", "a"]]
)
@pytest.mark.parametrize("labels", [["plot,", "n,", "s,", "e,", "w,"], [""] * 5])
@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_column_of_categories_is_refused_until_it_is_called_a_label(
    tmp_path, header, cells, labels
):
    def table(header):
        lines = with_column(header, cells).splitlines()
        return "\n".join(label + line for label, line in zip(labels, lines, strict=True))

    with pytest.raises(ValueError, match=r"line 2.*categorical predictor.*0 and 1") as refusal:
        read(tmp_path, table(header))
    offered = str(refusal.value).split("'")[-2]
    assert read(tmp_path, table(offered)).column_names == ["x"]


@pytest.mark.parametrize("cells", [["kg", "kg", "kg"], ["", "redone", ""]])
def test_text_that_makes_no_groups_is_no_predictor(tmp_path, cells):
    assert read(tmp_path, with_column("extra", cells)).column_names == ["x"]


def test_the_index_that_pandas_writes_may_repeat(tmp_path):
    assert read(tmp_path, ",x,height\n0,1,2\n1,5,3\n0,2,7\n").column_names == ["x"]


def test_a_long_table_with_many_empty_columns_keeps_its_labels(tmp_path):
    rows = "".join(f"plot {k},{k % 7},{k % 5}{',' * 9}\n" for k in range(1010))
    assert read(tmp_path, f"plot,x,height{',' * 9}\n{rows}").row_names[-1] == "plot 1009"


@pytest.mark.parametrize(
    "row",
    [
        ",6.9,30500,75",
        "All plots,6.9,30500,75",
        ",1.725,7625,18.75",
        ",6.9,7625,75",
        "Mean,1,2,3",
        "Count,4,4,4",
        "Max,2.9,9500,22.9",
        "SD,0.9,1500,4.3",
        "Overall,2,8000,19",
        "South total,3.7,15000,38",
    ],
)
def test_a_row_of_totals_is_refused(tmp_path, row):
    with pytest.raises(ValueError, match=r"line 6.*totals"):
        read(tmp_path, GROWTH + row)


@pytest.mark.parametrize("label", ["Max", "SD", "Total Energies"])
def test_an_observation_may_be_named_like_a_statistic(tmp_path, label):
    assert read(tmp_path, f"{GROWTH}{label},1.5,7500,18").shape == (5, 2)


def test_totals_are_found_without_labels_and_at_the_top(tmp_path):
    rows = ["1,5", "2,3", "4,9", "3,1"]
    for line, ordered in ((6, [*rows, "10,18"]), (2, ["10,18", *rows])):
        with pytest.raises(ValueError, match=f"line {line}.*totals"):
            read(tmp_path, "\n".join(["x,height", *ordered]))


def test_a_short_series_is_not_taken_for_totals(tmp_path):
    assert read(tmp_path, "x,height\n0,0\n1,2\n2,4\n3,6\n").shape == (4, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ID,x,height\n1,2,3\n2,5,4\n", "cell A1.*number the rows"),
        ("PlotID,x,height\n7,2,3\n4,5,4\n", "cell A1.*number the rows"),
        ("Sample,x,height\n2,2,3\n1,5,4\n", "cell A1.*number the rows"),
        ("Order number,x,height\n807,2,3\n312,5,4\n", "cell A1.*number the rows"),
        ("month,x,height\n202401,2,3\n202402,5,4\n", "cell A1.*dates that have lost their format"),
        ("x,height,predicted\n1,2,2.1\n2,5,4.9\n", "cell C1.*results of an earlier fit"),
        ("x,height,Total\n1,2,3\n2,5,7\n", "cell C1.*totals of the other columns"),
        ("day,x,height\n45670,2,3\n45691,5,4\n", "cell A1.*dates that have lost their format"),
        (",x,height\n0.5,2,3\n1.5,5,4\n", "cell A2.*no header"),
    ],
)
def test_a_column_that_may_be_no_predictor_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
