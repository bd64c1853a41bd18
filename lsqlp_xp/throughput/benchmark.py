"""Measures how many instances a device solves per second, for `lsqlp-xp bench`.

Each measurement also checks the answers that it timed, so that a wrong one cannot pass for fast.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import linalg
from ..analysis.result import Study
from ..analysis.studies import study
from ..kernels import cpu
from ..kernels.choice import thread_count
from ..kernels.cuda import CudaLauncher
from ..kernels.engine import Engine
from ..models.arrays import Array, to_numpy
from ..models.model import arrays_of
from ..models.problems import LinearProgram
from ..report.benchmark_schema import BenchmarkResult, Crossover, Measurement, PeerRate
from ..solvers.dispatch import solve
from ..solvers.engines import choose_engine
from ..uncertainty.noise import Noise
from .inventory import describe_cpu, describe_gpu, versions
from .peers import installed, run_highs
from .problems import dense_programs, instance, nonnegative_fits, sparse_program

# These are the workloads, each with the rows and columns of one instance.
SHAPES = {
    "qr": (16, 16),
    "givens": (16, 16),
    "nnls": (32, 16),
    "linprog": (10, 20),
    "study": (30, 60),
}
BATCHES = (1, 16, 256, 4096, 65536)
QUICK_BATCHES = (1, 64, 2048)
# This many instances of a batch are checked against the array engine, in float64 on the CPU.
SPOT_CHECKS = 16

T = TypeVar("T")


class Task(NamedTuple, Generic[T]):
    """A call to time, a check of its result, and the time that its data took to reach a GPU."""

    run: Callable[[], T]
    verify: Callable[[T], bool]
    transfer_seconds: float = 0.0


def _synchronise(engine: Engine) -> None:
    if engine.is_gpu:
        engine.like.device.synchronize()


def _compile_seconds(engine: Engine) -> float:
    """Returns the time that this process has spent so far on compiling the engine's kernels."""
    return engine.launcher.compile_seconds if isinstance(engine.launcher, CudaLauncher) else 0.0


def _study_task(engine: Engine, dtype: str, batch: int, threads: int) -> Task[Study]:
    """Returns a study of `batch` copies. For a study, "float32" stands for mixed precision."""
    run = partial(study, sparse_program(*SHAPES["study"]), Noise())
    expected = run(min(batch, SPOT_CHECKS), device="cpu", engine="array").fun
    mixed = dtype == "float32"
    return Task(
        lambda: run(
            batch, device=engine.device, engine=engine.name, threads=threads, mixed_precision=mixed
        ),
        lambda result: (
            not result.status.any() and np.allclose(result.fun[: len(expected)], expected, 1e-8, 0)
        ),
    )


def _task(workload: str, engine: Engine, dtype: str, batch: int, threads: int) -> Task[Any]:
    """Makes a workload's random problems, moves them to the device, and returns what to time."""
    if workload == "study":
        return _study_task(engine, dtype, batch, threads)
    m, n = SHAPES[workload]
    tolerance = 1e-8 if dtype == "float64" else 2e-3

    def is_close(actual: Array, expected: np.ndarray) -> bool:
        limit = tolerance * max(np.abs(expected).max(), 1)
        return bool(np.all(np.abs(to_numpy(actual) - expected) <= limit))

    model = (dense_programs if workload == "linprog" else nonnegative_fits)(batch, m, n)
    host = {name: v.astype(dtype) for name, v in arrays_of(model).items()}
    began = time.perf_counter()
    arrays = {name: engine.put(v) for name, v in host.items()}
    _synchronise(engine)
    transfer = time.perf_counter() - began if engine.is_gpu else 0.0
    if workload == "qr":
        return Task(
            lambda: linalg.qr(arrays["A"], engine=engine.name, threads=threads),
            lambda qr: is_close(qr[0] @ qr[1], host["A"]),
            transfer,
        )
    if workload == "givens":
        # Each instance loses a different column, and gains b as its last one.
        Q, R = linalg.qr(arrays["A"])
        deleted = np.arange(batch) % n
        remaining = np.arange(n - 1) + (np.arange(n - 1) >= deleted[:, None])
        kept = np.take_along_axis(host["A"], remaining[:, None], 2)
        expected = np.concatenate([kept, host["b"][..., None]], axis=2)
        position = engine.put(deleted)
        delete = partial(linalg.qr_delete, engine=engine.name, threads=threads)
        insert = partial(linalg.qr_insert, engine=engine.name, threads=threads)
        return Task(
            lambda: insert(*delete(Q, R, position), arrays["b"], n - 1),
            lambda qr: is_close(qr[0] @ qr[1], expected) and not np.tril(to_numpy(qr[1]), -1).any(),
            transfer,
        )
    checked = {
        name: (v[:SPOT_CHECKS] if v.ndim > model.kind.axes[name] else v).astype(float)
        for name, v in host.items()
    }
    expected = solve(model.replace(**checked), engine="array").fun
    on_device = model.replace(**arrays)
    return Task(
        lambda: solve(on_device, engine=engine.name, threads=threads),
        lambda solution: (
            not to_numpy(solution.status).any()
            and is_close(solution.fun[: len(expected)], expected)
        ),
        transfer,
    )


