"""Tests how a workbook that is set up for Excel's Solver becomes a model, and is studied."""

import datetime
import json
import pickle
import random
import zipfile

import numpy as np
import pytest
import workbooks
from openpyxl.worksheet.formula import ArrayFormula
from support import inf
from workbooks import edit, fill, set_up, workbook

import lsqlp_xp as lx

P = lx.Parameter
# These are fixtures.
path, read = workbooks.path, workbooks.read
SHOP = [
    ["Shop"],
    [None, "oak", "elm"],
    ["Make", 0, 0],
    ["Profit", 5, 3, "=SUMPRODUCT(B4:C4,B3:C3)-G2"],
    ["labour", 2, 1, "=SUMPRODUCT(B5:C5,$B$3:$C$3)", "<=", 40],
    ["space", 1, 2, "=SUMPRODUCT(B6:C6,$B$3:$C$3)", "<=", 30],
]
LIMITS = [("D5:D6", "<=", "F5:F6")]


def shop(cells=(), constraints=LIMITS, variables="B3:C3", objective="D4", goal=1, **others):
    book = workbook(SHOP, variables, objective, goal, constraints, **others)
    fill(book.active, {"F2": "Rent", "G2": 10} | dict(cells))
    return book


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("title", ["Plan", "It's (a) plan!", "Q1", "2026"])
def test_the_model_with_its_names(tmp_path, title):
    shop(title=title).save(tmp_path / "SHOP.XLSM")
    model = lx.read(tmp_path / "SHOP.XLSM")
    assert (model.column_names, model.row_names) == (["oak", "elm"], ["labour", "space"])
    assert (model.objective_name, model.maximize, model.offset) == ("Profit", True, -10)
    assert (model.c.tolist(), model.A.tolist()) == ([5, 3], [[2, 1], [1, 2]])
    assert (model.row_upper.tolist(), model.lower.tolist()) == ([40, 30], [0, 0])


@pytest.mark.parametrize(
    ("constraints", "others", "lower", "upper"),
    [
        ([("B3", ">=", -4)], {}, [-4, 0], [inf, inf]),
        ([("B3:C3", "<=", "F5/2")], {}, [0, 0], [20, 20]),
        ([("B3:C3", "<=", "F5:F6")], {"neg": 2}, [-inf, -inf], [40, 30]),
        ([("C3", "=", -2)], {}, [0, -2], [inf, -2]),
        ([("B3", "bin", '"binary"'), ("C3", "int", "integer")], {"neg": 2}, [0, -inf], [1, inf]),
        ([("B3", ">=", 1), ("#REF!", ">=", 2)], {"num": 1}, [1, 0], [inf, inf]),
    ],
)
def test_limits_on_variables_are_bounds(read, constraints, others, lower, upper):
    model = read(shop(constraints=constraints, **others))
    assert (model.shape[0], model.lower.tolist(), model.upper.tolist()) == (0, lower, upper)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("option", [None, 2])
@pytest.mark.parametrize(("relation", "relaxed_optimum"), [("int", 280 / 3), ("bin", 38.5)])
def test_integers_are_kept_unless_the_sheet_ignores_them(read, option, relation, relaxed_optimum):
    constraints = [*LIMITS, ("B3", relation, '"integer"')]
    model = read(shop(constraints=constraints, rlx=option))
    assert (model.integrality.tolist(), model.relaxed_count) == ([True, False], 0)
    study = lx.study(model, P("G2", "uniform(5, 15)"), 10)
    assert (study.x[:, 0] % 1 == 0).all()
    np.testing.assert_allclose(study.fun, lx.solve(model).fun + 10 - study.inputs["G2"])
    for relaxed in (model.relaxed(), read(shop(constraints=constraints, rlx=1))):
        study = lx.study(relaxed, P("G2", "uniform(5, 15)"), 10)
        assert study.summary()["model"]["relaxed"] == 1
        np.testing.assert_allclose(study.fun, relaxed_optimum + 10 - study.inputs["G2"])


