"""Linear programs in tables, as people lay them out."""

import csv
import json

import openpyxl
import pytest
from support import inf

import lsqlp_xp as lx

pytestmark = pytest.mark.filterwarnings("ignore:.*left out")

LAYOUTS = {
    "sense": """name,bread,milk,sense,rhs
        cost,2.25,3.5,min,
        protein,4,8,>=,10
        salt,,0.5,<=,3
        upper,,1,,""",
    "solved": """,bread,milk,Total,,Needed,Slack
        Amount,2.5,0,,,,
        Cost ($),2.25,3.5,5.625,,,
        protein,4,8,10,≥,10,0
        salt,0,0.5,0,≤,3,3
        Maximum,-,1,,,,""",
    "unsolved": """name,bread,milk,used,sign,limit
        cost,2.25,3.5,0,minimise,
        protein,4,8,0,at least,10
        salt,,0.5,0,at most,3
        upper bound,,1,,,""",
    "formulas": """name,bread,milk,Total,sense,rhs
        cost,2.25,3.5,=B2*B9,min,
        protein,4,8,=B3*B9,>=,10
        salt,,0.5,=B4*B9,<=,3
        upper,,1,,,""",
    "limits": """nutrient,Min (g),Max (g),bread,milk
        fibre,-,none,2,0
        protein,10,,4,8
        salt,-,3,,0.5
        cost,,,2.25,3.5
        max,,,,1""",
    "limits around totals": """nutrient,bread,milk,lower,total,upper
        cost,2.25,3.5,,5.625,
        protein,4,8,10,10,
        salt,,0.5,,0,3
        upper,,1,,,""",
}


def rows_of(text):
    return list(csv.reader(line.strip() for line in text.splitlines()))


def save(path, rows):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in [["", "Diet"], [], *(["", *row] for row in rows)]:
            book.active.append(
                [float(c) if c.replace(".", "").isdigit() else c or None for c in row]
            )
        book.save(path)
    else:
        european = path.stem == "european"
        with path.open("w", encoding="utf-16" if european else "utf-8", newline="") as file:
            csv.writer(file, delimiter=";" if european else ",").writerows(
                [cell.replace(".", ",") if european else cell for cell in row] for row in rows
            )
    return path


@pytest.mark.parametrize("name", ["plain.csv", "european.csv", "book.xlsx"])
@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_the_same_model(tmp_path, layout, down, name):
    rows = rows_of(LAYOUTS[layout])
    model = lx.read(save(tmp_path / name, list(zip(*rows, strict=True)) if down else rows))
    assert (model.column_names, model.row_names) == (["bread", "milk"], ["protein", "salt"])
    assert (model.c.tolist(), model.A.tolist()) == ([2.25, 3.5], [[4, 8], [0, 0.5]])
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([10, -inf], [inf, 3])
    assert (model.lower.tolist(), model.upper.tolist(), model.maximize) == ([0, 0], [inf, 1], False)


def read(folder, text, **options):
    return lx.read(save(folder / "t.csv", rows_of(text)), **options)


@pytest.mark.parametrize(
    ("name", "maximize"),
    [("Profit", True), ("costs", False), ("Cost (€/kg)", False), ("Maximize savings", True)],
)
def test_a_plain_cost_or_profit_gives_the_sense(tmp_path, name, maximize):
    assert read(tmp_path, f"name,x,y,max\n{name},1,2,\nwood,1,1,4").maximize == maximize


@pytest.mark.parametrize("name", ["cost savings", "lost revenue", "cost (saved)", "price", "value"])
def test_any_other_objective_needs_a_flag(tmp_path, name):
    text = f"name,led,insulation,min,max\n{name},30,50,,\nbudget,10,25,,100\nupper,6,3,,"
    with pytest.raises(ValueError, match=r"line 2.*is the objective.*--minimize or --maximize"):
        read(tmp_path, text)
    assert lx.solve(read(tmp_path, text, maximize=True)).fun == pytest.approx(260)


def test_text_around_variables_down_the_rows(tmp_path):
    text = """Notes,cost,food,kind,fat
        fresh,1,bread,a,2
        ,3,milk,a,4
        ,min,sense,,>=
        ,,rhs,,8
        ,,Source: a label,,"""
    with pytest.warns(UserWarning, match="left out") as said:
        model = read(tmp_path, text)
    assert (model.column_names, model.A.tolist(), len(said)) == (["bread", "milk"], [[2, 4]], 3)


def test_a_variable_may_be_called_total(tmp_path):
    model = read(tmp_path, "name,x,total,sense,rhs\nc,1,2,min,\nsum,1,-1,=,0\nneed,,1,>=,5")
    assert lx.solve(model).by_name() == {"x": 5, "total": 5}


