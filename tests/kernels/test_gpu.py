"""The GPU against the CPU. These need a GPU; test_emulator.py also runs them on an emulated one."""

import importlib
import json
import pickle
from functools import partial

import numpy as np
import pytest
from constrained_problems import contradictory, problems, solve
from minimax_problems import fits_of, nearly_perfect, random_fits
from plans import FACTORY_OUTPUTS, balances, factory, merit_order, network
from prepared_solvers import CASES, Prepared, assert_evidence_holds
from support import (
    SHARED,
    as_scenarios,
    assert_close,
    assert_same_summary,
    awkward_programs,
    failing_model,
    fetch,
    launches_of,
    on_gpu,
    read_shared,
)

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.batch import placement
from lsqlp_xp.batch.cuda import solver as cuda_solver
from lsqlp_xp.batch.replay.pilot import Pilot
from lsqlp_xp.batch.results import Batch
from lsqlp_xp.kernels import cuda
from lsqlp_xp.kernels.grid import Grid
from lsqlp_xp.linalg.batched import two_to_the
from lsqlp_xp.models.arrays import to_numpy
from lsqlp_xp.runs.samples.sample import DeviceSample
from lsqlp_xp.solvers.base.state import mapped
from lsqlp_xp.throughput.problems import nonnegative_fits, sparse_program

pytestmark = pytest.mark.gpu


@pytest.fixture
def cupy():
    return importlib.import_module("cupy")


def real_or_made(name, m, n):
    return read_shared(f"netlib/{name}.mps") if SHARED.is_dir() else sparse_program(m, n)


def assert_same_study(got, want):
    np.testing.assert_array_equal(got.status, want.status)
    assert_close(got.fun, want.fun, 1e-9)
    assert got.summary()["device"] == "cuda:0"
    for key in ("status", "objective", "plan", "drivers"):
        assert_same_summary(got.summary()[key], want.summary()[key], 1e-8)


def test_programs_match_the_cpu(cupy, dtype):
    batch = awkward_programs(23, 5, 7, 1)  # not a whole number of blocks
    batch.c[4, 0] = np.nan
    batch.A[5, 0], batch.row_lower[5, 0], batch.row_upper[5, 0] = 0, 1, 2
    found = lx.solve(on_gpu(cupy, batch, dtype), engine="fused")
    assert isinstance(found.x, cupy.ndarray)
    assert found.x.dtype == dtype
    want = lx.solve(batch)
    assert set(want.status) == {0, 2, 3, 5}
    np.testing.assert_array_equal(fetch(found).status, want.status)
    assert_close(found.fun, want.fun, 1e-10 if dtype == "float64" else 1e-4)


def test_sparse_and_ill_conditioned_programs_match_the_cpu(cupy):
    from lsqlp_xp.examples.problems import hilbert_program

    for model in (sparse_program(60, 70), hilbert_program(9)):  # on LU factors; polished on QR
        assert_close(lx.solve(on_gpu(cupy, model), engine="fused").fun, lx.solve(model).fun, 1e-12)


@pytest.mark.parametrize("shape", [(12, 7, False), (5, 40, False), (70, 35, True)])
def test_nnls_matches_the_cpu(cupy, dtype, shape):
    batch = nonnegative_fits(18, *shape[:2], shared=shape[2])
    batch.b[3, 1] = np.nan
    found, want = fetch(lx.solve(on_gpu(cupy, batch, dtype), engine="fused")), lx.solve(batch)
    assert found.status.tolist() == [0, 0, 0, 5] + [0] * 14
    assert_close(found.fun, want.fun, 1e-12 if dtype == "float64" else 1e-4)


def test_nnls_matches_the_cpu_with_heavy_and_faint_rows(cupy):
    rng = np.random.default_rng(0)
    A = rng.random((4, 9, 4))
    A[:2, -1] *= 1e13
    A[2:, -1] /= 1e9
    b = A @ np.array([1.0, 0, 2, 0])
    b[0, :-1] = rng.random(8)
    found = fetch(lx.nnls(cupy.asarray(A), cupy.asarray(b), engine="fused"))
    assert not found.status.any()
    assert_close(found.x, lx.nnls(A, b).x, 1e-12)


