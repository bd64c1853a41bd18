"""Tests that steer the emulated GPU. test_emulator.py runs them with the stand-in for CuPy."""

import signal
import time
from types import SimpleNamespace

import cupy
import numpy as np
import pytest
from plans import network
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
from lsqlp_xp.batch import placement
from lsqlp_xp.batch.cuda import solver as cuda_solver
from lsqlp_xp.batch.results import Batch
from lsqlp_xp.batch.tally import EXAMPLES_WITHIN
from lsqlp_xp.kernels import cpu, cuda, known_answers
from lsqlp_xp.kernels.grid import Grid, Teams
from lsqlp_xp.linalg import fused
from lsqlp_xp.models import devices
from lsqlp_xp.runs import records
from lsqlp_xp.throughput import benchmark
from lsqlp_xp.throughput.problems import dense_programs, nonnegative_fits, sparse_program


@pytest.fixture
def forget():
    """Makes the kernels be compiled and tested anew: now, when it is called, and afterwards."""

    def call():
        cuda.cuda_launcher.cache_clear()
        known_answers.failure_on.cache_clear()

    call()
    yield call
    call()


@pytest.fixture
def edit(monkeypatch, forget):
    """Changes the kernels' text for one test."""

    def apply(old, new):
        assert cuda.gpu_source().count(old) == 1
        monkeypatch.setattr(cupy.settings, "edit", lambda code: code.replace(old, new))

    return apply


@pytest.fixture
def eager(monkeypatch):
    """`auto` takes the GPU for even the briefest study."""
    monkeypatch.setattr(placement, "START_SECONDS", 0)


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
    batch = nonnegative_fits(200, 4, 3)
    lx.solve(on_gpu(cupy, batch))
    cupy.launches.clear()
    assert_close(lx.solve(on_gpu(cupy, batch)).fun, lx.solve(batch).fun, 1e-13)
    spans = [tuple(launch["parameters"][1:3]) for launch in cupy.launches[1:]]
    assert spans == [(0, 64), (64, 128), (128, 192), (192, 200)]


def test_running_out_of_memory_changes_no_result(monkeypatch):
    monkeypatch.setattr(cuda, "LAUNCH_SECONDS", 1e9)
    options = {"samples": 6000, "chunk": 3000, "device": "cuda", "keep": 6000}
    model = lx.LinearProgram([2, 3] * 20, np.full((1, 40), 2.0), 5)
    want = lx.study(model, **options)

    def squeeze(done, _):
        monkeypatch.setattr(cupy.settings, "largest_allocation", 400_000)  # less than one chunk's x
        if done < 6000:
            cupy.launches.clear()

    got = lx.study(model, progress=squeeze, **options)
    assert len(cupy.launches) == 4
    for name in ("status", "fun", "x"):
        np.testing.assert_array_equal(getattr(got, name), getattr(want, name))
    assert_same_summary(got.summary(), want.summary(), 1e-11)


def test_a_batch_that_does_not_fit_is_halved(monkeypatch):
    batch = nonnegative_fits(256, 6, 40)
    want = fetch(lx.solve(on_gpu(cupy, batch)))
    monkeypatch.setattr(cupy.settings, "largest_allocation", 32_000)
    np.testing.assert_array_equal(fetch(lx.solve(on_gpu(cupy, batch))).x, want.x)


def test_wrong_kernels_are_caught_before_use(edit):
    edit("out.fun[task] = has_value ? sense * fun + T(0) : nan;", "out.fun[task] = 0;")
    model = on_gpu(cupy, lx.example("workshop"))
    with pytest.raises(ValueError, match="known-answer test"):
        lx.solve(model, engine="fused")
    with pytest.warns(RuntimeWarning, match="known-answer test.*array engine"):
        assert_close(lx.solve(model).fun, lx.solve(lx.example("workshop")).fun, 1e-12)


def test_the_kernel_is_tested_with_the_teams_that_will_run(edit):
    edit("solver.x[j] : not_a_number<T>()", "solver.x[j] + (Team::size == 16) : 0")
    small, larger = (on_gpu(cupy, nonnegative_fits(2, m, 12)) for m in (20, 50))
    assert not fetch(lx.solve(small, engine="fused")).status.any()
    with pytest.raises(ValueError, match="Fit kernel failed its known-answer test"):
        lx.solve(larger, engine="fused")


