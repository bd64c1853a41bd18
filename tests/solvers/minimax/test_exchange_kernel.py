"""The exchange method's kernel, its check, and the studies that run on it."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest
from minimax_problems import (
    even_functions,
    fits_of,
    gaps,
    nearly_perfect,
    random_fits,
    unlike_units,
    whole_numbers,
)
from support import ROOT, as_batch, assert_close, assert_same_summary, instances, launches_of

import lsqlp_xp as lx
from lsqlp_xp.batch.replay.solver import ReplaySolver
from lsqlp_xp.kernels import cpu
from lsqlp_xp.solvers.base.instances import MinimaxFits
from lsqlp_xp.solvers.fit.check import judge_minimax
from lsqlp_xp.solvers.methods import minimax

inf = np.inf


@pytest.fixture
def kernel_only(monkeypatch):
    monkeypatch.delattr(minimax, "_by_simplex")


def one_fit(m, n, **options):
    return instances(fits_of(random_fits, 1, m, n, **options))[0]


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("kind", [random_fits, even_functions, unlike_units, whole_numbers])
def test_the_kernel_settles_tall_fits_by_itself(kernel_only, kind, bounded):
    batch = fits_of(kind, 6, 37, 7, bounded=bounded, seed=1)
    solution = lx.solve(batch)
    assert not solution.status.any()
    assert gaps(batch, solution).max() < 2
    assert not lx.solve(batch, solution).nit.any()


@pytest.mark.parametrize("shape", [(2, 1), (9, 8), (130, 3), (300, 48)], ids=str)
def test_the_kernel_agrees_with_the_simplex(shape, monkeypatch):
    """The largest takes enough exchanges for the inverse to be computed anew."""
    batch = fits_of(random_fits, 4, *shape, bounded=True)
    batch.bound[:2] = inf
    with monkeypatch.context() as patch:
        patch.setattr(minimax, "is_tall", lambda _: False)
        want = lx.solve(batch)
    monkeypatch.delattr(minimax, "_by_simplex")
    assert_close(lx.solve(batch).x, want.x, 1e-11)
    assert not lx.solve(batch, want).nit.any()


@pytest.mark.parametrize("bounded", [False, True])
def test_any_reference_is_a_start(kernel_only, bounded):
    """The starts have bounds that do not exist, held variables and dependent rows."""
    batch = fits_of(whole_numbers, 40, 12, 4, bounded=bounded)
    other = fits_of(random_fits, 40, 12, 4, bounded=True, seed=2)
    other.A[::3, :, 1] = 0
    other.b[::4] = 0
    assert_close(lx.solve(batch, lx.solve(other)).fun, lx.solve(batch).fun, 1e-14)


def test_a_variable_that_the_data_leave_open_stays_at_the_centre(kernel_only):
    solution = lx.chebyshev([[1, 0], [1, 0], [1, 0]], [1, 3, 2], center=[7, 0.3])
    assert (solution.fun, *solution.x) == (1, 2, 0.3)


def test_float32_gets_the_rounded_optimum(kernel_only):
    A, b = (v.astype("float32") for v in random_fits(np.random.default_rng(0), 20, 30, 5))
    solution = lx.chebyshev(A, b)
    assert solution.x.dtype == solution.fun.dtype == np.float32
    assert_close(solution.x, lx.chebyshev(A.astype(float), b.astype(float)).x, 1e-7)


def test_the_simplex_takes_what_the_kernel_leaves():
    batch = fits_of(random_fits, 8, 9, 3, bounded=True)
    want = lx.solve(batch)
    batch.A[0, 1, 2], batch.b[1, 8], batch.center[2, 0] = np.nan, inf, np.nan
    batch.bound[3:5] = -1, np.nan
    got = lx.solve(batch)
    assert got.status.tolist() == lx.solve(batch, engine="array").status.tolist()
    assert got.status[[0, 1, 3, 5]].tolist() == [5, 5, 2, 0]
    assert got.status[:5].all()
    np.testing.assert_array_equal(got.x[5:], want.x[5:])
    assert lx.solve(one_fit(40, 6), maxiter=2).status == 1


def test_the_kernel_refines_a_fit_that_is_not_tall(monkeypatch):
    monkeypatch.setattr(minimax, "is_tall", lambda _: False)
    monkeypatch.setattr(minimax, "exchange", lambda *_, **__: pytest.fail("the kernel gave up"))
    batch = fits_of(nearly_perfect, 20, 16, 5)
    batch = batch.replace(A=batch.A[:10], b=batch.b[:10])
    assert gaps(batch, lx.solve(batch)).max() < 2


@pytest.fixture(scope="module")
def judge_in_kernel(tmp_path_factory):
    built = tmp_path_factory.mktemp("minimax") / "check.so"
    flags = ["-std=c++17", "-shared", "-fPIC", f"-I{ROOT / 'lsqlp_xp/kernels/src'}"]
    source = Path(__file__).with_name("check_harness.cpp")
    subprocess.run(["g++", *flags, source, "-o", built], check=True)
    judge = ctypes.CDLL(str(built)).judge
    judge.restype = ctypes.c_double

    def run(model, x, level, weights):
        given = (np.c_[model.A, model.b].T, model.center, x, weights)
        arrays = [np.array(v, float, order="C") for v in given]
        numbers = map(ctypes.c_double, (float(model.bound), level))
        return judge(*model.shape, *(v.ctypes for v in arrays), *numbers)

    return run


@pytest.mark.parametrize(
    ("x", "level", "weights", "bound", "is_right"),
    [
        (2, 1, [-1, 1, 0], inf, True),
        (0.75, 2.25, [0, 1, 0], 0.5, True),
        (2.1, 1, [-1, 1, 0], inf, False),  # A residual passes the level.
        (2, 0.5, [0, 0, 1], inf, False),  # Those that do so have no weight.
        (2.1, 1.1, [-1, 1, 0], inf, False),  # A weighted one is under it.
        (2, 1, [1, -1, 0], inf, False),  # The weights have the wrong signs.
        (2.1, 1.1, [-1, 0, 0], inf, False),  # x could move.
        (0.5, 2.5, [0, 1, 0], 0.5, False),  # x could move up to its bound.
        (2.1, 1.1, [0, 0, 0], inf, False),  # There is no proof.
        (2, 0, [0, 0, 0], inf, False),  # The fit is not perfect.
        (2, 1, [-1, 1, 0], 0.5, False),  # x is out of bounds.
        (-0.25, 3.25, [0, 1, 0], 0.5, False),  # x is on the wrong bound.
        (np.nan, 1, [-1, 1, 0], inf, False),
        (2, np.nan, [-1, 1, 0], inf, False),
        (2, inf, [-1, 1, 0], inf, False),
    ],
)
def test_the_check_refuses_a_wrong_answer(judge_in_kernel, x, level, weights, bound, is_right):
    model = lx.Minimax([[1], [1], [1]], [1, 3, 2], bound, [0.25])
    error = judge_in_kernel(model, [x], level, weights)
    assert error == 0 if is_right else error > 1e-3
    with np.errstate(all="ignore"):
        answer = (np.array([v], float) for v in ([x], level, weights))
        assert judge_minimax(MinimaxFits.of(as_batch(model)), *answer).error == pytest.approx(error)


YEARS = np.arange(1990.0, 2015)
STUDIES = {
    "few exchanges": (one_fit(41, 6), lx.Noise(1e-3)),
    "many exchanges": (one_fit(20, 5), lx.Noise(0.5)),
    "one matrix": (one_fit(30, 4), lx.Noise(0.2, on="b")),
    "bounded": (one_fit(20, 5).replace(bound=0.15, center=np.linspace(0, 0.1, 5)), lx.Noise(0.3)),
    "parameter": (one_fit(9, 3), lx.Parameter("gain", "uniform(-1, 2)").scales("b", rows="r[1-4]")),
    "a tie": (instances(fits_of(even_functions, 1, 21, 5))[0], lx.Noise(1e-13)),
    "ill-conditioned": (lx.Minimax(np.vander(YEARS, 4), np.sin(YEARS / 5)), lx.Noise(1e-13)),
}


def study(*arguments, **options):
    return lx.study(*arguments, device="cpu", **options)


@pytest.mark.parametrize(("model", "noise"), STUDIES.values(), ids=STUDIES)
def test_each_copy_is_as_accurate_as_a_cold_solve(model, noise, monkeypatch):
    monkeypatch.delattr(ReplaySolver, "fallback")
    found = []
    launches = launches_of(cpu.CpuLauncher, lambda: found.append(study(model, noise, 45)))
    assert "MinimaxStudy" in launches
    cold = [lx.solve(found[0].instance(k)) for k in range(45)]
    assert not found[0].status.any()
    np.testing.assert_allclose(found[0].x, [own.x for own in cold], 1e-13, 1e-14)
    np.testing.assert_allclose(found[0].fun, [own.fun for own in cold], 1e-12)


@pytest.mark.parametrize("name", ["bounded", "parameter"])
def test_the_statistics_are_those_of_ordinary_batches(name):
    outputs = {"sum": lx.Total("x*"), "fitted": lx.Activity("r1")}
    got, want = (study(*STUDIES[name], 150, engine=e, outputs=outputs) for e in ("fused", "array"))
    assert_close(got.outputs["fitted"], want.outputs["fitted"], 1e-11)
    for key in ("status", "objective", "variables", "plan", "outputs"):
        assert_same_summary(got.summary()[key], want.summary()[key], 1e-9)


def test_no_copy_depends_on_the_chunks_or_threads():
    given = (*STUDIES["many exchanges"], 500)
    got, want = study(*given, chunk=37, threads=3), study(*given, threads=1)
    np.testing.assert_array_equal(got.x, want.x)
    np.testing.assert_array_equal(got.fun, want.fun)


@pytest.mark.parametrize("bound", [inf, np.linspace(0, 0.3, 11)])
def test_scenarios_with_bad_ones(bound):
    model = one_fit(9, 4)
    moves = np.random.default_rng(0).normal(0, 0.5, (11, 9, 4))
    batch = model.replace(A=model.A + moves, b=np.tile(model.b, (11, 1)), bound=bound)
    batch.A[2, 0, 0], batch.A[5, :, 1], batch.b[7] = np.nan, 0, 0
    got, want = study(model, scenarios=batch), lx.solve(batch)
    assert got.status.tolist() == want.status.tolist() == [0, 0, 5] + [0] * 8
    assert_close(got.fun, want.fun, 1e-13)
