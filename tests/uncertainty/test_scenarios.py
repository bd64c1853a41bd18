"""Studies of the user's own copies, on models whose truth is known."""

import json

import numpy as np
import pytest
from support import assert_close, fetch, inf

import lsqlp_xp as lx

STEPS = np.arange(40)
WAVE, OTHER_WAVE = np.sin(STEPS * np.pi / 10), np.cos(STEPS * np.pi / 10)


def shop(**changes):
    """Each variable sits on its bound of 1, so the objective is the sum of the costs."""
    model = lx.LinearProgram(
        [10, 20, 30], [[1, 1, 1]], row_upper=9, lower=1, column_names=list("abc")
    )
    return model.replace(**changes)


def study(model, scenarios, **options):
    return lx.study(model, scenarios=scenarios, device="cpu", **options)


def shares(summary):
    return {d["column"] or d["row"] or d["block"]: d["share"] for d in summary["drivers"]}


def test_each_instance_may_have_its_own_offset(backend):
    batch = backend.model(shop(offset=[1, 2, np.nan]))
    for options in ({}, {"method": "least-squares"}, {"objective_bound": -5}):
        solution = fetch(lx.solve(batch, engine=backend.engine, **options))
        assert solution.status.tolist() == [0, 0, 5]
        assert_close(solution.fun, [61, 62, np.nan], 1e-9)
    assert_close(lx.ranging(batch, engine=backend.engine).solution.fun, [61, 62, np.nan], 1e-15)
    assert batch.replace(offset=4).batch_shape == ()


def test_a_study_keeps_the_offsets(engine, tmp_path):
    same = study(shop(offset=1), shop(c=[[1, 1, 1], [2, 2, 2]], offset=100), engine=engine)
    assert_close(same.fun, [103, 106], 1e-15)
    with_offsets = study(
        shop(), shop(offset=[5, -5, 0]), engine=engine, out=tmp_path / "s.zarr", chunk=2
    )
    for result in (with_offsets, lx.load(tmp_path / "s.zarr")):
        assert_close(result.fun, [65, 55, 60], 1e-15)
        assert result.instance(1).offset == -5
        assert shares(result.summary()) == {"offset": 1}
        assert "constant" in repr(result)
    with pytest.raises(ValueError, match="its scenarios differ"):
        study(shop(), shop(offset=[5, -5, 1]), out=tmp_path / "s.zarr", resume=True)


def test_another_sense_is_refused():
    with pytest.raises(ValueError, match=r"maximize=False.*maximize=True"):
        study(shop(), shop(c=np.ones((2, 3)), maximize=True))


def test_a_number_that_never_varies_drives_nothing():
    summary = study(
        shop(), shop(c=np.column_stack([500 + 0 * WAVE, 20 + WAVE, 30 + 2 * OTHER_WAVE]))
    ).summary()
    assert shares(summary) == pytest.approx({"b": 0.2, "c": 0.8})
    assert summary["drivers_warning"] is None


def test_drivers_are_taken_where_the_scenarios_are():
    """Nominally b is unused. In every scenario it is the cheaper."""
    model = lx.LinearProgram([2, 3], [[1, 1]], 1, column_names=list("ab"))
    summary = study(model, model.replace(c=np.column_stack([9 + OTHER_WAVE, 3 + WAVE]))).summary()
    assert shares(summary) == pytest.approx({"b": 1})


def test_numbers_that_move_together():
    def summary(*moves):
        return study(shop(), shop(c=shop().c + np.column_stack(moves))).summary()

    cancelling = summary(5 * WAVE, -5 * WAVE, OTHER_WAVE)
    assert shares(cancelling) == pytest.approx({"c": 1})
    adding = summary(2 * WAVE, WAVE, OTHER_WAVE)
    assert shares(adding) == pytest.approx({"a": 0.9, "c": 0.1})
    assert [other["column"] for other in adding["drivers"][0]["with"]] == ["b"]
    partly = summary(WAVE, WAVE + OTHER_WAVE, 0 * WAVE)
    assert shares(partly) == pytest.approx({"a": 0.4, "b": 0.6})
    assert [s["drivers_warning"] for s in (cancelling, adding, partly)] == [None] * 3