def _measure(
    engine: Engine, batches: tuple[int, ...], seconds: float, threads: int
) -> Iterator[Measurement]:
    """Yields the rate of each workload, floating type and batch size on this engine.

    Each is run once to warm up and then for at least `seconds`, and the median time counts. A
    batch size is left out once a smaller one shows that it would take too long.
    """
    for workload in SHAPES:
        if engine.name == "fused" and workload in ("qr", "givens"):
            continue  # Inside the kernels these are steps of the solvers.
        for dtype in ("float64", "float32"):
            instance_seconds = 0.0
            for batch in batches:
                if instance_seconds * batch > 20 * seconds:
                    break
                task = _task(workload, engine, dtype, batch, threads)
                times: list[float] = []
                compiled_before = _compile_seconds(engine)
                while len(times) < 2 or sum(times[1:]) < seconds:
                    began = time.perf_counter()
                    result = task.run()
                    _synchronise(engine)
                    times.append(time.perf_counter() - began)
                typical = float(np.median(times[1:]))
                instance_seconds = typical / batch if batch > 64 else 0.0
                # CuPy compiles kernels too, which shows only as a slower first call.
                compiling = max(_compile_seconds(engine) - compiled_before, times[0] - typical)
                yield {
                    "workload": workload,
                    "device": engine.device,
                    "engine": engine.name,
                    "dtype": dtype,
                    "batch": batch,
                    "instances_per_second": batch / typical,
                    "verified": task.verify(result),
                    "compile_seconds": compiling if engine.is_gpu else 0.0,
                    "transfer_seconds": task.transfer_seconds,
                }


def _measure_peers(count: int) -> Iterator[PeerRate]:
    """Yields the rates of SciPy and, if it is installed, of HiGHS, on `count` instances each."""
    from scipy import optimize

    def row(
        workload: str, peer: str, seconds: float, theirs: ArrayLike, ours: np.ndarray
    ) -> PeerRate:
        return {
            "workload": workload,
            "peer": peer,
            "instances_per_second": 1 / seconds,
            "verified": np.allclose(theirs, ours, 1e-6, 1e-9),
        }

    lps = dense_programs(count, *SHAPES["linprog"])
    fits = nonnegative_fits(count, *SHAPES["nnls"])
    for workload, model, call in (
        ("nnls", fits, lambda k: optimize.nnls(fits.A[k], fits.b[k])[1]),
        ("linprog", lps, lambda k: optimize.linprog(lps.c[k], lps.A[k], lps.row_upper[k]).fun),
    ):
        call(0)
        began = time.perf_counter()
        objectives = [call(k) for k in range(count)]
        seconds = (time.perf_counter() - began) / count
        yield row(workload, f"scipy.optimize.{workload}", seconds, objectives, solve(model).fun)
    if installed("highspy"):
        seconds, _, fun = run_highs([instance(lps, k) for k in range(count)])
        yield row("linprog", "HiGHS", seconds, fun, solve(lps).fun)
        nominal = sparse_program(*SHAPES["study"])
        studied = study(nominal, Noise(), count, device="cpu")
        copies = map(studied.instance, range(count))
        seconds, _, fun = run_highs([lp for lp in copies if isinstance(lp, LinearProgram)], nominal)
        yield row("study", "HiGHS, warm", seconds, fun, studied.fun)


def crossovers(on_device: list[Measurement], on_cpu: list[Measurement]) -> list[Crossover]:
    """Returns the batch size from which the device beats the CPU, for each workload and type.

    Each side counts with its fastest engine whose answers were right.
    """

    def fastest(rows: list[Measurement], key: tuple[str, str]) -> dict[int, float]:
        rates: dict[int, float] = {}
        for row in rows:
            if (row["workload"], row["dtype"]) == key and row["verified"]:
                rates[row["batch"]] = max(rates.get(row["batch"], 0.0), row["instances_per_second"])
        return rates

    result: list[Crossover] = []
    for key in dict.fromkeys((row["workload"], row["dtype"]) for row in on_device):
        device_rates = fastest(on_device, key)
        cpu_rates = fastest(on_cpu, key)
        batch = None
        for size in sorted(device_rates, reverse=True):
            if device_rates[size] <= cpu_rates.get(size, max(cpu_rates.values(), default=0.0)):
                break
            batch = size
        result.append({"workload": key[0], "dtype": key[1], "batch": batch})
    return result


def run_benchmark(
    name: str, quick: bool, threads: int | None, tick: Callable[[Measurement], None]
) -> BenchmarkResult:
    """Measures the device of this `name`, the CPU too if that is a GPU, and other solvers.

    `tick` is called with each of our measurements as it is made.
    """
    engine = choose_engine(name, "auto")
    about = describe_gpu(int(engine.device[5:])) if engine.is_gpu else describe_cpu()
    threads = thread_count(threads)
    batches = QUICK_BATCHES if quick else BATCHES

    def rows(device: str, has_kernels: bool) -> list[Measurement]:
        measurements = []
        for engine_name in ("fused", "array") if has_kernels else ("array",):
            chosen = choose_engine(device, engine_name)
            with chosen.current():
                for row in _measure(chosen, batches, 0.03 if quick else 0.3, threads):
                    tick(row)
                    measurements.append(row)
        return measurements

    results = rows(engine.device, "fused" in about["engines"])
    on_cpu = rows("cpu", cpu.native is not None) if engine.is_gpu else []
    return {
        "device": engine.device,
        "about": about,
        "threads": threads,
        "versions": versions(),
        "shapes": {workload: list(shape) for workload, shape in SHAPES.items()},
        "results": results,
        "peers": list(_measure_peers(50 if quick else 500)),
        "cpu_results": on_cpu,
        "crossover": crossovers(results, on_cpu) if engine.is_gpu else [],
    }
