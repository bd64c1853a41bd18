"""The `lsqlp-xp` command.

Each subcommand, in commands/, parses its options, calls the library and prints the result. This
module gathers them, and turns warnings and errors into short messages.
"""

import os
import sys
import warnings
from typing import Annotated

import typer

from .. import __version__
from ..text.errors import DeviceWarning, MissingExtra, ModelWarning
from ..text.phrases import printable
from .commands import (
    bench,
    decide,
    devices,
    papers,
    protect,
    report,
    sobol,
    solve,
    stabilise,
    study,
    sweep,
)
from .help import GroupedCommand

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_ON_MODELS = (study, decide, solve, protect, sobol, sweep, stabilise)
for _module in (*_ON_MODELS, report, bench, devices, papers):
    _name = _module.__name__.rpartition(".")[2]
    _command = _module.command
    app.command(_name, cls=GroupedCommand, short_help=_command.__doc__)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lsqlp-xp {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """How far can you trust the answer of a linear program or a fit?

    Try: lsqlp-xp study --example factory
    """
    context.with_resource(warnings.catch_warnings())
    warnings.showwarning = _show_warning
    # Our warnings are part of the output, so PYTHONWARNINGS=error must not make them tracebacks.
    for category in (ModelWarning, DeviceWarning):
        if any(rule[0] == "error" and issubclass(category, rule[2]) for rule in warnings.filters):
            warnings.simplefilter("default", category)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Prints a warning's message alone, without the source line that Python would add."""
    print(f"warning: {printable(str(message))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Runs the command and exits. Bad input prints a message and gives the exit code 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A terminal that is not UTF-8 gets escapes for the characters that it lacks.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="lsqlp-xp")
    except BrokenPipeError:
        # The reader, such as `head`, has closed the pipe. Python's last flush must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, MissingExtra, MemoryError) as error:
        message = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
