"""Parameters with a draw for each row, a history or labels, and lists of scenarios."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of

TOWNS = ["north", "south", "east"]
COSTS, DEMANDS = np.array([2.0, 3.0, 1.0]), np.array([10.0, 20.0, 30.0])
SHOP = lx.LinearProgram(
    COSTS,
    np.eye(3),
    row_lower=DEMANDS,
    row_names=[f"serve[{town}]" for town in TOWNS],
    column_names=[f"ship_{town}" for town in TOWNS],
)
# Its columns are in another order than the model's rows. The cost of a month is 62, 52, 79 or 72.
SALES = pd.DataFrame(
    {"south": [14.0, 10, 21, 20], "north": [10.0, 11, 8, 6]}, ["Jan", "Feb", "Mar", "Apr"]
)
EACH = lx.Parameter("demand", "uniform(0.5, 1.5)", each=True).scales("b", rows="serve[*]")
HISTORY = lx.Parameter("demand", SALES).sets("b", rows="serve[{}]")
FEE = lx.Parameter("fee", "uniform(0, 60)").adds("offset")
WEATHER = {"dry": 1.0, "wet": 3.0, "mild": 0.5}
YEAR = lx.Parameter("year", list(WEATHER))


def of_year(year):
    return SHOP.replace(row_lower=DEMANDS * WEATHER[year])


def by_name(study):
    return {parameter["name"]: parameter for parameter in study.summary()["parameters"]}


@pytest.mark.parametrize("sampling", ["random", "sobol", "latin"])
def test_each_row_has_its_own_draw_beside_correlated_parameters(sampling):
    price = lx.Parameter("price", "uniform(1, 2)").scales("c")
    correlation = {("price", "fee"): 0.8}
    study = lx.study(SHOP, [price, EACH, FEE], 2048, sampling=sampling, correlation=correlation)
    price, demand, fee = study.inputs.values()
    np.testing.assert_allclose(study.fun, price * (demand @ (COSTS * DEMANDS)) + fee)
    want = np.eye(5)
    want[0, 4] = want[4, 0] = 0.8
    ranks = stats.spearmanr(np.column_stack([price, demand, fee])).statistic
    np.testing.assert_allclose(ranks, want, atol=0.07)


def test_targets_share_their_draws_by_name_and_a_zero_is_passed_over():
    names = ["ship_east", "ship_north", "ship_south"]
    model = SHOP.replace(column_names=names, row_lower=[0, 20, 30])
    study = lx.study(model, EACH.scales("c"), 5)
    north, south, east = study.inputs["demand"][4]
    np.testing.assert_allclose(study.instance(4).c, COSTS * [east, north, south])
    np.testing.assert_allclose(study.instance(4).row_lower, [0, 20 * south, 30 * east])


@pytest.mark.parametrize("axis", ["rows", "columns"])
def test_each_line_of_the_matrix(axis):
    model = SHOP.replace(A=np.ones((3, 3)))
    study = lx.study(
        model, lx.Parameter("p", "uniform(1, 2)", each=True).scales("A", **{axis: "*"}), 2
    )
    want = np.tile(study.inputs["p"][1], (3, 1))
    np.testing.assert_allclose(study.instance(1).A, want.T if axis == "rows" else want)


def test_a_history_gives_whole_rows():
    study = lx.study(SHOP, [HISTORY, FEE], 4000)
    demand, fee = study.inputs.values()
    rows, counts = np.unique(demand, axis=0, return_counts=True)
    assert rows.tolist() == sorted(SALES.to_numpy().tolist())
    np.testing.assert_allclose(counts, 1000, rtol=0.1)
    np.testing.assert_allclose(study.fun, demand @ [3, 2] + 30 + fee)
    summary = by_name(study)
    assert summary["demand"]["draws"] == ["south", "north"]
    swing = summary["demand"]["swing"]
    assert (swing["labels"], swing["objective"]) == (["Feb", "Mar"], pytest.approx([112, 139]))
    assert summary["fee"]["swing"]["objective"] == pytest.approx([104, 158], abs=10)
    assert "with Feb the objective is 112" in " ".join(str(study).split())


@pytest.mark.parametrize(
    ("model", "doubt", "variance"),
    [
        (SHOP, EACH, ((COSTS * DEMANDS) ** 2).sum() / 12),
        (SHOP, HISTORY, np.var([62, 52, 79, 72])),
        (of_year, YEAR, np.var([110, 330, 55])),
    ],
)
def test_many_draws_count_as_one(model, doubt, variance):
    want = variance / (variance + 300)
    study = lx.study(model, [doubt, FEE], 4000, outputs={"all": lx.Total("ship_*")})
    shares = {name: parameter["share"] for name, parameter in by_name(study).items()}
    assert shares == pytest.approx({doubt.name: want, "fee": 1 - want}, abs=0.03)
    assert study.summary()["outputs"][0]["shares"][doubt.name] > 0.99
    indices = lx.sobol_indices(model, [doubt, FEE], 512)
    assert indices.copies == 4 * 512
    for order in (indices.first_order, indices.total_order):
        assert order["objective"] == pytest.approx({doubt.name: want, "fee": 1 - want}, abs=0.03)


def test_the_total_of_the_draws_decides_whether_there_is_a_plan():
    model = lx.LinearProgram(
        np.ones(8), np.ones((1, 8)), row_upper=8.3, lower=1, column_names=list("abcdefgh")
    )
    need = lx.Parameter("need", "uniform(0.5, 1.5)", each=True).sets("lower")
    idle = lx.Parameter("idle", "uniform(1, 2)", each=True).scales("c")
    summary = by_name(lx.study(model, [need, idle], 4000))
    # A sum of the draws' own shares would come to about 0.62.
    assert summary["need"]["failure_share"] > 0.85
    assert summary["idle"]["failure_share"] == 0
    indices = lx.sobol_indices(model, [need, idle], 256).total_order
    assert indices["feasible"] == pytest.approx({"need": 1, "idle": 0}, abs=0.15)


def test_a_swing_of_many_draws_does_not_put_them_all_at_their_worst():
    model = lx.LinearProgram(np.ones(100), np.eye(100), row_lower=np.ones(100))
    study = lx.study(model, lx.Parameter("p", "normal(1, 0.1)", each=True).scales("b"), 50)
    swing = by_name(study)["p"]["swing"]
    # The total's deviation is 1, so the least of 19 has a mean of 98.16 and a deviation of 0.53.
    assert swing["objective"] == pytest.approx([98.16, 101.84], abs=3 * 0.53)
    assert swing["objective"] == pytest.approx(100 * np.array(swing["values"]))
    assert "19 random sets" in study.to_html()


def test_too_few_copies_for_the_share_of_many_draws():
    study = lx.study(SHOP, [EACH, FEE], 50)
    assert by_name(study)["demand"]["share"] is None
    assert any("demand has no share" in note for note in study.summary()["notes"])
    assert by_name(lx.study(SHOP, EACH, 50))["demand"]["share"] == 1


def test_a_builder_is_called_once_for_each_label():
    calls = []

    def build(year):
        calls.append(year)
        return of_year(year)

    study = lx.study(build, [EACH, YEAR], 300)
    factors = np.array([WEATHER[year] for year in study.inputs["year"]])
    np.testing.assert_allclose(study.fun, factors * (study.inputs["demand"] @ (COSTS * DEMANDS)))
    assert by_name(study)["year"]["swing"]["labels"] == ["wet", "mild"]
    assert "one of dry, wet and mild" in study.to_html()
    assert sorted(calls) == sorted(WEATHER)


def test_labels_beside_a_number_and_a_decision_that_one_label_flips():
    def build(year="dry", fee=0.0):
        cost = 1 if year == "wet" else -1
        return lx.LinearProgram([cost], [[1]], row_upper=1, upper=1, integrality=[1], offset=fee)

    study = lx.study(lx.polynomial(build), [lx.Parameter("fee", "choice(1, 2)"), YEAR], 200)
    np.testing.assert_allclose(study.fun, study.inputs["fee"] - (study.inputs["year"] != "wet"))
    assert "taken in 100% of the copies without wet, and 0% with it" in study.to_html()


@pytest.mark.parametrize(("model", "doubt"), [(SHOP, EACH), (SHOP, HISTORY), (of_year, YEAR)])
def test_stores_and_workers(model, doubt, tmp_path):
    whole = lx.study(model, [doubt, FEE], 90)
    out = tmp_path / "study.zarr"
    lx.study(model, [doubt, FEE], 40, out=out, chunk=16)
    lx.study(model, [doubt, FEE], 90, out=out, resume=True)
    loaded = lx.load(out)
    np.testing.assert_array_equal(loaded.inputs[doubt.name], whole.inputs[doubt.name])
    assert by_name(loaded)[doubt.name]["swing"] == by_name(whole)[doubt.name]["swing"]
    np.testing.assert_array_equal(loaded.instance(80).row_lower, whole.instance(80).row_lower)
    source = outcome_of(whole).job.source
    sent = pickle.loads(pickle.dumps(source)).values(np.array([7, 3]))
    np.testing.assert_array_equal(sent, source.values(np.arange(8))[[7, 3]])


def test_a_store_refuses_another_history(tmp_path):
    lx.study(SHOP, HISTORY, 10, out=tmp_path / "s")
    for frame in (SALES.replace(14, 15), SALES.rename(columns={"south": "east"})):
        other = lx.Parameter("demand", frame).sets("b", rows="serve[{}]")
        with pytest.raises(ValueError, match="demand is another"):
            lx.study(SHOP, other, 20, out=tmp_path / "s", resume=True)


def test_protect():
    np.testing.assert_allclose(lx.protect(SHOP, [FEE, EACH], samples=50).x, 1.5 * DEMANDS)
    np.testing.assert_allclose(lx.protect(of_year, [YEAR, EACH], samples=5).x, 4.5 * DEMANDS)
    safe = lx.protect(SHOP, HISTORY, samples=50)
    np.testing.assert_allclose(safe.x, [11, 21, 30])
    assert "demand of south from 10 to 21" in " ".join(safe.notes)


def test_the_report_sweeps_a_plain_parameter():
    page = lx.study(SHOP, [EACH, FEE], 300).to_html()
    assert "at each value of fee" in page


def history(frame):
    return lx.Parameter("demand", frame).sets("b", rows="serve[{}]")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: history(SALES.replace(21, np.nan)), "nan in column 'south', row Mar"),
        (lambda: history(SALES.reset_index()), "Jan in column 'index'"),
        (lambda: history(SALES.assign(day=pd.Timestamp(2020, 1, 1))), "column 'day'"),
        (lambda: history(SALES.iloc[:0]), "no rows"),
        (lambda: lx.study(SHOP, history(SALES.assign(west=1))), r"no row matches 'serve\[west\]'"),
        (lambda: lx.study(SHOP, lx.Parameter("d", SALES).sets("b")), "which column"),
        (lambda: lx.Parameter("d", SALES, each=True), "leave out each"),
        (lambda: lx.study(SHOP, lx.Parameter("d", "poisson(3)", each=True)), "say what it sets"),
        (lambda: lx.study(of_year, lx.Parameter("year", SALES)), "argument takes one"),
        (lambda: lx.study(SHOP, EACH.scales("A")), "each entry could have"),
        (lambda: lx.study(SHOP, EACH.scales("c", columns=[0, 1])), "do not pair off"),
        (lambda: lx.study(SHOP.replace(row_lower=0), EACH), "moves nothing"),
        (lambda: lx.study(SHOP, YEAR.sets("offset")), "only a builder"),
        (lambda: lx.study(SHOP, [EACH, FEE], correlation={("demand", "fee"): 0.5}), "no rank"),
        (lambda: lx.sweep(SHOP, HISTORY), "sweep moves one number"),
        (lambda: lx.sweep(of_year, YEAR), "sweep moves one number"),
        (lambda: lx.study(SHOP, scenarios=[]), "empty list"),
        (lambda: lx.study(SHOP, scenarios=[SHOP, SHOP.replace(maximize=True)]), "scenario 1"),
        (lambda: lx.study(SHOP, scenarios=[SHOP.replace(row_names=TOWNS)]), "row 0 is 'north'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("size", [3, 2000])
def test_a_list_of_scenarios(size):
    A = sparse.eye_array(size, format="lil")
    model = lx.LinearProgram(np.arange(1.0, size + 1), A.tocsr(), row_lower=np.ones(size))
    A[2, 2], A[2, 0] = 0, 0.5
    others = [model.replace(A=A.tocsr()), model, model.replace(row_lower=2, offset=7)]
    study = lx.study(model, scenarios=iter(others), scenario_names=["a", "b", "c"])
    total = size * (size + 1) / 2
    np.testing.assert_allclose(study.fun, [total - 2, total, 2 * total + 7])


@pytest.mark.parametrize(
    ("text", "draws"),
    [
        ("north,month,south\n1,Jan,2\n3,Feb,4\n", ["north", "south"]),
        (",north\n0,5\n1,4\n", ["north"]),
        ("week,weekend,source\n7,2,1\n5,3,1\n", ["week", "weekend", "source"]),
    ],
)
def test_which_columns_of_a_file_are_data(text, draws, tmp_path):
    (tmp_path / "sales.csv").write_text(text)
    model = lx.LinearProgram(np.ones(len(draws)), np.eye(len(draws)), row_lower=1, row_names=draws)
    doubt = lx.Parameter("d", f"history({tmp_path / 'sales.csv'})").sets("b", rows="{}")
    assert by_name(lx.study(model, doubt, 5))["d"]["draws"] == draws


def test_a_history_and_each_on_the_command_line(cli, tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    (folder / "m.lp").write_text("min\n 2 x + 3 y\nst\n d_north: x >= 1\n d_south: y >= 1\nend\n")
    (folder / "sales.csv").write_text("year;south;north;note\n2019;1,5;4;wet\n2020;3;1;\n")
    (folder / "p.csv").write_text(
        "parameter,distribution,each,how,block,row\n"
        "demand,history(sales.csv),,sets,b,d_{}\n"
        'price,"choice(1, 2)",yes,scales,c,\n'
    )
    arguments = ("study", folder / "m.lp", "--parameters", folder / "p.csv", "--samples", 200)
    code, out, errors = cli(*arguments, "--json")
    assert code == 0, errors
    summary = json.loads(out)
    assert [p["draws"] for p in summary["parameters"]] == [["south", "north"], ["x", "y"]]
    assert (summary["objective"]["min"], summary["objective"]["max"]) == (11, 25)
    (folder / "sales.csv").write_text("south,north\n,4\n3,1\n")
    code, _, errors = cli(*arguments)
    assert code
    assert "cell A2 (column 'south'): the cell is empty" in " ".join(errors.split())
