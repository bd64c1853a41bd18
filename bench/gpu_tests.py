"""The `tests` part of gpu_acceptance.py: `python gpu_tests.py FILE` runs the tests marked `gpu`.

It writes a row of JSON as each test ends. A test that is skipped, and a file of tests that needs a
package which is not installed, each get a row with the reason.
"""

import importlib.util
import json
import os
import re
import sys
from pathlib import Path
from typing import TextIO

import cupy
import pytest

from lsqlp_xp.kernels.cpu import usable_cores

ROOT = Path(__file__).resolve().parents[1]
MOST_WORKERS = 10


class Rows:
    """A pytest plugin."""

    def __init__(self, file: TextIO) -> None:
        self.file = file
        self.passed = 0

    def write(self, what: str, passed: bool = True, **details: str) -> None:
        print(json.dumps({"what": what, "passed": passed} | details), file=self.file)

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        missing = re.search(r"ModuleNotFoundError: No module named '(\w+)'", report.longreprtext)
        if report.failed and missing:
            self.write(report.nodeid, skipped=f"{missing[1]} is not installed")
        elif not report.passed:
            self._write_problem(report)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not report.passed:
            self._write_problem(report)
        elif report.when == "call":
            self.passed += 1
            self.write(report.nodeid)

    def _write_problem(self, report: pytest.CollectReport | pytest.TestReport) -> None:
        if report.failed:
            self.write(report.nodeid, False, error=report.longreprtext[-2000:])
        else:
            reason = getattr(report, "wasxfail", None) or report.longrepr[2]
            self.write(report.nodeid, skipped=reason.removeprefix("Skipped: "))


def main(path: str) -> None:
    arguments = ["-m", "gpu", "-q", "--tb=short", "-p", "no:cacheprovider"]
    arguments += ["--continue-on-collection-errors", "--ignore=tests/kernels/test_nvrtc.py"]
    if hasattr(cupy, "launches"):  # Only the emulator's CuPy has this.
        arguments += ["-k", "statistics_on_the_device"]
    elif importlib.util.find_spec("xdist"):
        arguments += ["-n", str(min(usable_cores(), MOST_WORKERS))]
    with open(path, "w", buffering=1) as file:
        os.chdir(ROOT)
        rows = Rows(file)
        code = pytest.main(arguments, plugins=[rows])
        # Each failure has its own row. TESTS_FAILED may mean only that a file lacks a package.
        if code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED) or not rows.passed:
            rows.write("pytest", False, error=f"it exited with {code} after {rows.passed} passed")


if __name__ == "__main__":
    main(sys.argv[1])
