import numpy as np
import pytest
from plans import FACTORY_OUTPUTS, P, factory, merit_order
from scipy import stats
from support import assert_same_summary

import lsqlp_xp as lx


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


@pytest.mark.parametrize("power", [1, -1])
def test_a_builders_study_opens_without_the_builder(power, tmp_path):
    def study(samples, size=50, **options):
        parameter = P("p", "uniform(1, 2)")
        return lx.study(
            lambda p=1: merit_order(50 + size * (p**power - 1)),
            parameter,
            samples,
            device="cpu",
            **options,
        )

    path = tmp_path / "run.zarr"
    study(100, out=path)
    study(200, out=path, resume=True)
    assert_same_copies(lx.load(path), study(200))
    with pytest.raises(ValueError, match="in another way"):
        study(300, 40, out=path, resume=True)
    assert lx.load(path).samples == 200


def test_a_latin_hypercube_cannot_grow(tmp_path):
    run(20, sampling="latin", out=tmp_path / "run.zarr")
    assert run(None, sampling="latin", out=tmp_path / "run.zarr", resume=True).samples == 20
    with pytest.raises(ValueError, match="cannot grow"):
        run(40, sampling="latin", out=tmp_path / "run.zarr", resume=True)