@pytest.mark.parametrize("shape", [(5, 9), (3, 35)], ids=str)
def test_the_certificates_of_a_system_match_the_cpu(cupy, shape):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((6, *shape)), rng.standard_normal((6, shape[0]))
    A[0, 0], b[0, 0] = np.abs(A[0, 0]), -1
    want = lx.nonnegative_solution(A, b)
    found = fetch(lx.nonnegative_solution(cupy.asarray(A), cupy.asarray(b), engine="fused"))
    assert found.status.tolist() == want.status.tolist()
    assert set(want.status) == {0, 2}
    assert_close(found.farkas, want.farkas, 1e-9)


@pytest.mark.parametrize("shape", [(6, 4), (26, 16), (66, 37)], ids=["lanes", "groups", "team"])
def test_factorisations_match_the_cpu(cupy, shape):
    rng = np.random.default_rng(0)
    count = 35 if shape[0] < 30 else 2
    A, b = rng.standard_normal((count, *shape)), rng.standard_normal((count, shape[0]))
    dependent = A.copy()
    dependent[1, :, 2] = dependent[1, :, 0]

    def results(A, dependent, b, position):
        on = {"engine": "fused"}
        Q, R = lx.linalg.qr(A, "complete", **on)
        n = shape[1]
        yield from (Q, R, lx.linalg.lstsq(dependent, b, **on))
        yield lx.linalg.solve_triangular(R[:, :n], b[:, :n], transposed=True, **on)
        yield lx.linalg.lstsq(A[:2], b[:2, None], **on)
        yield from lx.linalg.qr(A[:3], pivoting=True, **on)
        yield from lx.linalg.lstsq(dependent[:3], b[:3], rcond=1e-4, return_rank=True, **on)
        weighted = A[:3] * 1
        weighted[0, -1] *= 4096
        weighted[1, -1] /= 4096
        yield lx.linalg.lstsq(weighted, b[:3], **on)
        weighted[1, :2] = weighted[1, 0] * 2.0**30  # This fit is solved again, by elimination.
        yield lx.linalg.lstsq(weighted, b[:3], **on)
        yield from lx.linalg.qr_delete(Q, R, position, **on)
        yield from lx.linalg.qr_insert(Q, R, b, position, **on)

    given = (A, dependent, b, np.arange(count) % 4)
    for pair in zip(results(*map(cupy.asarray, given)), results(*given), strict=True):
        assert_close(*pair, 1e-11)


@pytest.mark.parametrize("shape", [(37, 22), (19, 45)])
def test_grouped_factorisations_match_the_cpu_on_awkward_matrices(cupy, dtype, shape):
    """Neighbours share a warp, and take different paths through a reflection."""
    A = np.random.default_rng(0).standard_normal((7, *shape)).astype(dtype)
    tiny = np.finfo(dtype).tiny * 2**30
    units = np.array([1, tiny, 1, 1 / tiny, 1, 1, 1], dtype)[:, None, None]
    A[2], A[4, :, 3], A[5, 0, 0] = np.triu(A[2]), 0, np.nan
    Q, R = map(to_numpy, lx.linalg.qr(cupy.asarray(A * units), engine="fused"))
    assert np.isnan(R[5]).any()
    finite = np.arange(7) != 5
    for got, want in zip((Q, R / units), np.linalg.qr(A[finite].astype(float)), strict=True):
        assert_close(got[finite], want, 500 * np.finfo(dtype).eps)


