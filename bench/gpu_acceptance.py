"""All that a GPU should be tried with: `python bench/gpu_acceptance.py [--emulated] [PART ...]`.

It needs no network. Each part runs in a process of its own, so one that fails or hangs does not
stop the others, and the results are saved as they come. It ends by listing all that it left out.
It exits with 1 if the native kernels were not built or a part fails, and with 2 if there is no GPU.

It compiles every kernel, compares the GPU with the CPU on generated models and on PyTorch's and
JAX's CUDA arrays, times both, runs the tests marked `gpu`, and runs compute-sanitizer if that is on
the path. That takes about five minutes, and at most nine.

A machine without a network needs CuPy, SciPy, pytest, nanobind, scikit-build-core, CMake and ninja.
Bring the wheels of the other dependencies in a folder such as .whl, with highspy's for the timings:

    python3 -m pip install --no-index --no-deps --no-build-isolation --target .site .whl/*.whl .
    PYTHONPATH=$PWD/.site python3 bench/gpu_acceptance.py
"""

import argparse
import contextlib
import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from common import DATA, GPU_MODELS, netlib_file, show_table

from lsqlp_xp.formats.saving import write_file
from lsqlp_xp.kernels import cpu, probe
from lsqlp_xp.throughput.inventory import describe_cpu, versions

HERE = Path(__file__).resolve().parent
# The chosen parts divide the time in these proportions. What one leaves goes to the next.
SHARES = {"compile": 80, "agreement": 70, "timings": 200, "tests": 120, "sanitizer": 70}
USUAL_SECONDS = 540
EMULATOR_SLOWER = 10  # its compiler is g++, and it may share the machine with the tests
SAVE_SECONDS = 1
# What is lost without each of these. A file of tests that needs another package names it itself.
OPTIONAL_PACKAGES = {
    "highspy": "the timings have no HiGHS beside them",
    "hypothesis": "the property tests cannot be collected",
    "xdist": "the tests run one at a time, and may run out of time",
}

Part = dict[str, Any]


