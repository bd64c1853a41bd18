"""Prints lines and tables in a terminal, with users' text kept as text."""

import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .digest import Digest
from .phrases import printable


def make_console(**settings: Any) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, force_jupyter=False, **settings)
    if not console.is_terminal and "width" not in settings:
        console.width = max(console.width, 100)
    return console


def as_text(show: Callable[[Console, Any], None], result: Any) -> str:
    buffer = io.StringIO()
    show(make_console(file=buffer, width=100, color_system=None), result)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def say(console: Console, text: str, style: str = "") -> None:
    console.print(Text(printable(text), style))


def show_table(
    console: Console, headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1
) -> None:
    """The first `left` columns hold text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for k, header in enumerate(headers):
        table.add_column(
            Text(printable(header)), justify="left" if k < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    if table.row_count:
        console.print()
        console.print(table)


def show_digest(console: Console, digest: Digest) -> None:
    headline, *rest = digest.lines
    say(console, headline, "bold")
    for line in rest:
        say(console, line)
    show_table(console, digest.headers, digest.rows)
