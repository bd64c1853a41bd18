"""Long runs of ordinary rows or bounds, read as arrays.

This is only a short cut: it reads what the token-by-token reader would, only faster, and
leaves all else to that. A regular expression over the letters of a `Survey` finds the run.
"""

import re
from typing import NamedTuple

import numpy as np

from ..draft import INFINITY
from .lexicon import Lexicon
from .survey import Survey, among
from .words import Block

FEWEST_WORDS = 200
_ROWS = re.compile(rb"(?:L(?:[+-]?n|[s+-])?v(?:(?:[+-]n?|s)v)*+[<>=](?:[+-]?n|[si])(?=L))*+")
_BOUNDS = re.compile(rb"(?:vf|[nsi]<v(?:<[nsi]|(?![<>=]))|v[<>=][nsi])*+")


class Rows(NamedTuple):
    names: list[str]
    lengths: np.ndarray
    variables: list[str]  # in the order in which they first come
    lines: np.ndarray  # on which they do
    entries: np.ndarray  # for each, its index in `variables`
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    next_line: int


class Bounds(NamedTuple):
    variables: list[str]
    lines: np.ndarray
    lower: np.ndarray  # NaN where none is given
    upper: np.ndarray
    next_line: int


class Runs:
    """A *place* is an index among the block's words."""

    def __init__(self, block: Block, lexicon: Lexicon) -> None:
        self.survey = survey = Survey(block.text if block.is_spaced else "", lexicon)
        self.letters = survey.codes.tobytes()
        self.lines = block.first + survey.lines

    def _is(self, places: np.ndarray, letters: str) -> np.ndarray:
        return among(self.survey.codes[places], letters)

    def _numbers(self, places: np.ndarray, absent: float) -> np.ndarray:
        values = self.survey.values[places]
        return np.where(np.isnan(values), absent, values)

    def _signed(self, places: np.ndarray) -> np.ndarray:
        """The number that ends at each place, with its sign. A sign alone, or nothing, is 1."""
        is_negative = self._is(places - self._is(places, "n"), "-")
        return np.where(is_negative, -1.0, 1.0) * self._numbers(places, 1.0)

    def _span(self, pattern: re.Pattern[bytes], line: int) -> np.ndarray:
        """The places of the run that begins with this line, or none if it is short."""
        start = int(np.searchsorted(self.lines, line))
        run = pattern.match(self.letters, start)
        return np.arange(start, run.end() if run and run.end() >= start + FEWEST_WORDS else start)

    def _last_to_begin_a_line(self, starts: np.ndarray) -> int:
        """Of the statements but the first, or else 0. The run ends before it."""
        begins = self.lines[starts[1:]] > self.lines[starts[1:] - 1]
        return int(np.flatnonzero(begins)[-1]) + 1 if begins.any() else 0

    def rows(self, line: int) -> Rows | None:
        span = self._span(_ROWS, line)
        starts = span[self._is(span, "L")] if len(span) else span
        if not len(span) or not (count := self._last_to_begin_a_line(starts)):
            return None
        span = span[span < starts[count]]
        names = span[self._is(span, "v")]
        ids = self.survey.ids[names]
        index = np.full(ids.max() + 1, len(self.lines))
        np.minimum.at(index, ids, names)
        firsts = names[index[ids] == names]
        index[self.survey.ids[firsts]] = np.arange(len(firsts))
        comparisons = span[self._is(span, "<>=")]
        sides = _as_limits(self._signed(starts[1 : count + 1] - 1))
        return Rows(
            self.survey.labels(starts[:count]),
            np.diff(np.searchsorted(names, starts[: count + 1])),
            self.survey.names(firsts),
            self.lines[firsts],
            index[ids],
            self._signed(names - 1),
            np.where(self._is(comparisons, "<"), -np.inf, sides),
            np.where(self._is(comparisons, ">"), np.inf, sides),
            int(self.lines[starts[count]]),
        )

    def bounds(self, line: int) -> Bounds | None:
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
            self.survey.names(names),
            self.lines[names],
            _as_limits(np.where(self._is(names + 1, "f"), -np.inf, lower)),
            _as_limits(np.where(self._is(names + 1, "<="), right, np.nan)),
            int(self.lines[starts[count]]),
        )


def _as_limits(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)
