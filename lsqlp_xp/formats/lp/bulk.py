"""Reads long runs of ordinary rows or bounds at once, with array operations.

This is only a short cut: it gives what the token-by-token reader would, only faster, and leaves all
else to that reader. `WordClasses` gives each word of a block a letter, and a regular expression
over those letters finds the run.
"""

import re
from typing import NamedTuple

import numpy as np

from ..draft import INFINITY
from .cursor import Block
from .lexicon import Lexicon
from .word_classes import WordClasses, among

FEWEST_WORDS = 200  # A shorter run is not worth the cost of making arrays.
# These match runs of statements, in the letters that `word_classes` explains.
_ROWS = re.compile(rb"(?:L(?:[+-]?n|[s+-])?v(?:(?:[+-]n?|s)v)*+[<>=](?:[+-]?n|[si])(?=L))*+")
_BOUNDS = re.compile(rb"(?:vf|[nsi]<v(?:<[nsi]|(?![<>=]))|v[<>=][nsi])*+")


class Rows(NamedTuple):
    """A run of rows, after which reading goes on at `next_line`.

    `variables` are in the order of their first appearance, and `lines` says where that is.
    `entries` holds each coefficient's index into `variables`, and `lengths` counts the coefficients
    of each row.
    """

    names: list[str]
    lengths: np.ndarray
    variables: list[str]
    lines: np.ndarray
    entries: np.ndarray
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    next_line: int


class Bounds(NamedTuple):
    """A run of bounds, after which reading goes on at `next_line`.

    Each statement has a variable and a line. `lower` and `upper` are NaN where it gives no such
    bound.
    """

    variables: list[str]
    lines: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    next_line: int


class BulkReader:
    """Finds and reads the runs in one block. A *position* is an index among the block's words."""

    def __init__(self, block: Block, lexicon: Lexicon) -> None:
        self.classes = classes = WordClasses(block.text if block.is_spaced else "", lexicon)
        self.letters = classes.codes.tobytes()
        self.lines = block.first + classes.lines

    def _is(self, positions: np.ndarray, letters: str) -> np.ndarray:
        """Returns whether the class of each of these words is among `letters`."""
        return among(self.classes.codes[positions], letters)

    def _numbers(self, positions: np.ndarray, absent: float) -> np.ndarray:
        """Returns the value of each of these words, or `absent` for one that is no number."""
        values = self.classes.values[positions]
        return np.where(np.isnan(values), absent, values)

    def _signed(self, positions: np.ndarray) -> np.ndarray:
        """Returns the signed number that ends at each position. A missing number counts as 1."""
        is_negative = self._is(positions - self._is(positions, "n"), "-")
        return np.where(is_negative, -1.0, 1.0) * self._numbers(positions, 1.0)

    def _span(self, pattern: re.Pattern[bytes], line: int) -> np.ndarray:
        """Returns the positions of the run that begins on this line, or none if it is short."""
        start = int(np.searchsorted(self.lines, line))
        run = pattern.match(self.letters, start)
        return np.arange(start, run.end() if run and run.end() >= start + FEWEST_WORDS else start)

    def _last_to_begin_a_line(self, starts: np.ndarray) -> int:
        """Returns the index of the last statement that begins a line, given where each starts.

        The run is cut before that statement, since the cursor can resume only at the start of a
        line.
        """
        begins = self.lines[starts[1:]] > self.lines[starts[1:] - 1]
        return int(np.flatnonzero(begins)[-1]) + 1 if begins.any() else 0

    def rows(self, line: int) -> Rows | None:
        """Returns the run of rows that begins on this line, or None if there is none."""
        span = self._span(_ROWS, line)
        starts = span[self._is(span, "L")] if len(span) else span
        if not len(span) or not (count := self._last_to_begin_a_line(starts)):
            return None
        span = span[span < starts[count]]
        names = span[self._is(span, "v")]
        ids = self.classes.ids[names]
        index = np.full(ids.max() + 1, len(self.lines))
        np.minimum.at(index, ids, names)
        firsts = names[index[ids] == names]
        index[self.classes.ids[firsts]] = np.arange(len(firsts))
        comparisons = span[self._is(span, "<>=")]
        sides = _as_limits(self._signed(starts[1 : count + 1] - 1))
        return Rows(
            self.classes.labels(starts[:count]),
            np.diff(np.searchsorted(names, starts[: count + 1])),
            self.classes.names(firsts),
            self.lines[firsts],
            index[ids],
            self._signed(names - 1),
            np.where(self._is(comparisons, "<"), -np.inf, sides),
            np.where(self._is(comparisons, ">"), np.inf, sides),
            int(self.lines[starts[count]]),
        )

    def bounds(self, line: int) -> Bounds | None:
        """Returns the run of bounds that begins on this line, or None if there is none."""
        span = self._span(_BOUNDS, line)
        if not len(span):
            return None
        names = span[self._is(span, "v")]
        has_left = self._is(names - 1, "<") & (names > span[0])
        starts = names - 2 * has_left
        if not (count := self._last_to_begin_a_line(starts)):
            return None
        names = names[:count]
        left = np.where(has_left[:count], self._numbers(names - 2, np.nan), np.nan)
        right = self._numbers(names + 2, np.nan)
        lower = np.where(self._is(names + 1, ">="), right, left)
        return Bounds(
            self.classes.names(names),
            self.lines[names],
            _as_limits(np.where(self._is(names + 1, "f"), -np.inf, lower)),
            _as_limits(np.where(self._is(names + 1, "<="), right, np.nan)),
            int(self.lines[starts[count]]),
        )


def _as_limits(values: np.ndarray) -> np.ndarray:
    """Does the work of `draft.as_limit` for an array."""
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)
