"""Studies of programs past 2,000 rows."""

import numpy as np
import pytest
import scipy.sparse
from support import (
    assert_close,
    assert_same,
    assert_same_summary,
    highs,
    inf,
    launches_of,
    supply_plan,
)

import lsqlp_xp as lx
from lsqlp_xp.batch.replay import large
from lsqlp_xp.batch.replay.solver import ReplaySolver
from lsqlp_xp.kernels.cpu import CpuLauncher
from lsqlp_xp.uncertainty.tables import read_scenarios

NARROW = lx.Noise(1e-3, on="b,c")


def study(noise=NARROW, samples=150, model=None, **options):
    return lx.study(model or supply_plan(520), noise, samples, device="cpu", **options)


def with_rows(model, rows, lower, upper, names):
    return model.replace(
        A=scipy.sparse.vstack([model.A, rows]),
        row_lower=np.append(model.row_lower, lower),
        row_upper=np.append(model.row_upper, upper),
        row_names=model.row_names + names,
    )


@pytest.mark.parametrize(
    "noise",
    [NARROW, lx.Noise(3e-3, exact=()), lx.Noise(absolute=30, rows="demand(7)", on="b")],
    ids=["b and c", "A too", "infeasible"],
)
def test_copies_agree_with_highs(noise):
    result = study(noise)
    chosen = range(0, 150, 5)
    status, fun = highs(map(result.instance, chosen))
    np.testing.assert_array_equal(result.status[chosen], status)
    assert_close(result.fun[chosen], fun, 1e-8)
    table, x = result.to_pandas(), result.x[result.status == 0]
    assert_close(table["mean"].to_numpy(), x.mean(axis=0), 1e-12)
    assert_close(table["std"].to_numpy(), x.std(axis=0, ddof=1), 1e-9)


def test_the_pilot_takes_the_core_only_where_it_pays():
    assert "Study" in launches_of(CpuLauncher, study)
    assert "Pilot" not in launches_of(CpuLauncher, lambda: study(samples=60))
    assert "Study" not in launches_of(CpuLauncher, lambda: study(lx.Noise(0.5, on="b,c"), 70))


def test_both_ways_give_the_same_study(monkeypatch):
    got = study(lx.Noise(5e-3, on="b,c"), 400)
    monkeypatch.setattr(large, "setup_of", lambda *_: None)
    want = study(lx.Noise(5e-3, on="b,c"), 400)
    assert_close(got.x, want.x, 1e-9)
    for key in ("status", "plans", "plan", "variables"):
        assert_same_summary(got.summary()[key], want.summary()[key], 1e-7)


def test_chunks_threads_and_length_change_no_copy():
    want = study(threads=1)
    for options in ({"chunk": 37}, {"threads": 3}, {"samples": 20}, {"samples": 70}):
        got = study(**options)
        np.testing.assert_array_equal(got.x, want.x[: got.samples])


def test_a_large_study_is_saved_sparse_and_resumed(tmp_path):
    out = tmp_path / "run.zarr"
    study(samples=100, out=out, chunk=50)
    assert (out / "model/A_value").is_dir()
    study(out=out, resume=True, chunk=50)
    assert_same(lx.load(out), study(chunk=50))
    A = supply_plan(520).matrix.tolil()
    A[3, 900] = 2.5
    with pytest.raises(ValueError, match=r"A\[3, 900\] = 0.0, not 2.5"):
        study(model=supply_plan(520).replace(A=A), out=out, resume=True)


def test_a_store_keeps_the_meaning_of_its_counts(tmp_path, monkeypatch):
    want = study(model=lx.example("feed"), out=tmp_path / "run.zarr").summary()
    monkeypatch.setattr("lsqlp_xp.runs.job.monitored_constraints", None)
    assert lx.load(tmp_path / "run.zarr").summary() == want