@pytest.mark.parametrize(
    ("name", "rows", "best"),
    [
        ("value", "profit,6,5,max,\nlabour,2,1,<=,120\nsteel,3,2,<=,200", 500),
        ("used", "profit,30,25,max,\nbudget,20,9,<=,180\nspace,1,1,<=,12", 3660 / 11),
    ],
)
def test_a_product_with_a_name_of_totals_is_refused_until_the_table_settles_it(
    tmp_path, name, rows, best
):
    text = f"name,new,{name},sense,rhs\n{rows}"
    with pytest.raises(ValueError, match=f"'{name}'.*may hold totals or be a variable"):
        read(tmp_path, text)
    for settled in (text.replace(name, "other"), text + "\nlower,0,0,,"):
        assert lx.solve(read(tmp_path, settled)).fun == pytest.approx(best)


@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize(
    "limits", ["sense,rhs\nprofit,1,2,3,max,\nr,1,1,1,<=,9", "min,max\nprofit,1,2,3,,\nr,1,1,1,,9"]
)
@pytest.mark.parametrize(
    "marks",
    [
        "integer,yes,no,,,\nbinary,,,x,,",
        "integer,1.0,0.0,–,,\nbinary,0.0,,1.00,,",
        "type,int,,bin,,\nnotes,whole units,,a binary,,",
        "Int?,1,0,1,,\nBin,0,0,1,,",
        "type,Integer,continuous,binary,,",
        "domain,int,,bin,,",
    ],
)
def test_integers_are_kept(tmp_path, marks, limits, down):
    rows = rows_of(f"name,a,b,c,{limits}\n{marks}")
    model = lx.read(save(tmp_path / "t.csv", list(zip(*rows, strict=True)) if down else rows))
    assert model.integrality.tolist() == [True, False, True]
    assert (model.upper.tolist(), model.row_names) == ([inf, inf, 1], ["r"])


@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("integer,yes,maybe,,", "'maybe' does not say what kind"),
        ("integer,,,,", "write yes or no for each"),
        ("indivisible,yes,no,,", "'yes' does not say what kind"),
        ("vtype,B,C,,", "'B' does not say what kind"),
        ("notes,must be an integer,,,", "remarks are not read"),
        ("All amounts are whole numbers,,,,", "remarks are not read"),
        ("integer,x,,,\nnotes,,must be an integer,,", "remarks are not read"),
        ("integer,x,,,\nnotes,binary,,,", "remarks are not read"),
        ("integer,x,x,,\nnotes,,unrestricted in sign,,", "remarks are not read"),
        ("type,integer,semi-continuous,,", "semi-continuous variables are not"),
        ("Semicontinuous,1,0,,", "semi-continuous variables are not"),
        ("sign,free,,,", "may hold bounds|lower bound -inf"),
        ("sales,6,3,,", "'sales' has no limit, so it may hold bounds"),
        ("quantity,6,3,,", "'quantity' has no limit, so it may hold bounds"),
        ("upper,6,3,,\nmin order,1,1,,", "'min order' has no limit, so it may hold bounds"),
        ("upper,6,3,,\norders,1,1,,", "'orders' has no limit, so it may hold bounds"),
        ("upper,6 kg,3 kg,,", "'6 kg' is not a number"),
    ],
)
def test_what_may_restrict_a_variable_is_never_passed_over(tmp_path, row, message, down):
    rows = rows_of(f"name,a,b,min,max\nprofit,1,2,,\nr,1,1,,9\n{row}")
    with pytest.raises(ValueError, match=message):
        lx.read(save(tmp_path / "t.csv", list(zip(*rows, strict=True)) if down else rows))


