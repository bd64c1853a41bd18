"""Long runs of ordinary rows or bounds, read as arrays.

This is only a short cut: it reads what the token-by-token reader would, ten times as fast, and
leaves all else to that. Each word of a block gets one letter for its kind, and a regular
expression over those letters finds the run.
"""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from ..draft import INFINITY
from .lexicon import COMPARISONS, Label, Lexicon
from .sections import FIRST_WORDS
from .sums import is_name
from .words import Block

FEWEST_WORDS = 200
_NEW_LINE = "\\"  # no word holds this, since it begins a comment
_KEYWORDS = FIRST_WORDS | {"free", "inf", "infinity", ":"}
# L a label, v a name, n a number, s one with a sign, i infinity, f "free"; and + - < > =.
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


class Kinds(dict[str, str]):
    """The letter of each word that has been seen."""

    def __init__(self, lexicon: Lexicon) -> None:
        super().__init__({_NEW_LINE: _NEW_LINE, "+": "+", "-": "-"})
        self.lexicon = lexicon
        self.numbers: dict[str, float] = {}

    def __missing__(self, word: str) -> str:
        if word.isidentifier() and word.lower() not in _KEYWORDS:
            self.lexicon[word] = (word,)
            kind = "v"
        else:
            kind = self._kind(word)
        self[word] = kind
        return kind

    def of(self, words: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each one's letter, and its value or else NaN. Labels are many, so they go together."""
        is_label = np.array([word[-1] == ":" for word in words], bool)
        labels = " ".join(itertools.compress(words, is_label.tolist()))
        if not self.lexicon.are_labels(labels) or _KEYWORDS.intersection(labels.lower().split()):
            is_label[:] = False
        others = list(itertools.compress(words, (~is_label).tolist()))
        codes = np.full(len(words), ord("L"), np.uint8)
        codes[~is_label] = np.frombuffer("".join(map(self.__getitem__, others)).encode(), np.uint8)
        values = np.full(len(words), np.nan)
        is_number = _among(codes, "nsi")
        numbers = itertools.compress(words, is_number.tolist())
        values[is_number] = list(map(self.numbers.__getitem__, numbers))
        return codes, values

    def _kind(self, word: str) -> str:
        *signs, last = self.lexicon[word]
        if type(last) is float and signs in ([], ["+"], ["-"]):
            self.numbers[word] = -last if signs == ["-"] else last
            return "i" if last == math.inf else "s" if signs else "n"
        if signs or word.lower() in FIRST_WORDS:
            return "?"
        if last in COMPARISONS:
            return str(last)[0]
        if type(last) is Label:
            return "?" if last == ":" else "L"
        return "?" if not is_name(last) else "f" if word.lower() == "free" else "v"


def _among(codes: np.ndarray, letters: str) -> np.ndarray:
    wanted = np.zeros(128, bool)
    wanted[list(letters.encode())] = True
    return wanted[codes]


class Runs:
    """A *place* is an index among the block's words."""

    def __init__(self, block: Block, kinds: Kinds) -> None:
        text = re.sub(r"\\.*", "", block.text).replace("\n", f" {_NEW_LINE} ")
        words = text.split() if block.is_spaced else []
        seen: dict[str, int] = {}  # where each word comes first
        firsts = np.fromiter(map(seen.setdefault, words, itertools.count()), np.int64, len(words))
        ids = (np.cumsum(firsts == np.arange(len(words))) - 1)[firsts]
        self.distinct = list(seen)
        codes, self.values = kinds.of(self.distinct)
        kept = np.flatnonzero(codes[ids] != ord(_NEW_LINE))
        self.ids = ids[kept]  # of each place, its word among the distinct ones
        self.codes = codes[self.ids]
        self.letters = self.codes.tobytes()
        self.lines = block.first + kept - np.arange(len(kept))

    def _words(self, places: np.ndarray) -> list[str]:
        return list(map(self.distinct.__getitem__, self.ids[places].tolist()))

    def _is(self, places: np.ndarray, letters: str) -> np.ndarray:
        return _among(self.codes[places], letters)

    def _numbers(self, places: np.ndarray, absent: float) -> np.ndarray:
        values = self.values[self.ids[places]]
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
        index = np.full(len(self.distinct), len(self.ids))
        np.minimum.at(index, self.ids[names], names)
        firsts = names[index[self.ids[names]] == names]
        index[self.ids[firsts]] = np.arange(len(firsts))
        comparisons = span[self._is(span, "<>=")]
        sides = _as_limits(self._signed(starts[1 : count + 1] - 1))
        return Rows(
            [label[:-1] for label in self._words(starts[:count])],
            np.diff(np.searchsorted(names, starts[: count + 1])),
            self._words(firsts),
            self.lines[firsts],
            index[self.ids[names]],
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
            self._words(names),
            self.lines[names],
            _as_limits(np.where(self._is(names + 1, "f"), -np.inf, lower)),
            _as_limits(np.where(self._is(names + 1, "<="), right, np.nan)),
            int(self.lines[starts[count]]),
        )


def _as_limits(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)
