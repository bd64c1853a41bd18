"""All that a GPU should be tried with: `python bench/gpu_acceptance.py [--emulated] [PART ...]`.

It takes under eight minutes, and needs no network and no file outside the repository. Each part
runs in a process of its own, so one that fails or hangs does not stop the others. It exits with 1
if a part fails, and with 2 if there is no GPU.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import show_table

from lsqlp_xp.kernels import probe
from lsqlp_xp.throughput.inventory import describe_cpu, versions

HERE = Path(__file__).resolve().parent
# Each part's seconds. What one leaves goes to the next.
SECONDS = {"compile": 70, "agreement": 50, "timings": 130, "tests": 150, "sanitizer": 65}
EMULATOR_SLOWER = 10  # its compiler is g++, and it may share the machine with the tests

Part = dict[str, Any]


def run_part(name: str, seconds: float, environment: dict[str, str]) -> Part:
    """The rows that it wrote count even if it then crashes or runs out of time."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder, "rows")
        rows.touch()
        with subprocess.Popen(
            [sys.executable, HERE / "gpu_parts.py", name, rows],
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
        ) as process:
            try:
                output = process.communicate(timeout=seconds)[0]
                verdict = "failed" if process.returncode else "passed"
            except subprocess.TimeoutExpired:
                output = stopped(process)
                verdict = "out of time"
            except KeyboardInterrupt:
                stopped(process)
                raise
        found = [json.loads(line) for line in rows.read_text().splitlines()]
    if not all(row["passed"] for row in found):
        verdict = "failed"
    elif verdict == "passed" and all("skipped" in row for row in found):
        verdict = "skipped"
    took = round(time.monotonic() - began, 1)
    return {"verdict": verdict, "seconds": took, "rows": found, "output": output[-20_000:]}


def stopped(process: subprocess.Popen[str]) -> str:
    """Ends it with its children, and gives what it printed."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    return process.communicate()[0]


def show_verdict(name: str, part: Part) -> None:
    print(f"{name}: {part['verdict']} in {part['seconds']} s", flush=True)
    for row in part["rows"]:
        if not row["passed"] or "skipped" in row:
            print(f"  {row['what']}: {row.get('skipped') or row.get('error')}")
    if part["verdict"] not in ("passed", "skipped"):
        print(part["output"][-1500:])


def show_timings(document: dict[str, Any]) -> None:
    rows = [row for row in document["parts"]["timings"]["rows"] if "gpu" in row]
    cpu = document["cpu"]
    gpu = next((row["name"] for row in document["parts"]["timings"]["rows"] if "name" in row), "?")
    print(f"\n{gpu}; {cpu['name']}, {cpu['cores']} cores, {cpu['instructions']}.")
    if document["emulated"]:
        print("The GPU was emulated, so this table is no measurement.")

    def cells(row: dict[str, Any]) -> list[str]:
        peers = (row.get(name) for name in ("one_core", "all_cores", "highs"))
        ratios = [f"{row['gpu'] / rate:,.1f}" if rate else "" for rate in peers]
        return [row["what"], f"{row['count']:,}", f"{row['gpu'] / 1e6:.3g}", *ratios]

    against = ["times one core", f"times {cpu['cores']} cores", "times warm HiGHS"]
    show_table(["work", "count", "million a second", *against], map(cells, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="*", help=f"by default all of: {', '.join(SECONDS)}")
    parser.add_argument("--emulated", action="store_true", help="a small version, without a GPU")
    parser.add_argument("--json", type=Path, default=Path("gpu-acceptance.json"), metavar="FILE")
    given = parser.parse_args()
    if unknown := set(given.part) - set(SECONDS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if not given.emulated and (reason := probe.why_unusable(0)):
        parser.exit(2, f"No GPU can be used: {reason}\n")
    parts: dict[str, Part] = {}
    document = {"emulated": given.emulated, "cpu": describe_cpu(), "versions": versions()}

    def save() -> None:
        try:
            given.json.write_text(json.dumps(document | {"parts": parts}, indent=1))
        except OSError as error:
            parser.error(f"cannot write {given.json}: {error.strerror}")

    save()
    environment = os.environ | {"PYTHONUNBUFFERED": "1"}
    with tempfile.TemporaryDirectory() as builds:
        if given.emulated:
            paths = [str(HERE.parent / "tests/emulator"), environment.get("PYTHONPATH", "")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
            environment.setdefault("EMULATOR_BUILDS", builds)
        deadline = time.monotonic()
        for name, seconds in SECONDS.items():
            deadline += seconds * (EMULATOR_SLOWER if given.emulated else 1)
            if name in (given.part or SECONDS):
                parts[name] = run_part(name, deadline - time.monotonic(), environment)
                save()
                show_verdict(name, parts[name])
    if "timings" in parts:
        show_timings(document | {"parts": parts})
    print(f"\nThe details are in {given.json}.")
    sys.exit(any(part["verdict"] not in ("passed", "skipped") for part in parts.values()))


if __name__ == "__main__":
    main()