def test_the_cpu_takes_the_misses_on_which_a_second_launch_gives_up(monkeypatch, edit):
    edit("smaller(maxiter, 50 + lp.rows)", "0")
    monkeypatch.setattr("lsqlp_xp.batch.replay.pilot.PILOT_ROUNDS", (range(1),))
    monkeypatch.setattr(cuda_solver, "MOST_SCREENED", 1)
    monkeypatch.setattr(cuda_solver, "MANY_MISSES", 0)
    mended, mend = [], Batch.mend
    monkeypatch.setattr(Batch, "mend", lambda *a: mended.append(a[2].device) or mend(*a))
    model, noise = sparse_program(9, 20), lx.Noise(0.05)
    got, want = (lx.study(model, noise, 20, device=name) for name in ("cuda", "cpu"))
    assert mended[-2:] == ["cpu", "cuda:0"]
    assert_close(got.fun, want.fun, 1e-9)
    assert_same_summary(got.summary()["status"], want.summary()["status"], 0)


def test_the_lanes_check_refuses_a_wrong_answer(edit):
    """Some answers are moved off the equality, and some along it."""
    batch = nonnegative_fits(33, 9, 4)
    options = {"A_eq": [[1] * 4], "b_eq": [1], "engine": "fused"}
    want = lx.bounded_lstsq(batch.A, batch.b, 0, **options).x
    edit(
        "    const u32 is_sound =",
        "    const double by = n == 4 ? 1e-6 * (Team::rank() % 3) * z.get(0) : 0;\n"
        "    z.set(0, 0, z.get(0) - by);\n"
        "    if (Team::rank() % 2) z.set(1, 0, z.get(1) + by);\n"
        "    const u32 is_sound =",
    )
    found = lx.bounded_lstsq(cupy.asarray(batch.A), cupy.asarray(batch.b), 0, **options)
    assert (want[:, 0] > 0.1).sum() > 12
    assert_close(found.x, want, 1e-12)


class OnCuda:
    """An array of some other library, on the second GPU."""

    streams = []  # noqa: RUF012 - those that were asked to wait

    def __init__(self, inner):
        self.inner, self.dtype, self.device = inner, inner.dtype, "gpu 1"

    def __array_namespace__(self, api_version=None):
        return OnCuda

    def __dlpack_device__(self):
        return 2, 1

    def __dlpack__(self, stream):
        self.streams.append(stream)
        return self.inner

    from_dlpack = classmethod(lambda kind, inner: kind(inner))
    asarray = staticmethod(lambda array, device: array)


@pytest.mark.parametrize("as_torch", [False, True])
def test_another_librarys_cuda_arrays_cross_to_the_kernels(monkeypatch, as_torch):
    if as_torch:
        stream = SimpleNamespace(cuda_stream=77)
        torch = SimpleNamespace(
            cuda=SimpleNamespace(current_stream={1: stream}.get),
            compiler=SimpleNamespace(is_compiling=bool),
        )
        monkeypatch.setattr(devices, "sys", SimpleNamespace(modules={"torch": torch, "cupy": cupy}))
        compat = SimpleNamespace(**vars(devices.compat) | {"is_torch_array": lambda _: True})
        monkeypatch.setattr(devices, "compat", compat)
        monkeypatch.setattr(devices, "_why_not_concrete", lambda _: "")
        for name in ("resolve_conj", "resolve_neg"):
            monkeypatch.setattr(OnCuda, name, lambda array: array, raising=False)
    batch = nonnegative_fits(5, 6, 3)
    with cupy.cuda.Device(1):
        A = OnCuda(cupy.asarray(batch.A))
    cupy.launches.clear()
    OnCuda.streams.clear()
    x = lx.nnls(A, batch.b).x
    assert cupy.launches
    assert OnCuda.streams == [77 if as_torch else 0]
    assert type(x) is OnCuda
    assert x.inner.device.id == 1
    assert_close(x.inner, lx.solve(batch).x, 1e-13)


def test_auto_leaves_a_few_large_matrices_to_the_array_engine(monkeypatch):
    monkeypatch.setattr(fused, "LARGE_ON_GPU", 4)
    for engine, count, is_fused in (("auto", 2, False), ("auto", 64, True), ("fused", 2, True)):
        cupy.launches.clear()
        lx.linalg.qr(cupy.ones((count, 4, 3)), engine=engine)
        assert bool(cupy.launches) == is_fused


