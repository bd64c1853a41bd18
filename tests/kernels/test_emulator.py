"""Runs the GPU tests with the real launcher and kernels, and a stand-in for CuPy."""

import inspect
import json
import os
import subprocess
import sys

import pytest
from support import ROOT, run_tests

from lsqlp_xp.kernels import probe

pytestmark = pytest.mark.slow

# The tests that spend their time in the kernels.
KERNEL_TESTS = (
    "programs_match or nnls_matches or study_matches or certificates or teams_of_each_size or "
    "miss_the_core or basis_pool or global_memory or factorisations_match or "
    "equalities_match or minimax_fits_match"
)


@pytest.fixture
def builds(tmp_path_factory):
    """One folder for all the workers of a run."""
    own = tmp_path_factory.getbasetemp()
    return (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "emulator"


@pytest.fixture
def emulate(builds):
    def run(*arguments, **environment):
        return run_tests(
            *arguments, PYTHONPATH=ROOT / "tests/emulator", EMULATOR_BUILDS=builds, **environment
        )

    return run


def test_everything_marked_gpu(emulate, tmp_path):
    # These have no test for a GPU, and are skipped as a whole where their library is absent.
    optional = ("--ignore=kernels/test_nvrtc.py", "--ignore=adapters")
    output = emulate("-m", "gpu", *optional, EMULATOR_CALLS=tmp_path / "calls.json")
    assert "skipped" not in output
    emulate("emulator/checks.py", "-k", "not barrier")

    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
    for name, *keywords in json.loads((tmp_path / "calls.json").read_text()):
        function = getattr(cupy, name)
        if inspect.isfunction(function):
            inspect.signature(function).bind_partial(**dict.fromkeys(keywords))


def test_the_counts(emulate):
    emulate("emulator/counts.py", EMULATOR_SANITIZER="counting")


@pytest.mark.parametrize("sanitizer", ["thread", "address"])
def test_under_a_sanitizer(emulate, sanitizer):
    chosen = f"{KERNEL_TESTS} or barrier" if sanitizer == "thread" else KERNEL_TESTS
    assert "skipped" not in emulate(
        "kernels/test_gpu.py", "emulator/checks.py", "-k", chosen, EMULATOR_SANITIZER=sanitizer
    )


def accept(folder, *arguments, **environment):
    command = [sys.executable, ROOT / "bench/gpu_acceptance.py", *arguments]
    clean = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    return subprocess.run(
        command, cwd=folder, env=clean | environment, capture_output=True, text=True
    )


def test_the_acceptance_script(builds, tmp_path):
    done = accept(tmp_path, "--emulated", EMULATOR_BUILDS=str(builds))
    assert done.returncode == 0, done.stdout + done.stderr
    document = json.loads((tmp_path / "gpu-acceptance.json").read_text())
    assert document["emulated"]
    verdicts = {name: part["verdict"] for name, part in document["parts"].items()}
    assert verdicts.pop("sanitizer") == "skipped"
    assert verdicts == dict.fromkeys(("compile", "agreement", "timings", "tests"), "passed")
    assert "no measurement" in done.stdout


def test_a_failing_part_of_the_acceptance_does_not_stop_the_others(builds, tmp_path):
    """With no directory to build in, no kernel compiles."""
    (tmp_path / "file").touch()
    parts = ("compile", "agreement")
    done = accept(tmp_path, "--emulated", *parts, EMULATOR_BUILDS=str(tmp_path / "file"))
    assert done.returncode == 1
    document = json.loads((tmp_path / "gpu-acceptance.json").read_text())
    assert [document["parts"][name]["verdict"] for name in parts] == ["failed"] * 2
    assert "does not compile" in done.stdout


def test_the_acceptance_needs_a_gpu(tmp_path):
    done = accept(tmp_path, CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 2
    assert (probe.why_unusable(0) or "no CUDA device") in done.stderr
