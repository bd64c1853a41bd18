import functools
import json

import numpy as np
import pytest
import scipy.optimize
from support import (
    assert_close,
    assert_same_summary,
    awkward_programs,
    failing_model,
    highs,
    inf,
    instances,
)

import lsqlp_xp as lx
from lsqlp_xp.batch.replay.pilot import Pilot
from lsqlp_xp.batch.results import Batch
from lsqlp_xp.kernels import cpu
from lsqlp_xp.kernels.cpu import CpuLauncher
from lsqlp_xp.report.wording import heading
from lsqlp_xp.runs import records
from lsqlp_xp.runs.samples import ranks, sample
from lsqlp_xp.throughput.problems import sparse_program

MODELS = {
    "feed": lambda: lx.example("feed"),
    "packing": lambda: sparse_program(20, 45).replace(offset=7),
    "failing": failing_model,
    "sensor": lambda: lx.example("sensor", "nnls"),
    "minimax": lambda: lx.example("sensor", "chebyshev").replace(bound=13),
}


def study(model, *arguments, **options):
    return lx.study(model, *arguments, device="cpu", **options)


def assert_agrees_with_highs(result):
    status, fun = highs(map(result.instance, range(result.samples)))
    np.testing.assert_array_equal(result.status, status)
    assert_close(result.fun, fun, 1e-8)


@pytest.mark.parametrize("mixed_precision", [False, True])
@pytest.mark.parametrize("name", ["feed", "packing", "failing"])
def test_copies_agree_with_highs(engine, name, mixed_precision):
    result = study(
        MODELS[name](), lx.Noise(5e-3), 150, engine=engine, mixed_precision=mixed_precision
    )
    assert_agrees_with_highs(result)


@pytest.mark.parametrize("seed", range(6))
def test_copies_of_awkward_models_agree_with_highs(engine, seed):
    noise = [
        lx.Noise(0.05, on="A,b,c,bounds", exact=()),
        lx.Noise(absolute=0.02, distribution="normal"),
    ]
    for model in instances(awkward_programs(6, 5, 8, seed, maximize=bool(seed % 2))):
        assert_agrees_with_highs(study(model, noise, 30, seed, engine=engine))


@pytest.mark.parametrize("field", ["core.by_column.slot", "x.nominal_slot", "y.nominal_slot"])
@pytest.mark.parametrize("name", ["packing", "failing"])
def test_the_check_catches_a_broken_short_cut(monkeypatch, name, field):
    want, run_pilot = study(MODELS[name](), lx.Noise(5e-3), 300), Pilot.run

    def spoiled(pilot):
        setup = run_pilot(pilot)
        slots = functools.reduce(dict.get, field.split("."), setup.solve)
        slots[:] = np.roll(slots, 1)
        return setup

    monkeypatch.setattr(Pilot, "run", spoiled)
    got = study(MODELS[name](), lx.Noise(5e-3), 300)
    np.testing.assert_array_equal(got.status, want.status)
    assert_close(got.fun, want.fun, 1e-8)


