"""Studies of fits in the study kernel, against cold solves and the array engine."""

import numpy as np
import pytest
import scipy.optimize
from support import assert_close, assert_same_summary, launches_of

import lsqlp_xp as lx
from lsqlp_xp.batch.replay.solver import ReplaySolver
from lsqlp_xp.kernels import cpu


def fit(m, n, lower=0, upper=None):
    rng = np.random.default_rng([m, n])
    return lx.LeastSquares(rng.standard_normal((m, n)), rng.standard_normal(m), lower, upper)


def with_heavy_row():
    model = fit(12, 5)
    model.A[0], model.b[0] = 1e8, 1e8
    return model


DECAYS = np.exp(-np.linspace(1, 30, 40)[:, None] / np.geomspace(1, 200, 60))
EXACT = fit(9, 4)
CASES = {
    "few changes": (fit(30, 9), lx.Noise(1e-3), {}),
    "many changes": (fit(11, 9, -0.2, 0.3), lx.Noise(0.5), {}),
    "one matrix": (fit(30, 9), lx.Noise(0.3, on="b"), {}),
    "one square matrix": (fit(5, 5), lx.Noise(0.3, on="b"), {}),
    "crossing bounds": (fit(8, 3, 0.1, 0.11), lx.Noise(0.1, on="b,bounds"), {}),
    "wide": (fit(4, 9, 0, 0.1), lx.Noise(0.01), {}),
    "ridge": (fit(4, 9), lx.Noise(0.1), {"epsilon": 0.1}),
    "ridge on one matrix": (fit(9, 4), lx.Noise(0.1, on="b"), {"epsilon": 2}),
    "many columns": (fit(90, 66), lx.Noise(0.01), {}),
    "low rank": (
        lx.LeastSquares(DECAYS, DECAYS[:, 9] + DECAYS[:, 40], 0),
        lx.Noise(0.01, on="b"),
        {},
    ),
    "heavy row": (with_heavy_row(), lx.Noise(0.01), {}),
    "exact": (EXACT.replace(b=EXACT.A[:, 0]), lx.Noise(1e-15, on="b"), {}),
    "tiny": (EXACT.replace(A=EXACT.A * 1e-170, b=EXACT.b * 1e-170), lx.Noise(0.3), {}),
    "parameter": (fit(9, 4), lx.Parameter("gain", "uniform(-1, 2)").scales("b", rows="r[1-4]"), {}),
}


def study(*arguments, **options):
    return lx.study(*arguments, device="cpu", **options)


@pytest.mark.parametrize(("model", "noise", "options"), CASES.values(), ids=CASES)
def test_each_answer_is_that_of_a_cold_solve(model, noise, options):
    found = []
    launches = launches_of(
        cpu.CpuLauncher, lambda: found.append(study(model, noise, 70, **options))
    )
    assert "FitStudy" in launches
    (result,) = found
    cold = [lx.solve(result.instance(i), **options) for i in range(70)]
    assert result.status.tolist() == [own.status for own in cold]
    assert set(result.status) <= {0, 2}
    size = np.linalg.norm(model.b / np.abs(model.b).max()) * np.abs(model.b).max()
    assert_close(result.fun / size, [own.fun / size for own in cold], 1e-12)
    if model.A is not DECAYS:  # whose x is too ill-conditioned to compare
        assert_close(result.x, [own.x for own in cold], 1e-7)


@pytest.mark.parametrize("name", ["many changes", "crossing bounds", "ridge", "parameter"])
def test_the_statistics_are_those_of_ordinary_batches(name):
    model, noise, options = CASES[name]
    options = options | {"outputs": {"sum": lx.Total("x*"), "fitted": lx.Activity("r1")}}
    got, want = (study(model, noise, 300, engine=e, **options) for e in ("fused", "array"))
    assert_close(got.outputs["fitted"], want.outputs["fitted"], 1e-11)
    for key in ("status", "objective", "variables", "plan", "outputs"):
        assert_same_summary(got.summary()[key], want.summary()[key], 1e-9)


def test_against_scipy_with_no_help_from_ordinary_batches(monkeypatch):
    monkeypatch.delattr(ReplaySolver, "fallback")
    result = study(fit(64, 16), lx.Noise(0.2), 200)
    want = [scipy.optimize.nnls(own.A, own.b)[0] for own in map(result.instance, range(200))]
    assert_close(result.x, want, 1e-13)


def test_no_copy_depends_on_the_chunks_or_threads():
    model, noise, _ = CASES["many changes"]
    got, want = study(model, noise, 500, chunk=37, threads=3), study(model, noise, 500, threads=1)
    np.testing.assert_array_equal(got.x, want.x)
    np.testing.assert_array_equal(got.fun, want.fun)


def test_scenarios_with_a_bad_one():
    model = fit(9, 4)
    rng = np.random.default_rng(0)
    batch = model.replace(A=model.A + rng.normal(0, 0.5, (11, 9, 4)), b=np.tile(model.b, (11, 1)))
    batch.A[2, 0, 0] = np.nan
    batch.A[5, :, 1] = 0
    batch.b[7] = 0
    got, want = study(model, scenarios=batch), lx.solve(batch)
    assert got.status.tolist() == want.status.tolist() == [0, 0, 5] + [0] * 8
    assert_close(got.fun, want.fun, 1e-13)
