"""What bench/gpu_acceptance.py says when something is missing, or when it is stopped."""

import json
import os
import subprocess
import sys
import time

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

SCRIPT = [sys.executable, ROOT / "bench/gpu_acceptance.py", "--emulated", "--json", "gpu.json"]
HIDING = """
import functools, sys

def hiding(find, name, *rest, **options):
    return None if name in {} else find(name, *rest, **options)

for finder in sys.meta_path:
    finder.find_spec = functools.partial(hiding, finder.find_spec)
"""


def without(folder, *modules):
    """An environment in which Python cannot import these modules, and has no real models."""
    (folder / "sitecustomize.py").write_text(HIDING.format(modules))
    clean = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    clean["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # An absent package has no plugin either.
    return clean | {"PYTHONPATH": str(folder), "LSQLP_XP_SHARED": str(folder / "absent")}


def accept(folder, environment, *arguments):
    done = subprocess.run(
        [*SCRIPT, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    return done, json.loads((folder / "gpu.json").read_text())


def test_it_fails_without_the_native_kernels(tmp_path):
    done, document = accept(tmp_path, without(tmp_path, "lsqlp_xp.kernels._native"))
    assert (done.returncode, document["passed"]) == (1, False)
    assert "native kernels are missing" in done.stderr
    assert document["error"] in done.stderr


def test_it_says_what_it_left_out(tmp_path):
    environment = without(tmp_path, "hypothesis", "highspy")
    done, document = accept(tmp_path, environment, "tests")
    assert (done.returncode, document["passed"]) == (0, True), done.stdout
    assert all(sentence in done.stdout for sentence in document["left_out"])
    for words in (
        "highspy is not installed",
        "lacks afiro, sc50a",
        "agreement: this part was not asked for",
        "tests/solvers/test_properties.py",
    ):
        assert words in "\n".join(document["left_out"])


def test_a_part_that_runs_out_of_time_fails(tmp_path):
    done, document = accept(tmp_path, without(tmp_path), "timings", "--seconds", "0.01")
    assert (done.returncode, document["parts"]["timings"]["verdict"]) == (1, "out of time")


def test_a_run_that_is_stopped_has_saved_its_rows(tmp_path):
    def timings():
        file = tmp_path / "gpu.json"
        return json.loads(file.read_text())["parts"]["timings"] if file.exists() else {}

    with subprocess.Popen([*SCRIPT, "timings"], cwd=tmp_path, env=without(tmp_path)) as process:
        try:
            while not timings().get("rows"):
                assert process.poll() is None
                time.sleep(0.1)
        finally:
            process.terminate()
    assert (timings()["verdict"], timings()["rows"][0]["what"]) == ("unfinished", "device")


def test_the_cases_for_other_libraries_notice_a_wrong_result(monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.syspath_prepend(ROOT / "bench")
    from gpu_libraries import CALLS, same_as_numpy

    assert same_as_numpy(CALLS["nnls"], torch.tensor) == {"device": "cpu"}
    with pytest.raises(AssertionError, match="Not equal"):
        same_as_numpy(CALLS["nnls"], lambda values: torch.tensor(values + 1e-3))
    with pytest.raises(AssertionError, match="the result is a ndarray"):
        same_as_numpy(lambda put: CALLS["nnls"](lambda values: values), torch.tensor)
