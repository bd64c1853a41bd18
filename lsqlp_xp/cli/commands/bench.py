"""The command `lsqlp-xp bench`, which measures a device's speed."""

import itertools
import re
from pathlib import Path
from typing import Annotated

import typer

from ...formats.images import write_image
from ...report.terminal.results import show_benchmark
from ...text.console import make_console
from ...throughput.benchmark import run_benchmark
from ...throughput.workloads import WORKLOADS
from .. import options, printing, saving
from ..options import option


def command(
    device: options.Device = "auto",
    quick: Annotated[
        bool, option("--quick", help="Fewer batch sizes, in under 30 seconds.")
    ] = False,
    workloads: Annotated[
        list[str] | None,
        option(
            "--workload",
            help=f"Measure only this; may be repeated. One of {', '.join(WORKLOADS)}.",
            metavar="NAME",
        ),
    ] = None,
    size: Annotated[
        str | None,
        option(help="The rows and columns of each instance, as in 400x10.", metavar="MxN"),
    ] = None,
    threads: options.Threads = None,
    plot: Annotated[
        Path | None, option(help="Draw the rates, as SVG, PNG or PDF.", metavar="IMAGE")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure how many instances a device solves per second."""
    shape = None if size is None else _parse_size(size)
    files = saving.OutputFiles({"--plot": plot}, [], overwrite)
    with printing.progress_bar("measurements") as advance:
        done = itertools.count(1)
        result = run_benchmark(
            device, quick, threads, lambda _: advance(next(done), None), workloads or (), shape
        )
    if as_json:
        printing.print_json(result)
    else:
        show_benchmark(make_console(), result)
    if plot is not None:
        from ...report.plots import benchmark_figure

        files.write("--plot", lambda path: write_image(path, benchmark_figure(result)))
    if not all(row["verified"] for row in result["results"]):
        raise typer.Exit(1)


def _parse_size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*[xX×,]\s*(\d{1,9})\s*", text)):
        raise ValueError(f"--size must be rows x columns, such as 400x10, not {text!r}")
    return int(match[1]), int(match[2])
