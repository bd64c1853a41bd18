"""The device benchmark: instances per second, with every timed answer verified."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import linalg
from ..analysis.studies import study
from ..kernels import cpu
from ..kernels.choice import thread_count
from ..kernels.engine import Engine
from ..models.arrays import to_numpy
from ..models.model import arrays_of
from ..solvers.dispatch import solve
from ..solvers.engines import choose_engine
from ..uncertainty.noise import Noise
from .inventory import describe_cpu, describe_gpu, versions
from .peers import installed, run_highs
from .problems import dense_programs, instance, nonnegative_fits, sparse_program

SHAPES = {
    "qr": (16, 16),
    "givens": (16, 16),
    "nnls": (32, 16),
    "linprog": (10, 20),
    "study": (30, 60),
}
BATCHES = (1, 16, 256, 4096, 65536)
QUICK_BATCHES = (1, 64, 2048)
SPOT_CHECKS = 16  # instances that are also solved by the array engine in float64 on the CPU

Row = dict[str, Any]


@dataclass
class Task:
    run: Callable[[], Any]
    verify: Callable[[Any], bool]
    transfer_seconds: float = 0.0


def _wait(engine: Engine) -> None:
    if engine.is_gpu:
        engine.like.device.synchronize()


def _task(workload: str, engine: Engine, dtype: str, batch: int, threads: int) -> Task:
    m, n = SHAPES[workload]
    tolerance = 1e-8 if dtype == "float64" else 2e-3

    def close(got: Any, want: np.ndarray) -> bool:
        return bool(np.all(np.abs(to_numpy(got) - want) <= tolerance * max(np.abs(want).max(), 1)))

    if workload == "study":  # its float32 is the search of mixed_precision
        nominal = sparse_program(m, n)
        settings: dict[str, Any] = {
            "engine": engine.name,
            "threads": threads,
            "mixed_precision": dtype == "float32",
        }
        want = study(nominal, Noise(), min(batch, SPOT_CHECKS), device="cpu", engine="array").fun
        return Task(
            lambda: study(nominal, Noise(), batch, device=engine.device, **settings),
            lambda found: (
                not found.status.any() and bool(np.allclose(found.fun[: len(want)], want, 1e-8, 0))
            ),
        )
    model = (dense_programs if workload == "linprog" else nonnegative_fits)(batch, m, n)
    host = {name: v.astype(dtype) for name, v in arrays_of(model).items()}
    began = time.perf_counter()
    arrays = {name: engine.put(v) for name, v in host.items()}
    _wait(engine)
    transfer = time.perf_counter() - began if engine.is_gpu else 0.0
    on: dict[str, Any] = {"engine": engine.name, "threads": threads}
    if workload == "qr":
        return Task(
            lambda: linalg.qr(arrays["A"], **on), lambda f: close(f[0] @ f[1], host["A"]), transfer
        )
    if workload == "givens":  # each instance loses another column, and gains one at the end
        Q, R = linalg.qr(arrays["A"])
        where = np.arange(batch) % n
        kept = np.take_along_axis(
            host["A"], (np.arange(n - 1) + (np.arange(n - 1) >= where[:, None]))[:, None], 2
        )
        want = np.concatenate([kept, host["b"][..., None]], axis=2)
        position = engine.put(where)
        return Task(
            lambda: linalg.qr_insert(
                *linalg.qr_delete(Q, R, position, **on), arrays["b"], n - 1, **on
            ),
            lambda f: close(f[0] @ f[1], want) and not np.tril(to_numpy(f[1]), -1).any(),
            transfer,
        )
    few = {
        k: (v[:SPOT_CHECKS] if v.ndim > model.kind.axes[k] else v).astype(float)
        for k, v in host.items()
    }
    want = solve(model.replace(**few), engine="array").fun
    there = model.replace(**arrays)
    return Task(
        lambda: solve(there, engine=engine.name, threads=threads),
        lambda found: not to_numpy(found.status).any() and close(found.fun[: len(want)], want),
        transfer,
    )


def _measure(
    engine: Engine, batches: tuple[int, ...], seconds: float, threads: int
) -> Iterator[Row]:
    """A batch size is left out once a smaller one shows that it would take too long."""
    for workload in SHAPES:
        if engine.name == "fused" and workload in ("qr", "givens"):
            continue  # inside the kernels these are steps of the solvers
        for dtype in ("float64", "float32"):
            pace = 0.0
            for batch in batches:
                if pace * batch > 20 * seconds:
                    break
                task = _task(workload, engine, dtype, batch, threads)
                times = list[float]()
                compiled = getattr(engine.launcher, "compile_seconds", 0.0)
                while len(times) < 2 or sum(times[1:]) < seconds:
                    began = time.perf_counter()
                    result = task.run()
                    _wait(engine)
                    times.append(time.perf_counter() - began)
                typical = float(np.median(times[1:]))
                pace = typical / batch if batch > 64 else 0.0
                # The first call also compiles: our kernels, and on a GPU CuPy's own.
                compiled = getattr(engine.launcher, "compile_seconds", 0.0) - compiled
                yield {
                    "workload": workload,
                    "device": engine.device,
                    "engine": engine.name,
                    "dtype": dtype,
                    "batch": batch,
                    "instances_per_second": batch / typical,
                    "verified": task.verify(result),
                    "compile_seconds": max(compiled, times[0] - typical) if engine.is_gpu else 0.0,
                    "transfer_seconds": task.transfer_seconds,
                }


def _peers(count: int) -> Iterator[Row]:
    def row(workload: str, peer: str, seconds: float, got: Any, want: np.ndarray) -> Row:
        agrees = bool(np.allclose(got, want, 1e-6, 1e-9))
        return {
            "workload": workload,
            "peer": peer,
            "instances_per_second": 1 / seconds,
            "verified": agrees,
        }

    batch = dense_programs(count, *SHAPES["linprog"])
    fits = nonnegative_fits(count, *SHAPES["nnls"])
    programs = [instance(batch, k) for k in range(count)]
    if optimize := installed("scipy.optimize"):
        for workload, peer, ours, call in (
            ("nnls", "scipy.optimize.nnls", fits, lambda k: optimize.nnls(fits.A[k], fits.b[k])[1]),
            (
                "linprog",
                "scipy.optimize.linprog",
                batch,
                lambda k: optimize.linprog(batch.c[k], batch.A[k], batch.row_upper[k]).fun,
            ),
        ):
            call(0)
            began = time.perf_counter()
            got = [call(k) for k in range(count)]
            yield row(workload, peer, (time.perf_counter() - began) / count, got, solve(ours).fun)
    if installed("highspy"):
        seconds, _, fun = run_highs(programs)
        yield row("linprog", "HiGHS", seconds, fun, solve(batch).fun)
        studied = study(sparse_program(*SHAPES["study"]), Noise(), count, device="cpu")
        copies: list[Any] = [studied.instance(i) for i in range(count)]
        seconds, _, fun = run_highs(copies, sparse_program(*SHAPES["study"]))
        yield row("study", "HiGHS, warm", seconds, fun, studied.fun)


def crossovers(on_device: list[Row], on_cpu: list[Row]) -> list[Row]:
    """For each workload, the batch size from which the device's best engine beats the CPU's."""

    def fastest(rows: list[Row], key: tuple[str, str]) -> dict[int, float]:
        rates: dict[int, float] = {}
        for row in rows:
            if (row["workload"], row["dtype"]) == key and row["verified"]:
                rates[row["batch"]] = max(rates.get(row["batch"], 0.0), row["instances_per_second"])
        return rates

    found = []
    for key in dict.fromkeys((row["workload"], row["dtype"]) for row in on_device):
        ours = fastest(on_device, key)
        theirs = fastest(on_cpu, key)
        batch = None
        for size in sorted(ours, reverse=True):
            if ours[size] <= theirs.get(size, max(theirs.values(), default=0.0)):
                break
            batch = size
        found.append({"workload": key[0], "dtype": key[1], "batch": batch})
    return found


def run_benchmark(
    name: str, quick: bool, threads: int | None, tick: Callable[[Row], None]
) -> dict[str, Any]:
    engine = choose_engine(name, "auto")
    about = describe_gpu(int(engine.device[5:])) if engine.is_gpu else describe_cpu()
    threads = thread_count(threads)
    batches = QUICK_BATCHES if quick else BATCHES

    def rows(where: str, fused: bool) -> list[Row]:
        found = []
        for which in ("fused", "array") if fused else ("array",):
            chosen = choose_engine(where, which)
            with chosen.current():
                for row in _measure(chosen, batches, 0.03 if quick else 0.3, threads):
                    tick(row)
                    found.append(row)
        return found

    results = rows(engine.device, "fused" in about["engines"])
    on_cpu = rows("cpu", cpu.native is not None) if engine.is_gpu else []
    return {
        "device": engine.device,
        "about": about,
        "threads": threads,
        "versions": versions(),
        "shapes": {workload: list(shape) for workload, shape in SHAPES.items()},
        "results": results,
        "peers": list(_peers(50 if quick else 500)),
        "cpu_results": on_cpu,
        "crossover": crossovers(results, on_cpu) if engine.is_gpu else [],
    }
