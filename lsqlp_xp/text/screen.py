"""Prints a report in a terminal, either whole or cut down to one screen.

A report is a list of passages. To fill a screen, each passage first gets its essential entries, in
the order of the list. The passages then take turns to add one more, until there is no room.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from rich.console import Console, Group, RenderableType
from rich.segment import Segment
from rich.text import Text

from .console import make_table
from .digest import Table
from .phrases import printable

SCREEN_LINES = 35
SCREEN_WIDTH = 80
WHERE_THE_REST_IS = "--details prints the rest, and --report PAGE writes a page to pass on."
# On one screen, a paragraph is cut after this many lines, and a table's name after this many
# characters. Only very long names reach either.
LONGEST_PARAGRAPH = 10
LONGEST_NAME = 32
MOST_ROWS = 40  # Even a whole report cuts a table, by default after this many rows.


@dataclass
class Paragraph:
    """A text in a Rich `style`. A `marker`, such as "1.", hangs in the margin before it.

    The text goes on with `more` if there is room for that in every paragraph of its passage.
    """

    text: str
    style: str = ""
    marker: str = ""
    more: str = ""


@dataclass
class Passage:
    """A heading over some entries, which are paragraphs and then the rows of a table.

    The first `essential` entries have first call on a screen. If `is_list`, the entries that are
    left out are counted in a last line. The table's first `left` columns hold text.
    """

    heading: str = ""
    paragraphs: list[Paragraph] = field(default_factory=list)
    table: Table = field(default_factory=lambda: Table([], []))
    essential: int = 1
    is_list: bool = False
    left: int = 1
    colour: str = ""  # This is the heading's.

    @property
    def size(self) -> int:
        """The number of entries. The paragraphs' `more` counts as one last entry."""
        has_more = any(paragraph.more for paragraph in self.paragraphs)
        return len(self.paragraphs) + len(self.table.rows) + has_more


def paragraphs(texts: Iterable[str], style: str = "", marker: str = "") -> list[Paragraph]:
    """Returns a paragraph for each text that is not empty."""
    return [Paragraph(text, style, marker) for text in texts if text]


def headed(lines: Sequence[str]) -> Passage:
    """Returns a passage of essential lines, of which the first is in bold."""
    entries = paragraphs(lines[:1], "bold") + paragraphs(lines[1:])
    return Passage("", entries, essential=len(entries))


def _wrapped(console: Console, paragraph: Paragraph, width: int, *, is_brief: bool) -> list[Text]:
    margin = f"{paragraph.marker} " if paragraph.marker else ""
    room = max(width - len(margin), 2)
    lines = list(Text(printable(paragraph.text), paragraph.style).wrap(console, room))
    if is_brief and len(lines) > LONGEST_PARAGRAPH:
        del lines[LONGEST_PARAGRAPH:]
        lines[-1].truncate(room - 1)
        lines[-1].append("…")
    for line in lines:
        line.rstrip()
    return [Text(" " * len(margin) if k else margin) + line for k, line in enumerate(lines)]


def _shortened(name: str) -> str:
    """Cuts a long name in the middle, since names often differ only at their ends."""
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _layout(console: Console, passage: Passage, count: int, width: int, *, is_brief: bool) -> Group:
    """Lays out the first `count` entries of a passage."""
    parts: list[RenderableType] = (
        [Text(passage.heading, f"bold {passage.colour}")] if passage.heading else []
    )
    for paragraph in passage.paragraphs[:count]:
        more = paragraph.more if count == passage.size else ""
        shown = replace(paragraph, text=f"{paragraph.text} {more}".rstrip())
        parts += _wrapped(console, shown, width, is_brief=is_brief)
    if rows := passage.table.rows[: max(count - len(passage.paragraphs), 0)]:
        rows = [[_shortened(name) if is_brief else name, *cells] for name, *cells in rows]
        parts.append(make_table(passage.table.headers, rows, passage.left))
    if passage.is_list and count < passage.size and (rows or not passage.table.rows):
        where = "" if is_brief else "; --json has them all"
        parts.append(Text(f"… and {passage.size - count:,} more{where}.", "dim"))
    return Group(*parts)


def _lines(
    console: Console, passage: Passage, count: int, *, is_brief: bool = True
) -> list[list[Segment]]:
    """Returns the lines that the first `count` entries of a passage take on a screen."""
    layout = _layout(console, passage, count, SCREEN_WIDTH, is_brief=is_brief)
    return console.render_lines(layout, console.options.update(width=SCREEN_WIDTH))


def _counts_that_fit(console: Console, passages: Sequence[Passage], lines: int) -> list[int]:
    """Returns how many entries of each passage to show in so many `lines`."""
    counts = [0] * len(passages)
    heights = [0] * len(passages)
    turns = sorted(
        (max(count - passage.essential, 0), k, count)
        for k, passage in enumerate(passages)
        for count in range(1, min(passage.size, lines) + 1)
    )
    for _, k, count in turns:
        if counts[k] == count - 1:
            height = len(_lines(console, passages[k], count)) + 1  # A blank line follows.
            if sum(heights) - heights[k] + height <= lines:
                counts[k], heights[k] = count, height
    return counts


def show_screen(
    console: Console, passages: Sequence[Passage], last_line: str, *, only_if_cut: bool = False
) -> None:
    """Prints what fits on one screen. `last_line` says where the rest is, in at most one line.

    With `only_if_cut`, that line is left out if everything fits.
    """
    width = min(console.width, SCREEN_WIDTH)
    counts = _counts_that_fit(console, passages, SCREEN_LINES - 1)
    parts: list[RenderableType] = [
        _layout(console, passage, count, width, is_brief=True)
        for passage, count in zip(passages, counts, strict=True)
        if count
    ]
    is_cut = any(
        count < passage.size
        or _lines(console, passage, count) != _lines(console, passage, count, is_brief=False)
        for passage, count in zip(passages, counts, strict=True)
    )
    if is_cut or not only_if_cut:
        parts.append(Text(last_line, "dim"))
    for k, part in enumerate(parts):
        if k:
            console.print()
        console.print(part, width=width)


def show_whole(console: Console, passages: Sequence[Passage], most_rows: int = MOST_ROWS) -> None:
    """Prints every passage, with a blank line between one and the next."""
    for k, passage in enumerate(passage for passage in passages if passage.size):
        if k:
            console.print()
        count = min(passage.size, len(passage.paragraphs) + most_rows)
        console.print(_layout(console, passage, count, console.width, is_brief=False))