def test_other_kinds_of_constraint(read):
    others = [("D5", ">=", 8), ("B3", "<=", "2*C3+1"), ("C3", "<=", 9), ("C3", "<=", 7)]
    model = read(shop(constraints=[*LIMITS, *others, ("F5", ">=", "D6")]))
    assert model.row_names[:4] == ["labour D5", "space", "limit on oak", "limit on elm"]
    assert model.A.tolist() == [[2, 1], [1, 2], [1, -2], [0, 1], [-1, -2]]
    assert model.row_lower.tolist() == [8, -inf, -inf, -inf, -40]
    assert (model.row_upper.tolist(), model.upper.tolist()) == ([40, 30, 1, 7, inf], [inf, 9])


def test_goals(read):
    assert lx.solve(read(shop(goal=2))).fun == -10
    solution = lx.solve(read(shop(goal=3, val=50)))
    assert solution.x @ [5, 3] - 10 == pytest.approx(50)
    with pytest.warns(UserWarning, match="no objective cell"):
        assert not read(shop(objective=None)).c.any()


def test_dates_are_labels_and_numbers(read):
    days = {"B2": datetime.date(2026, 5, 1), "C2": datetime.date(2026, 5, 8), "G2": "=C2-B2"}
    model = read(shop(days))
    assert (model.column_names, model.offset) == (["2026-05-01", "2026-05-08"], -7)


def test_overlapping_variables_and_an_objective_elsewhere(read):
    book = shop(variables="B3:C3,C3,H9", objective="Sum!A2")
    fill(book.create_sheet("Sum"), [["Net"], ["=2*plan!D4-Plan!H9"]])
    model = read(book)
    assert (model.column_names, model.c.tolist()) == (["oak", "elm", "H9"], [10, 6, -1])
    assert model.objective_name == "Net"


def test_names_for_tables_of_variables(read):
    rows = [
        ["Shipments", None, "Market"],
        [None, None, "Oslo", "=PROPER(1)", "Rome"],
        [None, None, "t", "t", "t"],
        ["Plant", "A"],
        [None, "B"],
        [None, "Month", 1, 2, 3],
        [None, "make"],
        [None, "sell"],
    ]
    book = workbook(rows, "C4:E5,C7:E7,C8:E8", "A9", 2)
    book.active["A9"] = "=C4"
    book.active["D2"] = '="Ber"&"n"'
    book.active.merge_cells("A4:A5")
    names = read(book).column_names
    assert names[:6] == [f"{p}, {m}" for p in "AB" for m in ("Oslo", "Bern", "Rome")]
    assert names[6:] == [f"{what}, {month}" for what in ("make", "sell") for month in "123"]


def test_names_for_a_list_of_routes(read):
    rows = [["From", "To", "Ship"], ["A", "X"], ["A", "Y"], ["B", "X"]]
    assert read(workbook(rows, "C2:C4", "C2", 2)).column_names == ["A, X", "A, Y", "B, X"]


def test_shared_and_array_formulas(read, path):
    book = shop({"D5": ArrayFormula("D5:D6", "=MMULT(B5:C6,TRANSPOSE(B3:C3))"), "D6": 0})
    assert read(book).A.tolist() == [[2, 1], [1, 2]]
    shop().save(path)
    edit(path, r"<f>(SUMPRODUCT\(B5)", r'<f t="shared" ref="D5:D6" si="0">\1')
    edit(path, r"<f>SUMPRODUCT\(B6.*?</f>", '<f t="shared" si="0"/>')
    assert lx.read(path).A.tolist() == [[2, 1], [1, 2]]


