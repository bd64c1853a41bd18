"""The `lsqlp-xp` command. Each subcommand parses, calls the library and prints."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from .. import __version__
from ..text.errors import DeviceWarning, MissingExtra, ModelWarning
from ..text.phrases import printable
from . import bench, devices, papers, protect, report, sobol, solve, stabilise, study, sweep
from .help import GroupedCommand

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (study, solve, protect, sobol, sweep, stabilise, report, bench, devices, papers):
    _name = _module.__name__.rpartition(".")[2]
    _command = _module.command
    app.command(_name, cls=GroupedCommand, short_help=_command.__doc__)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lsqlp-xp {__version__}")
        raise typer.Exit


@app.callback()
def _top(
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
    # These are part of the output, so PYTHONWARNINGS=error must not make tracebacks of them.
    for ours in (ModelWarning, DeviceWarning):
        if any(rule[0] == "error" and issubclass(ours, rule[2]) for rule in warnings.filters):
            warnings.simplefilter("default", ours)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for terminals that are not UTF-8
    try:
        app(arguments, prog_name="lsqlp-xp")
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, MissingExtra, MemoryError) as error:
        message = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2)
