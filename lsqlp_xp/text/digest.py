"""Containers for text that is already formatted, and can be shown in a terminal or on a page."""

from dataclasses import dataclass


@dataclass
class Digest:
    """A short account of a result: some lines of text, and a table that may be empty.

    The first of the `lines` is the headline.
    """

    lines: list[str]
    headers: list[str]
    rows: list[list[str]]


@dataclass
class Table:
    """A table whose cells are already formatted as text."""

    headers: list[str]
    rows: list[list[str]]