@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize("name", ["plan", "x", "Solution"])
@pytest.mark.parametrize(
    "table",
    [
        "name,a,b,sense,rhs\nprofit,1,2,max,\nr,1,1,<=,9\n{},2,3,,{}",
        "name,a,b,min,max\nprofit,1,2,,\nr,1,1,,9\n{},2,3,,{}",
        "name,a,b,LHS,sense,rhs\nprofit,1,2,18,max,\nr,1,1,9,<=,9\n{},2,3,,,{}",
        "name,a,b,LHS,sense,rhs\nprofit,1,2,,max,\nr,1,1,,<=,9\n{},2,3,,,{}",
        "name,a,b,LHS,sense,rhs\nprofit,1,2,=F(2),max,\nr,1,1,=F(3),<=,9\n{},2,3,=F(4),,{}",
    ],
)
def test_a_row_named_like_a_plan_may_be_a_constraint_without_its_limit(tmp_path, table, name, down):
    def read_with(limit):
        rows = rows_of(table.format(name, limit))
        return lx.read(save(tmp_path / "t.csv", list(zip(*rows, strict=True)) if down else rows))

    with pytest.raises(ValueError, match=f"'{name}' has no limit.*constraint.*write none"):
        read_with("")
    assert read_with("none").row_names == ["r"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("header", "totals", "plan"),
    [
        ("LHS", ["9", "0"], "2.67,6.33"),
        ("used", ["27", "0"], "8,19"),
        ("LHS", ["=B3*B5", "=B4*B5"], "2,3"),
        ("LHS", ["", ""], "0,0"),
    ],
)
def test_a_plan_that_the_table_bears_out_is_left_out(tmp_path, header, totals, plan, suffix):
    text = "name,a,b,{},sense,rhs\nprofit,1,2,,max,\nr,1,1,{},<=,9\ns,19,-8,{},=,0\nplan,{},,,"
    rows = rows_of(text.format(header, *totals, plan))
    with pytest.warns(UserWarning, match="'plan' has no limit and is left out"):
        assert lx.read(save(tmp_path / f"t{suffix}", rows)).shape == (2, 2)


def test_a_second_row_without_limits_may_be_the_objective(tmp_path):
    text = "crop,yield,cost,land,upper\na,30,20,2,1\nb,50,30,4,1\nc,45,25,3,1\nmax,,{},8,"
    with pytest.raises(ValueError, match=r"'yield' has no limit.*objective in place of 'cost'"):
        read(tmp_path, text.format(""), maximize=True)
    assert lx.solve(read(tmp_path, text.format("none"), maximize=True)).fun == pytest.approx(112.5)


@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize(
    "last",
    [
        ("Everything", 125, 9, 10),
        ("Typical", 41.667, 3, 3.3333),
        ("Verbrauch", 1025, 75, 75),
        ("Jetzt", 3000, 200, 240),
        ("Calculated", 100, 7, 6),
    ],
)
def test_a_last_variable_that_may_sum_up_the_others(tmp_path, last, down):
    text = "name,oak,elm,ash,{},sense,rhs\nprofit,30,50,45,{},max,\n"
    rows = rows_of((text + "labour,2,4,3,{},<=,100\nwood,3,2,5,{},<=,120").format(*last))

    def read_rows(rows):
        return lx.read(save(tmp_path / "t.csv", list(zip(*rows, strict=True)) if down else rows))

    with pytest.raises(ValueError, match="may hold totals or be a variable"):
        read_rows(rows)
    assert read_rows([*rows, ["lower", "", "", "", "0", "", ""]]).shape == (2, 4)


def test_a_product_that_is_merely_large_is_a_variable(tmp_path):
    text = "name,stool,chair,table,sense,rhs\nprofit,5,9,80,max,\nlabour,1,2,8,<=,400"
    assert read(tmp_path, text).shape == (1, 3)


def test_the_index_that_pandas_writes_is_left_out(tmp_path):
    model = read(tmp_path, ",name,oak,sense,rhs\n0,profit,30,max,\n1,labour,2,<=,100")
    assert lx.solve(model).by_name() == {"oak": 50}


