import numpy as np
import pytest
from plans import FACTORY_OUTPUTS, P, factory, merit_order
from scipy import stats
from support import assert_same_summary

import lsqlp_xp as lx
from lsqlp_xp.batch.prepared import PreparedSolver


def run(samples, *more, **options):
    model, parameters = factory()
    wages = P("wages", stats.gamma(50, scale=0.02)).scales("c", columns="overtime_*")
    usual = {
        "correlation": {("demand", "wages"): 0.4},
        "sampling": "sobol",
        "outputs": FACTORY_OUTPUTS,
        "commit": "make_*_q1",
        "threshold": 5e4,
    }
    stated = [*parameters, wages, lx.Noise(1e-3, on="A"), *more]
    return lx.study(model, stated, samples, device="cpu", **usual | options)


def assert_same_copies(got, want):
    for name in ("status", "fun", "x", "inputs", "outputs", "regret"):
        np.testing.assert_equal(getattr(got, name), getattr(want, name))
    np.testing.assert_allclose(got.instance(-1).c, want.instance(-1).c, 1e-15)
    assert_same_summary(got.summary(), want.summary(), 1e-9)


def test_saved_resumed_and_loaded(tmp_path):
    path = tmp_path / "run.zarr"
    assert_same_copies(run(300, out=path), run(300))
    assert_same_copies(run(1000, out=path, resume=True), run(1000))
    assert_same_copies(lx.load(path), run(1000))
    assert "fixed today" in lx.load(path).to_html()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"correlation": None}, "correlation"),
        ({"sampling": "random"}, "sampling"),
        ({"outputs": None}, "outputs"),
        ({"commit": "make_*_q2"}, "commit"),
    ],
)
def test_another_study_is_not_resumed(change, words, tmp_path):
    run(20, out=tmp_path / "run.zarr")
    with pytest.raises(ValueError, match=f"another study.*{words}"):
        run(40, out=tmp_path / "run.zarr", resume=True, **change)


def test_a_resumed_commitment_solves_each_copy_twice_and_no_more(tmp_path, monkeypatch):
    run(100, out=tmp_path / "run.zarr")
    solved = []
    solve = PreparedSolver.solve
    monkeypatch.setattr(
        PreparedSolver, "solve", lambda *a, **k: solved.extend(a[1]) or solve(*a, **k)
    )
    run(300, out=tmp_path / "run.zarr", resume=True)
    assert sorted(solved) == sorted(2 * list(range(100, 300)))


@pytest.mark.parametrize(("power", "is_declared"), [(1, True), (1, False), (-1, False)])
def test_a_builders_study_opens_without_the_builder(power, is_declared, tmp_path):
    def study(samples, size=50, **options):
        def builder(p=1):
            return merit_order(50 + size * (p**power - 1))

        given = lx.polynomial(builder) if is_declared else builder
        return lx.study(given, P("p", "uniform(1, 2)"), samples, device="cpu", **options)

    path = tmp_path / "run.zarr"
    study(100, out=path)
    study(200, out=path, resume=True)
    assert_same_copies(lx.load(path), study(200))
    with pytest.raises(ValueError, match="in another way"):
        study(300, 40, out=path, resume=True)
    assert lx.load(path).samples == 200


def plant(demand=100.0, cap=np.inf):
    return lx.LinearProgram([5], [[1]], row_upper=min(demand, cap), maximize=True)


def test_an_extended_study_sees_a_cap_in_the_tail_and_keeps_its_settings(tmp_path):
    options = {"noise": P("demand", "normal(100, 10)"), "out": tmp_path / "run.zarr"}
    first = lx.study(lambda demand=100: plant(demand, 130), samples=50, **options, keep=7, tail=0.2)
    assert first.inputs["demand"].max() < 130
    study = lx.study(lambda demand=100: plant(demand, 130), samples=3000, resume=True, **options)
    assert study.inputs["demand"].max() > 130
    assert study.fun == pytest.approx(5 * np.minimum(study.inputs["demand"], 130))
    assert (len(study.x), study.summary()["risk"]["tail"]) == (7, 0.2)


@pytest.mark.parametrize("was_declared", [False, True])
def test_a_builder_that_changed_for_a_few_copies_is_not_resumed(was_declared, tmp_path):
    options = {"noise": P("demand", "normal(100, 10)"), "out": tmp_path / "run.zarr"}
    first = lx.study(lx.polynomial(plant) if was_declared else plant, samples=3000, **options)
    assert first.inputs["demand"][:64].max() < 130 < first.inputs["demand"].max()
    with pytest.raises(ValueError, match="cannot be resumed"):
        lx.study(lambda demand=100: plant(demand, 130), samples=4000, resume=True, **options)
    assert lx.load(options["out"]).samples == 3000


def test_the_guard_on_memory_counts_the_parameters():
    parameters = [P(f"p{k}", "uniform(0, 1)").adds("offset") for k in range(50)]
    with pytest.raises(ValueError, match=r"would not fit in memory.*40\.9 GB.*out="):
        lx.study(merit_order(), parameters, 10**8)


def test_a_latin_hypercube_cannot_grow(tmp_path):
    run(20, sampling="latin", out=tmp_path / "run.zarr")
    assert run(None, sampling="latin", out=tmp_path / "run.zarr", resume=True).samples == 20
    with pytest.raises(ValueError, match="cannot grow"):
        run(40, sampling="latin", out=tmp_path / "run.zarr", resume=True)