def test_the_array_engine_seldom_waits_for_the_device():
    batch = on_gpu(cupy, dense_programs(8, 40, 80))
    cupy.host_reads.clear()
    found = lx.solve(batch, engine="array")
    reads = list(cupy.host_reads)
    assert set(reads) == {1}
    assert len(reads) < 25 + fetch(found).nit.max() / 3


def test_a_study_and_its_summary_leave_the_copies_on_the_device():
    lx.study(failing_model(), samples=1, device="cuda")
    cupy.host_reads.clear()
    study = lx.study(failing_model(), samples=4000, device="cuda")
    study.summary()
    assert max(cupy.host_reads) <= EXAMPLES_WITHIN < 4000
    cupy.host_reads.clear()
    assert len(study.fun) == sum(cupy.host_reads) == 4000


def test_results_that_outgrow_their_share_come_to_the_host(monkeypatch):
    want = lx.study(failing_model(), samples=300, chunk=100, device="cuda")
    monkeypatch.setattr(records, "DEVICE_SHARE", 6000 / cupy.cuda.Device.mem_info[1])
    got = lx.study(failing_model(), samples=300, chunk=100, device="cuda")
    assert_same_summary(got.summary(), want.summary(), 1e-12)
    cupy.host_reads.clear()
    for name in ("status", "fun", "x"):
        assert len(getattr(got, name)) == 300
    assert not cupy.host_reads
    np.testing.assert_array_equal(got.x, want.x)


def test_a_chunk_is_one_launch_and_three_waits_on_one_workspace():
    seen = []

    def note(*_):
        seen.append((len(cupy.host_reads), len(cupy.launches)))

    lx.study(lx.example("workshop"), samples=3584, chunk=512, device="cuda", progress=note)
    assert np.diff(seen, axis=0)[-3:].tolist() == [[3, 1]] * 3
    assert len({id(launch["parameters"][3]) for launch in cupy.launches[-7:]}) == 1


@pytest.mark.parametrize(("seconds", "ends"), [(0, [512, 1024, 1536, 1700]), (1e9, [1700])])
def test_chunks_are_paced_by_time(monkeypatch, seconds, ends):
    monkeypatch.setattr(cuda, "LAUNCH_SECONDS", seconds)
    done = []
    options = {"device": "cuda", "progress": lambda copies, _: done.append(copies)}
    lx.study(lx.example("workshop"), samples=1700, **options)
    assert done == ends