def test_totals_under_any_name(tmp_path):
    text = "name,x,y,Mix,sense,rhs\nc,1,2,{},min,\na,1,3,{},>=,7\nb,2,1,{},>=,4"
    for totals in ((5, 7, 4), (7, 7, 14)):
        with pytest.raises(ValueError, match=r"'Mix'.*Call it LHS.*lower bound"):
            read(tmp_path, text.format(*totals))
    assert read(tmp_path, text.format(5, 7, 4) + "\nlower,,,0,,").shape == (2, 3)
    formulas = rows_of(text.format(*["=SUMPRODUCT(1)"] * 3))
    with pytest.warns(UserWarning, match="'Mix' holds totals"):
        assert lx.read(save(tmp_path / "t.xlsx", formulas)).shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("food,fat,salt\nbread,1,2", "(?s)found no header.*bread, 1, 2.*name,bread,milk,sense,rhs"),
        ("1,2,3\n4,5,6", "(?s)found no header.*4, 5, 6.*name,bread,milk,sense,rhs"),
        ("name,x,total,sense,rhs\nc,1,3,min,\nr,1,2.5,>=,4", "cell C1.*totals or be a variable"),
        (
            "name,x,min\ncost,1,\nprofit,2,\nr,1,4",
            "cell A3.*second objective row, since it has no limit",
        ),
        ("name,x,min\ncost,1,\nfat,2,3\nTotal,3,3", "cell A4.*row of totals is no constraint"),
        (
            "name,x,y,sense,rhs,left\nc,1,2,min,,\nr,1,1,>=,4,3",
            "cell F1.*may hold limits or results",
        ),
        ("name,x,y,available,min\ncost,1,2,,\nr,1,1,9,4", "cell D1.*may hold limits or results"),
        ("id,name,x,sense,rhs\n1,c,1,min,\n2,r,1,>=,4", "cell A1.*may number the rows"),
        ("name,No.,x,sense,rhs\nc,1,1,min,\nr,2,1,>=,4", "cell B1.*may number the rows"),
        ("name,x,sense,rhs,spare\nc,1,max,,14\nr,1,<=,4,3", "cell E1.*may hold limits or results"),
        ("name,x,y,sense,rhs\nc,$3,€4,min,\nr,1,1,>=,4", "cell C2.*one currency"),
        ("name,x,integer,sense,rhs\nc,1,,min,\nr,1,1,>=,4", "cell C1.*marked in a row"),
        ("Maximize this\nname,x,max\ncost,1,\nr,1,4", "cell A3.*--maximize"),
        ("food,cost,fat,max\na,1,2,3\nb,2,3,1\nTotal,3,5,4\nmin,,4,", "cell A4.*may hold totals"),
        ("name,a,b,sense,rhs,notes\np,3,2,max,,\nr,1,1,<=,1,200", "line 3.*comma in quotes"),
        ("name,a,b,sense,rhs\np,3,2,max,\nr,1,1,200,<=,5", "line 3.*comma in quotes"),
        ("name,a,b,min,max\ncost,3,2,,\nr,1,1,1,200,", "line 3.*more cells than the header"),
        ("name,a,b,min,max\ncost,3,2,,\nr,1,1,1,000", "line 3.*'000' may end another number"),
        ("name,a,b,sense,rhs\np,3,2,max,\nupper,1,200,,,", "line 3.*more cells than the header"),
        ("name,a,b,sense,rhs\np,3,-,min,\nr,1,1,>=,5", "cell C2.*'-' is not a number"),
        ("name,a,b,max\nprofit,3,2,\nr,1, -   , -   ,", "cell D3.*dash may be a zero"),
        ("name,x,min\nr,1,4", "every row has a limit, so there is no objective"),
        (
            "food,cost,fat\nbread,1,two\nsense,min,<=\nrhs,,3",
            "line 2: cell C2 .column 'fat'.*'two'",
        ),
        ("food,cost,fat\na,1,2\na,1,2\nsense,min,<=\nrhs,,3", "cell A3.*earlier row has the same"),
        ("food,cost,fat\nbread,1,2\nsense,min,<=\nrhs,,", "cell C4 .*empty"),
    ],
)
def test_a_table_that_is_not_understood(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_a_sheet_is_picked_by_name(tmp_path):
    book = openpyxl.Workbook()
    for title, cost in (("May", 1), ("June", 2)):
        sheet = book.create_sheet(title)
        for row in (["name", "x", "sense", "rhs"], ["c", cost, "min"], ["r", 1, ">=", 3]):
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert lx.read(tmp_path / "t.xlsx", sheet="june").c[0] == 2
    with pytest.raises(ValueError, match="no sheet 'Jun'; the nearest are 'June'"):
        lx.read(tmp_path / "t.xlsx", sheet="Jun")
    with pytest.raises(ValueError, match="applies to a workbook"):
        read(tmp_path, LAYOUTS["sense"], sheet="May")


@pytest.mark.parametrize("command", ["solve", "protect"])
def test_a_plan_is_written_with_names_as_text(cli, tmp_path, command):
    save(tmp_path / "t.csv", rows_of("name,=1+1,007,sense,rhs\nc,1,3,min,\nr,2,2,>=,5"))
    code, out, _ = cli(command, "t.csv", "--csv", "plan.xlsx", "--json")
    _, *rows = openpyxl.load_workbook(tmp_path / "plan.xlsx").active.iter_rows()
    assert (code, [(row[0].value, row[0].data_type) for row in rows]) == (
        0,
        [("=1+1", "s"), ("007", "s")],
    )
    assert rows[0][1].value == 2.5
    assert rows[0][-1 if command == "protect" else 1].value == pytest.approx(
        json.loads(out)["x"]["=1+1"]
    )
    assert "would overwrite" in cli(command, "t.csv", "--csv", "t.csv")[2]
    save(tmp_path / "t.csv", rows_of("name,x,sense,rhs\nc,1,min,\nr,2,<=,-5"))
    assert "no plan, so none.csv is not written" in cli(command, "t.csv", "--csv", "none.csv")[2]
