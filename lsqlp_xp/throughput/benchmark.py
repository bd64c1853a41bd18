"""Measures how many instances a device solves per second, for `lsqlp-xp bench`.

workloads.py has the problems, and the checks of their answers.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.studies import study
from ..kernels import cpu
from ..kernels.choice import thread_count
from ..kernels.cuda import CudaLauncher
from ..kernels.engine import Engine
from ..models.arrays import choice
from ..models.problems import LinearProgram
from ..report.benchmark_schema import BenchmarkResult, Crossover, Measurement, PeerRate
from ..solvers.dispatch import solve
from ..solvers.engines import choose_engine
from ..uncertainty.noise import Noise
from .inventory import describe_cpu, describe_gpu, versions
from .peers import installed, run_highs
from .problems import dense_programs, instance, nonnegative_fits, sparse_program
from .workloads import WORKLOADS, Setting, Shape

BATCHES = (1, 16, 256, 4096, 65536)
QUICK_BATCHES = (1, 64, 2048)
LONGEST_SIDE = 1000  # An instance may have this many rows, and this many columns.
MOST_ENTRIES = 1 << 25  # A batch whose matrices would hold more numbers is left out.
PEER_ENTRIES = 1 << 20  # Other solvers get instances of at most this many numbers in all.


def _compile_seconds(engine: Engine) -> float:
    """Returns the time that this process has spent so far on compiling the engine's kernels."""
    return engine.launcher.compile_seconds if isinstance(engine.launcher, CudaLauncher) else 0.0


def _measure(
    workload: str, shape: Shape, engine: Engine, quick: bool, threads: int
) -> Iterator[Measurement]:
    """Yields a workload's rate on this engine, for each floating type and batch size.

    Each is run once to warm up and then for a fixed time, and the median counts. A batch size is
    left out once a smaller one shows that it would take too long.
    """
    seconds = 0.02 if quick else 0.3
    # A study makes its copies a few at a time, and a QR update needs a square Q.
    entries = {"study": 1, "givens": shape[0] * max(shape)}.get(workload, math.prod(shape))
    for dtype in ("float64", "float32"):
        instance_seconds = 0.0
        for batch in QUICK_BATCHES if quick else BATCHES:
            if instance_seconds * batch > 20 * seconds or batch * entries > MOST_ENTRIES:
                break
            setting = Setting(engine, dtype, batch, shape, threads)
            task = WORKLOADS[workload].task(setting)
            times: list[float] = []
            compiled_before = _compile_seconds(engine)
            while len(times) < 2 or sum(times[1:]) < seconds:
                began = time.perf_counter()
                result = task.run()
                setting.synchronise()
                times.append(time.perf_counter() - began)
            typical = float(np.median(times[1:]))
            # The time of a small, quick batch is mostly that of the call, so it foretells nothing.
            instance_seconds = typical / batch if batch >= 64 or typical > 10 * seconds else 0.0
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
                "transfer_seconds": setting.transfer_seconds,
            }


def _measure_peers(workload: str, shape: Shape, most: int) -> Iterator[PeerRate]:
    """Yields the rates of SciPy and HiGHS for a workload that they have, on `most` instances."""
    from scipy import optimize

    count = min(max(PEER_ENTRIES // math.prod(shape), 1), most)

    def row(peer: str, seconds: float, theirs: ArrayLike, ours: np.ndarray) -> PeerRate:
        return {
            "workload": workload,
            "peer": peer,
            "instances_per_second": 1 / seconds,
            "verified": np.allclose(theirs, ours, 1e-6, 1e-9),
        }

    def scipy_row(call: Callable[[int], float], ours: np.ndarray) -> PeerRate:
        call(0)
        began = time.perf_counter()
        objectives = [call(k) for k in range(count)]
        seconds = (time.perf_counter() - began) / count
        return row(f"scipy.optimize.{workload}", seconds, objectives, ours)

    if workload == "nnls":
        fits = nonnegative_fits(count, *shape)
        yield scipy_row(lambda k: optimize.nnls(fits.A[k], fits.b[k])[1], solve(fits).fun)
    elif workload == "linprog":
        lps = dense_programs(count, *shape)
        ours = solve(lps).fun
        yield scipy_row(lambda k: optimize.linprog(lps.c[k], lps.A[k], lps.row_upper[k]).fun, ours)
        if installed("highspy"):
            seconds, _, fun = run_highs([instance(lps, k) for k in range(count)])
            yield row("HiGHS", seconds, fun, ours)
    elif workload == "study" and installed("highspy"):
        nominal = sparse_program(*shape)
        studied = study(nominal, Noise(), count, device="cpu")
        copies = map(studied.instance, range(count))
        seconds, _, fun = run_highs([lp for lp in copies if isinstance(lp, LinearProgram)], nominal)
        yield row("HiGHS, warm", seconds, fun, studied.fun)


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
    name: str,
    quick: bool,
    threads: int | None,
    tick: Callable[[Measurement], None],
    workloads: Sequence[str] = (),
    size: Shape | None = None,
) -> BenchmarkResult:
    """Measures the device of this `name`, the CPU too if that is a GPU, and other solvers.

    `tick` is called with each of our measurements as it is made. By default all `workloads` are
    measured, and each has its usual `size`.
    """
    if size and not 2 <= min(size) <= max(size) <= LONGEST_SIDE:
        raise ValueError(f"--size takes from 2 to {LONGEST_SIDE:,} rows, and as many columns")
    chosen = [choice("--workload", workload, tuple(WORKLOADS)) for workload in workloads]
    shapes = {workload: size or WORKLOADS[workload].shape for workload in chosen or WORKLOADS}
    engine = choose_engine(name, "auto")
    about = describe_gpu(int(engine.device[5:])) if engine.is_gpu else describe_cpu()
    threads = thread_count(threads)

    def rows(device: str, has_kernels: bool) -> list[Measurement]:
        measurements = []
        for engine_name in ("fused", "array") if has_kernels else ("array",):
            measured = choose_engine(device, engine_name)
            with measured.current():
                for workload, shape in shapes.items():
                    for row in _measure(workload, shape, measured, quick, threads):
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
        "shapes": {workload: list(shape) for workload, shape in shapes.items()},
        "results": results,
        "peers": [
            row for item in shapes.items() for row in _measure_peers(*item, 50 if quick else 500)
        ],
        "cpu_results": on_cpu,
        "crossover": crossovers(results, on_cpu) if engine.is_gpu else [],
    }
