from pathlib import Path
from typing import Annotated

import typer

from ..analysis.result import Study
from ..analysis.studies import load
from ..report.terminal import show_study
from ..text.console import make_console
from . import saving, shared


def command(
    store: Annotated[
        Path, typer.Argument(metavar="STORE", help="A study saved with --out.", show_default=False)
    ],
    report: saving.Report = None,
    csv: saving.Csv = None,
    overwrite: saving.Overwrite = False,
    as_json: shared.Json = False,
) -> None:
    """Show a saved study, finished or not."""
    files = saving.OutputFiles({"--report": report, "--csv": csv}, [store], overwrite)
    present(load(store), files, as_json)


def present(result: Study, files: saving.OutputFiles, as_json: bool) -> None:
    """Prints first, so that a failure to write a file loses nothing."""
    if as_json:
        shared.print_json(result.summary())
    else:
        show_study(make_console(), result.summary())
    try:
        files.write("--csv", lambda path: result.to_csv(path, overwrite=files.overwrite))
    finally:
        files.write("--report", result.to_html)
