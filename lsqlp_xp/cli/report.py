import sys
from pathlib import Path
from typing import Annotated

import typer

from ..report.terminal import make_console, show_study
from ..stability.result import Study
from ..stability.studies import load
from . import shared


def command(
    store: Annotated[
        Path, typer.Argument(metavar="STORE", help="A study saved with --out.", show_default=False)
    ],
    report: shared.Report = None,
    csv: shared.Csv = None,
    as_json: shared.Json = False,
) -> None:
    """Show a saved study, finished or not."""
    shared.check_outputs({"--report": report, "--csv": csv}, [store])
    present(load(store), report, csv, as_json)


def present(result: Study, page: Path | None, table: Path | None, as_json: bool) -> None:
    """Prints first, so that a failure to write a file loses nothing."""
    if as_json:
        shared.print_json(result.summary())
    else:
        show_study(make_console(), result.summary())
    for path, write in ((table, result.to_csv), (page, result.to_html)):
        if path is not None:
            write(path)
            print(f"Wrote {path}", file=sys.stderr)