def test_auto_factors_a_few_large_matrices_on_the_cpu(cupy):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((2, 1, 130, 64)), rng.standard_normal((2, 130))

    def results(A, b, xp):
        yield from lx.linalg.qr(A, pivoting=True, threads=4)
        yield from lx.linalg.lstsq(A, b, return_rank=True, threads=4)
        yield lx.linalg.lstsq(xp.broadcast_to(A[0], (3, 130, 64)), b[0], threads=4)

    on_cpu = results(A, b, np)
    for got, want in zip(results(cupy.asarray(A), cupy.asarray(b), cupy), on_cpu, strict=True):
        np.testing.assert_array_equal(got.get(), want, strict=True)
    there = cupy.asarray(np.tile(A[0], (3, 1, 1)))
    for options in ({"threads": 2}, {"threads": 4, "engine": "fused"}):
        call = partial(lx.linalg.qr, there, "r", **options)
        assert "Qr" in launches_of(cuda.CudaLauncher, call)


@pytest.mark.parametrize("shared", [False, True])
def test_equalities_match_the_cpu(cupy, shared):
    batch = nonnegative_fits(35, 12, 5, shared=shared)
    sums, sizes = np.ones((35, 1)), np.linspace(0, 1, 35)
    sums[3] = -1

    def results(A, b, epsilon):
        yield lx.nnls(A, b, epsilon=epsilon, engine="fused")
        yield lx.bounded_lstsq(A, b, 0, A_eq=[[1] * 5], b_eq=sums, epsilon=epsilon, engine="fused")

    given = (batch.A, batch.b, sizes)
    for got, want in zip(results(*map(cupy.asarray, given)), results(*given), strict=True):
        np.testing.assert_array_equal(fetch(got).status, want.status)
        assert_close(got.x, want.x, 1e-12)
    assert_close(got.row_duals, want.row_duals, 1e-11)
    assert_close(got.reduced_costs, want.reduced_costs, 1e-11)


def test_a_study_of_a_constrained_fit_agrees_with_the_cpu(cupy):
    limits = {"A_ub": [[1, 0], [-1, 0]], "b_ub": [1.01, -1], "weights": [1, 2, 3]}
    model, noise = (
        lx.LeastSquares([[1, 1], [1, 2], [1, 3]], [3, 4, 6], **limits),
        lx.Noise(0.05, on="b,b_ub"),
    )
    found, want = (lx.study(model, noise, 12, device=device) for device in ("cuda", "cpu"))
    assert_close(found.x, want.x, 1e-12)
    assert found.summary()["findings"] == want.summary()["findings"]


@pytest.mark.parametrize(
    "kind", ["plain", "shared", "least norm", "wide", "one vertex", "contradictory"]
)
def test_inequalities_match_the_cpu(cupy, kind):
    # A row of 35 entries is longer than a warp. Nine fits of two columns share a pseudo-inverse.
    count, n = {"plain": (2, 35), "shared": (9, 2)}.get(kind, (5, 6))
    fits = contradictory("plain", count) if kind == "contradictory" else problems(kind, count, n=n)
    want = solve(fits, "fused")
    on_device = mapped(cupy.asarray, (fits, np.ones((1, n))))
    got = solve(on_device[0], "fused", on_device[1], retries=False)
    np.testing.assert_array_equal(got.status.get(), want.status)
    assert_close(got.fun, want.fun, 1e-12)
    if kind != "wide":  # The optimum of a wide fit is not unique.
        assert_close(got.x, want.x, 1e-12)


@pytest.mark.parametrize(("m", "on"), [(12, "A,b"), (12, "b,bounds"), (3, "A")])
def test_a_fit_study_matches_the_cpu(m, on):
    fits = nonnegative_fits(1, m, 5)
    model = lx.LeastSquares(fits.A[0], fits.b[0], 0, 0.2)
    got, want = (lx.study(model, lx.Noise(0.2, on=on), 40, device=d) for d in ("cuda", "cpu"))
    assert_same_study(got, want)