def run_part(
    name: str, seconds: float, environment: dict[str, str], report: Callable[[Part], None]
) -> None:
    """Calls `report` every second with what the part has found so far, and last with its verdict.

    The rows that it wrote count even if it then crashes or runs out of time.
    """
    began = time.monotonic()
    script = [HERE / "gpu_tests.py"] if name == "tests" else [HERE / "gpu_parts.py", name]
    with tempfile.TemporaryDirectory() as folder:
        rows, log = Path(folder, "rows"), Path(folder, "log")
        rows.touch()

        def so_far(verdict: str) -> Part:
            *lines, _ = rows.read_text().split("\n")  # The last one is not yet whole.
            return {
                "verdict": verdict,
                "seconds": round(time.monotonic() - began, 1),
                "rows": [json.loads(line) for line in dict.fromkeys(lines)],
                "output": log.read_text(errors="replace")[-20_000:],
            }

        with log.open("w") as output:
            process = subprocess.Popen(
                [sys.executable, *script, rows],
                env=environment,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        try:
            while process.poll() is None and time.monotonic() < began + seconds:
                report(so_far("unfinished"))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(SAVE_SECONDS)
            code = process.poll()
        finally:
            stop(process)
        part = so_far("passed")
    if code or not all(row["passed"] for row in part["rows"]):
        part["verdict"] = "failed"
    elif code is None:
        part["verdict"] = "out of time"
    elif all("skipped" in row for row in part["rows"]):
        part["verdict"] = "skipped"
    report(part)


def stop(process: subprocess.Popen[bytes]) -> None:
    """Ends the process with its children, if it is still running."""
    if process.poll() is None and hasattr(os, "killpg"):
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def left_out(parts: dict[str, Part], emulated: bool) -> list[str]:
    """A sentence for each thing that this run has not tried, with the reason."""
    found = ["The GPU was emulated, and each part ran only a few small cases."] if emulated else []
    for package, loss in OPTIONAL_PACKAGES.items():
        if importlib.util.find_spec(package) is None:
            found.append(f"{package} is not installed, so {loss}.")
    if absent := [name for name in GPU_MODELS if not netlib_file(name).is_file()]:
        found.append(
            f"{DATA / 'netlib'} lacks {', '.join(absent)}, so those real models are not timed or "
            "tested. LSQLP_XP_SHARED names the folder that holds `data`."
        )
    for name in SHARES:
        if name not in parts:
            found.append(f"{name}: this part was not asked for.")
            continue
        if parts[name]["verdict"] in ("not started", "unfinished", "out of time"):
            found.append(f"{name}: this part is {parts[name]['verdict']}.")
        by_reason: dict[str, list[str]] = {}
        for row in parts[name]["rows"]:
            if "skipped" in row:
                by_reason.setdefault(row["skipped"], []).append(row["what"])
        found += [f"{name}: {', '.join(cases)} ({why})." for why, cases in by_reason.items()]
    return found


def show_verdict(name: str, part: Part) -> None:
    passed = sum(row["passed"] and "skipped" not in row for row in part["rows"])
    print(f"{name}: {part['verdict']} in {part['seconds']} s; {passed} passed", flush=True)
    for row in part["rows"]:
        if not row["passed"]:
            print(f"  {row['what']}: {row.get('error')}")
    if part["verdict"] not in ("passed", "skipped"):
        print(part["output"][-1500:], flush=True)


def show_timings(document: dict[str, Any]) -> None:
    rows = [row for row in document["parts"]["timings"]["rows"] if "gpu" in row]
    host = document["cpu"]
    gpu = next((row["name"] for row in document["parts"]["timings"]["rows"] if "name" in row), "?")
    print(f"\n{gpu}; {host['name']}, {host['cores']} cores, {host['instructions']}.")
    if document["emulated"]:
        print("The GPU was emulated, so this table is no measurement.")

    def cells(row: dict[str, Any]) -> list[str]:
        peers = (row.get(name) for name in ("one_core", "all_cores", "highs", "torch"))
        ratios = [f"{row['gpu'] / rate:,.1f}" if rate else "" for rate in peers]
        return [row["what"], f"{row['count']:,}", f"{row['gpu'] / 1e6:.3g}", *ratios]

    against = ["times one core", f"times {host['cores']} cores", "times warm HiGHS"]
    show_table(["work", "count", "million a second", *against, "times PyTorch"], map(cells, rows))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="*", help=f"by default all of: {', '.join(SHARES)}")
    parser.add_argument("--emulated", action="store_true", help="a small version, without a GPU")
    parser.add_argument("--json", type=Path, default=Path("gpu-acceptance.json"), metavar="FILE")
    parser.add_argument(
        "--seconds", type=float, help=f"the time for the chosen parts; by default {USUAL_SECONDS}"
    )
    given = parser.parse_args()
    if unknown := set(given.part) - set(SHARES):
        parser.error(f"no such part: {', '.join(unknown)}")
    chosen = {name: share for name, share in SHARES.items() if name in (given.part or SHARES)}
    parts: dict[str, Part] = {name: {"verdict": "not started", "rows": []} for name in chosen}
    document = {"emulated": given.emulated, "cpu": describe_cpu(), "versions": versions()}
    document |= {"passed": False, "parts": parts}

    def save() -> None:
        document["left_out"] = left_out(parts, given.emulated)
        try:
            write_file(given.json, json.dumps(document, indent=1).encode())
        except OSError as error:
            parser.error(f"cannot write {given.json}: {error.strerror}")

    def refuse(code: int, reason: str) -> None:
        document["error"] = reason
        save()
        parser.exit(code, f"{reason}\n")

    def report(name: str, part: Part) -> None:
        parts[name] = part
        save()

    if cpu.native is None:  # A study would then fall back to a slower solver, and prove nothing.
        refuse(1, f"The native kernels are missing: {cpu.NOT_BUILT}")
    if not given.emulated and (reason := probe.why_unusable(0)):
        refuse(2, f"No GPU can be used: {reason}")
    save()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # This stops the running part too.
    # JAX would otherwise take most of the GPU's memory for itself.
    environment = os.environ | {"PYTHONUNBUFFERED": "1", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    seconds = given.seconds or USUAL_SECONDS * (EMULATOR_SLOWER if given.emulated else 1)
    with tempfile.TemporaryDirectory() as builds:
        if given.emulated:
            paths = [str(HERE.parent / "tests/emulator"), environment.get("PYTHONPATH", "")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
            environment.setdefault("EMULATOR_BUILDS", builds)
        deadline = time.monotonic()
        for name, share in chosen.items():
            deadline += seconds * share / sum(chosen.values())
            run_part(name, deadline - time.monotonic(), environment, partial(report, name))
            show_verdict(name, parts[name])
    document["passed"] = all(part["verdict"] in ("passed", "skipped") for part in parts.values())
    save()
    if "timings" in parts:
        show_timings(document)
    print("\nLeft out:", *document["left_out"] or ["nothing."], sep="\n  ")
    print(f"\nThe details are in {given.json}.")
    sys.exit(not document["passed"])


if __name__ == "__main__":
    main()