def test_drivers_of_a_fit():
    model = lx.LeastSquares([[1], [2], [3]], [1, 2, 3.5])
    moves = np.column_stack([5 + 0 * WAVE, 0.03 * WAVE, 0.02 * OTHER_WAVE])
    summary = study(model, model.replace(b=model.b + moves)).summary()
    assert shares(summary) == pytest.approx({"r1": 0.5, "r2": 0.5})
    tilted = model.replace(A=model.A + 1e-4 * np.column_stack([WAVE, -WAVE, OTHER_WAVE])[..., None])
    result = study(model, tilted)
    slopes = (model.b - 2 * model.A[:, 0] * result.nominal.x) / 14
    effects = (tilted.A - model.A)[..., 0] * slopes
    want = effects.T @ effects.sum(axis=1) / np.sum(effects.sum(axis=1) ** 2)
    assert shares(result.summary()) == pytest.approx(dict(zip(model.row_names, want, strict=True)))


def test_a_widely_varying_number_that_reaches_nothing_hides_nothing():
    model = lx.LinearProgram([2, 2, 50], [[2, 2, 0], [2, 2.02, 0]], [4, 4.02], [4, 4.02])
    sides = model.row_lower + 4e-4 * np.column_stack([WAVE, OTHER_WAVE])
    costs = model.c + np.outer(WAVE, [0, 0, 40])
    summary = study(model, model.replace(c=costs, row_lower=sides, row_upper=sides)).summary()
    assert [(f["kind"], sorted(f["names"])) for f in summary["findings"]] == [
        ("unstable", ["x0", "x1"])
    ]


def test_the_plan_counts_a_scenarios_bounds(engine):
    summary = study(
        shop(), shop(lower=[[1, 1, 1], [1, 2, 1], [0, 0, 0], [1, 1, 1]]), engine=engine
    ).summary()
    assert summary["plan"]["violated"] == 0.25
    assert [(b["name"], b["worst_absolute"]) for b in summary["plan"]["bounds"]] == [("b", 1)]
    fit = lx.Minimax([[1]], [3], inf)
    assert study(fit, fit.replace(bound=[2, 4])).summary()["plan"]["violated"] == 0.5


def test_scenarios_have_names_and_no_confidence_interval(cli, tmp_path):
    (tmp_path / "m.csv").write_text("name,x,sense,rhs\ncost,2,min,\nneed,1,>=,3\nupper,5,,\n")
    table = "scenario,row,column,value\n<b>glut,need,,1\ndrought,need,,6\nusual,need,,3\n"
    (tmp_path / "s.csv").write_text(table)
    _, shown, _ = cli(
        "study", "m.csv", "--scenarios", "s.csv", "--out", "s.zarr", "--report", "r.html"
    )
    summary, page = (
        json.loads(cli("report", "s.zarr", "--json")[1]),
        (tmp_path / "r.html").read_text(),
    )
    assert summary["scenarios"] == [
        {"name": "<b>glut", "status": "optimal", "objective": 2},
        {"name": "drought", "status": "infeasible", "objective": None},
        {"name": "usual", "status": "optimal", "objective": 6},
    ]
    assert "infeasible in 1 of 3 scenarios (drought)" in summary["findings"][0]["text"]
    assert summary["status_intervals"]["infeasible"] == [1 / 3, 1 / 3]
    assert "<b>glut" in shown
    assert "&lt;b&gt;glut" in page
    assert not any(word in text for word in ("interval", "confidence") for text in (shown, page))


def test_names_must_fit_the_scenarios():
    with pytest.raises(ValueError, match="1 names, but there are 2 scenarios"):
        study(shop(), shop(offset=[1, 2]), scenario_names=["one"])
    with pytest.raises(ValueError, match="needs scenarios"):
        lx.study(shop(), scenario_names=["one"])