@pytest.mark.parametrize(
    ("kind", "shape", "dtype"),
    [
        (random_fits, (5, 40, 4), "float64"),
        (random_fits, (5, 40, 4), "float32"),
        (random_fits, (1, 36, 33), "float64"),  # Its reference is larger than a warp.
        (nearly_perfect, (3, 12, 3), "float64"),
    ],
)
def test_minimax_fits_match_the_cpu(cupy, kind, shape, dtype):
    batch = fits_of(kind, *shape, bounded=True)
    batch.bound[::2] = np.inf
    there, want = on_gpu(cupy, batch, dtype), lx.solve(batch)
    got = lx.solve(there, engine="fused")
    assert not fetch(got).status.any()
    assert_close(got.fun, want.fun, 64 * np.finfo(dtype).eps)
    assert not fetch(lx.solve(there, got, engine="fused")).nit[:2].any()


@pytest.mark.parametrize("on", ["A,b", "b"])
def test_a_minimax_study_matches_the_cpu(on):
    fits = fits_of(random_fits, 1, 35, 3)
    model = lx.Minimax(fits.A[0], fits.b[0], 0.2)
    got, want = (lx.study(model, lx.Noise(0.1, on=on), 35, device=d) for d in ("cuda", "cpu"))
    assert_same_study(got, want)


def test_the_cpu_takes_the_copies_that_a_fit_kernel_leaves(monkeypatch):
    fits = nonnegative_fits(1, 3, 9)
    model = lx.LeastSquares(fits.A[0], fits.b[0], 0, 0.2)
    mended, mend = [], Batch.mend
    want = lx.study(model, lx.Noise(0.9), 20, device="cpu")
    monkeypatch.setattr(
        Batch, "mend", lambda *given: mended.append(given[0].device) or mend(*given)
    )
    monkeypatch.setattr("lsqlp_xp.batch.replay.fits.default_step_limit", lambda _: 0)
    got = lx.study(model, lx.Noise(0.9), 20, device="cuda")
    assert "cuda:0" in mended
    assert not got.status.any()
    assert_close(got.fun, want.fun, 1e-12)


@pytest.mark.parametrize(("name", "m", "n"), [("afiro", 27, 32), ("adlittle", 56, 97)])
def test_a_study_matches_the_cpu(name, m, n):
    model = real_or_made(name, m, n)
    got, want = (lx.study(model, samples=150, device=device) for device in ("cuda", "cpu"))
    assert got.summary()["engine"] == "fused"
    assert_same_study(got, want)


@pytest.mark.parametrize("mixed_precision", [False, True])
def test_a_study_with_certificates_matches_the_cpu(mixed_precision):
    noise = [
        lx.Noise(2e-3),
        lx.Noise(1e-3, distribution="normal"),
        lx.Noise(1e-4, distribution="sign"),
    ]
    got = lx.study(failing_model(), noise, 300, device="cuda", mixed_precision=mixed_precision)
    want = lx.study(failing_model(), noise, 300, device="cpu")
    assert set(want.status) == {0, 2, 3}
    assert_same_study(got, want)
    assert_same_summary(got.summary()["variables"], want.summary()["variables"], 1e-8)
    assert got.summary()["findings"] == want.summary()["findings"]


def test_known_certificates_settle_copies_on_the_device(monkeypatch):
    """There is no core, so the CPU would get each infeasible copy that they left."""
    monkeypatch.setattr(Pilot, "_with_core", lambda pilot, _: pilot.grown(pilot.in_core))
    model, noise = balances(2), lx.Noise(on="b")
    want = lx.study(model, noise, 100, device="cpu")
    mended, mend = [], Batch.mend
    monkeypatch.setattr(Batch, "mend", lambda *a: mended.extend(a[2].status) or mend(*a))
    assert_same_study(lx.study(model, noise, 100, device="cuda"), want)
    assert np.count_nonzero(want.status == lx.Status.INFEASIBLE) > 50
    assert lx.Status.INFEASIBLE not in mended


