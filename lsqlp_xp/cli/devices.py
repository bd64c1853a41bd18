from typing import Annotated, Any

import typer

from ..text.console import make_console, say, show_table
from ..text.phrases import figure
from ..throughput import inventory
from . import shared


def command(
    self_test: Annotated[
        bool, shared.option("--self-test", help="Compare every solver on each device with the CPU.")
    ] = False,
    as_json: shared.Json = False,
) -> None:
    """List the CPU and the GPUs, and why one cannot be used."""
    devices = inventory.list_devices()
    document: dict[str, Any] = {"devices": devices, "versions": inventory.versions()}
    tests = [
        row
        for d in devices
        if self_test and d["usable"]
        for row in inventory.self_test(d["device"], d["engines"])
    ]
    # A GPU whose kernels fail their first test offers only the array engine, and that is a failure
    # too.
    failures = sum(not row["passed"] for row in tests) + sum(
        d["usable"] and d["device"] != "cpu" and bool(d["reason"]) for d in devices
    )
    if as_json:
        shared.print_json(document | ({"self_test": tests} if self_test else {}))
    else:
        console = make_console()
        for device in devices:
            say(console, f"{device['device']}: {device.get('name', 'not usable')}", "bold")
            for key, value in device.items():
                if value and key not in ("device", "name", "usable"):
                    shown = (
                        f"{value / 1e9:.1f} GB"
                        if key == "memory"
                        else ", ".join(value)
                        if key == "engines"
                        else value
                    )
                    say(console, f"  {key.replace('_', ' ')}: {shown}")
        if self_test:
            rows = (
                [
                    t["device"],
                    t["engine"],
                    t["test"],
                    "passed" if t["passed"] else f"FAILED {t.get('error', '')}",
                    figure(t["difference"], 2),
                ]
                for t in tests
            )
            show_table(
                console, ["device", "engine", "solver", "result", "difference"], rows, left=4
            )
            say(
                console,
                "\n"
                + ", ".join(f"{name} {version}" for name, version in document["versions"].items()),
            )
            say(
                console,
                f"Self-test: {failures} failed."
                if failures
                else f"Self-test: all {len(tests)} passed.",
                "bold",
            )
    if self_test and failures:
        raise typer.Exit(1)