def test_scenarios_of_a_large_model(tmp_path):
    model = supply_plan(520)
    lines = ["a,demand(3),dear(9),0.5", "a,,cheap(4),9", "b,cheap-top(3),cheap(3),7"]
    (tmp_path / "cases.csv").write_text("\n".join(["scenario,row,column,value", *lines]))
    result = study(read_scenarios(tmp_path / "cases.csv", model), None)
    first, second = map(result.instance, range(2))
    assert (first.A[3, 529], first.c[4], first.A[523, 3]) == (0.5, 9, 2)
    assert (second.A[3, 529], second.c[4], second.A[523, 3]) == (0, model.c[4], 7)
    assert_close(result.fun, highs([first, second])[1], 1e-9)

    batch = first.replace(c=model.c * np.random.default_rng(0).uniform(1, 1.002, (200, 1560)))
    assert_close(study(None, None, scenarios=batch).fun, lx.solve(batch).fun, 1e-10)


def test_findings_at_this_size():
    model = supply_plan(520)
    A = model.matrix.tocsr()
    side = model.row_lower[2] + model.row_lower[3]
    dependent = with_rows(model, A[[2]] + A[[3]], side, side, ["total"])
    first = study(model=dependent, samples=5).summary()["findings"][0]
    assert (first["kind"], set(first["names"])) == (
        "structure",
        {"total", "demand(2)", "demand(3)"},
    )

    both = A[[520]] + A[[1040]]
    split = with_rows(
        model, scipy.sparse.vstack([both, both]), [15, -inf], [inf, 15.001], ["lo", "hi"]
    )
    assert study(model=split, samples=5).summary()["findings"][0]["names"] == ["lo", "hi"]


def test_findings_say_when_they_were_cut_short(monkeypatch):
    model = supply_plan(520)
    flat = model.replace(c=np.repeat([3.0, 3.0, 9.0], 520))  # either plant will do
    summary = study(lx.Noise(on="b"), 5, flat).summary()
    assert "tie" in [finding["kind"] for finding in summary["findings"]]
    assert any("other optima was cut short" in note for note in summary["notes"])
    monkeypatch.setattr("lsqlp_xp.findings.ties.LEAST_PIVOTS", 5000)
    assert not study(lx.Noise(on="b"), 5, flat).summary()["notes"]

    monkeypatch.setattr("lsqlp_xp.findings.structure.MOST_DENSE_BLOCK_ENTRIES", 1)
    side = model.row_lower[2]
    twice = with_rows(model, model.matrix[[2]], side, side, ["again"])
    assert any("rank" in note for note in study(model=twice, samples=5).summary()["notes"])


def test_long_lists_show_their_top_and_their_families():
    result = study(samples=20, model=supply_plan(700))
    for shown in (result.to_text(details=True), result.to_html()):
        assert all(f"{family}(…)" in shown for family in ("cheap", "dear", "stock"))
    assert "demand(…)" in result.to_text(details=True)
    assert "the first 300 of 2,100" in result.to_html()
    assert len(result.summary()["variables"]) == 2100


def test_protect_at_this_size():
    model = supply_plan(520)
    noise = lx.Noise(0.02, rows="cheap-top*")
    plan = lx.protect(model, noise, samples=50)
    rows = np.repeat([0, 1, 0, 0], 520)
    worst = model.replace(
        A=scipy.sparse.diags_array(1 + 0.02 * rows) @ model.A,
        row_upper=model.row_upper * (1 - 0.02 * rows),
    )
    assert (plan.violated, plan.price > 0) == (0, True)
    assert_close(plan.fun, highs([worst])[1][0], 1e-9)


def test_a_wide_program_of_few_rows_keeps_its_replay_under_parameters_and_noise(monkeypatch):
    replayed, solve = [], ReplaySolver.solve
    monkeypatch.setattr(ReplaySolver, "solve", lambda *a, **k: replayed.append(1) or solve(*a, **k))
    model = supply_plan(112)  # Its 448 rows and 336 columns get 40 more columns.
    wide = lx.LinearProgram(
        np.append(model.c, np.full(40, 50)),
        scipy.sparse.hstack([model.matrix, scipy.sparse.eye_array(448, 40)]),
        model.row_lower,
        model.row_upper,
    )
    price = lx.Parameter("price", "uniform(0.9, 1.1)").scales("c", columns=range(112))
    study = lx.study(wide, [price, lx.Noise(1e-3)], 200, device="cpu")
    assert replayed
    for i in range(0, 200, 40):
        assert study.fun[i] == pytest.approx(lx.solve(study.instance(i)).fun, 1e-10)