@pytest.mark.parametrize("lanes", cuda.TEAM_LANES)
def test_teams_of_each_size_match_the_cpu(monkeypatch, lanes):
    """The core has more rows and columns than a narrow team has lanes."""
    monkeypatch.setattr(cuda_solver, "team_lanes", lambda *_, **__: lanes)
    monkeypatch.setattr(cuda_solver, "MOST_SCREENED", 32)
    got, want = (
        lx.study(sparse_program(12, 30), lx.Noise(0.02), 70, device=d) for d in ("cuda", "cpu")
    )
    assert_same_study(got, want)
    assert_same_summary(got.summary()["variables"], want.summary()["variables"], 1e-8)


@pytest.mark.parametrize("lanes", cuda.MOST_ENTRIES)
def test_solvers_with_teams_of_each_size_match_the_cpu(cupy, monkeypatch, lanes):
    """The last warp is not full, and the instances of a warp take different numbers of steps."""
    monkeypatch.setattr(cuda, "MOST_ENTRIES", {lanes: np.inf})
    fits = nonnegative_fits(7, 13, 10)
    constrained = lx.LeastSquares(fits.A, fits.b, A_ub=np.eye(10) + 1, b_ub=np.ones(10))
    programs = awkward_programs(7, 9, 17, 1)
    programs.A[::2, :, 3] = 0
    for batch in (programs, fits, constrained, fits_of(random_fits, 7, 19, 9)):
        got, want = fetch(lx.solve(on_gpu(cupy, batch), engine="fused")), lx.solve(batch)
        np.testing.assert_array_equal(got.status, want.status)
        assert_close(got.fun, want.fun, 1e-11)


