"""Small results as plain text, ready for a terminal or a page."""

from dataclasses import dataclass


@dataclass
class Digest:
    """A headline, some more lines of text, and a table."""

    lines: list[str]
    headers: list[str]
    rows: list[list[str]]


@dataclass
class Table:
    headers: list[str]
    rows: list[list[str]]