def test_ctrl_c_keeps_the_chunks_that_were_finished(monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
    monkeypatch.setattr(cuda, "LAUNCH_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt) as stop:
        lx.study(
            lx.example("workshop"),
            samples=100_000,
            device="cuda",
            progress=lambda *_: signal.raise_signal(signal.SIGINT),
        )
    assert stop.value.study.summary()["status"]["optimal"] == len(stop.value.study.fun) == 512


def test_the_cpu_solves_misses_while_the_device_works(monkeypatch):
    monkeypatch.setattr("lsqlp_xp.batch.replay.pilot.PILOT_ROUNDS", (range(1),))
    monkeypatch.setattr(cuda_solver, "MOST_SCREENED", 1)
    monkeypatch.setattr(cuda_solver, "MANY_MISSES", 2)
    events = []
    for kind, name in ((Grid, "start"), (Grid, "wait"), (cuda_solver.CudaSolver, "_on_threads")):
        own = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *a, f=own: events.append(f.__name__) or f(*a))
    lx.study(sparse_program(9, 20), lx.Noise(0.05), 60, device="cuda", chunk=20)
    assert events[-7:] == ["start", "_on_threads", "wait"] * 2 + ["_on_threads"]


def test_only_what_a_call_needs_is_compiled_and_it_says_so(monkeypatch, capsys, forget):
    def compiled_by(call):
        forget()
        cupy.compiled.clear()
        call()
        return cupy.compiled

    model = lx.example("workshop")
    assert compiled_by(lambda: lx.study(model, samples=9, device="cuda").summary()) == [
        "CoreKernel<double>"
    ]
    assert compiled_by(lambda: lx.solve(on_gpu(cupy, model, "float32"))) == ["LpKernel<float>"]
    capsys.readouterr()
    monkeypatch.setattr(cuda, "QUIET_SECONDS", 0)
    monkeypatch.setattr(cupy.settings, "edit", lambda code: time.sleep(0.2) or code)
    compiled_by(lambda: lx.solve(on_gpu(cupy, nonnegative_fits(2, 5, 3))))
    out, err = capsys.readouterr()
    assert (out, err.count("compiling the Fit kernel")) == ("", 1)


@pytest.mark.parametrize(("registers", "warps"), [(128, 16), (174, 11), (255, 8), (64, 32)])
def test_the_compiled_kernel_says_how_many_warps_fit(monkeypatch, forget, registers, warps):
    monkeypatch.setattr(cupy.settings, "registers", registers)
    lx.solve(on_gpu(cupy, nonnegative_fits(160, 4, 3)))
    assert max(own["blocks"] * own["threads"] for own in cupy.launches[-3:]) == 32 * warps


def test_a_wrong_study_kernel_is_caught(edit, eager):
    edit("a.sense * point.cost +", "a.sense * point.cost + 1 +")
    with pytest.raises(ValueError, match="Core kernel on cuda:0 disagrees with the CPU"):
        lx.study(lx.example("workshop"), samples=9, device="cuda")
    with pytest.warns(UserWarning, match="running on the CPU: the Core kernel"):
        got = lx.study(lx.example("workshop"), samples=9)
    assert_close(got.fun, lx.study(lx.example("workshop"), samples=9, device="cpu").fun, 0)


def test_auto_keeps_long_launches_from_a_watchdog(monkeypatch, eager):
    monkeypatch.setitem(cupy.cuda.Device.attributes, "KernelExecTimeout", 1)
    assert lx.study(lx.example("workshop"), samples=3).summary()["device"] == "cuda:0"
    with pytest.warns(UserWarning, match="running on the CPU: .*watchdog"):
        assert lx.study(supply_plan(450), samples=3).summary()["device"] == "cpu"


def test_without_a_compiler_a_study_says_what_it_loses(monkeypatch):
    want = lx.study(lx.example("workshop"), samples=5, device="cpu")
    monkeypatch.setattr(cpu, "native", None)
    with pytest.warns(UserWarning, match=r"GPU will solve each copy from its data.*install g\+\+"):
        assert_close(lx.study(lx.example("workshop"), samples=5, device="cuda").fun, want.fun, 1e-9)


def test_a_large_model_goes_to_the_gpu_only_with_a_library(monkeypatch):
    monkeypatch.setattr("lsqlp_xp.batch.pool.solver.MOST_MEMBERS_WITH_REGIONS", 32)
    model, parameters = network("costs", 1010)
    got, want = (lx.study(model, parameters, 40, device=name) for name in ("cuda", "cpu"))
    assert got.summary()["device"] == "cpu, cuda:0"
    assert_close(got.fun, want.fun, 1e-9)
    with pytest.raises(ValueError, match="a GPU"):
        lx.study(*network("matrix", 1010), 40, device="cuda")


def on_second(values):
    with cupy.cuda.Device(1):
        return cupy.asarray(np.array(values, float))


def chebyshev_at(A, b, **_):
    path = lx.chebyshev_path(A, b)
    return path.success, path.at(0.1).x


def optimal_set(A, b, c, **_):
    polyhedron = lx.Polyhedron(A[:3], b[:3])
    best = polyhedron.maximize(c)
    return polyhedron.point(), polyhedron.least_norm().x, best.status, best.point()


def solved_twice(A, b, c, engine):
    model = lx.LinearProgram(c, A, row_upper=b, lower=-1, upper=1)
    found = lx.solve(model.replace(upper=2), lx.solve(model), engine=engine)
    return found.x, found.success, np.array(len(found.message + str(found) + repr(model)))


def ranges(A, b, c, engine):
    found = lx.ranging(lx.LinearProgram(c, A, row_upper=b, lower=-1, upper=1), engine=engine)
    return [v for v in vars(found).values() if hasattr(v, "shape")]


def updated(A, b, **_):
    Q, R = lx.linalg.qr(A, "complete")
    return *lx.linalg.qr_insert(Q, R, b, 1), *lx.linalg.qr_delete(Q, R, 1)


PUBLIC_CALLS = {
    "solve": solved_twice,
    "least-squares": lambda A, b, c, engine: [
        lx.solve(lx.LinearProgram(c, A, -9, b, -1, 1), epsilon=0.1, engine=engine).x
    ],
    "linprog": lambda A, b, c, engine: [lx.linprog(c, A, b, bounds=(-1, 1), engine=engine).x],
    "nnls": lambda A, b, c, engine: list(lx.nnls(A, b, engine=engine)),
    "bounded_lstsq": lambda A, b, c, engine: [lx.bounded_lstsq(A, b, 0, 1, engine=engine).x],
    "chebyshev": lambda A, b, c, engine: [lx.chebyshev(A, b, 0.2, engine=engine).x],
    "nonnegative": lambda A, b, c, engine: [lx.nonnegative_solution(A.T, c, engine=engine).status],
    "LeastSquares": lambda A, b, c, engine: [lx.solve(lx.LeastSquares(A, b, 0), engine=engine).x],
    "Minimax": lambda A, b, c, engine: [lx.solve(lx.Minimax(A, b), engine=engine).fun],
    "chebyshev_path": chebyshev_at,
    "Polyhedron": optimal_set,
    "ranging": ranges,
    "qr": updated,
    "Householder": lambda A, b, **_: [(h := lx.linalg.Householder(A)).apply(b), h.q(2)],
    "lstsq": lambda A, b, **_: [lx.linalg.lstsq(A, b)],
    "triangular": lambda A, c, **_: [lx.linalg.solve_triangular(lx.linalg.qr(A)[1], c)],
}


@pytest.mark.parametrize("name", PUBLIC_CALLS)
def test_a_call_works_on_the_device_of_its_arrays(name, engine):
    rng = np.random.default_rng(0)
    given = {"A": rng.standard_normal((7, 4)), "b": rng.random(7), "c": rng.standard_normal(4)}
    got = PUBLIC_CALLS[name](**{k: on_second(v) for k, v in given.items()}, engine=engine)
    assert cupy.cuda.Device().id == 0
    assert got[0].device.id == 1
    for own, want in zip(got, PUBLIC_CALLS[name](**given, engine=engine), strict=True):
        assert_close(own, want, 1e-9)


@pytest.mark.parametrize("name", ["workshop", "sensor"])
def test_a_study_works_on_a_second_device(name, engine):
    model = lx.example(name)
    with cupy.cuda.Device(1):
        there = on_gpu(cupy, model)
    want = lx.study(model, samples=20, device="cpu")
    for got in (
        lx.study(there, samples=20, engine=engine),
        lx.study(model, samples=20, device="cuda:1", engine=engine, chunk=7),
    ):
        assert got.summary()["device"] == "cuda:1"
        assert_same_summary(got.summary()["objective"], want.summary()["objective"], 1e-8)
        assert_close(got.x, want.x, 1e-8)
    if name == "workshop":
        assert_close(lx.protect(there).fun, lx.protect(model).fun, 1e-12)


def test_arrays_of_two_devices_are_refused():
    with pytest.raises(TypeError, match="b is not in the same array library and device"):
        lx.nnls(cupy.ones((2, 2)), on_second([1, 2]))


def test_the_benchmark_compares_the_device_with_the_cpu(monkeypatch):
    monkeypatch.setattr(benchmark, "QUICK_BATCHES", (1, 8))
    result = benchmark.run_benchmark("cuda", True, 1, lambda _: None, size=(3, 3))
    assert all(row["verified"] and row["device"] == "cuda:0" for row in result["results"])
    assert len(result["crossover"]) == 2 * len(benchmark.WORKLOADS)


def test_a_missing_barrier_is_a_race(edit):
    edit("Who::sync();  // This publishes the loop's writes", "")
    with pytest.raises(RuntimeError, match="ThreadSanitizer: data race"):
        lx.solve(on_gpu(cupy, nonnegative_fits(2, 5, 3)), engine="fused")


def test_an_array_of_the_wrong_length_is_refused_before_any_work():
    batch = on_gpu(cupy, nonnegative_fits(9, 4, 3))
    launcher, precision, tasks, arguments = launches_of(cuda.CudaLauncher, lambda: lx.solve(batch))[
        "Fit"
    ]
    short = with_field(arguments, "answers.fun", cupy.zeros(8))
    with pytest.raises(ValueError, match=r"answers\.fun does not fit"):
        launcher.launch("Fit", precision, tasks, Teams(8), short)
    grid = launcher.grid("Fit", precision, tasks, Teams(8), arguments)  # which is sized only once
    grid.start(grid.packed(short), tasks, range(tasks))
    with pytest.raises(ValueError, match=r"answers\.fun does not fit"):
        grid.wait()
    assert not short["answers"]["fun"].get().any()
    with pytest.raises(ValueError, match=r"answers\.fun is on <CUDA Device 1>"):
        grid.packed(with_field(arguments, "answers.fun", on_second(np.zeros(9))))


def test_what_a_gpu_cannot_hold_runs_on_the_cpu(monkeypatch, eager):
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