def test_copies_that_miss_the_core_are_solved_all_the_same(monkeypatch):
    want = study(MODELS["packing"](), lx.Noise(0.05), 300)
    monkeypatch.setattr("lsqlp_xp.batch.replay.pilot.PILOT_ROUNDS", (range(1),))
    assert_close(study(MODELS["packing"](), lx.Noise(0.05), 300).x, want.x, 1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_every_engine_and_library_gives_the_same_study(backend, name):
    got = lx.study(backend.model(MODELS[name]()), lx.Noise(5e-3), 60, engine=backend.engine)
    want = study(
        MODELS[name](), lx.Noise(5e-3), 60, engine="fused" if backend.engine == "array" else "array"
    )
    np.testing.assert_array_equal(got.status, want.status)
    assert_close(got.x[got.status == 0], want.x[want.status == 0], 1e-8)
    assert got.summary()["engine"] == backend.engine
    # Each engine rounds its units in its own way, and those rank the names in a finding.
    ours, theirs = (
        [(f["kind"], set(f["names"])) for f in s.summary()["findings"]] for s in (got, want)
    )
    assert ours == theirs
    for key in ("model", "nominal", "status", "objective", "variables", "plan", "drivers"):
        assert_same_summary(got.summary()[key], want.summary()[key], 1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_chunks_threads_and_length_change_no_copy(engine, name):
    want = study(MODELS[name](), lx.Noise(5e-3), 100, engine=engine, threads=1)
    for options in ({"chunk": 33}, {"threads": 3}, {"samples": 5, "chunk": 1}):
        got = study(MODELS[name](), lx.Noise(5e-3), engine=engine, **{"samples": 100} | options)
        for field in ("status", "fun", "x"):
            np.testing.assert_array_equal(getattr(got, field), getattr(want, field)[: got.samples])
        if got.samples == 100:
            assert_same_summary(got.summary(), want.summary(), 1e-9 * ("chunk" in options))
    assert not np.array_equal(study(MODELS[name](), lx.Noise(5e-3), 5, seed=1).fun, want.fun[:5])


@pytest.mark.parametrize(("name", "width"), [("failing", 5e-3), ("packing", 1e-2), ("feed", 1e-9)])
def test_the_statistics_are_those_of_the_copies(engine, name, width):
    result = study(MODELS[name](), lx.Noise(width), 700, engine=engine, chunk=300)
    summary, x, fun = result.summary(), result.x[result.status == 0], result.fun[result.status == 0]
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert list(summary["status"].values()) == np.bincount(result.status, minlength=6).tolist()
    assert (
        list(summary["objective"]["quantiles"].values())
        == np.quantile(fun, [0.05, 0.5, 0.95]).tolist()
    )
    assert summary["objective"]["std"] == pytest.approx(np.std(fun - fun[0], ddof=1), rel=1e-9)
    table = result.to_pandas()
    np.testing.assert_allclose(table["std"], np.std(x - x[0], axis=0, ddof=1), rtol=1e-6)
    np.testing.assert_allclose(table["mean"], x.mean(axis=0), rtol=1e-12, atol=1e-15)
    np.testing.assert_array_equal([table["min"], table["max"]], [x.min(axis=0), x.max(axis=0)])
    np.testing.assert_array_equal(table["in_use"], (x > 1e-9).mean(axis=0))
    copies = list(map(result.instance, range(700)))
    z = np.array([copy.A @ result.nominal.x for copy in copies])
    excess = np.maximum([c.row_lower for c in copies] - z, z - [c.row_upper for c in copies])
    if width > 1e-6:
        assert summary["plan"]["violated"] == (excess > 1e-7).any(axis=1).mean()
        for row in summary["plan"]["rows"]:
            own = excess[:, result.model.row_names.index(row["name"])]
            assert (row["share"], row["worst_absolute"]) == pytest.approx(
                ((own > 1e-7).mean(), own.max())
            )


@pytest.mark.parametrize("kind", ["normal", "ties", "constant", "wide"])
@pytest.mark.parametrize(
    ("room", "probed", "sigmas"),
    [(256, 100, 3.5), (5000, 100, 3.5), (5000, 100, 0), (5000, 5000, 0)],
)
def test_quantiles_are_exact_in_memory_and_beyond_it(
    monkeypatch, kind, engine, room, probed, sigmas
):
    if engine == "array":
        monkeypatch.setattr(cpu, "native", None)
    for module in (sample, ranks):
        monkeypatch.setattr(module, "FITS_IN_MEMORY", room)
    monkeypatch.setattr(ranks, "BINS", 16)
    monkeypatch.setattr(sample, "PIECE_LENGTH", 300)
    monkeypatch.setattr(sample, "SUBSAMPLE_SIZE", probed)
    monkeypatch.setattr(ranks, "SIGMAS", sigmas)  # at 0 most brackets miss
    rng = np.random.default_rng(0)
    v = rng.standard_normal(5000)
    fun = {
        "normal": 1e9 + v,
        "ties": np.round(v),
        "constant": 0 * v + 3,
        "wide": v * 10.0 ** (20 * v[::-1]),
    }[kind]
    status, memory = rng.choice(np.int8([0, 0, 4]), 5000), records.InMemory(0)
    for part in np.split(np.arange(5000), [700, 701]):
        memory.append(Batch(status[part], fun[part], np.empty((0, 0)), None, "", ""))
    objectives, shares = (
        sample.Sample.of_objectives(memory, 5000, np.sum(status == 0)),
        [0, 0.05, 0.5, 0.777, 1],
    )
    assert objectives.quantiles(shares) == np.quantile(fun[status == 0], shares).tolist()
    assert objectives.std == pytest.approx(np.std(fun[status == 0], ddof=1), rel=1e-6)
    solved = np.sort(fun[status == 0])
    for some in np.split(rng.integers(len(solved), size=60), 6):
        np.testing.assert_array_equal(objectives.order_statistics(some), solved[some])
    for sense in (1.0, -1.0):
        excess = sense * (solved - solved[900])
        assert objectives.count_beyond(solved[900], sense) == np.sum(excess > 0)
        assert objectives.sum_beyond(solved[900], sense) == pytest.approx(excess[excess > 0].sum())


def test_studies_of_fits_and_of_the_least_squares_method(engine):
    result = study(
        lx.example("sensor", "nnls").replace(lower=0), lx.Noise(0.01, on="b"), 20, engine=engine
    )
    assert_close(
        result.x, [scipy.optimize.nnls(c.A, c.b)[0] for c in map(result.instance, range(20))], 1e-9
    )
    for options in ({"method": "least-squares"}, {"epsilon": 1e-4}, {"objective_bound": 0}):
        result = study(lx.example("feed"), samples=10, engine=engine, **options)
        assert not result.status.any()
        assert_close(result.x, [lx.solve(result.instance(i), **options).x for i in range(10)], 1e-6)


def test_scenarios_in_place_of_noise(engine):
    model = lx.LinearProgram([2, 3], [[1, 1]], 4, upper=5)
    result = study(
        model, scenarios=model.replace(row_lower=[[3], [7], [11], [np.nan]]), engine=engine, chunk=3
    )
    assert result.status.tolist() == [0, 0, 2, 5]
    assert_close(result.fun, [6, 16, np.nan, np.nan], 1e-15)
    assert result.instance(1).row_lower.tolist() == [7]
    assert [f["kind"] for f in result.summary()["findings"]][:2] == ["infeasible", "unchecked"]


def test_keep_and_instance():
    result = study(lx.example("feed"), samples=50, keep=7, chunk=4)
    assert result.x.shape == (7, 9)
    assert len(study(lx.example("feed"), samples=2000, keep=0).summary()["plans"]) == 2
    with pytest.raises(IndexError, match="no copy 50"):
        result.instance(50)


def test_until_stops_at_a_copy_that_depends_on_nothing_else():
    stops = [
        study(failing_model(), samples=10**9, until=0.02, **o)
        for o in ({}, {"chunk": 777, "threads": 2})
    ]
    assert 1024 < stops[0].samples == stops[1].samples < 20_000
    assert 0.01 < stops[0].summary()["precision"] <= 0.02
    assert not stops[0].summary()["partial"]
    capped = study(failing_model(), samples=3000, until=1e-4).summary()
    assert capped["samples"] == 3000
    assert capped["precision"] > 1e-4


@pytest.mark.parametrize(
    "model",
    [
        lx.LinearProgram([2], np.ones((0, 1)), lower=3),
        lx.LinearProgram(np.ones(0), np.ones((1, 0)), -2, 3),
        lx.LinearProgram([2], [[2]], 1, inf, 3, 2),
        lx.LinearProgram([-2], [[2]], 2),
        lx.LeastSquares(np.ones((2, 0)), [1, 2]),
        lx.LeastSquares([[2, 3]], [1], 1, 0),
        lx.Minimax([[0, 0]], [2]),
    ],
    ids=repr,
)
def test_odd_models_get_a_summary_and_a_page(engine, model):
    result = study(model, samples=3, engine=engine)
    assert result.status.tolist() == [lx.solve(model).status] * 3
    assert json.dumps(result.summary(), allow_nan=False)
    assert heading(result.summary()["findings"][0]) in repr(result)
    assert "<h1>" in result.to_html()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples must be"),
        ({"samples": 1e13}, "out="),
        ({"seed": -1}, "seed must be"),
        ({"noise": 0.01}, "noise must be a Noise"),
        ({"device": "gpu"}, "device must be"),
        ({"resume": True}, "need a store"),
        ({"until": 0}, "until must be"),
        ({"scenarios": lx.LinearProgram([1], [[1]])}, "batch of models like"),
        ({"model": "feed.mps"}, "lsqlp_xp.read"),
        ({"model": lx.LinearProgram([[2], [3]], [[1]])}, "scenarios="),
        ({"model": lx.LinearProgram([2], [[np.nan]])}, r"A\[0, 0\] is nan"),
    ],
)
def test_malformed_calls(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lx.study(**{"model": lx.example("feed")} | options)


def test_the_summary_is_worked_out_once_and_repr_solves_nothing(monkeypatch):
    result = study(lx.example("feed"), lx.Noise(0.02), 300)
    launched, launch = [], CpuLauncher.launch

    def noted(launcher, kernel, *rest):
        if kernel != "Sums":  # which only adds up the objectives
            launched.append(kernel)
        launch(launcher, kernel, *rest)

    monkeypatch.setattr(CpuLauncher, "launch", noted)
    moving = np.array(result.model.column_names)[np.nanstd(result.x, axis=0) > 0]
    assert len(moving) > 4
    assert all(name in repr(result) for name in moving)
    assert "300 copies under 2% uniform noise" in repr(result)
    assert not launched

    tied = lx.study(lx.LinearProgram([2, 2], [[3, 3]], 5), samples=50, device="cpu")
    launched.clear()
    assert "not unique" not in repr(tied)
    assert not launched
    assert "not unique" in str(tied)
    assert "Lp" in launched
    launched.clear()
    tied.summary()["findings"].clear()
    assert tied.summary()["findings"]
    assert repr(tied) == str(tied)
    assert not launched
    page = tied.to_html()  # which prices safety, once
    assert "not unique" in page
    launched.clear()
    assert tied.to_html() == page
    assert not launched
