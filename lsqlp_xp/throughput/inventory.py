"""Describes the computer's CPU and GPUs, and tests the solvers on them, for `lsqlp-xp devices`."""

import contextlib
import importlib
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from .. import linalg
from ..analysis.studies import study
from ..kernels import cpu, probe
from ..kernels.known_answers import any_failure_on
from ..models.arrays import Array, to_numpy
from ..models.model import arrays_of
from ..solvers.dispatch import solve
from ..solvers.engines import choose_engine
from ..solvers.fits import chebyshev, nnls, nonnegative_solution
from ..solvers.minimax_path import chebyshev_path
from ..solvers.polyhedron import Polyhedron
from ..uncertainty.noise import Noise
from .problems import dense_programs, nonnegative_fits, sparse_program


class DeviceDescription(TypedDict):
    """A device, as `lsqlp-xp devices --json` lists it.

    `reason` says why the device, or its fused engine, cannot be used. `memory` is in bytes. Only a
    usable device has the optional keys, of which the CPU and a GPU each have some.
    """

    device: str
    engines: list[str]
    usable: bool
    reason: str | None
    name: NotRequired[str]
    memory: NotRequired[int | None]
    cores: NotRequired[int]
    instructions: NotRequired[str | None]
    compute_capability: NotRequired[str]
    float32_to_float64_speed: NotRequired[int | None]


class SelfTestResult(TypedDict):
    """The outcome of one solver's test on one device and engine.

    `difference` is the largest relative difference from the reference, or None if there is no
    finite one. `error` describes the exception, if the solver raised one.
    """

    device: str
    engine: str
    test: str
    difference: float | None
    passed: bool
    error: NotRequired[str]


def versions() -> dict[str, str]:
    """Returns the versions of Python, of the platform and of the packages that affect speed."""
    installed = {"python": platform.python_version(), "platform": platform.platform()}
    for name in ("lsqlp-xp", "numpy", "scipy", "highspy", "daqp", "cupy-cuda12x", "cupy-cuda13x"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            installed[name] = importlib.metadata.version(name)
    return installed


def describe_cpu() -> DeviceDescription:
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


def describe_gpu(index: int) -> DeviceDescription:
    """Describes GPU `index`, after running its kernels' known-answer tests if it is usable."""
    reason = probe.why_unusable(index)
    if reason:
        return {"device": f"cuda:{index}", "engines": [], "usable": False, "reason": reason}
    cuda = importlib.import_module("cupy").cuda
    device = cuda.Device(index)
    failure = any_failure_on(index)
    return {
        "device": f"cuda:{index}",
        "engines": ["array"] if failure else ["fused", "array"],
        "usable": True,
        "reason": failure or None,
        "name": cuda.runtime.getDeviceProperties(index)["name"].decode(),
        "compute_capability": device.compute_capability,
        "memory": int(device.mem_info[1]),
        "float32_to_float64_speed": device.attributes.get("SingleToDoublePrecisionPerfRatio"),
    }


def list_devices() -> list[DeviceDescription]:
    """Describes the CPU and each GPU. If there is no GPU, an entry for "cuda" says why."""
    count, reason = probe.count_gpus()
    absent = [DeviceDescription(device="cuda", engines=[], usable=False, reason=reason)]
    return [describe_cpu(), *([describe_gpu(index) for index in range(count)] or absent)]


def _cases(
    put: Callable[[np.ndarray], Array], device: str, engine: str
) -> Iterator[tuple[str, Callable[[], Array]]]:
    """Yields the name of each test, and a function that runs it and returns an array to compare.

    `put` moves a NumPy array to the device under test.
    """
    fits = nonnegative_fits(37, 12, 7)
    programs = dense_programs(37, 9, 14)
    programs.A[1, 0] = 1
    programs.row_upper[1, 0] = -1  # This makes instance 1 infeasible.
    programs.c[2, 0] = np.nan  # This makes instance 2 invalid.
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
    if engine == "array":  # The path has no kernel.
        yield "chebyshev_path", lambda: chebyshev_path(A[:4], b[:4]).beta_m
    yield "Polyhedron", lambda: Polyhedron(wide, b[:, :7]).least_norm(engine=engine).x
    run = partial(study, sparse_program(12, 30), Noise(1e-2), 200, device=device, engine=engine)
    yield "study", lambda: run().fun
    yield "study, mixed precision", lambda: run(mixed_precision=True).fun


def self_test(name: str, engines: list[str]) -> list[SelfTestResult]:
    """Compares every solver on a device with the array engine on the CPU."""
    expected = {case: to_numpy(run()) for case, run in _cases(np.asarray, "cpu", "array")}
    results = []
    for engine in engines:
        chosen = choose_engine(name, engine)
        with chosen.current():
            for case, run in _cases(chosen.put, name, engine):
                row = SelfTestResult(
                    device=name, engine=engine, test=case, difference=None, passed=False
                )
                try:
                    actual = to_numpy(run()).astype(float)
                    reference = expected[case].astype(float)
                    both_nan = np.isnan(actual) & np.isnan(reference)
                    gap = np.where(both_nan, 0.0, np.abs(actual - reference))
                    difference = float(gap.max() / np.nanmax(np.abs(reference), initial=1.0))
                    row["difference"] = difference if np.isfinite(difference) else None
                    row["passed"] = difference <= 1e-8
                except Exception as error:  # Any failure is a result that the user should see.
                    row["error"] = f"{type(error).__name__}: {error}"[:500]
                results.append(row)
    return results
