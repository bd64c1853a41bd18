import importlib.util
import os
import sys

# The matrices are small, and the tests run side by side.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

if built := os.environ.get("SANITIZED_KERNELS"):  # set by test_memory_safety.py
    spec = importlib.util.spec_from_file_location("lsqlp_xp.kernels._native", built)
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])

import pytest  # noqa: E402

pytest.register_assert_rewrite("support", "exact", "manual_pages")

from support import Backend  # noqa: E402

from lsqlp_xp.cli import main  # noqa: E402
from lsqlp_xp.kernels import probe  # noqa: E402
from lsqlp_xp.kernels.cpu import CpuLauncher  # noqa: E402

if importlib.util.find_spec("hypothesis"):  # The tests that need a GPU run without it.
    from hypothesis import HealthCheck, settings

    _UNTIMED = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    settings.register_profile("quick", max_examples=100, derandomize=True, **_UNTIMED)
    settings.register_profile("long", max_examples=5000, **_UNTIMED)
    settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

TORCH = pytest.param("torch", marks=pytest.mark.slow)
ON_GPU = [pytest.param(name, marks=pytest.mark.gpu) for name in ("cupy", "cupy-fused")]


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and (reason := probe.why_unusable(0)):
        pytest.skip(f"needs a CUDA GPU: {reason}")


def _backend(name):
    if name == "strict":
        strict = importlib.import_module("array_api_strict")
        strict.set_array_api_strict_flags(boolean_indexing=False, data_dependent_shapes=False)
        strict.clip = strict.sign = None  # on CuPy these wait for the device
        return Backend(strict, strict.Device("device1"), "array")
    library = "numpy" if name == "fused" else name.removesuffix("-fused")
    return Backend(importlib.import_module(library), None, "fused" if "fused" in name else "array")


@pytest.fixture(params=["fused", "numpy", "strict", TORCH, *ON_GPU])
def backend(request):
    """Each engine, on each array library that it runs on."""
    return _backend(request.param)


@pytest.fixture(params=["numpy", "strict", TORCH, ON_GPU[0]])
def library(request):
    return _backend(request.param)


@pytest.fixture(params=["fused", "array"])
def engine(request):
    return request.param


@pytest.fixture(params=["float64", "float32"])
def dtype(request):
    return request.param


@pytest.fixture
def qr_only(monkeypatch):
    """Leaves all the fused simplex's work to QR factors, which otherwise see only hard cases."""
    launch = CpuLauncher.launch

    def without_short_cuts(self, kernel, precision, tasks, threads, arguments):
        arguments["settings"]["fast_paths"] = 0
        launch(self, kernel, precision, tasks, threads, arguments)

    monkeypatch.setattr(CpuLauncher, "launch", without_short_cuts)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.stats.get("passed", [])
    lines = {}
    for kernel, architecture, registers, spills in sorted(
        v for r in reports for k, v in r.user_properties if k == "nvrtc"
    ):
        lines.setdefault(kernel, []).append(f"sm_{architecture} {registers}/{spills}")
    if lines:
        terminalreporter.section("NVRTC: registers/bytes of spill stores")
        for kernel, figures in lines.items():
            terminalreporter.line(f"{kernel:18} {'  '.join(figures)}")
