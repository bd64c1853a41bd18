"""The devices of this machine, and a self-test of each."""

import importlib
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import linalg
from ..analysis.studies import study
from ..kernels import cpu, probe
from ..kernels.known_answers import any_failure_on
from ..models.arrays import to_numpy
from ..models.model import arrays_of
from ..solvers.dispatch import solve
from ..solvers.engines import choose_engine
from ..solvers.fits import chebyshev, nnls, nonnegative_solution
from ..solvers.minimax_path import chebyshev_path
from ..solvers.polyhedron import Polyhedron
from ..uncertainty.noise import Noise
from .problems import dense_programs, nonnegative_fits, sparse_program


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": platform.platform()}
    for name in ("lsqlp-xp", "numpy", "scipy", "highspy", "daqp", "cupy-cuda12x", "cupy-cuda13x"):
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return found


def describe_cpu() -> dict[str, Any]:
    name = platform.processor() or platform.machine()
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    launcher = cpu.cpu_launcher()
    return {
        "device": "cpu",
        "name": name,
        "engines": ["fused", "array"] if launcher else ["array"],
        "usable": True,
        "reason": None if launcher else cpu.NOT_BUILT,
        "cores": cpu.usable_cores(),
        "instructions": launcher.instructions if launcher else None,
        "memory": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if hasattr(os, "sysconf")
        else None,
    }


def describe_gpu(index: int) -> dict[str, Any]:
    reason = probe.why_unusable(index)
    entry = {
        "device": f"cuda:{index}",
        "engines": [],
        "usable": not reason,
        "reason": reason or None,
    }
    if reason:
        return entry
    cuda = importlib.import_module("cupy").cuda
    device = cuda.Device(index)
    failure = any_failure_on(index)
    return entry | {
        "name": cuda.runtime.getDeviceProperties(index)["name"].decode(),
        "engines": ["array"] if failure else ["fused", "array"],
        "reason": failure or None,
        "compute_capability": device.compute_capability,
        "memory": int(device.mem_info[1]),
        "float32_to_float64_speed": device.attributes.get("SingleToDoublePrecisionPerfRatio"),
    }


def list_devices() -> list[dict[str, Any]]:
    count, reason = probe.count_gpus()
    absent = [{"device": "cuda", "engines": [], "usable": False, "reason": reason}]
    return [describe_cpu(), *([describe_gpu(index) for index in range(count)] or absent)]


def _cases(
    put: Callable[[np.ndarray], Any], device: str, engine: str
) -> Iterator[tuple[str, Callable[[], Any]]]:
    fits = nonnegative_fits(37, 12, 7)
    programs = dense_programs(37, 9, 14)
    programs.A[1, 0] = 1
    programs.row_upper[1, 0] = -1  # infeasible
    programs.c[2, 0] = np.nan  # invalid
    lps = programs.replace(**{name: put(v) for name, v in arrays_of(programs).items()})
    A = put(fits.A)
    b = put(fits.b)
    wide = put(fits.A.mT.copy())
    yield "qr", lambda: linalg.qr(A, engine=engine)[1]
    yield (
        "qr_delete",
        lambda: linalg.qr_delete(*linalg.qr(A, "complete", engine=engine), 2, engine=engine)[1],
    )
    yield "lstsq", lambda: linalg.lstsq(A, b, engine=engine)
    yield "solve_triangular", lambda: linalg.solve_triangular(A[:, :7] + 9, b[:, :7], engine=engine)
    yield "nnls", lambda: nnls(A, b, engine=engine).x
    yield "nonnegative_solution", lambda: nonnegative_solution(wide, b[:, :7], engine=engine).status
    yield "simplex", lambda: solve(lps, engine=engine).fun
    yield "least-squares", lambda: solve(lps, method="least-squares", engine=engine).x
    yield "x(epsilon)", lambda: solve(lps, epsilon=1e-3, engine=engine).x
    yield "chebyshev", lambda: chebyshev(A, b, 0.2, engine=engine).fun
    yield "chebyshev_path", lambda: chebyshev_path(A[:4], b[:4]).beta_m
    yield "Polyhedron", lambda: Polyhedron(wide, b[:, :7]).least_norm(engine=engine).x
    for name, mixed in (("study", False), ("study, mixed precision", True)):
        settings = {"device": device, "engine": engine, "mixed_precision": mixed}
        yield name, lambda s=settings: study(sparse_program(12, 30), Noise(1e-2), 200, **s).fun  # type: ignore[misc]


def self_test(name: str, engines: list[str]) -> list[dict[str, Any]]:
    """Compares every solver on a device with the array engine on the CPU."""
    expected = {case: to_numpy(run()) for case, run in _cases(np.asarray, "cpu", "array")}
    results = []
    for engine in engines:
        chosen = choose_engine(name, engine)
        with chosen.current():
            for case, run in _cases(chosen.put, name, engine):
                entry: dict[str, Any] = {
                    "device": name,
                    "engine": engine,
                    "test": case,
                    "difference": None,
                }
                try:
                    got = to_numpy(run()).astype(float)
                    want = expected[case].astype(float)
                    gap = np.where(np.isnan(got) & np.isnan(want), 0.0, np.abs(got - want))
                    difference = float(gap.max() / np.nanmax(np.abs(want), initial=1.0))
                    entry |= {
                        "passed": difference <= 1e-8,
                        "difference": difference if np.isfinite(difference) else None,
                    }
                except Exception as error:  # a report of the failure is the point
                    entry |= {"passed": False, "error": f"{type(error).__name__}: {error}"[:500]}
                results.append(entry)
    return results