def test_several_sheets(read):
    book = shop()
    for title, variables in (("Lean", "B3"), ("Old", "#REF!")):
        fill(book.create_sheet(title), SHOP)
        set_up(book[title], variables, "D4", 1, LIMITS)
    with pytest.raises(
        ValueError, match=r"several sheets .*: 'Plan', 'Lean'. Pick one with --sheet"
    ):
        read(book)
    assert read(book, sheet="lean").shape == (2, 1)
    with pytest.raises(ValueError, match=r"sheet 'Old', the variable cells .*#REF!"):
        read(book, sheet="Old")


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (shop({"D5": "=H1", "H1": "=B3*C3"}), "cell Plan!H1: it is a product of variables.*\n.*B3"),
        (shop({"B5": "=1/H1"}), "cell Plan!B5: it gives #DIV/0!, and Plan!D5 needs it"),
        (shop({"B5": "=#REF!*2"}), "cell Plan!B5: it gives #REF!"),
        (shop({"B5": "#N/A"}), "cell Plan!B5: it gives #N/A"),
        (shop({"B5": "two"}), "cell Plan!B5: it holds the text 'two' where a number belongs"),
        (shop({"F5": "lots"}), "cell Plan!F5: it holds the text 'lots'"),
        (shop({"G2": "=SUM(H1:H2)", "H2": "12"}), "cell Plan!H2: it holds '12' as text"),
        (shop({"D4": "=MYSTERY(D5)"}), "cell Plan!D4: the function MYSTERY .*a variable feeds"),
        (shop({"G2": "=H1", "H1": "=D4"}), "circular reference: Plan!D4 -> Plan!G2 -> Plan!H1"),
        (shop({"G2": "=a"}, names={"a": "b+1", "b": "a"}), "'a' is defined by itself"),
        (shop(constraints=[("D5:D6", "<=", "B4:D4")]), "constraint 1 .*2 cells on the left and 3"),
        (shop(constraints=[("D5", "<=", "#REF!")]), "constraint 1 .*#REF!"),
        (shop(constraints=[("B3:C3", "dif", 0)]), "all different is not part"),
        (shop(constraints=[("D5", "int", 0)]), "only a variable can be integer"),
        (shop(num=2), "constraint 2 .*missing"),
        (shop(goal=7), "solver_typ.*one of 1, 2, 3"),
        (shop(variables="A1:A1000000"), "limit for a workbook is 100,000 variables"),
        (shop(constraints=[("H1:Z999999", "<=", 1)]), "100,000 constraints"),
        (shop({"H1": ArrayFormula("H1:Z999999", "=1")}), "two million filled cells"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_fault_names_its_cell(read, book, message):
    with pytest.raises(ValueError, match=rf"shop\.xlsx: .*{message}"):
        read(book)


def test_a_workbook_without_a_model(read):
    with pytest.raises(
        ValueError, match=r"(?s)found no header.*Nor is it set up for Excel's Solver"
    ):
        read(workbook([["a", "b"], [1, 2]], None, None, None))


def test_a_dash_is_a_zero(read):
    assert read(shop({"B5": "-", "C6": None})).A.tolist() == [[0, 1], [1, 0]]


def test_a_spare_row_of_a_template(read):
    model = read(shop({"D7": '=IF(A7="","",B7*B3)'}, [("D5:D7", "<=", "F5:F7")]))
    assert lx.solve(model).fun == pytest.approx(280 / 3)


def test_a_limit_that_is_an_empty_text_is_refused(read):
    with pytest.raises(
        ValueError, match='the limit on Plan!D5 is "", which may mean 0 or no limit'
    ):
        read(shop({"F5": '=""'}, [("D5:D6", "<=", "F5:F6")]))


def test_a_long_chain(read, monkeypatch):
    book = shop({"G2": "=H3000"} | {f"H{k}": f"=H{k - 1}+1" for k in range(2, 3001)})
    assert read(book).offset == -2999
    monkeypatch.setattr("lsqlp_xp.formats.workbook.calculation.LONGEST_CHAIN", 2000)
    with pytest.raises(ValueError, match="cell Plan!D4: the limit for a chain of formulas"):
        read(book)


def test_names_that_double_are_cut_off(read, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.formats.workbook.calculation.MOST_STEPS", 50_000)
    names = {f"n_{k}": f"n_{k + 1}+n_{k + 1}" for k in range(60)} | {"n_60": "1"}
    with pytest.raises(ValueError, match=r"the limit for a workbook is .* steps"):
        read(shop({"G2": "=n_0"}, names=names))


def test_a_compression_bomb(path):
    shop().save(path)
    edit(path, "</sheetData>", "<row/>" * 2_000_000 + "</sheetData>")
    with pytest.raises(ValueError, match="too tightly packed"):
        lx.read(path)


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_file_gives_a_model_or_a_clear_error(path):
    shop().save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    rng = random.Random(0)
    refusals = []
    for _ in range(200):
        name = rng.choice(["xl/workbook.xml", "xl/worksheets/sheet1.xml"])
        at = rng.choice([k for k, byte in enumerate(parts[name]) if chr(byte) in "0123456789$!"])
        damaged = (
            parts[name][:at] + rng.choice([b"", b"0", b"-", b"x", b"9999"]) + parts[name][at + 1 :]
        )
        with zipfile.ZipFile(path, "w") as archive:
            for key, content in (parts | {name: damaged}).items():
                archive.writestr(key, content)
        try:
            lx.read(path)
        except ValueError as error:
            refusals.append(str(error))
    assert 20 < len(refusals) < 190
    assert all(message.startswith(str(path)) for message in refusals)


@pytest.mark.parametrize(
    ("cells", "is_tabled"),
    [({"C4": "=0.6*B4", "F5": "=H1*F6"}, False), ({"B5": "=2/H1", "C4": "=MAX(B4-2,3)"}, True)],
)
def test_each_copy_is_the_workbook_with_those_inputs(read, cells, is_tabled):
    names = {"Overtime": "Plan!$H$1"}
    model = read(shop(cells | {"H1": 1.2}, names=names))
    addresses = {"$b$4": "B4", "overtime": "H1", "Plan!F6": "F6"}
    laws = ["triangular(4, 5, 7)", "uniform(1, 1.5)", "normal(30, 2)"]
    study = lx.study(model, list(map(P, addresses, laws)), 50)
    assert bool(study.summary()["notes"]) == is_tabled
    assert study.nominal.fun == lx.solve(model).fun
    for i in (0, 17, 49):
        typed = {cell: study.inputs[name][i] for name, cell in addresses.items()}
        assert study.fun[i] == pytest.approx(lx.solve(read(shop(cells | typed))).fun, rel=1e-9)


def test_the_whole_job_from_the_command_line(cli, path):
    shop().save(path)
    vary = ["--vary", "B4=triangular(4, 5, 7)"]
    code, out, errors = cli("study", path, *vary, "--samples", 500, "--report", "r.html", "--json")
    assert (code, errors) == (0, "Wrote r.html\n")
    assert json.loads(out)["parameters"][0]["share"] > 0.99
    assert "sets the cell Plan!B4 (Profit, oak), which is 5" in (path.parent / "r.html").read_text()
    assert json.loads(cli("sweep", path, *vary, "--json")[1])["values"] == pytest.approx([4, 6, 7])
    plan = json.loads(cli("protect", path, "--vary", "F5=uniform(34, 44)", "--json")[1])
    assert plan["objective"] == pytest.approx(
        lx.solve(lx.read(path).replace(row_upper=[34, 30])).fun
    )
    assert cli("sobol", path, *vary, "--vary", "G2=uniform(5, 15)", "--samples", 64)[0] == 0
    for extra in ([], ["--resume", "--samples", 300]):
        assert cli("study", path, *vary, "--samples", 100, "--out", "s.zarr", *extra)[0] == 0
    assert lx.load("s.zarr").samples == 300


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["B3"], "Plan!B3 is one of Solver's variables"),
        (["D5"], "holds the formula =SUMPRODUCT.*vary the cells that feed it"),
        (["A5"], "holds 'labour', which is not a number"),
        (["B4:C4"], "range of several cells"),
        (["Plna!B4"], "no sheet 'Plna'; the nearest are 'Plan'"),
        (["rnet"], "no cell, such as C5, nor the name of one; the nearest are 'rent'"),
        (["B4", "Z99"], "'Z99' moves nothing"),
        (["G2", "Rent"], "both the cell Plan!G2"),
    ],
)
def test_what_cannot_vary(read, names, message):
    model = read(shop(names={"Rent": "Plan!$G$2"}))
    with pytest.raises(ValueError, match=message):
        lx.study(model, [P(name, "uniform(1, 2)") for name in names], 10)


def test_a_model_that_was_changed_after_reading(read):
    model = read(shop(), maximize=True)
    price = P("B4", "uniform(4, 6)")
    study = lx.study(model.replace(upper=1), price, 10)
    np.testing.assert_allclose(study.fun, study.inputs["B4"] + 3 - 10)
    with pytest.raises(ValueError, match="no longer matches the workbook"):
        lx.study(model.replace(c=[1, 1]), price, 10)
    with pytest.raises(ValueError, match=r"'B4' moves nothing\. Say what"):
        lx.study(pickle.loads(pickle.dumps(model)), price, 10)
