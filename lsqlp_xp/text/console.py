"""Prints lines and tables in a terminal, with Rich.

Names come from users' files, so nothing here is read as Rich's markup, and control characters are
escaped.
"""

import io
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .digest import Digest
from .phrases import printable

T = TypeVar("T")

# This is the width, in characters, of output that does not go to a terminal.
PLAIN_WIDTH = 100

_literal_console = partial(Console, markup=False, highlight=False, emoji=False, force_jupyter=False)


def make_console(*, stderr: bool = False) -> Console:
    """Returns a console for standard output or standard error that prints text literally."""
    console = _literal_console(stderr=stderr)
    if not console.is_terminal:
        console.width = max(console.width, PLAIN_WIDTH)
    return console


def as_text(show: Callable[[Console, T], None], result: T) -> str:
    """Returns what `show` prints for `result`, as a string without colours."""
    buffer = io.StringIO()
    show(_literal_console(file=buffer, width=PLAIN_WIDTH, color_system=None), result)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def say(console: Console, text: str, style: str = "") -> None:
    """Prints `text` as a paragraph, in a Rich `style` such as "bold"."""
    console.print(Text(printable(text), style))


def make_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> Table:
    """Returns a table whose first `left` columns hold text, and whose others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for k, header in enumerate(headers):
        table.add_column(
            Text(printable(header)), justify="left" if k < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def show_table(
    console: Console, headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1
) -> None:
    """Prints a table after a blank line, or nothing if there are no rows."""
    table = make_table(headers, rows, left)
    if table.row_count:
        console.print()
        console.print(table)


def show_digest(console: Console, digest: Digest) -> None:
    """Prints a digest, with its headline in bold."""
    headline, *rest = digest.lines
    say(console, headline, "bold")
    for line in rest:
        say(console, line)
    show_table(console, digest.headers, digest.rows)