def test_a_warp_takes_few_copies_of_a_large_core(monkeypatch):
    """Each warp takes two copies in a launch, so these copies need three launches in a row."""
    monkeypatch.setattr(cuda_solver, "ENTRIES_PER_LAUNCH", 1)
    monkeypatch.setattr(cuda, "LAUNCH_SECONDS", 1e9)
    spans, start = [], Grid.start
    monkeypatch.setattr(Grid, "start", lambda *a: spans.append(a[3]) or start(*a))
    count = 5 * 16 * cuda.cuda_launcher(0).processors
    got = lx.study(sparse_program(12, 30), lx.Noise(0.02), count, device="cuda")
    assert [span.start for span in spans[-3:]] == [0, count // 5, 2 * count // 5]
    want = lx.study(sparse_program(12, 30), lx.Noise(0.02), count, device="cpu")
    assert_same_study(got, want)
    assert_same_summary(got.summary()["variables"], want.summary()["variables"], 1e-8)


def test_a_study_that_needs_polishing_runs_on_the_cpu(monkeypatch):
    want = lx.study(sparse_program(9, 20), samples=20, device="cpu")
    monkeypatch.setattr(cuda_solver, "made_accurate", lambda *_: None)
    with pytest.warns(UserWarning, match="running on the CPU: every copy needs polishing"):
        got = lx.study(sparse_program(9, 20), samples=20, device="cuda")
    assert got.summary()["device"] == "cpu"
    assert_close(got.fun, want.fun, 1e-12)


def test_the_kernels_keep_subnormal_numbers(cupy):
    R = np.array([[1, 1], [0, 2]], np.float32)
    b = np.array([3, 2], np.float32) * np.float32(2.0**-140)
    x = lx.linalg.solve_triangular(cupy.asarray(R), cupy.asarray(b), engine="fused")
    assert x.get().tolist() == [2.0**-139, 2.0**-140]


@pytest.mark.parametrize("in_second_launch", [False, True])
def test_copies_that_miss_the_core_match_the_cpu(monkeypatch, in_second_launch):
    monkeypatch.setattr("lsqlp_xp.batch.replay.pilot.PILOT_ROUNDS", (range(1),))
    monkeypatch.setattr(cuda_solver, "MOST_SCREENED", 1)
    monkeypatch.setattr(cuda_solver, "MANY_MISSES", 0 if in_second_launch else 2)
    monkeypatch.setattr(cuda_solver, "team_lanes", lambda *_, **__: 8)
    mended, mend = [], Batch.mend
    monkeypatch.setattr(Batch, "mend", lambda *a: mended.append(a[2].device) or mend(*a))
    options = {"keep": 30, "chunk": 20, "outputs": {"all": lx.Total("*")}}
    got, want = (
        lx.study(sparse_program(9, 20), lx.Noise(0.05), 40, device=d, **options)
        for d in ("cuda", "cpu")
    )
    assert mended == ["cuda:0" if in_second_launch else "cpu"] * 2
    assert_same_study(got, want)
    assert_close(got.x, want.x, 1e-9)
    assert_close(got.outputs["all"], want.outputs["all"], 1e-9)
    assert_same_summary(got.summary()["variables"], want.summary()["variables"], 1e-8)


def test_statistics_on_the_device_are_those_of_its_objectives():
    study = lx.study(failing_model(), lx.Noise(5e-3), 600, device="cuda", chunk=250, threshold=-7.5)
    objectives = outcome_of(study).objectives
    assert isinstance(objectives, DeviceSample)
    fun = study.fun[study.status == 0]
    assert 0 < len(fun) < 600
    for own in (objectives, pickle.loads(pickle.dumps(objectives))):
        assert own.quantiles([0, 0.05, 0.5, 1]) == np.quantile(fun, [0, 0.05, 0.5, 1]).tolist()
        assert (own.low, own.high) == (fun.min(), fun.max())
        assert (own.mean, own.std) == pytest.approx((fun.mean(), fun.std(ddof=1)), 1e-12)
        edges = np.linspace(fun.min(), fun.max(), 9)
        assert own.histogram(edges).tolist() == np.histogram(fun, edges)[0].tolist()
        for sense in (1.0, -1.0):
            excess = sense * (fun - fun[0])
            assert own.count_beyond(fun[0], sense) == np.sum(excess > 0)
            assert own.sum_beyond(fun[0], sense) == pytest.approx(excess[excess > 0].sum())


def test_a_study_is_saved_and_resumed(tmp_path):
    pytest.importorskip("zarr", reason="zarr is not installed")
    options = {"noise": lx.Noise(5e-3), "out": tmp_path / "run.zarr", "device": "cuda"}
    lx.study(failing_model(), samples=50, **options)
    lx.study(failing_model(), samples=120, resume=True, **options)
    want = lx.study(failing_model(), lx.Noise(5e-3), 120, device="cpu")
    assert_same_study(lx.load(tmp_path / "run.zarr"), want)


@pytest.mark.parametrize("kind", ["costs", "limits"])
def test_a_basis_pool_matches_the_cpu(monkeypatch, kind):
    monkeypatch.setattr("lsqlp_xp.batch.pool.solver.MOST_MEMBERS_WITH_REGIONS", 128)
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_FROM", 20)
    mended, mend = [], Batch.mend
    monkeypatch.setattr(
        Batch, "mend", lambda *a: mended.append((a[0].device, len(a[1]))) or mend(*a)
    )
    model, parameters = network(kind, 30)
    options = {"outputs": {"gas": lx.Total("gas_*"), "price": lx.Dual("load_7")}}
    got, want = (lx.study(model, parameters, 400, device=d, **options) for d in ("cuda", "cpu"))
    assert got.summary()["device"] == "cpu, cuda:0"
    left = sum(count for device, count in mended if device == "cuda:0")
    assert (0 < left < 60) if kind == "limits" else (left < 60)
    np.testing.assert_array_equal(got.status, want.status)
    assert_close(got.fun, want.fun, 1e-9)
    for key in ("objective", "variables", "outputs", "plan"):
        assert_same_summary(got.summary()[key], want.summary()[key], 1e-8)


def test_powers_of_two_are_exact(cupy, dtype):
    reach = 1022 if dtype == "float64" else 126
    exponents = np.arange(-reach, reach + 1)
    got = two_to_the(cupy.asarray(exponents.astype(dtype))).get()
    np.testing.assert_array_equal(got, np.ldexp(np.ones(1, dtype), exponents))


@pytest.mark.parametrize("engine", ["fused", "array"])
@pytest.mark.parametrize("name", ["workshop", "sensor"])
def test_a_study_by_batches_matches_the_cpu(name, engine):
    options = {"epsilon": 1e-4, "engine": engine, "samples": 40}
    assert_same_study(*(lx.study(lx.example(name), device=d, **options) for d in ("cuda", "cpu")))


def test_auto_takes_the_gpu_unless_the_cpu_would_finish_first(monkeypatch):
    assert lx.study(lx.example("workshop"), samples=5).summary()["device"] == "cpu"
    monkeypatch.setattr(placement, "START_SECONDS", 0)
    assert lx.study(lx.example("workshop"), samples=5).summary()["device"] == "cuda:0"
    with pytest.raises(ValueError, match="no device cuda:99"):
        lx.study(lx.example("workshop"), device="cuda:99")


def test_the_self_test_passes(cli):
    code, out, _ = cli("devices", "--self-test", "--json")
    document = json.loads(out)
    assert [row for row in document["self_test"] if not row["passed"]] == []
    assert code == 0
    assert document["devices"][1]["engines"] == ["fused", "array"]
    assert {(row["device"], row["engine"]) for row in document["self_test"]} >= {
        ("cuda:0", "fused"),
        ("cuda:0", "array"),
    }


def test_a_scenario_study_matches_the_cpu():
    model = failing_model()
    batch = as_scenarios(lx.study(model, lx.Noise(5e-3), 70, device="cpu"))
    batch.c[3, 0] = np.nan
    batch.upper[5:40, 3] = 4
    got, want = (lx.study(model, scenarios=batch, device=name) for name in ("cuda", "cpu"))
    assert set(want.status) == {0, 2, 3, 5}
    assert_same_study(got, want)


@pytest.mark.parametrize("noise", [[], [lx.Noise(1e-3)]])
def test_a_study_of_parameters_matches_the_cpu(noise):
    model, parameters = factory()
    options = {"outputs": FACTORY_OUTPUTS, "commit": "sell_*_q1", "sampling": "sobol"}
    got, want = (
        lx.study(model, parameters + noise, 70, device=name, **options) for name in ("cuda", "cpu")
    )
    assert set(want.status) == {0, 2}
    assert_same_study(got, want)
    np.testing.assert_equal(got.inputs, want.inputs)
    np.testing.assert_allclose(got.regret, want.regret, 1e-9, 1e-6)
    for name, values in want.outputs.items():
        np.testing.assert_allclose(got.outputs[name], values, 1e-9, 1e-9)


def test_a_builder_without_a_cheap_form_matches_the_cpu():
    def builder(p):
        return merit_order(100 / p)

    parameter = lx.Parameter("p", "uniform(0.7, 2)")
    assert_same_study(*(lx.study(builder, parameter, 50, device=d) for d in ("cuda", "cpu")))


@pytest.mark.parametrize("case", ["parameters", "failing", "pool"])
def test_duals_and_certificates_under_other_fixed_values(monkeypatch, case):
    monkeypatch.setattr(cuda_solver, "MOST_SCREENED", 32)
    monkeypatch.setattr("lsqlp_xp.batch.pool.solver.MOST_MEMBERS_WITH_REGIONS", 64)
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_FROM", 50)
    given = (*network("limits", 30), "coal_1") if case == "pool" else CASES[case]()
    prepared, copies = Prepared(*given, device="cuda"), range(100, 140)
    for share in (0.8, 1):
        fixed = share * prepared.values
        batch = prepared.solve(copies, fixed)
        prepared.assert_agrees_with_highs(batch, copies, fixed)
        for k, copy in enumerate(copies):
            assert_evidence_holds(prepared.instance(copy, fixed), batch, k)
    assert "cuda:0" in batch.devices
