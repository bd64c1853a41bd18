"""Tests the cells of a Solver workbook as the outputs of a study."""

import json

import numpy as np
import pytest
from formats.workbooks import workbook
from scipy.optimize import linprog

import lsqlp_xp as lx

DEMAND = lx.Parameter("D4", "uniform(20, 90)")


@pytest.fixture
def read(tmp_path):
    def read(book):
        book.save(tmp_path / "shop.xlsx")
        return lx.read(tmp_path / "shop.xlsx")

    return read


def shop(*more, **cells):
    """Hours up to 40 are regular, and the rest of the demand is met by two kinds of overtime."""
    rows = {"B1": "regular", "C1": "evening", "D1": "weekend"}
    rows |= {"A2": "hours", "B2": 0, "C2": 0, "D2": 0}
    rows |= {"A3": "wage", "B3": 10, "C3": 15, "D3": 20}
    rows |= {"A4": "made", "B4": "=5+B2+C2+E4*D2", "D4": 70, "E4": 1.25}
    rows |= {"A6": "cost", "B6": "=SUMPRODUCT(B2:D2,B3:D3)"}
    rows |= {"A8": "Total overtime:", "B8": "=C2+D2"}
    rows |= {"A10": "CO2", "B10": "=100+2*B8-B2"}
    rows |= {"A12": "extra pay", "B12": "=C2*C3+D2*D3"}
    rows |= {"A14": "spare", "B14": "=B4-D4"}
    limits = [("B4", ">=", "D4"), ("B2", "<=", 40), ("C2", "<=", 10), ("D2", "<=", 20), *more]
    return workbook(rows | cells, "B2:D2", "B6", 2, limits, names={"extra": "Plan!$B$8"})


def best_plan(demand=70.0, wage=15.0, pace=1.25):
    bounds = [(0, 40), (0, 10), (0, 20)]
    x = linprog([10, wage, 20], [[-1, -1, -pace]], [5 - demand], bounds=bounds).x
    return np.full(3, np.nan) if x is None else x


@pytest.mark.parametrize("engine", ["fused", "array"])
def test_a_cell_has_its_value_in_every_copy(read, engine):
    names = ["B8", "$b$8", "Plan!B8", "extra", "total  OVERTIME", "CO2", "made", "C2", "e*ing"]
    study = lx.study(read(shop()), DEMAND, 60, outputs={n: n for n in names}, engine=engine)
    regular, evening, weekend = np.array([best_plan(d) for d in study.inputs["D4"]]).T
    assert 0 < np.isnan(regular).sum() < 30
    expected = dict.fromkeys(names[:5], evening + weekend)
    expected |= {"CO2": 100 + 2 * (evening + weekend) - regular, "C2": evening, "e*ing": evening}
    expected |= {"made": 5 + regular + evening + 1.25 * weekend}
    for name in names:
        np.testing.assert_allclose(study.outputs[name], expected[name], atol=1e-9, err_msg=name)
    co2 = study.summary()["outputs"][5]
    assert (co2["of"], co2["nominal"]) == ("the cell Plan!B10 (CO2)", pytest.approx(104))
    assert co2["mean"] == pytest.approx(np.nanmean(expected["CO2"]))


def test_a_constraint_follows_its_varied_coefficients(read):
    model = read(shop(("B12", "<=", "1E+30")))
    parameters = [lx.Parameter("C3", "uniform(12, 25)"), lx.Parameter("E4", "uniform(1, 2)")]
    study = lx.study(model, parameters, 40, outputs={"pay": "extra pay", "made": "B4"})
    wage, pace = study.inputs.values()
    x = np.array([best_plan(70, *pair) for pair in zip(wage, pace, strict=True)]).T
    np.testing.assert_allclose(study.outputs["pay"], wage * x[1] + 20 * x[2])
    np.testing.assert_allclose(study.outputs["made"], 5 + x[0] + x[1] + pace * x[2])


def test_a_cell_under_a_commitment_and_with_integers(read):
    model = read(shop(("B2:D2", "int", "integer")))
    study = lx.study(model, DEMAND, 30, outputs={"a": "CO2", "b": "made"}, commit={"regular": 30})
    solved = study.status == lx.Status.OPTIMAL
    x = study.x[solved].T
    assert 0 < solved.sum() < 30
    np.testing.assert_allclose(study.outputs["a"][solved], 70 + 2 * (x[1] + x[2]))
    np.testing.assert_allclose(study.outputs["b"][solved], 35 + x[1] + 1.25 * x[2])


@pytest.mark.parametrize(
    ("name", "varied", "cells", "message"),
    [
        ("extra pay", "C3", {}, r"In Solver, add B12 <= 1E\+30"),
        ("spare", "D4", {}, "Plan!B14 in a term that has no variable"),
        ("B16", "D4", {"B16": "=IF(D4>60,C2,D2)"}, "no sum of products"),
        ("B16", "D4", {"B16": "=C2*D2"}, "B16.*linear"),
        ("B16", "D4", {"B16": "=1/0+C2"}, "DIV/0"),
        ("cost", "D4", {}, "is the objective"),
        ("D4", "D4", {}, "no variable feeds the cell Plan!D4"),
        ("Z99", "D4", {}, "no variable feeds"),
        ("B2:D2", "D4", {}, "range of several cells"),
        ("CO2", "D4", {"A16": "CO2", "B16": "=C2"}, "labels Plan!B10 and Plan!B16"),
        ("evenin", "D4", {}, "no cell's address or label.*evening"),
        ("", "D4", {}, "no cell's address or label"),
    ],
)
def test_a_cell_that_cannot_be_followed_is_refused(read, name, varied, cells, message):
    model, parameter = read(shop(**cells)), lx.Parameter(varied, "uniform(12, 70)")
    with pytest.raises(ValueError, match=message):
        lx.study(model, parameter, 10, outputs={"it": name})
    with pytest.raises(ValueError, match=message):
        lx.sobol_indices(model, parameter, 8, {"it": name})
    with pytest.raises(ValueError, match=message):
        lx.decide(model, parameter, commit="regular", outputs={"it": name})


def test_a_builder_has_no_cells(read):
    model = read(shop())
    with pytest.raises(ValueError, match="a builder's model has no cells"):
        lx.study(lambda D4: model.replace(offset=D4), DEMAND, 10, outputs={"it": "B8"})


def test_a_cell_is_stored_and_resumed(read, cli, tmp_path):
    whole = lx.study(read(shop()), DEMAND, 50, outputs={"gas": "CO2"})
    path, store = tmp_path / "shop.xlsx", tmp_path / "s.zarr"
    words = ("study", path, "--vary", "D4=uniform(20, 90)", "--output", "gas=CO2", "--out", store)
    assert cli(*words, "--samples", 20)[0] == 0
    code, out, _ = cli(*words, "--samples", 50, "--resume", "--json")
    assert (code, json.loads(out)["outputs"][0]["nominal"]) == (0, pytest.approx(104))
    np.testing.assert_allclose(lx.load(store).outputs["gas"], whole.outputs["gas"])
    read(shop(B10="=101+2*B8-B2"))
    code, _, err = cli(*words, "--samples", 60, "--resume")
    assert code == 2
    assert "its outputs are" in err
