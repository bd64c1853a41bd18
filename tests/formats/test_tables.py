"""Tables of programs, fits, uncertainties and scenarios are read as people save them."""

import csv
import datetime
import gzip
import io

import numpy as np
import openpyxl
import pytest
from support import as_scenarios, inf

import lsqlp_xp as lx
from lsqlp_xp.uncertainty.tables import read_scenarios

PROGRAM = [
    ["name", "bread, rye", "crème", "sense", "rhs"],
    ["price", 2.25, 3.5, "min", ""],
    ["protein", 4, 8.125, ">=", 10],
    ["salt", "", -0.5, "<=", 1200.5],
    ["upper", "", 1, "", ""],
]
FIT = [
    ["site", "dose, mg", "température", "y"],
    ["a", 1.5, 20, 3.25],
    ["b", 2.125, -21.5, 4],
    ["c", 3, 19, 5.5],
]


def text(rows, delimiter=",", mark="."):
    buffer = io.StringIO()
    cells = [
        [str(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    ]
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n").writerows(cells)
    return buffer.getvalue()


def workbook(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(buffer)
    return buffer.getvalue()


FORMS = {
    "plain.csv": text,
    "TABS.TSV": lambda rows: text(rows, "\t"),
    "european.csv": lambda rows: text(rows, ";", ",").encode("cp1252"),
    "quoted_commas.csv": lambda rows: text(rows, ",", ","),
    "hinted.csv": lambda rows: "sep=;\r\n" + text(rows, ";"),
    "bom.csv": lambda rows: "\ufeff" + text(rows).replace("\n", "\r\n"),
    "wide.tsv": lambda rows: text(rows, "\t", ",").encode("utf-16"),
    "titled.csv": lambda rows: text([["Plan, 2026; draft"], [], *rows], ";"),
    "gaps.csv": lambda rows: text(
        [row for filled in rows for row in ([*filled, ""], [""] * 6, [])]
    ),
    "spaces.csv": lambda rows: text([[f" {cell}\u00a0" for cell in row] for row in rows]),
    "loud.csv": lambda rows: (
        text(rows)
        .replace("sense,rhs", "Sense,RHS")
        .replace("min", "MIN")
        .replace(">=", "≥")
        .replace("upper", "Upper")
        .replace(",y", ",Y")
    ),
    "book.xlsx": workbook,
    "offset.xlsx": lambda rows: workbook([["", "A title"], [], *(["", *row] for row in rows)]),
}


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return lx.read(folder / name, **options)


@pytest.mark.filterwarnings("ignore:.*above it is left out")
@pytest.mark.parametrize("name", FORMS)
def test_as_people_save_them(tmp_path, name):
    model = read(tmp_path, name, FORMS[name](PROGRAM))
    assert (model.column_names, model.row_names) == (["bread, rye", "crème"], ["protein", "salt"])
    assert (model.c.tolist(), model.A.tolist()) == ([2.25, 3.5], [[4, 8.125], [0, -0.5]])
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([10, -inf], [inf, 1200.5])
    assert (model.lower.tolist(), model.upper.tolist(), model.maximize) == ([0, 0], [inf, 1], False)
    fit = read(tmp_path, name, FORMS[name](FIT), target="y")
    assert (fit.column_names, fit.row_names) == (["dose, mg", "température"], ["a", "b", "c"])
    assert (fit.A.tolist(), fit.b.tolist()) == (
        [[1.5, 20], [2.125, -21.5], [3, 19]],
        [3.25, 4, 5.5],
    )


def test_kinds_of_fit(tmp_path):
    nnls = read(tmp_path, "t.csv", text(FIT), target="y", fit="nnls", intercept=True)
    assert (nnls.column_names[0], nnls.A[:, 0].tolist(), nnls.lower.tolist()) == (
        "intercept",
        [1, 1, 1],
        [-inf, 0, 0],
    )
    assert isinstance(read(tmp_path, "t.csv", text(FIT), target="y", fit="chebyshev"), lx.Minimax)


def test_nothing_is_left_out_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="hold text and are left out: .'colour'"):
        read(tmp_path, "t.csv", "id,x,colour,y\na,1,red,2\n", target="y")
    with pytest.warns(UserWarning, match="'Remarks' holds text and is left out"):
        model = read(tmp_path, "t.csv", "name,x,Remarks,y,sense,rhs\nc,1,ok,2,min,\nr,3,,4,=,5\n")
    assert (model.column_names, model.A.tolist()) == (["x", "y"], [[3, 4]])
    book = openpyxl.load_workbook(io.BytesIO(workbook(FIT)))
    book.create_sheet("Cover", 0).append(["Trial of May"])
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(UserWarning, match="and not .'Cover'"):
        assert lx.read(tmp_path / "t.xlsx", target="y").shape == (3, 2)
    with pytest.warns(UserWarning, match="header is on line 2"):
        read(tmp_path, "t.csv", "title\nx,y\n1,2\n", target="y")


@pytest.mark.parametrize(
    ("content", "target", "message"),
    [
        ("x,y\n1,2\n,3\n", "y", "line 3: cell A3 .column 'x'.: the cell is empty"),
        ("x,y\nn/a,2\n1,3\n", "y", "line 2: cell A2 .column 'x'.: 'n/a' is not a number"),
        ("x,y\n1,2\n2,high\n", "y", "cell B3.*'high' is not a number"),
        ("x,y\n1,2\n2,3,4\n", "y", "cell C3.*no header"),
        ("x;y\n1,234;2\n5;3\n", "y", "cell A2.*ambiguous"),
        ("x;y\n1.5;2,5\n", "y", "cell B2.*another decimal mark"),
        ("x,x,y\n1,2,3\n", "y", "cell B1.*same name"),
        ("x,yield\n1,2\n", "yeild", "no column is named 'yeild'; the nearest are 'yield'"),
        ("x,y\n", "y", "no observations"),
        ("id,x,y\na,1,2\nTotal,1,2\n", "y", "cell A3.*row of totals"),
        ("name,source,sense,rhs\nc,1,min,\nr,l,=,1\n", None, "cell B2.*a number among notes"),
        ("x,y\n1,2\n", None, "line 1: found no header.*--target"),
        ("name,x,sense,rhs\nr,1,<=,4\n", None, "no objective"),
        ("name,x,sense,rhs\nc,1,min,\nr,1,about,4\n", None, "cell C3.*not 'about'"),
        ("name,x,sense,rhs\nc,1,min,\nr,1,<=,\n", None, "cell D3.*empty"),
        ("name,x,sense,rhs\nc,1,min,\nd,1,max,\n", None, "cell A3.*second objective"),
        ("name,x,sense,rhs\nc,1,min,7\n", None, "cell D2.*no right side"),
        ("name,x,sense,rhs\nc,1,min,\nr,1,=,1\nr,2,=,1\n", None, "cell A4.*also named 'r'"),
        ("", None, "empty"),
    ],
)
def test_messages_name_the_cell(tmp_path, content, target, message):
    with pytest.raises(ValueError, match=r"t\.csv.*" + message):
        read(tmp_path, "t.csv", content, target=target)


@pytest.mark.parametrize("target", ["x", None])
def test_an_endless_gzip_is_refused(tmp_path, monkeypatch, target):
    monkeypatch.setattr("lsqlp_xp.formats.tables.programs.MOST_ROWS_OR_COLUMNS", 20_000)
    header, rows = b"name,x,sense,rhs\n", gzip.compress(b",1,<=,2\n" * 2**19)
    with pytest.raises(ValueError, match="too many rows"):
        read(tmp_path, "t.csv.gz", gzip.compress(header) + rows * 2000, target=target)


def test_dates_in_a_workbook_are_labels(tmp_path):
    rows = [["day", "x", "y"], *([datetime.date(2026, 5, k), k, 2 * k] for k in (1, 2))]
    fit = read(tmp_path, "t.xlsx", workbook(rows), target="y")
    assert (fit.column_names, fit.row_names[1]) == (["x"], "2026-05-02 00:00:00")


def test_bad_workbooks(tmp_path):
    with pytest.raises(
        ValueError, match=r"cell B3.*'=2\*2' is a formula whose value was not saved"
    ):
        read(tmp_path, "t.xlsx", workbook([*PROGRAM[:2], ["r", "=2*2", 1, "<=", 4]]))
    with pytest.raises(ValueError, match="not a readable xlsx"):
        read(tmp_path, "t.xlsx", text(PROGRAM))


def test_a_table_of_uncertainties(tmp_path):
    model = read(tmp_path, "t.csv", text(PROGRAM))
    table = tmp_path / "u.csv"
    table.write_text(
        'Row;Column;Relative;Absolute;Distribution\nprotein;rhs;5%;;sign\nsalt;"bread, '
        'rye";;0,25;Sign\nprice;cr*;0,5;;sign\n'
    )
    copy = lx.study(model, lx.read_noise(table), 1).instance(0)
    assert np.abs(copy.A - model.A).tolist() == [[0, 0], [0.25, 0]]
    assert np.abs(copy.c - model.c).tolist() == [0, 1.75]
    assert (abs(copy.row_lower[0] - 10), copy.row_upper[1]) == (0.5, 1200.5)
    for content, message in [
        (
            "row,column,relative\nprotien,,0.1\n",
            "line 2: no row matches 'protien'; the nearest are 'protein'",
        ),
        ("row,column,relative\nsalt,bread*,0.1\n", "line 2 moves nothing"),
        ("row,column,relative\nsalt,,-1\n", "cell C2.*negative"),
        ("row,column,relative\nsalt,,15\n", "cell C2.*15 may be 15% or 1500%"),
        ("row,column,absolute\nsalt,,5%\n", "cell C2.*put it in the column relative"),
        ("row,column,absolute,note\nsalt,,1,200\n", "cell D2.*may end the number before it"),
        ("row,colum,relative\nsalt,,1\n", "cell B1.*nearest are 'column'"),
        ("row,column,relative\nsalt,,\n", "line 2: give a relative or an absolute"),
    ]:
        table.write_text(content)
        with pytest.raises(ValueError, match=r"u\.csv.*" + message):
            lx.study(model, lx.read_noise(table))


def test_a_table_of_scenarios(tmp_path):
    model, table = read(tmp_path, "t.csv", text(PROGRAM)), tmp_path / "s.csv"
    header = "scenario,row,column,value\n"
    table.write_text(
        header + "dry,protein,,12\nwet,,crème,9\ndry,salt,crème,0\nwet,upper,crème,inf\n"
    )
    batch = as_scenarios(lx.study(model, read_scenarios(table, model), device="cpu"))
    assert (batch.row_lower[:, 0].tolist(), batch.c[:, 1].tolist()) == ([12, 10], [3.5, 9])
    assert (batch.A[:, 1, 1].tolist(), batch.upper[:, 1].tolist()) == ([0, -0.5], [1, inf])
    for lines, message in [
        ("a,salt,,-10%\n", "cell D2.*may be a change or the new value"),
        ('a,salt,,"1,200"\n', "cell D2.*ambiguous"),
        ("a,salt,,1\na.,protein,,1\n", "Spell them alike"),
        ("a,sault,,1\n", "nearest are 'salt'"),
        ("a,salt,,1\nA,salt,,1\n", "Spell them alike"),
        ("a,salt,,1\na,salt,rhs,2\n", "line 3.*another value"),
    ]:
        table.write_text(header + lines)
        with pytest.raises(ValueError, match=message):
            read_scenarios(table, model)
