"""The command `lsqlp-xp devices`, which lists the devices, and can test them."""

from typing import Annotated

import typer
from rich.console import Console

from ...text.console import make_console, say, show_table
from ...text.rounding import figure
from ...throughput import inventory
from .. import options, printing
from ..options import option


def command(
    self_test: Annotated[
        bool, option("--self-test", help="Compare every solver on each device with the CPU.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """List the CPU and the GPUs, and why one cannot be used."""
    devices = inventory.list_devices()
    usable = [device for device in devices if device["usable"]]
    tests = [
        result
        for device in (usable if self_test else [])
        for result in inventory.self_test(device["device"], device["engines"])
    ]
    failures = sum(not result["passed"] for result in tests)
    # A GPU whose kernels fail their known-answer tests offers only the array engine. That counts as
    # a failure too.
    failures += sum(device["device"] != "cpu" and bool(device["reason"]) for device in usable)
    if as_json:
        document = {"devices": devices, "versions": inventory.versions()}
        printing.print_json(document | ({"self_test": tests} if self_test else {}))
    else:
        console = make_console()
        for device in devices:
            _show_device(console, device)
        if self_test:
            _show_self_test(console, tests, failures)
    if self_test and failures:
        raise typer.Exit(1)


def _show_device(console: Console, device: inventory.DeviceDescription) -> None:
    say(console, f"{device['device']}: {device.get('name', 'not usable')}", "bold")
    memory = device.get("memory")
    details = {
        **device,
        "engines": ", ".join(device["engines"]),
        "memory": memory and f"{memory / 1e9:.1f} GB",
    }
    for key, value in details.items():
        if value and key not in ("device", "name", "usable"):
            say(console, f"  {key.replace('_', ' ')}: {value}")


def _show_self_test(console: Console, tests: list[inventory.SelfTestResult], failures: int) -> None:
    rows = (
        [
            result["device"],
            result["engine"],
            result["test"],
            "passed" if result["passed"] else f"FAILED {result.get('error', '')}",
            figure(result["difference"], 2),
        ]
        for result in tests
    )
    show_table(console, ["device", "engine", "solver", "result", "difference"], rows, left=4)
    versions = ", ".join(f"{name} {version}" for name, version in inventory.versions().items())
    say(console, f"\n{versions}")
    verdict = f"{failures} failed" if failures else f"all {len(tests)} passed"
    say(console, f"Self-test: {verdict}.", "bold")
