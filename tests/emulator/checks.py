"""Tests that steer the emulated GPU. test_emulator.py runs them with the stand-in for CuPy."""

import cupy
import numpy as np
import pytest
from support import (
    assert_close,
    assert_same_summary,
    awkward_programs,
    failing_model,
    fetch,
    launches_of,
    on_gpu,
    supply_plan,
    with_field,
)

import lsqlp_xp as lx
from lsqlp_xp.kernels import cuda
from lsqlp_xp.solvers import known_answers
from lsqlp_xp.throughput import benchmark
from lsqlp_xp.throughput.problems import dense_programs, nonnegative_fits, sparse_program


@pytest.fixture
def edit(monkeypatch):
    """Changes the kernels' text for one test."""

    def forget():
        cuda.cuda_launcher.cache_clear()
        known_answers.failure_on.cache_clear()

    def apply(old, new):
        assert cuda.gpu_source().count(old) == 1
        monkeypatch.setattr(cupy.settings, "edit", lambda code: code.replace(old, new))
        forget()

    yield apply
    forget()


def run_everything():
    fits = lx.solve(on_gpu(cupy, nonnegative_fits(7, 20, 9)))
    programs = lx.solve(on_gpu(cupy, awkward_programs(7, 5, 7, 1)))
    return (
        fetch(fits).x,
        fetch(programs).x,
        lx.study(sparse_program(12, 30), lx.Noise(1e-2), 40, device="cuda").x,
    )


def test_the_order_of_the_lanes_changes_no_bit(monkeypatch):
    forward = run_everything()
    monkeypatch.setattr(cupy.settings, "reverse", True)
    for got, want in zip(run_everything(), forward, strict=True):
        np.testing.assert_array_equal(got, want)


def test_the_workspace_in_global_memory_changes_no_bit(monkeypatch):
    cupy.launches.clear()
    shared = run_everything()
    assert any(launch["shared"] for launch in cupy.launches)
    monkeypatch.setitem(cupy.cuda.Device.attributes, "MaxSharedMemoryPerBlockOptin", 64)
    cupy.launches.clear()
    for got, want in zip(run_everything(), shared, strict=True):
        np.testing.assert_array_equal(got, want)
    assert not any(launch["shared"] for launch in cupy.launches)


def test_a_long_batch_is_cut_into_short_launches(monkeypatch):
    monkeypatch.setattr(cuda, "LAUNCH_SECONDS", 0)
    batch = nonnegative_fits(50, 4, 3)
    lx.solve(on_gpu(cupy, batch))
    cupy.launches.clear()
    assert_close(lx.solve(on_gpu(cupy, batch)).fun, lx.solve(batch).fun, 1e-13)
    spans = [tuple(launch["parameters"][:2]) for launch in cupy.launches[1:]]
    assert spans == [(0, 16), (16, 32), (32, 48), (48, 50)]


def test_running_out_of_memory_changes_no_result(monkeypatch):
    options = {"samples": 6000, "chunk": 3000, "device": "cuda", "keep": 6000}
    model = lx.LinearProgram([2, 3] * 20, np.full((1, 40), 2.0), 5)
    want = lx.study(model, **options)

    def squeeze(done, _):
        monkeypatch.setattr(cupy.settings, "largest_allocation", 400_000)  # less than one chunk's x
        if done < 6000:
            cupy.launches.clear()

    got = lx.study(model, progress=squeeze, **options)
    assert len(cupy.launches) >= 8
    for name in ("status", "fun", "x"):
        np.testing.assert_array_equal(getattr(got, name), getattr(want, name))
    assert_same_summary(got.summary(), want.summary(), 1e-11)


def test_a_batch_that_does_not_fit_is_halved(monkeypatch):
    batch = nonnegative_fits(64, 6, 40)
    want = fetch(lx.solve(on_gpu(cupy, batch)))
    monkeypatch.setattr(cupy.settings, "largest_allocation", 8000)
    np.testing.assert_array_equal(fetch(lx.solve(on_gpu(cupy, batch))).x, want.x)


def test_wrong_kernels_are_caught_before_use(edit):
    edit("out.fun[task] = has_value ? sense * fun + T(0) : nan;", "out.fun[task] = 0;")
    model = on_gpu(cupy, lx.example("workshop"))
    with pytest.raises(ValueError, match="known-answer test"):
        lx.solve(model, engine="fused")
    with pytest.warns(RuntimeWarning, match="known-answer test.*array engine"):
        assert_close(lx.solve(model).fun, lx.solve(lx.example("workshop")).fun, 1e-12)


def test_the_array_engine_seldom_waits_for_the_device():
    batch = on_gpu(cupy, dense_programs(8, 40, 80))
    cupy.host_reads.clear()
    found = lx.solve(batch, engine="array")
    reads = list(cupy.host_reads)
    assert set(reads) == {1}
    assert len(reads) < 25 + fetch(found).nit.max() / 3


def test_a_study_sends_back_only_its_results():
    lx.study(failing_model(), samples=1, device="cuda")
    cupy.host_reads.clear()
    lx.study(failing_model(), samples=4000, keep=0, device="cuda")
    assert sorted(cupy.host_reads)[-3:] == [2048, 4000, 4000]  # plans' examples, status, objective


def test_the_benchmark_compares_the_device_with_the_cpu(monkeypatch):
    monkeypatch.setattr(benchmark, "SHAPES", dict.fromkeys(benchmark.SHAPES, (3, 3)))
    monkeypatch.setattr(benchmark, "QUICK_BATCHES", (1, 8))
    result = benchmark.run_benchmark("cuda", True, 1, lambda _: None)
    assert all(row["verified"] and row["device"] == "cuda:0" for row in result["results"])
    assert len(result["crossover"]) == 10


def test_a_missing_barrier_is_a_race(edit):
    edit("Team::sync();  // publishes the loop's writes", "")
    with pytest.raises(RuntimeError, match="ThreadSanitizer: data race"):
        lx.solve(on_gpu(cupy, nonnegative_fits(2, 5, 3)), engine="fused")


def test_an_array_of_the_wrong_length_is_refused_before_any_work():
    seen = launches_of(cuda.CudaLauncher, lambda: lx.study(failing_model(), samples=9))
    launcher, precision, tasks, arguments = seen["Study"]
    cupy.launches.clear()
    short = with_field(arguments, "results.fun", cupy.empty(8))
    with pytest.raises(ValueError, match=r"results\.fun does not fit"):
        launcher.launch("Study", precision, tasks, 1, short)
    assert len(cupy.launches) == 1


def test_what_a_gpu_cannot_hold_runs_on_the_cpu(monkeypatch):
    with pytest.warns(UserWarning, match="CPU: a GPU takes models up to 2,000 rows"):
        assert lx.study(supply_plan(520), samples=3).summary()["device"] == "cpu"
    want = lx.study(sparse_program(12, 30), samples=40)
    assert want.summary()["device"] == "cuda:0"
    monkeypatch.setattr(cupy.settings, "largest_allocation", 3000)
    with pytest.warns(UserWarning, match="CPU: the GPU's memory cannot hold"):
        got = lx.study(sparse_program(12, 30), samples=40)
    assert got.summary()["device"] == "cpu"
    assert_close(got.fun, want.fun, 1e-9)
    with pytest.raises(MemoryError):
        lx.study(sparse_program(12, 30), samples=40, device="cuda")
