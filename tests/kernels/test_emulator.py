"""Runs the GPU tests with the real launcher and kernels, and a stand-in for CuPy."""

import inspect
import json

import pytest
from support import ROOT, run_tests

# The tests that spend their time in the kernels.
KERNEL_TESTS = (
    "programs_match or nnls_matches or study_matches or certificates or "
    "miss_the_core or global_memory"
)


@pytest.fixture
def emulate(tmp_path):
    def run(*arguments, **environment):
        return run_tests(
            *arguments, PYTHONPATH=ROOT / "tests/emulator", EMULATOR_BUILDS=tmp_path, **environment
        )

    return run


def test_everything_marked_gpu(emulate, tmp_path):
    output = emulate(
        "-m", "gpu", "--ignore=kernels/test_nvrtc.py", EMULATOR_CALLS=tmp_path / "calls.json"
    )
    assert "skipped" not in output
    emulate("emulator/checks.py", "-k", "not barrier")

    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
    for name, *keywords in json.loads((tmp_path / "calls.json").read_text()):
        function = getattr(cupy, name)
        if inspect.isfunction(function):
            inspect.signature(function).bind_partial(**dict.fromkeys(keywords))


@pytest.mark.parametrize("sanitizer", ["thread", "address"])
def test_under_a_sanitizer(emulate, sanitizer):
    chosen = f"{KERNEL_TESTS} or barrier" if sanitizer == "thread" else KERNEL_TESTS
    assert "skipped" not in emulate(
        "kernels/test_gpu.py", "emulator/checks.py", "-k", chosen, EMULATOR_SANITIZER=sanitizer
    )
