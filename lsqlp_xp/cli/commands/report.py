"""The command `lsqlp-xp report`, which shows a saved study."""

from pathlib import Path
from typing import Annotated

import typer

from ...analysis.result import Study
from ...analysis.studies import load
from ...report.terminal.study import show_study
from ...text.console import make_console
from .. import options, printing, saving


def command(
    store: Annotated[
        Path, typer.Argument(metavar="STORE", help="A study saved with --out.", show_default=False)
    ],
    details: options.Details = False,
    report: options.Report = None,
    title: options.Title = None,
    unit: options.Unit = None,
    csv: options.Csv = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Show a saved study, finished or not."""
    files = saving.OutputFiles({"--report": report, "--csv": csv}, [store], overwrite)
    present(load(store), files, as_json, details, title, unit)


def present(
    result: Study,
    files: saving.OutputFiles,
    as_json: bool,
    details: bool,
    title: str | None,
    unit: str | None,
) -> None:
    """Prints a study's summary, and then writes its files.

    The summary comes first, so that it is not lost if a file cannot be written.
    """
    if as_json:
        printing.print_json(result.summary())
    else:
        show_study(make_console(), result.summary(), details=details, title=title, unit=unit)
    try:
        files.write(
            "--csv",
            lambda path: result.to_csv(path, overwrite=files.overwrite, title=title, unit=unit),
        )
    finally:
        files.write("--report", lambda path: result.to_html(path, title=title, unit=unit))
